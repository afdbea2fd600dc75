"""Tighter bounds for a knapsack with several constraints, from many prices around the best ones.

A partial plan has its own best prices. Trying a fixed set of them on every state at once comes close to
solving each state's linear relaxation, for the cost of one product of matrices.
"""

from itertools import product

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.solvers.knapsack.relaxation import Knapsack

DISTANCES = 2.0 ** np.arange(-14, 3)
"""How far the prices are moved, relatively."""
TRIED = 4
MOST_DIRECTIONS = 64
ROWS = 1024


class Repricing:
    """``changes`` holds the goal and weights of each choice, in runs from ``first``, met in ``order``."""

    def __init__(
        self, knapsack: Knapsack, prices: Floats, changes: Floats, first: Indices, order: Indices
    ) -> None:
        moved = np.abs(changes[:, 1:]).mean(axis=0)
        # A constraint that has no price yet is given one that weighs as much as the others'.
        unit = np.divide(moved @ prices / len(prices), moved, out=np.zeros_like(moved), where=moved > 1e-150)
        tried = np.maximum(prices + DISTANCES[:, None, None] * _directions(len(prices)) * unit, 0)
        self.prices = np.concatenate([np.ones((*tried.shape[:2], 1)), tried], axis=2)
        gains = np.stack([np.minimum.reduceat(changes @ row.T, first)[order] for row in self.prices], axis=1)
        gains = np.concatenate([np.minimum(gains, 0), np.zeros_like(gains[:1])])
        sizes = np.abs(np.column_stack([knapsack.goal, knapsack.weight]))
        rounding = 2e-15 * self.prices @ np.maximum.reduceat(sizes, knapsack.first).sum(axis=0)
        self.gains = np.cumsum(gains[::-1], axis=0)[::-1] * (1 + 1e-12) - rounding

    def bound(self, level: int, rate: float, states: Floats) -> Floats:
        """For rows of goal and excess weights. Prices moved less than ``rate`` tempt no later choice."""
        nearest = min(int(np.searchsorted(DISTANCES, rate)), len(DISTANCES) - TRIED)
        prices = self.prices[nearest : nearest + TRIED].reshape(-1, states.shape[1])
        gains = self.gains[level, nearest : nearest + TRIED].reshape(-1, 1)
        pieces = (states[row : row + ROWS].T for row in range(0, len(states), ROWS))
        return np.concatenate([(prices @ piece + gains).max(axis=0) for piece in pieces])


def _directions(count: int) -> Floats:
    if 3**count <= MOST_DIRECTIONS:
        return np.array([signs for signs in product((-1.0, 0.0, 1.0), repeat=count) if any(signs)])
    scattered = np.random.default_rng(0).choice([-1.0, -1.0, 0.0, 1.0, 1.0], (MOST_DIRECTIONS, count))
    return np.vstack([np.eye(count), -np.eye(count), scattered])
