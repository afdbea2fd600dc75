"""The speed of the overhaul problem's exact search and simulation.

`exact` is timed through `solve`, so each figure includes every policy that the costs allow and the ranges
within 1%. The peer is what an engineer would write with SciPy for one policy: Muth's formula by `quad` inside
`minimize_scalar`, given a bracket. It finds a local minimum and proves nothing. The simulation draws a
million cycles of West's seven states with Weibull holding times, in a process of its own.
"""

import math
import time
from collections.abc import Iterator
from pathlib import Path

from measuring import Figure, Settings, isolated, main, seconds, speed_ratio, timed
from scipy.integrate import quad
from scipy.optimize import minimize_scalar

import fleetmend
from fleetmend.overhaul.generate import generate

INSTANCES = Path(__file__).parent.parent / "instances"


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


def simulated(name: str, cycles: int) -> tuple[float, bool]:
    instance = bundled(name).replace(fleet=None)
    decision = fleetmend.solve(instance)
    start = time.perf_counter()
    cost = fleetmend.simulate(instance, decision, samples=cycles).estimates["cost"]
    return time.perf_counter() - start, cost["low"] <= cost["computed"] <= cost["high"]


def figures(settings: Settings) -> Iterator[Figure]:
    ours, result = solved(bundled("soft-time-power-law"))
    peer, cost = timed(muth_by_scipy, repeats=5)
    assert math.isclose(cost, result.objective, rel_tol=1e-7)
    peer_figure = f"SciPy by hand, unproved: {seconds(peer)}"
    yield Figure("soft time, power law", seconds(ours), peer_figure, speed_ratio(ours, peer))

    cases = {"hard time, power law": bundled("hard-time"), "every policy, 5 bands": bundled("all-policies")}
    cases |= {
        f"every policy, bathtub, {size} bands": generate(size, 0) for size in (50, 500)[: 2 - settings.quick]
    }
    for case, instance in cases.items():
        ours, best = solved(instance)
        peer, rough = timed(lambda instance=instance: fleetmend.solve(instance, "ga"))
        above = (
            f"our ga: {seconds(peer)}, {100 * (rough.objective / best.objective - 1):.2g}% above the optimum"
        )
        yield Figure(f"{case}", f"{seconds(ours)}, {best.status}", above, speed_ratio(ours, peer))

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
