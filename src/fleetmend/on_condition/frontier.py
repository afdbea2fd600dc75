"""Availability against what the maintenance costs or, where a fleet shares slots, its cost against them."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from fleetmend import InputError, Run
from fleetmend.on_condition.evaluate import evaluate
from fleetmend.on_condition.instance import LARGEST, OnCondition
from fleetmend.on_condition.methods import solve_exact, solve_index
from fleetmend.on_condition.policies import read_decision, whole_policy
from fleetmend.on_condition.pricing import share_down
from fleetmend.on_condition.process import process_of, too_many_states
from fleetmend.toolkit import PLAIN, Axis, Curve, Expired, labelled, prefix

POWERS = sorted(range(-8, 13), key=abs)
"""The cost of downtime is tried at its own value times 2 to these powers."""
SLOT_FACTORS = (1, 0.5, 2, 0.75, 1.5, 0.25, 3, 0.9, 1.1, 1.25)
"""The slots are tried at their own number times these."""
DECIMALS = 10
"""Further digits of an availability are rounding."""
SAME_COST = 1e-7


def frontier(instance: OnCondition, method: str | None, run: Run) -> Curve:
    own = "index" if instance.shares_slots else "exact"
    if cause := too_many_states(instance) or (method not in (None, own) and f"its method is {own}"):
        raise InputError(f"{prefix(instance)}frontier: {cause}")
    quiet = Run(options={PLAIN.name: True})
    points = []
    with suppress(Expired):
        for point in (_by_slots if instance.shares_slots else _by_downtime_cost)(instance, quiet):
            points.append(point)
            if run.expired():
                break
    if not points:
        raise Expired
    unit = f"{instance.currency or ''} {'in all' if instance.discount_factor else 'per period'}".strip()
    if instance.shares_slots:
        points.sort(key=lambda point: point["slots"])
        axes = Axis("slots", "Slots"), Axis("cost", labelled("Cost", unit))
        note = "each cost is simulated, and has its bound beside it in the JSON"
    else:
        points = _distinct(points)
        axes = Axis("cost", labelled("Cost without downtime", unit)), Axis("availability", "Availability")
        note = "each point is the best policy for some cost of downtime, and others may lie between"
    return Curve(points, *axes, method=own, proved=False, warnings=[note])


def _by_downtime_cost(instance: OnCondition, run: Run) -> Iterator[dict[str, Any]]:
    base = instance.downtime_cost or instance.setup_cost + max(row.cost for row in instance.components) or 1.0
    free = instance.replace(downtime_cost=0)
    for power in POWERS:
        price = min(base * 2.0**power, LARGEST)
        solution = solve_exact(instance.replace(downtime_cost=price), run)
        if solution.proved and solution.decision:
            decision = dict(solution.decision)
            policy = whole_policy(free, read_decision(free, decision))
            down = share_down(process_of(free, policy.interval), policy)
            yield {
                "cost": evaluate(free, decision).objective,
                "availability": round(1 - down, DECIMALS),
                "downtime_cost": price,
                "decision": decision,
            }


def _by_slots(instance: OnCondition, run: Run) -> Iterator[dict[str, Any]]:
    counts = np.clip(np.round(np.array(SLOT_FACTORS) * (instance.slots or 0)), 1, instance.systems - 1)
    for slots in dict.fromkeys(map(int, counts)):
        fleet = instance.replace(slots=slots)
        solution = solve_index(fleet, run)
        decision = dict(solution.decision or {})
        cost = evaluate(fleet, decision).objective
        yield {"slots": slots, "cost": cost, "bound": solution.bound, "decision": decision}


def _distinct(points: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Of the policies with one cost, that for the highest cost of downtime."""
    kept: list[dict[str, Any]] = []
    for point in sorted(points, key=lambda point: -point["downtime_cost"]):
        if not kept or point["cost"] < kept[-1]["cost"] - SAME_COST * abs(kept[-1]["cost"]):
            kept.append(point)
    return kept[::-1]
