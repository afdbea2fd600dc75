"""Dropping the rows that another row matches or beats in every column."""

import numpy as np

from fleetmend.repair_plan.chances import Floats, Indices, Mask


def undominated(keys: Floats, group: Indices | None = None) -> Indices:
    """The rows to keep, in order of group and first column. Lower is better, and of equal rows one stays."""
    group = np.zeros(len(keys), dtype=int) if group is None else group
    order = np.lexsort((*keys.T[::-1], group))
    return order[_unbeaten(keys[order, 1:], group[order])]


def _unbeaten(keys: Floats, group: Indices) -> Mask:
    kept = np.ones(len(keys), dtype=bool)
    first = np.searchsorted(group, group)
    rows = np.arange(len(keys))
    while len(rows := rows[rows > first[rows]]):
        beaten = (keys[first[rows]] <= keys[rows]).all(axis=1)
        kept[rows[beaten]] = False
        first[rows] += 1
        rows = rows[~beaten]
    return kept
