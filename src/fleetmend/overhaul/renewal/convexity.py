"""When the cost of hard time is convex in the overhaul frequency, and where its slope is 0."""

from functools import partial
from typing import Any

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.view import number
from fleetmend.failures.intensity import Bathtub, Intensity, LogLinear, Piecewise, PowerLaw
from fleetmend.overhaul.instance import Overhaul
from fleetmend.overhaul.renewal.crossings import last_where
from fleetmend.overhaul.renewal.cycles import Count, priced, times
from fleetmend.overhaul.renewal.unit import cycles_of, life_of, prices_of


def why_not_convex(instance: Overhaul) -> str | None:
    life = life_of(instance)
    if instance.policy == "block":
        return "the renewal function of block replacement has no closed form to put in a program"
    if instance.searched != "hard-time":
        if instance.searched == "run-to-failure":
            return "the convex program chooses a hard time, and this instance only runs to failure"
        hint = '; set policy = "hard-time"' if "hard-time" in instance.policies else ""
        return f"the cost of a soft time is not convex, so the convex program covers hard time alone{hint}"
    if repair := instance.intensity.source.imperfect:
        return f"the mean count of the {repair.model} model has no closed form to put in a program"
    if instance.discount_rate:
        return "discount_rate is not modelled in the convex program"
    if instance.age_removed < 1 and isinstance(instance.intensity.source.intensity, Piecewise):
        return "with age_removed below 1, a rate in steps gives a cost that need not be convex"
    if instance.intervals:
        return "a list of allowed intervals is not a convex set"
    if falls := _where_it_falls(instance.intensity.source.intensity):
        return f"the intensity falls with age ({falls}), so the cost is not convex in the overhaul frequency"
    if life.overhaul_share.any() and instance.costs.repair is not None:
        return "some removals end in overhaul, so cycles vary in length and the cost need not be convex"
    if np.ptp(life.overhaul_share):
        return "the share of removals with no fault changes between bands, so the cost need not be convex"
    prices = life.removal_price(prices_of(instance))
    if not np.allclose(prices, prices[0], rtol=1e-12, atol=0):
        return "the mean cost of a removal changes between bands, so the cost need not be convex"
    if prices[0] < life.overhaul_share[0] * prices_of(instance)[Count.SCHEDULED_OVERHAUL]:
        return "a failure costs less than a scheduled overhaul, so the cost need not be convex"
    if instance.costs.host_removal and (np.diff(life.host_rate) < 0).any():
        return "the rate of host removals falls with age, so the cost need not be convex"
    if not instance.costs.scheduled_overhaul:
        return "a scheduled overhaul costs nothing, so the convex program has no greatest useful frequency"
    return None


def _where_it_falls(intensity: Intensity) -> str | None:
    match intensity:
        case PowerLaw(beta):
            return f"beta is {number(beta)}, below 1" if beta < 1 else None
        case LogLinear(_, beta):
            return f"beta is {number(beta)}, below 0" if beta < 0 else None
        case Bathtub(terms):
            return _where_it_falls(min(terms, key=lambda term: term.beta))
    ages = np.append(0, intensity.breaks)
    (drops,) = np.nonzero(np.diff(intensity.rate(ages)) < 0)
    return f"at age {number(ages[drops[0] + 1])}" if len(drops) else None


def level_age(instance: Overhaul, ages: Floats, tolerance: float) -> float | None:
    """The age at which the cost stops falling or the least MTBUR binds, if it lies amid these ages."""
    beyond = int(np.argmin(_worth_reaching(instance, ages)))
    if not beyond:
        return None
    return float(last_where(partial(_worth_reaching, instance), ages[beyond - 1], ages[beyond], tolerance)[0])


def _worth_reaching(instance: Overhaul, ages: Floats) -> Any:
    life, prices = life_of(instance), prices_of(instance)
    removal, host = life.removal_price(prices)[0], prices[Count.HOST_REMOVAL]
    if share := life.overhaul_share[0]:  # Age replacement: a cycle may end before the hard time.
        totals = cycles_of(instance).totals(ages, np.inf)
        net = removal - share * prices[Count.SCHEDULED_OVERHAUL]
        marginal = times(net, life.intensity.rate(ages)) + host * life.host.rate(ages)
        falls = times(marginal, totals[Count.TIME]) < priced(prices, totals) * (1 + 1e-9)
        return falls & (times(totals[Count.REMOVAL], instance.min_mtbur or 0) <= totals[Count.TIME])
    count = life.intensity.mean_count(ages)
    marginal = times(removal, life.intensity.rate(ages)) + host * life.host.rate(ages)
    spent = prices[Count.SCHEDULED_OVERHAUL] + times(removal, count) + host * life.host.mean_count(ages)
    # At a great age, rounding loses the overhaul from what was spent.
    falls = times(marginal, ages) < spent * (1 + 1e-14)
    return falls & (times(count, instance.min_mtbur or 0) <= ages)


def age_scale(instance: Overhaul) -> float:
    """The best interval to three figures, or an ordinary age if there is none."""
    life = life_of(instance)
    ages = np.union1d(
        life.trial_ages[1:], np.minimum(life.typical_age * 1e10 ** np.arange(-6, 7), life.oldest)
    )
    best = level_age(instance, ages, 1e-3) or life.typical_age
    if life.overhaul_share.any():  # Under age replacement, hardly a unit may live to the best interval.
        best = min(best, float(life.intensity.age_at(10 / life.overhaul_share[0])))
    return float(f"{best:.3g}")
