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
from fleetmend.core.run import Edits, Run, checkpoint
from fleetmend.modeling.reliability import Event, Pivot
from fleetmend.repair_plan.arrays import requirements_of, structure_of, table_of, undominated_options
from fleetmend.repair_plan.evaluate import assess
from fleetmend.repair_plan.formulation import decomposition_of
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.repair_plan.methods import greedy
from fleetmend.repair_plan.methods.local_search import greedy_plan
from fleetmend.repair_plan.system.variables import choices_of
from fleetmend.solvers.mathprog.expressions import terms_of, weighted

NO_EDITS = Edits()
LEAST_RISK = 1e-15
FINEST = 1e-6
LEAST_RELIABILITY = 1e-6
"""Of a block under a logarithm. It only relaxes the model, and answers are checked."""
SERIES_BELOW = 3e-3
"""Below this chance of failure, three terms of the hazard's series are more accurate than a solver's log."""


class Range(NamedTuple):
    """The unit in which a solver sees a chance of failure, and the least and the most that it can be."""

    scale: float
    low: float
    high: float


@contextmanager
def scaled(instance: RepairPlan, model: Any, edits: Edits = NO_EDITS) -> Iterator[None]:
    """The rows that the user has rewritten keep their form."""
    checkpoint()
    with ExitStack() as undo:
        editor = _Editor(undo, set(edits.altered))
        if model.component("failure") is not None:
            _scale_failures(instance, model, editor, _ranges(instance, edits.objective))
        choices = choices_of(instance, model)
        for name, row in editor.own_rows(model, "limit"):
            use = table_of(instance).use[:, instance.resources.index(name)]
            editor.rewrite(row, _at_most(use, choices, instance.limits[name]))
        for _, row in editor.own_rows(model, "target"):
            most = model.fleetmend_risk.of(requirements_of(instance).most_hazard)
            editor.rewrite(row, _at_most(*terms_of(model.risk), most))
        yield


class _Editor:
    """Changes a model in place, and leaves on a stack how to undo each change."""

    def __init__(self, undo: ExitStack, altered: set[str]) -> None:
        self.undo, self.altered = undo, altered
        self.rewritten: set[int] = set()
        self.bounds_hold = all(name.partition("[")[0] in ("limit", "target") for name in altered)
        """The range of each chance follows from all our other rows, such as that of one copy at least."""

    def own_rows(self, model: Any, constraint: str) -> Iterator[tuple[Any, Any]]:
        """The index and row of each part of a constraint that is still as it was formulated."""
        rows = model.component(constraint)
        for index, row in () if rows is None else list(rows.items()):
            checkpoint()
            if row.active and not (self.altered and row.name in self.altered):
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

    def divide(self, variable: Any, scale: float, low: float, high: float) -> None:
        """Make a variable stand for its value over ``scale``, between these bounds and its own."""

        def multiply(factor: float, bounds: tuple[float | None, float | None]) -> None:
            variable.bounds = bounds
            if variable.value is not None:
                variable.set_value(variable.value * factor, skip_validation=True)

        own_low, own_high = variable.bounds
        self.undo.callback(multiply, scale, variable.bounds)
        if not self.bounds_hold:
            low, high = -math.inf, math.inf
        low, high = (
            max(low, -math.inf if own_low is None else own_low),
            min(high, math.inf if own_high is None else own_high),
        )
        multiply(1 / scale, (low / scale, high / scale))


def _scale_failures(instance: RepairPlan, model: Any, editor: _Editor, ranges: dict[Event, Range]) -> None:
    states = decomposition_of(instance)
    variables = [(model.failure[name], ranges[name]) for name in model.failure]
    variables += [(model.hazard[name], Range(ranges[name].scale, 0, math.inf)) for name in model.hazard]
    if (users := model.component("scaling_factor")) is not None:
        model.del_component(users)
        editor.undo.callback(model.add_component, "scaling_factor", users)
    model.scaling_factor = pyo.Suffix()
    editor.undo.callback(model.del_component, model.scaling_factor)
    for variable, (scale, low, high) in variables:
        checkpoint()
        editor.divide(variable, scale, low * (1 - 1e-6), high * (1 + 1e-6))
        model.scaling_factor[variable] = 1 / scale
    for name, row in editor.own_rows(model, "component_rule"):
        editor.rewrite(row, _component_row(model, name, ranges[name].scale))
    for name, row in editor.own_rows(model, "failure_rule"):
        editor.rewrite(row, _state_row(model, name, states.pivots[name], ranges))
    for name, row in editor.own_rows(model, "hazard_rule"):
        editor.rewrite(row, _hazard_row(model, name, ranges[name]))
    substitutes = {id(variable): scale * variable for variable, (scale, _, _) in variables}
    checkpoint()
    for part in list(
        model.component_data_objects((pyo.Expression, pyo.Constraint, pyo.Objective), active=True)
    ):
        if id(part) not in editor.rewritten:
            checkpoint()
            named = {"descend_into_named_expressions": False, "remove_named_expressions": False}
            editor.replace(part, replace_expressions(part.expr, substitutes, **named))


def _component_row(model: Any, name: str, scale: float) -> Any:
    if model.component("choose") is not None:
        weights, variables = terms_of(model.component_rule[name].expr.args[1])
        return model.failure[name] == weighted(weights / scale, variables)
    product = pyo.exp(model.log_failure[name] - math.log(scale))
    return model.failure[name] == ((1 - model.perfect[name]) * product if name in model.perfect else product)


def _state_row(model: Any, name: str, pivot: Pivot, ranges: dict[Event, Range]) -> Any:
    def chance(event: Event, unit: float) -> Any:
        return ranges[event].scale / unit * (model.failure[event] if isinstance(event, str) else 1)

    if_works, if_fails = (chance(event, ranges[name].scale) for event in pivot[1:])
    return model.failure[name] == if_works + chance(pivot.member, 1) * (if_fails - if_works)


def _hazard_row(model: Any, name: str, size: Range) -> Any:
    failure, scale = model.failure[name], size.scale
    if scale < SERIES_BELOW:
        return model.hazard[name] >= failure + scale / 2 * failure**2 + scale**2 / 3 * failure**3
    kept = 1 - LEAST_RELIABILITY if size.high > 1 - LEAST_RELIABILITY else 1
    return model.hazard[name] >= -pyo.log(1 - kept * scale * failure) / scale


def _ranges(instance: RepairPlan, other_goal: bool) -> dict[Event, Range]:
    """From the components up, by the same recursion as the chances themselves."""
    table, states = table_of(instance), decomposition_of(instance)
    useful = _useful_failure(instance, other_goal)
    most: dict[Event, float] = {}
    for node, event in states.events.items():
        most.setdefault(event, useful[node])

    def within(low: float, high: float, usual: float) -> Range:
        high = min(1.0, float(high))
        return Range(float(max(min(usual, high), low, high * 1e-7, LEAST_RISK)), float(low), high)

    ranges: dict[Event, Range] = {0.0: Range(0.0, 0.0, 0.0), 1.0: Range(1.0, 1.0, 1.0)}
    for node, event in states.events.items():
        checkpoint()
        if node < len(instance.names):
            fails = table.fails[table.start[node] : table.start[node + 1]]
            ranges[event] = within(fails.min() if instance.actions else 0, fails.max(), most[event])
    for name, pivot in states.pivots.items():
        checkpoint()
        member, if_works, if_fails = map(ranges.__getitem__, pivot)
        scale, low, high = (u + q * (d - u) for q, u, d in zip(member, if_works, if_fails, strict=True))
        ranges[name] = within(low, high, min(most.get(name, 1.0), max(scale, if_works.scale)))
    return ranges


def _useful_failure(instance: RepairPlan, other_goal: bool) -> Floats:
    """For each node, the chance of failure at which it alone makes a plan poor, with all else at its best.

    With ``other_goal``, an objective of the user's, a good plan need not be reliable beyond the target. On
    the scale of the most reliable plan, SCIP would pass over such a plan.
    """
    table, most = table_of(instance), -math.expm1(-requirements_of(instance).most_hazard)
    if instance.target is None and not (other_goal or greedy.unfit(instance)):
        plan = greedy_plan(instance, Run())
        most = 1.0 if plan is None else float(assess(instance, undominated_options(instance), plan).fails)
    most = most or 1.0  # Where nothing may fail, no scale is fine enough, and the plain one is the safest.
    best = np.minimum.reduceat(table.fails, table.start[:-1])
    if instance.candidates:
        best = best ** (instance.max_copies or 20)
    works, fails = structure_of(instance).chances(1 - best, best)
    return fails + most / np.maximum(structure_of(instance).importance(works, fails), 1e-300)


def _at_most(weights: Floats, variables: list[Any], most: float) -> Any:
    """A row of nonnegative terms, in a unit that keeps it well above the solvers' absolute tolerances."""
    if math.isinf(most) or not weights.any():
        return pyo.Constraint.Skip
    # Continuous terms cannot be held closer to 0 than the solver's tolerances. Exact checks do the rest.
    most = max(most, FINEST * weights[~_whole(variables)].max(initial=0))
    size = max(most or weights[weights > 0].min(), 1e-200)
    unit = 10.0 ** (math.floor(math.log10(size)) - 2)
    return weighted(capped(weights, variables, size) / unit, variables) <= most / unit


def capped(weights: Floats, variables: list[Any], most: float) -> Floats:
    """The weights, with those of whole numbers that alone go beyond ``most`` cut down to twice that."""
    return np.minimum(weights, np.where(_whole(variables), 2, 1 / FINEST) * most)


def _whole(variables: list[Any]) -> Mask:
    return np.array([variable.is_integer() for variable in variables], dtype=bool)
