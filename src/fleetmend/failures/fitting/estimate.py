"""What every estimator gives: an estimate, its intervals, and the lives that follow from it.

The *lives* are ages at a new unit's first failure: B1, B10, the median and the mean.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Any, NamedTuple, Protocol

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.errors import InputError
from fleetmend.failures.intensity import Intensity
from fleetmend.failures.kijima import Kijima
from fleetmend.failures.observed import Failures

FAILED_BY = {"b1": 0.01, "b10": 0.1, "median": 0.5}
"""The share of units that have failed by each life."""
LIVES = (*FAILED_BY, "mean")
LEAST_SPARE = 1e-18
"""Where no log-likelihood is left to lose, this much keeps Newton's method from dividing by 0."""
_COUNTS_BY_LIVES = -np.log1p(-np.array([*FAILED_BY.values()]))

Intervals = dict[str, Any]
"""Shaped like an intensity's parameters, with [low, high] in place of each number."""
LifeIntervals = dict[str, list[float] | None]


@dataclass(frozen=True)
class Estimate:
    """A model at the maximum of its likelihood."""

    intensity: Intensity
    log_likelihood: float
    size: int
    """The number of parameters estimated."""
    warnings: tuple[str, ...] = ()
    repair: Kijima | None = None
    """Under imperfect repair, the intensity is by virtual age."""
    coefficients: Mapping[str, float] = field(default_factory=dict)
    """The effects of the covariates. With any, the intensity is that of some given conditions."""

    @property
    def model(self) -> str:
        return (self.repair or self.intensity).model

    @property
    def aic(self) -> float:
        return 2 * self.size - 2 * self.log_likelihood


class Uncertainty(NamedTuple):
    intervals: Intervals
    method: str
    """How the intervals were found."""
    lives: Callable[[], LifeIntervals]
    """Finds the intervals of the lives, in the same way where it can."""


class Estimator(Protocol):
    """The fit of one model to one log."""

    def estimate(self) -> Estimate:
        """The maximum of the likelihood, or a `NoMaximumError`."""

    def intervals(self, failures: Failures, confidence: float) -> Uncertainty:
        """The intervals round that maximum."""


class NoMaximumError(InputError):
    """A likelihood that goes on rising towards the edge of its parameters."""

    def __init__(self, model: str, cause: str) -> None:
        super().__init__(f"the {model} likelihood has no maximum: {cause}")
        self.cause = cause


# Intervals of parameters. A likelihood region holds the points within `allowed_loss` of the maximum, and the
# extremes of any quantity over its edge are that quantity's profile-likelihood interval.


def allowed_loss(confidence: float) -> float:
    """The log-likelihood that is lost at the ends of an interval: half a chi-squared quantile."""
    return NormalDist().inv_cdf((1 + confidence) / 2) ** 2 / 2


def level_shifts(spare: Floats, iterations: int) -> Floats:
    """How far the log of the rate can fall (row 0) and rise (row 1) until each failure has lost ``spare``.

    Scaling the rate by exp(s) costs each failure exp(s) - 1 - s of log-likelihood. Newton's method finds s.
    """
    spare = np.maximum(spare, LEAST_SPARE)
    shifts = np.sqrt(2 * spare) * [[-1], [1]]
    for _ in range(iterations):
        shifts -= (np.expm1(shifts) - shifts - spare) / np.expm1(shifts)
    return shifts


def extremes(values: Floats) -> list[float]:
    return [float(values.min()), float(values.max())]


def power_law_intervals(betas: Floats, log_counts: Floats, age: float) -> Intervals:
    """The range of a power law's parameters over points (beta, log of the mean count by ``age``)."""
    with np.errstate(over="ignore"):
        return {
            "lambda": extremes(np.exp(log_counts - betas * math.log(age))),
            "beta": extremes(betas),
            "theta": extremes(age * np.exp(-log_counts / betas)),
        }


# Lives


def lives_of(intensity: Intensity) -> dict[str, float]:
    """The lives by name. One is infinite if that many units never fail."""
    ages = [*intensity.age_at(_COUNTS_BY_LIVES).tolist(), intensity.mean_life]
    return dict(zip(LIVES, ages, strict=True))


def power_law_life_intervals(betas: Floats, log_counts: Floats, age: float) -> LifeIntervals:
    """The range of each life over points (beta, log of the mean count by ``age``)."""
    log_quantiles = (np.log(_COUNTS_BY_LIVES)[:, None] - log_counts) / betas
    log_means = np.array([math.lgamma(1 + 1 / beta) for beta in betas]) - log_counts / betas
    with np.errstate(over="ignore"):
        return _life_ranges(age * np.exp(np.vstack([log_quantiles, log_means]).T), 0.0)


def life_intervals(intensities: Iterable[Intensity], tail: float = 0.0) -> LifeIntervals:
    """The range of each life over some intensities, without the share ``tail`` of them at each end."""
    return _life_ranges(np.array([[*lives_of(intensity).values()] for intensity in intensities]), tail)


def _life_ranges(lives: Floats, tail: float) -> LifeIntervals:
    ends = np.quantile(lives, [tail, 1 - tail], axis=0, method="nearest")
    return dict(zip(LIVES, ends.T.tolist(), strict=True))
