"""Branch and bound over many partial plans at once: a beam that remembers what it left out."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.run import Run
from fleetmend.repair_plan.methods.exact.task import Task
from fleetmend.solvers.search.dominance import undominated
from fleetmend.solvers.search.parent_pointers import NOTHING, Trail

TIE = 1e-12
"""Hazards, and costs that have no whole unit, are equal when this close, relatively."""
DOOMED = 1e300
"""Stands for the hazard of a plan that is sure to fail, which is still better than no plan."""
CELLS = 2**23
"""The most numbers in one step's partial plans."""
MOST_HELD = 50_000_000


@dataclass
class Standing:
    """The best plan so far and a bound, as a *loss*: the task's cost if it has a target, or else hazard."""

    task: Task
    run: Run
    loss: float = math.inf
    bound: float = 0.0
    plan: Callable[[], Indices] | None = None
    """Unpacks the best plan, which is slow enough to put off."""
    quiet: bool = False

    @property
    def cutoff(self) -> float:
        """Only a loss below this is worth looking for."""
        if self.task.most_hazard is None:
            return self.loss * (1 - TIE)
        if self.task.whole[0]:
            return min(self.loss - 1, self.task.room[0]) + min(0.5, 1e-3 + TIE * self.task.room[0])
        return min(self.loss * (1 - TIE), math.nextafter(self.task.room[0], math.inf))

    def offer(self, loss: float, plan: Callable[[], Indices]) -> None:
        if loss < self.loss:
            self.loss, self.plan = loss, plan
            self.tighten(self.bound)

    def tighten(self, bound: float) -> None:
        """Note that no plan below the cutoff has a loss below ``bound``."""
        if self.task.most_hazard is not None and self.task.whole[0] and math.isfinite(bound):
            bound = math.ceil(bound - min(0.5, 1e-3 + TIE * abs(bound)))
        self.bound = min(self.loss, max(self.bound, bound))
        if not self.quiet:
            self.run.report(self.objective(self.loss), self.objective(self.bound))

    def objective(self, loss: float) -> float | None:
        if loss == math.inf:
            return None
        return math.exp(-loss) if self.task.most_hazard is None else self.task.cost(loss)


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


class Tree(Protocol):
    """A search that makes one choice at each level. Its values rise with the loss, on a scale of its own."""

    start: Floats
    depth: int
    choices: int
    """Choices are numbered below this."""

    def inward(self, loss: float) -> float: ...

    def outward(self, value: float) -> float: ...

    def breadth(self, level: int, cutoff: float) -> int:
        """The numbers that one state's children take, or 0 if the level can be skipped."""

    def expand(self, level: int, states: Floats, cutoff: float) -> Children: ...

    def keys(self, level: int, states: Floats) -> Floats | None:
        """Columns by which one child of this level can dominate another."""

    def offer(self, choices: Indices, standing: Standing) -> None: ...


class Beam(NamedTuple):
    """States that await the choice of one level, the most promising first."""

    level: int
    states: Floats
    marks: Indices
    bound: Floats

    def take(self, kept: Indices | slice) -> "Beam":
        return Beam(self.level, self.states[kept], self.marks[kept], self.bound[kept])


@dataclass
class Sieve:
    """Drops dominated states among the ``most`` promising, and rests ever longer while that drops few."""

    most: int | None
    rest: int = 0
    wait: int = 0

    def due(self) -> bool:
        self.wait -= 1
        return self.wait < 0

    def passing(self, keys: Floats, run: Run) -> Indices:
        kept = undominated(keys, window=48)
        self.wait = self.rest = min(2 * self.rest + 1, 7) if len(kept) > 0.9 * len(keys) else 0
        return np.sort(kept)


class Waiting:
    """The states that a beam had no room for, to be taken up again last first."""

    def __init__(self) -> None:
        self.stack: list[tuple[Beam, int, float]] = []
        self.held = 0
        self.dropped = math.inf
        """The least bound of the states that were not kept."""

    @property
    def bound(self) -> float:
        return min(self.dropped, self.stack[-1][2]) if self.stack else self.dropped

    def add(self, beam: Beam, trail: Trail, keep: bool) -> None:
        if keep:
            self.stack.append((beam, trail.size, min(beam.bound.min(), self.bound)))
            self.held += beam.states.size
        else:
            self.dropped = min(self.dropped, beam.bound.min())

    def resume(self, trail: Trail) -> Beam:
        """The last states to be added. The marks made since then are of no more use."""
        beam, trail.size, _ = self.stack.pop()
        self.held -= beam.states.size
        return beam


def explore(
    tree: Tree, standing: Standing, width: int, patience: float = 0, elsewhere: float = math.inf
) -> bool:
    """Search with at most ``width`` states at a level. Returns whether nothing was left out that matters.

    The search backtracks until it has worked through ``patience`` numbers. ``elsewhere`` bounds the loss of
    the plans that are no part of this tree.
    """
    trail, waiting, sieve = Trail(tree.choices), Waiting(), Sieve(None if patience == math.inf else 4 * width)
    beam = Beam(0, tree.start, np.array([NOTHING]), np.array([-math.inf]))
    while True:
        cutoff = tree.inward(standing.cutoff)
        level = next((at for at in range(beam.level, tree.depth) if tree.breadth(at, cutoff)), None)
        beam = beam.take(beam.bound < cutoff)
        if level is None or not len(beam.bound):
            if waiting.bound >= cutoff:
                standing.tighten(min(elsewhere, standing.loss))
                return True
            if patience <= 0 or not waiting.stack:
                standing.tighten(min(elsewhere, tree.outward(waiting.bound)))
                return False
            beam = waiting.resume(trail)
            continue
        standing.tighten(min(elsewhere, tree.outward(min(waiting.bound, beam.bound.min()))))
        if standing.run.expired():
            return False
        breadth = tree.breadth(level, cutoff)
        room = 1 if waiting.held + trail.size > MOST_HELD else max(1, min(width, CELLS // breadth))
        if len(beam.bound) > room:
            waiting.add(beam.take(slice(room, None)), trail, keep=patience > 0)
            beam = beam.take(slice(room))
        patience -= breadth * len(beam.bound)
        beam = _step(tree, beam._replace(level=level), standing, trail, sieve)


def _step(tree: Tree, beam: Beam, standing: Standing, trail: Trail, sieve: Sieve) -> Beam:
    """The children of a beam that can still beat the best plan."""
    children = tree.expand(beam.level, beam.states, tree.inward(standing.cutoff))
    hopeful = np.flatnonzero(children.value < tree.inward(standing.cutoff))
    while len(hopeful):
        best = hopeful[[children.value[hopeful].argmin()]]
        tree.offer(trail.unpack(np.r_[beam.marks[children.parent[best]], children.choice[best]])[1], standing)
        hopeful = hopeful[(hopeful != best) & (children.value[hopeful] < tree.inward(standing.cutoff))]
    kept = np.flatnonzero(children.bound < tree.inward(standing.cutoff))
    kept = kept[children.rank[kept].argsort()]
    if len(kept) > 16 and sieve.due():
        keys = tree.keys(beam.level, children.states[kept[: sieve.most]])
        kept = kept if keys is None else np.r_[kept[sieve.passing(keys, standing.run)], kept[len(keys) :]]
    marks = trail.join(beam.marks[children.parent[kept]], children.choice[kept])
    return Beam(beam.level + 1, children.states[kept], marks, children.bound[kept])
