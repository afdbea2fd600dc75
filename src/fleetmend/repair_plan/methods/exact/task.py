"""An instance presolved for the exact searches: in whole units, above the least that any plan uses.

The searches minimise a *loss*. With a target it is the cost above the least, and without one the hazard.
"""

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

SUM_MARGIN = SUM_ROUNDING / 4
HAZARD_MARGIN = HAZARD_ROUNDING / 5
"""Kept back from each allowance, so that the evaluator, which sums in another order, agrees."""
WIDEST_ROUNDING = 1e-9
"""Where the room is just the most that any plan can use, this allows for the rounding of that sum."""


@dataclass(frozen=True)
class Task:
    """Choose an option for each component, within ``room``, for the least loss."""

    options: Options
    use: Floats
    """By option and resource, for the resources that matter. If cost does, it comes first."""
    room: Floats
    """The most of each of those resources."""
    whole: tuple[bool, ...]
    """Whether each is counted in whole units."""
    most_hazard: float | None
    """With a target, the least cost is sought. With None, the least hazard."""
    least_cost: float
    """In units, as is any cost above it."""
    units: Units

    @classmethod
    def of(cls, instance: RepairPlan, heed_target: bool, keep_cost: bool = False) -> Self:
        """``keep_cost`` keeps cost among the resources even if it is no objective, and cannot bind."""
        options = undominated_options(instance)
        required = requirements_of(instance)
        units = units_of(instance)
        first = options.start[:-1]

        use = units.count(options.use)
        least = np.minimum.reduceat(use, first)
        use = use - least[options.component]
        least_total = np.array([math.fsum(column) for column in least.T.tolist()])

        limits = np.where(units.whole, units.most(required.most_use), required.most_use * (1 - SUM_MARGIN))
        spare = limits - least_total
        widest = np.maximum.reduceat(use, first).sum(axis=0)
        room = np.minimum(spare, np.where(units.whole, widest, widest * (1 + WIDEST_ROUNDING)))
        matters = spare < widest
        if heed_target or keep_cost or not matters.any():
            matters[0] = True
        return cls(
            options=options,
            use=use[:, matters],
            room=room[matters],
            whole=tuple(units.whole[matters].tolist()),
            most_hazard=required.most_hazard * (1 - HAZARD_MARGIN) if heed_target else None,
            least_cost=least_total[0],
            units=units,
        )

    @property
    def minimises_cost(self) -> bool:
        return self.most_hazard is not None

    def objective(self, loss: float) -> float:
        """The cost in the instance's own currency, or the reliability."""
        if self.minimises_cost:
            return float((self.least_cost + loss) * self.units.step[0] / self.units.scale[0])
        return math.exp(-loss)

    def incumbent(self, run: Run, quiet: bool = False) -> Incumbent:
        """An incumbent with no plan yet. A ``quiet`` one reports no progress."""
        objective = None if quiet else self.objective
        if self.minimises_cost:
            return Incumbent(run, objective, ceiling=self.room[0], whole=self.whole[0])
        return Incumbent(run, objective)

    def fronts(self, structure: Structure, run: Run) -> Fronts:
        """A store of Pareto fronts, which holds those of the components to begin with."""
        return Fronts(structure, self.options, self.use, self.room, run)

    def total_use(self, plan: Indices) -> Floats:
        return np.array([column[plan].sum() for column in self.use.T])
