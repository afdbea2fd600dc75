"""The convex program, on SCIP or, where it is linear, on HiGHS."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import DivisionExpression, ProductExpression, SumExpression
from pyomo.core.expr.numvalue import is_fixed

from fleetmend.core.options import PLAIN
from fleetmend.core.problem import Solution
from fleetmend.core.run import Run
from fleetmend.overhaul.decision import decision_of
from fleetmend.overhaul.instance import Overhaul
from fleetmend.overhaul.methods.exact.dinkelbach import CostRate
from fleetmend.overhaul.methods.exact.policies import TIE, best_of
from fleetmend.overhaul.methods.exact.solve import out_of_reach
from fleetmend.overhaul.renewal.convexity import level_age
from fleetmend.overhaul.renewal.cycles import Count, priced
from fleetmend.overhaul.renewal.tangents import add_tangents, hard_time_at
from fleetmend.overhaul.renewal.unit import cycles_of, life_of, prices_of
from fleetmend.solvers.mathprog.optimize import optimize

GAP = 1e-8
MOST_CUTS = 40
SCIP = {"numerics/feastol": 1e-9, "limits/totalnodes": 2000}
HIGHS = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}


def solve(instance: Overhaul, run: Run) -> Solution:
    if (
        not (run.edits or run.option(PLAIN))
        and instance.min_mtbur
        and instance.min_mtbur * life_of(instance).intensity.rate(0.0) > 1
    ):
        return out_of_reach(instance)  # The rate is least at age 0.
    baseline = float(priced(prices_of(instance), cycles_of(instance).run_to_failure))
    model, cost_scale = _scaled(run, baseline)
    outcome = optimize(model, run, gap=GAP, scip=SCIP, highs=HIGHS)
    replaces = bool(life_of(instance).overhaul_share.any())
    for _ in range(MOST_CUTS if replaces else 0):
        if not (outcome.found and outcome.proved) or run.expired() or not _cut_off(instance, model):
            break
        outcome = optimize(model, run, gap=GAP, scip=SCIP, highs=HIGHS)
    if not outcome.found:
        return Solution(None, outcome.proved, warnings=outcome.warnings)
    for own, solved in zip(*(m.component_data_objects(pyo.Var) for m in (run.model, model)), strict=True):
        own.set_value(solved.value, skip_validation=True)
    frequency = pyo.value(run.model.frequency)
    age = hard_time_at(instance, frequency) if replaces else 1 / frequency if frequency > 0 else math.inf
    bound = None if outcome.bound is None else outcome.bound * cost_scale
    if run.edits or run.option(PLAIN):
        return Solution(decision_of(age, math.inf), outcome.proved, bound, warnings=outcome.warnings)
    # A flat minimum leaves the solver's interval half as many digits as its cost. The slope gives the rest,
    # and where a convex function's slope changes sign, that is a proof too.
    level = level_age(instance, np.array([age / 2, age * 2]), 1e-13) if age < math.inf else None
    age = _simplest(instance, level or age, run)
    length = float(cycles_of(instance).totals(age, math.inf)[Count.TIME, 0])
    run.model.scaled_frequency.set_value(run.model.age_scale.value / length, skip_validation=True)
    return Solution(
        decision_of(age, math.inf),
        outcome.proved or bool(level),
        bound if outcome.proved else None,
        warnings=() if level else outcome.warnings,
        finished_by="bisection on the slope of the cost" if level else None,
    )


def _cut_off(instance: Overhaul, model: Any) -> bool:
    """Kelley's cutting planes: add the tangent at the solution, if that understates the rate of removals."""
    age = hard_time_at(instance, pyo.value(model.frequency))
    rate = cycles_of(instance).rates(age, math.inf)[Count.REMOVAL, 0]
    understated = pyo.value(model.removal_rate) < rate * (1 - GAP)
    return understated and age < math.inf and add_tangents(instance, model, np.array([age]))


def _scaled(run: Run, baseline: float) -> tuple[Any, float]:
    """A copy in which the objective and the user's constraints are near 1, and the objective's divisor.

    In the instance's units a frequency or a cost may lie below the solver's tolerances.
    """
    model = run.model.clone()
    for variable in model.component_data_objects(pyo.Var):
        if variable.value is None:
            variable.set_value(0, skip_validation=True)
    edited = {*run.edits.added, *run.edits.altered}
    for row in model.component_data_objects(pyo.Constraint, active=True):
        if is_fixed(row.body):
            continue
        size = _size(model, row.body) if row.name in edited else 1.0
        lower, upper = (None if side is None else side / size for side in (row.lb, row.ub))
        body = _multiplied(row.body, 1 / size)
        row.set_value((body, lower) if row.equality else (lower, body, upper))
    goal = next(model.component_data_objects(pyo.Objective, active=True))
    size = _size(model, goal.expr)
    if 0 < baseline < size and not run.edits:  # The optimum is no more than the cost of running to failure.
        size = baseline
    goal.expr = _multiplied(goal.expr, 1 / size)
    return model, size


def _multiplied(expression: Any, factor: float) -> Any:
    """With each term's constants multiplied out, since SCIP takes a small one for 0 before it does so."""
    if is_fixed(expression):
        return factor * pyo.value(expression)
    if expression.is_named_expression_type():
        return _multiplied(expression.expr, factor)
    if isinstance(expression, SumExpression):
        return sum(_multiplied(term, factor) for term in expression.args)
    if isinstance(expression, DivisionExpression) and is_fixed(expression.args[1]):
        return _multiplied(expression.args[0], factor / pyo.value(expression.args[1]))
    if isinstance(expression, ProductExpression):
        for constant, rest in (expression.args, expression.args[::-1]):
            if is_fixed(constant):
                return _multiplied(rest, factor * pyo.value(constant))
    return factor * expression


def _size(model: Any, expression: Any) -> float:
    """Its magnitude at two ordinary frequencies, since it may be 0 at one."""
    frequency, sizes = model.scaled_frequency, [0.0]
    before = frequency.value
    for probe in (1, 2):
        frequency.set_value(probe, skip_validation=True)
        sizes.append(abs(pyo.value(expression, exception=False) or 0))
    frequency.set_value(before, skip_validation=True)
    return max(sizes) or 1.0


def _simplest(instance: Overhaul, age: float, run: Run) -> float:
    """The edge that an age misses only by rounding, or "never" if that costs no more."""
    edges = life_of(instance).edges
    age = float(next(iter(edges[np.isclose(edges, age, rtol=1e-9, atol=0)]), age))
    never = best_of(instance, cycles_of(instance), "run-to-failure", run)
    cost = CostRate(cycles_of(instance), prices_of(instance)).cost(age, math.inf)[0]
    return math.inf if never and never.cost <= cost * (1 + TIE) else age
