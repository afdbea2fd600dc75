"""Cycles under imperfect repair: each lasts the hard time, and holds a numerical mean count of repairs.

Block replacement is the case in which each repair is a renewal, and is priced as one.
"""

import numpy as np
from numpy.typing import ArrayLike

from fleetmend.core.arrays import Floats
from fleetmend.failures.kijima import MeanCount
from fleetmend.overhaul.renewal.cycles import Count, Cycles
from fleetmend.overhaul.renewal.life import Life
from fleetmend.overhaul.renewal.quadrature import NODES, WEIGHTS

_PANELS = np.append(0, np.geomspace(1e-5, 1, 20))
HORIZON = 100
"""Past this many times 1 / discount rate, nothing counts."""


class ImperfectCycles(Cycles):
    def __init__(self, life: Life, mean_count: MeanCount) -> None:
        super().__init__(life)
        self.mean_count = mean_count
        outcome = Count.FAILURE_OVERHAUL if life.overhaul_share.any() else Count.REPAIR
        self._failures = [outcome, Count.REMOVAL, Count.FAILURE]

    def of(self, life: Life) -> "ImperfectCycles":
        return ImperfectCycles(life, self.mean_count)

    def totals(self, hard: ArrayLike, soft: ArrayLike) -> Floats:
        hard, discount = (
            np.broadcast_arrays(np.atleast_1d(np.asarray(hard, float)), soft)[0],
            self.life.discount,
        )
        totals = np.zeros((len(Count), len(hard)))
        if not discount:
            totals[self._failures], totals[Count.TIME] = self.mean_count(hard), hard
            totals[Count.SCHEDULED_OVERHAUL] = np.isfinite(hard)
            return totals
        # By parts, the integral of exp(-r t) dM is exp(-r T) M(T) plus r times that of exp(-r t) M dt.
        end, widths = np.minimum(hard, HORIZON / discount), np.diff(_PANELS)[:, None]
        ages = np.outer(end, _PANELS[:-1, None] + widths * NODES)
        inner = (np.exp(-discount * ages) * self.mean_count(ages)) @ (widths * WEIGHTS).ravel()
        totals[self._failures] = np.exp(-discount * end) * self.mean_count(end) + discount * end * inner
        totals[Count.SCHEDULED_OVERHAUL] = np.exp(-discount * hard)
        totals[Count.TIME] = -np.expm1(-discount * hard) / discount
        return totals

    def _momentary(self, age: float, soft: Floats) -> Floats:
        rates = super()._momentary(age, soft)
        if age:
            rates[self._failures] = self.mean_count.limit
        return rates
