"""A fleet that shares slots: a bound, an index policy, and what a decision costs by simulation.

The bound limits only the mean number of systems with work, as in Whittle, "Restless bandits: activity
allocation in a changing world". A price on each slot then parts the fleet into single systems.
"""

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from fleetmend import Run
from fleetmend.on_condition.history import WARM_UP, Period, Ranking, Shop, history, period_costs, time_scale
from fleetmend.on_condition.instance import OnCondition
from fleetmend.on_condition.policies import Index, Policy, Rule
from fleetmend.on_condition.pricing import price_rule, visits
from fleetmend.on_condition.process import process_of
from fleetmend.toolkit import Estimate, Floats, ratio_estimate

CLOSED = 1e-8
"""The search for the price ends once the bound can rise by no more than this share."""
MOST_PRICES = 60
MEASURED = 20
"""The lives over which a run's cost is measured."""
SYSTEM_PERIODS = 2_000_000
MOST_RUNS = 2000
"""A cost is simulated in as many runs as make that many periods of a system, up to this many."""
LEAST_BATCHES = 20
"""Fewer runs are cut into batches, so that the interval rests on this many means."""


class Priced(NamedTuple):
    """The relaxation at one price."""

    plan: Index
    bound: float
    """On the whole fleet's mean cost of a period."""
    values: Floats


class _Line(NamedTuple):
    """One system's mean cost of a stage under a policy, as the price of a slot varies."""

    cost: float
    visits: float


def prices(instance: OnCondition, interval: int, run: Run) -> Iterator[Priced]:
    """The relaxation at prices that close in on the one with the best bound.

    This is Kelley's cutting-plane method on the Lagrangian dual of the linear program, which it equals.
    """
    assert instance.slots
    share = instance.slots * interval / instance.systems
    process = process_of(instance, interval)
    never = Rule.without_opportunities(interval, instance.shape)
    sparing = _Line(price_rule(instance, never).estimate, 0.0)
    eager = None
    price = 0.0
    ceiling = math.inf
    start = None
    for _ in range(MOST_PRICES):
        priced = process.priced(price)
        *_, bounds = priced.best_values(start, run)
        yield Priced(
            Index(interval, price), instance.systems * (bounds.low - price * share) / interval, bounds.values
        )
        start = bounds.values.copy()
        used = visits(priced, Policy(interval, priced.greedy(priced.after_work(start))))
        line = _Line(bounds.estimate - price * used, used)
        if used > share:
            eager = line
        else:
            sparing = line
        if eager is None or bounds.high >= ceiling - CLOSED * abs(ceiling):
            return
        price = max(0.0, (sparing.cost - eager.cost) / (eager.visits - sparing.visits))
        ceiling = eager.cost + price * eager.visits


def shop_of(instance: OnCondition, plan: Rule | Policy | Index, start: Floats | None = None) -> Shop:
    """A decision at work. For an index policy, ``start`` is a guess of one system's values at its price."""
    if not isinstance(plan, Index):
        return Shop(instance, plan)
    process = process_of(instance, plan.interval)
    *_, bounds = process.priced(plan.slot_price).best_values(start)
    kept = process.after_work(bounds.values)
    after, gain = process.best_work(kept)
    relaxed_cost = bounds.estimate if bounds.is_precise else None
    return Shop(instance, Ranking(plan, kept, after, gain - process.setup, relaxed_cost))


def simulated_cost(shop: Shop, control: Ranking | None = None) -> Estimate:
    """The fleet's mean cost of a period, with its 95% interval. The draws are the same at every call.

    The values of ``control`` take most of the noise out of it.
    """
    instance = shop.instance
    scale = time_scale(instance, shop.plan.interval)
    runs = min(max(SYSTEM_PERIODS // (instance.systems * scale * (WARM_UP + MEASURED)), 1), MOST_RUNS)
    batches = 1 if runs >= LEAST_BATCHES else LEAST_BATCHES
    periods = history(shop, runs, np.random.default_rng(0), entry=WARM_UP * scale // 2)
    measured = islice(periods, WARM_UP * scale, (WARM_UP + MEASURED) * scale)
    if control and control.relaxed_cost is not None and control.interval == shop.plan.interval:
        relaxed = instance.systems * control.relaxed_cost / control.interval
        costs = relaxed + np.array([_losses(shop, control, period) for period in measured])
    else:
        costs = np.array([period_costs(shop, period) for period in measured])
    means = costs.reshape(batches, -1, runs).mean(axis=1).ravel()
    return ratio_estimate(means, np.ones(len(means)))


def _losses(shop: Shop, control: Ranking, period: Period) -> Floats:
    """For each run: what its choices lose against the best of the relaxation, less the price of their slots.

    In the long run, this and the relaxation's cost add up to the true cost: the values are a control variate.
    With the price of every slot added it is never negative, so no estimate falls below the bound.
    """
    found = shop.states(period.found[:, :, period.inspected])
    after = shop.states(period.after[:, :, period.inspected])
    work = process_of(shop.instance, control.interval).work_costs(found, after)
    best_gain = np.maximum(control.gain[found] - control.plan.slot_price, 0)
    return (work + control.kept[after] - control.kept[found] + best_gain).sum(axis=1)
