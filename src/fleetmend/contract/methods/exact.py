"""The closed form: the rate is a quantile."""

from fleetmend.contract.instance import Contract
from fleetmend.core.problem import Solution
from fleetmend.core.run import Run


def solve(instance: Contract, run: Run) -> Solution:
    return Solution({"repair_rate": float(instance.rate_needed.quantile(instance.confidence))}, proved=True)
