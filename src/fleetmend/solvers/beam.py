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

NO_CHOICE = -1
"""The pointer of a partial solution that has chosen nothing."""
CELLS = 2**23
"""The most numbers in the children of one step."""
MOST_HELD = 50_000_000
"""With more numbers than this on the stack and in pointers, the beam narrows to one state."""
MOST_POINTERS = 60_000_000
"""As many joined pointers as memory should be asked for."""
FEW_STATES = 16
"""Up to this many children are not worth a test of dominance."""
DOMINANCE_WINDOW = 48
"""Each state is compared with this many of those kept before it."""
IDLE_SHARE = 0.9
"""A test of dominance that keeps more than this share of the states was not worth its time."""
MOST_SKIPPED = 7
"""The most levels that then pass without one."""


class Children(NamedTuple):
    """The states that one more choice leads to."""

    states: Floats
    parent: Indices
    choice: Indices
    bound: Floats
    """On what further choices can make of each state."""
    rank: Floats
    """The most promising states have the lowest."""
    value: Floats
    """Of each state that is a feasible solution as it stands, and infinite for the others."""


class SearchTree(Protocol):
    """A search that makes one choice at each level. Its values rise with the loss, on a scale of its own."""

    start: Floats
    """The state before any choice, as an array of one row."""
    depth: int
    choices: int
    """Choices are numbered below this."""

    def from_loss(self, loss: float) -> float:
        """The tree's value for one of the incumbent's losses."""

    def to_loss(self, value: float) -> float:
        """The inverse of `from_loss`."""

    def breadth(self, level: int, cutoff: float) -> int:
        """The numbers that one state's children take, or 0 if the level can be skipped."""

    def expand(self, level: int, states: Floats, cutoff: float) -> Children:
        """The children of these states. Those that cannot get below ``cutoff`` may be left out."""

    def keys(self, level: int, states: Floats) -> Floats | None:
        """Columns by which one child of this level can dominate another."""

    def offer(self, choices: Indices, incumbent: Incumbent) -> None:
        """Offer the incumbent the solution that these choices make."""


def explore(
    tree: SearchTree, incumbent: Incumbent, width: int, backtracking: float = 0, elsewhere: float = math.inf
) -> bool:
    """Search with at most ``width`` states at a level. Returns whether nothing was left out that matters.

    The search backtracks until it has worked through ``backtracking`` numbers. ``elsewhere`` bounds the loss
    of the solutions that are no part of this tree.
    """
    parent_pointers = ParentPointers(tree.choices)
    waiting = BacktrackStack(parent_pointers)
    dominance = DominanceFilter(None if backtracking == math.inf else 4 * width)
    beam = Beam(0, tree.start, np.array([NO_CHOICE]), np.array([-math.inf]))
    while True:
        cutoff = tree.from_loss(incumbent.cutoff)
        level = next((level for level in range(beam.level, tree.depth) if tree.breadth(level, cutoff)), None)
        is_alive = beam.bound < cutoff
        if not is_alive.all():
            beam = beam.take(is_alive)

        if level is None or not len(beam.bound):  # This beam has come to its end.
            if waiting.bound >= cutoff:
                incumbent.tighten(min(elsewhere, incumbent.loss))
                return True
            if backtracking <= 0 or not waiting.stack:
                incumbent.tighten(min(elsewhere, tree.to_loss(waiting.bound)))
                return False
            beam = waiting.resume()
            continue

        incumbent.tighten(min(elsewhere, tree.to_loss(min(waiting.bound, beam.bound.min()))))
        if incumbent.run.expired():
            return False
        breadth = tree.breadth(level, cutoff)
        room = max(1, min(width, CELLS // breadth))
        if waiting.held + parent_pointers.size > MOST_HELD:
            room = 1
        if len(beam.bound) > room:
            overflow = beam.take(slice(room, None))
            if backtracking > 0:
                waiting.push(overflow)
            else:
                waiting.drop(overflow)
            beam = beam.take(slice(room))
        backtracking -= breadth * len(beam.bound)
        beam = _step(tree, beam._replace(level=level), incumbent, parent_pointers, dominance)


class ParentPointers(GrowingArray):
    """How each partial solution was put together, in one number: its *pointer*.

    A pointer stands for `NO_CHOICE`, for one choice below ``choices``, or for two pointers joined.
    """

    def __init__(self, choices: int) -> None:
        super().__init__(np.empty((0, 2), dtype=np.int32))
        self.choices = choices

    @property
    def is_full(self) -> bool:
        return self.size > MOST_POINTERS

    def join(self, left: Indices, right: Indices) -> Indices:
        """For each pair of pointers, one that stands for the choices of both."""
        pointers = np.maximum(left, right)  # Enough where either one is NO_CHOICE.
        both = (np.minimum(left, right) > NO_CHOICE).nonzero()[0]
        first_row = self.push(np.array([left[both], right[both]]).T)
        first = self.choices + first_row
        pointers[both] = np.arange(first, first + len(both))
        return pointers

    def unpack(self, pointers: Indices) -> tuple[Indices, Indices]:
        """For every choice in the pointers: the position of the pointer that holds it, and the choice."""
        owners = np.arange(len(pointers))
        found_owners = []
        found_choices = []
        while True:
            is_joined = pointers >= self.choices
            is_single = (pointers > NO_CHOICE) & ~is_joined
            found_owners.append(owners[is_single])
            found_choices.append(pointers[is_single])
            if not is_joined.any():
                return np.concatenate(found_owners), np.concatenate(found_choices)
            owners = owners[is_joined].repeat(2)
            pointers = self.rows[pointers[is_joined] - self.choices].ravel()


class Beam(NamedTuple):
    """States that await the choice of one level, the most promising first."""

    level: int
    states: Floats
    pointers: Indices
    bound: Floats

    def take(self, kept: Indices | slice) -> "Beam":
        return Beam(self.level, self.states[kept], self.pointers[kept], self.bound[kept])


class _Waiting(NamedTuple):
    beam: Beam
    pointers_made: int
    """The size of the parent pointers when it was put aside."""
    bound: float
    """The least bound of this beam, and of all that was put aside before it."""


class BacktrackStack:
    """The states that a beam had no room for, to be taken up again last first."""

    def __init__(self, parent_pointers: ParentPointers) -> None:
        self.parent_pointers = parent_pointers
        self.stack: list[_Waiting] = []
        self.held = 0
        """The numbers in the states on the stack."""
        self.dropped_bound = math.inf

    @property
    def bound(self) -> float:
        """The least bound of the states that wait or were dropped."""
        return min(self.dropped_bound, self.stack[-1].bound) if self.stack else self.dropped_bound

    def push(self, beam: Beam) -> None:
        self.stack.append(_Waiting(beam, self.parent_pointers.size, min(beam.bound.min(), self.bound)))
        self.held += beam.states.size

    def drop(self, beam: Beam) -> None:
        """Keep only the bound of states that will not be taken up again."""
        self.dropped_bound = min(self.dropped_bound, beam.bound.min())

    def resume(self) -> Beam:
        """The last states to be pushed. The pointers made since then are of no more use."""
        last = self.stack.pop()
        self.parent_pointers.size = last.pointers_made
        self.held -= last.beam.states.size
        return last.beam


@dataclass
class DominanceFilter:
    """Drops dominated states, at ever fewer levels while that drops few."""

    most_compared: int | None
    """Only this many of the most promising states are compared."""
    skip: int = 0
    """The levels to skip between two tests."""
    wait: int = 0
    """The levels still to skip."""

    def apply(self, tree: SearchTree, level: int, states: Floats, ranked: Indices) -> Indices:
        """The positions in ``ranked``, in their order, less those of dominated states if a test is due."""
        if len(ranked) <= FEW_STATES:
            return ranked
        if self.wait > 0:
            self.wait -= 1
            return ranked
        keys = tree.keys(level, states.take(ranked[: self.most_compared], axis=0))
        if keys is None:
            return ranked
        kept = undominated(keys, window=DOMINANCE_WINDOW)
        self.skip = min(2 * self.skip + 1, MOST_SKIPPED) if len(kept) > IDLE_SHARE * len(keys) else 0
        self.wait = self.skip
        return np.concatenate([ranked[np.sort(kept)], ranked[len(keys) :]])


def _step(
    tree: SearchTree,
    beam: Beam,
    incumbent: Incumbent,
    parent_pointers: ParentPointers,
    dominance: DominanceFilter,
) -> Beam:
    """Offer the children that are solutions, and return those that can still beat the incumbent."""
    children = tree.expand(beam.level, beam.states, tree.from_loss(incumbent.cutoff))

    # The tree may refuse a solution, so they are offered best first until none is better than the incumbent.
    candidates = (children.value < tree.from_loss(incumbent.cutoff)).nonzero()[0]
    while len(candidates):
        best = candidates[children.value[candidates].argmin()]
        pointers = np.array([beam.pointers[children.parent[best]], children.choice[best]])
        _, choices = parent_pointers.unpack(pointers)
        tree.offer(choices, incumbent)
        is_still_better = children.value[candidates] < tree.from_loss(incumbent.cutoff)
        candidates = candidates[is_still_better & (candidates != best)]

    kept = (children.bound < tree.from_loss(incumbent.cutoff)).nonzero()[0]
    kept = kept[children.rank[kept].argsort()]
    kept = dominance.apply(tree, beam.level, children.states, kept)
    pointers = parent_pointers.join(beam.pointers[children.parent[kept]], children.choice[kept])
    return Beam(beam.level + 1, children.states.take(kept, axis=0), pointers, children.bound[kept])
