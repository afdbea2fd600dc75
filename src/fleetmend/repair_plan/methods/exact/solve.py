"""The exact method: Pareto fronts of the small modules, then branch and bound over what is left."""

import math
from collections.abc import Callable
from contextlib import suppress
from itertools import count

import numpy as np

from fleetmend.core.arrays import Floats, Indices, first_least, total
from fleetmend.core.options import PLAIN
from fleetmend.core.problem import Solution
from fleetmend.core.run import Expired, Run, at_most, checkpoints
from fleetmend.diagrams.fronts import UNKNOWN, Fronts
from fleetmend.diagrams.options import Options
from fleetmend.diagrams.probability import hazard, log_odds
from fleetmend.diagrams.structure import Structure
from fleetmend.errors import format_list
from fleetmend.repair_plan.arrays import requirements_of, structure_of, table_of, undominated_options
from fleetmend.repair_plan.evaluate import SECONDS_A_STATE, apart, assess, decision_of
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.repair_plan.methods.exact.branching import DiagramSearch
from fleetmend.repair_plan.methods.exact.secant import SecantSearch, scenarios_of
from fleetmend.repair_plan.methods.exact.task import INFINITE_HAZARD, Task
from fleetmend.repair_plan.methods.local_search import greedy_plan
from fleetmend.solvers.incumbent import Incumbent
from fleetmend.solvers.knapsack import Knapsack, KnapsackSearch

# JOINED: Modules in series or in parallel: a multiple-choice knapsack over their fronts, in logarithms.


UNDERFLOW = -750.0
"""The logarithm of a chance that floating point cannot tell from 0."""


class AdditiveSearch:
    """In series the modules' hazards add up, and in parallel the logarithms of their chances of failing."""

    def __init__(self, fronts: Fronts, task: Task) -> None:
        root = fronts.structure.gates[-1]
        self.fronts, self.series, self.priced = fronts, root.is_series, task.most_hazard is not None
        self.points = points = fronts.points(np.array(root.inputs))
        first = np.searchsorted(points.group, np.arange(len(root.inputs)))
        if self.series:
            logs = hazard(points.works, points.fails)
            # A sure failure need only count for more than any plan without one.
            self.sure_failure = 2 * np.maximum.reduceat(np.where(logs < np.inf, logs, 0), first).sum() + 1
            logs = np.minimum(logs, 2 * self.sure_failure)
        else:
            logs = np.maximum(-hazard(points.fails, points.works), UNDERFLOW)
        goal, weight, room = logs, points.use, task.room
        if task.most_hazard is not None:
            goal, weight, room = points.use[:, 0], points.use[:, 1:], task.room[1:]
            if task.most_hazard < math.inf:
                most = self._logarithm(task.most_hazard)
                weight = np.column_stack([weight, logs if self.series else np.maximum(logs, most)])
                room = np.r_[room, most]
        self.whole = Knapsack(points.group, goal, weight, room, np.arange(len(goal)))
        self.search = KnapsackSearch(self.whole, self).search

    def _logarithm(self, loss: float) -> float:
        if self.series:
            return min(loss, self.sure_failure)
        return max(-float(hazard(-math.expm1(-loss), math.exp(-loss))), UNDERFLOW)

    def from_loss(self, loss: float) -> float:
        return loss if self.priced or loss == math.inf else self._logarithm(loss)

    def to_loss(self, value: float) -> float:
        if self.priced:
            return value
        if self.series:
            return value if value < self.sure_failure else INFINITE_HAZARD
        value = min(value, 0.0)
        return min(float(hazard(abs(math.expm1(value)), math.exp(value))), INFINITE_HAZARD)

    def offer(self, items: Indices, incumbent: Incumbent) -> None:
        loss = self.to_loss(float(self.whole.goal[items].sum()))
        if loss < incumbent.cutoff and (total(self.whole.weight[items]) <= self.whole.room).all():
            incumbent.offer(loss, lambda: self.fronts.plans(self.points.pointer[items][None])[0])


# JOINED: Iterative widening: rounds of search, each with four times the effort of the last, until one is a proof.
# JOINED:
# JOINED: A round first finds the Pareto fronts that its effort allows. What is left at the top picks the search:
# JOINED: `additive` for modules in series or parallel, `secant_relaxation` for a long series with a few shared parts,
# JOINED: and `branching` for anything else.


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


# JOINED: Why no plan is feasible, in words that every method shares.


MOST_SECONDS = 20.0
"""For finding the most that can be reached within the limits, which is a search of its own."""


def plainly_infeasible(instance: RepairPlan) -> bool:
    """Whether one limit alone, or the target alone, rules out every plan."""
    options = undominated_options(instance)
    first = options.start[:-1]
    best = np.maximum.reduceat(options.works, first), np.minimum.reduceat(options.fails, first)
    works, fails = structure_of(instance).chances(*best)
    return bool(_broken_limit(instance)) or not requirements_of(instance).reaches_target(works[-1], fails[-1])


def why_infeasible(instance: RepairPlan, run: Run) -> str:
    """The first warning of a method that has proved an unedited instance infeasible."""
    if broken := _broken_limit(instance):
        return broken
    together = f"no plan keeps to the limits on {format_list(instance.limits)} together"
    if instance.target is None:
        return together
    incumbent, proved = None, False
    with at_most(MOST_SECONDS, run):
        task = Task.of(instance, target=False)
        incumbent = task.incumbent(run, quiet=True)
        proved = optimise(task, task.fronts(structure_of(instance), run), incumbent)
    missed = f"the target of {instance.target:.16g} is out of reach"
    missed += " within the limits" if instance.limits else ""
    if incumbent is None or incumbent.plan is None:
        return together if proved else missed
    with checkpoints(None):
        works, fails, *_ = assess(instance, task.options, incumbent.plan())
    reached = apart(float(works), instance.target) if works < 1 else f"1 - {fails:.3g}"
    if not proved:
        bound = min(math.exp(-incumbent.bound), instance.target)
        reached = f"between {reached} and {apart(bound, float(works))}"
    return f"{missed}; the most that can be reached is {reached}"


def _broken_limit(instance: RepairPlan) -> str | None:
    table = table_of(instance)
    least = np.minimum.reduceat(table.use, table.start[:-1]).T.tolist()
    for name, amounts, most in zip(
        instance.resources, least, requirements_of(instance).most_use, strict=True
    ):
        if (used := math.fsum(amounts)) > most:
            limit = instance.limits[name]
            return f"the least {name} of any plan is {used:,.15g}, above the limit of {limit:,.15g}"
    return None


MOST_TRIAL_NODES = 200_000


def solve(instance: RepairPlan, run: Run) -> Solution:
    run.reserve(SECONDS_A_STATE * structure_of(instance).states)
    task = Task.of(instance, target=instance.target is not None)
    incumbent = task.incumbent(run)
    started_by = None

    def guess() -> Indices | None:
        nonlocal started_by
        started_by = "greedy"
        return greedy_plan(instance, run)

    fronts = task.fronts(structure_of(instance), run)
    proved = optimise(task, fronts, incumbent, None if run.option(PLAIN) else guess)
    if proved and incumbent.plan is None:
        return Solution(None, proved, warnings=[why_infeasible(instance, run)])
    bound = None if proved or incumbent.bound == np.inf else task.objective(incumbent.bound)
    if incumbent.plan is None:
        return Solution(None, proved, bound)
    plan = incumbent.plan()
    if instance.target is None:
        with suppress(Expired):
            plan = _without_waste(structure_of(instance), task.options, plan)
    return Solution(decision_of(instance, task.options, plan), proved, bound, started_by=started_by)


def _without_waste(structure: Structure, options: Options, plan: Indices) -> Indices:
    """Give the cheapest option to components that cannot matter, as beside one that never fails."""
    cheapest = options.start[:-1]

    def chances(plan: Indices) -> tuple[np.ndarray, np.ndarray]:
        return structure.chances(options.works[plan], options.fails[plan])

    works, fails = chances(plan)
    # With works and fails as 0 and 1, a product of small chances cannot underflow and pass for a true 0.
    if (
        works[-1] == 0
        and structure.chances(np.ceil(works[: structure.size]), np.floor(fails[: structure.size]))[0][-1]
    ):
        return plan
    idle = (structure.importance(works, fails)[: structure.size] == 0) & (plan != cheapest)
    trials = [np.flatnonzero(idle & (options.use[cheapest] <= options.use[plan]).all(axis=1))]
    for _ in range(max(2, MOST_TRIAL_NODES // (structure.root + 50 * len(structure.batches)))):
        if not trials or not len(some := trials.pop()):
            break
        trial = plan.copy()
        trial[some] = cheapest[some]
        new_works, new_fails = chances(trial)
        if new_works[-1] >= works[-1] and new_fails[-1] <= fails[-1]:
            plan = trial
        elif len(some) > 1:
            trials += np.array_split(some, 2)
    return plan
