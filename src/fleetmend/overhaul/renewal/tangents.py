"""Age replacement as a linear program in the frequency f of overhauls, scheduled or not.

A cycle with hard time T lasts L(T) on average and holds N(T) removals, and f = 1/L. The slope of N against L
is the intensity h(T). So if that never falls, N is convex in L (Barlow and Campo's total time on test), and
the rate of removals f N is convex in f: it is the greatest of its tangents h + (N - h L) f, one for each age.
"""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

from fleetmend.core.arrays import Floats
from fleetmend.overhaul.instance import Overhaul
from fleetmend.overhaul.renewal.crossings import last_where
from fleetmend.overhaul.renewal.cycles import Count
from fleetmend.overhaul.renewal.unit import cycles_of, life_of, prices_of

SPREAD = np.union1d(np.geomspace(1 / 30, 30, 101), np.geomspace(1 / 1.02, 1.02, 81))
"""The ages of the first tangents, as multiples of the scale."""
LAST_LEVEL = 36
"""Past the age that a share exp(-36) of units reach, a hard time is the same as none."""


def formulate_replacement(instance: Overhaul, scale: float) -> pyo.ConcreteModel:
    life, prices = life_of(instance), prices_of(instance).tolist()
    model = pyo.ConcreteModel("overhaul")
    model.age_scale = pyo.Param(initialize=scale)
    least = scale / _mean_lengths(instance, math.inf)[0]
    model.scaled_frequency = pyo.Var(bounds=(float(least), None), initialize=max(1.0, float(least)))
    model.frequency = pyo.Expression(expr=model.scaled_frequency / scale)

    usual = float(cycles_of(instance).rates(scale, math.inf)[Count.REMOVAL, 0])
    model.removal_scale = pyo.Param(initialize=usual or 1 / scale)
    model.scaled_removal_rate = pyo.Var(domain=pyo.NonNegativeReals, initialize=1)
    model.removal_rate = pyo.Expression(expr=model.removal_scale * model.scaled_removal_rate)
    model.removal_piece = pyo.Constraint(pyo.Any)
    ages = np.union1d(np.union1d(life.landmarks, scale * SPREAD), _last_age(instance))
    add_tangents(instance, model, ages[ages <= _last_age(instance)])

    # A removal that ends in overhaul saves a scheduled one.
    saved = float(life.overhaul_share[0]) * prices[Count.SCHEDULED_OVERHAUL]
    removal_price = float(life.removal_price(prices_of(instance))[0]) - saved
    cost = prices[Count.SCHEDULED_OVERHAUL] * model.frequency + removal_price * model.removal_rate
    if prices[Count.HOST_REMOVAL] and life.host_rate.any():
        model.scaled_host_removal_rate = pyo.Var(domain=pyo.NonNegativeReals, initialize=0)
        model.host_removal_rate = pyo.Expression(expr=model.scaled_host_removal_rate / scale)
        model.host_removal_piece = pyo.Constraint(pyo.Any)
        for age, rate, slope in _tangents(instance, Count.HOST_REMOVAL, life.edges, life.host_rate):
            line = rate * scale + slope * model.scaled_frequency
            model.host_removal_piece[age] = model.scaled_host_removal_rate >= line
        cost += prices[Count.HOST_REMOVAL] * model.host_removal_rate
    model.cost = pyo.Objective(expr=cost)
    if instance.min_mtbur:
        model.min_mtbur = pyo.Constraint(expr=instance.min_mtbur * model.removal_rate <= 1)
    return model


def add_tangents(instance: Overhaul, model: Any, ages: Floats) -> bool:
    """Hold the rate of removals above its tangent at each of these hard times. False if none is new."""
    unit, scale, before = model.removal_scale.value, model.age_scale.value, len(model.removal_piece)
    for age, rate, slope in _tangents(instance, Count.REMOVAL, ages, life_of(instance).intensity.rate(ages)):
        # A solver cannot tell a flatter line from 0, nor a steeper one from the frequency's bound.
        if age not in model.removal_piece and 1e-7 < rate / unit < 1e7:
            line = rate / unit + slope / (unit * scale) * model.scaled_frequency
            model.removal_piece[age] = model.scaled_removal_rate >= line
    return len(model.removal_piece) > before


def hard_time_at(instance: Overhaul, frequency: float) -> float:
    """The hard time with which overhauls of both kinds come at this frequency."""
    if frequency <= (1 + 1e-12) / _mean_lengths(instance, math.inf)[0]:
        return math.inf
    length = 1 / frequency
    ends = length / 2, max(_last_age(instance), 2 * length)
    return float(last_where(lambda ages: _mean_lengths(instance, ages) <= length, *ends, 1e-13)[0])


def _tangents(instance: Overhaul, count: Count, ages: Floats, rates: Floats) -> list[list[float]]:
    """Each age, with the value at f = 0 and the slope of the tangent to an event's rate there."""
    totals = cycles_of(instance).totals(ages, math.inf)
    slopes = totals[count] - rates * totals[Count.TIME]
    slopes[abs(slopes) <= 1e-10 * totals[count]] = 0  # Rounding, where the rate is constant.
    return np.transpose([ages, rates, slopes]).tolist()


def _mean_lengths(instance: Overhaul, hard: Floats | float) -> Floats:
    return cycles_of(instance).totals(hard, math.inf)[Count.TIME]


def _last_age(instance: Overhaul) -> float:
    life = life_of(instance)
    return min(float(life.intensity.age_at(LAST_LEVEL / life.overhaul_share[0])), life.oldest)
