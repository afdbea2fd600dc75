"""Seeded random instances. The size is the number of systems, or of parts in an engine."""

import math
from typing import Any

import numpy as np

from fleetmend.schedule.instance import Schedule
from fleetmend.toolkit import require_size

MOST_SYSTEMS = 2000
MOST_PARTS = 100
SLOT_SHARE = 0.14
"""Of the systems. They would use about a tenth on average, and twice that at times."""
LABOUR_SHARE = 1.15
"""The limit on hours, over the mean that the tasks would need at their best intervals alone."""


def generate(size: int, seed: int) -> Schedule:
    """Systems that differ in usage and ages, and share a few slots."""
    return _fleet(size, seed)


def labour(size: int, seed: int) -> Schedule:
    """The same, with more slots, and with hours of labour as the tight limit."""
    return _fleet(size, seed, by_hours=True)


def identical(size: int, seed: int) -> Schedule:
    """New systems with one usage, which all want the same periods."""
    return _fleet(size, seed, alike=True)


def life_limits(size: int, seed: int) -> Schedule:
    """One engine's life-limited parts over 120 periods, with a dear visit."""
    require_size(size, MOST_PARTS, "life-limits")
    rng = np.random.default_rng([size, seed])
    parts = [
        {
            "task": f"part-{number + 1}",
            "cost": int(rng.integers(3, 40)),
            "interval": int(rng.integers(12, 90)),
        }
        for number in range(size)
    ]
    return Schedule(periods=120, tasks=parts, visit_cost=30, ending="free")


def _fleet(size: int, seed: int, by_hours: bool = False, alike: bool = False) -> Schedule:
    """Up to 4 systems have 5 tasks and 26 periods. More have 10 and 52, or from 51 systems 104 periods."""
    require_size(size, MOST_SYSTEMS, "schedule")
    rng = np.random.default_rng([size, seed])
    tasks = [_task(rng, number) for number in range(5 if size <= 4 else 10)]
    systems = [
        {"system": f"system-{number + 1}", "usage": 1.0 if alike else _drawn(rng, 0.7, 1.3)}
        for number in range(size)
    ]
    ages = [
        {"system": row["system"], "task": task["task"], "age": _drawn(rng, 0, 0.3 * task["scale"])}
        for row in systems * (not alike)
        for task in tasks
    ]
    limits = {"visits": math.ceil(SLOT_SHARE * size * (2 if by_hours else 1))}
    if by_hours:
        needed = size * sum(task["hours"] / _best_interval(task) for task in tasks)
        limits["hours"] = max(round(LABOUR_SHARE * needed), 2 * max(task["hours"] for task in tasks))
    else:
        tasks = [{key: value for key, value in task.items() if key != "hours"} for task in tasks]
    periods = 26 if size <= 4 else 52 if size <= 50 else 104
    return Schedule(periods=periods, systems=systems, tasks=[*tasks, *ages], visit_cost=150, limits=limits)


def _task(rng: np.random.Generator, number: int) -> dict[str, Any]:
    """Every other task has an interval too."""
    cost = _drawn(rng, 20, 100)
    scale = _drawn(rng, 12, 45)
    life = {"shape": _drawn(rng, 1.8, 3.5), "scale": scale, "failure_cost": round(cost * _drawn(rng, 2, 6))}
    limit = {} if number % 2 else {"interval": max(round(scale * _drawn(rng, 0.55, 0.9)), 12)}
    return {"task": f"task-{number + 1}", "cost": cost, "hours": int(rng.integers(2, 13)), **life, **limit}


def _best_interval(task: dict[str, Any]) -> float:
    best = task["scale"] * (task["cost"] / task["failure_cost"] / (task["shape"] - 1)) ** (1 / task["shape"])
    return min(best, task.get("interval", math.inf))


def _drawn(rng: np.random.Generator, low: float, high: float) -> float:
    return float(f"{rng.uniform(low, high):.3g}")
