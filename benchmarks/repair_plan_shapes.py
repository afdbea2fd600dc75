"""repair-plan's `exact` on shapes that are hard for it, with a time limit of 10 s.

Each component has four actions, with costs in cents. The target lies between doing nothing and doing
everything, and each further limit binds. The shapes are those that a special case of the search exists for.
"""

import itertools
import math
import random
from collections.abc import Iterator
from typing import Any

from measuring import Figure, Settings, main, seconds, timed

import fleetmend
from fleetmend import RepairPlan

Blocks = dict[str, Any]


def names(count: int, prefix: str = "c") -> list[str]:
    return [f"{prefix}{index}" for index in range(count)]


def equipped(blocks: Blocks, wear: float, limits: int = 0, alike: bool = False) -> RepairPlan:
    lists = [
        each
        for b in blocks.values()
        for each in b.get("paths") or [b.get("of") or b.get("series") or b["parallel"]]
    ]
    parts = list(dict.fromkeys(name for each in lists for name in each if name not in blocks))
    rng, rows, resources = random.Random(0), [], names(limits, "r")
    for name in parts:
        rng = random.Random(0) if alike else rng
        fails, cost = rng.uniform(0.1, 0.3) * wear, 0.0
        for action in range(4):
            row = {
                "component": name,
                "action": action,
                "reliability": round(1 - fails, 6),
                "cost": round(cost, 2),
            }
            rows.append(row | {resource: action and rng.randint(1, 9) for resource in resources})
            fails, cost = fails * rng.uniform(0.3, 0.8), cost + rng.uniform(5, 60)
    instance = RepairPlan(actions=rows, blocks=blocks, limits=dict.fromkeys(resources, 2.5 * len(parts)))
    ends = (fleetmend.evaluate(instance, {"actions": dict.fromkeys(parts, action)}) for action in "03")
    worst, best = (-math.log1p(-end.measures["unreliability"]) for end in ends)
    return instance.replace(target=math.exp(-(worst**0.6) * best**0.4))


def in_series(blocks: Blocks) -> Blocks:
    return {"system": {"series": list(blocks)}, **blocks}


def two_of_four(size: int) -> Blocks:
    return in_series({f"b{i}": {"k": 2, "of": names(4, f"b{i}-")} for i in range(size // 4)})


def trains(length: int) -> Blocks:
    blocks = {f"t{i}": {"series": names(length, f"t{i}-")} for i in range(3)}
    return {"system": {"k": 2, "of": list(blocks)}, **blocks}


def ring(size: int) -> Blocks:
    return in_series({f"b{i}": {"k": 2, "of": [f"c{i}", f"c{(i + 1) % size}", f"x{i}"]} for i in range(size)})


def supplied(size: int, supplies: int) -> Blocks:
    return in_series(
        {f"b{i}": {"k": 2, "of": [f"x{i}", f"y{i}", f"z{i}", f"power{i % supplies}"]} for i in range(size)}
    )


def grid(rows: int, columns: int) -> Blocks:
    walks = itertools.product(range(rows), repeat=columns)
    smooth = (walk for walk in walks if all(abs(a - b) <= 1 for a, b in itertools.pairwise(walk)))
    return {"system": {"paths": [[f"n{row}-{column}" for column, row in enumerate(walk)] for walk in smooth]}}


def bridge(length: int) -> Blocks:
    paths = ("ab", "cd", "aed", "ceb")
    return {"system": {"paths": [[name for arm in path for name in names(length, arm)] for path in paths]}}


SHAPES = {
    "2 of 3 trains of 80 components": (trains(80), 0.02),
    "2 of 3 trains of 10, with a second limit": (trains(10), 0.1, 1),
    "85 out of 100": ({"system": {"k": 85, "of": names(100)}}, 0.6),
    "170 out of 200": ({"system": {"k": 170, "of": names(200)}}, 0.6),
    "a ring of 8 shared parts": (ring(8), 0.5),
    "a ring of 20 shared parts": (ring(20), 0.5),
    "a grid of 4 by 5": (grid(4, 5), 1),
    "a bridge with 10 components in each arm": (bridge(10), 0.1),
    "250 blocks that share one supply": (supplied(250, 1), 0.1),
    "40 blocks that share two supplies": (supplied(40, 2), 0.3),
    "2,000 identical components": (two_of_four(2000), 0.3, 0, True),
    "600 components with three further limits": (two_of_four(600), 0.4, 3),
}


def figures(settings: Settings) -> Iterator[Figure]:
    from fleetmend.solvers.search import dominance_kernels  # noqa: F401

    for case, shape in list(SHAPES.items())[: 2 if settings.quick else None]:
        instance = equipped(*shape)
        taken, result = timed(lambda instance=instance: fleetmend.solve(instance, time_limit=10), 1)
        yield Figure(
            case,
            f"proved in {seconds(taken)}" if result.status == "optimal" else f"a gap of {result.gap:.1%}",
        )


if __name__ == "__main__":
    main(figures)
