"""A series or parallel system of closed modules, which is a knapsack in the logarithm of a chance."""

import math

import numpy as np

from fleetmend.core.arrays import Indices, total
from fleetmend.diagrams.pareto.fronts import Fronts
from fleetmend.diagrams.probability import hazard
from fleetmend.repair_plan.methods.exact.task import Task
from fleetmend.solvers.knapsack.expanding_core import Core
from fleetmend.solvers.knapsack.relaxation import Knapsack
from fleetmend.solvers.search.beam import DOOMED, Standing, explore

UNDERFLOW = -750.0
"""The logarithm of a chance that floating point cannot tell from 0."""


class Additive:
    """In series the modules' hazards add up, and in parallel the logarithms of their chances of failing."""

    def __init__(self, fronts: Fronts, task: Task) -> None:
        root = fronts.structure.gates[-1]
        self.fronts, self.series, self.priced = fronts, root.is_series, task.most_hazard is not None
        self.points = points = fronts.points(np.array(root.inputs))
        first = np.searchsorted(points.group, np.arange(len(root.inputs)))
        if self.series:
            logs = hazard(points.works, points.fails)
            # A sure failure need only count for more than any plan without one.
            self.doomed = 2 * np.maximum.reduceat(np.where(logs < np.inf, logs, 0), first).sum() + 1
            logs = np.minimum(logs, 2 * self.doomed)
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
        self.rest: Knapsack | None = self.whole

    def search(self, standing: Standing, width: int, patience: float) -> bool:
        cutoff = self.inward(standing.cutoff)
        knapsack = self.rest and self.rest.within(cutoff)
        if knapsack is None:
            return True
        prices = knapsack.prices(standing.run)
        bound, reduced = knapsack.relaxed(prices)
        self.offer(knapsack.item[knapsack.best(reduced)], standing)
        worst = -knapsack.least(-knapsack.goal).sum()
        cutoff = min(self.inward(standing.cutoff), worst + 1e-9 * abs(worst) + 1e-300)
        self.rest = knapsack.only(bound + reduced <= cutoff)
        standing.tighten(self.outward(bound))
        return self.rest is None or explore(Core(self.rest, prices, self), standing, width, patience)

    def _logarithm(self, loss: float) -> float:
        if self.series:
            return min(loss, self.doomed)
        return max(-float(hazard(-math.expm1(-loss), math.exp(-loss))), UNDERFLOW)

    def inward(self, loss: float) -> float:
        return loss if self.priced or loss == math.inf else self._logarithm(loss)

    def outward(self, value: float) -> float:
        if self.priced:
            return value
        if self.series:
            return value if value < self.doomed else DOOMED
        value = min(value, 0.0)
        return min(float(hazard(abs(math.expm1(value)), math.exp(value))), DOOMED)

    def offer(self, items: Indices, standing: Standing) -> None:
        loss = self.outward(float(self.whole.goal[items].sum()))
        if loss < standing.cutoff and (total(self.whole.weight[items]) <= self.whole.room).all():
            standing.offer(loss, lambda: self.fronts.plans(self.points.mark[items][None])[0])
