"""The 95% intervals that simulations report."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv, stdtrit

from fleetmend.core.problem import Estimate

TAIL = 0.025
"""The probability on each side of an interval."""


def ratio_estimate(totals: ArrayLike, lengths: ArrayLike, computed: float | None = None) -> Estimate:
    """A long-run rate from independent cycles or long batches, by the delta method.

    Args:
        totals: What accrued in each cycle, such as its cost.
        lengths: The length of each cycle.
        computed: The value that the simulation checks.
    """
    totals = np.asarray(totals, dtype=float)
    lengths = np.asarray(lengths, dtype=float)
    count = len(totals)
    mean = float(totals.sum() / lengths.sum())
    if count < 2:
        return Estimate(mean, -np.inf, np.inf, computed)
    residuals = totals - mean * lengths
    # In an extreme unit their squares would overflow or vanish. Scaling by a power of two rounds nothing.
    _, power = np.frexp(np.abs(residuals).max())
    error = np.ldexp(np.std(np.ldexp(residuals, -power), ddof=1), power) / lengths.mean() / np.sqrt(count)
    half = float(stdtrit(count - 1, 1 - TAIL) * error)
    return Estimate(mean, mean - half, mean + half, computed)


def share_estimate(hits: int, trials: int, computed: float | None = None) -> Estimate:
    """A probability, with the Clopper-Pearson interval, which holds near 0 and 1 too.

    Args:
        hits: How often the event happened.
        trials: How often it could have.
        computed: The value that the simulation checks.
    """
    low = float(betaincinv(hits, trials - hits + 1, TAIL)) if hits else 0.0
    high = float(betaincinv(hits + 1, trials - hits, 1 - TAIL)) if hits < trials else 1.0
    return Estimate(hits / trials, low, high, computed)
