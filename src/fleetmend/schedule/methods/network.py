"""An instance as the arrays that the searches take, and the best plan that they have found."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fleetmend import Run
from fleetmend.schedule.costs import BETWEEN, FIRST, LAST, arcs_of, costs_of
from fleetmend.schedule.instance import Schedule
from fleetmend.schedule.shop import COST_ROW, ROUNDING, Shop, shop_of
from fleetmend.toolkit import Floats, Indices, Mask, derived

CLOSED = 1e-8
"""A bound within this share of a plan's cost proves it."""


@dataclass(frozen=True, eq=False)
class Network:
    """The paths of some systems' tasks, and the shop that they share."""

    arcs: Floats
    spans: Indices
    """Each task's duration, and its most periods between doings."""
    shop: Shop

    @property
    def paths(self) -> tuple[Floats, Floats, Indices]:
        """The first arguments of the compiled functions."""
        return self.arcs, self.shop.discount, self.spans

    def of_system(self, system: int) -> "Network":
        own = self.shop.tasks_of(system)
        return Network(self.arcs[own], self.spans[own], self.shop.of_tasks(own))

    def with_limits(self, limits: Floats) -> "Network":
        """The searches save time by taking a resource without a limit to be unused."""
        use = self.shop.task_use * np.isfinite(limits).any(axis=1)
        return replace(self, shop=replace(self.shop, limits=limits, task_use=use))

    @cached_property
    def visit_costs(self) -> Floats:
        return self.shop.discount[:-1] * self.shop.visit_use[COST_ROW]

    @cached_property
    def unit(self) -> float:
        """The cost of a typical task with its visit, as a scale for prices."""
        costs = np.abs(self.arcs[:, BETWEEN]).min(axis=1)
        typical = costs[np.isfinite(costs)]
        return float(self.visit_costs.mean() + (typical.mean() if len(typical) else 0)) or 1.0

    @cached_property
    def unit_loads(self) -> Floats:
        """A typical load on each resource, as a column."""
        use = self.shop.task_use
        loads = use.sum(axis=0) / np.maximum((use > 0).sum(axis=0), 1) + self.shop.visit_use.mean(axis=1)
        return np.where(loads > 0, loads, 1)[:, None]

    def cost(self, done: Mask) -> float:
        """It is infinite if a task passes its interval."""
        tasks, periods = np.nonzero(done)
        is_first = np.ones(len(tasks) + 1, dtype=bool)
        is_first[1:-1] = tasks[1:] != tasks[:-1]
        before = np.append(0, periods[:-1])[: len(periods)]
        arriving = self.arcs[tasks, FIRST, periods]
        later = ~is_first[:-1]
        arriving[later] = (self.shop.discount[before] * self.arcs[tasks, BETWEEN, periods - before])[later]
        ending = self.arcs[tasks, LAST, periods][is_first[1:]].sum()
        never = self.arcs[~done.any(axis=1), FIRST, -1].sum()
        return float(arriving.sum() + ending + never + self.shop.visits(done).sum(axis=0) @ self.visit_costs)

    @cached_property
    def _blocked(self) -> Floats:
        """Infinite for each start that would break a limit in an empty shop, and 0 for any other."""
        shop = self.shop
        room = shop.limits * (1 + ROUNDING) - shop.visit_use
        lasting = np.zeros((len(self.arcs), room.shape[1]))
        for resource in shop.limited:
            lasting[(resource != COST_ROW) * shop.task_use[:, resource, None] > room[resource]] = np.inf
        return np.where(
            shop.task_use[:, COST_ROW, None] > room[COST_ROW], np.inf, shop.over_duration(lasting)
        )

    def prices(self, duals: Floats) -> tuple[Floats, Floats]:
        """The prices of each task's start, and the costs of a visit, at these prices of the resources."""
        use = self.shop.task_use
        lasting = self.shop.over_duration(use[:, COST_ROW + 1 :] @ duals[COST_ROW + 1 :])
        starts = self._blocked + lasting + use[:, COST_ROW, None] * duals[COST_ROW]
        return starts, self.visit_costs + (duals * self.shop.visit_use).sum(axis=0)

    def within(self, visits: Mask, prices: Floats, otherwise: float = np.inf) -> Floats:
        """The prices, with a surcharge for each period that a task would last outside its system's visits."""
        return prices + self.shop.over_duration(np.where(visits[self.shop.systems], 0, otherwise))


@derived
def network_of(instance: Schedule) -> Network:
    shop = shop_of(instance)
    spans = np.column_stack([shop.duration, costs_of(instance).periods_left[:, 1]])
    return Network(arcs_of(instance), spans, shop).with_limits(shop.limits)


@dataclass
class Best:
    """The best plan within the limits so far, and a bound on all."""

    network: Network
    run: Run
    done: Mask | None = None
    cost: float = math.inf
    bound: float = -math.inf

    @property
    def is_proved(self) -> bool:
        """Whether the plan is the best, or if there is none, that there can be none."""
        return self.bound == math.inf or self.cost - self.bound <= CLOSED * abs(self.bound) < math.inf

    def offer(self, done: Mask) -> bool:
        """Keep a plan if it is the best so far, and say whether it keeps the shop's limits."""
        shop = self.network.shop
        fits = not shop.is_over(shop.load(done)).any()
        if fits and (cost := self.network.cost(done)) < self.cost:
            self.done = done.copy()
            self.cost = cost
            self.run.report(self.cost, min(self.bound, self.cost))
        return fits

    def tighten(self, bound: float) -> None:
        if bound > self.bound:
            self.bound = bound
            self.run.report(self.cost, min(self.bound, self.cost))
