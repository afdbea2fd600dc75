"""What a stock costs and achieves, by any of the three evaluators."""

from contextlib import suppress

import numpy as np

from fleetmend.core.problem import Decision, Evaluation
from fleetmend.core.run import untimed
from fleetmend.core.view import money, probability
from fleetmend.spares.decision import stock_of
from fleetmend.spares.evaluators.aggregation.fixed_point import aggregation
from fleetmend.spares.evaluators.exact.solve import TooLargeError, exact, is_quick
from fleetmend.spares.evaluators.fleet import Fleet, Performance, Stock, fleet_of
from fleetmend.spares.instance import Spares

CAVEATS = {
    "aggregation": "availability is an approximation, by aggregation; simulate checks it",
    "metric": "availability is an approximation, by METRIC, which assumes that demand never slackens and "
    "that nothing queues for a repairer or for resupply",
}
BUDGET_TOLERANCE = 1e-12
"""Relative: prices that sum to the budget on paper meet it in floating point too."""
TARGET_TOLERANCE = 1e-10


def assess(fleet: Fleet, stock: Stock, evaluator: str | None = None) -> tuple[str, Performance]:
    """By the named evaluator. Without one: by the chain where that is quick, and otherwise by aggregation."""
    if evaluator == "exact":
        return evaluator, exact(fleet, stock)
    if evaluator is None and is_quick(fleet, stock):
        with suppress(TooLargeError):
            return "exact", exact(fleet, stock)
    if evaluator != "metric":
        return "aggregation", aggregation(fleet, stock)
    with untimed():  # It needs SciPy.
        from fleetmend.spares.evaluators.metric import metric
    return evaluator, metric(fleet, stock)


def spending_limit(instance: Spares) -> float:
    return np.inf if instance.budget is None else instance.budget * (1 + BUDGET_TOLERANCE)


def least_availability(instance: Spares) -> float:
    return 0.0 if instance.target is None else instance.target * (1 - TARGET_TOLERANCE)


def evaluate(instance: Spares, decision: Decision, evaluator: str | None = None) -> Evaluation:
    fleet, stock = fleet_of(instance), stock_of(instance, decision)
    evaluator, found = assess(fleet, stock, evaluator)
    availability, cost = float(found.availability), fleet.cost(stock)
    violations = []
    if cost > spending_limit(instance):
        spent, budget = (money(amount or 0, instance.currency) for amount in (cost, instance.budget))
        violations.append(f"the stock costs {spent}, above the budget of {budget}")
    if availability < least_availability(instance):
        violations.append(
            f"availability is {probability(availability)}, below the target of {probability(instance.target)}"
            f" (short by {least_availability(instance) - availability:.2g})"
        )
    fitting = availability * float(fleet.failure_rates.sum()) / fleet.exchange_rate
    # METRIC's backorders overlap, and can outnumber the systems.
    waiting = 1 - availability - fitting if evaluator == "metric" else found.backorders.sum() / fleet.systems
    waiting = min(max(waiting, 0.0), 1 - availability)
    measures = {
        "availability": availability,
        "cost": cost,
        "evaluator": evaluator,
        "ceiling": fleet.ceiling,
        "repairer_load": fitting * fleet.systems / instance.repairers,
        "downtime": {"waiting_for_parts": waiting, "exchange": max(1 - availability - waiting, fitting)},
        "backorders": dict(zip(fleet.names, found.backorders.tolist(), strict=True)),
        "fill_rate": dict(zip(fleet.names, found.fill_rate.tolist(), strict=True)),
    }
    return Evaluation(
        availability if instance.target is None else cost,
        measures,
        violations,
        [CAVEATS[evaluator]] if evaluator in CAVEATS else [],
        evaluator,
        exact=evaluator == "exact",
    )
