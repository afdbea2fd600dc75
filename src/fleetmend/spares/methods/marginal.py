"""Marginal analysis: buy the spare that gains most for its price, then improve by exchanges."""

from dataclasses import replace

import numpy as np

from fleetmend.core.options import PLAIN
from fleetmend.core.problem import Solution
from fleetmend.core.run import Run
from fleetmend.spares.evaluate import least_availability, spending_limit
from fleetmend.spares.evaluators.fleet import Stock, fleet_of
from fleetmend.spares.instance import Spares
from fleetmend.spares.options import NEIGHBOURS
from fleetmend.spares.search.goal import free_stock, settled, solution_of
from fleetmend.spares.search.greedy import best_stock
from fleetmend.spares.search.local_search import Availability, LocalSearch, along
from fleetmend.spares.search.marginal_analysis import SeparableLoss


def solve(instance: Spares, run: Run) -> Solution:
    if answer := settled(instance):
        return answer
    if run.option(PLAIN):
        return solution_of(instance, _textbook(instance, run))
    found = solution_of(instance, best_stock(instance, run, counted=True))
    return found if run.option(NEIGHBOURS) == 0 else replace(found, finished_by="local search")


def _textbook(instance: Spares, run: Run) -> Stock | None:
    """Buy in order until the target is met, or until the next spare is beyond the budget."""
    fleet = fleet_of(instance)
    separable, stock = SeparableLoss(fleet), free_stock(fleet)
    if instance.target is not None:
        search = LocalSearch(separable, Availability(fleet, None, run), 0, run)
        return search.raise_to(stock, least_availability(instance))
    path = separable.path(stock)
    run.spend()
    return along(stock, path, int((np.cumsum(fleet.prices[path]) <= spending_limit(instance)).sum()))
