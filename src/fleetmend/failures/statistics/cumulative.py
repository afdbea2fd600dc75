"""Nelson's mean cumulative function: failures per unit by each age, with no model."""

from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.run import finite
from fleetmend.failures.logs.rows import latest
from fleetmend.failures.observed import Failures
from fleetmend.failures.statistics.turnbull import turnbull

MOST_POINTS = 1000
FEWEST_FOR_ROBUST = 10


def mean_cumulative(failures: Failures, confidence: float) -> list[dict[str, Any]]:
    """A point at each age of failure, thinned if they are very many, with pointwise bounds.

    Where failures were found at inspections, it is Turnbull's cumulative hazard, which has no bounds.
    """
    if failures.lowers is not None:
        steps = turnbull(failures)
        return [
            {"age": age, "mean": finite(mean), "low": None, "high": None, "at_risk": round(at_risk)}
            for age, _, mean, at_risk in np.transpose(steps).tolist()
        ]
    ages, places, counts = np.unique(failures.ages, return_inverse=True, return_counts=True)
    entries, exits = (_places(ages, edges) for edges in (failures.starts, failures.ends))
    size = len(ages) + 1
    at_risk = np.cumsum(np.bincount(entries, minlength=size) - np.bincount(exits, minlength=size))[:-1]
    mean, variance = np.cumsum(counts / at_risk), np.cumsum(counts / at_risk**2)
    quantile = ndtri((1 + confidence) / 2)
    if failures.unit_count >= FEWEST_FOR_ROBUST:
        variance = _robust_variance(failures, places, entries, exits, at_risk, variance)
        quantile = stdtrit(failures.unit_count - 1, (1 + confidence) / 2)
    factor = np.exp(quantile * np.sqrt(variance) / mean)
    columns = {"age": ages, "mean": mean, "low": mean / factor, "high": mean * factor, "at_risk": at_risk}
    shown = _thinned(ages)
    rows = zip(*(column[shown].tolist() for column in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]


def _places(ages: Floats, edges: Floats) -> Indices:
    """How many of the ages are at or below each edge. A long search is several times faster in order."""
    order, places = np.argsort(edges), np.empty(len(edges), dtype=np.intp)
    places[order] = np.searchsorted(ages, edges[order], side="right")
    return places


def _thinned(ages: Floats) -> Indices:
    """Half of the points go evenly by rank and half by age, so that neither crowds nor tails are lost."""
    if len(ages) <= MOST_POINTS:
        return np.arange(len(ages))
    by_rank = np.linspace(0, len(ages) - 1, MOST_POINTS // 2).round().astype(np.intp)
    return np.union1d(by_rank, np.searchsorted(ages, np.linspace(ages[0], ages[-1], MOST_POINTS // 2)))


def _robust_variance(
    failures: Failures, places: Indices, entries: Indices, exits: Indices, at_risk: Indices, poisson: Floats
) -> Floats:
    """Lawless and Nadeau's variance, which holds even if units differ: the sum of units' squared residuals.

    A unit's residual is a - y G, where G is the Poisson variance, y counts its open spells, and a changes
    only at its own events. So the sums of a^2, a y and y^2 can be kept up event by event, in one sort.
    """
    before, spells = np.append(0, poisson), np.ones(len(entries))
    units = np.r_[failures.units[failures.spells], failures.units, failures.units]
    when = np.r_[places, entries, exits]
    order = np.argsort(units * len(before) + when, kind="stable")
    jumps = np.r_[1 / at_risk[places], before[entries], -before[exits]][order]
    openings = np.r_[np.zeros(len(places)), spells, -spells][order]
    units, when = units[order], when[order]
    running = np.cumsum(jumps)
    a, y = running - (running - jumps)[latest(np.diff(units, prepend=-1) != 0)], np.cumsum(openings)

    def summed(new: Floats, old: Floats) -> Floats:
        return np.cumsum(np.bincount(when, new - old, len(before)), dtype=float)[:-1]

    old_a, old_y = a - jumps, y - openings
    squares = summed(a * a, old_a**2) - 2 * poisson * summed(a * y, old_a * old_y)
    return np.maximum(squares + poisson**2 * summed(y * y, old_y**2), 0)
