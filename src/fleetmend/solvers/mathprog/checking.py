"""A solver's answer against the unscaled model, with each row judged at its own magnitude."""

import math
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from fleetmend.core.arrays import Floats
from fleetmend.core.edits import Model
from fleetmend.core.run import checkpoints
from fleetmend.solvers.mathprog.program import Program, Terms, compile_model
from fleetmend.solvers.mathprog.scaling import scaling_of

TOLERANCE = 2e-6
"""Relative to a row's terms: the solvers' usual 1e-6, and as much again for rounding the integers."""
INTEGER_TOLERANCE = 2e-9
"""For a linear row of integer variables: the finest that a solver can be held to."""
ROUNDING = 1e-15
"""What floating point alone can lose of a row's terms."""
INTEGRALITY = 1e-5
"""How far from a whole number a solver may leave an integer variable."""
NONZERO = 1e-9
"""A smaller member of a special ordered set counts as 0."""


class Verdict(NamedTuple):
    objective: float
    magnitude: float
    """Of the objective's terms."""
    rows: list[int]
    """The rows that are broken."""
    others: list[str]
    """The names of what else is: bounds, integrality, special ordered sets and the objective."""


def check(program: Program, values: Floats, units: Floats) -> Verdict:
    """Load the values, rounded and within their bounds, and judge the model at exactly that point."""
    point = np.clip(np.where(program.integer, np.round(values), values), program.lower, program.upper) + 0.0
    allowed = np.where(program.integer, INTEGRALITY, TOLERANCE * np.maximum(1, np.abs(point)))
    others = [program.variables[j].name for j in np.flatnonzero(~(np.abs(values - point) <= allowed))]
    program.load(point.tolist())
    for members in program.ordered_sets:
        sizes = np.abs(point[members.columns])
        used = np.flatnonzero(sizes > TOLERANCE * min(1, sizes.max(initial=0)))
        if used.size and used[-1] - used[0] >= members.level and np.sort(sizes)[-2] > NONZERO:
            others.append(members.name)
    level, magnitude = _evaluated(program.nonlinear_costs)
    if math.isnan(level):
        others.append("the objective")
    objective = float(program.costs @ point) + program.offset + level
    magnitude += float(np.abs(program.costs) @ np.abs(point))
    return Verdict(objective, magnitude, _broken_rows(program, point, units), others)


def broken_constraints(model: Model) -> list[Any]:
    """The active constraints that fail at the values which the model's variables hold."""
    with checkpoints(None):
        program = compile_model(model)
    point = np.array([variable.value for variable in program.variables], dtype=float)
    return [program.constraints[row] for row in _broken_rows(program, point, scaling_of(program).units)]


def _broken_rows(program: Program, point: Floats, units: Floats) -> list[int]:
    terms = program.coefficients * point[program.columns]
    levels = program.row_sums(terms)
    magnitudes = program.row_sums(np.abs(terms))
    exact = program.row_sums(~program.integer[program.columns]) == 0
    for row, curved in program.nonlinear.items():
        level, magnitude = _evaluated(curved)
        levels[row] = levels[row] + level
        magnitudes[row] = magnitudes[row] + magnitude
        exact[row] = False
    slack = np.where(exact, INTEGER_TOLERANCE * magnitudes, TOLERANCE * np.maximum(magnitudes, units))
    counts = exact & (program.row_sums(program.coefficients % 1 != 0) == 0)  # These cannot be out by one.
    slack[counts] = np.minimum(slack[counts], 0.5)
    slack += ROUNDING * (magnitudes + np.abs(program.constants))
    holds = (levels >= program.row_lower - slack) & (levels <= program.row_upper + slack)
    return np.flatnonzero(~holds).tolist()


def _evaluated(terms: Terms) -> tuple[float, float]:
    """The sum of the terms and that of their magnitudes. NaN outside a function's domain."""
    values = [weight * _value(term) for weight, term in terms]
    return sum(values), sum(map(abs, values))


def _value(expression: Any) -> float:
    try:
        value = float(pyo.value(expression, exception=False))
    except (ArithmeticError, TypeError, ValueError):
        return math.nan
    return value if math.isfinite(value) else math.nan
