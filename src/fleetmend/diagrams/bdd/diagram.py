"""Decision diagrams in layers: one layer for each input, which either works or fails."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.run import checkpoint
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
