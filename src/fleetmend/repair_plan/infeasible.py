"""Why no plan is feasible, in words that every method shares."""

import numpy as np

from fleetmend.core.run import Run
from fleetmend.repair_plan.evaluate import apart
from fleetmend.repair_plan.instance import RepairPlan


def why_infeasible(instance: RepairPlan, run: Run) -> str:
    """The first warning of a method that has proved an unedited instance infeasible."""
    options = instance.undominated_options
    first = options.start[:-1]
    works, _ = instance.structure.chances(
        np.maximum.reduceat(options.works, first), np.minimum.reduceat(options.fails, first)
    )
    return f"the most that can be reached is {apart(float(works[-1]), instance.target or 0)}"
