"""The greedy method: buys the cheapest reliability first, and then gives back what is not needed.

The search itself is in `local_search`, since the other methods start from it too.
"""

from fleetmend.core.arrays import Indices
from fleetmend.core.problem import Solution
from fleetmend.core.run import Run
from fleetmend.errors import Advice
from fleetmend.repair_plan.arrays import (
    TRY_MINLP,
    TooManyMixesError,
    structure_of,
    undominated_options,
    unmixed_options,
)
from fleetmend.repair_plan.evaluate import SECONDS_A_STATE, decision_of
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.repair_plan.methods.exact.solve import plainly_infeasible, why_infeasible
from fleetmend.repair_plan.methods.local_search import plan_and_prices


def unfit(instance: RepairPlan) -> str | None:
    """Why the options are too many to list, if they are."""
    try:
        undominated_options(instance)
    except TooManyMixesError as error:
        return Advice(f"{error.reason}, {TRY_MINLP}")
    return None


def solve(instance: RepairPlan, run: Run) -> Solution:
    """A good plan, found quickly and without a bound."""
    run.reserve(SECONDS_A_STATE * structure_of(instance).states)
    plan, _ = plan_and_prices(instance, run, counted=True)
    return solution_of(instance, plan, run)


def fallback(instance: RepairPlan, run: Run) -> Solution:
    """The same search, for when time has run out. It lists no mixes, which may be what took the time."""
    options = unmixed_options(instance) if instance.candidates else undominated_options(instance)
    plan, _ = plan_and_prices(instance, run, options)
    if plan is None:
        return Solution(None)
    note = "time ran out while the method was being set up, so this plan comes from a short greedy search"
    return Solution(decision_of(instance, options, plan), warnings=[note])


def solution_of(instance: RepairPlan, plan: Indices | None, run: Run) -> Solution:
    """A heuristic's answer. Without a plan, it proves infeasibility only where that is plain."""
    if plan is not None:
        return Solution(decision_of(instance, undominated_options(instance), plan))
    if plainly_infeasible(instance):
        return Solution(None, proved=True, warnings=[why_infeasible(instance, run)])
    return Solution(None, warnings=["the search found no feasible plan, though there may be one"])
