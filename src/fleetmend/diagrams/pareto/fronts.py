"""The Pareto front of each module, by dynamic programming from the components up.

A point of a front is one way to equip a module, which no other matches in reliability and in every resource.
The system is monotone, so an optimal plan needs no other. A front is built from its inputs' fronts: by a full
table if it is small, by merging for a series or parallel with one resource, and else by a sweep of its
diagram.
"""

import math
from functools import reduce

import numpy as np

from fleetmend.core.arrays import Indices, Mask
from fleetmend.diagrams.bdd.diagram import FAILED, WORKS, Diagram
from fleetmend.diagrams.modules.tree import Gate
from fleetmend.diagrams.pareto.merging import merged
from fleetmend.diagrams.pareto.store import UNKNOWN, FrontStore, Points, as_points
from fleetmend.diagrams.pareto.sweep import Sweep, slices
from fleetmend.diagrams.pareto.tabulation import best_patterns
from fleetmend.diagrams.probability import reconciled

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
