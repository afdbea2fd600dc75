"""The reliability of a block diagram in Pyomo, by pivotal decomposition (Barlow and Proschan).

Each module is a decision diagram, which counts a shared component once. A state s of a diagram asks about
one member j, and leads to s+ if that works and to s- if it fails. With q for a chance of failure,

    q[s] = q[s+] + q[j] (q[s-] - q[s+]),

so each state takes one variable, and one row with one product.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import pyomo.environ as pyo

from fleetmend.core.run import checkpoint
from fleetmend.diagrams.bdd.diagram import START
from fleetmend.diagrams.blocks import SYSTEM, Block
from fleetmend.diagrams.modules.decomposition import compile_blocks
from fleetmend.diagrams.modules.factors import below
from fleetmend.diagrams.modules.tree import Structure

Event = str | float
"""A failure: the name of a component or a state or, once it is settled, its chance of 1 or 0."""


class Pivot(NamedTuple):
    member: Event
    if_works: Event
    if_fails: Event


class Decomposition:
    """The states of the diagrams at and below some nodes, each after those that it leads to.

    A module's first state has the module's name. The others are called ``module/layer.state``.
    """

    def __init__(self, structure: Structure, components: Sequence[str], tops: Iterable[int]) -> None:
        self.components: list[str] = []
        self.pivots: dict[str, Pivot] = {}
        self.events: dict[int, Event] = {}
        """The failure of each node."""
        self._taken = {*components, *structure.blocks}
        names = {node: name for name, node in structure.blocks.items()}
        for node in (node for top in tops for node in below(structure, top)):
            if node < structure.size:
                self.components.append(components[node])
                self.events[node] = components[node]
            else:
                self._add_module(structure, node, names.get(node) or self._unused(f"module-{node}"))

    def _add_module(self, structure: Structure, node: int, name: str) -> None:
        gate = structure.gate(node)
        diagram = gate.diagram
        after: list[Event] = [1.0, 0.0]
        for layer in reversed(range(len(gate.inputs))):
            checkpoint()
            member, states = self.events[gate.inputs[layer]], after[:START]
            for state in range(START, diagram.width(layer)):
                pivot = Pivot(member, after[diagram.high[layer][state]], after[diagram.low[layer][state]])
                if pivot.if_works == pivot.if_fails:
                    states.append(pivot.if_works)
                elif pivot[1:] == (0.0, 1.0):
                    states.append(member)
                else:
                    label = self._unused(f"{name}/{layer}.{state - START}") if layer else name
                    self.pivots[label] = pivot
                    states.append(label)
            after = states
        self.events[node] = after[START]

    def _unused(self, name: str) -> str:
        while name in self._taken:
            name += "'"
        self._taken.add(name)
        return name


def pivotal_failure(pivot: Pivot, failure: Any) -> Any:
    """The right side of a state's row. ``failure`` gives the chance of each named event."""
    member, if_works, if_fails = (failure[event] if isinstance(event, str) else event for event in pivot)
    return if_works + member * (if_fails - if_works)


def reliability_block(
    blocks: Mapping[str, Block], component_reliability: Any, top: str = SYSTEM
) -> pyo.Block:
    """A Pyomo block whose ``reliability`` is that of ``top``, given an expression for each component."""
    used, components = _part_of(blocks, top)
    structure = compile_blocks(components, used)
    states = Decomposition(structure, components, [structure.root])
    block = pyo.Block(concrete=True)
    block.failure = pyo.Var([*components, *states.pivots], bounds=(0, 1))

    @block.Constraint(components)
    def component_rule(block: Any, name: str) -> Any:
        return block.failure[name] == 1 - component_reliability[name]

    @block.Constraint(list(states.pivots))
    def failure_rule(block: Any, state: str) -> Any:
        return block.failure[state] == pivotal_failure(states.pivots[state], block.failure)

    block.reliability = pyo.Expression(expr=1 - block.failure[states.events[structure.root]])
    return block


def _part_of(blocks: Mapping[str, Block], top: str) -> tuple[dict[str, Block], list[str]]:
    """The blocks and the components that ``top`` is made of."""
    names, seen = [top], {top}
    for name in names:
        if name in blocks:
            names += [member for member in blocks[name].members if member not in seen]
            seen.update(blocks[name].members)
    return {name: blocks[name] for name in names if name in blocks}, [n for n in names if n not in blocks]
