"""Each system's Pareto front of use and reliability, from the fronts of the blocks that it has in series."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fleetmend.core.arrays import Floats, Indices, Mask, spread
from fleetmend.core.run import Run, checkpoint
from fleetmend.diagrams.fronts import UNKNOWN, Fronts
from fleetmend.diagrams.structure import Gate, Structure, below
from fleetmend.fleet_plan.fleet.arrays import Fleet
from fleetmend.fleet_plan.fleet.patterns import factor_parts, node_hazard, patterns_of
from fleetmend.solvers.pareto import undominated

BATCH = 8
"""Systems whose fronts are merged together."""
MOST_PATTERNS = 5_000
EFFORT = 4_000_000
"""The most partial plans in one step."""
MOST_CELLS = 150_000_000
"""The most points times components that are kept."""
USUAL_COLUMNS = 6
"""Those two limits shrink where the use has more columns than this."""


class TooLargeError(Exception):
    """The search would not fit in memory."""


class Points(NamedTuple):
    """Ways to treat a system, grouped by system."""

    system: Indices
    use: Floats
    """With the set-up, and without wages."""
    works: Floats
    fails: Floats
    ready: Mask
    options: Indices

    def take(self, kept: Indices | Mask) -> "Points":
        return Points._make(column[kept] for column in self)


class Factor(NamedTuple):
    """The fronts of one of the blocks in series, grouped by system."""

    parts: list[int]
    group: Indices
    use: Floats
    hazard: Floats
    options: Indices


Batch = tuple[Indices, list[Factor]]
"""Some systems, and the fronts of their blocks."""


def system_fronts(fleet: Fleet, run: Run) -> Points:
    """Where only readiness counts, these are the undominated ways to be ready, and to do the least."""
    hazards = (fleet.target.most_hazard, np.inf) if fleet.counts_ready else (None,)
    return points_of(
        fleet, (merged(fleet, *batch, most) for batch in batches(fleet, run) for most in hazards)
    )


def batches(fleet: Fleet, run: Run) -> Iterator[Batch]:
    for first in range(0, fleet.size, BATCH):
        checkpoint()
        systems = np.arange(first, min(first + BATCH, fleet.size))
        yield (
            systems,
            [_factor(fleet, systems, top, parts, run) for top, parts in factor_parts(fleet).items()],
        )


def points_of(fleet: Fleet, plans: Iterable[Indices]) -> Points:
    """From arrays with a row of options for each point."""
    pieces, cells = [], 0.0
    for options in plans:
        if (cells := cells + options.size * _weight(fleet.use.shape[1])) > MOST_CELLS:
            raise TooLargeError
        system = fleet.options.component[options[:, 0]] // fleet.structure.size
        works, fails = fleet.chances(options)
        ready = fleet.target.reaches_target(works, fails)
        pieces.append(
            Points(system, fleet.system_use(options), works, fails, ready, options.astype(np.int32))
        )
    points = Points(*map(np.concatenate, zip(*pieces, strict=True)))
    return points.take(np.argsort(points.system, kind="stable"))


def merged(
    fleet: Fleet,
    systems: Indices,
    factors: list[Factor],
    most_hazard: float | None,
    promising: Callable[[int, Indices, Floats, Floats], Mask] | None = None,
) -> Indices:
    """The options of each point of the systems' fronts, a factor at a time (Nemhauser and Ullmann).

    With ``most_hazard``, the points are those within it that no other beats in use alone.
    ``promising(factors done, group, use, hazard)`` says which partial plans to keep.
    """
    if most_hazard == np.inf:
        factors = [factor._replace(hazard=np.zeros_like(factor.hazard)) for factor in factors]
    least = np.zeros((len(factors) + 1, len(systems)))
    for index, factor in reversed(list(enumerate(factors))):
        least[index] = np.inf
        np.minimum.at(least[index], factor.group, factor.hazard)
        least[index] += least[index + 1]
    group, level = np.arange(len(systems)), np.zeros(len(systems))
    use, picks = np.zeros((len(systems), factors[0].use.shape[1])), np.zeros((len(systems), 0), dtype=int)
    for index, factor in enumerate(factors):
        checkpoint()
        counts = np.bincount(factor.group, minlength=len(systems))
        if counts[group].sum() * _weight(use.shape[1]) > EFFORT:
            raise TooLargeError
        old, new = spread((np.cumsum(counts) - counts)[group], counts[group])
        group, level = group[old], level[old] + factor.hazard[new]
        if most_hazard is not None:
            reach = level + least[index + 1, group] <= most_hazard * (1 + 1e-14)
            old, new, group, level = old[reach], new[reach], group[reach], level[reach]
        use = use.take(old, axis=0) + factor.use.take(new, axis=0)
        if promising:
            hope = promising(index + 1, group, use, level)
            old, new, group, level, use = old[hope], new[hope], group[hope], level[hope], use[hope]
        last = most_hazard is not None and index == len(factors) - 1
        kept = undominated(rounded(use) if last else np.column_stack([rounded(use), level]), group)
        group, level, use = group[kept], level[kept], use[kept]
        picks = np.column_stack([picks[old[kept]], new[kept]])
    options = np.empty((len(picks), fleet.structure.size), dtype=int)
    for factor, pick in zip(factors, picks.T, strict=True):
        options[:, factor.parts] = factor.options[pick]
    return options


def _factor(fleet: Fleet, systems: Indices, top: int, parts: list[int], run: Run) -> Factor:
    """One node's fronts in several systems: from all its patterns if they are few, or by a sweep."""
    columns, _ = telling_columns(fleet)
    own = systems[:, None] * fleet.structure.size + parts
    if np.log(fleet.options.counts[own]).sum(axis=1).max() <= np.log(MOST_PATTERNS):
        group, options = patterns_of(fleet, own)
    else:
        fronts = [_swept(fleet, system, top, parts, run) for system in systems.tolist()]
        group, options = np.arange(len(systems)).repeat([len(each) for each in fronts]), np.vstack(fronts)
    use = fleet.total_use(options)[:, columns]
    level = node_hazard(fleet, top, parts, options)
    kept = undominated(np.column_stack([rounded(use), level]), group)
    return Factor(parts, group[kept], use[kept], level[kept], options[kept])


def _swept(fleet: Fleet, system: int, top: int, parts: list[int], run: Run) -> Indices:
    """The options of each point of one system's front at a node."""
    structure, (columns, room) = fleet.structure, telling_columns(fleet)
    kept = np.flatnonzero(fleet.possible & np.isin(fleet.options.component - system * structure.size, parts))
    nodes = below(structure, top)
    number = {node: index for index, node in enumerate(nodes)}
    gates = [structure.gate(node) for node in nodes[len(parts) :]]
    gates = [gate._replace(inputs=tuple(number[each] for each in gate.inputs)) for gate in gates]
    options = fleet.options.take(kept)
    options = replace(options, component=np.unique(options.component, return_inverse=True)[1])
    module = Structure(len(parts), tuple(gates) or (Gate((0,), 1),), {})
    fronts = Fronts(module, options, fleet.use[kept][:, columns], room, run)
    effort = int(EFFORT / _weight(len(columns)))
    fronts.compute(effort)
    fronts.compute(effort, only_root=True)
    checkpoint()
    if (count := fronts.count[fronts.structure.root]) == UNKNOWN:
        raise TooLargeError
    pointers = fronts.points(np.array([fronts.structure.root])).pointer
    return kept[fronts.plans(pointers[:, None])] if count else np.zeros((0, len(parts)), dtype=int)


def _weight(columns: int) -> float:
    return max(1.0, columns / USUAL_COLUMNS)


def rounded(values: Floats) -> Floats:
    """Without their last bits, so that equal sums compare as equal in whatever order they were taken."""
    return ((np.ascontiguousarray(values).view(np.int64) + 32) & ~63).view(float)


def telling_columns(fleet: Fleet) -> tuple[Indices, Floats]:
    """The columns of use that can tell one plan from another, and the most of each."""
    crews = fleet.crews
    work = crews.capacity @ crews.can if len(crews) else np.full(crews.trades, np.inf)
    room = np.r_[fleet.room, work]
    matters = np.isfinite(room)
    matters[0] |= fleet.goal != "most chance"
    matters[len(fleet.room) :] |= bool(fleet.setup_cost and matters[0])
    matters &= fleet.in_use
    matters[0] |= not matters.any()
    return np.flatnonzero(matters), room[matters]
