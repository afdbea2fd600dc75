"""A separable approximation of availability, and the stock that marginal analysis buys by it.

The parts interact, since a system that waits for one part cannot use up another. With the other parts held
still, each part has a loss of its own, and the logarithm of availability falls by their sum. The Pyomo model
minimises that sum, and every search uses it to rank stocks before an evaluator judges them.
docs/algorithms/spares.md gives the equations.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from functools import cached_property
from typing import Self

import numpy as np

from fleetmend.core.arrays import Floats, branch
from fleetmend.core.run import Expired, Run, checkpoint
from fleetmend.solvers.marginal_analysis import best_buys_first, buy_in_order, gain_to_come, with_units
from fleetmend.spares.aggregation import aggregation
from fleetmend.spares.evaluate import assess, least_availability, spending_limit
from fleetmend.spares.fleet import TINY, Counts, Fleet, Stock, fleet_of, stoppable_if
from fleetmend.spares.instance import Spares

PASSES = 3
"""The losses depend on how many systems run, which depends on the stock that the losses lead to."""
LEAST_GAIN = 1e-14
"""A spare that gains less is not bought to use up a budget."""
LEAST_FREE = 1e-9
"""The other parts are taken to leave at least this much of the fleet free."""
NO_PART = -1

LONG_PATH = 1000
"""With more spares to choose from, the secant method narrows the search for a target before bisection."""
MOST_SECANTS = 12

FEW_SPARES = 5000
"""Work on up to this many spares is finished even after time has run out."""
FEW_TERMS = 500_000
"""Likewise for the losses, if they have so few terms. A term is a stock level with a number of backorders."""
MOST_TERMS = 10_000_000
"""With more terms, losses are interpolated between some of the stock levels."""

NEAR_CEILING = 1e-3
"""A curve ends when no more than this share of the ceiling's downtime is still to gain."""
NEAREST_TO_CEILING = 1e-6
"""It also ends within this share of the ceiling itself."""


class Availability:
    """A stock's availability by one evaluator, or by the one that ``auto`` takes, computed only once."""

    def __init__(self, fleet: Fleet, evaluator: str | None, charged: Run | None = None) -> None:
        self.fleet = fleet
        self.evaluator = evaluator
        self.charged = charged
        """The run whose budget of evaluations these count against."""
        self._known: dict[bytes, float] = {}

    def __call__(self, stock: Stock) -> float:
        key = stock.tobytes()
        if key not in self._known:
            if self.charged and not self.charged.spend():
                raise Expired
            _, performance = assess(self.fleet, stock, self.evaluator)
            self._known[key] = float(performance.availability)
        return self._known[key]

    def knows(self, stock: Stock) -> bool:
        return stock.tobytes() in self._known


class SeparableLoss:
    """Availability as a constant times exp(-sum of the parts' losses), and the order in which to buy.

    A part's loss is that of the paper's one-part method, on a fleet of which the other parts leave a
    ``share`` free.
    """

    def __init__(self, fleet: Fleet, share: Floats | float = 1.0) -> None:
        self.fleet = fleet
        self.highest = highest = fleet.highest_stock()

        # A table with a row for each part at each stock level.
        parts, levels = branch(highest + 1)
        self._starts = np.flatnonzero(levels == 0)
        is_long = len(levels) > FEW_SPARES or _most_backorders(fleet, parts, levels).sum() > FEW_TERMS
        with stoppable_if(is_long):
            losses = _one_part_losses(fleet, np.broadcast_to(share, highest.shape), parts, levels)
        has_next = levels < highest[parts]
        next_gains = np.where(has_next, np.maximum(losses - np.roll(losses, -1), 0), 0)
        # Raising each gain to any later one that is larger makes the losses convex.
        self._next_gains = _accumulate_backwards(np.maximum, next_gains, highest + 1)
        self._losses = _accumulate_backwards(np.add, self._next_gains, highest + 1)

        # A list of all single spares, the best buy first.
        parts = parts[has_next]
        gains = self._next_gains[has_next]
        prices = fleet.prices[parts] * (levels[has_next] >= fleet.owned[parts])
        _checkpoint_if_many(gains)
        order = best_buys_first(gains, prices)
        self.parts = parts[order]
        self.levels = levels[has_next][order]
        """The stock of its part to which each spare is added."""
        self.prices = prices[order]
        self.gains = gains[order]
        self.useful = (self.gains > LEAST_GAIN) | (self.prices == 0)

    @classmethod
    def around(cls, fleet: Fleet, stock: Stock) -> Self:
        """The approximation that is best near this stock."""
        backorders = aggregation(fleet, stock).backorders
        held_by_others = (backorders.sum() - backorders) / np.maximum(fleet.systems - backorders, LEAST_FREE)
        return cls(fleet, np.clip(1 - held_by_others, LEAST_FREE, 1))

    @cached_property
    def gains_by_part(self) -> list[Floats]:
        """For each part, the fall in its loss with each further spare, which never grows."""
        return [gains[:-1] for gains in np.split(self._next_gains, self._starts[1:])]

    def losses(self, stocks: Stock) -> Floats:
        """Each part's loss, for one stock or for each row."""
        return self._losses[self._starts + np.minimum(stocks, self.highest)]

    def ranked(self, stocks: Counts) -> Counts:
        """The stocks in order of their total loss, the least first."""
        return stocks[np.argsort(self.losses(stocks).sum(axis=1), kind="stable")]

    def path(self, stock: Stock) -> Counts:
        """The part of each spare that is not yet held, the best buy first."""
        return self.parts[self.levels >= stock[self.parts]]

    def losses_along(self, stock: Stock) -> Floats:
        """The total loss after each number of purchases along `path`, from none to all."""
        return gain_to_come(self.gains[self.levels >= stock[self.parts]])

    def saving_for_loss(self, budget: float, loss: float) -> float:
        """The cut in a budget that adds so much loss, if spares could be bought in fractions."""
        spent = np.cumsum(self.prices)
        gained = np.cumsum(self.gains)
        gain_left = np.interp(budget, spent, gained) - loss
        return budget - float(np.interp(gain_left, gained, spent))

    def fit(self, stock: Stock, budget: float, keep: int = NO_PART, bar: int = NO_PART) -> Stock:
        """Sell the worst buys until the stock is within the budget, then spend the rest on the best.

        Part ``keep`` is sold last, and part ``bar`` is not bought.
        """
        _checkpoint_if_many(self.gains)
        held = np.flatnonzero(self.levels < stock[self.parts])
        held = held[np.argsort(self.parts[held] != keep, kind="stable")]
        held = held[np.cumsum(self.prices[held]) <= budget]
        stock = np.bincount(self.parts[held], minlength=len(stock))

        is_allowed = (self.parts != bar) | (self.prices == 0)
        offered = np.flatnonzero((self.levels >= stock[self.parts]) & self.useful & is_allowed)
        bought = buy_in_order(offered, self.prices, max(0.0, budget - self.prices[held].sum()))
        return with_units(stock, self.parts[bought])


def _checkpoint_if_many(spares: Floats) -> None:
    if len(spares) > FEW_SPARES:
        checkpoint()


# Buying in order


def marginal_stock(
    instance: Spares, availability: Availability, run: Run
) -> tuple[SeparableLoss, Stock | None]:
    """The approximation near the stock of marginal analysis, and that stock, if any meets the target.

    Each pass starts from no stock, with the losses around the stock of the pass before. The best counts.
    """
    fleet = fleet_of(instance)
    separable = SeparableLoss(fleet)
    found: list[Stock] = []
    try:
        while len(found) < PASSES:
            stock = _buy_for_goal(instance, separable, availability)
            if stock is None:
                return separable, None
            availability(stock)  # A stock that there is no time to evaluate is no answer.
            is_repeated = bool(found) and np.array_equal(stock, found[-1])
            found.append(stock)
            if is_repeated or run.expired() or len(stock) == 1:
                break
            separable = SeparableLoss.around(fleet, stock)
    except Expired:
        if not found:
            raise
    best = max(found, key=availability) if instance.target is None else min(found, key=fleet.cost)
    return separable, best


def _buy_for_goal(instance: Spares, separable: SeparableLoss, availability: Availability) -> Stock | None:
    start = separable.fleet.free_stock()
    if instance.target is None:
        return separable.fit(start, spending_limit(instance))
    return buy_to_target(separable, availability, start, least_availability(instance))


def buy_to_target(
    separable: SeparableLoss, availability: Availability, stock: Stock, target: float
) -> Stock | None:
    """Add the best buys to a stock until it meets the target. None if even the highest stock falls short.

    If time runs out, it gives the last stock that was seen to meet the target.
    """
    path = separable.path(stock)
    enough: Stock | None = None

    def availability_after(purchases: int) -> float:
        nonlocal enough
        larger = with_units(stock, path[:purchases])
        reached = availability(larger)
        if reached >= target:
            enough = larger
        return reached

    try:
        low = high = 0
        if availability.evaluator == "aggregation" and len(path) > LONG_PATH and target > 0:
            losses = separable.losses_along(stock)
            low, high = _secant_search(losses, availability_after, separable.fleet.ceiling, target)
        # The range doubles from below, since an exact chain grows with the stock.
        while availability_after(high) < target:
            if high == len(path):
                return None
            low = high + 1
            high = min(2 * high + 1, len(path))
        purchases = bisect_left(range(high), target, low, key=availability_after)
    except Expired:
        if enough is None:
            raise
        return enough
    return with_units(stock, path[:purchases])


def _secant_search(
    losses: Floats, availability_after: Callable[[int], float], ceiling: float, target: float
) -> tuple[int, int]:
    """A narrow range for the number of purchases that first meets the target.

    The logarithm of availability is nearly linear in the loss, and at no loss it is the ceiling's.
    """
    low = 0
    high = len(losses) - 1
    # The last point, as a loss and the logarithm of availability over the target, and the slope up to it.
    last_loss = 0.0
    last_margin = math.log(ceiling / target)
    slope = 1.0
    for _ in range(MOST_SECANTS):
        if low >= high:
            break
        wanted_loss = last_loss + last_margin / slope
        purchases = int(np.clip(np.searchsorted(-losses, -wanted_loss), low, high - 1))
        reached = availability_after(purchases)
        if reached >= target:
            high = purchases
        else:
            low = purchases + 1
        loss = losses[purchases]
        margin = math.log(max(reached, TINY) / target)
        if (last_margin - margin) * (loss - last_loss) > 0:
            slope = (last_margin - margin) / (loss - last_loss)
        last_loss = loss
        last_margin = margin
    return low, high


def end_of_curve(fleet: Fleet) -> float:
    """The availability at which a curve against investment ends, just under the ceiling."""
    return fleet.ceiling * (1 - max(NEAREST_TO_CEILING, NEAR_CEILING * (1 - fleet.ceiling)))


# The loss of one part. ``parts`` and ``levels`` are the rows of a table: each part at each stock level.


def _one_part_losses(fleet: Fleet, share: Floats, parts: Counts, levels: Counts) -> Floats:
    """For each row, -log(mean number running / number running with no backorder)."""
    unhindered = np.interp(share * fleet.systems, np.arange(fleet.systems + 1), fleet.running)
    offered = fleet.loads * unhindered
    lengths = np.bincount(parts)
    # Erlang's loss formula gives the chance of an empty shelf, given no backorder.
    log_weights = levels * np.log(np.maximum(offered, TINY))[parts] - fleet.log_paces(levels.max())[levels]
    empty = np.exp(log_weights - _accumulate(np.logaddexp, log_weights, lengths))

    # A loss bends over a few standard deviations of the orders outstanding, so a step stays within one.
    thinning = np.ceil(_most_backorders(fleet, parts, levels).sum() / MOST_TERMS)
    deviations = np.ones(len(lengths)) if fleet.orders_queue else np.sqrt(offered)
    steps = np.maximum(np.minimum(thinning, deviations), 1).astype(np.int64)
    kept = np.flatnonzero((levels % steps[parts] == 0) | (levels == lengths[parts] - 1))
    losses = _losses_at(fleet, share, unhindered, parts[kept], levels[kept], empty[kept])
    return losses if len(kept) == len(levels) else np.interp(np.arange(len(levels)), kept, losses)


def _losses_at(
    fleet: Fleet, share: Floats, unhindered: Floats, parts: Counts, levels: Counts, empty: Floats
) -> Floats:
    """The loss of each row, by a recursion from the most backorders down to none that cannot overflow."""
    # The rows that can have the most backorders come first, so that each step works on a prefix.
    minus_most = -_most_backorders(fleet, parts, levels)
    order = np.argsort(minus_most, kind="stable")
    minus_most = minus_most[order]
    parts = parts[order]
    levels = levels[order]
    loads = fleet.loads[parts]
    unhindered = unhindered[parts]
    sizes = np.arange(fleet.systems + 1.0)

    # Given at least b backorders: the chance of exactly b, and the mean numbers running and stopped.
    exactly = np.ones(len(order))
    running = np.zeros(len(order))
    stopped = np.zeros(len(order))
    for b in range(-minus_most[0], -1, -1):
        checkpoint()
        rows = slice(np.searchsorted(minus_most, -b, side="right"))
        free = share * (fleet.systems - b)
        near = slice(int(free.min()), int(free.max()) + 2)  # np.interp would go through the whole fleet.
        running_at_b = np.interp(free, sizes[near], fleet.running[near])[parts[rows]]
        # The weight of b + 1 backorders over that of b.
        ratio = running_at_b * loads[rows] / fleet.pace(levels[rows] + (b + 1))
        ratio[np.searchsorted(minus_most, -b) :] = 0
        if b == 0:
            ratio *= empty[order]
        total = exactly[rows] + ratio
        more = ratio / total
        exactly[rows] = np.maximum(exactly[rows] / total, TINY)
        running[rows] = exactly[rows] * running_at_b + more * running[rows]
        stopped[rows] = exactly[rows] * (unhindered[rows] - running_at_b) + more * stopped[rows]
    return np.log1p(np.maximum(stopped, 0) / running)[np.argsort(order)]


def _most_backorders(fleet: Fleet, parts: Counts, levels: Counts) -> Counts:
    return np.minimum(fleet.ample[parts] - levels, fleet.systems)


def _accumulate(operation: np.ufunc, values: Floats, lengths: Counts) -> Floats:
    """Accumulate within each run of the values. Runs of one length go together, as the rows of a matrix."""
    accumulated = np.empty(len(values))
    starts = np.cumsum(lengths) - lengths
    for length in np.unique(lengths):
        places = starts[lengths == length, None] + np.arange(length)
        accumulated[places] = operation.accumulate(values[places], axis=1)
    return accumulated


def _accumulate_backwards(operation: np.ufunc, values: Floats, lengths: Counts) -> Floats:
    return _accumulate(operation, values[::-1], lengths[::-1])[::-1]
