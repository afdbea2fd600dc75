"""The methods that take the whole fleet at once: milp, minlp and enumerate, and the sizes that they fit."""

import math

import numpy as np

from fleetmend.core.lazy import lazy_imports
from fleetmend.core.problem import Solution
from fleetmend.core.run import Run
from fleetmend.fleet_plan.evaluate import Genes, assess
from fleetmend.fleet_plan.fleet import Plan, fleet_of
from fleetmend.fleet_plan.instance import FleetPlan
from fleetmend.fleet_plan.methods.incumbent import FleetIncumbent

with lazy_imports():  # Asking whether a method fits must not load Pyomo.
    from fleetmend.fleet_plan import formulation
    from fleetmend.fleet_plan.methods.exact import solve as exact

MOST_VARIABLES = 1_000_000
MOST_PLANS = 5_000_000
MOST_CELLS = 2**17
"""The most plans times components that enumeration assesses together."""


def solve_milp(instance: FleetPlan, run: Run) -> Solution:
    return _with_explanation(instance, formulation.MILP.solve(instance, run), run)


def solve_minlp(instance: FleetPlan, run: Run) -> Solution:
    return _with_explanation(instance, formulation.MINLP.solve(instance, run), run)


def _with_explanation(instance: FleetPlan, solution: Solution, run: Run) -> Solution:
    """A solver's answer or, if the unedited model has no solution, how near the fleet can come."""
    if solution.decision is None and solution.proved and not run.edits:
        return exact.explain_infeasible(instance, run)
    return solution


def enumerate_plans(instance: FleetPlan, run: Run) -> Solution:
    """Try every action with every crew. Plan number n has the digits of n, in mixed radix, as its genes."""
    fleet = fleet_of(instance)
    genes = Genes(fleet)
    best = FleetIncumbent(fleet, run)
    count = math.prod(genes.counts.tolist())
    place_values = np.cumprod(genes.counts) // genes.counts
    step = max(1, MOST_CELLS // len(genes.counts))
    for first in range(0, count, step):
        if first and run.expired():
            return best.solution(instance)
        numbers = np.arange(first, min(first + step, count))
        plans = genes.decode(numbers[:, None] // place_values % genes.counts)
        figures = assess(fleet, plans)
        # Feasible plans come first, then the best, then the cheapest.
        winner = np.lexsort([figures.use[:, 0], best.sign * figures.objective, figures.violation > 0])[0]
        best.offer_plan(Plan(plans.options[winner], plans.crews[winner]))
    best.tighten(math.inf)
    return best.solution(instance) if best.plan else exact.explain_infeasible(instance, run)


def milp_unfit(instance: FleetPlan) -> str | None:
    fleet = fleet_of(instance)
    if not fleet.goal.counts_ready:
        return "the chance that enough systems last is not linear; use minlp"
    return _too_many_variables(fleet.count_choices() + fleet.count_patterns())


def minlp_unfit(instance: FleetPlan) -> str | None:
    return _too_many_variables(fleet_of(instance).count_choices())


def _too_many_variables(count: float) -> str | None:
    if count <= MOST_VARIABLES:
        return None
    return f"its model would have {count:,.0f} binary variables, and {MOST_VARIABLES:,} is the most"


def enumerate_unfit(instance: FleetPlan) -> str | None:
    digits = np.log10(Genes(fleet_of(instance)).counts).sum()
    if digits <= math.log10(MOST_PLANS):
        return None
    return f"there are about 10^{digits:.0f} plans, and it tries at most {MOST_PLANS:,}"
