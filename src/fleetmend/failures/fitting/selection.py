"""Fits a model by its name, or chooses one by AIC."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Protocol

from fleetmend.errors import InputError, unknown
from fleetmend.failures.fitting.bathtub import BathtubFit
from fleetmend.failures.fitting.estimate import Estimate, NoMaximumError, Uncertainty
from fleetmend.failures.fitting.imperfect import HiddenAgeError, KijimaFit
from fleetmend.failures.fitting.monotone import LogLinearFit, PowerLawFit
from fleetmend.failures.fitting.piecewise import PiecewiseFit
from fleetmend.failures.fitting.regression import RegressionFit
from fleetmend.failures.intensity import (
    KIJIMA,
    MINIMAL_REPAIR,
    MODEL_ALIASES,
    MODELS,
    REGRESSIONS,
    model_name,
)
from fleetmend.failures.observed import Failures

CLEARLY_BETTER = 4
"""A lead in AIC that chance seldom gives."""
MOST_COMPARED = 20_000
"""Past this many failures, imperfect repair is fitted only on request."""


class Estimator(Protocol):
    def estimate(self) -> Estimate: ...

    def intervals(self, failures: Failures, confidence: float) -> Uncertainty: ...


def candidates(
    failures: Failures,
    model: str,
    from_ages: Sequence[float] | None = None,
    imperfect_repair: bool = False,
    at: Mapping[str, float | str] | None = None,
) -> list[tuple[Estimate, Estimator]]:
    """The one model named or, for "best", all that have a maximum, by rising AIC.

    ``from_ages`` are the bands of a piecewise rate, and ``at`` gives values of the covariates.
    """
    check_model(model, from_ages, imperfect_repair)
    model = model_name(model)
    names = MINIMAL_REPAIR + KIJIMA * imperfect_repair if model == "best" else (model,)
    if at and not failures.covariates:
        raise InputError("at gives values of covariates, and the option covariates names none")
    if needs_regression(failures):
        names = tuple(name for name in names if name in REGRESSIONS)
        if imperfect_repair or not names:
            asked = "imperfect repair" if imperfect_repair else f"the {model} model"
            what = "covariates" if failures.covariates else "failures that were found at inspections"
            advice = f"fit {' or '.join(REGRESSIONS)}, or best for the better of them"
            advice += ". If the ages are exact, set the option columns to lower=none" * (
                not failures.covariates
            )
            raise InputError(f"{asked} is not modelled together with {what}; {advice}")
    found, errors = [], []
    for name in names:
        try:
            found.append(_fitted(failures, name, from_ages, at))
        except NoMaximumError as error:
            errors.append(error)
    if not found:
        raise errors[0]
    return sorted(found, key=lambda pair: pair[0].aic)


def needs_regression(failures: Failures) -> bool:
    return bool(failures.covariates) or failures.lowers is not None


def better_repair(failures: Failures, fitted: Estimate) -> str:
    """A note, if imperfect repair fits clearly better than this model of minimal repair."""
    if fitted.repair or len(failures.ages) > MOST_COMPARED or failures.closing.all():
        return ""
    if needs_regression(failures):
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


def _fitted(
    failures: Failures, model: str, from_ages: Sequence[float] | None, at: Mapping[str, float | str] | None
) -> tuple[Estimate, Estimator]:
    estimator: Estimator
    match model:
        case _ if needs_regression(failures):
            estimator = RegressionFit(failures, model, at)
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
