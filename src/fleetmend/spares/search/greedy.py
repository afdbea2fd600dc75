"""Marginal analysis from no stock, then exchanges, and last a check on the evaluator that will judge it."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from fleetmend.core.run import Expired, Run
from fleetmend.spares.evaluate import least_availability, spending_limit
from fleetmend.spares.evaluators.exact.solve import effort, is_quick
from fleetmend.spares.evaluators.fleet import Fleet, Stock, fleet_of
from fleetmend.spares.instance import Spares
from fleetmend.spares.options import NEIGHBOURS
from fleetmend.spares.search.goal import free_stock
from fleetmend.spares.search.local_search import Availability, LocalSearch
from fleetmend.spares.search.marginal_analysis import SeparableLoss

PASSES = 3
"""The losses depend on how many systems run, which depends on the stock that they lead to."""


POLISH_STATES = 100_000
"""How many states of exact chains to spend on the neighbours of one stock."""


LAST_EVALUATIONS = 10
"""Kept back from a budget of evaluations, for `confirm` to meet a target on the exact chain."""


def best_stock(instance: Spares, run: Run, counted: bool = False) -> Stock | None:
    with sparing_evaluations(run):
        search, stock = greedy(instance, run, counted)
        if stock is None:
            return None
        stock = improve(instance, search, stock)
    return confirm(instance, search, stock)


@contextmanager
def sparing_evaluations(run: Run) -> Iterator[None]:
    budget = run.max_evaluations
    run.max_evaluations = budget and budget - min(LAST_EVALUATIONS, budget // 4)
    try:
        yield
    finally:
        run.max_evaluations = budget


def greedy(instance: Spares, run: Run, counted: bool = False) -> tuple[LocalSearch, Stock | None]:
    """The stock of plain marginal analysis, and a search by aggregation that suits its surroundings."""
    fleet = fleet_of(instance)
    availability, tries = Availability(fleet, "aggregation", run if counted else None), run.option(NEIGHBOURS)
    search = LocalSearch(
        SeparableLoss(fleet), availability, tries_for(fleet) if tries is None else tries, run
    )
    found: list[Stock] = []
    try:
        while len(found) < PASSES:
            if instance.target is None:
                stock: Stock | None = search.separable.fit(free_stock(fleet), spending_limit(instance))
            else:
                stock = search.raise_to(free_stock(fleet), least_availability(instance))
            if stock is None:
                return search, None
            search.availability(stock)  # A stock that there is no time to evaluate is no answer.
            repeated = bool(found) and np.array_equal(stock, found[-1])
            found.append(stock)
            if repeated or run.expired() or len(stock) == 1:
                break
            search.separable = SeparableLoss.around(fleet, stock)
    except Expired:
        if not found:
            raise
    return search, max(found, key=search.availability) if instance.target is None else min(
        found, key=fleet.cost
    )


def tries_for(fleet: Fleet) -> int:
    """With many parts marginal analysis ranks neighbours well, and each costs more to evaluate."""
    return int(np.clip(2000 // len(fleet.names), 5, 25))


def improve(instance: Spares, search: LocalSearch, stock: Stock) -> Stock:
    if instance.target is None:
        return search.climb(stock, spending_limit(instance))
    return search.economise(stock, least_availability(instance))


def confirm(instance: Spares, search: LocalSearch, stock: Stock) -> Stock | None:
    """Finish on the evaluator that the result will name, which is the exact chain where that is quick."""
    fleet = fleet_of(instance)
    if not is_quick(fleet, stock):
        return stock
    tries = int(min(8, POLISH_STATES // effort(fleet, stock)))
    if (asked := search.run.option(NEIGHBOURS)) is not None:
        tries = min(tries, asked)
    final = LocalSearch(
        search.separable, Availability(fleet, None, search.availability.charged), tries, search.run
    )
    try:
        enough = stock if instance.target is None else final.raise_to(stock, least_availability(instance))
    except Expired:
        if final.availability.knows(stock):  # The chain says that it misses the target.
            raise
        return stock
    return None if enough is None else improve(instance, final, enough)
