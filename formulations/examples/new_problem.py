"""A new problem: in which week does each aircraft go into the hangar?

Each check is due by some week, and a week has only so many labour hours. A check done early throws away the
flying hours that were left. Run: python new_problem.py
"""

import random
from collections import defaultdict
from typing import Literal

import pyomo.environ as pyo
from pydantic import Field, NonNegativeFloat, PositiveFloat, field_validator

import fleetmend
from fleetmend import Evaluation, InputError, Instance, Method, Problem, Record, Run, Solution, Table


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
    weeks, load, lost = decision.get("weeks", {}), defaultdict[int, float](float), 0.0
    for check in hangar.checks:
        week = weeks.get(check.aircraft)
        if week not in range(1, check.due + 1):
            raise InputError(f"decision.weeks: {check.aircraft} needs a week from 1 to {check.due}")
        load[week] += check.labour
        lost += check.flying * (check.due - week)
    over = [f"week {week} needs {hours:g} hours" for week, hours in load.items() if hours > hangar.capacity]
    return Evaluation(lost, {"busiest_week": max(load.values())}, violations=over)


def formulate(hangar: Hangar) -> pyo.ConcreteModel:
    checks = {check.aircraft: check for check in hangar.checks}
    slots = [(name, week) for name, check in checks.items() for week in range(1, check.due + 1)]
    model = pyo.ConcreteModel()
    model.slot = slot = pyo.Var(slots, domain=pyo.Binary)
    model.once = pyo.Constraint(list(checks), rule=lambda _, name: sum(slot[name, :]) == 1)
    model.labour = pyo.Constraint(
        sorted({week for _, week in slots}),
        rule=lambda _, week: (
            sum(checks[a].labour * slot[a, w] for a, w in slots if w == week) <= hangar.capacity
        ),
    )
    model.lost = pyo.Objective(
        expr=sum(checks[a].flying * (checks[a].due - w) * slot[a, w] for a, w in slots)
    )
    return model


def milp(hangar: Hangar, run: Run) -> Solution:
    outcome = fleetmend.optimize(run.model, run)
    if not outcome.found:
        return Solution(None, outcome.proved)
    weeks = {name: week for (name, week), chosen in run.model.slot.items() if chosen.value > 0.5}
    return Solution({"weeks": weeks}, outcome.proved, outcome.bound)


def latest_fit(hangar: Hangar, run: Run) -> Solution:
    """Give each aircraft the last week that has room, those that lose most for their labour first."""
    weeks, load = {}, defaultdict[int, float](float)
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


METHODS = [Method("milp", milp, exact=True, formulate=formulate), Method("latest-fit", latest_fit)]
HANGAR = Problem("hangar", Hangar, evaluate, METHODS, generate=generate, suites={"hangars": (8, 12, 16)})

if __name__ == "__main__":
    fleetmend.register_problem(HANGAR)
    print(fleetmend.solve(generate(8, seed=0)), end="\n\n")
    print(fleetmend.bench("hangars", time_limit=10))
