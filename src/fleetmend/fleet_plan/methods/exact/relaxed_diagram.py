"""Bounds the chance that enough systems last, times ``exp(-penalty)`` of each system's point.

A run of systems is summed up by a vector: its chances of at most 0, 1, ... failures, times its penalties.
More of any entry is better, so replacing several vectors by their maximum keeps a bound. That makes a relaxed
decision diagram (Bergman, Cire, van Hoeve and Hooker). Passes from the two ends take turns, and each drops
the vectors that the other shows cannot beat the incumbent, so that fewer and closer ones are merged.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.run import checkpoint

TINY = 1e-300
MOST_PENALTY, LEAST_ENTRY = 200.0, 1e-200
"""Against underflow. Both overstate a vector, and so keep the bound."""
CELLS = 2**21


class Menu(NamedTuple):
    """The points of one system."""

    items: Indices
    works: Floats
    fails: Floats
    penalty: Floats

    def take(self, kept: Indices) -> "Menu":
        return Menu(*(column[kept] for column in self))

    def hull(self) -> "Menu":
        """The points that are best for some choice of the other systems, whose effect is linear."""
        order = np.lexsort([self.fails, self.penalty])
        fails = self.fails[order]
        order = order[np.r_[True, fails[1:] < np.minimum.accumulate(fails)[:-1]]]
        weight = np.exp(-np.minimum(self.penalty[order], MOST_PENALTY))
        x, y, kept = (weight * self.works[order]).tolist(), weight.tolist(), [0]
        for new in range(1, len(order)):
            if x[new] > x[kept[-1]]:
                while len(kept) > 1:
                    a, b = kept[-2:]
                    if (x[b] - x[a]) * (y[new] - y[a]) <= (y[b] - y[a]) * (x[new] - x[a]):
                        break
                    kept.pop()
                kept.append(new)
        return self.take(order[kept])


class Layer(NamedTuple):
    """Vectors whose true size is ``exp(scale)`` times as great."""

    vectors: Floats
    scale: float

    @property
    def weights(self) -> Floats:
        """A vector of the remaining systems times one of these rows is the value of the whole fleet."""
        return np.ascontiguousarray(np.diff(self.vectors, axis=1, prepend=0)[:, ::-1])

    def best(self, others: Floats) -> tuple[Floats, Indices]:
        """The log value of each vector of the remaining systems with its best partner here, and which."""
        weights, step = self.weights, max(1, CELLS // len(self.vectors))
        partner = np.zeros(len(others), dtype=int)
        for first in range(0, len(others), step):
            checkpoint()
            partner[first : first + step] = (others[first : first + step] @ weights.T).argmax(axis=1)
        return np.log(np.maximum((others * weights[partner]).sum(axis=1), TINY)) + self.scale, partner


def extended(vectors: Floats, works: Floats, fails: Floats) -> Floats:
    """By vector and point: the vector with one more system."""
    grown = vectors[:, None, :] * works[:, None]
    grown[:, :, 1:] += vectors[:, None, :-1] * fails[:, None]
    return grown


def sweep(
    menus: Sequence[Menu],
    spare: int,
    opposite: Sequence[Layer] | None,
    cutoff: float,
    error: float,
    width: int,
) -> list[Layer] | None:
    """The layers after 0, 1, ... of ``menus``, or None if no log value reaches ``cutoff``.

    ``spare`` systems may fail. ``opposite`` is a sweep from the other end; without it, all vectors of a layer
    are merged. Otherwise a merge adds about the share ``error``, or more beyond ``width`` vectors.
    """
    layers = [Layer(np.ones((1, spare + 1)), 0.0)]
    for index, menu in enumerate(menus):
        checkpoint()
        weight, (vectors, scale) = np.exp(-np.minimum(menu.penalty, MOST_PENALTY)), layers[-1]
        vectors = extended(vectors, weight * menu.works, weight * menu.fails).reshape(-1, spare + 1)
        vectors = np.maximum(vectors, LEAST_ENTRY)
        if opposite is None:
            vectors = vectors.max(axis=0, keepdims=True)
        else:
            rest = opposite[len(menus) - 1 - index]
            values, partner = rest.best(vectors)
            order = np.argsort(-values)[: np.count_nonzero(values + scale >= cutoff)]
            if not len(order):
                return None
            vectors = _merged(vectors[order], rest.weights[partner[order]], error, width)
        layers.append(Layer(vectors / vectors.max(), scale + math.log(vectors.max())))
    return layers


def exchanges(plan: Sequence[Menu], menus: Sequence[Menu], spare: int) -> tuple[list[Floats], list[Layer]]:
    """The log value of a plan with each point of a menu in its system's place, but for that point's penalty.

    ``plan`` has one point for each system. Its layers from the last system on are returned too.
    """
    before = sweep(plan, spare, None, 0, 0, 0)
    after = sweep(plan[::-1], spare, None, 0, 0, 0)
    assert before and after
    values = [
        after[-2 - at].best(extended(before[at].vectors, menu.works, menu.fails)[0])[0] + before[at].scale
        for at, menu in enumerate(menus)
    ]
    return values, after


def _merged(vectors: Floats, weights: Floats, error: float, width: int) -> Floats:
    """Each vector in turn, the best first, absorbs those that exceed it by little at its own weights."""
    merged, allowed = [], error * float(vectors[0] @ weights[0]) + TINY
    left, columns = np.arange(len(vectors)), np.ascontiguousarray(vectors.T)
    while len(left):
        excess = weights[left[0]] @ np.maximum(columns - columns[:, :1], 0)
        near = excess <= allowed
        merged.append(columns[:, near].max(axis=1))
        left, columns = left[~near], columns[:, ~near]
        if len(merged) % (width // 8) == 0:
            checkpoint()
            allowed *= 4 if len(merged) >= width // 2 else 1
    return np.array(merged)


def useful(menu: Menu, before: Layer, after: Layer, cutoff: float) -> Menu:
    """The points that may be in a fleet whose log value reaches ``cutoff``."""
    # The best value is convex in the system's reliability, so its chords overstate it.
    grid = np.unique(np.quantile(menu.works, np.linspace(0, 1, 13)))
    values, _ = after.best(extended(before.vectors, grid, 1 - grid).reshape(-1, before.vectors.shape[1]))
    most = values.reshape(-1, len(grid)).max(axis=0)
    chords = np.interp(menu.works, grid, np.exp(most - most.max()))
    bound = np.log(np.maximum(chords, TINY)) + most.max() + before.scale - menu.penalty
    return menu.take(np.flatnonzero(bound >= cutoff - 1e-12))
