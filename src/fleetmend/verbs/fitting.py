"""The verb `fit`."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Annotated, Any, overload

from pydantic import Field

from fleetmend.answers.fit import Fit, Fits
from fleetmend.core.validation import validate
from fleetmend.errors import InputError, format_list
from fleetmend.failures.fitting.selection import check_model
from fleetmend.failures.logs.log import Log
from fleetmend.failures.logs.reader import read_groups, read_log
from fleetmend.failures.logs.vocabulary import Conditions, Covariates, LogOptions
from fleetmend.failures.ranking import ranking
from fleetmend.failures.result import Settings, fit_log
from fleetmend.fields import Name, NonNegative, Number
from fleetmend.findings import doubts_first, located


class _Request(LogOptions):
    model: str
    from_age: NonNegative
    confirmed_only: bool
    confidence: Annotated[Number, Field(ge=0.5, le=0.9999)]
    from_ages: Annotated[tuple[NonNegative, ...], Field(min_length=1, max_length=10_000)] | None
    time_unit: Name | None
    imperfect_repair: bool
    by: Annotated[tuple[Name, ...], Field(min_length=1)] | None
    covariates: Covariates | None
    at: Conditions | None


@overload
def fit(
    log: Any,
    model: str = ...,
    *,
    by: None = ...,
    layout: str | None = ...,
    observed_from: str | None = ...,
    covariates: str | Sequence[str] | None = ...,
    at: Mapping[str, float | str] | None = ...,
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
    by: str | Sequence[str],
    layout: str | None = ...,
    observed_from: str | None = ...,
    covariates: str | Sequence[str] | None = ...,
    at: Mapping[str, float | str] | None = ...,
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
    by: str | Sequence[str] | None = None,
    layout: str | None = None,
    observed_from: str | None = None,
    covariates: str | Sequence[str] | None = None,
    at: Mapping[str, float | str] | None = None,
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
    "lifetimes" (each row is a unit that a failure renews) or "one-unit". For a log that begins in the middle
    of its units' lives, ``observed_from`` is "first-row" or "first-renewal".

    ``model`` is "power-law" (or "weibull"), "log-linear" (or "gompertz"), "piecewise" (in the bands
    ``from_ages``, or five equal ones), "bathtub", "kijima-1" or "kijima-2" for imperfect repair, or "best" by
    AIC, which tries those two only with ``imperfect_repair``. Only ages past ``from_age`` are used, and
    ``confirmed_only`` leaves out the removals with no fault found.

    ``by`` names a column of components, sites or failure modes, or several. The answer then ranks a fit for
    each. ``covariates`` names columns of numbers or labels that multiply the rate, and ``at`` gives their
    values for the lives, the plots and an overhaul instance.

    The ``options`` say how to read the log: ``columns``, ``events``, ``hours_per_day``, ``start_date``,
    ``end_date``, ``date_order``, ``encoding``, ``delimiter``, ``decimal`` and ``sheet``.
    """
    asked: dict[str, Any] = {
        "model": model,
        "from_age": 0 if from_age is None else from_age,
        "from_ages": from_ages,
    }
    asked |= {"confirmed_only": confirmed_only, "confidence": confidence, "time_unit": time_unit}
    asked |= {"imperfect_repair": imperfect_repair, "by": [by] if isinstance(by, str) else by}
    asked |= {"covariates": covariates, "at": at}
    given = {"layout": layout, "observed_from": observed_from}
    options |= {key: value for key, value in given.items() if value is not None}
    request = validate(_Request, asked | options, "")
    check_model(request.model, request.from_ages, request.imperfect_repair)
    settings = Settings(**{field.name: getattr(request, field.name) for field in fields(Settings)})
    if isinstance(log, Log):
        if reading := [*options, *["by"] * bool(by), *["covariates"] * bool(covariates)]:
            raise InputError(f"{reading[0]}: this log has been read already")
        return fit_log(Fit, log, settings)
    if request.by:
        logs = read_groups(log, request, request.by, covariates=request.covariates or ())
        return _fit_groups(logs, ", ".join(request.by), settings)
    return fit_log(Fit, read_log(log, request, request.covariates or ()), settings)


def _fit_groups(logs: dict[str, Log], by: str, settings: Settings) -> Fits:
    """A group that cannot be fitted keeps its place in the ranking, with a warning."""
    fits, said, refusals = {}, defaultdict[str, list[str]](list), []
    for name, log in logs.items():
        try:
            fits[name] = fit_log(Fit, log, settings)
            notes = fits[name].warnings
        except InputError as error:
            notes = [f"no fit: {str(error).removeprefix(f'{log.name}: ')}"]
            refusals.append(located(name, notes[0]))
        for note in notes:
            said[note].append(name)
    if not fits:
        raise InputError(f"{log.name}: no group of {by!r} can be fitted; {refusals[0]}")
    warnings = [
        note if len(names) == len(fits) == len(logs) else located(format_list(names), note)
        for note, names in said.items()
    ]
    groups = ranking(logs, fits, settings.from_age, settings.confirmed_only)
    ranked = {row["group"]: fits[row["group"]] for row in groups if row["model"]}
    return Fits(by=by, groups=groups, fits=ranked, warnings=doubts_first(warnings))
