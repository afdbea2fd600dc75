"""Rewrites a formula whose terms share leaves, so that more of it falls into independent modules."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping

from fleetmend.diagrams.modules.formula import Formula, Term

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
