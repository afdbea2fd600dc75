"""Builds reduced ordered decision diagrams of monotone functions, without recursion."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fleetmend.core.arrays import Indices
from fleetmend.core.run import checkpoint, untimed
from fleetmend.diagrams.bdd.apply import PAUSED, WIDTH, HashTable, apply, compiled_apply
from fleetmend.diagrams.bdd.diagram import FAILED, MOST_STATES, START, WORKS, Diagram, DiagramTooLargeError

MOST_STEPS = 1_000_000
STEPS_A_LEAF = 50
MOST_INTERPRETED = 50_000
"""Steps after which compiled code is worth loading."""
STEPS_A_CHECK = 10_000
SETTLED = 2**31
"""The layer of `FAILED` and `WORKS`, after every other."""


class Builder:
    """A pool of nodes, each after its two successors. Nodes 0 and 1 are `FAILED` and `WORKS`."""

    def __init__(self, leaves: int = 0, most_steps: int = MOST_STEPS) -> None:
        self._unique, self._known = HashTable(), HashTable()
        self._unique.rows[0] = SETTLED
        self._unique.add(SETTLED, WORKS, WORKS)
        self._most_steps = most_steps + STEPS_A_LEAF * leaves
        self._apply: Callable[..., int] = apply
        self._tables: list[Any] = []
        self._pause = 0
        """The number of steps at which to look at the limits and the tables' room again."""

    @property
    def nodes(self) -> Indices:
        """The layer of each node, and where it leads if that layer's input works or fails."""
        return self._unique.keys

    @property
    def steps(self) -> int:
        return len(self._known) - 1

    def node(self, layer: int) -> int:
        """The function of a layer's own input. Ask for it once."""
        self._pause = 0
        return self._unique.add(layer, WORKS, FAILED)

    def at_least(self, k: int, inputs: Sequence[int]) -> int:
        """The function that holds when ``k`` of the inputs do."""
        # From the last layer up, each step only adds to the top of what is already built.
        inputs = sorted(inputs, key=lambda node: self._unique.rows[WIDTH * node])
        enough = {0: WORKS}
        for before in reversed(range(len(inputs))):
            enough = {0: WORKS} | {
                need: self._choose(inputs[before], enough[need - 1], enough.get(need, FAILED))
                for need in range(max(1, k - before), min(k, len(inputs) - before) + 1)
            }
        return enough[k]

    def composed(self, diagram: Diagram, inputs: Sequence[int]) -> int:
        """The function of a diagram whose inputs are themselves functions."""
        after = [FAILED, WORKS]
        for node, high, low in zip(inputs[::-1], diagram.high[::-1], diagram.low[::-1], strict=True):
            sides = zip(high.tolist(), low.tolist(), strict=True)
            after = [self._choose(node, after[up], after[down]) for up, down in sides]
        return after[START]

    def _choose(self, f: int, g: int, h: int) -> int:
        """The function (f and g) or h."""
        node = PAUSED
        while node == PAUSED:
            if (left := self._pause - self.steps) <= 0:
                left = self._resume()
            node = self._apply(f, g, h, left, *self._tables)
        return node

    def _resume(self) -> int:
        """Check the limits, and return the number of steps that may follow. A step adds at most one node."""
        if self.steps > self._most_steps:
            raise DiagramTooLargeError(f"{self._most_steps:,} steps to build")
        if self.steps >= STEPS_A_CHECK:
            checkpoint()
        left = min(STEPS_A_CHECK, self._unique.make_room(), self._known.make_room())
        self._pause = self.steps + left
        self._tables = [self._unique.rows, self._unique.heads, self._known.rows, self._known.heads]
        if self.steps < MOST_INTERPRETED:
            self._tables = [table.data for table in self._tables]  # These give Python's own integers.
        elif self._apply is apply:
            with untimed():
                self._apply = compiled_apply()
        return left

    def layered(self, root: int, layers: int) -> Diagram:
        """The function at ``root``, with a state in every layer that a node passes over."""
        layer_of, successors = self.nodes[:, 0], self.nodes[:, 1:]
        high, low, size = [], [], 0
        states, number = np.array([FAILED, WORKS, root]), np.zeros(len(self.nodes), dtype=np.int32)
        for layer in range(layers):
            sides = np.where(layer_of[states, None] == layer, successors[states], states[:, None]).ravel()
            # The next states are numbered as they are met. Of repeated assignments, the last one holds.
            places = np.arange(len(sides))
            number[sides[::-1]] = places[::-1]
            states = sides[number[sides] == places]
            number[states] = places[: len(states)]
            high.append(number[sides[::2]])
            low.append(number[sides[1::2]])
            if (size := size + len(states)) > MOST_STATES:
                raise DiagramTooLargeError
            if size > STEPS_A_CHECK:
                checkpoint()
        return Diagram(tuple(high), tuple(low))
