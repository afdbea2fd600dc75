"""The integrals that have no closed form: how long a unit runs between two ages, and discounted counts.

They are taken by composite Gauss-Legendre quadrature, to about ten digits. Throughout, a unit starts at the
age ``low`` and is followed to ``high``, with no break of the intensity between. The ``share`` of its removals
end in overhaul, so it survives to the age t with probability exp(-share (H(t) - H(low))).
"""

import numpy as np
from numpy.polynomial.legendre import leggauss

from fleetmend.core.arrays import Floats, Indices
from fleetmend.failures.intensity import Intensity, LogLinear, Piecewise

_NODES, _WEIGHTS = leggauss(10)
NODES = (_NODES + 1) / 2
"""Those of the 10-point rule on the range from 0 to 1."""
WEIGHTS = _WEIGHTS / 2
LEVELS = np.array(
    [1e-11, 1e-7, 1e-4, 3e-3, 0.03, 0.15, 0.5, 1.25, 2.5, 5, 9, 15, 24, 36, 55, 90, 150, 300, 700]
)
"""Panels end where the chance of surviving has fallen to exp(-level)."""
BULK_LEVEL = int(np.searchsorted(LEVELS, 1))
"""The position of the level by which most of an integral has been gathered."""
DISCOUNT_LEVELS = np.union1d(LEVELS[5:], np.arange(20, 200, 10))
"""Panels also end where the discount factor has fallen to exp(-level)."""
RATIO = 2.5
"""Panels shrink by this ratio towards the start, where a power law may be singular."""
DEPTH = 18
"""The most times that they shrink below the bulk of the integral."""
BLOCK = 256
"""Integrals are taken this many at a time, which bounds the memory."""
MOST_OVERHAULS_AN_AGE = 1e8
"""Past this many overhauls per age, the rate cannot change before one occurs, and H has too few digits."""
SHORTEST = 1e-300
"""A time is kept above this, so that its log is finite. A panel that is no wider is dropped."""
LONGEST = 1e300
"""In place of an infinite time."""
FINEST_PANEL = 1e-305
"""The shrinking panels stop here, before they underflow."""


def time_between(low: Floats, high: Floats) -> Floats:
    """``high - low``, which is 0 if both are infinite."""
    return np.subtract(high, low, out=np.zeros(low.shape), where=high > low)


def removals_between(intensity: Intensity, low: Floats, high: Floats) -> Floats:
    """The removals expected of a unit that is never overhauled. Either age may be infinite."""
    with np.errstate(invalid="ignore"):
        count = intensity.count_between(low, high)
    count = np.where(np.isnan(count), np.inf, count)
    return np.where(high > low, count, 0.0)


def discount_between(discount: float, low: Floats, high: Floats) -> Floats | float:
    """What 1 at the age ``high`` is worth at the age ``low``."""
    if not discount:
        return 1.0
    return np.exp(-discount * time_between(low, high))


def has_last_removal(intensity: Intensity) -> bool:
    """Whether the rate dies away so fast that a unit has finitely many removals."""
    return intensity.limit == 0 and bool(np.isfinite(intensity.mean_count(np.inf)))


def mean_stay(intensity: Intensity, low: Floats, high: Floats, share: Floats) -> Floats:
    """The mean time that a unit runs before it is overhauled or reaches ``high``: its survival's integral.

    The three arrays have one shape.
    """
    stay = time_between(low, high)
    may_end = (stay > 0) & (share > 0)
    if not may_end.any():
        return stay
    if has_last_removal(intensity):  # Some units then run for ever.
        may_end &= np.isfinite(high)
    low = low[may_end]
    width = stay[may_end]
    share = share[may_end]
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        # The closed form at a constant rate, and then quadrature wherever the rate varies.
        hazard = share * intensity.rate(low)
        found = np.where(hazard > 0, -np.expm1(-hazard * width) / hazard, width)
        is_constant = (hazard * low > MOST_OVERHAULS_AN_AGE) | isinstance(intensity, Piecewise)
        varying = np.flatnonzero(~is_constant)
        for first in range(0, len(varying), BLOCK):
            rows = varying[first : first + BLOCK]
            found[rows] = _integrate(intensity, low[rows, None], width[rows, None], share[rows, None])
    stay[may_end] = found
    return stay


@np.errstate(over="ignore", invalid="ignore", divide="ignore")
def discounted_stay(
    intensity: Intensity, low: Floats, high: Floats, share: Floats, discount: float
) -> tuple[Floats, Floats]:
    """`mean_stay` and the removals during it, both discounted to the age ``low``."""
    # The closed forms at a constant rate, and then quadrature wherever the rate varies.
    width = time_between(low, high)
    rate = intensity.rate(low)
    hazard = np.where(share > 0, share * rate, 0)
    decay = hazard + discount
    stay = np.where(width > 0, -np.expm1(-decay * width) / decay, 0)
    removals = np.where(np.isinf(hazard), 1 / share, rate * stay)
    removals = np.where(width > 0, removals, 0)
    is_constant = (hazard * low > MOST_OVERHAULS_AN_AGE) | isinstance(intensity, Piecewise)
    varies = (width > 0) & ~is_constant

    if isinstance(intensity, LogLinear):
        # Its growth may match the discount or outrun it, so that only a closed form will do.
        growth = intensity.beta - discount
        integral = np.expm1(growth * width) / growth if growth else width
        never_overhauled = varies & (share == 0)
        removals[never_overhauled] = (rate * integral)[never_overhauled]
        varies &= ~never_overhauled

    varying = np.flatnonzero(varies)
    for first in range(0, len(varying), BLOCK):
        rows = varying[first : first + BLOCK]
        stay[rows], removals[rows] = _integrate_discounted(
            intensity, low[rows, None], width[rows, None], share[rows, None], discount
        )
    return stay, removals


def _integrate(intensity: Intensity, low: Floats, width: Floats, share: Floats) -> Floats:
    """`mean_stay` by quadrature. The arrays are columns."""
    start = intensity.mean_count(low)
    level_times = intensity.age_at(start + LEVELS / share) - low
    level_times = np.clip(level_times, SHORTEST, np.minimum(width, LONGEST))
    rows, times, widths = _panels(low, level_times, bulk=level_times[:, [BULK_LEVEL]])
    survival = np.exp(share[rows] * (start[rows] - intensity.mean_count(low[rows] + times)))
    return np.bincount(rows, survival @ WEIGHTS * widths, len(low)).astype(float)


def _integrate_discounted(
    intensity: Intensity, low: Floats, width: Floats, share: Floats, discount: float
) -> tuple[Floats, Floats]:
    """`discounted_stay` by quadrature. The arrays are columns.

    By parts, the discounted removals are exp(-r w) N(w) plus r times the integral of exp(-r t) N(t), where
    r is the discount, w the width, and N the mean count of removals.
    """
    start = intensity.mean_count(low)
    level_times = np.where(share > 0, intensity.age_at(start + LEVELS / share) - low, np.inf)
    discount_times = np.tile(DISCOUNT_LEVELS / discount, (len(low), 1))
    end = np.minimum(width, DISCOUNT_LEVELS[-1] / discount)
    end = np.minimum(end, level_times[:, -1:]).clip(SHORTEST)
    bulk = np.minimum(level_times[:, [BULK_LEVEL]], 1 / discount).clip(SHORTEST, end)
    marks = np.hstack([level_times, discount_times]).clip(SHORTEST, end)
    rows, times, widths = _panels(low, marks, bulk)
    factors = np.exp(-discount * times)

    def discounted_integral(values: Floats) -> Floats:
        return np.bincount(rows, (values * factors) @ WEIGHTS * widths, len(low)).astype(float)

    survival, removals = _survival_and_removals(intensity, low[rows], times, share[rows])
    _, removals_at_end = _survival_and_removals(intensity, low, end, share)
    boundary_term = (np.exp(-discount * end) * removals_at_end)[:, 0]
    return discounted_integral(survival), boundary_term + discounted_integral(discount * removals)


def _survival_and_removals(
    intensity: Intensity, low: Floats, times: Floats, share: Floats
) -> tuple[Floats, Floats]:
    """The chance of no overhaul, and the mean count of removals, by these times since ``low``."""
    count = removals_between(intensity, low, low + times)
    exposure = np.where(share > 0, share * count, 0)
    removals = np.where(exposure > 0, -np.expm1(-exposure) / share, count)
    return np.exp(-exposure), removals


def _panels(low: Floats, marks: Floats, bulk: Floats) -> tuple[Indices, Floats, Floats]:
    """For each panel: the row of its integral, its nodes as times since ``low``, and its width.

    Panels end at the ``marks``, the last of which ends the integral, and at times that shrink towards 0.
    """
    end = marks[:, -1:]
    # Away from age 0 the integrand is smooth on the scale of the age itself.
    finest = np.maximum(bulk / RATIO**DEPTH, np.minimum(bulk, low) / RATIO).clip(FINEST_PANEL)
    count = int((np.log(end) - np.log(finest)).max() / np.log(RATIO)) + 1
    shrinking = np.exp(np.log(end) - np.log(RATIO) * np.arange(1, count + 1))
    ends = np.concatenate([np.zeros_like(low), marks, np.maximum(shrinking, finest)], axis=1)
    ends.sort(axis=1)
    widths = ends[:, 1:] - ends[:, :-1]
    rows, panels = np.nonzero(widths > SHORTEST)  # A short range reaches few of the levels.
    widths = widths[rows, panels]
    nodes = ends[rows, panels, None] + widths[:, None] * NODES
    return rows, nodes, widths
