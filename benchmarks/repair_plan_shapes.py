"""repair-plan's `exact` on shapes that are hard for it, and on the suites `families` and `hard`.

Each has a time limit of 10 s. In the shapes, each component has four actions, with costs in cents, and the
target lies between doing nothing and doing everything. They are those that a special case of the search
exists for.
"""

from collections.abc import Iterator
from typing import Any

from measuring import Figure, Settings, main, seconds, timed

import fleetmend
from fleetmend import RepairPlan
from fleetmend.core.problem import SuiteCase
from fleetmend.repair_plan import Block
from fleetmend.repair_plan.generate import FAMILIES, SUITES, equipped

Blocks = dict[str, Any]


def names(count: int, prefix: str = "c") -> list[str]:
    return [f"{prefix}{index}" for index in range(count)]


def instance_of(blocks: Blocks, wear: float, limits: int = 0, alike: bool = False) -> RepairPlan:
    members = (name for keys in blocks.values() for name in Block(**keys).members)
    parts = list(dict.fromkeys(name for name in members if name not in blocks))
    return equipped(blocks, parts, 0, wear, limits, alike)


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


def bridge(length: int) -> Blocks:
    paths = ("ab", "cd", "aed", "ceb")
    return {"system": {"paths": [[name for arm in path for name in names(length, arm)] for path in paths]}}


SHAPES = {
    "2 of 3 trains of 80 components": (trains(80), 0.02),
    "2 of 3 trains of 10, with a second limit": (trains(10), 0.1, 1),
    "a ring of 8 shared parts": (ring(8), 0.5),
    "a ring of 20 shared parts": (ring(20), 0.5),
    "a bridge with 10 components in each arm": (bridge(10), 0.1),
    "250 blocks that share one supply": (supplied(250, 1), 0.1),
    "40 blocks that share two supplies": (supplied(40, 2), 0.3),
    "200 blocks that share three supplies": (supplied(200, 3), 0.3),
    "2,000 identical components": (two_of_four(2000), 0.3, 0, True),
    "600 components with three further limits": (two_of_four(600), 0.4, 3),
}


def figures(settings: Settings) -> Iterator[Figure]:
    # Loading compiled code is no part of any figure.
    from fleetmend.solvers import pareto_kernels  # noqa: F401

    for case, shape in list(SHAPES.items())[: 2 if settings.quick else None]:
        yield Figure(case, outcome(instance_of(*shape)))
    for suite in ("families",) if settings.quick else ("families", "hard"):
        for member in SUITES[suite]:
            assert isinstance(member, SuiteCase)
            found = outcome(FAMILIES[member.family](member.size, member.seed), member.best)
            yield Figure(f"`{suite}`: {member.family}, {member.size:,} components", found)


def outcome(instance: RepairPlan, best: float | None = None) -> str:
    taken, result = timed(lambda: fleetmend.solve(instance, time_limit=10), 1)
    if result.status == "optimal":
        return f"proved in {seconds(taken)}"
    if result.objective is None:
        return "no plan"
    beside = f", with {result.objective:.7g} for a best known {best:.7g}" if best else ""
    return f"a gap of {result.gap:.2%}{beside}"


if __name__ == "__main__":
    main(figures)
