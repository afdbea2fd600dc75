"""The front of a series or parallel module with one resource, an input at a time (Nemhauser and Ullmann)."""

from collections.abc import Sequence

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.run import Run
from fleetmend.diagrams.probability import hazard, reconciled
from fleetmend.solvers.search.parent_pointers import NO_CHOICE, ParentPointers

MOST_AT_ONCE = 2**23


def merged(
    series: bool,
    inputs: Sequence[Floats],
    room: float,
    effort: int,
    parent_pointers: ParentPointers,
    run: Run,
) -> Floats | None:
    """The inputs and the result have rows of works, fails, pointer and use. None if it takes too much."""
    use, logs, pointers = np.zeros(1), np.zeros(1), np.array([NO_CHOICE])
    ahead = sum(map(len, inputs))
    for rows in inputs:
        # A front seldom shrinks, so a merge that cannot finish is given up early.
        if (
            len(use) * ahead > effort
            or len(use) * len(rows) > MOST_AT_ONCE
            or parent_pointers.full
            or run.expired()
        ):
            return None
        effort, ahead = effort - len(use) * len(rows), ahead - len(rows)
        works, fails, pointer, added = rows.T
        spent = np.add.outer(added, use).ravel()
        level = np.add.outer(hazard(works, fails) if series else -hazard(fails, works), logs).ravel()
        order = spent.argsort(kind="stable")  # This finds the sorted runs, and only merges them.
        least = np.minimum.accumulate(level[order])
        kept = order[np.r_[True, least[1:] < least[:-1]]]
        spent = spent[kept]
        last = np.r_[spent[1:] != spent[:-1], True] & (spent <= room)
        choice, old = np.divmod(kept[last], len(use))
        use, logs, pointers = (
            spent[last],
            level[kept[last]],
            parent_pointers.join(pointers[old], pointer.astype(int)[choice]),
        )
    pair = np.exp(-np.abs(logs)), -np.expm1(-np.abs(logs))
    return np.column_stack([*reconciled(*(pair if series else pair[::-1])), pointers, use])
