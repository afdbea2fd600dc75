"""Each system's Pareto front of use and reliability, from the fronts of the blocks that it has in series."""

from typing import NamedTuple

import numpy as np

from fleetmend.core.arrays import Floats, Indices, Mask, spread
from fleetmend.core.run import Run
from fleetmend.diagrams.modules.factors import factors_of
from fleetmend.diagrams.modules.tree import Gate, Structure
from fleetmend.diagrams.options import Options
from fleetmend.diagrams.pareto.fronts import Fronts
from fleetmend.diagrams.pareto.store import UNKNOWN
from fleetmend.diagrams.probability import hazard
from fleetmend.fleet_plan.fleet.arrays import Fleet
from fleetmend.solvers.search.dominance import undominated
from fleetmend.toolkit import checkpoint

BATCH = 8
"""Systems whose fronts are merged together."""
EFFORT = 4_000_000
"""The most partial plans in one step."""
MOST_CELLS = 150_000_000
"""The most points times components that are kept."""


class TooLargeError(Exception):
    """The search would not fit in memory."""


class Points(NamedTuple):
    """Ways to treat a system, grouped by system."""

    system: Indices
    use: Floats
    """With the set-up, and without wages."""
    works: Floats
    fails: Floats
    ready: Mask
    options: Indices

    def take(self, kept: Indices | Mask) -> "Points":
        return Points(*(column[kept] for column in self))


def system_fronts(fleet: Fleet, run: Run) -> Points:
    """Where only readiness counts, these are the undominated ways to be ready, and to do the least."""
    blocks, pieces = _Blocks(fleet, run), []
    for first in range(0, fleet.size, BATCH):
        systems = np.arange(first, min(first + BATCH, fleet.size))
        if fleet.counts_ready:
            options = np.vstack([blocks.merged(systems, most) for most in (fleet.target.most_hazard, np.inf)])
        else:
            options = blocks.merged(systems, None)
        system = fleet.options.component[options[:, 0]] // fleet.structure.size
        works, fails = fleet.chances(options)
        ready = fleet.target.reaches_target(works, fails)
        points = Points(system, fleet.system_use(options), works, fails, ready, options.astype(np.int32))
        pieces.append(points.take(np.argsort(system, kind="stable")))
        if sum(piece.options.size for piece in pieces) > MOST_CELLS:
            raise TooLargeError
    return Points(*map(np.concatenate, zip(*pieces, strict=True)))


class _Blocks:
    """The fronts of every system's factors, found together as modules of one diagram."""

    def __init__(self, fleet: Fleet, run: Run) -> None:
        self.fleet = fleet
        self.kept = np.flatnonzero(fleet.possible)
        columns, self.room = telling_columns(fleet)
        own = fleet.options.take(self.kept)
        # One more component, which never fails, keeps the fleet a series even with one system of one block.
        options = Options(
            np.r_[own.component, fleet.size * fleet.structure.size],
            np.r_[own.works, 1.0],
            np.r_[own.fails, 0.0],
            np.vstack([fleet.use[self.kept][:, columns], np.zeros(len(self.room))]),
            np.r_[self.kept, 0],
        )
        self.fronts = fronts = Fronts(_in_series(fleet), options, options.use, self.room, run)
        fronts.compute(EFFORT)
        checkpoint()
        self.nodes = np.reshape(fronts.structure.gate(fronts.structure.root).inputs[:-1], (fleet.size, -1))
        if (fronts.count[self.nodes] == UNKNOWN).any():
            raise TooLargeError

    def merged(self, systems: Indices, most_hazard: float | None) -> Indices:
        """The options of each point, a factor at a time (Nemhauser and Ullmann).

        With ``most_hazard``, the points are those within it that no other beats in use alone.
        """
        factors = [self.fronts.points(nodes) for nodes in self.nodes[systems].T]
        hazards = [hazard(factor.works, factor.fails) for factor in factors]
        if most_hazard == np.inf:
            hazards = [np.zeros_like(each) for each in hazards]
        least = np.full((len(factors) + 1, len(systems)), np.inf)
        least[-1] = 0
        for index in reversed(range(len(factors))):
            np.minimum.at(least[index], factors[index].group, hazards[index])
            least[index] += least[index + 1]
        group, level = np.arange(len(systems)), np.zeros(len(systems))
        use, pointers = np.zeros((len(systems), len(self.room))), np.zeros((len(systems), 0), dtype=int)
        for index, factor in enumerate(factors):
            checkpoint()
            counts = np.bincount(factor.group, minlength=len(systems))
            if counts[group].sum() > EFFORT:
                raise TooLargeError
            old, new = spread((np.cumsum(counts) - counts)[group], counts[group])
            group, level = group[old], level[old] + hazards[index][new]
            if most_hazard is not None:
                reach = level + least[index + 1, group] <= most_hazard * (1 + 1e-14)
                old, new, group, level = old[reach], new[reach], group[reach], level[reach]
            use = use.take(old, axis=0) + factor.use.take(new, axis=0)
            last = most_hazard is not None and index == len(factors) - 1
            keys = rounded(use) if last else np.column_stack([rounded(use), level])
            kept = undominated(keys, group)
            kept = kept[(use[kept] <= self.room).all(axis=1)]
            group, level, use = group[kept], level[kept], use[kept]
            pointers = np.column_stack([pointers[old[kept]], factor.pointer[new[kept]]])
        return self._options(systems[group], pointers)

    def _options(self, systems: Indices, pointers: Indices) -> Indices:
        options, size = self.fronts.options, self.fleet.structure.size
        plans = options.start[systems[:, None] * size + np.arange(size)]
        if len(plans):
            owners, chosen = self.fronts.parent_pointers.unpack(pointers.ravel())
            plans[owners // pointers.shape[1], options.component[chosen] % size] = chosen
        return self.kept[plans]


def rounded(values: Floats) -> Floats:
    """Without their last bits, so that equal sums compare as equal in whatever order they were taken."""
    return ((values.view(np.int64) + 32) & ~63).view(float)


def telling_columns(fleet: Fleet) -> tuple[Indices, Floats]:
    """The columns of use that can tell one plan from another, and the most of each."""
    crews = fleet.crews
    work = crews.capacity @ crews.can if len(crews) else np.full(crews.trades, np.inf)
    room = np.r_[fleet.room, work]
    matters = np.isfinite(room)
    matters[0] |= fleet.goal != "most chance"
    matters[len(fleet.room) :] |= bool(fleet.setup_cost and matters[0])
    matters &= fleet.use.any(axis=0)
    matters[0] |= not matters.any()
    return np.flatnonzero(matters), room[matters]


def _in_series(fleet: Fleet) -> Structure:
    one = fleet.structure
    size = fleet.size * one.size + 1
    gates, factors, own_factors = list[Gate](), list[int](), factors_of(one)
    for system in range(fleet.size):
        first = size + len(gates)
        node = [*range(system * one.size, (system + 1) * one.size), *range(first, first + len(one.gates))]
        gates += [gate._replace(inputs=tuple(node[each] for each in gate.inputs)) for gate in one.gates]
        factors += [node[factor] for factor in own_factors]
    return Structure(size, (*gates, Gate((*factors, size - 1), len(factors) + 1)), {})
