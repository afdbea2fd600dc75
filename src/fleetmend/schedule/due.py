"""The plan that does each task when it falls due, against which savings are measured."""

from heapq import heapify, heappop, heappush
from itertools import chain

import numpy as np

from fleetmend.schedule.costs import costs_of
from fleetmend.schedule.instance import Schedule
from fleetmend.schedule.shop import COST_ROW, ROUNDING, shop_of
from fleetmend.toolkit import Mask, derived

EARLY = (0, 0.4, 1)
"""The shares of its interval by which a task comes forward to join a visit, in one attempt after another."""


class _Bookings:
    """The room that is left in the shop, as plain lists, which are quicker than arrays one at a time."""

    def __init__(self, instance: Schedule) -> None:
        shop = shop_of(instance)
        self.room = (shop.limits * (1 + ROUNDING)).tolist()
        self.limited = shop.limited.tolist()
        self.task_use = shop.task_use.tolist()
        self.visit_use = shop.visit_use.tolist()
        self.duration = shop.duration.tolist()
        self.system = shop.systems.tolist()
        self.visits = [[False] * instance.periods for _ in instance.names]

    def needs(self, task: int, start: int) -> list[tuple[int, int, float]]:
        """Each resource and period, with what a doing would add there."""
        visits = self.visits[self.system[task]]
        return [
            (
                resource,
                period,
                self.task_use[task][resource] * (resource != COST_ROW or period == start)
                + self.visit_use[resource][period] * (not visits[period]),
            )
            for period in range(start, min(start + self.duration[task], len(visits)))
            for resource in self.limited
        ]

    def has_room(self, task: int, start: int) -> bool:
        return all(
            not use or use <= self.room[resource][period] for resource, period, use in self.needs(task, start)
        )

    def book(self, task: int, start: int) -> None:
        for resource, period, use in self.needs(task, start):
            self.room[resource][period] -= use
        visits = self.visits[self.system[task]]
        for period in range(start, min(start + self.duration[task], len(visits))):
            visits[period] = True


@derived
def due_plan(instance: Schedule) -> Mask:
    """Each task at its limit, or at its best interval alone if that comes first.

    Where the shop is full, a task waits as long as its limit allows, or else is brought forward. Only if that
    finds no room do tasks join their systems' earlier visits. If all fails, the plan breaks a limit.
    """
    for early in EARLY:
        done, fits = _place(instance, early, give_up=early < EARLY[-1])
        if fits:
            break
    return done


def _place(instance: Schedule, early: float, give_up: bool) -> tuple[Mask, bool]:
    """Place the tasks in the order in which they fall due, those with limits first. Say if all fit."""
    costs = costs_of(instance)
    horizon = instance.periods
    bookings = _Bookings(instance)
    to_due = costs.periods_to_due.tolist()
    left = np.maximum(costs.periods_left, 0).tolist()
    done = np.zeros((len(left), horizon), dtype=bool)
    queue = [(first >= horizon, to_due[task][0], first, 0, task) for task, (first, _) in enumerate(left)]
    heapify(queue)
    fits = True
    while queue:
        can_wait, due, latest, earliest, task = heappop(queue)
        if due >= horizon:
            continue
        visits = bookings.visits[bookings.system[task]]
        near = range(due, max(due - int(early * to_due[task][1]), earliest) - 1, -1)
        choices = chain(
            (start for start in near if visits[start]),
            range(due, min(latest, horizon) + 1),
            range(due - 1, earliest - 1, -1),
        )
        start = next((start for start in choices if start == horizon or bookings.has_room(task, start)), None)
        if start is None:
            fits = False
            start = due
            if give_up:
                break
        if start < horizon:
            bookings.book(task, start)
            done[task, start] = True
            earliest = start + bookings.duration[task]
            due = max(start + to_due[task][1], earliest)
            heappush(queue, (can_wait, due, max(start + left[task][1], earliest), earliest, task))
    return done, fits
