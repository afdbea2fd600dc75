"""Signs that readings contradict the gamma process that was fitted to them.

Each needs both a small chance and a size that matters, since many readings reject any model. The tests are on
each gain's quantile under the fit, whose mean is a half whatever its gap, and which no outlier can dominate.
"""

import math

import numpy as np
from scipy import special

from fleetmend.core.arrays import Floats
from fleetmend.core.formatting import number
from fleetmend.failures.wear.gamma import GammaFit
from fleetmend.failures.wear.paths import Readings
from fleetmend.findings import Doubt

CHANCE = 0.001
FEWEST_TESTED = 10
"""Of gains, beyond one for each unit where units are compared."""
LEAST_SPREAD = 0.1
"""The standard deviation of the units' rates that matters, as a share of their mean, beyond chance."""
LEAST_RATIO = 1.2
"""The ratio that matters, between the rates of the more worn parts and the less worn."""
LEAST_PULL = 0.02
"""An outlier matters if the logarithm of its chance is this much for each gain: it moves the shape by 4%."""
_WITHIN_STEP = (np.arange(8)[:, None] - 3.5) / 4
"""Points from -1 to 1, over which a rounded gain's quantile is averaged."""


def doubts_of_fit(fit: GammaFit) -> list[str]:
    readings = fit.readings
    widths = np.where(readings.from_new, fit.step / 2, fit.step)
    gains = readings.gains + widths * _WITHIN_STEP if fit.step else readings.gains[None]
    quantiles = special.gammainc(fit.shape * readings.gaps, np.maximum(gains, 0) / fit.scale).mean(axis=0)
    unlike = _unlike_units(readings, fit, quantiles)
    found = [_outlier(readings, fit, widths), _changing_rate(readings, quantiles, bool(unlike)), unlike]
    return [Doubt(text) for text in found if text]


def _outlier(readings: Readings, fit: GammaFit, widths: Floats) -> str | None:
    shapes = fit.shape * readings.gaps
    below = special.gammainc(shapes, (readings.gains + widths) / fit.scale)
    above = special.gammaincc(shapes, np.maximum(readings.gains - widths, 0) / fit.scale)
    chances = np.minimum(below, above)
    gain = int(chances.argmin())
    if chances[gain] >= min(CHANCE / (2 * fit.count), math.exp(-LEAST_PULL * fit.count)):
        return None
    cause = "a slip of the pen, or damage"
    if below[gain] < above[gain]:
        cause = "a copied reading, time out of use, or a replacement with no row"
    return (
        f"{readings.change(gain)}, where the fit expects a change of about "
        f"{number(fit.rate * readings.gaps[gain], 3)}; chance does not explain that. It may be {cause}: "
        "correct the row, or empty its reading"
    )


def _unlike_units(readings: Readings, fit: GammaFit, quantiles: Floats) -> str | None:
    """A one-way analysis of variance, by unit."""
    _, firsts, units, counts = np.unique(
        readings.points.units[readings.ends], return_index=True, return_inverse=True, return_counts=True
    )
    between = len(counts) - 1
    within = fit.count - len(counts)
    if not between or within < FEWEST_TESTED:
        return None
    means = (np.bincount(units, quantiles) / counts)[units]
    explained = np.sum((means - quantiles.mean()) ** 2)
    left = np.sum((quantiles - means) ** 2)
    if not explained or special.betainc(within / 2, between / 2, left / (left + explained)) >= CHANCE:
        return None

    times = np.bincount(units, readings.gaps)
    rates = np.bincount(units, readings.gains) / times
    scatter = np.sum((readings.gains - rates[units] * readings.gaps) ** 2 / readings.gaps) / within
    variance = (times @ (rates - fit.rate) ** 2 - between * scatter) / (
        times.sum() - times @ times / times.sum()
    )
    if variance < (LEAST_SPREAD * fit.rate) ** 2:
        return None
    rows = readings.points.origins[readings.ends[firsts]]
    slowest, fastest = (
        f"{number(rates[unit] / fit.rate, 2)} (unit {readings.names[rows[unit]]})"
        for unit in (rates.argmin(), rates.argmax())
    )
    return (
        f"{readings.where}: units wear at clearly different rates, from {slowest} to {fastest} times the "
        "mean. The fit gives all one rate, so it understates the scatter of a whole life, and its intervals "
        "are too narrow; fit like units together, with the option by"
    )


def _changing_rate(readings: Readings, quantiles: Floats, within_units: bool) -> str | None:
    """A regression on the wear at the start of each gain.

    Fast units reach more wear, so where units differ it must show within them too.
    """
    levels = readings.wear[readings.ends - 1]
    worn = levels > np.median(levels)
    if len(levels) < FEWEST_TESTED or not worn.any():
        return None
    late, early = (readings.gains[half].sum() / readings.gaps[half].sum() for half in (worn, ~worn))
    if max(late, early) < LEAST_RATIO * min(late, early):
        return None
    groupings = [np.zeros(len(levels), dtype=np.intp)]
    if within_units:
        groupings.append(np.unique(readings.points.units[readings.ends], return_inverse=True)[1])
    for groups in groupings:
        counts = np.bincount(groups)
        x, y = (each - (np.bincount(groups, each) / counts)[groups] for each in (levels, quantiles))
        if (x @ y) * (late - early) <= 0:
            return None
        unexplained = max(0, 1 - (x @ y) ** 2 / (x @ x) / (y @ y))
        if special.betainc((len(levels) - len(counts) - 1) / 2, 0.5, unexplained) >= CHANCE:
            return None

    middle = number((readings.new or 0) + readings.direction * np.median(levels), 3)
    cure = "fit only the readings in the range where you decide"
    if late < early and readings.from_new.any():
        cure = f"if a new part does not read {readings.new or 0:g}, set the option new; otherwise {cure}"
    return (
        f"{readings.where}: wear {'speeds up' if late > early else 'slows down'}: past a reading of {middle} "
        f"its rate is {number(late, 3)}, and up to there {number(early, 3)}. The fit has one rate, so it "
        f"{'overstates' if late > early else 'understates'} the life left in a worn part; {cure}"
    )
