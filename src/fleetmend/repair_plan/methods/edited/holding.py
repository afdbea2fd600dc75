"""Puts a plan into a model's own variables, the auxiliary ones too, and checks the user's rows there."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from fleetmend.core.problem import Decision
from fleetmend.diagrams.probability import hazard
from fleetmend.modeling.reliability import pivotal_failure
from fleetmend.repair_plan.arrays import structure_of, table_of
from fleetmend.repair_plan.evaluate import counts_of, outcome_of
from fleetmend.repair_plan.formulation import decomposition_of
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.repair_plan.methods.mathprog.listing import hold_patterns
from fleetmend.repair_plan.system.variables import CAPPED_HAZARD, choices_of
from fleetmend.solvers.mathprog.checking import TOLERANCE
from fleetmend.solvers.mathprog.expressions import standard_form


def hold(instance: RepairPlan, model: Any, decision: Decision) -> bool:
    """Returns whether the model has the variables to hold this plan. A fixed variable keeps its value."""
    table, outcome = table_of(instance), outcome_of(instance, decision)
    counts = np.array(counts_of(instance, decision), dtype=int)[table.source]
    works, fails = structure_of(instance).chances(outcome.works, outcome.fails)
    for variable, count in zip(choices_of(instance, model), counts.tolist(), strict=True):
        put(variable, count)
    if "failure" not in model.fleetmend_equations:
        return hold_patterns(instance, model, counts, (works, fails))
    states, levels = decomposition_of(instance), np.minimum(hazard(works, fails), CAPPED_HAZARD)
    failure = dict(zip(instance.names, outcome.fails.tolist(), strict=True))
    for state, pivot in states.pivots.items():
        failure[state] = pivotal_failure(pivot, failure)
    for name, variable in model.failure.items():
        put(variable, min(1.0, max(0.0, failure[name])))
    nodes = {event: node for node, event in states.events.items()}
    for name, variable in model.hazard.items():
        put(variable, float(levels[nodes[name]]))
    perfect = {instance.names[part] for part in table.component[(counts > 0) & (table.fails == 0)].tolist()}
    for name, variable in model.perfect.items():
        put(variable, int(name in perfect))
    return True


def put(variable: Any, value: float) -> None:
    if not variable.fixed:
        variable.set_value(value, skip_validation=True)


def broken(constraints: list[Any], tolerance: float = TOLERANCE) -> list[str]:
    """The names of the rows that fail, as Pyomo evaluates them, by more than this share of their terms."""
    names = []
    for row in constraints:
        low, body, high = row.to_bounded_expression(evaluate_bounds=True)
        try:
            level = pyo.value(body, exception=False)
        except (ArithmeticError, ValueError):
            level = None
        if level is None:
            names.append(row.name)
        elif (excess := max(0 if low is None else low - level, 0 if high is None else level - high)) > 0:
            terms = standard_form(body)
            sizes = [
                abs(weight) * max(1, abs(variable.value))
                for weight, variable in zip(terms.linear_coefs, terms.linear_vars, strict=True)
            ]
            if excess > tolerance * max([abs(level), abs(terms.constant), *sizes]):
                names.append(row.name)
    return names
