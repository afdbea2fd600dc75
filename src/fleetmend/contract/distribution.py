"""The distribution of the repair rate that a promise needs. Equation numbers are the paper's."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

ENVELOPE = 3 * math.sqrt(3 * math.pi / 8) * math.exp(-1.5)
"""0.72656: the peaks of all densities lie on ENVELOPE * sqrt(x0) * (1/A - 1), equation 7."""


@dataclass(frozen=True)
class RateNeeded:
    """Fréchet with shape 2, equation 5. The functions take a number or an array."""

    mtbf: float
    availability: float

    @property
    def x0(self) -> float:
        """The mean of the Rayleigh life's uncertain parameter."""
        return 4 * self.mtbf**2 / math.pi

    @property
    def scale(self) -> float:
        return self.availability / (1 - self.availability) / self.mtbf

    @property
    def mode(self) -> float:
        return self.scale * math.sqrt(2 / 3)

    @property
    def median(self) -> float:
        return float(self.quantile(0.5))

    @property
    def mean(self) -> float:
        return self.scale * math.sqrt(math.pi)

    @property
    def peak_density(self) -> float:
        return ENVELOPE * math.sqrt(self.x0) * (1 / self.availability - 1)

    def density(self, rate: ArrayLike) -> Any:
        ratio = self._ratio(rate)
        return 2 * ratio**3 * np.exp(-(ratio**2)) / self.scale

    def confidence(self, rate: ArrayLike) -> Any:
        """The probability that ``rate`` keeps the promise: the distribution function."""
        return np.exp(-(self._ratio(rate) ** 2))

    def quantile(self, confidence: ArrayLike) -> Any:
        return self.scale / np.sqrt(-np.log(confidence))

    def sample(self, count: int, seed: int = 0) -> Any:
        return self.scale / np.sqrt(np.random.default_rng(seed).standard_exponential(count))

    def supported_availability(self, rate: float, confidence: float) -> float:
        """The most that ``rate`` can promise with this confidence."""
        odds = rate * self.mtbf * math.sqrt(-math.log(confidence))
        return odds / (1 + odds) if math.isfinite(odds) else 1.0

    def peak_availability(self, rate: float) -> float:
        """The availability at which the density of ``rate`` is greatest, equation 12."""
        return self.supported_availability(rate, math.exp(-1))

    def _ratio(self, rate: ArrayLike) -> Any:
        # Below a fortieth of the scale, density and confidence are 0 in floating point.
        return self.scale / np.maximum(rate, self.scale / 40)
