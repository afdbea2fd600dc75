"""Local search over stocks: the separable approximation ranks the neighbours, and an evaluator decides."""

import math
from bisect import bisect_left
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from fleetmend.core.run import Expired, Run
from fleetmend.spares.evaluate import assess
from fleetmend.spares.evaluators.fleet import Counts, Fleet, Stock
from fleetmend.spares.search.marginal_analysis import SeparableLoss

TIE = 1e-9
"""Availabilities, or costs, that are relatively closer than this count as equal."""
MOST_MOVES = 30
LONG_PATH = 1000
MOST_SECANTS = 12
MANY_PARTS, FIRST_CUT = 1000, 0.8
"""With so many parts, the first cut of a budget gives up this share of the availability to spare."""


class Availability:
    """A stock's availability by one evaluator, or by the one that `auto` takes, computed only once."""

    def __init__(self, fleet: Fleet, evaluator: str | None, charged: Run | None = None) -> None:
        self.fleet, self.evaluator = fleet, evaluator
        self.charged = charged
        """The run whose evaluations these count as."""
        self._known: dict[bytes, float] = {}

    def __call__(self, stock: Stock) -> float:
        key = stock.tobytes()
        if key not in self._known:
            if self.charged and not self.charged.spend():
                raise Expired
            self._known[key] = float(assess(self.fleet, stock, self.evaluator)[1].availability)
        return self._known[key]

    def knows(self, stock: Stock) -> bool:
        return stock.tobytes() in self._known


@dataclass
class LocalSearch:
    separable: SeparableLoss
    availability: Availability
    tries: int
    """How many neighbours of a stock are evaluated before it counts as a local optimum."""
    run: Run = field(default_factory=Run)

    def climb(self, stock: Stock, budget: float, enough: float = np.inf) -> Stock:
        """Move to better neighbours within the budget, until there is none or availability is ``enough``."""
        with suppress(Expired):
            for _ in range(MOST_MOVES if self.tries else 0):
                if self.run.expired() or (best := self.availability(stock)) >= enough:
                    break
                for near in self.separable.neighbours(stock, budget)[: self.tries]:
                    if not self.run.expired() and self.availability(near) > best * (1 + TIE):
                        stock = near
                        break
                else:
                    break
        return stock

    def raise_to(self, stock: Stock, target: float) -> Stock | None:
        """Buy the best spares first until the target is met. None if the highest stock falls short."""
        path = self.separable.path(stock)
        enough: Stock | None = None

        def meets(count: int) -> bool:
            nonlocal enough
            if met := self.availability(more := along(stock, path, count)) >= target:
                enough = more
            return met

        try:
            low, high = 0, 0
            if self.availability.evaluator == "aggregation" and len(path) > LONG_PATH and target > 0:
                low, high = self._secant_search(stock, path, target, meets)
            # From below, since an exact chain grows with the stock.
            while not meets(high):
                if high == len(path):
                    return None
                low, high = high + 1, min(2 * high + 1, len(path))
            return along(stock, path, bisect_left(range(high), True, low, key=meets))
        except Expired:
            if enough is None:
                raise
            return enough

    def _secant_search(
        self, stock: Stock, path: Counts, target: float, meets: Callable[[int], bool]
    ) -> tuple[int, int]:
        """Narrow the range of purchases that first meets the target, by the secant method.

        The log of availability is nearly linear in the separable loss, and at no loss it is the ceiling's.
        """
        losses, low, high = self.separable.losses_along(stock), 0, len(path)
        loss, excess, slope = 0.0, math.log(self.separable.fleet.ceiling / target), 1.0
        for _ in range(MOST_SECANTS):
            if low >= high:
                break
            count = int(np.clip(np.searchsorted(-losses, -(loss + excess / slope)), low, high - 1))
            low, high = (low, count) if meets(count) else (count + 1, high)
            now = math.log(max(self.availability(along(stock, path, count)), 1e-300) / target)
            if (excess - now) * (losses[count] - loss) > 0:
                slope = (excess - now) / (losses[count] - loss)
            loss, excess = losses[count], now
        return low, high

    def economise(self, stock: Stock, target: float) -> Stock:
        """From a stock that meets the target, move to cheaper ones that still do."""
        fleet = self.separable.fleet
        with suppress(Expired):
            for _ in range(MOST_MOVES if self.tries else 0):
                if self.run.expired() or not fleet.cost(stock):
                    break
                budget = just_under(fleet.cost(stock))
                cheaper = self.climb(self.separable.fit(stock, budget), budget, target)
                if self.availability(cheaper) < target:
                    break
                stock = self._trim(cheaper, target)
        return stock

    def _trim(self, stock: Stock, target: float) -> Stock:
        """Cut the budget by doubling steps, so that a dear spare is not paid back a penny at a time."""
        fleet = self.separable.fleet
        cut = fleet.prices[(stock > 0) & (fleet.prices > 0)].min(initial=np.inf)
        with suppress(Expired):
            if len(stock) >= MANY_PARTS and target > 0:
                slack = math.log(self.availability(stock) / target)
                guess = self.separable.cost_of_loss(fleet.cost(stock), FIRST_CUT * slack)
                if guess > cut and self.availability(self._cheaper(stock, guess)) >= target:
                    cut = guess
            while cut <= fleet.cost(stock) and not self.run.expired():
                cheaper = self._cheaper(stock, cut)
                if self.availability(cheaper) < target:
                    break
                stock, cut = cheaper, 2 * cut
        return stock

    def _cheaper(self, stock: Stock, cut: float) -> Stock:
        return self.separable.fit(stock, self.separable.fleet.cost(stock) - cut * (1 - TIE))


def along(stock: Stock, path: Counts, count: int) -> Stock:
    """The stock after the first ``count`` purchases of a path."""
    return stock + np.bincount(path[:count], minlength=len(stock))


def just_under(cost: float) -> float:
    """The budget for anything cheaper."""
    return cost * (1 - TIE)
