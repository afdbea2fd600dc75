"""Improves a plan for a goal of chance by large neighbourhood search (Shaw).

A few systems may change their points, and every job its crew. The fleet's hazard is taken as the sum of what
each change would do alone, which makes the neighbourhood a master problem. The evaluator has the last word.
"""

import math

import numpy as np

from fleetmend.core.arrays import Floats, Indices, run_starts
from fleetmend.fleet_plan.evaluate import fleet_chance
from fleetmend.fleet_plan.fleet.arrays import Fleet
from fleetmend.fleet_plan.methods.exact.fronts import Points, points_of
from fleetmend.fleet_plan.methods.exact.master import Items
from fleetmend.fleet_plan.methods.exact.pooled import pooled_prices
from fleetmend.fleet_plan.methods.exact.relaxed_diagram import TINY, Menu, exchanges
from fleetmend.fleet_plan.methods.exact.whole_jobs import choose
from fleetmend.fleet_plan.methods.incumbent import Aim, Incumbent

FREE_SHARES = (1.0, 0.5, 0.25)
LEAST_FREE = 3
"""The share of the systems that may change, in turn, and the fewest."""
MOST_POINTS = 120
"""In a neighbourhood. They are drawn at random, and those of least reduced cost most often."""
NODES = 20
LINEARISATIONS = 3
"""A plan that falls short of its promise is the next point at which the hazard is linearised."""
LEAST_GAIN = 1e-6
"""A new plan has to promise this share more."""


def improve(best: Incumbent, fronts: Points, patience: float) -> None:
    """Search until ``patience`` neighbourhoods in a row have given nothing."""
    fleet = best.fleet
    rng = np.random.default_rng(0)
    failures = 0
    priced = None
    while best.plan and failures < patience and not (best.done or best.run.expired()):
        count = max(LEAST_FREE, round(fleet.size * FREE_SHARES[failures % len(FREE_SHARES)]))
        free = np.flatnonzero(np.isin(fronts.system, rng.permutation(fleet.size)[:count]))
        if best.plan is not priced:
            priced = best.plan
            items = _linearised(fleet, priced.options, fronts)
            _, reduced = pooled_prices(fleet, items, best.run).relaxed(items)
        drawn = free[np.argsort(reduced[free] * rng.random(len(free)))[:MOST_POINTS]]
        options = np.unique(np.vstack([best.plan.options, fronts.options[drawn]]), axis=0)
        improved = _search(best, best.plan.options, points_of(fleet, [options]))
        failures = 0 if improved else failures + 1


def _search(best: Incumbent, around: Indices, points: Points) -> bool:
    """Solve the master problem among these points. Returns whether that improved the incumbent."""
    fleet, before = best.fleet, best.loss
    to_beat = before if fleet.minimises_cost else -math.log(max(-before, TINY))
    for _ in range(LINEARISATIONS):
        aim = Aim(most=to_beat * (1 - LEAST_GAIN))
        plan = choose(fleet, _linearised(fleet, around, points), points.options, aim, best.run, NODES).plan
        best.offer(plan)
        if plan is None or best.loss < before:
            break
        around = plan.options
    return best.loss < before


def _linearised(fleet: Fleet, around: Indices, points: Points) -> Items:
    """A point's loss is what it alone adds to the fleet's hazard, and its system's share of that hazard."""
    works, fails = fleet.chances(around)
    chance = max(float(fleet_chance(works, fails, fleet.required)[0]), TINY)
    plan = _menus(np.arange(fleet.size), works, fails)
    values, _ = exchanges(
        plan, _menus(points.system, points.works, points.fails), fleet.size - fleet.required
    )
    loss = math.log(chance) * (1 - 1 / fleet.size) - np.concatenate(values)
    most_loss = min(fleet.target.most_hazard, -math.log(TINY)) if fleet.minimises_cost else 0.0
    return Items(points.system, points.use, loss, most_loss)


def _menus(system: Indices, works: Floats, fails: Floats) -> list[Menu]:
    members = np.split(np.arange(len(system)), run_starts(system)[1:])
    return [Menu(own, works[own], fails[own], np.zeros(len(own))) for own in members]
