"""A decision, tried at random: on the levels as a check, and on continuous wear to show their effect."""

import math
from itertools import islice

import numpy as np

from fleetmend import Run
from fleetmend.on_condition import fleet
from fleetmend.on_condition.evaluate import evaluate
from fleetmend.on_condition.history import WARM_UP, Shop, history, period_costs, time_scale
from fleetmend.on_condition.instance import OnCondition
from fleetmend.on_condition.policies import read_decision
from fleetmend.toolkit import Decision, Estimate, Floats, Sample, ratio_estimate

SAMPLES = 1_000_000
"""Periods of a system, by default."""
LEAST_RUNS = 20
MOST_SYSTEMS = 50_000
"""The runs hold at most this many systems in all, and are longer if more samples are asked for."""
MEASURED = 10
"""The least number of lives over which a run is measured."""
LAST_WEIGHT = 1e-6
LONGEST_RUN = 20_000
"""A discounted run ends at that discount, or after so many periods. Its last half stands for the rest."""


def simulate(instance: OnCondition, decision: Decision, samples: int | None, run: Run) -> Sample:
    computed = evaluate(instance, decision).objective
    plan = read_decision(instance, decision)
    shop = fleet.shop_of(instance, plan)
    size = instance.systems if instance.shares_slots else 1
    scale = time_scale(instance, plan.interval)
    warm_up = 0 if instance.discount_factor else WARM_UP * scale
    length = MEASURED * scale
    if instance.discount_factor:
        length = min(math.ceil(math.log(LAST_WEIGHT, instance.discount_factor)), LONGEST_RUN)
    wanted = (samples or SAMPLES) // size
    runs = max(min(wanted // length, MOST_SYSTEMS // size), LEAST_RUNS)
    if not instance.discount_factor:
        length = max(length, wanted // runs)
    length = 2 * plan.interval * math.ceil(length / plan.interval / 2)

    rng = np.random.default_rng(run.seed)
    costs, down, visits, work = _totals(shop, runs, warm_up, length, rng, run, continuous=False)
    estimates = {
        # A fleet's own figure is simulated too, and so is nothing to check against.
        "cost": _estimate(costs * instance.systems, size, None if instance.shares_slots else computed),
        "availability": _estimate(size - down, size),
        "visits": _estimate(visits, size),
    }
    if any(keys.limit is not None for keys in instance.components):
        costs, *_ = _totals(shop, runs, warm_up, length, rng, run, continuous=True)
        estimates["cost_with_continuous_wear"] = _estimate(costs * instance.systems, size)
    measures = {"runs": runs, "work": dict(zip(instance.names, work.mean(axis=1) / size, strict=True))}
    return Sample(estimates, runs * length * size, "periods", measures)


def _totals(
    shop: Shop, runs: int, warm_up: int, length: int, rng: np.random.Generator, run: Run, continuous: bool
) -> tuple[Floats, Floats, Floats, Floats]:
    """For each run: its cost, and in a period its systems down, its visits, and each component's work."""
    factor = shop.instance.discount_factor
    sums = np.zeros((3 + len(shop.instance.components), runs))
    discounted = np.zeros(runs)
    periods = islice(history(shop, runs, rng, warm_up // 2, continuous), warm_up, warm_up + length)
    for count, period in enumerate(periods, 1):
        costs = period_costs(shop, period)
        sums[:3] += [costs, shop.is_down(period.found).sum(axis=1), period.worked.sum(axis=1)]
        sums[3:] += (period.found != period.after).sum(axis=2)
        if factor:
            rest = factor**length / (1 - factor) / (length / 2) if count > length / 2 else 0
            discounted += (factor ** (count - 1) + rest) * costs
        elif run.expired():
            break
    means = sums / count
    return discounted if factor else means[0], means[1], means[2], means[3:]


def _estimate(totals: Floats, size: int, computed: float | None = None) -> Estimate:
    return ratio_estimate(totals, np.full(len(totals), size), computed)
