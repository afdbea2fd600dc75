"""What a plan costs, and how reliable it makes the system."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from fleetmend.core.arrays import Floats, Indices, Mask
from fleetmend.core.encoding import Encoding
from fleetmend.core.problem import Decision, DecisionTable, Evaluation
from fleetmend.core.validation import validate_decision
from fleetmend.diagrams.decomposition import block_reliabilities
from fleetmend.diagrams.options import Options
from fleetmend.diagrams.probability import hazard, reconciled
from fleetmend.errors import DecisionError, InputError, format_list, unknown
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

# JOINED: The shape of a decision, as JSON and as a table, and its translation to and from arrays.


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


def decision_of(instance: RepairPlan, options: Options, plan: Indices) -> Decision:
    """The decision that gives each component its option in ``plan``."""
    if instance.actions:
        actions = labels_of(instance)[options.source[plan]].tolist()
        return {"actions": dict(zip(instance.names, actions, strict=True))}
    chosen = zip(instance.names, options.source[plan].tolist(), strict=True)
    labels = labels_of(instance)[table_of(instance).source].tolist()
    return {
        "copies": {
            name: {labels[first + offset]: count for offset, count in enumerate(counts) if count}
            for first, (name, counts) in zip(table_of(instance).start.tolist(), chosen, strict=False)
        }
    }


def counts_of(instance: RepairPlan, decision: Decision) -> Indices:
    """How many times a decision takes each row of the instance: 0 or 1 for an action."""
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


def _check_labels(instance: RepairPlan, given: Mapping[str, Iterable[str]], key: str, label: str) -> None:
    offered: dict[str, list[str]] = {name: [] for name in instance.names}
    for row in instance.rows:
        offered[row.component].append(getattr(row, label))
    for name, texts in given.items():
        for text in texts:
            if text not in offered[name]:
                raise DecisionError(f"decision.{key}.{name}: {unknown(label, text, offered[name])}")


def _check_components(instance: RepairPlan, given: Collection[str], key: str) -> None:
    if tuple(given) == instance.names:
        return
    known = set(instance.names)
    for name in given:
        if name not in known:
            raise DecisionError(f"decision.{key}: {unknown('component', name, instance.names)}")
    if len(given) < len(known):
        raise DecisionError(
            f"decision.{key}: is missing {format_list(n for n in instance.names if n not in given)}"
        )


def _write(instance: RepairPlan, decision: Decision) -> list[dict[str, Any]]:
    if instance.actions:
        return [{"component": name, "action": action} for name, action in decision["actions"].items()]
    return [
        {"component": name, "candidate": candidate, "copies": count}
        for name, mix in decision["copies"].items()
        for candidate, count in mix.items()
    ]


def _read(instance: RepairPlan, rows: Sequence[Any]) -> Decision:
    chosen: dict[str, Any] = {}
    for row in rows:
        if instance.actions:
            if row.component in chosen:
                raise InputError(f"component {row.component!r} is listed twice")
            chosen[row.component] = row.action
        elif row.candidate in chosen.setdefault(row.component, {}):
            raise InputError(f"candidate {row.candidate!r} is listed twice for {row.component!r}")
        else:
            chosen[row.component][row.candidate] = row.copies
    return {"actions" if instance.actions else "copies": chosen}


TABLE = DecisionTable(
    row=lambda instance: ActionRow if instance.actions else CopiesRow, write=_write, read=_read
)


SECONDS_A_STATE = 1e-7
"""About what `evaluate` takes for each state of a decision diagram."""


class Assessment(NamedTuple):
    """The system's figures under each of several plans."""

    works: Floats
    fails: Floats
    use: Floats
    feasible: Mask


class Outcome(NamedTuple):
    """Each component under one decision."""

    works: Floats
    fails: Floats
    use: Floats
    copies: Indices


def assess(instance: RepairPlan, options: Options, plans: Indices) -> Assessment:
    """Price one plan, or a row of ``plans`` for each of many."""
    works, fails = structure_of(instance).chances(options.works[plans.T], options.fails[plans.T])
    use, required = options.total_use(plans), requirements_of(instance)
    feasible = required.within_limits(use) & required.reaches_target(works[-1], fails[-1])
    return Assessment(works[-1], fails[-1], use, feasible)


def outcome_of(instance: RepairPlan, decision: Decision) -> Outcome:
    table = table_of(instance)
    counts, first = counts_of(instance, decision)[table.source], table.start[:-1]
    use, copies = np.add.reduceat(counts[:, None] * table.use, first), np.add.reduceat(counts, first)
    if instance.actions:
        return Outcome(table.works[counts > 0], table.fails[counts > 0], use, copies)
    logs = np.add.reduceat(counts * np.where(counts > 0, hazard(table.fails, table.works), 0), first)
    return Outcome(
        *reconciled(-np.expm1(-logs), np.multiply.reduceat(table.fails**counts, first)), use, copies
    )


def evaluate(instance: RepairPlan, decision: Decision) -> Evaluation:
    outcome = outcome_of(instance, decision)
    works, fails = structure_of(instance).chances(outcome.works, outcome.fails)
    units = units_of(instance)
    use = units.amount(np.array([math.fsum(column) for column in units.count(outcome.use).T.tolist()]))
    blocks = block_reliabilities(structure_of(instance), works, fails)
    importance = structure_of(instance).importance(works, fails)
    measures = {
        "reliability": float(works[-1]),
        "unreliability": float(fails[-1]),
        "cost": float(use[0]),
        "resources": dict(zip(instance.resources[1:], use[1:].tolist(), strict=True)),
        "blocks": {name: blocks.get(name) for name in instance.blocks},
        "importance": dict(zip(instance.names, importance.tolist(), strict=False)),
    }
    violations = list(_violations(instance, float(works[-1]), float(fails[-1]), use, outcome.copies))
    warnings = []
    if missing := [name for name in instance.blocks if name not in blocks]:
        warnings.append(
            f"too many shared parts to give the reliability of {format_list(missing)} apart from the system"
        )
    return Evaluation(float(works[-1] if instance.target is None else use[0]), measures, violations, warnings)


def _violations(
    instance: RepairPlan, works: float, fails: float, use: Floats, copies: Indices
) -> Iterator[str]:
    if instance.target is not None and not requirements_of(instance).reaches_target(works, fails):
        reached = f"1 - {fails:.3g}" if works == 1 else apart(works, instance.target)
        yield f"the reliability is {reached}, below the target of {instance.target:.16g}"
    for name, used, most in zip(instance.resources, use, requirements_of(instance).most_use, strict=True):
        if used > most:
            yield f"the plan's {name} is {used:,.15g}, above the limit of {instance.limits[name]:,.15g}"
    if len(empty := np.flatnonzero(copies == 0)):
        yield f"each component needs a copy, and there is none in {format_list(instance.names[i] for i in empty)}"
    if instance.max_copies and len(full := np.flatnonzero(copies > instance.max_copies)):
        yield f"there are more than {instance.max_copies} copies in {format_list(instance.names[i] for i in full)}"


def apart(reliability: float, other: float) -> str:
    """A reliability to six digits, or as many more as tell it from ``other`` and from 1."""
    texts = (f"{reliability:.{digits}g}" for digits in range(6, 18))
    sides = (reliability < other, reliability > other, reliability < 1)
    return next(
        text for text in texts if (float(text) < other, float(text) > other, float(text) < 1) == sides
    )


# JOINED: A plan as a vector: for each component, the position of its action, or of its mix of copies.


CELLS = 2**16
"""Plans times nodes in one slice of a batch, whose arrays then stay in the processor's cache."""
FEWEST_ROWS = 16
MOST_HAZARD = 1e3
"""Stands for a plan that is certain to fail."""


def encode(instance: RepairPlan) -> Encoding:
    """Actions are in the order of their table. Mixes are the undominated ones, cheapest first."""
    options = undominated_options(instance) if instance.candidates else table_of(instance)
    first, required = options.start[:-1], requirements_of(instance)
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
        return works if instance.target is None else use[:, 0], violations

    return Encoding(
        np.zeros_like(first),
        options.counts - 1,
        score,
        lambda positions: decision_of(instance, options, first + positions),
        sense="max" if instance.target is None else "min",
    )
