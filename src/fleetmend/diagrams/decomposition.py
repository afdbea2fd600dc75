"""Modular decomposition (Birnbaum and Esary): blocks as a tree of modules that share no component.

Modules are found in linear time (Dutuit and Rauzy). Where blocks share parts, their formula is simplified
until no more modules appear, and what is left becomes one binary decision diagram.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.diagrams.bdd import MOST_STATES, Builder, Diagram, DiagramTooLargeError
from fleetmend.diagrams.blocks import SYSTEM, Block, members_first
from fleetmend.diagrams.formula import Formula, Term, simplified
from fleetmend.diagrams.structure import DependentBlocks, Gate, Structure
from fleetmend.errors import InputError

MOST_REWRITES = 24


def compile_blocks(components: Sequence[str], blocks: Mapping[str, Block]) -> Structure:
    formula, named = _formula(components, blocks)
    tree = Decomposer(formula, {}, MOST_REWRITES)
    try:
        tree.grow()
    except DiagramTooLargeError as error:
        raise InputError(
            f"blocks.{named.get(tree.node, SYSTEM)}: is too wide, or shares too many parts, for its "
            f"reliability to be computed exactly: its decision diagram is over the limit of {error.limit}. "
            "Split it into blocks with fewer parts in common"
        ) from None
    dependent_blocks = []
    for part, nodes in tree.parts:
        if inner := {
            named[node]: index for index, node in enumerate(nodes[part.size : -1], part.size) if node in named
        }:
            dependent_blocks.append(
                DependentBlocks(part, tuple(tree.placed[leaf] for leaf in nodes[: part.size]), inner)
            )
    modules = {name: tree.placed[node] for node, name in named.items() if node in tree.placed}
    return Structure(formula.size, tuple(tree.gates), modules, tuple(dependent_blocks))


def _formula(components: Sequence[str], blocks: Mapping[str, Block]) -> tuple[Formula, dict[int, str]]:
    """The blocks as terms, and the name of each term that is a block."""
    number = dict(zip(components, range(len(components)), strict=True))
    terms: list[Term] = []
    for name in members_first(blocks):
        block = blocks[name]
        if block.paths:
            lists = [tuple(map(number.__getitem__, names)) for names in block.paths]
            first = len(components) + len(terms)
            terms += [(len(path), path) for path in lists]
            terms.append((1, tuple(range(first, first + len(lists)))))
        else:
            inputs = tuple(map(number.__getitem__, block.members))
            terms.append((block.k or (len(inputs) if block.series else 1), inputs))
        number[name] = len(components) + len(terms) - 1
    return Formula(len(components), tuple(terms)), {number[name]: name for name in blocks}


class Decomposer:
    """The gates of a formula. ``known`` holds those of the dependent_blocks met so far, for reuse."""

    def __init__(self, formula: Formula, known: dict[Formula, list[Gate]], rewrites: int) -> None:
        self.formula, self.known, self.rewrites = formula, known, rewrites
        self.gates: list[Gate] = []
        self.placed = dict(enumerate(range(formula.size)))
        """The tree's node for each node of the formula that is a module."""
        self.parts: list[tuple[Formula, list[int]]] = []
        self.node = formula.root
        """The node being compiled."""

    def grow(self) -> list[Gate]:
        formula = self.formula
        private, is_tree = formula.private(), formula.is_tree
        uses = {} if is_tree else formula.uses()
        for node, (k, inputs) in enumerate(formula.terms, formula.size):
            self.node = node
            if not private[node]:
                continue
            if is_tree or all(private[member] and uses[member] == 1 for member in inputs):
                if k * (len(inputs) - k + 1) > MOST_STATES:
                    raise DiagramTooLargeError
                self.gates.append(Gate(inputs if is_tree else tuple(map(self.placed.__getitem__, inputs)), k))
            else:
                part, nodes = formula.part(node, private.__getitem__)
                self.parts.append((part, nodes))
                if part not in self.known:
                    self.known[part] = self._decomposed(part)
                _append_gates(
                    self.known[part],
                    [self.placed[leaf] for leaf in nodes[: part.size]],
                    self.gates,
                    formula.size,
                )
            self.placed[node] = formula.size + len(self.gates) - 1
        return self.gates

    def _decomposed(self, part: Formula) -> list[Gate]:
        if not self.rewrites or not (rewritten := simplified(part)):
            return [_network(part)]
        simpler, leaves = rewritten
        gates = []
        if idle := sorted(set(range(part.size)) - set(leaves)):
            # Leaves that cannot matter still need a place in the tree: a gate that passes on its first input.
            builder = Builder()
            gates.append(Gate((leaves[0], *idle), network=builder.layered(builder.node(0), 1 + len(idle))))
            leaves[0] = part.size
        _append_gates(Decomposer(simpler, self.known, self.rewrites - 1).grow(), leaves, gates, part.size)
        return gates


def _append_gates(part: Sequence[Gate], leaves: Sequence[int], gates: list[Gate], size: int) -> None:
    """Append gates that were numbered over their own leaves."""
    nodes = [*leaves, *range(size + len(gates), size + len(gates) + len(part))]
    gates += [Gate(tuple(map(nodes.__getitem__, gate.inputs)), *gate[1:]) for gate in part]


def _network(formula: Formula) -> Gate:
    """The smaller diagram of two orders: as the leaves were met, and by their mean place in their lists."""
    leaves = range(formula.size)
    diagrams: dict[tuple[int, ...], Diagram] = {}
    places: list[list[float]] = [[] for _ in range(formula.root)]
    for _, inputs in formula.terms:
        for place, member in enumerate(inputs):
            places[member].append((place + 0.5) / len(inputs))
    builder, refusals = Builder(formula.size), []
    for order in (leaves, sorted(leaves, key=lambda leaf: sum(places[leaf]) / len(places[leaf]))):
        try:
            root = formula.functions(builder, np.argsort(order).tolist())[-1]
            diagrams[tuple(order)] = builder.layered(root, formula.size)
        except DiagramTooLargeError as error:
            refusals.append(error)
        # The second order suits paths that are listed from end to end.
        if formula.size > 200 or formula.terms[-1][0] > 1 or (diagrams and builder.steps < 50):
            break
        builder = Builder(most_steps=builder.steps)
    if not diagrams:
        raise refusals[0]
    best = min(diagrams, key=lambda order: sum(map(len, diagrams[order].high)))
    return Gate(best, network=diagrams[best], formula=formula.reordered(best))


def block_reliabilities(structure: Structure, works: Floats, fails: Floats) -> dict[str, float]:
    """From every node's chances. A block with too many shared parts for its own diagram is left out."""
    up, down = works.tolist(), fails.tolist()
    found = {name: up[node] for name, node in structure.blocks.items()}
    built: dict[Formula, tuple[Builder, list[int]]] = {}
    for formula, leaves, blocks in structure.dependent_blocks:
        if formula not in built:
            builder, inner = Builder(formula.size), Formula(formula.size, formula.terms[:-1])
            try:
                built[formula] = builder, inner.functions(builder, range(formula.size))
            except DiagramTooLargeError:
                continue
        builder, functions = built[formula]
        chance = [0.0, 1.0]
        for layer, high, low in zip(*builder.nodes[2:].T.tolist(), strict=True):
            chance.append(up[leaves[layer]] * chance[high] + down[leaves[layer]] * chance[low])
        found |= {name: min(1.0, chance[functions[node]]) for name, node in blocks.items()}
    return found
