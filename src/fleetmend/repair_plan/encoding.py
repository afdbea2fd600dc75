"""A plan as a vector: for each component, the position of its action, or of its mix of copies."""

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.encoding import Encoding
from fleetmend.diagrams.probability import hazard
from fleetmend.repair_plan.decision import decision_of
from fleetmend.repair_plan.evaluate import assess
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.repair_plan.system.arrays import requirements_of, structure_of, table_of
from fleetmend.repair_plan.system.mixes import undominated_options

CELLS = 2**16
"""Plans times nodes in one slice of a batch, whose arrays then stay in the processor's cache."""
FEWEST_ROWS = 16
MOST_HAZARD = 1e3
"""Stands for a plan that is certain to fail."""


def encode(instance: RepairPlan) -> Encoding:
    """Actions are in the order of their table. Mixes are the undominated ones, cheapest first."""
    options = undominated_options(instance) if instance.candidates else table_of(instance)
    first, required = options.start[:-1], requirements_of(instance)
    step = max(FEWEST_ROWS, CELLS // (structure_of(instance).root + 1))
    scales = np.where(required.most_use > 0, required.most_use, 1)

    # Once it has freed a block this large, glibc keeps smaller ones for reuse. Otherwise it gives each
    # slice's arrays back to the system, and page faults take three quarters of the time.
    np.empty(32 * CELLS)

    def score(positions: Indices) -> tuple[Floats, Floats]:
        objectives, violations = np.empty((2, len(positions)))
        for row in range(0, len(positions), step):
            rows = slice(row, row + step)
            objectives[rows], violations[rows] = score_plans(positions[rows] + first)
        return objectives, violations

    def score_plans(plans: Indices) -> tuple[Floats, Floats]:
        """The violation adds each limit's relative excess to the hazard beyond the target's."""
        works, fails, use, feasible = assess(instance, options, plans)
        excess = (np.maximum(use - required.most_use, 0) / scales).sum(axis=1)
        if instance.target is not None:
            excess += np.maximum(np.minimum(hazard(works, fails), MOST_HAZARD) - required.most_hazard, 0)
        violations = np.where(feasible, 0, np.maximum(excess, np.finfo(float).tiny))
        return works if instance.target is None else use[:, 0], violations

    return Encoding(
        np.zeros_like(first),
        options.counts - 1,
        score,
        lambda positions: decision_of(instance, options, first + positions),
        sense="max" if instance.target is None else "min",
    )
