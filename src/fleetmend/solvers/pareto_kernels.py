"""Compiled scans for dominance among many sorted rows. Importing this module loads them."""

import numpy as np

from fleetmend.core.arrays import Floats, Indices, Mask
from fleetmend.core.compiled import compiled


@compiled("boolean[::1](float64[:, ::1], int64[::1], int64)")
def unbeaten_nearby(keys: Floats, group: Indices, window: int) -> Mask:
    """Whether none of the last ``window`` rows kept in its group is as good in every column."""
    kept = np.empty(len(keys), np.bool_)
    rivals = np.empty(keys.shape, np.float64)
    size = 0
    columns = keys.shape[1]
    for row in range(len(keys)):
        if row and group[row] != group[row - 1]:
            size = 0
        kept[row] = True
        for rival in range(size - 1, max(size - window, 0) - 1, -1):
            column = 0
            while column < columns and rivals[rival, column] <= keys[row, column]:
                column += 1
            if column == columns:
                kept[row] = False
                break
        if kept[row]:
            for column in range(columns):
                rivals[size, column] = keys[row, column]
            size += 1
    return kept
