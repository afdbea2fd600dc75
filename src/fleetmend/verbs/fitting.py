"""The verb `fit`: check its arguments, read the log, and fit it whole or by group."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from functools import partial
from typing import Annotated, Any, Literal, TypeVar, overload

from pydantic import Field

from fleetmend.answers.fit import Fit, Fits, WearFit, WearFits
from fleetmend.core.validation import validate
from fleetmend.errors import InputError, format_list
from fleetmend.failures.fitting.selection import check_model
from fleetmend.failures.intensity import GAMMA_WEAR
from fleetmend.failures.logs.log import Log, NoFitError
from fleetmend.failures.logs.reader import read_groups, read_log
from fleetmend.failures.logs.vocabulary import Conditions, Covariates, LogOptions
from fleetmend.failures.ranking import rank_groups
from fleetmend.failures.result import Settings, fit_log
from fleetmend.failures.wear import present
from fleetmend.failures.wear.reader import (
    ReadingOptions,
    hint_of_readings,
    read_groups_of_readings,
    read_readings,
)
from fleetmend.failures.wear.result import fit_readings
from fleetmend.fields import Name, NonNegative, Number
from fleetmend.findings import doubts_first, located

_Confidence = Annotated[Number, Field(ge=0.5, le=0.9999)]
_By = Annotated[tuple[Name, ...], Field(min_length=1)]
_Group = TypeVar("_Group")
_Fit = TypeVar("_Fit", Fit, WearFit)


class _Request(LogOptions):
    """The arguments of `fit`, to be checked."""

    model: str
    from_age: NonNegative
    confirmed_only: bool
    confidence: _Confidence
    from_ages: Annotated[tuple[NonNegative, ...], Field(min_length=1, max_length=10_000)] | None
    time_unit: Name | None
    imperfect_repair: bool
    by: _By | None
    covariates: Covariates | None
    at: Conditions | None


class _WearRequest(ReadingOptions):
    """The arguments of `fit` for readings of wear."""

    confidence: _Confidence
    time_unit: Name | None = None
    by: _By | None = None


@overload
def fit(
    log: Any,
    model: Literal["gamma-wear"],
    *,
    by: None = ...,
    new: float | None = ...,
    layout: str | None = ...,
    confidence: float = ...,
    time_unit: str | None = ...,
    **options: Any,
) -> WearFit: ...
@overload
def fit(
    log: Any,
    model: Literal["gamma-wear"],
    *,
    by: str | Sequence[str],
    new: float | None = ...,
    layout: str | None = ...,
    confidence: float = ...,
    time_unit: str | None = ...,
    **options: Any,
) -> WearFits: ...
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
    new: float | None = None,
    **options: Any,
) -> Fit | Fits | WearFit | WearFits:
    """Fit a failure intensity to a log, or a gamma process to readings of wear, and test it.

    Args:
        log: The path of a table's file, a DataFrame or Arrow table, a list of rows, or a mapping of columns
            such as ``{"unit": [...], "age": [...], "event": [...]}``. It may also be another fit's ``log``.
        model: "power-law" (or "weibull"), "log-linear" (or "gompertz"), "piecewise", "bathtub", "kijima-1"
            or "kijima-2" for imperfect repair, or "best" to choose by AIC. "gamma-wear" is for a table of
            ``unit``, ``time`` or ``date``, and ``wear``, with any replacements in a column ``event``.
        by: A column of components, sites or failure modes, or several. Each group then has a fit of its own.
        layout: For a table without a unit column: "lifetimes" (each row is a unit that a failure renews) or
            "one-unit".
        observed_from: For a log that begins in the middle of its units' lives: "first-row" or
            "first-renewal".
        covariates: Columns of numbers or labels that multiply the rate.
        at: The values of the covariates for the lives, the plots and an overhaul instance.
        from_age: Only the ages past this one are used.
        confirmed_only: Whether to leave out the removals with no fault found.
        confidence: The level of the intervals and the tests, from 0.5 to 0.9999.
        from_ages: The ages at which the bands of a piecewise rate begin. The default is five equal bands.
        time_unit: The unit of the ages. It is only a label, and converts nothing.
        imperfect_repair: Whether the model "best" also tries Kijima's two.
        new: For "gamma-wear": the reading of a new part, such as a pad's thickness. Wear is the distance
            from it. Without it, the readings are the wear.
        **options: How to read the log: ``columns``, ``events``, ``hours_per_day``, ``start_date``,
            ``end_date``, ``date_order``, ``encoding``, ``delimiter``, ``decimal`` and ``sheet``.

    Returns:
        A `Fit`, or with ``by`` the `Fits` of the groups, ranked by their failure rates. For
        "gamma-wear", a `WearFit` or `WearFits`.

    Raises:
        InputError: The log cannot be read, or the model cannot be fitted to it.
    """
    if layout is not None:
        options["layout"] = layout
    if observed_from is not None:
        options["observed_from"] = observed_from
    arguments = {
        "model": model,
        "from_age": 0 if from_age is None else from_age,
        "from_ages": from_ages,
        "confirmed_only": confirmed_only,
        "confidence": confidence,
        "time_unit": time_unit,
        "imperfect_repair": imperfect_repair,
        "by": [by] if isinstance(by, str) else by,
        "covariates": covariates,
        "at": at,
    }
    if model == GAMMA_WEAR:
        return _fit_wear(log, arguments | options | {"new": new})
    request = validate(_Request, arguments | options, "")
    check_model(request.model, request.from_ages, request.imperfect_repair)
    if new is not None:
        raise InputError(f"new is for readings of wear, and does not apply to {model}; fit {GAMMA_WEAR}")
    settings = Settings(**{field.name: getattr(request, field.name) for field in fields(Settings)})

    if isinstance(log, Log):
        reading_options = [*options, *(name for name in ("by", "covariates") if arguments[name])]
        if reading_options:
            raise InputError(f"{reading_options[0]}: this log has been read already")
        return fit_log(Fit, log, settings)
    try:
        return _fit_failures(log, request, settings)
    except InputError as error:
        if hint := hint_of_readings(log, request):
            raise InputError(f"{error}{hint}") from None
        raise


def _fit_failures(log: Any, request: _Request, settings: Settings) -> Fit | Fits:
    if not request.by:
        return fit_log(Fit, read_log(log, request, request.covariates or ()), settings)
    logs = read_groups(log, request, request.by, covariates=request.covariates or ())
    by = ", ".join(request.by)
    table = next(iter(logs.values())).name
    fits, warnings = _fit_groups(logs, lambda each: fit_log(Fit, each, settings), by, table)
    groups = rank_groups(logs, fits, settings.from_age, settings.confirmed_only)
    ranked = {row["group"]: fits[row["group"]] for row in groups if row["model"]}
    return Fits(by=by, groups=groups, fits=ranked, warnings=warnings)


def _fit_wear(table: Any, arguments: dict[str, Any]) -> WearFit | WearFits:
    for name in sorted(_Request.model_fields.keys() - _WearRequest.model_fields.keys()):
        if arguments.pop(name, None) and name != "model":
            raise InputError(f"{name} is for a failure log, and does not apply to {GAMMA_WEAR}")
    request = validate(_WearRequest, arguments, "")
    fit_one = partial(fit_readings, WearFit, confidence=request.confidence, time_unit=request.time_unit)
    if not request.by:
        return fit_one(read_readings(table, request))
    readings = read_groups_of_readings(table, request, request.by)
    by = ", ".join(request.by)
    fits, warnings = _fit_groups(readings, fit_one, by, next(iter(readings.values())).where)
    groups = present.rank_groups(list(readings), fits)
    ranked = {row["group"]: fits[row["group"]] for row in groups if row["model"]}
    return WearFits(by=by, groups=groups, fits=ranked, warnings=warnings)


def _fit_groups(
    groups: Mapping[str, _Group], fit_one: Callable[[_Group], _Fit], by: str, table: str
) -> tuple[dict[str, _Fit], list[str]]:
    """The fits of the groups, and their warnings. A group that cannot be fitted has only a warning."""
    fits = {}
    refusals = []
    groups_by_warning = defaultdict[str, list[str]](list)
    for name, group in groups.items():
        try:
            fits[name] = fit_one(group)
            own_warnings = fits[name].warnings
        except NoFitError as error:
            refusal = f"no fit: {error.cause if error.table == table else error}"
            refusals.append(located(name, refusal))
            own_warnings = [refusal]
        for warning in own_warnings:
            groups_by_warning[warning].append(name)
    if not fits:
        raise InputError(f"{table}: no group of {by!r} can be fitted; {refusals[0]}")

    warnings = []
    for warning, names in groups_by_warning.items():
        concerns_all = len(names) == len(fits) == len(groups)
        warnings.append(warning if concerns_all else located(format_list(names), warning))
    return fits, doubts_first(warnings)
