"""Warnings where a model says something other than the log that it was fitted to."""

import math
from typing import TYPE_CHECKING

import numpy as np

from fleetmend.core.view import counted, duration, number
from fleetmend.failures.intensity import Floats
from fleetmend.failures.observed import Pooled
from fleetmend.overhaul.keys.intensity import Source
from fleetmend.overhaul.keys.records import Costs
from fleetmend.overhaul.renewal.cycles import Count
from fleetmend.overhaul.renewal.life import Life

if TYPE_CHECKING:
    from fleetmend.failures.logs.log import Log

FAR = 1.25
"""An observed and an expected count differ enough to matter at this ratio, if chance does not explain it."""
CRITICAL_DEVIANCE = 6.63
"""The 1% point of chi-squared with one degree of freedom."""
FEWEST_LIFETIMES = 5


def about_outcomes(source: Source, life: Life, costs: Costs) -> list[str]:
    """Whether removals end in the model as they did in the log: in overhaul, or back in service."""
    failures, log = source.failures_from_new, source.log
    if failures is None or log is None:
        return []
    removals, overhauls = len(failures.ages), _overhauls(log)
    if costs.repair is None:
        no_fault = float(life.no_fault_share[life.piece_at(failures.ages)].sum())
        ran_on = int(np.count_nonzero(~failures.closing))
        if ran_on and (not no_fault or (ran_on > no_fault and _far_apart(ran_on, no_fault))):
            return [
                f"the unit ran on after {ran_on:,} of the log's {counted(removals, 'removal')}, "
                "but without costs.repair every failure is priced as an overhaul"
            ]
        return []
    expected = float(life.overhaul_share[life.piece_at(failures.ages)].sum())
    seen = f"{overhauls:,} of the log's {counted(removals, 'removal')} ended in overhaul"
    if not expected and overhauls:
        advice = "leave out bands and bands_from_log"
        if costs.failure_overhaul is None:
            advice = "give costs.failure_overhaul"
        return [
            f"{seen}, but the model prices each as a repair that leaves the unit as old as it was; "
            f"{advice} to count the log's own shares"
        ]
    if not expected and removals >= FEWEST_LIFETIMES and failures.closing.all():
        return [
            f"no unit ran on after any of the log's {removals:,} failures, but the model prices each as a "
            "repair; if a failure ends a unit's life, give costs.failure_overhaul in place of costs.repair"
        ]
    # A log that records no overhaul may just not say how its removals ended.
    if overhauls and (
        _far_apart(overhauls, expected) or _far_apart(removals - overhauls, removals - expected)
    ):
        return [
            f"{seen}, where the bands expect {number(expected, 3)}; without bands, the log's shares count"
        ]
    return []


def about_removals(source: Source, hard: float, rates: Floats, unit: str | None) -> list[str]:
    """Whether the log has the removals that the model expects, up to a policy's hard time.

    ``rates`` holds the policy's rate of each `Count`.
    """
    if source.removals is None or hard <= (log := source.removals.pooled).youngest:
        return []
    edges = np.array([0, min(hard, log.oldest), math.inf])
    observed = int(log.failures_in(edges)[0])
    with np.errstate(over="ignore", invalid="ignore"):
        expected = float(log.expected_in(edges, source.intensity)[0])
    if not _far_apart(observed, expected):
        return []
    causes = []
    if early := int(np.count_nonzero(log.ages <= source.from_age)):
        causes.append(
            f"from_age leaves out {counted(early, 'early removal')}, up to {duration(source.from_age, unit)}"
        )
    if source.confirmed_only:
        causes.append("confirmed_only leaves out the removals with no fault found")
    rate, shown = float(rates[Count.REMOVAL]), "no removal"
    claim = (
        f"the MTBUR here is {duration(1 / rate, unit)}" if 0 < rate < math.inf else "the model is in doubt"
    )
    if observed:
        # Where every unit runs to the hard time, each age counts alike, however few the log saw at it.
        alike = hard <= log.oldest and not rates[Count.FAILURE_OVERHAUL]
        mtbur = _nelson_aalen_mtbur(log, hard) if alike else log.time_in(edges)[0] / observed
        shown = f"an MTBUR of {duration(mtbur, unit)}"
    cause = ", and ".join(causes) or f"the {source.intensity.model} model fits these ages badly"
    return [
        f"{claim}, but the log shows {shown} up to an age of {duration(edges[1], unit)}: it has "
        f"{counted(observed, 'removal')} there, where the model expects {number(expected, 3)}. "
        f"The cost is likely {'under' if observed > expected else 'over'}stated, since {cause}"
    ]


def _nelson_aalen_mtbur(log: Pooled, age: float) -> float:
    """The observed ages up to ``age``, over the Nelson-Aalen estimate of a unit's removals in them."""
    starts, ends, at_risk = log.spans()
    mean_count = (1 / at_risk[np.searchsorted(ends, log.ages[log.ages <= age])]).sum()
    return float((np.minimum(ends, age) - np.minimum(starts, age)).sum() / mean_count)


def _overhauls(log: "Log") -> int:
    from fleetmend.failures.logs.vocabulary import Event

    return int(np.count_nonzero(log.flagged(Event.OVERHAUL)))


def _far_apart(observed: float, expected: float) -> bool:
    """By their ratio, and by the likelihood-ratio test of a Poisson mean."""
    if not 0 < expected < math.inf:
        return expected > 0 or observed > 0
    deviance = 2 * (expected - observed + (observed and observed * math.log(observed / expected)))
    return deviance > CRITICAL_DEVIANCE and not expected / FAR <= observed <= expected * FAR
