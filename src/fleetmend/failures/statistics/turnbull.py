"""The mean count by age with no model, where some failures are only known to lie between two ages.

It is Turnbull's estimate, found by EM on the hazard of each cell of age. With exact ages alone, it is Kaplan
and Meier's.
"""

from typing import NamedTuple

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.failures.observed import Failures

MOST_CELLS = 300
MOST_ROUNDS = 2000
SETTLED = 1e-7
CERTAIN = 1 - 1e-9
"""In place of a hazard of 1, after which units that enter later could not be counted."""


class Steps(NamedTuple):
    """At each age at which a failure was seen or found."""

    ages: Floats
    before: Floats
    """The cumulative hazard just before that age."""
    after: Floats
    """And at it. It is infinite from where every unit at risk has failed."""
    at_risk: Floats


def turnbull(failures: Failures) -> Steps:
    unknown = failures.inspected
    columns = [failures.starts, failures.known_ends, failures.ages]
    # Nine digits undo the rounding of ages that were found by subtraction.
    columns = [np.ldexp(np.round(digits, 9), power) for digits, power in map(np.frexp, columns)]
    edges = np.unique(np.concatenate(columns))
    if unknown.any() and len(edges) > MOST_CELLS:
        edges = np.unique(np.quantile(edges, np.linspace(0, 1, MOST_CELLS), method="nearest"))
    # Cell j ends at edge j.
    entries, exits, seen = (np.searchsorted(edges, column) for column in columns)
    size = len(edges)
    seen = np.maximum(seen, 1)
    exits[failures.spells[unknown]] = np.minimum(exits[failures.spells[unknown]], seen[unknown] - 1)
    entries = np.minimum(entries, exits)
    watched, exact = (
        _covering(entries, exits, np.ones(len(exits)), size),
        np.bincount(seen[~unknown], minlength=size),
    )
    pairs, counts = np.unique(exits[failures.spells[unknown]] * size + seen[unknown], return_counts=True)
    lows, highs = np.divmod(pairs, size)
    hazards = np.where(_covering(lows, highs, counts, size) + exact > 0.5, 1 / size, 0.0)
    for _ in range(MOST_ROUNDS if len(pairs) else 1):
        survival = np.cumprod(1 - hazards)
        before = np.append(1, survival[:-1])
        weights = counts / np.maximum(survival[lows] - survival[highs], 1e-300)
        covered = _covering(lows, highs, weights, size)
        at_risk = watched + before * covered - _covering(lows, highs, weights * survival[highs], size)
        failed = exact + (before - survival) * covered
        old, hazards = hazards, np.clip(failed / np.maximum(at_risk, 1e-9), 0, CERTAIN)
        if abs(hazards - old).max() < SETTLED:
            break
    rises = np.where(hazards < 1 - 10 * SETTLED, -np.log1p(-hazards), np.inf)
    after, shown = np.cumsum(rises), np.unique(seen)
    ages = np.maximum.reduceat(np.sort(failures.ages), np.searchsorted(np.sort(seen), shown))
    return Steps(ages, np.append(0, after[:-1])[shown], after[shown], at_risk[shown])


def _covering(lows: Indices, highs: Indices, weights: Floats | Indices, size: int) -> Floats:
    """For each cell, the total weight of the spans from edge ``low`` to edge ``high`` that hold it."""
    changes = np.bincount(lows + 1, weights, size + 1) - np.bincount(highs + 1, weights, size + 1)
    return np.cumsum(changes, dtype=float)[:size]
