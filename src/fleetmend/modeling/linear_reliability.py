"""The reliability of a block diagram in linear rows, where each component takes one of a few values.

A *pattern* of a module gives each of its components a value, so the module's reliability is a constant.
With a variable for each pattern, the hazards of modules in series add up in one linear sum. In any other
structure, probability flows through the decision diagrams: what reaches a module is split between its
patterns, and only the chosen one may carry any. That is the convex hull of a choice times a bounded variable.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.run import checkpoint
from fleetmend.diagrams.bdd import FAILED, START, WORKS
from fleetmend.diagrams.blocks import SYSTEM, Block
from fleetmend.diagrams.options import Options
from fleetmend.diagrams.patterns import Patterns, TooManyPatternsError, pattern_counts, patterns_of
from fleetmend.diagrams.probability import complement, hazard
from fleetmend.diagrams.structure import Structure, factors_of
from fleetmend.errors import InputError
from fleetmend.fields import RecordLike
from fleetmend.modeling.reliability import BuildingBlock, read_diagram
from fleetmend.solvers.mathprog.expressions import weighted

CAPPED_HAZARD = 750.0
"""Stands for the infinite hazard of what cannot work: exp(-750) is 0 in floating point."""
MOST_LEAF_PATTERNS = 300
"""Under flows, a module with up to this many patterns is listed in full, and a larger one is opened up."""
MOST_DEPTH = 200
"""Flows are built by recursion, which stops opening modules at this depth."""
MOST_FLOWS = 300_000
NEGLIGIBLE_FLOW = 1e-200
"""A smaller probability is dropped, since dividing by it could overflow."""
TARGET_ROUNDING = 1e-12
"""A hazard may exceed the target's by this share, so that a plan which just meets it is kept."""


class Listed(NamedTuple):
    """A module's patterns: the chances under each, and the variable that is 1 if it is the chosen one."""

    works: Floats
    fails: Floats
    variables: Sequence[Any]


def linear_reliability_block(
    blocks: Mapping[str, RecordLike[Block]],
    values: Mapping[Any, Iterable[tuple[float, Any]]],
    top: str = SYSTEM,
    *,
    hazard: bool = False,
    target: float | None = None,
) -> pyo.Block:
    """A Pyomo block of linear rows, whose ``reliability`` is exactly that of the diagram ``top``.

    Args:
        blocks: The diagram, written as in a repair plan.
        values: For each component, pairs of a reliability and a binary variable or linear expression that
            is 1 if the component takes it. The model's own rows must make exactly one of them 1.
        top: The block whose reliability is wanted.
        hazard: Make ``hazard``, which is minus the logarithm of the reliability, the linear expression in
            place of ``reliability`` and ``unreliability``. For blocks in series that is far tighter.
        target: The least reliability. It adds the row ``target``, and with ``hazard`` it leaves out the
            patterns that cannot meet it.
    """
    if target is not None and not (isinstance(target, Real) and 0 < target <= 1):
        raise InputError(f"target: should be above 0 and at most 1, not {target!r}")
    diagram = read_diagram(blocks, values, top, "values")
    options, taken = _options_of(diagram.given)
    block = BuildingBlock(concrete=True)
    try:
        if hazard:
            _add_hazard(block, diagram.structure, options, taken, target)
        else:
            _add_reliability(block, diagram.structure, options, taken, target)
    except TooManyPatternsError:
        cure = "use hazard=False, or reliability_block" if hazard else "use reliability_block"
        raise InputError(f"blocks.{top}: has too many combinations of values to list; {cure}") from None
    return block


def _options_of(values: Mapping[str, Any]) -> tuple[Options, dict[int, Any]]:
    """The components' values as one list of options, and by option what is 1 if it is taken."""
    component = []
    works = []
    taken = []
    for position, (name, given) in enumerate(values.items()):
        try:
            pairs = [(float(reliability), indicator) for reliability, indicator in given]
        except (TypeError, ValueError):
            pairs = []
        if not pairs or not all(0 <= reliability <= 1 for reliability, _ in pairs):
            cause = "should be pairs of a reliability from 0 to 1, and a variable that is 1 if it is taken"
            raise InputError(f"values[{name!r}]: {cause}")
        for reliability, indicator in pairs:
            component.append(position)
            works.append(reliability)
            taken.append(indicator)
    count = len(taken)
    options = Options(
        np.array(component), np.array(works), complement(works), np.zeros((count, 0)), np.arange(count)
    )
    return options, dict(enumerate(taken))


def _add_hazard(
    block: Any, structure: Structure, options: Options, taken: Mapping[int, Any], target: float | None
) -> None:
    modules = {node: patterns_of(structure, options, node, prune=False) for node in factors_of(structure)}
    most = math.inf if target is None else -math.log(target) * (1 + TARGET_ROUNDING)
    hazards = {node: hazard(patterns.works, patterns.fails) for node, patterns in modules.items()}
    least = sum(float(each.min()) for each in hazards.values())
    if least <= most < math.inf:
        # A pattern is of no use if it misses the target even with every other module at its best.
        for node, each in hazards.items():
            modules[node] = modules[node].take(each - each.min() <= most - least)
    listed = _add_modules(block, modules, options, taken)
    block.hazard = pyo.Expression(expr=total_hazard(listed.values()), doc="Minus the log of the reliability")
    block.reliability = pyo.Expression(expr=pyo.exp(-block.hazard), doc="The chance of working")
    block.unreliability = pyo.Expression(expr=1 - block.reliability, doc="The chance of failing")
    if target is not None:
        block.target = pyo.Constraint(expr=block.hazard <= most, doc="The reliability meets the target")


def _add_reliability(
    block: Any, structure: Structure, options: Options, taken: Mapping[int, Any], target: float | None
) -> None:
    leaves, flows = plan_flows(structure, pattern_counts(structure, options))
    if flows > MOST_FLOWS:
        raise TooManyPatternsError
    modules = {node: patterns_of(structure, options, node, prune=False) for node in leaves}
    listed = _add_modules(block, modules, options, taken)
    block.unreliability = pyo.Expression(
        expr=add_flows(block, structure, listed), doc="The chance of failing"
    )
    block.reliability = pyo.Expression(expr=1 - block.unreliability, doc="The chance of working")
    if target is not None:
        most = float(complement(target)) * (1 + TARGET_ROUNDING)
        block.target = pyo.Constraint(
            expr=block.unreliability <= most, doc="The reliability meets the target"
        )


def _add_modules(
    block: Any, modules: Mapping[int, Patterns], options: Options, taken: Mapping[int, Any]
) -> dict[int, Listed]:
    takes = [[(option, 1)] for option in range(len(options))]
    variables = add_patterns(block, {node: each.options for node, each in modules.items()}, takes, taken)
    return {node: Listed(each.works, each.fails, variables[node]) for node, each in modules.items()}


def add_patterns(
    block: Any,
    modules: Mapping[Any, Indices],
    takes: Sequence[Sequence[tuple[Hashable, int]]],
    choices: Mapping[Any, Any],
    *,
    link: str = "link",
    needed: Mapping[Any, Any] | None = None,
) -> dict[Any, list[Any]]:
    """Add ``pattern[module, number]``, of which each module takes one, and tie the patterns to the choices.

    Args:
        block: The model or block that gets the components.
        modules: By a name or a tuple of names: for each pattern, the option of each component.
        takes: For each option, the choices that it takes, and how many times.
        choices: The variable or expression of each choice in these modules.
        link: The name of the constraint that ties them.
        needed: For each module, a binary variable. At 0 it takes no pattern, and its choices are free.

    Returns:
        Each module's variables.
    """
    indices = {
        module: [(*_as_tuple(module), number) for number in range(len(options))]
        for module, options in modules.items()
    }
    block.patterns = pyo.Set(
        initialize=[index for each in indices.values() for index in each],
        dimen=len(_as_tuple(next(iter(modules), 0))) + 1,
        doc="Each module's patterns, which give each of its components an option",
    )
    block.pattern = pyo.Var(block.patterns, domain=pyo.Binary, doc="Whether a module takes this pattern")
    variables = {module: [block.pattern[index] for index in each] for module, each in indices.items()}
    taking = defaultdict(list)
    for module, options in modules.items():
        for variable, pattern in zip(variables[module], options.tolist(), strict=True):
            checkpoint()
            for option in pattern:
                for choice, count in takes[option]:
                    taking[choice].append(count * variable)

    meaning = "Each module that is needed takes one pattern" if needed else "Each module takes one pattern"

    @block.Constraint(list(modules), doc=meaning)
    def one_pattern(block: Any, *module: Any) -> Any:
        key = module if module in variables else module[0]
        return sum(variables[key]) == (needed[key] if needed else 1)

    checkpoint()
    links = pyo.Constraint(list(choices), doc="The chosen patterns agree with the choices")
    block.add_component(link, links)
    for choice, chosen in choices.items():
        row = sum(taking[choice]) <= chosen if needed else chosen == sum(taking[choice])
        if row is not True:  # A choice that is a number, and in no pattern.
            links[choice] = pyo.Constraint.Infeasible if row is False else row
    return variables


def _as_tuple(module: Any) -> tuple[Any, ...]:
    return module if isinstance(module, tuple) else (module,)


def total_hazard(modules: Iterable[Listed]) -> Any:
    """Minus the logarithm of the reliability of modules in series."""
    modules = list(modules)
    hazards = np.concatenate([hazard(module.works, module.fails) for module in modules])
    variables = [variable for module in modules for variable in module.variables]
    return weighted(np.minimum(hazards, CAPPED_HAZARD), variables)


class _Flow(NamedTuple):
    """A probability: a sum of terms, and the most that it can be."""

    terms: list[Any]
    most: float


def plan_flows(structure: Structure, counts: Sequence[float]) -> tuple[list[int], float]:
    """The modules to list in full, given each node's count of patterns, and the flows that this takes."""
    leaves = []
    flows = 0.0
    pending = [(structure.root, 1.0, 0)]
    while pending:
        node, visits, depth = pending.pop()
        if node < structure.size or counts[node] <= MOST_LEAF_PATTERNS or depth > MOST_DEPTH:
            leaves.append(node)
            flows += max(1, visits) * counts[node]
            continue
        gate = structure.gate(node)
        diagram = gate.diagram
        for layer, member in enumerate(gate.inputs):
            pending.append((member, visits * (diagram.width(layer) - START), depth + 1))
    return sorted(leaves), flows


def add_flows(
    block: Any, structure: Structure, leaves: Mapping[int, Listed], names: Mapping[int, str] | None = None
) -> Any:
    """Add the flows of probability through the listed modules, and return the chance of failure."""
    block.flow = pyo.Var(
        pyo.Any, dense=False, bounds=(0, 1), doc="The probability that reaches a module under a pattern"
    )
    block.flow_rule = pyo.Constraint(pyo.Any, doc="What reaches a module is split between its patterns")
    block.flow_bound = pyo.Constraint(pyo.Any, doc="Only the chosen pattern carries any probability")
    visits = Counter[int]()

    def through(node: int, arriving: _Flow | None) -> dict[int, _Flow]:
        """How much of the flow into a node ends at WORKS and at FAILED. None is a flow of 1."""
        checkpoint()
        if node in leaves:
            visits[node] += 1
            name = (names or {}).get(node, node)
            return _split(block, (name, visits[node]), leaves[node], arriving)
        gate = structure.gate(node)
        diagram = gate.diagram
        states: dict[int, _Flow | None] = {START: arriving}
        ends: dict[int, list[_Flow]] = {FAILED: [], WORKS: []}
        for layer, member in enumerate(gate.inputs):
            onward = dict(ends)
            for state, flow in states.items():
                if_works = int(diagram.high[layer][state])
                if_fails = int(diagram.low[layer][state])
                parts = {WORKS: flow} if if_works == if_fails and flow else through(member, flow)
                for side, part in parts.items():
                    onward.setdefault(if_works if side == WORKS else if_fails, []).append(part)
            states = {state: _merged(parts, arriving) for state, parts in onward.items() if state >= START}
        return {state: _merged(parts, arriving) for state, parts in ends.items()}

    return pyo.quicksum(through(structure.root, None)[FAILED].terms)


def _split(block: Any, visit: tuple[Any, int], module: Listed, arriving: _Flow | None) -> dict[int, _Flow]:
    """Split a flow between a module's patterns. Each share is a fraction of the most that can arrive."""
    shares = list(module.variables)
    most = 1.0
    if arriving:
        if arriving.most < NEGLIGIBLE_FLOW:
            return {WORKS: _Flow([], 0.0), FAILED: _Flow([], 0.0)}
        most = arriving.most
        shares = [block.flow[*visit, number] for number in range(len(shares))]
        block.flow_rule[visit] = sum(shares) == pyo.quicksum(arriving.terms) / most
        for number, (share, chosen) in enumerate(zip(shares, module.variables, strict=True)):
            block.flow_bound[*visit, number] = share <= chosen
    sides = {WORKS: most * module.works, FAILED: most * module.fails}
    return {side: _Flow([weighted(chances, shares)], float(chances.max())) for side, chances in sides.items()}


def _merged(parts: list[_Flow], source: _Flow | None) -> _Flow:
    most = min(sum(part.most for part in parts), source.most if source else 1.0)
    return _Flow([term for part in parts for term in part.terms], most)
