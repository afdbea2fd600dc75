"""The master problem as a multiple-choice knapsack: a point for each system, and a trade for each crew.

A crew's items are to stay idle, or to give all its hours to one trade. Mixing them splits jobs between crews,
which is the pooled-hours relaxation.
"""

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.run import Run
from fleetmend.fleet_plan.fleet.arrays import Fleet
from fleetmend.fleet_plan.methods.exact.master import Items, Prices
from fleetmend.solvers.knapsack import Knapsack


def pooled_knapsack(fleet: Fleet, items: Items) -> Knapsack:
    """The crews' items come last. The rows are `limited_columns` and, for a goal of cost, the loss."""
    system, use, loss, most_loss = items
    crews, rows = fleet.crews, limited_columns(fleet)
    crew, trade = np.nonzero(np.column_stack([np.ones(len(crews), dtype=bool), crews.can]))
    work = np.minimum(crews.capacity, fleet.hours.sum())[crew] * (trade > 0)
    hired = np.zeros((len(crew), use.shape[1]))
    hired[np.arange(len(crew)), len(fleet.room) + trade - 1] = -work
    hired[:, 0] = work * crews.rate[crew]
    use, loss = np.vstack([use, hired]), np.r_[loss, np.zeros(len(crew))]
    group, room = np.r_[system, system[-1] + 1 + crew], np.r_[fleet.room, np.zeros(crews.trades)][rows]
    if not fleet.minimises_cost:
        return Knapsack(group, loss, use[:, rows], room, np.arange(len(group)))
    weight = np.column_stack([use[:, rows], loss])
    return Knapsack(group, use[:, 0], weight, np.r_[room, most_loss], np.arange(len(group)))


def pooled_prices(fleet: Fleet, items: Items, run: Run) -> Prices:
    return prices_from(fleet, pooled_knapsack(fleet, items).prices(run))


def prices_from(fleet: Fleet, duals: Floats) -> Prices:
    """From the prices of the rows of `pooled_knapsack`."""
    rows = limited_columns(fleet)
    worth = np.zeros(fleet.use.shape[1])
    worth[rows] = duals[: len(rows)]
    worth[0] += fleet.minimises_cost
    nothing = Items(np.zeros(1, dtype=int), np.zeros((1, len(worth))), np.zeros(1), 0.0)
    constant, _ = pooled_knapsack(fleet, nothing).relaxed(duals)
    return Prices(worth, float(duals[-1]) if fleet.minimises_cost else 1.0, constant)


def limited_columns(fleet: Fleet) -> list[int]:
    """The columns of use that have a row: the resources with a limit and, with crews, each trade."""
    limited = np.r_[np.isfinite(fleet.room), np.full(fleet.crews.trades, len(fleet.crews) > 0)]
    return np.flatnonzero(limited).tolist()


def shadow_prices(fleet: Fleet, prices: Prices) -> Floats:
    """What the goal gains from one more unit of each resource, and then of each crew's work."""
    crews = fleet.crews
    worth = prices.worth.copy()
    worth[0] -= fleet.minimises_cost
    work = (crews.can * worth[len(fleet.room) :]).max(axis=1)
    net = work - crews.rate * prices.worth[0]
    return np.r_[worth[: len(fleet.room)], np.where(net > 1e-6 * work, net, 0)]
