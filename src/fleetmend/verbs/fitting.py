"""The verb `fit`."""

from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import Field

from fleetmend.answers.fit import Fit
from fleetmend.core.result import plain
from fleetmend.core.validation import validate
from fleetmend.errors import InputError
from fleetmend.failures.fitting.selection import candidates, check_model
from fleetmend.failures.logs.log import Log
from fleetmend.failures.logs.options import LogOptions
from fleetmend.failures.logs.reading.reader import read_log
from fleetmend.fields import Name, NonNegative, Number

FEW_FAILURES = 10


class _Request(LogOptions):
    model: str
    from_age: NonNegative
    confirmed_only: bool
    confidence: Annotated[Number, Field(ge=0.5, le=0.9999)]
    from_ages: Annotated[tuple[NonNegative, ...], Field(min_length=1, max_length=10_000)] | None
    time_unit: Name | None


def fit(
    log: Any,
    model: str = "power-law",
    *,
    layout: str | None = None,
    from_age: float | None = None,
    confirmed_only: bool = False,
    confidence: float = 0.9,
    from_ages: Sequence[float] | None = None,
    time_unit: str | None = None,
    **options: Any,
) -> Fit:
    """Fit a failure intensity to a log by maximum likelihood, and test it.

    ``log`` is the path of a table's file, a DataFrame or Arrow table, a list of rows, or a mapping of columns
    such as ``{"unit": [...], "age": [...], "event": [...]}``. Without a unit column, ``layout`` is
    "lifetimes" (each row is a unit that a failure renews) or "one-unit".

    ``model`` is "power-law" (or "weibull"), "log-linear" (or "gompertz"), "piecewise" (in the bands
    ``from_ages``, or five equal ones), "bathtub", or "best" by AIC. Only ages past ``from_age`` are used, and
    ``confirmed_only`` leaves out the removals with no fault found.

    The ``options`` say how to read the log: ``columns``, ``events``, ``hours_per_day``, ``start_date``,
    ``end_date``, ``date_order``, ``encoding``, ``delimiter``, ``decimal`` and ``sheet``.
    """
    asked = {"model": model, "from_age": 0 if from_age is None else from_age, "from_ages": from_ages}
    asked |= {"confirmed_only": confirmed_only, "confidence": confidence, "time_unit": time_unit}
    options |= {"layout": layout} if layout is not None else {}
    request = validate(_Request, asked | options, "")
    check_model(request.model, request.from_ages)
    if not isinstance(log, Log):
        log = read_log(log, request)
    elif options:
        raise InputError(f"{next(iter(options))}: this log has been read already")
    failures = log.failures(request.from_age, request.confirmed_only)
    try:
        fitted = candidates(failures, request.model, request.from_ages)
    except InputError as error:
        raise InputError(f"{log.name}: {error}") from None
    best, estimator = fitted[0]
    intervals, method = estimator.intervals(failures, request.confidence)
    warnings = [*log.warnings, *best.warnings]
    if len(failures.ages) < FEW_FAILURES:
        warnings.append(f"with fewer than {FEW_FAILURES} failures, the fit and its intervals are rough")
    parameters = plain(best.intensity.parameters())
    if any(
        not term.get(key, 1) for term in parameters.get("terms", [parameters]) for key in ("lambda", "theta")
    ):
        warnings.append("lambda or theta is beyond the range of a float, and is given as 0 or null")
    return Fit(
        model=best.intensity.model,
        parameters=parameters,
        intervals=plain(intervals),
        confidence=request.confidence,
        interval_method=method,
        log_likelihood=best.log_likelihood,
        aic=best.aic,
        units=failures.unit_count,
        events=len(failures.ages),
        from_age=request.from_age,
        confirmed_only=request.confirmed_only,
        time_unit=request.time_unit or log.time_unit,
        models=[
            {"model": each.intensity.model, "log_likelihood": each.log_likelihood, "aic": each.aic}
            for each, _ in fitted
        ],
        warnings=warnings,
        log=log,
        failures=failures,
        _estimate=best,
    )
