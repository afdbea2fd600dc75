"""Seeded random instances."""

from typing import Any

import numpy as np

from fleetmend.core.validation import require_size
from fleetmend.overhaul.instance import Overhaul
from fleetmend.overhaul.keys.intensity import MOST_PIECES


def generate(size: int, seed: int) -> Overhaul:
    """Size 1 is hard time under a power law. A larger one has a bathtub, ``size`` bands and every policy."""
    require_size(size, MOST_PIECES, "overhaul")
    rng = np.random.default_rng([size, seed])
    theta = round(float(rng.uniform(2000, 8000)))
    wear = {"theta": theta, "beta": round(float(rng.uniform(1.8, 4)), 2)}
    costs = {"repair": round(float(rng.uniform(0.5, 2)), 2), "scheduled_overhaul": 1}
    keys: dict[str, Any] = {"time_unit": "hour", "intensity": wear, "costs": costs}
    if size == 1:
        return Overhaul(policy="hard-time", **keys)
    infancy = {"theta": 2 * theta, "beta": round(float(rng.uniform(0.4, 0.9)), 2)}
    bands = [
        {
            "from_age": 2 * theta * band / size,
            "overhaul_share": float(rng.uniform(0, 0.2) + 0.5 * band / size),
            "no_fault_share": float(rng.uniform(0, 0.3)),
            "host_removal_rate": float(rng.uniform(0, 0.5) / theta),
        }
        for band in range(size)
    ]
    costs |= {"failure_overhaul": costs["repair"] + 0.5, "no_fault_found": 0.4, "host_removal": 0.3}
    keys |= {"intensity": {"model": "bathtub", "terms": [infancy, wear]}, "costs": costs, "bands": bands}
    return Overhaul(**keys)
