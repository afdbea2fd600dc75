"""The exact method: Pareto fronts of the small modules, then branch and bound over what is left.

It works by iterative widening: rounds of search, each with four times the effort of the last, until one is a
proof. A round first finds the Pareto fronts that its effort allows. What is left at the top picks the search:

- `AdditiveSearch`, here, for modules in series or in parallel;
- `SecantSearch` for a long series with a few shared parts;
- `DiagramSearch` for anything else.

The same search says why an instance is infeasible, in words that every method shares.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from itertools import count

import numpy as np

from fleetmend.core.arrays import Floats, Indices, first_least
from fleetmend.core.options import PLAIN
from fleetmend.core.problem import Solution
from fleetmend.core.run import Expired, Run, at_most, checkpoints
from fleetmend.diagrams.fronts import Fronts
from fleetmend.diagrams.options import Options
from fleetmend.diagrams.probability import INFINITE_HAZARD, hazard, log_odds
from fleetmend.diagrams.structure import Structure
from fleetmend.errors import format_list
from fleetmend.repair_plan.arrays import requirements_of, structure_of, table_of, undominated_options
from fleetmend.repair_plan.evaluate import SECONDS_A_STATE, assess, decision_of, format_reliability
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.repair_plan.methods.exact.branching import DiagramSearch
from fleetmend.repair_plan.methods.exact.secant import SecantSearch, scenarios_of
from fleetmend.repair_plan.methods.exact.task import Task
from fleetmend.repair_plan.methods.local_search import greedy_plan
from fleetmend.solvers.incumbent import Incumbent
from fleetmend.solvers.knapsack import Knapsack, KnapsackSearch

FIRST_WIDTH = 64
"""The width of the first round's beam."""
FIRST_EFFORT = 2**15
"""The first round's effort: the patterns that one module's front may take."""
GROWTH = 4
"""The factor by which each round widens both."""
FIRST_BACKTRACKING_ROUND = 2
"""From this round on, a diagram's search backtracks for `BACKTRACKING` times the effort."""
BACKTRACKING = 16
"""This gives the search about as long as the finding of fronts, since either may end in the proof."""
LAST_ROUND = 6
"""From this round on, the search backtracks without end, and so leaves nothing out."""
GUESS_ROUND = 3
"""A search that is still open in this round asks for a heuristic's plan."""
SMALL = 24
"""Up to this many components, the first beams find as good a plan as the heuristic would."""
LARGE = 150
"""With more components, or four times as many options, a time limit may well come before a diagram's search
has found a good plan. The heuristic is then asked at once."""
MOST_IMPROVEMENT = 100
"""A round that cut the hazard by more than this factor began too coarsely to tell the best plans apart."""
UNDERFLOW = -750.0
"""The logarithm of a chance that floating point cannot tell from 0."""
MOST_TRIAL_NODES = 200_000
"""About the most nodes to evaluate in removing needless work from a plan."""
NODES_A_BATCH = 50
"""In that count, what each batch of gates adds for its overhead."""
MOST_SECONDS = 20.0
"""The time for finding the most that an infeasible instance can reach, which is a search of its own."""

Guess = Callable[[], Indices | None]
"""Gives a good plan quickly, if it can."""


def solve(instance: RepairPlan, run: Run) -> Solution:
    """The optimal plan, or if time runs out, the best one found and a bound."""
    structure = structure_of(instance)
    run.reserve(SECONDS_A_STATE * structure.states)
    task = Task.of(instance, heed_target=instance.target is not None)
    incumbent = task.incumbent(run)
    started_by = None

    def guess() -> Indices | None:
        nonlocal started_by
        started_by = "greedy"
        return greedy_plan(instance, run)

    proved = optimise(task, task.fronts(structure, run), incumbent, None if run.option(PLAIN) else guess)
    if proved and incumbent.plan is None:
        return Solution(None, proved, warnings=[why_infeasible(instance, run)])
    bound = None if proved or incumbent.bound == np.inf else task.objective(incumbent.bound)
    if incumbent.plan is None:
        return Solution(None, proved, bound)
    plan = incumbent.plan()
    if instance.target is None:
        with suppress(Expired):
            plan = _without_waste(structure, task.options, plan)
    return Solution(decision_of(instance, task.options, plan), proved, bound, started_by=started_by)


def _without_waste(structure: Structure, options: Options, plan: Indices) -> Indices:
    """Give the cheapest option to components that cannot matter, as beside one that never fails."""
    size = structure.size
    cheapest = options.start[:-1]
    works, fails = structure.chances(options.works[plan], options.fails[plan])
    if works[-1] == 0:
        # With chances of only 0 and 1, a product of small ones cannot underflow and pass for a true 0.
        can_work, _ = structure.chances(np.ceil(works[:size]), np.floor(fails[:size]))
        if can_work[-1]:
            return plan
    is_idle = (structure.importance(works, fails)[:size] == 0) & (plan != cheapest)
    needs_no_more = (options.use[cheapest] <= options.use[plan]).all(axis=1)
    # Components that are idle one at a time may not be so together. A set that fails its trial is halved.
    pending = [np.flatnonzero(is_idle & needs_no_more)]
    most_trials = max(2, MOST_TRIAL_NODES // (structure.root + NODES_A_BATCH * len(structure.batches)))
    for _ in range(most_trials):
        if not pending or not len(pending[-1]):
            break
        components = pending.pop()
        trial = plan.copy()
        trial[components] = cheapest[components]
        trial_works, trial_fails = structure.chances(options.works[trial], options.fails[trial])
        if trial_works[-1] >= works[-1] and trial_fails[-1] <= fails[-1]:
            plan = trial
        elif len(components) > 1:
            pending += np.array_split(components, 2)
    return plan


# The rounds


def optimise(task: Task, fronts: Fronts, incumbent: Incumbent, guess: Guess | None = None) -> bool:
    """Improve the incumbent until it is proved or time runs out, and say whether it is proved.

    ``guess`` is asked at most once, and never for a plain knapsack.
    """
    with suppress(Expired):
        return _search_in_rounds(task, fronts, incumbent, guess)
    return False


def _search_in_rounds(task: Task, fronts: Fronts, incumbent: Incumbent, guess: Guess | None) -> bool:
    run = incumbent.run
    with checkpoints(None):
        if (task.room < 0).any() or _extremes_decide(task, fronts, incumbent):
            return True
    knapsack: AdditiveSearch | SecantSearch | None = None
    for number in count():
        growth = GROWTH ** min(number, LAST_ROUND)
        effort = FIRST_EFFORT * growth
        loss_before = incumbent.loss
        if knapsack is None:
            fronts.compute(effort)
            if (fronts.count == 0).any():  # Some module cannot be equipped within the limits.
                return True
            knapsack = _knapsack_search(fronts, task, effort)
        if guess and number == _guess_round(task, knapsack, run):
            _offer_guess(guess, task, fronts, incumbent)
        if run.expired():
            break

        backtracking = 0.0
        if number >= LAST_ROUND:
            backtracking = math.inf
        elif knapsack is None and number >= FIRST_BACKTRACKING_ROUND:
            backtracking = BACKTRACKING * effort
        searcher = knapsack or DiagramSearch(task, fronts, incumbent, effort)
        is_finished = searcher.search(incumbent, FIRST_WIDTH * growth, backtracking)
        if is_finished and (task.minimises_cost or incumbent.loss >= loss_before / MOST_IMPROVEMENT):
            return True
    return False


def _extremes_decide(task: Task, fronts: Fronts, incumbent: Incumbent) -> bool:
    """Offer the cheapest plan and the most reliable one, and say whether they make a search needless."""
    options = task.options
    first = options.start[:-1]
    cheapest = first_least(task.use[:, 0], options.component, first)
    most_reliable = first_least(log_odds(options.works, options.fails), options.component, first)
    _, least_hazard = _offer(np.array([cheapest, most_reliable]), task, fronts, incumbent)
    if task.most_hazard is not None:
        return incumbent.loss == 0 or least_hazard > task.most_hazard
    # An infinite hazard may be only underflow, which a search in logarithms sees through.
    if least_hazard == math.inf:
        return False
    incumbent.tighten(least_hazard)
    return incumbent.loss == least_hazard


def _knapsack_search(fronts: Fronts, task: Task, effort: int) -> "AdditiveSearch | SecantSearch | None":
    """The search that treats the system as a knapsack, if the fronts known so far allow one."""
    root = fronts.structure.gates[-1]
    if (root.is_series or root.is_parallel) and fronts.are_known(root.inputs):
        return AdditiveSearch(fronts, task)
    scenarios = scenarios_of(fronts, effort)
    return SecantSearch(scenarios, fronts, task) if scenarios else None


def _guess_round(task: Task, knapsack: "AdditiveSearch | SecantSearch | None", run: Run) -> int | None:
    """The round in which to ask for a guess, or None where it would not help."""
    size = len(task.options.counts)
    if size <= SMALL or isinstance(knapsack, AdditiveSearch):
        return None
    is_large = size > LARGE or len(task.options) > 4 * LARGE
    return 0 if knapsack is None and is_large and run.time_limit else GUESS_ROUND


def _offer_guess(guess: Guess, task: Task, fronts: Fronts, incumbent: Incumbent) -> None:
    """Give the guess a third of the time that is left."""
    with at_most(incumbent.run.remaining() / 3, incumbent.run):
        plan = guess()
        if plan is not None:
            with checkpoints(None):
                _offer(plan[None], task, fronts, incumbent)


def _offer(plans: Indices, task: Task, fronts: Fronts, incumbent: Incumbent) -> Floats:
    """Offer the plans that are feasible, and return the hazards of all."""
    options = task.options
    works, fails = fronts.structure.chances(options.works[plans.T], options.fails[plans.T])
    hazards = hazard(works[-1], fails[-1])
    for plan, plan_hazard in zip(plans, hazards, strict=True):
        use = task.total_use(plan)
        if not (use <= task.room).all():
            continue
        if task.most_hazard is None:
            incumbent.offer(min(plan_hazard, INFINITE_HAZARD), plan.copy)
        elif plan_hazard <= task.most_hazard:
            incumbent.offer(use[0], plan.copy)
    return hazards


# Modules in series or in parallel


class AdditiveSearch:
    """A multiple-choice knapsack over the modules' fronts, and its `Decoder`.

    In series the modules' hazards add up, and in parallel the logarithms of their chances of failing. That
    sum of *logs* is the knapsack's goal, or with a target, one more of its constraints.
    """

    def __init__(self, fronts: Fronts, task: Task) -> None:
        root = fronts.structure.gates[-1]
        points = fronts.points(np.array(root.inputs))
        self.fronts = fronts
        self.pointers = points.pointer
        self.is_series = root.is_series
        self.minimises_cost = task.minimises_cost
        if self.is_series:
            logs = hazard(points.works, points.fails)
            first = np.searchsorted(points.group, np.arange(len(root.inputs)))
            worst_finite = np.maximum.reduceat(np.where(logs < np.inf, logs, 0), first).sum()
            # A sure failure need only count for more than any plan without one.
            self.sure_failure = 2 * worst_finite + 1
            logs = np.minimum(logs, 2 * self.sure_failure)
        else:
            logs = np.maximum(-hazard(points.fails, points.works), UNDERFLOW)

        items = np.arange(len(logs))
        if task.most_hazard is None:
            self.knapsack = Knapsack(points.group, logs, points.use, task.room, items)
        else:
            weight = points.use[:, 1:]
            room = task.room[1:]
            if task.most_hazard < math.inf:
                most_logs = self._logs_at(task.most_hazard)
                weight = np.column_stack([weight, logs if self.is_series else np.maximum(logs, most_logs)])
                room = np.r_[room, most_logs]
            self.knapsack = Knapsack(points.group, points.use[:, 0], weight, room, items)
        self.search = KnapsackSearch(self.knapsack, self).search

    def _logs_at(self, system_hazard: float) -> float:
        if self.is_series:
            return min(system_hazard, self.sure_failure)
        works = math.exp(-system_hazard)
        fails = -math.expm1(-system_hazard)
        return max(-float(hazard(fails, works)), UNDERFLOW)

    def from_loss(self, loss: float) -> float:
        return loss if self.minimises_cost or loss == math.inf else self._logs_at(loss)

    def to_loss(self, value: float) -> float:
        if self.minimises_cost:
            return value
        if self.is_series:
            return value if value < self.sure_failure else INFINITE_HAZARD
        log_fails = min(value, 0.0)
        return min(float(hazard(abs(math.expm1(log_fails)), math.exp(log_fails))), INFINITE_HAZARD)

    def offer(self, items: Indices, incumbent: Incumbent) -> None:
        loss = self.to_loss(float(self.knapsack.goal[items].sum()))
        if loss < incumbent.cutoff and self.knapsack.fits(items):
            incumbent.offer(loss, lambda: self.fronts.plan(self.pointers[items]))


# Why no plan is feasible


def plainly_infeasible(instance: RepairPlan) -> bool:
    """Whether one limit alone, or the target alone, rules out every plan."""
    options = undominated_options(instance)
    first = options.start[:-1]
    works, fails = structure_of(instance).chances(
        np.maximum.reduceat(options.works, first), np.minimum.reduceat(options.fails, first)
    )
    return bool(_broken_limit(instance)) or not requirements_of(instance).reaches_target(works[-1], fails[-1])


def why_infeasible(instance: RepairPlan, run: Run) -> str:
    """The first warning of a method that has proved an unedited instance infeasible."""
    if broken := _broken_limit(instance):
        return broken
    limits_conflict = f"no plan keeps to the limits on {format_list(instance.limits)} together"
    if instance.target is None:
        return limits_conflict
    out_of_reach = f"the target of {instance.target:.16g} is out of reach"
    if instance.limits:
        out_of_reach += " within the limits"

    incumbent = None
    proved = False
    with at_most(MOST_SECONDS, run):
        task = Task.of(instance, heed_target=False)
        incumbent = task.incumbent(run, quiet=True)
        proved = optimise(task, task.fronts(structure_of(instance), run), incumbent)
    if incumbent is None or incumbent.plan is None:
        return limits_conflict if proved else out_of_reach

    with checkpoints(None):
        works, fails, _, _ = assess(instance, task.options, incumbent.plan())
    reached = format_reliability(float(works), instance.target) if works < 1 else f"1 - {fails:.3g}"
    if not proved:
        bound = min(math.exp(-incumbent.bound), instance.target)
        reached = f"between {reached} and {format_reliability(bound, float(works))}"
    return f"{out_of_reach}; the most that can be reached is {reached}"


def _broken_limit(instance: RepairPlan) -> str | None:
    """The words for the first limit that no plan can meet, if there is one."""
    table = table_of(instance)
    least_use = np.minimum.reduceat(table.use, table.start[:-1]).T.tolist()
    most_use = requirements_of(instance).most_use
    for name, amounts, most in zip(instance.resources, least_use, most_use, strict=True):
        least = math.fsum(amounts)
        if least > most:
            limit = instance.limits[name]
            return f"the least {name} of any plan is {least:,.15g}, above the limit of {limit:,.15g}"
    return None
