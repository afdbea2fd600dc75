"""Iterative widening: rounds of search, each with four times the effort of the last, until one is a proof.

A round first finds the Pareto fronts that its effort allows. What is left at the top picks the search:
`additive` for modules in series or parallel, `secant_relaxation` for a long series with a few shared parts,
and `branching` for anything else.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from itertools import count

import numpy as np

from fleetmend.core.arrays import Floats, Indices, first_least
from fleetmend.core.run import Expired, at_most, checkpoints
from fleetmend.diagrams.fronts import UNKNOWN, Fronts
from fleetmend.diagrams.probability import hazard, log_odds
from fleetmend.repair_plan.methods.exact.additive import AdditiveSearch
from fleetmend.repair_plan.methods.exact.branching import DiagramSearch
from fleetmend.repair_plan.methods.exact.scenarios import scenarios_of
from fleetmend.repair_plan.methods.exact.secant_relaxation import SecantSearch
from fleetmend.repair_plan.methods.exact.task import INFINITE_HAZARD, Task
from fleetmend.solvers.incumbent import Incumbent

FIRST_WIDTH, FIRST_EFFORT, GROWTH = 64, 2**15, 4
LAST_ROUND = 6
"""From this round on, the search backtracks without end, and so leaves nothing out."""
SMALL = 24
"""Up to this many components, the first beams find as good a plan as a guess would."""
LARGE = 150
"""With more components, or four times as many options, a time limit may well come before a diagram's search
has found a good plan."""


def optimise(
    task: Task, fronts: Fronts, incumbent: Incumbent, guess: Callable[[], Indices | None] | None = None
) -> bool:
    """Improve the incumbent until it is proved, which is returned, or until time runs out.

    ``guess`` gives a good plan quickly. It is asked at most once, and never for a plain knapsack.
    """
    with suppress(Expired):
        return _rounds(task, fronts, incumbent, guess)
    return False


def _rounds(
    task: Task, fronts: Fronts, incumbent: Incumbent, guess: Callable[[], Indices | None] | None
) -> bool:
    size, run = fronts.structure.size, incumbent.run
    with checkpoints(None):
        if (task.room < 0).any() or _extremes_decide(task, fronts, incumbent):
            return True
    engine: AdditiveSearch | SecantSearch | None = None
    for number in count():
        growth = GROWTH ** min(number, LAST_ROUND)
        effort, before = FIRST_EFFORT * growth, incumbent.loss
        if engine is None:
            fronts.compute(effort)
            if (fronts.count == 0).any():
                return True
            engine = _knapsack_engine(fronts, task, effort)
        large = size > LARGE or len(task.options) > 4 * LARGE
        due = 0 if engine is None and large and run.time_limit else 3
        if guess and number == due and size > SMALL and not isinstance(engine, AdditiveSearch):
            with at_most(run.remaining() / 3, run):
                if (plan := guess()) is not None:
                    with checkpoints(None):
                        _offer(plan[None], task, fronts, incumbent)
        if run.expired():
            break
        search = (engine or DiagramSearch(task, fronts, incumbent, effort)).search
        # A diagram's search is given about as long as the finding of fronts, since either may settle it.
        backtracking = math.inf if number >= LAST_ROUND else 0 if engine or number < 2 else 16 * effort
        finished = search(incumbent, FIRST_WIDTH * growth, backtracking)
        # A round that began far above the hazard it ended at was too coarse to tell the best plans apart.
        if finished and (task.most_hazard is not None or incumbent.loss >= before / 100):
            return True
    return False


def _knapsack_engine(fronts: Fronts, task: Task, effort: int) -> AdditiveSearch | SecantSearch | None:
    root = fronts.structure.gates[-1]
    if (root.is_series or root.is_parallel) and (fronts.count[list(root.inputs)] != UNKNOWN).all():
        return AdditiveSearch(fronts, task)
    scenarios = scenarios_of(fronts, effort)
    return SecantSearch(scenarios, fronts, task) if scenarios else None


def _extremes_decide(task: Task, fronts: Fronts, incumbent: Incumbent) -> bool:
    """Start from the cheapest plan and the most reliable one. Returns whether they settle the matter."""
    options = task.options
    keys = task.use[:, 0], log_odds(options.works, options.fails)
    plans = np.array([first_least(key, options.component, options.start[:-1]) for key in keys])
    hazards = _offer(plans, task, fronts, incumbent)
    if task.most_hazard is not None:
        return incumbent.loss == 0 or hazards[1] > task.most_hazard
    # An infinite hazard may be only underflow, which a search in logarithms sees through.
    if hazards[1] == math.inf:
        return False
    incumbent.tighten(hazards[1])
    return incumbent.loss == hazards[1]


def _offer(plans: Indices, task: Task, fronts: Fronts, incumbent: Incumbent) -> Floats:
    """Offer the plans that are feasible, and return the hazards of all."""
    options = task.options
    works, fails = fronts.structure.chances(options.works[plans.T], options.fails[plans.T])
    hazards = hazard(works[-1], fails[-1])
    fit = [(task.total_use(plan) <= task.room).all() for plan in plans]
    for plan, level in zip(plans[fit], hazards[fit], strict=True):
        if task.most_hazard is None:
            incumbent.offer(min(level, INFINITE_HAZARD), plan.copy)
        elif level <= task.most_hazard:
            incumbent.offer(task.total_use(plan)[0], plan.copy)
    return hazards
