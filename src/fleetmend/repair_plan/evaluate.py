"""What a plan costs, and how reliable it makes the system."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fleetmend.core.arrays import Floats, Indices, Mask
from fleetmend.core.problem import Decision, Evaluation
from fleetmend.diagrams.decomposition import block_reliabilities
from fleetmend.diagrams.options import Options
from fleetmend.diagrams.probability import hazard, reconciled
from fleetmend.errors import format_list
from fleetmend.repair_plan.decision import counts_of
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.repair_plan.system.arrays import requirements_of, structure_of, table_of, units_of

SECONDS_A_STATE = 1e-7
"""About what `evaluate` takes for each state of a decision diagram."""


class Assessment(NamedTuple):
    """The system's figures under each of several plans."""

    works: Floats
    fails: Floats
    use: Floats
    feasible: Mask


class Outcome(NamedTuple):
    """Each component under one decision."""

    works: Floats
    fails: Floats
    use: Floats
    copies: Indices


def assess(instance: RepairPlan, options: Options, plans: Indices) -> Assessment:
    """Price one plan, or a row of ``plans`` for each of many."""
    works, fails = structure_of(instance).chances(options.works[plans.T], options.fails[plans.T])
    use, required = options.total_use(plans), requirements_of(instance)
    feasible = required.within_limits(use) & required.reaches_target(works[-1], fails[-1])
    return Assessment(works[-1], fails[-1], use, feasible)


def outcome_of(instance: RepairPlan, decision: Decision) -> Outcome:
    table = table_of(instance)
    counts, first = counts_of(instance, decision)[table.source], table.start[:-1]
    use, copies = np.add.reduceat(counts[:, None] * table.use, first), np.add.reduceat(counts, first)
    if instance.actions:
        return Outcome(table.works[counts > 0], table.fails[counts > 0], use, copies)
    logs = np.add.reduceat(counts * np.where(counts > 0, hazard(table.fails, table.works), 0), first)
    return Outcome(
        *reconciled(-np.expm1(-logs), np.multiply.reduceat(table.fails**counts, first)), use, copies
    )


def evaluate(instance: RepairPlan, decision: Decision) -> Evaluation:
    outcome = outcome_of(instance, decision)
    works, fails = structure_of(instance).chances(outcome.works, outcome.fails)
    units = units_of(instance)
    use = units.amount(np.array([math.fsum(column) for column in units.count(outcome.use).T.tolist()]))
    blocks = block_reliabilities(structure_of(instance), works, fails)
    importance = structure_of(instance).importance(works, fails)
    measures = {
        "reliability": float(works[-1]),
        "unreliability": float(fails[-1]),
        "cost": float(use[0]),
        "resources": dict(zip(instance.resources[1:], use[1:].tolist(), strict=True)),
        "blocks": {name: blocks.get(name) for name in instance.blocks},
        "importance": dict(zip(instance.names, importance.tolist(), strict=False)),
    }
    violations = list(_violations(instance, float(works[-1]), float(fails[-1]), use, outcome.copies))
    warnings = []
    if missing := [name for name in instance.blocks if name not in blocks]:
        warnings.append(
            f"too many shared parts to give the reliability of {format_list(missing)} apart from the system"
        )
    return Evaluation(float(works[-1] if instance.target is None else use[0]), measures, violations, warnings)


def _violations(
    instance: RepairPlan, works: float, fails: float, use: Floats, copies: Indices
) -> Iterator[str]:
    if instance.target is not None and not requirements_of(instance).reaches_target(works, fails):
        reached = f"1 - {fails:.3g}" if works == 1 else apart(works, instance.target)
        yield f"the reliability is {reached}, below the target of {instance.target:.16g}"
    for name, used, most in zip(instance.resources, use, requirements_of(instance).most_use, strict=True):
        if used > most:
            yield f"the plan's {name} is {used:,.15g}, above the limit of {instance.limits[name]:,.15g}"
    if len(empty := np.flatnonzero(copies == 0)):
        yield f"each component needs a copy, and there is none in {format_list(instance.names[i] for i in empty)}"
    if instance.max_copies and len(full := np.flatnonzero(copies > instance.max_copies)):
        yield f"there are more than {instance.max_copies} copies in {format_list(instance.names[i] for i in full)}"


def apart(reliability: float, other: float) -> str:
    """A reliability to six digits, or as many more as tell it from ``other`` and from 1."""
    texts = (f"{reliability:.{digits}g}" for digits in range(6, 18))
    sides = (reliability < other, reliability > other, reliability < 1)
    return next(
        text for text in texts if (float(text) < other, float(text) > other, float(text) < 1) == sides
    )
