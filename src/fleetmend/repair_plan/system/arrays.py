"""An instance as arrays, and its blocks as a tree of modules. Each is derived once."""

import numpy as np

from fleetmend.core.instance import derived, prefix
from fleetmend.diagrams.lives import chances_after
from fleetmend.diagrams.modules.decomposition import compile_blocks
from fleetmend.diagrams.modules.tree import Structure
from fleetmend.diagrams.options import Options
from fleetmend.diagrams.probability import complement
from fleetmend.diagrams.requirements import Requirements
from fleetmend.errors import InputError
from fleetmend.repair_plan.instance import RepairPlan


@derived
def requirements_of(instance: RepairPlan) -> Requirements:
    """The limits and the target, with the one rule for meeting them."""
    return Requirements.of([instance.limits.get(name) for name in instance.resources], instance.target)


@derived
def structure_of(instance: RepairPlan) -> Structure:
    """The blocks, compiled into a tree of independent modules."""
    try:
        return compile_blocks(instance.names, instance.blocks)
    except InputError as error:
        raise InputError(f"{prefix(instance)}{error}") from None


@derived
def table_of(instance: RepairPlan) -> Options:
    """An option for each action, or one copy of each candidate. Its ``source`` is the row's position."""
    rows, position = instance.rows, {name: index for index, name in enumerate(instance.names)}
    works = np.array([row.reliability for row in rows], dtype=float)
    fails = complement(works)
    if len(aged := np.flatnonzero(np.isnan(works))):
        assert instance.actions and instance.components and instance.mission
        lives = {life.component: life for life in instance.components}
        pairs = [(instance.actions[row], lives[instance.actions[row].component]) for row in aged.tolist()]
        works[aged], fails[aged] = chances_after(pairs, instance.mission)
    others = ([(row.model_extra or {})[name] for row in rows] for name in instance.resources[1:])
    use = np.column_stack([[row.cost for row in rows], *others])
    component = np.array([position[row.component] for row in rows])
    return Options(component, works, fails, use, np.arange(len(rows))).take(component.argsort(kind="stable"))
