"""Marginal analysis: buy single units in order of their gain for the price.

Each unit belongs to a group, such as the spares of one part, and lowers only that group's loss. Where the
losses are convex, every stop along the order has the least total loss for its cost. Where they are not, the
order follows their convex hull (Sherbrooke, "Optimal Inventory Modeling of Systems").

`MarginalAnalysis` does all of this for a table of losses. The functions after it are its steps, for a search
that sells units as well as buying them.
"""

import math

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.run import untimed

ON_HULL = 1e-10
"""A loss that exceeds the hull by less than this share is on it, but for rounding."""
SELDOM = 1e-4
"""An owned spare that fewer than this share of the demands need is surplus."""


class MarginalAnalysis:
    """The order of purchase for a table of losses. A *choice* holds one row of the table for each group.

    Buying a fraction of the last unit solves the linear relaxation of the multiple-choice knapsack, and so
    gives a bound.

    Args:
        group: The group of each row. The rows of a group are together, and the groups are in order.
        units: The units of each row: 0, 1, 2, ... in each group.
        losses: The loss of each row. It falls to 0 in each group.
        prices: The price of a unit in each group.
        allowed: The most total loss that meets the goal, if there is one.
        owned: The units of each group that cost nothing.
    """

    def __init__(
        self,
        group: Indices,
        units: Indices,
        losses: Floats,
        prices: Floats,
        allowed: float = math.inf,
        owned: Indices | int = 0,
    ) -> None:
        self.losses = losses
        self.bought = np.maximum(units - np.broadcast_to(owned, prices.shape)[group], 0)
        self.costs = prices[group] * self.bought
        self.allowed = allowed

        empty = np.flatnonzero(units == 0)
        too_few = np.add.reduceat(losses > allowed, empty)
        self.last = empty + np.add.reduceat(losses > 0, empty)
        """The row at which each group has no loss left."""
        self.first = np.where(
            prices > 0, np.minimum(empty + np.maximum(too_few, owned), self.last), self.last
        )
        """The row at which each group starts: with all that is free, and enough not to break the goal."""

        rows = np.arange(len(losses))
        steps = np.flatnonzero((rows > self.first[group]) & (rows <= self.last[group]))
        owners = group[steps]
        gains = losses[steps - 1] - losses[steps]
        hull_gains = gains_on_hull(gains, owners)
        order = best_buys_first(hull_gains, prices[owners])
        self.path = owners[order]
        """The group of each unit, in the order of purchase."""
        self._path_prices = prices[self.path]

        self.spent = self.costs[self.first].sum() + np.r_[0, np.cumsum(self._path_prices)]
        """The total cost after 0, 1, 2, ... purchases."""
        self.loss_left = gain_to_come(gains[order])
        """Likewise, the total loss."""
        self.hull_loss = gain_to_come(hull_gains[order])
        """Likewise, the total loss on the convex hull, which no choice of that cost can beat."""

    def choice_after(self, purchases: int) -> Indices:
        return with_units(self.first, self.path[:purchases])

    def choice_within(self, budget: float) -> Indices:
        """Buy in order, and pass over a group once it is too dear for what is left of the budget."""
        purchases = int(np.searchsorted(self.spent, budget, "right")) - 1
        choice = self.choice_after(purchases)
        rest = np.arange(purchases, len(self.path))
        further = buy_in_order(rest, self._path_prices, budget - self.costs[choice].sum())
        return with_units(choice, self.path[further])

    def purchases_to_reach(self, loss: float) -> int:
        """The fewest purchases that bring the total loss down to this."""
        return int((self.loss_left <= loss).argmax())

    def least_cost(self, loss: float) -> float:
        """A bound on the cost of any choice with no more total loss than this."""
        return float(np.interp(loss, self.hull_loss[::-1], self.spent[::-1]))

    def least_loss(self, budget: float) -> float:
        """A bound on the total loss of any choice within the budget."""
        return float(np.interp(budget, self.spent, self.hull_loss))

    def corners(self, purchases: int, most: int) -> Indices:
        """Numbers of purchases that end on the hull, up to ``purchases`` or just beyond.

        If there are more than ``most``, a sample of them is spread evenly by cost.
        """
        on_hull = np.flatnonzero(self.loss_left <= self.hull_loss * (1 + ON_HULL))
        on_hull = on_hull[: np.searchsorted(on_hull, purchases) + 1]
        if len(on_hull) <= most:
            return on_hull
        spent = self.spent[on_hull]
        even_costs = np.linspace(spent[0], spent[-1], most)
        return on_hull[np.unique(np.searchsorted(spent, even_costs))]


def gains_on_hull(gains: Floats, group: Indices) -> Floats:
    """The gain of each unit on the lower convex hull of its group's loss. The groups are in order."""
    rises = (np.diff(gains) > 0) & (np.diff(group) == 0)
    not_convex = np.unique(group[1:][rises])
    if not len(not_convex):
        return gains
    with untimed():
        from scipy.optimize import isotonic_regression
    starts = np.searchsorted(group, not_convex, "left").tolist()
    ends = np.searchsorted(group, not_convex, "right").tolist()
    hull_gains = gains.copy()
    for start, end in zip(starts, ends, strict=True):
        # The slopes of the hull are the decreasing regression of the gains.
        hull_gains[start:end] = isotonic_regression(gains[start:end], increasing=False).x
    return hull_gains


def best_buys_first(gains: Floats, prices: Floats) -> Indices:
    """The order of units by falling gain for the price. Free ones come first, and ties keep their order."""
    with np.errstate(over="ignore"):
        worth = np.divide(gains, prices, out=np.full(len(gains), np.inf), where=prices > 0)
    return np.argsort(-worth, kind="stable")


def gain_to_come(gains: Floats) -> Floats:
    """The gain of the units that are not yet bought, after 0, 1, 2, ... purchases.

    The sum starts from the last unit, so that a small remainder keeps its relative accuracy.
    """
    return np.append(np.cumsum(gains[::-1])[::-1], 0)


def buy_in_order(offered: Indices, prices: Floats, budget: float) -> Indices:
    """The units that a budget buys, passing over each that costs more than is left by its turn.

    Args:
        offered: The units on offer in the order of purchase, as positions in ``prices``.
        prices: The price of every unit.
        budget: The most to spend.
    """
    bought = [offered[:0]]
    while True:
        offered = offered[prices[offered] <= budget]
        if not len(offered):
            return np.concatenate(bought)
        spent = np.cumsum(prices[offered])
        count = np.searchsorted(spent, budget, side="right")
        bought.append(offered[:count])
        budget = budget - spent[count - 1]
        offered = offered[count:]


def with_units(counts: Indices, groups: Indices) -> Indices:
    """The count of each group, with one more for each time that ``groups`` names it."""
    return counts + np.bincount(groups, minlength=len(counts))


def useful_stock(pipelines: Floats) -> Indices:
    """The stock above which a spare is surplus, for a Poisson pipeline of this mean."""
    from scipy.special import pdtrik

    return np.where(pipelines > 0, np.ceil(pdtrik(1 - SELDOM, pipelines)) + 1, 0).astype(np.int64)
