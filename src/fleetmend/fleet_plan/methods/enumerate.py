"""Tries every action with every crew."""

import math

import numpy as np

from fleetmend.core.problem import Solution
from fleetmend.core.run import Run
from fleetmend.fleet_plan.encoding import Genes
from fleetmend.fleet_plan.evaluate import assess
from fleetmend.fleet_plan.fleet.arrays import Plan, fleet_of
from fleetmend.fleet_plan.instance import FleetPlan
from fleetmend.fleet_plan.methods.exact.solve import infeasible
from fleetmend.fleet_plan.methods.incumbent import Incumbent

CELLS = 2**17


def solve(instance: FleetPlan, run: Run) -> Solution:
    fleet = fleet_of(instance)
    genes, best = Genes(fleet), Incumbent(fleet, run)
    total, step = math.prod(genes.counts.tolist()), max(1, CELLS // len(genes.counts))
    places = np.cumprod(genes.counts) // genes.counts
    for first in range(0, total, step):
        if first and run.expired():
            return best.solution(instance)
        plans = genes.plans(np.arange(first, min(first + step, total))[:, None] // places % genes.counts)
        figures = assess(fleet, plans)
        row = np.lexsort([figures.use[:, 0], best.sign * figures.objective, figures.violation > 0])[0]
        best.offer(Plan(plans.options[row], plans.crews[row]))
    best.tighten(math.inf)
    return best.solution(instance) if best.plan else infeasible(instance, run)
