"""The integral behind every smooth likelihood here.

On a scale u of age (its logarithm for a power law, itself for a log-linear rate) the intensity is
c exp(b u). The failures expected of the fleet are then c exp(K(b)), where exp(K(b)) is the integral of
exp(b u) over all observed spans. K is convex, and its derivatives are the mean and variance of u.
"""

import math
from typing import NamedTuple

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.failures.observed import Pooled


class Moments(NamedTuple):
    log_total: float
    mean: float
    variance: float


class Exposure:
    """Spans of u, which ends at 0. An endless span, from age 0 on the log scale, needs b above 0."""

    def __init__(self, highs: Floats, widths: Floats, at_risk: Floats) -> None:
        endless = np.isinf(widths)
        self.endless = bool(endless.any())
        self._tops, self._top_counts = highs[endless], at_risk[endless]
        self._highs, self._widths, self._counts = highs[~endless], widths[~endless], at_risk[~endless]
        self._top = float(self._tops.max(initial=-math.inf))

    @classmethod
    def in_log_age(cls, data: Pooled) -> "Exposure":
        """With u = log(age / oldest)."""
        with np.errstate(divide="ignore"):
            widths = np.log1p((data.ends - data.starts) / data.starts) if data.starts.any() else None
        widths = np.full(len(data.ends), math.inf) if widths is None else widths
        return cls(np.log(data.ends / data.oldest), widths, data.at_risk)

    @classmethod
    def in_age(cls, data: Pooled) -> "Exposure":
        """With u = (age - oldest) / (oldest - youngest)."""
        scale = data.oldest - data.youngest
        return cls((data.ends - data.oldest) / scale, (data.ends - data.starts) / scale, data.at_risk)

    def moments(self, slope: float) -> Moments:
        """K(b), K'(b) and K''(b)."""
        if not len(self._highs):
            return self._of_endless(slope)
        if not self.endless:
            return self._of_finite(slope)
        one, other = self._of_endless(slope), self._of_finite(slope)
        log_total = float(np.logaddexp(one.log_total, other.log_total))
        share, apart = math.exp(one.log_total - log_total), one.mean - other.mean
        within = share * one.variance + (1 - share) * other.variance
        return Moments(log_total, other.mean + share * apart, within + share * (1 - share) * apart**2)

    def _of_endless(self, slope: float) -> Moments:
        below = self._tops - self._top
        weights = self._top_counts * np.exp(slope * below)
        total = float(weights.sum())
        mean = float(weights @ below) / total
        variance = max(float((weights * below) @ below) / total - mean**2, 0) + slope**-2
        return Moments(slope * self._top + math.log(total / slope), self._top + mean - 1 / slope, variance)

    def _of_finite(self, slope: float) -> Moments:
        # Each span is measured from its heavier end, so that nothing overflows.
        peaks = self._highs if slope >= 0 else self._highs - self._widths
        mass, depth, spread = _truncated_exponential(abs(slope) * self._widths)
        exponents = slope * peaks
        shift = float(exponents.max())
        weights = self._counts * self._widths * mass * np.exp(exponents - shift)
        total = float(weights.sum())
        means = peaks - self._widths * depth if slope >= 0 else peaks + self._widths * depth
        mean = float(weights @ means) / total
        variance = float(weights @ ((means - mean) ** 2 + self._widths**2 * spread)) / total
        return Moments(shift + math.log(total), mean, variance)


def span_moments(highs: Floats, widths: Floats, slope: float) -> tuple[Floats, Floats, Floats]:
    """K(b), K'(b) and K''(b) of each span on its own."""
    endless = np.isinf(widths)
    finite = np.where(endless, 1.0, widths)
    mass, depth, spread = _truncated_exponential(abs(slope) * finite)
    peaks = highs if slope >= 0 else highs - finite
    logs, means, variances = (
        np.log(finite * mass),
        (-1 if slope >= 0 else 1) * finite * depth,
        finite**2 * spread,
    )
    if endless.any():
        logs[endless], means[endless], variances[endless] = -math.log(slope), -1 / slope, slope**-2
    return slope * peaks + logs, peaks + means, variances


def _truncated_exponential(rates: Floats) -> tuple[Floats, Floats, Floats]:
    """The mass, mean and variance of exp(-rate x) on (0, 1)."""
    rates = np.maximum(rates, 1e-100)
    within, inverse = -np.expm1(-rates), 1 / rates
    odds = (1 - within) / within
    mean, variance = inverse - odds, inverse**2 - odds / within
    if (small := rates < 1e-2).any():
        low = rates[small]
        mean[small], variance[small] = 0.5 - low * (1 - low * low / 60) / 12, 1 / 12 - low * low / 240
    return within * inverse, mean, variance
