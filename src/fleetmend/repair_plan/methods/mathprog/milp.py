"""The pattern model: a binary for each way to treat a module, which makes its reliability a linear term."""

from collections import defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from fleetmend.core.problem import Solution
from fleetmend.core.run import Run, checkpoint
from fleetmend.diagrams.modules.factors import factors_of
from fleetmend.diagrams.options import Options
from fleetmend.diagrams.probability import hazard
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.repair_plan.methods.heuristics import greedy
from fleetmend.repair_plan.methods.mathprog import solve as checked
from fleetmend.repair_plan.methods.mathprog.flows import failure_flow, leaves_of
from fleetmend.repair_plan.methods.mathprog.numerics import (
    DEAD,
    Risk,
    choices_of,
    close_model,
    open_model,
    too_many_rows,
    weighted,
)
from fleetmend.repair_plan.methods.mathprog.patterns import (
    MOST_COMBINATIONS,
    Patterns,
    TooManyPatternsError,
    pattern_counts,
    patterns_of,
)
from fleetmend.repair_plan.system.mixes import TooManyMixesError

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
    layout, structure, model = _layout(instance), instance.structure, open_model(instance)
    assert layout
    listed = _add_patterns(instance, model, layout)
    risk = Risk(is_hazard=layout.in_series and len(listed) > 1)
    if risk.is_hazard:
        hazards = np.concatenate([hazard(patterns.works, patterns.fails) for patterns, _ in listed.values()])
        chosen = [variable for _, variables in listed.values() for variable in variables]
        model.risk = pyo.Expression(expr=weighted(np.minimum(hazards, DEAD), chosen))
        model.reliability = pyo.Expression(expr=pyo.exp(-model.risk))
        return close_model(instance, model, risk, -model.risk)
    model.risk = pyo.Expression(expr=failure_flow(model, structure, listed))
    model.reliability = pyo.Expression(expr=1 - model.risk)
    return close_model(instance, model, risk, model.reliability)


def solve(instance: RepairPlan, run: Run) -> Solution:
    model = run.model
    # Unedited, the model has no need of a pattern that another beats.
    beaten = [] if run.edits else [model.pattern[index] for index in model.beaten]
    for variable in beaten:
        variable.setub(0)
    try:
        solution = checked.solve(instance, run)
    finally:
        for variable in beaten:
            variable.setub(None)
    if (run.edits and model.fleetmend_pruned) or (run.edits.altered and instance.candidates):
        note = "this model leaves out patterns that the edit may need; for a proof, edit the minlp model"
        return replace(solution, proved=False, bound=None, warnings=[note, *solution.warnings])
    return solution


def _add_patterns(instance: RepairPlan, model: Any, layout: Layout) -> dict[int, tuple[Patterns, list[Any]]]:
    """Each module's patterns with their variables, tied to the choices."""
    structure, taken = instance.structure, choices_of(instance, model)
    options = _fewer(instance) if layout.pruned else instance.options
    model.fleetmend_pruned = layout.pruned
    model.pattern = pyo.Var(pyo.Any, dense=False, domain=pyo.Binary)
    model.beaten = pyo.Set(dimen=2)
    model.one_pattern = pyo.ConstraintList()
    model.link = pyo.ConstraintList()
    names = dict(enumerate(instance.names)) | {node: name for name, node in structure.blocks.items()}
    listed, rows_of = {}, _rows_of(instance, options)
    for node in layout.modules:
        checkpoint()
        patterns = patterns_of(structure, options, node, layout.pruned)
        if node < structure.size and instance.actions:
            listed[node] = patterns, taken[slice(*options.start[node : node + 2])]
            continue
        name, numbers = names.get(node, node), range(len(patterns.works))
        listed[node] = patterns, [model.pattern[name, number] for number in numbers]
        model.one_pattern.add(sum(listed[node][1]) == 1)
        if not layout.pruned:
            model.beaten.update([(name, n) for n in np.setdiff1d(numbers, patterns.unbeaten()).tolist()])
        terms = defaultdict(list)
        for variable, chosen in zip(listed[node][1], patterns.options.tolist(), strict=True):
            checkpoint()
            for row, count in (pair for option in chosen for pair in rows_of[option]):
                terms[row].append(count * variable)
        for component in options.component[patterns.options[0]].tolist():
            for row in range(*instance.table.start[component : component + 2]):
                model.link.add(taken[row] == sum(terms[row]))
    return listed


def _rows_of(instance: RepairPlan, options: Options) -> list[list[tuple[int, int]]]:
    """For each option: the rows of ``instance.table`` that it takes, and how many times."""
    if instance.actions:
        return [[(row, 1)] for row in range(len(options))]
    mixes = zip(instance.table.start[options.component].tolist(), options.source.tolist(), strict=True)
    return [[(row, count) for row, count in enumerate(counts, first) if count] for first, counts in mixes]


def _layout(instance: RepairPlan) -> Layout | None:
    """A complete model where that is small. Hazards in series come first, being far tighter than flows."""
    structure = instance.structure
    factors = factors_of(structure)
    try:
        counts = pattern_counts(structure, instance.options)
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
    leaves = leaves_of(instance.structure, counts)
    return sorted(leaves), sum(max(1, visits) * counts[node] for node, visits in leaves.items())


def _fewer(instance: RepairPlan) -> Options:
    return instance.undominated_options if instance.candidates else instance.options


def _prunable(instance: RepairPlan, factors: list[int]) -> bool:
    counts = pattern_counts(instance.structure, _fewer(instance))
    try:
        for node in factors:
            if counts[node] > MOST_COMBINATIONS // 100:
                patterns_of(instance.structure, _fewer(instance), node, prune=True)
    except TooManyPatternsError:
        return False
    return True
