"""The undominated ways to equip each module, found from the components up."""

import math
from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np

from fleetmend.core.run import Run
from fleetmend.repair_plan.chances import Floats, Indices, log_odds, reconciled
from fleetmend.repair_plan.dense import best_patterns
from fleetmend.repair_plan.diagram import FAILED, WORKS, Diagram
from fleetmend.repair_plan.dominance import undominated
from fleetmend.repair_plan.layers import advance, at_start, ordering_of
from fleetmend.repair_plan.options import spread
from fleetmend.repair_plan.structure import Structure
from fleetmend.repair_plan.task import Task
from fleetmend.repair_plan.trail import NOTHING, Stack, Trail

OPEN = -1
SLICE = 2**16
"""Partial plans of small modules that are handled together."""
MOST_DENSE = 4096
CELLS = 2**22
MOST_MARKS, MOST_POINTS = 60_000_000, 20_000_000


class Points(NamedTuple):
    """Ways to equip some modules, grouped by module."""

    group: Indices
    use: Floats
    works: Floats
    fails: Floats
    mark: Indices


class Partial(NamedTuple):
    """Ways to equip the first inputs of some modules, with the chance of each state of their diagram."""

    group: Indices
    use: Floats
    mass: Floats
    mark: Indices

    def take(self, kept: Indices | slice) -> "Partial":
        return Partial(*(column[kept] for column in self))


class Fronts:
    """A module is *closed* once its front is known, and can then be treated as one component."""

    def __init__(self, structure: Structure, task: Task, run: Run) -> None:
        self.structure, self.task, self.run = structure.flattened(), task, run
        options = task.options
        self.trail = Trail(len(options))
        self.first = np.zeros(self.structure.root + 1, dtype=int)
        self.count = np.full(self.structure.root + 1, OPEN)
        self._pool = Stack(np.empty((0, len(task.room) + 3)))
        """A row for each point of each closed node: works, fails, mark, and the resources used."""
        self._tried = 0
        fit = np.flatnonzero((task.use <= task.room).all(axis=1))
        keys = np.column_stack([task.use, log_odds(options.works, options.fails)])
        kept = fit[undominated(keys[fit], options.component[fit], run)]
        marks = np.where(kept == options.start[options.component[kept]], NOTHING, kept)
        points = Points(
            options.component[kept], task.use[kept], options.works[kept], options.fails[kept], marks
        )
        self._store(np.arange(structure.size), points)

    def points(self, nodes: Indices) -> Points:
        group, rows = spread(self.first[nodes], self.count[nodes])
        pool = self._pool.rows[rows]
        return Points(group, pool[:, 3:], pool[:, 0], pool[:, 1], pool[:, 2].astype(int))

    def plans(self, marks: Indices) -> Indices:
        """The plan for each row of marks. A component that they leave out takes its first option."""
        options = self.task.options
        owners, chosen = self.trail.unpack(marks.ravel())
        plans = np.tile(options.start[:-1], (len(marks), 1))
        plans[owners // marks.shape[1], options.component[chosen]] = chosen
        return plans

    def close(self, effort: int, only_root: bool = False) -> None:
        """Close each module below the root, or else the root, that needs at most ``effort`` patterns."""
        if not only_root and effort <= self._tried:
            return
        batches = self.structure.batches
        for form, nodes, inputs in batches[-1:] if only_root else batches[:-1]:
            ready = (self.count[nodes] == OPEN) & (self.count[inputs] != OPEN).all(axis=0)
            nodes, inputs = nodes[ready], inputs[:, ready]
            sizes = np.exp(
                np.minimum(np.log(np.maximum(self.count[inputs], 1)).sum(axis=0), np.log(SLICE / 8))
            )
            # With one resource, a series or parallel front grows slowly enough to be always worth finding.
            allowed = effort * (
                16 if (form.is_series or form.is_parallel) and len(self.task.room) == 1 else 1
            )
            for part in _slices(sizes, SLICE):
                if self.run.expired():
                    return
                points, done = self.sweep(form.diagram, inputs[:, part], allowed)
                self._store(nodes[part], points)
                self.count[nodes[part][~done]] = OPEN
                if len(done) >= 4 and not done.any():
                    break  # The others of this form would most likely waste as much.
        if not (only_root or self.run.expired()):
            self._tried = effort

    def sweep(self, diagram: Diagram, inputs: Indices, effort: int) -> tuple[Points, Indices]:
        """The front of each column of ``inputs`` under one diagram, and whether the effort was enough."""
        count, marks_before, widest = inputs.shape[1], self.trail.size, self.count[inputs].max(axis=1)
        small = len(inputs) <= 12 and math.prod(widest.tolist()) <= min(
            effort, MOST_DENSE, 4 * SLICE // count
        )
        if small and len(self.task.room) == 1 and self.count[inputs].all():
            return self._tabulated(diagram, inputs), np.ones(count, dtype=bool)
        use = np.zeros((count, len(self.task.room)))
        partial = Partial(np.arange(count), use, at_start(count), np.full(count, NOTHING))
        spent, chain = np.zeros(count), max(map(len, diagram.high)) == 3
        ahead = self.count[inputs].sum(axis=0) - self.count[inputs].cumsum(axis=0)
        for layer, nodes in enumerate(inputs):
            sizes = np.bincount(partial.group, minlength=count)
            spent += sizes * self.count[nodes] * max(1, diagram.width(layer + 1) / 8)
            # A series or parallel front seldom shrinks, so a sweep that cannot finish is given up early.
            spent[chain & (spent + sizes * ahead[layer] > effort)] = np.inf
            spent[sizes * diagram.width(layer) > 4 * CELLS] = np.inf
            if spent.max() > effort:
                partial = partial.take(spent[partial.group] <= effort)
            cells = self.count[nodes][partial.group] * (diagram.width(layer + 1) + use.shape[1])
            pieces: list[Partial] = []
            for part in _slices(cells, CELLS):
                held = sum(piece.mass.size for piece in pieces)
                if self.run.expired() or held > 8 * CELLS or self._full:
                    spent[:], pieces = np.inf, []
                    break
                pieces.append(self._extended(partial.take(part), diagram, layer, nodes))
            if not pieces:
                self.trail.size, partial = marks_before, partial.take(slice(0))
                break
            partial = pieces[0]
            if len(pieces) > 1:
                partial = Partial(*map(np.concatenate, zip(*pieces, strict=True)))
                partial = partial.take(self._best(partial, diagram, layer + 1))
        works, fails = reconciled(partial.mass[:, WORKS], partial.mass[:, FAILED])
        return Points(partial.group, partial.use, works, fails, partial.mark), spent <= effort

    def _tabulated(self, diagram: Diagram, inputs: Indices) -> Points:
        # An input with fewer points than others in its place repeats its last one.
        tables = [
            self._pool.rows[
                self.first[nodes, None] + np.minimum(np.arange(counts.max()), counts[:, None] - 1)
            ]
            for nodes, counts in zip(inputs, self.count[inputs], strict=True)
        ]
        figures = [table.transpose(2, 0, 1)[[0, 1, 3]] for table in tables]
        group, choices, (works, fails, use) = best_patterns(diagram, figures, self.task.room[0])
        marks = (table[group, choice, 2].astype(int) for table, choice in zip(tables, choices, strict=True))
        return Points(group, use[:, None], *reconciled(works, fails), reduce(self.trail.join, marks))

    @property
    def _full(self) -> bool:
        return self.trail.size > MOST_MARKS or self._pool.size > MOST_POINTS

    def _extended(self, partial: Partial, diagram: Diagram, layer: int, nodes: Indices) -> Partial:
        old, new = spread(self.first[nodes][partial.group], self.count[nodes][partial.group])
        added = self._pool.rows.take(new, axis=0)
        use = partial.use.take(old, axis=0) + added[:, 3:]
        if not (fits := (use <= self.task.room).all(axis=1)).all():
            old, added, use = old[fits], added[fits], use[fits]
        up, down = advance(diagram, layer, partial.mass)
        mass = up.take(old, axis=0) * added[:, :1] + down.take(old, axis=0) * added[:, 1:2]
        grown = Partial(partial.group[old], use, mass, partial.mark[old])
        # While there are few partial plans, carrying them all is quicker than comparing them.
        few = layer + 1 < len(diagram.high) and np.bincount(grown.group, minlength=1).max() <= 64
        kept = slice(None) if few else self._best(grown, diagram, layer + 1)
        grown = grown.take(kept)
        return grown._replace(mark=self.trail.join(grown.mark, added[kept, 2].astype(int)))

    def _best(self, partial: Partial, diagram: Diagram, layer: int) -> Indices | slice:
        if layer == len(diagram.high):
            keys = log_odds(partial.mass[:, WORKS], partial.mass[:, FAILED])
        elif (ordering := ordering_of(diagram)).applies:
            keys = ordering.keys(layer, partial.mass)
        else:
            return slice(None)
        return undominated(np.column_stack([partial.use, keys]), partial.group, self.run)

    def _store(self, nodes: Indices, points: Points) -> None:
        counts = np.bincount(points.group, minlength=len(nodes))
        first = self._pool.push(np.column_stack([points.works, points.fails, points.mark, points.use]))
        self.first[nodes], self.count[nodes] = first + np.cumsum(counts) - counts, counts


def _slices(sizes: Floats, most: int) -> Iterator[slice]:
    """Runs of consecutive items whose sizes add up to about ``most``."""
    if len(sizes):
        ends = [0, *(np.flatnonzero(np.diff(np.cumsum(sizes) // most)) + 1).tolist(), len(sizes)]
        yield from map(slice, ends, ends[1:])
