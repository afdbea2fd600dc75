"""The integrals that have no closed form: how long a unit lasts between two ages, and discounted counts."""

from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss

from fleetmend.core.arrays import Floats, Indices
from fleetmend.failures.intensity import Intensity, LogLinear, Piecewise

_NODES, _WEIGHTS = leggauss(10)
NODES, WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
LEVELS = np.array(
    [1e-11, 1e-7, 1e-4, 3e-3, 0.03, 0.15, 0.5, 1.25, 2.5, 5, 9, 15, 24, 36, 55, 90, 150, 300, 700]
)
"""Panels end where the integrand has fallen to exp(-level)."""
DISCOUNT_LEVELS = np.union1d(LEVELS[5:], np.arange(20, 200, 10))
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


def discount_between(discount: float, low: Floats, high: Floats) -> Floats | float:
    """What 1 at the age ``high`` is worth at the age ``low``."""
    return (
        np.exp(-discount * np.subtract(high, low, out=np.zeros(low.shape), where=high > low))
        if discount
        else 1.0
    )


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


@np.errstate(over="ignore", invalid="ignore", divide="ignore")
def discounted(
    intensity: Intensity, low: Floats, high: Floats, share: Floats, discount: float
) -> tuple[Floats, Floats]:
    """`mean_stay`, and the removals during it, with both discounted to the age ``low``."""
    width, rate = np.subtract(high, low, out=np.zeros(low.shape), where=high > low), intensity.rate(low)
    hazard = np.where(share > 0, share * rate, 0)
    stay = np.where(width > 0, -np.expm1(-(hazard + discount) * width) / (hazard + discount), 0)
    removals = np.where(width > 0, np.where(np.isinf(hazard), 1 / share, rate * stay), 0)
    varies = (width > 0) & ~(hazard * low > MOST_OVERHAULS_AN_AGE) & (not isinstance(intensity, Piecewise))
    if isinstance(intensity, LogLinear):  # Its growth may match the discount, or outrun it.
        growth, closed = intensity.beta - discount, varies & (share == 0)
        removals[closed] = (rate * (np.expm1(growth * width) / growth if growth else width))[closed]
        varies &= ~closed
    for first in range(0, np.count_nonzero(varies), BLOCK):
        rows = np.flatnonzero(varies)[first : first + BLOCK]
        columns = low[rows, None], width[rows, None], share[rows, None]
        stay[rows], removals[rows] = _integrate_discounted(intensity, *columns, discount)
    return stay, removals


def _integrate_discounted(
    intensity: Intensity, low: Floats, width: Floats, share: Floats, discount: float
) -> tuple[Floats, Floats]:
    """By parts, the removals are exp(-r w) N(w) plus r times the integral of exp(-r t) N, for a count N."""
    start = intensity.mean_count(low)
    falls = np.where(share > 0, intensity.age_at(start + LEVELS / share) - low, np.inf)
    reach = np.minimum(np.minimum(width, DISCOUNT_LEVELS[-1] / discount), falls[:, -1:]).clip(1e-300)
    bulk = np.minimum(falls[:, [np.searchsorted(LEVELS, 1)]], 1 / discount).clip(1e-300, reach)
    marks = np.hstack([falls, np.tile(DISCOUNT_LEVELS / discount, (len(low), 1))]).clip(1e-300, reach)

    def count(rows: Any, times: Floats) -> tuple[Floats, Floats]:
        """The chance of no overhaul, and the removals, by these times since ``low``."""
        removals = removals_between(intensity, low[rows], low[rows] + times)
        exposure = np.where(share[rows] > 0, share[rows] * removals, 0)
        return np.exp(-exposure), np.where(exposure > 0, -np.expm1(-exposure) / share[rows], removals)

    rows, times, widths = _panels(low, marks, bulk)
    surviving, removals = count(rows, times)
    stay, inner = (
        np.bincount(rows, (values * np.exp(-discount * times)) @ WEIGHTS * widths, len(low)).astype(float)
        for values in (surviving, discount * removals)
    )
    return stay, (np.exp(-discount * reach) * count(slice(None), reach)[1])[:, 0] + inner


def _integrate(intensity: Intensity, low: Floats, width: Floats, share: Floats) -> Floats:
    """Gauss-Legendre on panels that follow the decay and the log of the age. The arrays are columns."""
    start = intensity.mean_count(low)
    falls = np.clip(intensity.age_at(start + LEVELS / share) - low, 1e-300, np.minimum(width, 1e300))
    rows, times, widths = _panels(low, falls, falls[:, [np.searchsorted(LEVELS, 1)]])
    surviving = np.exp(share[rows] * (start[rows] - intensity.mean_count(low[rows] + times)))
    return np.bincount(rows, surviving @ WEIGHTS * widths, len(low)).astype(float)


def _panels(low: Floats, falls: Floats, bulk: Floats) -> tuple[Indices, Floats, Floats]:
    """For each panel: its integral, its nodes as times since ``low``, and its width."""
    reach = falls[:, -1:]
    # Away from age 0 the integrand is smooth on the scale of the age itself.
    finest = np.maximum(bulk / RATIO**DEPTH, np.minimum(bulk, low) / RATIO).clip(1e-305)
    count = int((np.log(reach) - np.log(finest)).max() / np.log(RATIO)) + 1
    graded = np.maximum(np.exp(np.log(reach) - np.log(RATIO) * np.arange(1, count + 1)), finest)
    ends = np.sort(np.concatenate([np.zeros_like(low), falls, graded], axis=1), axis=1)
    widths = ends[:, 1:] - ends[:, :-1]
    rows, panels = np.nonzero(widths > 1e-300)  # A short range reaches few of the levels.
    widths = widths[rows, panels]
    return rows, ends[rows, panels, None] + widths[:, None] * NODES, widths
