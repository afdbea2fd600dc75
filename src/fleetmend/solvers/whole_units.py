"""Resources counted in whole units, such as cents, so that their sums are exact."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fleetmend.core.arrays import Floats, Mask

MOST_DECIMALS = 12
"""Amounts with more decimals than this have no whole unit."""
MOST_EXACT = 2.0**52
"""Up to this total, floating point adds whole numbers exactly."""
DECIMAL_ROUNDING = 1e-15
"""A decimal that is scaled to a whole number misses it by at most this, relatively."""


@dataclass(frozen=True)
class Units:
    """Each resource's unit is ``step / scale``: the largest decimal that divides all its amounts."""

    step: Floats
    scale: Floats
    """A power of 10."""
    whole: Mask
    """False for a resource that has no such unit, whose amounts stay as they are."""

    @classmethod
    def of(cls, use: Floats) -> Self:
        """The units for amounts that have a column for each resource."""
        step, scale, whole = zip(*map(_unit_of, use.T), strict=True)
        return cls(np.array(step), np.array(scale), np.array(whole))

    def count(self, use: Floats) -> Floats:
        """Amounts as numbers of units."""
        return np.where(self.whole, np.round(use * self.scale) / self.step, use)

    def amount(self, count: Floats) -> Floats:
        """Numbers of units as amounts."""
        return count * self.step / self.scale

    def most(self, limits: Floats) -> Floats:
        """The most units that are within each limit."""
        with np.errstate(over="ignore"):
            return np.where(self.whole, np.floor(limits * self.scale / self.step), limits)


def _unit_of(amounts: Floats) -> tuple[float, float, bool]:
    """One resource's step and scale, and whether it has a whole unit."""
    for decimals in range(MOST_DECIMALS + 1):
        scale = 10.0**decimals
        scaled = amounts * scale
        if scaled.sum() > MOST_EXACT:
            break
        rounded = np.round(scaled)
        if (np.abs(scaled - rounded) <= DECIMAL_ROUNDING * scaled).all():
            return float(np.gcd.reduce(rounded.astype(np.int64)) or 1), scale, True
    return 1.0, 1.0, False
