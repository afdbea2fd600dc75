"""Seeded random instances."""

import numpy as np

from fleetmend.core.validation import require_size
from fleetmend.spares.evaluators.fleet import fleet_of
from fleetmend.spares.instance import MOST_SYSTEM_PARTS, Part, Spares

LARGEST_FLEET = 200


def generate(size: int, seed: int) -> Spares:
    """``size`` parts, on a fleet that grows with them to 200 systems. An odd seed sets a target."""
    require_size(size, MOST_SYSTEM_PARTS // LARGEST_FLEET, "spares")
    rng = np.random.default_rng([size, seed])
    systems = int(rng.integers(3, 9)) if size <= 4 else int(np.clip(size // 2, 10, LARGEST_FLEET))
    instance = random_fleet(systems, size, rng)
    if seed % 2:
        return instance.replace(target=round(fleet_of(instance).ceiling * rng.uniform(0.88, 0.97), 3))
    pipelines = systems * fleet_of(instance).loads
    return instance.replace(budget=round(fleet_of(instance).prices @ (pipelines + 0.6 * np.sqrt(pipelines))))


def random_fleet(systems: int, parts: int, rng: np.random.Generator) -> Spares:
    """A few parts cause most failures, prices span three decades, and repairers are 30% to 80% busy."""
    shares = rng.lognormal(0, 1, parts)
    failure_rate = rng.uniform(0.002, 0.005) * parts**0.4
    repairers = max(1, round(systems / rng.uniform(6, 15)))
    rows = zip(
        failure_rate * shares / shares.sum(),
        1 / rng.uniform(20, 120, parts),
        np.ceil(rng.lognormal(6, 0.6 if parts <= 4 else 1.2, parts)),
        strict=True,
    )
    return Spares(
        time_unit="day",
        systems=systems,
        repairers=repairers,
        exchange_rate=_short(systems * failure_rate / (repairers * rng.uniform(0.3, 0.8))),
        parts=tuple(
            Part(part=f"part-{n}", failure_rate=_short(failure), resupply_rate=_short(resupply), price=price)
            for n, (failure, resupply, price) in enumerate(rows, 1)
        ),
    )


def _short(value: float) -> float:
    return float(f"{value:.3g}")
