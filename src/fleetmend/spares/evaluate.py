"""A decision: its shape, what it costs and achieves by any of the three evaluators, and its vector.

The last section turns a method's stock into its answer.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.encoding import Encoding
from fleetmend.core.formatting import money, probability
from fleetmend.core.instance import prefix
from fleetmend.core.problem import Decision, Evaluation, Solution
from fleetmend.core.run import Expired, untimed
from fleetmend.core.validation import validate_decision
from fleetmend.errors import DecisionError, InputError, unknown
from fleetmend.solvers.marginal_analysis import useful_stock
from fleetmend.spares.aggregation import aggregation
from fleetmend.spares.fleet import Counts, Fleet, Performance, Stock, fleet_of
from fleetmend.spares.instance import ChosenStock, Spares
from fleetmend.spares.markov_chain import TooLargeError, exact, is_quick

CAVEATS = {
    "aggregation": "availability is an approximation, by aggregation; simulate checks it",
    "metric": "availability is an approximation, by METRIC, which assumes that demand never slackens and "
    "that nothing queues for a repairer or for resupply",
}
BUDGET_TOLERANCE = 1e-12
"""The share by which a budget may be exceeded, so that prices which sum to it on paper still meet it."""
TARGET_TOLERANCE = 1e-10
"""The share by which a target may be missed, which is above the evaluators' own tolerances."""


# The shape of a decision


def stock_of(instance: Spares, decision: Decision) -> Stock:
    """The decision as an array. A part that it leaves out has no spares."""
    given = validate_decision(ChosenStock, decision).stock
    names = fleet_of(instance).names
    if strangers := given.keys() - set(names):
        raise DecisionError(f"decision.stock: {unknown('part', min(strangers), names)}")
    return np.array([given.get(name, 0) for name in names], dtype=np.int64)


def decision_of(instance: Spares, stock: Stock) -> Decision:
    """A search's stock, with any owned spares beyond the levels that it considers."""
    fleet = fleet_of(instance)
    return {"stock": dict(zip(fleet.names, np.maximum(stock, fleet.owned).tolist(), strict=True))}


def counts_of(instance: Spares, decision: Decision) -> dict[str, int]:
    """The spares of every part by its name, with those that the decision leaves out."""
    return dict(zip(fleet_of(instance).names, stock_of(instance, decision).tolist(), strict=True))


def rows_of(instance: Spares, decision: Decision) -> list[dict[str, Any]]:
    """The decision's table, which has a row for every part."""
    counts = counts_of(instance, decision)
    rows = [{"part": part, "stock": count} for part, count in counts.items()]
    if instance.has_stock:
        for row, part in zip(rows, instance.parts, strict=True):
            row["buy"] = max(counts[part.part] - part.on_hand, 0)
    return rows


# The goal


def require_goal(instance: Spares) -> None:
    if not instance.has_goal:
        raise InputError(
            f"{prefix(instance)}give a budget or a target to find the best stock; "
            "without either, a stock of your own can be evaluated or simulated"
        )


def spending_limit(instance: Spares) -> float:
    return np.inf if instance.budget is None else instance.budget * (1 + BUDGET_TOLERANCE)


def least_availability(instance: Spares) -> float:
    return 0.0 if instance.target is None else instance.target * (1 - TARGET_TOLERANCE)


# The worth of a decision


def evaluate(instance: Spares, decision: Decision, evaluator: str | None = None) -> Evaluation:
    fleet = fleet_of(instance)
    stock = stock_of(instance, decision)
    evaluator, performance = assess(fleet, stock, evaluator)
    availability = float(performance.availability)
    cost = fleet.cost(stock)

    # Shares of the fleet's time.
    fitting = availability * float(fleet.failure_rates.sum()) / fleet.exchange_rate
    if evaluator == "metric":  # Its backorders overlap, and can outnumber the systems.
        waiting = 1 - availability - fitting
    else:
        waiting = performance.backorders.sum() / fleet.systems
    waiting = min(max(waiting, 0.0), 1 - availability)

    measures = {
        "availability": availability,
        "cost": cost,
        "evaluator": evaluator,
        "ceiling": fleet.ceiling,
        "repairer_load": fitting * fleet.systems / instance.repairers,
        "downtime": {"waiting_for_parts": waiting, "exchange": max(1 - availability - waiting, fitting)},
        "backorders": dict(zip(fleet.names, performance.backorders.tolist(), strict=True)),
        "fill_rate": dict(zip(fleet.names, performance.fill_rate.tolist(), strict=True)),
    }
    if instance.has_stock:
        measures |= _beside_today(fleet, stock, evaluator)
    return Evaluation(
        availability if instance.target is None else cost,
        measures,
        _violations(instance, cost, availability),
        [CAVEATS[evaluator]] if evaluator in CAVEATS else [],
        evaluator,
        exact=evaluator == "exact",
    )


def _beside_today(fleet: Fleet, stock: Stock, evaluator: str) -> dict[str, Any]:
    """What is bought and surplus, and today's availability, by the same evaluator if that is quick."""
    used, today = assess(fleet, fleet.owned, None if evaluator == "exact" else evaluator)
    useful = fleet.ample if fleet.orders_queue else useful_stock(fleet.systems * fleet.loads)
    changes = {
        "buy": stock - fleet.owned,
        "surplus": (fleet.owned - np.minimum(stock, useful)) * (stock <= fleet.owned),
    }
    return {
        **{
            name: {fleet.names[part]: units[part] for part in np.flatnonzero(units > 0)}
            for name, units in changes.items()
        },
        "today": {"availability": today.availability, "evaluator": used},
    }


def _violations(instance: Spares, cost: float, availability: float) -> list[str]:
    violations = []
    if cost > spending_limit(instance):
        violations.append(f"the stock {_cost_above_budget(instance, cost)}")
    if availability < least_availability(instance):
        violations.append(
            f"availability is {probability(availability)}, below the target of {probability(instance.target)}"
            f" (short by {least_availability(instance) - availability:.2g})"
        )
    return violations


def _cost_above_budget(instance: Spares, cost: float) -> str:
    budget = money(instance.budget or 0, instance.currency)
    return f"costs {money(cost, instance.currency)}, above the budget of {budget}"


def assess(fleet: Fleet, stock: Stock, evaluator: str | None = None) -> tuple[str, Performance]:
    """The evaluator that ran, and the stock's performance by it.

    If none is named, it is the Markov chain where that is quick, and otherwise aggregation.
    """
    if evaluator == "exact":
        return evaluator, exact(fleet, stock)
    if evaluator == "metric":
        return evaluator, metric(fleet, stock)
    if evaluator is None and is_quick(fleet, stock):
        with suppress(TooLargeError):
            return "exact", exact(fleet, stock)
    return "aggregation", aggregation(fleet, stock)


def metric(fleet: Fleet, stock: Stock) -> Performance:
    """The textbook baseline: Sherbrooke's METRIC at one site, with endless demand and no queue."""
    with untimed():
        from scipy.special import pdtr as poisson_at_most, pdtrc as poisson_above
    pipelines = fleet.systems * fleet.loads
    one_fewer = np.maximum(stock - 1, 0)
    empty = np.where(stock > 0, poisson_above(one_fewer, pipelines), 1)
    backorders = np.maximum(pipelines * empty - stock * poisson_above(stock, pipelines), 0)
    fill_rate = np.where(stock > 0, poisson_at_most(one_fewer, pipelines), pipelines == 0)
    supplied = np.prod(np.maximum(1 - backorders / fleet.systems, 0))
    availability = float(supplied / (1 + fleet.failure_rate / fleet.exchange_rate))
    return Performance(availability, backorders, fill_rate)


# A decision as a vector


def encode(instance: Spares) -> Encoding:
    """A stock as a vector: the spares of each part, in the order of the parts list.

    Each stock is priced as `evaluate` prices it: by the chain where that is quick, or by aggregation.
    """
    require_goal(instance)
    fleet = fleet_of(instance)
    budget = spending_limit(instance)
    target = least_availability(instance)
    unlimited = np.full(len(fleet.prices), np.inf)
    affordable = np.divide(budget, fleet.prices, out=unlimited, where=fleet.prices > 0)
    upper = np.minimum(fleet.highest_stock(), fleet.owned + affordable).astype(np.int64)

    def score(stocks: Counts) -> tuple[Floats, Floats]:
        availability = np.array([assess(fleet, stock)[1].availability for stock in stocks], dtype=float)
        costs = np.array([fleet.cost(stock) for stock in stocks])
        violations = np.maximum(costs - budget, 0) / (budget or 1) + np.maximum(target - availability, 0)
        objectives = availability if instance.target is None else costs
        return objectives, violations

    def decode(stock: Stock) -> Decision:
        return decision_of(instance, stock)

    return Encoding(
        np.minimum(fleet.owned, upper),
        upper,
        score,
        decode,
        sense="max" if instance.target is None else "min",
    )


# A method's answer


def answer_without_search(instance: Spares) -> Solution | None:
    """The answer to a target above the ceiling, or to a budget that buys everything. None for any other.

    Both are proved, since availability on the exact chain never falls as stock is added.
    """
    require_goal(instance)
    fleet = fleet_of(instance)
    if least_availability(instance) > fleet.ceiling:
        cause = "the repairers set" if fleet.ceiling == fleet.repair_ceiling else "resupply sets"
        reason = (
            f"no stock reaches the target of {probability(instance.target)}: "
            f"{cause} a ceiling of {probability(fleet.ceiling)} "
            f"(short by {least_availability(instance) - fleet.ceiling:.2g})"
        )
        return Solution(None, proved=True, measures={"ceiling": fleet.ceiling}, warnings=[reason])
    may_hold_ample = instance.target is None and (fleet.highest_stock() == fleet.ample).all()
    if may_hold_ample and fleet.cost(fleet.ample) <= spending_limit(instance):
        note = (
            "the budget is more than can be used: this stock never runs out, and frontier shows cheaper ones"
        )
        warnings = [note] if fleet.ample.any() else []
        return Solution(decision_of(instance, fleet.ample), proved=True, warnings=warnings)
    return None


def solution_of(
    instance: Spares, stock: Stock | None, proved: bool = False, evaluator: str | None = None
) -> Solution:
    """The answer of a method with this best stock. For a target, there may be none within the budget."""
    fleet = fleet_of(instance)
    if stock is None:
        reason = (
            f"no stock of up to {fleet.highest_stock().max():,} spares a part was found to meet the target"
        )
        return Solution(None, measures={"ceiling": fleet.ceiling}, warnings=[reason])
    cost = fleet.cost(stock)
    if cost > spending_limit(instance):
        meets = "that meets" if proved else "found to meet"
        reason = f"the cheapest stock {meets} the target {_cost_above_budget(instance, cost)}"
        return Solution(None, proved, measures={"ceiling": fleet.ceiling}, warnings=[reason])
    # The evaluation for the result cannot be stopped, so it is done here, where it can, and remembered.
    try:
        evaluator, _ = assess(fleet, stock, evaluator)
    except Expired:
        if evaluator is None:
            evaluator, _ = assess(fleet, stock, "aggregation")
    return Solution(decision_of(instance, stock), proved, evaluator=evaluator)
