"""The methods milp and minlp: the model as it is, or as the user edited it."""

from fleetmend.core.options import PLAIN
from fleetmend.core.problem import Solution
from fleetmend.core.run import GRACE, Run
from fleetmend.fleet_plan.decision import decision_of
from fleetmend.fleet_plan.fleet.arrays import fleet_of
from fleetmend.fleet_plan.instance import FleetPlan
from fleetmend.fleet_plan.methods import greedy
from fleetmend.fleet_plan.methods.exact.solve import infeasible
from fleetmend.fleet_plan.methods.whole_model import solve_checked


def solve(instance: FleetPlan, run: Run) -> Solution:
    plan, outcome = solve_checked(instance, fleet_of(instance), run.model, run)
    if plan is None and outcome.proved and not run.edits:
        return infeasible(instance, run)
    if plan is None and run.expired() and not (run.edits or run.option(PLAIN)):
        quick = greedy.solve(instance, Run(GRACE)).decision
        return Solution(quick, bound=outcome.bound, finished_by="greedy" if quick else None)
    decision = decision_of(instance, plan) if plan else None
    return Solution(decision, outcome.proved, outcome.bound, warnings=list(outcome.warnings))
