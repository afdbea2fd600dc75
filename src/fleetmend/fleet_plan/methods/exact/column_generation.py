"""Ready systems, where the whole fronts are too large to list: in a large fleet, or in many dimensions.

Column generation (Dantzig and Wolfe) finds prices. At given prices a system's front has only two dimensions.
The whole fronts are then listed only where their reduced cost is within the gap that is left.
"""

import math
from functools import partial

import numpy as np

from fleetmend.core.arrays import Floats, Indices, Mask
from fleetmend.fleet_plan.fleet.arrays import Fleet
from fleetmend.fleet_plan.methods.exact import ready
from fleetmend.fleet_plan.methods.exact.fronts import (
    Batch,
    Points,
    batches,
    merged,
    points_of,
    telling_columns,
)
from fleetmend.fleet_plan.methods.exact.master import Pricing, out_of_reach, ready_items
from fleetmend.fleet_plan.methods.exact.pooled import pooled_prices, shadow_prices
from fleetmend.fleet_plan.methods.exact.whole_jobs import WholeJobs, choose
from fleetmend.fleet_plan.methods.incumbent import Incumbent

MOST_ROUNDS, CONVERGED = 30, 1e-5
HAZARD_PRICES = np.r_[0, np.geomspace(0.1, 10, 9)]
"""Multipliers of the target, as multiples of a system's priced use for each unit of hazard allowed."""
LEAST_WORTH = 1e-13
"""Nothing is quite free, so that a plan with no work, and so with no set-up, wins any tie."""
SLACK = 1e-7
"""Points this far beyond the gap, as a share of the bound, are listed too, against rounding."""
FIRST_CORE = 100
"""With whole jobs, the points in the first core beside two for each system."""
FIRST_WINDOW = 1e-3
"""The reduced cost, as a share of the bound, up to which they are first sought."""
WINDOW_GROWTH = 3
NODES_A_POINT = 2
"""Nodes of branch and bound for a core that can prove nothing on its own."""


class Columns:
    """The points that column generation has found, with its last prices and their bound."""

    def __init__(self, best: Incumbent, fleet: Fleet, price: Pricing) -> None:
        """``fleet`` is the incumbent's own, or the same with more columns of use."""
        self._best = best
        self._fleet = fleet
        self._blocks = list(batches(fleet, best.run))
        self._columns, _ = telling_columns(fleet)
        self._scale = 1 / np.maximum(fleet.use.max(axis=0), 1e-300)[self._columns]
        self._idle = np.vstack([merged(fleet, *batch, np.inf) for batch in self._blocks])
        self.points = points_of(fleet, [self._idle, _cheapest(fleet, self._blocks, self._scale)])
        if len(np.unique(self.points.system)) < fleet.size:
            best.tighten(math.inf)
        else:
            self._generate(price)

    def _generate(self, price: Pricing) -> None:
        best, fleet = self._best, self._fleet
        for _ in range(MOST_ROUNDS):
            items = ready_items(fleet, self.points)
            self.prices = price(items)
            restricted, _ = self.prices.relaxed(items)
            self._worth = self.prices.worth[self._columns] + LEAST_WORTH * self._scale
            self.points = self._joined(self.points.options, _cheapest(fleet, self._blocks, self._worth))
            self.bound, _ = self.prices.relaxed(ready_items(fleet, self.points))
            best.tighten(math.inf if self.bound > out_of_reach(fleet) else self.bound)
            if best.done or restricted - self.bound <= CONVERGED * abs(self.bound):
                return

    @property
    def gap(self) -> float:
        """No point of a greater reduced cost is in a plan that beats the incumbent."""
        to_beat = self._best.loss - (0 if self._fleet.minimises_cost else 1)
        return min(to_beat, out_of_reach(self._fleet)) - self.bound + SLACK * (1 + abs(self.bound))

    def within(self, window: float) -> tuple[Points, Floats]:
        """The points that need not be ready, the ready ones up to a reduced cost, and their reduced costs."""
        fleet, points = self._fleet, self.points
        _, reduced = self.prices.relaxed(ready_items(fleet, points))
        priced = fleet.total_use(points.options)[:, self._columns] @ self._worth
        most = np.full(fleet.size, -np.inf)
        np.maximum.at(most, points.system[points.ready], (priced + window - reduced)[points.ready])
        near = self._joined(
            self._idle, *(_within(fleet, batch, self._worth, most[batch[0]]) for batch in self._blocks)
        )
        return near, self.prices.relaxed(ready_items(fleet, near))[1]

    def _joined(self, *options: Indices) -> Points:
        return points_of(self._fleet, [np.unique(np.vstack(options), axis=0)])


def search_pooled(best: Incumbent, persist: bool) -> None:
    """Solve the pooled problem: first among the columns, for a plan, and then among the points in the gap."""
    fleet, run = best.fleet, best.run
    columns = Columns(best, fleet, partial(pooled_prices, fleet, run=run))
    if best.bound == math.inf:
        return
    best.prices = shadow_prices(fleet, columns.prices)
    among = Incumbent(fleet, run, gap=ready.NEAR, silent=True)
    among.offer(best.plan)
    try:
        if best.done or not ready.search(among, columns.points, persist):
            return
    finally:
        best.offer(among.plan)
    if not best.done:
        ready.search(best, columns.within(columns.gap)[0], persist)


def search_whole_jobs(best: Incumbent, master: WholeJobs) -> None:
    """Solve the problem itself, on a growing core of the points of least reduced cost."""
    fleet = master.fleet
    columns = Columns(best, fleet, master.prices)
    if best.done:
        return
    size = FIRST_CORE + 2 * fleet.size
    window = min(FIRST_WINDOW * (1 + abs(columns.bound)), columns.gap)
    points, reduced = columns.within(window)
    while not (best.done or best.run.expired()):
        useful = np.sort(reduced[reduced <= min(window, columns.gap)])
        if len(useful) <= size and window < columns.gap:
            window = min(WINDOW_GROWTH * window, columns.gap)
            points, reduced = columns.within(window)
            continue
        if len(useful) <= size:
            best.tighten(_solve_core(best, points.take(reduced <= max(columns.gap, 0)), None))
            return
        # Each system keeps its best point, and those that give it up, so that the core has a plan.
        ranked = np.lexsort([points.use[:, 0], reduced])
        kept = ~points.ready | np.isin(np.arange(len(reduced)), ranked[:size])
        kept[ranked[np.unique(points.system[ranked], return_index=True)[1]]] = True
        bound = _solve_core(best, points.take(kept), NODES_A_POINT * size)
        best.tighten(min(bound, columns.bound + useful[size]))
        size *= ready.GROWTH


def _solve_core(best: Incumbent, core: Points, nodes: int | None) -> float:
    """Offer the best plan that is found among these points, and return a bound on them."""
    choice = choose(best.fleet, ready_items(best.fleet, core), core.options, best.aim, best.run, nodes)
    best.offer(choice.plan)
    return choice.bound


def _cheapest(fleet: Fleet, blocks: list[Batch], worth: Floats) -> Indices:
    """The way to be ready of least priced use, for each system that has one."""
    priced = (
        (systems, [f._replace(use=f.use @ worth[:, None]) for f in factors]) for systems, factors in blocks
    )
    return np.vstack([merged(fleet, *batch, fleet.target.most_hazard) for batch in priced])


def _within(fleet: Fleet, batch: Batch, worth: Floats, most: Floats) -> Indices:
    """The ready points of priced use up to ``most``. The target's Lagrangian bounds the blocks to come."""
    (systems, factors), target = batch, fleet.target.most_hazard
    rates, allowed = np.zeros((len(systems), 1)), min(target, 1e300)
    if 0 < target < math.inf:
        rates = np.outer(np.maximum(most, 0) / target, HAZARD_PRICES)
    rest = np.zeros((len(factors) + 1, *rates.shape))
    for index, factor in reversed(list(enumerate(factors))):
        values = (factor.use @ worth)[:, None] + rates[factor.group] * np.minimum(factor.hazard, 1e3)[:, None]
        rest[index] = np.inf
        np.minimum.at(rest[index], factor.group, values)
        rest[index] += rest[index + 1]

    def promising(done: int, group: Indices, use: Floats, hazard: Floats) -> Mask:
        ahead = rest[done, group] - rates[group] * (allowed - hazard)[:, None]
        return np.asarray(use @ worth + ahead.max(axis=1) <= most[group])

    return merged(fleet, systems, factors, target, promising)
