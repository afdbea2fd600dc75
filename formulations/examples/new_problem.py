"""A new problem: in which week does each aircraft go into the hangar?

Each check is due by some week, and a week has only so many labour hours. A check done early throws away the
flying hours that were left. Run: python new_problem.py
"""

import random
from collections import defaultdict
from typing import Any, Literal

import pyomo.environ as pyo
from pydantic import Field, NonNegativeFloat, PositiveFloat, field_validator

import fleetmend
from fleetmend import (
    Evaluation,
    Formulation,
    InputError,
    Instance,
    Method,
    Problem,
    Record,
    Run,
    Solution,
    Table,
)


class Check(Record):
    aircraft: str
    due: int = Field(ge=1, le=520)
    """The last week in which the check may be done."""
    labour: PositiveFloat
    flying: NonNegativeFloat
    """Flying hours lost for each week that the check is early."""


class Hangar(Instance):
    problem: Literal["hangar"] = "hangar"
    checks: Table[Check]
    """One row for each aircraft, inline or in a CSV, TSV or XLSX file."""
    capacity: PositiveFloat
    """Labour hours in a week."""

    @field_validator("checks")
    @classmethod
    def _one_check_each(cls, checks: tuple[Check, ...]) -> tuple[Check, ...]:
        if len({check.aircraft for check in checks}) < len(checks):
            raise ValueError("an aircraft is listed twice")
        return checks


def evaluate(hangar: Hangar, decision: dict) -> Evaluation:
    """The one judge of every method's decision."""
    weeks = decision.get("weeks", {})
    load = defaultdict[int, float](float)
    lost = 0.0
    for check in hangar.checks:
        week = weeks.get(check.aircraft)
        if week not in range(1, check.due + 1):
            raise InputError(f"decision.weeks: {check.aircraft} needs a week from 1 to {check.due}")
        load[week] += check.labour
        lost += check.flying * (check.due - week)
    over = [f"week {week} needs {hours:g} hours" for week, hours in load.items() if hours > hangar.capacity]
    return Evaluation(lost, {"busiest_week": max(load.values())}, violations=over)


def build(hangar: Hangar) -> Any:
    checks = {check.aircraft: check for check in hangar.checks}
    model: Any = pyo.ConcreteModel()
    model.aircraft = pyo.Set(initialize=list(checks), doc="The aircraft")
    model.weeks = pyo.RangeSet(max(check.due for check in hangar.checks), doc="The weeks")
    model.slots = pyo.Set(
        initialize=[(name, week) for name, check in checks.items() for week in range(1, check.due + 1)],
        doc="An aircraft, and a week in which its check is still in time",
    )
    model.slot = pyo.Var(model.slots, domain=pyo.Binary, doc="Whether the check is done in that week")

    @model.Constraint(model.aircraft, doc="Each check is done once")
    def once(model: Any, name: str) -> Any:
        return sum(model.slot[name, :]) == 1

    @model.Constraint(model.weeks, doc="A week's checks fit its labour hours")
    def labour(model: Any, week: int) -> Any:
        in_time = [name for name in checks if week <= checks[name].due]
        return sum(checks[name].labour * model.slot[name, week] for name in in_time) <= hangar.capacity

    @model.Objective(doc="The flying hours that early checks throw away")
    def lost(model: Any) -> Any:
        return sum(
            checks[name].flying * (checks[name].due - week) * model.slot[name, week]
            for name, week in model.slots
        )

    return model


def read(hangar: Hangar, model: Any) -> dict:
    return {"weeks": {name: week for (name, week), chosen in model.slot.items() if chosen.value > 0.5}}


def latest_fit(hangar: Hangar, run: Run) -> Solution:
    """Give each aircraft the last week that has room, those that lose most for their labour first."""
    weeks = {}
    load = defaultdict[int, float](float)
    for check in sorted(hangar.checks, key=lambda check: -check.flying / check.labour):
        room = [week for week in range(1, check.due + 1) if load[week] + check.labour <= hangar.capacity]
        if not room:
            return Solution(None, warnings=[f"no week has room left for {check.aircraft}"])
        weeks[check.aircraft] = room[-1]
        load[room[-1]] += check.labour
    return Solution({"weeks": weeks})


def generate(size: int, seed: int) -> Hangar:
    draw = random.Random(seed).randint
    rows = [
        Check(aircraft=f"A{n}", due=draw(8, 12), labour=draw(20, 60), flying=draw(5, 40)) for n in range(size)
    ]
    return Hangar(checks=rows, capacity=max(60, 6 * size))


METHODS = [Method("milp", formulation=Formulation(build, read)), Method("latest-fit", latest_fit)]
HANGAR = Problem("hangar", Hangar, evaluate, METHODS, generate=generate, suites={"hangars": (8, 12, 16)})

if __name__ == "__main__":
    fleetmend.register_problem(HANGAR)
    print(fleetmend.solve(generate(8, seed=0)), end="\n\n")
    print(fleetmend.bench("hangars", time_limit=10))
