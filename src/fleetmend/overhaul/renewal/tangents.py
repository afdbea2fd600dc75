"""Age replacement as a linear program in the frequency f of overhauls, scheduled or not.

A cycle with hard time T lasts L(T) on average and holds N(T) removals, and f = 1/L. The slope of N against L
is the intensity h(T). So if that never falls, N is convex in L (Barlow and Campo's total time on test), and
the rate of removals f N is convex in f: it is the greatest of its tangents h + (N - h L) f, one for each age.
"""

import math
from typing import Any

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.overhaul.instance import Overhaul
from fleetmend.overhaul.renewal.crossings import last_where
from fleetmend.overhaul.renewal.cycles import Count
from fleetmend.overhaul.renewal.unit import cycles_of, life_of

SPREAD = np.union1d(np.geomspace(1 / 30, 30, 101), np.geomspace(1 / 1.02, 1.02, 81))
"""The ages of the first tangents, as multiples of the scale."""
LAST_LEVEL = 36
"""Past the age that a share exp(-36) of units reach, a hard time is the same as none."""


def first_ages(instance: Overhaul, scale: float) -> Floats:
    ages = np.union1d(np.union1d(life_of(instance).trial_ages, scale * SPREAD), _last_age(instance))
    return ages[ages <= _last_age(instance)]


def add_tangents(instance: Overhaul, model: Any, ages: Floats) -> bool:
    """Hold the rate of removals above its tangent at each of these hard times. False if none is new."""
    unit, scale, before = model.removal_scale.value, model.age_scale.value, len(model.removal_piece)
    for age, rate, slope in tangents(instance, Count.REMOVAL, ages, life_of(instance).intensity.rate(ages)):
        # A solver cannot tell a flatter line from 0, nor a steeper one from the frequency's bound.
        if age not in model.removal_piece and 1e-7 < rate / unit < 1e7:
            line = rate / unit + slope / (unit * scale) * model.scaled_frequency
            model.removal_piece[age] = model.scaled_removal_rate >= line
    return len(model.removal_piece) > before


def hard_time_at(instance: Overhaul, frequency: float) -> float:
    """The hard time with which overhauls of both kinds come at this frequency."""
    if frequency <= (1 + 1e-12) / mean_lengths(instance, math.inf)[0]:
        return math.inf
    length = 1 / frequency
    ends = length / 2, max(_last_age(instance), 2 * length)
    return float(last_where(lambda ages: mean_lengths(instance, ages) <= length, *ends, 1e-13)[0])


def tangents(instance: Overhaul, count: Count, ages: Floats, rates: Floats) -> list[list[float]]:
    """Each age, with the value at f = 0 and the slope of the tangent to an event's rate there."""
    totals = cycles_of(instance).totals(ages, math.inf)
    slopes = totals[count] - rates * totals[Count.TIME]
    slopes[abs(slopes) <= 1e-10 * totals[count]] = 0  # Rounding, where the rate is constant.
    return np.transpose([ages, rates, slopes]).tolist()


def mean_lengths(instance: Overhaul, hard: Floats | float) -> Floats:
    return cycles_of(instance).totals(hard, math.inf)[Count.TIME]


def _last_age(instance: Overhaul) -> float:
    life = life_of(instance)
    return min(float(life.intensity.age_at(LAST_LEVEL / life.overhaul_share[0])), life.oldest)
