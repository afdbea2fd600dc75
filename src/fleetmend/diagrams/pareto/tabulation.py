"""The fronts of many small modules with one resource, from full tables of their patterns.

A fleet is mostly such modules. Rectangular tables are several times quicker to fill and sort than lists.
"""

from collections.abc import Sequence

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.diagrams.bdd.diagram import FAILED, START, WORKS, Diagram


def best_patterns(diagram: Diagram, inputs: Sequence[Floats], room: float) -> tuple[Indices, Indices, Floats]:
    """Each input is an array by figure (works, fails, use), module and choice.

    Returns the module, the choices by input, and the figures of each undominated pattern within ``room``.
    """
    count = inputs[0].shape[1]
    # With the modules along the last axis, NumPy's inner loops are long.
    inputs = [np.ascontiguousarray(figures.transpose(0, 2, 1))[:, :, None] for figures in inputs]
    use = np.zeros((1, count))
    for _, _, added in reversed(inputs):
        use = (added + use).reshape(-1, count)
    use = np.ascontiguousarray(use.T)
    keys = fails = _chances(diagram, inputs, FAILED)
    works = None
    if fails.max() >= 0.5:  # Otherwise the chance of working is the less accurate, and is not needed.
        works = _chances(diagram, inputs, WORKS)
        with np.errstate(divide="ignore", over="ignore"):
            keys = np.where(fails < 0.5, fails, 1 / works)
    order = use.argsort(axis=1) + np.arange(count)[:, None] * use.shape[1]
    least = np.minimum.accumulate(keys.take(order), axis=1)
    kept = order[np.column_stack([np.ones(count, dtype=bool), least[:, 1:] < least[:, :-1]])]
    module, spent = kept // use.shape[1], use.take(kept)
    kept = kept[np.r_[(spent[1:] != spent[:-1]) | (module[1:] != module[:-1]), True] & (spent <= room)]
    module, *choices = np.unravel_index(kept, (count, *(figures.shape[1] for figures in inputs)))
    fails = fails.take(kept)
    figures = [1 - fails if works is None else works.take(kept), fails, use.take(kept)]
    return module, np.array(choices), np.array(figures)


def _chances(diagram: Diagram, inputs: Sequence[Floats], end: int) -> Floats:
    """By module and pattern, the chance of reaching one end of the diagram."""
    chances = np.eye(2)[end, :, None, None]
    for layer in reversed(range(len(inputs))):
        works, fails, _ = inputs[layer]
        states = slice(None) if layer else [START]
        up, down = (chances[side[layer][states], None] for side in (diagram.high, diagram.low))
        chances = (works * up + fails * down).reshape(len(up), -1, works.shape[-1])
    return np.ascontiguousarray(chances[0].T)
