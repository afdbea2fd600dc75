"""A crossover of many parents for a long series, in which each block comes from the parent that does it best.

Selection judges whole plans, and so takes many generations to spread the good blocks among hundreds.
"""

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.repair_plan.methods.local_search.moves import LocalSearch
from fleetmend.repair_plan.system.arrays import requirements_of

BISECTIONS = 30
MOST_LOG_PRICE = 100.0
"""The worth of reliability is sought between e to minus and plus this power."""


def block_crossover(
    local: LocalSearch, groups: Indices, parents: Indices, prices: Floats, most_hazard: float
) -> Indices:
    """``groups`` gives each component's factor. Reliability is valued just enough to reach ``most_hazard``.

    If that is 0, it is valued as highly as the limits allow.
    """
    options, hazards = local.options, local.factor_hazards(parents)
    spending = np.column_stack([np.bincount(groups, row) for row in (options.use @ prices)[parents]])
    low, high = -MOST_LOG_PRICE, MOST_LOG_PRICE

    def child(power: float) -> tuple[Indices, float]:
        donors = (spending + np.exp(power) * hazards).argmin(axis=1)
        return parents[donors[groups], np.arange(len(groups))], hazards[np.arange(len(donors)), donors].sum()

    for _ in range(BISECTIONS):
        plan, hazard = child(middle := (low + high) / 2)
        fits = requirements_of(local.instance).within_limits(options.total_use(plan))
        enough = hazard <= most_hazard if most_hazard else not fits
        low, high = (low, middle) if enough else (middle, high)
    return child(low)[0]
