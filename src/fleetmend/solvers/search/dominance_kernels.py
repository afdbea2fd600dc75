"""Compiled scans for dominance among many sorted rows. Importing this module loads them."""

import numpy as np

from fleetmend.core.arrays import Floats, Indices, Mask
from fleetmend.core.compiled import compiled


@compiled("boolean[::1](float64[:, ::1], int64[::1])")
def unbeaten_in_plane(keys: Floats, group: Indices) -> Mask:
    """Whether no earlier row of its group is as good in both columns, by a staircase of the best so far."""
    kept = np.empty(len(keys), np.bool_)
    stairs = np.empty(len(keys), np.int64)
    size = 0
    for row in range(len(keys)):
        if row and group[row] != group[row - 1]:
            size = 0
        place, end = 0, size
        while place < end:
            middle = (place + end) // 2
            if keys[stairs[middle], 0] <= keys[row, 0]:
                place = middle + 1
            else:
                end = middle
        kept[row] = place == 0 or keys[stairs[place - 1], 1] > keys[row, 1]
        if not kept[row]:
            continue
        if place and keys[stairs[place - 1], 0] == keys[row, 0]:
            place -= 1
        while end < size and keys[stairs[end], 1] >= keys[row, 1]:
            end += 1
        if end == place:
            for step in range(size, place, -1):
                stairs[step] = stairs[step - 1]
        elif end > place + 1:
            for step in range(size - end):
                stairs[place + 1 + step] = stairs[end + step]
        stairs[place] = row
        size += place + 1 - end
    return kept


@compiled("boolean[::1](float64[:, ::1], int64[::1], int64)")
def unbeaten_nearby(keys: Floats, group: Indices, window: int) -> Mask:
    """Whether none of the last ``window`` rows kept in its group is as good in every column."""
    kept = np.empty(len(keys), np.bool_)
    rivals = np.empty(keys.shape, np.float64)
    size, columns = 0, keys.shape[1]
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
