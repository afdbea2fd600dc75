"""Cost against interval, for the frontier and the pictures."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.overhaul.decision import Age
from fleetmend.overhaul.instance import Overhaul, Policy
from fleetmend.overhaul.renewal.cycles import Count, priced
from fleetmend.overhaul.renewal.unit import cycles_of, life_of, prices_of

COST_BAND = 0.1
POINTS = 120


@dataclass(frozen=True)
class CostCurve:
    """One age of a policy varies, and the other is held."""

    policy: Policy
    age: Age
    hard: Floats
    soft: Floats
    costs: Floats
    removal_rates: Floats

    @property
    def intervals(self) -> Floats:
        return self.hard if self.age == "hard" else self.soft


def cost_curve(instance: Overhaul, policy: Policy, intervals: Floats, held: tuple[float, float]) -> CostCurve:
    """A combined policy varies its hard time at the soft time of ``held``, or else its soft time."""
    hard, soft = held if policy == "combined" else (math.inf, math.inf)
    age: Age = "soft" if policy == "soft-time" or (math.isinf(soft) and math.isfinite(hard)) else "hard"
    hards, softs = np.broadcast_arrays(*((intervals, soft) if age == "hard" else (hard, intervals)))
    rates = cycles_of(instance).rates(hards, softs)
    actual = cycles_of(instance).undiscounted.rates(hards, softs) if instance.discount_rate else rates
    return CostCurve(policy, age, hards, softs, priced(prices_of(instance), rates), actual[Count.REMOVAL])


def reach(instance: Overhaul, ages: Iterable[float]) -> float:
    """How far a curve should go: well past the ages that matter, and through the bands."""
    life, failures = life_of(instance), instance.intensity.source.failures
    ages = [age for age in ages if 0 < age < math.inf]
    known = max(life.edges[-1], failures.oldest if failures else 0, *(instance.intervals or [0]))
    if ages:
        return min(max(2.5 * max(ages), min(1.25 * known, 10 * max(ages))), max(life.oldest, *ages))
    return 1.25 * known or 5 * life.typical_age


def intervals_for(instance: Overhaul, ages: Iterable[float]) -> Floats:
    """Evenly spaced round ages, with ``ages`` themselves and the edges, at which a curve has its corners."""
    ages = [age for age in ages if 0 < age < math.inf]
    end, edges = reach(instance, ages), life_of(instance).edges[1:]
    step = float(f"{end / POINTS:.1g}")
    even = step * np.arange(1, math.ceil(end / step) + 1)
    return np.unique(np.concatenate([even, edges[edges < end], ages]))
