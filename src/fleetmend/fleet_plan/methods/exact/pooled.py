"""The master problem as a multiple-choice knapsack: a point for each system, and a trade for each crew.

A crew's items are to stay idle, or to give all its hours to one trade. Mixing them splits jobs between crews,
which is the pooled-hours relaxation.
"""

import numpy as np

from fleetmend.fleet_plan.fleet.arrays import Fleet
from fleetmend.solvers.knapsack.relaxation import Knapsack
from fleetmend.toolkit import Floats, Indices


def pooled_knapsack(fleet: Fleet, system: Indices, use: Floats, loss: Floats, most_loss: float) -> Knapsack:
    """The points come first, then the crews' items. The rows are `limited_columns`, and then ``loss``.

    Where cost is the goal, the points' total ``loss`` is at most ``most_loss``. Otherwise it is the goal.
    """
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


def limited_columns(fleet: Fleet) -> list[int]:
    """The columns of use that have a row: the resources with a limit and, with crews, each trade."""
    limited = np.r_[np.isfinite(fleet.room), np.full(fleet.crews.trades, len(fleet.crews) > 0)]
    return np.flatnonzero(limited).tolist()


def shadow_prices(fleet: Fleet, prices: Floats) -> Floats:
    """What the goal gains from one more unit of each resource, and then of each crew's work."""
    columns, crews = limited_columns(fleet), fleet.crews
    worth = np.zeros(len(fleet.room) + crews.trades)
    worth[columns] = prices[: len(columns)]
    work = (crews.can * worth[len(fleet.room) :]).max(axis=1)
    net = work - crews.rate * (worth[0] + fleet.minimises_cost)
    return np.r_[worth[: len(fleet.room)], np.where(net > 1e-6 * work, net, 0)]
