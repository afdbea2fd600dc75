"""The cheapest policy that keeps the rate of removals down to a limit: a least MTBUR."""

import heapq
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.run import Expired, Run, checkpoint
from fleetmend.overhaul.methods.exact.dinkelbach import ROUNDING, CostRate, Optimum
from fleetmend.overhaul.methods.exact.optimal_stopping import NEVER, Box
from fleetmend.overhaul.renewal.crossings import last_where
from fleetmend.overhaul.renewal.cycles import Count, priced

PER_REMOVAL = np.array([float(count <= Count.FAILURE_OVERHAUL) for count in Count])
"""The prices at which the cost is the rate of removals."""
GAP = 1e-7
MOST_MINIMA = 1000
"""After this many searches of a box, the best policy so far is returned with its bound."""
FEW_MINIMA = 10
"""No time limit stops these first searches, which nearly always find a feasible policy."""
MOST_MULTIPLIERS = 60


def cheapest_within(cost_rate: CostRate, limit: float, box: Box, run: Run) -> Optimum | None:
    """The global minimum with at most ``limit`` removals per unit time, or None if no policy has so few."""
    removals = replace(cost_rate, cycles=cost_rate.cycles.undiscounted, prices=PER_REMOVAL)
    free = cost_rate.cheapest(box, run)
    if removals.cost(free.hard, free.soft)[0] <= limit * (1 + ROUNDING):
        return free
    # With one age to choose, the limit leaves a few ranges of it.
    boxes = []
    if box.hard != NEVER:
        boxes += [Box(ages, NEVER) for ages in removals.ranges_below(limit, "hard", math.inf)]
    if box.soft != NEVER:
        boxes += [Box(NEVER, ages) for ages in removals.ranges_below(limit, "soft", math.inf)]
    found: list[Optimum] = []
    for part in boxes:
        if run.expired() and any(math.isfinite(one.cost) for one in found):
            return min(found, key=lambda one: one.cost)._replace(bound=free.bound)
        found.append(cost_rate.cheapest(part, run))
    best = min(found, key=lambda one: one.cost, default=Optimum(math.inf, math.inf, math.inf, math.inf))
    best = best._replace(bound=min((one.bound for one in found), default=math.inf))
    if NEVER not in box:
        best = _BranchAndBound(cost_rate, limit, best).search(box, run)
    return best if math.isfinite(best.cost) else None


class _Point(NamedTuple):
    hard: float
    soft: float
    cost: float
    excess: float
    """The rate of removals, less its limit."""


@dataclass
class _BranchAndBound:
    """Branch and bound on both ages. A multiplier on the limit is just a higher price for each removal."""

    cost_rate: CostRate
    limit: float
    best: Optimum
    minima: int = 0

    def search(self, whole: Box, run: Run) -> Optimum:
        boxes, settled = [(0.0, whole)], math.inf
        while boxes and self.minima < MOST_MINIMA and not (run.expired() and math.isfinite(self.best.cost)):
            bound, box = heapq.heappop(boxes)
            try:
                bound, parts = self._examine(box, bound) if not self._closes(bound) else (bound, [])
            except Expired:
                if math.isinf(self.best.cost):
                    raise
                heapq.heappush(boxes, (bound, box))
                break
            for part in parts:
                heapq.heappush(boxes, (bound, part))
            if not parts:
                settled = min(settled, bound)
        return self.best._replace(bound=min([settled, self.best.cost, *(bound for bound, _ in boxes)]))

    def _closes(self, bound: float) -> bool:
        return bound >= self.best.cost * (1 - GAP)

    def _examine(self, box: Box, bound: float) -> tuple[float, list[Box]]:
        """The Lagrangian bound of a box, and its two halves if that leaves it open."""
        over, least = self._minimum(self.cost_rate.prices, box)
        bound = max(bound, least)
        if over.excess <= 0 or self._closes(bound):
            return bound, []
        under, _ = self._minimum(PER_REMOVAL, box)
        # Only a hard time of 0 has an infinite cost. If a longer one met the limit, there would be a best.
        if under.excess > 0 or under.cost == self.best.cost == math.inf:
            return math.inf, []
        low, high = 0.0, math.inf
        for _ in range(MOST_MULTIPLIERS):
            multiplier = (under.cost - over.cost) / (over.excess - under.excess)
            if not (chord := 0 < multiplier < math.inf):  # An end is a limit with an infinite cost or rate.
                multiplier = 4 * low or (high / 4 if high < math.inf else self._usual_multiplier())
            point, least = self._minimum(self.cost_rate.prices + multiplier * PER_REMOVAL, box)
            bound = max(bound, least - multiplier * self.limit)
            ceiling = over.cost + multiplier * over.excess
            if self._closes(bound) or (chord and ceiling - bound <= GAP / 10 * (least or 1)):
                break
            if point.excess > 0:
                over, low = point, multiplier
            else:
                under, high = point, multiplier
        return bound, self._split(box, under, over, bound)

    def _usual_multiplier(self) -> float:
        per_removal = self.best.cost / self.limit
        return per_removal if 0 < per_removal < 1e250 else float(self.cost_rate.prices.max()) or 1.0

    def _minimum(self, prices: Floats, box: Box) -> tuple[_Point, float]:
        if self.minima >= FEW_MINIMA:
            checkpoint()
        self.minima += 1
        found = CostRate(self.cost_rate.cycles, prices).cheapest(box)
        # A soft time past the hard time does nothing, and should not look far from one just before it.
        return self._visit(found.hard, max(box.soft[0], min(found.soft, found.hard or math.inf))), found.bound

    def _visit(self, hard: float, soft: float) -> _Point:
        rates = self.cost_rate.cycles.rates(hard, soft)
        cost = float(priced(self.cost_rate.prices, rates)[0])
        excess = float(rates[Count.REMOVAL, 0]) - self.limit * (1 + ROUNDING)
        if excess <= 0 and cost < self.best.cost:
            self.best = Optimum(hard, soft, cost, 0.0)
        return _Point(hard, soft, cost, excess)

    def _split(self, box: Box, under: _Point, over: _Point, bound: float) -> list[Box]:
        """Cut where the line between the points meets the limit, across the age that differs most."""
        ends = np.array([under[:2], over[:2]])
        finite = ends[(ends > 0) & np.isfinite(ends)]
        scale = float(finite.max()) if len(finite) else self.cost_rate.cycles.life.typical_age
        with np.errstate(divide="ignore"):
            start, stop = 1 / (1 + scale / ends)  # From 0 to 1 as the age goes from 0 to never.

        def ages(way: Floats | float) -> Floats:
            place = start + np.multiply.outer(way, stop - start)
            with np.errstate(divide="ignore"):
                return np.clip(scale * place / (1 - place), *np.transpose(box)).T

        def meets(way: Floats) -> Floats:
            return self.cost_rate.cycles.rates(*ages(way - 1))[Count.REMOVAL] <= self.limit

        way = float(last_where(meets, 1.0, 2.0, 1e-10)[0]) - 1
        self._visit(*ages(way).tolist())
        if self._closes(bound):
            return []
        axis = int(np.argmax(abs(stop - start)))
        cut, (low, high) = float(ages(min(max(way, 0.1), 0.9))[axis]), box[axis]
        halves = [(low, cut), (cut, high)]
        return [Box(half, box.soft) if axis == 0 else Box(box.hard, half) for half in halves]
