"""How far the approximations of spares are from the truth.

Small fleets have 2 to 12 systems, two or three parts and 0 to 3 spares of each, and are judged by the exact
chain. The typical ones come from the generator of the benchmark suites. The harsh ones also have lead times
from 1 to 300 days and repairers loaded up to 150%. Large fleets hold the stock that marginal finds, and are
judged by simulation. Errors are relative, in availability. The peer is the textbook METRIC formula.
"""

from collections.abc import Iterator

import numpy as np
from measuring import Figure, Settings, main

import fleetmend
from fleetmend import Spares
from fleetmend.spares.fleet import fleet_of
from fleetmend.spares.generate import generate, random_fleet

APPROXIMATIONS = ("aggregation", "metric")


def small_fleet(seed: int, harsh: bool) -> tuple[Spares, dict]:
    rng = np.random.default_rng(seed)
    instance = random_fleet(int(rng.integers(2, 13)), 2 + seed % 2, rng)
    if harsh:
        capacity = instance.systems * fleet_of(instance).failure_rate / rng.uniform(0.1, 1.5)
        parts = [row.model_dump() | {"resupply_rate": 300 ** -rng.random()} for row in instance.parts]
        instance = instance.replace(exchange_rate=capacity / instance.repairers, parts=parts)
    return instance, {"stock": {row.part: int(rng.integers(0, 4)) for row in instance.parts}}


def errors(instance: Spares, decision: dict, truth: float) -> list[float]:
    found = (fleetmend.evaluate(instance, decision, name).measures["availability"] for name in APPROXIMATIONS)
    return [abs(availability / truth - 1) for availability in found]


def summary(values: np.ndarray) -> str:
    return f"median {np.median(values):.3%}, worst {values.max():.3%}"


def error_figure(case: str, rows: list[list[float]], target: float) -> Figure:
    ours, peer = np.array(rows).T
    ratio = f"{np.median(peer) / np.median(ours):,.0f}x smaller at the median"
    return Figure(
        case, summary(ours), f"METRIC: {summary(peer)}", ratio, f"{target:.1%}", bool(ours.max() <= target)
    )


def against_the_chain(count: int, harsh: bool) -> Figure:
    fleets = (small_fleet(seed, harsh) for seed in range(count))
    rows = [errors(*fleet, fleetmend.evaluate(*fleet, "exact").objective) for fleet in fleets]
    kind = "harsh" if harsh else "typical"
    return error_figure(f"error of aggregation against exact, {count} {kind} small fleets", rows, 0.005)


def against_simulation(count: int, events: int) -> Figure:
    rows = []
    noise = 0.0
    for seed in range(count):
        instance = generate(100, seed)
        simulation = fleetmend.simulate(instance, seed=seed, samples=events)
        estimate = simulation.estimates["availability"]
        rows.append(errors(instance, simulation.decision, estimate["mean"]))
        noise = max(noise, estimate["high"] / estimate["mean"] - 1)
    case = f"error of aggregation against simulation (±{noise:.2%}), {count} fleets of 50 with 100 parts"
    return error_figure(case, rows, 0.01)


def against_enumeration(count: int) -> Iterator[Figure]:
    for odd, goal in enumerate(("availability lost for a budget", "extra cost for a target")):
        gaps = []
        for n in range(count):
            instance = generate(2 + n % 3, 2 * n + odd)
            best = fleetmend.solve(instance, "enumerate")
            found = fleetmend.solve(instance, "marginal")
            assert best.status == "optimal"
            gaps.append(abs(found.objective - best.objective) / (best.objective or 1))
        yield Figure(
            f"`marginal` against `enumerate`, {goal}, {count} fleets with 2 to 4 parts",
            f"optimal on {sum(gap < 1e-9 for gap in gaps)}, worst {max(gaps):.3%}",
            target="" if odd else "0.1%",
            met=None if odd else max(gaps) <= 0.001,
        )


def figures(settings: Settings) -> Iterator[Figure]:
    for harsh in (False, True):
        yield against_the_chain(20 if settings.quick else 300, harsh)
    fleets, events = (2, 200_000) if settings.quick else (8, 2_000_000)
    yield against_simulation(fleets, events)
    yield from against_enumeration(6 if settings.quick else 90)


if __name__ == "__main__":
    main(figures)
