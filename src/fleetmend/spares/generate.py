"""Seeded random instances."""

import numpy as np

from fleetmend.core.validation import require_size
from fleetmend.spares.fleet import fleet_of
from fleetmend.spares.instance import MOST_SYSTEM_PARTS, Part, Spares

LARGEST_FLEET = 200
FEW_PARTS = 4
"""A list of up to so many parts gets a small fleet and similar prices, so that it can be enumerated."""


def generate(size: int, seed: int) -> Spares:
    """``size`` parts, on a fleet that grows with them to 200 systems. An odd seed sets a target."""
    require_size(size, MOST_SYSTEM_PARTS // LARGEST_FLEET, "spares")
    rng = np.random.default_rng([size, seed])
    systems = int(rng.integers(3, 9) if size <= FEW_PARTS else np.clip(size // 2, 10, LARGEST_FLEET))
    instance = random_fleet(systems, size, rng)
    fleet = fleet_of(instance)
    if seed % 2:
        return instance.replace(target=round(fleet.ceiling * rng.uniform(0.88, 0.97), 3))
    pipelines = systems * fleet.loads
    return instance.replace(budget=round(fleet.prices @ (pipelines + 0.6 * np.sqrt(pipelines))))


def random_fleet(systems: int, parts: int, rng: np.random.Generator) -> Spares:
    """A few parts cause most failures, prices span three decades, and repairers are 30% to 80% busy."""
    shares = rng.lognormal(0, 1, parts)
    failure_rate = rng.uniform(0.002, 0.005) * parts**0.4
    failure_rates = failure_rate * shares / shares.sum()
    repairers = max(1, round(systems / rng.uniform(6, 15)))
    resupply_rates = 1 / rng.uniform(20, 120, parts)
    prices = np.ceil(rng.lognormal(6, 0.6 if parts <= FEW_PARTS else 1.2, parts))
    repairer_load = rng.uniform(0.3, 0.8)
    rows = [
        Part(
            part=f"part-{n + 1}",
            failure_rate=_three_digits(failure_rates[n]),
            resupply_rate=_three_digits(resupply_rates[n]),
            price=prices[n],
        )
        for n in range(parts)
    ]
    return Spares(
        time_unit="day",
        systems=systems,
        repairers=repairers,
        exchange_rate=_three_digits(systems * failure_rate / (repairers * repairer_load)),
        parts=tuple(rows),
    )


def _three_digits(value: float) -> float:
    return float(f"{value:.3g}")
