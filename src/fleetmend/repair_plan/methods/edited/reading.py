"""Reads an edited model as linear rows over the choices, the user's variables and the named reliabilities."""

import math
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import pyomo.environ as pyo
from pyomo.core.expr import ProductExpression, UnaryFunctionExpression

from fleetmend.core.edits import Edits, Model, provenance_of
from fleetmend.modeling.linear_edits import LinearReader, LinearRow, Weighted, edited_parts
from fleetmend.repair_plan.arrays import structure_of
from fleetmend.repair_plan.formulation import (
    REQUIREMENTS,
    VARIABLES,
    choice_variables,
    decomposition_of,
    form_of,
    unedited_rows,
)
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.solvers.mathprog.expressions import range_of
from fleetmend.solvers.mathprog.outcome import goal_of

MOST_PRODUCTS = 100
"""The most products of two binaries that one product of sums may be multiplied out to."""


class NoRouteError(Exception):
    """The pattern search cannot take this model. The message says why."""


class Chance(NamedTuple):
    """A node's chance of working or of failing, or its hazard."""

    kind: Literal["works", "fails", "hazard"]
    node: int


Term = int | Chance
"""A number is a position in `Reading.choices` followed by `Reading.variables`."""
Row = LinearRow[Term]


class Reading(LinearReader[Term]):
    """The rows and the objective of an edited model. Raises `NoRouteError` if they are not linear."""

    def __init__(self, instance: RepairPlan, model: Model, edits: Edits) -> None:
        _require_same_equations(model, edits)
        self.instance = instance
        self.model = model
        self.choices = choice_variables(instance, model)
        self.variables: list[Any] = []
        """The user's own, and one for each product of two binaries."""
        self._own_variables = set(VARIABLES)
        if provenance := provenance_of(model):  # The user may take a name that only the other model has.
            self._own_variables &= provenance.components
        self._products: dict[frozenset[Term], Any] = {}
        self._product_rows: list[Row] = []
        super().__init__({id(choice): row for row, choice in enumerate(self.choices)})
        self.terms.update(_named_chances(instance, model))

        unedited_limits = unedited_rows(model, "limit", edits)
        self.limits = [resource for resource in instance.limits if resource in unedited_limits]
        """The resources whose limit is still ours."""
        self.has_target = bool(unedited_rows(model, "target", edits))
        """Whether the target is still ours."""
        self.constraints = list(edited_parts(model, pyo.Constraint, edits))
        """The Pyomo rows that the user added or rewrote."""
        self.rows = [self.row(constraint) for constraint in self.constraints]
        """Those, then the edited bounds of our variables, then the rows that define products."""
        self.rows += self._edited_bounds(edits)
        objective = goal_of(model)
        self.sign = 1 if objective.is_minimizing() else -1
        self.objective, self.constant = self.linear(objective.expr, objective)
        self.rows += self._product_rows
        self._add_unused_variables()

    def other_variable(self, variable: Any, owner: Any) -> Weighted:
        self._term_of(variable, owner)
        return [(1.0, variable)]

    def nonlinear(self, node: Any, owner: Any) -> Weighted:
        if isinstance(node, ProductExpression):
            return self._multiply_out(node, owner)
        if isinstance(node, UnaryFunctionExpression) and node.getname() == "log":
            argument = self.terms.get(id(node.args[0]))
            if isinstance(argument, Chance) and argument.kind == "works":
                hazard = Chance("hazard", argument.node)
                self.terms[id(hazard)] = hazard  # The model has no part for it, so it stands for itself.
                return [(-1.0, hazard)]
        raise _not_linear(owner)

    def _term_of(self, variable: Any, owner: Any) -> Term:
        """A variable's term. One of the user's gets a number when it is first met."""
        if id(variable) not in self.terms:
            if variable.parent_component().name in self._own_variables:
                raise NoRouteError(f"{owner.name} uses {variable.name}")
            if not (variable.is_integer() or variable.is_continuous()):
                raise NoRouteError(f"{variable.name} is neither real nor integer")
            self.terms[id(variable)] = len(self.choices) + len(self.variables)
            self.variables.append(variable)
        return self.terms[id(variable)]

    def _edited_bounds(self, edits: Edits) -> Iterator[Row]:
        """A row for each of our variables that the user has fixed, or bounded more tightly."""
        added = set(edits.added)
        for name in sorted(edits.added_components & self._own_variables):
            for variable in self.model.component(name).values():
                if variable.name in added:
                    term = self._term_of(variable, variable)
                    if variable.is_integer() and isinstance(term, Chance):
                        raise NoRouteError(f"{variable.name} was made an integer")
                    yield LinearRow({term: 1.0}, *range_of(variable))

    def _add_unused_variables(self) -> None:
        """A user's variable needs a value within its bounds even if it is in no row."""
        for component in self.model.component_objects(pyo.Var):
            if component.name not in self._own_variables:
                for variable in component.values():
                    self._term_of(variable, variable)

    # Products of binaries, by Fortet's linearisation

    def _multiply_out(self, product: ProductExpression, owner: Any) -> Weighted:
        """A product of two sums of binaries, as a sum with a new binary for each pair of them."""
        left, left_constant = self.linear(product.args[0], owner)
        right, right_constant = self.linear(product.args[1], owner)
        if len(left) * len(right) > MOST_PRODUCTS:
            raise _not_linear(owner)
        left_parts = [*self._binaries(left, owner), (left_constant, None)]
        right_parts = [*self._binaries(right, owner), (right_constant, None)]
        return [
            (left_weight * right_weight, self._product(first, second, owner))
            for left_weight, first in left_parts
            for right_weight, second in right_parts
            if left_weight and right_weight
        ]

    def _binaries(self, terms: dict[Term, float], owner: Any) -> Weighted:
        """The variable of each term, which must be binary, with its weight."""
        count = len(self.choices)
        binaries = []
        for term, weight in terms.items():
            if isinstance(term, Chance):
                raise _not_linear(owner)
            variable = self.choices[term] if term < count else self.variables[term - count]
            if not variable.is_binary():
                raise _not_linear(owner)
            binaries.append((weight, variable))
        return binaries

    def _product(self, first: Any, second: Any, owner: Any) -> Any:
        """What equals the product of two binaries, either of which may be None for a factor of 1."""
        if first is None:
            return 1 if second is None else second
        if second is None or second is first:
            return first
        x = self._term_of(first, owner)
        y = self._term_of(second, owner)
        pair = frozenset((x, y))
        if pair not in self._products:
            variable = pyo.Var(domain=pyo.Binary)
            variable.construct()
            self._products[pair] = variable
            both = self._term_of(variable, owner)
            self._product_rows += [
                LinearRow({both: 1.0, x: -1.0}, -math.inf, 0),
                LinearRow({both: 1.0, y: -1.0}, -math.inf, 0),
                LinearRow({x: 1.0, y: 1.0, both: -1.0}, -math.inf, 1),
            ]
        return self._products[pair]


def _require_same_equations(model: Model, edits: Edits) -> None:
    """The search takes the meaning of a plan from the instance, so only the requirements may be altered."""
    if not edits.altered_components.issubset(REQUIREMENTS):
        name = next(name for name in edits.altered if edits.component_of[name] not in REQUIREMENTS)
        raise NoRouteError(f"{name} was removed, loosened or rewritten")
    ordered_set = next(model.component_data_objects(pyo.SOSConstraint, active=True), None)
    if ordered_set is not None:
        raise NoRouteError(f"{ordered_set.name} is a special ordered set")


def _named_chances(instance: RepairPlan, model: Model) -> dict[int, Chance]:
    """By ``id``: the chance that each of the model's expressions and variables stands for."""
    structure = structure_of(instance)
    form = form_of(model)
    chances = {
        id(model.reliability): Chance("works", structure.root),
        id(model.risk): Chance("hazard" if form.risk.is_hazard else "fails", structure.root),
    }
    for block, expression in getattr(model, "block_reliability", {}).items():
        if block in structure.blocks:
            chances[id(expression)] = Chance("works", structure.blocks[block])
    if instance.candidates:
        for node, expression in enumerate(model.component_reliability.values()):
            chances[id(expression)] = Chance("works", node)
    if not form.is_linear:
        failures = dict(model.failure.items())
        hazards = dict(model.hazard.items())
        for node, event in decomposition_of(instance).events.items():
            if event in failures:
                chances.setdefault(id(failures[event]), Chance("fails", node))
            if event in hazards:
                chances.setdefault(id(hazards[event]), Chance("hazard", node))
    return chances


def _not_linear(owner: Any) -> NoRouteError:
    return NoRouteError(f"{owner.name} is not linear")
