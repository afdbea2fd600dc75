"""A long series that a few shared parts tie together, seen in each *scenario*: a state of those parts.

Within a scenario the blocks are independent, so their hazards add up. The system's reliability is the sum,
over scenarios, of the exponential of minus that total, once the scenario's own chance is counted as a hazard.
"""

import math
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.diagrams.bdd import Builder, Diagram
from fleetmend.diagrams.formula import Formula
from fleetmend.diagrams.fronts import UNKNOWN, Fronts
from fleetmend.diagrams.probability import hazard
from fleetmend.solvers.pareto import undominated

MOST_SHARED = 6
FEWEST_GROUPS = 6
"""With fewer independent groups, or fewer than two for each shared part, the plain search of the diagram is
quicker."""
MOST_CELLS = 30_000_000
SURE_FAILURE = 745.0
"""Stands for an infinite hazard."""


class Scenarios(NamedTuple):
    """Items in groups, of which the first ``shared`` are the shared parts. A plan takes one of each group."""

    shared: int
    group: Indices
    use: Floats
    hazards: Floats
    """By item and scenario."""
    pointer: Indices


Items = tuple[Floats, Floats, Indices]


def scenarios_of(fronts: Fronts, effort: int) -> Scenarios | None:
    """None unless the system is such a series, of groups whose patterns the effort allows."""
    structure = fronts.structure
    members = structure.gates[-1].inputs if structure.gates[-1].is_series else (structure.root,)
    networks = [node for node in members if fronts.count[node] == UNKNOWN]
    shared: list[int] = []
    parts: list[tuple[Formula, Indices]] = []
    for gate in map(structure.gate, networks):
        formula, nodes = gate.formula, np.array(gate.inputs)
        if not formula or formula.terms[-1][0] < len(formula.terms[-1][1]):
            return None
        counts = fronts.count[nodes].tolist()
        if UNKNOWN in counts or not (division := _divided(formula, counts, effort // 8)):
            return None
        shared += nodes[division[0]].tolist()
        parts += [(part, nodes[leaves]) for part, leaves in division[1]]
    if not 0 < len(shared) <= MOST_SHARED:
        return None
    patterns = sum(fronts.count[np.setdiff1d(nodes, shared)].prod() for _, nodes in parts)
    if patterns * 2 ** len(shared) > 10 * MOST_CELLS:
        return None
    states = dict(zip(shared, np.array(list(product((1.0, 0.0), repeat=len(shared)))).T, strict=True))
    groups = [_alone(fronts, node, state) for node, state in states.items()]
    groups += [_alone(fronts, node, np.ones(2 ** len(shared))) for node in members if node not in networks]
    for part, nodes in parts:
        if fronts.run.expired():
            return None
        fixed = {layer: states[node] for layer, node in enumerate(nodes.tolist()) if node in states}
        groups.append(_patterns(fronts, _diagram(part), nodes, fixed, 2 ** len(shared)))
    if not all(len(use) for use, _, _ in groups):
        return None
    best = sum(hazards.min(axis=0) for _, hazards, _ in groups)
    if np.min(best) > SURE_FAILURE / 2:
        return None
    use, hazards, pointer = map(np.concatenate, zip(*groups, strict=True))
    group = np.repeat(np.arange(len(groups)), [len(items[0]) for items in groups])
    return Scenarios(
        len(shared), group, use, np.minimum(hazards[:, best < SURE_FAILURE], SURE_FAILURE), pointer
    )


def _divided(
    formula: Formula, counts: list[int], most: int
) -> tuple[list[int], list[tuple[Formula, list[int]]]] | None:
    """The fewest of the most used leaves that leave small groups, and each group's formula and leaves."""
    popular = [node for node, uses in formula.uses().most_common() if node < formula.size and uses > 1]
    for size in range(1, min(len(popular), MOST_SHARED) + 1):
        shared = popular[:size]
        if len(groups := formula.groups(shared)) < max(FEWEST_GROUPS, 2 * size):
            continue
        apart = Formula(formula.size, (*formula.terms, *((len(group), tuple(group)) for group in groups)))
        parts = []
        for top in range(formula.root + 1, apart.root + 1):
            part, nodes = apart.part(top, lambda node: node < formula.size)
            patterns = math.prod(counts[leaf] for leaf in nodes[: part.size] if leaf not in shared)
            if patterns > most:
                break
            parts.append((part, nodes[: part.size]))
        else:
            return shared, parts
    return None


@lru_cache(maxsize=256)
def _diagram(formula: Formula) -> Diagram:
    builder = Builder()
    return builder.layered(formula.functions(builder, range(formula.size))[-1], formula.size)


def _alone(fronts: Fronts, node: int, working: Floats) -> Items:
    """A module's items, for scenarios in which it is known to work or to fail."""
    _, use, works, fails, pointer = fronts.points(np.array([node]))
    return use, np.where(working, hazard(works, fails)[:, None], hazard(fails, works)[:, None]), pointer


def _patterns(
    fronts: Fronts, diagram: Diagram, nodes: Indices, fixed: dict[int, Floats], count: int
) -> Items:
    """The undominated ways to equip a group. ``fixed`` has its shared parts' states by scenario."""
    own = [layer for layer in range(len(nodes)) if layer not in fixed]
    points, sizes = fronts.points(nodes[own]), fronts.count[nodes[own]]
    strides = np.cumprod(sizes) // sizes
    picks = (np.cumsum(sizes) - sizes)[:, None] + np.arange(sizes.prod()) // strides[:, None] % sizes[:, None]
    # Scenarios that differ only in parts that the group does not use are worked out once.
    states, alike = np.unique(np.array([*fixed.values(), np.ones(count)]), axis=1, return_inverse=True)
    works, fails = np.empty((2, len(nodes), picks.shape[1], states.shape[1]))
    works[own], fails[own] = points.works[picks, None], points.fails[picks, None]
    works[list(fixed)], fails[list(fixed)] = states[:-1, None], 1 - states[:-1, None]
    use, hazards = points.use[picks].sum(axis=0), hazard(*diagram.chances(works, fails))
    kept = undominated(np.hstack([use, hazards]))
    pointers = np.full(len(kept), -1)
    for row in picks[:, kept]:
        pointers = fronts.parent_pointers.join(pointers, points.pointer[row])
    return use[kept], hazards[kept][:, alike.ravel()], pointers
