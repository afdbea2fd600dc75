"""Compiles blocks into a tree of independent modules. What shared parts tie together becomes one diagram."""

from collections import Counter
from collections.abc import Mapping, Sequence

from fleetmend.core.errors import InputError
from fleetmend.repair_plan.bdd import Builder
from fleetmend.repair_plan.checks import members_first
from fleetmend.repair_plan.diagram import MOST_STATES, TooTangledError
from fleetmend.repair_plan.formula import Formula, Term
from fleetmend.repair_plan.rows import Block
from fleetmend.repair_plan.structure import Gate, Structure, Tangle


def compile_blocks(components: Sequence[str], blocks: Mapping[str, Block]) -> Structure:
    formula, named = _formula(components, blocks)
    private = formula.private()
    uses = Counter(node for _, inputs in formula.terms for node in inputs)
    placed = dict(enumerate(range(formula.size)))
    gates: list[Gate] = []
    tangles = []
    untangled: dict[Formula, list[Gate]] = {}
    for node, (k, inputs) in enumerate(formula.terms, formula.size):
        if not private[node]:
            continue
        try:
            if all(private[member] and uses[member] == 1 for member in inputs):
                if k * (len(inputs) - k + 1) > MOST_STATES:
                    raise TooTangledError
                gates.append(Gate(tuple(map(placed.__getitem__, inputs)), k))
            else:
                part, nodes = formula.part(node, private.__getitem__)
                leaves = [placed[leaf] for leaf in nodes[: part.size]]
                if part not in untangled:
                    untangled[part] = _untangle(part)
                _graft(untangled[part], leaves, gates, formula.size)
                if inner := {named[n]: i for i, n in enumerate(nodes[:-1]) if i >= part.size and n in named}:
                    tangles.append(Tangle(part, tuple(leaves), inner))
        except TooTangledError:
            raise InputError(
                f"blocks.{named.get(node, 'system')}: is too wide, or shares too many parts, for its "
                "reliability to be computed exactly; split it into blocks with fewer parts in common"
            ) from None
        placed[node] = formula.size + len(gates) - 1
    modules = {name: placed[node] for node, name in named.items() if node in placed}
    return Structure(formula.size, tuple(gates), modules, tuple(tangles))


def _formula(components: Sequence[str], blocks: Mapping[str, Block]) -> tuple[Formula, dict[int, str]]:
    """The blocks as terms, and the name of each term that is a block."""
    number = {name: index for index, name in enumerate(components)}
    terms: list[Term] = []
    for name in members_first(blocks):
        block = blocks[name]
        lists = [tuple(map(number.__getitem__, names)) for names in block.lists]
        if block.paths:
            first = len(components) + len(terms)
            terms += [(len(path), path) for path in lists]
            terms.append((1, tuple(range(first, first + len(lists)))))
        else:
            terms.append((block.k or (len(lists[0]) if block.series else 1), lists[0]))
        number[name] = len(components) + len(terms) - 1
    return Formula(len(components), tuple(terms)), {number[name]: name for name in blocks}


def _graft(part: Sequence[Gate], leaves: Sequence[int], gates: list[Gate], size: int) -> None:
    """Append gates that were numbered over their own leaves."""
    nodes = [*leaves, *range(size + len(gates), size + len(gates) + len(part))]
    gates += [Gate(tuple(map(nodes.__getitem__, gate.inputs)), gate.k, gate.network) for gate in part]


def _untangle(formula: Formula) -> list[Gate]:
    builder = Builder()
    root = formula.functions(builder, range(formula.size))[-1]
    return [Gate(tuple(range(formula.size)), network=builder.layered(root, formula.size))]
