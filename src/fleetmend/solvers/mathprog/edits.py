"""How a user's model differs from a fresh one, and whether a solver can take those edits."""

import math
from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import UnaryFunctionExpression
from pyomo.core.expr.numvalue import native_types

from fleetmend.core.run import Edits
from fleetmend.errors import InputError
from fleetmend.solvers.mathprog.expressions import standard_form
from fleetmend.solvers.mathprog.program import require_algebraic


def edits_of(model: Any, fresh: Any) -> Edits:
    """Compare a user's model with a fresh one, part by part.

    A formulation may set ``fleetmend_definitions``, the names of expressions that count as equations, and
    ``fleetmend_follow(fresh, model)``, which repeats in a fresh model what solves added to the user's.
    """
    goals, fresh_goals = (
        list(each.component_data_objects(pyo.Objective, active=True)) for each in (model, fresh)
    )
    if len(goals) != 1:
        raise InputError(f"model: should have one active objective, not {len(goals)}")
    if follow := getattr(fresh, "fleetmend_follow", None):
        follow(fresh, model)
    twins: dict[int, Any] = {}
    narrowed: list[str] = []
    widened: list[str] = []
    for own, theirs in _pairs(fresh, model, pyo.Var):
        if theirs is None:
            raise InputError(f"model: has no variable {own.name}; was it formulated for another instance?")
        twins[id(own)] = theirs
        if (before := _range(own)) != (after := _range(theirs)):
            wider = after[0] < before[0] or after[1] > before[1] or before[2] > after[2]
            (widened if wider else narrowed).append(own.name)
    altered, edited = [], []
    for own, theirs in _pairs(fresh, model, pyo.Constraint):
        if own.active and not (theirs is not None and theirs.active and _same(own.expr, theirs.expr, twins)):
            altered.append(own.name)
            edited.append(theirs)
        if own.active:
            twins[id(theirs)] = own
    rows = list(model.component_data_objects(pyo.Constraint, active=True))
    new, active = [row for row in rows if id(row) not in twins], set(map(id, rows))
    check_edited(model, [*(row for row in edited if id(row) in active), *new, *goals])
    for name in getattr(fresh, "fleetmend_definitions", ()):
        parts = model.component(name)
        for index, own in fresh.component(name).items():
            if parts is None or index not in parts or not _same(own.expr, parts[index].expr, twins):
                altered.append(own.name)
    parameters = _parameters(model)
    altered += [name for name, value in _parameters(fresh).items() if parameters.get(name) != value]
    new += model.component_data_objects(pyo.SOSConstraint, active=True)
    same_goal = [goal.sense for goal in fresh_goals] == [goals[0].sense] and _same(
        fresh_goals[0].expr, goals[0].expr, twins
    )
    return Edits((*(row.name for row in new), *narrowed), (*altered, *widened), not same_goal)


def _pairs(fresh: Any, model: Any, kind: Any) -> Iterator[tuple[Any, Any]]:
    """Each variable or row of the fresh model, with the user's of that name, or None."""
    for own in fresh.component_objects(kind):
        part = model.find_component(own)
        alike = part is not None and part.ctype is kind
        if alike and kind is pyo.Constraint:
            block = part.parent_block()
            while alike and block is not None:
                alike, block = block.active, block.parent_block()
        theirs = dict(part.items()) if alike else {}
        for index, each in own.items():
            yield each, theirs.get(index)


def _range(variable: Any) -> tuple[float, float, bool]:
    if variable.fixed and variable.value is None:
        raise InputError(f"model: {variable.name} is fixed, but has no value")
    low, high = (variable.value,) * 2 if variable.fixed else variable.bounds
    return -math.inf if low is None else low, math.inf if high is None else high, variable.is_integer()


def _parameters(model: Any) -> dict[str, Any]:
    return {part.name: part.extract_values() for part in model.component_objects(pyo.Param) if part.mutable}


def _same(fresh: Any, edited: Any, twins: dict[int, Any]) -> bool:
    """Whether two expressions are the same tree. ``twins`` maps the fresh model's variables to the user's."""
    ours, theirs = [fresh], [edited]
    while ours:
        own, other = ours.pop(), theirs.pop()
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


def check_edited(model: Any, edited: list[Any]) -> None:
    """Refuse an edit that a solver would pass over in silence, or fail on without saying why."""
    require_algebraic(model)
    for part in edited:
        for leaf in _leaves(part.expr):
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
