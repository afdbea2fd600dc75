"""An instance presolved for the exact search: whole units, above the least that any plan uses."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.run import Run
from fleetmend.diagrams.fronts import Fronts
from fleetmend.diagrams.options import HAZARD_ROUNDING, SUM_ROUNDING, Options
from fleetmend.diagrams.structure import Structure
from fleetmend.repair_plan.arrays import requirements_of, undominated_options, units_of
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.solvers.incumbent import Incumbent
from fleetmend.solvers.whole_units import Units

INFINITE_HAZARD = 1e300
"""Stands for the hazard of a plan that is sure to fail, which is still better than no plan."""


@dataclass(frozen=True)
class Task:
    options: Options
    use: Floats
    """By option and resource, for the resources that matter. If cost does, it comes first."""
    room: Floats
    whole: tuple[bool, ...]
    """Whether each resource is counted in whole units."""
    most_hazard: float | None
    """With a target, the least cost is sought. With None, the least hazard."""
    least_cost: float
    """In units, as is any cost above it."""
    units: Units

    @classmethod
    def of(cls, instance: RepairPlan, target: bool, priced: bool = False) -> Self:
        """``target`` says whether to heed the target. ``priced`` keeps cost even if it cannot bind."""
        options, required = undominated_options(instance), requirements_of(instance)
        units, first = units_of(instance), options.start[:-1]
        use = units.count(options.use)
        least = np.minimum.reduceat(use, first)
        use = use - least[options.component]
        floor = np.array([math.fsum(column) for column in least.T.tolist()])
        # Keeping back a part of each allowance lets the evaluator, which sums in another order, agree.
        most = np.where(
            units.whole, units.most(required.most_use), required.most_use * (1 - SUM_ROUNDING / 4)
        )
        widest = np.maximum.reduceat(use, first).sum(axis=0)
        matters = most - floor < widest
        matters[0] |= target or priced or not matters.any()
        room = np.minimum(most - floor, np.where(units.whole, widest, widest * (1 + 1e-9)))
        most_hazard = required.most_hazard * (1 - HAZARD_ROUNDING / 5) if target else None
        whole = tuple(units.whole[matters].tolist())
        return cls(options, use[:, matters], room[matters], whole, most_hazard, floor[0], units)

    def incumbent(self, run: Run, quiet: bool = False) -> Incumbent:
        """Its loss is the cost above the least if there is a target, and else the hazard."""
        objective = None if quiet else self.objective
        if self.most_hazard is None:
            return Incumbent(run, objective)
        return Incumbent(run, objective, self.room[0], self.whole[0])

    def objective(self, loss: float) -> float:
        return math.exp(-loss) if self.most_hazard is None else self.cost(loss)

    def fronts(self, structure: Structure, run: Run) -> Fronts:
        return Fronts(structure, self.options, self.use, self.room, run)

    def cost(self, count: float) -> float:
        """A cost in the instance's own currency."""
        return float((self.least_cost + count) * self.units.step[0] / self.units.scale[0])

    def total_use(self, plan: Indices) -> Floats:
        return np.array([column[plan].sum() for column in self.use.T])
