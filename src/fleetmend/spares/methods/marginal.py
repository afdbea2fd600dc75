"""Marginal analysis: buy the spare that gains most for its price, then improve by exchanges."""

from fleetmend.core.problem import Solution
from fleetmend.core.run import Run
from fleetmend.spares.instance import Spares
from fleetmend.spares.search.goal import settled, solution_of
from fleetmend.spares.search.greedy import best_stock


def solve(instance: Spares, run: Run) -> Solution:
    return settled(instance) or solution_of(instance, best_stock(instance, run))
