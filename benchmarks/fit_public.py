"""The power law of eight public failure logs, against values that SurPyval also gives.

Each log is read from the folder data/logs of the public data. Beta and theta must match to the six digits
of the reference. RTE's two tables in data/lifetimes are read as published, and their fits must match ReLife's
to five digits, as its numerical search stops about there.
"""

import math
from collections.abc import Iterator

from measuring import Figure, Settings, main

import fleetmend

LOGS = {
    "valve-seats": ("Nelson and Doganaksoy, 1989", 1.39958, 553.643),
    "halfbeak": ("Ascher and Feingold, 1984", 2.76031, 5.44726),
    "grampus": ("Lee, 1980", 1.13507, 0.461277),
    "cylinders": ("Nelson and Doganaksoy, 1989", 4.05914, 1419.23),
    "dump-trucks": ("as used by EderSB/FrailtyIRmodels", 1.13616, 5.92177),
    "transformers": ("Gilardoni and Colosimo, 2007", 2.00847, 24618.6),
    "lhd-hydraulics": ("Kumar and Klefsjo, 1992", 1.35864, 314.495),
    "boeing720": ("Proschan, 1963", 1.20495, 152.452),
}
LIFETIMES = [
    ("circuit-breaker", "weibull", {"shape": 3.726745, "rate": 0.01232326}),
    ("circuit-breaker", "gompertz", {"shape": 0.00390781, "rate": 0.07579546}),
    ("power-transformer", "weibull", {"shape": 3.46597}),
]


def as_in_relife(model: str, parameters: dict[str, float]) -> dict[str, float]:
    """There, the cumulative hazard is (rate t)^shape, or shape (exp(rate t) - 1)."""
    if model == "weibull":
        return {"shape": parameters["beta"], "rate": 1 / parameters["theta"]}
    return {"shape": math.exp(parameters["alpha"]) / parameters["beta"], "rate": parameters["beta"]}


def figures(settings: Settings) -> Iterator[Figure]:
    if settings.data is None:
        return
    for name, (credit, beta, theta) in LOGS.items():
        fitted = fleetmend.fit(settings.data / "data" / "logs" / f"{name}.csv").parameters
        ours = f"beta {fitted['beta']:.6g}, theta {fitted['theta']:.6g}"
        target = f"beta {beta}, theta {theta}"
        yield Figure(f"Power law of {name} ({credit})", ours, target=target, met=ours == target)
    for name, model, published in LIFETIMES:
        fit = fleetmend.fit(settings.data / "data" / "lifetimes" / f"{name}.csv", model)
        found = as_in_relife(model, fit.parameters)
        yield Figure(
            f"{model.capitalize()} of {name} (RTE, as published with ReLife)",
            ", ".join(f"{key} {found[key]:.7g}" for key in published),
            target=", ".join(f"{key} {value}" for key, value in published.items()),
            met=all(math.isclose(found[key], value, rel_tol=1e-5) for key, value in published.items()),
        )


if __name__ == "__main__":
    main(figures)
