"""The pattern model: a binary for each way to treat a module, which makes its reliability a linear term."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from fleetmend.core.edits import Edits
from fleetmend.core.problem import Solution
from fleetmend.core.run import Run
from fleetmend.diagrams.options import Options
from fleetmend.diagrams.patterns import (
    MOST_COMBINATIONS,
    Patterns,
    TooManyPatternsError,
    chances_within,
    pattern_counts,
    patterns_of,
)
from fleetmend.diagrams.structure import below, factors_of
from fleetmend.modeling.formulation import Formulation
from fleetmend.modeling.linear_reliability import (
    MOST_FLOWS,
    Listed,
    add_flows,
    add_patterns,
    plan_flows,
    total_hazard,
)
from fleetmend.repair_plan.arrays import (
    TooManyMixesError,
    all_options,
    structure_of,
    table_of,
    undominated_options,
)
from fleetmend.repair_plan.formulation import DEFINITIONS, add_block_reliability, add_goal, choice_model
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.repair_plan.methods import greedy
from fleetmend.repair_plan.methods.mathprog.listing import Listing, follow
from fleetmend.repair_plan.methods.mathprog.sizes import too_many_rows
from fleetmend.repair_plan.methods.mathprog.solve import solve as solve_checked
from fleetmend.repair_plan.system.variables import Risk, choices_of, decision_in, labels_of
from fleetmend.solvers.mathprog.edits import edits_of
from fleetmend.solvers.mathprog.expressions import weighted

FEW = 1_000
MOST_IN_FULL = 20_000
"""Up to this many patterns or flows, the model holds them all, so that it stays exact under any edit."""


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
    modules = {node: Listed(each.works, each.fails, chosen) for node, (each, chosen) in listed.items()}
    if risk.is_hazard:
        model.risk = pyo.Expression(expr=total_hazard(modules.values()))
        model.reliability = pyo.Expression(expr=pyo.exp(-model.risk))
        return add_goal(instance, model, risk, -model.risk)
    model.risk = pyo.Expression(expr=add_flows(model, structure, modules, _names(instance)))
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
    model.beaten = pyo.Set(dimen=2)
    names, labels, start = _names(instance), labels_of(instance), table_of(instance).start
    found = {node: patterns_of(structure, options, node, layout.pruned) for node in layout.modules}
    # A component with actions is its own module, and its choices are its patterns.
    modules = {node: each for node, each in found.items() if node >= structure.size or instance.candidates}
    components = [part for each in modules.values() for part in options.component[each.options[0]].tolist()]
    variables = add_patterns(
        model,
        {names.get(node, node): each.options for node, each in modules.items()},
        [[(labels[row], count) for row, count in rows] for rows in _rows_of(instance, options)],
        {labels[row]: taken[row] for part in components for row in range(start[part], start[part + 1])},
    )
    listed = {}
    for node, patterns in found.items():
        if node not in modules:
            listed[node] = patterns, taken[slice(*options.start[node : node + 2])]
            continue
        name = names.get(node, node)
        listed[node] = patterns, variables[name]
        model.fleetmend_listing.modules[node] = name, patterns
        if not layout.pruned:
            beaten = np.setdiff1d(range(len(patterns.works)), patterns.unbeaten())
            model.beaten.update([(name, number) for number in beaten.tolist()])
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
        leaves, flows = plan_flows(structure, counts)
    except TooManyMixesError:
        leaves, flows = [], np.inf
    if flows > FEW and len(factors) > 1 and _prunable(instance, factors):
        return Layout(factors, in_series=True, pruned=True)
    if flows <= MOST_IN_FULL:
        return Layout(leaves, in_series=False, pruned=False)
    leaves, flows = plan_flows(structure, pattern_counts(structure, _fewer(instance)))
    return Layout(leaves, in_series=False, pruned=True) if flows <= MOST_FLOWS else None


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


class _PatternFormulation(Formulation):
    def edits(self, instance: Any, model: Any, fresh: Any) -> Edits:
        follow(instance, fresh, model)
        return edits_of(model, fresh, DEFINITIONS)


MILP = _PatternFormulation(formulate, decision_in)
