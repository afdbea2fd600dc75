"""How often the bootstrap's 90% intervals hold the true best age, its cost and its saving.

Each fleet is drawn from a known intensity, with every unit watched from new to an age of its own. It is
fitted and solved as a user's log would be. The truth is the solution under the known intensity, and the
saving is against a current policy that overhauls late. Fewer resamples than the default keep the run short.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from measuring import Figure, Settings, main

import fleetmend
from fleetmend.overhaul.renewal.cycles import life_of


@dataclass(frozen=True)
class Case:
    name: str
    intensity: dict[str, Any]
    policy: str
    units: int
    fleets: int
    resamples: int
    from_age: float = 0.0

    @property
    def age(self) -> str:
        return self.policy.replace("-", "_")

    def instance(self, intensity: Any) -> fleetmend.Overhaul:
        overhaul = {"scheduled_overhaul": 1} if self.policy == "hard-time" else {"failure_overhaul": 2.5}
        costs = {"repair": 0.969, **overhaul}
        return fleetmend.Overhaul(intensity=intensity, costs=costs, current={self.age: 14_600})


POWER_LAW = {"model": "power-law", "theta": 8000, "beta": 2.5}
LOG_LINEAR = {"model": "log-linear", "alpha": -9.5, "beta": 2e-4}
CASES = (
    Case("hard time, power law", POWER_LAW, "hard-time", units=60, fleets=400, resamples=99),
    Case("hard time, power law from age 5,000", POWER_LAW, "hard-time", 30, 400, 99, from_age=5000),
    Case("soft time, log-linear", LOG_LINEAR, "soft-time", units=40, fleets=200, resamples=39),
)


def drawn_log(truth: fleetmend.Overhaul, units: int, rng: np.random.Generator) -> dict[str, Any]:
    intensity = life_of(truth).intensity
    ends = rng.uniform(4000, 15_000, units)
    expected = intensity.mean_count(ends)
    owners = np.repeat(np.arange(units), rng.poisson(expected))
    ages = intensity.age_at(rng.random(len(owners)) * expected[owners])
    events = ["failure"] * len(owners) + ["end"] * units
    return {"unit": np.append(owners, np.arange(units)), "age": np.append(ages, ends), "event": events}


def coverage(case: Case, fleets: int) -> tuple[dict[str, float], float]:
    """The share of fleets whose interval holds each true value, and the mean number of failures fitted."""
    truth = case.instance(case.intensity)
    rng = np.random.default_rng(1996)
    best = fleetmend.solve(truth)
    true = {case.age: best.decision[case.age], "cost": best.objective, "saving": best.measures["saving"]}
    held = dict.fromkeys(true, 0)
    events = 0
    for seed in range(fleets):
        fit = fleetmend.fit(
            drawn_log(truth, case.units, rng), case.intensity["model"], from_age=case.from_age
        )
        instance = case.instance(fit).replace(resamples=case.resamples)
        intervals = fleetmend.solve(instance, seed=seed).measures["bootstrap"]
        events += fit.events
        for name, value in true.items():
            low, high = (np.inf if end is None else end for end in intervals[name])
            held[name] += low <= value <= high
    return {name: count / fleets for name, count in held.items()}, events / fleets


def figures(settings: Settings) -> Iterator[Figure]:
    for case in CASES:
        fleets = case.fleets // 20 if settings.quick else case.fleets
        shares, events = coverage(case, fleets)
        yield Figure(
            f"90% intervals, {case.name}; {fleets} fleets of about {events:.0f} failures",
            ", ".join(f"{name.replace('_', ' ')} {share:.1%}" for name, share in shares.items()),
            target="85% to 95%",
            met=all(0.85 <= share <= 0.95 for share in shares.values()),
        )


if __name__ == "__main__":
    main(figures)
