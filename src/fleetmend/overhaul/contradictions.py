"""Warnings where a model contradicts the log that it was fitted to: in how removals end, or how often."""

import math
from collections.abc import Sequence

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.formatting import counted, duration, number
from fleetmend.failures.logs.vocabulary import Event
from fleetmend.failures.observed import Failures, Pooled
from fleetmend.findings import Doubt
from fleetmend.overhaul.intensity import Source
from fleetmend.overhaul.records import Band, Costs

FAR_RATIO = 1.25
"""An observed and an expected count differ enough to matter at this ratio, if chance does not explain it."""
CRITICAL_DEVIANCE = 6.63
"""The 1% point of chi-squared with one degree of freedom."""
FEWEST_LIFETIMES = 5
"""With fewer failures, it may be chance that no unit ran on after one."""


def _are_far_apart(observed: float, expected: float) -> bool:
    """Whether two counts differ by their ratio, and by the likelihood-ratio test of a Poisson mean."""
    if not 0 < expected < math.inf:
        return expected > 0 or observed > 0
    log_term = observed * math.log(observed / expected) if observed else 0
    deviance = 2 * (expected - observed + log_term)
    return deviance > CRITICAL_DEVIANCE and not expected / FAR_RATIO <= observed <= expected * FAR_RATIO


# How removals end


def outcome_warnings(source: Source, bands: Sequence[Band], costs: Costs, replaces: bool) -> list[str]:
    """A warning if removals do not end in the model as they did in the log: in overhaul, or in service.

    Where most of them do not, the model is of another process than the log, and the warning is a `Doubt`.
    """
    failures = source.failures_from_new
    if failures is None or source.log is None:
        return []
    if replaces:
        warning = _repairs_priced_as_overhauls(failures, bands, costs)
    else:
        overhauls = int(np.count_nonzero(source.log.flagged(Event.OVERHAUL)))
        warning = _overhauls_miscounted(source, failures, overhauls, bands, costs)
    return [warning] if warning else []


def _repairs_priced_as_overhauls(failures: Failures, bands: Sequence[Band], costs: Costs) -> str | None:
    """For a model in which every failure renews the unit: a warning if units ran on after removals."""
    removals = len(failures.ages)
    ran_on = int(np.count_nonzero(~failures.closing))
    no_fault = _expected_count(bands, "no_fault_share", failures.ages)
    if not (ran_on > no_fault and _are_far_apart(ran_on, no_fault)):
        return None
    cause = "without costs.repair" if costs.repair is None else "under block replacement"
    text = (
        f"the unit ran on after {ran_on:,} of the log's {counted(removals, 'removal')}, but {cause} "
        "every failure is priced as an overhaul; if each renewed the unit, give its code the event "
        "overhaul, and if it did not, price it as a repair"
    )
    return Doubt(text) if ran_on - no_fault > removals / 2 else text


def _overhauls_miscounted(
    source: Source, failures: Failures, overhauls: int, bands: Sequence[Band], costs: Costs
) -> str | None:
    """For a model with repairs: a warning if it expects another number of overhauls than the log has."""
    removals = len(failures.ages)
    expected = _expected_count(bands, "overhaul_share", failures.ages)
    if not overhauls:  # The log may just not say how its removals ended.
        if not expected and removals >= FEWEST_LIFETIMES and failures.closing.all():
            return Doubt(
                f"no unit ran on after any of the log's {removals:,} failures, but the model prices each "
                "as a repair; if a failure ends a unit's life, give costs.failure_overhaul in place of "
                "costs.repair"
            )
        return None
    seen = f"{overhauls:,} of the log's {counted(removals, 'removal')} ended in overhaul"
    if source.repair:
        return f"{seen}, but under the {source.repair.model} model each is priced as a repair"
    if not expected:
        advice = "leave out bands and bands_from_log"
        if costs.failure_overhaul is None:
            advice = "give costs.failure_overhaul"
        text = (
            f"{seen}, but the model prices each as a repair that leaves the unit as old as it was; "
            f"{advice} to count the log's own shares"
        )
        return Doubt(text) if overhauls > removals / 2 else text
    if _are_far_apart(overhauls, expected) or _are_far_apart(removals - overhauls, removals - expected):
        return f"{seen}, where the bands expect {number(expected, 3)}; without bands, the log's shares count"
    return None


def _expected_count(bands: Sequence[Band], column: str, ages: Floats) -> float:
    """How many of the removals at these ages one column of the bands expects."""
    shares = np.array([0.0, *(getattr(band, column) for band in bands)])
    starts = [band.from_age for band in bands]
    return float(shares[np.searchsorted(starts, ages, side="right")].sum())


# How often removals come


def mtbur_warnings(
    source: Source, hard: float, removal_rate: float, ends_at_failures: bool, unit: str | None
) -> list[str]:
    """A warning if the log does not have the removals that the model expects, up to a policy's hard time.

    ``ends_at_failures`` says whether any cycle of the policy ends before its hard time.
    """
    log = _comparable_removals(source)
    if log is None or hard <= log.youngest:
        return []
    last_age = min(hard, log.oldest)
    edges = np.array([0, last_age, math.inf])
    observed = int(log.failures_in(edges)[0])
    with np.errstate(over="ignore", invalid="ignore"):
        expected = float(log.expected_in(edges, source.intensity)[0])
    if not _are_far_apart(observed, expected):
        return []

    claim = "the model is in doubt"
    if 0 < removal_rate < math.inf:
        claim = f"the MTBUR here is {duration(1 / removal_rate, unit)}"
    shown = "no removal"
    if observed:
        # Where every unit runs to the hard time, each age counts alike, however few the log saw at it.
        if hard <= log.oldest and not ends_at_failures:
            mtbur = _nelson_aalen_mtbur(log, hard)
        else:
            mtbur = log.time_in(edges)[0] / observed
        shown = f"an MTBUR of {duration(mtbur, unit)}"
    misstated = "understated" if observed > expected else "overstated"
    return [
        f"{claim}, but the log shows {shown} up to an age of {duration(last_age, unit)}: it has "
        f"{counted(observed, 'removal')} there, where the model expects {number(expected, 3)}. "
        f"The cost is likely {misstated}, since {_likely_cause(source, log, unit)}"
    ]


def _comparable_removals(source: Source) -> Pooled | None:
    """The log's removals in the conditions of the intensity, if their count by an age can be compared."""
    if source.imperfect:  # Its intensity is by virtual age, and its fit saw the whole log.
        return None
    removals = source.removals
    if removals is None or removals.lowers is not None:  # Inspections give no count by an age between them.
        return None
    if source.fit and source.fit._regression:
        removals = source.fit._regression.adjusted(removals)
    return removals.pooled


def _likely_cause(source: Source, log: Pooled, unit: str | None) -> str:
    causes = []
    early = int(np.count_nonzero(log.ages <= source.from_age))
    if early:
        causes.append(
            f"from_age leaves out {counted(early, 'early removal')}, up to {duration(source.from_age, unit)}"
        )
    if source.confirmed_only:
        causes.append("confirmed_only leaves out the removals with no fault found")
    return ", and ".join(causes) or f"the {source.intensity.model} model fits these ages badly"


def _nelson_aalen_mtbur(log: Pooled, age: float) -> float:
    """The observed ages up to ``age``, over the Nelson-Aalen estimate of a unit's removals in them."""
    starts, ends, at_risk = log.spans()
    span_of_removal = np.searchsorted(ends, log.ages[log.ages <= age])
    mean_count = (1 / at_risk[span_of_removal]).sum()
    observed_time = (np.minimum(ends, age) - np.minimum(starts, age)).sum()
    return float(observed_time / mean_count)
