"""`exact` beside HiGHS and CP-SAT, at scale, beside our own `milp`, and the heuristics beside it.

A size is systems x tasks x periods. Our time is the whole of `fleetmend.solve` on a new instance, on one
core. The peers get their models off the clock, and both cores. Each tries its formulations, and is shown with
its quickest: windows where tasks have only limits, and intervals, which leave out those of over three scales
and are integer only in the visits for HiGHS. A later attempt is stopped once it cannot be the quickest. The
instances beside `milp` are drawn at random from 11 shapes, with limits on visits, hours or cost of 1.1 to
1.8 times the mean load; they are meant to be awkward. Memory is the whole process's.
"""

import json
import math
import statistics
import time
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from measuring import Figure, Settings, isolated, main, seconds, speed_ratio, timed

import fleetmend
from fleetmend.schedule import generate
from fleetmend.schedule.costs import arc_matrix, arcs_of
from fleetmend.schedule.shop import shop_of

IN_TESTS = Path(__file__).parent.parent / "tests" / "schedule"
PEER_SECONDS = 100
CENTS = 1000
"""CP-SAT takes whole costs, in this many parts of a unit."""
SHAPES = [
    *((3, 4, 16), (8, 3, 20), (25, 1, 16), (1, 20, 24), (60, 1, 12), (5, 5, 26)),
    *((15, 2, 30), (2, 8, 30), (40, 3, 12), (1, 3, 120), (100, 2, 20)),
]


class Program(NamedTuple):
    """Variables from 0 to 1, by their costs. A row is its coefficients by variable, and its two sides."""

    costs: dict[Any, float]
    rows: list[tuple[dict[Any, int], int, int]]


def program_of(instance: fleetmend.Schedule, windows: bool) -> Program:
    """For tasks of one period, with at most a limit on visits. A visit's key has two parts."""
    periods = range(1, instance.periods + 1)
    costs: dict[Any, float] = {(name, t): instance.visit_cost for name in instance.names for t in periods}
    slots = int((instance.limits or {}).get("visits", len(instance.names)))
    rows = [({(name, t): 1 for name in instance.names}, 0, slots) for t in periods]
    for each, arcs in zip(instance.requirements, arcs_of(instance), strict=True):
        key = each.system, each.task
        if windows:
            costs |= {(*key, t): each.cost for t in periods}
            rows += [({(*key, t): 1, (each.system, t): -1}, -1, 0) for t in periods]
            life = int(each.interval)
            spans = [periods[: int(life - each.age) + 1], *(periods[t : t + life] for t in periods[:-life])]
            rows += [({(*key, t): 1 for t in span}, 1, life + 1) for span in spans]
            continue
        matrix = arc_matrix(arcs, shop_of(instance).discount)
        arriving, leaving = defaultdict(dict), defaultdict(dict)
        for start, end in np.argwhere(np.isfinite(matrix)).tolist():
            if (end - start) * each.usage <= 3 * (each.scale or math.inf):
                costs[*key, start, end] = matrix[start, end]
                arriving[end][*key, start, end] = 1
                leaving[start][*key, start, end] = -1
        rows.append((leaving[0], -1, -1))
        rows += [(arriving[t] | leaving[t], 0, 0) for t in periods]
        rows += [(arriving[t] | {(each.system, t): -1}, -1, 0) for t in periods]
    return Program(costs, rows)


def by_highs(program: Program, limit: float) -> tuple[float, float | None]:
    import highspy

    highs = highspy.Highs()
    highs.silent()
    for option, value in (("time_limit", float(limit)), ("mip_rel_gap", 1e-6)):
        highs.setOptionValue(option, value)
    places = {key: place for place, key in enumerate(program.costs)}
    for key, cost in program.costs.items():
        highs.addCol(cost, 0, 1, 0, [], [])
        if len(key) == 2:
            highs.changeColIntegrality(places[key], highspy.HighsVarType.kInteger)
    for row, low, high in program.rows:
        highs.addRow(low, high, len(row), [places[key] for key in row], list(row.values()))
    taken, _ = timed(highs.run, 1)
    is_proved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return taken, highs.getObjectiveValue() if is_proved else None


def by_cp_sat(workers: int, program: Program, limit: float) -> tuple[float, float | None]:
    from ortools.sat.python import cp_model

    model = cp_model.CpModel()
    flags = {key: model.new_bool_var("") for key in program.costs}
    for row, low, high in program.rows:
        model.add_linear_constraint(sum(factor * flags[key] for key, factor in row.items()), low, high)
    model.minimize(sum(round(CENTS * cost) * flags[key] for key, cost in program.costs.items()))
    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds = limit
    solver.parameters.num_workers = workers
    taken, status = timed(partial(solver.solve, model), 1)
    return taken, solver.objective_value / CENTS if status == cp_model.OPTIMAL else None


def solved(keys: dict[str, Any], repeats: int = 1, **settings: Any) -> tuple[float, fleetmend.Result]:
    return timed(lambda: fleetmend.solve(fleetmend.Schedule(**keys), "exact", **settings), repeats)


def beside_solvers(case: str, keys: dict[str, Any], times: int, limit: float) -> Figure:
    ours, result = solved(keys, 5)
    instance = result.instance
    has_limits_alone = not any(each.failure_cost for each in instance.requirements)
    programs = [program_of(instance, windows) for windows in [True] * has_limits_alone + [False]]
    peers = {"CP-SAT": [partial(by_cp_sat, workers) for workers in (2, 8)], "HiGHS": [by_highs]}
    shown = []
    best = limit
    for name in peers if has_limits_alone else reversed(peers):
        quickest = None
        for program in programs:
            for attempt in peers[name]:
                (taken, objective), _ = isolated(attempt, program, min(best, limit))
                if objective is not None:
                    assert abs(objective / result.objective - 1) < 1e-5, (objective, result.objective)
                    quickest = best = min(best, taken)
        shown.append(f"{name} {seconds(quickest)}" if quickest else f"{name} no proof in {seconds(best)}")
    ratio = "over " * (best == limit) + speed_ratio(ours, best)
    answer = f"{result.objective:,.7g}, {result.status} in {seconds(ours)}"
    met = result.status == "optimal" and times * ours <= best
    return Figure(case, answer, "; ".join(shown), ratio, f"{times}x faster", met)


def alone(keys: dict[str, Any], limit: float) -> tuple[float, str, float, float]:
    fleetmend.solve(generate.generate(6, 2))
    taken, result = solved(keys, time_limit=limit)
    return taken, result.status, result.gap, result.measures["saving"] / result.measures["due_cost"]


def at_scale(case: str, keys: dict[str, Any], limit: float, gap: float | None = None) -> Figure:
    (taken, status, reached, saving), peak = isolated(alone, keys, limit)
    outcome = "optimal" if status == "optimal" else f"a gap of {reached:.2%}"
    ours = f"{outcome} in {seconds(taken)}, {peak:.2g} GB; {saving:.0%} below due"
    if gap is None:
        return Figure(case, ours)
    return Figure(case, ours, target=f"{gap:.1%} in {limit} s and 4 GB", met=reached <= gap and peak <= 4)


def with_labour(keys: dict[str, Any], share: float) -> dict[str, Any]:
    """The hours are limited to this share of what the best plan without that limit takes on average."""
    hours = dict(
        zip({row["task"]: 0 for row in keys["tasks"]}, [11, 9, 7, 4, 5, 2, 2, 2, 3, 10], strict=True)
    )
    keys = keys | {"tasks": [row | {"hours": hours[row["task"]]} for row in keys["tasks"]], "limits": {}}
    mean = statistics.mean(solved(keys)[1].measures["load"]["hours"])
    return keys | {"limits": {"visits": len(keys["systems"]) // 3, "hours": round(share * mean)}}


def awkward(seed: int) -> fleetmend.Schedule:
    rng = np.random.default_rng(seed)
    systems, count, periods = SHAPES[seed % len(SHAPES)]
    has_lives, are_long, are_alike = rng.random(3) < (0.65, 0.3, 0.2)
    tasks = []
    for number in range(count):
        cost, life, hours = rng.integers((5, 6, 1), (100, 16, 10)).tolist()
        row = {
            "task": f"t{number}",
            "cost": cost,
            "hours": hours,
            "duration": 1 + int(are_long and number % 2),
        }
        if has_lives:
            row |= {
                "shape": rng.uniform(1.5, 3.5),
                "scale": 1.3 * life,
                "failure_cost": cost * rng.uniform(2, 6),
            }
        tasks.append(row | {"interval": life} if not has_lives or rng.random() < 0.5 else row)
    fleet = [
        {"system": f"s{number}", "usage": 1 if are_alike else rng.uniform(0.7, 1.2)}
        for number in range(systems)
    ]
    ages = [
        {"system": system["system"], "task": task["task"], "age": rng.uniform(0, 3)}
        for system in ([] if are_alike else fleet)
        for task in tasks
    ]
    visit_cost = int(rng.choice([0, 10, 60, 200]))
    instance = fleetmend.Schedule(periods=periods, systems=fleet, tasks=tasks + ages, visit_cost=visit_cost)
    load = fleetmend.solve(instance, "due").measures["load"]
    least = {"visits": 1, "hours": 12, "cost": visit_cost + 130}
    names = [["visits"], ["hours"], ["cost"], ["visits", "hours"]][rng.integers(4)]
    share = rng.uniform(1.1, 1.8)
    limits = {name: max(math.ceil(share * statistics.mean(load[name])), least[name]) for name in names}
    return instance.replace(limits=limits)


def beside_milp(count: int, limit: float) -> Figure:
    pairs = []
    for seed in range(count):
        whole = fleetmend.solve(awkward(seed), "milp", time_limit=limit)
        if whole.status in ("optimal", "infeasible"):
            ours = fleetmend.solve(awkward(seed), "exact", time_limit=5 * limit)
            if ours.status == "optimal":
                assert math.isclose(ours.objective, whole.objective, rel_tol=1e-6), seed
            pairs.append((ours.seconds if ours.status == whole.status else math.inf, whole.seconds))
    late = [(ours, whole) for ours, whole in pairs if ours > 1.5 * whole + 1]
    worst = "".join(f"; {seconds(ours)} against {seconds(whole)}" for ours, whole in late)
    means = [statistics.geometric_mean(times) for times in zip(*pairs, strict=True)]
    return Figure(
        f"the {len(pairs)} of {count} awkward instances that milp settles in {limit} s",
        f"{seconds(means[0])} in the geometric mean; {len(late)} too slow{worst}",
        f"milp {seconds(means[1])}",
        speed_ratio(*means),
        "each within 1.5 times plus 1 s",
        not late,
    )


def heuristics(size: int, seeds: int) -> Iterator[Figure]:
    optima = [fleetmend.solve(generate.generate(size, seed), "exact").objective for seed in range(seeds)]
    for method in ("local-search", "ga", "due"):
        started = time.perf_counter()
        found = [fleetmend.solve(generate.generate(size, seed), method).objective for seed in range(seeds)]
        losses = [cost / optimum - 1 for cost, optimum in zip(found, optima, strict=True)]
        each = seconds((time.perf_counter() - started) / seeds)
        ours = f"{statistics.mean(losses):.2%} above the optimum, at worst {max(losses):.2%}, in {each}"
        yield Figure(f"{method}, on {seeds} generated fleets of {size}", ours)


def figures(settings: Settings) -> Iterator[Figure]:
    def family(size: str, folder: Path) -> dict[str, Any]:
        return json.loads((folder / f"family-{size}.json").read_text(encoding="utf-8"))

    fleetmend.solve(generate.generate(6, 2))
    limit = 5 if settings.quick else PEER_SECONDS
    if settings.data:
        parts = settings.data / "data" / "ten-life-limited-parts.csv"
        keys = fleetmend.Schedule(periods=125, tasks=parts, visit_cost=20, ending="free").to_dict()
        yield beside_solvers("ten life-limited parts", keys, 20, limit)
    for size in ("1x10x52", "10x6x52"):
        yield beside_solvers(size, family(size, IN_TESTS), 10, limit)
    if settings.data and not settings.quick:
        folder = settings.data / "cases" / "schedule"
        thirty = family("30x10x52", folder)
        yield at_scale("30x10x52", thirty, 10, 0.003)
        yield at_scale("100x10x104", family("100x10x104", folder), 30, 0.007)
        yield at_scale("1x30x104", family("1x30x104", folder), 30)
        for share, gap in ((1.2, 0.01), (1.0, 0.01), (0.8, None)):
            case = f"30x10x52, with {share:.0%} of the mean hours that it would use"
            yield at_scale(case, with_labour(thirty, share), 30, gap)
    if not settings.quick:
        yield at_scale("30 generated systems, tight on labour", generate.labour(30, 0).to_dict(), 30, 0.01)
        yield at_scale("8 such systems, where one visit fills the shop", generate.labour(8, 0).to_dict(), 30)
        yield at_scale("30 identical systems", generate.identical(30, 0).to_dict(), 30, 0.01)
        yield at_scale("500x10x104, generated", generate.generate(500, 0).to_dict(), 120, 0.015)
    yield beside_milp(4 if settings.quick else 66, 6)
    yield from heuristics(10, 1 if settings.quick else 5)


if __name__ == "__main__":
    main(figures)
