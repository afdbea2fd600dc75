"""Solves a multiple-choice knapsack with any number of constraints exactly, or to a gap, within a run's time.

Each round fixes items by their reduced costs at the Lagrangian prices, and searches the rest from the relaxed
optimum outwards with a wider beam. The last round backtracks without end, and so leaves nothing out.

The file has the problem, the rounds, the prices (by column generation), and the search (an expanding core).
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

from fleetmend.core.arrays import Floats, Indices, Mask, first_least, run_starts, spread, total
from fleetmend.core.run import Expired, Run
from fleetmend.solvers.beam import NO_CHOICE, Children, explore
from fleetmend.solvers.incumbent import TIE, Incumbent

FIRST_WIDTH = 64
"""The width of the first round's beam."""
GROWTH = 4
"""The factor by which each round widens it."""
LAST_ROUND = 6
"""From this round on, the search backtracks without end."""
ROUNDING = 1e-15
"""The relative rounding of a pairwise sum, by which every bound is weakened."""
WIDE_MARGIN = 1e-9
"""A relative margin far above any rounding, for limits whose tightness hardly matters."""
TIE_BREAK = 1e-9
"""What an item's priced weight counts for, in choosing among items of equal reduced cost."""
TINY = 1e-300
"""A positive number that stands for 0."""
LEAST_SCALE = 1e-150
"""The least number to scale by, so that a product of two scales cannot underflow."""


@dataclass(frozen=True)
class Groups:
    """Items in groups. One of each group is to be chosen, for the least total ``goal``."""

    group: Indices
    """Of each item: 0, 1, 2, ... in order, with none left out."""
    goal: Floats

    @cached_property
    def first(self) -> Indices:
        """Each group's first item."""
        return run_starts(self.group)

    def least(self, values: Floats) -> Floats:
        """The least value in each group."""
        return np.minimum.reduceat(values, self.first)

    def greatest(self, values: Floats) -> Floats:
        """The greatest value in each group."""
        return np.maximum.reduceat(values, self.first)


@dataclass(frozen=True)
class Knapsack(Groups):
    """Choose one item of each group, for the least total ``goal`` whose ``weight`` is within ``room``."""

    weight: Floats
    """By item and constraint."""
    room: Floats
    item: Indices
    """Each item's position in the list that it came from."""

    def best(self, values: Floats) -> Indices:
        """The first item of least value in each group."""
        return first_least(values, self.group, self.first)

    def fits(self, items: Indices) -> bool:
        """Whether a packing keeps to every constraint."""
        return bool((total(self.weight[items]) <= self.room).all())

    def take(self, kept: Indices | Mask) -> Self:
        """The knapsack of some of the items, among which every group must have one."""
        rows = np.arange(len(self.group))[kept]
        weight = self.weight.take(rows, axis=0)
        return type(self)(self.group[rows], self.goal[rows], weight, self.room, self.item[rows])

    def only(self, kept: Mask) -> Self | None:
        """The knapsack of some of the items, or None if that leaves a group empty."""
        return self.take(kept) if np.logical_or.reduceat(kept, self.first).all() else None

    def within(self, cutoff: float) -> Self | None:
        """Without the items that break a constraint or the cutoff in every packing. None if none is left."""
        kept = np.ones(len(self.group), dtype=bool)
        for values, most in zip([self.goal, *self.weight.T], [cutoff, *self.room], strict=True):
            least = self.least(values)
            if not np.isfinite(least).all():
                return None
            kept &= values - least[self.group] <= most - least.sum() + ROUNDING * np.abs(least).sum()
        return self if kept.all() else self.only(kept)

    def prices(self, run: Run) -> Floats:
        """The prices of the constraints that give the highest bound. Any that are not negative are valid."""
        return _lagrangian_prices(self, run)

    def relaxed(self, prices: Floats) -> tuple[float, Floats]:
        """The Lagrangian bound at some prices, and each item's reduced cost: what it adds to that bound."""
        score = self.goal + self.weight.dot(prices)
        base = self.best(score)
        goal = self.goal[base]
        weight = self.weight[base]
        bound = goal.sum() + (total(weight) - self.room) @ prices
        rounding = ROUNDING * (np.abs(goal).sum() + total(np.abs(weight)) @ prices)
        return float(bound - rounding), score - score[base][self.group]

    def lightest(self, reduced: Floats, prices: Floats) -> Indices:
        """The relaxed optimum, rounded to the lighter of tied items. With one constraint, it fits."""
        return self.best(reduced + TIE_BREAK * self.weight.dot(prices))


# The rounds


class Packing(NamedTuple):
    """What `solve_knapsack` found."""

    items: Indices | None
    """The position of the chosen item of each group."""
    bound: float
    """No packing has a lower total goal. It is infinite where none fits."""
    proved: bool
    """That the packing is within the gap of the optimum, or that there is none."""


def solve_knapsack(knapsack: Knapsack, run: Run, gap: float = TIE) -> Packing:
    """The best packing. ``gap`` is a share of the goal above each group's least. ``room`` is held exactly."""
    least = knapsack.least(knapsack.goal)
    shifted = replace(
        knapsack, goal=knapsack.goal - least[knapsack.group], item=np.arange(len(knapsack.goal))
    )
    rounds = KnapsackSearch(shifted, _GoalAsLoss(shifted))
    incumbent = Incumbent(run, gap=gap)
    proved = False
    with suppress(Expired):
        for number in count():
            width = FIRST_WIDTH * GROWTH ** min(number, LAST_ROUND)
            proved = rounds.search(incumbent, width, backtracking=math.inf if number >= LAST_ROUND else 0)
            if proved or run.expired():
                break
    if proved:
        incumbent.tighten(incumbent.loss)
    items = incumbent.plan() if incumbent.plan else None
    return Packing(items, incumbent.bound + float(least.sum()), proved)


class Decoder(Protocol):
    """What a knapsack stands for: it turns a goal into a loss, and a packing into a solution."""

    def from_loss(self, loss: float) -> float: ...

    def to_loss(self, value: float) -> float: ...

    def offer(self, items: Indices, incumbent: Incumbent) -> None: ...


class _GoalAsLoss(NamedTuple):
    """The `Decoder` of a knapsack that stands for itself."""

    knapsack: Knapsack

    def from_loss(self, loss: float) -> float:
        return loss

    def to_loss(self, value: float) -> float:
        return value

    def offer(self, items: Indices, incumbent: Incumbent) -> None:
        loss = float(self.knapsack.goal[items].sum())
        if loss < incumbent.loss and self.knapsack.fits(items):
            incumbent.offer(loss, items.copy)


class KnapsackSearch:
    """Keeps, from one round to the next, the items that may be in a better packing."""

    def __init__(self, knapsack: Knapsack, decoder: Decoder) -> None:
        self.rest: Knapsack | None = knapsack
        self.decoder = decoder

    def search(self, incumbent: Incumbent, width: int, backtracking: float) -> bool:
        """One round, as `explore` takes it. Returns whether the incumbent is proved."""
        decoder = self.decoder
        knapsack = self.rest.within(decoder.from_loss(incumbent.cutoff)) if self.rest else None
        if knapsack is None:
            return True
        prices = knapsack.prices(incumbent.run)
        bound, reduced = knapsack.relaxed(prices)
        decoder.offer(knapsack.item[knapsack.lightest(reduced, prices)], incumbent)
        # Without an incumbent, a bound above the worst packing's goal still proves that none fits.
        worst = knapsack.greatest(knapsack.goal).sum()
        cutoff = min(decoder.from_loss(incumbent.cutoff), worst + WIDE_MARGIN * abs(worst) + TINY)
        self.rest = knapsack.only(bound + reduced <= cutoff)
        incumbent.tighten(decoder.to_loss(bound))
        if self.rest is None:
            return True
        return explore(ExpandingCore(self.rest, prices, decoder), incumbent, width, backtracking)


# The prices: the linear relaxation, by column generation (Dantzig and Wolfe)
#
# The master problem mixes whole packings, with a row for each constraint. At its prices, the item of least
# priced goal in each group makes the next column, and gives a Lagrangian bound.

HIGHEST_PRICE = 1e6
"""The highest price of a constraint, once the goal and the constraint are scaled to about 1."""
LEAST_ROOM_SHARE = 1e-6
"""A constraint is scaled by its room, or by this share of its weights' range if that is more."""
MOST_PIVOTS = 300
"""For each constraint. This ends any cycling."""
OPTIMALITY_TOLERANCE = 1e-14
"""A reduced cost this small, relative to the duals, is only rounding."""
PIVOT_TOLERANCE = 1e-11
"""An entry this small, relative to its column's largest, is no pivot."""


def _lagrangian_prices(knapsack: Knapsack, run: Run) -> Floats:
    """Scale the goal and the constraints that can bind, solve the master problem, and scale back."""
    values = np.array([knapsack.goal, *knapsack.weight.T])
    least = np.minimum.reduceat(values, knapsack.first, axis=1)
    values = values - least.take(knapsack.group, axis=1)
    widest = np.maximum.reduceat(values, knapsack.first, axis=1).sum(axis=1)
    room = knapsack.room - least[1:].sum(axis=1)
    prices = np.zeros(len(room))
    binding = np.flatnonzero((widest[1:] > room) & (widest[1:] > 0))
    if not len(binding):
        return prices
    scale = np.r_[widest[0] or 1.0, np.maximum(room, LEAST_ROOM_SHARE * widest[1:])[binding]]
    scale = np.maximum(scale, LEAST_SCALE)
    values = values[[0, *(1 + binding)]] / scale[:, None]
    room = room[binding] / scale[1:]
    if len(binding) == 1:
        prices[binding] = _price_one(knapsack, values[0], values[1], room[0])
    else:
        prices[binding] = _price_several(knapsack, values, room, run)
    prices[binding] = prices[binding] * scale[0] / scale[1:]
    return prices


class _Column(NamedTuple):
    """A packing's total goal, and its weight beyond the room."""

    goal: float
    excess: float


def _price_one(knapsack: Knapsack, goal: Floats, weight: Floats, room: float) -> float:
    """With one constraint the master mixes a heavy packing and a light one: the price makes them tie."""

    def best_at(price: float) -> _Column:
        items = knapsack.best(goal + price * weight)
        return _Column(float(goal[items].sum()), float(weight[items].sum() - room))

    heavy = best_at(0.0)
    if heavy.excess <= 0:
        return 0.0
    light = best_at(HIGHEST_PRICE)
    if light.excess > 0:
        return HIGHEST_PRICE
    price = 0.0
    for _ in range(MOST_PIVOTS):
        price = min(max((light.goal - heavy.goal) / (heavy.excess - light.excess), 0.0), HIGHEST_PRICE)
        found = best_at(price)
        if not light.excess < found.excess < heavy.excess:
            break
        if found.excess > 0:
            heavy = found
        else:
            light = found
    return price


def _price_several(knapsack: Knapsack, values: Floats, room: Floats, run: Run) -> Floats:
    """The revised simplex method on the master, whose basis is too small to be worth starting a solver.

    ``values`` has a row for the goal and one for each constraint. A column of the master holds its goal, its
    weights, and last its entry in the row that makes the packings' shares add up to 1.
    """

    def column_of(item_scores: Floats) -> Floats:
        return np.r_[values[:, knapsack.best(item_scores)].sum(axis=1), 1]

    rows = len(room)
    slacks = np.eye(rows + 2)[1:-1]
    overruns = HIGHEST_PRICE * np.eye(rows + 2)[0] - slacks
    packing = column_of(values[0])
    columns = np.vstack([slacks, overruns, packing])
    # The first basis has that packing, and for each constraint its slack, or its overrun if it is broken.
    basis = np.r_[np.arange(rows) + np.where(packing[1:-1] > room, rows, 0), 2 * rows]
    best_prices = np.zeros(rows)
    best_bound = -np.inf
    for _ in range(MOST_PIVOTS * rows):
        try:
            inverse = np.linalg.inv(columns[basis, 1:].T)
        except np.linalg.LinAlgError:
            break
        duals = np.r_[1, -columns[basis, 0] @ inverse]
        noise = OPTIMALITY_TOLERANCE * np.abs(duals).sum()
        reduced = columns @ duals
        reduced[basis] = 0
        entering = int(reduced.argmin())
        if reduced[entering] >= -noise:  # The master is optimal, so a new column is sought.
            prices = np.clip(duals[1:-1], 0, HIGHEST_PRICE)
            packing = column_of(np.r_[1, prices] @ values)
            bound = packing[0] + prices @ (packing[1:-1] - room)
            if bound > best_bound:
                best_prices = prices
                best_bound = bound
            if packing @ duals >= -2 * noise or run.expired():
                break
            entering = len(columns)
            columns = np.vstack([columns, packing])

        shares = np.maximum(inverse @ np.r_[room, 1], 0)
        change = inverse @ columns[entering, 1:]
        falling = np.flatnonzero(change > PIVOT_TOLERANCE * np.abs(change).max())
        if not len(falling):
            break
        leaving = falling[(shares[falling] / change[falling]).argmin()]
        basis[leaving] = entering
    return best_prices


# The search: Pisinger's expanding core

HIGHEST_RATE = 1e30
"""Stands for the infinite rate of a change that moves no weight."""
RATE_DECIMALS = 9
"""Rates that agree to this many decimals tie, and the larger bundle comes first."""
IMBALANCE_RANK = 1e-6
"""Among states of nearly equal bound, this puts first those that come nearest to filling the room."""
MOST_REPRICED = 10_000
"""With more changes than this, `Repricing` takes too long to set up."""


class ExpandingCore:
    """A `SearchTree` in which every state is a whole packing: the Lagrangian optimum, changed in some groups.

    A *change* swaps a group's item for another, and its *rate* is its reduced cost for each unit of priced
    weight that it moves. Groups are met in order of their least rate. A state's bound is its Lagrangian
    value, plus the least that the later groups charge to remove its excess or use its slack. So the search
    ends long before it has met every group.

    A state holds the goal, each weight's excess over its room, and the totals of any ``carried`` columns.
    Where the knapsack is only a relaxation, ``true_values(goals, carried totals)`` gives states' true values.
    """

    def __init__(
        self,
        knapsack: Knapsack,
        prices: Floats,
        decoder: Decoder,
        carried: Floats | None = None,
        true_values: Callable[[Floats, Floats], Floats] | None = None,
    ) -> None:
        self.knapsack = knapsack
        self.prices = prices
        self.decoder = decoder
        self.true_values = true_values
        self.from_loss = decoder.from_loss
        self.to_loss = decoder.to_loss
        self.weight_columns = slice(1, 1 + len(prices))
        columns = [knapsack.goal, knapsack.weight]
        if carried is not None:
            columns.append(carried)
        values = np.column_stack(columns)

        self.bound, reduced = knapsack.relaxed(prices)
        self.base = knapsack.best(reduced)
        """The Lagrangian optimum's item in each group."""
        self.start = total(values[self.base])[None]
        self.start[:, self.weight_columns] -= knapsack.room
        self.rounding = max(0.0, self._lagrangian(self.start)[0] - self.bound)

        others = np.delete(np.arange(len(reduced)), self.base)
        self.others = others[np.lexsort((reduced[others], knapsack.group[others]))]
        """The item that each change brings in, by group and then by reduced cost."""
        self.change = values.take(self.others, axis=0)
        """What each change adds to a state."""
        self.change -= values.take(self.base[knapsack.group[self.others]], axis=0)
        self.reduced = reduced[self.others]
        self.edges = np.searchsorted(knapsack.group[self.others], np.arange(len(self.base) + 1))
        """Group ``g`` has the changes from ``edges[g]`` up to ``edges[g + 1]``."""
        self._arrange_levels(*self._bundles())

    def _bundles(self) -> tuple[Indices, Indices]:
        """The *bundles* of groups that change together, in one list, and the size of each.

        Identical groups need only a few bundles, of shrinking sizes. However ``n`` groups are shared among
        ``r`` items, some item has ``n / r`` of them. So a bundle of that size loses no packing, and nor does
        the same step on the groups that remain.
        """
        movable = np.flatnonzero(np.diff(self.edges))
        # Most groups are told apart at once by the sum of their first change.
        signatures = self.change[self.edges[movable]].sum(axis=1)
        _, kind, counts = np.unique(signatures, return_inverse=True, return_counts=True)
        is_unique = counts[kind] == 1
        members = movable[is_unique].tolist()
        sizes = [1] * len(members)
        edges = self.edges.tolist()
        identical = defaultdict(list)
        for group in movable[~is_unique].tolist():
            identical[self.change[edges[group] : edges[group + 1]].tobytes()].append(group)
        for groups in identical.values():
            items = 1 + edges[groups[0] + 1] - edges[groups[0]]
            while groups:
                size = math.ceil(len(groups) / items)
                members += groups[-size:]
                sizes.append(size)
                del groups[-size:]
        return np.array(members, dtype=int), np.array(sizes, dtype=int)

    def _arrange_levels(self, members: Indices, sizes: Indices) -> None:
        """Give each bundle a level, and note the best that the levels from each one on can offer."""
        starts = np.cumsum(sizes) - sizes
        leaders = members[starts]  # One group stands for its bundle.
        counts = np.diff(self.edges)[leaders]
        first = np.cumsum(counts) - counts
        _, rows = spread(self.edges[leaders], counts)
        moves = self.change[rows, self.weight_columns]
        with np.errstate(over="ignore"):
            change_rates = self.reduced[rows] / np.maximum(np.abs(moves).dot(self.prices), TINY)
        rates = np.minimum.reduceat(np.minimum(change_rates, HIGHEST_RATE), first)
        order = np.lexsort((-sizes, np.round(rates, RATE_DECIMALS)))

        self.members = members
        self.starts = starts[order]
        self.sizes = sizes[order]
        self.depth = len(order)
        self.offsets = np.r_[0, np.cumsum(counts[order])]
        """The number of each level's first choice."""
        self.choices = int(self.offsets[-1])

        steps = (self.reduced[self.edges[leaders]] * sizes)[order]
        self.bound_if_changed = (self.bound + steps).tolist()
        """For each level, a bound on any packing that changes its bundle."""
        self.least_step = _from_each_on(np.minimum, np.r_[steps, np.inf])
        self.least_rate = _from_each_on(np.minimum, np.r_[rates[order], HIGHEST_RATE])
        relief = (np.maximum(-np.minimum.reduceat(moves, first), 0) * sizes[:, None])[order]
        relief = np.vstack([relief, np.zeros_like(self.prices)])
        self.most_relief = _from_each_on(np.add, relief) * (1 + WIDE_MARGIN)
        """The most of each weight that the levels from each one on can remove."""

        self.repricing = None
        if len(self.prices) > 1 and 0 < len(rows) <= MOST_REPRICED:
            changes = self.change[rows, : self.weight_columns.stop] * sizes.repeat(counts)[:, None]
            self.repricing = Repricing(self.knapsack, self.prices, changes, first, order)

    def _bundle(self, level: int) -> Indices:
        return self.members[self.starts[level] :][: self.sizes[level]]

    def _lagrangian(self, states: Floats) -> Floats:
        return states[:, 0] + states[:, self.weight_columns].dot(self.prices)

    def breadth(self, level: int, cutoff: float) -> int:
        if level and self.bound_if_changed[level] >= cutoff:
            return 0
        return int(1 + self.offsets[level + 1] - self.offsets[level]) * self.start.size

    def expand(self, level: int, states: Floats, cutoff: float) -> Children:
        states, parent, choice = self._changed(level, states, cutoff)
        later = level + 1
        rate = self.least_rate[later]
        excess = states[:, self.weight_columns]
        over = np.maximum(excess, 0).dot(self.prices)
        under = np.maximum(-excess, 0).dot(self.prices)
        lagrangian = states[:, 0] + over - under - self.rounding
        # Excess must be removed at the later rate. Slack is used at that rate, or wasted at a rate of 1.
        repair = rate * np.maximum(over - self.rounding, 0) + min(rate, 1) * under
        can_fit = (excess <= self.most_relief[later]).all(axis=1)
        bound = np.where(can_fit, lagrangian + np.maximum(repair, self.least_step[later]), np.inf)
        if self.repricing:
            alive = np.flatnonzero(bound < cutoff)
            if len(alive):
                repriced = self.repricing.bound(later, rate, states[alive, : self.weight_columns.stop])
                bound[alive] = np.maximum(bound[alive], repriced)

        value = np.where((excess <= 0).all(axis=1), states[:, 0], np.inf)
        if self.true_values:
            better = np.flatnonzero(value < cutoff)
            if len(better):
                value[better] = self.true_values(value[better], states[better, self.weight_columns.stop :])
        return Children(states, parent, choice, bound, bound + IMBALANCE_RANK * (over + under), value)

    def _changed(self, level: int, states: Floats, cutoff: float) -> tuple[Floats, Indices, Indices]:
        """Each state as it is, and with each change that it can afford, with the parents and the choices."""
        bundle = self._bundle(level)
        rows = slice(self.edges[bundle[0]], self.edges[bundle[0] + 1])
        spare = cutoff + self.rounding - self._lagrangian(states)
        affordable = np.searchsorted(self.reduced[rows] * len(bundle), spare)
        parent, choice = spread(np.zeros_like(affordable), affordable)
        changed = states.take(parent, axis=0) + self.change[rows].take(choice, axis=0) * len(bundle)
        return (
            np.concatenate([states, changed]),
            np.concatenate([np.arange(len(states)), parent]),
            np.concatenate([np.full(len(states), NO_CHOICE), choice + self.offsets[level]]),
        )

    def keys(self, level: int, states: Floats) -> Floats:
        return states

    def offer(self, choices: Indices, incumbent: Incumbent) -> None:
        items = self.base.copy()
        levels = np.searchsorted(self.offsets, choices, "right") - 1
        for choice, level in zip(choices, levels, strict=True):
            groups = self._bundle(level)
            items[groups] = self.others[self.edges[groups] + choice - self.offsets[level]]
        self.decoder.offer(self.knapsack.item[items], incumbent)


def _from_each_on(operation: np.ufunc, values: Floats) -> Floats:
    """For each row, the operation over it and all later rows."""
    return operation.accumulate(values[::-1], axis=0)[::-1]


# Tighter bounds for several constraints

DISTANCES = 2.0 ** np.arange(-14, 3)
"""How far the prices are moved, relatively."""
DISTANCES_TRIED = 4
"""How many of those are tried at one level."""
MOST_DIRECTIONS = 64
"""With more combinations of signs than this, the directions are a random sample."""
STATES_AT_ONCE = 1024
"""States in one product of matrices, which then stays in the processor's cache."""
GAIN_ROUNDING = 1e-12
"""The relative rounding of a running sum of gains."""


class Repricing:
    """Lagrangian bounds from many prices around the best ones.

    A partial packing has its own best prices. Trying a fixed set of them on every state at once comes close
    to solving each state's linear relaxation, for the cost of one product of matrices.
    """

    def __init__(
        self, knapsack: Knapsack, prices: Floats, changes: Floats, first: Indices, order: Indices
    ) -> None:
        """``changes`` holds the goal and weights of each choice, in runs from ``first``, met in ``order``."""
        moved = np.abs(changes[:, 1:]).mean(axis=0)
        # A constraint that has no price yet is given one that weighs as much as the others'.
        mean_worth = moved @ prices / len(prices)
        unit = np.divide(mean_worth, moved, out=np.zeros_like(moved), where=moved > LEAST_SCALE)
        tried = np.maximum(prices + DISTANCES[:, None, None] * _directions(len(prices)) * unit, 0)
        self.prices = np.concatenate([np.ones((*tried.shape[:2], 1)), tried], axis=2)
        """By distance and direction: 1 for the goal, and then the price of each weight."""

        best_changes = [np.minimum.reduceat(changes @ rows.T, first)[order] for rows in self.prices]
        gains = np.minimum(np.stack(best_changes, axis=1), 0)
        gains = np.concatenate([gains, np.zeros_like(gains[:1])])
        magnitudes = np.abs(np.column_stack([knapsack.goal, knapsack.weight]))
        rounding = 2 * ROUNDING * self.prices @ np.maximum.reduceat(magnitudes, knapsack.first).sum(axis=0)
        self.gains = _from_each_on(np.add, gains) * (1 + GAIN_ROUNDING) - rounding
        """By level, distance and direction: the least, 0 or below, that the levels from there on add."""

    def bound(self, level: int, rate: float, states: Floats) -> Floats:
        """The best of the bounds, for rows of goal and excess weights that await ``level``."""
        # Prices that move by less than the later changes' rate make none of those worth making.
        nearest = min(int(np.searchsorted(DISTANCES, rate)), len(DISTANCES) - DISTANCES_TRIED)
        tried = slice(nearest, nearest + DISTANCES_TRIED)
        prices = self.prices[tried].reshape(-1, states.shape[1])
        gains = self.gains[level, tried].reshape(-1, 1)
        pieces = [states[row : row + STATES_AT_ONCE].T for row in range(0, len(states), STATES_AT_ONCE)]
        return np.concatenate([(prices @ piece + gains).max(axis=0) for piece in pieces])


def _directions(constraints: int) -> Floats:
    """Rows of -1, 0 and 1: all of them if they are few, and else the axes and a fixed random sample."""
    if 3**constraints <= MOST_DIRECTIONS:
        return np.array([signs for signs in product((-1.0, 0.0, 1.0), repeat=constraints) if any(signs)])
    sample = np.random.default_rng(0).choice([-1.0, -1.0, 0.0, 1.0, 1.0], (MOST_DIRECTIONS, constraints))
    return np.vstack([np.eye(constraints), -np.eye(constraints), sample])
