"""A copy of a Pyomo model that means the same to every solver that reads it from a file.

A file carries no options, so the copy must suit the readers' defaults. They drop coefficients of 1e-9 or
less, and hold rows to an absolute 1e-7 or 1e-6. Rows and the objective are multiplied by powers of ten
where they need it. The decision's variables keep their units, so that a reader's solution is the decision.
"""

import math
import statistics
from dataclasses import dataclass, field
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.common.modeling import unique_component_name
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from fleetmend.solvers.mathprog.expressions import standard_form, summands, variables_in

DROPPED = 1e-9
"""HiGHS and SCIP take a coefficient of this size for 0."""
SMALLEST, LARGEST = 1e-8, 1e7
"""The range into which a row's numbers are brought. Where both cannot hold, the largest decides."""
BALANCE = 1e3
"""The size of a row that only balances continuous variables, which may be far below 1, as rare states are."""
SMALL_OBJECTIVE = 1e-4
LARGE_OBJECTIVE = 1e12
NONLINEAR_SIZE = 1e2
"""Near a smooth minimum the decision has half the digits of the objective, so that needs more of them."""
CLOSE_DECISIONS = "Good decisions differ only in the objective's later digits: set the solver's gaps to 0."


@dataclass
class Portable:
    """The copy, and how it differs from the original."""

    model: Any
    factors: pyo.ComponentMap = field(default_factory=pyo.ComponentMap)
    """What a row, a variable or the objective was multiplied by."""
    notes: pyo.ComponentMap = field(default_factory=pyo.ComponentMap)
    used: ComponentSet = field(default_factory=ComponentSet)
    """The variables that a row or the objective holds."""
    remarks: list[str] = field(default_factory=list)
    """What one must know to read the optimum."""


def portable(model: Any, minimize: bool = False) -> Portable:
    """``minimize`` is for a format in which readers do not agree on how to say "maximise"."""
    copy = Portable(model.clone())
    for suffix in copy.model.component_objects(pyo.Suffix):
        suffix.direction = pyo.Suffix.LOCAL  # They speak of the rows as they were.
    # The formulation's own scaling of its auxiliary variables, which the key must tell.
    copy.factors.update(copy.model.component("scaling_factor") or {})
    rewriter = _Rewriter(copy)
    for row in list(copy.model.component_data_objects(pyo.Constraint, active=True)):
        rewriter.row(row)
    for goal in list(copy.model.component_data_objects(pyo.Objective, active=True)):
        rewriter.objective(goal, minimize)
    for members in copy.model.component_data_objects(pyo.SOSConstraint, active=True):
        copy.used.update(members.get_variables())
    return copy


class _Rewriter:
    def __init__(self, copy: Portable) -> None:
        self.copy = copy
        self._constants: dict[str, Any] = {}

    def row(self, row: Any) -> None:
        terms = standard_form(row.body)
        lower, upper = (None if side is None else side - terms.constant for side in (row.lb, row.ub))
        if lower is None and upper is None:
            return row.deactivate()
        sizes = [abs(coefficient) for coefficient in terms.linear_coefs if coefficient]
        nonlinear = _size(terms.nonlinear_expr)
        sides = [abs(side) for side in (lower, upper) if side]
        balance = terms.is_linear() and not sides and not any(v.is_integer() for v in terms.linear_vars)
        factor = _row_factor([*sizes, nonlinear] if nonlinear else sizes, sides, BALANCE if balance else 0.1)
        body = self._body(terms, factor)
        lower, upper = (None if side is None else side * factor for side in (lower, upper))
        row.set_value(body == lower if lower == upper else (lower, body, upper))
        self.copy.factors[row] = factor
        if lost := sum(size * factor <= DROPPED for size in sizes):
            self.copy.notes[row] = f"readers may drop {lost:,} of its coefficients, as too small"

    def objective(self, goal: Any, minimize: bool) -> None:
        terms = standard_form(goal.expr)
        factor = _objective_factor(terms)
        negated = minimize and goal.sense == pyo.maximize
        if _mostly_constant(terms) and any(variable.is_integer() for variable in self.copy.used):
            self.copy.remarks.append(CLOSE_DECISIONS)
            if negated:  # Its value changes in any case, so it may as well clear CBC's 1e-5.
                factor = max(factor, _power(1e4 / abs(terms.constant)))
        if negated:
            factor, goal.sense = -factor, pyo.minimize
        if terms.nonlinear_expr is None:
            goal.expr = self._body(terms, factor, terms.constant)
        else:
            goal.expr = self._epigraph(terms, factor, goal.sense)
        self.copy.factors[goal] = factor
        if factor != 1:
            change = "negated" if factor == -1 else f"multiplied by {factor:g}"
            cure = "change its sign" if factor == -1 else f"divide by {factor:g}"
            change += ", and minimised" if negated else ""
            remark = f"The objective is {change}: {cure} to get the model's."
            self.copy.notes[goal] = remark
            self.copy.remarks.insert(0, remark)

    def _epigraph(self, terms: Any, factor: float, sense: Any) -> Any:
        """A variable for the nonlinear part, held by a scaled row, leaves the objective in its own units."""
        size = _size(terms.nonlinear_expr)
        scale = _power(NONLINEAR_SIZE / size) if size else 1.0
        value = self._add("scaled_objective", pyo.Var(), f"the objective, times {scale:g}")
        self.copy.used.add(value)
        if size:
            value.set_value(scale * (pyo.value(terms.to_expression(), exception=False) or 0))
        excess = self._body(terms, scale) - value
        side = -scale * terms.constant
        rule = pyo.Constraint(expr=excess <= side if sense == pyo.minimize else excess >= side)
        self._add("scaled_objective_rule", rule, f"defines {value.name}")
        return factor / scale * value

    def _body(self, terms: Any, factor: float, constant: float = 0.0) -> Any:
        pairs = [(factor * c, v) for c, v in zip(terms.linear_coefs, terms.linear_vars, strict=True) if c]
        # Readers disagree on the sign of a constant in .mps, and some refuse one, or an empty row, in .lp.
        if constant:
            pairs.append((factor * constant, self._constant("constant", 1)))
        if not pairs and terms.nonlinear_expr is None:
            pairs.append((1.0, self._constant("zero", 0)))
        self.copy.used.update(variable for _, variable in pairs)
        linear = LinearExpression([MonomialTermExpression(pair) for pair in pairs])
        if terms.nonlinear_expr is None:
            return linear
        self.copy.used.update(v for v in variables_in(terms.nonlinear_expr) if not v.fixed)
        # SCIP takes a small constant for 0 before it multiplies, so each term gets a single one.
        return linear + sum(weight * term for weight, term in summands(terms.nonlinear_expr, factor))

    def _constant(self, name: str, value: int) -> Any:
        if name not in self._constants:
            variable = pyo.Var(bounds=(value, value), initialize=value)
            self._constants[name] = self._add(name, variable, f"always {value}")
        return self._constants[name]

    def _add(self, name: str, component: Any, note: str) -> Any:
        self.copy.model.add_component(unique_component_name(self.copy.model, name), component)
        self.copy.notes[component] = f"only in the file: {note}"
        return component


def _row_factor(coefficients: list[float], sides: list[float], least_size: float) -> float:
    """The power of ten nearest to 1 at which tolerances are small beside the row, and nothing is dropped."""
    if not coefficients:
        return _power(1 / min(sides)) if sides else 1.0
    wanted = max(1.0, least_size / min([max(coefficients), *sides]), SMALLEST / min(coefficients))
    return min(10.0 ** math.ceil(math.log10(min(wanted, 1e300))), _power(LARGEST / max(coefficients)))


def _objective_factor(terms: Any) -> float:
    """1, unless the readers' absolute gaps and tolerances would hide the differences between decisions."""
    sizes = [abs(coefficient) for coefficient in terms.linear_coefs if coefficient]
    if nonlinear := _size(terms.nonlinear_expr):
        sizes = [max([nonlinear, *sizes])]
    if not sizes:
        return 1.0
    # Among choices, a few poor ones have large coefficients, and say nothing of how the good ones differ.
    choices = all(variable.is_integer() for variable in terms.linear_vars)
    size = statistics.median_low(sizes) if choices else max(sizes)
    if size < SMALL_OBJECTIVE:
        return max(1.0, min(_power(100 / size), _power(LARGE_OBJECTIVE / max(sizes))))
    return min(1.0, _power(LARGE_OBJECTIVE / max(sizes)))


def _mostly_constant(terms: Any) -> bool:
    """As a reliability is, when written as 1 less the chance of failure."""
    return terms.is_linear() and 0 < max(map(abs, terms.linear_coefs), default=0) <= abs(terms.constant)


def _power(number: float) -> float:
    """The greatest power of ten that is no greater."""
    return 10.0 ** math.floor(math.log10(min(number, 1e300)))


def _size(expression: Any) -> float:
    """A nonlinear part's magnitude at the model's initial values, or 0 if it has none."""
    if expression is None or any(variable.value is None for variable in variables_in(expression)):
        return 0.0
    try:
        size = abs(pyo.value(expression, exception=False) or 0.0)
    except (ArithmeticError, ValueError):
        return 0.0
    return size if math.isfinite(size) else 0.0
