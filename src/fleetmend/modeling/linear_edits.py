"""A user's edits of a model, read back as linear rows over terms that a search of our own understands."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator
from typing import Any, Generic, NamedTuple, TypeVar

import pyomo.environ as pyo
from pyomo.core.expr import DivisionExpression, NegationExpression, ProductExpression, SumExpression
from pyomo.core.expr.numvalue import is_fixed, native_types

from fleetmend.core.edits import Edits, Model, provenance_of
from fleetmend.core.run import checkpoint

Term = TypeVar("Term", bound=Hashable)
Weighted = list[tuple[float, Any]]
"""Numbers and Pyomo expressions, each with its weight in a sum."""


class NotLinearError(Exception):
    """An edit cannot be read as a linear row. The message names it, and says why."""


class LinearRow(NamedTuple, Generic[Term]):
    """The weighted sum of ``terms`` lies from ``lower`` to ``upper``."""

    terms: dict[Term, float]
    lower: float
    upper: float
    constant: float = 0.0
    """What was moved to the sides, which limits their precision."""


class LinearReader(Generic[Term]):
    """Reads expressions as sums of terms. A subclass says what other variables and functions mean."""

    def __init__(self, terms: dict[int, Term]) -> None:
        self.terms = terms
        """By the ``id`` of a variable or a named expression: the term that it stands for."""

    def other_variable(self, variable: Any, owner: Any) -> Weighted:
        """What stands in for a variable that is no term. It may become one, and stand for itself."""
        raise NotLinearError(f"{owner.name} uses {variable.name}")

    def nonlinear(self, node: Any, owner: Any) -> Weighted:
        """What stands in for a product of variables, or for a function of one."""
        raise NotLinearError(f"{owner.name} is not linear")

    def row(self, constraint: Any) -> LinearRow[Term]:
        checkpoint()
        low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
        terms, constant = self.linear(body, constraint)
        lower = -math.inf if low is None else low - constant
        upper = math.inf if high is None else high - constant
        return LinearRow(terms, lower, upper, constant)

    def linear(self, expression: Any, owner: Any) -> tuple[dict[Term, float], float]:
        """The weight of each term, and the constant. ``owner`` is the row or objective, for messages."""
        weights: dict[Term, float] = defaultdict(float)
        constant = 0.0
        known = self.terms
        pending: Weighted = [(1.0, expression)]
        while pending:
            weight, node = pending.pop()
            if type(node) in native_types:
                constant += weight * node
            elif (term := known.get(id(node))) is not None:
                weights[term] += weight
            elif isinstance(node, ProductExpression) and type(node.args[0]) in native_types:
                pending.append((weight * node.args[0], node.args[1]))  # Most of a large model.
            else:
                pending += [(weight * factor, part) for factor, part in self._parts(node, owner)]
        return {term: weight for term, weight in weights.items() if weight}, constant

    def _parts(self, node: Any, owner: Any) -> Weighted:
        if node.is_variable_type():
            return self.other_variable(node, owner)
        if isinstance(node, SumExpression):
            return [(1.0, part) for part in node.args]
        if node.is_named_expression_type():
            return [(1.0, node.expr)]
        if isinstance(node, NegationExpression):
            return [(-1.0, node.args[0])]
        if isinstance(node, ProductExpression | DivisionExpression):
            left, right = node.args
            is_product = isinstance(node, ProductExpression)
            if is_product and is_fixed(left):
                return [(pyo.value(left), right)]
            if is_fixed(right):
                return [(pyo.value(right) if is_product else 1 / pyo.value(right), left)]
        elif is_fixed(node):
            return [(1.0, pyo.value(node))]
        return self.nonlinear(node, owner)


def edited_parts(model: Model, kind: Any, edits: Edits) -> Iterator[Any]:
    """The active variables, expressions or constraints of a model that the user added or changed."""
    names = {*edits.added, *edits.altered}
    provenance = provenance_of(model)
    for component in model.component_objects(kind, active=True):
        name = component.name
        # A method may leave cuts of its own in the model, so a row is the user's only if the edits name it.
        is_new = kind is not pyo.Constraint and provenance is not None and name not in provenance.components
        whole = is_new or name in names
        if whole or name in edits.components:
            yield from (part for part in component.values() if part.active and (whole or part.name in names))
