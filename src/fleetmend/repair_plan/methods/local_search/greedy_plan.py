"""A good plan, quickly: local search from the cheapest plan and from the most reliable one."""

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.run import Run, checkpoints
from fleetmend.diagrams.options import Options
from fleetmend.diagrams.probability import log_odds
from fleetmend.repair_plan.evaluate import assess
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.repair_plan.methods.local_search.moves import LocalSearch
from fleetmend.repair_plan.options import REPRICINGS, STRIDE
from fleetmend.repair_plan.system.arrays import requirements_of
from fleetmend.repair_plan.system.mixes import undominated_options


def greedy_plan(instance: RepairPlan, run: Run) -> Indices | None:
    return plan_and_prices(instance, run)[0]


def plan_and_prices(
    instance: RepairPlan, run: Run, options: Options | None = None, counted: bool = False
) -> tuple[Indices | None, Floats]:
    """The best of climbs from the cheapest plan and descents from the most reliable, if any is feasible.

    With it come the prices of the resources that led to it.
    """
    options = undominated_options(instance) if options is None else options
    search, starts = LocalSearch(instance, options, run, run.option(STRIDE), counted), extreme_plans(options)
    goals, prices = np.full(2, goal_of(instance)), np.tile(search.prices, (2, 1))
    first = starts[: max(1, run.spend(2))] if counted else starts
    found, tried, assessed = [first], [prices[: len(first)].copy()], [assess(instance, options, first)]
    for _ in range(run.option(REPRICINGS) if np.count_nonzero(search.prices) > 1 else 1):
        if run.exhausted():
            break
        found.append(search.improve(starts, goals, prices))
        tried.append(prices.copy())
        with checkpoints(None):
            assessed.append(assess(instance, options, found[-1]))
        # Where the target was met, cost can count for more. Elsewhere, the resource that ran out first must.
        _, _, use, feasible = assessed[-1]
        met = feasible & (instance.target is not None)
        scarce = (use / (requirements_of(instance).most_use + 1e-100)).argmax(axis=1)
        prices[[0, 1], np.where(met, 0, scarce)] *= np.where(met, 4, 2)
        if run.expired():
            break
    plans = np.concatenate(found)
    works, fails, use, feasible = map(np.concatenate, zip(*assessed, strict=True))
    keys = (use[:, 0], log_odds(works, fails))
    best = np.lexsort((*(keys if instance.target is None else keys[::-1]), ~feasible))[0]
    return plans[best] if feasible[best] else None, np.concatenate(tried)[best]


def goal_of(instance: RepairPlan) -> float:
    """The hazard for a search to aim at: without a target, none at all."""
    return 0.0 if instance.target is None else min(requirements_of(instance).most_hazard, 1e300)


def extreme_plans(options: Options) -> Indices:
    """The cheapest plan, and the most reliable."""
    keys: tuple[Floats, ...] = (options.use[:, 0], log_odds(options.works, options.fails))
    return np.array([np.lexsort((key, options.component))[options.start[:-1]] for key in keys])
