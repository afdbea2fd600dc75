"""The best solution that a search has found, and a bound on all others."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from fleetmend.core.arrays import Indices
from fleetmend.core.run import Run

TIE = 1e-12
"""Losses that have no whole unit are equal when this close, relatively."""


@dataclass
class Incumbent:
    """A search minimises a *loss*, which is never negative."""

    run: Run
    objective: Callable[[float], float] | None = None
    """The user's objective at a loss. With it, progress is reported."""
    ceiling: float = math.inf
    """No solution with a greater loss counts."""
    whole: bool = False
    """Whether every loss is a whole number, which needs a finite ceiling."""
    gap: float = TIE
    """Only a solution that is better by this share is sought."""
    loss: float = math.inf
    bound: float = 0.0
    plan: Callable[[], Indices] | None = None
    """Unpacks the best solution, which is slow enough to put off."""

    @property
    def cutoff(self) -> float:
        """Only a loss below this is worth looking for."""
        if self.whole:
            better = self.loss - 1 if self.gap <= TIE else min(self.loss - 1, self.loss * (1 - self.gap))
            return min(better, self.ceiling) + min(0.5, 1e-3 + TIE * self.ceiling)
        return min(self.loss * (1 - self.gap), math.nextafter(self.ceiling, math.inf))

    def offer(self, loss: float, plan: Callable[[], Indices]) -> None:
        if loss < self.loss:
            self.loss, self.plan = loss, plan
            self.tighten(self.bound)

    def tighten(self, bound: float) -> None:
        """Note that no solution below the cutoff has a loss below ``bound``."""
        if self.gap > TIE:  # A solution between the cutoff and the incumbent may have been passed over.
            bound = min(bound, self.loss * (1 - self.gap))
        if self.whole and math.isfinite(bound):
            bound = math.ceil(bound - min(0.5, 1e-3 + TIE * abs(bound)))
        self.bound = min(self.loss, max(self.bound, bound))
        if self.objective:
            self.run.report(*(None if x == math.inf else self.objective(x) for x in (self.loss, self.bound)))
