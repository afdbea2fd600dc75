"""A module's patterns: the ways to give each of its components an option.

Under a pattern, the module's reliability and its use of each resource are numbers. The patterns of a gate
are the combinations of its inputs' patterns, so they are listed from the components up.
"""

import math
from typing import NamedTuple

import numpy as np

from fleetmend.core.arrays import Floats, Indices, Mask
from fleetmend.core.run import checkpoint
from fleetmend.diagrams.options import Options
from fleetmend.diagrams.probability import Chances, log_odds
from fleetmend.diagrams.structure import Gate, Structure, below
from fleetmend.solvers.pareto import undominated

MOST_COMBINATIONS = 300_000
"""The most patterns that one step may list."""
COMPONENTS_PER_COUNT = 30
"""A pattern counts once towards that limit for every so many components, since it takes memory for each."""


class TooManyPatternsError(Exception):
    """A module has too many patterns to list."""


class Patterns(NamedTuple):
    """A module's patterns, as arrays with an entry for each."""

    works: Floats
    fails: Floats
    use: Floats
    """By pattern and resource."""
    options: Indices
    """By pattern: the option of each of the module's components."""

    def take(self, kept: Indices | Mask) -> "Patterns":
        return Patterns(*(field[kept] for field in self))

    def undominated(self) -> Indices:
        """The patterns that no other matches in reliability and in every resource."""
        return undominated(np.column_stack([self.use, log_odds(self.works, self.fails)]))


def pattern_counts(structure: Structure, options: Options) -> list[float]:
    """How many patterns each node has, dominated ones included."""
    counts = options.counts.astype(float).tolist()
    for gate in structure.gates:
        counts.append(math.prod(map(counts.__getitem__, gate.inputs)))
    return counts


def patterns_of(structure: Structure, options: Options, top: int, prune: bool) -> Patterns:
    """All the patterns of a node or, with ``prune``, the undominated ones. Raises `TooManyPatternsError`."""
    found: dict[int, Patterns] = {}
    for node in below(structure, top):
        if node < structure.size:
            own = np.arange(options.start[node], options.start[node + 1])
            found[node] = Patterns(options.works[own], options.fails[own], options.use[own], own[:, None])
        else:
            gate = structure.gate(node)
            found[node] = _patterns_of_gate(gate, [found.pop(member) for member in gate.inputs], prune)
    return found[top]


def chances_within(
    structure: Structure, options: Options, patterns: Patterns, top: int
) -> dict[int, Chances]:
    """Under each pattern of a module, the chances of a node inside it, and of all below that."""
    chances = {
        int(options.component[column[0]]): (options.works[column], options.fails[column])
        for column in patterns.options.T
    }
    for node in below(structure, top):
        if node >= structure.size:
            gate = structure.gate(node)
            works, fails = np.swapaxes([chances[member] for member in gate.inputs], 0, 1)
            chances[node] = gate.chances(works, fails)
    return chances


def _patterns_of_gate(gate: Gate, inputs: list[Patterns], prune: bool) -> Patterns:
    if not (gate.is_series or gate.is_parallel):
        return _combinations(gate, inputs, prune)
    # These can be joined two at a time, and so pruned after each step.
    pair = Gate((0, 1), 2 if gate.is_series else 1)
    joined = inputs[0]
    for member in inputs[1:]:
        joined = _combinations(pair, [joined, member], prune)
    return joined


def _combinations(gate: Gate, inputs: list[Patterns], prune: bool) -> Patterns:
    """Every way to take one pattern of each input. That of the first input changes fastest."""
    checkpoint()
    counts = [len(member.works) for member in inputs]
    total = math.prod(counts)
    components = sum(member.options.shape[1] for member in inputs)
    if total * max(1, components // COMPONENTS_PER_COUNT) > MOST_COMBINATIONS:
        raise TooManyPatternsError
    strides = np.cumprod(counts) // counts
    picked = [
        member.take(np.arange(total) // stride % count)
        for member, stride, count in zip(inputs, strides, counts, strict=True)
    ]
    works, fails = gate.chances(
        np.array([member.works for member in picked]), np.array([member.fails for member in picked])
    )
    use = np.sum([member.use for member in picked], axis=0)
    joined = Patterns(works, fails, use, np.hstack([member.options for member in picked]))
    return joined.take(joined.undominated()) if prune else joined
