"""The speed and memory of spares.

The exact chain is timed on the paper's rates, scaled to 300 systems, on a slow supplier that leaves no state
negligible, and on three parts. The peer is SciPy's sparse LU on the same states, with the likeliest pinned, a
minimum-degree order, no pivoting, and the time to build the matrix left out. Solving and the whole curve run
on generated fleets of 200 systems with 1,000 parts, the curve in a process of its own and including its JSON.
Solving also runs with 5,000 parts.
A report is timed in a process of its own, with the import of Matplotlib, on a large instance of each problem.
"""

import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from measuring import Figure, Settings, isolated, main, seconds, speed_ratio, timed
from scipy.sparse import csc_array, diags_array
from scipy.sparse.linalg import splu

import fleetmend
from fleetmend import Result, Spares
from fleetmend.core.registry import get_problem, problem_names
from fleetmend.spares.fleet import fleet_of
from fleetmend.spares.generate import generate, random_fleet
from fleetmend.spares.markov_chain import Chain, iterate


def one_part(systems: int, resupply_rate: float) -> Spares:
    part = {"part": "unit", "failure_rate": 0.002, "resupply_rate": resupply_rate, "price": 1}
    return Spares(systems=systems, repairers=systems * 4 // 30, exchange_rate=0.02, parts=[part])


def sparse_lu(chain: Chain) -> tuple[float, float]:
    """The seconds that SciPy takes, and the availability that it finds."""
    sources, targets, rates = chain.moves
    balance = csc_array((rates, (targets, sources))) - diags_array(np.bincount(sources, rates))
    pinned = int(iterate(chain).argmax())
    rest = np.delete(np.arange(chain.size), pinned)
    matrix = csc_array(balance[rest][:, rest])
    inflow = balance[rest][:, [pinned]].toarray()
    options = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    time, shares = timed(lambda: splu(matrix, "MMD_AT_PLUS_A", **options).solve(-inflow), 1)
    shares = np.insert(shares, pinned, 1)
    return time, shares @ chain.running / shares.sum() / chain.fleet.systems


def timed_afresh(instance: Spares, verb: Callable[[Spares], Result]) -> tuple[float, Result]:
    """Each repeat has a copy of the instance, since an instance keeps its evaluations."""
    copies = [instance.replace() for _ in range(3)]
    return timed(lambda: verb(copies.pop()), len(copies))


def chain_figure(case: str, instance: Spares, stock: list[int], limit: float | None = None) -> Figure:
    decision = {"stock": dict(zip(fleet_of(instance).names, stock, strict=True))}
    time, result = timed_afresh(instance, lambda copy: fleetmend.evaluate(copy, decision, "exact"))
    chain = Chain(fleet_of(instance), np.array(stock))
    peer_time, availability = sparse_lu(chain)
    assert abs(availability - result.objective) < 1e-9
    return Figure(
        f"`exact`, {case} ({chain.size:,} states)",
        seconds(time),
        f"SciPy splu: {seconds(peer_time)}",
        speed_ratio(time, peer_time),
        f"{limit:g} s" if limit else "",
        time <= limit if limit else None,
    )


def trace(parts: int) -> tuple[float, int]:
    instance = generate(parts, 0)

    def count_points() -> int:
        curve = fleetmend.frontier(instance)
        curve.to_json()
        return len(curve.points)

    return timed(count_points, 1)


def report_seconds(problem: str, size: int) -> float:
    result = fleetmend.solve(fleetmend.generate(problem, size), time_limit=10)
    with tempfile.TemporaryDirectory() as folder:
        return timed(lambda: result.report(Path(folder) / "report.html"), 1)[0]


def report_figures(settings: Settings) -> Iterator[Figure]:
    for name in problem_names():
        if sizes := get_problem(name).suites.get("small" if settings.quick else "large"):
            size = (
                5000
                if name == "spares" and not settings.quick
                else max(size for size in sizes if isinstance(size, int))
            )
            time, _ = isolated(report_seconds, name, size)
            yield Figure(f"a report, `{name}` of size {size:,}", seconds(time), target="3 s", met=time <= 3)


def figures(settings: Settings) -> Iterator[Figure]:
    systems, few, parts = (60, 6, 60) if settings.quick else (300, 14, 1000)
    yield chain_figure(f"{systems} systems, one part", one_part(systems, 0.02), [systems // 10], 2)
    yield chain_figure(f"{systems} systems, one slow part", one_part(systems, 0.002), [systems // 10], 2)
    yield chain_figure(
        f"{few} systems, three parts", random_fleet(few, 3, np.random.default_rng(0)), [2, 2, 2]
    )
    for seed, goal in enumerate(("budget", "target")):
        instance = generate(parts, seed)
        time, _ = timed_afresh(instance, fleetmend.solve)
        yield Figure(f"`marginal` for a {goal}, {instance.systems} systems, {parts:,} parts", seconds(time))
        longer = generate(5 * parts, seed)
        time, _ = timed_afresh(longer, fleetmend.solve)
        case = f"`marginal` for a {goal}, {longer.systems} systems, {5 * parts:,} parts"
        yield Figure(case, seconds(time), target="3 s", met=time <= 3)
    (time, points), memory = isolated(trace, parts)
    yield Figure(
        f"the whole curve, {instance.systems} systems, {parts:,} parts",
        f"{seconds(time)}, {memory:.2f} GB, {points} points",
        target="30 s, 1 GB",
        met=time <= 30 and memory <= 1,
    )
    yield from report_figures(settings)


if __name__ == "__main__":
    main(figures)
