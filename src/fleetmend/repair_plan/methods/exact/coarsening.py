"""Filters the long fronts of a few modules, such as whole engines, by a coarse relaxation.

A run of neighbouring points is replaced by one that is as cheap as its cheapest and as reliable as its best.
A run that is in no good enough combination of such points is dropped, and the rest are cut into finer runs.
"""

import math

import numpy as np

from fleetmend.core.arrays import Floats, Indices, Mask
from fleetmend.diagrams.bdd import START, Diagram
from fleetmend.diagrams.fronts import Points

COMBINATIONS = 1_000_000
FEWEST_RUNS = 12


def filtered(diagram: Diagram, inputs: list[Points], room: Floats, ends: Floats, most: float) -> list[Points]:
    """The points that may be part of a plan within ``room`` whose value is at most ``most``."""
    runs = int(COMBINATIONS ** (1 / len(inputs)))
    while runs >= FEWEST_RUNS and (before := _patterns(inputs)) > 10 * COMBINATIONS:
        sizes = [len(points.pointer) for points in inputs]
        starts = [np.unique(np.arange(runs) * size // runs) for size in sizes]
        good = _good_enough(diagram, inputs, starts, room, ends, most)
        kept = (
            good.any(axis=tuple(np.delete(np.arange(good.ndim), axis))).repeat(np.diff(first, append=size))
            for axis, (first, size) in enumerate(zip(starts, sizes, strict=True))
        )
        inputs = [
            Points(*(column[mask] for column in points)) for points, mask in zip(inputs, kept, strict=True)
        ]
        if _patterns(inputs) > 0.7 * before:
            break
    return inputs


def _patterns(inputs: list[Points]) -> int:
    return math.prod(len(points.pointer) for points in inputs)


def _good_enough(
    diagram: Diagram, inputs: list[Points], starts: list[Indices], room: Floats, ends: Floats, most: float
) -> Mask:
    """With an axis for each input, and a place on it for each run."""
    value, use = ends[:, None], np.zeros((len(room), 1))
    for layer in reversed(range(len(inputs))):
        points, first, states = inputs[layer], starts[layer], slice(None) if layer else [START]
        works, fails = np.maximum.reduceat(points.works, first), np.minimum.reduceat(points.fails, first)
        up, down = (value[side[layer][states], None] for side in (diagram.high, diagram.low))
        value = (works[:, None] * up + fails[:, None] * down).reshape(len(up), -1)
        use = (np.minimum.reduceat(points.use, first).T[:, :, None] + use[:, None]).reshape(len(room), -1)
    good = (value[0] <= most + 1e-14 * abs(most)) & (use <= room[:, None] * (1 + 1e-15)).all(axis=0)
    return good.reshape([len(first) for first in starts])
