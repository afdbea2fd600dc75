"""An instance as arrays, and its blocks as a tree of modules. Each is derived once."""

from operator import attrgetter

import numpy as np

from fleetmend.core.arrays import Indices
from fleetmend.core.collector import collector_paused
from fleetmend.core.instance import derived, prefix
from fleetmend.diagrams.actions import chances_after
from fleetmend.diagrams.decomposition import compile_blocks
from fleetmend.diagrams.options import Options, Requirements
from fleetmend.diagrams.probability import complement
from fleetmend.diagrams.structure import Structure
from fleetmend.errors import InputError
from fleetmend.repair_plan.instance import RepairPlan, row_components
from fleetmend.solvers.whole_units import Units


@derived
def requirements_of(instance: RepairPlan) -> Requirements:
    """The limits and the target, with the one rule for meeting them."""
    return Requirements.of([instance.limits.get(name) for name in instance.resources], instance.target)


@derived
def structure_of(instance: RepairPlan) -> Structure:
    """The blocks, compiled into a tree of independent modules."""
    try:
        with collector_paused():
            return compile_blocks(instance.names, instance.blocks)
    except InputError as error:
        raise InputError(f"{prefix(instance)}{error}") from None


@derived
def owners_of(instance: RepairPlan) -> Indices:
    """The position of each row's component."""
    position = dict(zip(instance.names, range(len(instance.names)), strict=True))
    return np.fromiter(map(position.__getitem__, row_components(instance)), int)


@derived
def units_of(instance: RepairPlan) -> Units:
    """The unit in which each resource is counted."""
    return Units.of(table_of(instance).use)


@derived
def labels_of(instance: RepairPlan) -> np.ndarray:
    """The name of each row's action or candidate."""
    return np.fromiter(map(attrgetter("action" if instance.actions else "candidate"), instance.rows), object)


@derived
def table_of(instance: RepairPlan) -> Options:
    """An option for each action, or one copy of each candidate. Its ``source`` is the row's position."""
    rows, component = instance.rows, owners_of(instance)
    works = np.fromiter(map(attrgetter("reliability"), rows), float)
    fails = complement(works)
    if len(aged := np.flatnonzero(np.isnan(works))):
        assert instance.actions and instance.components and instance.mission
        lives = {life.component: life for life in instance.components}
        pairs = [(instance.actions[row], lives[instance.actions[row].component]) for row in aged.tolist()]
        works[aged], fails[aged] = chances_after(pairs, instance.mission)
    others = ([(row.model_extra or {})[name] for row in rows] for name in instance.resources[1:])
    use = np.column_stack([np.fromiter(map(attrgetter("cost"), rows), float), *others])
    return Options(component, works, fails, use, np.arange(len(rows))).take(component.argsort(kind="stable"))
