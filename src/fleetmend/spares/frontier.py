"""Availability against investment.

Marginal analysis first walks from no stock to nearly the ceiling. Where the chains are small, enumeration
then finds every efficient stock in that range. Otherwise the curve holds the steps of the walk, and on a
short walk local search looks between them.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from fleetmend.core.formatting import labelled
from fleetmend.core.problem import Curve
from fleetmend.core.run import Expired, Run
from fleetmend.core.view import Axis
from fleetmend.errors import InputError
from fleetmend.solvers.marginal_analysis import with_units
from fleetmend.solvers.pareto import undominated
from fleetmend.spares.evaluate import CAVEATS, answer_without_search, decision_of
from fleetmend.spares.fleet import Fleet, Stock, fleet_of
from fleetmend.spares.instance import Spares
from fleetmend.spares.marginal_analysis import Availability, SeparableLoss, buy_to_target, end_of_curve
from fleetmend.spares.markov_chain import MOST_STATES, QUICK_STATES, TooLargeError, effort
from fleetmend.spares.methods.enumeration import (
    CHAIN_OVERHEAD,
    LIMITS,
    MOST_WORK,
    QUICK_WORK,
    Enumeration,
    maximal_stocks,
)
from fleetmend.spares.methods.marginal import LocalSearch, best_stock, just_under
from fleetmend.spares.present import curve_chart

MOST_ENTRIES = 1_000_000
"""The limit on points times parts, since each point holds its whole decision."""
POINTS = (20, 500)
"""The range within which that limit sets the most points."""
DRIFT = 0.05
"""The separable loss is built again when availability has risen by this share, and later by more."""
FEW_STEPS = 40
"""On a walk with no more steps than this, the stocks between the steps are sought too."""
TRIES = 4
"""The neighbours that are tried for each of those stocks."""
EXACT_STATES = 1_500_000
"""The most states over the chains of all points, if they are to be solved in a few seconds."""
SAMPLED_STEPS = 5
"""About so many steps are looked at to estimate the work of enumeration."""
TOO_LARGE = f"method 'enumerate' cannot trace this curve, which has too many states: {LIMITS}; 'marginal' can"


def frontier(instance: Spares, method: str | None, run: Run) -> Curve:
    fleet = fleet_of(instance)
    if method == "enumerate" and effort(fleet, fleet.free_stock()) > MOST_STATES:
        raise InputError(TOO_LARGE)
    rough = LocalSearch(SeparableLoss(fleet), Availability(fleet, "aggregation"), TRIES, run)
    own = _own_stocks(instance, run)
    steps: list[Stock] = []
    with suppress(Expired):
        steps.extend(_walk(rough, least_cost=max(map(fleet.cost, own), default=0.0)))
    stocks = steps + own
    if run.expired():
        return _curve(instance, stocks, _best_evaluator(rough, stocks), method or "marginal", cut_short=True)

    if method == "enumerate":
        if _enumeration_work(fleet, steps, MOST_STATES) > MOST_WORK:
            raise InputError(TOO_LARGE)
        return _enumerated_curve(instance, rough, steps[-1])
    if method is None and _is_quick_to_enumerate(fleet, steps):
        with suppress(TooLargeError):
            return _enumerated_curve(instance, rough, steps[-1])

    if len(steps) <= FEW_STEPS:
        with suppress(Expired):
            stocks.extend(_descend(rough, steps[-1], rough.climb))
    distinct = list({stock.tobytes(): stock for stock in stocks}.values())
    cut_short = run.expired()
    return _curve(instance, distinct, _best_evaluator(rough, distinct), "marginal", cut_short=cut_short)


def _own_stocks(instance: Spares, run: Run) -> list[Stock]:
    """The answer to the instance's own budget or target, if any, which the curve should pass through."""
    if not instance.has_goal or answer_without_search(instance):
        return []
    stock = best_stock(instance, run)
    return [] if stock is None else [stock]


def _walk(search: LocalSearch, least_cost: float) -> Iterator[Stock]:
    """Stocks that marginal analysis passes, until one is near the ceiling and costs ``least_cost``."""
    fleet = search.fleet
    separable = search.separable
    most_points = int(np.clip(MOST_ENTRIES // len(fleet.names), *POINTS))
    last_level = end_of_curve(fleet)
    stock = fleet.free_stock()
    yield stock

    end = buy_to_target(separable, search.availability, stock, last_level)
    spares_to_buy = ((separable.highest if end is None else end) - stock).sum()
    stride = max(1, math.ceil(spares_to_buy / most_points))
    rebuilds = 0
    rebuilt_at = 0.0
    while not search.run.expired():
        availability = search.availability(stock)
        if availability >= last_level:
            if fleet.cost(stock) >= least_cost:
                return
            stride = max(stride, int(separable.highest.sum()) // most_points)
        if len(stock) > 1 and availability > rebuilt_at * (1 + DRIFT * (1 + rebuilds / 10)):
            separable = SeparableLoss.around(fleet, stock)
            rebuilt_at = availability
            rebuilds += 1
        path = separable.path(stock)
        if not len(path):
            return
        stock = with_units(stock, path[:stride])
        yield stock


def _descend(search: LocalSearch, top: Stock, improve: Callable[[Stock, float], Stock]) -> Iterator[Stock]:
    """The best stock for the cost of ``top``, then each time the best that is cheaper than the last.

    ``improve(stock, budget)`` gives the best stock that it can find for a budget, from one within it.
    """
    stock = top
    budget = search.fleet.cost(top) / just_under(1)
    while not search.run.expired():
        stock = improve(search.separable.fit(stock, budget), budget)
        yield stock
        budget = just_under(search.fleet.cost(stock))
        if not budget:
            return


# By enumeration


def _enumerated_curve(instance: Spares, rough: LocalSearch, top: Stock) -> Curve:
    fleet = rough.fleet
    exact = Availability(fleet, "exact")
    enumeration = Enumeration(rough.separable, exact)

    def optimum(stock: Stock, budget: float) -> Stock:
        *_, best = enumeration.ever_better(stock, budget)
        return best

    stocks: list[Stock] = []
    with suppress(Expired):
        stocks.extend(_descend(rough, top, optimum))
    if stocks and not fleet.cost(stocks[-1]) and not rough.run.expired():
        return _curve(instance, stocks, exact, "enumerate", proved=True)
    # The descent starts at the dear end, so a curve cut short still lacks its origin.
    availability = exact if stocks else rough.availability
    return _curve(instance, [*stocks, fleet.free_stock()], availability, "enumerate", cut_short=True)


def _is_quick_to_enumerate(fleet: Fleet, steps: list[Stock]) -> bool:
    return _has_quick_chains(fleet, steps) and _enumeration_work(fleet, steps, QUICK_STATES) <= QUICK_WORK


def _enumeration_work(fleet: Fleet, steps: list[Stock], most_states: float) -> float:
    """About how many states there are to solve for, or infinity if one chain has more than the most.

    Every stock that costs no more than the last step may have to be tried.
    """
    sample = steps[:: -max(1, len(steps) // SAMPLED_STEPS)]
    states = max(effort(fleet, stock) for stock in sample)
    if states > most_states:
        return math.inf
    dearest = maximal_stocks(fleet, fleet.cost(steps[-1]))
    if dearest is None:
        return math.inf
    budgets = 1 + int((steps[-1] - steps[0]).sum())
    return (states + CHAIN_OVERHEAD) * len(dearest) * budgets / math.sqrt(len(fleet.names))


# The points


def _best_evaluator(rough: LocalSearch, stocks: list[Stock]) -> Availability:
    """The exact chain if all the points can have it: a curve that mixed evaluators would have a jump."""
    if not _has_quick_chains(rough.fleet, stocks):
        return rough.availability
    exact = Availability(rough.fleet, "exact")
    try:
        for stock in stocks:
            if rough.run.expired():
                return rough.availability
            exact(stock)
    except (TooLargeError, Expired):
        return rough.availability
    return exact


def _has_quick_chains(fleet: Fleet, stocks: list[Stock]) -> bool:
    """Whether the chains of all these stocks can be solved in a few seconds."""
    total = 0.0
    for stock in stocks:
        states = effort(fleet, stock)
        total += states
        if states > QUICK_STATES or total > EXACT_STATES:
            return False
    return True


def _curve(
    instance: Spares,
    stocks: list[Stock],
    availability: Availability,
    method: str,
    *,
    proved: bool = False,
    cut_short: bool = False,
) -> Curve:
    """The curve through the undominated ones of the stocks that there is time to evaluate."""
    fleet = fleet_of(instance)
    for stock in stocks:
        with suppress(Expired):
            availability(stock)
    stocks = [stock for stock in stocks if availability.knows(stock)]
    if not stocks:
        raise Expired
    costs = np.array([fleet.cost(stock) for stock in stocks])
    levels = np.array([availability(stock) for stock in stocks])
    points = [
        {"cost": costs[n], "availability": levels[n], "decision": decision_of(instance, stocks[n])}
        for n in undominated(np.column_stack([costs, -levels]))
    ]

    evaluator = str(availability.evaluator)
    warnings = [CAVEATS[evaluator]] if evaluator in CAVEATS else []
    if cut_short:
        warnings.append("the curve was stopped before it was complete")
    return Curve(
        points,
        Axis("cost", labelled("Investment", instance.currency)),
        Axis("availability", "Availability"),
        method,
        proved,
        steps=True,
        warnings=warnings,
        measures={"evaluator": evaluator, "ceiling": fleet.ceiling},
        charts=lambda: [curve_chart(instance, points, evaluator)],
    )
