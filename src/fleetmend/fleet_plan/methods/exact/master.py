"""The master problem, which chooses a point for each system, and the prices that bound it.

There are two models of its crews: `pooled` splits jobs between them, and `whole_jobs` does not.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fleetmend.core.arrays import Floats, Indices, run_starts
from fleetmend.fleet_plan.fleet.arrays import Fleet
from fleetmend.fleet_plan.methods.exact.fronts import Points

ROUNDING = 1e-15
"""A bound is lowered by this share of the terms that it was summed from."""
MARGIN = 1e-6
"""By this share, a bound must exceed the worst goal before it counts as a proof of infeasibility."""


class Items(NamedTuple):
    """One item of each group is chosen.

    Where cost is the goal, their total ``loss`` is at most ``most_loss``. Otherwise that total is the goal,
    and ``most_loss`` is 0.
    """

    group: Indices
    """0, 1, 2, ... in order."""
    use: Floats
    loss: Floats
    most_loss: float

    @property
    def first(self) -> Indices:
        """The first item of each group."""
        return run_starts(self.group)


class Prices(NamedTuple):
    """No feasible choice has a goal below ``constant + worth @ use + rate * (loss - most_loss)``."""

    worth: Floats
    """By column of use. Where cost is the goal, its first entry includes the 1 that the goal gives it."""
    rate: float
    constant: float

    def relaxed(self, items: Items) -> tuple[float, Floats]:
        """The Lagrangian bound, and each item's reduced cost."""
        scores = items.use @ self.worth + self.rate * items.loss
        least = np.minimum.reduceat(scores, items.first)
        terms = np.r_[least, self.constant, -self.rate * items.most_loss]
        return float(terms.sum() - ROUNDING * np.abs(terms).sum()), scores - least[items.group]


Pricing = Callable[[Items], Prices]
"""Solves the linear relaxation of a master problem."""


def ready_items(fleet: Fleet, points: Points) -> Items:
    """The master problem of the goals that count ready systems."""
    required = fleet.required if fleet.minimises_cost else 0
    return Items(points.system, points.use, -points.ready.astype(float), -required)


def most_cost(fleet: Fleet) -> float:
    """No plan costs more than each component's dearest action, every set-up, and all the wages."""
    crews = fleet.crews
    actions = np.maximum.reduceat(fleet.options.use[:, 0], fleet.options.start[:-1]).sum()
    wages = np.minimum(crews.capacity, fleet.hours.sum()) @ crews.rate
    return float(actions + fleet.setup_cost * fleet.size + wages)


def out_of_reach(fleet: Fleet) -> float:
    """A bound above this shows that there is no plan. Any goal but cost is at most 0."""
    worst = most_cost(fleet) if fleet.minimises_cost else 0.0
    return worst + MARGIN * (1 + worst)
