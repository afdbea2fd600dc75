"""The speed of the overhaul problem's exact search and simulation.

`exact` is timed through `solve`, so each figure includes every policy that the costs allow and the ranges
within 1%. The peer is what an engineer would write with SciPy for one policy: Muth's formula by `quad` inside
`minimize_scalar`, given a bracket. It finds a local minimum and proves nothing. For hard time it is the
closed formula of the cost inside the same search. For every policy at once it is our `ga`, timed only until
it first comes within 0.01% of the optimum. The simulation draws a million cycles of West's seven states
with Weibull holding times, in a process of its own.
"""

import math
import statistics
import time
from collections.abc import Iterator
from pathlib import Path

from measuring import Figure, Settings, isolated, main, seconds, speed_ratio, timed
from scipy.integrate import quad
from scipy.optimize import minimize_scalar

import fleetmend
from fleetmend.overhaul.instance import generate

INSTANCES = Path(__file__).parent.parent / "instances"
CLOSE = 1e-4
"""The excess over the optimum at which the heuristic counts as done."""


def bundled(name: str) -> fleetmend.Instance:
    return fleetmend.load(INSTANCES / f"generator-{name}.toml")


def solved(instance: fleetmend.Instance, method: str = "exact") -> tuple[float, fleetmend.Result]:
    """The median time on fresh copies, which have cached nothing."""
    copies = [instance.replace() for _ in range(5)]
    return timed(lambda: fleetmend.solve(copies.pop(), method), repeats=5)


def muth_by_scipy() -> float:
    def count(age: float) -> float:
        return 2.32e-10 * age**2.47

    def cost(soft: float) -> float:
        stay = quad(lambda age: math.exp(count(soft) - count(age)), soft, soft + 50_000)[0]
        return (0.969 * count(soft) + 1.542) / (soft + stay)

    return minimize_scalar(cost, bounds=(0, 20_000), method="bounded").fun


def hard_time_by_scipy() -> float:
    def cost(age: float) -> float:
        return (0.969 * 2.32e-10 * age**2.47 + 1) / age

    return minimize_scalar(cost, bounds=(1, 20_000), method="bounded").fun


def time_to_come_close(instance: fleetmend.Instance, optimum: float, seed: int) -> float:
    history = fleetmend.solve(instance.replace(), "ga", seed=seed).history
    close = (step for step in history if step.objective and step.objective <= optimum * (1 + CLOSE))
    return min((step.seconds for step in close), default=math.inf)


def simulated(name: str, cycles: int) -> tuple[float, bool]:
    instance = bundled(name).replace(fleet=None)
    decision = fleetmend.solve(instance)
    start = time.perf_counter()
    cost = fleetmend.simulate(instance, decision, samples=cycles).estimates["cost"]
    return time.perf_counter() - start, cost["low"] <= cost["computed"] <= cost["high"]


def figures(settings: Settings) -> Iterator[Figure]:
    for case, name, by_scipy in (
        ("soft time, power law", "soft-time-power-law", muth_by_scipy),
        ("hard time, power law", "hard-time", hard_time_by_scipy),
    ):
        ours, result = solved(bundled(name))
        peer, cost = timed(by_scipy, repeats=5)
        assert math.isclose(cost, result.objective, rel_tol=1e-7)
        yield Figure(
            case, seconds(ours), f"SciPy by hand, unproved: {seconds(peer)}", speed_ratio(ours, peer)
        )

    cases = {"every policy, 5 bands": bundled("all-policies")}
    sizes = (50,) if settings.quick else (50, 500)
    cases |= {f"every policy, bathtub, {size} bands": generate(size, 0) for size in sizes}
    for case, instance in cases.items():
        ours, best = solved(instance)
        peer = statistics.median(time_to_come_close(instance, best.objective, seed) for seed in range(3))
        reached = f"our ga, unproved: within 0.01% after {seconds(peer)}"
        yield Figure(case, f"{seconds(ours)}, {best.status}", reached, speed_ratio(ours, peer))

    ours, result = solved(bundled("from-log"))
    resamples = result.measures["bootstrap"]["resamples"]
    yield Figure(f"hard time from a log, with {resamples} resamples", seconds(ours))

    cycles = 50_000 if settings.quick else 1_000_000
    for name, case in (("fleet", "seven states with holding times"), ("bathtub", "bathtub, combined policy")):
        (ours, covered), memory = isolated(simulated, name, cycles)
        figure = f"{seconds(ours)}, {memory:.2f} GB; {'covers' if covered else 'misses'} the exact cost"
        yield Figure(f"{cycles:,} cycles, {case}", figure, target="5 s", met=ours <= 5)


if __name__ == "__main__":
    main(figures)
