"""The shape of a decision, as JSON and as a table, and its translation to and from arrays."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from fleetmend.core.arrays import Indices
from fleetmend.core.problem import Decision, DecisionTable
from fleetmend.core.validation import validate_decision
from fleetmend.diagrams.options import Options
from fleetmend.errors import DecisionError, InputError, format_list, unknown
from fleetmend.fields import Count, Name, Record
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.repair_plan.system.arrays import labels_of, owners_of, table_of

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
