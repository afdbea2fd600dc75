"""What a stock costs and achieves, by any of the three evaluators."""

import math
from typing import Any

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.decision_table import Decision
from fleetmend.core.problem import Evaluation
from fleetmend.core.view import money, number, probability
from fleetmend.depot_spares.decision import decision_of, stock_of
from fleetmend.depot_spares.instance import DepotSpares
from fleetmend.depot_spares.pipelines.approximate import metric, poisson_backorders, vari_metric
from fleetmend.depot_spares.pipelines.exact import exact
from fleetmend.depot_spares.pipelines.network import Network, Stock, network_of
from fleetmend.errors import format_list

EVALUATORS = {"exact": exact, "vari-metric": vari_metric, "metric": metric}
CAVEATS = {
    "vari-metric": "backorders are an approximation, by VARI-METRIC, which matches only two moments",
    "metric": "backorders are an approximation, by METRIC, which takes each pipeline as Poisson and so "
    "tends to understate them",
}
BUDGET_TOLERANCE = 1e-12
"""Relative: prices that sum to the budget on paper meet it in floating point too."""
GOAL_TOLERANCE = 1e-9
"""Relative, on the backorders or the logarithm of the availability that a goal allows."""
NEGLIGIBLE = 1e-12
"""Backorders of one part that count as none. No search buys more of a part once it is below this."""


def spending_limit(instance: DepotSpares) -> float:
    return math.inf if instance.budget is None else instance.budget * (1 + BUDGET_TOLERANCE)


def allowance(instance: DepotSpares) -> float:
    """The most `loss`, summed over the parts, that the goal allows."""
    if instance.target:
        return -math.log(instance.target)
    return math.inf if instance.max_backorders is None else instance.max_backorders


def loss(instance: DepotSpares, backorders: Floats) -> Floats:
    """What each part's backorders add to the goal: themselves, or minus the logarithm of its availability."""
    if not (instance.target and instance.fleet_size):
        return backorders
    with np.errstate(divide="ignore"):
        return -np.log1p(-np.minimum(backorders / instance.fleet_size, 1))


def excess(instance: DepotSpares, backorders: Floats) -> Floats:
    """By how much the parts' backorders, along the last axis, miss the goal. It is 0 where they meet it."""
    allowed = allowance(instance)
    if not allowed:  # No stock covers every outcome of a Poisson pipeline, however far its tail was cut.
        return np.maximum(
            backorders.sum(axis=-1), NEGLIGIBLE * network_of(instance).pipelines.unstocked.any()
        )
    total = loss(instance, np.where(backorders > 2 * NEGLIGIBLE, backorders, 0)).sum(axis=-1)
    return np.clip(total - allowed * (1 + GOAL_TOLERANCE), 0, 1e30)


def availability(backorders: Floats, systems: Any) -> Floats:
    """Sherbrooke's product over the parts, which lie along the first axis."""
    return np.prod(1 - np.minimum(backorders, systems) / np.where(systems, systems, 1), axis=0)


def evaluate(instance: DepotSpares, decision: Decision, evaluator: str | None = None) -> Evaluation:
    network, stock, evaluator = network_of(instance), stock_of(instance, decision), evaluator or "exact"
    backorders, empty = EVALUATORS[evaluator](network.pipelines, stock)
    measures = _measures(network, stock, backorders, empty)
    measures["evaluator"] = evaluator
    violations = []
    if measures["cost"] > spending_limit(instance):
        spent, budget = (
            money(amount or 0, instance.currency) for amount in (measures["cost"], instance.budget)
        )
        violations.append(f"the stock costs {spent}, above the budget of {budget}")
    if excess(instance, backorders.sum(axis=1)):
        violations.append(
            f"availability is {probability(measures['availability'])}, below the target of "
            f"{probability(instance.target)}"
            if instance.target
            else f"expected backorders are {number(measures['backorders'], 7)}, above the limit of "
            f"{number(instance.max_backorders, 7)}"
        )
    warnings = [CAVEATS[evaluator]] if evaluator in CAVEATS else []
    if len(idle := np.argwhere((stock[:, 1:] > 0) & (network.rates == 0))):
        pairs = [f"{network.parts[part]!r} at {network.bases[base]!r}" for part, base in idle]
        warnings.append(f"stock is held where there is no demand for it: {format_list(pairs)}")
    return Evaluation(
        measures["cost" if instance.minimises_cost else "backorders"],
        measures,
        violations,
        warnings,
        evaluator,
        exact=evaluator == "exact",
        decision=decision_of(instance, stock),
    )


def _measures(network: Network, stock: Stock, backorders: Floats, empty: Floats) -> dict[str, Any]:
    rates, systems, unstocked = network.rates, network.systems, network.pipelines.unstocked
    unfilled = rates * np.minimum(empty, 1) * (unstocked > 0)  # Instant resupply needs no shelf.

    def fill_rate(axis: int | None) -> Any:
        return 1 - unfilled.sum(axis) / np.maximum(rates.sum(axis), 1e-300)

    def fleet_availability(backorders: Floats) -> float | None:
        return None if systems is None else float(availability(backorders.sum(axis=1), systems.sum()))

    def named(names: tuple[str, ...], **columns: Any) -> dict[str, dict[str, Any]]:
        rows = zip(names, *(column.tolist() for column in columns.values()), strict=True)
        return {name: dict(zip(columns, row, strict=True)) for name, *row in rows}

    at_bases = np.full(len(network.bases), None) if systems is None else availability(backorders, systems)
    return {
        "backorders": float(backorders.sum()),
        "cost": network.cost(stock),
        "fill_rate": float(fill_rate(None)),
        "availability": fleet_availability(backorders),
        "depot_backorders": float(poisson_backorders(network.pipelines.depot, stock[:, 0]).sum()),
        "without_stock": {
            "backorders": float(unstocked.sum()),
            "availability": fleet_availability(unstocked),
        },
        "bases": named(
            network.bases, backorders=backorders.sum(0), fill_rate=fill_rate(0), availability=at_bases
        ),
        "parts": named(network.parts, backorders=backorders.sum(1), fill_rate=fill_rate(1)),
    }
