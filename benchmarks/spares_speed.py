"""The speed and memory of spares.

The exact chain is timed on the paper's rates, scaled to 300 systems, on a slow supplier that leaves no state
negligible, and on three parts. The peer is SciPy's sparse LU on the same states, with the likeliest pinned, a
minimum-degree order, no pivoting, and the time to build the matrix left out. Solving and the whole curve run
on generated fleets of 200 systems with 1,000 parts, the curve in a process of its own and including its JSON.
"""

from collections.abc import Iterator

import numpy as np
from measuring import Figure, Settings, isolated, main, seconds, speed_ratio, timed
from scipy.sparse import csc_array, diags_array
from scipy.sparse.linalg import splu

import fleetmend
from fleetmend import Spares
from fleetmend.spares.chain import Chain
from fleetmend.spares.generate import generate, random_fleet
from fleetmend.spares.sweeps import iterate


def one_part(systems: int, resupply_rate: float) -> Spares:
    part = {"part": "unit", "failure_rate": 0.002, "resupply_rate": resupply_rate, "price": 1}
    return Spares(systems=systems, repairers=systems * 4 // 30, exchange_rate=0.02, parts=[part])


def sparse_lu(chain: Chain) -> tuple[float, float]:
    """The seconds that SciPy takes, and the availability that it finds."""
    sources, targets, rates = chain.moves
    balance = csc_array((rates, (targets, sources))) - diags_array(np.bincount(sources, rates))
    pinned = int(iterate(chain).argmax())
    rest = np.delete(np.arange(chain.size), pinned)
    matrix, inflow = csc_array(balance[rest][:, rest]), balance[rest][:, [pinned]].toarray()
    options = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    time, shares = timed(lambda: splu(matrix, "MMD_AT_PLUS_A", **options).solve(-inflow), 1)
    shares = np.insert(shares, pinned, 1)
    return time, shares @ chain.running / shares.sum() / chain.fleet.systems


def chain_figure(case: str, instance: Spares, stock: list[int], limit: float | None = None) -> Figure:
    decision = {"stock": dict(zip(instance.fleet.names, stock, strict=True))}
    time, result = timed(lambda: fleetmend.evaluate(instance, decision, "exact"))
    chain = Chain(instance.fleet, np.array(stock))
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
    time, curve = timed(lambda: (curve := fleetmend.frontier(instance), curve.to_json())[0], 1)
    return time, len(curve.points)


def figures(settings: Settings) -> Iterator[Figure]:
    systems, few, parts = (60, 6, 60) if settings.quick else (300, 14, 1000)
    yield chain_figure(f"{systems} systems, one part", one_part(systems, 0.02), [systems // 10], 2)
    yield chain_figure(f"{systems} systems, one slow part", one_part(systems, 0.002), [systems // 10], 2)
    yield chain_figure(
        f"{few} systems, three parts", random_fleet(few, 3, np.random.default_rng(0)), [2, 2, 2]
    )
    for seed, goal in enumerate(("budget", "target")):
        instance = generate(parts, seed)
        time, _ = timed(lambda instance=instance: fleetmend.solve(instance))
        yield Figure(f"`marginal` for a {goal}, {instance.systems} systems, {parts:,} parts", seconds(time))
    (time, points), memory = isolated(trace, parts)
    yield Figure(
        f"the whole curve, {instance.systems} systems, {parts:,} parts",
        f"{seconds(time)}, {memory:.2f} GB, {points} points",
        target="30 s, 1 GB",
        met=time <= 30 and memory <= 1,
    )


if __name__ == "__main__":
    main(figures)
