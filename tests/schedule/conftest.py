"""Enumeration, period by period from an instance's keys, that shares no code with the package."""

import itertools
import math
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.linalg import solve_triangular, toeplitz

STEP = 0.002
"""Of the renewal equation, in scales."""


@cache
def renewal_table(shape):
    """The renewal function, by Xie's Riemann-Stieltjes method."""
    times = STEP * np.arange(1, 2501)
    halves = -np.expm1(-((times - STEP / 2) ** shape))
    weights = toeplitz(np.append(1, np.ones(len(times) - 1)) - halves, np.zeros(len(times)))
    return np.append(0, np.cumsum(solve_triangular(weights, -np.expm1(-(times**shape)), lower=True)))


def renewals(shape, time):
    table = renewal_table(shape)
    beyond = np.maximum(time - STEP * (len(table) - 1), 0) / math.gamma(1 + 1 / shape)
    return np.interp(time, STEP * np.arange(len(table)), table) + beyond


def failures(task, age, time):
    """Expected within a time, of a part that has this age."""
    if "shape" not in task:
        return 0.0
    shape, age, time = task["shape"], age / task["scale"], time / task["scale"]
    if task.get("on_failure") != "replace":
        return (age + time) ** shape - age**shape
    if not age:
        return float(renewals(shape, time))
    edges = np.linspace(0, time, 2001)
    first = -np.diff(np.exp(age**shape - (age + edges) ** shape))
    return first @ (1 + renewals(shape, time - (edges[1:] + edges[:-1]) / 2))


def by_age(task, key, age):
    reached = [row for row in task["rows"] if row["age"] <= age + 1e-9]
    return max(reached, key=lambda row: row["age"]).get(key, 0) if reached else 0


def until_done(task, age, periods):
    usage = task["usage"]
    wear = task.get("failure_cost", 0) * (failures(task, 0, age + periods * usage) - failures(task, 0, age))
    shares = [min(periods - period, 1) for period in range(math.ceil(periods))]
    running = sum(
        share * by_age(task, "running", age + period * usage) for period, share in enumerate(shares)
    )
    return wear + running + task["cost"] - by_age(task, "salvage", age + periods * usage)


def charge(task, age, count):
    """The cases have an interval, or wear out soon."""
    interval, calendar = task.get("interval", math.inf), task.get("calendar_interval", math.inf)
    allowed = [k for k in range(1, 60) if k * task["usage"] <= interval + 1e-9 and k <= calendar] or [1]
    allowed = [k for k in allowed if k >= task.get("duration", 1)] or allowed[-1:]
    rate, best = min((until_done(task, 0, k) / k, k) for k in allowed)
    assert best < 59
    last_age = interval if best == calendar else best * task["usage"]
    left = max(min((last_age - age) / task["usage"], calendar - count), 0)
    return min(until_done(task, age, left) - rate * left, until_done(task, age, 0))


def tasks_of(keys):
    named = [
        {"system": name} for name in dict.fromkeys(row["system"] for row in keys["tasks"] if "system" in row)
    ]
    tasks = []
    for system in keys.get("systems") or named or [{"system": "system"}]:
        merged = {}
        for row in sorted(keys["tasks"], key=lambda row: "system" in row):
            if row.get("system", system["system"]) == system["system"]:
                merged[row["task"]] = merged.get(row["task"], {"usage": 1}) | system | row
        for task in merged.values():
            tasks.append(
                task | {"rows": [row for row in keys.get("age_costs", ()) if row["task"] == task["task"]]}
            )
    return tasks


def price_task(keys, task, starts):
    """Its cost, and whether it keeps its own limits."""
    factor = keys.get("discount_factor", 1)
    born, count, run = task.get("age", 0), task.get("periods_since", 0), 0
    cost, fits = 0, all(b - a >= task.get("duration", 1) for a, b in itertools.pairwise(starts))
    for period in range(1, keys["periods"] + 1):
        paid = 0
        if period in starts:
            paid = task["cost"] - by_age(task, "salvage", born + run * task["usage"])
            born = count = run = 0
        paid += by_age(task, "running", born + run * task["usage"])
        expected = failures(task, born, (run + 1) * task["usage"]) - failures(task, born, run * task["usage"])
        cost += factor ** (period - 1) * (paid + task.get("failure_cost", 0) * expected)
        run, count = run + 1, count + 1
        fits &= born + run * task["usage"] <= task.get("interval", math.inf) + 1e-9
        fits &= count <= task.get("calendar_interval", math.inf)
    if fits and keys.get("ending", "charged") == "charged":
        cost += factor ** keys["periods"] * charge(task, born + run * task["usage"], count)
    return cost, fits


def cheapest(keys, work=None):
    """The least cost of all plans, or that of the one given. It is infinite if none keeps the limits."""
    periods = range(1, keys["periods"] + 1)
    own = {row["period"]: row for row in keys.get("calendar", ())}
    visit_cost = np.array([own.get(t, {}).get("visit_cost", keys.get("visit_cost", 0)) for t in periods])
    tasks = tasks_of(keys)
    every = [
        starts for size in range(len(periods) + 1) for starts in itertools.combinations(periods, size)
    ] * (not work)
    total, on_visit, load = 0, {}, {"cost": 0, "hours": 0, "bays": 0}
    for axis, task in enumerate(tasks):
        choices = [work[task["system"]][task["task"]]] if work else every
        priced = [(starts, *price_task(keys, task, starts)) for starts in choices]
        priced = [(starts, cost) for starts, cost, fits in priced if fits]
        if not priced:
            return math.inf
        shape = [-1 if other == axis else 1 for other in range(len(tasks))]
        total = total + np.reshape([cost for _, cost in priced], shape)
        begun = np.reshape([[t in starts for t in periods] for starts, _ in priced], [*shape, len(periods)])
        busy = [
            [any(0 <= t - s < task.get("duration", 1) for s in starts) for t in periods]
            for starts, _ in priced
        ]
        busy = np.reshape(busy, begun.shape)
        on_visit[task["system"]] = on_visit.get(task["system"], False) | busy
        for name in load:
            load[name] = load[name] + task.get(name, 0) * (begun if name == "cost" else busy)
    load["visits"] = sum(each.astype(int) for each in on_visit.values())
    load["cost"] = load["cost"] + visit_cost * load["visits"]
    total = total + load["visits"] @ (visit_cost * keys.get("discount_factor", 1) ** np.arange(len(periods)))
    for name, amounts in load.items():
        limits = [own.get(t, {}).get(name, keys.get("limits", {}).get(name, math.inf)) for t in periods]
        total = np.where((amounts <= np.array(limits) + 1e-9).all(axis=-1), total, math.inf)
    return float(total.min())


def random_keys(seed, limits_alone=False, shapes=((1, 3, 6), (2, 2, 4), (3, 1, 6), (1, 1, 9), (2, 1, 8))):
    """Systems, tasks and periods by one of the shapes, with each optional key in some cases."""
    rng = np.random.default_rng(seed)
    systems, count, periods = shapes[rng.integers(len(shapes))]

    def whole(low, high):
        return int(rng.integers(low, high + 1))

    def maybe(chance, **keys):
        return keys if rng.random() < chance else {}

    tasks, age_costs = [], []
    for number in range(count):
        row = {"task": f"t{number}", "cost": whole(0, 20), "hours": whole(0, 4), "bays": whole(0, 1)}
        row |= maybe(0.3, duration=whole(2, 3)) | maybe(0.6, interval=whole(3, 8))
        row |= maybe(0.3, calendar_interval=whole(2, 7))
        if not limits_alone and rng.random() < 0.6:
            row |= {"shape": whole(4, 7) / 2, "scale": whole(3, 8), "failure_cost": whole(120, 200)}
            row |= maybe(0.3, on_failure="replace")
        elif "interval" not in row:
            row["calendar_interval"] = whole(2, 9)
        if not limits_alone and rng.random() < 0.3:
            ages = (0, whole(1, 2), whole(3, 5))
            age_costs += [
                {"task": row["task"], "age": a, "running": a * whole(2, 4), "salvage": whole(0, 9)}
                for a in ages
            ]
        tasks.append(row)
    is_alike = rng.random() < 0.2
    for system, number in itertools.product(range(systems * (not is_alike)), range(count)):
        row = (
            maybe(0.7, age=whole(0, 8) / 2)
            | maybe(0.3, periods_since=whole(0, 3))
            | maybe(0.2, cost=whole(1, 9))
        )
        tasks.append({"system": f"s{system}", "task": f"t{number}", **row})
    limits = {
        "hours": whole(4, 7),
        **maybe(0.6, visits=whole(1, 2)),
        **maybe(0.3, cost=whole(25, 60)),
        "bays": whole(1, 3),
    }
    calendar = [
        {"period": period, **maybe(0.5, visit_cost=whole(0, 30)), **maybe(0.3, visits=whole(0, 2))}
        | maybe(0.3, hours=whole(0, 9))
        | maybe(0.2, cost=whole(10, 50))
        for period in range(1, periods + 1)
        if rng.random() < 0.2
    ]
    usage = [1 if is_alike else (1, 1, 0.5, 1.3)[whole(0, 3)] for _ in range(systems)]
    return {
        "periods": periods,
        "systems": [{"system": f"s{system}", "usage": usage[system]} for system in range(systems)],
        "tasks": tasks,
        "limits": limits,
        **({"age_costs": age_costs} if age_costs else {}),
        **({"calendar": calendar} if calendar else {}),
        **maybe(0.85, visit_cost=whole(1, 20)),
        **maybe(0.3, discount_factor=0.9),
        **maybe(0.4, ending="free"),
    }


@pytest.fixture(scope="session")
def explicit():
    return SimpleNamespace(cheapest=cheapest, random_keys=random_keys, failures=failures)
