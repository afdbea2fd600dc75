"""The pooled master problem of the goals that count ready systems.

Lagrangian prices bound it, and rank the points by reduced cost. It is then solved on a growing *core* of the
best-ranked points (Balas and Zemel), until no point outside the core can be in a better plan.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from fleetmend.core.arrays import Indices
from fleetmend.core.run import Run, checkpoint
from fleetmend.fleet_plan.methods.exact.assignment import staff
from fleetmend.fleet_plan.methods.exact.fronts import Points
from fleetmend.fleet_plan.methods.exact.master import ready_items
from fleetmend.fleet_plan.methods.exact.pooled import pooled_knapsack, prices_from, shadow_prices
from fleetmend.fleet_plan.methods.incumbent import TIE, Incumbent
from fleetmend.solvers.knapsack import Knapsack
from fleetmend.solvers.mathprog.optimize import optimize

FIRST_CORE, GROWTH = 40, 4
"""How many points the first core has beside the best of each system, and how the cores grow."""
MARGINS = (0.002, 0.01, 0.03, 0.1, 0.3)
"""The shares of the crews' hours that are held back, in turn, when a pooled plan cannot be packed."""
FIRST_NODES = 300
NEAR = 1e-4
"""A plan within this share of the pooled optimum is as good as a quick search can expect."""


def search(best: Incumbent, points: Points, persist: bool) -> bool:
    """Solve the pooled problem, and pack its plans. The incumbent is left unproved if they do not pack.

    Unless told to ``persist``, it gives up at the first plan that packs badly, and returns False.
    """
    fleet, run = best.fleet, best.run
    knapsack = pooled_knapsack(fleet, ready_items(fleet, points))
    prices = knapsack.prices(run)
    bound, reduced = knapsack.relaxed(prices)
    best.prices = shadow_prices(fleet, prices_from(fleet, prices))
    worst = -knapsack.least(-knapsack.goal).sum()
    best.tighten(math.inf if bound > worst + 1e-6 * (1 + abs(worst)) else bound)
    count, size, pooled = len(points.system), FIRST_CORE, math.inf
    base = np.zeros(count, dtype=bool)
    base[knapsack.best(reduced)[: fleet.size]] = True
    ranked = np.lexsort([points.use[:, 0], reduced[:count], ~base])
    repaired = False
    while not best.done and not best.within(max(best.gap / 2, TIE), pooled):
        checkpoint()
        cutoff = min(best.loss, pooled) - (0 if fleet.minimises_cost else 1 - 1e-5)
        useful = int((bound + reduced[:count] <= cutoff + 1e-9 * abs(bound)).sum())
        whole = fleet.size + size >= useful
        core, outside = np.split(ranked, [max(fleet.size, min(fleet.size + size, useful))])
        kept = np.r_[np.sort(core), count : len(reduced)]
        nodes = None if whole else FIRST_NODES * size // FIRST_CORE
        items, least = _solve_core(knapsack.take(kept), fleet.size, run, best.gap / 4, nodes)
        if items is not None:
            loss = _pooled_loss(best, points, items)
            if loss < pooled:
                pooled = loss
                staff(best, points.options[items], loss, thorough=persist)
        best.tighten(min(least, bound + reduced[outside[0]] if len(outside) else math.inf))
        if items is not None and not (repaired or best.done or best.loss <= pooled + NEAR * abs(pooled)):
            if not persist:
                return False
            repaired = _repair(best, points, kept)
        if whole:
            break
        size *= GROWTH
    return True


def _pooled_loss(best: Incumbent, points: Points, items: Indices) -> float:
    cost, _ = best.fleet.pooled(points.use[items].sum(axis=0)[None])
    return float(cost[0] if best.fleet.minimises_cost else -points.ready[items].sum())


def _repair(best: Incumbent, points: Points, kept: Indices) -> bool:
    """Plan with fewer hours than there are, which leaves room for whole jobs. Says if a plan was packed."""
    fleet = best.fleet
    for margin in MARGINS:
        tighter = replace(fleet, crews=replace(fleet.crews, capacity=fleet.crews.capacity * (1 - margin)))
        knapsack = pooled_knapsack(tighter, ready_items(fleet, points))
        items, _ = _solve_core(knapsack.take(kept), fleet.size, best.run, NEAR, FIRST_NODES)
        if items is None or best.offer_actions(points.options[items]):
            return items is not None
    return False


def _solve_core(
    core: Knapsack, systems: int, run: Run, gap: float, nodes: int | None
) -> tuple[Indices | None, float]:
    """The best point of each system, if any were found, and a bound. Crews may mix their items."""
    items = range(len(core.group))
    members = np.split(np.arange(len(items)), core.first[1:])
    model = pyo.ConcreteModel()
    model.take = pyo.Var(
        items, domain=lambda _, item: pyo.Binary if core.group[item] < systems else pyo.UnitInterval
    )

    def total(values: Any) -> Any:
        return sum(value * model.take[item] for item, value in enumerate(values.tolist()) if value)

    model.one = pyo.Constraint(range(len(members)), rule=lambda m, g: sum(m.take[i] for i in members[g]) == 1)
    model.row = pyo.ConstraintList()
    for weight, room in zip(core.weight.T, core.room.tolist(), strict=True):
        if weight.any():
            model.row.add(total(weight) <= room)
        elif room < 0:
            return None, math.inf
    model.goal = pyo.Objective(expr=total(core.goal))
    outcome = optimize(model, run, gap=gap, highs={"mip_max_nodes": nodes} if nodes else None)
    if not outcome.found and outcome.proved:
        return None, math.inf
    bound = -math.inf if outcome.bound is None else outcome.bound
    if not outcome.found:
        return None, bound
    taken = np.array([model.take[item].value > 0.5 for item in items]) & (core.group < systems)
    return core.item[taken], bound
