"""The speed and memory of depot-spares, beside `milp` on HiGHS and `marginal`.

Generated networks are solved for a budget, and the largest for a limit on backorders too. The Royal Air
Force's 5,000 parts are one site, with a budget of 1.25 times the value of their pipelines. Each time leaves
out reading. `milp` holds every site's stock as a variable, and refuses the larger networks. So HiGHS is
also given the much smaller knapsack of best splits that `exact` solves, without the entries that it could
not tell from zero, and with the time to find them left out. That is the fastest peer that can prove.
Stock on hand is the best for half of the budget, with each part's spares shuffled among the sites.
"""

import csv
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from measuring import Figure, Settings, isolated, main, seconds, speed_ratio, timed
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array

import fleetmend
from fleetmend import DepotSpares, Result, Run
from fleetmend.depot_spares.generate import random_network
from fleetmend.depot_spares.pipelines import network_of
from fleetmend.depot_spares.splits import best_splits

PEER_SECONDS = 15


def solved(instance: DepotSpares, method: str, limit: float) -> tuple[float, Result]:
    fleetmend.solve(random_network(2, 2, 0), method)  # Imports are not timed.
    fresh = instance.replace()
    return timed(lambda: fleetmend.solve(fresh, method, time_limit=limit), 1)


def outcome(time: float, result: Result) -> str:
    if result.status == "optimal":
        return f"proved in {seconds(time)}"
    found = result.status if result.gap is None else f"a gap of {100 * result.gap:.2g}%"
    return f"{found} after {seconds(time)}"


def beside(
    case: str, instance: DepotSpares, methods: tuple[str, ...], limit: float | None = None
) -> Iterator[Figure]:
    time, best = solved(instance, "exact", 60)
    met = best.status == "optimal" and time <= (limit or 60)
    for method in methods:
        its_time, its = solved(instance, method, PEER_SECONDS)
        above = 100 * (its.objective / best.objective - 1)
        peer = f"{method}: {outcome(its_time, its)}, {above:.2g}% above the optimum"
        target = f"proved in {limit} s" if limit else "proved"
        yield Figure(case, outcome(time, best), peer, speed_ratio(time, its_time), target, met)


def knapsack_on_highs(case: str, instance: DepotSpares) -> Figure:
    time, best = solved(instance, "exact", 60)
    network = network_of(instance)
    splits = best_splits(network.pipelines, Run())
    kept = (splits.shortage > 1e-7) | (splits.total == 0)
    part = splits.part[kept]
    goal = splits.shortage[kept]
    count = int(kept.sum())
    rows = [
        LinearConstraint(csr_array((np.ones(count), (part, np.arange(count)))), 1, 1),
        LinearConstraint(network.prices[part] * splits.total[kept], ub=instance.budget),
    ]
    options = {"time_limit": PEER_SECONDS, "mip_rel_gap": 1e-9, "presolve": False}
    its_time, its = timed(
        lambda: milp(goal, constraints=rows, integrality=1, bounds=Bounds(0, 1), options=options), 1
    )
    if its.x is None:
        found = "no stock"
    elif its.success:
        found = "proved"
    else:
        found = f"a gap of {100 * its.mip_gap:.2g}%"
    peer = f"HiGHS on the knapsack: {found} after {seconds(its_time)}"
    return Figure(case, outcome(time, best), peer, speed_ratio(time, its_time))


def from_today(instance: DepotSpares, case: str) -> Iterator[Figure]:
    rng = np.random.default_rng(0)
    half = fleetmend.solve(instance.replace(budget=instance.budget / 2))
    on_hand = [
        {"part": part, "site": site, "stock": int(units)}
        for part, own in half.decision["stock"].items()
        for site, units in zip(own, rng.permutation(list(own.values())), strict=True)
        if units
    ]
    goals = {
        "a budget": {"budget": instance.budget / 2},
        "a limit on backorders": {"budget": None, "max_backorders": half.objective / 2},
        "a limit that needs only moves": {"budget": None, "max_backorders": 1.2 * half.objective},
    }
    a_move = [{"part": "part-1", "site": "depot", "stock": 9}]
    fleetmend.solve(random_network(2, 2, 0).replace(on_hand=a_move))  # Loads the compiled code.
    for goal, keys in goals.items():
        time, result = solved(instance.replace(on_hand=on_hand, **keys), "exact", 60)
        met = result.status == "optimal" and time <= 5
        yield Figure(f"{case}, stock on hand, {goal}", outcome(time, result), target="proved in 5 s", met=met)
    fleetmend.solve(random_network(2, 2, 0).replace(budget=None, fill_rate=0.5))
    for key, level, owned in (
        ("fill_rate", 0.95, None),
        ("fill_rate", 0.6, None),
        ("part_fill_rate", 0.9, None),
        ("fill_rate", 0.95, on_hand),
    ):
        time, result = solved(instance.replace(budget=None, on_hand=owned, **{key: level}), "exact", 19)
        goal = f"{case}, {'stock on hand, ' * bool(owned)}a {key} of {level}"
        met = result.gap <= 1e-4 and time <= 20
        yield Figure(goal, outcome(time, result), target="a gap of 0.01% in 20 s", met=met)


def largest(parts: int, seed: int) -> tuple[str, bool]:
    time, result = solved(random_network(parts, 20, seed), "exact", 55)
    return outcome(time, result), time <= 60 and result.gap is not None and result.gap <= 1e-4


def air_force(path: Path) -> DepotSpares:
    with path.open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    demands = [
        {"base": "site", "part": row["item"], "rate": row["demand_per_month"], "ship_time": 0} for row in rows
    ]
    instance = DepotSpares(parts=path, demands=demands, time_unit="month")
    network = network_of(instance)
    return instance.replace(budget=round(1.25 * network.prices @ network.pipelines.depot))


def figures(settings: Settings) -> Iterator[Figure]:
    few, many, most = (5, 50, 100) if settings.quick else (30, 2000, 10_000)
    case = f"depot-spares, {few} parts at 5 bases"
    instance = random_network(few, 5, 0)
    yield from beside(case, instance, ("milp", "marginal"))
    yield knapsack_on_highs(case, instance)
    case = f"depot-spares, {many:,} parts at 10 bases"
    instance = random_network(many, 10, 0)
    yield from beside(case, instance, ("marginal",), 10)
    yield knapsack_on_highs(case, instance)
    yield from from_today(instance, case)
    for seed, goal in enumerate(("a budget", "a limit on backorders")):
        (found, met), memory = isolated(largest, most, seed)
        case = f"depot-spares, {most:,} parts at 20 bases, {goal}"
        yield Figure(
            case,
            f"{found}, {memory:.2g} GB",
            target="a gap of 0.01% in 60 s and 2 GB",
            met=met and memory <= 2,
        )
    if settings.data:
        case = "depot-spares, the Royal Air Force's 5,000 parts at one site"
        instance = air_force(settings.data / "data/spares/raf-5000-parts.csv")
        yield from beside(case, instance, ("marginal",))
        if not settings.quick:
            yield knapsack_on_highs(case, instance)


if __name__ == "__main__":
    main(figures)
