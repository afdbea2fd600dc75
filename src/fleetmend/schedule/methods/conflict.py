"""Whether any plan keeps the limits and, if none does, which periods and tasks collide."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pyomo.environ as pyo

import fleetmend
from fleetmend import Formulation, Run, Solution
from fleetmend.schedule.costs import costs_of, lone_obstacle
from fleetmend.schedule.formulation import build_coverage, read
from fleetmend.schedule.instance import Schedule
from fleetmend.schedule.shop import ROUNDING, VISITS_ROW, shop_of
from fleetmend.toolkit import Decision, Expired, Indices, at_most, counted, some

EXPLAINING_SECONDS = 1.5
"""For each of the horizon, the periods and the tasks. After that, more may be named than need be."""
MOST_NAMED = 8
NO_CAUSE = "the shop's limits are too tight, and time ran out before the tasks that collide were found"


@dataclass(frozen=True)
class Collision:
    """A model of the first periods, with its requirements in the order in which they fall due."""

    instance: Schedule
    model: Any
    places: list[int]

    @classmethod
    def within(cls, instance: Schedule, horizon: int) -> Self:
        """A task that does not fall due in these periods need never be done, and is left out."""
        first_due = np.maximum(costs_of(instance).periods_left[:, 0], 0) + 1
        places = sorted(np.flatnonzero(first_due <= horizon).tolist(), key=first_due.__getitem__)
        model = build_coverage(instance, horizon, places)
        model.nothing = pyo.Objective(expr=0)
        return cls(instance, model, places)

    def explained(self, run: Run) -> Solution:
        """The answer, if the model is infeasible."""
        instance = self.instance
        model = self.model
        tasks = instance.requirements
        windows = defaultdict(list)
        for key, row in model.cover.items():
            windows[key[:2]].append(row)
        limits = {key: [row] for key, row in model.capacity.items()}
        for (_, period, resource), row in model.visit_capacity.items():
            limits[resource, period].append(row)
        covers = {place: windows[tasks[place].system, tasks[place].task] for place in self.places}
        for groups in (limits, covers):
            with at_most(EXPLAINING_SECONDS, run):
                _drop_needless(model, groups, run)

        periods = sorted({period for _, period in limits})
        resources = list(dict.fromkeys(resource for resource, _ in limits))
        left = costs_of(instance).periods_left
        names = [f"{tasks[place]} ({_when(left[place], periods[-1])})" for place in covers]
        cause = (
            f"in {_periods(instance, periods)}, the limit on {' and '.join(resources)} leaves too little "
            f"room for {some(names, MOST_NAMED)}"
        )
        colliding = [[tasks[place].system, tasks[place].task] for place in covers]
        conflict = {"periods": periods, "limits": resources, "tasks": colliding}
        return Solution(None, proved=True, warnings=[cause], measures={"conflict": conflict})


def overloaded_horizon(instance: Schedule) -> int | None:
    """The fewest first periods in which the work that falls due adds up to more than a limit allows."""
    shop = shop_of(instance)
    first, longest = np.maximum(costs_of(instance).periods_left, (0, 1)).T[:, :, None]
    doings = np.maximum((np.arange(instance.periods) - first) // longest + 1, 0)
    needed = shop.task_use.T @ doings
    needed[VISITS_ROW] = np.maximum.reduceat(doings, shop.firsts[:-1]).sum(axis=0)
    is_over = (needed > shop.limits.cumsum(axis=1) * (1 + 2 * ROUNDING)).any(axis=0)
    return int(is_over.argmax()) + 1 if is_over.any() else None


def any_plan(instance: Schedule, run: Run) -> Decision | Collision:
    """Short horizons are tried first. It raises `Expired` if the solver comes to no end."""
    horizon = max(int(costs_of(instance).periods_left[:, 0].min()), 0) + 1
    while horizon <= instance.periods:
        suspect = Collision.within(instance, horizon)
        outcome = fleetmend.optimize(suspect.model, run)
        if outcome.proved and not outcome.found:
            return suspect
        if not outcome.found:
            raise Expired
        if horizon == instance.periods:
            return read(instance, suspect.model)
        horizon = min(2 * horizon, instance.periods)
    return {"work": {}}


def explain(instance: Schedule, run: Run) -> Solution:
    """The answer for an instance that is known to be infeasible."""
    found = None
    horizon = overloaded_horizon(instance)
    if horizon is None:
        with at_most(EXPLAINING_SECONDS, run):
            found = any_plan(instance, run)
    with suppress(Expired):
        found = found or Collision.within(instance, horizon or instance.periods)
    return (
        found.explained(run)
        if isinstance(found, Collision)
        else Solution(None, proved=found is None, warnings=[NO_CAUSE])
    )


def solve_or_explain(formulation: Formulation, instance: Schedule, run: Run) -> Solution:
    """A formulation's answer, with the cause if it proves that no plan is feasible."""
    if not run.edits and (cause := lone_obstacle(instance)):
        return Solution(None, proved=True, warnings=[cause])
    solution = formulation.solve(instance, run)
    is_infeasible = solution.proved and solution.decision is None and not run.edits
    return explain(instance, run) if is_infeasible else solution


def _drop_needless(model: Any, groups: dict[Any, list[Any]], run: Run) -> None:
    """Remove the groups of rows without which the model is still infeasible.

    This is Chinneck's deletion filter, on halves first, and on later groups before earlier ones.
    """
    untried = [list(groups)]
    while untried and not run.expired():
        keys = untried.pop()
        rows = [row for key in keys for row in groups[key]]
        for row in rows:
            row.deactivate()
        outcome = fleetmend.optimize(model, run)
        if outcome.proved and not outcome.found:
            for key in keys:
                del groups[key]
            continue
        for row in rows:
            row.activate()
        if keys[1:]:
            untried += [keys[: len(keys) // 2], keys[len(keys) // 2 :]]


def _when(periods_left: Indices, last_period: int) -> str:
    first, longest = periods_left.tolist()
    due = "overdue" if first < 0 else f"due by period {first + 1}"
    return f"{due}, then within each {counted(longest, 'period')}" if longest < last_period else due


def _periods(instance: Schedule, periods: Sequence[int]) -> str:
    """Such as "periods 1 to 4, 9 (from 2027-01-04)"."""
    runs = np.split(periods, np.flatnonzero(np.diff(periods) > 1) + 1)
    spans = [f"{own[0]} to {own[-1]}" if len(own) > 1 else str(own[0]) for own in runs]
    day = instance.date_of(periods[0])
    return f"period{'s' * (len(periods) > 1)} {some(spans, MOST_NAMED)}{f' (from {day})' if day else ''}"
