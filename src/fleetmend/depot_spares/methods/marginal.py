"""Marginal analysis on the exact backorders, with the bound of its convex hull."""

from fleetmend.core.problem import Solution
from fleetmend.core.run import Run
from fleetmend.depot_spares.allocation.marginal_analysis import Allocation, settled
from fleetmend.depot_spares.allocation.splits import best_splits
from fleetmend.depot_spares.instance import DepotSpares
from fleetmend.depot_spares.pipelines.network import network_of


def solve(instance: DepotSpares, run: Run) -> Solution:
    if answer := settled(instance):
        return answer
    allocation = allocate(instance, run)
    run.evaluations += 1  # It builds one stock, and prices no other.
    return allocation.solution(allocation.chosen, allocation.bound)


def allocate(instance: DepotSpares, run: Run) -> Allocation:
    allocation = Allocation(instance, best_splits(network_of(instance).pipelines, run))
    run.report(allocation.objective(allocation.chosen), allocation.bound)
    return allocation
