"""Binary decision diagrams of monotone functions, whose inputs either work or fail.

A `Diagram` is in layers, one for each input, so that NumPy can work through it for many plans at once. A
`Builder` makes one from a reduced ordered diagram, by the apply algorithm (Bryant, "Graph-based algorithms
for Boolean function manipulation").
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import TypeAlias

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.run import checkpoint, untimed
from fleetmend.diagrams.probability import Chances
from fleetmend.errors import InputError

FAILED = 0
WORKS = 1
"""The two terminal states, which every layer has."""
START = 2
"""The first state of a layer that is not terminal. In the first layer, it is where the diagram is entered."""
MOST_STATES = 20_000_000
"""The largest diagram."""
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

    In every layer, states `FAILED` and `WORKS` are terminal, and lead to themselves. The first layer has one
    more state, `START`. After the last layer, only the two terminal states remain.
    """

    high: tuple[Indices, ...]
    low: tuple[Indices, ...]

    @property
    def size(self) -> int:
        """The number of states in all layers."""
        return sum(map(len, self.high))

    def width(self, layer: int) -> int:
        """The number of states before a layer."""
        return len(self.high[layer]) if layer < len(self.high) else 2

    def chances(self, works: Floats, fails: Floats) -> Chances:
        """The chances of the whole, from those of the inputs along the first axis."""
        [ends] = deque(self._backward(works, fails), maxlen=1)  # Only one layer is held at a time.
        return ends[START, WORKS], ends[START, FAILED]

    def importance(self, works: Floats, fails: Floats) -> Floats:
        """The derivative of the whole's reliability by each input's."""
        ends = list(self._backward(works, fails))[::-1]
        reach = np.zeros((START + 1, *works.shape[1:]))  # The chance of coming to each state.
        reach[START] = 1
        slopes = np.empty_like(works)
        for layer in self._with_checkpoints(range(len(self.high))):
            high = self.high[layer]
            low = self.low[layer]
            if_works = ends[layer + 1].take(high, axis=0)
            if_fails = ends[layer + 1].take(low, axis=0)
            # The difference is taken between the smaller chances, which are the more accurate.
            gain = np.where(
                if_works[:, WORKS] < 0.5,
                if_works[:, WORKS] - if_fails[:, WORKS],
                if_fails[:, FAILED] - if_works[:, FAILED],
            )
            slopes[layer] = (reach * np.maximum(gain, 0)).sum(axis=0)
            next_reach = np.zeros((self.width(layer + 1), *works.shape[1:]))
            np.add.at(next_reach, high, reach * works[layer])
            np.add.at(next_reach, low, reach * fails[layer])
            reach = next_reach
        return slopes

    def _backward(self, works: Floats, fails: Floats) -> Iterator[Floats]:
        """From the last layer to the first: each state's chances of ending in `FAILED` and in `WORKS`."""
        terminal = np.multiply.outer(np.eye(2), np.ones(works.shape[1:]))
        after = terminal
        yield after
        for layer in self._with_checkpoints(reversed(range(len(self.high)))):
            ends = np.empty((len(self.high[layer]), *terminal.shape[1:]))
            ends[:START] = terminal
            # This is the inner loop of every evaluation, so it works in place.
            np.multiply(after.take(self.high[layer][START:], axis=0), works[layer], out=ends[START:])
            if_fails = after.take(self.low[layer][START:], axis=0)
            if_fails *= fails[layer]
            ends[START:] += if_fails
            yield ends
            after = ends

    def _with_checkpoints(self, layers: Iterable[int]) -> Iterator[int]:
        states = 0
        for layer in layers:
            states += len(self.high[layer])
            if states > STATES_A_CHECK:
                checkpoint()
            yield layer


@lru_cache(maxsize=64)
def counting_diagram(k: int, n: int) -> Diagram:
    """The diagram of k out of n. Its other states count the inputs that work, from the fewest up."""
    high: list[Indices] = []
    low: list[Indices] = []
    for layer in range(n):
        working = np.arange(max(0, k - (n - layer)), min(layer, k - 1) + 1, dtype=np.int32)
        fewest_after = max(0, k - (n - layer - 1))  # With fewer, the later inputs cannot make up k.
        for side, working_after in ((high, working + 1), (low, working)):
            states = working_after - fewest_after + START
            states[working_after < fewest_after] = FAILED
            states[working_after >= k] = WORKS
            side.append(np.concatenate([[FAILED, WORKS], states], dtype=np.int32))
    return Diagram(tuple(high), tuple(low))


# Building a diagram

MOST_STEPS = 1_000_000
STEPS_A_LEAF = 50
"""A diagram may take `MOST_STEPS` steps of the apply algorithm, and this many more for each input."""
MOST_INTERPRETED = 50_000
"""After this many steps, the compiled `apply` is worth the time that Numba takes to load."""
STEPS_A_CHECK = 10_000
"""The steps between two checkpoints."""
TERMINAL_LAYER = 2**31
"""The layer of `FAILED` and `WORKS`, after every other."""


class Builder:
    """A pool of nodes, each after its two successors. Nodes 0 and 1 are `FAILED` and `WORKS`.

    A node stands for a *function*: whether something works, given which inputs do.
    """

    def __init__(self, leaves: int = 0, most_steps: int = MOST_STEPS) -> None:
        self._unique = HashTable()
        self._unique.rows[0] = TERMINAL_LAYER
        self._unique.add(TERMINAL_LAYER, WORKS, WORKS)
        self._computed = HashTable()
        self._most_steps = most_steps + STEPS_A_LEAF * leaves
        self._apply: Callable[..., int] = apply
        self._tables: list[Integers] = []
        self._pause = 0
        """The number of steps at which to look at the limits and the tables' room again."""

    @property
    def nodes(self) -> Indices:
        """The layer of each node, and where it leads if that layer's input works or fails."""
        return self._unique.keys

    @property
    def steps(self) -> int:
        return len(self._computed) - 1

    def node(self, layer: int) -> int:
        """The function of a layer's own input. Ask for it once."""
        self._pause = 0
        return self._unique.add(layer, WORKS, FAILED)

    def at_least(self, k: int, inputs: Sequence[int]) -> int:
        """The function that holds when ``k`` of the inputs do."""
        # From the last layer up, each step only adds to the top of what is already built.
        inputs = sorted(inputs, key=lambda node: self._unique.rows[WIDTH * node])
        later = {0: WORKS}  # By count: the function that at least so many of the later inputs work.
        for position in reversed(range(len(inputs))):
            current = {0: WORKS}
            for needed in range(max(1, k - position), min(k, len(inputs) - position) + 1):
                current[needed] = self._and_or(inputs[position], later[needed - 1], later.get(needed, FAILED))
            later = current
        return later[k]

    def composed(self, diagram: Diagram, inputs: Sequence[int]) -> int:
        """The function of a diagram whose inputs are themselves functions."""
        after = [FAILED, WORKS]
        for node, high, low in zip(inputs[::-1], diagram.high[::-1], diagram.low[::-1], strict=True):
            successors = zip(high.tolist(), low.tolist(), strict=True)
            after = [self._and_or(node, after[up], after[down]) for up, down in successors]
        return after[START]

    def layered(self, root: int, layers: int) -> Diagram:
        """The function at ``root``, with a state in every layer that a node passes over."""
        layer_of = self.nodes[:, 0]
        successors = self.nodes[:, 1:]
        high = []
        low = []
        size = 0
        states = np.array([FAILED, WORKS, root])  # The node of each state in the layer.
        number = np.zeros(len(self.nodes), dtype=np.int32)
        for layer in range(layers):
            is_tested = layer_of[states, None] == layer
            reached = np.where(is_tested, successors[states], states[:, None]).ravel()
            # The next states are numbered as they are met. Of repeated assignments, the last one holds.
            places = np.arange(len(reached))
            number[reached[::-1]] = places[::-1]
            states = reached[number[reached] == places]
            number[states] = places[: len(states)]
            high.append(number[reached[::2]])
            low.append(number[reached[1::2]])
            size += len(states)
            if size > MOST_STATES:
                raise DiagramTooLargeError
            if size > STEPS_A_CHECK:
                checkpoint()
        return Diagram(tuple(high), tuple(low))

    def _and_or(self, f: int, g: int, h: int) -> int:
        """The function (f and g) or h. Where h implies g, as it does here, that is: if f then g else h."""
        node = PAUSED
        while node == PAUSED:
            steps_left = self._pause - self.steps
            if steps_left <= 0:
                steps_left = self._resume()
            node = self._apply(f, g, h, steps_left, *self._tables)
        return node

    def _resume(self) -> int:
        """Check the limits, and return the number of steps that may follow. A step adds at most one node."""
        if self.steps > self._most_steps:
            raise DiagramTooLargeError(f"{self._most_steps:,} steps to build")
        if self.steps >= STEPS_A_CHECK:
            checkpoint()
        free_nodes = self._unique.make_room()
        free_results = self._computed.make_room()
        steps_left = min(STEPS_A_CHECK, free_nodes, free_results)
        self._pause = self.steps + steps_left
        arrays = [self._unique.rows, self._unique.heads, self._computed.rows, self._computed.heads]
        if self.steps < MOST_INTERPRETED:
            # A memoryview gives Python's own integers, which the interpreter handles faster.
            self._tables = [array.data for array in arrays]
        else:
            self._tables = [*arrays]
            if self._apply is apply:
                with untimed():
                    self._apply = _compiled_apply()
        return steps_left


# The apply algorithm, on flat arrays and without recursion, so that Numba can compile it too

VALUE = 3
NEXT = 4
WIDTH = 5
"""A table's row holds a key of three numbers, a value, and the next row with the same hash, or 0 for none."""
HASH_A = 12_582_917
HASH_B = 4_256_249
HASH_C = 741_457
"""The multipliers of a key's three numbers."""
PAUSED = -1
"""What `apply` returns in place of a node when it has used up its steps."""
HIGH_DONE = -1
"""On the stack of `apply`, this marks a call that waits only for the side on which the input fails."""

Integers: TypeAlias = Indices | memoryview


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
        row = len(self)
        slot = (a * HASH_A + b * HASH_B + c * HASH_C) % (self.capacity - 1)
        self.rows[row * WIDTH : (row + 1) * WIDTH] = (a, b, c, 0, self.heads[slot])
        self.heads[slot] = row
        self.heads[-1] = row + 1
        return row

    def make_room(self) -> int:
        """Grow if the table is full, and return the number of free rows."""
        if len(self) == self.capacity:
            self._grow()
        return self.capacity - len(self)

    def _grow(self) -> None:
        """Quadruple the capacity, and chain the rows anew."""
        grown = HashTable(4 * self.capacity)
        grown.rows[: len(self.rows)] = self.rows
        slots = self.keys[1:] @ np.array([HASH_A, HASH_B, HASH_C], dtype=np.int64) % (grown.capacity - 1)
        order = slots.argsort()
        slots = slots[order]
        rows = order + 1
        shares_slot = slots[1:] == slots[:-1]
        grown.rows[rows * WIDTH + NEXT] = np.r_[0, np.where(shares_slot, rows[:-1], 0)]
        is_head = np.r_[~shares_slot, True]
        grown.heads[slots[is_head]] = rows[is_head]
        grown.heads[-1] = len(self)
        self.rows = grown.rows
        self.heads = grown.heads


def apply(
    f: int,
    g: int,
    h: int,
    steps: int,
    nodes: Integers,
    node_heads: Integers,
    computed: Integers,
    computed_heads: Integers,
) -> int:
    """The node of (f and g) or h, or `PAUSED` after ``steps`` steps, whose work a second call finds done.

    ``nodes`` are the rows of the unique table, by layer and successors, and ``computed`` those of the
    computed table. It is one long function because the interpreter would spend most of its time on calls.
    """
    stack = [(f, g, h, 0, f, g, h)]
    stack.pop()  # Numba takes the list's type from a first item.
    while True:
        # Go down: find the answer for (f, g, h), or else put the call on the stack and begin its high side.
        if h == WORKS or f == FAILED or g == FAILED or h == f or h == g:  # noqa: SIM109
            node = h
        elif (f == WORKS and g == WORKS) or (h == FAILED and (f == WORKS or g == WORKS or f == g)):  # noqa: SIM109
            node = max(f, g)
        else:
            at = WIDTH * computed_heads[(f * HASH_A + g * HASH_B + h * HASH_C) % (len(computed_heads) - 2)]
            while at and (computed[at] != f or computed[at + 1] != g or computed[at + 2] != h):
                at = WIDTH * computed[at + NEXT]
            if not at:
                f_at = WIDTH * f
                g_at = WIDTH * g
                h_at = WIDTH * h
                layer = min(nodes[f_at], nodes[g_at], nodes[h_at])
                f_high = f_low = f
                if nodes[f_at] == layer:
                    f_high = nodes[f_at + 1]
                    f_low = nodes[f_at + 2]
                g_high = g_low = g
                if nodes[g_at] == layer:
                    g_high = nodes[g_at + 1]
                    g_low = nodes[g_at + 2]
                h_high = h_low = h
                if nodes[h_at] == layer:
                    h_high = nodes[h_at + 1]
                    h_low = nodes[h_at + 2]
                stack.append((f, g, h, layer, f_low, g_low, h_low))
                f = f_high
                g = g_high
                h = h_high
                continue
            node = computed[at + VALUE]

        # Go up: hand the answer to the calls that wait, until one still has its low side to do.
        while stack:
            f, g, h, layer, f_low, g_low, last = stack.pop()
            if f_low != HIGH_DONE:  # The answer is the high side, which takes the place of h's low side.
                stack.append((f, g, h, layer, HIGH_DONE, HIGH_DONE, node))
                f = f_low
                g = g_low
                h = last
                break
            high = last
            low = node
            if low != high:  # Find the node in the unique table, or add it.
                slot = (layer * HASH_A + high * HASH_B + low * HASH_C) % (len(node_heads) - 2)
                at = WIDTH * node_heads[slot]
                while at and (nodes[at] != layer or nodes[at + 1] != high or nodes[at + 2] != low):
                    at = WIDTH * nodes[at + NEXT]
                if not at:
                    at = WIDTH * node_heads[-1]
                    nodes[at] = layer
                    nodes[at + 1] = high
                    nodes[at + 2] = low
                    nodes[at + NEXT] = node_heads[slot]
                    node_heads[slot] = node_heads[-1]
                    node_heads[-1] += 1
                node = at // WIDTH

            # Note the answer in the computed table.
            slot = (f * HASH_A + g * HASH_B + h * HASH_C) % (len(computed_heads) - 2)
            at = WIDTH * computed_heads[-1]
            computed[at] = f
            computed[at + 1] = g
            computed[at + 2] = h
            computed[at + VALUE] = node
            computed[at + NEXT] = computed_heads[slot]
            computed_heads[slot] = computed_heads[-1]
            computed_heads[-1] += 1
            steps -= 1
            if not steps:
                return PAUSED
        else:
            return node


@cache
def _compiled_apply() -> Callable[..., int]:
    from fleetmend.core.compiled import compiled

    return compiled("int64(int64, int64, int64, int64, int64[::1], int64[::1], int64[::1], int64[::1])")(
        apply
    )
