"""What a log says without any model: its means and shares, its failure modes, and its failures by age.

The failures by age are Nelson's mean cumulative function. Where some failures are only known to lie between
two ages, they are Turnbull's estimate.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.run import finite
from fleetmend.failures.hypotheses import unbiased_beta
from fleetmend.failures.intensity import TINY
from fleetmend.failures.logs.log import Log, latest
from fleetmend.failures.logs.vocabulary import Event
from fleetmend.failures.observed import Failures

MOST_POINTS = 1000
"""A mean cumulative function with more points is thinned."""
FEWEST_FOR_ROBUST = 10
"""With fewer units their residuals say too little, and the bounds assume a Poisson process."""
MOST_CELLS = 300
"""Turnbull's estimate merges ages into at most this many cells."""
MOST_ITERATIONS = 2000
CONVERGED = 1e-7
"""EM stops when no hazard changes by this much."""
CERTAIN = 1 - 1e-9
"""Stands in for a hazard of 1, after which units that enter later could not be counted."""
LEAST_AT_RISK = 1e-9
"""Stands in for no unit at risk, in a divisor."""
AGE_DIGITS = 9
"""Rounding to this many digits makes ages equal that were found by subtraction."""


# Means and shares


def measures(log: Log, failures: Failures, from_age: float) -> dict[str, Any]:
    """The measures over the fitted ages. They count every removal, even in a fit of confirmed failures."""

    def count(event: Event) -> int:
        return int(np.count_nonzero(log.flagged(event, from_age=from_age)))

    counts = {
        "repair": count(Event.REPAIR),
        "overhaul": count(Event.OVERHAUL),
        "no-fault-found": count(Event.NO_FAULT_FOUND),
        "scheduled-overhaul": count(Event.SCHEDULED_OVERHAUL),
        "host-removal": count(Event.HOST_REMOVAL),
    }
    time = float(log.operating_times(from_age).sum())
    confirmed = counts["repair"] + counts["overhaul"]
    unscheduled = confirmed + counts["no-fault-found"]
    return {
        "operating_time": time,
        "mtbf": time / confirmed if confirmed else None,
        "mtbur": time / unscheduled,
        "no_fault_share": counts["no-fault-found"] / unscheduled,
        "unbiased_beta": unbiased_beta(failures),
        "counts": counts,
    }


def ranked_modes(log: Log, from_age: float, confirmed_only: bool) -> list[dict[str, Any]] | None:
    """A row for each failure mode, the commonest first. Failures with an empty mode come last, under None."""
    if log.modes is None:
        return None
    names, codes = log.modes
    failed = log.failed(from_age, confirmed_only)
    # Spellings that differ only in case are one mode, which goes by the first of them.
    first_code = {name.casefold(): code for code, name in reversed(list(enumerate(names)))}
    codes = np.array([first_code[name.casefold()] for name in names])[codes[failed]]
    counts = np.bincount(codes).tolist()
    age_sums = np.bincount(codes, log.ages[failed]).tolist()
    seen = [code for code, count in enumerate(counts) if count]
    seen.sort(key=lambda code: (not names[code], -counts[code], names[code]))
    return [
        {
            "mode": names[code] or None,
            "events": counts[code],
            "share": counts[code] / len(codes),
            "mean_age": age_sums[code] / counts[code],
        }
        for code in seen
    ]


# Nelson's mean cumulative function


def mean_cumulative(failures: Failures, confidence: float) -> list[dict[str, Any]]:
    """The failures per unit by each age of failure, with pointwise bounds.

    Where failures were found at inspections, it is Turnbull's cumulative hazard, which has no bounds.
    """
    if failures.lowers is not None:
        return [
            {"age": age, "mean": finite(mean), "low": None, "high": None, "at_risk": round(at_risk)}
            for age, _, mean, at_risk in np.transpose(turnbull(failures)).tolist()
        ]
    ages, places, counts = np.unique(failures.ages, return_inverse=True, return_counts=True)
    entries = _count_at_or_below(ages, failures.starts)
    exits = _count_at_or_below(ages, failures.ends)
    size = len(ages) + 1
    at_risk = np.cumsum(np.bincount(entries, minlength=size) - np.bincount(exits, minlength=size))[:-1]
    mean = np.cumsum(counts / at_risk)
    variance = np.cumsum(counts / at_risk**2)
    quantile = ndtri((1 + confidence) / 2)
    if failures.unit_count >= FEWEST_FOR_ROBUST:
        variance = _robust_variance(failures, places, entries, exits, at_risk, variance)
        quantile = stdtrit(failures.unit_count - 1, (1 + confidence) / 2)
    factor = np.exp(quantile * np.sqrt(variance) / mean)
    columns = {"age": ages, "mean": mean, "low": mean / factor, "high": mean * factor, "at_risk": at_risk}
    shown = _thin(ages)
    rows = zip(*(column[shown].tolist() for column in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]


def _count_at_or_below(ages: Floats, edges: Floats) -> Indices:
    """How many of the sorted ages are at or below each edge."""
    order = np.argsort(edges)  # A long search is several times faster in order.
    counts = np.empty(len(edges), dtype=np.intp)
    counts[order] = np.searchsorted(ages, edges[order], side="right")
    return counts


def _thin(ages: Floats) -> Indices:
    """The points to show. Half go evenly by rank and half by age, to keep both crowds and tails."""
    if len(ages) <= MOST_POINTS:
        return np.arange(len(ages))
    by_rank = np.linspace(0, len(ages) - 1, MOST_POINTS // 2).round().astype(np.intp)
    by_age = np.searchsorted(ages, np.linspace(ages[0], ages[-1], MOST_POINTS // 2))
    return np.union1d(by_rank, by_age)


def _robust_variance(
    failures: Failures, places: Indices, entries: Indices, exits: Indices, at_risk: Indices, poisson: Floats
) -> Floats:
    """Lawless and Nadeau's variance, which holds even if units differ: the sum of units' squared residuals.

    A unit's residual is a - y G, where G is the Poisson variance, y counts its open spells, and a changes
    only at its own events. So the sums of a^2, a y and y^2 can be kept up event by event, in one sort.
    """
    # The events are the failures, the entries and the exits, in order of unit and age.
    poisson_before = np.append(0, poisson)
    units = np.r_[failures.units[failures.spells], failures.units, failures.units]
    when = np.r_[places, entries, exits]
    order = np.argsort(units * len(poisson_before) + when, kind="stable")
    units = units[order]
    when = when[order]
    a_jumps = np.r_[1 / at_risk[places], poisson_before[entries], -poisson_before[exits]][order]
    y_jumps = np.r_[np.zeros(len(places)), np.ones(len(entries)), -np.ones(len(exits))][order]

    running = np.cumsum(a_jumps)
    first_events = latest(np.diff(units, prepend=-1) != 0)
    a = running - (running - a_jumps)[first_events]
    y = np.cumsum(y_jumps)
    old_a = a - a_jumps
    old_y = y - y_jumps

    def sum_over_units(new: Floats, old: Floats) -> Floats:
        return np.cumsum(np.bincount(when, new - old, len(poisson_before)), dtype=float)[:-1]

    squares = sum_over_units(a * a, old_a**2) - 2 * poisson * sum_over_units(a * y, old_a * old_y)
    return np.maximum(squares + poisson**2 * sum_over_units(y * y, old_y**2), 0)


# Turnbull's estimate


class Steps(NamedTuple):
    """The cumulative hazard at each age at which a failure was seen or found."""

    ages: Floats
    before: Floats
    """Its value just before that age."""
    after: Floats
    """Its value at that age. It is infinite from where every unit at risk has failed."""
    at_risk: Floats


def turnbull(failures: Failures) -> Steps:
    """Turnbull's estimate, by cells of age. With exact ages alone, it is Kaplan and Meier's."""
    inspected = failures.inspected
    columns = [_round_ages(ages) for ages in (failures.starts, failures.known_ends, failures.ages)]
    edges = np.unique(np.concatenate(columns))
    if inspected.any() and len(edges) > MOST_CELLS:
        edges = np.unique(np.quantile(edges, np.linspace(0, 1, MOST_CELLS), method="nearest"))
    size = len(edges)

    # Cell j ends at edge j. Merging cells must leave each failure a cell after its last inspection.
    entries, exits, cells = (np.searchsorted(edges, column) for column in columns)
    cells = np.maximum(cells, 1)
    ended = failures.spells[inspected]
    exits[ended] = np.minimum(exits[ended], cells[inspected] - 1)
    entries = np.minimum(entries, exits)
    watched = _covering_weight(entries, exits, np.ones(len(exits)), size)
    exact = np.bincount(cells[~inspected], minlength=size)
    intervals, counts = np.unique(exits[ended] * size + cells[inspected], return_counts=True)
    lows, highs = np.divmod(intervals, size)
    hazards, at_risk = _hazards_by_em(watched, exact, lows, highs, counts)

    rises = np.where(hazards < 1 - 10 * CONVERGED, -np.log1p(-hazards), np.inf)
    after = np.cumsum(rises)
    shown = np.unique(cells)
    ages = np.maximum.reduceat(np.sort(failures.ages), np.searchsorted(np.sort(cells), shown))
    return Steps(ages, np.append(0, after[:-1])[shown], after[shown], at_risk[shown])


def _hazards_by_em(
    watched: Floats, exact: Indices, lows: Indices, highs: Indices, counts: Indices
) -> tuple[Floats, Floats]:
    """Each cell's hazard and units at risk, by expectation-maximization.

    In each cell ``watched`` units were observed and ``exact`` failed. Besides, ``counts`` units failed
    somewhere from the edges ``lows`` to the edges ``highs``.
    """
    size = len(watched)
    possible = _covering_weight(lows, highs, counts, size) + exact > 0.5
    hazards = np.where(possible, 1 / size, 0.0)
    for _ in range(MOST_ITERATIONS if len(counts) else 1):
        survival = np.cumprod(1 - hazards)
        survival_before = np.append(1, survival[:-1])
        weights = counts / np.maximum(survival[lows] - survival[highs], TINY)
        covered = _covering_weight(lows, highs, weights, size)
        outlasting = _covering_weight(lows, highs, weights * survival[highs], size)
        at_risk = watched + survival_before * covered - outlasting
        failed = exact + (survival_before - survival) * covered
        previous = hazards
        hazards = np.clip(failed / np.maximum(at_risk, LEAST_AT_RISK), 0, CERTAIN)
        if abs(hazards - previous).max() < CONVERGED:
            break
    return hazards, at_risk


def _round_ages(ages: Floats) -> Floats:
    mantissas, exponents = np.frexp(ages)
    return np.ldexp(np.round(mantissas, AGE_DIGITS), exponents)


def _covering_weight(lows: Indices, highs: Indices, weights: Floats | Indices, size: int) -> Floats:
    """For each cell, the total weight of the spans from edge ``low`` to edge ``high`` that hold it."""
    changes = np.bincount(lows + 1, weights, size + 1) - np.bincount(highs + 1, weights, size + 1)
    return np.cumsum(changes, dtype=float)[:size]
