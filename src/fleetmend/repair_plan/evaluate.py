"""A decision: its shape, what it costs, how reliable it makes the system, and its vector.

A *decision* names each component's action, or its copies. The methods work with a *plan* instead: an array
that holds the position of each component's option in a list of `Options`.
"""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from fleetmend.core.arrays import Floats, Indices, Mask
from fleetmend.core.encoding import Encoding
from fleetmend.core.problem import Decision, DecisionTable, Evaluation
from fleetmend.core.validation import validate_decision
from fleetmend.diagrams.decomposition import block_reliabilities
from fleetmend.diagrams.options import Options
from fleetmend.diagrams.probability import hazard, reconciled
from fleetmend.errors import DecisionError, format_list, unknown
from fleetmend.fields import Count, Name, Record
from fleetmend.repair_plan.arrays import (
    labels_of,
    owners_of,
    requirements_of,
    structure_of,
    table_of,
    undominated_options,
    units_of,
)
from fleetmend.repair_plan.instance import RepairPlan

SECONDS_A_STATE = 1e-7
"""About what `evaluate` takes for each state of a decision diagram."""
CELLS = 2**16
"""Plans times nodes in one slice of a batch of vectors, whose arrays then stay in the processor's cache."""
FEWEST_ROWS = 16
"""The fewest vectors in one slice, however large the system."""
MOST_HAZARD = 1e3
"""In a vector's violation, this stands for the infinite hazard of a plan that is certain to fail."""


# The shape of a decision

Copies = Annotated[Count, Field(le=10**9)]


class ChosenActions(Record):
    actions: dict[Name, Name]


class ChosenCopies(Record):
    copies: dict[Name, dict[Name, Copies]]


class ActionRow(Record):
    component: Name
    action: Name


class CopiesRow(Record):
    component: Name
    candidate: Name
    copies: Copies


_ACTIONS_TABLE = DecisionTable.of(ActionRow, actions="action")
_COPIES_TABLE = DecisionTable.of(CopiesRow, copies="copies")


def _table_for(instance: RepairPlan) -> DecisionTable:
    return _ACTIONS_TABLE if instance.actions else _COPIES_TABLE


def _figures(instance: RepairPlan, decision: Decision) -> dict[str, list[float]]:
    """What each row of the table uses, and the reliability that its whole component then has."""
    outcome = outcome_of(instance, decision)
    position = {name: place for place, name in enumerate(instance.names)}
    rows = _table_for(instance).write(instance, decision)
    components = [position[row["component"]] for row in rows]
    use = outcome.use[components]
    if instance.candidates:
        table = table_of(instance)
        sources = (instance.candidates[source] for source in table.source)
        of_copy = {(row.component, row.candidate): each for row, each in zip(sources, table.use, strict=True)}
        use = np.array([row["copies"] * of_copy[row["component"], row["candidate"]] for row in rows])
    resources = dict(zip(instance.resources, use.T.tolist(), strict=False))  # A plan may have no row.
    return resources | {"reliability": outcome.works[components].tolist()}


TABLE = DecisionTable(
    figures=_figures,
    row=lambda instance: _table_for(instance).row(instance),
    write=lambda instance, decision: _table_for(instance).write(instance, decision),
    read=lambda instance, rows: _table_for(instance).read(instance, rows),
)


def decision_of(instance: RepairPlan, options: Options, plan: Indices) -> Decision:
    """The decision that gives each component its option in ``plan``."""
    if instance.actions:
        actions = labels_of(instance)[options.source[plan]].tolist()
        return {"actions": dict(zip(instance.names, actions, strict=True))}
    table = table_of(instance)
    candidates = labels_of(instance)[table.source].tolist()
    mixes = options.source[plan].tolist()
    copies = {}
    for name, first, mix in zip(instance.names, table.start[:-1].tolist(), mixes, strict=True):
        copies[name] = {candidates[row]: count for row, count in enumerate(mix, first) if count}
    return {"copies": copies}


def counts_of(instance: RepairPlan, decision: Decision) -> Indices:
    """How many times a decision takes each row of the instance: 0 or 1 for an action. This checks it too."""
    if instance.actions:
        actions = validate_decision(ChosenActions, decision).actions
        _check_components(instance, actions, "actions")
        chosen = np.fromiter(map(actions.__getitem__, instance.names), object)
        taken: Indices = (chosen[owners_of(instance)] == labels_of(instance)).astype(int)
        if taken.sum() < len(actions):
            _check_labels(instance, {name: [action] for name, action in actions.items()}, "actions", "action")
        return taken
    copies = validate_decision(ChosenCopies, decision).copies
    _check_components(instance, copies, "copies")
    _check_labels(instance, copies, "copies", "candidate")
    return np.array([copies[row.component].get(row.candidate, 0) for row in instance.candidates or ()])


def _check_components(instance: RepairPlan, given: Collection[str], key: str) -> None:
    """A decision names every component, and nothing else."""
    if tuple(given) == instance.names:
        return
    known = set(instance.names)
    for name in given:
        if name not in known:
            raise DecisionError(f"decision.{key}: {unknown('component', name, instance.names)}")
    if len(given) < len(known):
        missing = [name for name in instance.names if name not in given]
        raise DecisionError(f"decision.{key}: is missing {format_list(missing)}")


def _check_labels(instance: RepairPlan, given: Mapping[str, Iterable[str]], key: str, column: str) -> None:
    """Each action or candidate in a decision is one that its component has."""
    offered: dict[str, list[str]] = {name: [] for name in instance.names}
    for row in instance.rows:
        offered[row.component].append(getattr(row, column))
    for name, labels in given.items():
        for label in labels:
            if label not in offered[name]:
                raise DecisionError(f"decision.{key}.{name}: {unknown(column, label, offered[name])}")


# The worth of a decision


class Outcome(NamedTuple):
    """Each component's chances, use of each resource, and number of copies, under one decision."""

    works: Floats
    fails: Floats
    use: Floats
    copies: Indices


def evaluate(instance: RepairPlan, decision: Decision) -> Evaluation:
    """The cost of a decision if there is a target, and else its reliability, with whatever it violates."""
    outcome = outcome_of(instance, decision)
    structure = structure_of(instance)
    works, fails = structure.chances(outcome.works, outcome.fails)
    reliability = float(works[-1])
    unreliability = float(fails[-1])
    use = _exact_totals(instance, outcome.use)
    cost = float(use[0])
    blocks = block_reliabilities(structure, works, fails)
    importance = structure.importance(works, fails)[: structure.size]
    measures = {
        "reliability": reliability,
        "unreliability": unreliability,
        "cost": cost,
        "resources": dict(zip(instance.resources[1:], use[1:].tolist(), strict=True)),
        "blocks": {name: blocks.get(name) for name in instance.blocks},
        "importance": dict(zip(instance.names, importance.tolist(), strict=True)),
    }
    violations = list(_violations(instance, reliability, unreliability, use, outcome.copies))
    warnings = []
    if missing := [name for name in instance.blocks if name not in blocks]:
        warnings.append(
            f"too many shared parts to give the reliability of {format_list(missing)} apart from the system"
        )
    return Evaluation(reliability if instance.target is None else cost, measures, violations, warnings)


def outcome_of(instance: RepairPlan, decision: Decision) -> Outcome:
    """What a decision makes of each component."""
    table = table_of(instance)
    first = table.start[:-1]
    counts = counts_of(instance, decision)[table.source]
    is_taken = counts > 0
    use = np.add.reduceat(counts[:, None] * table.use, first)
    copies = np.add.reduceat(counts, first)
    if instance.actions:
        return Outcome(table.works[is_taken], table.fails[is_taken], use, copies)
    # Copies are in parallel, so the logarithms of their chances of failing add up.
    logs = np.add.reduceat(counts * np.where(is_taken, hazard(table.fails, table.works), 0), first)
    works, fails = reconciled(-np.expm1(-logs), np.multiply.reduceat(table.fails**counts, first))
    return Outcome(works, fails, use, copies)


def _exact_totals(instance: RepairPlan, use: Floats) -> Floats:
    """The total of each resource, summed in whole units so that 0.1 + 0.2 is 0.3."""
    units = units_of(instance)
    return units.amount(np.array([math.fsum(column) for column in units.count(use).T.tolist()]))


def _violations(
    instance: RepairPlan, works: float, fails: float, use: Floats, copies: Indices
) -> Iterator[str]:
    required = requirements_of(instance)
    if instance.target is not None and not required.reaches_target(works, fails):
        reached = f"1 - {fails:.3g}" if works == 1 else format_reliability(works, instance.target)
        yield f"the reliability is {reached}, below the target of {instance.target:.16g}"
    for name, used, most in zip(instance.resources, use, required.most_use, strict=True):
        if used > most:
            yield f"the plan's {name} is {used:,.15g}, above the limit of {instance.limits[name]:,.15g}"
    if empty := [instance.names[index] for index in np.flatnonzero(copies == 0)]:
        yield f"each component needs a copy, and there is none in {format_list(empty)}"
    most_copies = instance.max_copies or math.inf
    if overfull := [instance.names[index] for index in np.flatnonzero(copies > most_copies)]:
        yield f"there are more than {most_copies} copies in {format_list(overfull)}"


def format_reliability(reliability: float, other: float) -> str:
    """A reliability to six digits, or as many more as tell it from ``other`` and from 1."""

    def comparisons(value: float) -> tuple[bool, bool, bool]:
        return value < other, value > other, value < 1

    texts = (f"{reliability:.{digits}g}" for digits in range(6, 18))
    return next(text for text in texts if comparisons(float(text)) == comparisons(reliability))


class Choice(NamedTuple):
    """What a decision gives one component, for tables and drawings."""

    component: str
    words: str
    """The action's name, or the copies, as in "1 x vane + 2 x gear"."""
    reliability: float
    unreliability: float
    use: list[float]

    @property
    def cost(self) -> float:
        return self.use[0]

    @property
    def is_paid(self) -> bool:
        """Whether it uses any resource."""
        return any(self.use)


def choices_in(instance: RepairPlan, decision: Decision | None) -> list[Choice]:
    """The choice for each component, in the order of ``instance.names``."""
    assert decision
    outcome = outcome_of(instance, decision)
    words = decision.get("actions") or {name: _format_mix(mix) for name, mix in decision["copies"].items()}
    rows = zip(
        instance.names, outcome.works.tolist(), outcome.fails.tolist(), outcome.use.tolist(), strict=True
    )
    return [Choice(name, str(words.get(name, "")), works, fails, use) for name, works, fails, use in rows]


def _format_mix(mix: Mapping[str, int]) -> str:
    return " + ".join(f"{count} x {candidate}" for candidate, count in mix.items() if count) or "nothing"


# Many plans at once


class Assessment(NamedTuple):
    """The system's figures under each of several plans."""

    works: Floats
    fails: Floats
    use: Floats
    feasible: Mask


def assess(instance: RepairPlan, options: Options, plans: Indices) -> Assessment:
    """The figures of one plan, or of each row of ``plans``."""
    works, fails = structure_of(instance).chances(options.works[plans.T], options.fails[plans.T])
    use = options.total_use(plans)
    required = requirements_of(instance)
    feasible = required.within_limits(use) & required.reaches_target(works[-1], fails[-1])
    return Assessment(works[-1], fails[-1], use, feasible)


def encode(instance: RepairPlan) -> Encoding:
    """A decision as a vector: for each component, the position of its action, or of its mix of copies.

    Actions are in the order of their table. Mixes are the undominated ones, cheapest first.
    """
    options = undominated_options(instance) if instance.candidates else table_of(instance)
    first = options.start[:-1]
    required = requirements_of(instance)
    step = max(FEWEST_ROWS, CELLS // (structure_of(instance).root + 1))
    scales = np.where(required.most_use > 0, required.most_use, 1)

    # Once it has freed a block this large, glibc keeps smaller ones for reuse. Otherwise it gives each
    # slice's arrays back to the system, and page faults take three quarters of the time.
    np.empty(32 * CELLS)

    def score(positions: Indices) -> tuple[Floats, Floats]:
        objectives, violations = np.empty((2, len(positions)))
        for row in range(0, len(positions), step):
            rows = slice(row, row + step)
            objectives[rows], violations[rows] = score_plans(positions[rows] + first)
        return objectives, violations

    def score_plans(plans: Indices) -> tuple[Floats, Floats]:
        """The violation adds each limit's relative excess to the hazard beyond the target's."""
        works, fails, use, feasible = assess(instance, options, plans)
        excess = (np.maximum(use - required.most_use, 0) / scales).sum(axis=1)
        if instance.target is not None:
            excess += np.maximum(np.minimum(hazard(works, fails), MOST_HAZARD) - required.most_hazard, 0)
        violations = np.where(feasible, 0, np.maximum(excess, np.finfo(float).tiny))
        objectives = works if instance.target is None else use[:, 0]
        return objectives, violations

    def decode(positions: Indices) -> Decision:
        return decision_of(instance, options, first + positions)

    lower = np.zeros_like(first)
    upper = options.counts - 1
    return Encoding(lower, upper, score, decode, sense="max" if instance.target is None else "min")
