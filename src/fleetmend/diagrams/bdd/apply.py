"""The apply algorithm (Bryant, "Graph-based algorithms for Boolean function manipulation") on flat arrays.

The same function is interpreted for small diagrams, which do not repay loading Numba, and compiled for large.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from fleetmend.core.arrays import Indices
from fleetmend.diagrams.bdd.diagram import FAILED, WORKS

WIDTH, VALUE, NEXT = 5, 3, 4
"""A row holds a key of three numbers, a value, and the next row with the same hash. Row 0 ends a chain."""
A, B, C = 12_582_917, 4_256_249, 741_457
"""The multipliers of the hash."""
PAUSED = -1


class HashTable:
    """Rows in the order in which they were added, chained by hash."""

    def __init__(self, capacity: int = 64) -> None:
        self.rows = np.zeros(capacity * WIDTH, dtype=np.int64)
        self.heads = np.zeros(capacity + 1, dtype=np.int64)
        """The first row for each hash, and last the number of rows."""
        self.heads[-1] = 1

    def __len__(self) -> int:
        return int(self.heads[-1])

    @property
    def capacity(self) -> int:
        return len(self.heads) - 1

    @property
    def keys(self) -> Indices:
        return self.rows.reshape(-1, WIDTH)[: len(self), :VALUE]

    def add(self, a: int, b: int, c: int) -> int:
        """Add a key that is known to be new, and return its row."""
        self.make_room()
        row, slot = len(self), (a * A + b * B + c * C) % (self.capacity - 1)
        self.rows[row * WIDTH : (row + 1) * WIDTH] = a, b, c, 0, self.heads[slot]
        self.heads[slot], self.heads[-1] = row, row + 1
        return row

    def make_room(self) -> int:
        """Grow if the table is full, and return the number of free rows."""
        if (size := len(self)) == self.capacity:
            slots = self.keys[1:] @ np.array([A, B, C], dtype=np.int64) % (4 * size - 1)
            grown, order = HashTable(4 * size), slots.argsort()
            slots, rows = slots[order], order + 1
            same = slots[1:] == slots[:-1]
            grown.rows[: len(self.rows)] = self.rows
            grown.rows[rows * WIDTH + NEXT] = np.r_[0, rows[:-1] * same]
            last = np.r_[~same, True]
            grown.heads[slots[last]], grown.heads[-1] = rows[last], size
            self.rows, self.heads = grown.rows, grown.heads
        return self.capacity - size


def apply(
    f: int, g: int, h: int, steps: int, nodes: Any, node_heads: Any, known: Any, known_heads: Any
) -> int:
    """The node of (f and g) or h, or `PAUSED` after ``steps`` steps, whose work a second call finds done.

    ``nodes`` are the rows of the unique table, by layer and successors. ``known`` is the computed table.
    """
    waiting = [(f, g, h, 0, f, g, h)]
    waiting.pop()  # Numba takes the list's type from a first item.
    while True:
        if h == WORKS or f == FAILED or g == FAILED or h == f or h == g:  # noqa: SIM109
            node = h
        elif (f == WORKS and g == WORKS) or (h == FAILED and (f == WORKS or g == WORKS or f == g)):  # noqa: SIM109
            node = max(f, g)
        else:
            at = WIDTH * known_heads[(f * A + g * B + h * C) % (len(known_heads) - 2)]
            while at and (known[at] != f or known[at + 1] != g or known[at + 2] != h):
                at = WIDTH * known[at + NEXT]
            if not at:
                i, j, k = WIDTH * f, WIDTH * g, WIDTH * h
                layer = min(nodes[i], nodes[j], nodes[k])
                f1, f0 = (nodes[i + 1], nodes[i + 2]) if nodes[i] == layer else (f, f)
                g1, g0 = (nodes[j + 1], nodes[j + 2]) if nodes[j] == layer else (g, g)
                h1, h0 = (nodes[k + 1], nodes[k + 2]) if nodes[k] == layer else (h, h)
                waiting.append((f, g, h, layer, f0, g0, h0))
                f, g, h = f1, g1, h1
                continue
            node = known[at + VALUE]
        while waiting:
            f, g, h, layer, f0, g0, high = waiting.pop()
            if f0 >= 0:  # The side that works is done, and waits while the side that fails is built.
                waiting.append((f, g, h, layer, -1, -1, node))
                f, g, h = f0, g0, high
                break
            if node != high:
                low, slot = node, (layer * A + high * B + node * C) % (len(node_heads) - 2)
                at = WIDTH * node_heads[slot]
                while at and (nodes[at] != layer or nodes[at + 1] != high or nodes[at + 2] != low):
                    at = WIDTH * nodes[at + NEXT]
                if not at:
                    at = WIDTH * node_heads[-1]
                    nodes[at], nodes[at + 1], nodes[at + 2] = layer, high, low
                    nodes[at + NEXT], node_heads[slot] = node_heads[slot], node_heads[-1]
                    node_heads[-1] += 1
                node = at // WIDTH
            at, slot = WIDTH * known_heads[-1], (f * A + g * B + h * C) % (len(known_heads) - 2)
            known[at], known[at + 1], known[at + 2], known[at + VALUE] = f, g, h, node
            known[at + NEXT], known_heads[slot] = known_heads[slot], known_heads[-1]
            known_heads[-1] += 1
            steps -= 1
            if not steps:
                return PAUSED
        else:
            return node


@cache
def compiled_apply() -> Callable[..., int]:
    from fleetmend.core.compiled import compiled

    return compiled("int64(int64, int64, int64, int64" + ", int64[::1]" * 4 + ")")(apply)
