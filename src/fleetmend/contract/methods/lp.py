"""The linear program, on HiGHS."""

from fleetmend.contract.instance import Contract
from fleetmend.core.problem import Solution
from fleetmend.core.run import Run
from fleetmend.solvers.mathprog.optimize import optimize


def solve(instance: Contract, run: Run) -> Solution:
    outcome = optimize(run.model, run)
    if not outcome.found:
        return Solution(None, outcome.proved, warnings=list(outcome.warnings))
    rate = run.model.repair_rate.value
    if not rate or rate <= 0:
        return Solution(None, warnings=["the model's best rate is 0, at which nothing is repaired"])
    return Solution({"repair_rate": rate}, outcome.proved, outcome.bound, warnings=list(outcome.warnings))
