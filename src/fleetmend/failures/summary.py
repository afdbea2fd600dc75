"""What a log says without any model: its means and shares, and its failure modes."""

from typing import Any

import numpy as np

from fleetmend.failures.goodness import unbiased_beta
from fleetmend.failures.log import Log
from fleetmend.failures.observed import Failures
from fleetmend.failures.vocabulary import Event


def measures(log: Log, failures: Failures, from_age: float) -> dict[str, Any]:
    """Over the ages that were fitted. They count every removal, even in a fit of confirmed failures."""
    time = float((failures.ends - failures.starts).sum())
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
