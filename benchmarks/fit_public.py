"""The power law of eight public failure logs, against values that SurPyval also gives.

Each log is read from the folder data/logs of the public data. Beta and theta must match to the six digits
of the reference.
"""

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


def figures(settings: Settings) -> Iterator[Figure]:
    if settings.data is None:
        return
    for name, (credit, beta, theta) in LOGS.items():
        fitted = fleetmend.fit(settings.data / "data" / "logs" / f"{name}.csv").parameters
        ours, target = (
            f"beta {fitted['beta']:.6g}, theta {fitted['theta']:.6g}",
            f"beta {beta}, theta {theta}",
        )
        yield Figure(f"Power law of {name} ({credit})", ours, target=target, met=ours == target)


if __name__ == "__main__":
    main(figures)
