"""Enumeration on the exact chain.

Availability never falls as stock is added (formulations/spares.md gives the coupling). So only the stocks
to which the budget can add nothing are tried, and giving some parts ample stock bounds any of them by a
much smaller chain.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fleetmend.core.arrays import branch
from fleetmend.core.options import PLAIN
from fleetmend.core.problem import Solution
from fleetmend.core.run import Expired, Run, checkpoint
from fleetmend.errors import InputError
from fleetmend.spares.evaluate import least_availability, spending_limit
from fleetmend.spares.evaluators.exact.solve import MOST_STATES, QUICK_STATES, TooLargeError, effort
from fleetmend.spares.evaluators.fleet import Counts, Fleet, Stock, fleet_of
from fleetmend.spares.instance import Spares
from fleetmend.spares.search.goal import free_stock, settled, solution_of
from fleetmend.spares.search.greedy import best_stock, greedy, improve
from fleetmend.spares.search.local_search import TIE, Availability, LocalSearch, just_under

MOST_STOCKS = 200_000
MOST_WORK = 1e9
"""In states, over all the chains that may have to be solved."""
QUICK_WORK = 1.5e7
"""A few seconds at worst, since the bounds spare most of the chains."""
LIMITS = (
    f"it needs chains of more than {MOST_STATES:,} states, or more than {MOST_WORK:,.0f} states "
    "over all the stocks to try"
)


def solve(instance: Spares, run: Run) -> Solution:
    if run.option(PLAIN):
        raise InputError(
            "option plain: enumerate needs a first stock from marginal analysis; "
            "marginal, milp and ga can run alone"
        )
    if answer := settled(instance):
        return answer
    return replace(_search(instance, run), started_by="marginal analysis")


def _search(instance: Spares, run: Run) -> Solution:
    rough, best = greedy(instance, run)
    fleet, target = fleet_of(instance), least_availability(instance)
    search = LocalSearch(rough.separable, Availability(fleet, "exact"), 0, run)
    start = None if best is None else improve(instance, rough, best)
    try:
        best = None if start is None else search.raise_to(start, target)
    except Expired:
        if start is not None and search.availability.knows(
            start
        ):  # The chain says that it misses the target.
            raise
        return solution_of(instance, start)
    except TooLargeError as error:
        return _unproved(solution_of(instance, best_stock(instance, run)), error)
    if best is None:
        return solution_of(instance, None)
    bound = fleet.ceiling if instance.target is None else None
    stocks = rising(search, best, spending_limit(instance)) if bound else _falling(search, best, target)
    try:
        for best in stocks:
            run.report(search.availability(best) if bound else fleet.cost(best), bound)
            if run.within_gap:
                raise Expired
    except (Expired, TooLargeError) as error:
        return _unproved(replace(solution_of(instance, best, evaluator="exact"), bound=bound), error)
    return solution_of(instance, best, proved=True, evaluator="exact")


def _unproved(solution: Solution, cause: BaseException) -> Solution:
    notes = [f"not every stock was tried: {cause}"] if isinstance(cause, TooLargeError) else []
    return replace(solution, warnings=[*solution.warnings, *notes])


def rising(search: LocalSearch, best: Stock, budget: float) -> Iterator[Stock]:
    """Ever more available stocks within the budget, from ``best`` to the optimum."""
    yield best
    for stock in _ranked(search, budget):
        if _reaches(search, stock, search.availability(best) * (1 + TIE)):
            yield (best := stock)


def _falling(search: LocalSearch, best: Stock | None, target: float) -> Iterator[Stock]:
    """Ever cheaper stocks that meet the target, from ``best`` to the optimum."""
    while best is not None:
        yield best
        cost = search.separable.fleet.cost(best)
        cheaper = _ranked(search, just_under(cost)) if cost else ()
        best = next((stock for stock in cheaper if _reaches(search, stock, target)), None)


def _ranked(search: LocalSearch, budget: float) -> Counts:
    stocks = maximal_stocks(search.separable.fleet, budget)
    if stocks is None:
        raise TooLargeError(f"there are more than {MOST_STOCKS:,}")
    return stocks[np.argsort(search.separable.losses(stocks).sum(axis=1), kind="stable")]


def _reaches(search: LocalSearch, stock: Stock, level: float) -> bool:
    """Start from ample stock, and lower one part after another to its own level, the scarcest first."""
    relaxed = search.separable.fleet.ample.copy()
    if search.separable.fleet.ceiling < level:
        return False
    for part in np.argsort(-search.separable.losses(stock), kind="stable"):
        checkpoint()
        relaxed[part] = stock[part]
        if search.availability(relaxed) < level:
            return False
    return True


def maximal_stocks(fleet: Fleet, budget: float) -> Counts | None:
    """The stocks within the budget to which no useful spare can be added, or None if they are too many."""
    prices, ample = fleet.prices, fleet.ample
    stocks, left = np.where(prices == 0, ample, 0)[None], np.array([budget])
    choices = [part for part in np.argsort(-prices) if 0 < prices[part] <= budget and ample[part]]
    for part in choices:
        counts = (np.minimum(left, prices[part] * (ample[part] + 0.5)) // prices[part]).astype(np.int64)
        if part != choices[-1]:  # The cheapest part takes what is left.
            if (counts + 1).sum() > MOST_STOCKS / max(1, len(prices) / 50):
                return None
            parents, counts = branch(counts + 1)
            stocks, left = stocks[parents], left[parents]
        stocks[:, part] = counts
        left = np.maximum(left - counts * prices[part], 0)
    return stocks[~((stocks < ample) & (prices <= left[:, None])).any(axis=1)]


def unfit(instance: Spares) -> str | None:
    if _work(instance, MOST_STATES) > MOST_WORK:
        return LIMITS
    return None


def slow(instance: Spares) -> bool:
    return _work(instance, QUICK_STATES) > QUICK_WORK


def _work(instance: Spares, most_states: float) -> float:
    """About how many states there are to solve for, or infinity if one chain has more than the most."""
    fleet = fleet_of(instance)
    if (instance.budget is None and instance.target is None) or settled(instance):
        return 0
    if effort(fleet, free_stock(fleet)) > most_states:
        return math.inf
    stock = greedy(instance, Run())[1]
    if stock is None or (states := effort(fleet, stock)) > most_states:
        return math.inf
    stocks = maximal_stocks(fleet, spending_limit(instance) if instance.target is None else fleet.cost(stock))
    return math.inf if stocks is None else len(stocks) * (states + 500)
