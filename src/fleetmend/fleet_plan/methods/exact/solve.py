"""The exact method: a greedy start, the pooled problem with packing, and if need be whole jobs."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from fleetmend.core.arrays import Indices
from fleetmend.core.options import GAP, PLAIN
from fleetmend.core.problem import Solution
from fleetmend.core.run import Expired, Run, at_most
from fleetmend.core.view import counted, probability
from fleetmend.diagrams.options import Requirements
from fleetmend.errors import format_list
from fleetmend.fleet_plan.decision import decision_of
from fleetmend.fleet_plan.evaluate import assess_one
from fleetmend.fleet_plan.fleet.arrays import Fleet, fleet_of
from fleetmend.fleet_plan.instance import FleetPlan
from fleetmend.fleet_plan.methods import sizes
from fleetmend.fleet_plan.methods.exact import chance, column_generation, ready
from fleetmend.fleet_plan.methods.exact.fronts import Points, TooLargeError, system_fronts, telling_columns
from fleetmend.fleet_plan.methods.exact.neighbourhoods import improve
from fleetmend.fleet_plan.methods.exact.whole_jobs import WholeJobs
from fleetmend.fleet_plan.methods.greedy import construct
from fleetmend.fleet_plan.methods.incumbent import Incumbent
from fleetmend.fleet_plan.methods.whole_model import finish

MOST_VARIABLES = 200_000
"""A larger model of the whole fleet would not close a gap that the searches left."""
MOST_LISTED = 40
"""With more systems, or more than two kinds of use, column generation is quicker than whole fronts."""
STEP_SHARE = 0.75
"""Of the time that is left, what a search may take if another can follow it."""
MOST_TYPES = 50
"""With more types of job, hardly any plan dominates another, and a goal of chance is not searched exactly."""
PATIENCE = 20
"""Neighbourhoods in a row that give no better plan, before the model of the whole fleet has its turn."""
TIE_SECONDS = 0.75
"""The least time to look for the cheapest of the plans that make the most systems ready."""
LEAST_SECONDS = 5.0
"""For a second question, such as how near an infeasible fleet can come."""
TOO_LARGE = "the fleet is too large to close the gap that is left"


def solve(instance: FleetPlan, run: Run) -> Solution:
    fleet = fleet_of(instance)
    fronts = cache(lambda: system_fronts(fleet, run))
    best = Incumbent(fleet, run, run.option(GAP) or 0.0)
    prove(instance, best, fronts, start=not run.option(PLAIN))
    if best.plan is None and best.proved:
        return infeasible(instance, run, fronts)
    if fleet.goal == "most ready" and best.plan and not run.expired():
        _cheapen(best, fronts)
    return replace(
        best.solution(instance),
        measures=_prices(instance, best),
        warnings=[] if best.done or run.expired() else [TOO_LARGE],
    )


def prove(instance: FleetPlan, best: Incumbent, fronts: Callable[[], Points], start: bool = True) -> None:
    """Bring the incumbent and its bound together, as far as time and memory allow."""
    fleet = best.fleet
    if len(_without_action(fleet)):
        best.tighten(math.inf)
        return
    with suppress(Expired):
        if start:
            best.started_by = "greedy"
            construct(best)
        if best.done:
            return
        _search(best, fronts)
        linear = fleet.counts_ready and sizes.patterns(fleet) <= MOST_VARIABLES
        if not (best.done or best.run.expired()) and sizes.assignments(fleet) <= MOST_VARIABLES:
            best.finished_by = "milp" if linear else "minlp"
            finish(instance, best, linear)


def _search(best: Incumbent, fronts: Callable[[], Points]) -> None:
    """Solve the pooled problem and, if its plans do not pack, the problem with whole jobs."""
    master = WholeJobs(best.fleet, best.run)
    shares_time = master.fits and len(best.fleet.crews) > 1
    pooled_in_time = _step(best, shares_time, lambda: _search_pooled(best, fronts, not master.is_small))
    if best.done or best.run.expired() or not master.fits:
        return
    with suppress(TooLargeError):
        if best.fleet.counts_ready:
            column_generation.search_whole_jobs(best, master)
        elif pooled_in_time:
            _search_chance(best, master, fronts())
        else:  # With whole jobs the search would be slower still.
            improve(best, fronts(), math.inf)


def _search_chance(best: Incumbent, master: WholeJobs, fronts: Points) -> None:
    """A good plan first, which prunes the search. What time that leaves goes to the plan again."""
    run = best.run
    with at_most((1 - STEP_SHARE) * run.remaining(), run):
        improve(best, fronts, patience=1)
    in_time = len(master.types) <= MOST_TYPES and _step(
        best, True, lambda: chance.search(best, system_fronts(master.fleet, run), master)
    )
    improve(best, fronts, PATIENCE if in_time or math.isinf(run.remaining()) else math.inf)


def _step(best: Incumbent, shares_time: bool, search: Callable[[], None]) -> bool:
    """Run a search, and leave some of the time for the next. Returns whether it ended before its time did."""
    run = best.run
    with at_most(STEP_SHARE * run.remaining() if shares_time else math.inf, run):
        with suppress(TooLargeError):
            search()
        return not run.expired()
    return False


def _search_pooled(best: Incumbent, fronts: Callable[[], Points], persist: bool) -> None:
    large = best.fleet.size > MOST_LISTED or len(telling_columns(best.fleet)[0]) > 2
    if best.fleet.counts_ready and large:
        column_generation.search_pooled(best, persist)
    elif len(np.unique(fronts().system)) < best.fleet.size:
        best.tighten(math.inf)
    elif best.fleet.counts_ready:
        ready.search(best, fronts(), persist)
    else:
        chance.search(best, fronts())


def _cheapen(best: Incumbent, fronts: Callable[[], Points]) -> None:
    """Among the plans that make as many systems ready, look for a cheap one."""
    fleet = replace(best.fleet, goal="cheapest ready", required=round(-best.loss))
    cheap = Incumbent(fleet, best.run, gap=1e-3 if fleet.size > 30 else 0.0, silent=True)
    cheap.offer(best.plan)
    with at_most(max(TIE_SECONDS, best.run.elapsed()), best.run):
        _search(cheap, fronts)
    best.offer(cheap.plan)


def utmost(fleet: Fleet) -> Fleet:
    """The same fleet, with the goal of doing as well as the crews and limits allow."""
    if fleet.counts_ready:
        return replace(fleet, goal="most ready", required=0)
    return replace(fleet, goal="most chance", target=Requirements.of([], None))


def infeasible(instance: FleetPlan, run: Run, fronts: Callable[[], Points] | None = None) -> Solution:
    """The answer for an instance that is proved to have no plan, with how near it can come."""
    fleet = utmost(fleet_of(instance))
    best = Incumbent(fleet, run, gap=0.0 if fleet.counts_ready else 1e-4, silent=True)
    shared = fronts if fleet.counts_ready else None
    with at_most(max(4 * LEAST_SECONDS, 2 * run.elapsed()), run):
        prove(instance, best, shared or cache(lambda: system_fronts(fleet, run)))
    if best.plan is None:
        return Solution(None, True, warnings=[_why_no_plan(instance)] if best.proved else [])
    if not assess_one(fleet_of(instance), best.plan).violation[0]:
        why = "the solver took the model for infeasible, which this plan refutes"
        return Solution(decision_of(instance, best.plan), warnings=[why], finished_by="exact")
    found, most, systems = abs(best.loss), abs(best.bound), counted(fleet.size, "system")
    if fleet.counts_ready:
        most = min(most, (instance.required or fleet.size + 1) - 1)
        count = f"only {found:,.0f}" if found >= most else f"from {found:,.0f} to {most:,.0f}"
        why = f"{count} of the {systems} can be made ready, and {instance.required:,} are required"
    else:
        reach = probability(found) + ("" if best.proved else f" to {probability(most)}")
        why = (
            f"the best chance that {instance.required:,} of the {systems} last is {reach}, "
            f"below the target of {instance.target:.15g}"
        )
    measures = {"most_ready": round(found)} if fleet.counts_ready else {"best_chance": found}
    return Solution(None, True, measures=measures | _prices(instance, best), warnings=[why])


def _why_no_plan(instance: FleetPlan) -> str:
    places = (divmod(part, len(instance.names)) for part in _without_action(fleet_of(instance)).tolist())
    if stuck := [f"{instance.names[part]!r} of {instance.systems[system]!r}" for system, part in places]:
        return f"no action fits the crews and the limits for {format_list(stuck, 3)}"
    return "even the least work on each component does not fit the crews and the limits"


def _without_action(fleet: Fleet) -> Indices:
    """The components that have no possible option."""
    return np.flatnonzero(~np.logical_or.reduceat(fleet.possible, fleet.options.start[:-1]))


def _prices(instance: FleetPlan, best: Incumbent) -> dict[str, Any]:
    if best.prices is None:
        return {}
    resources, crews = np.split(best.prices, [len(instance.resources)])
    limits = {
        name: price
        for name, price in zip(instance.resources, resources, strict=True)
        if name in instance.limits
    }
    hours = {row.crew: price * row.speed for row, price in zip(instance.crews or (), crews, strict=True)}
    return {"shadow_prices": {"limits": limits, "crews": hours}}
