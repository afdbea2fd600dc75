"""The 0-1 knapsack on the few items about which the greedy order leaves doubt."""

import numpy as np

from fleetmend.core.arrays import Floats

CORE = 48
MOST_PLANS = 4000


def best_packings(gains: Floats, prices: Floats, budget: float, count: int) -> np.ndarray:
    """The dearest ``count`` undominated packings within the budget, as rows of flags.

    The items come sorted by gain for the price. Those far from where the budget runs out keep their greedy
    choice, and the rest are merged one by one into a list of undominated costs and gains.
    """
    greedy = np.cumsum(prices) <= budget
    if greedy.all():
        return greedy[None]
    first_out = np.argmin(greedy)
    doubt = np.abs(gains - prices * (gains[first_out] / prices[first_out]))
    open_items = np.flatnonzero((prices > 0) & (prices <= budget))
    core = open_items[np.argsort(doubt[open_items], kind="stable")[:CORE]]
    greedy[core] = False
    costs, values, chosen = np.array([prices @ greedy]), np.zeros(1), np.zeros(1, dtype=np.int64)
    for bit, item in enumerate(core):
        room = np.searchsorted(costs, budget - prices[item], side="right")
        costs = np.concatenate([costs, costs[:room] + prices[item]])
        values = np.concatenate([values, values[:room] + gains[item]])
        chosen = np.concatenate([chosen, chosen[:room] | 1 << bit])
        kept = undominated(costs, values)
        kept = kept[:: 1 + len(kept) // MOST_PLANS]
        costs, values, chosen = costs[kept], values[kept], chosen[kept]
    packings = np.tile(greedy, (min(count, len(chosen)), 1))
    packings[:, core] = chosen[-count:, None] >> np.arange(len(core)) & 1
    return packings


def undominated(costs: Floats, values: Floats) -> np.ndarray:
    """The places of the points that nothing as cheap equals or beats, the cheapest first."""
    order = np.lexsort((-values, costs))
    best = np.maximum.accumulate(values[order])
    return order[np.concatenate([[True], best[1:] > best[:-1]])]
