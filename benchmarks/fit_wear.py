"""Wear fitted from readings: the lasers' reference, speed beside SciPy, coverage, and the rates of doubts.

The lasers are Meeker and Escobar's. The reference is SciPy's gamma fit to their gains, and must match in
every digit shown. For speed, both sides start from one data frame in no order. SciPy's side sorts it and
takes the gains with pandas. With equal gaps it then calls `scipy.stats.gamma.fit`, and with unequal gaps it
gives the likelihood to `scipy.optimize.minimize`. It checks nothing, and gives no intervals or doubts. Ours
does all that.

The other figures are over seeded fleets. A part gains a mean of 1 between readings, which are 3 to 5 weeks
apart, and is replaced at the first reading past 10. Each unit's record begins in the middle of a life. A
fleet that cannot be fitted counts as a miss. A false alarm is any doubt about a fleet that follows the model.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from measuring import Figure, Settings, main, seconds, speed_ratio, timed
from scipy import optimize, stats

import fleetmend

REFERENCE = "wear_shape 0.0287836, wear_scale 0.0708010, log-likelihood 69.63518"
RATE = 0.25
LIMIT = 10
FLEETS = {
    "3 units read 5 times": {"units": 3, "times": 5},
    "15 units read 20 times": {},
    "the same, with erratic wear": {"shape": 0.1},
    "the same, rounded to 0.5": {"step": 0.5},
    "the same, rounded to 2, so that half the readings repeat": {"step": 2},
}
FAULTS = {
    "units' rates differ by 30%": ({"spread": 0.3}, "different rates"),
    "the rate doubles over a life": ({"speeding": 1}, "speeds up"),
}


def fleet(
    seed: int,
    units: int = 15,
    times: int = 20,
    shape: float = 0.75,
    step: float = 0,
    spread: float = 0,
    speeding: float = 0,
) -> dict[str, np.ndarray]:
    random = np.random.default_rng(seed)
    scales = RATE / shape * random.lognormal(0, spread, units)
    time = np.zeros(units)
    wear = random.uniform(0, LIMIT, units)
    rounds = []
    for _ in range(times):
        read = step * np.rint(wear / step) if step else wear
        rounds.append((np.arange(units), time, read, np.where(read > LIMIT, "replacement", "reading")))
        gaps = random.integers(3, 6, units)
        time = time + gaps
        wear = np.where(read > LIMIT, 0, wear)
        wear = wear + random.gamma(shape * gaps, scales * (1 + speeding * wear / LIMIT))
    columns = map(np.concatenate, zip(*rounds, strict=True))
    return dict(zip(("unit", "time", "wear", "event"), columns, strict=True))


def scipy_fit(frame: pd.DataFrame) -> float:
    """The shape for each unit of time."""
    frame = frame.sort_values(["unit", "time"])
    before = frame.groupby("unit").shift()
    if "event" in frame:
        before["wear"] = before["wear"].mask(before["event"] == "replacement", 0)
    gaps = (frame["time"] - before["time"]).dropna().to_numpy()
    gains = (frame["wear"] - before["wear"]).dropna().to_numpy()
    if np.ptp(gaps) == 0:
        return stats.gamma.fit(gains, floc=0)[0] / gaps[0]
    scale = gains.var() / gains.mean()
    found = optimize.minimize(
        lambda logs: -stats.gamma.logpdf(gains, np.exp(logs[0]) * gaps, scale=np.exp(logs[1])).mean(),
        np.log([gains.mean() / gaps.mean() / scale, scale]),
    )
    return np.exp(found.x[0])


def beside_scipy(case: str, frame: pd.DataFrame, repeats: int) -> Figure:
    frame = frame.sample(frac=1, random_state=0)
    theirs, shape = timed(lambda: scipy_fit(frame), repeats)
    ours, fit = timed(lambda: fleetmend.fit(frame, "gamma-wear"), repeats)
    agreed = bool(abs(fit.parameters["wear_shape"] / shape - 1) < 1e-4)
    return Figure(
        case, seconds(ours), f"SciPy {seconds(theirs)}", speed_ratio(ours, theirs), "the same fit", agreed
    )


def lasers(settings: Settings) -> Iterator[Figure]:
    path = settings.data / "data" / "wear" / "lasers.csv"
    fit = fleetmend.fit(path, "gamma-wear")
    ours = "".join(f"{name} {value:.7f}, " for name, value in fit.parameters.items())
    ours += f"log-likelihood {fit.log_likelihood:.5f}"
    yield Figure("Gamma process of 15 lasers", ours, target=REFERENCE, met=ours == REFERENCE)
    frame = pd.read_csv(path).rename(columns={"increase": "wear", "hours": "time"})
    yield beside_scipy("The lasers, with our intervals and doubts", frame, 11)


def fits(samples: int, **kind: Any) -> Iterator[Any]:
    for seed in range(samples):
        try:
            yield fleetmend.fit(fleet(seed, **kind), "gamma-wear")
        except fleetmend.InputError:
            continue


def coverage_and_doubts(samples: int) -> Iterator[Figure]:
    alarms = 0
    fitted = 0
    for case, kind in FLEETS.items():
        shape = kind.get("shape", 0.75)
        truths = {"wear_shape": shape, "wear_scale": RATE / shape, "wear_rate": RATE}
        hits = dict.fromkeys(truths, 0)
        for fit in fits(samples, **kind):
            fitted += 1
            alarms += bool(fit.doubts)
            for name, truth in truths.items():
                low, high = fit.intervals[name]
                hits[name] += low <= truth <= (high or np.inf)
        yield Figure(
            f"90% intervals that hold the truth, in {samples} fleets: {case}",
            ", ".join(f"{name} {count / samples:.1%}" for name, count in hits.items()),
            target="85% to 95%",
            met=all(0.85 <= count / samples <= 0.95 for count in hits.values()),
        )
    share = alarms / fitted
    yield Figure(
        f"False alarms, in those {fitted:,} fits", f"{share:.2%}", target="below 1%", met=share < 0.01
    )
    for case, (kind, words) in FAULTS.items():
        found = [any(words in doubt for doubt in fit.doubts) for fit in fits(samples // 3, **kind)]
        yield Figure(
            f"Fleets of 15 units read 20 times that get the right doubt: {case}", f"{np.mean(found):.0%}"
        )


def figures(settings: Settings) -> Iterator[Figure]:
    if settings.data is not None:
        yield from lasers(settings)
    units = 100 if settings.quick else 5000
    frame = pd.DataFrame(fleet(0, units))
    yield beside_scipy(f"{len(frame):,} readings, with unequal gaps and replacements", frame, 3)
    yield from coverage_and_doubts(10 if settings.quick else 200)


if __name__ == "__main__":
    main(figures)
