"""The Pareto front of each module, by dynamic programming from the components up.

A *point* of a front is one way to equip a module, which no other matches in reliability and in every
resource. The system is monotone, so an optimal plan needs no other. A *pattern* takes one point from the
front of each of a module's inputs. The module's front is found among its patterns in one of three ways:

- by a full table, if it is small and there is one resource;
- by merging, for a series or parallel with one resource;
- and else by a sweep of its decision diagram.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache, reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fleetmend.core.arrays import Floats, GrowingArray, Indices, Mask, spread
from fleetmend.core.run import Run
from fleetmend.diagrams.bdd import FAILED, START, WORKS, Diagram
from fleetmend.diagrams.options import Options
from fleetmend.diagrams.probability import hazard, log_odds, reconciled
from fleetmend.diagrams.structure import Gate, Structure
from fleetmend.solvers.beam import NO_CHOICE, ParentPointers
from fleetmend.solvers.pareto import add_fronts, undominated

UNKNOWN = -1
"""The count of points of a front that has not been found."""
MOST_POINTS = 20_000_000
"""As many points, over all fronts, as memory should be asked for."""
SLICE = 2**16
"""Patterns of small modules that are handled together."""
MOST_DENSE = 4096
MOST_DENSE_INPUTS = 12
"""The most patterns, and the most inputs, of a module whose front comes from a full table."""
MERGE_EFFORT = 32
"""Merging is so much quicker than a sweep that it is given this many times the effort."""
MOST_MERGED = 2**23
"""The most sums in one step of a merge."""
CELLS = 2**22
"""The numbers in one piece of a sweep's layer. A module may hold 4 times this, and all together 8 times."""
STATES_A_PATTERN = 8
"""In a sweep's effort, a pattern counts once for every so many states of its layer."""
WIDEST_ORDERED = 100
"""In wider diagrams, one partial plan too seldom beats another for the comparison to pay."""
ROUNDING_BITS = np.int64(31)
"""The last bits of a chance, which depend on the order of its sums."""

# The columns of a point's row in the pool. The resources take the last, and all after it.
_WORKS, _FAILS, _POINTER, _USE = range(4)


class Points(NamedTuple):
    """Ways to equip some modules, grouped by module."""

    group: Indices
    use: Floats
    works: Floats
    fails: Floats
    pointer: Indices
    """How each is made up. `Fronts.plans` unpacks it."""


def _as_points(group: Indices, rows: Floats) -> Points:
    return Points(group, rows[:, _USE:], rows[:, _WORKS], rows[:, _FAILS], rows[:, _POINTER].astype(int))


class Fronts:
    """The fronts that are known so far. A module whose front is known can be treated as one component."""

    def __init__(self, structure: Structure, options: Options, use: Floats, room: Floats, run: Run) -> None:
        """Begin with the components. ``use`` is by option and resource. A point must fit in ``room``."""
        self.structure = structure.flattened()
        self.options = options
        self.room = room
        self.run = run
        self.parent_pointers = ParentPointers(len(options))
        self.pool = GrowingArray(np.empty((0, _USE + len(room))))
        """A row for each point of each known front."""
        self.first = np.zeros(self.structure.root + 1, dtype=int)
        """Each node's first row in the pool."""
        self.count = np.full(self.structure.root + 1, UNKNOWN)
        """Each node's number of points."""
        self._effort_tried = 0

        fitting = np.flatnonzero((use <= room).all(axis=1))
        keys = np.column_stack([use, log_odds(options.works, options.fails)])
        kept = fitting[undominated(keys.take(fitting, axis=0), options.component[fitting])]
        component = options.component[kept]
        pointers = np.where(kept == options.start[component], NO_CHOICE, kept)
        points = Points(component, use[kept], options.works[kept], options.fails[kept], pointers)
        self._store(np.arange(structure.size), points)

    def are_known(self, nodes: Sequence[int]) -> bool:
        return bool((self.count[list(nodes)] != UNKNOWN).all())

    def points(self, nodes: Indices) -> Points:
        """The fronts of several nodes. A point's group is its node's position in ``nodes``."""
        group, rows = spread(self.first[nodes], self.count[nodes])
        return _as_points(group, self.pool.rows.take(rows, axis=0))

    def points_of(self, node: int) -> Points:
        return self.points(np.array([node]))

    def plans(self, pointers: Indices) -> Indices:
        """The plan for each row of pointers. A component that they leave out takes its first option."""
        options = self.options
        owners, chosen = self.parent_pointers.unpack(pointers.ravel())
        plans = np.tile(options.start[:-1], (len(pointers), 1))
        plans[owners // pointers.shape[1], options.component[chosen]] = chosen
        return plans

    def plan(self, pointers: Indices) -> Indices:
        """The one plan that these pointers make up together."""
        return self.plans(pointers[None])[0]

    @property
    def is_full(self) -> bool:
        return self.parent_pointers.is_full or self.pool.size > MOST_POINTS

    def compute(self, effort: int, only_root: bool = False) -> None:
        """Find the fronts that take at most ``effort`` patterns: below the root, or else the root's."""
        if not only_root and effort <= self._effort_tried:
            return
        batches = self.structure.batches[-1:] if only_root else self.structure.batches[:-1]
        for form, all_nodes, all_inputs in batches:
            is_ready = (self.count[all_nodes] == UNKNOWN) & (self.count[all_inputs] != UNKNOWN).all(axis=0)
            nodes = all_nodes[is_ready]
            inputs = all_inputs[:, is_ready]
            log_patterns = np.log(np.maximum(self.count[inputs], 1)).sum(axis=0)
            # The cap puts at least 8 modules in a slice, however large they are.
            for part in _slices(np.exp(np.minimum(log_patterns, np.log(SLICE / 8))), SLICE):
                if self.run.expired():
                    return
                points, is_done = self.combine(form, inputs[:, part], effort)
                self._store(nodes[part], points)
                self.count[nodes[part][~is_done]] = UNKNOWN
        if not (only_root or self.run.expired()):
            self._effort_tried = effort

    def combine(self, form: Gate, inputs: Indices, effort: int) -> tuple[Points, Mask]:
        """The front of each column of ``inputs`` under one gate, and whether the effort was enough for it."""
        counts = self.count[inputs]
        modules = inputs.shape[1]
        if len(self.room) == 1 and counts.all():
            most_dense = min(effort, MOST_DENSE, 4 * SLICE // modules)
            if len(inputs) <= MOST_DENSE_INPUTS and math.prod(counts.max(axis=1).tolist()) <= most_dense:
                return _tabulate(self, form.diagram, inputs), np.ones(modules, dtype=bool)
            if form.is_series or form.is_parallel:
                return _merge_each(self, form.is_series, inputs, MERGE_EFFORT * effort)
        return _Sweep(self, form).over(inputs, effort)

    def _store(self, nodes: Indices, points: Points) -> None:
        counts = np.bincount(points.group, minlength=len(nodes))
        first = self.pool.push(np.column_stack([points.works, points.fails, points.pointer, points.use]))
        self.first[nodes] = first + np.cumsum(counts) - counts
        self.count[nodes] = counts


def _slices(sizes: Floats, most: int) -> Iterator[slice]:
    """Runs of consecutive items whose sizes add up to about ``most``."""
    if len(sizes):
        cuts = np.flatnonzero(np.diff(np.cumsum(sizes) // most)) + 1
        for start, end in pairwise([0, *cuts.tolist(), len(sizes)]):
            yield slice(start, end)


# Small modules with one resource, from full tables of their patterns
#
# A fleet is mostly such modules. Rectangular tables are several times quicker to fill and sort than lists,
# which is why this filters them itself, and not by `undominated`.


def _tabulate(fronts: Fronts, diagram: Diagram, inputs: Indices) -> Points:
    tables = []  # For each input, the pool's rows by module and point.
    for nodes, counts in zip(inputs, fronts.count[inputs], strict=True):
        # An input with fewer points than others in its place repeats its last one.
        places = np.minimum(np.arange(counts.max()), counts[:, None] - 1)
        tables.append(fronts.pool.rows.take(fronts.first[nodes, None] + places, axis=0))
    # With the modules along the last axis, NumPy's inner loops are long.
    figures = [np.ascontiguousarray(table.T[[_WORKS, _FAILS, _USE]])[:, :, None] for table in tables]

    use = _pattern_use(figures)
    fails = _pattern_chances(diagram, figures, FAILED)
    keys = fails
    works = None
    if fails.max() >= 0.5:  # Otherwise the chance of working is the less accurate, and is not needed.
        works = _pattern_chances(diagram, figures, WORKS)
        with np.errstate(divide="ignore", over="ignore"):
            keys = np.where(fails < 0.5, fails, 1 / works)
    kept = _undominated_in_rows(use, keys, fronts.room[0])

    module, *choices = np.unravel_index(kept, (len(use), *(table.shape[1] for table in tables)))
    pointers = (
        table[:, :, _POINTER].astype(int).take(module * table.shape[1] + choice)
        for table, choice in zip(tables, choices, strict=True)
    )
    pointer = reduce(fronts.parent_pointers.join, pointers)
    kept_fails = fails.take(kept)
    kept_works = 1 - kept_fails if works is None else works.take(kept)
    return Points(module, use.take(kept)[:, None], *reconciled(kept_works, kept_fails), pointer)


def _pattern_use(figures: Sequence[Floats]) -> Floats:
    """The use by module and pattern. Each input has its works, fails and use, by point and module."""
    modules = figures[0].shape[-1]
    use = np.zeros((1, modules))
    for _, _, added in reversed(figures):
        use = (added + use).reshape(-1, modules)
    return np.ascontiguousarray(use.T)


def _pattern_chances(diagram: Diagram, figures: Sequence[Floats], end: int) -> Floats:
    """By module and pattern, the chance of reaching one end of the diagram."""
    chances = np.eye(2)[end, :, None, None]
    for layer in reversed(range(len(figures))):
        works, fails, _ = figures[layer]
        states = slice(None) if layer else [START]
        if_works = chances[diagram.high[layer][states], None]
        if_fails = chances[diagram.low[layer][states], None]
        chances = (works * if_works + fails * if_fails).reshape(len(if_works), -1, works.shape[-1])
    return np.ascontiguousarray(chances[0].T)


def _undominated_in_rows(use: Floats, keys: Floats, room: float) -> Indices:
    """The flat positions of the entries within ``room`` that no other in their row matches in use and key."""
    modules, patterns = use.shape
    order = use.argsort(axis=1) + np.arange(modules)[:, None] * patterns
    least = np.minimum.accumulate(keys.take(order), axis=1)
    improves = np.column_stack([np.ones(modules, dtype=bool), least[:, 1:] < least[:, :-1]])
    kept = order[improves]
    module = kept // patterns
    spent = use.take(kept)
    is_last_of_its_use = np.r_[(spent[1:] != spent[:-1]) | (module[1:] != module[:-1]), True]
    return kept[is_last_of_its_use & (spent <= room)]


# Series and parallel modules with one resource, an input at a time (Nemhauser and Ullmann)


def _merge_each(fronts: Fronts, is_series: bool, inputs: Indices, effort: int) -> tuple[Points, Mask]:
    found = []
    for nodes in inputs.T:
        pointers_before = fronts.parent_pointers.size
        rows = None if fronts.is_full else _merge(fronts, is_series, nodes, effort)
        if rows is None:
            fronts.parent_pointers.size = pointers_before
            rows = np.empty((0, _USE + 1))
        found.append(rows)
    sizes = np.array([len(rows) for rows in found])
    return _as_points(np.arange(len(found)).repeat(sizes), np.vstack(found)), sizes > 0


def _merge(fronts: Fronts, is_series: bool, nodes: Indices, effort: int) -> Floats | None:
    """One module's front as rows for the pool, or None if it takes too much.

    What adds up is the hazard in series, and the logarithm of the chance of failing in parallel.
    """
    inputs = [fronts.pool.rows[fronts.first[node] :][: fronts.count[node]] for node in nodes]
    use = np.zeros(1)
    logs = np.zeros(1)
    pointers = np.array([NO_CHOICE])
    points_ahead = sum(map(len, inputs))
    for rows in inputs:
        # A front seldom shrinks, so a merge that cannot finish is given up early.
        is_too_large = len(use) * points_ahead > effort or len(use) * len(rows) > MOST_MERGED
        if is_too_large or fronts.parent_pointers.is_full or fronts.run.expired():
            return None
        effort -= len(use) * len(rows)
        points_ahead -= len(rows)
        works, fails, added_pointers, added_use = rows.T
        added_logs = hazard(works, fails) if is_series else -hazard(fails, works)
        old, added = add_fronts(use, logs, added_use, added_logs, fronts.room[0])
        use = added_use[added] + use[old]
        logs = added_logs[added] + logs[old]
        pointers = fronts.parent_pointers.join(pointers[old], added_pointers.astype(int)[added])
    product = np.exp(-np.abs(logs))
    rest = -np.expm1(-np.abs(logs))
    works, fails = reconciled(product, rest) if is_series else reconciled(rest, product)
    return np.column_stack([works, fails, pointers, use])


# Modules of any form: through their diagram, keeping the undominated partial plans


class _Partial(NamedTuple):
    """Ways to equip the first inputs of some modules."""

    group: Indices
    use: Floats
    mass: Floats
    """The chance of each state of the diagram, after those inputs."""
    pointer: Indices

    def take(self, kept: Indices | slice) -> "_Partial":
        return _Partial(*(column[kept] for column in self))

    def as_points(self) -> Points:
        """The points that they are, once every input is equipped."""
        works, fails = reconciled(self.mass[:, WORKS], self.mass[:, FAILED])
        return Points(self.group, self.use, works, fails, self.pointer)


class _Sweep:
    """Finds the fronts of modules of one form together, a layer of their diagram at a time."""

    def __init__(self, fronts: Fronts, form: Gate) -> None:
        self.fronts = fronts
        self.form = form
        self.diagram = form.diagram

    def over(self, inputs: Indices, effort: int) -> tuple[Points, Mask]:
        """The front of each column of ``inputs``, and whether the effort was enough for it."""
        fronts = self.fronts
        pointers_before = fronts.parent_pointers.size
        modules = inputs.shape[1]
        counts = fronts.count[inputs]
        points_ahead = np.zeros_like(counts)
        if self.form.is_series or self.form.is_parallel:
            # Such a front seldom shrinks, so a sweep that cannot finish is given up early.
            points_ahead = counts.sum(axis=0) - counts.cumsum(axis=0)
        no_use = np.zeros((modules, len(fronts.room)))
        partial = _Partial(np.arange(modules), no_use, at_start(modules), np.full(modules, NO_CHOICE))
        spent = np.zeros(modules)
        for layer, nodes in enumerate(inputs):
            sizes = np.bincount(partial.group, minlength=modules)
            width = self.diagram.width(layer + 1)
            spent += sizes * counts[layer] * max(1, width / STATES_A_PATTERN)
            is_hopeless = (spent + sizes * points_ahead[layer] > effort) | (sizes * width > 4 * CELLS)
            spent[is_hopeless] = np.inf
            if spent.max() > effort:
                partial = partial.take(spent[partial.group] <= effort)
            grown = self._through_layer(partial, layer, nodes)
            if grown is None:
                fronts.parent_pointers.size = pointers_before
                # With no partial plan left, a module that had effort to spare has none that fits the limits.
                return partial.take(slice(0)).as_points(), (spent <= effort) & (len(partial.group) == 0)
            partial = grown
        return partial.as_points(), spent <= effort

    def _through_layer(self, partial: _Partial, layer: int, nodes: Indices) -> _Partial | None:
        """None if there is nothing to extend, or if time or memory runs out."""
        fronts = self.fronts
        cells = fronts.count[nodes][partial.group] * (self.diagram.width(layer + 1) + partial.use.shape[1])
        pieces: list[_Partial] = []
        for part in _slices(cells, CELLS):
            held = sum(piece.mass.size for piece in pieces)
            if fronts.run.expired() or fronts.is_full or held > 8 * CELLS:
                return None
            pieces.append(self._extended(partial.take(part), layer, nodes))
        if len(pieces) < 2:
            return pieces[0] if pieces else None
        joined = _Partial(*map(np.concatenate, zip(*pieces, strict=True)))
        return joined.take(self._undominated(joined, layer + 1))

    def _extended(self, partial: _Partial, layer: int, nodes: Indices) -> _Partial:
        """The undominated ways to add a point of the layer's input to the partial plans."""
        fronts = self.fronts
        old, rows = spread(fronts.first[nodes][partial.group], fronts.count[nodes][partial.group])
        added = fronts.pool.rows.take(rows, axis=0)
        use = partial.use.take(old, axis=0) + added[:, _USE:]
        fits = (use <= fronts.room).all(axis=1)
        if not fits.all():
            old = old[fits]
            added = added[fits]
            use = use[fits]
        if_works, if_fails = advance(self.diagram, layer, partial.mass)
        mass = if_works.take(old, axis=0) * added[:, _WORKS, None]
        mass += if_fails.take(old, axis=0) * added[:, _FAILS, None]
        grown = _Partial(partial.group[old], use, mass, partial.pointer[old])
        kept = self._undominated(grown, layer + 1)
        grown = grown.take(kept)
        pointer = fronts.parent_pointers.join(grown.pointer, added[kept, _POINTER].astype(int))
        return grown._replace(pointer=pointer)

    def _undominated(self, partial: _Partial, layer: int) -> Indices | slice:
        if layer == len(self.diagram.high):
            keys = log_odds(partial.mass[:, WORKS], partial.mass[:, FAILED])
        elif (ordering := stochastic_order(self.diagram)).applies:
            keys = ordering.keys(layer, partial.mass)
        else:
            return slice(None)
        return undominated(np.column_stack([partial.use, keys]), partial.group)


# Partial plans in a diagram, each as its *mass*: the chance of being in each state


def at_start(count: int) -> Floats:
    """The mass of this many plans before the first layer."""
    return np.tile(np.eye(3)[START], (count, 1))


def advance(diagram: Diagram, layer: int, mass: Floats) -> tuple[Floats, Floats]:
    """Each row's mass in the next layer, if this layer's input works and if it fails."""
    width = diagram.width(layer + 1)
    return _moved(mass, diagram.high[layer], width), _moved(mass, diagram.low[layer], width)


def _moved(mass: Floats, successors: Indices, width: int) -> Floats:
    """The mass once each state has passed its chance to its successor."""
    if width <= WIDEST_ORDERED:
        return mass @ np.eye(width)[successors]
    cells = np.arange(len(mass))[:, None] * width + successors
    sums = np.bincount(cells.ravel(), mass.ravel(), len(mass) * width)
    return sums.reshape(-1, width).astype(float, copy=False)


class StochasticOrder:
    """Tells when one partial plan is at least as reliable as another, whatever the later inputs are.

    The states of a layer form a forest, in which each is sure to do as well as its parent. Reliability is
    then a sum, with weights that are never negative, of the chances of the subtrees. For k out of n, this
    is stochastic dominance.
    """

    def __init__(self, diagram: Diagram) -> None:
        self.diagram = diagram
        self.applies = max(map(len, diagram.high)) <= WIDEST_ORDERED

    def keys(self, layer: int, mass: Floats) -> Floats:
        """Columns in which lower is better, for rows of mass before ``layer``."""
        inside = mass @ self._subtrees[layer]
        outside = mass @ ~self._subtrees[layer]
        with np.errstate(divide="ignore", over="ignore"):
            keys = np.where(outside < 0.5, outside, 1 / inside)  # The smaller chance is the more accurate.
        return (keys.view(np.int64) & ~ROUNDING_BITS).view(float)

    @cached_property
    def _subtrees(self) -> list[Mask]:
        layers = list(zip(self.diagram.high, self.diagram.low, strict=True))
        # One state is as good as another if both of its successors are as good as the other's.
        as_good = [np.array([[True, False], [True, True]])]
        for high, low in reversed(layers):
            as_good.append(as_good[-1][high][:, high] & as_good[-1][low][:, low])
        as_good.reverse()
        reached = [np.arange(3) == START]
        for layer, (high, low) in enumerate(layers):
            after = np.zeros(self.diagram.width(layer + 1), dtype=bool)
            after[high[reached[-1]]] = True
            after[low[reached[-1]]] = True
            reached.append(after)
        return list(map(_subtrees_of_layer, as_good, reached))


def _subtrees_of_layer(as_good: Mask, reached: Mask) -> Mask:
    """By state and subtree, whether the one is in the other. A subtree that holds everything is left out."""
    strength = as_good.sum(axis=1)
    weakest_first = np.flatnonzero(reached)[strength[reached].argsort(kind="stable")]
    within = np.eye(len(reached), dtype=bool)
    for position, state in enumerate(weakest_first):
        earlier = weakest_first[:position]
        matched = earlier[as_good[state, earlier]]
        if len(matched):
            within[state] |= within[matched[-1]]
    holds_everything = within[reached][:, weakest_first].all(axis=0)
    telling = weakest_first[~holds_everything]
    return within[:, telling if len(telling) else [WORKS]]


stochastic_order = lru_cache(maxsize=64)(StochasticOrder)
"""The order of a diagram, which is worked out once."""
