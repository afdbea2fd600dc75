"""The one integral of the model that has no closed form: how long a unit lasts between two ages."""

import numpy as np
from numpy.polynomial.legendre import leggauss

from fleetmend.core.arrays import Floats
from fleetmend.failures.intensity import Intensity, Piecewise

_NODES, _WEIGHTS = leggauss(10)
NODES, WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
LEVELS = np.array(
    [1e-11, 1e-7, 1e-4, 3e-3, 0.03, 0.15, 0.5, 1.25, 2.5, 5, 9, 15, 24, 36, 55, 90, 150, 300, 700]
)
"""Panels end where the integrand has fallen to exp(-level)."""
RATIO = 2.5
"""Panels also shrink by this ratio towards the start, where a power law may be singular."""
DEPTH = 18
BLOCK = 256
"""Integrals are taken this many at a time, which bounds the memory."""
MOST_OVERHAULS_AN_AGE = 1e8
"""Past this many overhauls per age, the rate cannot change before one occurs, and H has too few digits."""


def removals_between(intensity: Intensity, low: Floats, high: Floats) -> Floats:
    """The removals expected of a unit that is never overhauled. Either age may be infinite."""
    with np.errstate(invalid="ignore"):
        count = intensity.count_between(low, high)
    return np.where(high > low, np.where(np.isnan(count), np.inf, count), 0.0)


def mean_stay(intensity: Intensity, low: Floats, high: Floats, share: Floats) -> Floats:
    """The integral of exp(-share (H(t) - H(low))) from ``low`` to ``high``, which no break lies between.

    It is the mean time that a unit of age ``low`` runs before ``high``, when ``share`` of its
    removals end in overhaul. The three arrays have one shape.
    """
    stay = np.subtract(high, low, out=np.zeros(low.shape), where=high > low)
    decays = (stay > 0) & (share > 0)
    if not decays.any():
        return stay
    if intensity.limit == 0 and np.isfinite(intensity.mean_count(np.inf)):
        decays &= np.isfinite(high)  # Some units outlive their last removal.
    low, width, share = low[decays], stay[decays], share[decays]
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        hazard = share * intensity.rate(low)
        found = np.where(hazard > 0, -np.expm1(-hazard * width) / hazard, width)
        varies = np.flatnonzero(~((hazard * low > MOST_OVERHAULS_AN_AGE) | isinstance(intensity, Piecewise)))
        for first in range(0, len(varies), BLOCK):
            rows = varies[first : first + BLOCK]
            found[rows] = _integrate(intensity, low[rows, None], width[rows, None], share[rows, None])
    stay[decays] = found
    return stay


def _integrate(intensity: Intensity, low: Floats, width: Floats, share: Floats) -> Floats:
    """Gauss-Legendre on panels that follow the decay and the log of the age. The arrays are columns."""
    start = intensity.mean_count(low)
    falls = np.clip(intensity.age_at(start + LEVELS / share) - low, 1e-300, np.minimum(width, 1e300))
    reach, bulk = falls[:, -1:], falls[:, [np.searchsorted(LEVELS, 1)]]
    # Away from age 0 the integrand is smooth on the scale of the age itself.
    finest = np.maximum(bulk / RATIO**DEPTH, np.minimum(bulk, low) / RATIO)
    count = int((np.log(reach) - np.log(finest)).max() / np.log(RATIO)) + 1
    graded = np.maximum(np.exp(np.log(reach) - np.log(RATIO) * np.arange(1, count + 1)), finest)
    ends = np.sort(np.concatenate([np.zeros_like(low), falls, graded], axis=1), axis=1)
    widths = ends[:, 1:] - ends[:, :-1]
    rows, panels = np.nonzero(widths > 1e-300)  # A short range reaches few of the levels.
    widths = widths[rows, panels]
    ages = low[rows] + ends[rows, panels, None] + widths[:, None] * NODES
    surviving = np.exp(share[rows] * (start[rows] - intensity.mean_count(ages)))
    return np.bincount(rows, surviving @ WEIGHTS * widths, len(low)).astype(float)
