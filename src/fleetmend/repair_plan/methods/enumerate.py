"""Tries every plan: slow, and plain enough to check the other methods against."""

import math

import numpy as np

from fleetmend.core.arrays import Indices
from fleetmend.core.problem import Solution
from fleetmend.core.run import Run, checkpoints
from fleetmend.diagrams.probability import log_odds
from fleetmend.errors import Advice
from fleetmend.repair_plan.arrays import TooManyMixesError, all_options, structure_of
from fleetmend.repair_plan.evaluate import assess, decision_of
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.repair_plan.methods.exact.solve import why_infeasible

MOST_PLANS = 10**8
LOG_ROUNDING = 1e-9
"""Plans are counted in logarithms, whose rounding must not refuse exactly `MOST_PLANS`."""
CELLS = 2**18
"""Plans times nodes in one slice."""
STATES_A_NODE = 16
"""A large decision diagram counts as one node for every so many states."""


def unfit(instance: RepairPlan) -> str | None:
    """Why the plans are too many to try, if they are."""
    try:
        digits = float(np.log10(all_options(instance).counts).sum())
    except TooManyMixesError as error:
        return Advice(
            f"{error.reason}, or try method 'exact', which lists only undominated mixes, or 'minlp'"
        )
    if digits > math.log10(MOST_PLANS) + LOG_ROUNDING:
        return f"it has about 10^{digits:.0f} plans, and enumerate tries at most {MOST_PLANS:,}"
    return None


def solve(instance: RepairPlan, run: Run) -> Solution:
    """The best plan. Of equally cheap ones it takes the most reliable, and the other way round."""
    options = all_options(instance)
    structure = structure_of(instance)
    # A plan's number has a digit for each component, in the base of that component's count of options.
    place_values = np.cumprod(options.counts) // options.counts
    total = int(options.counts.prod())
    step = max(1, CELLS // max(structure.root + 1, structure.states // STATES_A_NODE))
    best: Indices | None = None
    best_rank = (math.inf, math.inf)
    proved = True
    for first in range(0, total, step):
        if first and run.expired():
            proved = False
            break
        numbers = np.arange(first, min(first + step, total))
        plans = options.start[:-1] + numbers[:, None] // place_values % options.counts
        with checkpoints(None):
            works, fails, use, feasible = assess(instance, options, plans)
        if not feasible.any():
            continue
        odds = log_odds(works, fails)
        cost = use[:, 0]
        goal = odds if instance.target is None else cost
        tie_break = cost if instance.target is None else odds
        tied = np.flatnonzero(feasible & (goal == goal[feasible].min()))
        pick = tied[tie_break[tied].argmin()]
        rank = (goal[pick], tie_break[pick])
        if best is None or rank < best_rank:
            best = plans[pick]
            best_rank = rank
            run.report(works[pick] if instance.target is None else cost[pick])
    if best is None:
        return Solution(None, proved, warnings=[why_infeasible(instance, run)] if proved else [])
    return Solution(decision_of(instance, options, best), proved)
