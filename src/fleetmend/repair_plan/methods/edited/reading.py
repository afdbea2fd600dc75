"""An edited model, read as linear rows over the choices, the user's variables and named reliabilities."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import pyomo.environ as pyo
from pyomo.core.expr import (
    DivisionExpression,
    NegationExpression,
    ProductExpression,
    SumExpression,
    UnaryFunctionExpression,
)
from pyomo.core.expr.numvalue import is_fixed, native_types

from fleetmend.core.run import Edits, checkpoint
from fleetmend.repair_plan.arrays import structure_of
from fleetmend.repair_plan.formulation import decomposition_of
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.repair_plan.system.variables import choices_of
from fleetmend.solvers.mathprog.expressions import range_of
from fleetmend.solvers.mathprog.outcome import goal_of

MOST_PRODUCTS = 100
"""Of two binaries, from one product of sums."""


class NoRouteError(Exception):
    """Why the model can only be solved as it is written."""


class Chance(NamedTuple):
    """A node's chance of working or of failing, or its hazard."""

    kind: Literal["works", "fails", "hazard"]
    node: int


Terms = dict[int | Chance, float]
"""Coefficients. A number stands for a row of ``table_of(instance)`` or, after those, a user's variable."""


class LinearRow(NamedTuple):
    terms: Terms
    lower: float
    upper: float
    constant: float = 0.0
    """What was moved to the sides, which limits their precision."""


class Reading:
    """Raises `NoRouteError` for an edit that is not linear in these terms."""

    def __init__(self, instance: RepairPlan, model: Any, edits: Edits) -> None:
        self.instance, self.model = instance, model
        self.choices = choices_of(instance, model)
        self.variables: list[Any] = []
        """The user's own, and one for each product of two binaries."""
        self._terms: dict[int, int | Chance] = {id(choice): row for row, choice in enumerate(self.choices)}
        self._own, altered = set(model.fleetmend_equations), set(edits.altered)
        for name in edits.altered:
            if name.partition("[")[0] not in ("limit", "target"):
                raise NoRouteError(f"{name} was removed, loosened or rewritten")
        for part in model.component_data_objects(pyo.SOSConstraint, active=True):
            raise NoRouteError(f"{part.name} is a special ordered set")
        self._products: dict[frozenset[int | Chance], Any] = {}
        self._product_rows: list[LinearRow] = []
        self._name_chances()
        self.limits = [name for name in instance.limits if self._is_intact("limit", name, altered)]
        self.has_target = self._is_intact("target", None, altered)
        self.constraints = list(self._constraints(edits))
        self.rows = [self._row(constraint) for constraint in self.constraints]
        self.rows += self._bounds(edits)
        goal = goal_of(model)
        self.sign = 1 if goal.is_minimizing() else -1
        self.goal, self.constant = self._linear(goal.expr, goal)
        self.rows += self._product_rows
        for part in model.component_objects(pyo.Var):
            if part.name not in self._own:
                for variable in part.values():
                    self._term(variable, variable)

    def _is_intact(self, name: str, index: str | None, altered: set[str]) -> bool:
        rows = self.model.component(name) if name in self._own else None
        return rows is not None and index in rows and rows[index].active and rows[index].name not in altered

    def _name_chances(self) -> None:
        instance, model, structure = self.instance, self.model, structure_of(self.instance)

        self._terms[id(model.reliability)] = Chance("works", structure.root)
        self._terms[id(model.risk)] = Chance(
            "hazard" if model.fleetmend_risk.is_hazard else "fails", structure.root
        )
        for block, expression in getattr(model, "block_reliability", {}).items():
            if block in structure.blocks:
                self._terms[id(expression)] = Chance("works", structure.blocks[block])
        if instance.candidates:
            for node, expression in enumerate(model.component_reliability.values()):
                self._terms[id(expression)] = Chance("works", node)
        if "failure" in self._own:
            failure, hazard = dict(model.failure.items()), dict(model.hazard.items())
            for node, event in decomposition_of(instance).events.items():
                if event in failure:
                    self._terms.setdefault(id(failure[event]), Chance("fails", node))
                if event in hazard:
                    self._terms.setdefault(id(hazard[event]), Chance("hazard", node))

    def _constraints(self, edits: Edits) -> Iterator[Any]:
        edited = {*edits.added, *edits.altered}
        touched = {name.partition("[")[0] for name in edited}
        for part in self.model.component_objects(pyo.Constraint, active=True):
            if part.name not in self._own:
                yield from (row for row in part.values() if row.active)
            elif part.name in touched:
                yield from (row for row in part.values() if row.active and row.name in edited)

    def _bounds(self, edits: Edits) -> Iterator[LinearRow]:
        """Of the model's own variables, where the user has fixed or tightened them."""
        added = set(edits.added)
        for name in sorted({name.partition("[")[0] for name in added} & self._own):
            part = self.model.component(name)
            for variable in part.values() if part.ctype is pyo.Var else ():
                if variable.name in added:
                    if variable.is_integer() and not isinstance(self._term(variable, variable), int):
                        raise NoRouteError(f"{variable.name} was made an integer")
                    yield LinearRow({self._term(variable, variable): 1.0}, *range_of(variable))

    def _row(self, constraint: Any) -> LinearRow:
        checkpoint()
        low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
        terms, constant = self._linear(body, constraint)
        lower, upper = -math.inf if low is None else low, math.inf if high is None else high
        return LinearRow(terms, lower - constant, upper - constant, constant)

    def _term(self, variable: Any, owner: Any) -> int | Chance:
        if (term := self._terms.get(id(variable))) is None:
            if variable.parent_component().name in self._own:
                raise NoRouteError(f"{owner.name} uses {variable.name}")
            if not (variable.is_integer() or variable.is_continuous()):
                raise NoRouteError(f"{variable.name} is neither real nor integer")
            term = self._terms[id(variable)] = len(self.choices) + len(self.variables)
            self.variables.append(variable)
        return term

    def _linear(self, expression: Any, owner: Any) -> tuple[Terms, float]:
        terms: Terms = defaultdict(float)
        constant, known, stack = 0.0, self._terms, [(1.0, expression)]
        while stack:
            weight, node = stack.pop()
            if type(node) in native_types:
                constant += weight * node
            elif (term := known.get(id(node))) is not None:
                terms[term] += weight
            elif node.is_variable_type():
                terms[self._term(node, owner)] += weight
            elif isinstance(node, SumExpression):
                stack += [(weight, part) for part in node.args]
            elif node.is_named_expression_type():
                stack.append((weight, node.expr))
            elif isinstance(node, NegationExpression):
                stack.append((-weight, node.args[0]))
            elif isinstance(node, ProductExpression) and type(node.args[0]) in native_types:
                stack.append((weight * node.args[0], node.args[1]))
            elif isinstance(node, ProductExpression) and is_fixed(node.args[0]):
                stack.append((weight * pyo.value(node.args[0]), node.args[1]))
            elif isinstance(node, ProductExpression | DivisionExpression) and is_fixed(node.args[1]):
                factor = pyo.value(node.args[1])
                stack.append(
                    (
                        weight * factor if isinstance(node, ProductExpression) else weight / factor,
                        node.args[0],
                    )
                )
            elif isinstance(node, ProductExpression):
                stack += self._multiplied_out(weight, node, owner)
            elif logarithm := self._logarithm(node):
                terms[logarithm] -= weight
            elif is_fixed(node):
                constant += weight * pyo.value(node)
            else:
                raise NoRouteError(f"{owner.name} is not linear")
        return {term: weight for term, weight in terms.items() if weight}, constant

    def _multiplied_out(self, weight: float, product: Any, owner: Any) -> list[tuple[float, Any]]:
        """A product of sums of binaries, with a new binary for each pair of them (Fortet's linearisation)."""
        (left, left_constant), (right, right_constant) = (self._linear(side, owner) for side in product.args)
        if len(left) * len(right) > MOST_PRODUCTS:
            raise NoRouteError(f"{owner.name} is not linear")
        ours, theirs = (
            [(each, self._binary(term, owner)) for term, each in side.items()] for side in (left, right)
        )
        return [
            (weight * first * second, self._both(one, other, owner))
            for first, one in [*ours, (left_constant, 1)]
            for second, other in [*theirs, (right_constant, 1)]
            if first and second
        ]

    def _binary(self, term: int | Chance, owner: Any) -> Any:
        count = len(self.choices)
        if isinstance(term, int):
            variable = self.choices[term] if term < count else self.variables[term - count]
            if variable.is_binary():
                return variable
        raise NoRouteError(f"{owner.name} is not linear")

    def _both(self, one: Any, other: Any, owner: Any) -> Any:
        if type(one) is int or type(other) is int or one is other:
            return other if type(one) is int else one
        first, second = self._term(one, owner), self._term(other, owner)
        if (key := frozenset((first, second))) not in self._products:
            self._products[key] = pyo.Var(domain=pyo.Binary)
            self._products[key].construct()
            both = self._term(self._products[key], owner)
            self._product_rows += [
                LinearRow({both: 1.0, term: -1.0}, -math.inf, 0) for term in (first, second)
            ]
            self._product_rows.append(LinearRow({first: 1.0, second: 1.0, both: -1.0}, -math.inf, 1))
        return self._products[key]

    def _logarithm(self, node: Any) -> Chance | None:
        """The hazard, if this is the logarithm of a reliability."""
        if isinstance(node, UnaryFunctionExpression) and node.getname() == "log":
            chance = self._terms.get(id(node.args[0]))
            if isinstance(chance, Chance) and chance.kind == "works":
                return Chance("hazard", chance.node)
        return None
