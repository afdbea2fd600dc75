"""The convex program, on SCIP or, where it is linear, on HiGHS."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

from fleetmend.core.problem import Solution
from fleetmend.core.run import Run
from fleetmend.overhaul.convexity import worth_reaching
from fleetmend.overhaul.crossings import last_where
from fleetmend.overhaul.decision import decision_of
from fleetmend.overhaul.exact import out_of_reach
from fleetmend.overhaul.instance import Overhaul
from fleetmend.overhaul.policies import TIE, best_of
from fleetmend.overhaul.search import Pricing
from fleetmend.solvers.mathprog import optimize

GAP = 1e-8
SCIP = {"numerics/feastol": 1e-9, "limits/totalnodes": 20_000}
HIGHS = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}


def solve(instance: Overhaul, run: Run) -> Solution:
    if not run.edits and instance.min_mtbur and instance.min_mtbur * instance.life.intensity.rate(0.0) > 1:
        return out_of_reach(instance)  # The rate is least at age 0.
    model, cost_scale = _scaled(run)
    outcome = optimize(model, run, gap=GAP, scip=SCIP, highs=HIGHS)
    if not outcome.found:
        return Solution(None, outcome.proved)
    for own, solved in zip(*(m.component_data_objects(pyo.Var) for m in (run.model, model)), strict=True):
        own.set_value(solved.value, skip_validation=True)
    frequency = pyo.value(run.model.frequency)
    age = 1 / frequency if frequency > 0 else math.inf
    if not run.edits:
        age = _sharpened(instance, age, run)
        run.model.scaled_frequency.set_value(run.model.age_scale.value / age)
    bound = None if outcome.bound is None else outcome.bound * cost_scale
    return Solution(decision_of(age, math.inf), outcome.proved, bound)


def _scaled(run: Run) -> tuple[Any, float]:
    """A copy in which the objective and the user's constraints are near 1, and the objective's divisor.

    In the instance's units a frequency or a cost may lie below the solver's tolerances.
    """
    model = run.model.clone()
    for variable in model.component_data_objects(pyo.Var):
        if variable.value is None:
            variable.set_value(0, skip_validation=True)
    edited = {*run.edits.added, *run.edits.altered}
    for row in model.component_data_objects(pyo.Constraint, active=True):
        if row.name in edited:
            size = _size(model, row.body)
            row.set_value(tuple(None if side is None else side / size for side in (row.lb, row.body, row.ub)))
    goal = next(model.component_data_objects(pyo.Objective, active=True))
    size = _size(model, goal.expr)
    goal.expr = goal.expr / size
    return model, size


def _size(model: Any, expression: Any) -> float:
    """Its magnitude at two ordinary frequencies, since it may be 0 at one."""
    frequency, sizes = model.scaled_frequency, [0.0]
    before = frequency.value
    for probe in (1, 2):
        frequency.set_value(probe, skip_validation=True)
        sizes.append(abs(pyo.value(expression, exception=False) or 0))
    frequency.set_value(before, skip_validation=True)
    return max(sizes) or 1.0


def _sharpened(instance: Overhaul, age: float, run: Run) -> float:
    """A flat minimum leaves the solver's interval half as many digits as its cost. The slope gives the rest."""
    low, high = age / 2, age * 2
    if age < math.inf and worth_reaching(instance, np.array([low, high])).tolist() == [True, False]:
        age = last_where(lambda between: worth_reaching(instance, between), low, high, 1e-13)
    edges = instance.life.edges
    age = float(next(iter(edges[np.isclose(edges, age, rtol=1e-9, atol=0)]), age))
    never = best_of(instance, instance.life, "run-to-failure", run)
    cost = Pricing(instance.cycles, instance.prices).cost(age, math.inf)[0]
    return math.inf if never and never.cost <= cost * (1 + TIE) else age
