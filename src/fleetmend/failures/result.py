"""A fitted intensity with its log. Its tests and summaries are computed when first asked for."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

from fleetmend.core.result import AnswerData, plain, unsaved
from fleetmend.errors import InputError
from fleetmend.failures.diagnostics import doubts_of_ages, doubts_of_tests
from fleetmend.failures.fitting.estimate import Estimate
from fleetmend.failures.fitting.imperfect import KijimaFit
from fleetmend.failures.fitting.lives import LifeIntervals, lives_of
from fleetmend.failures.fitting.regression import RegressionFit
from fleetmend.failures.fitting.selection import Estimator, better_repair, candidates
from fleetmend.failures.intensity import Intensity
from fleetmend.failures.kijima import Kijima
from fleetmend.failures.logs.log import Log
from fleetmend.failures.observed import Failures
from fleetmend.failures.statistics import effects, goodness, repair_effect, summary
from fleetmend.failures.statistics.cumulative import mean_cumulative
from fleetmend.failures.statistics.trend import NotValidError, Test, laplace, mil_hdbk_189, verdict
from fleetmend.findings import doubts_first

FEW_FAILURES = 10


@dataclass(frozen=True, kw_only=True)
class FitData(AnswerData):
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
    _estimate: Estimate = unsaved()
    _estimator: Estimator = unsaved()
    _life_intervals: Callable[[], LifeIntervals] = unsaved()
    _asked: str = unsaved()
    """The model as it was asked for, which may be "best"."""
    _imperfect_repair: bool = unsaved()
    _banded: bool = unsaved()
    """Whether the user chose the bands of a piecewise rate."""

    def _warnings(self) -> list[str]:
        """The doubts first. Some rest on the tests, so they too are found when first asked for."""
        found = [*self.log.mislabelled(self.time_unit), *self.log.warnings, *self._doubts_of_values()]
        found += self._estimate.warnings
        if self.events < FEW_FAILURES:
            found.append(f"with fewer than {FEW_FAILURES} failures, the fit and its intervals are rough")
        if self._asked == "best" and not self._imperfect_repair:
            found += filter(None, [better_repair(self.failures, self._estimate)])
        terms = self.parameters.get("terms", [self.parameters])
        if any(not term.get(key, 1) for term in terms for key in ("lambda", "theta")):
            found.append("lambda or theta is beyond the range of a float, and is given as 0 or null")
        return doubts_first(found)

    warnings: list[str] = field(init=False, default=cached_property(_warnings))  # type: ignore[arg-type]
    """Reasons for caution, as sentences. The doubts come first."""

    def _doubts_of_values(self) -> list[str]:
        def observe(part: Log) -> Failures | None:
            if not (failed := part.failed(self.from_age, self.confirmed_only)).any():
                return None
            failures = part.observed(failed, self.from_age)
            return self._regression.adjusted(failures) if self._regression else failures

        # Counts between inspections are all that a piecewise rate in the user's bands needs.
        log = replace(self.log, exact_ages=True) if self._banded and self.model == "piecewise" else self.log
        found = doubts_of_ages(log, observe, self._estimate, self.time_unit)
        cure = "look at the plot, and at how the log was read, and "
        cure += (
            "fit its groups apart" if self._asked == "best" else "try the model best, or fit its groups apart"
        )
        if not self.failures.cut_by_overhauls and 2 * self.failures.closing.sum() > self.units > 1:
            cure = f"if units ran on after their last failures, add their end rows; otherwise {cure}"
        if found or self.log.doubts:
            cure = "the doubt before this may be the cause, so settle that first"
        return found + doubts_of_tests(self.tests, self.model, self.events, cure)

    @property
    def _kijima(self) -> KijimaFit | None:
        return self._estimator if isinstance(self._estimator, KijimaFit) else None

    @property
    def _regression(self) -> RegressionFit | None:
        return self._estimator if isinstance(self._estimator, RegressionFit) else None

    @property
    def intensity(self) -> Intensity:
        """The ``parameters``' curve, with ``rate(age)`` and ``mean_count(age)``; Kijima's by virtual age."""
        return self._regression.baseline if self._regression else self._estimate.intensity

    @property
    def repair(self) -> Kijima | None:
        """What a repair does, or None if it is minimal."""
        return self._estimate.repair

    @cached_property
    def _outcomes(self) -> dict[str, Test | str]:
        """Each test, or the reason why it is not valid here."""

        def outcome(test: Callable[..., Test], *given: object) -> Test | str:
            try:
                return test(*given)
            except NotValidError as reason:
                return str(reason)

        of_fit = (goodness.chi_squared, goodness.cramer_von_mises, goodness.units_alike)
        outcomes = {test.__name__: outcome(test, self.failures) for test in (laplace, mil_hdbk_189)}
        outcomes |= {test.__name__: outcome(test, self.failures, self._estimate) for test in of_fit}
        if self.failures.lowers is not None:
            outcomes = {"constant_rate": outcome(effects.constant_rate, self._regression)} | outcomes
        if self.coefficients:
            outcomes["covariates"] = outcome(effects.covariates, self._regression)
        of_repair = (repair_effect.minimal_repair, repair_effect.renewal) if self._kijima else ()
        return outcomes | {test.__name__: outcome(test, self._kijima) for test in of_repair}

    @property
    def tests(self) -> dict[str, Test | None]:
        """Each with its ``statistic`` and ``p_value``, or None where it is not valid."""
        return {name: None if isinstance(test, str) else test for name, test in self._outcomes.items()}

    @property
    def trend(self) -> str:
        """The verdict: "wearing out", "improving" or "no evidence"."""
        return verdict([*map(self.tests.get, ("laplace", "mil_hdbk_189", "constant_rate"))], self.confidence)

    @cached_property
    def measures(self) -> dict[str, Any]:
        """The operating time, MTBF, MTBUR and counts of events at the fitted ages, and the ``lives``."""
        lives = {**lives_of(self._estimate.intensity), "intervals": self._life_intervals()}
        return summary.measures(self.log, self.failures, self.from_age) | {"lives": plain(lives)}

    @cached_property
    def modes(self) -> list[dict[str, Any]] | None:
        """Each failure mode's ``events``, ``share`` and ``mean_age``, or None without a ``mode`` column."""
        return summary.ranked_modes(self.log, self.from_age, self.confirmed_only)

    @cached_property
    def mean_cumulative(self) -> list[dict[str, Any]]:
        """Nelson's failures per unit by age: rows of ``age``, ``mean``, ``low``, ``high``, ``at_risk``."""
        return mean_cumulative(self.failures, self.confidence)


# JOINED: From a log that has been read to its fit, for the verb `fit` and for an instance that names a log.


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
