"""A module's patterns: the ways to give each of its components an option."""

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


class TooManyPatternsError(Exception):
    """A module has too many patterns to list."""


class Patterns(NamedTuple):
    works: Floats
    fails: Floats
    use: Floats
    options: Indices
    """By pattern: the option of each of the module's components."""

    def take(self, kept: Indices | Mask) -> "Patterns":
        return Patterns(*(field[kept] for field in self))

    def unbeaten(self) -> Indices:
        return undominated(np.column_stack([self.use, log_odds(self.works, self.fails)]))


def pattern_counts(structure: Structure, options: Options) -> list[float]:
    """How many patterns each node has, beaten ones included."""
    counts = options.counts.astype(float).tolist()
    for gate in structure.gates:
        counts.append(math.prod(map(counts.__getitem__, gate.inputs)))
    return counts


def patterns_of(structure: Structure, options: Options, top: int, prune: bool) -> Patterns:
    """All the patterns of a node, or those that no other matches in reliability and in every resource."""
    found: dict[int, Patterns] = {}
    for node in below(structure, top):
        if node < structure.size:
            own = np.arange(*options.start[node : node + 2])
            found[node] = Patterns(options.works[own], options.fails[own], options.use[own], own[:, None])
            continue
        gate = structure.gate(node)
        inputs = [found.pop(member) for member in gate.inputs]
        if gate.is_series or gate.is_parallel:
            pair, found[node] = Gate((0, 1), 2 if gate.is_series else 1), inputs[0]
            for member in inputs[1:]:
                found[node] = _joined(pair, (found[node], member), prune)
        else:
            found[node] = _joined(gate, tuple(inputs), prune)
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
            chances[node] = gate.chances(*np.swapaxes([chances[member] for member in gate.inputs], 0, 1))
    return chances


def _joined(gate: Gate, inputs: tuple[Patterns, ...], prune: bool) -> Patterns:
    checkpoint()
    counts = [len(member.works) for member in inputs]
    width = sum(member.options.shape[1] for member in inputs)
    if (total := math.prod(counts)) * max(1, width // 30) > MOST_COMBINATIONS:
        raise TooManyPatternsError
    strides = np.cumprod(counts) // counts
    picks = [np.arange(total) // stride % count for stride, count in zip(strides, counts, strict=True)]
    works, fails, use, options = (
        [field[pick] for field, pick in zip(fields, picks, strict=True)]
        for fields in zip(*inputs, strict=True)
    )
    joined = Patterns(
        *gate.chances(np.array(works), np.array(fails)), np.sum(use, axis=0), np.hstack(options)
    )
    return joined.take(joined.unbeaten()) if prune else joined
