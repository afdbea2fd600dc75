"""Each system's Pareto front of use and reliability.

The fronts of the blocks in series are merged one at a time, dropping what is dominated (Nemhauser and
Ullmann). Uses add up, and so do *hazards*, which are minus the logarithms of reliabilities. A front here has
any number of columns, and those of several systems are merged together, so `add_fronts` does not serve.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fleetmend.core.arrays import Floats, Indices, Mask, spread
from fleetmend.core.run import Run, checkpoint
from fleetmend.diagrams.fronts import UNKNOWN, Fronts
from fleetmend.diagrams.probability import hazard
from fleetmend.diagrams.structure import Gate, Structure, below
from fleetmend.fleet_plan.fleet import Fleet, SeriesBlock
from fleetmend.fleet_plan.instance import Goal
from fleetmend.solvers.pareto import undominated

BATCH = 8
"""The number of systems whose fronts are merged together."""
MOST_PATTERNS = 5_000
"""A block with more patterns than this has its front built gate by gate."""
MOST_PARTIAL_PLANS = 4_000_000
"""The most in one step of a merge."""
MOST_CELLS = 150_000_000
"""The most points times components that are kept."""
USUAL_COLUMNS = 6
"""Those two limits shrink where the use has more columns than this."""
HAZARD_ROUNDING = 1e-14
"""A sum of hazards may exceed the target's by this share, so that a plan which just meets it is kept."""
DROPPED_BITS = 6
"""The last bits of a sum, which depend on the order of its terms."""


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
    """By point and component."""

    def take(self, kept: Indices | Mask) -> "Points":
        return Points._make(column[kept] for column in self)

    def count_systems(self) -> int:
        """How many systems have a point. If one has none, the fleet has no plan."""
        return len(np.unique(self.system))


class BlockFront(NamedTuple):
    """The undominated patterns of one block in a batch of systems, grouped by system."""

    components: list[int]
    owner: Indices
    """The position in the batch of each pattern's system."""
    use: Floats
    """In the `relevant_columns` only."""
    hazard: Floats
    options: Indices


class Batch(NamedTuple):
    """Some systems, and the fronts of their blocks."""

    systems: Indices
    blocks: list[BlockFront]


class SystemFronts:
    """The fronts of all systems, listed once, when they are first needed.

    Where only readiness counts, a front holds the undominated ways to be ready, and to do the least.
    """

    def __init__(self, fleet: Fleet, run: Run) -> None:
        self._fleet = fleet
        self._run = run
        self._listed: list[Points] = []
        """The batches so far. A listing that ran out of time goes on from here."""
        self._points: Points | None = None
        self._is_too_large = False

    def points(self) -> Points:
        """Raises `TooLargeError` if they do not fit in memory, and `Expired` if time runs out."""
        if self._is_too_large:
            raise TooLargeError
        if self._points is None:
            try:
                self._list_remaining_batches()
            except TooLargeError:
                self._is_too_large = True
                self._listed.clear()
                raise
            self._points = Points._make(map(np.concatenate, zip(*self._listed, strict=True)))
            self._listed.clear()
        return self._points

    def _list_remaining_batches(self) -> None:
        fleet = self._fleet
        most_hazards = (fleet.target.most_hazard, np.inf) if fleet.goal.counts_ready else (None,)
        cells = sum(points.options.size for points in self._listed)
        for batch in batches(fleet, self._run, first_system=BATCH * len(self._listed)):
            options = np.vstack([merge_blocks(fleet, batch, most) for most in most_hazards])
            cells += options.size
            _check_cells(fleet, cells)
            self._listed.append(points_of(fleet, options))


def points_of(fleet: Fleet, options: Indices) -> Points:
    """A point for each row of ``options``."""
    _check_cells(fleet, options.size)
    system = fleet.options.component[options[:, 0]] // fleet.structure.size
    works, fails = fleet.chances(options)
    ready = fleet.target.reaches_target(works, fails)
    points = Points(system, fleet.system_use(options), works, fails, ready, options.astype(np.int32))
    return points.take(np.argsort(system, kind="stable"))


def relevant_columns(fleet: Fleet) -> Indices:
    """The columns of use that can make one plan better than another. There is always one."""
    is_relevant = np.isfinite(fleet.most_use)
    if fleet.goal is not Goal.MOST_CHANCE:  # Cost is the goal, or breaks its ties.
        is_relevant[0] = True
    if is_relevant[0] and fleet.setup_cost:  # Any work brings the cost of a set-up.
        is_relevant[fleet.work_columns] = True
    columns = np.flatnonzero(is_relevant & fleet.in_use)
    return columns if len(columns) else np.zeros(1, dtype=int)


def round_last_bits(values: Floats) -> Floats:
    """Round so that equal sums compare as equal, in whatever order they were taken."""
    unit = 1 << DROPPED_BITS
    bits = np.ascontiguousarray(values).view(np.int64)
    return ((bits + unit // 2) & ~(unit - 1)).view(float)


# From the blocks' fronts to a system's


def merge_blocks(
    fleet: Fleet,
    batch: Batch,
    most_hazard: float | None,
    is_promising: Callable[[int, Indices, Floats, Floats], Mask] | None = None,
) -> Indices:
    """The options of each point of the batch's fronts.

    With ``most_hazard``, the points are those within it that no other beats in use alone.
    ``is_promising(blocks done, owner, use, hazard)`` says which partial plans to keep.
    """
    blocks = batch.blocks
    if most_hazard == np.inf:
        blocks = [block._replace(hazard=np.zeros_like(block.hazard)) for block in blocks]
    hazard_to_come = least_to_come(batch, [block.hazard for block in blocks])

    # A partial plan has a pattern in each block so far. At first, each system has one that is empty.
    count = len(batch.systems)
    owner = np.arange(count)
    hazards = np.zeros(count)
    use = np.zeros((count, blocks[0].use.shape[1]))
    patterns = np.zeros((count, 0), dtype=int)
    for done, block in enumerate(blocks, 1):
        checkpoint()
        old, new = _pairs(owner, block, count)
        owner = owner[old]
        hazards = hazards[old] + block.hazard[new]
        if most_hazard is not None:
            can_reach = hazards + hazard_to_come[done, owner] <= most_hazard * (1 + HAZARD_ROUNDING)
            old, new, owner, hazards = _select(can_reach, old, new, owner, hazards)
        use = use.take(old, axis=0) + block.use.take(new, axis=0)
        if is_promising:
            promising = is_promising(done, owner, use, hazards)
            old, new, owner, hazards, use = _select(promising, old, new, owner, hazards, use)

        keys = round_last_bits(use)
        if most_hazard is None or done < len(blocks):
            keys = np.column_stack([keys, hazards])
        old, new, owner, hazards, use = _select(undominated(keys, owner), old, new, owner, hazards, use)
        patterns = np.column_stack([patterns[old], new])

    options = np.empty((len(patterns), fleet.structure.size), dtype=int)
    for block, chosen in zip(blocks, patterns.T, strict=True):
        options[:, block.components] = block.options[chosen]
    return options


def least_to_come(batch: Batch, values: list[Floats]) -> Floats:
    """By blocks done and system: the least that the other blocks add, given each pattern's ``values``."""
    least = np.zeros((len(values) + 1, len(batch.systems), *values[0].shape[1:]))
    for index in reversed(range(len(values))):
        least[index] = np.inf
        np.minimum.at(least[index], batch.blocks[index].owner, values[index])
        least[index] += least[index + 1]
    return least


def _pairs(owner: Indices, block: BlockFront, systems: int) -> tuple[Indices, Indices]:
    """Each partial plan with each of its system's patterns of the next block, as the positions of the two."""
    counts = np.bincount(block.owner, minlength=systems)
    if counts[owner].sum() * _memory_factor(block.use.shape[1]) > MOST_PARTIAL_PLANS:
        raise TooLargeError
    first = np.cumsum(counts) - counts
    return spread(first[owner], counts[owner])


def _select(rows: Indices | Mask, *arrays: np.ndarray) -> list[np.ndarray]:
    return [array[rows] for array in arrays]


# The blocks' fronts


def batches(fleet: Fleet, run: Run, first_system: int = 0) -> Iterator[Batch]:
    for first in range(first_system, fleet.size, BATCH):
        checkpoint()
        systems = np.arange(first, min(first + BATCH, fleet.size))
        yield Batch(systems, [_block_front(fleet, block, systems, run) for block in fleet.blocks])


def _block_front(fleet: Fleet, block: SeriesBlock, systems: Indices, run: Run) -> BlockFront:
    """One block's front in several systems, from all its patterns if they are few."""
    parts = systems[:, None] * fleet.structure.size + block.components
    if np.log(fleet.options.counts[parts]).sum(axis=1).max() <= np.log(MOST_PATTERNS):
        owner, options = fleet.patterns(block, systems)
    else:
        fronts = [_large_block_front(fleet, block, system, run) for system in systems.tolist()]
        owner = np.arange(len(systems)).repeat([len(front) for front in fronts])
        options = np.vstack(fronts)
    use = fleet.total_use(options)[:, relevant_columns(fleet)]
    hazards = hazard(*fleet.block_chances(block, options))
    kept = undominated(np.column_stack([round_last_bits(use), hazards]), owner)
    return BlockFront(block.components, owner[kept], use[kept], hazards[kept], options[kept])


def _large_block_front(fleet: Fleet, block: SeriesBlock, system: int, run: Run) -> Indices:
    """The options of each point of one system's front of a block, built gate by gate."""
    in_block = np.isin(fleet.options.component - system * fleet.structure.size, block.components)
    own = np.flatnonzero(fleet.possible & in_block)
    options = fleet.options.take(own)
    _, renumbered = np.unique(options.component, return_inverse=True)
    options = replace(options, component=renumbered)
    structure = _structure_of(fleet.structure, block)
    columns = relevant_columns(fleet)

    fronts = Fronts(structure, options, fleet.use[own][:, columns], fleet.most_use[columns], run)
    effort = int(MOST_PARTIAL_PLANS / _memory_factor(len(columns)))
    fronts.compute(effort)
    fronts.compute(effort, only_root=True)
    checkpoint()
    root = fronts.structure.root
    if fronts.count[root] == UNKNOWN:
        raise TooLargeError
    if not fronts.count[root]:
        return np.zeros((0, len(block.components)), dtype=int)
    pointers = fronts.points(np.array([root])).pointer
    return own[fronts.plans(pointers[:, None])]


def _structure_of(system: Structure, block: SeriesBlock) -> Structure:
    """A block as a structure of its own. A lone component gets a gate, to be the root."""
    nodes = below(system, block.node)
    number = {node: index for index, node in enumerate(nodes)}
    gates = []
    for node in nodes[len(block.components) :]:
        gate = system.gate(node)
        gates.append(gate._replace(inputs=tuple(number[member] for member in gate.inputs)))
    return Structure(len(block.components), tuple(gates) or (Gate((0,), 1),), {})


def _check_cells(fleet: Fleet, cells: int) -> None:
    if cells * _memory_factor(fleet.use.shape[1]) > MOST_CELLS:
        raise TooLargeError


def _memory_factor(columns: int) -> float:
    """How many times the usual memory a point takes, with so many columns of use."""
    return max(1.0, columns / USUAL_COLUMNS)
