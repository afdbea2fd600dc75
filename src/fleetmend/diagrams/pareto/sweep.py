"""The fronts of modules of any form: through their diagram, keeping the undominated partial plans."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fleetmend.core.arrays import Floats, Indices, Mask, spread
from fleetmend.diagrams.bdd.diagram import FAILED, WORKS
from fleetmend.diagrams.modules.tree import Gate
from fleetmend.diagrams.pareto.state_probabilities import advance, at_start, stochastic_order
from fleetmend.diagrams.pareto.store import FrontStore
from fleetmend.diagrams.probability import log_odds
from fleetmend.solvers.search.dominance import undominated
from fleetmend.solvers.search.parent_pointers import NO_CHOICE

CELLS = 2**22


class Partial(NamedTuple):
    """Ways to equip the first inputs of some modules, with the chance of each state of their diagram."""

    group: Indices
    use: Floats
    mass: Floats
    pointer: Indices

    def take(self, kept: Indices | slice) -> "Partial":
        return Partial(*(column[kept] for column in self))


class Sweep:
    def __init__(self, fronts: FrontStore, form: Gate) -> None:
        self.fronts, self.diagram = fronts, form.diagram
        self.chain = form.is_series or form.is_parallel

    def over(self, inputs: Indices, effort: int) -> tuple[Partial, Mask]:
        """The front of each column of ``inputs``, and whether the effort was enough for it."""
        fronts, modules, pointers_before = self.fronts, inputs.shape[1], self.fronts.parent_pointers.size
        counts, use = fronts.count[inputs], np.zeros((modules, len(fronts.room)))
        partial = Partial(np.arange(modules), use, at_start(modules), np.full(modules, NO_CHOICE))
        # A series or parallel front seldom shrinks, so a sweep that cannot finish is given up early.
        spent, ahead = np.zeros(modules), (counts.sum(axis=0) - counts.cumsum(axis=0)) * self.chain
        for layer, nodes in enumerate(inputs):
            sizes, width = np.bincount(partial.group, minlength=modules), self.diagram.width(layer + 1)
            spent += sizes * counts[layer] * max(1, width / 8)
            spent[(spent + sizes * ahead[layer] > effort) | (sizes * width > 4 * CELLS)] = np.inf
            if spent.max() > effort:
                partial = partial.take(spent[partial.group] <= effort)
            if (grown := self._layer(partial, layer, nodes)) is None:
                fronts.parent_pointers.size = pointers_before
                # With no partial plan left, a module that had effort to spare has none that fits the limits.
                return partial.take(slice(0)), (spent <= effort) & (len(partial.group) == 0)
            partial = grown
        return partial, spent <= effort

    def _layer(self, partial: Partial, layer: int, nodes: Indices) -> Partial | None:
        """None if there is nothing to extend, or if time or memory runs out."""
        fronts, pieces = self.fronts, list[Partial]()
        cells = fronts.count[nodes][partial.group] * (self.diagram.width(layer + 1) + partial.use.shape[1])
        for part in slices(cells, CELLS):
            if fronts.run.expired() or fronts.full or sum(piece.mass.size for piece in pieces) > 8 * CELLS:
                return None
            pieces.append(self._extended(partial.take(part), layer, nodes))
        if len(pieces) < 2:
            return pieces[0] if pieces else None
        partial = Partial(*map(np.concatenate, zip(*pieces, strict=True)))
        return partial.take(self._best(partial, layer + 1))

    def _extended(self, partial: Partial, layer: int, nodes: Indices) -> Partial:
        fronts = self.fronts
        old, new = spread(fronts.first[nodes][partial.group], fronts.count[nodes][partial.group])
        added = fronts.pool.rows.take(new, axis=0)
        use = partial.use.take(old, axis=0) + added[:, 3:]
        if not (fits := (use <= fronts.room).all(axis=1)).all():
            old, added, use = old[fits], added[fits], use[fits]
        up, down = advance(self.diagram, layer, partial.mass)
        mass = up.take(old, axis=0) * added[:, :1] + down.take(old, axis=0) * added[:, 1:2]
        grown = Partial(partial.group[old], use, mass, partial.pointer[old])
        kept = self._best(grown, layer + 1)
        grown = grown.take(kept)
        return grown._replace(pointer=fronts.parent_pointers.join(grown.pointer, added[kept, 2].astype(int)))

    def _best(self, partial: Partial, layer: int) -> Indices | slice:
        if layer == len(self.diagram.high):
            keys = log_odds(partial.mass[:, WORKS], partial.mass[:, FAILED])
        elif (ordering := stochastic_order(self.diagram)).applies:
            keys = ordering.keys(layer, partial.mass)
        else:
            return slice(None)
        return undominated(np.column_stack([partial.use, keys]), partial.group)


def slices(sizes: Floats, most: int) -> Iterator[slice]:
    """Runs of consecutive items whose sizes add up to about ``most``."""
    if len(sizes):
        ends = [0, *(np.flatnonzero(np.diff(np.cumsum(sizes) // most)) + 1).tolist(), len(sizes)]
        yield from map(slice, ends, ends[1:])
