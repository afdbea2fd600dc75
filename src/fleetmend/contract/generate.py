"""Seeded random instances."""

import numpy as np

from fleetmend.contract.instance import Contract


def generate(size: int, seed: int) -> Contract:
    """A promise that allows about one part in ``10 * size`` of downtime."""
    rng = np.random.default_rng([size, seed])
    return Contract(
        time_unit="year",
        failure_rate=round(float(rng.uniform(0.5, 12)), 2),
        availability=1 - float(rng.uniform(0.05, 0.15)) / size,
        confidence=float(rng.choice([0.8, 0.9, 0.95, 0.99])),
    )
