"""Imperfect repair, after Kijima, "Some Results for Repairable Systems with General Repair".

A unit of virtual age v fails at the rate h(v + time since), where h is a power law. Each repair lowers v.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.failures.intensity import Intensity

MOST_FACTORS = 1_000_000


@dataclass(frozen=True)
class Kijima:
    """A repair leaves the share q of the last run's age (kijima-1), or of all the age (kijima-2)."""

    model: str
    q: float

    def after_repair(self, age: Floats, virtual_age: Floats) -> Floats:
        """The virtual age after a failure at this age since overhaul, and at this virtual age."""
        return self.q * (age if self.model == "kijima-1" else virtual_age)

    def settled_rate(self, beta: float) -> float:
        """The failures in each time theta of a unit that is never overhauled, in the long run."""
        if self.q == 1 or beta == 1 or (self.q and self.model == "kijima-1"):
            return math.inf if beta > 1 else float(beta == 1)
        # At a failure, H(virtual age) is Y = sum of a^k E_k, with E_k exponential. A run lasts as long as the
        # age that a repair takes away, (1 - q) Y^s. The moments of Y are a product.
        s, log_a = 1 / beta, beta * math.log(self.q) if self.q else -math.inf
        if (factors := -36 / log_a) > MOST_FACTORS:  # Y is then all but constant.
            log_moment = -s * math.log(-math.expm1(log_a))
        else:
            k = np.arange(1, factors + 2)
            log_moment = math.lgamma(1 + s) + np.log(np.expm1((s + k) * log_a) / np.expm1(k * log_a)).sum()
        return math.exp(-log_moment) / (1 - self.q)


def stated(intensity: Intensity, repair: Kijima | None) -> dict[str, Any]:
    """The keys that state a model in an instance file."""
    if repair is None:
        return {"model": intensity.model, **intensity.parameters()}
    return {"model": repair.model, **intensity.parameters(), "q": repair.q}
