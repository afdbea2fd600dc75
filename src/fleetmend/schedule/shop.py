"""The shop's limits, and the load that a plan puts on it.

A plan is a flag for each requirement and period, which says that the task starts. Periods count from 0.
"""

from dataclasses import dataclass, replace

import numpy as np

from fleetmend.schedule.instance import Schedule
from fleetmend.toolkit import Floats, Indices, Mask, derived

VISITS_ROW = 0
COST_ROW = 1
"""The first two of an instance's resources."""
ROUNDING = 1e-9
"""An age or a load within this share of its limit meets it."""
LEAST_DISCOUNT = 1e-200
"""A discount never rounds to 0, which would undo the infinite cost of a broken limit."""


@dataclass(frozen=True, eq=False)
class Shop:
    limits: Floats
    """By resource and period. They are infinite where there is none."""
    task_use: Floats
    """By requirement and resource. Cost falls in a task's first period, and any other use in each."""
    visit_use: Floats
    """By resource and period: what a system on a visit uses."""
    discount: Floats
    """For each period, and for the end of the horizon."""
    duration: Indices
    firsts: Indices
    """Each system's first requirement, and then the number of all."""

    @property
    def limited(self) -> Indices:
        """The resources that have a limit in some period."""
        return np.flatnonzero(np.isfinite(self.limits).any(axis=1))

    @property
    def systems(self) -> Indices:
        """Each requirement's system."""
        return np.repeat(np.arange(len(self.firsts) - 1), np.diff(self.firsts))

    def tasks_of(self, system: int) -> slice:
        return slice(*self.firsts[system : system + 2])

    def of_tasks(self, tasks: slice) -> "Shop":
        """The shop as one system sees it."""
        firsts = np.array([0, tasks.stop - tasks.start])
        return replace(self, task_use=self.task_use[tasks], duration=self.duration[tasks], firsts=firsts)

    def under_way(self, done: Mask) -> Mask:
        busy = done.copy()
        for later in range(1, self.duration.max()):
            busy[:, later:] |= done[:, :-later] & (self.duration[:, None] > later)
        return busy

    def over_duration(self, amounts: Floats) -> Floats:
        """For each task and start, the sum of its amounts over the periods that it would last."""
        total = amounts.copy()
        for later in range(1, self.duration.max()):
            total[:, :-later] += np.where(self.duration[:, None] > later, amounts[:, later:], 0)
        return total

    def visits(self, done: Mask) -> Mask:
        """By system and period."""
        return np.logical_or.reduceat(self.under_way(done), self.firsts[:-1])

    def load(self, done: Mask) -> Floats:
        """By resource and period."""
        load = self.task_use.T @ self.under_way(done)
        load[COST_ROW] = self.task_use[:, COST_ROW] @ done
        return load + self.visit_use * self.visits(done).sum(axis=0)

    def is_over(self, load: Floats) -> Mask:
        return load > self.limits * (1 + ROUNDING)


@derived
def shop_of(instance: Schedule) -> Shop:
    resources = instance.resources
    tasks = instance.requirements
    limits = np.full((len(resources), instance.periods), np.inf)
    visit_use = np.zeros(limits.shape)
    visit_use[VISITS_ROW] = 1
    visit_use[COST_ROW] = instance.visit_cost
    for name, limit in (instance.limits or {}).items():
        limits[resources.index(name)] = limit
    for row in instance.calendar or ():
        if row.visit_cost is not None:
            visit_use[COST_ROW, row.period - 1] = row.visit_cost
        for name, limit in (row.model_extra or {}).items():
            limits[resources.index(name), row.period - 1] = limit
    uses = [[0, each.cost, *(each.uses.get(name, 0) for name in resources[2:])] for each in tasks]
    firsts = [
        place for place, each in enumerate(tasks) if not place or each.system != tasks[place - 1].system
    ]
    return Shop(
        limits,
        np.array(uses, dtype=float),
        visit_use,
        discount=np.maximum(instance.discount_factor ** np.arange(instance.periods + 1.0), LEAST_DISCOUNT),
        duration=np.array([min(each.duration, instance.periods) for each in tasks], dtype=np.intp),
        firsts=np.array([*firsts, len(tasks)], dtype=np.intp),
    )
