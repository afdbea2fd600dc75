"""Availability against investment."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from fleetmend.core.problem import Curve
from fleetmend.core.run import Expired, Run
from fleetmend.core.view import Axis, Chart, labelled
from fleetmend.errors import InputError, unknown
from fleetmend.spares.decision import decision_of
from fleetmend.spares.evaluate import CAVEATS
from fleetmend.spares.evaluators.exact.solve import MOST_STATES, QUICK_STATES, TooLargeError, effort
from fleetmend.spares.evaluators.fleet import Fleet, Stock, fleet_of
from fleetmend.spares.instance import Spares
from fleetmend.spares.methods import enumerate as enumeration, marginal
from fleetmend.spares.search.curve import marginal_stocks
from fleetmend.spares.search.goal import free_stock, settled
from fleetmend.spares.search.knapsack import undominated
from fleetmend.spares.search.local_search import Availability, LocalSearch, just_under
from fleetmend.spares.search.marginal_analysis import SeparableLoss

MOST_POINTS = 500
MOST_ENTRIES = 1_000_000
"""Points times parts: each point holds its whole decision."""
FEW_STEPS = 40
"""On a curve with no more marginal steps than this, the stocks between the steps are sought too."""
EXACT_STATES = 1_500_000


def frontier(instance: Spares, method: str | None, run: Run) -> Curve:
    if method not in (None, "enumerate", "marginal"):
        raise InputError(unknown("spares frontier method", method, ["enumerate", "marginal"]))
    fleet = fleet_of(instance)
    if method == "enumerate" and effort(fleet, free_stock(fleet)) > MOST_STATES:
        raise _too_large()
    rough = LocalSearch(SeparableLoss(fleet), Availability(fleet, "aggregation"), 4, run)
    own = _own_stock(instance, run)
    points = int(np.clip(MOST_ENTRIES // len(fleet.names), 20, MOST_POINTS))
    steps: list[Stock] = []
    with suppress(Expired):
        steps.extend(marginal_stocks(rough, points, max(map(fleet.cost, own), default=0.0)))
    if run.expired():
        return _curve(
            instance, steps + own, _best_evaluator(rough, steps + own), method or "marginal", False, True
        )
    if method == "enumerate" and _work(fleet, steps, MOST_STATES) > enumeration.MOST_WORK:
        raise _too_large()
    if method == "enumerate":
        return _enumerated(instance, rough, steps[-1])
    if (
        method is None
        and _quick(fleet, steps)
        and _work(fleet, steps, QUICK_STATES) <= enumeration.QUICK_WORK
    ):
        with suppress(TooLargeError):
            return _enumerated(instance, rough, steps[-1])
    stocks = steps + own
    if len(steps) <= FEW_STEPS:
        with suppress(Expired):
            stocks.extend(
                _descent(
                    fleet,
                    steps[-1],
                    lambda stock, cost: rough.climb(rough.separable.fit(stock, cost), cost),
                    run,
                )
            )
    stocks = list({stock.tobytes(): stock for stock in stocks}.values())
    cut_short = run.expired()
    return _curve(instance, stocks, _best_evaluator(rough, stocks), "marginal", False, cut_short)


def _too_large() -> InputError:
    return InputError(
        "method 'enumerate' cannot trace this curve, which has too many states: "
        f"{enumeration.LIMITS}; 'marginal' can"
    )


def _own_stock(instance: Spares, run: Run) -> list[Stock]:
    """The answer to the instance's own budget or target, which the curve should pass through."""
    if (instance.budget is None and instance.target is None) or settled(instance):
        return []
    stock = marginal.best_stock(instance, run)
    return [] if stock is None else [stock]


def _quick(fleet: Fleet, stocks: list[Stock]) -> bool:
    """Whether the chains of all these stocks can be solved in a few seconds."""
    spent = 0.0
    for stock in stocks:
        states = effort(fleet, stock)
        if states > QUICK_STATES or (spent := spent + states) > EXACT_STATES:
            return False
    return True


def _work(fleet: Fleet, steps: list[Stock], most_states: float) -> float:
    """Every stock that costs no more than the last step may have to be tried."""
    states = max(effort(fleet, stock) for stock in steps[:: -max(1, len(steps) // 5)])
    if states > most_states or (dearest := enumeration.maximal_stocks(fleet, fleet.cost(steps[-1]))) is None:
        return np.inf
    return (states + 500) * len(dearest) * (1 + (steps[-1] - steps[0]).sum()) / np.sqrt(len(fleet.names))


def _descent(
    fleet: Fleet, top: Stock, best_within: Callable[[Stock, float], Stock], run: Run
) -> Iterator[Stock]:
    """The best stock for the cost of ``top``, then each time the best that is cheaper than the last."""
    stock, budget = top, fleet.cost(top) / just_under(1)
    while not run.expired():
        yield (stock := best_within(stock, budget))
        if not (budget := just_under(fleet.cost(stock))):
            return


def _enumerated(instance: Spares, rough: LocalSearch, top: Stock) -> Curve:
    fleet, run = fleet_of(instance), rough.run
    search = LocalSearch(rough.separable, Availability(fleet, "exact"), 0, run)

    def best_within(stock: Stock, budget: float) -> Stock:
        return list(enumeration.rising(search, rough.separable.fit(stock, budget), budget))[-1]

    stocks: list[Stock] = []
    with suppress(Expired):
        stocks.extend(_descent(fleet, top, best_within, run))
    whole = bool(stocks) and not fleet.cost(stocks[-1]) and not run.expired()
    # The descent starts at the dear end, so a curve cut short still lacks its origin.
    stocks = stocks if whole else [*stocks, free_stock(fleet)]
    availability = search.availability if whole or stocks[1:] else rough.availability
    return _curve(instance, stocks, availability, "enumerate", whole, not whole)


def _best_evaluator(rough: LocalSearch, stocks: list[Stock]) -> Availability:
    """The exact chain if all the points can have it: a curve that mixed evaluators would have a jump."""
    fleet = rough.separable.fleet
    if not _quick(fleet, stocks):
        return rough.availability
    exact = Availability(fleet, "exact")
    with suppress(TooLargeError, Expired):
        if all(not rough.run.expired() and exact(stock) >= 0 for stock in stocks):
            return exact
    return rough.availability


def _evaluated_in_time(availability: Availability, stock: Stock) -> bool:
    with suppress(Expired):
        availability(stock)
    return availability.knows(stock)


def _curve(
    instance: Spares,
    stocks: list[Stock],
    availability: Availability,
    method: str,
    proved: bool,
    cut_short: bool,
) -> Curve:
    fleet, evaluator = fleet_of(instance), str(availability.evaluator)
    if not (stocks := [stock for stock in stocks if _evaluated_in_time(availability, stock)]):
        raise Expired
    costs, values = (np.array([measure(stock) for stock in stocks]) for measure in (fleet.cost, availability))
    points = [
        {"cost": costs[n], "availability": values[n], "decision": decision_of(instance, stocks[n])}
        for n in undominated(costs, values)
    ]
    warnings = [CAVEATS[evaluator]] if evaluator in CAVEATS else []
    warnings += ["the curve was stopped before it was complete"] if cut_short else []
    return Curve(
        points,
        Axis("cost", labelled("Investment", instance.currency)),
        Axis("availability", "Availability"),
        method,
        proved,
        steps=True,
        warnings=warnings,
        measures={"evaluator": evaluator, "ceiling": fleet.ceiling},
        charts=lambda: _charts(instance, points, evaluator),
    )


def _charts(instance: Spares, points: Any, evaluator: str) -> list[Chart]:
    from fleetmend.spares.charts import curve_chart

    return [curve_chart(instance, points, evaluator)]
