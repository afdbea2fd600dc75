"""The ``intensity`` key of an instance: stated by its parameters, or fitted to a log."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    ConfigDict,
    Field,
    ModelWrapValidatorHandler,
    PrivateAttr,
    field_validator,
    model_validator,
)

from fleetmend.core.instance import current_origin
from fleetmend.core.validation import PlacedError
from fleetmend.errors import InputError, format_list, unknown
from fleetmend.failures.intensity import (
    KIJIMA,
    MODELS,
    Bathtub,
    Intensity,
    LogLinear,
    Piecewise,
    PowerLaw,
    model_name,
)
from fleetmend.failures.kijima import Kijima, stated
from fleetmend.failures.logs.vocabulary import Conditions, Covariates, LogFile, LogOptions
from fleetmend.failures.observed import Failures
from fleetmend.fields import Label, Name, NonNegative, Number, Positive, Probability, Record

if TYPE_CHECKING:
    from fleetmend.failures.logs.log import Log
    from fleetmend.failures.result import FitData

MOST_PIECES = 2000
"""The most steps of a piecewise rate, and the most bands."""
LARGEST = 1e100
"""No age or rate is greater, so that a product of them stays within the range of a float."""
LEAST_BETA = 1e-3
MOST_BETA = 1e3
SAME_THETA = 1e-3
"""A lambda and a theta say the same if they agree to this share, since `fit` prints them rounded."""
DOUBTFUL_P_VALUE = 0.1
"""A fit whose chi-squared test has a lower p-value gets a warning."""

Age = Annotated[NonNegative, Field(le=LARGEST)]
StepAges = Annotated[tuple[Age, ...], Field(min_length=1, max_length=MOST_PIECES)]
Beta = Annotated[Number, Field(ge=LEAST_BETA, le=MOST_BETA)]
ModelName = Literal["power-law", "log-linear", "piecewise", "bathtub", "kijima-1", "kijima-2", "best"]

_PARAMETERS = {
    "power-law": ("lambda_", "theta", "beta"),
    "log-linear": ("alpha", "beta"),
    "piecewise": ("from_ages", "rates"),
    "bathtub": ("terms",),
    **dict.fromkeys(KIJIMA, ("lambda_", "theta", "beta", "q")),
}
"""The keys that state each model."""
_FITTING_KEYS = (
    "log",
    "from_age",
    "confirmed_only",
    "from_ages",
    "imperfect_repair",
    "by",
    "group",
    "covariates",
    "at",
)
"""The keys that go with a log."""
_WEIBULL_NAMES = {"shape": "beta", "scale": "theta", "eta": "theta"}
"""Other names of a power law's parameters."""


@dataclass(frozen=True)
class Source:
    """An intensity and, if it was fitted, its data. An instance keeps these, and needs the file no more."""

    intensity: Intensity
    failures: Failures | None = field(default=None, compare=False)
    """The failures that were fitted."""
    log: "Log | None" = field(default=None, compare=False)
    warnings: tuple[str, ...] = field(default=(), compare=False)
    confirmed_only: bool = False
    """Whether the fit left out the removals at which no fault was found."""
    from_age: float = 0.0
    """The fit left out what was observed before this age."""
    repair: Kijima | None = None
    fit: "FitData | None" = field(default=None, compare=False)

    @classmethod
    def of(cls, fit: "FitData") -> Self:
        """The fitted intensity in the conditions that were asked for, with the fit's doubts and warnings."""
        _require_conditions(fit)
        warnings = list(fit.warnings)
        # Whoever solves an instance does not see the fit's tests.
        test = fit.tests["chi_squared"]
        if test and test["p_value"] < DOUBTFUL_P_VALUE and not fit.doubts:
            warnings.append(
                f"a test of fit casts doubt on the {fit.model} model (chi-squared, "
                f"p = {test['p_value']:.2g}); compare the models with fit"
            )
        return cls(
            intensity=fit._estimate.intensity,
            failures=fit.failures,
            log=fit.log,
            warnings=tuple(warnings),
            confirmed_only=fit.confirmed_only,
            from_age=fit.from_age,
            repair=fit.repair,
            fit=fit,
        )

    @property
    def imperfect(self) -> Kijima | None:
        """The repair, unless it is minimal."""
        return self.repair if self.repair and self.repair.q < 1 else None

    @cached_property
    def removals(self) -> Failures | None:
        """Every unscheduled removal of the log, with those that the fit was told to leave out."""
        return self._read_from_new(confirmed_only=False) if self.confirmed_only else self.failures_from_new

    @cached_property
    def failures_from_new(self) -> Failures | None:
        """The failures that were fitted, with those before ``from_age``."""
        return self._read_from_new(self.confirmed_only) if self.from_age else self.failures

    def _read_from_new(self, confirmed_only: bool) -> Failures | None:
        from fleetmend.failures.logs.log import LEAST_READING

        if self.log is None:
            return None
        return self.log.failures(LEAST_READING if self.log.failure_at_zero else 0, confirmed_only)


def _require_conditions(fit: "FitData") -> None:
    """Refuse a fit with a covariate whose value the user did not choose."""
    from fleetmend.failures.fitting.regression import in_words

    given = {name.strip().casefold() for name in fit._regression.given} if fit._regression else set()
    missing = [name for name in fit.at if name.casefold() not in given]
    if missing:
        raise PlacedError(
            f"needs a value for {format_list(missing)}, since the best policy depends on it; give this key "
            f"where you give covariates. Typical of the log: {in_words(fit.at)}",
            "at",
        )


def _add_weibull_names(schema: dict[str, Any]) -> None:
    keys = schema["properties"]
    for other, name in _WEIBULL_NAMES.items():
        keys[other] = keys[name] | {"description": f"Another name of a power law's ``{name}``."}
    if "required" in schema:  # Only beta ever is.
        del schema["required"]
        schema["anyOf"] = [{"required": ["beta"]}, {"required": ["shape"]}]


class _TakesWeibullNames(Record):
    """A record that also takes ``shape`` for beta, and ``scale`` or ``eta`` for theta."""

    model_config = ConfigDict(json_schema_extra=_add_weibull_names)
    other_names: ClassVar[dict[str, str]] = _WEIBULL_NAMES

    @model_validator(mode="before")
    @classmethod
    def _rename(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        keys = dict(given)
        model = model_name(str(given.get("model", "power-law")))
        for other, name in _WEIBULL_NAMES.items():
            if other not in keys:
                continue
            if model in _PARAMETERS and "theta" not in _PARAMETERS[model]:
                raise PlacedError(f"is a parameter of the Weibull, and not of the {model} model", other)
            value = keys.pop(other)
            if value is None:
                keys.setdefault(name, None)
            elif keys.get(name) in (None, value):
                keys[name] = value
            else:
                raise PlacedError(f"is another name of {name}, which is given too; keep one", other)
        return keys


class Term(_TakesWeibullNames):
    """A power law: lambda age^beta, or (age / theta)^beta, removals are expected by an age."""

    lambda_: Positive | None = Field(default=None, alias="lambda")
    """Give this or ``theta``."""
    theta: Positive | None = None
    """The age by which one removal is expected."""
    beta: Beta
    """Above 1 for wear-out, below 1 for infant mortality."""

    @model_validator(mode="after")
    def _has_scale(self) -> Self:
        _power_law(self.lambda_, self.theta, self.beta)
        return self


class IntensityKeys(_TakesWeibullNames):
    """The rate of unscheduled removals by age since overhaul."""

    model: ModelName = "power-law"
    """With ``log``, "best" takes the least AIC. "weibull" and "gompertz" name the first two models."""
    lambda_: Positive | None = Field(default=None, alias="lambda")
    """Power law: lambda age^beta removals are expected by an age."""
    theta: Annotated[Positive | None, Label("Age by which one removal is expected, theta", "time")] = None
    """Power law, in place of ``lambda``: the age by which one removal is expected."""
    alpha: Number | None = None
    """Log-linear: the rate is exp(alpha + beta age)."""
    beta: Number | None = None
    """The exponent of a power law, or the slope of a log-linear rate."""
    q: Annotated[Probability | None, Label("Share of age that a repair leaves, q")] = None
    """The share that a repair leaves of the last run's age (kijima-1), or of all the age (kijima-2)."""
    from_ages: Annotated[StepAges | None, Label("Ages at which the removal rate changes", "time")] = None
    """Piecewise: where each rate starts, from 0. With ``log``: where each estimated rate and band starts."""
    rates: Annotated[tuple[Age, ...] | None, Label("Removal rate from each age", "rate")] = None
    """Piecewise: the rate from each age. The last goes on for ever."""
    terms: Annotated[tuple[Term, ...], Field(min_length=2, max_length=2)] | None = None
    """Bathtub: two power laws, which add."""
    log: Annotated[LogFile | None, Label("Failure log")] = None
    """A failure log to fit the model to: its file, or a table of ``file`` and the options for reading it."""
    from_age: Annotated[NonNegative, Label("Fitted from age", "time")] = 0.0
    """With ``log``: fit only what was observed past this age."""
    confirmed_only: Annotated[bool, Label("Confirmed failures only")] = False
    """With ``log``: leave out the removals at which no fault was found."""
    imperfect_repair: Annotated[bool, Label("Imperfect repair considered")] = False
    """With ``log`` and the model "best": try Kijima's models too."""
    by: Annotated[Name | None, Label("Log grouped by")] = None
    """With ``log``: its column of components, sites or failure modes."""
    group: Annotated[Name | None, Label("Group fitted")] = None
    """With ``by``: the one of them to fit."""
    covariates: Annotated[Covariates | None, Label("Covariates")] = None
    """With ``log``: its columns of numbers or labels that multiply the rate."""
    at: Annotated[Conditions | None, Label("Conditions")] = None
    """With ``covariates``: the value of each for which to choose the policy."""

    _source: Source = PrivateAttr()

    @property
    def source(self) -> Source:
        """The intensity that these keys state or fit."""
        return self._source

    @field_validator(
        "model", mode="before", json_schema_input_type=ModelName | Literal["weibull", "gompertz"]
    )
    @classmethod
    def _known_model(cls, name: Any) -> Any:
        if not isinstance(name, str):
            return name
        if model_name(name) not in MODELS:
            raise ValueError(unknown("model", name, MODELS))
        return model_name(name)

    @field_validator("log", mode="before", json_schema_input_type=str | LogFile | None)
    @classmethod
    def _log_as_table(cls, log: Any) -> Any:
        if hasattr(log, "columns") and not isinstance(log, LogFile):
            raise ValueError("should be a file; for a DataFrame, give intensity=fleetmend.fit(frame)")
        return {"file": log} if isinstance(log, str | Path) else log

    @model_validator(mode="wrap")
    @classmethod
    def _with_source(cls, given: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        if isinstance(given, cls):
            return given
        if hasattr(given, "fits"):
            raise ValueError(f"holds a fit for each group; choose one, as in fits[{next(iter(given))!r}]")
        if isinstance(getattr(given, "intensity", None), Intensity):  # What `fit` returns.
            source = Source.of(given)
            keys = validate(_without_lambda(stated(source.intensity, source.repair)))
        else:
            _refuse_log_options(given)
            keys = validate(given)
            keys._check_keys()
            source = keys._fitted_source(keys.log) if keys.log else keys._stated_source()
        keys._source = source
        return keys

    def _check_keys(self) -> None:
        if self.model == "best" and not self.log:
            raise PlacedError("'best' needs a log to choose by", "model")
        allowed = _FITTING_KEYS if self.log else _PARAMETERS[self.model]
        unexpected = self.model_fields_set - {"model", *allowed}
        for key in type(self).model_fields:
            if key in unexpected and getattr(self, key) is not None:
                raise PlacedError(self._why_unexpected(key), key.rstrip("_"))
        if (self.by is None) != (self.group is None):
            given = "by" if self.by else "group"
            missing = "group" if self.by else "by"
            cause = f"is required with {given}: by names a column, and group one of its values"
            raise PlacedError(cause, missing)
        if self.from_ages:
            check_rising(self.from_ages, "from_ages")

    def _why_unexpected(self, key: str) -> str:
        if self.log:
            return "is fitted to the log; give one or the other"
        if key in _FITTING_KEYS and key != "from_ages":
            return "needs a log"
        takes = format_list(name.rstrip("_") for name in _PARAMETERS[self.model])
        return f"is no parameter of the {self.model} model, which takes {takes}"

    def _stated_source(self) -> Source:
        repair = None if self.q is None else Kijima(self.model, self.q)
        return Source(self._stated_intensity(), repair=repair)

    def _stated_intensity(self) -> Intensity:
        for key in _PARAMETERS[self.model]:
            if getattr(self, key) is None and key not in ("lambda_", "theta"):
                raise PlacedError(f"is required for the {self.model} model, unless a log is given", key)
        if self.terms:
            first, second = (_power_law(term.lambda_, term.theta, term.beta) for term in self.terms)
            return Bathtub((first, second))
        if self.from_ages:
            return _piecewise(self.from_ages, self.rates or ())
        if self.alpha is not None:
            return _log_linear(self.alpha, self.beta or 0.0)
        return _power_law(self.lambda_, self.theta, self.beta or 0.0)

    def _fitted_source(self, file: LogFile) -> Source:
        from fleetmend.failures.logs.reader import read_groups, read_log
        from fleetmend.failures.result import FitData, Settings, fit_log

        settings = Settings(
            model=self.model,
            from_age=self.from_age,
            confirmed_only=self.confirmed_only,
            from_ages=self.from_ages if self.model in ("piecewise", "best") else None,
            imperfect_repair=self.imperfect_repair,
            at=self.at,
        )
        covariates = self.covariates or ()
        try:
            path = current_origin().locate(file.file)
            if self.by:
                (log,) = read_groups(path, file, [self.by], self.group, covariates).values()
            else:
                log = read_log(path, file, covariates)
            fit = fit_log(FitData, log, settings)
        except InputError as error:
            raise PlacedError(str(error), "log") from None
        return Source.of(fit)


def check_rising(ages: tuple[float, ...], key: str, *column: str) -> None:
    """Refuse ages that do not rise from 0."""
    if ages[0] != 0:
        raise PlacedError(f"should be 0, so that every age is covered, not {ages[0]:g}", key, 0, *column)
    for row, (before, age) in enumerate(pairwise(ages), 1):
        if age <= before:
            raise PlacedError(
                f"should be greater than the age before it, {before:g}, not {age:g}", key, row, *column
            )


def _refuse_log_options(given: object) -> None:
    """Refuse an option for reading the log that was written beside ``log``, and not in it."""
    misplaced = given.keys() & LogOptions.model_fields if isinstance(given, Mapping) else ()
    if misplaced:
        key = min(misplaced)
        raise PlacedError(f"is an option for reading the log: write log = {{ file = ..., {key} = ... }}", key)


def _piecewise(ages: tuple[float, ...], rates: tuple[float, ...]) -> Piecewise:
    if len(rates) != len(ages):
        raise PlacedError(f"should hold one rate for each of the {len(ages)} ages, not {len(rates)}", "rates")
    return Piecewise(ages, rates)


def _log_linear(alpha: float, beta: float) -> LogLinear:
    if abs(alpha) > math.log(LARGEST):
        raise PlacedError("is the log of the rate at age 0, and should be between -230 and 230", "alpha")
    if beta and not 1 / LARGEST <= abs(beta) <= LARGEST:
        raise PlacedError(f"should be 0, or between {1 / LARGEST:g} and {LARGEST:g} in size", "beta")
    return LogLinear(alpha, beta)


def _power_law(lambda_: float | None, theta: float | None, beta: float) -> PowerLaw:
    if not LEAST_BETA <= beta <= MOST_BETA:
        cause = f"should be between {LEAST_BETA:g} and {MOST_BETA:,g} for a power law, not {beta:g}"
        raise PlacedError(cause, "beta")
    if theta:
        law = PowerLaw(beta, theta)
    elif lambda_:
        law = PowerLaw(beta, PowerLaw(beta, 1, lambda_).theta)
    else:
        raise PlacedError("is required, and missing; give lambda or theta", "lambda")
    if not 1 / LARGEST <= law.scale <= LARGEST:
        cause = f"puts the first removal at age {law.scale:g}, outside {1 / LARGEST:g} to {LARGEST:g}"
        raise PlacedError(cause, "theta" if theta else "lambda")
    if theta and lambda_ and abs(math.log(lambda_) / beta + math.log(theta)) > SAME_THETA:
        raise PlacedError("disagrees with lambda; give one of the two", "theta")
    return law


def _without_lambda(parameters: dict[str, Any]) -> dict[str, Any]:
    """Fitted parameters, less lambda, which theta implies and which may lie outside the range of a float."""
    kept = {key: value for key, value in parameters.items() if key != "lambda"}
    if "terms" in kept:
        kept["terms"] = [_without_lambda(term) for term in kept["terms"]]
    return kept
