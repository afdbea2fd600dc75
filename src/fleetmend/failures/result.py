"""From a log that has been read to its fit, for the verb `fit` and for an instance that names a log.

The fit's tests, doubts and summaries are computed when first asked for.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, TypeVar

from fleetmend.core.result import AnswerData, plain, unsaved
from fleetmend.errors import InputError
from fleetmend.failures import hypotheses, nonparametric
from fleetmend.failures.diagnostics import doubts_of_ages, doubts_of_tests
from fleetmend.failures.fitting.estimate import Estimate, Estimator, LifeIntervals, lives_of
from fleetmend.failures.fitting.imperfect import KijimaFit
from fleetmend.failures.fitting.regression import RegressionFit
from fleetmend.failures.fitting.selection import fit_models, note_on_imperfect_repair
from fleetmend.failures.hypotheses import NotValidError, Test
from fleetmend.failures.intensity import Intensity
from fleetmend.failures.kijima import Kijima
from fleetmend.failures.logs.log import Log, NoFitError
from fleetmend.failures.observed import Failures
from fleetmend.findings import doubts_first

FEW_FAILURES = 10
"""A fit of fewer failures is said to be rough."""

F = TypeVar("F", bound="FitData")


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
    """The log's fit, as `FitData` or a subclass, or else a `NoFitError` that quotes the log's doubts."""
    doubts = "".join(f"\nThis may be why: {doubt}" for doubt in log.doubts)
    try:
        failures = log.failures(settings.from_age, settings.confirmed_only)
        fitted = fit_models(
            failures, settings.model, settings.from_ages, settings.imperfect_repair, settings.at
        )
    except NoFitError as error:
        raise NoFitError(error.cause + doubts, error.table) from None
    except InputError as error:
        raise NoFitError(f"{error}{doubts}", log.name) from None

    best, estimator = fitted[0]
    uncertainty = estimator.intervals(failures, settings.confidence)
    regression = estimator if isinstance(estimator, RegressionFit) else None
    parameters = (regression.baseline if regression else best.intensity).parameters()
    if best.repair:
        parameters["q"] = best.repair.q
    return kind(
        model=best.model,
        parameters=plain(parameters),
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
            {"model": estimate.model, "log_likelihood": estimate.log_likelihood, "aic": estimate.aic}
            for estimate, _ in fitted
        ],
        log=log,
        failures=regression.adjusted(failures) if regression else failures,
        _settings=settings,
        _estimate=best,
        _estimator=estimator,
        _life_intervals=uncertainty.lives,
    )


@dataclass(frozen=True, kw_only=True)
class FitData(AnswerData):
    """A fitted intensity, with its log."""

    model: str
    """The model that was fitted or chosen, such as "power-law"."""
    parameters: dict[str, Any]
    """The estimates, in the keys of an overhaul instance's ``intensity``."""
    coefficients: dict[str, float]
    """By covariate, or by ``covariate=label``: the rate is multiplied by exp(coefficient times value)."""
    at: dict[str, float | str]
    """The values of the covariates for which the lives and the plots hold."""
    intervals: dict[str, Any]
    """``[low, high]`` for each parameter, and under ``coefficients`` for each of those."""
    confidence: float
    """The level of the intervals and the tests."""
    interval_method: str
    """How the intervals were computed."""
    log_likelihood: float
    """The logarithm of the likelihood at the estimates."""
    aic: float
    """Akaike's information criterion. Of two models of one log, the lower is better."""
    units: int
    """The units that were observed past ``from_age``."""
    events: int
    """The failures that were fitted."""
    from_age: float
    """Only the ages past this one were fitted."""
    confirmed_only: bool
    """Whether removals with no fault found were left out."""
    time_unit: str | None
    """The unit of the ages, if it is known."""
    models: list[dict[str, Any]]
    """Each model that was fitted, by rising AIC."""
    log: Log = unsaved()
    """The whole log, as it was read."""
    failures: Failures = unsaved()
    """The failures and the spells of observation that were fitted."""
    _settings: Settings = unsaved()
    _estimate: Estimate = unsaved()
    _estimator: Estimator = unsaved()
    _life_intervals: Callable[[], LifeIntervals] = unsaved()

    @property
    def intensity(self) -> Intensity:
        """The curve of the ``parameters``, with ``rate(age)`` and ``mean_count(age)``.

        Under imperfect repair it is by virtual age.
        """
        return self._regression.baseline if self._regression else self._estimate.intensity

    @property
    def repair(self) -> Kijima | None:
        """What a repair does, or None if it is minimal."""
        return self._estimate.repair

    @property
    def tests(self) -> dict[str, Test | None]:
        """The tests by name, each with its ``statistic`` and ``p_value``, or None where it is not valid."""
        return {name: None if isinstance(test, str) else test for name, test in self._outcomes.items()}

    @property
    def trend(self) -> str:
        """The verdict of the tests of trend: "wearing out", "improving" or "no evidence"."""
        tests = map(self.tests.get, ("laplace", "mil_hdbk_189", "constant_rate"))
        return hypotheses.trend_verdict(tests, self.confidence)

    @cached_property
    def measures(self) -> dict[str, Any]:
        """The operating time, MTBF, MTBUR and counts of events at the fitted ages, and the ``lives``."""
        lives = {**lives_of(self._estimate.intensity), "intervals": self._life_intervals()}
        return nonparametric.measures(self.log, self.failures, self.from_age) | {"lives": plain(lives)}

    @cached_property
    def modes(self) -> list[dict[str, Any]] | None:
        """Each failure mode's ``events``, ``share`` and ``mean_age``, or None without a ``mode`` column."""
        return nonparametric.ranked_modes(self.log, self.from_age, self.confirmed_only)

    @cached_property
    def mean_cumulative(self) -> list[dict[str, Any]]:
        """Nelson's failures per unit by age: rows of ``age``, ``mean``, ``low``, ``high``, ``at_risk``."""
        return nonparametric.mean_cumulative(self.failures, self.confidence)

    @property
    def _kijima(self) -> KijimaFit | None:
        return self._estimator if isinstance(self._estimator, KijimaFit) else None

    @property
    def _regression(self) -> RegressionFit | None:
        return self._estimator if isinstance(self._estimator, RegressionFit) else None

    @cached_property
    def _outcomes(self) -> dict[str, Test | str]:
        """Each test, or the reason why it is not valid here."""
        failures = self.failures
        tests: dict[str, Callable[[], Test]] = {}
        if self._regression and failures.lowers is not None:
            tests["constant_rate"] = partial(hypotheses.constant_rate, self._regression)
        tests["laplace"] = partial(hypotheses.laplace, failures)
        tests["mil_hdbk_189"] = partial(hypotheses.mil_hdbk_189, failures)
        tests["chi_squared"] = partial(hypotheses.chi_squared, failures, self._estimate)
        tests["cramer_von_mises"] = partial(hypotheses.cramer_von_mises, failures, self._estimate)
        tests["units_alike"] = partial(hypotheses.units_alike, failures, self._estimate)
        if self._regression and self.coefficients:
            tests["covariates"] = partial(hypotheses.covariates, self._regression)
        if self._kijima:
            tests["minimal_repair"] = partial(hypotheses.minimal_repair, self._kijima)
            tests["renewal"] = partial(hypotheses.renewal, self._kijima)

        outcomes: dict[str, Test | str] = {}
        for name, test in tests.items():
            try:
                outcomes[name] = test()
            except NotValidError as reason:
                outcomes[name] = str(reason)
        return outcomes

    def _warnings(self) -> list[str]:
        found = [*self.log.mislabelled(self.time_unit), *self.log.warnings]
        doubts = self._doubts_of_ages()
        found += doubts
        cure = self._cure_for_misfit(other_doubts=bool(doubts or self.log.doubts))
        found += doubts_of_tests(self.tests, self.model, self.events, cure)
        found += self._estimate.warnings
        if self.events < FEW_FAILURES:
            found.append(f"with fewer than {FEW_FAILURES} failures, the fit and its intervals are rough")
        only_minimal_repair_tried = self._settings.model == "best" and not self._settings.imperfect_repair
        if only_minimal_repair_tried and (note := note_on_imperfect_repair(self.failures, self._estimate)):
            found.append(note)
        terms = self.parameters.get("terms", [self.parameters])
        if any(not term.get(key, 1) for term in terms for key in ("lambda", "theta")):
            found.append("lambda or theta is beyond the range of a float, and is given as 0 or null")
        return doubts_first(found)

    # Some doubts rest on the tests, so this field too is computed when first asked for.
    warnings: list[str] = field(init=False, default=cached_property(_warnings))  # type: ignore[arg-type]
    """Reasons for caution, as sentences. The doubts come first."""

    def _doubts_of_ages(self) -> list[str]:
        def observe(part: Log) -> Failures | None:
            failed = part.failed(self.from_age, self.confirmed_only)
            if not failed.any():
                return None
            failures = part.observed(failed, self.from_age)
            return self._regression.adjusted(failures) if self._regression else failures

        log = self.log
        if self.model == "piecewise" and self._settings.from_ages is not None:
            # Counts between inspections are all that a piecewise rate in the user's bands needs.
            log = replace(log, exact_ages=True)
        return doubts_of_ages(log, observe, self._estimate, self.time_unit)

    def _cure_for_misfit(self, other_doubts: bool) -> str:
        if other_doubts:
            return "the doubt before this may be the cause, so settle that first"
        cure = "look at the plot, and at how the log was read, and "
        if self._settings.model != "best":
            cure += "try the model best, or "
        cure += "fit its groups apart"
        mostly_end_at_a_failure = 2 * self.failures.closing.sum() > self.units > 1
        if mostly_end_at_a_failure and not self.failures.cut_by_overhauls:
            return f"if units ran on after their last failures, add their end rows; otherwise {cure}"
        return cure
