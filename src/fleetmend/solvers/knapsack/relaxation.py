"""The linear relaxation of a multiple-choice knapsack, by column generation (Dantzig and Wolfe).

The master problem mixes whole packings, with a row for each constraint. At its prices, the item of least
priced goal in each group makes the next column, and gives a Lagrangian bound.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from fleetmend.core.arrays import Floats, Indices, first_least, run_starts, total
from fleetmend.core.run import Run

HIGHEST_PRICE = 1e6
"""The highest price of a constraint, once the goal and the constraint are scaled to about 1."""


@dataclass(frozen=True)
class Knapsack:
    """Choose one item of each group, for the least total ``goal`` whose ``weight`` is within ``room``."""

    group: Indices
    """Of each item: 0, 1, 2, ... in order, with none left out."""
    goal: Floats
    weight: Floats
    room: Floats
    item: Indices
    """Each item's position in the list that it came from."""

    @cached_property
    def first(self) -> Indices:
        return run_starts(self.group)

    def take(self, kept: Indices) -> Self:
        rows = np.arange(len(self.group))[kept]
        return type(self)(
            self.group[rows], self.goal[rows], self.weight.take(rows, axis=0), self.room, self.item[rows]
        )

    def least(self, values: Floats) -> Floats:
        """The least value in each group."""
        return np.minimum.reduceat(values, self.first)

    def best(self, values: Floats) -> Indices:
        """The first item of least value in each group."""
        return first_least(values, self.group, self.first)

    def lightest(self, reduced: Floats, prices: Floats) -> Indices:
        """The relaxed optimum, rounded to the lighter of tied items. With one constraint, it fits."""
        return self.best(reduced + 1e-9 * self.weight.dot(prices))

    def within(self, cutoff: float) -> Self | None:
        """Without the items that break a constraint or the cutoff in any company. None if no plan is left."""
        kept = np.ones(len(self.group), dtype=bool)
        for values, most in zip([self.goal, *self.weight.T], [cutoff, *self.room], strict=True):
            least = self.least(values)
            if not np.isfinite(least).all():
                return None
            kept &= values - least[self.group] <= most - least.sum() + 1e-15 * np.abs(least).sum()
        return self if kept.all() else self.only(kept)

    def only(self, kept: Indices) -> Self | None:
        return self.take(kept) if np.logical_or.reduceat(kept, self.first).all() else None

    def relaxed(self, prices: Floats) -> tuple[float, Floats]:
        """The Lagrangian bound at some prices, and what each item adds to it."""
        score = self.goal + self.weight.dot(prices)
        base = self.best(score)
        goal, weight = self.goal[base], self.weight[base]
        bound = goal.sum() + (total(weight) - self.room) @ prices
        rounding = 1e-15 * (np.abs(goal).sum() + total(np.abs(weight)) @ prices)
        return float(bound - rounding), score - score[base][self.group]

    def prices(self, run: Run) -> Floats:
        """The prices of the constraints that give the highest bound. Any that are not negative are valid."""
        values = np.array([self.goal, *self.weight.T])
        least = np.minimum.reduceat(values, self.first, axis=1)
        values = values - least.take(self.group, axis=1)
        widest = np.maximum.reduceat(values, self.first, axis=1).sum(axis=1)
        room = self.room - least[1:].sum(axis=1)
        prices, binding = np.zeros(len(room)), np.flatnonzero((widest[1:] > room) & (widest[1:] > 0))
        if len(binding):
            scale = np.r_[widest[0] or 1.0, np.maximum(room, 1e-6 * widest[1:])[binding]]
            scale = np.maximum(scale, 1e-150)
            scaled, room = values[[0, *(1 + binding)]] / scale[:, None], room[binding] / scale[1:]
            if len(room) == 1:
                prices[binding] = self._intersect(scaled[0], scaled[1], room[0])
            else:
                prices[binding] = self._generate(scaled, room, run)
            prices[binding] = prices[binding] * scale[0] / scale[1:]
        return prices

    def _intersect(self, goal: Floats, weight: Floats, room: float) -> float:
        """With one constraint the master mixes a heavy packing and a light one: the price makes them tie."""

        def packing(price: float) -> tuple[float, float]:
            items = self.best(goal + price * weight)
            return float(goal[items].sum()), float(weight[items].sum() - room)

        heavy, light, price = packing(0.0), packing(HIGHEST_PRICE), 0.0
        if heavy[1] <= 0 or light[1] > 0:
            return 0.0 if heavy[1] <= 0 else HIGHEST_PRICE
        for _ in range(300):
            price = min(max((light[0] - heavy[0]) / (heavy[1] - light[1]), 0.0), HIGHEST_PRICE)
            found = packing(price)
            if not light[1] < found[1] < heavy[1]:
                break
            heavy, light = (found, light) if found[1] > 0 else (heavy, found)
        return price

    def _generate(self, values: Floats, room: Floats, run: Run) -> Floats:
        """The simplex method on mixtures of whole plans. Its basis is too small to repay a solver's start."""
        rows = len(room)
        slack = np.eye(rows + 2)[1:-1]
        overrun = HIGHEST_PRICE * np.eye(rows + 2)[0] - slack
        plan = np.r_[values[:, self.best(values[0])].sum(axis=1), 1]
        columns = np.vstack([slack, overrun, plan])
        basis = np.r_[np.arange(rows) + rows * (plan[1:-1] > room), 2 * rows]
        best, highest = np.zeros(rows), -np.inf
        for _ in range(300 * rows):
            try:
                inverse = np.linalg.inv(columns[basis, 1:].T)
            except np.linalg.LinAlgError:
                break
            duals = np.r_[1, -columns[basis, 0] @ inverse]
            reduced, noise = columns @ duals, 1e-14 * np.abs(duals).sum()
            reduced[basis] = 0
            if reduced[entering := int(reduced.argmin())] >= -noise:
                prices = np.clip(duals[1:-1], 0, HIGHEST_PRICE)
                plan = np.r_[values[:, self.best(np.r_[1, prices] @ values)].sum(axis=1), 1]
                if (bound := plan[0] + prices @ (plan[1:-1] - room)) > highest:
                    best, highest = prices, bound
                if plan @ duals >= -2 * noise or run.expired():
                    break
                columns, entering = np.vstack([columns, plan]), len(columns)
            shares, change = np.maximum(inverse @ np.r_[room, 1], 0), inverse @ columns[entering, 1:]
            if not len(falling := np.flatnonzero(change > 1e-11 * np.abs(change).max())):
                break
            basis[falling[(shares[falling] / change[falling]).argmin()]] = entering
        return best
