"""Fits a model by its name, or chooses one by AIC."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Protocol

from fleetmend.errors import InputError, unknown
from fleetmend.failures.fitting.bathtub import BathtubFit
from fleetmend.failures.fitting.estimate import Estimate, Intervals, NoMaximumError
from fleetmend.failures.fitting.imperfect import HiddenAgeError, KijimaFit
from fleetmend.failures.fitting.models import KIJIMA, MINIMAL_REPAIR, MODEL_ALIASES, MODELS, model_name
from fleetmend.failures.fitting.monotone import LogLinearFit, PowerLawFit
from fleetmend.failures.fitting.piecewise import PiecewiseFit
from fleetmend.failures.observed import Failures

CLEARLY_BETTER = 4
"""A lead in AIC that chance seldom gives."""
MOST_COMPARED = 20_000
"""Past this many failures, imperfect repair is fitted only on request."""


class Estimator(Protocol):
    def estimate(self) -> Estimate: ...

    def intervals(self, failures: Failures, confidence: float) -> tuple[Intervals, str]:
        """The intervals, and how they were found."""


def estimate(failures: Failures, model: str, from_ages: Sequence[float] | None = None) -> Estimate:
    """The model's maximum-likelihood intensity. ``from_ages`` are the bands of a piecewise rate."""
    return candidates(failures, model, from_ages)[0][0]


def candidates(
    failures: Failures, model: str, from_ages: Sequence[float] | None = None, imperfect_repair: bool = False
) -> list[tuple[Estimate, Estimator]]:
    """The one model named or, for "best", all that have a maximum, by rising AIC."""
    check_model(model, from_ages, imperfect_repair)
    model = model_name(model)
    if model != "best":
        return [_fitted(failures, model, from_ages)]
    found = []
    for name in MINIMAL_REPAIR + KIJIMA * imperfect_repair:
        with suppress(NoMaximumError):
            found.append(_fitted(failures, name, from_ages))
    return sorted(found, key=lambda pair: pair[0].aic)


def better_repair(failures: Failures, fitted: Estimate) -> str:
    """A note, if imperfect repair fits clearly better than this model of minimal repair."""
    if fitted.repair or len(failures.ages) > MOST_COMPARED or failures.closing.all():
        return ""
    rivals = []
    for name in KIJIMA:
        with suppress(NoMaximumError, HiddenAgeError):
            rivals.append(KijimaFit(failures, name).estimate())
    best = min(rivals, key=lambda rival: rival.aic, default=fitted)
    if not best.repair or best.aic > fitted.aic - CLEARLY_BETTER:
        return ""
    with suppress(NoMaximumError):  # A lead that the power law shares says nothing of repairs.
        if best.aic > PowerLawFit(failures.pooled).estimate().aic - CLEARLY_BETTER:
            return ""
    return (
        f"imperfect repair fits better: {best.model}, with q = {best.repair.q:.3g}, has an AIC lower by "
        f"{fitted.aic - best.aic:.1f}; name that model, or add the option imperfect_repair to the model best"
    )


def check_model(model: str, from_ages: Sequence[float] | None, imperfect_repair: bool = False) -> None:
    if imperfect_repair and model != "best":
        raise InputError(f"imperfect_repair adds candidates to the model best, and does not apply to {model}")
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
        case "kijima-1" | "kijima-2":
            estimator = KijimaFit(failures, model)
        case _:
            estimator = BathtubFit(failures.pooled)
    return estimator.estimate(), estimator
