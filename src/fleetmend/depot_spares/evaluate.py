"""A decision: its shape, what it costs and achieves by any of the three evaluators, and its vector."""

import math
from typing import Any

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.decision_table import Decision
from fleetmend.core.encoding import Encoding
from fleetmend.core.formatting import money, number, probability
from fleetmend.core.instance import prefix
from fleetmend.core.problem import Evaluation
from fleetmend.core.validation import validate_decision
from fleetmend.depot_spares.instance import MOST_UNITS, ChosenStock, DepotSpares
from fleetmend.depot_spares.pipelines import (
    NEGLIGIBLE,
    TINY,
    Network,
    Stock,
    exact,
    metric,
    network_of,
    poisson_backorders,
    poisson_reach,
    vari_metric,
)
from fleetmend.errors import DecisionError, InputError, format_list, unknown

EVALUATORS = {"exact": exact, "vari-metric": vari_metric, "metric": metric}
CAVEATS = {
    "vari-metric": "backorders are an approximation, by VARI-METRIC, which matches only two moments",
    "metric": "backorders are an approximation, by METRIC, which takes each pipeline as Poisson and so "
    "tends to understate them",
}
BUDGET_TOLERANCE = 1e-12
"""The share by which a budget may be exceeded, so that prices which sum to it on paper still meet it."""
GOAL_TOLERANCE = 1e-9
"""The share by which the total loss may exceed what the goal allows."""
LARGEST_LOSS = 1e30
"""Stands in for the infinite loss of an availability of 0."""
PAIRS_AT_ONCE = 200_000
"""The entries of vectors that are scored together, which bounds the memory."""


# The shape of a decision


def stock_of(instance: DepotSpares, decision: Decision) -> Stock:
    """The decision as an array. A part or a site that it leaves out has no spares."""
    network = network_of(instance)
    stock = _stock_in_usual_layout(network, decision)
    if stock is not None:
        return stock
    given = validate_decision(ChosenStock, decision).stock
    if strangers := given.keys() - set(network.parts):
        raise DecisionError(f"decision.stock: {unknown('part', min(strangers), network.parts)}")
    sites = network.sites
    stock = network.no_stock()
    for row, part in enumerate(network.parts):
        held = given.get(part, {})
        if strangers := held.keys() - sites:
            raise DecisionError(f"decision.stock.{part}: {unknown('site', min(strangers), sites)}")
        stock[row] = [held.get(site, 0) for site in sites]
    return stock


def _stock_in_usual_layout(network: Network, decision: Decision) -> Stock | None:
    """The stock of a valid decision in the layout of `decision_of`, which is quick to check, or None."""
    given = decision.get("stock")
    sites = network.sites
    if len(decision) != 1 or not isinstance(given, dict) or tuple(given) != network.parts:
        return None
    if not all(isinstance(held, dict) and tuple(held) == sites for held in given.values()):
        return None
    counts = [count for held in given.values() for count in held.values()]
    if set(map(type, counts)) != {int} or min(counts) < 0 or max(counts) > MOST_UNITS:
        return None
    return np.reshape(counts, (-1, len(sites)))


def decision_of(instance: DepotSpares, stock: Stock) -> Decision:
    network = network_of(instance)
    sites = network.sites
    rows = zip(network.parts, stock.tolist(), strict=True)
    return {"stock": {part: dict(zip(sites, counts, strict=True)) for part, counts in rows}}


# The goal. Either kind limits a sum over the parts, their *loss*.


def require_goal(instance: DepotSpares) -> None:
    if not instance.has_goal:
        raise InputError(
            f"{prefix(instance)}give a budget, max_backorders or a target to solve for; frontier needs none"
        )


def spending_limit(instance: DepotSpares) -> float:
    return math.inf if instance.budget is None else instance.budget * (1 + BUDGET_TOLERANCE)


def allowance(instance: DepotSpares) -> float:
    """The most `loss`, summed over the parts, that the goal allows."""
    if instance.target:
        return -math.log(instance.target)
    return math.inf if instance.max_backorders is None else instance.max_backorders


def loss(instance: DepotSpares, backorders: Floats) -> Floats:
    """Each part's loss: its backorders, or for a target, minus the logarithm of its availability."""
    if not (instance.target and instance.fleet_size):
        return backorders
    with np.errstate(divide="ignore"):
        return -np.log1p(-np.minimum(backorders / instance.fleet_size, 1))


def excess(instance: DepotSpares, backorders: Floats) -> Floats:
    """By how much the parts' backorders, along the last axis, miss the goal. It is 0 where they meet it."""
    allowed = allowance(instance)
    if not allowed:
        # No stock covers every outcome of a Poisson pipeline, however far its tail was cut.
        least = NEGLIGIBLE if network_of(instance).pipelines.unstocked.any() else 0.0
        return np.maximum(backorders.sum(axis=-1), least)
    counted = np.where(backorders > 2 * NEGLIGIBLE, backorders, 0)
    total = loss(instance, counted).sum(axis=-1)
    return np.clip(total - allowed * (1 + GOAL_TOLERANCE), 0, LARGEST_LOSS)


def availability(backorders: Floats, systems: Floats | float) -> Floats:
    """Sherbrooke's product over the parts, which lie along the first axis."""
    return np.prod(1 - np.minimum(backorders, systems) / np.where(systems, systems, 1), axis=0)


def backorders_by_part(instance: DepotSpares, stock: Stock) -> Floats:
    """The exact backorders of each part, over all the bases."""
    backorders, _ = exact(network_of(instance).pipelines, stock)
    return backorders.sum(axis=1)


# The worth of a decision


def evaluate(instance: DepotSpares, decision: Decision, evaluator: str | None = None) -> Evaluation:
    evaluator = evaluator or "exact"
    network = network_of(instance)
    stock = stock_of(instance, decision)
    backorders, empty = EVALUATORS[evaluator](network.pipelines, stock)
    measures = _measures(network, stock, backorders, empty)
    measures["evaluator"] = evaluator

    warnings = [CAVEATS[evaluator]] if evaluator in CAVEATS else []
    idle = np.argwhere((stock[:, 1:] > 0) & (network.rates == 0))
    if len(idle):
        pairs = [f"{network.parts[part]!r} at {network.bases[base]!r}" for part, base in idle]
        warnings.append(f"stock is held where there is no demand for it: {format_list(pairs)}")
    return Evaluation(
        measures["cost" if instance.minimises_cost else "backorders"],
        measures,
        _violations(instance, measures, backorders),
        warnings,
        evaluator,
        exact=evaluator == "exact",
        decision=decision_of(instance, stock),
    )


def _violations(instance: DepotSpares, measures: dict[str, Any], backorders: Floats) -> list[str]:
    violations = []
    if measures["cost"] > spending_limit(instance):
        spent = money(measures["cost"], instance.currency)
        budget = money(instance.budget or 0, instance.currency)
        violations.append(f"the stock costs {spent}, above the budget of {budget}")
    if not excess(instance, backorders.sum(axis=1)):
        return violations
    if instance.target:
        violations.append(
            f"availability is {probability(measures['availability'])}, below the target of "
            f"{probability(instance.target)}"
        )
    else:
        violations.append(
            f"expected backorders are {number(measures['backorders'], 7)}, above the limit of "
            f"{number(instance.max_backorders, 7)}"
        )
    return violations


def _measures(network: Network, stock: Stock, backorders: Floats, empty: Floats) -> dict[str, Any]:
    systems = network.systems
    unstocked = network.pipelines.unstocked
    needs_shelf = unstocked > 0  # Instant resupply fills every removal.
    unfilled = network.rates * np.minimum(empty, 1) * needs_shelf

    def fill_rate(axis: int | None) -> Floats:
        return 1 - unfilled.sum(axis) / np.maximum(network.rates.sum(axis), TINY)

    def fleet_availability(backorders: Floats) -> float | None:
        return None if systems is None else float(availability(backorders.sum(axis=1), systems.sum()))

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
        "bases": _by_name(
            network.bases, backorders=backorders.sum(axis=0), fill_rate=fill_rate(0), availability=at_bases
        ),
        "parts": _by_name(network.parts, backorders=backorders.sum(axis=1), fill_rate=fill_rate(1)),
    }


def _by_name(names: tuple[str, ...], **columns: Floats) -> dict[str, dict[str, float | None]]:
    """For each name, its value in each column."""
    rows = zip(names, *(column.tolist() for column in columns.values()), strict=True)
    return {name: dict(zip(columns, row, strict=True)) for name, *row in rows}


# A decision as a vector


def encode(instance: DepotSpares) -> Encoding:
    """A stock as a vector: part after part, each with the depot and then the bases."""
    require_goal(instance)
    network = network_of(instance)
    pipelines = network.pipelines
    prices = network.prices[:, None]
    ample = poisson_reach(np.column_stack([pipelines.depot, pipelines.unstocked]), NEGLIGIBLE)
    with np.errstate(over="ignore"):
        affordable = np.where(prices > 0, spending_limit(instance) / np.where(prices, prices, 1), np.inf)
    upper = np.minimum(ample, affordable).astype(np.int64)

    def backorders_of(stocks: Indices) -> Floats:
        backorders, _ = exact(pipelines.repeated(len(stocks)), stocks.reshape(-1, len(network.sites)))
        return backorders.sum(axis=1).reshape(len(stocks), -1)

    def score(vectors: Indices) -> tuple[Floats, Floats]:
        stocks = vectors.reshape(-1, *upper.shape)
        step = max(1, PAIRS_AT_ONCE // upper.size)
        pieces = [backorders_of(stocks[start : start + step]) for start in range(0, len(stocks), step)]
        return objectives_and_violations(instance, stocks.sum(axis=2) @ network.prices, np.vstack(pieces))

    def decode(vector: Indices) -> Decision:
        return decision_of(instance, vector.reshape(upper.shape))

    return Encoding(np.zeros(upper.size, dtype=np.int64), upper.ravel(), score, decode, evaluator="exact")


def objectives_and_violations(
    instance: DepotSpares, costs: Floats, backorders: Floats
) -> tuple[Floats, Floats]:
    """The scores of several stocks for a heuristic, from their costs and each part's backorders."""
    overspent = np.maximum(costs - spending_limit(instance), 0) / (instance.budget or 1)
    if instance.minimises_cost:
        return costs, overspent + excess(instance, backorders)
    return backorders.sum(axis=1), overspent
