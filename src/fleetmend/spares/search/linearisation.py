"""Each part's loss as a convex, piecewise-linear function of its stock, near that of marginal analysis."""

import math
from itertools import pairwise

import numpy as np

from fleetmend.core.run import Run
from fleetmend.spares.evaluate import assess, least_availability
from fleetmend.spares.evaluators.fleet import fleet_of
from fleetmend.spares.instance import Spares
from fleetmend.spares.search.greedy import greedy

SMALLEST_LOSS = 1e-7
"""Spares that gain less than this share of the mean part's reference loss are left out."""


NEAR = 50
"""Further than this from the reference stock, a part's spares are grouped into ever longer steps."""


_DISTANCES = np.r_[np.arange(NEAR), NEAR * 1.2 ** np.arange(45)].astype(int)


_OFFSETS = np.r_[-_DISTANCES, _DISTANCES]


class Linearisation:
    """Losses are multiples of their total at the reference stock, which keeps them near 1."""

    def __init__(self, instance: Spares) -> None:
        self.instance, self.fleet = instance, fleet_of(instance)
        search, found = greedy(instance, Run())
        self.reference = search.separable.highest if found is None else found
        self._gains = search.separable.gains
        self._loss = float(search.separable.losses(self.reference).sum())
        self.unit = max(self._loss, 1e-9)

    def steps(self, part: int) -> dict[int, tuple[int, float]]:
        """By the stock at which each step ends: how many spares it holds, and their mean gain."""
        gains = self._gains[part] / self.unit
        gains = gains[gains > SMALLEST_LOSS / len(self._gains)]
        ends = np.unique(np.clip(self.reference[part] + _OFFSETS, 0, len(gains))).tolist()
        return {
            end: (end - begin, float(gains[begin:end].sum()) / (end - begin)) for begin, end in pairwise(ends)
        }

    def allowance(self) -> float:
        """The loss at which availability falls to the target."""
        availability = assess(self.fleet, self.reference)[1].availability
        return (
            self._loss + math.log(availability / max(least_availability(self.instance), 1e-300))
        ) / self.unit
