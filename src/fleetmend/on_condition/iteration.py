"""Relative value iteration with bounds at every step, for the best policy and for a given one alike.

The bounds are those of Odoni, "On finding the maximal gain for Markov decision processes", and of MacQueen,
"A modified dynamic programming method for Markovian decision problems". They hold for any values, so the
values may be extrapolated freely. That follows Anderson, "Iterative procedures for nonlinear integral
equations".
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import count

import numpy as np

from fleetmend.toolkit import Floats, Indices, checkpoint, one_thread

FINE = 2e-9
COARSE = 4e-7
MOST_FINE_STATES = 100_000
"""The bounds close to the share `FINE` on up to this many states, and to `COARSE` on more."""
PRECISE = 1e-6
"""Bounds within this share of each other fix a cost well enough for a proof."""
ROUNDING = 16
"""A step may be wrong by this many units in the last place of the largest value, so the bounds are wider."""
MEMORY = 16
MEMORY_WHEN_LARGE = 8
LARGE = 500_000
"""How many steps the extrapolation combines, and how many on more states than this."""
SAMPLE = 4096
"""Its weights are fitted on this many states."""
RIDGE = 1e-11
"""Keeps those weights finite where the last steps are all but parallel."""
PATIENCE = 400
PROGRESS = 0.9
"""It stalls unless the bounds close by this factor in so many steps, or in as many as it has taken."""
RUNAWAY = 1e8
"""Values that grow by this factor have no limit, as where the mean cost depends on the first state."""
DAMPING = 0.5
"""The share of each step that is taken without extrapolation, so that a periodic chain converges."""

Step = Callable[[Floats, Floats], None]
"""Writes the values of one stage earlier into its second argument."""


@dataclass(frozen=True, eq=False)
class Bounds:
    """On the mean cost of a stage or, with a discount, on the expected total from state 0."""

    low: float
    high: float
    estimate: float
    closed: bool = True
    """Whether further steps would gain nothing."""
    values: Floats = field(default_factory=lambda: np.empty(0))
    """What the bounds were computed from. The next step overwrites them."""

    @property
    def is_precise(self) -> bool:
        return self.high - self.low <= PRECISE * abs(self.estimate)

    def scaled(self, factor: float, offset: float = 0.0) -> "Bounds":
        low, high, estimate = (factor * (each + offset) for each in (self.low, self.high, self.estimate))
        return Bounds(low, high, estimate, self.closed, self.values)


def iterate(step: Step, values: Floats, discount: float) -> Iterator[Bounds]:
    """The bounds after each step, until they close or stall. A ``discount`` of 1 asks for the mean cost."""
    tolerance = FINE if len(values) <= MOST_FINE_STATES else COARSE
    history = _History(values)
    rounding = ROUNDING * float(np.finfo(values.dtype).eps)
    change = np.empty_like(values)
    is_damped = False
    narrowest = math.inf
    last_progress = 0
    patience = PATIENCE
    first_size = None
    for steps in count():
        checkpoint()
        stepped = history.next_row()
        with one_thread():
            step(values, stepped)
        np.subtract(stepped, values, out=change)
        size = float(np.abs(stepped[history.sample]).max())
        first_size = first_size or size
        bounds = _bounds(values, stepped[0], change, discount, rounding * size, tolerance)
        yield bounds
        if bounds.closed:
            return
        if bounds.high - bounds.low < PROGRESS * narrowest:
            narrowest = bounds.high - bounds.low
            last_progress = steps
            patience = max(PATIENCE, steps)
        if not is_damped and not size <= RUNAWAY * first_size:
            values[:] = 0
            change[:] = 0
            last_progress = steps - patience
        if steps - last_progress >= patience:
            if is_damped:
                return
            is_damped = True
            last_progress = steps
        if is_damped:
            values += DAMPING * (change - change[0])
        else:
            stepped -= stepped[0]
            history.extrapolate(change, values)


def _bounds(
    values: Floats, first: float, change: Floats, discount: float, rounding: float, tolerance: float
) -> Bounds:
    least = float(change.min())
    most = float(change.max())
    base, weight = (0.0, 1.0) if discount == 1 else (float(first), discount / (1 - discount))
    low = base + weight * (least - rounding)
    high = base + weight * (most + rounding)
    if most - least <= 2 * rounding and low <= 0 <= high and values.dtype == float:
        return Bounds(0.0, 0.0, 0.0, values=values)
    closed = most - least <= 2 * rounding or high - low <= tolerance * min(abs(low), abs(high))
    # Where the mean cost depends on the first state, each state's change tends to its own.
    estimate = (low + high) / 2 if closed else base + weight * float(change[0])
    return Bounds(low, high, estimate, closed, values)


class _History:
    """The last steps, of which the next values are the combination that would change most evenly."""

    def __init__(self, values: Floats) -> None:
        self.sample = _sample(len(values))
        self.memory = MEMORY if len(values) <= LARGE else MEMORY_WHEN_LARGE
        self.stepped = np.empty((self.memory, len(values)), values.dtype)
        self.changes = np.empty((self.memory, min(len(values), SAMPLE)))
        """Less their means, and scaled to a length of 1."""
        self.inverse_lengths = np.empty(self.memory)
        self.products = np.empty((self.memory, self.memory))
        self.steps = 0

    def next_row(self) -> Floats:
        return self.stepped[self.steps % self.memory]

    @one_thread()
    def extrapolate(self, change: Floats, values: Floats) -> None:
        latest = self.steps % self.memory
        uneven = self.changes[latest]
        uneven[:] = change[self.sample]
        uneven -= uneven.sum() / len(uneven)
        length = math.sqrt(uneven @ uneven)
        if length == 0:  # The sample has nothing to tell.
            values[:] = self.stepped[latest]
            self.steps = 0
            return
        self.steps += 1
        rows = min(self.steps, self.memory)
        uneven /= length
        self.inverse_lengths[latest] = 1 / length
        self.products[latest, :rows] = self.products[:rows, latest] = self.changes[:rows] @ uneven
        self.products[latest, latest] += RIDGE
        scales = self.inverse_lengths[:rows] * length
        weights = scales * np.linalg.solve(self.products[:rows, :rows], scales)
        np.dot((weights / weights.sum()).astype(values.dtype), self.stepped[:rows], out=values)


@lru_cache(maxsize=64)
def _sample(states: int) -> Indices | slice:
    if states <= SAMPLE:
        return slice(None)
    return np.sort(np.random.default_rng(0).choice(states, SAMPLE, replace=False))
