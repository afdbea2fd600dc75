"""Unties the groups of a multiple-choice program from each other, in two ways.

*Prices* move rows into the goal, and give a Lagrangian bound. They come from the linear relaxation, which is
solved by sifting: on the items of least reduced cost, with more added until none is missed. They stay in a
box around the last ones (Marsten, Hogan and Blankenship's boxstep method). They are from an interior point,
as those at a vertex leave many more reduced costs at 0.

*Merging* keeps the local rows exactly. The groups that they tie together, a *cluster*, become one group by
dynamic programming. With the few widest rows priced, that gives a stronger bound. With those rows kept as
resources, it leaves a multiple-choice knapsack.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, depth_first_order

from fleetmend.core.arrays import Floats, Indices, Mask
from fleetmend.core.run import Expired, Run, checkpoint
from fleetmend.repair_plan.methods.edited.program import ChoiceProgram, Others, solve_on_highs
from fleetmend.solvers.knapsack import Knapsack
from fleetmend.solvers.pareto import undominated

# Prices

MOST_ROUNDS = 14
"""The most relaxations that are solved for one set of prices."""
ALL_AT_ONCE = 10_000
"""Up to this many items, the first relaxation takes them all, and the prices start at 0."""
FIRST_ITEMS = 6
"""Otherwise it takes this many from each group."""
FURTHER_ITEMS = 3
"""Each later relaxation lists this many of each group's cheapest items, if it lacks them."""
WIDE_BOX = 16.0
"""The box's first half-width around prices of 0, in units of the goal for a unit of a row."""
NARROW_BOX = 0.05
"""The same around the prices of the smoothed dual."""
BOX_EDGE = 0.99
"""A price that moves by this share of the half-width is held back by the box."""
BOX_GROWTH = 8
"""The box then grows by this factor."""
CLOSE = 1e-4
"""The bound is close enough to the relaxation's value within this many units of the goal."""
SHARE_OF_GAP = 1 / 4
"""It is also close enough within this share of the user's gap."""
RELAXATION_GOAL = 100
"""The goal's largest coefficient, as HiGHS sees it."""
INTERIOR = {"solver": "ipx", "run_crossover": "off", "presolve": "off", "ipm_optimality_tolerance": 1e-9}
"""The options with which HiGHS ends at an interior point."""
RELATIVE_NOISE = 1e-8
"""A variable's slope is the solver's noise below this share of the terms that make it up."""
ABSOLUTE_NOISE = 1e-10
"""So many units of the goal are added to that threshold."""
SUM_ROUNDING = 1e-15
"""The share of its terms' sizes that is taken off a bound, for the rounding of their sum."""


class Prices(NamedTuple):
    """Prices for the rows, and what follows from them."""

    rows: Floats
    bound: float
    reduced: Floats
    """Each item's reduced cost: the least that it adds to the bound."""
    shares: Floats
    """Each item's share of its group in the relaxed optimum."""


def find_prices(program: ChoiceProgram, run: Run, cutoff: float, gap: float) -> Prices:
    """The best prices, or the first whose bound is above ``cutoff`` or well within the relative ``gap``."""
    unit = program.goal_unit
    row_units = program.row_units
    if len(program.group) <= ALL_AT_ONCE:
        best = lagrangian_bound(program, np.zeros(len(row_units)))
        width = unit * WIDE_BOX / row_units
        listed = np.ones(len(program.group), dtype=bool)
    else:
        best = lagrangian_bound(program, _smoothed_prices(program))
        width = unit * NARROW_BOX / row_units
        listed = _cheapest(program, best.reduced, FIRST_ITEMS)
    for _ in range(MOST_ROUNDS):
        if best.bound > cutoff or run.expired():
            break
        restricted = replace(program.with_items(listed), others=_with_box(program, best.rows, width))
        reply = solve_on_highs(restricted, run, INTERIOR, unit / RELAXATION_GOAL, row_units, relaxed=True)
        if reply.duals is None or reply.values is None or reply.bound is None:
            break
        shares = np.zeros(len(listed))
        shares[listed] = reply.values[: len(restricted.group)]
        latest = lagrangian_bound(program, reply.duals)
        at_edge = np.abs(latest.rows - best.rows) > BOX_EDGE * width
        if latest.bound >= best.bound:
            best = latest
        best = best._replace(shares=shares)

        least_listed = program.least(np.where(listed, latest.reduced, np.inf))
        misses_item = (latest.reduced < least_listed[program.group]).any()
        relaxed_value = reply.bound + program.offset
        is_close = relaxed_value - best.bound <= max(CLOSE * unit, gap * SHARE_OF_GAP * abs(relaxed_value))
        if (is_close or not misses_item) and not at_edge.any():
            break
        width = np.where(at_edge, BOX_GROWTH * width, width)
        listed |= _cheapest(program, latest.reduced, FURTHER_ITEMS)
    return best


def lagrangian_bound(program: ChoiceProgram, prices: Floats) -> Prices:
    """The bound at these prices, which holds whatever they are. A price on an infinite side is set to 0."""
    others = program.others
    sides = np.where(prices > 0, program.lower, program.upper)
    is_finite = np.isfinite(sides)
    prices = np.where(is_finite, prices, 0)
    sides = np.where(is_finite, sides, 0)
    scores = program.goal - prices @ program.matrix
    slopes = others.goal - prices @ others.matrix
    values = np.where(slopes > 0, others.lower, others.upper)
    # A slope that is only the solver's noise would send an unbounded variable, and the bound, to infinity.
    # It is still charged, over the distance that the variable may have to go.
    slope_terms = np.abs(others.goal) + np.abs(prices) @ abs(others.matrix)
    noise = RELATIVE_NOISE * slope_terms + ABSOLUTE_NOISE * program.goal_unit
    is_flat = np.isinf(values) & (np.abs(slopes) <= noise)
    values = np.where(is_flat, -np.sign(slopes) * program.extents, values)
    terms = np.r_[program.offset, program.least(scores), prices * sides, slopes * values]
    rounding = SUM_ROUNDING * np.abs(terms).sum() + (np.abs(prices) * program.allowance).sum()
    return Prices(prices, float(terms.sum() - rounding), program.above_least(scores), np.zeros(len(scores)))


def _with_box(program: ChoiceProgram, centre: Floats, width: Floats) -> Others:
    """The other variables, and new ones that buy a breach of each row at the price on the box's edge."""
    others = program.others
    units = program.row_units
    breaches = sparse.diags_array(units, format="csc")
    has_lower = np.isfinite(program.lower)
    has_upper = np.isfinite(program.upper)
    count = int(has_lower.sum() + has_upper.sum())
    return Others(
        goal=np.r_[others.goal, ((centre + width) * units)[has_lower], ((width - centre) * units)[has_upper]],
        matrix=sparse.hstack([others.matrix, breaches[:, has_lower], -breaches[:, has_upper]], format="csr"),
        lower=np.r_[others.lower, np.zeros(count)],
        upper=np.r_[others.upper, np.full(count, np.inf)],
        integer=np.r_[others.integer, np.zeros(count, dtype=bool)],
    )


def _cheapest(program: ChoiceProgram, reduced: Floats, count: int) -> Mask:
    """In each group, the items with the ``count`` least reduced costs, and those that tie with them."""
    left = reduced.copy()
    for _ in range(count):
        left[left == program.least(left)[program.group]] = np.inf
    return np.asarray(np.isinf(left))


# First prices for a large program

TEMPERATURES = (3e-2, 6e-3, 1.5e-3)
"""How far each stage softens the groups' minima, as a share of a group's usual range of goals."""
ASCENT_STEPS = 50
"""The steps in each stage."""
STEP_GROWTH = 1.3
"""A price's step grows by this factor while its direction holds."""
STEP_SHRINKAGE = 0.5
"""It shrinks by this one when the direction turns."""
LONGEST_STEP = 5
"""The longest step, in temperatures."""
KEPT_WITHIN = 4
"""The next stage keeps the items whose reduced cost is within this many temperatures."""
LEAST_EXPONENT = -40
"""An item with less weight than e to this power adds nothing to a sum, and would only underflow."""


def _smoothed_prices(program: ChoiceProgram) -> Floats:
    """Rough prices, by ascent of the dual with each group's minimum softened (Nesterov's smoothing)."""
    ranges = program.greatest(program.above_least(program.goal))
    usual_range = float((ranges * program.sizes).mean() / program.sizes.mean()) or program.goal_unit
    best = lagrangian_bound(program, np.zeros(len(program.lower)))
    restricted = program
    with suppress(Expired):
        for temperature in usual_range * np.array(TEMPERATURES):
            latest = lagrangian_bound(program, _ascend(restricted, best.rows, temperature, program.row_units))
            if latest.bound > best.bound:
                best = latest
            is_near = best.reduced <= KEPT_WITHIN * temperature
            restricted = program.with_items(is_near | _cheapest(program, best.reduced, FIRST_ITEMS))
    return best.rows


def _ascend(program: ChoiceProgram, prices: Floats, temperature: float, row_units: Floats) -> Floats:
    """Climb the smoothed dual by Riedmiller and Braun's Rprop. A row with other variables keeps the price 0.

    Each price has a step of its own, which grows until its row's residual changes sign. That needs no common
    scale for the rows, and no linear algebra.
    """
    lowest = np.where(np.isfinite(program.upper) & ~program.mixed, -np.inf, 0)
    highest = np.where(np.isfinite(program.lower) & ~program.mixed, np.inf, 0)
    steps = temperature / row_units / 2
    directions = np.zeros(len(row_units))
    for _ in range(ASCENT_STEPS):
        checkpoint()
        levels = program.matrix @ _soft_shares(program, prices, temperature)
        sides = np.where(prices < 0, program.upper, np.clip(levels, program.lower, program.upper))
        sides = np.where(prices > 0, program.lower, sides)
        signs = np.sign(sides - levels)
        holds = signs * directions > 0
        turns = signs * directions < 0
        steps[holds] *= STEP_GROWTH
        steps[turns] *= STEP_SHRINKAGE
        steps = np.minimum(steps, LONGEST_STEP * temperature / row_units)
        directions = np.where(turns, 0, signs)
        prices = np.clip(prices + directions * steps, lowest, highest)
    return prices


def _soft_shares(program: ChoiceProgram, prices: Floats, temperature: float) -> Floats:
    """Each item's share of its group, which falls exponentially with its priced goal."""
    scores = (program.goal - prices @ program.matrix) / temperature
    weights = np.exp(np.maximum(np.repeat(program.least(scores), program.sizes) - scores, LEAST_EXPONENT))
    return np.asarray(weights / np.repeat(np.add.reduceat(weights, program.first), program.sizes))


# Merging

MOST_RESOURCES = 6
"""The most rows that a knapsack is left with."""
RESOURCE_REACH = 1.5
"""Where there are more rows, a resource is over this many times as wide as the widest of the rest."""
MOST_CELLS = 2_000_000
"""The most items times rows in one cluster."""
MOST_STEP_CELLS = 5 * MOST_CELLS
"""The most numbers that one step of the dynamic program may hold."""
MOST_COMBINATIONS = 5_000
"""The most combinations that it extends in one step."""
FEW_COMBINATIONS = 16
"""Up to this many are not worth a test of dominance."""
WHOLE_SHARE = 0.999
"""The relaxation splits a group if no item has this share of it."""
ITEMS_PER_GROUP = 4
"""A cluster's first budget of reduced cost admits about this many items for each group."""
BUDGET_GROWTH = 3
"""Each further budget is at most this many times the last."""
MOST_WIDENINGS = 5
"""The most budgets that are tried for one cluster."""
CLUSTER_ROUNDING = 1e-9
"""The share by which a cluster's budget is raised, and its bound lowered, for rounding."""


class Excess(NamedTuple):
    """What items add to a Lagrangian bound. The arrays of items are indexed by ``ChoiceProgram.item``."""

    reduced: Floats
    cluster: Indices
    """Of each item. Cluster 0 is for those whose cluster was not solved."""
    least: Floats
    """By cluster: the least that it adds once its own rows hold. The bound already counts that."""

    @classmethod
    def from_reduced_costs(cls, program: ChoiceProgram, reduced: Floats) -> "Excess":
        by_item = np.zeros(program.item.max(initial=-1) + 1)
        by_item[program.item] = reduced
        return cls(by_item, np.zeros(len(by_item), dtype=int), np.zeros(1))

    def of(self, items: Indices) -> Floats:
        """For each item: no solution with it is closer to the bound than this."""
        return self.reduced[items] - self.least[self.cluster[items]]


class Merged(NamedTuple):
    """A program as a multiple-choice knapsack, whose groups are the clusters."""

    knapsack: Knapsack | None
    """None if no solution meets the local rows."""
    members: list[Indices]
    """For each group of the knapsack: the program's items, by combination."""

    def items(self, chosen: Indices) -> Indices:
        """The program's items for a packing of the knapsack."""
        assert self.knapsack
        picks = (chosen - self.knapsack.first).tolist()
        return np.concatenate([members[pick] for members, pick in zip(self.members, picks, strict=True)])


def merge_clusters(program: ChoiceProgram, excess: Excess, most: float) -> Merged | None:
    """The knapsack of the combinations that may be within ``most`` of the bound.

    None if they are too many, or the program has other variables.
    """
    if len(program.others.goal):
        return None
    is_resource = _resource_rows(program) | (program.reach == 0)
    weights, room = program.knapsack_rows(np.flatnonzero(is_resource))
    values = np.column_stack([program.goal, weights])
    local = program.with_rows(~is_resource)
    reduced = excess.reduced[program.item]
    members = []
    for groups, rows in _clusters(local):
        if not len(rows):
            members.append(program.first[groups[0]] + np.arange(program.sizes[groups[0]])[:, None])
            continue
        solved_clusters = np.unique(excess.cluster[program.item[program.first[groups]]])
        budget = most + excess.least[solved_clusters].sum()
        combinations = _combinations(local, groups, rows, values, reduced, budget)
        if combinations is None:
            return None
        if not len(combinations):
            return Merged(None, [])
        members.append(combinations)
    totals = np.concatenate([values[items].sum(axis=1) for items in members])
    group = np.repeat(np.arange(len(members)), [len(items) for items in members])
    return Merged(Knapsack(group, totals[:, 0], totals[:, 1:], room, np.arange(len(group))), members)


def strengthen_bound(program: ChoiceProgram, prices: Prices, most: float) -> Excess:
    """Keep the prices of the widest rows only, and solve exactly each cluster that the relaxation splits.

    No cluster is searched for more than ``most`` of a gain.
    """
    is_local = ~_resource_rows(program) & ~program.mixed
    local = program.with_rows(is_local)
    local_prices = prices.rows[is_local]
    sides = np.select([local_prices > 0, local_prices < 0], [local.lower, local.upper])
    unpriced = prices.reduced + local_prices @ local.matrix
    is_split = program.greatest(prices.shares) < WHOLE_SHARE
    excess = Excess.from_reduced_costs(program, prices.reduced)
    gains = [0.0]
    for groups, rows in _clusters(local):
        if len(rows) and is_split[groups].any():
            own_prices = local_prices[rows]
            counted = float(own_prices @ sides[rows] + np.abs(own_prices) @ local.allowance[rows])
            excess.cluster[program.item[program.items_of(groups)]] = len(gains)
            gains.append(_cluster_gain(local, groups, rows, unpriced, prices.reduced, counted, most))
    return excess._replace(least=np.array(gains))


def _cluster_gain(
    local: ChoiceProgram,
    groups: Indices,
    rows: Indices,
    unpriced: Floats,
    reduced: Floats,
    counted: float,
    most: float,
) -> float:
    """The least by which a cluster's ``unpriced`` goals exceed what the bound has ``counted`` for its rows.

    A combination gains at least its reduced costs, so those within a growing budget are listed.
    """
    ranked = np.sort(reduced[local.items_of(groups)])
    budget = float(ranked[min(ITEMS_PER_GROUP * len(groups), len(ranked) - 1)])
    gain = 0.0
    for _ in range(MOST_WIDENINGS):
        combinations = _combinations(local, groups, rows, unpriced[:, None], reduced, budget)
        if combinations is None:
            break
        best = float(unpriced[combinations].sum(axis=1).min(initial=np.inf) - counted)
        gain = max(gain, min(best, budget))
        if best <= budget or budget >= most:
            break
        budget = min(best * (1 + CLUSTER_ROUNDING), BUDGET_GROWTH * budget or most, most)
    return gain * (1 - CLUSTER_ROUNDING)


def _resource_rows(program: ChoiceProgram) -> Mask:
    """The few rows that are far wider than the others."""
    if len(program.lower) <= MOST_RESOURCES:
        return program.widest_rows(MOST_RESOURCES)
    usual = np.sort(program.reach)[-MOST_RESOURCES - 1]
    return np.asarray((program.reach > RESOURCE_REACH * usual) & ~program.mixed)


def _clusters(local: ChoiceProgram) -> Iterator[tuple[Indices, Indices]]:
    """The groups and rows of each connected part, in depth-first order, which keeps few rows open."""
    segments = local.segments
    groups = len(local.first)
    nodes = groups + len(local.lower)  # The groups, and then the rows.
    edges = segments.group, groups + segments.row
    graph = sparse.csr_array((np.ones(len(segments.row)), edges), (nodes, nodes))
    graph = graph + graph.T
    _, part = connected_components(graph, directed=False)
    _, starts = np.unique(part[:groups], return_index=True)
    for start in starts.tolist():
        is_alone = graph.indptr[start] == graph.indptr[start + 1]
        order = np.array([start]) if is_alone else depth_first_order(graph, start, return_predecessors=False)
        yield order[order < groups], order[order >= groups] - groups


def _combinations(
    local: ChoiceProgram, groups: Indices, rows: Indices, values: Floats, reduced: Floats, budget: float
) -> Indices | None:
    """A cluster's combinations of items that meet its rows, with reduced costs that are within a budget.

    This is dynamic programming over the groups. A state is the level of each row that is still open, and
    keeps the combinations that are undominated in their total ``values``. None if there are too many.
    """
    sizes = local.sizes[groups]
    if sizes.sum() * len(rows) > MOST_CELLS:
        return None
    items = local.items_of(groups)
    first = np.cumsum(sizes) - sizes
    coefficients = local.matrix[rows][:, items].toarray().T
    upper = local.upper[rows] + local.allowance[rows]
    lower = local.lower[rows] - local.allowance[rows]

    # These are by step and row.
    least = np.minimum.reduceat(coefficients, first)
    most = np.maximum.reduceat(coefficients, first)
    least_later = _sum_of_later(least)
    most_later = _sum_of_later(most)
    touched = (least != 0) | (most != 0)
    is_open = (np.cumsum(touched, axis=0) > 0) & (_sum_of_later(touched) > 0)

    # These are by combination.
    chosen = np.zeros((1, 0), dtype=int)
    levels = np.zeros((1, len(rows)))
    totals = np.zeros((1, values.shape[1]))
    spent = np.zeros(1)
    for step, (start, size) in enumerate(zip(first.tolist(), sizes.tolist(), strict=True)):
        checkpoint()
        if len(spent) > MOST_COMBINATIONS or len(spent) * size * (len(rows) + step) > MOST_STEP_CELLS:
            return None
        parent, place = np.nonzero(spent[:, None] + reduced[items[start : start + size]] <= budget)
        place += start
        levels = levels[parent] + coefficients[place]
        totals = totals[parent] + values[items[place]]
        fits = (levels + least_later[step] <= upper) & (levels + most_later[step] >= lower)
        kept = np.flatnonzero(fits.all(axis=1))
        if len(kept) > FEW_COMBINATIONS:
            kept = kept[undominated(totals[kept], _number_states(levels[kept][:, is_open[step]]))]
        parent = parent[kept]
        item = items[place[kept]]
        chosen = np.column_stack([chosen[parent], item])
        levels = levels[kept]
        totals = totals[kept]
        spent = spent[parent] + reduced[item]
    return chosen


def _sum_of_later(by_step: np.ndarray) -> np.ndarray:
    return np.asarray(np.cumsum(by_step[::-1], axis=0)[::-1] - by_step)


def _number_states(states: Floats) -> Indices:
    """The same number for equal rows. Comparing their bytes is far quicker than `np.unique` along an axis."""
    if not states.size:
        return np.zeros(len(states), dtype=int)
    keys = np.ascontiguousarray(states).view(f"V{states.itemsize * states.shape[1]}").ravel()
    _, numbers = np.unique(keys, return_inverse=True)
    return numbers
