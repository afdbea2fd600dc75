"""The master problem, which chooses a point for each system, and the Lagrangian prices that bound it.

`Items` and `Prices` say nothing of the crews, of which there are two models. This file has the *pooled* one,
in which jobs may be split, so that the items and the crews together make a multiple-choice `Knapsack`. The
other, in whole_jobs.py, is no knapsack.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fleetmend.core.arrays import Floats, Indices, run_starts
from fleetmend.core.run import Run
from fleetmend.fleet_plan.fleet import Fleet
from fleetmend.fleet_plan.methods.exact.fronts import Points
from fleetmend.solvers.knapsack import Knapsack

ROUNDING = 1e-15
"""A bound is lowered by this share of the terms that it was summed from."""
INFEASIBILITY_MARGIN = 1e-6
"""By this share, a bound must exceed the worst goal before it counts as a proof of infeasibility."""
PRICE_NOISE = 1e-6
"""A crew's shadow price is 0 if its work is worth more than its wage by less than this share."""


class Items(NamedTuple):
    """What the master problem chooses from: one item of each group.

    Where cost is the goal, their total ``loss`` is at most ``most_loss``. Otherwise that total is the goal,
    and ``most_loss`` is 0.
    """

    group: Indices
    """0, 1, 2, ... in order."""
    use: Floats
    loss: Floats
    most_loss: float

    @classmethod
    def single(cls, use: Floats) -> "Items":
        """No choice at all: one item, with this use and no loss."""
        return cls(np.zeros(1, dtype=int), use[None], np.zeros(1), 0.0)

    @property
    def first(self) -> Indices:
        """The first item of each group."""
        return run_starts(self.group)


class Prices(NamedTuple):
    """No feasible choice has a goal below ``constant + of_use @ use + of_loss * (loss - most_loss)``."""

    of_use: Floats
    """By column of use. Where cost is the goal, its first entry includes the 1 that the goal gives it."""
    of_loss: float
    constant: float

    def relax(self, items: Items) -> tuple[float, Floats]:
        """The Lagrangian bound, and each item's reduced cost."""
        scores = items.use @ self.of_use + self.of_loss * items.loss
        least = np.minimum.reduceat(scores, items.first)
        terms = np.r_[least, self.constant, -self.of_loss * items.most_loss]
        bound = float(terms.sum() - ROUNDING * np.abs(terms).sum())
        return bound, scores - least[items.group]


Pricing = Callable[[Items], Prices]
"""Solves the linear relaxation of a master problem, with one model of the crews or the other."""


def ready_items(fleet: Fleet, points: Points) -> Items:
    """The items of the goals that count ready systems. A ready point has a loss of -1."""
    required = fleet.required if fleet.goal.minimises_cost else 0
    return Items(points.system, points.use, -points.ready.astype(float), -required)


def most_cost(fleet: Fleet) -> float:
    """No plan costs more than each component's dearest action, every set-up, and all the wages."""
    actions = np.maximum.reduceat(fleet.options.use[:, 0], fleet.options.start[:-1]).sum()
    wages = _most_loads(fleet) @ fleet.crews.rate
    return float(actions + fleet.setup_cost * fleet.size + wages)


def infeasible_above(fleet: Fleet) -> float:
    """A bound above this shows that there is no plan. Any goal but cost is at most 0."""
    worst = most_cost(fleet) if fleet.goal.minimises_cost else 0.0
    return worst + INFEASIBILITY_MARGIN * (1 + worst)


def _most_loads(fleet: Fleet) -> Floats:
    """Each crew's capacity, or all the work that there is if that is less."""
    return np.minimum(fleet.crews.capacity, fleet.hours.sum())


# Pooled crews


def pooled_knapsack(fleet: Fleet, items: Items) -> Knapsack:
    """The items, and after them a group for each crew, whose items may be mixed.

    The rows are the `_limited_columns` and, for a goal of cost, the loss.
    """
    crew, crew_use = _crew_items(fleet, columns=items.use.shape[1])
    group = np.r_[items.group, items.group[-1] + 1 + crew]
    use = np.vstack([items.use, crew_use])
    loss = np.r_[items.loss, np.zeros(len(crew))]
    rows = _limited_columns(fleet)
    room = np.r_[fleet.room, np.zeros(fleet.crews.trades)][rows]
    positions = np.arange(len(group))
    if fleet.goal.minimises_cost:
        weight = np.column_stack([use[:, rows], loss])
        return Knapsack(group, use[:, 0], weight, np.r_[room, items.most_loss], positions)
    return Knapsack(group, loss, use[:, rows], room, positions)


def _crew_items(fleet: Fleet, columns: int) -> tuple[Indices, Floats]:
    """The crew and the use of each item: to stay idle, or to sell all its work to one trade."""
    crews = fleet.crews
    can_idle = np.ones(len(crews), dtype=bool)
    crew, choice = np.nonzero(np.column_stack([can_idle, crews.can]))
    working = np.flatnonzero(choice)
    trade = choice[working] - 1
    work = _most_loads(fleet)[crew[working]]
    use = np.zeros((len(crew), columns))
    use[working, len(fleet.room) + trade] = -work
    use[working, 0] = work * crews.rate[crew[working]]
    return crew, use


def _limited_columns(fleet: Fleet) -> list[int]:
    """The columns of use that have a row: the resources with a limit and, with crews, each trade."""
    return np.flatnonzero(np.isfinite(fleet.most_use)).tolist()


def pooled_prices(fleet: Fleet, items: Items, run: Run) -> Prices:
    return prices_from_duals(fleet, pooled_knapsack(fleet, items).prices(run))


def prices_from_duals(fleet: Fleet, duals: Floats) -> Prices:
    """``duals`` are those of the rows of `pooled_knapsack`."""
    rows = _limited_columns(fleet)
    of_use = np.zeros(fleet.use.shape[1])
    of_use[rows] = duals[: len(rows)]
    of_loss = 1.0
    if fleet.goal.minimises_cost:
        of_use[0] += 1
        of_loss = float(duals[-1])
    # What the limits and the crews add to the bound is the whole bound of a fleet that uses nothing.
    constant, _ = pooled_knapsack(fleet, Items.single(np.zeros_like(of_use))).relaxed(duals)
    return Prices(of_use, of_loss, constant)


def shadow_prices(fleet: Fleet, prices: Prices) -> Floats:
    """What the goal gains from one more unit of each resource, and then of each crew's work."""
    of_resources = prices.of_use[: len(fleet.room)].copy()
    if fleet.goal.minimises_cost:
        of_resources[0] -= 1
    worth = (fleet.crews.can * prices.of_use[fleet.work_columns]).max(axis=1)
    net_of_wage = worth - fleet.crews.rate * prices.of_use[0]
    return np.r_[of_resources, np.where(net_of_wage > PRICE_NOISE * worth, net_of_wage, 0)]
