"""Overhauls that remove only a share of the age, as minimal repair under another intensity.

With an overhaul every T that removes the share e, the age after one settles at v = T (1 - e) / e. A cycle
then holds H(v + T) - H(v) removals, which is a mean count in T of its own.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fleetmend.core.arrays import Floats
from fleetmend.failures.intensity import Bathtub, Intensity, LogLinear, PowerLaw


def settled(intensity: Intensity, removed: float) -> Intensity:
    """The intensity whose mean count by T is that of a settled cycle of length T."""
    match intensity:
        case _ if removed == 1:
            return intensity
        case PowerLaw():
            return _settled_power_law(intensity, removed)
        case Bathtub((first, second)):
            return Bathtub((_settled_power_law(first, removed), _settled_power_law(second, removed)))
        case LogLinear(_, 0):
            return intensity
    return Settled(intensity, removed)


def _settled_power_law(law: PowerLaw, removed: float) -> PowerLaw:
    return PowerLaw(law.beta, law.scale * removed, -law.count * math.expm1(law.beta * math.log1p(-removed)))


@dataclass(frozen=True)
class Settled(Intensity):
    """For a log-linear rate or one in steps. Its ``rate`` is a slope in T, which may be negative."""

    base: Intensity
    removed: float
    model = "settled"

    @property
    def stretches(self) -> tuple[float, float]:
        """The ages at the start and the end of a cycle, as multiples of T."""
        return (1 - self.removed) / self.removed, 1 / self.removed

    @property
    def breaks(self) -> tuple[float, ...]:
        return tuple(sorted({age / stretch for age in self.base.breaks for stretch in self.stretches}))

    @np.errstate(over="ignore", invalid="ignore")
    def rate(self, age: ArrayLike) -> Floats:
        start, end = (stretch * self.base.rate(np.multiply(stretch, age)) for stretch in self.stretches)
        return np.where(np.isinf(end), np.inf, end - start)

    @np.errstate(over="ignore", invalid="ignore")
    def mean_count(self, age: ArrayLike) -> Floats:
        count = self.base.count_between(*(np.multiply(stretch, age) for stretch in self.stretches))
        return np.where(np.isnan(count), self.base.mean_count(math.inf), count)

    def age_at(self, count: ArrayLike) -> Floats:
        """Only its scale, which is all that a search for a hard time asks: the count need not be monotone."""
        return self.removed * self.base.age_at(count)

    def parameters(self) -> dict[str, Any]:
        return self.base.parameters()
