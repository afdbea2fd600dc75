"""Merges the groups that local rows tie together, which leaves a multiple-choice knapsack."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, depth_first_order

from fleetmend.core.arrays import Floats, Indices, Mask
from fleetmend.core.run import checkpoint
from fleetmend.repair_plan.methods.edited.search.pricing import Prices
from fleetmend.repair_plan.methods.edited.search.program import ChoiceProgram, ranges
from fleetmend.solvers.knapsack import Knapsack
from fleetmend.solvers.pareto import undominated

MOST_RESOURCES = 6
MOST_CELLS = 2_000_000
"""Of the table of combinations by rows and groups, in one cluster."""
MOST_COMBINATIONS = 5_000
MOST_WIDENINGS = 5


class Merged(NamedTuple):
    knapsack: Knapsack | None
    """None if no choice meets the local rows."""
    members: list[Indices]
    """For each group of the knapsack: the program's items, by combination."""

    def items(self, chosen: Indices) -> Indices:
        assert self.knapsack
        picks = (chosen - self.knapsack.first).tolist()
        return np.concatenate([members[pick] for members, pick in zip(self.members, picks, strict=True)])


class Excess(NamedTuple):
    """What choices add to a Lagrangian bound. Both arrays of items are by ``ChoiceProgram.item``."""

    reduced: Floats
    cluster: Indices
    least: Floats
    """By cluster: the least that it adds, once its own rows hold. The bound already counts that."""

    def of(self, items: Indices) -> Floats:
        """No choice with one of these items is closer to the bound than this."""
        return self.reduced[items] - self.least[self.cluster[items]]


def excess_of(program: ChoiceProgram, reduced: Floats) -> Excess:
    by_item = np.zeros(program.item.max(initial=-1) + 1)
    by_item[program.item] = reduced
    return Excess(by_item, np.zeros(len(by_item), dtype=int), np.zeros(1))


def strengthened(program: ChoiceProgram, prices: Prices, most: float) -> Excess:
    """Keep the prices of the widest rows only, and solve each cluster that the relaxation splits exactly."""
    kept = ~_resources(program) & ~program.mixed
    local, rates = program.with_rows(kept), prices.rows[kept]
    sides = np.where(rates > 0, local.lower, np.where(rates < 0, local.upper, 0))
    values = (prices.reduced + rates @ local.matrix)[:, None]
    split = program.least(-prices.shares) > -0.999
    excess, least = excess_of(program, prices.reduced), [0.0]
    for groups, rows in _clusters(local):
        if not (len(rows) and split[groups].any()):
            continue
        items = ranges(program.first[groups], program.sizes[groups])
        paid = rates[rows] @ sides[rows] + np.abs(rates[rows]) @ local.allowance[rows]
        budget, floor = float(np.sort(prices.reduced[items])[min(4 * len(groups), len(items) - 1)]), 0.0
        for _ in range(MOST_WIDENINGS):
            found = _combinations(local, groups, rows, values, prices.reduced, budget)
            if found is None:
                break
            best = float(values[found, 0].sum(axis=1).min(initial=np.inf) - paid)
            floor = max(floor, min(best, budget))
            if best <= budget or budget >= most:
                break
            budget = min(best * (1 + 1e-9), 3 * budget or most, most)
        excess.cluster[program.item[items]] = len(least)
        least.append(floor * (1 - 1e-9))
    return excess._replace(least=np.array(least))


def _resources(program: ChoiceProgram) -> Mask:
    """The few rows that are far wider than the others."""
    if len(program.lower) <= MOST_RESOURCES:
        return program.widest_rows(MOST_RESOURCES)
    usual = np.sort(program.reach)[-MOST_RESOURCES - 1]
    return (program.reach > 1.5 * usual) & ~program.mixed


def _clusters(local: ChoiceProgram) -> Iterator[tuple[Indices, Indices]]:
    """The groups and rows of each connected part, in depth-first order, which keeps few rows open."""
    groups, parts = len(local.first), local.segments
    size = groups + len(local.lower)
    graph = sparse.csr_array((np.ones(len(parts.row)), (parts.group, groups + parts.row)), (size, size))
    graph = graph + graph.T
    cluster = connected_components(graph, directed=False)[1][:groups]
    for start in np.unique(cluster, return_index=True)[1].tolist():
        alone = graph.indptr[start] == graph.indptr[start + 1]
        order = np.array([start]) if alone else depth_first_order(graph, start, return_predecessors=False)
        yield order[order < groups], order[order >= groups] - groups


def merged(program: ChoiceProgram, excess: Excess, most: float) -> Merged | None:
    """Of the combinations that may be within ``most`` of the bound. None if they are too many."""
    if len(program.others.goal):
        return None
    wide = _resources(program) | (program.reach == 0)
    weights, room = program.knapsack_rows(np.flatnonzero(wide))
    values, local = np.column_stack([program.goal, weights]), program.with_rows(~wide)
    members, reduced = [], excess.reduced[program.item]
    for groups, rows in _clusters(local):
        if not len(rows):
            members.append(program.first[groups[0]] + np.arange(program.sizes[groups[0]])[:, None])
            continue
        counted = excess.least[np.unique(excess.cluster[program.item[program.first[groups]]])].sum()
        found = _combinations(local, groups, rows, values, reduced, most + counted)
        if found is None:
            return None
        if not len(found):
            return Merged(None, [])
        members.append(found)
    totals = np.concatenate([values[items].sum(axis=1) for items in members])
    group = np.repeat(np.arange(len(members)), [len(items) for items in members])
    return Merged(Knapsack(group, totals[:, 0], totals[:, 1:], room, np.arange(len(group))), members)


def _combinations(
    local: ChoiceProgram, groups: Indices, rows: Indices, values: Floats, reduced: Floats, most: float
) -> Indices | None:
    """Dynamic programming over a cluster's groups. A state is the level of each row that is still open."""
    sizes = local.sizes[groups]
    if sizes.sum() * len(rows) > MOST_CELLS:
        return None
    items, first = ranges(local.first[groups], sizes), np.cumsum(sizes) - sizes
    table = local.matrix[rows][:, items].toarray().T
    least, greatest = np.minimum.reduceat(table, first), np.maximum.reduceat(table, first)
    later_least, later_most = (np.cumsum(part[::-1], axis=0)[::-1] - part for part in (least, greatest))
    upper, lower = local.upper[rows] + local.allowance[rows], local.lower[rows] - local.allowance[rows]
    touched = (least != 0) | (greatest != 0)
    still_open = np.cumsum(touched[::-1], axis=0)[::-1] - touched > 0
    started = np.cumsum(touched, axis=0) > 0
    chosen, levels = np.zeros((1, 0), dtype=int), np.zeros((1, len(rows)))
    totals, spent = np.zeros((1, values.shape[1])), np.zeros(1)
    for step, (start, size) in enumerate(zip(first.tolist(), sizes.tolist(), strict=True)):
        checkpoint()
        if len(spent) > MOST_COMBINATIONS or len(spent) * size * (len(rows) + step) > 5 * MOST_CELLS:
            return None
        old, new = np.nonzero(spent[:, None] + reduced[items[start : start + size]] <= most)
        new += start
        levels = levels[old] + table[new]
        fits = (levels + later_least[step] <= upper) & (levels + later_most[step] >= lower)
        kept = np.flatnonzero(fits.all(axis=1))
        totals = totals[old] + values[items[new]]
        if len(kept) > 16:
            state = np.ascontiguousarray(levels[kept][:, still_open[step] & started[step]])
            keys = state.view(f"V{8 * state.shape[1]}").ravel() if state.size else np.zeros(len(kept))
            kept = kept[undominated(totals[kept], np.unique(keys, return_inverse=True)[1])]
        old, new, levels, totals = old[kept], items[new[kept]], levels[kept], totals[kept]
        chosen, spent = np.column_stack([chosen[old], new]), spent[old] + reduced[new]
    return chosen
