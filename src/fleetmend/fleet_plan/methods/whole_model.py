"""Solves a Pyomo model of the whole fleet, and cuts off any plan that only the solver's tolerances admit."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

from fleetmend.core.run import Run
from fleetmend.fleet_plan.evaluate import assess_one
from fleetmend.fleet_plan.fleet.arrays import NO_CREW, Fleet, Plan
from fleetmend.fleet_plan.formulation import choices_of, formulate
from fleetmend.fleet_plan.instance import FleetPlan
from fleetmend.fleet_plan.methods.incumbent import Incumbent
from fleetmend.solvers.mathprog.optimize import UNREDUCED, optimize
from fleetmend.solvers.mathprog.outcome import Outcome

SCIP = {
    # Chances of failure multiply to less than SCIP's zero of 1e-9. Presolve and conflict analysis then cut
    # off the optimum, or every plan.
    "numerics/epsilon": 1e-12,
    "numerics/sumepsilon": 1e-10,
    **UNREDUCED,
    "nlp/disable": True,  # Its local solver can hang past any time limit.
}


def solve_checked(
    instance: FleetPlan, fleet: Fleet, model: Any, run: Run, warm_start: bool = False
) -> tuple[Plan | None, Outcome]:
    """The model is left as it was given, with the solution in its variables."""
    model.near_misses = pyo.ConstraintList()
    try:
        while (outcome := optimize(model, run, scip=SCIP, warm_start=warm_start)).found:
            plan = _read(instance, fleet, model)
            if run.edits.altered or not (culprits := _near_miss(instance, fleet, model, plan)):
                return plan, outcome
            model.near_misses.add(sum(culprits) <= len(culprits) - 1)
        return None, outcome
    finally:
        model.del_component("near_misses")


def finish(instance: FleetPlan, best: Incumbent, linear: bool) -> None:
    """Close an incumbent's gap, starting from its plan and its bound."""
    model = formulate(instance, best.fleet, linear)
    if math.isfinite(best.bound):
        model.known_bound = pyo.Constraint(expr=best.sign * model.objective.expr >= best.least)
    if best.plan:
        _write(instance, model, best.plan)
    plan, outcome = solve_checked(instance, best.fleet, model, best.run, warm_start=bool(best.plan))
    best.offer(plan)
    if outcome.proved and not (plan or best.plan):
        best.tighten(math.inf)
    elif outcome.bound is not None:
        best.tighten(best.sign * outcome.bound)


def _read(instance: FleetPlan, fleet: Fleet, model: Any) -> Plan:
    choices, rows = choices_of(instance), instance.crews or ()
    values = np.array([model.choose[key].value or 0.0 for key in choices])
    options = np.lexsort([-values, fleet.options.component])[fleet.options.start[:-1]]
    crews = np.full(len(options), NO_CREW)
    for part, option in enumerate(options.tolist()):
        for crew in fleet.crews_for(option):
            if crew != NO_CREW and (model.assign[*choices[option], rows[crew].crew].value or 0) > 0.5:
                crews[part] = crew
    return Plan(options.reshape(fleet.size, -1), crews.reshape(fleet.size, -1))


def _taken(instance: FleetPlan, model: Any, plan: Plan) -> tuple[list[Any], list[Any]]:
    """The variables of ``choose`` and of ``assign`` that a plan sets to 1."""
    choices, rows = choices_of(instance), instance.crews or ()
    pairs = list(zip(plan.options.ravel().tolist(), plan.crews.ravel().tolist(), strict=True))
    return [model.choose[choices[option]] for option, _ in pairs], [
        model.assign[*choices[option], rows[crew].crew] for option, crew in pairs if crew != NO_CREW
    ]


def _write(instance: FleetPlan, model: Any, plan: Plan) -> None:
    chosen, assigned = _taken(instance, model, plan)
    for variable in (*model.choose.values(), *model.assign.values()):
        variable.value = 0
    for variable in chosen + assigned:
        variable.value = 1


def _near_miss(instance: FleetPlan, fleet: Fleet, model: Any, plan: Plan) -> list[Any]:
    """Variables that the evaluator shows cannot all be 1, or none if the plan is what the model says."""
    figures, (chosen, assigned) = assess_one(fleet, plan), _taken(instance, model, plan)
    width = len(instance.names)
    for index, system in enumerate(instance.systems if fleet.counts_ready else ()):
        if (model.ready[system].value or 0) > 0.5 and not figures.ready[0, index]:
            return [model.ready[system], *chosen[index * width : (index + 1) * width]]
    if fleet.goal == "cheapest chance" and not fleet.target.reaches_target(*figures.chance)[0]:
        return chosen
    return chosen + assigned if figures.violation[0] else []
