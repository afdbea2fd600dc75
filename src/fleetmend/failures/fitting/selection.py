"""Fitting a model by its name, or choosing one by AIC."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

from fleetmend.errors import InputError, unknown
from fleetmend.failures.fitting.bathtub import BathtubFit
from fleetmend.failures.fitting.estimate import Estimate, Estimator, NoMaximumError
from fleetmend.failures.fitting.imperfect import HiddenAgeError, KijimaFit
from fleetmend.failures.fitting.monotone import LogLinearFit, PowerLawFit
from fleetmend.failures.fitting.piecewise import PiecewiseFit
from fleetmend.failures.fitting.regression import RegressionFit
from fleetmend.failures.intensity import (
    GAMMA_WEAR,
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


def fit_models(
    failures: Failures,
    model: str,
    from_ages: Sequence[float] | None = None,
    imperfect_repair: bool = False,
    at: Mapping[str, float | str] | None = None,
) -> list[tuple[Estimate, Estimator]]:
    """Fit the one model named or, for "best", all that have a maximum. They come by rising AIC.

    ``from_ages`` are the bands of a piecewise rate, and ``at`` gives values of the covariates.
    """
    check_model(model, from_ages, imperfect_repair)
    if at and not failures.covariates:
        raise InputError("at gives values of covariates, and the option covariates names none")
    fitted = []
    errors = []
    for name in _models_to_try(failures, model_name(model), imperfect_repair):
        try:
            estimator = _estimator(failures, name, from_ages, at)
            fitted.append((estimator.estimate(), estimator))
        except NoMaximumError as error:
            errors.append(error)
    if not fitted:
        raise errors[0]
    return sorted(fitted, key=lambda pair: pair[0].aic)


def check_model(model: str, from_ages: Sequence[float] | None, imperfect_repair: bool = False) -> None:
    """Refuse an unknown model, and options that do not apply to it."""
    if imperfect_repair and model != "best":
        raise InputError(f"imperfect_repair adds candidates to the model best, and does not apply to {model}")
    if model_name(model) not in MODELS:
        raise InputError(unknown("model", model, [*MODELS, *MODEL_ALIASES, GAMMA_WEAR]))
    if from_ages is not None and model not in ("piecewise", "best"):
        raise InputError(f"from_ages sets the bands of the piecewise model, and does not apply to {model}")


def _needs_regression(failures: Failures) -> bool:
    return bool(failures.covariates) or failures.lowers is not None


def _models_to_try(failures: Failures, model: str, imperfect_repair: bool) -> Sequence[str]:
    if not _needs_regression(failures):
        if model != "best":
            return [model]
        return MINIMAL_REPAIR + KIJIMA if imperfect_repair else MINIMAL_REPAIR
    if model in REGRESSIONS:
        return [model]
    if model == "best" and not imperfect_repair:
        return REGRESSIONS
    asked = "imperfect repair" if imperfect_repair else f"the {model} model"
    obstacle = "covariates" if failures.covariates else "failures that were found at inspections"
    advice = f"fit {' or '.join(REGRESSIONS)}, or best for the better of them"
    if not failures.covariates:
        advice += ". If the ages are exact, set the option columns to lower=none"
    raise InputError(f"{asked} is not modelled together with {obstacle}; {advice}")


def _estimator(
    failures: Failures, model: str, from_ages: Sequence[float] | None, at: Mapping[str, float | str] | None
) -> Estimator:
    if _needs_regression(failures):
        return RegressionFit(failures, model, at)
    match model:
        case "power-law":
            return PowerLawFit(failures.pooled)
        case "log-linear":
            return LogLinearFit(failures.pooled)
        case "piecewise":
            return PiecewiseFit(failures.pooled, from_ages)
        case "bathtub":
            return BathtubFit(failures.pooled)
        case _:
            return KijimaFit(failures, model)


def note_on_imperfect_repair(failures: Failures, fitted: Estimate) -> str | None:
    """A note, if imperfect repair fits clearly better than this model of minimal repair."""
    if fitted.repair or len(failures.ages) > MOST_COMPARED:
        return None
    if failures.closing.all() or _needs_regression(failures):
        return None
    rivals = []
    for name in KIJIMA:
        with suppress(NoMaximumError, HiddenAgeError):
            rivals.append(KijimaFit(failures, name).estimate())
    best = min(rivals, key=lambda rival: rival.aic, default=fitted)
    if not best.repair or best.aic > fitted.aic - CLEARLY_BETTER:
        return None
    with suppress(NoMaximumError):  # A lead that the power law shares says nothing of repairs.
        if best.aic > PowerLawFit(failures.pooled).estimate().aic - CLEARLY_BETTER:
            return None
    return (
        f"imperfect repair fits better: {best.model}, with q = {best.repair.q:.3g}, has an AIC lower by "
        f"{fitted.aic - best.aic:.1f}; name that model, or add the option imperfect_repair to the model best"
    )
