"""The exact method: Pareto fronts of the small modules, then branch and bound over what is left."""

from contextlib import suppress

import numpy as np

from fleetmend.core.arrays import Indices
from fleetmend.core.options import PLAIN
from fleetmend.core.problem import Solution
from fleetmend.core.run import Expired, Run
from fleetmend.diagrams.options import Options
from fleetmend.diagrams.structure import Structure
from fleetmend.repair_plan.decision import decision_of
from fleetmend.repair_plan.evaluate import SECONDS_A_STATE
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.repair_plan.methods.exact.infeasibility import why_infeasible
from fleetmend.repair_plan.methods.exact.rounds import optimise
from fleetmend.repair_plan.methods.exact.task import Task
from fleetmend.repair_plan.methods.local_search.greedy_plan import greedy_plan
from fleetmend.repair_plan.system.arrays import structure_of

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
