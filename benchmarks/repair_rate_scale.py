"""repair-rate at scale: a million states, general arrivals, side constraints and the linear program.

Each time is that of one call, from plain data to the evaluated result, with five modes. The million states
run in a process of their own, whose peak memory is the figure, and their time includes loading Numba.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from measuring import Figure, Settings, isolated, main, seconds, timed

import fleetmend
from fleetmend import RepairRate
from fleetmend.repair_rate.instance import generate

ARRIVALS = [
    {"distribution": "exponential"},
    {"distribution": "deterministic"},
    {"distribution": "gamma", "shape": 3},
    {"distribution": "weibull", "shape": 0.5},
    {"distribution": "lognormal", "sigma": 1.5},
    {"distribution": "empirical", "samples": np.random.default_rng(0).lognormal(0, 1, 100_000)},
]


def solved(data: dict[str, Any], method: str = "auto") -> tuple[float, float, int]:
    """The seconds, the proved cost and the number of modes used."""
    taken, result = timed(lambda: fleetmend.solve(RepairRate(**data), method), repeats=1)
    assert result.status == "optimal", result.warnings
    return taken, result.objective, len(set(result.decision["policy"]))


def as_lists(states: int) -> tuple[float, float, int]:
    """The generated fleet, with every failure rate and cost spelt out and so to be validated."""
    instance = generate(states, 0)
    fleet = instance.fleet
    failed = np.arange(states + 1)
    running = np.minimum(fleet.required, fleet.size - failed)
    lists = {
        "failure_rates": fleet.failure_rate * running[:-1],
        "state_costs": fleet.downtime_cost * (fleet.required - running),
    }
    return solved({"modes": instance.modes, **lists})


def million(states: int) -> Iterator[Figure]:
    forms = {"a fleet": partial(solved, generate(states, 0).to_dict()), "lists": partial(as_lists, states)}
    for form, run in forms.items():
        (taken, _, used), memory = isolated(run)
        case = f"{states:,} states as {form}, {used} modes used"
        yield Figure(
            case, f"{seconds(taken)}, {memory:.2f} GB", target="5 s, 1 GB", met=taken <= 5 and memory <= 1
        )


def general(states: int) -> Iterator[Figure]:
    data = generate(states, 0).to_dict()
    mean = 1 / (data["fleet"].pop("failure_rate") * data["fleet"]["required"])
    for arrivals in ARRIVALS:
        taken, _, used = solved(data | {"arrivals": arrivals | {"mean": mean}})
        case = f"{arrivals['distribution']} arrivals, {states:,} states, {used} modes used"
        yield Figure(case, seconds(taken), target="5 s", met=taken <= 5)


def linear_program(states: int) -> Iterator[Figure]:
    data = generate(states, 0).to_dict()
    _, cost, _ = solved(data)
    taken, lp_cost, _ = solved(data, "lp")
    difference = abs(lp_cost / cost - 1)
    ours = f"{seconds(taken)}, cost within {difference:.0e} of policy-iteration's"
    yield Figure(f"`lp`, {states:,} units", ours, target="1e-8", met=difference <= 1e-8)


def side_constraints(states: int) -> Iterator[Figure]:
    data = generate(states, 0).to_dict() | {"min_availability": 0.999}
    data["modes"][1]["max_share"] = 0.4
    yield Figure(f"two side constraints, {states:,} units", seconds(solved(data)[0]))


def figures(settings: Settings) -> Iterator[Figure]:
    scale = 10 if settings.quick else 1
    solved(generate(10, 0).to_dict(), "lp")  # Imports are no part of the times below.
    yield from million(1_000_000 // scale)
    yield from general(2000 // scale)
    for states in (1000, 10_000):
        yield from linear_program(states // scale)
    yield from side_constraints(10_000 // scale)


if __name__ == "__main__":
    main(figures)
