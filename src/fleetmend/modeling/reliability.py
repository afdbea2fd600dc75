"""The reliability of a block diagram in Pyomo, by pivotal decomposition (Barlow and Proschan).

Each module is a decision diagram, which counts a shared component once. A state s of a diagram asks about
one member j, and leads to s+ if that works and to s- if it fails. With q for a chance of failure,

    q[s] = q[s+] + q[j] (q[s-] - q[s+]),

so each state takes one variable, and one row with one product.
"""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from numbers import Real
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core.base.block import ScalarBlock

from fleetmend.core.run import checkpoint
from fleetmend.core.validation import PlacedError, validate
from fleetmend.diagrams.bdd import START
from fleetmend.diagrams.blocks import SYSTEM, Block, members_first
from fleetmend.diagrams.decomposition import compile_blocks
from fleetmend.diagrams.structure import Structure, below
from fleetmend.errors import InputError, dotted, unknown
from fleetmend.fields import RecordLike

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
            member = self.events[gate.inputs[layer]]
            states = after[:START]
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


class BuildingBlock(ScalarBlock):
    """A block that fleetmend built. An answer does not list its rows among the user's own."""


class UsersDiagram(NamedTuple):
    """A block diagram that a user gave to a building block, checked."""

    blocks: dict[str, Block]
    """Those that the top is made of."""
    structure: Structure
    given: dict[str, Any]
    """What the user gave for each component, in the order of the structure."""


def read_diagram(blocks: Any, by_component: Any, top: str, argument: str) -> UsersDiagram:
    """Check the arguments that the building blocks share. ``argument`` is the name of ``by_component``."""
    used, components = _part_of(blocks, top)
    given = _by_name(by_component, used, components, argument)
    if top == SYSTEM and (stray := [name for name in blocks if name not in used]):
        raise InputError(f"blocks.{stray[0]}: is no part of {SYSTEM!r}; add it to a block, or remove it")
    return UsersDiagram(used, compile_blocks(components, used), given)


def reliability_block(
    blocks: Mapping[str, RecordLike[Block]], component_reliability: Any, top: str = SYSTEM
) -> pyo.Block:
    """A Pyomo block whose ``reliability`` is that of the diagram ``top``, and ``unreliability`` the rest.

    Its ``block_reliability[name]`` is that of any block in ``top``. Its rows hold products of variables;
    where each component takes one of a few values, `linear_reliability_block` needs none.

    Args:
        blocks: The diagram, written as in a repair plan.
        component_reliability: For each component a number, a variable or any expression, from 0 to 1.
        top: The block whose reliability is wanted.
    """
    used, structure, reliability = read_diagram(blocks, component_reliability, top, "component_reliability")
    for name, value in reliability.items():
        if not (0 <= float(value) <= 1 if isinstance(value, Real) else hasattr(value, "is_expression_type")):
            cause = f"should be from 0 to 1, or a Pyomo expression, not {value!r}"
            raise InputError(f"component_reliability[{name!r}]: {cause}")
    components = list(reliability)
    states = Decomposition(structure, components, [structure.root])
    block = BuildingBlock(concrete=True)
    block.failure = pyo.Var(
        [*components, *states.pivots], bounds=(0, 1), doc="The chance of failure of a component or a state"
    )

    @block.Constraint(components, doc="A component fails unless it works")
    def component_rule(block: Any, name: str) -> Any:
        return _defining(block.failure[name], 1 - reliability[name])

    @block.Constraint(list(states.pivots), doc="Pivotal decomposition of each state on its member")
    def failure_rule(block: Any, state: str) -> Any:
        return _defining(block.failure[state], pivotal_failure(states.pivots[state], block.failure))

    block.unreliability = pyo.Expression(
        expr=block.failure[states.events[structure.root]], doc="The chance of failing"
    )
    block.reliability = pyo.Expression(expr=1 - block.unreliability, doc="The chance of working")
    modules = {name: states.events[node] for name, node in structure.blocks.items() if node in states.events}

    @block.Expression(pyo.Any, doc="The chance that a named block works")
    def block_reliability(block: Any, name: str) -> Any:
        """Built on first use, since a block that shares parts with another needs a diagram of its own."""
        if name not in used:
            raise KeyError(unknown("block", name, used))
        if name == top:
            return block.reliability
        if name in modules:
            return 1 - block.failure[modules[name]]
        inner = reliability_block(
            used, {part: 1 - block.failure[part] for part in _part_of(used, name)[1]}, name
        )
        block.add_component(f"diagram_{list(used).index(name)}", inner)
        return inner.reliability

    return block


def _defining(variable: Any, expression: Any) -> Any:
    """The row that defines a variable. If the other side has a value already, the variable takes it."""
    with suppress(ArithmeticError, TypeError, ValueError):
        if (value := pyo.value(expression, exception=False)) is not None:
            variable.set_value(min(1.0, max(0.0, value)))
    return variable == expression


def _part_of(blocks: Any, top: str) -> tuple[dict[str, Block], list[str]]:
    """The blocks that ``top`` is made of, validated, and its components."""
    if not isinstance(blocks, Mapping):
        raise InputError("blocks: should be a dictionary of blocks by name")
    if top not in blocks:
        raise InputError(f"blocks: the top is an {unknown('block', top, map(str, blocks))}")
    used = {}
    names = [top]
    seen = {top}
    for name in names:
        if name in blocks:
            used[name] = validate(Block, blocks[name], f"blocks.{name}")
            names += [member for member in used[name].members if member not in seen]
            seen.update(used[name].members)
    try:
        members_first(used)
    except PlacedError as error:
        raise InputError(f"{dotted(error.location)}: {error}") from None
    return used, [name for name in names if name not in used]


def _by_name(
    given: Any, blocks: Mapping[str, Block], components: Sequence[str], argument: str
) -> dict[str, Any]:
    """Each component's entry. Components may be numbered, though a diagram holds every name as text."""
    if not hasattr(given, "keys"):
        raise InputError(f"{argument}: should be a dictionary or an indexed Pyomo component")
    named = components if all(name in given for name in components) else given.keys()
    keys = {str(key): key for key in named}
    for name, block in blocks.items():
        if name in given:
            raise InputError(f"blocks.{name}: is the name of both a block and a component")
        for member in block.members:
            if member not in keys and member not in blocks:
                cause = unknown("block or component", member, [*keys, *blocks])
                raise InputError(f"blocks.{name}.{block.kind}: {cause}")
    return {name: given[keys[name]] for name in components}
