"""A system as it was written: k-out-of-n terms whose inputs may be shared."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from fleetmend.diagrams.bdd import Builder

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


# JOINED: Rewrites a formula whose terms share leaves, so that more of it falls into independent modules.


ALWAYS, NEVER = -1, -2
MOST_FACTORS = 64


def simplified(formula: Formula) -> tuple[Formula, list[int]] | None:
    """An equivalent formula after one rewrite, and the old number of each leaf. None if none applies."""
    for rewrite in (_flatten, _split, _factor, _merge_inseparable):
        rewritten = FormulaBuilder(formula.size)
        if (root := rewrite(formula, rewritten)) is not None:
            rewritten.terms.append((1, (root,)))
            top = root if root >= formula.size else formula.size + len(rewritten.terms) - 1
            part, nodes = Formula(formula.size, tuple(rewritten.terms)).part(
                top, lambda node: node < formula.size
            )
            return part, nodes[: part.size]
    return None


class FormulaBuilder:
    """A formula being written, in which constants are folded away and equal terms are one."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.terms: list[Term] = []
        self._known: dict[Term, int] = {}

    def add(self, k: int, members: Iterable[int]) -> int:
        members = list(members)
        k, inputs = k - members.count(ALWAYS), tuple(node for node in members if node >= 0)
        if not 0 < k <= len(inputs):
            return ALWAYS if k <= 0 else NEVER
        if k in (1, len(inputs)):
            inputs = tuple(dict.fromkeys(inputs))
            k = min(k, len(inputs))
        if len(inputs) == 1:
            return inputs[0]
        if (k, inputs) not in self._known:
            self._known[k, inputs] = self.size + len(self.terms)
            self.terms.append((k, inputs))
        return self._known[k, inputs]

    def join(self, series: bool, members: list[int]) -> int:
        return self.add(len(members) if series else 1, members)

    def copy(self, formula: Formula, leaves: Mapping[int, int]) -> list[int]:
        """Every node of a formula, with some leaves replaced."""
        nodes = [leaves.get(leaf, leaf) for leaf in range(formula.size)]
        for k, inputs in formula.terms:
            nodes.append(self.add(k, map(nodes.__getitem__, inputs)))
        return nodes


def _is_series(term: Term) -> bool | None:
    """True for a series, False for a parallel, and None for any other term."""
    return True if term[0] == len(term[1]) else False if term[0] == 1 else None


def _flatten(formula: Formula, rewritten: FormulaBuilder) -> int | None:
    """A series in a series, or a parallel in a parallel, hands its inputs over, unless it is shared."""
    kinds = [None] * formula.size + [_is_series(term) for term in formula.terms]
    uses = formula.uses()
    absorbed = {
        member
        for node, (_, inputs) in enumerate(formula.terms, formula.size)
        for member in inputs
        if kinds[member] is not None and kinds[member] == kinds[node] and uses[member] == 1
    }
    if not absorbed and all(len(inputs) > 1 for _, inputs in formula.terms):
        return None
    nodes = list(range(formula.root + 1))
    for node, (k, inputs) in enumerate(formula.terms, formula.size):
        if node not in absorbed:
            members, pending = [], list(inputs[::-1])
            while pending:
                if (member := pending.pop()) in absorbed:
                    pending += formula.inputs(member)[::-1]
                else:
                    members.append(nodes[member])
            nodes[node] = rewritten.add(len(members) if kinds[node] else k, members)
    return nodes[-1]


def _split(formula: Formula, rewritten: FormulaBuilder) -> int | None:
    """The inputs of a series or parallel root fall into groups that share nothing with each other."""
    series = _is_series(formula.terms[-1])
    if series is None or len(groups := formula.groups()) == 1:
        return None
    nodes = rewritten.copy(formula, {})
    return rewritten.join(
        series, [rewritten.join(series, [nodes[member] for member in group]) for group in groups]
    )


def _factor(formula: Formula, rewritten: FormulaBuilder) -> int | None:
    """A shared leaf without which the root fails is in series with the rest; likewise one that suffices."""
    uses = formula.uses()
    shared = [leaf for leaf, count in uses.most_common() if leaf < formula.size and count > 1][:MOST_FACTORS]
    for series in (True, False):
        deciding = [frozenset[int]()] * formula.size
        for leaf in shared:
            deciding[leaf] = frozenset([leaf])
        for k, inputs in formula.terms:
            votes = Counter(leaf for member in inputs for leaf in deciding[member])
            enough = len(inputs) - k + 1 if series else k
            deciding.append(frozenset(leaf for leaf, count in votes.items() if count >= enough))
        if factors := sorted(deciding[-1]):
            rest = rewritten.copy(formula, dict.fromkeys(factors, ALWAYS if series else NEVER))[-1]
            return rewritten.join(series, [*factors, rest])
    return None


def _merge_inseparable(formula: Formula, rewritten: FormulaBuilder) -> int | None:
    """Leaves that always occur together, and always in series or always in parallel, are one module."""
    parents, inseparable = defaultdict(list), defaultdict(list)
    for index, (_, inputs) in enumerate(formula.terms):
        for member in inputs:
            parents[member].append(index)
    for leaf in range(formula.size):
        inseparable[tuple(parents[leaf])].append(leaf)
    replaced: dict[int, int] = {}
    for terms, leaves in inseparable.items():
        if len(leaves) > 1 and (kinds := {_is_series(formula.terms[t]) for t in terms}) in ({True}, {False}):
            replaced |= dict.fromkeys(leaves, rewritten.join(True in kinds, leaves))
    return rewritten.copy(formula, replaced)[-1] if replaced else None
