"""The best solution that a search has found, and a bound on all others."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic

from typing_extensions import TypeVar

from fleetmend.core.arrays import Indices
from fleetmend.core.run import Run

TIE = 1e-12
"""Losses that have no whole unit are equal when this close, relatively."""
WHOLE_ROUNDING = 1e-3
"""The most by which rounding can have moved a small loss that should be a whole number."""

P = TypeVar("P", default=Callable[[], Indices])
"""A solution. By default a function that unpacks it, since that is slow enough to put off."""


@dataclass
class Incumbent(Generic[P]):
    """A search minimises a *loss*. One whose loss can be negative starts with a ``bound`` of -inf."""

    run: Run
    objective: Callable[[float], float] | None = None
    """The user's objective at a loss. With it, progress is reported."""
    ceiling: float = math.inf
    """No solution with a greater loss counts."""
    whole: bool = False
    """Whether every loss is a whole number, which needs a finite ceiling."""
    gap: float = TIE
    """Only a solution that is better by this share is sought. This needs losses that are not negative."""
    loss: float = math.inf
    bound: float = 0.0
    plan: P | None = None

    @property
    def cutoff(self) -> float:
        """Only a loss below this is worth looking for."""
        if not self.whole:
            return min(self.loss * (1 - self.gap), math.nextafter(self.ceiling, math.inf))
        better = self.loss - 1
        if self.gap > TIE:
            better = min(better, self.loss * (1 - self.gap))
        return min(better, self.ceiling) + _rounding(self.ceiling)

    def offer(self, loss: float, plan: P) -> bool:
        """Keep a solution if it is the best so far, and say whether it is."""
        if not loss < self.loss:
            return False
        self.loss = loss
        self.plan = plan
        self.tighten(self.bound)
        return True

    def tighten(self, bound: float) -> None:
        """Note that no solution below the cutoff has a loss below ``bound``."""
        if self.gap > TIE:  # A solution between the cutoff and the incumbent may have been passed over.
            bound = min(bound, self.loss * (1 - self.gap))
        if self.whole and math.isfinite(bound):
            bound = math.ceil(bound - _rounding(bound))
        self.bound = min(self.loss, max(self.bound, bound))
        self.report()

    def report(self) -> None:
        if self.objective:
            objective = self.objective(self.loss) if math.isfinite(self.loss) else None
            bound = self.objective(self.bound) if math.isfinite(self.bound) else None
            self.run.report(objective, bound)


def _rounding(loss: float) -> float:
    return min(0.5, WHOLE_ROUNDING + TIE * abs(loss))
