"""The least cost against the shop's slots: its limit on visits."""

from typing import Any

import numpy as np

from fleetmend import Run, Solution
from fleetmend.schedule.evaluate import account_of, read_plan
from fleetmend.schedule.instance import VISITS, Schedule
from fleetmend.schedule.methods.exact import search
from fleetmend.schedule.shop import VISITS_ROW
from fleetmend.toolkit import Axis, Curve, Expired, at_most, counted, labelled, some

MOST_POINTS = 12
POINT_SECONDS = 5.0
"""For each point, if the whole has no time limit."""


def frontier(instance: Schedule, method: str | None, run: Run) -> Curve:
    """From the plan without a limit down to too few slots. The calendar's own limits stay."""
    own = {row.period - 1 for row in instance.calendar or () if VISITS in (row.model_extra or {})}
    usual = [period for period in range(instance.periods) if period not in own]
    points: list[dict[str, Any]] = []
    unproved = []
    warnings = []
    slots = [len(instance.names)]
    is_whole = True
    while slots and not run.expired():
        count = slots.pop()
        solves = len(slots) + 1 if points else MOST_POINTS / 2
        solution = _solve(instance, count, run.remaining() / solves if run.time_limit else POINT_SECONDS, run)
        if not solution.proved:
            unproved.append(count)
        if solution.decision is None:
            outcome = f"with {counted(count, 'slot')}, no plan {'exists' if solution.proved else 'was found'}"
            warnings.append(": ".join([outcome, *solution.warnings[:1]]))
            slots = []
            break
        decision = dict(solution.decision)
        account = account_of(instance, read_plan(instance, decision))
        used = round(account.load[VISITS_ROW, usual].max(initial=0))
        if not points:
            slots = sorted(
                {*np.linspace(min(1, used - 1), used - 1, MOST_POINTS - 1).round().astype(int).tolist()}
            )
            is_whole = len(slots) >= used - 1
        slots = [fewer for fewer in slots if 0 < fewer < used]
        points = [point for point in points if point["cost"] < account.total]
        points.append({"slots": used, "cost": account.total, "bound": solution.bound, "decision": decision})
    if not points and not warnings:
        raise Expired
    if unproved:
        warnings.append(
            f"not proved with {some(unproved[::-1], MOST_POINTS)} slots; the JSON has each point's bound"
        )
    if slots or not is_whole:
        warnings.append("the curve is a sample, and other numbers of slots were not tried")
    axes = Axis("slots", "Slots"), Axis("cost", labelled("Cost", instance.currency))
    return Curve(
        points[::-1], *axes, "exact", is_whole and not slots and not unproved, steps=True, warnings=warnings
    )


def _solve(instance: Schedule, slots: int, seconds: float, run: Run) -> Solution:
    solution = Solution(None)
    with at_most(seconds, run):
        solution = search(instance.replace(limits={**(instance.limits or {}), VISITS: slots}), run).solution()
    return solution
