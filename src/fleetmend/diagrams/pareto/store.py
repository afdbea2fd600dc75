"""Where the Pareto fronts of components and modules are kept, with how each point is made up."""

from typing import NamedTuple

import numpy as np

from fleetmend.core.arrays import Floats, GrowingArray, Indices, spread
from fleetmend.core.run import Run
from fleetmend.diagrams.modules.tree import Structure
from fleetmend.diagrams.options import Options
from fleetmend.diagrams.probability import log_odds
from fleetmend.solvers.search.dominance import undominated
from fleetmend.solvers.search.parent_pointers import NO_CHOICE, ParentPointers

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
