"""What every method shares: the goals that need no search, and the last word on a stock."""

import numpy as np

from fleetmend.core.instance import prefix
from fleetmend.core.problem import Solution
from fleetmend.core.run import Expired
from fleetmend.core.view import money, probability
from fleetmend.errors import InputError
from fleetmend.spares.decision import decision_of
from fleetmend.spares.evaluate import assess, least_availability, spending_limit
from fleetmend.spares.evaluators.fleet import Fleet, Stock, fleet_of
from fleetmend.spares.instance import Spares
from fleetmend.spares.search.marginal_analysis import highest_stock


def require_goal(instance: Spares) -> None:
    if instance.budget is None and instance.target is None:
        raise InputError(
            f"{prefix(instance)}give a budget or a target to find the best stock; "
            "without either, a stock of your own can be evaluated or simulated"
        )


def free_stock(fleet: Fleet) -> Stock:
    """All that costs nothing."""
    return np.where(fleet.prices == 0, highest_stock(fleet), 0)


def settled(instance: Spares) -> Solution | None:
    """The answer to a target above the ceiling, or to a budget that buys everything.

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
    buyable = instance.target is None and (highest_stock(fleet) == fleet.ample).all()
    if buyable and fleet.cost(fleet.ample) <= spending_limit(instance):
        note = (
            "the budget is more than can be used: this stock never runs out, and frontier shows cheaper ones"
        )
        warnings = [note] if fleet.ample.any() else []
        return Solution(decision_of(instance, fleet.ample), proved=True, warnings=warnings)
    return None


def solution_of(
    instance: Spares, stock: Stock | None, proved: bool = False, evaluator: str | None = None
) -> Solution:
    """The best stock that a method found. For a target, it may still be beyond the budget."""
    fleet = fleet_of(instance)
    if stock is None:
        reason = (
            f"no stock of up to {highest_stock(fleet).max():,} spares a part was found to meet the target"
        )
        return Solution(None, measures={"ceiling": fleet.ceiling}, warnings=[reason])
    if fleet.cost(stock) > spending_limit(instance):
        cost, budget = (
            money(amount or 0, instance.currency) for amount in (fleet.cost(stock), instance.budget)
        )
        reason = (
            f"the cheapest stock {'that meets' if proved else 'found to meet'} the target costs {cost}, "
            f"above the budget of {budget}"
        )
        return Solution(None, proved, measures={"ceiling": fleet.ceiling}, warnings=[reason])
    # The evaluation for the result cannot be stopped, so it is done here, where it can, and remembered.
    try:
        evaluator = assess(fleet, stock, evaluator)[0]
    except Expired:
        if evaluator is None:
            evaluator = assess(fleet, stock, "aggregation")[0]
    return Solution(decision_of(instance, stock), proved, evaluator=evaluator)
