"""Improves a plan for a goal of chance by large neighbourhood search (Shaw).

A few systems may change their points, and every job its crew. The fleet's hazard is taken as the sum of what
each change would do alone, which makes the neighbourhood a master problem. The evaluator has the last word.
"""

import math

import numpy as np

from fleetmend.core.arrays import Floats, Indices, run_starts
from fleetmend.fleet_plan.evaluate import fleet_chance
from fleetmend.fleet_plan.fleet import Fleet
from fleetmend.fleet_plan.methods.exact.chance_bound import TINY, Menu, exchange_values
from fleetmend.fleet_plan.methods.exact.fronts import Points, points_of
from fleetmend.fleet_plan.methods.exact.master import Items, pooled_prices
from fleetmend.fleet_plan.methods.exact.whole_jobs import solve_with_whole_jobs
from fleetmend.fleet_plan.methods.incumbent import Aim, FleetIncumbent

FREE_SHARES = (1.0, 0.5, 0.25)
"""The shares of the systems that may change, in turn."""
FEWEST_FREE = 3
"""The fewest systems that may."""
MOST_POINTS = 120
"""The points in a neighbourhood. They are drawn at random, and those of least reduced cost most often."""
NODES = 20
"""Nodes of branch and bound for each master problem."""
LINEARISATIONS = 3
"""The most in a neighbourhood. The hazard is linearised again at a plan that falls short of its promise."""
LEAST_GAIN = 1e-6
"""A new plan has to promise this share more."""


def search_neighbourhoods(best: FleetIncumbent, fronts: Points, patience: float) -> None:
    """Search until ``patience`` neighbourhoods in a row have given nothing."""
    fleet = best.fleet
    rng = np.random.default_rng(0)
    failures = 0
    priced_plan = None
    while best.plan and failures < patience and not best.should_stop:
        if best.plan is not priced_plan:
            priced_plan = best.plan
            items = linearised_items(fleet, priced_plan.options, fronts)
            _, reduced = pooled_prices(fleet, items, best.run).relax(items)
        share = FREE_SHARES[failures % len(FREE_SHARES)]
        free_systems = rng.permutation(fleet.size)[: max(FEWEST_FREE, round(fleet.size * share))]
        candidates = np.flatnonzero(np.isin(fronts.system, free_systems))
        drawn = candidates[np.argsort(reduced[candidates] * rng.random(len(candidates)))[:MOST_POINTS]]
        options = np.unique(np.vstack([best.plan.options, fronts.options[drawn]]), axis=0)
        improved = _solve_neighbourhood(best, best.plan.options, points_of(fleet, options))
        failures = 0 if improved else failures + 1


def _solve_neighbourhood(best: FleetIncumbent, around: Indices, points: Points) -> bool:
    """Solve the master problem among these points. Returns whether that improved the incumbent."""
    fleet = best.fleet
    old_loss = best.loss
    to_beat = old_loss if fleet.goal.minimises_cost else -math.log(max(-old_loss, TINY))
    aim = Aim(most=to_beat * (1 - LEAST_GAIN))
    for _ in range(LINEARISATIONS):
        items = linearised_items(fleet, around, points)
        plan = solve_with_whole_jobs(fleet, items, points.options, aim, best.run, NODES).plan
        best.offer_plan(plan)
        if plan is None or best.loss < old_loss:
            break
        around = plan.options
    return best.loss < old_loss


def linearised_items(fleet: Fleet, around: Indices, points: Points) -> Items:
    """A point's loss is what it alone adds to the hazard of ``around``, plus a system's share of that."""
    works, fails = fleet.chances(around)
    chance, _ = fleet_chance(works, fails, fleet.required)
    log_chance = math.log(max(float(chance), TINY))
    plan = _menus(np.arange(fleet.size), works, fails)
    menus = _menus(points.system, points.works, points.fails)
    log_chances_with_point, _ = exchange_values(plan, menus, fleet.size - fleet.required)
    loss = log_chance * (1 - 1 / fleet.size) - np.concatenate(log_chances_with_point)
    most_loss = min(fleet.target.most_hazard, -math.log(TINY)) if fleet.goal.minimises_cost else 0.0
    return Items(points.system, points.use, loss, most_loss)


def _menus(system: Indices, works: Floats, fails: Floats) -> list[Menu]:
    """The points of each system, without penalties."""
    by_system = np.split(np.arange(len(system)), run_starts(system)[1:])
    return [Menu(own, works[own], fails[own], np.zeros(len(own))) for own in by_system]
