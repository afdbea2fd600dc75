"""The convex program, solved on SCIP or, where it is linear, on HiGHS, and then polished by bisection."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import DivisionExpression, ProductExpression, SumExpression
from pyomo.core.expr.numvalue import is_fixed

from fleetmend.core.edits import Model
from fleetmend.core.options import PLAIN
from fleetmend.core.problem import Decision, Solution
from fleetmend.core.run import Run
from fleetmend.overhaul.evaluate import decision_of
from fleetmend.overhaul.formulation import CONVEX, GAP
from fleetmend.overhaul.instance import Overhaul
from fleetmend.overhaul.methods.exact import TIE, best_of_kind, mtbur_out_of_reach
from fleetmend.overhaul.renewal.convexity import stationary_age
from fleetmend.overhaul.renewal.cycles import cycles_of, life_of, prices_of, total_cost
from fleetmend.overhaul.renewal.life import FULL_PRECISION
from fleetmend.solvers.mathprog.cutting_planes import scratch_block, solve_and_cut
from fleetmend.solvers.mathprog.optimize import usual_request
from fleetmend.solvers.mathprog.outcome import Outcome, goal_of

NEAR_EDGE = 1e-9
"""A hard time this close to the edge of a band, relatively, misses it only by rounding."""


def solve(instance: Overhaul, run: Run) -> Solution:
    as_written = run.edits or run.option(PLAIN)
    least_rate = life_of(instance).intensity.rate(0.0)  # The intensity never falls.
    if not as_written and instance.min_mtbur and instance.min_mtbur * least_rate > 1:
        return mtbur_out_of_reach(instance)

    scaled, cost_scale = _scaled_copy(instance, run)
    outcome = _solve_with_tangents(instance, scaled, run)
    if not outcome.found:
        return Solution(None, outcome.proved, warnings=outcome.warnings)
    _copy_values(scaled, run.model)
    bound = None if outcome.bound is None else outcome.bound * cost_scale
    solution = Solution(CONVEX.read(instance, run.model), outcome.proved, bound, warnings=outcome.warnings)
    return solution if as_written else _polished(instance, solution, run)


def _solve_with_tangents(instance: Overhaul, model: Model, run: Run) -> Outcome:
    """Kelley's cutting-plane method.

    `Formulation.solve` would hold back a solution that could still be cut off. But every frequency is a
    policy, so here the last solution stands when the cuts or the time run out.
    """
    assert CONVEX.cut
    cut = CONVEX.cut
    cut_off: list[Decision] = []

    def separate(outcome: Outcome) -> bool:
        if not outcome.proved or run.expired() or len(cut_off) + 1 == CONVEX.rounds:
            return False
        decision = CONVEX.read(instance, model)
        if decision in cut_off:  # It meets its own tangent within the solver's tolerance.
            return False
        cut_off.append(decision)
        rows = list(cut(instance, model, decision, run.edits))
        for row in rows:
            block.cuts.add(row)
        return bool(rows)

    request = usual_request(CONVEX.highs, CONVEX.scip, gap=GAP)
    with scratch_block(model) as block:
        block.cuts = pyo.ConstraintList()
        return solve_and_cut(model, run, request, separate, CONVEX.rounds)


def _polished(instance: Overhaul, solution: Solution, run: Run) -> Solution:
    """The solver's solution, with its hard time to full precision.

    A flat minimum leaves the solver's interval half as many digits as its cost. The slope gives the rest,
    and where a convex function's slope changes sign, that is a proof too.
    """
    assert solution.decision and CONVEX.load
    hard = solution.decision["hard_time"] or math.inf
    stationary = None
    if hard < math.inf:
        stationary = stationary_age(instance, np.array([hard / 2, hard * 2]), FULL_PRECISION)
    decision = decision_of(_simplest_hard_time(instance, stationary or hard, run), math.inf)
    CONVEX.load(instance, run.model, decision)
    solution = replace(solution, decision=decision, bound=solution.bound if solution.proved else None)
    if not stationary:
        return solution
    return replace(solution, proved=True, warnings=(), finished_by="bisection on the slope of the cost")


def _simplest_hard_time(instance: Overhaul, hard: float, run: Run) -> float:
    """The edge that a hard time misses only by rounding, or "never" if that costs no more."""
    cycles = cycles_of(instance)
    edges = cycles.life.edges
    near_edges = edges[np.isclose(edges, hard, rtol=NEAR_EDGE, atol=0)]
    if len(near_edges):
        hard = float(near_edges[0])
    cost = total_cost(prices_of(instance), cycles.rates(hard, math.inf))[0]
    never = best_of_kind(instance, cycles, "run-to-failure", run)
    return math.inf if never and never.cost <= cost * (1 + TIE) else hard


# Scaling: in the instance's units, a frequency or a cost may lie below the solver's tolerances.


def _scaled_copy(instance: Overhaul, run: Run) -> tuple[Model, float]:
    """A copy of the model whose objective and edited rows are near 1, and the objective's divisor."""
    model = run.model.clone()
    for variable in model.component_data_objects(pyo.Var):
        if variable.value is None:
            variable.set_value(0, skip_validation=True)

    edited = {*run.edits.added, *run.edits.altered}
    for row in model.component_data_objects(pyo.Constraint, active=True):
        if not is_fixed(row.body):
            _divide_row(row, _magnitude(model, row.body) if row.name in edited else 1.0)

    goal = goal_of(model)
    cost_scale = _magnitude(model, goal.expr)
    # Unless the model was edited, its optimum is no more than the cost of running to failure.
    most_cost = float(total_cost(prices_of(instance), cycles_of(instance).run_to_failure))
    if 0 < most_cost < cost_scale and not run.edits:
        cost_scale = most_cost
    goal.expr = _multiplied_out(goal.expr, 1 / cost_scale)
    return model, cost_scale


def _divide_row(row: Any, divisor: float) -> None:
    lower = None if row.lb is None else row.lb / divisor
    upper = None if row.ub is None else row.ub / divisor
    body = _multiplied_out(row.body, 1 / divisor)
    row.set_value((body, lower) if row.equality else (lower, body, upper))


def _multiplied_out(expression: Any, factor: float) -> Any:
    """``factor * expression``, with one constant in each term.

    SCIP takes a small constant for 0 before it multiplies it by the others.
    """
    if is_fixed(expression):
        return factor * pyo.value(expression)
    if expression.is_named_expression_type():
        return _multiplied_out(expression.expr, factor)
    if isinstance(expression, SumExpression):
        return sum(_multiplied_out(term, factor) for term in expression.args)
    if isinstance(expression, DivisionExpression):
        numerator, denominator = expression.args
        if is_fixed(denominator):
            return _multiplied_out(numerator, factor / pyo.value(denominator))
    if isinstance(expression, ProductExpression):
        left, right = expression.args
        if is_fixed(left):
            return _multiplied_out(right, factor * pyo.value(left))
        if is_fixed(right):
            return _multiplied_out(left, factor * pyo.value(right))
    return factor * expression


def _magnitude(model: Model, expression: Any) -> float:
    """An expression's greater size at two ordinary frequencies, since it may be 0 at one."""
    frequency = model.scaled_frequency
    before = frequency.value
    size = 0.0
    for probe in (1, 2):
        frequency.set_value(probe, skip_validation=True)
        size = max(size, abs(pyo.value(expression, exception=False) or 0))
    frequency.set_value(before, skip_validation=True)
    return size or 1.0


def _copy_values(source: Model, target: Model) -> None:
    solved = source.component_data_objects(pyo.Var)
    for variable, twin in zip(target.component_data_objects(pyo.Var), solved, strict=True):
        variable.set_value(twin.value, skip_validation=True)
