"""Solves either Pyomo model, and believes the solver only as far as exact arithmetic agrees with it."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from fleetmend.core.arrays import Floats
from fleetmend.core.options import GAP, PLAIN
from fleetmend.core.problem import Decision, Solution
from fleetmend.core.run import Run, at_most
from fleetmend.diagrams.probability import hazard
from fleetmend.repair_plan.arrays import requirements_of, structure_of, undominated_options
from fleetmend.repair_plan.evaluate import decision_of, outcome_of
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.repair_plan.methods import greedy
from fleetmend.repair_plan.methods.exact.solve import plainly_infeasible, why_infeasible
from fleetmend.repair_plan.methods.local_search import greedy_plan
from fleetmend.repair_plan.methods.mathprog.cuts import Cuts
from fleetmend.repair_plan.methods.mathprog.numerics import LEAST_RISK, capped, scaled
from fleetmend.repair_plan.system.variables import Risk, choices_of, decision_in
from fleetmend.solvers.mathprog.checking import INTEGRALITY
from fleetmend.solvers.mathprog.expressions import terms_of, weighted
from fleetmend.solvers.mathprog.optimize import solve_model
from fleetmend.solvers.mathprog.outcome import Request, goal_of, objective_value

MOST_ROUNDS = 200
GREEDY_SECONDS = 0.5
CHECK_SECONDS = 1.0
"""The least time for the second solve that checks a proof."""
COST_GAP, RISK_GAP = 1e-9, 1e-7
"""The relative gaps at which the solver's bound proves the best plan."""
SIZE = 1e4
"""The best plan's objective, as the solver sees it."""
PROBING = 2**15
"""The presolve rule of HiGHS that takes seconds on a few thousand patterns, and gains nothing."""
CAREFUL = {"nlp/disable": True, "conflict/enable": False}
"""SCIP's local solver can hang past any time limit, and its conflict analysis can cut off the optimum."""
SETTINGS: list[dict[str, Any]] = [
    {
        "highs": {"mip_feasibility_tolerance": 1e-7, "presolve_rule_off": PROBING},
        "scip": CAREFUL | {"numerics/feastol": 1e-7, "numerics/epsilon": 1e-12, "numerics/sumepsilon": 1e-10},
    },
    {"highs": {"presolve": "off"}, "scip": CAREFUL | {"presolving/maxrounds": 0}},
    {"scip": CAREFUL},
]
"""Each is tried if the one before fails, or claims a bound that a known plan beats."""
NONLINEAR_SETTINGS = [{"scip": SETTINGS[0]["scip"] | {"numerics/epsilon": 1e-10}}, *SETTINGS[1:]]
"""An edit may multiply three variables, which SCIP bounds by an LP that is solved to its epsilon. Below
1e-10, SoPlex complains on standard error."""


class Plan(NamedTuple):
    """A decision with its exact figures."""

    decision: Decision
    hazard: float
    use: Floats
    value: float
    """The cost, or without a target the model's risk."""


def solve(instance: RepairPlan, run: Run) -> Solution:
    if not run.edits.altered and not greedy.unfit(instance) and plainly_infeasible(instance):
        return Solution(None, proved=True, warnings=[why_infeasible(instance, run)])
    with scaled(instance, run.model, run.edits), _scratch(run.model) as block:
        return _Search(instance, run, block).solve()


@contextmanager
def _scratch(model: Any) -> Iterator[Any]:
    """A block for cuts and a scaled objective. The model is left as it came, apart from its values."""
    goal = next(model.component_data_objects(pyo.Objective, active=True))
    model.fleetmend_scratch = pyo.Block()
    try:
        yield model.fleetmend_scratch
    finally:
        model.del_component("fleetmend_scratch")
        goal.activate()


def _has_nonlinear_edit(run: Run) -> bool:
    touched = {name.partition("[")[0] for name in (*run.edits.added, *run.edits.altered)}
    families = (rows for rows in run.model.component_objects(pyo.Constraint) if rows.name in touched)
    bodies = [row.body for rows in families for row in rows.values() if row.active]
    bodies += [goal_of(run.model).expr] * run.edits.objective
    return any(pyo.polynomial_degree(body) not in (0, 1) for body in bodies)


class _Search:
    def __init__(self, instance: RepairPlan, run: Run, block: Any) -> None:
        self.instance, self.run, self.model, self.block = instance, run, run.model, block
        self.risk: Risk = run.model.fleetmend_risk
        altered = {name.partition("[")[0] for name in run.edits.altered}
        self.cuts = Cuts(instance, run.model, block, any_count="copy_count" in altered)
        # Once the equations themselves are rewritten, the instance cannot say what the model should answer.
        self.comparable = altered <= {"target", "limit", "copy_count"}
        self.own_goal = self.comparable and not run.edits.objective
        self.best: Plan | None = None
        self.loss = math.inf
        """The best plan's ``value`` or, if that is not the goal, the model's objective to minimise."""
        self.values: list[tuple[Any, float | None]] = []
        self.bound, self.rounds = 0.0, 0
        self.warnings: list[str] = []
        self.cut_best = False
        """Whether the cuts now ask for something better than the best plan."""
        self.edited_bound: float | None = None
        """The solver's, on an objective that is not ours."""
        self.stopped = False
        """Whether the user's gap or solver options ended the search."""
        if not (run.edits or run.option(PLAIN) or greedy.unfit(instance)):
            # Building a large model may have used up the time, and a plan is wanted all the same.
            plan = greedy_plan(instance, Run(max(run.remaining(), GREEDY_SECONDS)))
            if plan is not None:
                self.best = self._priced(decision_of(instance, undominated_options(instance), plan))
                self.loss = self.best.value

    def solve(self) -> Solution:
        started_by = self.best and "greedy"
        settings = NONLINEAR_SETTINGS if _has_nonlinear_edit(self.run) else SETTINGS
        proved = any(self._prove(each) for each in settings if not (self.stopped or self.run.expired()))
        if proved and self.run.edits and "failure" in self.model.fleetmend_equations:
            proved = self._survives_check()
        return replace(self._answer(proved), started_by=started_by)

    def _survives_check(self) -> bool:
        """Solve again without presolve, which on tiny chances can cut off an edited model's optimum."""
        claimed, bound, self.bound, again = self.loss, self.bound, 0.0, False
        with at_most(max(CHECK_SECONDS, self.run.elapsed()), self.run):
            again = self._prove(SETTINGS[1])
        if self.loss < claimed and not math.isclose(self.loss, claimed, rel_tol=COST_GAP):
            self.edited_bound = None
            return again
        self.bound = bound
        return True

    def _prove(self, settings: dict[str, Any]) -> bool:
        """Solve, check and cut, until the best plan is proved optimal, or that there is none."""
        while self.rounds < MOST_ROUNDS and not self.cuts.exhausted:
            self._report()
            self.rounds, unit = self.rounds + 1, self._rescale()
            request = Request(settings, rechecked=self._rechecked(), on_bound=partial(self._report, unit))
            outcome = solve_model(self.model, self.run, request)
            self.warnings = list(outcome.warnings)
            if outcome.proved and not outcome.found:
                break
            plan = self._priced(decision_in(self.instance, self.model)) if outcome.found else None
            feasible = plan is not None and self._admit(plan)
            tuned = bool(self.run.option(GAP) or self.run.solver_options())
            self.stopped = tuned and feasible and not outcome.proved
            if not self.own_goal and outcome.bound is not None:
                self.edited_bound = outcome.bound
            if feasible and not self.own_goal:
                return outcome.proved
            if self.own_goal and not self._closed() and not self._accept((outcome.bound or 0.0) * unit, unit):
                return False
            if self.own_goal and self._closed():
                return True
            if not outcome.proved:
                self._report()
                return False
            if plan and feasible:
                self._demand_better(plan)
        # Nothing is left. That is a proof, unless a plan is known which no cut has removed.
        return self.rounds < MOST_ROUNDS and (self.best is None or self.cut_best)

    def _rechecked(self) -> Any:
        """The rows that `_admit` checks in exact arithmetic, and cuts a plan off for."""
        if not self.run.edits:
            return "all"
        parts = (self.model.component(name) for name in ("limit", "target"))
        own = [row for part in parts if part is not None for row in part.values()]
        kept = [row for row in own if self.comparable and row.name not in self.run.edits.altered]
        return [*kept, *self.block.cut_sets.values()]

    def _accept(self, bound: float, unit: float) -> bool:
        """Take the solver's bound, unless a plan that is still in the model beats it."""
        if self.instance.target is None:
            bound = min(bound, self.risk.of(math.inf))
        if self.best and not self.cut_best and bound > self.best.value * (1 + 1e-6) + 1e-6 * unit:
            return False
        # From a solve in too coarse a unit, the last digits are not to be trusted.
        coarse = self.best is None or self.best.value < unit * SIZE / 30
        self.bound = max(self.bound, bound - (1e-2 * unit if coarse else 0))
        return True

    def _priced(self, decision: Decision) -> Plan:
        outcome = outcome_of(self.instance, decision)
        works, fails = structure_of(self.instance).chances(outcome.works, outcome.fails)
        level, use = float(hazard(works[-1], fails[-1])), np.array(list(map(math.fsum, outcome.use.T)))
        return Plan(
            decision, level, use, self.risk.of(level) if self.instance.target is None else float(use[0])
        )

    def _admit(self, plan: Plan) -> bool:
        """Keep a plan that meets the rows which the user left alone, and cut off one that does not."""
        required, altered = requirements_of(self.instance), self.run.edits.altered
        if self.comparable:
            if plan.hazard > required.most_hazard and "target" not in altered:
                self.cuts.more_reliable(plan.decision, lambda level: level > required.most_hazard)
                self.cuts.cut_set(plan.decision, -math.expm1(-required.most_hazard))
                return False
            for resource in np.flatnonzero(plan.use > required.most_use).tolist():
                name = self.instance.resources[resource]
                if name in getattr(self.model, "limit", ()) and self.model.limit[name].name not in altered:
                    self.cuts.leaner(plan.decision, resource, required.most_use[resource])
                    return False
        loss = plan.value
        if not self.own_goal:
            loss = goal_of(self.model).sense * (objective_value(self.model) or 0.0)
        if self.best is None or loss <= self.loss + 1e-14 * abs(self.loss):
            self.best, self.loss = plan, loss
            self.values = [(var, var.value) for var in self.model.component_data_objects(pyo.Var)]
        return True

    def _demand_better(self, plan: Plan) -> None:
        assert self.best
        least, self.cut_best = self.best.value * (1 - 1e-12), True
        if self.instance.target is None:
            self.cuts.more_reliable(plan.decision, lambda level: self.risk.of(level) > least)
            self.cuts.cut_set(plan.decision, least)  # A hazard is no less than its chance of failure.
        else:
            self.cuts.leaner(plan.decision, 0, least)

    def _rescale(self) -> float:
        """Put the objective in a unit that suits the best plan so far, and return that unit."""
        if not self.own_goal:
            return 1.0
        weights, variables = terms_of(self.model.risk if self.instance.target is None else self.model.cost)
        size = (
            max(self.best.value if self.best else weights.max(initial=0), LEAST_RISK * weights.max(initial=0))
            or 1.0
        )
        for goal in self.model.component_data_objects(pyo.Objective, active=True):
            goal.deactivate()
        self.block.del_component("objective")
        self.block.objective = pyo.Objective(
            expr=weighted(capped(weights, variables, size) / size * SIZE, variables)
        )
        return size / SIZE

    def _closed(self) -> bool:
        if self.best is None:
            return False
        value = self.best.value
        if self.instance.target is None:  # Close in the chance of failure, and in that of working too.
            gap = RISK_GAP * min(value, 1 if self.risk.is_hazard else 1 - value)
            return value - self.bound <= gap or self.risk.reliability(value) == 1
        return value - self.bound <= COST_GAP * value

    def _shown(self, value: float) -> float:
        return self.risk.reliability(value) if self.instance.target is None else value

    def _report(self, unit: float = 0.0, running: float = 0.0) -> None:
        """``running`` is the bound of a solver that is still at work, in that ``unit``."""
        if self.own_goal and (self.best or running > 0):
            value = self.best.value if self.best else math.inf
            bound = min(max(self.bound, running * unit), value)
            self.run.report(self._shown(value) if self.best else None, self._shown(bound))

    def _answer(self, proved: bool) -> Solution:
        for variable, value in self.values:
            variable.set_value(value, skip_validation=True)
        edits, warnings = self.run.edits, [] if proved else self.warnings
        if not (proved or warnings or self.stopped or self.run.expired()):
            warnings.append("the solver's tolerances are too coarse for a proof on these numbers")
        if self.best is None:
            if proved and not edits:
                warnings.append(why_infeasible(self.instance, self.run))
            return Solution(None, proved, warnings=warnings)
        held = (choice.value or 0.0 for choice in choices_of(self.instance, self.model))
        if edits.altered and any(abs(count - round(count)) > INTEGRALITY for count in held):
            warnings.append("the model's choices are fractional, and the decision rounds them")
        bound = self.edited_bound
        if self.own_goal:
            risk = min(self.bound, self.best.value)
            # With a row altered, the bound is on the model's own objective, which for `milp` may be ln R.
            linear = "failure" not in self.model.fleetmend_equations
            logarithm = edits.altered and linear and self.instance.target is None and self.risk.is_hazard
            bound = -risk if logarithm else self._shown(risk)
        return Solution(self.best.decision, proved, None if proved else bound, warnings=warnings)
