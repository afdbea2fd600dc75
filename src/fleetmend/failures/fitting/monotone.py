"""The power law and the log-linear rate: maximum likelihood, and profile-likelihood intervals.

Both are c exp(b u) on their own scale of age (see `exposure`). The best c follows from b, and what is
left of the log-likelihood is concave in b, so a maximum is the only one.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from numpy.polynomial import Chebyshev

from fleetmend.core.arrays import Floats
from fleetmend.core.view import number
from fleetmend.failures.fitting import lives
from fleetmend.failures.fitting.estimate import Estimate, Intervals, NoMaximumError, Uncertainty, allowed_loss
from fleetmend.failures.fitting.exposure import Exposure, Moments
from fleetmend.failures.intensity import LogLinear, PowerLaw
from fleetmend.failures.observed import Failures, Pooled

LEAST_BETA = 1e-6
STEEPEST = 1e6
"""Past this slope, the intensity is a spike within a millionth of the observed ages."""


class Profile:
    """The log-likelihood as a function of b, for ``total`` failures whose mean u is ``mean``."""

    def __init__(self, exposure: Exposure, total: float, mean: float, least: float) -> None:
        self.exposure, self.total, self.mean, self.least = exposure, total, mean, least

    @cached_property
    def slope(self) -> float:
        """The best b, or the end of its range."""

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
        """Of the failures' values of u."""
        return self.total * (self.log_level + self.slope * self.mean - 1)

    def contour(self, confidence: float) -> tuple[Floats, Floats]:
        """Points (b, log c) round the likelihood region. Any parameter's extremes there are its interval."""
        drop = allowed_loss(confidence) / self.total
        low, high = self._end(drop, -1), self._end(drop, 1)
        slopes = low + (high - low) * (1 - np.cos(np.linspace(0, np.pi, 201))) / 2
        pole = np.log if self.exposure.endless else np.zeros_like

        def smooth(nodes: Floats) -> Floats:
            return pole(nodes) + [self.exposure.moments(node).log_total for node in nodes]

        # K is dear and all but quadratic where failures are many, so a few values of it will do.
        curve = Chebyshev.interpolate(smooth, 3 if self.total > 5000 else 16, [low, high])
        log_totals = curve(slopes) - pole(slopes)
        spare = drop - (log_totals - self.peak.log_total - (slopes - self.slope) * self.mean)
        spare = np.maximum(spare, 1e-18)
        # Scaling c by exp(s) costs each failure exp(s) - 1 - s of log-likelihood.
        shifts = np.sqrt(2 * spare) * [[-1], [1]]
        for _ in range(8):
            shifts -= (np.expm1(shifts) - shifts - spare) / np.expm1(shifts)
        return np.tile(slopes, 2), (math.log(self.total) - log_totals + shifts).ravel()

    def _end(self, drop: float, side: int) -> float:
        """The b on one side of the best at which each failure has lost ``drop`` of log-likelihood."""

        def excess(slope: float) -> tuple[float, float]:
            moments = self.exposure.moments(slope)
            lost = moments.log_total - self.peak.log_total - (slope - self.slope) * self.mean
            return side * (lost - drop), side * (moments.mean - self.mean)

        limits = (self.least, self.slope) if side < 0 else (self.slope, 1e3 * STEEPEST)
        guess = self.slope + side * math.sqrt(2 * drop / self.peak.variance)
        return rising_root(excess, guess if limits[0] < guess < limits[1] else sum(limits) / 2, *limits)


def rising_root(
    function: Callable[[float], tuple[float, float]],
    x: float,
    low: float,
    high: float,
    tolerance: float = 1e-7,
) -> float:
    """Newton's method within a bracket, on a function that gives its value and slope.

    Without a root between ``low`` and ``high``, it returns the nearer of them.
    """
    untried = {low, high}
    for _ in range(200):
        value, slope = function(x)
        untried.discard(x)
        low, high = (x, high) if value < 0 else (low, x)
        step = -value / max(slope, 1e-300)
        if low >= high or abs(step) <= tolerance * max(abs(x), 1e-3):
            return min(max(x + step, low), high)
        reach = 10 * max(abs(x), 1)
        x = min(max(x + min(max(step, -reach), reach), low), high)
        if x in (low, high) and x not in untried:
            x = (low + high) / 2
    return x


class PowerLawFit:
    def __init__(self, data: Pooled, exposure: Exposure | None = None) -> None:
        self.data = data
        mean = float(data.counts @ np.log(data.ages / data.oldest)) / data.total
        self.profile = Profile(exposure or Exposure.in_log_age(data), data.total, mean, LEAST_BETA)

    @property
    def intensity(self) -> PowerLaw:
        beta = self.profile.slope
        return PowerLaw(beta, self.data.oldest, math.exp(self.profile.log_level) / beta)

    def estimate(self) -> Estimate:
        profile = self.profile
        _refuse_spike(profile, self.data, "power-law")
        if profile.slope <= LEAST_BETA:
            raise NoMaximumError(
                "power-law",
                "no unit is observed from age 0, and the rate falls faster than 1 / age, which no beta above "
                "0 can follow; try the log-linear or piecewise model",
            )
        jacobian = profile.total * (profile.mean + math.log(self.data.oldest))
        return Estimate(self.intensity, profile.log_likelihood - jacobian, 2)

    def intervals(self, failures: Failures, confidence: float) -> Uncertainty:
        betas, log_levels = self.profile.contour(confidence)
        region = betas, log_levels - np.log(betas), self.data.oldest
        intervals, method = term_intervals(*region), "profile likelihood"
        if betas[0] <= LEAST_BETA:
            intervals["beta"][0], intervals["theta"][0], intervals["lambda"][1] = 0.0, 0.0, math.inf
        if exact := _exact_beta_interval(failures, confidence):
            intervals["beta"], method = exact, "exact for beta, profile likelihood for lambda and theta"
        return Uncertainty(intervals, method, partial(lives.of_power_laws, *region))


class LogLinearFit:
    def __init__(self, data: Pooled, exposure: Exposure | None = None) -> None:
        self.data, self.scale = data, data.oldest - data.youngest
        mean = float(data.counts @ (data.ages - data.oldest)) / data.total / self.scale
        self.profile = Profile(exposure or Exposure.in_age(data), data.total, mean, -STEEPEST)

    @property
    def intensity(self) -> LogLinear:
        beta = self.profile.slope / self.scale
        return LogLinear(self.profile.log_level - math.log(self.scale) - beta * self.data.oldest, beta)

    def estimate(self) -> Estimate:
        _refuse_spike(self.profile, self.data, "log-linear")
        jacobian = self.profile.total * math.log(self.scale)
        return Estimate(self.intensity, self.profile.log_likelihood - jacobian, 2)

    def intervals(self, failures: Failures, confidence: float) -> Uncertainty:
        slopes, log_levels = self.profile.contour(confidence)
        betas = slopes / self.scale
        alphas = log_levels - math.log(self.scale) - betas * self.data.oldest
        edge = list(map(LogLinear, alphas[::4].tolist(), betas[::4].tolist()))
        intervals = {"alpha": extremes(alphas), "beta": extremes(betas)}
        return Uncertainty(intervals, "profile likelihood", partial(lives.of_region, edge))


def _refuse_spike(profile: Profile, data: Pooled, model: str) -> None:
    if abs(profile.slope) >= STEEPEST:
        where, age = ("greatest", data.oldest) if profile.slope > 0 else ("least", data.youngest)
        cause = f"every failure is at the {where} age observed, {number(age)}, so a steeper curve always fits"
        raise NoMaximumError(model, f"{cause} better; add end rows if the units ran on")


def term_intervals(betas: Floats, log_counts: Floats, age: float) -> Intervals:
    """The range of a power law's parameters over points (beta, log of the mean count by ``age``)."""
    with np.errstate(over="ignore"):
        return {
            "lambda": extremes(np.exp(log_counts - betas * math.log(age))),
            "beta": extremes(betas),
            "theta": extremes(age * np.exp(-log_counts / betas)),
        }


def extremes(values: Floats) -> list[float]:
    return [float(values.min()), float(values.max())]


def _exact_beta_interval(failures: Failures, confidence: float) -> list[float] | None:
    """Crow's interval, where it rests on all that the log says of beta: one window from 0 for every unit."""
    if failures.starts.any() or failures.ends.min() < failures.oldest:
        return None
    from scipy.special import chdtri  # Slow to import, and a point estimate has no need of it.

    ages = failures.inner[0] if len(failures.ends) == 1 else failures.ages
    spread, tail = float(np.log(failures.oldest / ages).sum()), (1 - confidence) / 2
    return [float(chdtri(2 * len(ages), share)) / (2 * spread) for share in (1 - tail, tail)]
