"""The undominated ways to equip each module, found from the components up."""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np

from fleetmend.core.arrays import Floats, GrowingArray, Indices, Mask, spread
from fleetmend.core.run import Run
from fleetmend.diagrams.bdd.diagram import FAILED, WORKS, Diagram
from fleetmend.diagrams.modules.tree import Gate, Structure
from fleetmend.diagrams.pareto.merging import merged
from fleetmend.diagrams.pareto.sweep import Sweep, slices
from fleetmend.diagrams.pareto.tabulation import best_patterns
from fleetmend.diagrams.probability import log_odds, reconciled
from fleetmend.repair_plan.methods.exact.task import Task
from fleetmend.solvers.search.dominance import undominated
from fleetmend.solvers.search.parent_pointers import NOTHING, Trail

OPEN = -1
SLICE = 2**16
"""Partial plans of small modules that are handled together."""
MOST_DENSE = 4096
CHAIN_FAVOUR = 32
"""Merging is so much quicker than a sweep that it is given this many times the effort."""
MOST_POINTS = 20_000_000


class Points(NamedTuple):
    """Ways to equip some modules, grouped by module."""

    group: Indices
    use: Floats
    works: Floats
    fails: Floats
    mark: Indices


class Fronts:
    """A module is *closed* once its front is known, and can then be treated as one component."""

    def __init__(self, structure: Structure, task: Task, run: Run) -> None:
        self.structure, self.task, self.run = structure.flattened(), task, run
        options = task.options
        self.trail = Trail(len(options))
        self.first = np.zeros(self.structure.root + 1, dtype=int)
        self.count = np.full(self.structure.root + 1, OPEN)
        self.pool = GrowingArray(np.empty((0, len(task.room) + 3)))
        """A row for each point of each closed node: works, fails, mark, and the resources used."""
        self._tried = 0
        fit = np.flatnonzero((task.use <= task.room).all(axis=1))
        keys = np.column_stack([task.use, log_odds(options.works, options.fails)])
        kept = fit[undominated(keys[fit], options.component[fit])]
        marks = np.where(kept == options.start[options.component[kept]], NOTHING, kept)
        points = Points(
            options.component[kept], task.use[kept], options.works[kept], options.fails[kept], marks
        )
        self._store(np.arange(structure.size), points)

    def points(self, nodes: Indices) -> Points:
        group, rows = spread(self.first[nodes], self.count[nodes])
        return _as_points(group, self.pool.rows[rows])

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
            logs = np.log(np.maximum(self.count[inputs], 1)).sum(axis=0)
            for part in slices(np.exp(np.minimum(logs, np.log(SLICE / 8))), SLICE):
                if self.run.expired():
                    return
                points, done = self.combine(form, inputs[:, part], effort)
                self._store(nodes[part], points)
                self.count[nodes[part][~done]] = OPEN
                if len(done) >= 4 and not done.any():
                    break  # The others of this form would most likely waste as much.
        if not (only_root or self.run.expired()):
            self._tried = effort

    def combine(self, form: Gate, inputs: Indices, effort: int) -> tuple[Points, Mask]:
        """The front of each column of ``inputs`` under one gate, and whether the effort was enough."""
        counts, modules = self.count[inputs], inputs.shape[1]
        if len(self.task.room) == 1 and counts.all():
            patterns = math.prod(counts.max(axis=1).tolist()) if len(inputs) <= 12 else math.inf
            if patterns <= min(effort, MOST_DENSE, 4 * SLICE // modules):
                return self._tabulated(form.diagram, inputs), np.ones(modules, dtype=bool)
            if form.is_series or form.is_parallel:
                return self._merged(form.is_series, inputs, CHAIN_FAVOUR * effort)
        partial, done = Sweep(self, form).over(inputs, effort)
        works, fails = reconciled(partial.mass[:, WORKS], partial.mass[:, FAILED])
        return Points(partial.group, partial.use, works, fails, partial.mark), done

    def _merged(self, series: bool, inputs: Indices, effort: int) -> tuple[Points, Mask]:
        fronts = []
        for nodes in inputs.T:
            rows = [self.pool.rows[self.first[node] :][: self.count[node]] for node in nodes]
            marks_before = self.trail.size
            front = (
                None if self.full else merged(series, rows, self.task.room[0], effort, self.trail, self.run)
            )
            if front is None:
                self.trail.size, front = marks_before, np.empty((0, 4))
            fronts.append(front)
        sizes = np.array([len(front) for front in fronts])
        return _as_points(np.arange(len(fronts)).repeat(sizes), np.vstack(fronts)), sizes > 0

    def _tabulated(self, diagram: Diagram, inputs: Indices) -> Points:
        # An input with fewer points than others in its place repeats its last one.
        tables = [
            self.pool.rows[self.first[nodes, None] + np.minimum(np.arange(counts.max()), counts[:, None] - 1)]
            for nodes, counts in zip(inputs, self.count[inputs], strict=True)
        ]
        figures = [table.transpose(2, 0, 1)[[0, 1, 3]] for table in tables]
        group, choices, (works, fails, use) = best_patterns(diagram, figures, self.task.room[0])
        marks = (table[group, choice, 2].astype(int) for table, choice in zip(tables, choices, strict=True))
        return Points(group, use[:, None], *reconciled(works, fails), reduce(self.trail.join, marks))

    @property
    def full(self) -> bool:
        return self.trail.full or self.pool.size > MOST_POINTS

    def _store(self, nodes: Indices, points: Points) -> None:
        counts = np.bincount(points.group, minlength=len(nodes))
        first = self.pool.push(np.column_stack([points.works, points.fails, points.mark, points.use]))
        self.first[nodes], self.count[nodes] = first + np.cumsum(counts) - counts, counts


def _as_points(group: Indices, rows: Floats) -> Points:
    return Points(group, rows[:, 3:], rows[:, 0], rows[:, 1], rows[:, 2].astype(int))
