"""The best repair rate, by its closed form or by a solver, and that rate for each availability."""

from dataclasses import replace

import numpy as np

from fleetmend.contract.instance import Contract
from fleetmend.core.formatting import time_unit
from fleetmend.core.lazy import lazy_imports
from fleetmend.core.problem import Curve, Solution
from fleetmend.core.run import Run
from fleetmend.core.view import Axis

with lazy_imports():
    from fleetmend.contract import formulation

SOLVER_RANGE = (1e-6, 1e15)
"""A linear solver takes a smaller rate for 0, and a larger one for infinity."""
AVAILABILITIES = np.r_[np.arange(500, 800, 25), np.arange(800, 990, 10), 990, 992.5, 995, 997.5, 999] / 1000
"""The points of the frontier, closer together where the rate rises steeply."""


def solve_exact(instance: Contract, run: Run) -> Solution:
    return Solution({"repair_rate": instance.least_rate}, proved=True)


def lp_unfit(instance: Contract) -> str | None:
    if SOLVER_RANGE[0] <= instance.least_rate <= SOLVER_RANGE[1]:
        return None
    return "in this unit of time, the rate is outside the range of a linear solver, 1e-6 to 1e15"


def solve_lp(instance: Contract, run: Run) -> Solution:
    solution = formulation.LP.solve(instance, run)
    # Only an edited model can give this, and no evaluator can price it.
    if solution.decision is not None and (solution.decision["repair_rate"] or 0) <= 0:
        return Solution(None, warnings=["the model's best rate is 0, at which nothing is repaired"])
    return solution


def frontier(instance: Contract, method: str | None, run: Run) -> Curve:
    points = []
    for availability in sorted({*AVAILABILITIES.tolist(), instance.availability}):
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
