"""The compiled form of the least cost of work along one axis, for large arrays."""

import numpy as np

from fleetmend.toolkit import Floats, Indices, compiled

WIDTH = 512
"""The entries of a level that are taken at once, so that those of the targets stay in the cache."""


def allow_work(values: Floats, targets: Indices, costs: Floats) -> None:
    """Lower ``values[:, level, :]`` to ``costs[t, level] + values[:, targets[t], :]`` where that is less."""
    _BY_ITEM_SIZE[values.itemsize](values, targets, costs)


def _allow_work(values: Floats, targets: Indices, costs: Floats) -> None:
    outer, levels, inner = values.shape
    before = np.empty((len(targets), WIDTH), values.dtype)
    if inner == 1:
        rows = values.reshape(outer, levels)
        for row in range(outer):
            for t in range(len(targets)):
                before[t, 0] = rows[row, targets[t]]
            for t in range(len(targets)):
                after = before[t, 0]
                for level in range(levels):
                    rows[row, level] = min(rows[row, level], after + costs[t, level])
        return
    for row in range(outer):
        for first in range(0, inner, WIDTH):
            width = min(WIDTH, inner - first)
            for t in range(len(targets)):
                source = values[row, targets[t], first:]
                for i in range(width):
                    before[t, i] = source[i]
            for level in range(levels):
                own = values[row, level, first:]
                for t in range(len(targets)):
                    cost = costs[t, level]
                    if cost < np.inf:
                        for i in range(width):
                            own[i] = min(own[i], before[t, i] + cost)


_BY_ITEM_SIZE = {
    size: compiled(f"void(f{size}[:, :, ::1], i8[::1], f{size}[:, ::1])")(_allow_work) for size in (4, 8)
}
