"""The verb `fit`."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, overload

from pydantic import Field

from fleetmend.answers.fit import Fit, Fits
from fleetmend.core.result import plain
from fleetmend.core.validation import validate
from fleetmend.errors import InputError, some
from fleetmend.failures.fitting.imperfect import KijimaFit
from fleetmend.failures.fitting.selection import better_repair, candidates, check_model
from fleetmend.failures.logs.log import Log
from fleetmend.failures.logs.options import LogOptions
from fleetmend.failures.logs.reading.reader import read_groups, read_log
from fleetmend.failures.ranking import ranking
from fleetmend.fields import Name, NonNegative, Number

FEW_FAILURES = 10


class _Request(LogOptions):
    model: str
    from_age: NonNegative
    confirmed_only: bool
    confidence: Annotated[Number, Field(ge=0.5, le=0.9999)]
    from_ages: Annotated[tuple[NonNegative, ...], Field(min_length=1, max_length=10_000)] | None
    time_unit: Name | None
    imperfect_repair: bool
    by: Name | None


@overload
def fit(
    log: Any,
    model: str = ...,
    *,
    by: None = ...,
    layout: str | None = ...,
    from_age: float | None = ...,
    confirmed_only: bool = ...,
    confidence: float = ...,
    from_ages: Sequence[float] | None = ...,
    time_unit: str | None = ...,
    imperfect_repair: bool = ...,
    **options: Any,
) -> Fit: ...
@overload
def fit(
    log: Any,
    model: str = ...,
    *,
    by: str,
    layout: str | None = ...,
    from_age: float | None = ...,
    confirmed_only: bool = ...,
    confidence: float = ...,
    from_ages: Sequence[float] | None = ...,
    time_unit: str | None = ...,
    imperfect_repair: bool = ...,
    **options: Any,
) -> Fits: ...
def fit(
    log: Any,
    model: str = "power-law",
    *,
    by: str | None = None,
    layout: str | None = None,
    from_age: float | None = None,
    confirmed_only: bool = False,
    confidence: float = 0.9,
    from_ages: Sequence[float] | None = None,
    time_unit: str | None = None,
    imperfect_repair: bool = False,
    **options: Any,
) -> Fit | Fits:
    """Fit a failure intensity to a log by maximum likelihood, and test it.

    ``log`` is the path of a table's file, a DataFrame or Arrow table, a list of rows, or a mapping of columns
    such as ``{"unit": [...], "age": [...], "event": [...]}``. Without a unit column, ``layout`` is
    "lifetimes" (each row is a unit that a failure renews) or "one-unit".

    ``model`` is "power-law" (or "weibull"), "log-linear" (or "gompertz"), "piecewise" (in the bands
    ``from_ages``, or five equal ones), "bathtub", "kijima-1" or "kijima-2" for imperfect repair, or "best" by
    AIC, which tries those two only with ``imperfect_repair``. Only ages past ``from_age`` are used, and
    ``confirmed_only`` leaves out the removals with no fault found.

    ``by`` names a column of components, sites or failure modes. The answer then ranks a fit for each.

    The ``options`` say how to read the log: ``columns``, ``events``, ``hours_per_day``, ``start_date``,
    ``end_date``, ``date_order``, ``encoding``, ``delimiter``, ``decimal`` and ``sheet``.
    """
    asked = {"model": model, "from_age": 0 if from_age is None else from_age, "from_ages": from_ages}
    asked |= {"confirmed_only": confirmed_only, "confidence": confidence, "time_unit": time_unit}
    asked |= {"imperfect_repair": imperfect_repair, "by": by}
    options |= {"layout": layout} if layout is not None else {}
    request = validate(_Request, asked | options, "")
    check_model(request.model, request.from_ages, request.imperfect_repair)
    if isinstance(log, Log) and (options or by):
        raise InputError(f"{next(iter(options), 'by')}: this log has been read already")
    if request.by:
        return _fit_groups(read_groups(log, request, request.by), request.by, request)
    return _fit(log if isinstance(log, Log) else read_log(log, request), request)


def _fit_groups(logs: dict[str, Log], by: str, request: _Request) -> Fits:
    """A group that cannot be fitted keeps its place in the ranking, with a warning."""
    fits, said = {}, defaultdict[str, list[str]](list)
    for name, log in logs.items():
        try:
            fits[name] = _fit(log, request)
            notes = fits[name].warnings
        except InputError as error:
            notes = [f"no fit: {str(error).removeprefix(f'{log.name}: ')}"]
        for note in notes:
            said[note].append(name)
    warnings = [note if len(names) == len(logs) else f"{some(names)}: {note}" for note, names in said.items()]
    if not fits:
        raise InputError(f"{log.name}: no group of {by!r} can be fitted; {warnings[0]}")
    groups = ranking(logs, fits, request.from_age, request.confirmed_only)
    ranked = {row["group"]: fits[row["group"]] for row in groups if row["model"]}
    return Fits(by=by, groups=groups, fits=ranked, warnings=warnings)


def _fit(log: Log, request: _Request) -> Fit:
    if doubt := log.mislabelled(request.time_unit):
        log = replace(log, doubts=(*doubt, *log.doubts), warnings=(*doubt, *log.warnings))
    failures = log.failures(request.from_age, request.confirmed_only)
    try:
        fitted = candidates(failures, request.model, request.from_ages, request.imperfect_repair)
    except InputError as error:
        raise InputError(f"{log.name}: {error}") from None
    best, estimator = fitted[0]
    intervals, method = estimator.intervals(failures, request.confidence)
    warnings = [*log.warnings, *best.warnings]
    if len(failures.ages) < FEW_FAILURES:
        warnings.append(f"with fewer than {FEW_FAILURES} failures, the fit and its intervals are rough")
    if request.model == "best" and not request.imperfect_repair and (note := better_repair(failures, best)):
        warnings.append(note)
    parameters = plain(best.intensity.parameters() | ({"q": best.repair.q} if best.repair else {}))
    if any(
        not term.get(key, 1) for term in parameters.get("terms", [parameters]) for key in ("lambda", "theta")
    ):
        warnings.append("lambda or theta is beyond the range of a float, and is given as 0 or null")
    return Fit(
        model=best.model,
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
            {"model": each.model, "log_likelihood": each.log_likelihood, "aic": each.aic}
            for each, _ in fitted
        ],
        warnings=warnings,
        log=log,
        failures=failures,
        _estimate=best,
        _kijima=estimator if isinstance(estimator, KijimaFit) else None,
    )
