"""A stock as a vector: part after part, each with the depot and then the bases."""

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.encoding import Encoding
from fleetmend.depot_spares.allocation.marginal_analysis import require_goal
from fleetmend.depot_spares.decision import decision_of
from fleetmend.depot_spares.evaluate import NEGLIGIBLE, excess, spending_limit
from fleetmend.depot_spares.instance import DepotSpares
from fleetmend.depot_spares.pipelines.exact import exact, highest
from fleetmend.depot_spares.pipelines.network import network_of

PAIRS_AT_ONCE = 200_000


def encode(instance: DepotSpares) -> Encoding:
    require_goal(instance)
    network = network_of(instance)
    pipelines, prices = network.pipelines, network.prices[:, None]
    ample = highest(np.column_stack([pipelines.depot, pipelines.unstocked]), NEGLIGIBLE)
    with np.errstate(over="ignore"):
        affordable = np.where(prices > 0, spending_limit(instance) / np.where(prices, prices, 1), np.inf)
    upper = np.minimum(ample, affordable).astype(np.int64)

    def by_part(stocks: Indices) -> Floats:
        found, _ = exact(pipelines.repeated(len(stocks)), stocks.reshape(-1, upper.shape[1]))
        return found.sum(axis=1).reshape(len(stocks), -1)

    def score(vectors: Indices) -> tuple[Floats, Floats]:
        stocks, step = vectors.reshape(-1, *upper.shape), max(1, PAIRS_AT_ONCE // upper.size)
        backorders = np.vstack(
            [by_part(stocks[start : start + step]) for start in range(0, len(stocks), step)]
        )
        return judged(instance, stocks.sum(axis=2) @ network.prices, backorders)

    return Encoding(
        np.zeros(upper.size, dtype=np.int64),
        upper.ravel(),
        score,
        lambda vector: decision_of(instance, vector.reshape(upper.shape)),
        evaluator="exact",
    )


def judged(instance: DepotSpares, costs: Floats, backorders: Floats) -> tuple[Floats, Floats]:
    """The objective and the violation of stocks, from their costs and each part's backorders."""
    overspent = np.maximum(costs - spending_limit(instance), 0) / (instance.budget or 1)
    if instance.minimises_cost:
        return costs, overspent + excess(instance, backorders)
    return backorders.sum(axis=1), overspent
