"""Rounds of search, each with several times the effort of the last, until one proves its answer."""

import math
from collections.abc import Callable
from contextlib import suppress
from itertools import count

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.run import Expired, at_most, checkpoints
from fleetmend.diagrams.pareto.fronts import OPEN, Fronts
from fleetmend.diagrams.probability import hazard, log_odds
from fleetmend.repair_plan.methods.exact.additive import Additive
from fleetmend.repair_plan.methods.exact.branching import Branching
from fleetmend.repair_plan.methods.exact.scenarios import scenarios_of
from fleetmend.repair_plan.methods.exact.secant_relaxation import Shared
from fleetmend.repair_plan.methods.exact.task import Task
from fleetmend.solvers.search.beam import DOOMED, Standing

FIRST_WIDTH, FIRST_EFFORT, GROWTH = 64, 2**15, 4
LAST_ROUND = 6
"""From this round on, the search backtracks without end, and so leaves nothing out."""
SMALL = 24
"""Up to this many components, the first beams find as good a plan as a guess would."""
LARGE = 150
"""With more components, a time limit may well come before a diagram's search has found a good plan."""


def optimise(fronts: Fronts, standing: Standing, guess: Callable[[], Indices | None] | None = None) -> bool:
    """Improve the standing until it is proved, which is returned, or until time runs out.

    ``guess`` gives a good plan quickly. It is asked at most once, and never for a plain knapsack.
    """
    with suppress(Expired):
        return _rounds(fronts, standing, guess)
    return False


def _rounds(fronts: Fronts, standing: Standing, guess: Callable[[], Indices | None] | None) -> bool:
    size, run, task = fronts.structure.size, standing.run, standing.task
    with checkpoints(None):
        if (task.room < 0).any() or _settled_plainly(fronts, standing):
            return True
    engine: Additive | Shared | None = None
    for number in count():
        growth = GROWTH ** min(number, LAST_ROUND)
        effort, before = FIRST_EFFORT * growth, standing.loss
        if engine is None:
            fronts.close(effort)
            if (fronts.count == 0).any():
                return True
            engine = _knapsack_engine(fronts, task, effort)
        due = 0 if engine is None and size > LARGE and run.time_limit else 3
        if guess and number == due and size > SMALL and not isinstance(engine, Additive):
            with at_most(run.remaining() / 3, run):
                if (plan := guess()) is not None:
                    with checkpoints(None):
                        _offer(plan[None], fronts, standing)
        if run.expired():
            break
        if engine is None and number < LAST_ROUND and _better_closed(fronts, number):
            continue
        search = (engine or Branching(fronts, standing, effort)).search
        # A diagram's search is given about as long as the closing of modules, since either may settle it.
        patience = math.inf if number >= LAST_ROUND else 0 if engine or number < 2 else 16 * effort
        finished = search(standing, FIRST_WIDTH * growth, patience)
        # A round that began far above the hazard it ended at was too coarse to tell the best plans apart.
        if finished and (task.most_hazard is not None or standing.loss >= before / 100):
            return True
    return False


def _better_closed(fronts: Fronts, number: int) -> bool:
    """Whether a round's effort is better spent on closing modules: many are open, or only quick ones."""
    below = [fronts.structure.gate(node) for node in np.flatnonzero(fronts.count[:-1] == OPEN).tolist()]
    merging = len(fronts.task.room) == 1 and all(gate.is_series or gate.is_parallel for gate in below)
    return len(below) >= 4 * 2**number or (0 < number < 4 and merging and bool(below))


def _knapsack_engine(fronts: Fronts, task: Task, effort: int) -> Additive | Shared | None:
    root = fronts.structure.gates[-1]
    if (root.is_series or root.is_parallel) and (fronts.count[list(root.inputs)] != OPEN).all():
        return Additive(fronts, task)
    scenarios = scenarios_of(fronts, effort)
    return Shared(scenarios, fronts, task) if scenarios else None


def _settled_plainly(fronts: Fronts, standing: Standing) -> bool:
    """Start from the cheapest plan and the most reliable one. Returns whether they settle the matter."""
    task, options = standing.task, standing.task.options
    keys = task.use[:, 0], log_odds(options.works, options.fails)
    plans = np.array([np.lexsort((key, options.component))[options.start[:-1]] for key in keys])
    hazards = _offer(plans, fronts, standing)
    if task.most_hazard is not None:
        return standing.loss == 0 or hazards[1] > task.most_hazard
    # An infinite hazard may be only underflow, which a search in logarithms sees through.
    if hazards[1] == math.inf:
        return False
    standing.tighten(hazards[1])
    return standing.loss == hazards[1]


def _offer(plans: Indices, fronts: Fronts, standing: Standing) -> Floats:
    """Offer the plans that are feasible, and return the hazards of all."""
    task, options = standing.task, standing.task.options
    works, fails = fronts.structure.chances(options.works[plans.T], options.fails[plans.T])
    hazards = hazard(works[-1], fails[-1])
    fit = [(task.total_use(plan) <= task.room).all() for plan in plans]
    for plan, level in zip(plans[fit], hazards[fit], strict=True):
        if task.most_hazard is None:
            standing.offer(min(level, DOOMED), plan.copy)
        elif level <= task.most_hazard:
            standing.offer(task.total_use(plan)[0], plan.copy)
    return hazards
