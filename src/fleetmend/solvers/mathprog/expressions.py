"""Pyomo expressions taken apart, safely in threads."""

import math
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import (
    DivisionExpression,
    LinearExpression,
    NegationExpression,
    ProductExpression,
    SumExpression,
)
from pyomo.core.expr.numvalue import is_fixed, native_types
from pyomo.repn import generate_standard_repn

from fleetmend.core.arrays import Floats

SHARED_VISITOR = threading.RLock()
"""Hold this around Pyomo's `identify_variables` and what calls it: all threads share its one visitor."""


def standard_form(expression: Any, quadratic: bool = False) -> Any:
    """Pyomo's standard representation: a constant, linear terms and a nonlinear rest."""
    with SHARED_VISITOR:
        return generate_standard_repn(expression, quadratic=quadratic)


def variables_in(expression: Any) -> list[Any]:
    """Each variable of an expression once, fixed or not."""
    found = {}
    stack = [expression]
    while stack:
        node = stack.pop()
        if type(node) in native_types:
            continue
        if node.is_expression_type():
            stack += node.args
        elif node.is_variable_type():
            found[id(node)] = node
    return list(found.values())


def range_of(variable: Any) -> tuple[float, float]:
    """The least and the most that a variable may be, which for a fixed one is its value."""
    low, high = (variable.value, variable.value) if variable.fixed else variable.bounds
    return -math.inf if low is None else low, math.inf if high is None else high


def summands(expression: Any, weight: float = 1.0) -> Iterator[tuple[float, Any]]:
    """An expression as a weighted sum, with constant factors multiplied out. A constant's term is 1."""
    if is_fixed(expression):
        yield weight * pyo.value(expression), 1
    elif expression.is_named_expression_type():
        yield from summands(expression.expr, weight)
    elif isinstance(expression, SumExpression):
        for term in expression.args:
            yield from summands(term, weight)
    elif isinstance(expression, NegationExpression):
        yield from summands(expression.args[0], -weight)
    else:
        factor, term = _factored(expression)
        if term is expression or not (isinstance(term, SumExpression) or term.is_named_expression_type()):
            yield weight * factor, term
        else:
            yield from summands(term, weight * factor)


def _factored(expression: Any) -> tuple[float, Any]:
    """The constant factor of a product or a quotient, and the rest."""
    if is_fixed(expression):
        return pyo.value(expression), 1
    if not isinstance(expression, ProductExpression | DivisionExpression):
        return 1.0, expression
    # A long product is nested to the left, and would exhaust the stack.
    factor = 1.0
    chain = []
    while isinstance(expression, ProductExpression | DivisionExpression):
        chain.append((isinstance(expression, DivisionExpression), expression.args[1]))
        expression = expression.args[0]
    rest: Any = 1
    for divides, part in [(False, expression), *reversed(chain)]:
        constant, term = _factored(part)
        factor, rest = (factor / constant, rest / term) if divides else (factor * constant, rest * term)
    return factor, rest


def weighted(weights: Any, variables: list[Any]) -> Any:
    """A linear expression, built far more quickly than by ``sum``."""
    pairs = [(w, v) for w, v in zip(np.asarray(weights).tolist(), variables, strict=True) if w]
    return LinearExpression([weight * variable for weight, variable in pairs])


def terms_of(expression: Any) -> tuple[Floats, list[Any]]:
    """The weights and variables of a linear expression that has no constant."""
    fixed = [v for v in variables_in(expression) if v.fixed]
    for variable in fixed:
        variable.fixed = False
    form = standard_form(expression)
    for variable in fixed:
        variable.fixed = True
    return np.array(form.linear_coefs, dtype=float), list(form.linear_vars)
