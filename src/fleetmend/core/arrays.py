"""The array types, and the few operations on arrays that several packages need."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[Any]
Mask = NDArray[np.bool_]


def spread(first: Indices, counts: Indices) -> tuple[Indices, Indices]:
    """Every pair of an ``i`` and one of its positions, as two arrays.

    Args:
        first: For each ``i``, its first position.
        counts: For each ``i``, how many positions follow on from there.
    """
    owner = np.arange(len(counts)).repeat(counts)
    return owner, np.arange(len(owner)) + np.repeat(first - (np.cumsum(counts) - counts), counts)


def run_starts(group: Indices) -> Indices:
    """Where each run of equal numbers begins. No number is negative."""
    return np.flatnonzero(np.diff(group, prepend=-1))


def first_least(values: Floats, group: Indices, first: Indices) -> Indices:
    """The position of the first least value of each group. The groups are runs that start at ``first``."""
    tied = (values == np.minimum.reduceat(values, first).take(group)).nonzero()[0]
    return tied if len(tied) == len(first) else tied[np.searchsorted(tied, first)]


def total(values: Floats) -> Floats:
    """The sum of each column, taken pairwise so that it does not drift."""
    return np.ascontiguousarray(values.T).sum(axis=-1)


class GrowingArray:
    """An array that grows at its end."""

    def __init__(self, rows: np.ndarray) -> None:
        self.rows = rows
        self.size = len(rows)

    def push(self, rows: np.ndarray) -> int:
        """Append rows, and return the position of the first."""
        first = self.size
        self.size += len(rows)
        if self.size > len(self.rows):
            larger = np.empty((2 * self.size, *self.rows.shape[1:]), dtype=self.rows.dtype)
            larger[:first] = self.rows[:first]
            self.rows = larger
        self.rows[first : self.size] = rows
        return first


def branch(counts: Indices) -> tuple[Indices, Indices]:
    """Give item i ``counts[i]`` children: each child's parent, and its place among its siblings."""
    parents = np.repeat(np.arange(len(counts)), counts)
    return parents, np.arange(len(parents)) - (np.cumsum(counts) - counts)[parents]
