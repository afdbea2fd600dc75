"""The Pareto front of each module, by dynamic programming from the components up.

A point of a front is one way to equip a module, which no other matches in reliability and in every resource.
The system is monotone, so an optimal plan needs no other. A front is built from its inputs' fronts: by a full
table if it is small, by merging for a series or parallel with one resource, and else by a sweep of its
diagram.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache, reduce
from typing import NamedTuple

import numpy as np

from fleetmend.core.arrays import Floats, GrowingArray, Indices, Mask, spread
from fleetmend.core.run import Run
from fleetmend.diagrams.bdd import FAILED, START, WORKS, Diagram
from fleetmend.diagrams.options import Options
from fleetmend.diagrams.probability import hazard, log_odds, reconciled
from fleetmend.diagrams.structure import Gate, Structure
from fleetmend.solvers.beam import NO_CHOICE, ParentPointers
from fleetmend.solvers.pareto import add_fronts, undominated

# JOINED: The front of a series or parallel module with one resource, an input at a time (Nemhauser and Ullmann).


MOST_AT_ONCE = 2**23


def merged(
    series: bool,
    inputs: Sequence[Floats],
    room: float,
    effort: int,
    parent_pointers: ParentPointers,
    run: Run,
) -> Floats | None:
    """The inputs and the result have rows of works, fails, pointer and use. None if it takes too much."""
    use, logs, pointers = np.zeros(1), np.zeros(1), np.array([NO_CHOICE])
    ahead = sum(map(len, inputs))
    for rows in inputs:
        # A front seldom shrinks, so a merge that cannot finish is given up early.
        if (
            len(use) * ahead > effort
            or len(use) * len(rows) > MOST_AT_ONCE
            or parent_pointers.full
            or run.expired()
        ):
            return None
        effort, ahead = effort - len(use) * len(rows), ahead - len(rows)
        works, fails, pointer, added = rows.T
        added_logs = hazard(works, fails) if series else -hazard(fails, works)
        old, choice = add_fronts(use, logs, added, added_logs, room)
        use = added[choice] + use[old]
        logs = added_logs[choice] + logs[old]
        pointers = parent_pointers.join(pointers[old], pointer.astype(int)[choice])
    pair = np.exp(-np.abs(logs)), -np.expm1(-np.abs(logs))
    return np.column_stack([*reconciled(*(pair if series else pair[::-1])), pointers, use])


# JOINED: Where the Pareto fronts of components and modules are kept, with how each point is made up.


UNKNOWN = -1


MOST_POINTS = 20_000_000


class Points(NamedTuple):
    """Ways to equip some modules, grouped by module."""

    group: Indices
    use: Floats
    works: Floats
    fails: Floats
    pointer: Indices


class FrontStore:
    """A module whose front is known can be treated as one component. Those of the components come first."""

    def __init__(self, structure: Structure, options: Options, use: Floats, room: Floats, run: Run) -> None:
        """``use`` is by option and resource. Only points within ``room`` are kept."""
        self.structure, self.options, self.room, self.run = structure.flattened(), options, room, run
        self.parent_pointers = ParentPointers(len(options))
        self.first = np.zeros(self.structure.root + 1, dtype=int)
        self.count = np.full(self.structure.root + 1, UNKNOWN)
        self.pool = GrowingArray(np.empty((0, len(room) + 3)))
        """A row for each point of each known front: works, fails, pointer, and the resources used."""
        self._tried = 0
        fit = np.flatnonzero((use <= room).all(axis=1))
        keys = np.column_stack([use, log_odds(options.works, options.fails)])
        kept = fit[undominated(keys.take(fit, axis=0), options.component[fit])]
        pointers = np.where(kept == options.start[options.component[kept]], NO_CHOICE, kept)
        points = Points(
            options.component[kept], use[kept], options.works[kept], options.fails[kept], pointers
        )
        self._store(np.arange(structure.size), points)

    def points(self, nodes: Indices) -> Points:
        group, rows = spread(self.first[nodes], self.count[nodes])
        return as_points(group, self.pool.rows.take(rows, axis=0))

    def plans(self, pointers: Indices) -> Indices:
        """The plan for each row of pointers. A component that they leave out takes its first option."""
        options = self.options
        owners, chosen = self.parent_pointers.unpack(pointers.ravel())
        plans = np.tile(options.start[:-1], (len(pointers), 1))
        plans[owners // pointers.shape[1], options.component[chosen]] = chosen
        return plans

    @property
    def full(self) -> bool:
        return self.parent_pointers.full or self.pool.size > MOST_POINTS

    def _store(self, nodes: Indices, points: Points) -> None:
        counts = np.bincount(points.group, minlength=len(nodes))
        first = self.pool.push(np.column_stack([points.works, points.fails, points.pointer, points.use]))
        self.first[nodes], self.count[nodes] = first + np.cumsum(counts) - counts, counts


def as_points(group: Indices, rows: Floats) -> Points:
    return Points(group, rows[:, 3:], rows[:, 0], rows[:, 1], rows[:, 2].astype(int))


# JOINED: Carries partial plans forward through a diagram, each as the chance of being in each state.


WIDEST_ORDERED = 100
"""In wider diagrams, one partial plan too seldom beats another for the comparison to pay."""
ROUNDING_BITS = np.int64(31)
"""The last bits of a chance, which depend on the order of its sums."""


def at_start(count: int) -> Floats:
    return np.tile(np.eye(3)[START], (count, 1))


def advance(diagram: Diagram, layer: int, mass: Floats) -> tuple[Floats, Floats]:
    """Each row's chances of the next layer's states, if this layer's input works and if it fails."""
    width, sides = diagram.width(layer + 1), (diagram.high[layer], diagram.low[layer])
    if width <= WIDEST_ORDERED:
        up, down = (mass @ np.eye(width)[side] for side in sides)
    else:
        cells = np.arange(len(mass))[:, None] * width
        sums = (np.bincount((cells + side).ravel(), mass.ravel(), len(mass) * width) for side in sides)
        up, down = (total.reshape(-1, width).astype(float, copy=False) for total in sums)
    return up, down


class StochasticOrder:
    """Tells when one partial plan is at least as reliable as another, whatever the later inputs are.

    Each state hangs from a state that it is sure to do as well as. Reliability is then a sum, with weights
    that are never negative, of the chances of the subtrees. For k out of n, this is stochastic dominance.
    """

    def __init__(self, diagram: Diagram) -> None:
        self.diagram = diagram
        self.applies = max(map(len, diagram.high)) <= WIDEST_ORDERED

    def keys(self, layer: int, mass: Floats) -> Floats:
        """Columns in which lower is better, for rows of chances before ``layer``."""
        inside, outside = mass @ self._subtrees[layer], mass @ ~self._subtrees[layer]
        with np.errstate(divide="ignore", over="ignore"):
            keys = np.where(outside < 0.5, outside, 1 / inside)
        return (keys.view(np.int64) & ~ROUNDING_BITS).view(float)

    @cached_property
    def _subtrees(self) -> list[Mask]:
        high, low = self.diagram.high, self.diagram.low
        as_good = [np.array([[True, False], [True, True]])]
        for up, down in zip(high[::-1], low[::-1], strict=True):
            as_good.append(as_good[-1][up][:, up] & as_good[-1][down][:, down])
        reached = [np.arange(3) == START]
        for layer, (up, down) in enumerate(zip(high, low, strict=True)):
            reached.append(np.zeros(self.diagram.width(layer + 1), dtype=bool))
            reached[-1][up[reached[-2]]] = reached[-1][down[reached[-2]]] = True
        return [_subtrees(*pair) for pair in zip(as_good[::-1], reached, strict=True)]


def _subtrees(as_good: Mask, reached: Mask) -> Mask:
    """By state and subtree, whether the one is in the other. A subtree that holds everything is left out."""
    strength = as_good.sum(axis=1)
    states = np.flatnonzero(reached)[strength[reached].argsort(kind="stable")]
    within = np.eye(len(reached), dtype=bool)
    for position, state in enumerate(states):
        weaker = states[:position][as_good[state, states[:position]]]
        if len(weaker):
            within[state] |= within[weaker[-1]]
    telling = states[~within[reached][:, states].all(axis=0)]
    return within[:, telling if len(telling) else [WORKS]]


stochastic_order = lru_cache(maxsize=64)(StochasticOrder)


# JOINED: The fronts of modules of any form: through their diagram, keeping the undominated partial plans.


CELLS = 2**22


class Partial(NamedTuple):
    """Ways to equip the first inputs of some modules, with the chance of each state of their diagram."""

    group: Indices
    use: Floats
    mass: Floats
    pointer: Indices

    def take(self, kept: Indices | slice) -> "Partial":
        return Partial(*(column[kept] for column in self))


class Sweep:
    def __init__(self, fronts: FrontStore, form: Gate) -> None:
        self.fronts, self.diagram = fronts, form.diagram
        self.chain = form.is_series or form.is_parallel

    def over(self, inputs: Indices, effort: int) -> tuple[Partial, Mask]:
        """The front of each column of ``inputs``, and whether the effort was enough for it."""
        fronts, modules, pointers_before = self.fronts, inputs.shape[1], self.fronts.parent_pointers.size
        counts, use = fronts.count[inputs], np.zeros((modules, len(fronts.room)))
        partial = Partial(np.arange(modules), use, at_start(modules), np.full(modules, NO_CHOICE))
        # A series or parallel front seldom shrinks, so a sweep that cannot finish is given up early.
        spent, ahead = np.zeros(modules), (counts.sum(axis=0) - counts.cumsum(axis=0)) * self.chain
        for layer, nodes in enumerate(inputs):
            sizes, width = np.bincount(partial.group, minlength=modules), self.diagram.width(layer + 1)
            spent += sizes * counts[layer] * max(1, width / 8)
            spent[(spent + sizes * ahead[layer] > effort) | (sizes * width > 4 * CELLS)] = np.inf
            if spent.max() > effort:
                partial = partial.take(spent[partial.group] <= effort)
            if (grown := self._layer(partial, layer, nodes)) is None:
                fronts.parent_pointers.size = pointers_before
                # With no partial plan left, a module that had effort to spare has none that fits the limits.
                return partial.take(slice(0)), (spent <= effort) & (len(partial.group) == 0)
            partial = grown
        return partial, spent <= effort

    def _layer(self, partial: Partial, layer: int, nodes: Indices) -> Partial | None:
        """None if there is nothing to extend, or if time or memory runs out."""
        fronts, pieces = self.fronts, list[Partial]()
        cells = fronts.count[nodes][partial.group] * (self.diagram.width(layer + 1) + partial.use.shape[1])
        for part in slices(cells, CELLS):
            if fronts.run.expired() or fronts.full or sum(piece.mass.size for piece in pieces) > 8 * CELLS:
                return None
            pieces.append(self._extended(partial.take(part), layer, nodes))
        if len(pieces) < 2:
            return pieces[0] if pieces else None
        partial = Partial(*map(np.concatenate, zip(*pieces, strict=True)))
        return partial.take(self._best(partial, layer + 1))

    def _extended(self, partial: Partial, layer: int, nodes: Indices) -> Partial:
        fronts = self.fronts
        old, new = spread(fronts.first[nodes][partial.group], fronts.count[nodes][partial.group])
        added = fronts.pool.rows.take(new, axis=0)
        use = partial.use.take(old, axis=0) + added[:, 3:]
        if not (fits := (use <= fronts.room).all(axis=1)).all():
            old, added, use = old[fits], added[fits], use[fits]
        up, down = advance(self.diagram, layer, partial.mass)
        mass = up.take(old, axis=0) * added[:, :1] + down.take(old, axis=0) * added[:, 1:2]
        grown = Partial(partial.group[old], use, mass, partial.pointer[old])
        kept = self._best(grown, layer + 1)
        grown = grown.take(kept)
        return grown._replace(pointer=fronts.parent_pointers.join(grown.pointer, added[kept, 2].astype(int)))

    def _best(self, partial: Partial, layer: int) -> Indices | slice:
        if layer == len(self.diagram.high):
            keys = log_odds(partial.mass[:, WORKS], partial.mass[:, FAILED])
        elif (ordering := stochastic_order(self.diagram)).applies:
            keys = ordering.keys(layer, partial.mass)
        else:
            return slice(None)
        return undominated(np.column_stack([partial.use, keys]), partial.group)


def slices(sizes: Floats, most: int) -> Iterator[slice]:
    """Runs of consecutive items whose sizes add up to about ``most``."""
    if len(sizes):
        ends = [0, *(np.flatnonzero(np.diff(np.cumsum(sizes) // most)) + 1).tolist(), len(sizes)]
        yield from map(slice, ends, ends[1:])


# JOINED: The fronts of many small modules with one resource, from full tables of their patterns.
# JOINED:
# JOINED: A fleet is mostly such modules. Rectangular tables are several times quicker to fill and sort than lists.


def best_patterns(diagram: Diagram, inputs: Sequence[Floats], room: float) -> tuple[Indices, Indices, Floats]:
    """Each input is an array by figure (works, fails, use), module and choice.

    Returns the module, the choices by input, and the figures of each undominated pattern within ``room``.
    """
    count = inputs[0].shape[1]
    # With the modules along the last axis, NumPy's inner loops are long.
    inputs = [np.ascontiguousarray(figures.transpose(0, 2, 1))[:, :, None] for figures in inputs]
    use = np.zeros((1, count))
    for _, _, added in reversed(inputs):
        use = (added + use).reshape(-1, count)
    use = np.ascontiguousarray(use.T)
    keys = fails = _chances(diagram, inputs, FAILED)
    works = None
    if fails.max() >= 0.5:  # Otherwise the chance of working is the less accurate, and is not needed.
        works = _chances(diagram, inputs, WORKS)
        with np.errstate(divide="ignore", over="ignore"):
            keys = np.where(fails < 0.5, fails, 1 / works)
    order = use.argsort(axis=1) + np.arange(count)[:, None] * use.shape[1]
    least = np.minimum.accumulate(keys.take(order), axis=1)
    kept = order[np.column_stack([np.ones(count, dtype=bool), least[:, 1:] < least[:, :-1]])]
    module, spent = kept // use.shape[1], use.take(kept)
    kept = kept[np.r_[(spent[1:] != spent[:-1]) | (module[1:] != module[:-1]), True] & (spent <= room)]
    module, *choices = np.unravel_index(kept, (count, *(figures.shape[1] for figures in inputs)))
    fails = fails.take(kept)
    figures = [1 - fails if works is None else works.take(kept), fails, use.take(kept)]
    return module, np.array(choices), np.array(figures)


def _chances(diagram: Diagram, inputs: Sequence[Floats], end: int) -> Floats:
    """By module and pattern, the chance of reaching one end of the diagram."""
    chances = np.eye(2)[end, :, None, None]
    for layer in reversed(range(len(inputs))):
        works, fails, _ = inputs[layer]
        states = slice(None) if layer else [START]
        up, down = (chances[side[layer][states], None] for side in (diagram.high, diagram.low))
        chances = (works * up + fails * down).reshape(len(up), -1, works.shape[-1])
    return np.ascontiguousarray(chances[0].T)


SLICE = 2**16
"""Partial plans of small modules that are handled together."""
MOST_DENSE = 4096
MERGE_EFFORT = 32
"""Merging is so much quicker than a sweep that it is given this many times the effort."""


class Fronts(FrontStore):
    def compute(self, effort: int, only_root: bool = False) -> None:
        """Find the fronts that take at most ``effort`` patterns: below the root, or else the root's."""
        if not only_root and effort <= self._tried:
            return
        batches = self.structure.batches
        for form, nodes, inputs in batches[-1:] if only_root else batches[:-1]:
            ready = (self.count[nodes] == UNKNOWN) & (self.count[inputs] != UNKNOWN).all(axis=0)
            nodes, inputs = nodes[ready], inputs[:, ready]
            logs = np.log(np.maximum(self.count[inputs], 1)).sum(axis=0)
            for part in slices(np.exp(np.minimum(logs, np.log(SLICE / 8))), SLICE):
                if self.run.expired():
                    return
                points, done = self.combine(form, inputs[:, part], effort)
                self._store(nodes[part], points)
                self.count[nodes[part][~done]] = UNKNOWN
        if not (only_root or self.run.expired()):
            self._tried = effort

    def combine(self, form: Gate, inputs: Indices, effort: int) -> tuple[Points, Mask]:
        """The front of each column of ``inputs`` under one gate, and whether the effort was enough."""
        counts, modules = self.count[inputs], inputs.shape[1]
        if len(self.room) == 1 and counts.all():
            patterns = math.prod(counts.max(axis=1).tolist()) if len(inputs) <= 12 else math.inf
            if patterns <= min(effort, MOST_DENSE, 4 * SLICE // modules):
                return self._tabulated(form.diagram, inputs), np.ones(modules, dtype=bool)
            if form.is_series or form.is_parallel:
                return self._merged(form.is_series, inputs, MERGE_EFFORT * effort)
        partial, done = Sweep(self, form).over(inputs, effort)
        works, fails = reconciled(partial.mass[:, WORKS], partial.mass[:, FAILED])
        return Points(partial.group, partial.use, works, fails, partial.pointer), done

    def _merged(self, series: bool, inputs: Indices, effort: int) -> tuple[Points, Mask]:
        fronts = []
        for nodes in inputs.T:
            rows = [self.pool.rows[self.first[node] :][: self.count[node]] for node in nodes]
            pointers_before = self.parent_pointers.size
            front = (
                None
                if self.full
                else merged(series, rows, self.room[0], effort, self.parent_pointers, self.run)
            )
            if front is None:
                self.parent_pointers.size, front = pointers_before, np.empty((0, 4))
            fronts.append(front)
        sizes = np.array([len(front) for front in fronts])
        return as_points(np.arange(len(fronts)).repeat(sizes), np.vstack(fronts)), sizes > 0

    def _tabulated(self, diagram: Diagram, inputs: Indices) -> Points:
        # An input with fewer points than others in its place repeats its last one.
        tables = [
            self.pool.rows.take(
                self.first[nodes, None] + np.minimum(np.arange(counts.max()), counts[:, None] - 1), axis=0
            )
            for nodes, counts in zip(inputs, self.count[inputs], strict=True)
        ]
        figures = [table.transpose(2, 0, 1)[[0, 1, 3]] for table in tables]
        group, choices, (works, fails, use) = best_patterns(diagram, figures, self.room[0])
        pointers = (
            table[:, :, 2].astype(int).take(group * table.shape[1] + choice)
            for table, choice in zip(tables, choices, strict=True)
        )
        return Points(
            group, use[:, None], *reconciled(works, fails), reduce(self.parent_pointers.join, pointers)
        )
