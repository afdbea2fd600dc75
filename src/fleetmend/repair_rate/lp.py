"""The linear program on HiGHS, completed in the states that are too rare for it to see."""

from dataclasses import replace

from fleetmend.core.problem import Solution
from fleetmend.core.run import Run
from fleetmend.repair_rate import policy_iteration
from fleetmend.repair_rate.instance import RepairRate
from fleetmend.solvers.mathprog import optimize


def solve(instance: RepairRate, run: Run) -> Solution:
    optimize(run.model, run)
    return policy_iteration.solve(instance, run)
