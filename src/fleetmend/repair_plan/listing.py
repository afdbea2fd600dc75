"""Which modules and patterns the linear model lists.

A *pattern* of a module gives an option to each of its components. The model lists all of them where they are
few, since it then stays exact under any edit. Otherwise it lists only those that no other pattern dominates,
and takes in a further one when an edited model's plan needs it.
"""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fleetmend.core.arrays import Indices, Mask
from fleetmend.diagrams.options import Options
from fleetmend.diagrams.patterns import (
    MOST_COMBINATIONS,
    Patterns,
    TooManyPatternsError,
    pattern_counts,
    patterns_of,
)
from fleetmend.diagrams.probability import Chances
from fleetmend.diagrams.structure import factors_of
from fleetmend.modeling.linear_reliability import MOST_FLOWS, plan_flows
from fleetmend.repair_plan.arrays import (
    TooManyMixesError,
    all_options,
    structure_of,
    table_of,
    undominated_options,
)
from fleetmend.repair_plan.instance import RepairPlan

FEW = 1_000
"""A model with up to this many patterns or flows is solved quickly, whatever its layout."""
MOST_IN_FULL = 20_000
"""Up to this many patterns or flows, the model holds them all."""
SURELY_LISTED = MOST_COMBINATIONS // 100
"""A module with up to this many patterns can be listed, so there is no need to try it first."""


class Layout(NamedTuple):
    """The modules whose patterns are listed, and how they are put together."""

    modules: list[int]
    """Their nodes in the structure."""
    in_series: bool
    """Whether hazards add up over the modules. If not, probability flows through them."""
    pruned: bool
    """Whether dominated patterns are left out."""


def layout_of(instance: RepairPlan) -> Layout | None:
    """A complete layout where that is small, else a pruned one, or None if that is too large as well.

    Hazards in series come first, being far tighter than flows.
    """
    structure = structure_of(instance)
    factors = factors_of(structure)
    is_series = len(factors) > 1
    try:
        counts = pattern_counts(structure, all_options(instance))
        patterns = sum(counts[node] for node in factors if not is_lone_component(instance, node))
        if patterns <= (MOST_IN_FULL if is_series else FEW):
            return Layout(factors, in_series=True, pruned=False)
        leaves, flows = plan_flows(structure, counts)
    except TooManyMixesError:
        leaves = []
        flows = math.inf
    if flows > FEW and is_series and _can_list_pruned(instance, factors):
        return Layout(factors, in_series=True, pruned=True)
    if flows <= MOST_IN_FULL:
        return Layout(leaves, in_series=False, pruned=False)
    leaves, flows = plan_flows(structure, pattern_counts(structure, listed_options(instance, pruned=True)))
    return Layout(leaves, in_series=False, pruned=True) if flows <= MOST_FLOWS else None


def is_lone_component(instance: RepairPlan, node: int) -> bool:
    """Whether a node is one component with actions. Its choices are then its patterns."""
    return node < len(instance.names) and not instance.candidates


def listed_options(instance: RepairPlan, pruned: bool) -> Options:
    """The options that patterns are made of. Every action has a variable, so only mixes are pruned."""
    return undominated_options(instance) if pruned and instance.candidates else all_options(instance)


def _can_list_pruned(instance: RepairPlan, modules: list[int]) -> bool:
    structure = structure_of(instance)
    options = listed_options(instance, pruned=True)
    counts = pattern_counts(structure, options)
    try:
        for node in modules:
            if counts[node] > SURELY_LISTED:
                patterns_of(structure, options, node, prune=True)
    except TooManyPatternsError:
        return False
    return True


# What a model has listed. A *row* is one of ``table_of(instance)``, and a plan's *counts* say how many times
# it takes each row.


class LaterPattern(NamedTuple):
    """A pattern that a model took in after it was built."""

    variable: Any
    works: dict[int, float]
    """The reliability of each node in the module, under this pattern."""


@dataclass
class ListedModule:
    """A module's patterns, with the variable of each."""

    name: str | int | None
    """Its index in ``model.pattern``. None for a lone component, whose variables are its choices."""
    patterns: Patterns
    variables: list[Any]
    later: dict[tuple[int, ...], LaterPattern] = field(default_factory=dict)
    """By the counts of the module's rows."""


@dataclass
class Listing:
    """What ``model.pattern`` stands for. A clone of the model has a copy, with the clone's variables."""

    options: Options
    pruned: bool
    modules: dict[int, ListedModule] = field(default_factory=dict)
    """By node."""
    dominated: list[Any] = field(default_factory=list)
    """The variables of the patterns that only an edit can make worth taking."""
    later_plans: list[tuple[Indices, Chances]] = field(default_factory=list)
    """The counts and the nodes' chances of each plan that needed further patterns, in order."""


def rows_of_module(instance: RepairPlan, options: Options, patterns: Patterns) -> list[int]:
    """The rows of all the components in a module."""
    start = table_of(instance).start
    components = options.component[patterns.options[0]].tolist()
    return [row for component in components for row in range(start[component], start[component + 1])]


def rows_of_options(instance: RepairPlan, options: Options) -> list[list[tuple[int, int]]]:
    """For each option: the rows that it takes, and how many times."""
    if instance.actions:
        return [[(row, 1)] for row in range(len(options))]
    first_rows = table_of(instance).start[options.component].tolist()
    return [
        [(row, count) for row, count in enumerate(mix, first_row) if count]
        for first_row, mix in zip(first_rows, options.source.tolist(), strict=True)
    ]


def options_taken(instance: RepairPlan, options: Options, counts: Indices) -> Mask:
    """Whether the plan with these counts takes each option."""
    if instance.actions:
        return counts > 0
    table = table_of(instance)
    place_in_component = np.arange(len(counts)) - table.start[table.component]
    mixes = np.zeros((len(instance.names), options.source.shape[1]), dtype=int)
    mixes[table.component, place_in_component] = counts
    return np.asarray((options.source == mixes[options.component]).all(axis=1))
