"""Any structure in linear rows: probability flows through the decision diagrams.

What reaches a module is split between its patterns, and only the chosen pattern may carry any. That is the
convex hull of a product of a bounded variable and a choice.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pyomo.environ as pyo

from fleetmend.core.run import checkpoint
from fleetmend.diagrams.bdd.diagram import FAILED, START, WORKS
from fleetmend.diagrams.modules.tree import Structure
from fleetmend.repair_plan.methods.mathprog.patterns import Patterns
from fleetmend.solvers.mathprog.expressions import weighted

LEAF_PATTERNS = 300
"""A module with up to this many patterns is listed in full, and a larger one is opened up."""
DEEPEST = 200


class Flow(NamedTuple):
    """A probability: a sum of terms, and the most that it can be."""

    terms: list[Any]
    most: float


def leaves_of(structure: Structure, counts: Sequence[float]) -> dict[int, float]:
    """The modules that are listed in full, each with the number of states in which flow reaches it."""
    leaves, stack = {}, [(structure.root, 1.0, 0)]
    while stack:
        node, visits, depth = stack.pop()
        if node < structure.size or counts[node] <= LEAF_PATTERNS or depth > DEEPEST:
            leaves[node] = visits
        else:
            gate = structure.gate(node)
            diagram = gate.diagram
            stack += [(n, visits * (diagram.width(i) - START), depth + 1) for i, n in enumerate(gate.inputs)]
    return leaves


def failure_flow(
    model: Any,
    structure: Structure,
    leaves: Mapping[int, tuple[Patterns, list[Any]]],
    names: Mapping[int, str],
) -> Any:
    """Add the flows, given each leaf's patterns with their variables, and return the chance of failure."""
    model.flow = pyo.Var(pyo.Any, dense=False, bounds=(0, 1))
    model.flow_rule = pyo.Constraint(pyo.Any)
    model.flow_bound = pyo.Constraint(pyo.Any)
    visits = Counter[int]()

    def through(node: int, arriving: Flow | None) -> dict[int, Flow]:
        """Where the flow into a node goes. None is the whole of it."""
        checkpoint()
        if node in leaves:
            visits[node] += 1
            return _split(model, (names.get(node, node), visits[node]), *leaves[node], arriving)
        gate = structure.gate(node)
        diagram = gate.diagram
        states: dict[int, Flow | None] = {START: arriving}
        ends: dict[int, list[Flow]] = {FAILED: [], WORKS: []}
        for layer, member in enumerate(gate.inputs):
            onward = dict(ends)
            for state, flow in states.items():
                up, down = int(diagram.high[layer][state]), int(diagram.low[layer][state])
                parts = {WORKS: flow} if up == down and flow else through(member, flow)
                for side, part in parts.items():
                    onward.setdefault(up if side == WORKS else down, []).append(part)
            states = {state: _merged(parts, arriving) for state, parts in onward.items() if state >= START}
        return {state: _merged(parts, arriving) for state, parts in ends.items()}

    return pyo.quicksum(through(structure.root, None)[FAILED].terms)


def _split(
    model: Any, visit: tuple[str | int, int], patterns: Patterns, chosen: list[Any], arriving: Flow | None
) -> dict[int, Flow]:
    shares, most = chosen, 1.0
    if arriving:
        if arriving.most < 1e-200:
            return {WORKS: Flow([], 0.0), FAILED: Flow([], 0.0)}
        shares, most = [model.flow[*visit, number] for number in range(len(chosen))], arriving.most
        model.flow_rule[visit] = sum(shares) == pyo.quicksum(arriving.terms) / most
        for number, (share, choice) in enumerate(zip(shares, chosen, strict=True)):
            model.flow_bound[*visit, number] = share <= choice
    sides = {WORKS: most * patterns.works, FAILED: most * patterns.fails}
    return {side: Flow([weighted(chances, shares)], float(chances.max())) for side, chances in sides.items()}


def _merged(parts: list[Flow], source: Flow | None) -> Flow:
    most = min(sum(part.most for part in parts), source.most if source else 1.0)
    return Flow([term for part in parts for term in part.terms], most)
