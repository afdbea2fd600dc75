"""Solves a multiple-choice knapsack exactly, or to a gap, within a run's time.

Each round fixes items by their reduced costs at the Lagrangian prices, and searches the rest from the relaxed
optimum outwards with a wider beam. The last round backtracks without end, and so leaves nothing out.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count, product
from typing import NamedTuple, Protocol, Self

import numpy as np

from fleetmend.core.arrays import Floats, Indices, first_least, run_starts, spread, total
from fleetmend.core.run import Expired, Run
from fleetmend.solvers.beam import NO_CHOICE, Children, explore
from fleetmend.solvers.incumbent import TIE, Incumbent

# JOINED: The linear relaxation of a multiple-choice knapsack, by column generation (Dantzig and Wolfe).
# JOINED:
# JOINED: The master problem mixes whole packings, with a row for each constraint. At its prices, the item of least
# JOINED: priced goal in each group makes the next column, and gives a Lagrangian bound.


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


# JOINED: Tighter bounds for a knapsack with several constraints, from many prices around the best ones.
# JOINED:
# JOINED: A partial plan has its own best prices. Trying a fixed set of them on every state at once comes close to
# JOINED: solving each state's linear relaxation, for the cost of one product of matrices.


DISTANCES = 2.0 ** np.arange(-14, 3)
"""How far the prices are moved, relatively."""
TRIED = 4
MOST_DIRECTIONS = 64
ROWS = 1024


class Repricing:
    """``changes`` holds the goal and weights of each choice, in runs from ``first``, met in ``order``."""

    def __init__(
        self, knapsack: Knapsack, prices: Floats, changes: Floats, first: Indices, order: Indices
    ) -> None:
        moved = np.abs(changes[:, 1:]).mean(axis=0)
        # A constraint that has no price yet is given one that weighs as much as the others'.
        unit = np.divide(moved @ prices / len(prices), moved, out=np.zeros_like(moved), where=moved > 1e-150)
        tried = np.maximum(prices + DISTANCES[:, None, None] * _directions(len(prices)) * unit, 0)
        self.prices = np.concatenate([np.ones((*tried.shape[:2], 1)), tried], axis=2)
        gains = np.stack([np.minimum.reduceat(changes @ row.T, first)[order] for row in self.prices], axis=1)
        gains = np.concatenate([np.minimum(gains, 0), np.zeros_like(gains[:1])])
        sizes = np.abs(np.column_stack([knapsack.goal, knapsack.weight]))
        rounding = 2e-15 * self.prices @ np.maximum.reduceat(sizes, knapsack.first).sum(axis=0)
        self.gains = np.cumsum(gains[::-1], axis=0)[::-1] * (1 + 1e-12) - rounding

    def bound(self, level: int, rate: float, states: Floats) -> Floats:
        """For rows of goal and excess weights. Prices moved less than ``rate`` tempt no later choice."""
        nearest = min(int(np.searchsorted(DISTANCES, rate)), len(DISTANCES) - TRIED)
        prices = self.prices[nearest : nearest + TRIED].reshape(-1, states.shape[1])
        gains = self.gains[level, nearest : nearest + TRIED].reshape(-1, 1)
        pieces = (states[row : row + ROWS].T for row in range(0, len(states), ROWS))
        return np.concatenate([(prices @ piece + gains).max(axis=0) for piece in pieces])


def _directions(count: int) -> Floats:
    if 3**count <= MOST_DIRECTIONS:
        return np.array([signs for signs in product((-1.0, 0.0, 1.0), repeat=count) if any(signs)])
    scattered = np.random.default_rng(0).choice([-1.0, -1.0, 0.0, 1.0, 1.0], (MOST_DIRECTIONS, count))
    return np.vstack([np.eye(count), -np.eye(count), scattered])


# JOINED: Pisinger's expanding core, for a multiple-choice knapsack with any number of constraints.
# JOINED:
# JOINED: Every state is a whole packing: the Lagrangian optimum, changed in the groups met so far. Groups are met in
# JOINED: order of what a change loses for the weight that it moves. A state's bound is its Lagrangian value, plus the
# JOINED: least that the later groups charge to remove its excess or use its slack. So the search ends long before it
# JOINED: has met every group.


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


FIRST_WIDTH, GROWTH, LAST_ROUND = 64, 4, 6


class Packing(NamedTuple):
    items: Indices | None
    """The position of the chosen item of each group."""
    bound: float
    """No packing has a lower total goal. It is infinite where none fits."""
    proved: bool
    """That the packing is within the gap of the optimum, or that there is none."""


def solve_knapsack(knapsack: Knapsack, run: Run, gap: float = TIE) -> Packing:
    """``gap`` is a share of the total goal above the sum of each group's least. ``room`` is held exactly."""
    least = knapsack.least(knapsack.goal)
    whole = replace(knapsack, goal=knapsack.goal - least[knapsack.group], item=np.arange(len(knapsack.goal)))
    search, incumbent = KnapsackSearch(whole, _Plain(whole)), Incumbent(run, gap=gap)
    proved = False
    with suppress(Expired):
        for number in count():
            backtracking = math.inf if number >= LAST_ROUND else 0
            proved = search.search(incumbent, FIRST_WIDTH * GROWTH ** min(number, LAST_ROUND), backtracking)
            if proved or run.expired():
                break
    if proved:
        incumbent.tighten(incumbent.loss)
    return Packing(incumbent.plan and incumbent.plan(), incumbent.bound + float(least.sum()), proved)


class KnapsackSearch:
    """Keeps, from one round to the next, the items that may be in a better packing."""

    def __init__(self, knapsack: Knapsack, decoder: Decoder) -> None:
        self.rest: Knapsack | None = knapsack
        self.decoder = decoder

    def search(self, incumbent: Incumbent, width: int, backtracking: float) -> bool:
        """One round, as `explore` takes it. Returns whether the incumbent is proved."""
        decoder = self.decoder
        knapsack = self.rest and self.rest.within(decoder.from_loss(incumbent.cutoff))
        if knapsack is None:
            return True
        prices = knapsack.prices(incumbent.run)
        bound, reduced = knapsack.relaxed(prices)
        decoder.offer(knapsack.item[knapsack.lightest(reduced, prices)], incumbent)
        worst = -knapsack.least(-knapsack.goal).sum()
        cutoff = min(decoder.from_loss(incumbent.cutoff), worst + 1e-9 * abs(worst) + 1e-300)
        self.rest = knapsack.only(bound + reduced <= cutoff)
        incumbent.tighten(decoder.to_loss(bound))
        return self.rest is None or explore(
            ExpandingCore(self.rest, prices, decoder), incumbent, width, backtracking
        )


class _Plain(NamedTuple):
    """The loss is the knapsack's own goal."""

    knapsack: Knapsack

    def from_loss(self, loss: float) -> float:
        return loss

    def to_loss(self, value: float) -> float:
        return value

    def offer(self, items: Indices, incumbent: Incumbent) -> None:
        loss = float(self.knapsack.goal[items].sum())
        if loss < incumbent.loss and (total(self.knapsack.weight[items]) <= self.knapsack.room).all():
            incumbent.offer(loss, items.copy)
