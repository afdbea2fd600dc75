"""Marginal analysis, then local search, and last a check on the evaluator that will judge the stock.

The separable loss ranks the neighbours of a stock, and an evaluator decides whether to move. A neighbour is
a few exchanges away, or is one of the best packings of a knapsack. The other searches start here too.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace

import numpy as np

from fleetmend.core.arrays import Floats, Mask
from fleetmend.core.options import PLAIN
from fleetmend.core.problem import Solution
from fleetmend.core.run import Expired, Run
from fleetmend.solvers.marginal_analysis import with_units
from fleetmend.solvers.pareto import add_fronts
from fleetmend.spares.evaluate import answer_without_search, least_availability, solution_of, spending_limit
from fleetmend.spares.fleet import Counts, Fleet, Stock, fleet_of
from fleetmend.spares.instance import Spares
from fleetmend.spares.marginal_analysis import Availability, SeparableLoss, buy_to_target, marginal_stock
from fleetmend.spares.markov_chain import effort, is_quick
from fleetmend.spares.methods import NEIGHBOURS

TIE = 1e-9
"""Availabilities, or costs, that are relatively closer than this count as equal."""
MOST_MOVES = 30
TRIED_PARTS = 2000
"""Parts times the neighbours tried. With many parts the ranking is good, and each try costs more."""
TRIES = (5, 25)
"""The range within which that sets the neighbours tried."""
MOST_EXACT_TRIES = 8
"""The most neighbours of one stock that are tried on the exact chain."""
MOST_EXACT_STATES = 100_000
"""The most states over the chains of those neighbours."""
LAST_EVALUATIONS = 10
"""These are kept back from a budget of evaluations, for `confirm` to meet a target on the exact chain."""

MANY_PARTS = 1000
"""From so many parts on, the first cut of a budget is estimated from the availability to spare."""
FIRST_CUT = 0.8
"""The share of the availability to spare that this cut gives up."""

EXCHANGED = 24
"""The best further spares that a neighbour may buy, and the worst held that it may sell."""
SWAPPED = 6
"""The first of each of those, which are also swapped in pairs."""
PACKINGS = 6
"""The packings of the knapsack that count as neighbours."""
CORE = 48
"""The spares that the knapsack may choose. Each is a bit of a 64-bit number."""
MOST_PACKINGS = 4000
"""A longer list of undominated packings is thinned."""


def solve(instance: Spares, run: Run) -> Solution:
    if answer := answer_without_search(instance):
        return answer
    if run.option(PLAIN):
        return solution_of(instance, _textbook_stock(instance, run))
    found = solution_of(instance, best_stock(instance, run, counted=True))
    return found if run.option(NEIGHBOURS) == 0 else replace(found, finished_by="local search")


def _textbook_stock(instance: Spares, run: Run) -> Stock | None:
    """Buy in order until the target is met, or until the next spare is beyond the budget."""
    fleet = fleet_of(instance)
    separable = SeparableLoss(fleet)
    stock = fleet.free_stock()
    if instance.target is not None:
        return buy_to_target(separable, Availability(fleet, None, run), stock, least_availability(instance))
    run.spend()
    path = separable.path(stock)
    affordable = np.cumsum(fleet.prices[path]) <= spending_limit(instance)
    return with_units(stock, path[affordable])


# The steps of the method


def best_stock(instance: Spares, run: Run, counted: bool = False) -> Stock | None:
    """The stock after all three steps, or None if none meets the target.

    With ``counted``, each evaluation counts against the run's budget of them.
    """
    with keeping_last_evaluations(run):
        search, stock = start_search(instance, run, counted)
        if stock is None:
            return None
        stock = improve(instance, search, stock)
    return confirm(instance, search, stock)


@contextmanager
def keeping_last_evaluations(run: Run) -> Iterator[None]:
    """Lower the run's budget of evaluations for a while, so that some are left for `confirm`."""
    budget = run.max_evaluations
    if budget:
        run.max_evaluations = budget - min(LAST_EVALUATIONS, budget // 4)
    try:
        yield
    finally:
        run.max_evaluations = budget


def start_search(instance: Spares, run: Run, counted: bool = False) -> tuple["LocalSearch", Stock | None]:
    """A search by aggregation that suits the stock of marginal analysis, and that stock."""
    fleet = fleet_of(instance)
    availability = Availability(fleet, "aggregation", run if counted else None)
    separable, stock = marginal_stock(instance, availability, run)
    tries = run.option(NEIGHBOURS)
    if tries is None:
        tries = int(np.clip(TRIED_PARTS // len(fleet.names), *TRIES))
    return LocalSearch(separable, availability, tries, run), stock


def improve(instance: Spares, search: "LocalSearch", stock: Stock) -> Stock:
    if instance.target is None:
        return search.climb(stock, spending_limit(instance))
    return search.economise(stock, least_availability(instance))


def confirm(instance: Spares, search: "LocalSearch", stock: Stock) -> Stock | None:
    """Finish on the evaluator that the result will name, which is the exact chain where that is quick."""
    fleet = search.fleet
    if not is_quick(fleet, stock):
        return stock
    tries = int(min(MOST_EXACT_TRIES, MOST_EXACT_STATES // effort(fleet, stock)))
    if search.run.option(NEIGHBOURS) is not None:
        tries = min(tries, search.tries)
    availability = Availability(fleet, None, search.availability.charged)
    if instance.target is not None:
        try:
            enough = buy_to_target(search.separable, availability, stock, least_availability(instance))
        except Expired:
            if availability.knows(stock):  # The chain says that it misses the target.
                raise
            return stock
        if enough is None:
            return None
        stock = enough
    return improve(instance, replace(search, availability=availability, tries=tries), stock)


# Local search


@dataclass
class LocalSearch:
    """Moves from a stock to better ones nearby. If time runs out, each step gives the best so far."""

    separable: SeparableLoss
    availability: Availability
    tries: int
    """How many neighbours of a stock are evaluated before it counts as a local optimum."""
    run: Run = field(default_factory=Run)
    _packed: dict[float, list[Stock]] = field(default_factory=dict, repr=False)
    """The last budget for which the knapsack was solved, with its stocks."""

    @property
    def fleet(self) -> Fleet:
        return self.separable.fleet

    def climb(self, stock: Stock, budget: float, enough: float = math.inf) -> Stock:
        """Move to better neighbours within the budget, until there is none or availability is ``enough``."""
        if not self.tries:
            return stock
        with suppress(Expired):
            for _ in range(MOST_MOVES):
                if self.run.expired() or self.availability(stock) >= enough:
                    break
                better = self._better_neighbour(stock, budget)
                if better is None:
                    break
                stock = better
        return stock

    def economise(self, stock: Stock, target: float) -> Stock:
        """From a stock that meets the target, move to cheaper ones that still do."""
        if not self.tries:
            return stock
        with suppress(Expired):
            for _ in range(MOST_MOVES):
                cost = self.fleet.cost(stock)
                if self.run.expired() or not cost:
                    break
                budget = just_under(cost)
                cheaper = self.climb(self.separable.fit(stock, budget), budget, target)
                if self.availability(cheaper) < target:
                    break
                stock = self._trim(cheaper, target)
        return stock

    def _trim(self, stock: Stock, target: float) -> Stock:
        """Cut the budget by doubling steps, so that a dear spare is not paid back a penny at a time."""
        with suppress(Expired):
            saving = self._first_saving(stock, target)
            while saving <= self.fleet.cost(stock) and not self.run.expired():
                cheaper = self._cheaper_by(stock, saving)
                if self.availability(cheaper) < target:
                    break
                stock = cheaper
                saving *= 2
        return stock

    def _first_saving(self, stock: Stock, target: float) -> float:
        """The price of the cheapest spare held, or more if a long parts list has availability to spare."""
        prices = self.fleet.prices
        least = float(prices[(stock > self.fleet.owned) & (prices > 0)].min(initial=np.inf))
        if len(stock) < MANY_PARTS or target <= 0:
            return least
        slack = math.log(self.availability(stock) / target)
        guess = self.separable.saving_for_loss(self.fleet.cost(stock), FIRST_CUT * slack)
        if guess > least and self.availability(self._cheaper_by(stock, guess)) >= target:
            return guess
        return least

    def _cheaper_by(self, stock: Stock, saving: float) -> Stock:
        return self.separable.fit(stock, self.fleet.cost(stock) - just_under(saving))

    def _better_neighbour(self, stock: Stock, budget: float) -> Stock | None:
        to_beat = self.availability(stock) * (1 + TIE)
        for neighbour in self._neighbours(stock, budget)[: self.tries]:
            if not self.run.expired() and self.availability(neighbour) > to_beat:
                return neighbour
        return None

    def _neighbours(self, stock: Stock, budget: float) -> Counts:
        """The neighbours within the budget, each once, and the least separable loss first."""
        if budget not in self._packed:
            self._packed.clear()
            self._packed[budget] = _packed_stocks(self.separable, budget)
        nearby = [*self._packed[budget], *_exchanges(self.separable, stock, budget)]
        distinct = {neighbour.tobytes(): neighbour for neighbour in nearby}
        distinct.pop(stock.tobytes(), None)
        stocks = np.array(list(distinct.values()), dtype=np.int64).reshape(-1, len(stock))
        return self.separable.ranked(stocks)


def just_under(cost: float) -> float:
    """The budget for anything cheaper."""
    return cost * (1 - TIE)


# The neighbours of a stock


def _exchanges(separable: SeparableLoss, stock: Stock, budget: float) -> Iterator[Stock]:
    """The stock with a good spare bought, a poor one sold, or both. Each is then fitted to the budget."""
    prices = separable.fleet.prices
    beyond_stock = separable.levels - stock[separable.parts]
    affordable = (separable.prices > 0) & (separable.prices <= budget)
    best_to_buy = separable.parts[(beyond_stock == 0) & affordable][:EXCHANGED]
    worst_held = separable.parts[(beyond_stock == -1) & affordable][::-1][:EXCHANGED]
    for rank, bought in enumerate(best_to_buy):
        larger = _changed(stock, bought, 1)
        yield separable.fit(larger, budget, keep=bought)
        if rank >= SWAPPED:
            continue
        overspent = prices @ np.maximum(larger - separable.fleet.owned, 0) - budget
        for sold in worst_held[:SWAPPED]:
            if sold != bought:
                count = int(min(stock[sold], max(1, np.ceil(overspent / prices[sold]))))
                yield separable.fit(_changed(larger, sold, -count), budget, keep=bought, bar=sold)
    for sold in worst_held:
        yield separable.fit(_changed(stock, sold, -1), budget, bar=sold)


def _changed(stock: Stock, part: int, change: int) -> Stock:
    stock = stock.copy()
    stock[part] += change
    return stock


def _packed_stocks(separable: SeparableLoss, budget: float) -> list[Stock]:
    """The stocks with the least separable loss for the budget, by a knapsack over single spares."""
    useful = separable.useful
    parts = separable.parts[useful]
    packings = best_packings(separable.gains[useful], separable.prices[useful], budget, PACKINGS)
    no_stock = np.zeros_like(separable.highest)
    return [separable.fit(with_units(no_stock, parts[packing]), budget) for packing in packings]


def best_packings(gains: Floats, prices: Floats, budget: float, count: int) -> Mask:
    """The dearest ``count`` undominated packings of a 0-1 knapsack, as rows of flags.

    The items come sorted by gain for the price. Those far from where the budget runs out keep their greedy
    choice. The rest, the *core*, are merged one by one into a list of undominated costs and gains (Nemhauser
    and Ullmann).
    """
    greedy = np.cumsum(prices) <= budget
    if greedy.all():
        return greedy[None]
    first_out = np.argmin(greedy)
    reduced_gains = np.abs(gains - prices * (gains[first_out] / prices[first_out]))
    open_items = np.flatnonzero((prices > 0) & (prices <= budget))
    core = open_items[np.argsort(reduced_gains[open_items], kind="stable")[:CORE]]
    greedy[core] = False

    costs = np.array([prices @ greedy])
    losses = np.zeros(1)
    bits = np.zeros(1, dtype=np.int64)
    most_cost = max(budget, costs[0])  # Rounding must not leave the list empty.
    for bit, item in enumerate(core):
        item_costs = np.array([0, prices[item]])
        item_losses = np.array([0, -gains[item]])
        earlier, taken = add_fronts(costs, losses, item_costs, item_losses, most_cost)
        stride = 1 + len(earlier) // MOST_PACKINGS
        earlier = earlier[::stride]
        taken = taken[::stride]
        costs = costs[earlier] + item_costs[taken]
        losses = losses[earlier] + item_losses[taken]
        bits = bits[earlier] | (taken << bit)

    dearest = bits[-count:]
    packings = np.tile(greedy, (len(dearest), 1))
    packings[:, core] = (dearest[:, None] >> np.arange(len(core))) & 1
    return packings
