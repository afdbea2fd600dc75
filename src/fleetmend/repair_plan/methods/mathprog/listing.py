"""The patterns that a linear model lists, and further ones that it takes in when a plan needs them."""

from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from fleetmend.core.arrays import Indices
from fleetmend.diagrams.options import Options
from fleetmend.diagrams.patterns import Patterns
from fleetmend.diagrams.probability import Chances, hazard
from fleetmend.diagrams.structure import below
from fleetmend.repair_plan.arrays import structure_of, table_of
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.repair_plan.system.variables import CAPPED_HAZARD, labels_of


class Listing(NamedTuple):
    """What ``model.pattern`` stands for. A model keeps it as ``fleetmend_listing``."""

    options: Options
    modules: dict[int, tuple[Any, Patterns]]
    """By node: the module's name, and the patterns that were listed at first."""
    later: dict[int, dict[tuple[int, ...], tuple[int, dict[int, float]]]]
    """By node and by the counts of its rows: a further pattern's number, and each reliability under it."""
    plans: list[tuple[Indices, Chances]]
    """Those that needed further patterns, in order."""


def hold_patterns(instance: RepairPlan, model: Any, counts: Indices, chances: Chances) -> bool:
    """Set the patterns and flows of the plan that takes each row of the table so many times.

    Returns False if that needs a pattern which a model with flows leaves out.
    """
    listing: Listing = model.fleetmend_listing
    start, options = table_of(instance).start, listing.options
    numbers, missing = {}, {}
    same = counts > 0 if instance.actions else _same_mix(options, start, counts)
    for node, (name, patterns) in listing.modules.items():
        if len(found := np.flatnonzero(same[patterns.options].all(axis=1))):
            numbers[name] = int(found[0])
            continue
        parts = options.component[patterns.options[0]].tolist()
        rows = [row for part in parts for row in range(start[part], start[part + 1])]
        if known := listing.later.get(node, {}).get(tuple(counts[rows].tolist())):
            numbers[name] = known[0]
        else:
            missing[node] = rows
    flowing = "flow" in model.fleetmend_equations and len(model.flow_rule)
    if missing:
        if "flow" in model.fleetmend_equations and list(listing.modules) != [structure_of(instance).root]:
            return False
        numbers |= _take_in(instance, model, missing, counts, chances)
    for (name, number), variable in model.pattern.items():
        if not variable.fixed:
            variable.set_value(int(numbers[name] == number), skip_validation=True)
    if flowing:
        _hold_flows(model)
    return True


def follow(instance: RepairPlan, fresh: Any, model: Any) -> None:
    """Give a fresh model the patterns that another has taken in, since they are no edits of the user's."""
    for counts, chances in getattr(model, "fleetmend_listing", fresh.fleetmend_listing).plans:
        if len(counts) == len(table_of(instance)):
            hold_patterns(instance, fresh, counts, chances)


def _same_mix(options: Options, start: Indices, counts: Indices) -> Any:
    wanted = np.zeros((len(start) - 1, options.source.shape[1]), dtype=int)
    part = np.repeat(np.arange(len(start) - 1), np.diff(start))
    wanted[part, np.arange(len(counts)) - start[part]] = counts
    return (options.source == wanted[options.component]).all(axis=1)


def _take_in(
    instance: RepairPlan, model: Any, missing: dict[int, list[int]], counts: Indices, chances: Chances
) -> dict[Any, int]:
    """Add a pattern to each of these modules, and return their numbers."""
    listing: Listing = model.fleetmend_listing
    structure, labels, (works, fails) = structure_of(instance), labels_of(instance), chances
    listing.plans.append((counts, chances))
    risks = np.minimum(hazard(works, fails), CAPPED_HAZARD) if model.fleetmend_risk.is_hazard else fails
    named = [(structure.blocks.get(name), part) for name, part in model.block_reliability.items()]
    named += enumerate(model.component_reliability.values()) if instance.candidates else []
    numbers, risk = {}, []
    inside: dict[int | None, Any] = {}
    for node, rows in missing.items():
        (name, patterns), later = listing.modules[node], listing.later.setdefault(node, {})
        numbers[name] = len(patterns.works) + len(later)
        model.pattern.index_set().add((name, numbers[name]))
        variable, nodes = model.pattern[name, numbers[name]], below(structure, node)
        later[tuple(counts[rows].tolist())] = numbers[name], {inner: float(works[inner]) for inner in nodes}
        inside |= dict.fromkeys(nodes, variable)
        listed, one = model.one_pattern[name].expr.args
        model.one_pattern[name].set_value(listed + variable == one)
        for row in rows:
            if counts[row]:
                link = model.link[labels[row]]
                link.set_value(link.expr.args[0] == link.expr.args[1] + int(counts[row]) * variable)
        risk.append(float(risks[node]) * variable)
    model.risk.set_value(model.risk.expr + pyo.quicksum(risk))
    for inner, part in named:
        if inner in inside:
            part.set_value(part.expr + float(works[inner]) * inside[inner])
    return numbers


def _hold_flows(model: Any) -> None:
    """All that reaches a module goes through its chosen pattern. The rows are in the order of the flow."""
    for variable in model.flow.values():
        variable.set_value(0.0)
    chosen = {index[:2]: index for index, row in model.flow_bound.items() if row.expr.args[1].value}
    for visit, row in model.flow_rule.items():
        model.flow[chosen[visit]].set_value(pyo.value(row.expr.args[1]), skip_validation=True)
