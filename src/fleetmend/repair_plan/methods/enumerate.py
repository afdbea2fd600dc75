"""Tries every plan: slow, and plain enough to check the other methods against."""

import math

import numpy as np

from fleetmend.core.problem import Solution
from fleetmend.core.run import Run, checkpoints
from fleetmend.diagrams.probability import log_odds
from fleetmend.errors import Advice
from fleetmend.repair_plan.arrays import TooManyMixesError, all_options, structure_of
from fleetmend.repair_plan.evaluate import assess, decision_of
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.repair_plan.methods.exact.solve import why_infeasible

MOST_PLANS = 10**8
CELLS = 2**18
"""Plans times nodes in one slice."""


def unfit(instance: RepairPlan) -> str | None:
    try:
        digits = float(np.log10(all_options(instance).counts).sum())
    except TooManyMixesError as error:
        return Advice(
            f"{error.reason}, or try method 'exact', which lists only undominated mixes, or 'minlp'"
        )
    if digits > math.log10(MOST_PLANS) + 1e-9:
        return f"it has about 10^{digits:.0f} plans, and enumerate tries at most {MOST_PLANS:,}"
    return None


def solve(instance: RepairPlan, run: Run) -> Solution:
    options = all_options(instance)
    strides = np.cumprod(options.counts) // options.counts
    work = max(structure_of(instance).root + 1, structure_of(instance).states // 16)
    total, step = int(options.counts.prod()), max(1, CELLS // work)
    best, best_rank, proved = None, (math.inf, math.inf), True
    for first in range(0, total, step):
        if first and run.expired():
            proved = False
            break
        numbers = np.arange(first, min(first + step, total))
        plans = options.start[:-1] + numbers[:, None] // strides % options.counts
        with checkpoints(None):
            works, fails, use, feasible = assess(instance, options, plans)
        if not feasible.any():
            continue
        odds, cost = log_odds(works, fails), use[:, 0]
        goal, tie_break = (odds, cost) if instance.target is None else (cost, odds)
        tied = np.flatnonzero(feasible & (goal == goal[feasible].min()))
        pick = tied[tie_break[tied].argmin()]
        if best is None or (goal[pick], tie_break[pick]) < best_rank:
            best, best_rank = plans[pick], (goal[pick], tie_break[pick])
            run.report(works[pick] if instance.target is None else cost[pick])
    if best is None:
        return Solution(None, proved, warnings=[why_infeasible(instance, run)] if proved else [])
    return Solution(decision_of(instance, options, best), proved)
