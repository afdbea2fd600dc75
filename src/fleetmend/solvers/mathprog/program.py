"""A Pyomo model compiled into a sparse matrix, with its nonlinear terms beside it."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity
from pyomo.network import Arc

from fleetmend.core.arrays import Floats, Indices, Mask
from fleetmend.core.edits import Model
from fleetmend.core.run import checkpoint
from fleetmend.errors import InputError
from fleetmend.solvers.mathprog.expressions import range_of, standard_form, summands, variables_in

Terms = list[tuple[float, Any]]
"""A weighted sum of nonlinear Pyomo expressions."""
ROUNDING = 1e-15
"""A side and a constant within this share of each other cancel."""
WHOLE_BOUND = 1e-9
"""The bound of an integer variable that is this near a whole number means that number."""
TRANSFORMATIONS = {
    pyo.LogicalConstraint: "core.logical_to_linear",
    Disjunction: "gdp.bigm",
    Disjunct: "gdp.bigm",
    Complementarity: "mpec.simple_nonlinear",
    Arc: "network.expand_arcs",
}
"""For each kind of rule that is not a row, what turns it into rows."""


class OrderedSet(NamedTuple):
    """A special ordered set: at most ``level`` of its columns, next to each other, are not 0."""

    name: str
    level: int
    columns: list[int]
    weights: list[float]


@dataclass(frozen=True)
class Program:
    """Optimise ``costs @ x + offset`` subject to ``row_lower <= A @ x <= row_upper`` and the bounds.

    A is stored by rows, as ``starts``, ``columns`` and ``coefficients``. Fixed variables and parameters
    have become numbers.
    """

    variables: list[Any]
    column_of: dict[int, int]
    """By the ``id`` of a variable."""
    lower: Floats
    upper: Floats
    integer: Mask
    constraints: list[Any]
    row_lower: Floats
    row_upper: Floats
    constants: Floats
    """What was moved from each row's body to its sides, unscaled. It limits their precision."""
    starts: Indices
    columns: Indices
    coefficients: Floats
    nonlinear: dict[int, Terms]
    """What is added to a row's linear part."""
    ordered_sets: list[OrderedSet]
    costs: Floats
    offset: float
    nonlinear_costs: Terms
    maximize: bool

    @property
    def is_linear(self) -> bool:
        return not (self.nonlinear or self.nonlinear_costs or self.ordered_sets)

    @property
    def rows(self) -> Indices:
        """The row of each coefficient."""
        return np.repeat(np.arange(len(self.constraints), dtype=np.int32), np.diff(self.starts))

    def row_sums(self, entries: Any) -> Floats:
        return np.bincount(self.rows, entries, len(self.constraints)).astype(float)

    def entries(self, row: int) -> list[tuple[float, int]]:
        """A row's coefficients, each with its column."""
        span = slice(self.starts[row], self.starts[row + 1])
        return list(zip(self.coefficients[span].tolist(), self.columns[span].tolist(), strict=True))

    def start(self) -> dict[int, float]:
        """By column, the values that the integer variables hold."""
        held = ((j, self.variables[j].value) for j in np.flatnonzero(self.integer).tolist())
        return {j: float(value) for j, value in held if value is not None}

    def load(self, values: list[float | None]) -> None:
        for variable, value in zip(self.variables, values, strict=True):
            variable.set_value(value, skip_validation=True)


def require_algebraic(model: Model) -> None:
    """Refuse a rule that a solver would pass over in silence."""
    for kind, cure in TRANSFORMATIONS.items():
        for part in model.component_data_objects(kind, active=True):
            raise InputError(
                f"model: {part.name} is not algebraic; apply Pyomo's transformation {cure!r} first"
            )


def compile_model(model: Model) -> Program:
    """Raises `Expired` when the current run has."""
    require_algebraic(model)
    goals = list(model.component_data_objects(pyo.Objective, active=True))
    if len(goals) > 1:
        raise InputError(f"model: should have one active objective, not {len(goals)}")
    reader = _Reader()
    constraints = list(model.component_data_objects(pyo.Constraint, active=True))
    sides = []
    constants = []
    starts = [0]
    nonlinear = {}
    columns: list[int] = []
    coefficients: list[float] = []
    for row, constraint in enumerate(constraints):
        checkpoint()
        try:
            low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
        except (ArithmeticError, ValueError):
            raise InputError(f"model: {constraint.name} has a side that is missing or not finite") from None
        constant, own_columns, own_coefficients, terms = reader.read(body, constraint)
        sides.append(_interval(_without_constant(low, constant), _without_constant(high, constant)))
        constants.append(constant)
        columns += own_columns
        coefficients += own_coefficients
        starts.append(len(columns))
        if terms:
            nonlinear[row] = terms
    offset, priced, prices, nonlinear_costs = reader.read(goals[0].expr if goals else 0, *goals)
    sets = [reader.ordered(each) for each in model.component_data_objects(pyo.SOSConstraint, active=True)]
    # A variable in no row still needs a value within its bounds.
    variables = model.component_data_objects(pyo.Var)
    reader.columns([each for each in variables if not each.fixed and not _has_valid_value(each)])
    costs = np.zeros(len(reader.variables))
    costs[priced] = prices
    lower, upper, integer = _domains(reader.variables)
    row_lower, row_upper = np.array(sides, dtype=float).reshape(-1, 2).T
    return Program(
        variables=reader.variables,
        column_of=reader.column_of,
        lower=lower,
        upper=upper,
        integer=integer,
        constraints=constraints,
        row_lower=row_lower,
        row_upper=row_upper,
        constants=np.array(constants, dtype=float),
        starts=np.array(starts, dtype=np.int32),
        columns=np.array(columns, dtype=np.int32),
        coefficients=np.array(coefficients, dtype=float),
        nonlinear=nonlinear,
        ordered_sets=sets,
        costs=costs,
        offset=offset,
        nonlinear_costs=nonlinear_costs,
        maximize=bool(goals) and not goals[0].is_minimizing(),
    )


class _Reader:
    """Numbers the variables as it meets them."""

    def __init__(self) -> None:
        self.variables: list[Any] = []
        self.column_of: dict[int, int] = {}

    def columns(self, variables: Any) -> list[int]:
        column_of = self.column_of
        for variable in variables:
            if id(variable) not in column_of:
                column_of[id(variable)] = len(self.variables)
                self.variables.append(variable)
        return [column_of[id(variable)] for variable in variables]

    def read(self, expression: Any, owner: Any = None) -> tuple[float, list[int], list[float], Terms]:
        """An expression's constant, its linear part as columns and coefficients, and the rest."""
        try:
            parts = standard_form(expression)
            terms = [] if parts.nonlinear_expr is None else list(summands(parts.nonlinear_expr))
            constant = float(parts.constant + sum(weight for weight, term in terms if type(term) is int))
            total = constant + sum(parts.linear_coefs) + sum(weight for weight, _ in terms)
            finite = math.isfinite(total)
        except (ArithmeticError, TypeError, ValueError):
            finite = False
        if not finite:
            raise InputError(f"model: {owner.name} holds a number that is missing or not finite")
        terms = [(weight, term) for weight, term in terms if weight and type(term) is not int]
        for _, term in terms:
            self.columns([variable for variable in variables_in(term) if not variable.fixed])
        return constant, self.columns(parts.linear_vars), list(parts.linear_coefs), terms

    def ordered(self, members: Any) -> OrderedSet:
        if members.level not in (1, 2):
            raise InputError(f"model: {members.name} should be a special ordered set of type 1 or 2")
        items = sorted(members.get_items(), key=lambda item: pyo.value(item[1]))
        columns = self.columns([variable for variable, _ in items])
        return OrderedSet(members.name, members.level, columns, [pyo.value(weight) for _, weight in items])


def _without_constant(side: float | None, constant: float) -> float | None:
    """A side with the row's constant moved over. What is left of 0.1 + 0.2 against 0.3 is rounding."""
    if side is None:
        return None
    return 0.0 if math.isclose(side, constant, rel_tol=ROUNDING) else side - constant


def _interval(low: float | None, high: float | None) -> tuple[float, float]:
    return -math.inf if low is None else low, math.inf if high is None else high


def _has_valid_value(variable: Any) -> bool:
    value = variable.value
    if value is None or (variable.is_integer() and value != round(value)):
        return False
    low, high = _interval(*variable.bounds)
    return bool(low <= value <= high)


def _domains(variables: list[Any]) -> tuple[Floats, Floats, Mask]:
    bounds = []
    integer = []
    for variable in variables:
        checkpoint()
        integer.append(variable.is_integer() and not variable.fixed)
        if not (variable.is_integer() or variable.is_continuous()):
            raise InputError(f"model: the domain of {variable.name} should be a range of reals or integers")
        bounds.append(range_of(variable))
    lower, upper = np.array(bounds, dtype=float).reshape(-1, 2).T
    whole = np.array(integer, dtype=bool)
    return (
        np.where(whole, np.ceil(lower - WHOLE_BOUND), lower),
        np.where(whole, np.floor(upper + WHOLE_BOUND), upper),
        whole,
    )
