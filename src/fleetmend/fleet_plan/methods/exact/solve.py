"""The exact method: its steps in turn, each of which runs only if those before it left a gap.

1. The greedy plan is the start.
2. Each system is reduced to the points of its Pareto front (fronts.py), and a *master problem* chooses a
   point for each system (master.py). Its crews are pooled, so it is a relaxation, and a plan that packs as
   well as it pools is optimal. ready.py solves it for the goals that count ready systems, and chance.py
   for the others.
3. The same searches run on the master problem with whole jobs (whole_jobs.py).
4. The MILP or MINLP of the whole fleet starts from the plan and the bound in hand.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from fleetmend.core.arrays import Indices
from fleetmend.core.formatting import counted, probability
from fleetmend.core.options import GAP, PLAIN
from fleetmend.core.problem import Solution
from fleetmend.core.run import Expired, Run, at_most
from fleetmend.diagrams.options import Requirements
from fleetmend.errors import format_list
from fleetmend.fleet_plan import formulation
from fleetmend.fleet_plan.evaluate import assess_one, decision_of
from fleetmend.fleet_plan.fleet import Fleet, fleet_of
from fleetmend.fleet_plan.instance import FleetPlan, Goal, format_part
from fleetmend.fleet_plan.methods.exact import chance, ready
from fleetmend.fleet_plan.methods.exact.fronts import Points, SystemFronts, TooLargeError, relevant_columns
from fleetmend.fleet_plan.methods.exact.neighbourhoods import search_neighbourhoods
from fleetmend.fleet_plan.methods.exact.whole_jobs import WholeJobs
from fleetmend.fleet_plan.methods.greedy import offer_greedy_plans
from fleetmend.fleet_plan.methods.incumbent import FleetIncumbent
from fleetmend.solvers.mathprog.cutting_planes import solve_and_cut
from fleetmend.solvers.mathprog.optimize import usual_request
from fleetmend.solvers.mathprog.outcome import Outcome

MOST_VARIABLES = 200_000
"""A larger model of the whole fleet would not close a gap that the searches left."""
MOST_LISTED_SYSTEMS = 40
"""With more systems, column generation is quicker than listing the whole fronts."""
MOST_LISTED_COLUMNS = 2
"""Likewise with more kinds of use."""
MOST_TYPES = 50
"""With more types of job, hardly any plan dominates another, and a goal of chance is not searched exactly."""
STEP_SHARE = 0.75
"""Of the time that is left, what a search may take if another can follow it."""
PATIENCE = 20
"""Neighbourhoods in a row that give no better plan, before the model of the whole fleet has its turn."""
TIE_SECONDS = 0.75
"""The least time to look for the cheapest of the plans that make the most systems ready."""
TIE_GAP = 1e-3
"""That search stops this near its bound, in a fleet of more than `SMALL_FLEET` systems."""
SMALL_FLEET = 30
EXPLANATION_SECONDS = 20.0
"""The least time to find out how near an infeasible fleet can come."""
EXPLANATION_GAP = 1e-4
"""How closely its best chance is sought."""


def solve(instance: FleetPlan, run: Run) -> Solution:
    fleet = fleet_of(instance)
    fronts = SystemFronts(fleet, run)
    best = FleetIncumbent(fleet, run, run.option(GAP) or 0.0)
    prove(instance, best, fronts, greedy_start=not run.option(PLAIN))
    if best.plan is None and best.proved:
        return explain_infeasible(instance, run, fronts)
    if fleet.goal is Goal.MOST_READY and best.plan and not run.expired():
        _break_tie_by_cost(best, fronts)
    warnings = [] if best.should_stop else ["the fleet is too large to close the gap that is left"]
    return replace(best.solution(instance), measures=_price_measures(instance, best), warnings=warnings)


def prove(instance: FleetPlan, best: FleetIncumbent, fronts: SystemFronts, greedy_start: bool = True) -> None:
    """Bring the incumbent and its bound together, as far as time and memory allow."""
    fleet = best.fleet
    if len(_parts_without_option(fleet)):
        best.tighten(math.inf)
        return
    with suppress(Expired):
        if greedy_start:
            best.started_by = "greedy"
            offer_greedy_plans(best)
        if best.done:
            return
        _search(best, fronts)
        if not best.should_stop and fleet.count_choices() <= MOST_VARIABLES:
            _finish_with_whole_model(instance, best)


def _search(best: FleetIncumbent, fronts: SystemFronts) -> None:
    """Solve the pooled problem and, if its plans do not pack, the problem with whole jobs."""
    master = WholeJobs(best.fleet, best.run)
    pooled_in_time = _run_step(
        best.run,
        lambda: _search_pooled(best, fronts, persist=not master.is_small),
        leave_time=master.fits and len(best.fleet.crews) > 1,
    )
    if best.should_stop or not master.fits:
        return
    with suppress(TooLargeError):
        if best.fleet.goal.counts_ready:
            ready.search_whole_jobs(best, master)
        elif pooled_in_time:
            _search_chance_with_whole_jobs(best, master, fronts.points())
        else:  # With whole jobs the search would be slower still.
            search_neighbourhoods(best, fronts.points(), patience=math.inf)


def _run_step(run: Run, search: Callable[[], None], leave_time: bool = True) -> bool:
    """Run a search, and leave some of the time for the next. Returns whether it ended before its time did."""
    in_time = False
    with at_most(STEP_SHARE * run.remaining() if leave_time else math.inf, run):
        with suppress(TooLargeError):
            search()
        in_time = not run.expired()
    return in_time


def _search_pooled(best: FleetIncumbent, fronts: SystemFronts, persist: bool) -> None:
    """Unless told to ``persist``, a search leaves plans that pack badly to the one with whole jobs."""
    fleet = best.fleet
    is_large = fleet.size > MOST_LISTED_SYSTEMS or len(relevant_columns(fleet)) > MOST_LISTED_COLUMNS
    if fleet.goal.counts_ready and is_large:
        ready.search_pooled_by_columns(best, persist)
        return
    points = fronts.points()
    if points.count_systems() < fleet.size:
        best.tighten(math.inf)
    elif fleet.goal.counts_ready:
        ready.search_pooled(best, points, persist)
    else:
        chance.search(best, points)


def _search_chance_with_whole_jobs(best: FleetIncumbent, master: WholeJobs, points: Points) -> None:
    """A good plan first, which prunes the search. What time that leaves goes to the plan again."""
    run = best.run
    with at_most((1 - STEP_SHARE) * run.remaining(), run):
        search_neighbourhoods(best, points, patience=1)
    in_time = False
    if len(master.types) <= MOST_TYPES:
        fronts_by_type = SystemFronts(master.counting_fleet, run)
        in_time = _run_step(run, lambda: chance.search(best, fronts_by_type.points(), master))
    whole_model_follows = in_time or math.isinf(run.remaining())
    search_neighbourhoods(best, points, PATIENCE if whole_model_follows else math.inf)


def _finish_with_whole_model(instance: FleetPlan, best: FleetIncumbent) -> None:
    """Close the gap with the MILP or the MINLP, starting from the incumbent's plan and bound."""
    fleet = best.fleet
    linear = fleet.goal.counts_ready and fleet.count_patterns() <= MOST_VARIABLES
    best.finished_by = "milp" if linear else "minlp"
    model = formulation.build_model(instance, fleet, linear)
    if math.isfinite(best.bound):
        model.known_bound = pyo.Constraint(
            expr=best.sign * model.objective.expr >= best.safe_bound, doc="What the searches have proved"
        )
    model.near_misses = pyo.ConstraintList(doc="Cuts of plans that only the solver's tolerances admit")
    if best.plan:
        formulation.load_plan(instance, model, best.plan)

    def cut_near_miss(_: Outcome) -> bool:
        cuts = formulation.near_miss_cuts(instance, fleet, model, formulation.read_plan(instance, model))
        for cut in cuts:
            model.near_misses.add(cut)
        return bool(cuts)

    request = usual_request(highs=None, scip=formulation.SCIP, warm_start=best.plan is not None)
    outcome = solve_and_cut(model, best.run, request, cut_near_miss, formulation.ROUNDS)
    if outcome.found:
        best.offer_plan(formulation.read_plan(instance, model))
    if outcome.proved and not outcome.found and best.plan is None:
        best.tighten(math.inf)
    elif outcome.bound is not None:
        best.tighten(best.sign * outcome.bound)


def _break_tie_by_cost(best: FleetIncumbent, fronts: SystemFronts) -> None:
    """Among the plans that make as many systems ready, look for a cheap one."""
    fleet = replace(best.fleet, goal=Goal.CHEAPEST_READY, required=round(-best.loss))
    cheapest = FleetIncumbent(fleet, best.run, TIE_GAP if fleet.size > SMALL_FLEET else 0.0, silent=True)
    cheapest.offer_plan(best.plan)
    with at_most(max(TIE_SECONDS, best.run.elapsed()), best.run):
        _search(cheapest, fronts)
    best.offer_plan(cheapest.plan)


def _price_measures(instance: FleetPlan, best: FleetIncumbent) -> dict[str, Any]:
    """The shadow prices by name. A crew's is for an hour at its own speed."""
    if best.shadow_prices is None:
        return {}
    of_resources, of_work = np.split(best.shadow_prices, [len(instance.resources)])
    resources = dict(zip(instance.resources, of_resources, strict=True))
    limits = {name: price for name, price in resources.items() if name in instance.limits}
    crews = {row.crew: price * row.speed for row, price in zip(instance.crews or (), of_work, strict=True)}
    return {"shadow_prices": {"limits": limits, "crews": crews}}


# A fleet that has no feasible plan


def explain_infeasible(instance: FleetPlan, run: Run, fronts: SystemFronts | None = None) -> Solution:
    """The answer for an instance that is proved to have no plan, with how near it can come."""
    fleet = without_requirement(fleet_of(instance))
    counts_ready = fleet.goal.counts_ready
    if fronts is None or not counts_ready:  # The fronts for a chance depend on whether cost is the goal.
        fronts = SystemFronts(fleet, run)
    nearest = FleetIncumbent(fleet, run, 0.0 if counts_ready else EXPLANATION_GAP, silent=True)
    with at_most(max(EXPLANATION_SECONDS, 2 * run.elapsed()), run):
        prove(instance, nearest, fronts)

    if nearest.plan is None:
        return Solution(None, proved=True, warnings=[_why_no_plan(instance)] if nearest.proved else [])
    if not assess_one(fleet_of(instance), nearest.plan).violation[0]:
        why = "the solver took the model for infeasible, which this plan refutes"
        return Solution(decision_of(instance, nearest.plan), warnings=[why], finished_by="exact")
    measures: dict[str, Any]
    if counts_ready:
        measures = {"most_ready": round(abs(nearest.loss))}
        why = _why_too_few_ready(instance, nearest)
    else:
        measures = {"best_chance": abs(nearest.loss)}
        why = _why_chance_too_low(instance, nearest)
    return Solution(None, proved=True, measures=measures | _price_measures(instance, nearest), warnings=[why])


def without_requirement(fleet: Fleet) -> Fleet:
    """The same fleet, with the goal of doing as well as the crews and limits allow."""
    if fleet.goal.counts_ready:
        return replace(fleet, goal=Goal.MOST_READY, required=0)
    return replace(fleet, goal=Goal.MOST_CHANCE, target=Requirements.of([], None))


def _why_too_few_ready(instance: FleetPlan, nearest: FleetIncumbent) -> str:
    size = nearest.fleet.size
    found = abs(nearest.loss)
    most = min(abs(nearest.bound), instance.required - 1 if instance.required else size)
    count = f"only {found:,.0f}" if found >= most else f"from {found:,.0f} to {most:,.0f}"
    return (
        f"{count} of the {counted(size, 'system')} can be made ready, and {instance.required:,} are required"
    )


def _why_chance_too_low(instance: FleetPlan, nearest: FleetIncumbent) -> str:
    best_chance = probability(abs(nearest.loss))
    if not nearest.proved:
        best_chance += f" to {probability(abs(nearest.bound))}"
    return (
        f"the best chance that {instance.required:,} of the {counted(nearest.fleet.size, 'system')} last is "
        f"{best_chance}, below the target of {instance.target:.15g}"
    )


def _why_no_plan(instance: FleetPlan) -> str:
    stuck = []
    for part in _parts_without_option(fleet_of(instance)).tolist():
        system, component = divmod(part, len(instance.names))
        stuck.append(format_part(instance.systems[system], instance.names[component]))
    if stuck:
        return f"no action fits the crews and the limits for {format_list(stuck, 3)}"
    return "even the least work on each component does not fit the crews and the limits"


def _parts_without_option(fleet: Fleet) -> Indices:
    """The components, counted through all systems, of which no option is possible."""
    return np.flatnonzero(~np.logical_or.reduceat(fleet.possible, fleet.options.start[:-1]))
