"""The rate needed against the availability promised."""

from dataclasses import replace

import numpy as np

from fleetmend.contract.instance import Contract
from fleetmend.core.problem import Curve
from fleetmend.core.run import Run
from fleetmend.core.view import Axis, time_unit
from fleetmend.errors import InputError, unknown

LEVELS = np.r_[np.arange(500, 800, 25), np.arange(800, 990, 10), 990, 992.5, 995, 997.5, 999] / 1000


def frontier(instance: Contract, method: str | None, run: Run) -> Curve:
    if method not in (None, "exact"):
        raise InputError(unknown("contract frontier method", method, ["exact"]))
    points = []
    for availability in sorted({*LEVELS.tolist(), instance.availability}):
        needed = replace(instance.rate_needed, availability=availability)
        rate = float(needed.quantile(instance.confidence))
        points.append(
            {
                "availability": availability,
                "repair_rate": rate,
                "mode": needed.mode,
                "peak_density": needed.peak_density,
                "decision": {"repair_rate": rate},
            }
        )
    rate_axis = Axis("repair_rate", f"Repair rate (per {time_unit(instance.time_unit)})", log=True)
    return Curve(points, Axis("availability", "Availability promised"), rate_axis, "exact", proved=True)
