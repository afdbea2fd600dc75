"""Pareto filtering: drops the rows that another row matches or beats in every column.

Two columns take one sort and a running minimum. With more, the rows are sorted and each is compared with
those kept before it (Kung, Luccio and Preparata).
"""

import math
import sys

import numpy as np

from fleetmend.core.arrays import Floats, Indices, Mask
from fleetmend.core.run import checkpoint, untimed

MOST_PLAIN_PAIRS = 2_000_000
"""Up to this many pairs of rows, comparing them all is quicker than loading compiled code."""
WINDOW = 200
PIECE = 2**17
"""More rows than this, of three columns or more, are handled in pieces, with a checkpoint between."""


def undominated(keys: Floats, group: Indices | None = None, window: int = WINDOW) -> Indices:
    """The rows to keep, in order of group and first column. Lower is better, and of equal rows one stays.

    With three columns or more, some dominated rows may stay: ties are broken by four columns only, and a
    row of a large group is compared only with the last ``window`` kept.
    """
    if len(keys) < 2:
        return np.arange(len(keys))
    group = np.zeros(len(keys), dtype=int) if group is None else group - group.min()
    if keys.shape[1] <= 2:
        return _staircase(keys[:, 0], keys[:, -1], group)
    order = _sorted([*keys.T[3::-1], group] if group.any() else [*keys.T[3::-1]])
    keys = np.ascontiguousarray(keys[order, 1:])
    group = group[order]
    sizes = np.bincount(group)
    if not _worth_compiled(sizes):
        return order[_unbeaten(keys, group)]
    with untimed():
        from fleetmend.solvers import pareto_kernels
    window = window if sizes @ sizes > MOST_PLAIN_PAIRS else len(keys)
    kept = np.arange(0)
    for first in range(0, len(keys), PIECE):
        if first:
            checkpoint()
        rows = np.r_[kept[-window:], first : min(first + PIECE, len(keys))]
        rows = rows[pareto_kernels.unbeaten_nearby(keys[rows], group[rows].astype(np.int64), window)]
        kept = np.r_[kept, rows[rows >= first]]
    return order[kept]


def add_fronts(
    cost: Floats, loss: Floats, added_cost: Floats, added_loss: Floats, most_cost: float = math.inf
) -> tuple[Indices, Indices]:
    """The front of the sums of a point from each of two fronts (Nemhauser and Ullmann), cheapest first.

    The first front is in order of cost. Returns each sum's position in the first, and in the second.
    """
    costs = np.add.outer(added_cost, cost).ravel()
    losses = np.add.outer(added_loss, loss).ravel()
    order = costs.argsort(kind="stable")  # This finds the sorted runs, and only merges them.
    least = np.minimum.accumulate(losses[order])
    kept = order[np.r_[True, least[1:] < least[:-1]]]
    costs = costs[kept]
    is_last_of_its_cost = np.r_[costs[1:] != costs[:-1], True]
    added, old = np.divmod(kept[is_last_of_its_cost & (costs <= most_cost)], len(cost))
    return old, added


def _sorted(columns: list[Floats | Indices]) -> Indices:
    """``np.lexsort``, a column at a time where that takes long."""
    if len(columns[0]) <= PIECE:
        return np.lexsort(columns)
    order = np.arange(len(columns[0]))
    for column in columns:
        checkpoint()
        order = order[column[order].argsort(kind="stable")]
    return order


def _worth_compiled(sizes: Indices) -> bool:
    loaded = "fleetmend.solvers.pareto_kernels" in sys.modules
    return loaded or bool(sizes @ sizes > MOST_PLAIN_PAIRS and sizes.max() > 16)


def _staircase(first: Floats, second: Floats, group: Indices) -> Indices:
    step = group[1:] - group[:-1]
    if ((step > 0) | ((step == 0) & (first[1:] > first[:-1]) & (second[1:] < second[:-1]))).all():
        return np.arange(len(first))
    order = first.argsort()
    last = group.max()
    if last:
        order = order[group[order].astype(np.min_scalar_type(last)).argsort(kind="stable")]
        # Complex numbers compare by their real parts first, which restarts the running minimum in each group.
        values = np.empty(len(order), dtype=complex)
        values.real = -group[order]
        values.imag = second[order]
    else:
        values = second[order]
    least = np.minimum.accumulate(values)
    order = order[np.concatenate([[True], least[1:] != least[:-1]])]
    first = first[order]
    group = group[order]
    return order[np.concatenate([(first[1:] != first[:-1]) | (group[1:] != group[:-1]), [True]])]


def _unbeaten(keys: Floats, group: Indices) -> Mask:
    """Whether no earlier row of its group is as good as each row."""
    if not group[-1]:
        matched = np.tri(len(keys), k=-1, dtype=bool)
        for column in np.ascontiguousarray(keys.T):
            matched &= column <= column[:, None]
        return np.asarray(~matched.any(axis=1))
    kept = np.ones(len(keys), dtype=bool)
    rows = np.arange(len(keys))
    first = np.searchsorted(group, group)
    distance = 1
    while len(rows := rows[rows - distance >= first[rows]]):
        beaten = (keys[rows - distance] <= keys[rows]).all(axis=1)
        kept[rows[beaten]] = False
        rows = rows[~beaten]
        distance = distance + 1
    return kept
