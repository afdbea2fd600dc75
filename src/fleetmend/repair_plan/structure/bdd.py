"""Builds reduced ordered decision diagrams of monotone functions, without recursion."""

import sys
from collections.abc import Sequence

import numpy as np

from fleetmend.repair_plan.structure.diagram import (
    FAILED,
    MOST_STATES,
    START,
    WORKS,
    Diagram,
    TooTangledError,
)

MOST_STEPS = 1_000_000
STEPS_A_LEAF = 50
Triple = tuple[int, int, int]


class Builder:
    """A pool of nodes, each after its two successors. Nodes 0 and 1 are `FAILED` and `WORKS`."""

    def __init__(self, leaves: int = 0, most_steps: int = MOST_STEPS) -> None:
        self.nodes: list[Triple] = [(sys.maxsize, FAILED, FAILED), (sys.maxsize, WORKS, WORKS)]
        """The layer of each node, and where it leads if that layer's input works or fails."""
        self._unique: dict[Triple, int] = {}
        self._known: dict[Triple, int] = {}
        self._most_steps = most_steps + STEPS_A_LEAF * leaves

    @property
    def steps(self) -> int:
        return len(self._known)

    def node(self, layer: int, high: int = WORKS, low: int = FAILED) -> int:
        if high == low:
            return high
        key = (layer, high, low)
        if key not in self._unique:
            self._unique[key] = len(self.nodes)
            self.nodes.append(key)
        return self._unique[key]

    def at_least(self, k: int, inputs: Sequence[int]) -> int:
        """The function that holds when ``k`` of the inputs do."""
        # From the last layer up, each step only adds to the top of what is already built.
        inputs = sorted(inputs, key=lambda node: self.nodes[node][0])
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

    def _choose(self, *wanted: int) -> int:
        """The function (f and g) or h, for the nodes f, g and h."""
        nodes, known = self.nodes, self._known
        tasks: list[tuple[tuple[int, ...], int | None]] = [(wanted, None)]
        done: list[int] = []
        while tasks:
            (f, g, h), layer = tasks.pop()
            if layer is not None:
                known[f, g, h] = node = self.node(layer, done.pop(), done.pop())
                done.append(node)
                if len(known) > self._most_steps:
                    raise TooTangledError
            elif h in (WORKS, f, g) or FAILED in (f, g):
                done.append(h)
            elif f == g == WORKS or (h == FAILED and (WORKS in (f, g) or f == g)):
                done.append(max(f, g))
            elif (f, g, h) in known:
                done.append(known[f, g, h])
            else:
                top = min(nodes[f][0], nodes[g][0], nodes[h][0])
                sides = [nodes[x][1:] if nodes[x][0] == top else (x, x) for x in (f, g, h)]
                high, low = zip(*sides, strict=True)
                tasks += [((f, g, h), top), (high, None), (low, None)]
        return done[0]

    def layered(self, root: int, layers: int) -> Diagram:
        """The function at ``root``, with a state in every layer that a node passes over."""
        high, low, size = [], [], 0
        states = {FAILED: FAILED, WORKS: WORKS, root: START}
        for layer in range(layers):
            after, sides = {FAILED: FAILED, WORKS: WORKS}, []
            for node in states:
                pair = self.nodes[node][1:] if self.nodes[node][0] == layer else (node, node)
                sides.append([after.setdefault(side, len(after)) for side in pair])
            up, down = np.array(sides, dtype=np.int32).T
            high.append(up)
            low.append(down)
            states = after
            if (size := size + len(states)) > MOST_STATES:
                raise TooTangledError
        return Diagram(tuple(high), tuple(low))
