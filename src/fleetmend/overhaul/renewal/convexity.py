"""The mathematics of the convex program: when it applies, its tangents, and where its cost stops falling.

The program's variable is the frequency f of overhauls, scheduled or not. A cycle with hard time T lasts L(T)
on average and holds N(T) removals, and f = 1/L. The slope of N against L is the intensity h(T). So if that
never falls, N is convex in L (Barlow and Campo's total time on test), and the rate of removals f N is convex
in f. It is the greatest of its tangents h + (N - h L) f, one for each age.

Under minimal repair, L(T) = T and N = H. Under age replacement, a failure ends the cycle too.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from fleetmend.core.arrays import Floats, Mask
from fleetmend.core.formatting import number
from fleetmend.core.instance import derived
from fleetmend.failures.intensity import Bathtub, Intensity, LogLinear, Piecewise, PowerLaw
from fleetmend.overhaul.instance import Overhaul
from fleetmend.overhaul.renewal.cycles import Count, cycles_of, life_of, prices_of, safe_product, total_cost
from fleetmend.overhaul.renewal.life import FULL_PRECISION, bisect

ROUNDING = 1e-12
"""Two prices or frequencies that differ by this share are the same."""
FLAT_SLOPE = 1e-10
"""A tangent's slope below this share of the cycle's count is only rounding, at a constant rate."""
TANGENT_SPREAD = np.union1d(np.geomspace(1 / 30, 30, 101), np.geomspace(1 / 1.02, 1.02, 81))
"""The ages of the first tangents, as multiples of the age scale."""
LAST_LEVEL = 36
"""Past the age that a share exp(-36) of units reach, a hard time is the same as none."""
SCALE_LEVEL = 10
"""The age scale is at most the age that a share exp(-10) of units reach."""
SCALE_TRIALS = 1e10 ** np.arange(-6, 7)
"""The age scale is sought among these multiples of a typical age, too."""
SCALE_PRECISION = 1e-3
"""The age scale has three figures."""
CYCLE_SLACK = 1e-9
"""Under age replacement, a cycle's cost comes from quadrature, and may be this share too low."""
SUM_SLACK = 1e-14
"""Under minimal repair, rounding loses the overhaul from a cycle's cost at a great age. This restores it."""


def is_age_replacement(instance: Overhaul) -> bool:
    """Whether a failure can end a cycle."""
    return bool(life_of(instance).overhaul_share.any())


# When the program applies


def why_not_convex(instance: Overhaul) -> str | None:
    """Why the convex program cannot solve an instance, or None if it can."""
    return _why_not_modelled(instance) or _why_cost_is_not_convex(instance)


def _why_not_modelled(instance: Overhaul) -> str | None:
    source = instance.intensity.source
    if instance.policy == "block":
        return "the renewal function of block replacement has no closed form to put in a program"
    if instance.searched == "run-to-failure":
        return "the convex program chooses a hard time, and this instance only runs to failure"
    if instance.searched != "hard-time":
        hint = '; set policy = "hard-time"' if "hard-time" in instance.policies else ""
        return f"the cost of a soft time is not convex, so the convex program covers hard time alone{hint}"
    if source.imperfect:
        return f"the mean count of the {source.imperfect.model} model has no closed form to put in a program"
    if instance.discount_rate:
        return "discount_rate is not modelled in the convex program"
    if instance.age_removed < 1 and isinstance(source.intensity, Piecewise):
        return "with age_removed below 1, a rate in steps gives a cost that need not be convex"
    if instance.intervals:
        return "a list of allowed intervals is not a convex set"
    return None


def _why_cost_is_not_convex(instance: Overhaul) -> str | None:
    life = life_of(instance)
    prices = prices_of(instance)
    if fall := _describe_fall(instance.intensity.source.intensity):
        return f"the intensity falls with age ({fall}), so the cost is not convex in the overhaul frequency"
    if is_age_replacement(instance) and instance.costs.repair is not None:
        return "some removals end in overhaul, so cycles vary in length and the cost need not be convex"
    if np.ptp(life.overhaul_share):
        return "the share of removals with no fault changes between bands, so the cost need not be convex"
    removal_prices = life.removal_price(prices)
    if not np.allclose(removal_prices, removal_prices[0], rtol=ROUNDING, atol=0):
        return "the mean cost of a removal changes between bands, so the cost need not be convex"
    if net_removal_price(instance) < 0:
        return "a failure costs less than a scheduled overhaul, so the cost need not be convex"
    if instance.costs.host_removal and (np.diff(life.host_rate) < 0).any():
        return "the rate of host removals falls with age, so the cost need not be convex"
    if not instance.costs.scheduled_overhaul:
        return "a scheduled overhaul costs nothing, so the convex program has no greatest useful frequency"
    return None


def _describe_fall(intensity: Intensity) -> str | None:
    """How or where an intensity falls with age, or None if it never does."""
    match intensity:
        case PowerLaw(beta):
            return f"beta is {number(beta)}, below 1" if beta < 1 else None
        case LogLinear(_, beta):
            return f"beta is {number(beta)}, below 0" if beta < 0 else None
        case Bathtub(terms):
            return _describe_fall(min(terms, key=lambda term: term.beta))
    ages = np.append(0, intensity.breaks)
    drops = np.flatnonzero(np.diff(intensity.rate(ages)) < 0)
    return f"at age {number(ages[drops[0] + 1])}" if len(drops) else None


@derived
def net_removal_price(instance: Overhaul) -> float:
    """The mean price of a removal, less that of the scheduled overhauls which it saves."""
    life = life_of(instance)
    prices = prices_of(instance)
    saved = life.overhaul_share[0] * prices[Count.SCHEDULED_OVERHAUL]
    return float(life.removal_price(prices)[0] - saved)


# Hard times and frequencies


def mean_lengths(instance: Overhaul, hard: Floats | float) -> Floats:
    """L: the mean length of a cycle at each hard time."""
    return cycles_of(instance).totals(hard, math.inf)[Count.TIME]


def removal_rate_at(instance: Overhaul, hard: float) -> float:
    """N / L: the long-run rate of removals at a hard time."""
    return float(cycles_of(instance).rates(hard, math.inf)[Count.REMOVAL, 0])


def hard_time_at(instance: Overhaul, frequency: float) -> float:
    """The hard time with which overhauls of both kinds come at this frequency."""
    if not is_age_replacement(instance):
        return 1 / frequency if frequency > 0 else math.inf
    if frequency <= (1 + ROUNDING) / mean_lengths(instance, math.inf)[0]:
        return math.inf
    length = 1 / frequency

    def is_short_enough(ages: Floats) -> Mask:
        return mean_lengths(instance, ages) <= length

    latest = max(_last_useful_age(instance), 2 * length)
    return float(bisect(is_short_enough, length / 2, latest, FULL_PRECISION)[0])


def _last_useful_age(instance: Overhaul) -> float:
    life = life_of(instance)
    return min(float(life.intensity.age_at(LAST_LEVEL / life.overhaul_share[0])), life.oldest)


# Tangents


class Tangents(NamedTuple):
    """Lines ``intercept + slope f`` below the rate of an event."""

    ages: Floats
    """The hard time at which each touches the rate."""
    intercepts: Floats
    slopes: Floats


def step_tangents(intensity: Intensity) -> Tangents:
    """Under minimal repair, the tangent on each step of a rate. Together they give the rate exactly."""
    ages = np.array([0.0, *intensity.breaks])
    rates = intensity.rate(ages)
    return Tangents(ages, rates, intensity.mean_count(ages) - rates * ages)


def cycle_tangents(instance: Overhaul, event: Count, ages: Floats, rates: Floats) -> Tangents:
    """Under age replacement, the tangents at these hard times, at which the event has these intensities."""
    totals = cycles_of(instance).totals(ages, math.inf)
    slopes = totals[event] - rates * totals[Count.TIME]
    slopes[abs(slopes) <= FLAT_SLOPE * totals[event]] = 0
    return Tangents(ages, rates, slopes)


def first_tangent_ages(instance: Overhaul) -> Floats:
    """The hard times whose tangents a new model of age replacement has."""
    last = _last_useful_age(instance)
    ages = np.union1d(life_of(instance).trial_ages, age_scale(instance) * TANGENT_SPREAD)
    return np.append(ages[ages < last], last)


# Where the cost stops falling


@derived
def age_scale(instance: Overhaul) -> float:
    """The best interval to three figures, or an ordinary age if there is none."""
    life = life_of(instance)
    ages = np.union1d(life.trial_ages[1:], np.minimum(life.typical_age * SCALE_TRIALS, life.oldest))
    best = stationary_age(instance, ages, SCALE_PRECISION) or life.typical_age
    if is_age_replacement(instance):  # Hardly a unit may live to the best interval.
        best = min(best, float(life.intensity.age_at(SCALE_LEVEL / life.overhaul_share[0])))
    return float(f"{best:.3g}")


def stationary_age(instance: Overhaul, ages: Floats, tolerance: float) -> float | None:
    """The age at which the cost stops falling or the least MTBUR binds, if it lies amid these rising ages."""
    pays_to_wait = partial(_pays_to_wait, instance)
    beyond = int(np.argmin(pays_to_wait(ages)))
    if beyond == 0:
        return None
    return float(bisect(pays_to_wait, ages[beyond - 1], ages[beyond], tolerance)[0])


def _pays_to_wait(instance: Overhaul, ages: Floats) -> Mask:
    """Whether, at each hard time, the marginal cost is below the mean cost and the least MTBUR is met."""
    life = life_of(instance)
    prices = prices_of(instance)
    removal_price = net_removal_price(instance)
    host_price = prices[Count.HOST_REMOVAL]
    marginal_cost = safe_product(removal_price, life.intensity.rate(ages))
    if host_price:
        marginal_cost += host_price * life.host.rate(ages)
    if is_age_replacement(instance):
        totals = cycles_of(instance).totals(ages, np.inf)
        lengths = totals[Count.TIME]
        removals = totals[Count.REMOVAL]
        cycle_cost = total_cost(prices, totals) * (1 + CYCLE_SLACK)
    else:
        lengths = ages
        removals = life.intensity.mean_count(ages)
        cycle_cost = prices[Count.SCHEDULED_OVERHAUL] + safe_product(removal_price, removals)
        if host_price:
            cycle_cost += host_price * life.host.mean_count(ages)
        cycle_cost *= 1 + SUM_SLACK
    cost_falls = safe_product(marginal_cost, lengths) < cycle_cost
    if not instance.min_mtbur:
        return cost_falls
    return cost_falls & (safe_product(removals, instance.min_mtbur) <= lengths)
