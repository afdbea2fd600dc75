"""What a user added to a model, read at the solution: variables, expressions, rows, slack and prices."""

import math
from typing import Any

import pyomo.environ as pyo

from fleetmend.core.edits import Model
from fleetmend.core.run import GRACE, Edits, Run, finite
from fleetmend.modeling.linear_edits import edited_parts
from fleetmend.modeling.reliability import BuildingBlock
from fleetmend.solvers.export import is_linear
from fleetmend.solvers.mathprog.checking import broken_constraints
from fleetmend.solvers.mathprog.expressions import standard_form
from fleetmend.solvers.mathprog.optimize import optimize
from fleetmend.solvers.mathprog.outcome import goal_of, objective_value

BINDING = 1e-6
"""A row binds if its slack is at most this share of its sides."""
BROKEN = 1e-4
"""A row that misses its limit by this share of its value is checked in full."""
ROUNDING = 1e-9
"""Two values of an objective are the same if they are within this share of its terms."""
LEAST_SIZE = 1e-3
"""The size of a row whose limit is 0, and whose terms have all but vanished."""
SAME_OPTIMUM = 1e-6
SAME_AS_ZERO = 1e-12
"""The prices of a second solve count if its objective is this near the answer's, relatively or outright."""
HIGHS = {"primal_feasibility_tolerance": 1e-9, "small_matrix_value": 1e-12}


def users_parts(run: Run, priced: bool) -> dict[str, Any]:
    """The values of the user's parts of ``run.model``, by their Pyomo names."""
    rows = _edited(run.model, pyo.Constraint, run.edits)
    prices = _prices(run) if priced and rows else {}
    return {
        "variables": {var.name: finite(var.value) for var in _edited(run.model, pyo.Var, run.edits)},
        "expressions": {part.name: _value(part) for part in _edited(run.model, pyo.Expression, Edits())},
        "constraints": {row.name: _row(row, prices.get(row)) for row in rows},
    }


def broken_rows(run: Run) -> list[str]:
    """The user's rows that the solution in ``run.model`` plainly breaks."""
    suspects = []
    for row in _edited(run.model, pyo.Constraint, run.edits):
        figures = _row(row, None)
        if (figures["slack"] or 0) < -BROKEN * abs(figures["value"] or 0):
            suspects.append(row)
    # Where terms cancel, only the full check, which weighs each of them, tells rounding from a fault.
    confirmed = set(map(id, broken_constraints(run.model))) if suspects else set()
    return [row.name for row in suspects if id(row) in confirmed]


def is_rounding(difference: float, model: Model) -> bool:
    """Whether a difference in the objective is negligible beside its terms, or else its least weight."""
    terms = standard_form(goal_of(model).expr)
    weights = [abs(weight) for weight in terms.linear_coefs]
    values = [abs(variable.value or 0.0) for variable in terms.linear_vars]
    size = abs(terms.constant) + sum(weight * value for weight, value in zip(weights, values, strict=True))
    return bool(difference <= ROUNDING * max(size, min(weights, default=0.0)))


def _edited(model: Model, kind: Any, edits: Edits) -> list[Any]:
    """The parts of one kind that are new or changed, without the insides of a building block."""
    return [
        part
        for part in edited_parts(model, kind, edits)
        if not isinstance(part.parent_block(), BuildingBlock)
    ]


def _row(row: Any, price: float | None) -> dict[str, Any]:
    value = _value(row.body)
    lower = row.lb
    upper = row.ub
    slack = binding = None
    if value is not None:
        slack = min(
            math.inf if lower is None else value - lower, math.inf if upper is None else upper - value
        )
        size = max(abs(_value(side) or 0.0) for side in row.expr.args)
        binding = row.equality or slack <= BINDING * (size if lower or upper else max(size, LEAST_SIZE))
    price = None if price is None else price + 0.0
    return {
        "value": value,
        "lower": lower,
        "upper": upper,
        "slack": slack,
        "binding": binding,
        "price": price,
    }


def _value(expression: Any) -> float | None:
    try:
        return finite(pyo.value(expression, exception=False))
    except (ArithmeticError, TypeError, ValueError):  # Outside a function's domain, or never given a body.
        return None


def _prices(run: Run) -> Any:
    """The duals of a linear program, by row. They hold for every optimum, so any solve can supply them."""
    model = run.model
    variables = []
    for variable in model.component_data_objects(pyo.Var):
        if variable.is_integer() and not variable.fixed:
            return {}
        variables.append((variable, variable.value))
    if run.expired() or not is_linear(model):
        return {}
    reached = objective_value(model)
    try:
        limit = min(run.remaining(), 10 * GRACE + 2 * run.elapsed())
        outcome = optimize(model, Run(limit), highs=HIGHS, duals=True)
        found = objective_value(model)
    finally:
        for variable, value in variables:
            variable.set_value(value, skip_validation=True)
    same = (
        found is not None
        and reached is not None
        and math.isclose(found, reached, rel_tol=SAME_OPTIMUM, abs_tol=SAME_AS_ZERO)
    )
    return outcome.duals if same else {}
