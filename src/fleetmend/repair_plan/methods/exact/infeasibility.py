"""Why no plan is feasible, in words that every method shares."""

import math

import numpy as np

from fleetmend.core.run import Run, at_most, checkpoints
from fleetmend.errors import format_list
from fleetmend.repair_plan.evaluate import apart, assess
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.repair_plan.methods.exact.rounds import optimise
from fleetmend.repair_plan.methods.exact.task import Task
from fleetmend.repair_plan.system.arrays import requirements_of, structure_of, table_of
from fleetmend.repair_plan.system.mixes import undominated_options

MOST_SECONDS = 20.0
"""For finding the most that can be reached within the limits, which is a search of its own."""


def plainly_infeasible(instance: RepairPlan) -> bool:
    """Whether one limit alone, or the target alone, rules out every plan."""
    options = undominated_options(instance)
    first = options.start[:-1]
    best = np.maximum.reduceat(options.works, first), np.minimum.reduceat(options.fails, first)
    works, fails = structure_of(instance).chances(*best)
    return bool(_broken_limit(instance)) or not requirements_of(instance).reaches_target(works[-1], fails[-1])


def why_infeasible(instance: RepairPlan, run: Run) -> str:
    """The first warning of a method that has proved an unedited instance infeasible."""
    if broken := _broken_limit(instance):
        return broken
    together = f"no plan keeps to the limits on {format_list(instance.limits)} together"
    if instance.target is None:
        return together
    incumbent, proved = None, False
    with at_most(MOST_SECONDS, run):
        task = Task.of(instance, target=False)
        incumbent = task.incumbent(run, quiet=True)
        proved = optimise(task, task.fronts(structure_of(instance), run), incumbent)
    missed = f"the target of {instance.target:.16g} is out of reach"
    missed += " within the limits" if instance.limits else ""
    if incumbent is None or incumbent.plan is None:
        return together if proved else missed
    with checkpoints(None):
        works, fails, *_ = assess(instance, task.options, incumbent.plan())
    reached = apart(float(works), instance.target) if works < 1 else f"1 - {fails:.3g}"
    if not proved:
        bound = min(math.exp(-incumbent.bound), instance.target)
        reached = f"between {reached} and {apart(bound, float(works))}"
    return f"{missed}; the most that can be reached is {reached}"


def _broken_limit(instance: RepairPlan) -> str | None:
    table = table_of(instance)
    least = np.minimum.reduceat(table.use, table.start[:-1]).T.tolist()
    for name, amounts, most in zip(
        instance.resources, least, requirements_of(instance).most_use, strict=True
    ):
        if (used := math.fsum(amounts)) > most:
            limit = instance.limits[name]
            return f"the least {name} of any plan is {used:,.15g}, above the limit of {limit:,.15g}"
    return None
