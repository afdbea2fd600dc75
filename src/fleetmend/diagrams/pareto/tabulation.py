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
    use, ends = np.zeros((count, 1)), np.eye(2)[:, :, None, None]
    for layer in reversed(range(len(inputs))):
        works, fails, added = inputs[layer][..., None]
        states = slice(None) if layer else [START]
        up, down = (ends[side[layer][states], :, :, None] for side in (diagram.high, diagram.low))
        ends = (works * up + fails * down).reshape(len(up), 2, count, -1)
        use = (added + use[:, None]).reshape(count, -1)
    works, fails = ends[0, WORKS], ends[0, FAILED]
    with np.errstate(divide="ignore", over="ignore"):
        keys = fails if fails.max() < 0.5 else np.where(fails < 0.5, fails, 1 / works)
    order = use.argsort(axis=1) + np.arange(count)[:, None] * use.shape[1]
    least = np.minimum.accumulate(keys.take(order), axis=1)
    kept = order[np.column_stack([np.ones(count, dtype=bool), least[:, 1:] < least[:, :-1]])]
    module, spent = kept // use.shape[1], use.take(kept)
    kept = kept[np.r_[(spent[1:] != spent[:-1]) | (module[1:] != module[:-1]), True] & (spent <= room)]
    module, *choices = np.unravel_index(kept, (count, *(figures.shape[2] for figures in inputs)))
    return module, np.array(choices), np.array([works.take(kept), fails.take(kept), use.take(kept)])
