"""A system as a tree of independent modules, and its reliability for many plans at once.

A *module* is a component, or a gate over modules that have no component in common. `decomposition` builds
the tree from a user's blocks.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.diagrams.bdd import Diagram, counting_diagram
from fleetmend.diagrams.formula import Formula
from fleetmend.diagrams.probability import Chances, in_parallel, in_series, reconciled


class Gate(NamedTuple):
    """A module. Its inputs are nodes that have no component in common, so they fail independently."""

    inputs: tuple[int, ...]
    k: int = 0
    """How many inputs must work, or 0 for a network."""
    network: Diagram | None = None
    formula: Formula | None = None
    """What the network was built from, with a leaf for each input."""

    @property
    def is_series(self) -> bool:
        return self.k == len(self.inputs)

    @property
    def is_parallel(self) -> bool:
        return self.k == 1

    @property
    def diagram(self) -> Diagram:
        """The gate's diagram, of whatever kind it is, with a layer for each input in order."""
        return self.network or counting_diagram(self.k, len(self.inputs))

    @property
    def states(self) -> int:
        """The size of its diagram, which is not built to find this out."""
        if self.network:
            return self.network.size
        return self.k * (len(self.inputs) - self.k + 1)

    def chances(self, works: Floats, fails: Floats) -> Chances:
        """The gate's chances, from those of its inputs along the first axis."""
        if self.is_series:
            return reconciled(*in_series(works, fails))
        if self.is_parallel:
            return reconciled(*in_parallel(works, fails))
        return reconciled(*self.diagram.chances(works, fails))

    def importance(self, works: Floats, fails: Floats) -> Floats:
        """The derivative of the gate's reliability by each input's."""
        if not (self.is_series or self.is_parallel):
            return self.diagram.importance(works, fails)
        factors = works if self.is_series else fails
        # The product of all the other inputs' factors: of those before each one, times those after it.
        others = np.ones_like(factors)
        others[1:] = np.cumprod(factors[:-1], axis=0)
        others[:-1] *= np.cumprod(factors[:0:-1], axis=0)[::-1]
        return others


class Batch(NamedTuple):
    """Gates of one form, of which none depends on another."""

    form: Gate
    """One of the gates, which stands for all."""
    nodes: Indices
    inputs: Indices
    """By position and gate."""


class DependentBlocks(NamedTuple):
    """Blocks that share parts with other blocks, and so are no nodes of the tree."""

    formula: Formula
    leaves: tuple[int, ...]
    """The node of the tree for each leaf of the formula."""
    blocks: Mapping[str, int]
    """Each block's node in the formula."""


@dataclass(frozen=True)
class Structure:
    """The first ``size`` nodes are the components. The gates follow, each after its inputs.

    Every node but the root is an input of exactly one gate.
    """

    size: int
    gates: tuple[Gate, ...]
    blocks: Mapping[str, int]
    """The node of each block that is a module."""
    dependent_blocks: tuple[DependentBlocks, ...] = ()

    @property
    def root(self) -> int:
        return self.size + len(self.gates) - 1

    @cached_property
    def states(self) -> int:
        """The size of all decision diagrams together, which is the work of evaluating one plan."""
        return sum(gate.states for gate in self.gates)

    def gate(self, node: int) -> Gate:
        return self.gates[node - self.size]

    @cached_property
    def batches(self) -> list[Batch]:
        """All the gates, inputs first. Those of one height and form are evaluated together."""
        heights = [0] * self.size
        alike = defaultdict(list)
        for node, gate in enumerate(self.gates, self.size):
            heights.append(1 + max(map(heights.__getitem__, gate.inputs)))
            alike[heights[node], gate.k, len(gate.inputs), gate.network].append(node)
        batches = []
        for nodes in sorted(alike.values(), key=lambda nodes: heights[nodes[0]]):
            inputs = np.array([self.gates[node - self.size].inputs for node in nodes]).T
            batches.append(Batch(self.gate(nodes[0]), np.array(nodes), inputs))
        return batches

    def chances(self, works: Floats, fails: Floats) -> Chances:
        """Every node's chances, from the components'. The first axis is for nodes, any other for plans."""
        blank = np.empty((len(self.gates), *works.shape[1:]))
        works = np.concatenate([works, blank])
        fails = np.concatenate([fails, blank])
        for form, nodes, inputs in self.batches:
            works[nodes], fails[nodes] = form.chances(works[inputs], fails[inputs])
        return works, fails

    def importance(self, works: Floats, fails: Floats) -> Floats:
        """Every node's Birnbaum importance, from every node's `chances`."""
        slopes = np.ones_like(works)
        for form, nodes, inputs in reversed(self.batches):
            slopes[inputs] = slopes[nodes] * form.importance(works[inputs], fails[inputs])
        return slopes

    def flattened(self) -> "Structure":
        """The same system with no series in a series, nor a parallel in a parallel. Names may be lost."""
        if self._is_flat():
            return self
        root = self.root
        while len(self.gate(root).inputs) == 1 and self.gate(root).inputs[0] >= self.size:
            [root] = self.gate(root).inputs
        members = {}
        pending = [root]
        while pending:
            node = pending.pop()
            members[node] = self._flat_inputs(self.gate(node))
            pending += [member for member in members[node] if member >= self.size]
        new_number = list(range(self.root + 1))
        gates: list[Gate] = []
        for node in sorted(members):
            gate = self.gate(node)
            inputs = tuple(map(new_number.__getitem__, members[node]))
            new_number[node] = self.size + len(gates)
            gates.append(Gate(inputs, len(inputs) if gate.is_series else gate.k, gate.network, gate.formula))
        return Structure(self.size, tuple(gates), {})

    def _is_flat(self) -> bool:
        is_series, is_parallel = np.zeros((2, self.root + 1), dtype=bool)
        for form, nodes, inputs in self.batches:
            is_series[nodes] = form.is_series
            is_parallel[nodes] = form.is_parallel
            # Only a system of one component needs a gate of one input.
            if len(inputs) == 1 and (nodes[0] != self.root or inputs[0, 0] >= self.size):
                return False
            if form.is_series and is_series[inputs].any():
                return False
            if form.is_parallel and is_parallel[inputs].any():
                return False
        return True

    def _flat_inputs(self, gate: Gate) -> list[int]:
        """A gate's inputs, with those of its own kind, or with one input, replaced by theirs."""
        if max(gate.inputs) < self.size:
            return list(gate.inputs)
        members = []
        pending = list(reversed(gate.inputs))
        while pending:
            node = pending.pop()
            if node >= self.size and _dissolves_into(self.gate(node), gate):
                pending += reversed(self.gate(node).inputs)
            else:
                members.append(node)
        return members


def _dissolves_into(inner: Gate, outer: Gate) -> bool:
    """Whether the outer gate can take the inner one's inputs in its place."""
    if len(inner.inputs) == 1:
        return True
    return (inner.is_series and outer.is_series) or (inner.is_parallel and outer.is_parallel)


def factors_of(structure: Structure, top: int | None = None) -> list[int]:
    """The *factors* of ``top``, by default the system: the nodes in series in it, however that is nested."""
    factors = []
    stack = [structure.root if top is None else top]
    while stack:
        node = stack.pop()
        if node >= structure.size and structure.gate(node).is_series:
            stack += reversed(structure.gate(node).inputs)
        else:
            factors.append(node)
    return factors


def below(structure: Structure, top: int) -> list[int]:
    """A node and all that it is made of, each after its inputs."""
    nodes = [top]
    for node in nodes:  # The list grows as gates are opened.
        if node >= structure.size:
            nodes += structure.gate(node).inputs
    return sorted(nodes)
