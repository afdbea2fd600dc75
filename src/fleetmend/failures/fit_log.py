"""From a log that has been read to its fit, for the verb `fit` and for an instance that names a log."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from fleetmend.core.result import plain
from fleetmend.errors import InputError
from fleetmend.failures.fitting.regression import RegressionFit
from fleetmend.failures.fitting.selection import candidates
from fleetmend.failures.logs.log import Log
from fleetmend.failures.result import FitData

F = TypeVar("F", bound=FitData)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The arguments of `fit` that concern the model, and not the reading."""

    model: str
    from_age: float
    confirmed_only: bool
    from_ages: Sequence[float] | None
    imperfect_repair: bool
    at: Mapping[str, float | str] | None
    confidence: float = 0.9
    time_unit: str | None = None


def fit_log(kind: type[F], log: Log, settings: Settings) -> F:
    place = ""
    try:
        failures = log.failures(settings.from_age, settings.confirmed_only)
        place = f"{log.name}: "
        fitted = candidates(
            failures, settings.model, settings.from_ages, settings.imperfect_repair, settings.at
        )
    except InputError as error:
        causes = "".join(f"\nThis may be why: {doubt}" for doubt in log.doubts)
        raise InputError(f"{place}{error}{causes}") from None
    best, estimator = fitted[0]
    regression = estimator if isinstance(estimator, RegressionFit) else None
    uncertainty = estimator.intervals(failures, settings.confidence)
    parameters = (regression.baseline if regression else best.intensity).parameters()
    return kind(
        model=best.model,
        parameters=plain(parameters | ({"q": best.repair.q} if best.repair else {})),
        coefficients=dict(best.coefficients),
        at=regression.conditions if regression else {},
        intervals=plain(uncertainty.intervals),
        confidence=settings.confidence,
        interval_method=uncertainty.method,
        log_likelihood=best.log_likelihood,
        aic=best.aic,
        units=failures.unit_count,
        events=len(failures.ages),
        from_age=settings.from_age,
        confirmed_only=settings.confirmed_only,
        time_unit=settings.time_unit or log.time_unit,
        models=[
            {"model": each.model, "log_likelihood": each.log_likelihood, "aic": each.aic}
            for each, _ in fitted
        ],
        log=log,
        failures=regression.adjusted(failures) if regression else failures,
        _estimate=best,
        _estimator=estimator,
        _life_intervals=uncertainty.lives,
        _asked=settings.model,
        _imperfect_repair=settings.imperfect_repair,
        _banded=settings.from_ages is not None,
    )
