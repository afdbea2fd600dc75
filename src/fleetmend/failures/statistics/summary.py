"""What a log says without any model: its means and shares, and its failure modes."""

from typing import Any

import numpy as np

from fleetmend.core.view import counted, number
from fleetmend.failures.intensity import Intensity
from fleetmend.failures.logs.log import Log
from fleetmend.failures.logs.vocabulary import Event
from fleetmend.failures.observed import Failures
from fleetmend.failures.statistics.goodness import unbiased_beta


def measures(log: Log, failures: Failures, from_age: float) -> dict[str, Any]:
    """Over the ages that were fitted. They count every removal, even in a fit of confirmed failures."""
    time = float(log.operating_times(from_age).sum())
    no_fault, repairs, overhauls, scheduled, host = (
        int(np.count_nonzero(log.flagged(event, from_age=from_age)))
        for event in (
            Event.NO_FAULT_FOUND,
            Event.REPAIR,
            Event.OVERHAUL,
            Event.SCHEDULED_OVERHAUL,
            Event.HOST_REMOVAL,
        )
    )
    confirmed = repairs + overhauls
    return {
        "operating_time": time,
        "mtbf": time / confirmed if confirmed else None,
        "mtbur": time / (confirmed + no_fault),
        "no_fault_share": no_fault / (confirmed + no_fault),
        "unbiased_beta": unbiased_beta(failures),
        "counts": {
            "repair": repairs,
            "overhaul": overhauls,
            "no-fault-found": no_fault,
            "scheduled-overhaul": scheduled,
            "host-removal": host,
        },
    }


def miscount(log: Log, intensity: Intensity, from_age: float, confirmed_only: bool) -> str:
    """A sentence, if the curve's count over all the log's ages is far from the log's own.

    Maximum likelihood matches the count over the ages that it sees, so only a ``from_age`` can part them.
    """
    if not from_age or log.covariates or log.lowers is not None:
        return ""
    observed, watched = int(np.count_nonzero(log.failed(0, confirmed_only))), log.ends > log.starts
    with np.errstate(all="ignore"):
        expected = float(intensity.count_between(log.starts[watched], log.ends[watched]).sum())
    if not abs(observed - expected) > max(3 * observed**0.5, observed / 4):
        return ""
    return (
        f"It does not describe the earlier ages: over the whole log it expects {number(expected, 3)} where "
        f"there {'is' if observed == 1 else 'are'} {counted(observed, 'failure')}."
    )


def ranked_modes(log: Log, from_age: float, confirmed_only: bool) -> list[dict[str, Any]] | None:
    """The commonest first. Failures with an empty mode come last, under None."""
    if log.modes is None:
        return None
    failed = log.failed(from_age, confirmed_only)
    names, codes = log.modes[0], log.modes[1][failed]
    # Spellings that differ only in case are one mode, which goes by the first of them.
    firsts: dict[str, int] = {}
    codes = np.array([firsts.setdefault(name.casefold(), code) for code, name in enumerate(names)])[codes]
    counts, ages = np.bincount(codes).tolist(), np.bincount(codes, log.ages[failed]).tolist()
    ranking = sorted(
        (not names[code], -count, names[code], code) for code, count in enumerate(counts) if count
    )
    return [
        {
            "mode": name or None,
            "events": counts[code],
            "share": counts[code] / len(codes),
            "mean_age": ages[code] / counts[code],
        }
        for *_, name, code in ranking
    ]
