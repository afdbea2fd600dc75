"""A system as it was written: k-out-of-n terms whose inputs may be shared.

Where terms share leaves, `simplified` rewrites the formula so that more of it falls into independent modules.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from enum import Enum, auto
from typing import NamedTuple

from fleetmend.diagrams.bdd import Builder

ALWAYS = -1
NEVER = -2
"""In place of a node: something that always works, and something that never does."""
MOST_FACTORS = 64
"""Only this many of the most used leaves are tried as factors."""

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

    @property
    def is_series(self) -> bool:
        """Whether the root needs all of its inputs."""
        k, inputs = self.terms[-1]
        return k == len(inputs)

    def is_leaf(self, node: int) -> bool:
        return node < self.size

    def inputs(self, node: int) -> tuple[int, ...]:
        return self.terms[node - self.size][1] if node >= self.size else ()

    def uses(self) -> Counter[int]:
        """How many times each node is an input."""
        return Counter(node for _, inputs in self.terms for node in inputs)

    def shared_leaves(self) -> list[int]:
        """The leaves that are used more than once, the most used first."""
        return [node for node, uses in self.uses().most_common() if node < self.size and uses > 1]

    def groups(self, ignored: Collection[int] = ()) -> list[list[int]]:
        """The root's inputs, in groups that have nothing in common but ``ignored`` leaves, by union-find."""
        leader = list(range(self.root))

        def find(node: int) -> int:
            while leader[node] != node:
                leader[node] = leader[leader[node]]
                node = leader[node]
            return node

        for node, (_, inputs) in enumerate(self.terms[:-1], self.size):
            for member in inputs:
                if member not in ignored:
                    leader[find(member)] = node
        found = defaultdict(list)
        for member in self.inputs(self.root):
            found[find(member)].append(member)
        return list(found.values())

    def modules(self) -> list[bool]:
        """Whether each node is a module: nothing below it is used from outside it (Dutuit and Rauzy).

        In a depth-first walk, all that is below a module is met only between entering it and leaving it.
        """
        count = self.root + 1
        if self.is_tree:
            return [True] * count
        first_met = [0] * count
        last_met = [0] * count
        left_at = [0] * count
        for clock, (node, is_leaving) in enumerate(walk(self.root, self.inputs), 1):
            first_met[node] = first_met[node] or clock
            last_met[node] = clock
            if is_leaving:
                left_at[node] = clock
        is_module = [True] * self.size
        # The first and last times at which a node, or anything below it, is met.
        earliest = first_met.copy()
        latest = last_met.copy()
        for node, (_, inputs) in enumerate(self.terms, self.size):
            earliest_below = min(map(earliest.__getitem__, inputs))
            latest_below = max(map(latest.__getitem__, inputs))
            is_module.append(first_met[node] < earliest_below and latest_below < left_at[node])
            earliest[node] = min(earliest_below, first_met[node])
            latest[node] = max(latest_below, last_met[node])
        return is_module

    def part(self, top: int, is_leaf: Callable[[int], bool]) -> tuple["Formula", list[int]]:
        """The formula from ``top`` down to the leaves, and the node here for each of its nodes.

        Leaves are numbered as a depth-first walk meets them, a term's own before those further down.
        """
        leaves: dict[int, None] = {}

        def open_term(node: int) -> list[int]:
            """Note a term's leaves, and return its other inputs."""
            leaves.update(dict.fromkeys(filter(is_leaf, self.inputs(node))))
            return [member for member in self.inputs(node) if member not in leaves]

        term_nodes = [node for node, is_leaving in walk(top, open_term) if is_leaving]
        number = {node: index for index, node in enumerate([*leaves, *term_nodes])}
        terms = []
        for node in term_nodes:
            k, inputs = self.terms[node - self.size]
            terms.append((k, tuple(map(number.__getitem__, inputs))))
        return Formula(len(leaves), tuple(terms)), list(number)

    def reordered(self, leaves: Sequence[int]) -> "Formula":
        """The formula whose leaf ``i`` is ``leaves[i]`` of this one."""
        number = {leaf: index for index, leaf in enumerate(leaves)}
        terms = [(k, tuple(number.get(node, node) for node in inputs)) for k, inputs in self.terms]
        return Formula(self.size, tuple(terms))

    def functions(self, builder: Builder, layers: Sequence[int]) -> list[int]:
        """Every node's function in a decision diagram that has leaf ``i`` in layer ``layers[i]``."""
        built = [builder.node(layer) for layer in layers]
        for k, inputs in self.terms:
            built.append(builder.at_least(k, [built[node] for node in inputs]))
        return built


def walk(top: int, inputs: Callable[[int], Sequence[int]]) -> Iterator[tuple[int, bool]]:
    """Depth first: each node with False whenever it is met, and once with True when all below it is done."""
    seen = {top}
    stack = [(top, iter(inputs(top)))]
    yield top, False
    while stack:
        current, inputs_left = stack[-1]
        for node in inputs_left:
            yield node, False
            if node not in seen:
                seen.add(node)
                stack.append((node, iter(inputs(node))))
                break
        else:
            stack.pop()
            yield current, True


# Rewriting


def simplified(formula: Formula) -> tuple[Formula, list[int]] | None:
    """An equivalent formula after one rewrite, and the old number of each leaf. None if none applies.

    Each rewrite writes its terms to a `_Writer`, and returns their root, or None if it does not apply.
    """
    for rewrite in (_flatten, _split, _factor, _merge_inseparable):
        writer = _Writer(formula.size)
        root = rewrite(formula, writer)
        if root is None:
            continue
        if formula.is_leaf(root):  # A formula needs a term at its root.
            writer.terms.append((1, (root,)))
            root = formula.size + len(writer.terms) - 1
        part, nodes = Formula(formula.size, tuple(writer.terms)).part(root, formula.is_leaf)
        return part, nodes[: part.size]
    return None


class _Kind(Enum):
    """The two kinds of term that can be regrouped."""

    SERIES = auto()
    PARALLEL = auto()


def _kind_of(term: Term) -> _Kind | None:
    k, inputs = term
    if k == len(inputs):
        return _Kind.SERIES
    return _Kind.PARALLEL if k == 1 else None


class _Writer:
    """A formula being written, in which constants are folded away and equal terms are one."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.terms: list[Term] = []
        self._known: dict[Term, int] = {}

    def add(self, k: int, members: Iterable[int]) -> int:
        """The node, or the constant, for ``k`` out of the members."""
        members = list(members)
        k -= members.count(ALWAYS)
        inputs = tuple(node for node in members if node >= 0)
        if k <= 0:
            return ALWAYS
        if k > len(inputs):
            return NEVER
        if k in (1, len(inputs)):  # In series or in parallel, a repeated input counts once.
            inputs = tuple(dict.fromkeys(inputs))
            k = min(k, len(inputs))
        if len(inputs) == 1:
            return inputs[0]
        if (k, inputs) not in self._known:
            self._known[k, inputs] = self.size + len(self.terms)
            self.terms.append((k, inputs))
        return self._known[k, inputs]

    def join(self, kind: _Kind, members: list[int]) -> int:
        return self.add(len(members) if kind is _Kind.SERIES else 1, members)

    def copy(self, formula: Formula, replaced: Mapping[int, int]) -> list[int]:
        """Write a formula with some leaves replaced, and return the new node for each of its nodes."""
        nodes = [replaced.get(leaf, leaf) for leaf in range(formula.size)]
        for k, inputs in formula.terms:
            nodes.append(self.add(k, map(nodes.__getitem__, inputs)))
        return nodes


def _flatten(formula: Formula, writer: _Writer) -> int | None:
    """A series in a series, or a parallel in a parallel, hands its inputs over, unless it is shared."""
    kinds = [None] * formula.size + [_kind_of(term) for term in formula.terms]
    uses = formula.uses()
    absorbed: set[int] = set()
    for node, (_, inputs) in enumerate(formula.terms, formula.size):
        if kinds[node]:
            absorbed.update(member for member in inputs if kinds[member] is kinds[node] and uses[member] == 1)
    if not absorbed and all(len(inputs) > 1 for _, inputs in formula.terms):
        return None
    nodes = list(range(formula.root + 1))
    for node, (k, inputs) in enumerate(formula.terms, formula.size):
        if node in absorbed:
            continue
        members = []
        pending = list(reversed(inputs))
        while pending:
            member = pending.pop()
            if member in absorbed:
                pending += reversed(formula.inputs(member))
            else:
                members.append(nodes[member])
        nodes[node] = writer.add(len(members) if kinds[node] is _Kind.SERIES else k, members)
    return nodes[-1]


def _split(formula: Formula, writer: _Writer) -> int | None:
    """The inputs of a series or parallel root fall into groups that share nothing with each other."""
    kind = _kind_of(formula.terms[-1])
    if kind is None:
        return None
    groups = formula.groups()
    if len(groups) == 1:
        return None
    nodes = writer.copy(formula, {})
    parts = [writer.join(kind, [nodes[member] for member in group]) for group in groups]
    return writer.join(kind, parts)


def _factor(formula: Formula, writer: _Writer) -> int | None:
    """A shared leaf that the root needs is in series with the rest, and one that suffices is in parallel."""
    shared = formula.shared_leaves()[:MOST_FACTORS]
    for kind, otherwise in ((_Kind.SERIES, ALWAYS), (_Kind.PARALLEL, NEVER)):
        # For each node, the shared leaves that decide it alone: by failing for a series, or else by working.
        deciding = [frozenset[int]()] * formula.size
        for leaf in shared:
            deciding[leaf] = frozenset([leaf])
        for k, inputs in formula.terms:
            votes = Counter(leaf for member in inputs for leaf in deciding[member])
            enough = len(inputs) - k + 1 if kind is _Kind.SERIES else k
            deciding.append(frozenset(leaf for leaf, count in votes.items() if count >= enough))
        if factors := sorted(deciding[-1]):
            rest = writer.copy(formula, dict.fromkeys(factors, otherwise))[-1]
            return writer.join(kind, [*factors, rest])
    return None


def _merge_inseparable(formula: Formula, writer: _Writer) -> int | None:
    """Leaves that always occur together, and always in series or always in parallel, are one module."""
    terms_of = defaultdict(list)
    for index, (_, inputs) in enumerate(formula.terms):
        for member in inputs:
            terms_of[member].append(index)
    inseparable = defaultdict(list)
    for leaf in range(formula.size):
        inseparable[tuple(terms_of[leaf])].append(leaf)
    replaced: dict[int, int] = {}
    for terms, leaves in inseparable.items():
        if len(leaves) == 1:
            continue
        kinds = {_kind_of(formula.terms[index]) for index in terms}
        for kind in _Kind:
            if kinds == {kind}:
                module = writer.join(kind, leaves)
                replaced |= dict.fromkeys(leaves, module)
    return writer.copy(formula, replaced)[-1] if replaced else None
