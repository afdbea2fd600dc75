"""How a user's model differs from a fresh one, and whether a solver can take it."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, islice
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import MonomialTermExpression, UnaryFunctionExpression
from pyomo.core.expr.numvalue import native_types

from fleetmend.core.edits import Model
from fleetmend.core.run import Edits, checkpoint
from fleetmend.errors import InputError
from fleetmend.solvers.mathprog.expressions import range_of, standard_form
from fleetmend.solvers.mathprog.program import require_algebraic

PARTS_A_CHECK = 500
"""Variables, rows or terms that are compared between two looks at the clock."""


def edits_of(model: Model, fresh: Model, definitions: Sequence[str] = ()) -> Edits:
    """Compare a user's model with a fresh one, part by part. Raises `Expired` when the current run has.

    ``definitions`` names the expressions that count as equations, even where no row uses them.
    """
    goals = list(model.component_data_objects(pyo.Objective, active=True))
    if len(goals) != 1:
        raise InputError(f"model: should have one active objective, not {len(goals)}")
    twins: dict[int, Any] = {}
    narrowed, widened = _changed_variables(model, fresh, twins)
    altered = []
    rewritten = []
    kept = set()
    for own, theirs in _pairs(fresh, model, pyo.Constraint):
        if not own.active:
            continue
        kept.add(id(theirs))
        if not (theirs is not None and theirs.active and _same(own.expr, theirs.expr, twins)):
            altered.append(own)
            rewritten.append(theirs)
    altered += _changed_definitions(model, fresh, definitions, twins)
    altered += _changed_parameters(model, fresh)
    fresh_goals = list(fresh.component_data_objects(pyo.Objective, active=True))
    same_sense = [goal.sense for goal in fresh_goals] == [goals[0].sense]
    same_goal = same_sense and _same(fresh_goals[0].expr, goals[0].expr, twins)

    rows = list(_watched(model.component_data_objects(pyo.Constraint, active=True)))
    active = set(map(id, rows))
    new = [row for row in rows if id(row) not in kept]
    suspects = [*(row for row in rewritten if id(row) in active), *new]
    check_edited(model, suspects if same_goal and not altered else [*suspects, *goals])
    added = [*new, *model.component_data_objects(pyo.SOSConstraint, active=True), *narrowed]
    altered += widened
    added_names = _names_of(added)
    altered_names = _names_of(altered)
    return Edits(tuple(added_names), tuple(altered_names), not same_goal, added_names | altered_names)


def _changed_variables(model: Model, fresh: Model, twins: dict[int, Any]) -> tuple[list[Any], list[Any]]:
    """The variables that have less room, and those that have more. ``twins`` gets each one's counterpart."""
    narrowed = []
    widened = []
    for own, theirs in _pairs(fresh, model, pyo.Var):
        if theirs is None:
            raise InputError(f"model: has no variable {own.name}; was it formulated for another instance?")
        twins[id(own)] = theirs
        if _same_domain(own, theirs):
            continue
        low, high = _checked_range(own)
        their_low, their_high = _checked_range(theirs)
        if their_low < low or their_high > high or (own.is_integer() and not theirs.is_integer()):
            widened.append(own)
        elif (low, high, own.is_integer()) != (their_low, their_high, theirs.is_integer()):
            narrowed.append(own)
    return narrowed, widened


def _changed_definitions(
    model: Model, fresh: Model, names: Sequence[str], twins: dict[int, Any]
) -> Iterator[Any]:
    for name in names:
        theirs = model.component(name)
        for index, own in _watched(fresh.component(name).items()):
            if theirs is None or index not in theirs or not _same(own.expr, theirs[index].expr, twins):
                yield own


def _changed_parameters(model: Model, fresh: Model) -> Iterator[Any]:
    theirs = {part.name: part.extract_values() for part in model.component_objects(pyo.Param) if part.mutable}
    for own in fresh.component_objects(pyo.Param):
        if own.mutable and theirs.get(own.name) != own.extract_values():
            yield own


def _names_of(parts: Iterable[Any]) -> dict[str, str]:
    """The name of each part, with that of its component."""
    names: dict[str, str] = {}
    for _, group in groupby(_watched(parts), lambda part: id(part.parent_component())):
        siblings = list(group)
        names |= dict.fromkeys(
            (part.name for part in _watched(siblings)), siblings[0].parent_component().name
        )
    return names


def _watched(parts: Iterable[Any]) -> Iterator[Any]:
    """The same parts, with a checkpoint before each batch."""
    rest = iter(parts)
    while batch := list(islice(rest, PARTS_A_CHECK)):
        checkpoint()
        yield from batch


def _pairs(fresh: Model, model: Model, kind: Any) -> Iterator[tuple[Any, Any]]:
    """Each variable or row of the fresh model, with the user's of that name, or None."""
    for own in fresh.component_objects(kind):
        part = model.find_component(own)
        alike = part is not None and part.ctype is kind
        if alike and kind is pyo.Constraint:
            block = part.parent_block()
            while alike and block is not None:
                alike = block.active
                block = block.parent_block()
        theirs = dict(_watched(part.items())) if alike else {}
        for index, each in _watched(own.items()):
            yield each, theirs.get(index)


def _same_domain(own: Any, theirs: Any) -> bool:
    """A quick test that passes the variables which nobody has touched."""
    return not (own.fixed or theirs.fixed) and own.domain is theirs.domain and own.bounds == theirs.bounds


def _checked_range(variable: Any) -> tuple[float, float]:
    if variable.fixed and variable.value is None:
        raise InputError(f"model: {variable.name} is fixed, but has no value")
    if variable.fixed and not math.isfinite(variable.value):
        raise InputError(f"model: {variable.name} is fixed at a number that is not finite")
    return range_of(variable)


def _same(fresh: Model, edited: Any, twins: dict[int, Any]) -> bool:
    """Whether two expressions are the same tree. ``twins`` maps the fresh model's variables to the user's."""
    ours = [fresh]
    theirs = [edited]
    steps = 0
    while ours:
        own = ours.pop()
        other = theirs.pop()
        steps += 1
        if steps % PARTS_A_CHECK == 0:
            checkpoint()
        if type(own) is MonomialTermExpression is type(other):  # Most of a large model, so it is done first.
            (weight, variable) = own.args
            (their_weight, their_variable) = other.args
            plain = type(weight) in native_types and type(their_weight) in native_types
            if plain and weight == their_weight and twins.get(id(variable)) is their_variable:
                continue
        if type(own) in native_types or type(other) in native_types:
            if not (type(own) in native_types and type(other) in native_types and own == other):
                return False
        elif (twin := twins.get(id(own))) is not None:
            if twin is not other:
                return False
        elif type(own) is not type(other):
            return False
        elif own.is_expression_type():
            if own.nargs() != other.nargs() or (
                isinstance(own, UnaryFunctionExpression) and own.getname() != other.getname()
            ):
                return False
            ours += own.args
            theirs += other.args
        elif str(own) != str(other):  # A parameter or a constant.
            return False
    return True


def check_edited(model: Model, edited: list[Any]) -> None:
    """Refuse an edit that a solver would pass over in silence, or fail on without saying why."""
    require_algebraic(model)
    for part in edited:
        for leaf in _watched(_leaves(part.expr)):
            if leaf.is_variable_type() and leaf.model() is not model:
                raise InputError(f"model: {part.name} uses a variable of another model")
            if leaf.is_parameter_type() and pyo.value(leaf, exception=False) is None:
                raise InputError(f"model: {part.name} uses {leaf.name}, which has no value")
        if not _is_finite(part):
            raise InputError(f"model: {part.name} holds a number that is not finite")


def _leaves(expression: Any) -> Iterator[Any]:
    """Its variables and mutable parameters. Pyomo's own searches for them share state between threads."""
    stack = [expression]
    while stack:
        node = stack.pop()
        if not hasattr(node, "is_expression_type"):
            continue
        if node.is_expression_type():
            stack += node.args
        else:
            yield node


def _is_finite(part: Any) -> bool:
    """Whether a row or an objective has numbers for all its terms, with its parameters as they are now."""
    # The whole relation's parts, and not its body alone: a parameter may stand on either side.
    lower, body, upper = (
        part.to_bounded_expression() if part.ctype is pyo.Constraint else (None, part.expr, None)
    )
    try:
        terms = standard_form(body, quadratic=True)
        low, high = (
            endless if side is None else pyo.value(side, exception=False)
            for side, endless in ((lower, -math.inf), (upper, math.inf))
        )
        numbers = (terms.constant, *terms.linear_coefs, *terms.quadratic_coefs)
        return all(map(math.isfinite, numbers)) and low < math.inf and high > -math.inf
    except (ArithmeticError, TypeError, ValueError):  # Such as 1 / p at 0, or the root of a negative p.
        return False
