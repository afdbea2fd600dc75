"""Kijima's models: five public logs beside SurPyval, a large fleet, and the coverage of the 90% intervals.

Both programs start from arrays in memory. Our time includes the intervals, which SurPyval's does not.
"""

import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from measuring import Figure, Settings, main, seconds, speed_ratio, timed

import fleetmend
from fleetmend.failures.fitting.bootstrap import draw_failures
from fleetmend.failures.intensity import PowerLaw
from fleetmend.failures.kijima import Kijima
from fleetmend.overhaul.methods.exact import bootstrap

MODELS = {"kijima-1": "i", "kijima-2": "ii"}
LOGS = {
    "imperfect-repair/amc-ambassador": [(-91.99591, 3.10186, 0.10188), (-92.67778, 3.58288, 0.75421)],
    "logs/dump-trucks": [(-304.70395, 1.32913, 0.02415), (-300.31645, 1.80639, 0.59837)],
    "imperfect-repair/air-conditioner": [(-123.63466, 1.19763, 0.13441), (-123.59638, 0.82755, 0.27577)],
    "imperfect-repair/harvesters": [(-457.32492, 1.37787, 0.00690), (-455.76195, 1.54079, 0.18823)],
    "imperfect-repair/offroad-engines": [(-2118.58824, 2.45755, 0.47145), (-2120.40594, 2.41695, 0.54055)],
}
"""The log-likelihood, beta and q of each model."""
TRUTH = {"beta": 2.5, "theta": 1000.0, "q": 0.4}
COSTS = {"repair": 4, "scheduled_overhaul": 1}


def beside_surpyval(path: Path, model: str, reference: tuple[float, ...]) -> Iterator[Figure]:
    from surpyval.recurrent import GeneralizedRenewal

    log = fleetmend.fit(path).failures
    ended = np.setdiff1d(np.arange(len(log.ends)), log.spells[log.closing])
    units = np.append(log.spells, ended)
    ages = np.append(log.ages, log.ends[ended])
    order = np.argsort(units, kind="stable")
    failed = np.arange(len(ages)) < len(log.ages)
    units = units[order]
    ages = ages[order]
    failed = failed[order].astype(int)
    ours, fit = timed(partial(fleetmend.fit, {"unit": units, "age": ages, "event": failed}, model), 7)
    with warnings.catch_warnings(action="ignore"):
        theirs, peer = timed(partial(GeneralizedRenewal.fit, ages, units, 1 - failed, kijima=MODELS[model]))
    found = (fit.log_likelihood, fit.parameters["beta"], fit.parameters["q"])
    form = "log-likelihood {:.5f}, beta {:.5f}, q {:.5f}"
    height = -float(peer.res.fun)
    yield Figure(
        f"{model} of {path.stem}",
        form.format(*found),
        f"SurPyval {height:.5f}, q {peer.q:.5f}",
        target=form.format(*reference),
        met=bool(
            np.allclose(found, reference, 0, 2e-5) and (found[0] >= height - 1e-6 or not 0 <= peer.q <= 1)
        ),
    )
    yield Figure(
        f"Time for {model} of {path.stem}",
        seconds(ours),
        f"SurPyval {seconds(theirs)}",
        speed_ratio(ours, theirs),
        "10x faster",
        theirs >= 10 * ours,
    )


def drawn(model: str, units: int, seed: int) -> dict[str, Any]:
    rng = np.random.default_rng(seed)
    law = PowerLaw(TRUTH["beta"], TRUTH["theta"])
    log = draw_failures(law, Kijima(model, TRUTH["q"]), rng.uniform(1500, 3500, units), rng)
    events = np.repeat([1, 0], [len(log.ages), units])
    return {"unit": np.append(log.spells, log.units), "age": np.append(log.ages, log.ends), "event": events}


def covered(case: str, hits: dict[str, list[bool]]) -> Figure:
    shares = {name: float(np.mean(each)) for name, each in hits.items()}
    ours = ", ".join(f"{name} {share:.1%}" for name, share in shares.items())
    return Figure(
        case, ours, target="85% to 95%", met=all(0.85 <= share <= 0.95 for share in shares.values())
    )


def coverage(model: str, fits: int, solves: int) -> Iterator[Figure]:
    fitted = [fleetmend.fit(drawn(model, 30, seed), model) for seed in range(fits)]
    hits = {
        name: [fit.intervals[name][0] <= true <= fit.intervals[name][1] for fit in fitted]
        for name, true in TRUTH.items()
    }
    yield covered(f"Coverage of {model}'s 90% intervals, {fits} logs of 30 units", hits)

    best = fleetmend.solve(fleetmend.Overhaul(intensity={"model": model, **TRUTH}, costs=COSTS))
    truth = {"hard_time": best.decision["hard_time"], "cost": best.objective}
    hits = {name: [] for name in truth}
    for seed, fit in enumerate(fitted[:solves]):
        # The least and the greatest of 19 resamples are a 90% interval, and the cheapest one.
        instance = fleetmend.Overhaul(intensity=fit, costs=COSTS, resamples=19)
        intervals, _ = bootstrap(instance, "hard-time", fleetmend.Run(seed=seed))
        for name, true in truth.items():
            low, high = intervals[name]
            hits[name].append(low <= true <= high)
    yield covered(f"Coverage of the bootstrap under {model}, {solves} logs of 30 units", hits)


def figures(settings: Settings) -> Iterator[Figure]:
    for name, references in LOGS.items() if settings.data else ():
        for model, reference in zip(MODELS, references, strict=True):
            yield from beside_surpyval(settings.data / "data" / f"{name}.csv", model, reference)
    for model in MODELS:
        units = 200 if settings.quick else 10_000
        took, fit = timed(partial(fleetmend.fit, drawn(model, units, 0), model))
        yield Figure(
            f"{model} of {units:,} units with {fit.events:,} failures",
            seconds(took),
            target="2 s",
            met=took <= 2,
        )
        yield from coverage(model, *((5, 1) if settings.quick else (400, 100)))


if __name__ == "__main__":
    main(figures)
