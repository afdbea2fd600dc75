"""The pattern model: a binary for each way to treat a module, which makes its reliability a linear term."""

from collections import defaultdict
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from fleetmend.core.problem import Solution
from fleetmend.core.run import Run, checkpoint
from fleetmend.diagrams.modules.factors import below, factors_of
from fleetmend.diagrams.options import Options
from fleetmend.diagrams.probability import hazard
from fleetmend.repair_plan.formulation import add_block_reliability, add_goal, choice_model
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.repair_plan.methods import greedy
from fleetmend.repair_plan.methods.mathprog.flows import failure_flow, leaves_of
from fleetmend.repair_plan.methods.mathprog.listing import Listing, follow
from fleetmend.repair_plan.methods.mathprog.patterns import (
    MOST_COMBINATIONS,
    Patterns,
    TooManyPatternsError,
    chances_within,
    pattern_counts,
    patterns_of,
)
from fleetmend.repair_plan.methods.mathprog.sizes import too_many_rows
from fleetmend.repair_plan.methods.mathprog.solve import solve as solve_checked
from fleetmend.repair_plan.system.arrays import structure_of, table_of
from fleetmend.repair_plan.system.mixes import TooManyMixesError, all_options, undominated_options
from fleetmend.repair_plan.system.variables import CAPPED_HAZARD, Risk, choices_of, labels_of
from fleetmend.solvers.mathprog.expressions import weighted

FEW = 1_000
MOST_IN_FULL = 20_000
"""Up to this many patterns or flows, the model holds them all, so that it stays exact under any edit."""
MOST_FLOWS = 300_000


class Layout(NamedTuple):
    """The modules whose patterns are listed."""

    modules: list[int]
    in_series: bool
    """Whether hazards add up over the modules. If not, probability flows through them."""
    pruned: bool


def unfit(instance: RepairPlan) -> str | None:
    if reason := too_many_rows(instance) or greedy.unfit(instance):
        return reason
    if _layout(instance):
        return None
    return f"its blocks have too many patterns of actions to list: milp takes at most {MOST_FLOWS:,} flows"


def formulate(instance: RepairPlan) -> Any:
    layout, structure, model = _layout(instance), structure_of(instance), choice_model(instance)
    assert layout
    listed = _add_patterns(instance, model, layout)
    risk = Risk(is_hazard=layout.in_series and len(listed) > 1)
    if risk.is_hazard:
        hazards = np.concatenate([hazard(patterns.works, patterns.fails) for patterns, _ in listed.values()])
        chosen = [variable for _, variables in listed.values() for variable in variables]
        model.risk = pyo.Expression(expr=weighted(np.minimum(hazards, CAPPED_HAZARD), chosen))
        model.reliability = pyo.Expression(expr=pyo.exp(-model.risk))
        return add_goal(instance, model, risk, -model.risk)
    model.risk = pyo.Expression(expr=failure_flow(model, structure, listed, _names(instance)))
    model.reliability = pyo.Expression(expr=1 - model.risk)
    return add_goal(instance, model, risk, model.reliability)


def solve(instance: RepairPlan, run: Run) -> Solution:
    model = run.model
    # Unedited, the model has no need of a pattern that another beats.
    beaten = [] if run.edits else [model.pattern[index] for index in model.beaten]
    for variable in beaten:
        variable.setub(0)
    try:
        solution = solve_checked(instance, run)
    finally:
        for variable in beaten:
            variable.setub(None)
    if (run.edits and model.fleetmend_pruned) or (run.edits.altered and instance.candidates):
        note = "this model leaves out patterns that the edit may need; for a proof, edit the minlp model"
        return replace(solution, proved=False, bound=None, warnings=[note, *solution.warnings])
    return solution


def _add_patterns(instance: RepairPlan, model: Any, layout: Layout) -> dict[int, tuple[Patterns, list[Any]]]:
    """Each module's patterns with their variables, tied to the choices."""
    structure, taken = structure_of(instance), choices_of(instance, model)
    options = _fewer(instance) if layout.pruned else all_options(instance)
    model.fleetmend_pruned = layout.pruned
    model.fleetmend_listing = Listing(options, {}, {}, [])
    model.fleetmend_follow = partial(follow, instance)
    model.pattern = pyo.Var(pyo.Any, dense=False, domain=pyo.Binary)
    model.beaten = pyo.Set(dimen=2)
    model.one_pattern = pyo.Constraint(pyo.Any)
    model.link = pyo.Constraint(model.choices)
    names, labels = _names(instance), labels_of(instance)
    listed, rows_of = {}, _rows_of(instance, options)
    for node in layout.modules:
        checkpoint()
        patterns = patterns_of(structure, options, node, layout.pruned)
        if node < structure.size and instance.actions:
            listed[node] = patterns, taken[slice(*options.start[node : node + 2])]
            continue
        name, numbers = names.get(node, node), range(len(patterns.works))
        listed[node] = patterns, [model.pattern[name, number] for number in numbers]
        model.fleetmend_listing.modules[node] = name, patterns
        model.one_pattern[name] = sum(listed[node][1]) == 1
        if not layout.pruned:
            model.beaten.update([(name, n) for n in np.setdiff1d(numbers, patterns.unbeaten()).tolist()])
        terms = defaultdict(list)
        for variable, chosen in zip(listed[node][1], patterns.options.tolist(), strict=True):
            checkpoint()
            for row, count in (pair for option in chosen for pair in rows_of[option]):
                terms[row].append(count * variable)
        for component in options.component[patterns.options[0]].tolist():
            for row in range(*table_of(instance).start[component : component + 2]):
                model.link[labels[row]] = taken[row] == sum(terms[row])
    _add_reliabilities(instance, model, options, listed)
    return listed


def _add_reliabilities(
    instance: RepairPlan, model: Any, options: Options, listed: dict[int, tuple[Patterns, list[Any]]]
) -> None:
    """Whatever lies within a listed module has a reliability that is linear in that module's patterns."""
    structure = structure_of(instance)
    owners = {node: top for top in listed for node in below(structure, top)}

    def of_module(own: Any, node: int) -> Any:
        if node not in owners:
            return own.reliability if node == structure.root else None
        patterns, variables = listed[owners[node]]
        if own is not model:  # A clone.
            variables = [own.component(var.parent_component().name)[var.index()] for var in variables]
        listing = own.fleetmend_listing
        later = listing.later.get(owners[node], {}).values()
        return weighted(
            [
                *chances_within(structure, options, patterns, node)[node][0],
                *(works[node] for _, works in later),
            ],
            [*variables, *(own.pattern[listing.modules[owners[node]][0], number] for number, _ in later)],
        )

    add_block_reliability(instance, model, of_module)
    if instance.candidates:

        @model.Expression(model.components)
        def component_reliability(model: Any, component: str) -> Any:
            return of_module(model, model.components.ord(component) - 1)


def _names(instance: RepairPlan) -> dict[int, str]:
    """Of the nodes that have one."""
    blocks = structure_of(instance).blocks
    return dict(enumerate(instance.names)) | {node: name for name, node in blocks.items()}


def _rows_of(instance: RepairPlan, options: Options) -> list[list[tuple[int, int]]]:
    """For each option: the rows of ``table_of(instance)`` that it takes, and how many times."""
    if instance.actions:
        return [[(row, 1)] for row in range(len(options))]
    mixes = zip(table_of(instance).start[options.component].tolist(), options.source.tolist(), strict=True)
    return [[(row, count) for row, count in enumerate(counts, first) if count] for first, counts in mixes]


def _layout(instance: RepairPlan) -> Layout | None:
    """A complete model where that is small. Hazards in series come first, being far tighter than flows."""
    structure = structure_of(instance)
    factors = factors_of(structure)
    try:
        counts = pattern_counts(structure, all_options(instance))
        total = sum(counts[node] for node in factors if node >= structure.size or instance.candidates)
        if total <= (MOST_IN_FULL if len(factors) > 1 else FEW):
            return Layout(factors, in_series=True, pruned=False)
        leaves, flows = _flows(instance, counts)
    except TooManyMixesError:
        leaves, flows = [], np.inf
    if flows > FEW and len(factors) > 1 and _prunable(instance, factors):
        return Layout(factors, in_series=True, pruned=True)
    if flows <= MOST_IN_FULL:
        return Layout(leaves, in_series=False, pruned=False)
    leaves, flows = _flows(instance, pattern_counts(structure, _fewer(instance)))
    return Layout(leaves, in_series=False, pruned=True) if flows <= MOST_FLOWS else None


def _flows(instance: RepairPlan, counts: list[float]) -> tuple[list[int], float]:
    leaves = leaves_of(structure_of(instance), counts)
    return sorted(leaves), sum(max(1, visits) * counts[node] for node, visits in leaves.items())


def _fewer(instance: RepairPlan) -> Options:
    return undominated_options(instance) if instance.candidates else all_options(instance)


def _prunable(instance: RepairPlan, factors: list[int]) -> bool:
    counts = pattern_counts(structure_of(instance), _fewer(instance))
    try:
        for node in factors:
            if counts[node] > MOST_COMBINATIONS // 100:
                patterns_of(structure_of(instance), _fewer(instance), node, prune=True)
    except TooManyPatternsError:
        return False
    return True
