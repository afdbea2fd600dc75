"""The verb `fit`: check its arguments, read the log, and fit it whole or by group."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Annotated, Any, overload

from pydantic import Field

from fleetmend.answers.fit import Fit, Fits
from fleetmend.core.validation import validate
from fleetmend.errors import InputError, format_list
from fleetmend.failures.fitting.selection import check_model
from fleetmend.failures.logs.log import Log, NoFitError
from fleetmend.failures.logs.reader import read_groups, read_log
from fleetmend.failures.logs.vocabulary import Conditions, Covariates, LogOptions
from fleetmend.failures.ranking import rank_groups
from fleetmend.failures.result import Settings, fit_log
from fleetmend.fields import Name, NonNegative, Number
from fleetmend.findings import doubts_first, located


class _Request(LogOptions):
    """The arguments of `fit`, to be checked."""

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

    Args:
        log: The path of a table's file, a DataFrame or Arrow table, a list of rows, or a mapping of columns
            such as ``{"unit": [...], "age": [...], "event": [...]}``. It may also be another fit's ``log``.
        model: "power-law" (or "weibull"), "log-linear" (or "gompertz"), "piecewise", "bathtub", "kijima-1"
            or "kijima-2" for imperfect repair, or "best" to choose by AIC.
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
        **options: How to read the log: ``columns``, ``events``, ``hours_per_day``, ``start_date``,
            ``end_date``, ``date_order``, ``encoding``, ``delimiter``, ``decimal`` and ``sheet``.

    Returns:
        A `Fit`, or with ``by`` the `Fits` of the groups, ranked by their failure rates.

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
    request = validate(_Request, arguments | options, "")
    check_model(request.model, request.from_ages, request.imperfect_repair)
    settings = Settings(**{field.name: getattr(request, field.name) for field in fields(Settings)})

    if isinstance(log, Log):
        reading_options = [*options, *(name for name in ("by", "covariates") if arguments[name])]
        if reading_options:
            raise InputError(f"{reading_options[0]}: this log has been read already")
        return fit_log(Fit, log, settings)
    if request.by:
        logs = read_groups(log, request, request.by, covariates=request.covariates or ())
        return _fit_groups(logs, ", ".join(request.by), settings)
    return fit_log(Fit, read_log(log, request, request.covariates or ()), settings)


def _fit_groups(logs: dict[str, Log], by: str, settings: Settings) -> Fits:
    """Fit each group. One that cannot be fitted keeps its place in the ranking, with a warning."""
    fits = {}
    refusals = []
    groups_by_warning = defaultdict[str, list[str]](list)
    for name, log in logs.items():
        try:
            fits[name] = fit_log(Fit, log, settings)
            own_warnings = fits[name].warnings
        except NoFitError as error:
            refusal = f"no fit: {error.cause if error.table == log.name else error}"
            refusals.append(located(name, refusal))
            own_warnings = [refusal]
        for warning in own_warnings:
            groups_by_warning[warning].append(name)
    if not fits:
        raise InputError(f"{log.name}: no group of {by!r} can be fitted; {refusals[0]}")

    warnings = []
    for warning, names in groups_by_warning.items():
        concerns_all = len(names) == len(fits) == len(logs)
        warnings.append(warning if concerns_all else located(format_list(names), warning))
    groups = rank_groups(logs, fits, settings.from_age, settings.confirmed_only)
    ranked = {row["group"]: fits[row["group"]] for row in groups if row["model"]}
    return Fits(by=by, groups=groups, fits=ranked, warnings=doubts_first(warnings))
