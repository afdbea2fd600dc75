"""Modules in series or in parallel: a multiple-choice knapsack over their fronts, in logarithms."""

import math

import numpy as np

from fleetmend.core.arrays import Indices, total
from fleetmend.diagrams.fronts import Fronts
from fleetmend.diagrams.probability import hazard
from fleetmend.repair_plan.methods.exact.task import INFINITE_HAZARD, Task
from fleetmend.solvers.incumbent import Incumbent
from fleetmend.solvers.knapsack import Knapsack, KnapsackSearch

UNDERFLOW = -750.0
"""The logarithm of a chance that floating point cannot tell from 0."""


class AdditiveSearch:
    """In series the modules' hazards add up, and in parallel the logarithms of their chances of failing."""

    def __init__(self, fronts: Fronts, task: Task) -> None:
        root = fronts.structure.gates[-1]
        self.fronts, self.series, self.priced = fronts, root.is_series, task.most_hazard is not None
        self.points = points = fronts.points(np.array(root.inputs))
        first = np.searchsorted(points.group, np.arange(len(root.inputs)))
        if self.series:
            logs = hazard(points.works, points.fails)
            # A sure failure need only count for more than any plan without one.
            self.sure_failure = 2 * np.maximum.reduceat(np.where(logs < np.inf, logs, 0), first).sum() + 1
            logs = np.minimum(logs, 2 * self.sure_failure)
        else:
            logs = np.maximum(-hazard(points.fails, points.works), UNDERFLOW)
        goal, weight, room = logs, points.use, task.room
        if task.most_hazard is not None:
            goal, weight, room = points.use[:, 0], points.use[:, 1:], task.room[1:]
            if task.most_hazard < math.inf:
                most = self._logarithm(task.most_hazard)
                weight = np.column_stack([weight, logs if self.series else np.maximum(logs, most)])
                room = np.r_[room, most]
        self.whole = Knapsack(points.group, goal, weight, room, np.arange(len(goal)))
        self.search = KnapsackSearch(self.whole, self).search

    def _logarithm(self, loss: float) -> float:
        if self.series:
            return min(loss, self.sure_failure)
        return max(-float(hazard(-math.expm1(-loss), math.exp(-loss))), UNDERFLOW)

    def from_loss(self, loss: float) -> float:
        return loss if self.priced or loss == math.inf else self._logarithm(loss)

    def to_loss(self, value: float) -> float:
        if self.priced:
            return value
        if self.series:
            return value if value < self.sure_failure else INFINITE_HAZARD
        value = min(value, 0.0)
        return min(float(hazard(abs(math.expm1(value)), math.exp(value))), INFINITE_HAZARD)

    def offer(self, items: Indices, incumbent: Incumbent) -> None:
        loss = self.to_loss(float(self.whole.goal[items].sum()))
        if loss < incumbent.cutoff and (total(self.whole.weight[items]) <= self.whole.room).all():
            incumbent.offer(loss, lambda: self.fronts.plans(self.points.pointer[items][None])[0])
