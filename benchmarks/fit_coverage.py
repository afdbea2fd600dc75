"""How often the 90% intervals cover the truth, and how often the tests reject a true hypothesis.

Each design is a seeded fleet, simulated many times over. A figure gives the least and greatest
coverage among a model's parameters; a fleet whose likelihood has no maximum counts as a miss. The mean
cumulative function is checked at its middle point. The tests run on fleets with a constant rate.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from measuring import Figure, Settings, main

import fleetmend
from fleetmend.failures.fitting.bootstrap import refits
from fleetmend.failures.intensity import Bathtub, Intensity, LogLinear, Piecewise, PowerLaw


@dataclass(frozen=True)
class Design:
    name: str
    units: int
    ends: tuple[float, float] = (500, 1500)
    latest_start: float = 0
    overhaul_share: Callable[[np.ndarray], np.ndarray] = np.zeros_like

    def log(self, truth: Intensity, rng: np.random.Generator) -> dict[str, list[Any]]:
        rows = []
        for unit in range(self.units):
            start = rng.uniform(0, self.latest_start)
            end = rng.uniform(*self.ends)
            low, high = truth.mean_count([start, end])
            ages = truth.age_at(np.sort(rng.uniform(low, high, rng.poisson(high - low))))
            overhauls = np.flatnonzero(rng.random(len(ages)) < self.overhaul_share(ages))
            last = overhauls[0] if len(overhauls) else len(ages)
            rows += [(unit, start, "start"), *((unit, age, "repair") for age in ages[:last].tolist())]
            rows.append((unit, float(ages[last]), "overhaul") if len(overhauls) else (unit, end, "end"))
        return dict(zip(("unit", "age", "event"), map(list, zip(*rows, strict=True)), strict=True))


ONE = Design("one unit", 1, (3000, 3000))
FEW = Design("5 units", 5)
LATE = Design("30 units with late entry", 30, latest_start=450)
OVERHAULED = Design("40 units, overhauled more readily with age", 40, overhaul_share=lambda age: age / 2000)
LARGE = Design("100 units", 100)
WEAR = PowerLaw(1.5, 400)
CASES = [
    *((design, WEAR) for design in (ONE, FEW, LATE, OVERHAULED)),
    (FEW, PowerLaw(0.6, 100)),
    (LATE, LogLinear(-6.5, 0.001)),
    (LATE, Piecewise((0, 400, 800), (0.002, 0.001, 0.005))),
    (LARGE, Bathtub((PowerLaw(0.5, 300), PowerLaw(4, 800)))),
]


def hits(truth: Any, intervals: Any) -> list[bool]:
    if isinstance(intervals, dict):
        return [hit for key in intervals for hit in hits(truth[key], intervals[key])]
    if isinstance(truth, list):
        return [hit for pair in zip(truth, intervals, strict=True) for hit in hits(*pair)]
    return [intervals is not None and intervals[0] <= truth <= (intervals[1] or np.inf)]


def coverage_figure(case: str, shares: np.ndarray) -> Figure:
    shown = " to ".join(dict.fromkeys(f"{share:.1%}" for share in (shares.min(), shares.max())))
    return Figure(case, shown, target="85% to 95%", met=bool(shares.min() >= 0.85 and shares.max() <= 0.95))


def coverage(design: Design, truth: Intensity, fleets: int) -> Iterator[Figure]:
    rng = np.random.default_rng(1)
    covered = []
    bounded = []
    bands = getattr(truth, "from_ages", None)
    for _ in range(fleets):
        try:
            fit = fleetmend.fit(design.log(truth, rng), truth.model, from_ages=bands)
        except fleetmend.InputError:
            continue
        covered.append(hits(truth.parameters(), fit.intervals))
        point = fit.mean_cumulative[len(fit.mean_cumulative) // 2]
        expected = truth.count_between(fit.failures.pooled.youngest, point["age"])
        bounded.append(point["low"] <= expected <= point["high"])
    beta = f" with beta {truth.beta}" if isinstance(truth, PowerLaw) else ""
    yield coverage_figure(
        f"90% intervals, {truth.model}{beta}, {design.name}", np.sum(covered, axis=0) / fleets
    )
    if truth is WEAR:
        yield coverage_figure(f"90% bounds of the mean cumulative function, {design.name}", np.mean(bounded))


def bootstrap_coverage(design: Design, fleets: int) -> Figure:
    rng = np.random.default_rng(2)
    covered = []
    for _ in range(fleets):
        fit = fleetmend.fit(design.log(WEAR, rng))
        betas = [refit.parameters()["beta"] for refit in refits(fit.failures, fit.intensity, 99, rng)]
        covered.append(np.sort(betas)[4] <= WEAR.beta <= np.sort(betas)[-5])
    return coverage_figure(f"90% bootstrap interval of beta, {design.name}", np.mean(covered))


def false_alarms(design: Design, fleets: int) -> Figure:
    rng = np.random.default_rng(3)
    found = {}
    for _ in range(fleets):
        for name, test in fleetmend.fit(design.log(PowerLaw(1, 150), rng)).tests.items():
            if test:
                found.setdefault(name, []).append(test["p_value"] < 0.1)
    shares = ", ".join(f"{name} {np.mean(alarms):.1%}" for name, alarms in found.items())
    return Figure(f"Tests at the 10% level that reject a true hypothesis, {design.name}", shares)


def figures(settings: Settings) -> Iterator[Figure]:
    fleets = 40 if settings.quick else 1000
    for design, truth in CASES:
        yield from coverage(design, truth, fleets * 2 // 5 if design is LARGE else fleets)
    for design in (ONE, FEW):
        yield bootstrap_coverage(design, fleets * 2 // 5)
    for design in (ONE, FEW, LATE, OVERHAULED):
        yield false_alarms(design, fleets)


if __name__ == "__main__":
    main(figures)
