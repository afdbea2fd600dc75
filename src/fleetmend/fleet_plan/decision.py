"""The shape of a decision, as JSON and as a table, and its translation to and from arrays."""

from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fleetmend.core.decision_table import Decision
from fleetmend.core.instance import derived
from fleetmend.core.validation import validate_decision
from fleetmend.errors import DecisionError, InputError, format_list, unknown
from fleetmend.fields import Name, Record
from fleetmend.fleet_plan.fleet.arrays import NO_CREW, Plan, fleet_of
from fleetmend.fleet_plan.instance import FleetPlan


class Chosen(Record):
    actions: dict[Name, dict[Name, Name]]
    crews: dict[Name, dict[Name, Name | None]] | None = None


class JobRow(Record):
    system: Name
    component: Name
    action: Name
    crew: Name | None = None


@derived
def _labels(instance: FleetPlan) -> NDArray[np.object_]:
    """The name of each option's action."""
    return np.array([row.action for row in instance.actions], dtype=object)[fleet_of(instance).options.source]


def decision_of(instance: FleetPlan, plan: Plan) -> Decision:
    rows, crews = _labels(instance)[plan.options].tolist(), instance.crews or ()
    return {
        "actions": {
            system: dict(zip(instance.names, own, strict=True))
            for system, own in zip(instance.systems, rows, strict=True)
        },
        "crews": {
            system: {
                name: crews[crew].crew
                for name, crew in zip(instance.names, own, strict=True)
                if crew != NO_CREW
            }
            for system, own in zip(instance.systems, plan.crews.tolist(), strict=True)
            if crews
        },
    }


def plan_of(instance: FleetPlan, decision: Decision) -> Plan:
    """A crew that is named for an action without hours is checked, and then left out."""
    chosen, fleet = validate_decision(Chosen, decision), fleet_of(instance)
    staffed, names = chosen.crews or {}, dict.fromkeys(instance.names)
    number = {row.crew: index for index, row in enumerate(instance.crews or ())}
    _check_names("actions", "system", chosen.actions, dict.fromkeys(instance.systems), whole=True)
    _check_names("crews", "system", staffed, chosen.actions)
    labels, start = _labels(instance).tolist(), fleet.options.start.tolist()
    options: list[int] = []
    crews = []
    for system in instance.systems:
        actions, own = chosen.actions[system], staffed.get(system, {})
        _check_names(f"actions.{system}", "component", actions, names, whole=True)
        _check_names(f"crews.{system}", "component", own, names)
        for name in names:
            first, crew = start[len(options)], own.get(name)
            menu = labels[first : start[len(options) + 1]]
            if actions[name] not in menu:
                raise DecisionError(
                    f"decision.actions.{system}.{name}: {unknown('action', actions[name], menu)}"
                )
            if crew and crew not in number:
                raise DecisionError(f"decision.crews.{system}.{name}: {unknown('crew', crew, number)}")
            options.append(first + menu.index(actions[name]))
            crews.append(number[crew] if crew else NO_CREW)
    shape = (fleet.size, len(names))
    return Plan(np.reshape(options, shape), np.where(fleet.is_job[options], crews, NO_CREW).reshape(shape))


def _check_names(
    place: str, kind: str, given: Iterable[str], known: Collection[str], whole: bool = False
) -> None:
    for name in given:
        if name not in known:
            raise DecisionError(f"decision.{place}: {unknown(kind, name, known)}")
    if whole and (missing := [name for name in known if name not in given]):
        raise DecisionError(f"decision.{place}: is missing {format_list(missing)}")


def write_rows(instance: FleetPlan, decision: Decision) -> list[dict[str, Any]]:
    """A row for each component. The crews' jobs come first, crew by crew, as a work order."""
    crews = decision.get("crews") or {}
    rows = [
        {"system": system, "component": name, "action": action, "crew": crews.get(system, {}).get(name)}
        for system, own in decision["actions"].items()
        for name, action in own.items()
    ]
    place = {row.crew: index for index, row in enumerate(instance.crews or ())}
    return sorted(rows, key=lambda row: place.get(row["crew"], len(place)))


def read_rows(instance: FleetPlan, rows: Sequence[Any]) -> Decision:
    actions: dict[str, dict[str, str]] = {}
    crews: dict[str, dict[str, str]] = {row.system: {} for row in rows if instance.crews}
    for row in rows:
        if row.component in actions.setdefault(row.system, {}):
            raise InputError(f"component {row.component!r} of {row.system!r} is listed twice")
        actions[row.system][row.component] = row.action
        if row.crew:
            crews.setdefault(row.system, {})[row.component] = row.crew
    return {"actions": actions, "crews": crews}


def row_type(instance: FleetPlan) -> type[JobRow]:
    return JobRow
