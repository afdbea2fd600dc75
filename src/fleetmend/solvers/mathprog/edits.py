"""How a user's model differs from a fresh one, whether a solver can take it, and whether it is infeasible."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import islice
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import MonomialTermExpression, UnaryFunctionExpression
from pyomo.core.expr.numvalue import native_types

from fleetmend.core.problem import Solution
from fleetmend.core.run import Edits, Run, at_most, checkpoint
from fleetmend.errors import InputError
from fleetmend.solvers.mathprog.expressions import standard_form
from fleetmend.solvers.mathprog.optimize import optimize
from fleetmend.solvers.mathprog.outcome import goal_of
from fleetmend.solvers.mathprog.program import require_algebraic

PARTS_A_CHECK = 500
"""Variables, rows or terms that are compared between two looks at the clock."""
CONFIRMED_BY = "confirmed_by"
"""The measure that names what confirmed that an edited model is infeasible."""
AS_WRITTEN = "model as written"
UNCONFIRMED = "the search took the edited model for infeasible, but a second solve did not confirm that"
CONFIRMING_SECONDS, CONFIRMING_FACTOR = 30.0, 10
"""Without a time limit, a confirmation may take this long, or this many times the search if that is more."""
FEASIBILITY = 1e-9
"""The finest tolerance that the methods use. A coarser one would admit a point that they rightly refuse."""
HIGHS = {"primal_feasibility_tolerance": FEASIBILITY, "mip_feasibility_tolerance": FEASIBILITY}
SCIP = {"numerics/feastol": FEASIBILITY, "nlp/disable": True, "presolving/maxrounds": 10}
"""Its local solver can hang, and at this tolerance its presolve of a nonlinear model may never end."""


def edits_of(model: Any, fresh: Any) -> Edits:
    """Compare a user's model with a fresh one, part by part. Raises `Expired` when the current run has.

    A formulation may set ``fleetmend_definitions``, the names of expressions that count as equations, and
    ``fleetmend_follow(fresh, model)``, which repeats in a fresh model what solves added to the user's.
    """
    goals = list(model.component_data_objects(pyo.Objective, active=True))
    fresh_goals = list(fresh.component_data_objects(pyo.Objective, active=True))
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
        if not _same_domain(own, theirs) and (before := _range(own)) != (after := _range(theirs)):
            wider = after[0] < before[0] or after[1] > before[1] or before[2] > after[2]
            (widened if wider else narrowed).append(own.name)
    altered, edited = [], []
    for own, theirs in _pairs(fresh, model, pyo.Constraint):
        if own.active and not (theirs is not None and theirs.active and _same(own.expr, theirs.expr, twins)):
            altered.append(own.name)
            edited.append(theirs)
        if own.active:
            twins[id(theirs)] = own
    for name in getattr(fresh, "fleetmend_definitions", ()):
        parts = model.component(name)
        for index, own in _watched(fresh.component(name).items()):
            if parts is None or index not in parts or not _same(own.expr, parts[index].expr, twins):
                altered.append(own.name)
    parameters = _parameters(model)
    altered += [name for name, value in _parameters(fresh).items() if parameters.get(name) != value]
    same_sense = [goal.sense for goal in fresh_goals] == [goals[0].sense]
    same_goal = same_sense and _same(fresh_goals[0].expr, goals[0].expr, twins)
    rows = list(_watched(model.component_data_objects(pyo.Constraint, active=True)))
    new = [row for row in rows if id(row) not in twins]
    active = set(map(id, rows))
    suspects = [*(row for row in edited if id(row) in active), *new]
    check_edited(model, suspects if same_goal and not altered else [*suspects, *goals])
    new += model.component_data_objects(pyo.SOSConstraint, active=True)
    return Edits((*(row.name for row in _watched(new)), *narrowed), (*altered, *widened), not same_goal)


def _watched(parts: Iterable[Any]) -> Iterator[Any]:
    """The same parts, with a checkpoint before each batch."""
    rest = iter(parts)
    while batch := list(islice(rest, PARTS_A_CHECK)):
        checkpoint()
        yield from batch


def _pairs(fresh: Any, model: Any, kind: Any) -> Iterator[tuple[Any, Any]]:
    """Each variable or row of the fresh model, with the user's of that name, or None."""
    for own in fresh.component_objects(kind):
        part = model.find_component(own)
        alike = part is not None and part.ctype is kind
        if alike and kind is pyo.Constraint:
            block = part.parent_block()
            while alike and block is not None:
                alike, block = block.active, block.parent_block()
        theirs = dict(_watched(part.items())) if alike else {}
        for index, each in _watched(own.items()):
            yield each, theirs.get(index)


def _same_domain(own: Any, theirs: Any) -> bool:
    """A quick test that passes the variables which nobody has touched."""
    return not (own.fixed or theirs.fixed) and own.domain is theirs.domain and own.bounds == theirs.bounds


def _range(variable: Any) -> tuple[float, float, bool]:
    if variable.fixed and variable.value is None:
        raise InputError(f"model: {variable.name} is fixed, but has no value")
    if variable.fixed and not math.isfinite(variable.value):
        raise InputError(f"model: {variable.name} is fixed at a number that is not finite")
    low, high = (variable.value,) * 2 if variable.fixed else variable.bounds
    return -math.inf if low is None else low, math.inf if high is None else high, variable.is_integer()


def _parameters(model: Any) -> dict[str, Any]:
    return {part.name: part.extract_values() for part in model.component_objects(pyo.Param) if part.mutable}


def _same(fresh: Any, edited: Any, twins: dict[int, Any]) -> bool:
    """Whether two expressions are the same tree. ``twins`` maps the fresh model's variables to the user's."""
    ours, theirs = [fresh], [edited]
    steps = 0
    while ours:
        own, other = ours.pop(), theirs.pop()
        steps += 1
        if steps % PARTS_A_CHECK == 0:
            checkpoint()
        if type(own) is MonomialTermExpression is type(other):  # Most of a large model, so it is done first.
            (weight, variable), (their_weight, their_variable) = own.args, other.args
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


def check_edited(model: Any, edited: list[Any]) -> None:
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


def claims_infeasible(solution: Solution) -> bool:
    return solution.proved and solution.decision is None


def is_infeasible(model: Any, run: Run) -> bool:
    """Whether a second solver proves it of the model as written, without its objective."""
    with second_solver(model, run, confirming_seconds(run)):
        outcome = optimize(model, run, highs=HIGHS, scip=SCIP)
        return outcome.proved and not outcome.found
    return False


def confirming_seconds(run: Run) -> float:
    if run.time_limit is not None:
        return run.remaining()
    return max(CONFIRMING_SECONDS, CONFIRMING_FACTOR * run.elapsed())


@contextmanager
def second_solver(model: Any, run: Run, seconds: float) -> Iterator[None]:
    """A step in which the model has a constant objective, and the run another solver and no options.

    SCIP follows HiGHS and the default. The default follows any other, so a nonlinear model may meet SCIP
    twice. The step ends early, with no error, if its time is up or that solver cannot take the model.
    """
    goal = goal_of(model)
    before = run.solver, run.options, run.edits
    run.solver = "scip" if "highs" in (run.solver or "highs").lower() else None
    run.options = {}
    run.edits = replace(run.edits, objective=True)
    goal.deactivate()
    model.fleetmend_constant = pyo.Objective(expr=0)
    try:
        with at_most(seconds, run), suppress(InputError):
            yield
    finally:
        model.del_component("fleetmend_constant")
        goal.activate()
        run.solver, run.options, run.edits = before


def confirmed(claim: Solution, witness: str | None) -> Solution:
    """A claim of infeasibility with the name of what confirmed it, or withdrawn if nothing did."""
    if witness:
        return replace(claim, measures={**claim.measures, CONFIRMED_BY: witness})
    return replace(claim, proved=False, bound=None, warnings=[UNCONFIRMED, *claim.warnings])
