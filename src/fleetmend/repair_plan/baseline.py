"""What a plan is compared with: no repair, or no redundancy."""

from typing import NamedTuple

import numpy as np

from fleetmend.core.arrays import Indices
from fleetmend.core.instance import derived
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.repair_plan.system.arrays import structure_of, table_of


class Baseline(NamedTuple):
    """Each component with its cheapest action, or with one copy of its cheapest candidate."""

    options: Indices
    works: float
    fails: float
    cost: float
    idle: bool
    """Whether it uses nothing and takes no age off, and so is the system as it arrived."""


@derived
def baseline_of(instance: RepairPlan) -> Baseline:
    table = table_of(instance)
    work = np.count_nonzero(table.use, axis=1) > 0
    if instance.actions and instance.components:
        work |= np.array([action.age_removed is not None for action in instance.actions])[table.source]
    # Of several free actions, leaving alone is the least reliable. Of equal prices, a buyer takes the best.
    merit = np.where(work, table.fails, table.works)
    options = np.lexsort((merit, work, table.use[:, 0], table.component))[table.start[:-1]]
    works, fails = structure_of(instance).chances(table.works[options], table.fails[options])
    idle = bool(instance.actions) and not work[options].any()
    return Baseline(options, float(works[-1]), float(fails[-1]), float(table.use[options, 0].sum()), idle)


def arrived_failed(instance: RepairPlan) -> set[str]:
    """The components that are stated not to work, or that have a free action with a reliability of 0."""
    table, stated = table_of(instance), instance.components or ()
    rows = table.source[(table.works == 0) & ~table.use.any(axis=1)].tolist() if instance.actions else ()
    hopeless = {instance.rows[row].component for row in rows if instance.rows[row].reliability == 0}
    return hopeless | {life.component for life in stated if not life.working}
