"""The best hard time under imperfect repair, by a scan of every age at which the mean count is tabulated.

The cost there is numerical and has no known turning points, so this is a search and no proof.
"""

import math
from dataclasses import dataclass

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.run import Run
from fleetmend.overhaul.decision import Age
from fleetmend.overhaul.methods.exact.dinkelbach import CostRate, Optimum
from fleetmend.overhaul.methods.exact.optimal_stopping import Box, Range
from fleetmend.overhaul.renewal.cycles import Cycles, priced
from fleetmend.overhaul.renewal.imperfect_repair import ImperfectCycles

REFINEMENTS = 4


def cost_rate_of(cycles: Cycles, prices: Floats) -> CostRate:
    """With the search that suits these cycles."""
    return (ScannedCostRate if isinstance(cycles, ImperfectCycles) else CostRate)(cycles, prices)


@dataclass(frozen=True)
class ScannedCostRate(CostRate):
    def _ages(self) -> Floats:
        assert isinstance(self.cycles, ImperfectCycles)
        table = self.cycles.mean_count.ages
        return np.r_[0, table[0] * np.geomspace(1e-30, 0.9, 200), table[:: 1 + len(table) // 1000], np.inf]

    def _costs(self, ages: Floats) -> Floats:
        return priced(self.prices, self.cycles.rates(ages, np.inf))

    def cheapest(self, box: Box, run: Run | None = None) -> Optimum:
        ages = np.unique(np.clip(self._ages(), *box.hard))
        for _ in range(1 + REFINEMENTS):
            costs = self._costs(ages)
            at = len(ages) - 1 - int(costs[::-1].argmin())
            hard, cost = float(ages[at]), float(costs[at])
            low, high = ages[max(at - 1, 0)], ages[min(at + 1, len(ages) - 1)]
            if high == math.inf:
                break
            ages = np.union1d(np.linspace(low, high, 33), hard)
        assert isinstance(self.cycles, ImperfectCycles)
        if box.hard[1] == math.inf > hard > 0:
            # A saving within the error of the mean count is none.
            never = float(self._costs(np.array([math.inf]))[0])
            if never <= cost * (1 + min(self.cycles.mean_count.relative_error(hard), 0.01)):
                hard, cost = math.inf, never
        return Optimum(hard, math.inf, cost, cost)

    def ranges_below(self, level: float, age: Age, other: float, tolerance: float = 1e-11) -> list[Range]:
        ages = np.union1d(self._ages(), self.cheapest(Box((0, math.inf), (other, other))).hard)
        return self._ranges_among(ages, self._costs, level, tolerance)
