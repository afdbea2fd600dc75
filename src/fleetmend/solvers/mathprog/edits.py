"""How a user's model differs from a fresh one, and whether a solver can take those edits."""

import math
from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.gdp import Disjunction

from fleetmend.core.run import Edits
from fleetmend.errors import InputError
from fleetmend.solvers.mathprog.expressions import standard_form


def edits_of(model: Any, fresh: Any) -> Edits:
    """Compare a user's model with a fresh one, part by part."""

    def texts(block: Any, kind: Any) -> dict[str, str]:
        return {part.name: str(part.expr) for part in block.component_data_objects(kind, active=True)}

    def ranges(block: Any) -> dict[str, tuple[float, float, bool]]:
        found = {}
        for var in block.component_data_objects(pyo.Var):
            low, high = (var.value, var.value) if var.fixed else var.bounds
            inf = float("inf")
            found[var.name] = (-inf if low is None else low, inf if high is None else high, var.is_integer())
        return found

    def goals(block: Any) -> list[tuple[Any, str]]:
        return [
            (goal.sense, str(goal.expr)) for goal in block.component_data_objects(pyo.Objective, active=True)
        ]

    def values(block: Any) -> dict[str, Any]:
        return {p.name: p.extract_values() for p in block.component_objects(pyo.Param) if p.mutable}

    if len(goals(model)) != 1:
        raise InputError(f"model: should have one active objective, not {len(goals(model))}")
    rows, fresh_rows = texts(model, pyo.Constraint), texts(fresh, pyo.Constraint)
    added = [name for name in rows if name not in fresh_rows]
    added += [part.name for part in model.component_data_objects(pyo.SOSConstraint, active=True)]
    altered = [name for name, text in fresh_rows.items() if rows.get(name) != text]
    _check_edited(model, {name for name in rows if rows[name] != fresh_rows.get(name)})
    parameters = values(model)
    altered += [name for name, value in values(fresh).items() if parameters.get(name) != value]
    variables = ranges(model)
    for name, (low, high, integer) in ranges(fresh).items():
        if name not in variables:
            raise InputError(f"model: has no variable {name}; was it formulated for another instance?")
        new_low, new_high, still_integer = variables[name]
        if new_low < low or new_high > high or integer > still_integer:
            altered.append(name)
        elif variables[name] != (low, high, integer):
            added.append(name)
    return Edits(tuple(added), tuple(altered), goals(model) != goals(fresh))


def _check_edited(model: Any, edited_rows: set[str]) -> None:
    """Refuse an edit that a solver would pass over in silence, or fail on without saying why."""
    for kind, cure in ((pyo.LogicalConstraint, "core.logical_to_linear"), (Disjunction, "gdp.bigm")):
        for part in model.component_data_objects(kind, active=True):
            raise InputError(
                f"model: {part.name} is not algebraic; apply Pyomo's transformation {cure!r} first"
            )
    for part in model.component_data_objects((pyo.Constraint, pyo.Objective), active=True):
        if part.ctype is pyo.Constraint and part.name not in edited_rows:
            continue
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
