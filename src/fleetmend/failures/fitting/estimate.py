"""A fitted model, and the error raised where there is none."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Any, NamedTuple

from fleetmend.errors import InputError
from fleetmend.failures.fitting.lives import LifeIntervals
from fleetmend.failures.intensity import Intensity
from fleetmend.failures.kijima import Kijima

Intervals = dict[str, Any]
"""Shaped like an intensity's parameters, with [low, high] in place of each number."""


class Uncertainty(NamedTuple):
    intervals: Intervals
    method: str
    """How the intervals were found."""
    lives: Callable[[], LifeIntervals]
    """Finds the intervals of the lives, in the same way where it can."""


def allowed_loss(confidence: float) -> float:
    """The log-likelihood that is lost at the ends of an interval: half a chi-squared quantile."""
    return NormalDist().inv_cdf((1 + confidence) / 2) ** 2 / 2


class NoMaximumError(InputError):
    """A likelihood that goes on rising towards the edge of its parameters."""

    def __init__(self, model: str, cause: str) -> None:
        super().__init__(f"the {model} likelihood has no maximum: {cause}")


@dataclass(frozen=True)
class Estimate:
    intensity: Intensity
    log_likelihood: float
    size: int
    """The number of parameters estimated."""
    warnings: tuple[str, ...] = ()
    repair: Kijima | None = None
    """Under imperfect repair, the intensity is by virtual age."""
    coefficients: Mapping[str, float] = field(default_factory=dict)
    """Of the covariates. The intensity is then that of some given conditions."""

    @property
    def model(self) -> str:
        return (self.repair or self.intensity).model

    @property
    def aic(self) -> float:
        return 2 * self.size - 2 * self.log_likelihood
