"""Enumeration on the exact chain, from the stock of marginal analysis.

Availability never falls as stock is added (docs/algorithms/spares.md gives the coupling). So only the stocks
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
from fleetmend.spares.evaluate import answer_without_search, least_availability, solution_of, spending_limit
from fleetmend.spares.fleet import Counts, Fleet, Stock, fleet_of
from fleetmend.spares.instance import Spares
from fleetmend.spares.marginal_analysis import Availability, SeparableLoss, buy_to_target
from fleetmend.spares.markov_chain import MOST_STATES, QUICK_STATES, TooLargeError, effort
from fleetmend.spares.methods.marginal import TIE, best_stock, improve, just_under, start_search

MOST_STOCKS = 200_000
"""The most stocks that are listed for one budget."""
FEW_PARTS = 50
"""With more parts than this, that limit shrinks in proportion, to bound the memory."""
MOST_WORK = 1e9
"""The most states over all the chains that may have to be solved."""
QUICK_WORK = 1.5e7
"""So many take a few seconds at worst, since the bounds spare most of the chains."""
CHAIN_OVERHEAD = 500
"""Setting up a chain takes as long as so many states."""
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
    if answer := answer_without_search(instance):
        return answer
    return replace(_search(instance, run), started_by="marginal analysis")


def _search(instance: Spares, run: Run) -> Solution:
    """Find a first stock that meets the goal on the exact chain, and enumerate from it."""
    rough, start = start_search(instance, run)
    if start is None:
        return solution_of(instance, None)
    start = improve(instance, rough, start)
    exact = Availability(rough.fleet, "exact")
    try:
        first = buy_to_target(rough.separable, exact, start, least_availability(instance))
    except Expired:
        if exact.knows(start):  # The chain says that it misses the target.
            raise
        return solution_of(instance, start)
    except TooLargeError as error:
        return _with_refusal(solution_of(instance, best_stock(instance, run)), error)
    if first is None:
        return solution_of(instance, None)
    return _prove(instance, Enumeration(rough.separable, exact), first, run)


def _prove(instance: Spares, enumeration: "Enumeration", first: Stock, run: Run) -> Solution:
    fleet = enumeration.fleet
    if instance.target is None:
        stocks = enumeration.ever_better(first, spending_limit(instance))
        bound = fleet.ceiling
    else:
        stocks = enumeration.ever_cheaper(first, least_availability(instance))
        bound = None
    best = first

    def unproved() -> Solution:
        return replace(solution_of(instance, best, evaluator="exact"), bound=bound)

    try:
        for best in stocks:
            run.report(enumeration.availability(best) if instance.target is None else fleet.cost(best), bound)
            if run.within_gap:
                return unproved()
    except Expired:
        return unproved()
    except TooLargeError as error:
        return _with_refusal(unproved(), error)
    return solution_of(instance, best, proved=True, evaluator="exact")


def _with_refusal(solution: Solution, error: TooLargeError) -> Solution:
    return replace(solution, warnings=[*solution.warnings, f"not every stock was tried: {error}"])


class Enumeration:
    """Tries the stocks for a budget in order of separable loss, so that the best tends to come early."""

    def __init__(self, separable: SeparableLoss, availability: Availability) -> None:
        self.fleet = separable.fleet
        self.separable = separable
        self.availability = availability

    def ever_better(self, best: Stock, budget: float) -> Iterator[Stock]:
        """Ever more available stocks within the budget, from ``best`` to the optimum."""
        yield best
        for stock in self._candidates(budget):
            if self._reaches(stock, self.availability(best) * (1 + TIE)):
                best = stock
                yield best

    def ever_cheaper(self, first: Stock, target: float) -> Iterator[Stock]:
        """Ever cheaper stocks that meet the target, from ``first`` to the optimum."""
        best: Stock | None = first
        while best is not None:
            yield best
            cost = self.fleet.cost(best)
            if not cost:
                return
            cheaper = self._candidates(just_under(cost))
            best = next((stock for stock in cheaper if self._reaches(stock, target)), None)

    def _candidates(self, budget: float) -> Counts:
        stocks = maximal_stocks(self.fleet, budget)
        if stocks is None:
            raise TooLargeError(f"there are more than {MOST_STOCKS:,}")
        return self.separable.ranked(stocks)

    def _reaches(self, stock: Stock, level: float) -> bool:
        """Whether a stock's availability is at least ``level``.

        From ample stock, one part after another is lowered to its own level, the scarcest first. Each of
        those smaller chains is an upper bound.
        """
        if self.fleet.ceiling < level:
            return False
        relaxed = self.fleet.ample.copy()
        for part in np.argsort(-self.separable.losses(stock), kind="stable"):
            checkpoint()
            relaxed[part] = stock[part]
            if self.availability(relaxed) < level:
                return False
        return True


def maximal_stocks(fleet: Fleet, budget: float) -> Counts | None:
    """The stocks within the budget to which no useful spare can be added, or None if they are too many."""
    prices = fleet.prices
    ample = fleet.ample
    most_stocks = MOST_STOCKS / max(1, len(prices) / FEW_PARTS)
    free = np.where(prices == 0, ample, np.minimum(fleet.owned, ample))
    wanted = ample - free
    dearest_first = [part for part in np.argsort(-prices) if 0 < prices[part] <= budget and wanted[part]]
    stocks = free[None].copy()
    money_left = np.array([budget])
    for part in dearest_first:
        # The half keeps rounding from losing the last spare of an ample stock.
        most_useful = prices[part] * (wanted[part] + 0.5)
        counts = (np.minimum(money_left, most_useful) // prices[part]).astype(np.int64)
        # The cheapest part takes what is left. Any other takes each count that the money allows.
        if part != dearest_first[-1]:
            if (counts + 1).sum() > most_stocks:
                return None
            parents, counts = branch(counts + 1)
            stocks = stocks[parents]
            money_left = money_left[parents]
        stocks[:, part] += counts
        money_left = np.maximum(money_left - counts * prices[part], 0)
    can_add = (stocks < ample) & (prices <= money_left[:, None])
    return stocks[~can_add.any(axis=1)]


# Whether the method fits


def unfit(instance: Spares) -> str | None:
    return LIMITS if _work(instance, MOST_STATES) > MOST_WORK else None


def slow(instance: Spares) -> bool:
    return _work(instance, QUICK_STATES) > QUICK_WORK


def _work(instance: Spares, most_states: float) -> float:
    """About how many states there are to solve for, or infinity if one chain has more than the most."""
    if not instance.has_goal or answer_without_search(instance):
        return 0
    fleet = fleet_of(instance)
    if effort(fleet, fleet.free_stock()) > most_states:
        return math.inf
    _, stock = start_search(instance, Run())
    if stock is None:
        return math.inf
    states = effort(fleet, stock)
    if states > most_states:
        return math.inf
    stocks = maximal_stocks(fleet, spending_limit(instance) if instance.target is None else fleet.cost(stock))
    return math.inf if stocks is None else len(stocks) * (states + CHAIN_OVERHEAD)
