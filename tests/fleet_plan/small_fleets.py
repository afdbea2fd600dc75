"""Seeded small fleets, and their optima by a brute force that shares no code with the package."""

import math
import random
from itertools import product

GOALS = ("most chance", "cheapest chance", "most ready", "cheapest ready")
DIAGRAMS = (
    {"system": {"series": ["a", "b"]}},
    {"system": {"parallel": ["a", "b"]}},
    {"system": {"series": ["a", "pair"]}, "pair": {"parallel": ["b", "c"]}},
    {"system": {"k": 2, "of": ["a", "b", "c"]}},
    {"system": {"paths": [["a", "b"], ["b", "c"], ["a", "c"]]}},
)


def small_fleet(seed, goal):
    rng = random.Random(f"{seed} {goal}")
    diagram = rng.randrange(len(DIAGRAMS))
    names = "ab" if diagram < 2 else "abc"
    size = rng.choice([1, 2, 3, 3] if diagram < 2 else [1, 2, 2])
    crews = [
        {
            "crew": f"crew-{n}",
            "hours": rng.choice([2, 3, 4.5, 5, 7]),
            "speed": rng.choice([0.8, 1, 1.5]),
            "wage": rng.choice([0, 3, 8]),
        }
        for n in range(rng.choice([0, 1, 2, 2, 2]))
    ]
    trades = [None]
    if len(crews) == 2 and rng.random() < 0.5:
        crews[0]["trade"], crews[1]["trade"] = "fitter", rng.choice([None, "welder"])
        trades = [None, "fitter", "welder"]
    actions = []
    for system, name in product(range(size), names):
        worn = rng.choice([0, 0.5, 0.6, 0.7, 0.8, 0.9])
        common = {"system": f"s{system}", "component": name}
        if rng.random() < 0.93:
            actions.append(common | {"action": "leave", "reliability": worn, "cost": 0, "spares": 0})
        for action in ["mend", "replace"][: rng.choice([1, 1, 2])]:
            hours = rng.choice([0, 1, 1.5, 2, 3, 3, rng.uniform(0.5, 3)])
            figures = {
                "reliability": round(rng.uniform(max(worn, 0.6), 1), 2),
                "cost": rng.randrange(30),
                "hours": hours,
            }
            actions.append(
                common | figures | {"action": action, "trade": rng.choice(trades), "spares": rng.randrange(2)}
            )
    limits = {"spares": rng.choice([1, 2, 9])}
    limits |= rng.choice([{}, {}, {"cost": rng.randrange(20, 120)}, {"hours": rng.randrange(2, 9)}])
    keys = {"actions": actions, "blocks": DIAGRAMS[diagram], "crews": crews or None, "limits": limits}
    keys["setup_cost"] = rng.choice([0, 7])
    if goal != "most ready":
        keys["required"] = rng.randint(1, size)
    if goal != "most chance":
        keys["system_target" if "ready" in goal else "target"] = rng.choice([0.4037, 0.6037, 0.7537, 0.9037])
    return keys


def at_least(count, chances):
    cases = (case for case in product([0, 1], repeat=len(chances)) if sum(case) >= count)
    return sum(math.prod(p if up else 1 - p for up, p in zip(case, chances, strict=True)) for case in cases)


def reliability(blocks, parts):
    if "pair" in blocks:
        return parts[0] * at_least(1, parts[1:])
    return at_least(1 if "parallel" in blocks["system"] else 2, parts)


def feasible_plans(keys):
    """The cost and the systems' reliabilities of every choice of actions that some choice of crews can do."""
    crews, menus = keys["crews"] or [], {}
    for row in keys["actions"]:
        menus.setdefault((row["system"], row["component"]), []).append(row)
    systems = sorted({system for system, _ in menus})
    for rows in product(*menus.values()):
        jobs = [row for row in rows if row.get("hours") and crews]
        able = [
            [c for c in crews if not job["trade"] or c.get("trade") in (None, job["trade"])] for job in jobs
        ]
        wages = math.inf
        for staff in product(*able):
            worked = [
                sum(j["hours"] for j, c in zip(jobs, staff, strict=True) if c is crew) / crew["speed"]
                for crew in crews
            ]
            if all(time <= crew["hours"] + 1e-9 for time, crew in zip(worked, crews, strict=True)):
                wages = min(wages, sum(time * crew["wage"] for time, crew in zip(worked, crews, strict=True)))
        visited = {row["system"] for row in rows if row["cost"] or row.get("hours")}
        use = {name: sum(row.get(name, 0) for row in rows) for name in ("cost", "hours", "spares")}
        use["cost"] += wages + keys["setup_cost"] * len(visited)
        if wages < math.inf and all(use[name] <= most + 1e-9 for name, most in keys["limits"].items()):
            parts = ([row["reliability"] for row in rows if row["system"] == system] for system in systems)
            yield use["cost"], [reliability(keys["blocks"], own) for own in parts]


def gains(keys):
    for cost, chances in feasible_plans(keys):
        if "system_target" in keys:
            yield cost, sum(chance >= keys["system_target"] for chance in chances)
        else:
            yield cost, at_least(keys["required"], chances)


def optimum(keys):
    """None if no plan is feasible."""
    needed = keys.get("required") if "system_target" in keys else keys.get("target")
    if needed is None:
        return max((gain for _, gain in gains(keys)), default=None)
    return min((cost for cost, gain in gains(keys) if gain >= needed), default=None)
