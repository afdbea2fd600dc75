"""Resources counted in whole units, such as cents, so that their sums are exact."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fleetmend.core.arrays import Floats, Mask

MOST_DECIMALS = 12


@dataclass(frozen=True)
class Units:
    """Each resource's unit is ``step / scale``: the largest decimal that divides all its amounts."""

    step: Floats
    scale: Floats
    whole: Mask
    """False for a resource that has no such unit, whose amounts stay as they are."""

    @classmethod
    def of(cls, use: Floats) -> Self:
        step, scale, whole = zip(*map(_unit, use.T), strict=True)
        return cls(np.array(step), np.array(scale), np.array(whole))

    def count(self, use: Floats) -> Floats:
        return np.where(self.whole, np.round(use * self.scale) / self.step, use)

    def amount(self, count: Floats) -> Floats:
        return count * self.step / self.scale

    def most(self, limits: Floats) -> Floats:
        """The most units that are within each limit."""
        with np.errstate(over="ignore"):
            return np.where(self.whole, np.floor(limits * self.scale / self.step), limits)


def _unit(amounts: Floats) -> tuple[float, float, bool]:
    for decimals in range(MOST_DECIMALS + 1):
        scaled = amounts * 10.0**decimals
        if scaled.sum() > 2.0**52:
            break
        if (np.abs(scaled - np.round(scaled)) <= 1e-15 * scaled).all():
            return float(np.gcd.reduce(np.round(scaled).astype(np.int64)) or 1), 10.0**decimals, True
    return 1.0, 1.0, False
