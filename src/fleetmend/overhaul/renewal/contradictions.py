"""A warning where a policy's computed rate of removals is far from that of the log."""

import math

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.view import counted, duration, number
from fleetmend.failures.observed import Pooled
from fleetmend.overhaul.keys.intensity import Source
from fleetmend.overhaul.keys.outcomes import far_apart
from fleetmend.overhaul.renewal.cycles import Count


def about_removals(source: Source, hard: float, rates: Floats, unit: str | None) -> list[str]:
    """Whether the log has the removals that the model expects, up to a policy's hard time.

    ``rates`` holds the policy's rate of each `Count`.
    """
    if source.imperfect:  # Its intensity is by virtual age, and its fit saw the whole log.
        return []
    removals = source.removals
    if removals is None or removals.lowers is not None:  # Inspections give no count by an age between them.
        return []
    if source.fit and source.fit._regression:
        removals = source.fit._regression.adjusted(removals)
    if hard <= (log := removals.pooled).youngest:
        return []
    edges = np.array([0, min(hard, log.oldest), math.inf])
    observed = int(log.failures_in(edges)[0])
    with np.errstate(over="ignore", invalid="ignore"):
        expected = float(log.expected_in(edges, source.intensity)[0])
    if not far_apart(observed, expected):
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
