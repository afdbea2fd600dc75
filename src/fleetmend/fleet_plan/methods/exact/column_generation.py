"""Ready systems in a large fleet, or with several trades or limits, whose whole fronts are too large to list.

Column generation (Dantzig and Wolfe) finds prices, and a first plan among its columns. At given prices a
system's front has only two dimensions. The whole fronts are then listed only where their reduced cost is
within the gap that is left.
"""

import math

import numpy as np

from fleetmend.fleet_plan.fleet.arrays import Fleet
from fleetmend.fleet_plan.methods.exact import ready
from fleetmend.fleet_plan.methods.exact.fronts import Batch, batches, merged, points_of, telling_columns
from fleetmend.fleet_plan.methods.exact.pooled import limited_columns, pooled_knapsack, shadow_prices
from fleetmend.fleet_plan.methods.incumbent import Incumbent
from fleetmend.toolkit import Floats, Indices, Mask

MOST_ROUNDS, CONVERGED = 30, 1e-5
HAZARD_PRICES = np.r_[0, np.geomspace(0.1, 10, 9)]
"""Multipliers of the target, as multiples of a system's priced use for each unit of hazard allowed."""


def search(best: Incumbent) -> None:
    fleet, run = best.fleet, best.run
    blocks, (columns, _) = list(batches(fleet, run)), telling_columns(fleet)
    idle = [merged(fleet, *batch, np.inf) for batch in blocks]
    if len(np.unique(points_of(fleet, idle).system)) < fleet.size:
        best.tighten(math.inf)
        return
    scale = 1 / np.maximum(fleet.use.max(axis=0), 1e-300)[columns]
    points = points_of(fleet, [*idle, _cheapest(fleet, blocks, scale)])
    knapsack = pooled_knapsack(fleet, points.system, points.use, -points.ready.astype(float), -fleet.required)
    for _ in range(MOST_ROUNDS):
        prices, worth = knapsack.prices(run), np.zeros(points.use.shape[1])
        restricted, _ = knapsack.relaxed(prices)
        worth[limited_columns(fleet)] = prices[: len(limited_columns(fleet))]
        worth[0] += fleet.minimises_cost
        # Nothing is quite free, so that a plan with no work, and so with no set-up, wins any tie.
        worth = worth[columns] + 1e-13 * scale
        points = points_of(
            fleet, [np.unique(np.vstack([points.options, _cheapest(fleet, blocks, worth)]), axis=0)]
        )
        knapsack = pooled_knapsack(
            fleet, points.system, points.use, -points.ready.astype(float), -fleet.required
        )
        bound, reduced = knapsack.relaxed(prices)
        best.prices = shadow_prices(fleet, prices)
        best.tighten(bound)
        if best.done or restricted - bound <= CONVERGED * abs(bound):
            break
    among = Incumbent(fleet, run, gap=1e-4, silent=True)
    among.offer(best.plan)
    try:
        if not best.done:
            ready.search(among, points)
    finally:
        best.offer(among.plan)
    if best.done:
        return
    # No plan costs more than every dearest action with every crew's whole wage.
    dearest = fleet.use[:, 0].sum() + fleet.setup_cost * fleet.size + fleet.crews.capacity @ fleet.crews.rate
    cutoff = min(best.loss, dearest) if fleet.minimises_cost else min(best.loss - 1, 0)
    spare = cutoff - bound + 1e-7 * (1 + abs(bound))
    priced = fleet.use[points.options].sum(axis=1)[:, columns] @ worth
    most = np.full(fleet.size, -np.inf)
    np.maximum.at(most, points.system[points.ready], (priced + spare - reduced[: len(priced)])[points.ready])
    near = (_within(fleet, batch, worth, most[batch[0]]) for batch in blocks)
    ready.search(best, points_of(fleet, [*idle, *near]))


def _cheapest(fleet: Fleet, blocks: list[Batch], worth: Floats) -> Indices:
    """The way to be ready of least priced use, for each system that has one."""
    priced = (
        (systems, [f._replace(use=f.use @ worth[:, None]) for f in factors]) for systems, factors in blocks
    )
    return np.vstack([merged(fleet, *batch, fleet.target.most_hazard) for batch in priced])


def _within(fleet: Fleet, batch: Batch, worth: Floats, most: Floats) -> Indices:
    """The ready points of priced use up to ``most``. The target's Lagrangian bounds the blocks to come."""
    (systems, factors), target = batch, fleet.target.most_hazard
    rates, allowed = np.zeros((len(systems), 1)), min(target, 1e300)
    if 0 < target < math.inf:
        rates = np.outer(np.maximum(most, 0) / target, HAZARD_PRICES)
    rest = np.zeros((len(factors) + 1, *rates.shape))
    for index, factor in reversed(list(enumerate(factors))):
        values = (factor.use @ worth)[:, None] + rates[factor.group] * np.minimum(factor.hazard, 1e3)[:, None]
        rest[index] = np.inf
        np.minimum.at(rest[index], factor.group, values)
        rest[index] += rest[index + 1]

    def promising(done: int, group: Indices, use: Floats, hazard: Floats) -> Mask:
        ahead = rest[done, group] - rates[group] * (allowed - hazard)[:, None]
        return np.asarray(use @ worth + ahead.max(axis=1) <= most[group])

    return merged(fleet, systems, factors, target, promising)
