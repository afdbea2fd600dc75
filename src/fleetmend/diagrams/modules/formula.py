"""A system as it was written: k-out-of-n terms whose inputs may be shared."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple

from fleetmend.diagrams.bdd.builder import Builder

Term = tuple[int, tuple[int, ...]]
"""How many inputs must work, and the inputs."""


class Formula(NamedTuple):
    """The first ``size`` nodes are leaves. The terms follow, each after its inputs, and the root is last."""

    size: int
    terms: tuple[Term, ...]

    @property
    def root(self) -> int:
        return self.size + len(self.terms) - 1

    @property
    def is_tree(self) -> bool:
        """Whether no node is used twice."""
        return sum(len(inputs) for _, inputs in self.terms) == self.root

    def inputs(self, node: int) -> tuple[int, ...]:
        return self.terms[node - self.size][1] if node >= self.size else ()

    def uses(self) -> Counter[int]:
        """How many times each node is an input."""
        return Counter(node for _, inputs in self.terms for node in inputs)

    def groups(self, ignored: Collection[int] = ()) -> list[list[int]]:
        """The root's inputs, in groups that have nothing in common but ``ignored`` leaves."""
        leader = list(range(self.root))

        def find(node: int) -> int:
            while leader[node] != node:
                leader[node] = node = leader[leader[node]]
            return node

        for node, (_, inputs) in enumerate(self.terms[:-1], self.size):
            for member in inputs:
                if member not in ignored:
                    leader[find(member)] = node
        found = defaultdict(list)
        for member in self.inputs(self.root):
            found[find(member)].append(member)
        return list(found.values())

    def reordered(self, leaves: Sequence[int]) -> "Formula":
        """The formula whose leaf ``i`` is ``leaves[i]`` of this one."""
        number = {leaf: index for index, leaf in enumerate(leaves)}
        terms = ((k, tuple(number.get(node, node) for node in inputs)) for k, inputs in self.terms)
        return Formula(self.size, tuple(terms))

    def private(self) -> list[bool]:
        """Whether each node is a module: nothing below it is used from outside it (Dutuit and Rauzy)."""
        count = self.root + 1
        if self.is_tree:
            return [True] * count
        first, done, last = [0] * count, [0] * count, [0] * count
        for clock, (node, leaving) in enumerate(walk(self.root, self.inputs), 1):
            first[node], last[node] = first[node] or clock, clock
            if leaving:
                done[node] = clock
        modules, earliest, latest = [True] * self.size, first[:], last[:]
        for node, (_, inputs) in enumerate(self.terms, self.size):
            low, high = min(map(earliest.__getitem__, inputs)), max(map(latest.__getitem__, inputs))
            modules.append(first[node] < low and high < done[node])
            earliest[node], latest[node] = min(low, first[node]), max(high, last[node])
        return modules

    def part(self, top: int, is_leaf: Callable[[int], bool]) -> tuple["Formula", list[int]]:
        """The formula from ``top`` down to the leaves, and the node here for each of its nodes.

        Leaves are numbered as a depth-first walk meets them, a term's own before those further down.
        """
        leaves: dict[int, None] = {}

        def below(node: int) -> list[int]:
            leaves.update(dict.fromkeys(filter(is_leaf, self.inputs(node))))
            return [member for member in self.inputs(node) if member not in leaves]

        terms = [node for node, leaving in walk(top, below) if leaving]
        number = {node: index for index, node in enumerate([*leaves, *terms])}
        renumbered = (
            (self.terms[node - self.size][0], tuple(map(number.__getitem__, self.inputs(node))))
            for node in terms
        )
        return Formula(len(leaves), tuple(renumbered)), list(number)

    def functions(self, builder: Builder, layers: Sequence[int]) -> list[int]:
        """Every node's function in a decision diagram that has leaf ``i`` in layer ``layers[i]``."""
        built = [builder.node(layer) for layer in layers]
        for k, inputs in self.terms:
            built.append(builder.at_least(k, [built[node] for node in inputs]))
        return built


def walk(top: int, inputs: Callable[[int], Sequence[int]]) -> Iterator[tuple[int, bool]]:
    """Depth first: each node with False whenever it is met, and once with True when all below it is done."""
    seen, stack = {top}, [(top, iter(inputs(top)))]
    yield top, False
    while stack:
        for node in stack[-1][1]:
            yield node, False
            if node not in seen:
                seen.add(node)
                stack.append((node, iter(inputs(node))))
                break
        else:
            yield stack.pop()[0], True
