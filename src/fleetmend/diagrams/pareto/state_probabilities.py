"""Carries partial plans forward through a diagram, each as the chance of being in each state."""

from functools import cached_property, lru_cache

import numpy as np

from fleetmend.core.arrays import Floats, Mask
from fleetmend.diagrams.bdd.diagram import START, WORKS, Diagram

WIDEST_ORDERED = 100
"""In wider diagrams, one partial plan too seldom beats another for the comparison to pay."""
ROUNDING_BITS = np.int64(31)
"""The last bits of a chance, which depend on the order of its sums."""


def at_start(count: int) -> Floats:
    return np.tile(np.eye(3)[START], (count, 1))


def advance(diagram: Diagram, layer: int, mass: Floats) -> tuple[Floats, Floats]:
    """Each row's chances of the next layer's states, if this layer's input works and if it fails."""
    width, sides = diagram.width(layer + 1), (diagram.high[layer], diagram.low[layer])
    if width <= WIDEST_ORDERED:
        up, down = (mass @ np.eye(width)[side] for side in sides)
    else:
        cells = np.arange(len(mass))[:, None] * width
        sums = (np.bincount((cells + side).ravel(), mass.ravel(), len(mass) * width) for side in sides)
        up, down = (total.reshape(-1, width).astype(float, copy=False) for total in sums)
    return up, down


class StochasticOrder:
    """Tells when one partial plan is at least as reliable as another, whatever the later inputs are.

    Each state hangs from a state that it is sure to do as well as. Reliability is then a sum, with weights
    that are never negative, of the chances of the subtrees. For k out of n, this is stochastic dominance.
    """

    def __init__(self, diagram: Diagram) -> None:
        self.diagram = diagram
        self.applies = max(map(len, diagram.high)) <= WIDEST_ORDERED

    def keys(self, layer: int, mass: Floats) -> Floats:
        """Columns in which lower is better, for rows of chances before ``layer``."""
        inside, outside = mass @ self._subtrees[layer], mass @ ~self._subtrees[layer]
        with np.errstate(divide="ignore", over="ignore"):
            keys = np.where(outside < 0.5, outside, 1 / inside)
        return (keys.view(np.int64) & ~ROUNDING_BITS).view(float)

    @cached_property
    def _subtrees(self) -> list[Mask]:
        high, low = self.diagram.high, self.diagram.low
        as_good = [np.array([[True, False], [True, True]])]
        for up, down in zip(high[::-1], low[::-1], strict=True):
            as_good.append(as_good[-1][up][:, up] & as_good[-1][down][:, down])
        reached = [np.arange(3) == START]
        for layer, (up, down) in enumerate(zip(high, low, strict=True)):
            reached.append(np.zeros(self.diagram.width(layer + 1), dtype=bool))
            reached[-1][up[reached[-2]]] = reached[-1][down[reached[-2]]] = True
        return [_subtrees(*pair) for pair in zip(as_good[::-1], reached, strict=True)]


def _subtrees(as_good: Mask, reached: Mask) -> Mask:
    """By state and subtree, whether the one is in the other. A subtree that holds everything is left out."""
    strength = as_good.sum(axis=1)
    states = np.flatnonzero(reached)[strength[reached].argsort(kind="stable")]
    within = np.eye(len(reached), dtype=bool)
    for position, state in enumerate(states):
        weaker = states[:position][as_good[state, states[:position]]]
        if len(weaker):
            within[state] |= within[weaker[-1]]
    telling = states[~within[reached][:, states].all(axis=0)]
    return within[:, telling if len(telling) else [WORKS]]


stochastic_order = lru_cache(maxsize=64)(StochasticOrder)
