"""A system as a tree of independent modules, and its reliability for many plans at once."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.diagrams.bdd import Diagram, counting_diagram
from fleetmend.diagrams.formula import Formula
from fleetmend.diagrams.probability import Chances, in_series, reconciled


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

    def chances(self, works: Floats, fails: Floats) -> Chances:
        """The gate's chances, from those of its inputs along the first axis."""
        if self.is_series:
            return reconciled(*in_series(works, fails))
        if self.is_parallel:
            return reconciled(*in_series(fails, works)[::-1])
        return reconciled(*self.diagram.chances(works, fails))

    def importance(self, works: Floats, fails: Floats) -> Floats:
        """The derivative of the gate's reliability by each input's."""
        if not (self.is_series or self.is_parallel):
            return self.diagram.importance(works, fails)
        factors = works if self.is_series else fails
        others = np.ones_like(factors)
        others[1:] = np.cumprod(factors[:-1], axis=0)
        others[:-1] *= np.cumprod(factors[:0:-1], axis=0)[::-1]
        return others


class Batch(NamedTuple):
    """Gates of one form, of which none depends on another."""

    form: Gate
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
        """The size of all decision diagrams together, which is the work of pricing one plan."""
        return sum(
            sum(map(len, gate.network.high)) if gate.network else gate.k * (len(gate.inputs) - gate.k + 1)
            for gate in self.gates
        )

    def gate(self, node: int) -> Gate:
        return self.gates[node - self.size]

    @cached_property
    def batches(self) -> list[Batch]:
        """All the gates, inputs first."""
        heights, alike = [0] * self.size, defaultdict(list)
        for node, gate in enumerate(self.gates, self.size):
            heights.append(1 + max(map(heights.__getitem__, gate.inputs)))
            alike[heights[node], gate.k, len(gate.inputs), gate.network].append(node)
        return [
            Batch(
                self.gate(nodes[0]),
                np.array(nodes),
                np.array([self.gates[n - self.size].inputs for n in nodes]).T,
            )
            for _, nodes in sorted(alike.items(), key=lambda item: item[0][0])
        ]

    def flattened(self) -> "Structure":
        """The same system with no series in a series, nor a parallel in a parallel. Names may be lost."""
        if self._is_flat():
            return self
        root = self.root
        while len(inputs := self.gate(root).inputs) == 1 and inputs[0] >= self.size:
            root = inputs[0]
        members, pending = {}, [root]
        while pending:
            node = pending.pop()
            members[node] = self._members(self.gate(node))
            pending += [member for member in members[node] if member >= self.size]
        number = list(range(self.root + 1))
        gates: list[Gate] = []
        for node in sorted(members):
            gate, inputs = self.gate(node), tuple(map(number.__getitem__, members[node]))
            number[node] = self.size + len(gates)
            gates.append(Gate(inputs, len(inputs) if gate.is_series else gate.k, gate.network, gate.formula))
        return Structure(self.size, tuple(gates), {})

    def _is_flat(self) -> bool:
        series, parallel = np.zeros((2, self.root + 1), dtype=bool)
        for form, nodes, inputs in self.batches:
            series[nodes], parallel[nodes] = form.is_series, form.is_parallel
            if len(inputs) == 1 and (nodes[0] != self.root or inputs[0, 0] >= self.size):
                return False
            if (form.is_series and series[inputs].any()) or (form.is_parallel and parallel[inputs].any()):
                return False
        return True

    def _members(self, gate: Gate) -> list[int]:
        """A gate's inputs, with those of its own kind, or with one input, replaced by theirs."""
        if max(gate.inputs) < self.size:
            return list(gate.inputs)
        members, pending = [], list(gate.inputs[::-1])
        while pending:
            node = pending.pop()
            inner = self.gate(node) if node >= self.size else None
            if inner and (
                len(inner.inputs) == 1
                or (inner.is_series and gate.is_series)
                or (inner.is_parallel and gate.is_parallel)
            ):
                pending += inner.inputs[::-1]
            else:
                members.append(node)
        return members

    def chances(self, works: Floats, fails: Floats) -> Chances:
        """Every node's chances, from the components'. The first axis is for nodes, any other for plans."""
        blank = np.empty((len(self.gates), *works.shape[1:]))
        works, fails = np.concatenate([works, blank]), np.concatenate([fails, blank])
        for form, nodes, inputs in self.batches:
            works[nodes], fails[nodes] = form.chances(works[inputs], fails[inputs])
        return works, fails

    def importance(self, works: Floats, fails: Floats) -> Floats:
        """Every node's Birnbaum importance, from every node's `chances`."""
        slopes = np.ones_like(works)
        for form, nodes, inputs in reversed(self.batches):
            slopes[inputs] = slopes[nodes] * form.importance(works[inputs], fails[inputs])
        return slopes


# JOINED: The system as a series of factors, whose reliabilities multiply.


def factors_of(structure: Structure, top: int | None = None) -> list[int]:
    """The nodes that are in series in ``top``, by default the system, however the series is nested."""
    factors, stack = [], [structure.root if top is None else top]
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
    for node in nodes:
        if node >= structure.size:
            nodes += structure.gate(node).inputs
    return sorted(nodes)
