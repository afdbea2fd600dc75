"""Decision diagrams in layers: one layer for each input, which either works or fails."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.run import checkpoint, untimed
from fleetmend.diagrams.probability import Chances
from fleetmend.errors import InputError

FAILED, WORKS, START = 0, 1, 2
MOST_STATES = 20_000_000
STATES_A_CHECK = 1_000_000
"""Only a pass through a diagram larger than this can end at a checkpoint."""


class DiagramTooLargeError(InputError):
    """A block's decision diagram is too large."""

    def __init__(self, limit: str = f"{MOST_STATES:,} states") -> None:
        super().__init__(f"blocks: the decision diagram of an exact search takes over the limit of {limit}")
        self.limit = limit


@dataclass(frozen=True, eq=False)
class Diagram:
    """State ``s`` before input ``i`` leads to ``high[i][s]`` if the input works, and else to ``low[i][s]``.

    In every layer, states `FAILED` and `WORKS` are settled, and lead to themselves. The first layer has one
    more state, `START`. After the last layer, only the two settled states remain.
    """

    high: tuple[Indices, ...]
    low: tuple[Indices, ...]

    def width(self, layer: int) -> int:
        """The number of states before a layer."""
        return len(self.high[layer]) if layer < len(self.high) else 2

    def chances(self, works: Floats, fails: Floats) -> Chances:
        """The chances of the whole, from those of the inputs along the first axis."""
        for ends in self._backward(works, fails):  # noqa: B007
            pass
        return ends[START, WORKS], ends[START, FAILED]

    def importance(self, works: Floats, fails: Floats) -> Floats:
        """The derivative of the whole's reliability by each input's."""
        ends = list(self._backward(works, fails))[::-1]
        reach = np.zeros((3, *works.shape[1:]))
        reach[START] = 1
        slopes = np.empty_like(works)
        for layer in self._checked(range(len(self.high))):
            high, low = self.high[layer], self.low[layer]
            up, down = ends[layer + 1].take(high, axis=0), ends[layer + 1].take(low, axis=0)
            # The difference is taken between the smaller chances, which are the more accurate.
            gain = np.where(
                up[:, WORKS] < 0.5, up[:, WORKS] - down[:, WORKS], down[:, FAILED] - up[:, FAILED]
            )
            slopes[layer] = (reach * np.maximum(gain, 0)).sum(axis=0)
            before, reach = reach, np.zeros((self.width(layer + 1), *works.shape[1:]))
            np.add.at(reach, high, before * works[layer])
            np.add.at(reach, low, before * fails[layer])
        return slopes

    def _backward(self, works: Floats, fails: Floats) -> Iterator[Floats]:
        """From the last layer to the first: each state's chances of ending in `FAILED` and in `WORKS`."""
        settled = np.multiply.outer(np.eye(2), np.ones(works.shape[1:]))
        yield (ends := settled)
        for layer in self._checked(reversed(range(len(self.high)))):
            after, high, low = ends, self.high[layer], self.low[layer]
            ends = np.empty((len(high), *settled.shape[1:]))
            ends[:2] = settled
            np.multiply(after.take(high[2:], axis=0), works[layer], out=ends[2:])
            down = after.take(low[2:], axis=0)
            down *= fails[layer]
            ends[2:] += down
            yield ends

    def _checked(self, layers: Iterable[int]) -> Iterator[int]:
        states = 0
        for layer in layers:
            if (states := states + len(self.high[layer])) > STATES_A_CHECK:
                checkpoint()
            yield layer


@lru_cache(maxsize=64)
def counting_diagram(k: int, n: int) -> Diagram:
    """The diagram of k out of n. Its open states count the inputs that work, from the fewest up."""
    high: list[Indices] = []
    low: list[Indices] = []
    for layer in range(n):
        working = np.arange(max(0, k - (n - layer)), min(layer, k - 1) + 1, dtype=np.int32)
        fewest = max(0, k - (n - layer - 1))
        for side, after in ((high, working + 1), (low, working)):
            states = np.where(after >= k, WORKS, np.where(after < fewest, FAILED, after - fewest + START))
            side.append(np.concatenate([[FAILED, WORKS], states], dtype=np.int32))
    return Diagram(tuple(high), tuple(low))


# JOINED: The apply algorithm (Bryant, "Graph-based algorithms for Boolean function manipulation") on flat arrays.
# JOINED:
# JOINED: The same function is interpreted for small diagrams, which do not repay loading Numba, and compiled for large.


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


# JOINED: Builds reduced ordered decision diagrams of monotone functions, without recursion.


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
