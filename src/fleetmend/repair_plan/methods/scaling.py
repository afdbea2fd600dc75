"""Scales a model for the solvers, whose tolerances are absolute, while it is solved or exported.

Each chance of failure is divided by about the most that it can be in a good plan, so a target of 0.9999999
is as well scaled as one of 0.9. The limits and the target get a unit of their own, and a coefficient that
alone breaks its row is cut down. Afterwards the model is as it was, with its values in its own units.
"""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import replace_expressions

from fleetmend.core.arrays import Floats, Mask
from fleetmend.core.edits import Edits, Model
from fleetmend.core.run import Run, checkpoint
from fleetmend.modeling.reliability import Event, Pivot
from fleetmend.repair_plan.arrays import requirements_of, structure_of, table_of, undominated_options
from fleetmend.repair_plan.evaluate import assess
from fleetmend.repair_plan.formulation import (
    REQUIREMENTS,
    choice_variables,
    decomposition_of,
    form_of,
    unedited_rows,
)
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.repair_plan.methods import greedy
from fleetmend.repair_plan.methods.local_search import greedy_plan
from fleetmend.solvers.mathprog.expressions import terms_of, weighted

NO_EDITS = Edits()
LEAST_SCALE = 1e-15
"""A chance below this is lost in rounding beside a chance near 1, so no scale is finer."""
LEAST_SHARE_OF_RANGE = 1e-7
"""A scale is at least this share of the most that its chance can be, which keeps the scaled bounds modest."""
BOUND_MARGIN = 1e-6
"""The share by which a chance's computed range is widened, so that rounding cuts off no plan."""
FINEST = 1e-6
"""A solver cannot hold a continuous term closer to 0 than this share of its coefficient."""
LEAST_RELIABILITY = 1e-6
"""The least reliability of a block under a logarithm. It only relaxes the model, and answers are checked."""
SERIES_BELOW = 3e-3
"""Below this chance of failure, three terms of the hazard's series are more accurate than a solver's log."""
ASSUMED_COPIES = 20
"""Without ``max_copies``, a component is taken to be at its best with this many."""
LEAST_IMPORTANCE = 1e-300
"""Stands for an importance of 0 in a division."""
LEAST_SIDE = 1e-200
"""The unit of a row follows its right side down to this, below which the division could overflow."""


@contextmanager
def scaled(instance: RepairPlan, model: Model, edits: Edits = NO_EDITS) -> Iterator[None]:
    """Scale a model in place, and restore it afterwards. The user's own rows keep their form."""
    checkpoint()
    form = form_of(model)
    with ExitStack() as undo:
        editor = _Editor(model, edits, undo)
        if not form.is_linear:
            _scale_failures(instance, editor, _ranges_of(instance, edits.objective))
        choices = choice_variables(instance, model)
        for resource, row in editor.unedited_rows("limit"):
            use = table_of(instance).use[:, instance.resources.index(resource)]
            editor.rewrite(row, _scaled_row(use, choices, instance.limits[resource]))
        for _, row in editor.unedited_rows("target"):
            weights, variables = terms_of(model.risk)
            most_risk = form.risk.at_hazard(requirements_of(instance).most_hazard)
            editor.rewrite(row, _scaled_row(weights, variables, most_risk))
        yield


class Range(NamedTuple):
    """The unit in which a solver sees a chance of failure, and the least and the most that it can be."""

    scale: float
    low: float
    high: float


class _Editor:
    """Changes a model in place, and leaves on a stack how to undo each change."""

    def __init__(self, model: Model, edits: Edits, undo: ExitStack) -> None:
        self.model = model
        self.edits = edits
        self.undo = undo
        self.rewritten: set[int] = set()
        """The ``id`` of each row that is already in the scaled variables."""
        self.ranges_hold = edits.altered_components.issubset(REQUIREMENTS)
        """The range of each chance follows from all our other rows, such as that of one copy at least."""

    def unedited_rows(self, constraint: str) -> Iterator[tuple[Any, Any]]:
        for index, row in unedited_rows(self.model, constraint, self.edits).items():
            checkpoint()
            yield index, row

    def rewrite(self, row: Any, relation: Any) -> None:
        self.rewritten.add(id(row))
        if relation is pyo.Constraint.Skip:
            row.deactivate()
            self.undo.callback(row.activate)
        else:
            self.replace(row, relation)

    def replace(self, part: Any, expression: Any) -> None:
        self.undo.callback(part.set_value, part.expr)
        part.set_value(expression)

    def divide(self, variable: Any, size: Range) -> None:
        """Make a variable stand for its value over the scale, within the range and its own bounds."""
        self.undo.callback(_multiply, variable, size.scale, variable.bounds)
        low = size.low * (1 - BOUND_MARGIN) if self.ranges_hold else -math.inf
        high = size.high * (1 + BOUND_MARGIN) if self.ranges_hold else math.inf
        own_low, own_high = variable.bounds
        if own_low is not None:
            low = max(low, own_low)
        if own_high is not None:
            high = min(high, own_high)
        _multiply(variable, 1 / size.scale, (low / size.scale, high / size.scale))

    def add_scaling_suffix(self) -> pyo.Suffix:
        """A new ``scaling_factor``, from which an exported file gets its key. The user's own is set aside."""
        model = self.model
        users = model.component("scaling_factor")
        if users is not None:
            model.del_component(users)
            self.undo.callback(model.add_component, "scaling_factor", users)
        model.scaling_factor = pyo.Suffix()
        self.undo.callback(model.del_component, model.scaling_factor)
        return model.scaling_factor

    def substitute(self, substitutes: dict[int, Any]) -> None:
        """Replace variables, given by ``id``, wherever a row was not rewritten."""
        checkpoint()
        kinds = pyo.Expression, pyo.Constraint, pyo.Objective
        for part in list(self.model.component_data_objects(kinds, active=True)):
            if id(part) not in self.rewritten:
                checkpoint()
                expression = replace_expressions(
                    part.expr,
                    substitutes,
                    descend_into_named_expressions=False,
                    remove_named_expressions=False,
                )
                self.replace(part, expression)


def _multiply(variable: Any, factor: float, bounds: tuple[float | None, float | None]) -> None:
    variable.bounds = bounds
    if variable.value is not None:
        variable.set_value(variable.value * factor, skip_validation=True)


# The nonlinear model's rows, in scaled variables


def _scale_failures(instance: RepairPlan, editor: _Editor, ranges: dict[Event, Range]) -> None:
    model = editor.model
    variables = [(model.failure[name], ranges[name]) for name in model.failure]
    variables += [(model.hazard[name], Range(ranges[name].scale, 0, math.inf)) for name in model.hazard]
    factors = editor.add_scaling_suffix()
    for variable, size in variables:
        checkpoint()
        editor.divide(variable, size)
        factors[variable] = 1 / size.scale

    pivots = decomposition_of(instance).pivots
    for name, row in editor.unedited_rows("component_rule"):
        editor.rewrite(row, _component_row(instance, model, name, ranges[name].scale))
    for name, row in editor.unedited_rows("failure_rule"):
        editor.rewrite(row, _state_row(model, name, pivots[name], ranges))
    for name, row in editor.unedited_rows("hazard_rule"):
        editor.rewrite(row, _hazard_row(model, name, ranges[name]))
    editor.substitute({id(variable): size.scale * variable for variable, size in variables})


def _component_row(instance: RepairPlan, model: Model, name: str, scale: float) -> Any:
    if instance.actions:
        _, failure = model.component_rule[name].expr.args
        weights, variables = terms_of(failure)
        return model.failure[name] == weighted(weights / scale, variables)
    all_fail = pyo.exp(model.log_failure[name] - math.log(scale))
    if name in model.perfect:
        return model.failure[name] == (1 - model.perfect[name]) * all_fail
    return model.failure[name] == all_fail


def _state_row(model: Model, name: str, pivot: Pivot, ranges: dict[Event, Range]) -> Any:
    def chance(event: Event, unit: float) -> Any:
        return ranges[event].scale / unit * (model.failure[event] if isinstance(event, str) else 1)

    if_works = chance(pivot.if_works, ranges[name].scale)
    if_fails = chance(pivot.if_fails, ranges[name].scale)
    return model.failure[name] == _pivotal(chance(pivot.member, 1), if_works, if_fails)


def _hazard_row(model: Model, name: str, size: Range) -> Any:
    failure = model.failure[name]
    scale = size.scale
    if scale < SERIES_BELOW:
        return model.hazard[name] >= failure + scale / 2 * failure**2 + scale**2 / 3 * failure**3
    shrink = 1 - LEAST_RELIABILITY if size.high > 1 - LEAST_RELIABILITY else 1
    return model.hazard[name] >= -pyo.log(1 - shrink * scale * failure) / scale


# The scale of each chance


def _ranges_of(instance: RepairPlan, edited_objective: bool) -> dict[Event, Range]:
    """The range of each chance, from the components up, by the same recursion as the chances themselves."""
    table = table_of(instance)
    states = decomposition_of(instance)
    tolerable_by_node = _tolerable_failure(instance, edited_objective)
    tolerable: dict[Event, float] = {}
    for node, event in states.events.items():
        tolerable.setdefault(event, tolerable_by_node[node])

    ranges: dict[Event, Range] = {0.0: Range(0.0, 0.0, 0.0), 1.0: Range(1.0, 1.0, 1.0)}
    for node, event in states.events.items():
        checkpoint()
        if node < len(instance.names):
            fails = table.fails[table.start[node] : table.start[node + 1]]
            least = fails.min() if instance.actions else 0
            ranges[event] = _range(tolerable[event], least, fails.max())
    for name, pivot in states.pivots.items():
        checkpoint()
        member, if_works, if_fails = (ranges[event] for event in pivot)
        scale = _pivotal(member.scale, if_works.scale, if_fails.scale)
        low = _pivotal(member.low, if_works.low, if_fails.low)
        high = _pivotal(member.high, if_works.high, if_fails.high)
        scale = min(tolerable.get(name, 1.0), max(scale, if_works.scale))
        ranges[name] = _range(scale, low, high)
    return ranges


def _pivotal(member: Any, if_works: Any, if_fails: Any) -> Any:
    """A state's chance of failure, from its member's and those of the two states that it leads to."""
    return if_works + member * (if_fails - if_works)


def _range(scale: float, low: float, high: float) -> Range:
    """A range whose scale is moved within it."""
    high = min(1.0, float(high))
    scale = max(min(scale, high), low, high * LEAST_SHARE_OF_RANGE, LEAST_SCALE)
    return Range(float(scale), float(low), high)


def _tolerable_failure(instance: RepairPlan, edited_objective: bool) -> Floats:
    """For each node, the chance of failure at which it alone makes a plan poor, with all else at its best."""
    table = table_of(instance)
    structure = structure_of(instance)
    # Where nothing may fail, no scale is fine enough, and the plain one is the safest.
    allowed = _failure_of_good_plan(instance, edited_objective) or 1.0
    best = np.minimum.reduceat(table.fails, table.start[:-1])
    if instance.candidates:
        best = best ** (instance.max_copies or ASSUMED_COPIES)
    works, fails = structure.chances(1 - best, best)
    return fails + allowed / np.maximum(structure.importance(works, fails), LEAST_IMPORTANCE)


def _failure_of_good_plan(instance: RepairPlan, edited_objective: bool) -> float:
    """The system's chance of failure that the target allows or, without one, that of the greedy plan.

    Under a user's objective, a good plan need not be reliable beyond the target. On the scale of the most
    reliable plan, SCIP would pass over such a plan.
    """
    if instance.target is not None or edited_objective or greedy.unfit(instance):
        return -math.expm1(-requirements_of(instance).most_hazard)
    plan = greedy_plan(instance, Run())
    return 1.0 if plan is None else float(assess(instance, undominated_options(instance), plan).fails)


# The limits and the target


def _scaled_row(weights: Floats, variables: list[Any], most: float) -> Any:
    """The row that nonnegative terms add up to at most ``most``, with a right side from 100 to 1,000."""
    if math.isinf(most) or not weights.any():
        return pyo.Constraint.Skip
    # This may loosen the row. The exact check of each answer does the rest.
    most = max(most, FINEST * weights[~_is_integer(variables)].max(initial=0))
    size = max(most or weights[weights > 0].min(), LEAST_SIDE)
    unit = 10.0 ** (math.floor(math.log10(size)) - 2)
    return weighted(capped_weights(weights, variables, size) / unit, variables) <= most / unit


def capped_weights(weights: Floats, variables: list[Any], most: float) -> Floats:
    """Cut an integer's weight down to twice ``most``, and any other to what a solver can tell from it."""
    return np.minimum(weights, np.where(_is_integer(variables), 2, 1 / FINEST) * most)


def _is_integer(variables: list[Any]) -> Mask:
    return np.array([variable.is_integer() for variable in variables], dtype=bool)
