"""Every policy in turn: slow, and a check on the other methods that needs no theory."""

import numpy as np

from fleetmend.core.problem import Solution
from fleetmend.core.run import Run
from fleetmend.repair_rate.decision import decision_of
from fleetmend.repair_rate.evaluate import BATCH, costs_and_excess
from fleetmend.repair_rate.instance import RepairRate
from fleetmend.repair_rate.process.build import process_of
from fleetmend.repair_rate.process.policy import Policy


def solve(instance: RepairRate, run: Run) -> Solution:
    process, count = process_of(instance), len(instance.modes)
    total, batch = count**instance.capacity, 1 + BATCH // instance.capacity
    places = count ** np.arange(instance.capacity, -1, -1)
    best, least = process.always(0), np.inf
    for first in range(0, total, batch):
        if first and run.expired():
            return Solution(
                decision_of(instance, best), bound=float(process.costs[:, process.recurrent].min())
            )
        policies = np.arange(first, min(first + batch, total))[:, None] // places % count
        costs, _ = costs_and_excess(instance, Policy(policies))
        if costs.min() < least:
            best, least = Policy(policies[costs.argmin()]), costs.min()
        run.report(least)
    return Solution(decision_of(instance, best), proved=True)
