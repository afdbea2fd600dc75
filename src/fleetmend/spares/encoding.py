"""A stock as a vector: the spares of each part, in the order of the parts list."""

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.encoding import Encoding
from fleetmend.spares.decision import decision_of
from fleetmend.spares.evaluate import assess, least_availability, spending_limit
from fleetmend.spares.evaluators.fleet import Counts, fleet_of
from fleetmend.spares.instance import Spares
from fleetmend.spares.search.goal import require_goal
from fleetmend.spares.search.marginal_analysis import highest_stock


def encode(instance: Spares) -> Encoding:
    """Each stock is priced as `evaluate` prices it: by the chain where that is quick, or by aggregation."""
    require_goal(instance)
    fleet, budget, target = fleet_of(instance), spending_limit(instance), least_availability(instance)
    affordable = np.divide(
        budget, fleet.prices, out=np.full(len(fleet.prices), np.inf), where=fleet.prices > 0
    )
    upper = np.minimum(highest_stock(fleet), affordable).astype(np.int64)

    def score(stocks: Counts) -> tuple[Floats, Floats]:
        availability = np.array([assess(fleet, stock)[1].availability for stock in stocks], dtype=float)
        costs = np.array([fleet.cost(stock) for stock in stocks])
        violations = np.maximum(costs - budget, 0) / (budget or 1) + np.maximum(target - availability, 0)
        return availability if instance.target is None else costs, violations

    return Encoding(
        np.zeros_like(upper),
        upper,
        score,
        lambda stock: decision_of(instance, stock),
        sense="max" if instance.target is None else "min",
    )
