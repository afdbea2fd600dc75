"""Pisinger's expanding core, for a multiple-choice knapsack with any number of constraints.

Every state is a whole packing: the Lagrangian optimum, changed in the groups met so far. Groups are met in
order of what a change loses for the weight that it moves. A state's bound is its Lagrangian value, plus the
least that the later groups charge to remove its excess or use its slack. So the search ends long before it
has met every group.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import Protocol

import numpy as np

from fleetmend.core.arrays import Floats, Indices, spread, total
from fleetmend.solvers.knapsack.relaxation import Knapsack
from fleetmend.solvers.knapsack.repricing import Repricing
from fleetmend.solvers.search.beam import Children
from fleetmend.solvers.search.incumbent import Incumbent
from fleetmend.solvers.search.parent_pointers import NO_CHOICE

HIGHEST_RATIO = 1e30
MOST_REPRICED = 10_000


class Decoder(Protocol):
    """What a knapsack stands for."""

    def from_loss(self, loss: float) -> float: ...

    def to_loss(self, value: float) -> float: ...

    def offer(self, items: Indices, incumbent: Incumbent) -> None: ...


class ExpandingCore:
    """A `SearchTree` whose states hold the goal, each weight's excess over its room, and any ``carried``
    totals.

    ``true_values`` gives the true value of states, where the knapsack is only a relaxation.
    """

    def __init__(
        self,
        knapsack: Knapsack,
        prices: Floats,
        decoder: Decoder,
        carried: Floats | None = None,
        true_values: Callable[[Floats, Floats], Floats] | None = None,
    ) -> None:
        self.knapsack, self.prices, self.decoder, self.true_values = knapsack, prices, decoder, true_values
        self.from_loss, self.to_loss = decoder.from_loss, decoder.to_loss
        self.weights = slice(1, 1 + len(prices))
        values = np.column_stack([knapsack.goal, knapsack.weight, *([] if carried is None else [carried])])
        self.bound, reduced = knapsack.relaxed(prices)
        self.base = knapsack.best(reduced)
        self.start = total(values[self.base])[None]
        self.start[:, self.weights] -= knapsack.room
        self.rounding = max(0.0, self._lagrangian(self.start)[0] - self.bound)
        others = np.delete(np.arange(len(reduced)), self.base)
        self.others = others[np.lexsort((reduced[others], knapsack.group[others]))]
        self.change = values.take(self.others, axis=0)
        self.change -= values.take(self.base[knapsack.group[self.others]], axis=0)
        self.reduced = reduced[self.others]
        self.edges = np.searchsorted(knapsack.group[self.others], np.arange(len(self.base) + 1))
        self._arrange(*self._bundles())

    def _bundles(self) -> tuple[Indices, Indices]:
        """Groups that change together, in one list, and the size of each bundle.

        Identical groups need only a few bundles, of shrinking sizes.
        However ``n`` groups are shared among ``r`` items, some item has ``n / r`` of them. So a bundle
        of that size loses no plan, and nor does the same step on the groups that remain.
        """
        movable = np.flatnonzero(np.diff(self.edges))
        _, kind, counts = np.unique(
            self.change[self.edges[movable]].sum(axis=1), return_inverse=True, return_counts=True
        )
        alone = counts[kind] == 1
        members, sizes = movable[alone].tolist(), [1] * int(alone.sum())
        alike, edges = defaultdict(list), self.edges.tolist()
        for group in movable[~alone].tolist():
            alike[self.change[edges[group] : edges[group + 1]].tobytes()].append(group)
        for groups in alike.values():
            items = 1 + edges[groups[0] + 1] - edges[groups[0]]
            while groups:
                size = math.ceil(len(groups) / items)
                members += groups[-size:]
                sizes.append(size)
                del groups[-size:]
        return np.array(members, dtype=int), np.array(sizes, dtype=int)

    def _arrange(self, members: Indices, sizes: Indices) -> None:
        """Order the levels, and note the least that the levels after each one charge for a change."""
        starts = np.cumsum(sizes) - sizes
        leaders = members[starts]
        counts = np.diff(self.edges)[leaders]
        _, rows = spread(self.edges[leaders], counts)
        first, moves = np.cumsum(counts) - counts, self.change[rows, self.weights]
        with np.errstate(over="ignore"):
            ratios = np.minimum(
                self.reduced[rows] / np.maximum(np.abs(moves).dot(self.prices), 1e-300), HIGHEST_RATIO
            )
        rates = np.minimum.reduceat(ratios, first)
        order = np.lexsort((-sizes, np.round(rates, 9)))
        self.members, self.starts, self.sizes, self.depth = members, starts[order], sizes[order], len(order)
        self.offsets = np.r_[0, np.cumsum(counts[order])]
        self.choices = int(self.offsets[-1])
        steps = (self.reduced[self.edges[leaders]] * sizes)[order]
        self.cheapest = (self.bound + steps).tolist()
        self.step = np.minimum.accumulate(np.r_[steps, np.inf][::-1])[::-1]
        self.rate = np.minimum.accumulate(np.r_[rates[order], HIGHEST_RATIO][::-1])[::-1]
        relief = (np.maximum(-np.minimum.reduceat(moves, first), 0) * sizes[:, None])[order]
        self.relief = np.cumsum(np.vstack([relief, 0 * self.prices])[::-1], axis=0)[::-1] * (1 + 1e-9)
        self.repricing = None
        if len(self.prices) > 1 and 0 < len(rows) <= MOST_REPRICED:
            changes = self.change[rows, : self.weights.stop] * sizes.repeat(counts)[:, None]
            self.repricing = Repricing(self.knapsack, self.prices, changes, first, order)

    def _bundle(self, level: int) -> Indices:
        return self.members[self.starts[level] :][: self.sizes[level]]

    def _lagrangian(self, states: Floats) -> Floats:
        return states[:, 0] + states[:, self.weights].dot(self.prices)

    def breadth(self, level: int, cutoff: float) -> int:
        if level and self.cheapest[level] >= cutoff:
            return 0
        return int(1 + self.offsets[level + 1] - self.offsets[level]) * self.start.size

    def expand(self, level: int, states: Floats, cutoff: float) -> Children:
        bundle = self._bundle(level)
        rows = slice(self.edges[bundle[0]], self.edges[bundle[0] + 1])
        spare = cutoff + self.rounding - self._lagrangian(states)
        counts = np.searchsorted(self.reduced[rows] * len(bundle), spare)
        parent, choice = spread(np.zeros_like(counts), counts)
        changed = states.take(parent, axis=0) + self.change[rows].take(choice, axis=0) * len(bundle)
        states = np.concatenate([states, changed])
        parent = np.concatenate([np.arange(len(counts)), parent])
        choice = np.concatenate([np.full(len(counts), NO_CHOICE), choice + self.offsets[level]])
        excess, rate = states[:, self.weights], self.rate[level + 1]
        over, under = np.maximum(excess, 0).dot(self.prices), np.maximum(-excess, 0).dot(self.prices)
        floor = states[:, 0] + over - under - self.rounding
        repair = np.maximum(
            rate * np.maximum(over - self.rounding, 0) + min(rate, 1) * under, self.step[level + 1]
        )
        bound = np.where((excess <= self.relief[level + 1]).all(axis=1), floor + repair, np.inf)
        if self.repricing and len(alive := np.flatnonzero(bound < cutoff)):
            repriced = self.repricing.bound(level + 1, rate, states[alive, : self.weights.stop])
            bound[alive] = np.maximum(bound[alive], repriced)
        value = np.where((excess <= 0).all(axis=1), states[:, 0], np.inf)
        if self.true_values and len(candidates := np.flatnonzero(value < cutoff)):
            value[candidates] = self.true_values(value[candidates], states[candidates, self.weights.stop :])
        return Children(states, parent, choice, bound, bound + 1e-6 * (over + under), value)

    def keys(self, level: int, states: Floats) -> Floats:
        return states

    def offer(self, choices: Indices, incumbent: Incumbent) -> None:
        items = self.base.copy()
        for choice, level in zip(choices, np.searchsorted(self.offsets, choices, "right") - 1, strict=True):
            groups = self._bundle(level)
            items[groups] = self.others[self.edges[groups] + choice - self.offsets[level]]
        self.decoder.offer(self.knapsack.item[items], incumbent)
