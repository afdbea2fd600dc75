"""Warnings where the costs and bands say that removals end otherwise than they did in the log."""

import math
from collections.abc import Sequence

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.view import counted, number
from fleetmend.failures.logs.vocabulary import Event
from fleetmend.findings import Doubt
from fleetmend.overhaul.keys.intensity import Source
from fleetmend.overhaul.keys.records import Band, Costs

FAR = 1.25
"""An observed and an expected count differ enough to matter at this ratio, if chance does not explain it."""


CRITICAL_DEVIANCE = 6.63
"""The 1% point of chi-squared with one degree of freedom."""


FEWEST_LIFETIMES = 5


def about_outcomes(source: Source, bands: Sequence[Band], costs: Costs, replaces: bool) -> list[str]:
    """Whether removals end in the model as they did in the log: in overhaul, or back in service.

    Where most of them do not, the model is of another process than the log, and that is a doubt.
    """
    failures, log = source.failures_from_new, source.log
    if failures is None or log is None:
        return []
    removals, overhauls = len(failures.ages), int(np.count_nonzero(log.flagged(Event.OVERHAUL)))
    if replaces:
        no_fault = _expected(bands, "no_fault_share", failures.ages)
        ran_on = int(np.count_nonzero(~failures.closing))
        if ran_on and (not no_fault or (ran_on > no_fault and far_apart(ran_on, no_fault))):
            cause = "without costs.repair" if costs.repair is None else "under block replacement"
            text = (
                f"the unit ran on after {ran_on:,} of the log's {counted(removals, 'removal')}, but {cause} "
                "every failure is priced as an overhaul; if each renewed the unit, give its code the event "
                "overhaul, and if it did not, price it as a repair"
            )
            return [Doubt(text) if ran_on - no_fault > removals / 2 else text]
        return []
    expected = _expected(bands, "overhaul_share", failures.ages)
    seen = f"{overhauls:,} of the log's {counted(removals, 'removal')} ended in overhaul"
    if overhauls and source.repair:
        return [f"{seen}, but under the {source.repair.model} model each is priced as a repair"]
    if not expected and overhauls:
        advice = "leave out bands and bands_from_log"
        if costs.failure_overhaul is None:
            advice = "give costs.failure_overhaul"
        text = (
            f"{seen}, but the model prices each as a repair that leaves the unit as old as it was; "
            f"{advice} to count the log's own shares"
        )
        return [Doubt(text) if overhauls > removals / 2 else text]
    if not expected and removals >= FEWEST_LIFETIMES and failures.closing.all():
        doubt = Doubt(
            f"no unit ran on after any of the log's {removals:,} failures, but the model prices each as a "
            "repair; if a failure ends a unit's life, give costs.failure_overhaul in place of costs.repair"
        )
        return [doubt]
    # A log that records no overhaul may just not say how its removals ended.
    if overhauls and (far_apart(overhauls, expected) or far_apart(removals - overhauls, removals - expected)):
        return [
            f"{seen}, where the bands expect {number(expected, 3)}; without bands, the log's shares count"
        ]
    return []


def _expected(bands: Sequence[Band], column: str, ages: Floats) -> float:
    """How many of the removals at these ages one column of the bands expects."""
    shares = np.array([0.0, *(getattr(band, column) for band in bands)])
    return float(shares[np.searchsorted([band.from_age for band in bands], ages, side="right")].sum())


def far_apart(observed: float, expected: float) -> bool:
    """By their ratio, and by the likelihood-ratio test of a Poisson mean."""
    if not 0 < expected < math.inf:
        return expected > 0 or observed > 0
    deviance = 2 * (expected - observed + (observed and observed * math.log(observed / expected)))
    return deviance > CRITICAL_DEVIANCE and not expected / FAR <= observed <= expected * FAR
