"""Beam search with backtracking (Zhou and Hansen's beam-stack search), over many partial solutions at once.

Each level makes one choice. States that cannot beat the incumbent, or that another dominates, are dropped,
and the most promising go on. Those for which the beam had no room wait on a stack, and their least bound is
the search's bound: when it reaches the incumbent, that is proved.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from fleetmend.core.arrays import Floats, GrowingArray, Indices
from fleetmend.solvers.incumbent import Incumbent
from fleetmend.solvers.pareto import undominated

# JOINED: Parent pointers: how each partial solution was put together, in two numbers.


NO_CHOICE = -1
MOST_POINTERS = 60_000_000


class ParentPointers(GrowingArray):
    """A pointer stands for `NO_CHOICE`, for one choice below ``choices``, or for two pointers joined."""

    def __init__(self, choices: int) -> None:
        super().__init__(np.empty((0, 2), dtype=np.int32))
        self.choices = choices

    @property
    def full(self) -> bool:
        """Whether it holds as much as memory should be asked for."""
        return self.size > MOST_POINTERS

    def join(self, left: Indices, right: Indices) -> Indices:
        pointers = np.maximum(left, right)
        both = (np.minimum(left, right) > NO_CHOICE).nonzero()[0]
        first = self.choices + self.push(np.array([left[both], right[both]]).T)
        pointers[both] = np.arange(first, first + len(both))
        return pointers

    def unpack(self, pointers: Indices) -> tuple[Indices, Indices]:
        """Every choice in the pointers, after the position of the pointer that holds it."""
        owners, found = np.arange(len(pointers)), []
        while True:
            single, joined = (pointers > NO_CHOICE) & (pointers < self.choices), pointers >= self.choices
            found.append((owners[single], pointers[single]))
            if not joined.any():
                owners, choices = map(np.concatenate, zip(*found, strict=True))
                return owners, choices
            owners, pointers = owners[joined].repeat(2), self.rows[pointers[joined] - self.choices].ravel()


CELLS = 2**23
"""The most numbers in one step's partial plans."""
MOST_HELD = 50_000_000


class Children(NamedTuple):
    states: Floats
    parent: Indices
    choice: Indices
    bound: Floats
    """On what further choices can make of each state."""
    rank: Floats
    """The most promising states have the lowest."""
    value: Floats
    """Of each state that is a feasible plan as it stands, and infinite for the others."""


class SearchTree(Protocol):
    """A search that makes one choice at each level. Its values rise with the loss, on a scale of its own."""

    start: Floats
    depth: int
    choices: int
    """Choices are numbered below this."""

    def from_loss(self, loss: float) -> float: ...

    def to_loss(self, value: float) -> float: ...

    def breadth(self, level: int, cutoff: float) -> int:
        """The numbers that one state's children take, or 0 if the level can be skipped."""

    def expand(self, level: int, states: Floats, cutoff: float) -> Children: ...

    def keys(self, level: int, states: Floats) -> Floats | None:
        """Columns by which one child of this level can dominate another."""

    def offer(self, choices: Indices, incumbent: Incumbent) -> None: ...


class Beam(NamedTuple):
    """States that await the choice of one level, the most promising first."""

    level: int
    states: Floats
    pointers: Indices
    bound: Floats

    def take(self, kept: Indices | slice) -> "Beam":
        return Beam(self.level, self.states[kept], self.pointers[kept], self.bound[kept])


@dataclass
class DominanceFilter:
    """Drops dominated states among the ``most`` promising, at ever fewer levels while that drops few."""

    most: int | None
    skip: int = 0
    wait: int = 0

    def due(self) -> bool:
        self.wait -= 1
        return self.wait < 0

    def kept(self, keys: Floats) -> Indices:
        kept = undominated(keys, window=48)
        self.wait = self.skip = min(2 * self.skip + 1, 7) if len(kept) > 0.9 * len(keys) else 0
        return np.sort(kept)


class BacktrackStack:
    """The states that a beam had no room for, to be taken up again last first."""

    def __init__(self) -> None:
        self.stack: list[tuple[Beam, int, float]] = []
        self.held = 0
        self.dropped = math.inf
        """The least bound of the states that were not kept."""

    @property
    def bound(self) -> float:
        return min(self.dropped, self.stack[-1][2]) if self.stack else self.dropped

    def add(self, beam: Beam, parent_pointers: ParentPointers, keep: bool) -> None:
        if keep:
            self.stack.append((beam, parent_pointers.size, min(beam.bound.min(), self.bound)))
            self.held += beam.states.size
        else:
            self.dropped = min(self.dropped, beam.bound.min())

    def resume(self, parent_pointers: ParentPointers) -> Beam:
        """The last states to be added. The pointers made since then are of no more use."""
        beam, parent_pointers.size, _ = self.stack.pop()
        self.held -= beam.states.size
        return beam


def explore(
    tree: SearchTree, incumbent: Incumbent, width: int, backtracking: float = 0, elsewhere: float = math.inf
) -> bool:
    """Search with at most ``width`` states at a level. Returns whether nothing was left out that matters.

    The search backtracks until it has worked through ``backtracking`` numbers. ``elsewhere`` bounds the loss
    of the plans that are no part of this tree.
    """
    parent_pointers, waiting = ParentPointers(tree.choices), BacktrackStack()
    dominance = DominanceFilter(None if backtracking == math.inf else 4 * width)
    beam = Beam(0, tree.start, np.array([NO_CHOICE]), np.array([-math.inf]))
    while True:
        cutoff = tree.from_loss(incumbent.cutoff)
        level = next((at for at in range(beam.level, tree.depth) if tree.breadth(at, cutoff)), None)
        if not (alive := beam.bound < cutoff).all():
            beam = beam.take(alive)
        if level is None or not len(beam.bound):
            if waiting.bound >= cutoff:
                incumbent.tighten(min(elsewhere, incumbent.loss))
                return True
            if backtracking <= 0 or not waiting.stack:
                incumbent.tighten(min(elsewhere, tree.to_loss(waiting.bound)))
                return False
            beam = waiting.resume(parent_pointers)
            continue
        incumbent.tighten(min(elsewhere, tree.to_loss(min(waiting.bound, beam.bound.min()))))
        if incumbent.run.expired():
            return False
        breadth = tree.breadth(level, cutoff)
        room = 1 if waiting.held + parent_pointers.size > MOST_HELD else max(1, min(width, CELLS // breadth))
        if len(beam.bound) > room:
            waiting.add(beam.take(slice(room, None)), parent_pointers, keep=backtracking > 0)
            beam = beam.take(slice(room))
        backtracking -= breadth * len(beam.bound)
        beam = _step(tree, beam._replace(level=level), incumbent, parent_pointers, dominance)


def _step(
    tree: SearchTree,
    beam: Beam,
    incumbent: Incumbent,
    parent_pointers: ParentPointers,
    dominance: DominanceFilter,
) -> Beam:
    """The children that can still beat the incumbent."""
    children = tree.expand(beam.level, beam.states, tree.from_loss(incumbent.cutoff))
    candidates = (children.value < tree.from_loss(incumbent.cutoff)).nonzero()[0]
    while len(candidates):
        best = candidates[[children.value[candidates].argmin()]]
        tree.offer(
            parent_pointers.unpack(np.append(beam.pointers[children.parent[best]], children.choice[best]))[1],
            incumbent,
        )
        candidates = candidates[
            (candidates != best) & (children.value[candidates] < tree.from_loss(incumbent.cutoff))
        ]
    kept = (children.bound < tree.from_loss(incumbent.cutoff)).nonzero()[0]
    kept = kept[children.rank[kept].argsort()]
    if len(kept) > 16 and dominance.due():
        keys = tree.keys(beam.level, children.states.take(kept[: dominance.most], axis=0))
        kept = kept if keys is None else np.concatenate([kept[dominance.kept(keys)], kept[len(keys) :]])
    pointers = parent_pointers.join(beam.pointers[children.parent[kept]], children.choice[kept])
    return Beam(beam.level + 1, children.states.take(kept, axis=0), pointers, children.bound[kept])
