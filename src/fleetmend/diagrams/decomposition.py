"""Modular decomposition (Birnbaum and Esary): blocks as a tree of modules that share no component.

Modules are found in linear time (Dutuit and Rauzy). Where blocks share parts, their formula is simplified
until no more modules appear, and what is left becomes one binary decision diagram.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.diagrams.bdd import MOST_STATES, START, Builder, Diagram, DiagramTooLargeError
from fleetmend.diagrams.blocks import SYSTEM, Block, members_first
from fleetmend.diagrams.formula import Formula, Term, simplified
from fleetmend.diagrams.structure import DependentBlocks, Gate, Structure
from fleetmend.errors import InputError

MOST_REWRITES = 24
"""The deepest that rewrites of a formula are nested."""
MOST_REORDERED = 200
"""For a network with more leaves than this, no second order of them is tried."""
FEW_STEPS = 50
"""Nor is one tried for a diagram that took fewer steps than this to build."""


def compile_blocks(components: Sequence[str], blocks: Mapping[str, Block]) -> Structure:
    """The tree of modules for checked blocks. Its first nodes are the components, in their order."""
    formula, names = _formula_of(components, blocks)
    tree = _Decomposer(formula, {}, MOST_REWRITES)
    try:
        tree.grow()
    except DiagramTooLargeError as error:
        raise InputError(
            f"blocks.{names.get(tree.node, SYSTEM)}: is too wide, or shares too many parts, for its "
            f"reliability to be computed exactly: its decision diagram is over the limit of {error.limit}. "
            "Split it into blocks with fewer parts in common"
        ) from None
    dependent_blocks = []
    for part, nodes in tree.tangled_parts:
        inner_terms = enumerate(nodes[part.size : -1], part.size)
        inner_blocks = {names[node]: index for index, node in inner_terms if node in names}
        if inner_blocks:
            leaves = tuple(tree.placed[leaf] for leaf in nodes[: part.size])
            dependent_blocks.append(DependentBlocks(part, leaves, inner_blocks))
    modules = {name: tree.placed[node] for node, name in names.items() if node in tree.placed}
    return Structure(formula.size, tuple(tree.gates), modules, tuple(dependent_blocks))


def _formula_of(components: Sequence[str], blocks: Mapping[str, Block]) -> tuple[Formula, dict[int, str]]:
    """The blocks as terms, and the name of each term that is a block."""
    number = dict(zip(components, range(len(components)), strict=True))
    terms: list[Term] = []
    for name in members_first(blocks):
        block = blocks[name]
        if block.paths:  # A network is a parallel of its paths, each of which is a series.
            first = len(components) + len(terms)
            terms += [(len(path), tuple(map(number.__getitem__, path))) for path in block.paths]
            terms.append((1, tuple(range(first, first + len(block.paths)))))
        else:
            inputs = tuple(map(number.__getitem__, block.members))
            k = len(inputs) if block.series else block.k or 1
            terms.append((k, inputs))
        number[name] = len(components) + len(terms) - 1
    return Formula(len(components), tuple(terms)), {number[name]: name for name in blocks}


class _Decomposer:
    """Turns a formula into gates. A module within which something is shared is *tangled*."""

    def __init__(self, formula: Formula, known: dict[Formula, list[Gate]], rewrites_left: int) -> None:
        self.formula = formula
        self.known = known
        """The gates of each tangled formula met so far, since a fleet repeats its networks."""
        self.rewrites_left = rewrites_left
        self.gates: list[Gate] = []
        self.placed = dict(enumerate(range(formula.size)))
        """The tree's node for each node of the formula that is a module."""
        self.tangled_parts: list[tuple[Formula, list[int]]] = []
        """Each tangled module, as `Formula.part` gives it."""
        self.node = formula.root
        """The node being compiled, which an error names."""

    def grow(self) -> list[Gate]:
        """Add the gates of every module, inputs first, and return them."""
        formula = self.formula
        is_module = formula.modules()
        is_tree = formula.is_tree
        uses = {} if is_tree else formula.uses()
        for node, (k, inputs) in enumerate(formula.terms, formula.size):
            self.node = node
            if not is_module[node]:
                continue
            if is_tree or all(is_module[member] and uses[member] == 1 for member in inputs):
                gate = Gate(inputs if is_tree else tuple(map(self.placed.__getitem__, inputs)), k)
                if gate.states > MOST_STATES:
                    raise DiagramTooLargeError
                self.gates.append(gate)
            else:
                self._add_tangled(*formula.part(node, is_module.__getitem__))
            self.placed[node] = formula.size + len(self.gates) - 1
        return self.gates

    def _add_tangled(self, part: Formula, nodes: list[int]) -> None:
        self.tangled_parts.append((part, nodes))
        if part not in self.known:
            self.known[part] = self._untangled(part)
        leaves = [self.placed[leaf] for leaf in nodes[: part.size]]
        self.gates += _renumbered(self.known[part], leaves, self.formula.size + len(self.gates))

    def _untangled(self, part: Formula) -> list[Gate]:
        """The gates of a tangled formula: those of a simpler one if there is any, and else one network."""
        rewritten = simplified(part) if self.rewrites_left else None
        if rewritten is None:
            return [_network_gate(part)]
        simpler, leaves = rewritten
        gates = []
        if irrelevant := sorted(set(range(part.size)) - set(leaves)):
            # Leaves that cannot matter still need a place in the tree: a gate that passes on its first input.
            builder = Builder()
            first_input = builder.layered(builder.node(0), 1 + len(irrelevant))
            gates.append(Gate((leaves[0], *irrelevant), network=first_input))
            leaves[0] = part.size
        inner = _Decomposer(simpler, self.known, self.rewrites_left - 1).grow()
        return gates + _renumbered(inner, leaves, part.size + len(gates))


def _renumbered(gates: Sequence[Gate], leaves: Sequence[int], first: int) -> list[Gate]:
    """Gates with their own leaves replaced by ``leaves``, and themselves numbered from ``first``."""
    nodes = [*leaves, *range(first, first + len(gates))]
    return [gate._replace(inputs=tuple(map(nodes.__getitem__, gate.inputs))) for gate in gates]


def _network_gate(formula: Formula) -> Gate:
    """A gate with the smaller diagram of two orders: as the leaves were met, and by their mean place."""
    diagrams: dict[tuple[int, ...], Diagram] = {}
    refusals = []
    builder = Builder(formula.size)
    for order in (tuple(range(formula.size)), _by_mean_place(formula)):
        try:
            root = formula.functions(builder, np.argsort(order).tolist())[-1]
            diagrams[order] = builder.layered(root, formula.size)
        except DiagramTooLargeError as error:
            refusals.append(error)
        # The second order suits a parallel of paths that are listed from end to end.
        root_k, _ = formula.terms[-1]
        if formula.size > MOST_REORDERED or root_k > 1 or (diagrams and builder.steps < FEW_STEPS):
            break
        builder = Builder(most_steps=builder.steps)
    if not diagrams:
        raise refusals[0]
    best = min(diagrams, key=lambda order: diagrams[order].size)
    return Gate(best, network=diagrams[best], formula=formula.reordered(best))


def _by_mean_place(formula: Formula) -> tuple[int, ...]:
    """The leaves, in order of how far along their terms' lists of inputs they stand on average."""
    places: list[list[float]] = [[] for _ in range(formula.root)]
    for _, inputs in formula.terms:
        for place, member in enumerate(inputs):
            places[member].append((place + 0.5) / len(inputs))
    return tuple(sorted(range(formula.size), key=lambda leaf: sum(places[leaf]) / len(places[leaf])))


def block_reliabilities(structure: Structure, works: Floats, fails: Floats) -> dict[str, float]:
    """Each block's reliability, from every node's chances. One whose diagram is too large is left out."""
    node_works = works.tolist()
    node_fails = fails.tolist()
    found = {name: node_works[node] for name, node in structure.blocks.items()}
    built: dict[Formula, tuple[Builder, list[int]]] = {}
    for formula, leaves, blocks in structure.dependent_blocks:
        if formula not in built:
            builder = Builder(formula.size)
            below_root = Formula(formula.size, formula.terms[:-1])
            try:
                built[formula] = (builder, below_root.functions(builder, range(formula.size)))
            except DiagramTooLargeError:
                continue
        builder, functions = built[formula]
        chance = [0.0, 1.0]  # That each node's function holds, beginning with FAILED and WORKS.
        for layer, high, low in zip(*builder.nodes[START:].T.tolist(), strict=True):
            leaf = leaves[layer]
            chance.append(node_works[leaf] * chance[high] + node_fails[leaf] * chance[low])
        found |= {name: min(1.0, chance[functions[node]]) for name, node in blocks.items()}
    return found
