"""Fits with inspections and covariates: public references, speed beside lifelines, and coverage.

The references are our own, from SciPy and lifelines, and must match in every digit shown. For speed both
libraries get the same data frame, give intervals, and must agree on the log-likelihood. lifelines fits its
Weibull accelerated-failure-time model, which is the same model in other parameters. Our tests, doubts and
lives are computed on first use, so a second row adds them all.

Coverage is over seeded samples of 30 and of 300 lives, with a shape of 2 and a label that doubles the rate.
Units are inspected five times, and about a fifth survive. The policy is age replacement, with a failure at
eight times the planned cost.
"""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from measuring import Figure, Settings, main, seconds, speed_ratio, timed

import fleetmend

COVARIATES = ["pHCl", "pH2SO4", "HNO3"]
REFERENCES = {
    "inspections/turbine": {"beta": "2.17578", "theta": "46.7772", "log-likelihood": "-189.28719"},
    "inspections/v7tube": {"beta": "0.82782", "theta": "29.2127", "log-likelihood": "-221.58145"},
    "lifetimes/bearing-cage": {"beta": "2.03532", "theta": "11792.2", "b10": "3903.1"},
    "covariates/insulator-strings": {
        "beta": "2.17428",
        "pHCl": "4.41065",
        "pH2SO4": "-2.9913",
        "HNO3": "3.8459",
        "log-likelihood": "-12108.461",
    },
}
COSTS = {"scheduled_overhaul": 1, "failure_overhaul": 8}


def references(settings: Settings) -> Iterator[Figure]:
    for name, reference in REFERENCES.items():
        covariates = COVARIATES if name.startswith("covariates") else None
        fit = fleetmend.fit(settings.data / "data" / f"{name}.csv", covariates=covariates)
        found = (
            fit.parameters | fit.coefficients | fit.measures["lives"] | {"log-likelihood": fit.log_likelihood}
        )
        ours = ", ".join(
            f"{key} {found[key]:.{len(text.partition('.')[2])}f}" for key, text in reference.items()
        )
        target = ", ".join(map(" ".join, reference.items()))
        yield Figure(f"Weibull of {name.partition('/')[2]}", ours, target=target, met=ours == target)


def beside_lifelines(settings: Settings) -> Iterator[Figure]:
    from lifelines import WeibullAFTFitter

    frame = pd.read_csv(settings.data / "data" / "covariates" / "insulator-strings.csv")
    theirs, peer = timed(lambda: WeibullAFTFitter().fit(frame, "time", "event", entry_col="entry"), 7)
    ours, fit = timed(lambda: fleetmend.fit(frame, covariates=COVARIATES), 21)
    whole, _ = timed(lambda: fleetmend.fit(frame, covariates=COVARIATES).to_dict(), 21)
    agreed = abs(fit.log_likelihood - peer.log_likelihood_) < 1e-3
    case = "12,000 insulator strings, three covariates and late entry"
    other = f"lifelines {seconds(theirs)}"
    yield Figure(
        case, seconds(ours), other, speed_ratio(ours, theirs), "5x faster", agreed and theirs >= 5 * ours
    )
    yield Figure(
        "The same, with every test, doubt and life", seconds(whole), other, speed_ratio(whole, theirs)
    )


def coverage(size: int, samples: int) -> Figure:
    scale = 100 / math.sqrt(2)
    best = fleetmend.solve(fleetmend.Overhaul(intensity={"shape": 2, "scale": scale}, costs=COSTS))
    truths = {
        "beta": 2,
        "coefficient": math.log(2),
        "B10": scale * math.sqrt(-math.log(0.9)),
        "best age": best.decision["hard_time"],
    }
    hits = []
    for seed in range(samples):
        hill = np.arange(size) % 2
        lives = np.where(hill, scale, 100) * np.random.default_rng(seed).weibull(2, size)
        lower = np.minimum(lives // 22 * 22, 110)
        log = {
            "lower": lower,
            "upper": np.where(lower < 110, lower + 22, np.inf),
            "depot": np.array(["A", "B"])[hill],
        }
        fit = fleetmend.fit(log, covariates="depot", at={"depot": "B"})
        result = fleetmend.solve(fleetmend.Overhaul(intensity=fit, costs=COSTS, resamples=99), seed=seed)
        ends = (
            fit.intervals["beta"],
            fit.intervals["coefficients"]["depot=B"],
            fit.measures["lives"]["intervals"]["b10"],
            result.measures["bootstrap"]["hard_time"],
        )
        pairs = zip(truths.values(), ends, strict=True)
        hits.append([(low or 0) <= truth <= (high or math.inf) for truth, (low, high) in pairs])
    shares = np.mean(hits, axis=0)
    return Figure(
        f"90% intervals that hold the truth, in {samples} samples of {size}",
        ", ".join(f"{name} {share:.1%}" for name, share in zip(truths, shares, strict=True)),
        target="85% to 95%",
        met=bool(((shares >= 0.85) & (shares <= 0.95)).all()),
    )


def figures(settings: Settings) -> Iterator[Figure]:
    if settings.data is not None:
        yield from references(settings)
        yield from beside_lifelines(settings)
    for size in (30, 300):
        yield coverage(size, 20 if settings.quick else 400)


if __name__ == "__main__":
    main(figures)
