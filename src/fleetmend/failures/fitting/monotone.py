"""The power law and the log-linear rate: maximum likelihood, and profile-likelihood intervals.

On a scale u of age (its logarithm for a power law, itself for a log-linear rate) both are c exp(b u). The
failures expected of the fleet are then c exp(K(b)), where exp(K(b)) is the integral of exp(b u) over all
observed spans. K is convex, and its derivatives are the mean and variance of u. The best c follows from b,
and what is left of the log-likelihood is concave in b, so a maximum is the only one.

`Exposure` computes K, here and for the other smooth models.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev

from fleetmend.core.arrays import Floats
from fleetmend.core.formatting import number
from fleetmend.failures.fitting.estimate import (
    Estimate,
    NoMaximumError,
    Uncertainty,
    allowed_loss,
    extremes,
    level_shifts,
    life_intervals,
    power_law_intervals,
    power_law_life_intervals,
)
from fleetmend.failures.intensity import TINY, LogLinear, PowerLaw
from fleetmend.failures.observed import Failures, Pooled

LEAST_BETA = 1e-6
"""A power law needs a beta above 0. A fit that falls to this one has no maximum."""
STEEPEST = 1e6
"""Past this slope, the intensity is a spike within a millionth of the observed ages."""
MANY_FAILURES = 5000
"""With more failures, K is all but quadratic across an interval, and a cubic interpolates it."""
ROOT_TOLERANCE = 1e-7
"""Newton's method stops at this relative step. Its error is then about the square of that."""
LEAST_ROOT_SCALE = 1e-3
"""A step towards a root near 0 is measured against this, and not against the root."""
MOST_ROOT_STEPS = 200
LEAST_DECAY = 1e-100
"""Stands in for a rate of decay of 0, and can still be squared and inverted."""
SLOW_DECAY = 1e-2
"""Below this rate of decay the closed forms of the moments cancel, and their series take over."""


class PowerLawFit:
    """The Crow-AMSAA model, with u = log(age / oldest) and b = beta."""

    def __init__(self, data: Pooled, exposure: "Exposure | None" = None) -> None:
        self.data = data
        mean = float(data.counts @ np.log(data.ages / data.oldest)) / data.total
        self.profile = Profile(exposure or Exposure.in_log_age(data), data.total, mean, LEAST_BETA)

    @property
    def intensity(self) -> PowerLaw:
        beta = self.profile.slope
        return PowerLaw(beta, self.data.oldest, math.exp(self.profile.log_level) / beta)

    @property
    def log_likelihood(self) -> float:
        jacobian = self.profile.total * (self.profile.mean + math.log(self.data.oldest))
        return self.profile.log_likelihood - jacobian

    def estimate(self) -> Estimate:
        _refuse_spike(self.profile, self.data, "power-law")
        if self.profile.slope <= LEAST_BETA:
            raise NoMaximumError(
                "power-law",
                "no unit is observed from age 0, and the rate falls faster than 1 / age, which no beta above "
                "0 can follow; try the log-linear or piecewise model",
            )
        return Estimate(self.intensity, self.log_likelihood, size=2)

    def intervals(self, failures: Failures, confidence: float) -> Uncertainty:
        betas, log_levels = self.profile.contour(confidence)
        log_counts = log_levels - np.log(betas)
        intervals = power_law_intervals(betas, log_counts, self.data.oldest)
        if betas[0] <= LEAST_BETA:  # The region is open towards beta = 0.
            intervals["beta"][0] = 0.0
            intervals["theta"][0] = 0.0
            intervals["lambda"][1] = math.inf
        method = "profile likelihood"
        if exact := _exact_beta_interval(failures, confidence):
            intervals["beta"] = exact
            method = "exact for beta, profile likelihood for lambda and theta"
        lives = partial(power_law_life_intervals, betas, log_counts, self.data.oldest)
        return Uncertainty(intervals, method, lives)


def _exact_beta_interval(failures: Failures, confidence: float) -> list[float] | None:
    """Crow's interval, where it rests on all that the log says of beta: one window from 0 for every unit."""
    if failures.starts.any() or failures.ends.min() < failures.oldest:
        return None
    from scipy.special import chdtri  # Slow to import, and a point estimate has no need of it.

    ages = failures.inner[0] if len(failures.ends) == 1 else failures.ages
    spread = float(np.log(failures.oldest / ages).sum())
    tail = (1 - confidence) / 2
    return [float(chdtri(2 * len(ages), share)) / (2 * spread) for share in (1 - tail, tail)]


class LogLinearFit:
    """The Cox-Lewis model, with u = (age - oldest) / (oldest - youngest)."""

    def __init__(self, data: Pooled, exposure: "Exposure | None" = None) -> None:
        self.data = data
        self.scale = data.oldest - data.youngest
        mean = float(data.counts @ (data.ages - data.oldest)) / data.total / self.scale
        self.profile = Profile(exposure or Exposure.in_age(data), data.total, mean, -STEEPEST)

    @property
    def intensity(self) -> LogLinear:
        beta = self.profile.slope / self.scale
        return LogLinear(self.profile.log_level - math.log(self.scale) - beta * self.data.oldest, beta)

    def estimate(self) -> Estimate:
        _refuse_spike(self.profile, self.data, "log-linear")
        jacobian = self.profile.total * math.log(self.scale)
        return Estimate(self.intensity, self.profile.log_likelihood - jacobian, size=2)

    def intervals(self, failures: Failures, confidence: float) -> Uncertainty:
        slopes, log_levels = self.profile.contour(confidence)
        betas = slopes / self.scale
        alphas = log_levels - math.log(self.scale) - betas * self.data.oldest
        edge = list(map(LogLinear, alphas[::4].tolist(), betas[::4].tolist()))
        intervals = {"alpha": extremes(alphas), "beta": extremes(betas)}
        return Uncertainty(intervals, "profile likelihood", partial(life_intervals, edge))


def _refuse_spike(profile: "Profile", data: Pooled, model: str) -> None:
    if abs(profile.slope) < STEEPEST:
        return
    extreme = "greatest" if profile.slope > 0 else "least"
    age = data.oldest if profile.slope > 0 else data.youngest
    raise NoMaximumError(
        model,
        f"every failure is at the {extreme} age observed, {number(age)}, so a steeper curve always fits "
        "better; add end rows if the units ran on",
    )


# The profile likelihood of b


class Moments(NamedTuple):
    """K(b), K'(b) and K''(b)."""

    log_total: float
    mean: float
    variance: float


class Profile:
    """The log-likelihood of each b from ``least`` up, for ``total`` failures whose mean u is ``mean``."""

    def __init__(self, exposure: "Exposure", total: float, mean: float, least: float) -> None:
        self.exposure = exposure
        self.total = total
        self.mean = mean
        self.least = least

    @cached_property
    def slope(self) -> float:
        """The best b, at which the expected mean of u is the observed one, or else the end of its range."""

        def excess(slope: float) -> tuple[float, float]:
            moments = self.exposure.moments(slope)
            return moments.mean - self.mean, moments.variance

        guess = -1 / min(self.mean, -1 / STEEPEST) if self.least > 0 else 0.0
        return rising_root(excess, guess, self.least, STEEPEST)

    @cached_property
    def peak(self) -> Moments:
        return self.exposure.moments(self.slope)

    @property
    def log_level(self) -> float:
        """The logarithm of the best c."""
        return math.log(self.total) - self.peak.log_total

    @property
    def log_likelihood(self) -> float:
        """The greatest log-likelihood of the failures' values of u. That of their ages needs a Jacobian."""
        return self.total * (self.log_level + self.slope * self.mean - 1)

    def contour(self, confidence: float) -> tuple[Floats, Floats]:
        """Points (b, log c) on the edge of the likelihood region."""
        drop = allowed_loss(confidence) / self.total
        low = self._end_of_interval(drop, side=-1)
        high = self._end_of_interval(drop, side=1)
        slopes = low + (high - low) * (1 - np.cos(np.linspace(0, np.pi, 201))) / 2

        # K is slow to compute, so it is interpolated. An endless span gives it a pole, which is taken out.
        pole = np.log if self.exposure.endless else np.zeros_like

        def smooth_part(nodes: Floats) -> Floats:
            return pole(nodes) + [self.exposure.moments(node).log_total for node in nodes]

        degree = 3 if self.total > MANY_FAILURES else 16
        log_totals = Chebyshev.interpolate(smooth_part, degree, [low, high])(slopes) - pole(slopes)
        lost = log_totals - self.peak.log_total - (slopes - self.slope) * self.mean
        shifts = level_shifts(drop - lost, iterations=8)
        return np.tile(slopes, 2), (math.log(self.total) - log_totals + shifts).ravel()

    def _end_of_interval(self, drop: float, side: int) -> float:
        """The b on one side of the best at which each failure has lost ``drop`` of log-likelihood."""

        def excess(slope: float) -> tuple[float, float]:
            moments = self.exposure.moments(slope)
            lost = moments.log_total - self.peak.log_total - (slope - self.slope) * self.mean
            return side * (lost - drop), side * (moments.mean - self.mean)

        low = self.least if side < 0 else self.slope
        high = self.slope if side < 0 else 1e3 * STEEPEST
        guess = self.slope + side * math.sqrt(2 * drop / self.peak.variance)
        if not low < guess < high:
            guess = (low + high) / 2
        return rising_root(excess, guess, low, high)


def rising_root(
    function: Callable[[float], tuple[float, float]],
    x: float,
    low: float,
    high: float,
    tolerance: float = ROOT_TOLERANCE,
) -> float:
    """Newton's method from ``x``, within a bracket, on a rising function that gives its value and slope.

    Without a root between ``low`` and ``high``, it returns the nearer of them.
    """
    untried = {low, high}
    for _ in range(MOST_ROOT_STEPS):
        value, slope = function(x)
        untried.discard(x)
        if value < 0:
            low = x
        else:
            high = x
        step = -value / max(slope, TINY)
        if low >= high or abs(step) <= tolerance * max(abs(x), LEAST_ROOT_SCALE):
            return min(max(x + step, low), high)
        longest = 10 * max(abs(x), 1)
        step = min(max(step, -longest), longest)
        x = min(max(x + step, low), high)
        if x in (low, high) and x not in untried:
            x = (low + high) / 2
    return x


# The integral K


class Exposure:
    """The observed spans of u, whose greatest value is 0.

    A span from age 0 is *endless* on the log scale, and needs b above 0.
    """

    def __init__(self, highs: Floats, widths: Floats, at_risk: Floats) -> None:
        endless = np.isinf(widths)
        self.endless = bool(endless.any())
        self._endless_highs = highs[endless]
        self._endless_at_risk = at_risk[endless]
        self._endless_top = float(self._endless_highs.max(initial=-math.inf))
        self._highs = highs[~endless]
        self._widths = widths[~endless]
        self._at_risk = at_risk[~endless]

    @classmethod
    def in_log_age(cls, data: Pooled) -> "Exposure":
        """With u = log(age / oldest)."""
        if data.starts.any():
            with np.errstate(divide="ignore"):
                widths = np.log1p((data.ends - data.starts) / data.starts)
        else:
            widths = np.full(len(data.ends), math.inf)
        return cls(np.log(data.ends / data.oldest), widths, data.at_risk)

    @classmethod
    def in_age(cls, data: Pooled) -> "Exposure":
        """With u = (age - oldest) / (oldest - youngest)."""
        scale = data.oldest - data.youngest
        return cls((data.ends - data.oldest) / scale, (data.ends - data.starts) / scale, data.at_risk)

    def moments(self, slope: float) -> Moments:
        if not len(self._highs):
            return self._endless_moments(slope)
        if not self.endless:
            return self._finite_moments(slope)
        # A mixture of the two kinds of span, by the law of total variance.
        endless = self._endless_moments(slope)
        finite = self._finite_moments(slope)
        log_total = float(np.logaddexp(endless.log_total, finite.log_total))
        share = math.exp(endless.log_total - log_total)
        apart = endless.mean - finite.mean
        within = share * endless.variance + (1 - share) * finite.variance
        return Moments(log_total, finite.mean + share * apart, within + share * (1 - share) * apart**2)

    def _endless_moments(self, slope: float) -> Moments:
        top = self._endless_top
        below = self._endless_highs - top
        weights = self._endless_at_risk * np.exp(slope * below)
        total = float(weights.sum())
        mean = float(weights @ below) / total
        variance = max(float((weights * below) @ below) / total - mean**2, 0) + slope**-2
        return Moments(slope * top + math.log(total / slope), top + mean - 1 / slope, variance)

    def _finite_moments(self, slope: float) -> Moments:
        # Each span is measured from its heavier end, so that nothing overflows.
        peaks = self._highs if slope >= 0 else self._highs - self._widths
        mass, depth, spread = _truncated_exponential(abs(slope) * self._widths)
        exponents = slope * peaks
        shift = float(exponents.max())
        weights = self._at_risk * self._widths * mass * np.exp(exponents - shift)
        total = float(weights.sum())
        means = peaks - self._widths * depth if slope >= 0 else peaks + self._widths * depth
        mean = float(weights @ means) / total
        variance = float(weights @ ((means - mean) ** 2 + self._widths**2 * spread)) / total
        return Moments(shift + math.log(total), mean, variance)


def span_moments(highs: Floats, widths: Floats, slope: float) -> tuple[Floats, Floats, Floats]:
    """K(b), K'(b) and K''(b) of each span on its own."""
    endless = np.isinf(widths)
    widths = np.where(endless, 1.0, widths)
    mass, depth, spread = _truncated_exponential(abs(slope) * widths)
    peaks = highs if slope >= 0 else highs - widths
    inwards = -1 if slope >= 0 else 1
    logs = np.log(widths * mass)
    means = inwards * widths * depth
    variances = widths**2 * spread
    if endless.any():
        logs[endless] = -math.log(slope)
        means[endless] = -1 / slope
        variances[endless] = slope**-2
    return slope * peaks + logs, peaks + means, variances


def _truncated_exponential(rates: Floats) -> tuple[Floats, Floats, Floats]:
    """The mass, mean and variance of exp(-rate x) on (0, 1)."""
    rates = np.maximum(rates, LEAST_DECAY)
    within = -np.expm1(-rates)
    inverse = 1 / rates
    odds = (1 - within) / within
    mean = inverse - odds
    variance = inverse**2 - odds / within
    if (slow := rates < SLOW_DECAY).any():
        rate = rates[slow]
        mean[slow] = 0.5 - rate * (1 - rate * rate / 60) / 12
        variance[slow] = 1 / 12 - rate * rate / 240
    return within * inverse, mean, variance
