"""The linear relaxation of a multiple-choice knapsack, by column generation (Dantzig and Wolfe).

The master problem mixes whole packings, with a row for each constraint. At its prices, the item of least
priced goal in each group makes the next column, and gives a Lagrangian bound.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from fleetmend.core.arrays import Floats, Indices, total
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
        return np.flatnonzero(np.diff(self.group, prepend=-1))

    def take(self, kept: Indices) -> Self:
        return type(self)(self.group[kept], self.goal[kept], self.weight[kept], self.room, self.item[kept])

    def least(self, values: Floats) -> Floats:
        """The least value in each group."""
        return np.minimum.reduceat(values, self.first)

    def best(self, values: Floats) -> Indices:
        """The first item of least value in each group."""
        tied = np.flatnonzero(values == self.least(values)[self.group])
        return tied if len(tied) == len(self.first) else tied[np.searchsorted(tied, self.first)]

    def within(self, cutoff: float) -> Self | None:
        """Without the items that break a constraint or the cutoff in any company. None if no plan is left."""
        values, most = np.column_stack([self.goal, self.weight]), np.r_[cutoff, self.room]
        least = self.least(values)
        if not np.isfinite(least).all():
            return None
        spare = most - total(least) + 1e-15 * total(np.abs(least))
        return self.only((values - least[self.group] <= spare).all(axis=1))

    def only(self, kept: Indices) -> Self | None:
        return self.take(kept) if np.logical_or.reduceat(kept, self.first).all() else None

    def relaxed(self, prices: Floats) -> tuple[float, Floats]:
        """The Lagrangian bound at some prices, and what each item adds to it."""
        score = self.goal + self.weight @ prices
        base = self.best(score)
        goal, weight = self.goal[base], self.weight[base]
        bound = goal.sum() + (total(weight) - self.room) @ prices
        rounding = 1e-15 * (np.abs(goal).sum() + total(np.abs(weight)) @ prices)
        return float(bound - rounding), score - score[base][self.group]

    def prices(self, run: Run) -> Floats:
        """The prices of the constraints that give the highest bound. Any that are not negative are valid."""
        values = np.column_stack([self.goal, self.weight])
        least = self.least(values)
        values = values - least[self.group]
        widest = total(np.maximum.reduceat(values, self.first))
        room = self.room - total(least)[1:]
        prices, binding = np.zeros(len(room)), np.flatnonzero((widest[1:] > room) & (widest[1:] > 0))
        if len(binding):
            scale = np.r_[widest[0] or 1.0, np.maximum(room, 1e-6 * widest[1:])[binding]]
            scale = np.maximum(scale, 1e-150)
            scaled = np.ascontiguousarray((values[:, np.r_[0, 1 + binding]] / scale).T)
            prices[binding] = self._generate(scaled, room[binding] / scale[1:], run) * scale[0] / scale[1:]
        return prices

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
