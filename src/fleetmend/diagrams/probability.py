"""Arithmetic on a chance of working and a chance of failing, which keeps both accurate however small."""

from typing import Any

import numpy as np

from fleetmend.core.arrays import Floats

Chances = tuple[Floats, Floats]


def complement(chance: Any) -> Floats:
    """One minus a chance as it was written: 1e-7 for 0.9999999, where subtraction gives 0.99999999947e-7."""
    chance = np.asarray(chance, dtype=float)
    return np.where(np.round(chance, 15) == chance, np.round(1 - chance, 15), 1 - chance)


def hazard(works: Any, fails: Any) -> Floats:
    """Minus the logarithm of ``works``, which adds up in series. Lower is more reliable."""
    with np.errstate(divide="ignore"):
        return np.where(fails < 0.5, -np.log1p(-np.minimum(fails, 0.5)), -np.log(works))


def log_odds(works: Floats, fails: Floats) -> Floats:
    """A key that falls as reliability rises, and tells chances apart near 0 and near 1 alike."""
    with np.errstate(divide="ignore"):
        return np.log(fails) - np.log(works)


def reconciled(works: Floats, fails: Floats) -> Chances:
    """The pair with the larger chance taken from the smaller, which is the more accurate."""
    return np.where(fails < works, 1 - fails, works), np.where(fails < works, fails, 1 - works)


def in_series(works: Floats, fails: Floats) -> Chances:
    """The chances of members in series along the first axis. For parallel, swap the arguments and results."""
    if len(works) <= 8:
        all_work, one_fails = works[0], fails[0]
        for member in range(1, len(works)):
            all_work, one_fails = all_work * works[member], one_fails + all_work * fails[member]
        return all_work, one_fails
    # NumPy sums pairwise, and so without drift, only along a contiguous axis.
    total = np.ascontiguousarray(np.moveaxis(hazard(works, fails), 0, -1)).sum(axis=-1)
    return np.exp(-total), -np.expm1(-total)
