"""Arithmetic on a chance of working and a chance of failing, which keeps both accurate however small."""

import numpy as np
from numpy.typing import ArrayLike

from fleetmend.core.arrays import Floats

TINY = 1e-300
"""Stands for 0 where a number must have an inverse or a logarithm."""
INFINITE_HAZARD = 1e300
"""Stands for the hazard of a plan that is sure to fail, which is still better than no plan."""
WRITTEN_DECIMALS = 15
"""A chance with at most this many decimals is taken to have been written as such."""
LONGEST_PRODUCT = 8
"""A longer series is worked out in logarithms, so that rounding does not build up."""

Chances = tuple[Floats, Floats]
"""The chances of working and of failing."""


def complement(chance: ArrayLike) -> Floats:
    """One minus a chance as it was written: 1e-7 for 0.9999999, where subtraction gives 0.99999999947e-7."""
    chance = np.asarray(chance, dtype=float)
    is_written = np.round(chance, WRITTEN_DECIMALS) == chance
    return np.where(is_written, np.round(1 - chance, WRITTEN_DECIMALS), 1 - chance)


def hazard(works: Floats | float, fails: Floats | float) -> Floats:
    """Minus the logarithm of ``works``, which adds up in series. Lower is more reliable."""
    with np.errstate(divide="ignore"):
        return np.where(fails < 0.5, -np.log1p(-np.minimum(fails, 0.5)), -np.log(works))


def log_odds(works: Floats, fails: Floats) -> Floats:
    """A key that falls as reliability rises, and tells chances apart near 0 and near 1 alike."""
    with np.errstate(divide="ignore"):
        return np.log(fails) - np.log(works)


def reconciled(works: Floats, fails: Floats) -> Chances:
    """The pair with the larger chance taken from the smaller, which is the more accurate."""
    is_reliable = fails < works
    return np.where(is_reliable, 1 - fails, works), np.where(is_reliable, fails, 1 - works)


def in_series(works: Floats, fails: Floats) -> Chances:
    """The chances of members in series along the first axis."""
    if len(works) <= LONGEST_PRODUCT:
        all_work = works[0]
        some_fail = fails[0]
        for member in range(1, len(works)):
            some_fail = some_fail + all_work * fails[member]
            all_work = all_work * works[member]
        return all_work, some_fail
    # NumPy sums pairwise, and so without drift, only along a contiguous axis.
    total = np.ascontiguousarray(np.moveaxis(hazard(works, fails), 0, -1)).sum(axis=-1)
    return np.exp(-total), -np.expm1(-total)


def in_parallel(works: Floats, fails: Floats) -> Chances:
    """The chances of members in parallel along the first axis: a series, with working and failing swapped."""
    all_fail, some_work = in_series(fails, works)
    return some_work, all_fail
