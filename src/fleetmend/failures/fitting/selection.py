"""Fits a model by its name, or chooses one by AIC."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Protocol

from fleetmend.errors import InputError, unknown
from fleetmend.failures.fitting.bathtub import BathtubFit
from fleetmend.failures.fitting.estimate import Estimate, Intervals, NoMaximumError
from fleetmend.failures.fitting.models import MODEL_ALIASES, MODELS, model_name
from fleetmend.failures.fitting.monotone import LogLinearFit, PowerLawFit
from fleetmend.failures.fitting.piecewise import PiecewiseFit
from fleetmend.failures.observed import Failures


class Estimator(Protocol):
    def estimate(self) -> Estimate: ...

    def intervals(self, failures: Failures, confidence: float) -> tuple[Intervals, str]:
        """The intervals, and how they were found."""


def estimate(failures: Failures, model: str, from_ages: Sequence[float] | None = None) -> Estimate:
    """The model's maximum-likelihood intensity. ``from_ages`` are the bands of a piecewise rate."""
    return candidates(failures, model, from_ages)[0][0]


def candidates(
    failures: Failures, model: str, from_ages: Sequence[float] | None = None
) -> list[tuple[Estimate, Estimator]]:
    """The one model named or, for "best", all that have a maximum, by rising AIC."""
    check_model(model, from_ages)
    model = model_name(model)
    if model != "best":
        return [_fitted(failures, model, from_ages)]
    found = []
    for name in MODELS[:-1]:
        with suppress(NoMaximumError):
            found.append(_fitted(failures, name, from_ages))
    return sorted(found, key=lambda pair: pair[0].aic)


def check_model(model: str, from_ages: Sequence[float] | None) -> None:
    if model_name(model) not in MODELS:
        raise InputError(unknown("model", model, [*MODELS, *MODEL_ALIASES]))
    if from_ages is not None and model not in ("piecewise", "best"):
        raise InputError(f"from_ages sets the bands of the piecewise model, and does not apply to {model}")


def _fitted(failures: Failures, model: str, from_ages: Sequence[float] | None) -> tuple[Estimate, Estimator]:
    estimator: Estimator
    match model:
        case "power-law":
            estimator = PowerLawFit(failures.pooled)
        case "log-linear":
            estimator = LogLinearFit(failures.pooled)
        case "piecewise":
            estimator = PiecewiseFit(failures.pooled, from_ages)
        case _:
            estimator = BathtubFit(failures.pooled)
    return estimator.estimate(), estimator
