"""A fitted intensity with its log. Its tests and summaries are computed when first asked for."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from fleetmend.core.result import AnswerData, unsaved
from fleetmend.failures.fitting.estimate import Estimate
from fleetmend.failures.fitting.imperfect import KijimaFit
from fleetmend.failures.intensity import Intensity
from fleetmend.failures.kijima import Kijima
from fleetmend.failures.logs.log import Log
from fleetmend.failures.observed import Failures
from fleetmend.failures.statistics import goodness, repair_effect, summary
from fleetmend.failures.statistics.cumulative import mean_cumulative
from fleetmend.failures.statistics.trend import NotValidError, Test, laplace, mil_hdbk_189, verdict


@dataclass(frozen=True, kw_only=True)
class FitData(AnswerData):
    model: str
    """The model that was fitted or chosen, such as "power-law"."""
    parameters: dict[str, Any]
    """The estimates, in the keys of an overhaul instance's ``intensity``."""
    intervals: dict[str, Any]
    """``[low, high]`` for each parameter."""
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
    _kijima: KijimaFit | None = unsaved()

    @property
    def intensity(self) -> Intensity:
        """The fitted curve, with ``rate(age)`` and ``mean_count(age)``; for Kijima, by virtual age."""
        return self._estimate.intensity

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
        of_repair = (repair_effect.minimal_repair, repair_effect.renewal) if self._kijima else ()
        return outcomes | {test.__name__: outcome(test, self._kijima) for test in of_repair}

    @property
    def tests(self) -> dict[str, Test | None]:
        """Each with its ``statistic`` and ``p_value``, or None where it is not valid."""
        return {name: None if isinstance(test, str) else test for name, test in self._outcomes.items()}

    @property
    def trend(self) -> str:
        """The verdict: "wearing out", "improving" or "no evidence"."""
        return verdict([self.tests["laplace"], self.tests["mil_hdbk_189"]], self.confidence)

    @cached_property
    def measures(self) -> dict[str, Any]:
        """The operating time, MTBF, MTBUR and counts of events, over the ages that were fitted."""
        return summary.measures(self.log, self.failures, self.from_age)

    @cached_property
    def modes(self) -> list[dict[str, Any]] | None:
        """Each failure mode's ``events``, ``share`` and ``mean_age``, or None without a ``mode`` column."""
        return summary.ranked_modes(self.log, self.from_age, self.confirmed_only)

    @cached_property
    def mean_cumulative(self) -> list[dict[str, float]]:
        """Nelson's failures per unit by age: rows of ``age``, ``mean``, ``low``, ``high``, ``at_risk``."""
        return mean_cumulative(self.failures, self.confidence)
