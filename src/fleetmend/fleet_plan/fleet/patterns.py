"""The blocks that a system has in series, and their *patterns*: an option for each component."""

import numpy as np

from fleetmend.core.arrays import Floats, Indices, spread
from fleetmend.diagrams.probability import hazard
from fleetmend.diagrams.structure import below, factors_of
from fleetmend.fleet_plan.fleet.arrays import Fleet


def factor_parts(fleet: Fleet) -> dict[int, list[int]]:
    """The components of each node that the system has in series."""
    structure = fleet.structure
    return {
        top: [node for node in below(structure, top) if node < structure.size]
        for top in factors_of(structure)
    }


def patterns_of(fleet: Fleet, components: Indices) -> tuple[Indices, Indices]:
    """Every pattern of possible options for each row of ``components``: its row, and its options."""
    group, options = np.arange(len(components)), np.zeros((len(components), 0), dtype=int)
    for column in components.T:
        old, new = spread(fleet.options.start[column[group]], fleet.options.counts[column[group]])
        old, new = old[fleet.possible[new]], new[fleet.possible[new]]
        group, options = group[old], np.column_stack([options[old], new])
    return group, options


def node_hazard(fleet: Fleet, top: int, parts: list[int], patterns: Indices) -> Floats:
    """Minus the logarithm of a node's reliability under each pattern of its ``parts``."""
    if not len(patterns):
        return np.zeros(0)
    structure = fleet.structure
    chances = {
        part: (fleet.options.works[own], fleet.options.fails[own])
        for part, own in zip(parts, patterns.T, strict=True)
    }
    for node in below(structure, top)[len(parts) :]:
        works, fails = zip(*(chances.pop(each) for each in structure.gate(node).inputs), strict=True)
        chances[node] = structure.gate(node).chances(np.array(works), np.array(fails))
    return hazard(*chances[top])
