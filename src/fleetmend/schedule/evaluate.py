"""A decision: its shape, its table, what it costs in each period, and the limits that it breaks."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from fleetmend import Evaluation, InputError, Record
from fleetmend.schedule.costs import costs_of
from fleetmend.schedule.due import due_plan
from fleetmend.schedule.instance import Schedule
from fleetmend.schedule.records import MOST_FAILURES, TASK
from fleetmend.schedule.shop import COST_ROW, VISITS_ROW, shop_of
from fleetmend.toolkit import (
    SYSTEM_NAME,
    Count,
    Decision,
    DecisionError,
    Floats,
    Map,
    Mask,
    Name,
    derived,
    number,
    some,
    unknown,
    validate_decision,
)

MOST_VIOLATIONS = 20
MOST_ERROR = 1e-3
"""If the renewal function may move the cost by more than this share, nothing is called proved."""


class _Work(Record):
    work: Map[Map[list[Count]]]


def read_plan(instance: Schedule, decision: Decision) -> Mask:
    """A task that the decision leaves out is never done."""
    places: dict[str, dict[str, int]] = {row.system: {} for row in instance.systems or ()}
    for place, each in enumerate(instance.requirements):
        places.setdefault(each.system, {})[each.task] = place
    done = np.zeros((len(instance.requirements), instance.periods), dtype=bool)
    for system, tasks in validate_decision(_Work, decision).work.items():
        if system not in places:
            raise DecisionError(f"decision: work: {unknown('system', system, places)}")
        for task, periods in tasks.items():
            where = f"decision: work of {system!r}"
            if task not in places[system]:
                raise DecisionError(f"{where}: {unknown('task', task, places[system])}")
            row = done[places[system][task]]
            for period in periods:
                if not 1 <= period <= instance.periods:
                    raise DecisionError(f"{where}, {task!r}: {instance.no_such_period(period)}")
                if row[period - 1]:
                    raise DecisionError(f"{where}, {task!r}: period {period} is listed twice")
                row[period - 1] = True
    return done


def decision_of(instance: Schedule, done: Mask) -> Decision:
    work: dict[str, dict[str, list[int]]] = defaultdict(dict)
    for each, row in zip(instance.requirements, done, strict=True):
        work[each.system][each.task] = (np.flatnonzero(row) + 1).tolist()
    return {"work": dict(work)}


class Job(Record):
    """A row of a saved plan. Only the system, the task and the period are read back."""

    period: Count | None = None
    date: str | None = None
    system: Annotated[Name, SYSTEM_NAME]
    task: Annotated[Name, TASK]
    cost: float | None = None


def row_type(instance: Schedule) -> type[Job]:
    return Job


def write_rows(instance: Schedule, decision: Decision) -> list[dict[str, Any]]:
    """The jobs by period. A plan without any has one row with no period, so that it is still a table."""
    periods, tasks = np.nonzero(read_plan(instance, decision).T)
    rows = []
    for period, task in zip((periods + 1).tolist(), tasks.tolist(), strict=True):
        each = instance.requirements[task]
        day = {"date": str(instance.date_of(period))} if instance.start_date else {}
        rows.append({"period": period, **day, "system": each.system, "task": each.task, "cost": each.cost})
    first = instance.requirements[0]
    return rows or [{"period": None, "system": first.system, "task": first.task}]


def read_rows(instance: Schedule, rows: Sequence[Job]) -> Decision:
    work: dict[str, dict[str, list[int]]] = defaultdict(dict)
    for row in rows:
        periods = work[row.system].setdefault(row.task, [])
        job = f"{row.task!r} of {row.system!r}"
        if row.period is None:
            if row.date:
                raise InputError(f"{job} has a date, but no period; only the period is read")
            continue
        # Whoever moves a job may change its date alone. A spreadsheet's own form of a date is not checked.
        day = instance.date_of(row.period) if 1 <= row.period <= instance.periods else None
        if day and (given := re.match(r"\d{4}-\d\d-\d\d", row.date or "")) and given[0] != str(day):
            cause = f"period {row.period} starts on {day}, not {given[0]}; correct it, or empty the date"
            raise InputError(f"{job}: {cause}")
        periods.append(row.period)
    return {"work": dict(work)}


@dataclass(frozen=True)
class Account:
    """A plan's costs by period, before any discount."""

    load: Floats
    """By resource. That of cost is the planned cost: the tasks and the visits."""
    failures: Floats
    """The expected number, by requirement."""
    failure_cost: Floats
    running_cost: Floats
    salvage: Floats
    ending_charge: float
    total: float
    """Of all these, with the discount."""
    late: Mask
    """By requirement: the periods at whose end it is past a limit."""

    @property
    def planned_cost(self) -> Floats:
        return self.load[COST_ROW]


def account_of(instance: Schedule, done: Mask) -> Account:
    costs = costs_of(instance)
    shop = shop_of(instance)
    periods = np.arange(instance.periods)
    last = np.maximum.accumulate(np.where(done, periods, -1), axis=1)
    # Each period's place in the arrays of costs: the task, whether its part is new, and its periods run.
    tasks = np.arange(len(done))[:, None]
    part = (last >= 0).astype(np.intp)
    run = periods - np.maximum(last, 0)
    before_work = tasks, np.pad(part, ((0, 0), (1, 0))), np.pad(run + 1, ((0, 0), (1, 0)))

    load = shop.load(done)
    failures = costs.failures[tasks, part, run]
    failure_cost = costs.failure_cost @ failures
    running = costs.running[tasks, part, run].sum(axis=0)
    salvage = (costs.salvage[before_work][:, :-1] * done).sum(axis=0)
    charge = float(costs.charge[before_work][:, -1].sum())
    total = shop.discount @ np.append(load[COST_ROW] + failure_cost + running - salvage, charge)
    late = run >= costs.periods_left[tasks, part]
    return Account(load, failures, failure_cost, running, salvage, charge, float(total), late)


def evaluate(instance: Schedule, decision: Decision) -> Evaluation:
    done = read_plan(instance, decision)
    account = account_of(instance, done)
    due_cost, due_fits = _due(instance)
    by_period = {
        "planned_cost": account.planned_cost,
        "failure_cost": account.failure_cost,
        "running_cost": account.running_cost,
        "salvage": account.salvage,
    }
    measures = {
        **{name: amounts.sum() for name, amounts in by_period.items()},
        "ending_charge": account.ending_charge,
        "failures": account.failures.sum(),
        "visits": round(account.load[VISITS_ROW].sum()),
        "due_cost": due_cost,
        "due_fits": due_fits,
        "saving": due_cost - account.total,
        "by_period": by_period,
        "load": dict(zip(instance.resources, account.load, strict=True)),
    }
    violations = violations_of(instance, done, account)
    inexact = _inexactness(instance, account)
    warnings = [*_overdue(instance), *inexact]
    usual = decision_of(instance, done)
    return Evaluation(account.total, measures, violations, warnings, exact=not inexact, decision=usual)


@derived
def _due(instance: Schedule) -> tuple[float, bool]:
    done = due_plan(instance)
    account = account_of(instance, done)
    return account.total, not violations_of(instance, done, account)


def violations_of(instance: Schedule, done: Mask, account: Account) -> list[str]:
    shop = shop_of(instance)
    tasks = instance.requirements
    overlaps = done & (shop.over_duration(done.astype(float)) > 1)
    found = [
        f"{tasks[task]} passes its interval in period {account.late[task].argmax() + 1}"
        for task in np.flatnonzero(account.late.any(axis=1))
    ]
    found += [
        f"{tasks[task]} starts again while its work from period {period + 1} is under way"
        for task, period in np.argwhere(overlaps)
    ]
    found += [
        f"period {period + 1} needs {number(account.load[resource, period], 10)} of "
        f"{instance.resources[resource]}, and the limit is {number(shop.limits[resource, period], 10)}"
        for period, resource in np.argwhere(shop.is_over(account.load).T)
    ]
    if len(found) > MOST_VIOLATIONS:
        found[MOST_VIOLATIONS - 1 :] = [f"and {len(found) - MOST_VIOLATIONS + 1:,} more limits are broken"]
    return found


def _inexactness(instance: Schedule, account: Account) -> list[str]:
    costs = costs_of(instance)
    failures = account.failures.sum(axis=1)
    if failures.max() > MOST_FAILURES / 2:
        return [f"the cost is too low, since no more than {MOST_FAILURES:g} failures of a part are counted"]
    error = failures * costs.failure_cost @ costs.error
    if error > MOST_ERROR * (account.planned_cost.sum() + account.failure_cost.sum()):
        cause = "since the renewals of a part with a shape below 1 are hard to count"
        return [f"the cost is approximate, to about {number(error, 1)}, {cause}"]
    return []


def _overdue(instance: Schedule) -> list[str]:
    overdue = [
        instance.requirements[task] for task in np.flatnonzero(costs_of(instance).periods_left[:, 0] < 0)
    ]
    return [f"overdue at the start, and so due in period 1: {some(overdue, 10)}"] if overdue else []
