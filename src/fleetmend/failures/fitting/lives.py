"""The age at a new unit's first failure: B1, B10, the median and the mean, with their intervals."""

import math
from collections.abc import Iterable

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.failures.intensity import Intensity

FAILED_BY = {"b1": 0.01, "b10": 0.1, "median": 0.5}
"""The share of units that have failed by each life."""
NAMES = (*FAILED_BY, "mean")
DRAWS = 1000
_COUNTS = -np.log1p(-np.array([*FAILED_BY.values()]))

LifeIntervals = dict[str, list[float] | None]


def lives_of(intensity: Intensity) -> dict[str, float]:
    """Each is infinite if that many units never fail."""
    return dict(zip(NAMES, [*intensity.age_at(_COUNTS).tolist(), intensity.mean_life], strict=True))


def of_power_laws(betas: Floats, log_counts: Floats, age: float) -> LifeIntervals:
    """The range of each life over points (beta, log of the mean count by ``age``) round a region."""
    log_gammas = np.array([math.lgamma(1 + 1 / beta) for beta in betas])
    logs = np.vstack([(np.log(_COUNTS)[:, None] - log_counts) / betas, log_gammas - log_counts / betas])
    with np.errstate(over="ignore"):
        return _ranges(age * np.exp(logs.T), 0.0)


def of_region(edge: Iterable[Intensity]) -> LifeIntervals:
    """The same, over any intensities round a likelihood region."""
    return _ranges(np.array([[*lives_of(each).values()] for each in edge]), 0.0)


def of_draws(draws: Iterable[Intensity], confidence: float) -> LifeIntervals:
    """Percentile intervals, over intensities that are drawn by their uncertainty."""
    return _ranges(np.array([[*lives_of(each).values()] for each in draws]), (1 - confidence) / 2)


def unknown() -> LifeIntervals:
    return dict.fromkeys(NAMES)


def _ranges(lives: Floats, tail: float) -> LifeIntervals:
    ends = np.quantile(lives, [tail, 1 - tail], axis=0, method="nearest")
    return dict(zip(NAMES, ends.T.tolist(), strict=True))
