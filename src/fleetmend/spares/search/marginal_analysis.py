"""Marginal analysis on a separable approximation: what each further spare gains, and the order to buy in."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Self

import numpy as np

from fleetmend.core.arrays import Floats, branch
from fleetmend.core.run import checkpoint
from fleetmend.spares.evaluators.aggregation.fixed_point import aggregation
from fleetmend.spares.evaluators.fleet import Counts, Fleet, Stock
from fleetmend.spares.evaluators.stopping import stoppable
from fleetmend.spares.search.knapsack import best_packings

MOST_INCREMENTS = 2_000_000
MOST_STOCK = 100_000
MOST_QUEUED_STOCK = 5_000
"""Where orders queue, no stock need be ample, but the gains die away geometrically."""
LEAST_GAIN = 1e-14
PACKINGS = 6
FEW_INCREMENTS = 5000
FEW_TERMS = 500_000
MOST_TERMS = 10_000_000
"""Stock levels times numbers of backorders. Past this, losses are interpolated between some of the levels."""


class SeparableLoss:
    """Availability as a constant times exp(-sum of the parts' losses), with the other parts held still.

    A part's loss is that of the paper's one-part method, on a fleet of which the other parts leave a
    ``share`` free. Single spares are sorted by gain for the price.
    """

    def __init__(self, fleet: Fleet, share: Floats | float = 1.0) -> None:
        self.fleet = fleet
        self.highest = highest_stock(fleet)
        owners, levels = branch(self.highest + 1)
        self._starts = np.flatnonzero(levels == 0)
        with stoppable(len(levels) > FEW_INCREMENTS or _widths(fleet, owners, levels).sum() > FEW_TERMS):
            losses = _losses(fleet, np.broadcast_to(share, self.highest.shape), owners, levels)
        falls = np.where(levels < self.highest[owners], np.maximum(losses - np.roll(losses, -1), 0), 0)
        falls = _accumulated(np.maximum.accumulate, falls[::-1], self.highest[::-1] + 1)
        self._losses = _accumulated(np.add.accumulate, falls, self.highest[::-1] + 1)[::-1]
        self._falls = falls[::-1]
        gains = self._falls[levels < self.highest[owners]]
        owners, levels = branch(self.highest)
        prices = fleet.prices[owners]
        with np.errstate(over="ignore"):
            worth = np.divide(gains, prices, out=np.full(len(gains), np.inf), where=prices > 0)
        _checkpoint_if_many(gains)
        order = np.argsort(-worth, kind="stable")
        self._parts, self._levels, self._prices = owners[order], levels[order], prices[order]
        self._gains = gains[order]
        self._packed: dict[float, list[Stock]] = {}
        self._useful = (self._gains > LEAST_GAIN) | (self._prices == 0)

    @classmethod
    def around(cls, fleet: Fleet, stock: Stock) -> Self:
        """The approximation that is best near this stock."""
        backorders = aggregation(fleet, stock).backorders
        others = (backorders.sum() - backorders) / np.maximum(fleet.systems - backorders, 1e-9)
        return cls(fleet, np.clip(1 - others, 1e-9, 1))

    @cached_property
    def gains(self) -> list[Floats]:
        """For each part, the fall in its loss with each further spare, which never grows."""
        return [falls[:-1] for falls in np.split(self._falls, self._starts[1:])]

    def losses(self, stocks: Stock) -> Floats:
        """Each part's loss, for one stock or for each row."""
        return self._losses[self._starts + np.minimum(stocks, self.highest)]

    def path(self, stock: Stock) -> Counts:
        """The part of each spare that is not yet held, the best buy first."""
        return self._parts[self._levels >= stock[self._parts]]

    def losses_along(self, stock: Stock) -> Floats:
        """The total loss after each number of purchases along `path`, from none to all."""
        gains = self._gains[self._levels >= stock[self._parts]]
        return np.append(np.cumsum(gains[::-1])[::-1], 0)

    def cost_of_loss(self, budget: float, loss: float) -> float:
        """The cut in a budget that adds so much loss, if spares could be bought in fractions."""
        spent, gained = np.cumsum(self._prices), np.cumsum(self._gains)
        return budget - float(np.interp(np.interp(budget, spent, gained) - loss, gained, spent))

    def fit(self, stock: Stock, budget: float, keep: int = -1, bar: int = -1) -> Stock:
        """Sell the worst buys until the stock is within the budget, then spend the rest on the best.

        Part ``keep`` is sold last, and part ``bar`` is not bought.
        """
        _checkpoint_if_many(self._gains)
        held = np.flatnonzero(self._levels < stock[self._parts])
        held = held[np.argsort(self._parts[held] != keep, kind="stable")]
        held = held[np.cumsum(self._prices[held]) <= budget]
        stock = np.bincount(self._parts[held], minlength=len(stock))
        offered = np.flatnonzero((self._levels >= stock[self._parts]) & self._useful & (self._parts != bar))
        left = max(0.0, budget - self.fleet.prices @ stock)
        while len(offered := offered[self._prices[offered] <= left]):
            spent = np.cumsum(self._prices[offered])
            count = np.searchsorted(spent, left, side="right")
            stock += np.bincount(self._parts[offered[:count]], minlength=len(stock))
            left, offered = left - spent[count - 1], offered[count:]
        return stock

    def neighbours(self, stock: Stock, budget: float) -> Counts:
        """The best stocks for the budget by these losses, and those a few exchanges away, in that order of
        loss."""
        nearby = [*self._packings(budget), *self._exchanges(stock, budget)]
        distinct = {near.tobytes(): near for near in nearby}
        distinct.pop(stock.tobytes(), None)
        stocks = np.array(list(distinct.values()), dtype=np.int64).reshape(-1, len(stock))
        return stocks[np.argsort(self.losses(stocks).sum(axis=1), kind="stable")]

    def _packings(self, budget: float) -> list[Stock]:
        if budget not in self._packed:
            parts, useful = self._parts[self._useful], self._useful
            packings = best_packings(self._gains[useful], self._prices[useful], budget, PACKINGS)
            stocks = (np.bincount(parts[packing], minlength=len(self.highest)) for packing in packings)
            self._packed = {budget: [self.fit(stock, budget) for stock in stocks]}
        return self._packed[budget]

    def _exchanges(self, stock: Stock, budget: float) -> Iterator[Stock]:
        prices, step = self.fleet.prices, self._levels - stock[self._parts]
        priced = (self._prices > 0) & (self._prices <= budget)
        buys, sales = self._parts[(step == 0) & priced][:24], self._parts[(step == -1) & priced][::-1][:24]
        for rank, bought in enumerate(buys):
            more = _changed(stock, bought, 1)
            yield self.fit(more, budget, keep=bought)
            for sold in sales[: 6 if rank < 6 else 0]:
                count = min(stock[sold], max(1, np.ceil((prices @ more - budget) / prices[sold])))
                if sold != bought:
                    yield self.fit(_changed(more, sold, -int(count)), budget, keep=bought, bar=sold)
        for sold in sales:
            yield self.fit(_changed(stock, sold, -1), budget, bar=sold)


def highest_stock(fleet: Fleet) -> Stock:
    """The most spares of each part that a search considers: the ample level, within reason."""
    highest = np.minimum(fleet.ample, MOST_QUEUED_STOCK if fleet.load_dependent else MOST_STOCK)
    return (
        highest
        if highest.sum() <= MOST_INCREMENTS
        else np.minimum(highest, max(1, MOST_INCREMENTS // len(highest)))
    )


def _changed(stock: Stock, part: int, change: int) -> Stock:
    stock = stock.copy()
    stock[part] += change
    return stock


def _checkpoint_if_many(increments: Floats) -> None:
    if len(increments) > FEW_INCREMENTS:
        checkpoint()


def _accumulated(accumulate: Callable[..., Floats], values: Floats, lengths: Counts) -> Floats:
    """Accumulate within each run of the values. Runs of one length go together, as the rows of a matrix."""
    found, starts = np.empty(len(values)), np.cumsum(lengths) - lengths
    for length in np.unique(lengths):
        places = starts[lengths == length, None] + np.arange(length)
        found[places] = accumulate(values[places], axis=1)
    return found


def _widths(fleet: Fleet, owners: Counts, levels: Counts) -> Counts:
    """The most backorders that each part can have at each stock level."""
    return np.minimum(fleet.ample[owners] - levels, fleet.systems)


def _losses(fleet: Fleet, share: Floats, owners: Counts, levels: Counts) -> Floats:
    """-log(mean running / running with no backorder), for each part at each stock level."""
    full = np.interp(share * fleet.systems, np.arange(fleet.systems + 1), fleet.running)
    logs = (
        levels * np.log(np.maximum(fleet.loads * full, 1e-300))[owners]
        - fleet.log_paces(levels.max())[levels]
    )
    lengths = np.bincount(owners)
    empty = np.exp(logs - _accumulated(np.logaddexp.accumulate, logs, lengths))
    # A loss bends over a few standard deviations of the orders outstanding, so a step stays within one.
    thinning = np.ceil(_widths(fleet, owners, levels).sum() / MOST_TERMS)
    spread = 1.0 if fleet.load_dependent else np.sqrt(fleet.loads * full)
    steps = np.maximum(np.minimum(thinning, spread), 1).astype(np.int64) + np.zeros_like(lengths)
    kept = np.flatnonzero((levels % steps[owners] == 0) | (levels == lengths[owners] - 1))
    losses = _losses_at(fleet, share, full, owners[kept], levels[kept], empty[kept])
    return losses if len(kept) == len(levels) else np.interp(np.arange(len(levels)), kept, losses)


def _losses_at(
    fleet: Fleet, share: Floats, full: Floats, owners: Counts, levels: Counts, empty: Floats
) -> Floats:
    """The means come from the most backorders down to none, in a form that cannot overflow."""
    counts, widths = np.arange(fleet.systems + 1.0), _widths(fleet, owners, levels)
    order = np.argsort(-widths, kind="stable")
    owners, levels, empty, widths = owners[order], levels[order], empty[order], -widths[order]
    # Given at least b backorders: the chance of exactly b, and the mean numbers running and stopped.
    here, running, stopped = np.ones(len(order)), np.zeros(len(order)), np.zeros(len(order))
    loads, unhindered, mean_running = fleet.loads[owners], full[owners], fleet.running
    for b in range(-widths[0], -1, -1):
        checkpoint()
        some = slice(np.searchsorted(widths, -b, side="right"))
        free = share * (fleet.systems - b)
        near = slice(int(free.min()), int(free.max()) + 2)  # np.interp would go through the whole fleet.
        now = np.interp(free, counts[near], mean_running[near])[owners[some]]
        onwards = now * loads[some] / fleet.pace(levels[some] + (b + 1))
        onwards[np.searchsorted(widths, -b) :] = 0
        if not b:
            onwards *= empty
        total = here[some] + onwards
        here[some], beyond = np.maximum(here[some] / total, 1e-300), onwards / total
        running[some] = here[some] * now + beyond * running[some]
        stopped[some] = here[some] * (unhindered[some] - now) + beyond * stopped[some]
    return np.log1p(np.maximum(stopped, 0) / running)[np.argsort(order)]
