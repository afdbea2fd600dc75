"""A decision: its shape, what it costs and achieves by any of the three evaluators, and its vector."""

from typing import Any

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.decision_table import Decision
from fleetmend.core.encoding import Encoding
from fleetmend.core.formatting import money, number, probability
from fleetmend.core.instance import derived
from fleetmend.core.problem import Evaluation
from fleetmend.core.run import Run
from fleetmend.core.validation import validate_decision
from fleetmend.depot_spares.goals import excess, require_goal, spending_limit
from fleetmend.depot_spares.instance import MOST_UNITS, STORE, ChosenStock, DepotSpares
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
from fleetmend.depot_spares.splits import splits_of
from fleetmend.errors import DecisionError, format_list, unknown
from fleetmend.solvers.marginal_analysis import useful_stock

EVALUATORS = {"exact": exact, "vari-metric": vari_metric, "metric": metric}
CAVEATS = {
    "vari-metric": "backorders are an approximation, by VARI-METRIC, which matches only two moments",
    "metric": "backorders are an approximation, by METRIC, which takes each pipeline as Poisson and so "
    "tends to understate them",
}
PAIRS_AT_ONCE = 200_000
"""The entries of vectors that are scored together, which bounds the memory."""


# The shape of a decision


def stock_of(instance: DepotSpares, decision: Decision) -> Stock:
    """The decision as an array. A part or a site that it leaves out has no spares."""
    network = network_of(instance)
    stock = _stock_in_usual_layout(network, decision)
    if stock is not None:
        return _at_the_store(stock) if instance.is_one_store else stock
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
    return _at_the_store(stock) if instance.is_one_store else stock


def _at_the_store(stock: Stock) -> Stock:
    """The arrays give one store a depot behind it, and whatever that holds is the store's."""
    return np.column_stack([np.zeros(len(stock), dtype=np.int64), stock.sum(axis=1)])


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
    if instance.is_one_store:
        totals = zip(network.parts, stock.sum(axis=1).tolist(), strict=True)
        return {"stock": {part: {STORE: total} for part, total in totals}}
    sites = network.sites
    rows = zip(network.parts, stock.tolist(), strict=True)
    return {"stock": {part: dict(zip(sites, counts, strict=True)) for part, counts in rows}}


# The worth of a decision


def availability(backorders: Floats, systems: Floats | float) -> Floats:
    """Sherbrooke's product over the parts, which lie along the first axis."""
    return np.prod(1 - np.minimum(backorders, systems) / np.where(systems, systems, 1), axis=0)


def evaluate(instance: DepotSpares, decision: Decision, evaluator: str | None = None) -> Evaluation:
    evaluator = evaluator or "exact"
    network = network_of(instance)
    stock = stock_of(instance, decision)
    backorders, empty = EVALUATORS[evaluator](network.pipelines, stock)
    measures = _measures(network, stock, backorders, empty)
    measures["evaluator"] = evaluator
    if instance.stock_today:
        today = _stock_today(instance)
        before = _measures(network, today, *EVALUATORS[evaluator](network.pipelines, today))
        measures["today"] = {key: before[key] for key in ("backorders", "fill_rate", "availability")}
        measures |= _changes(network, stock)

    warnings = [CAVEATS[evaluator]] if evaluator in CAVEATS else []
    idle = np.argwhere((stock[:, 1:] > network.today[:, 1:]) & (network.rates == 0))
    if len(idle):
        pairs = [f"{network.parts[part]!r} at {network.bases[base]!r}" for part, base in idle]
        warnings.append(f"stock is held where there is no demand for it: {format_list(pairs)}")
    return Evaluation(
        measures["cost" if instance.minimises_cost else "backorders"],
        measures,
        _violations(instance, measures, network.pipelines.shortage(backorders, empty)),
        warnings,
        evaluator,
        exact=evaluator == "exact",
        decision=decision_of(instance, stock),
    )


@derived
def _stock_today(instance: DepotSpares) -> Stock:
    """The owned spares where they are or, if that is not known, at their best split."""
    network = network_of(instance)
    if network.knows_sites:
        return network.today
    splits = splits_of(instance, Run())
    first = np.flatnonzero(splits.total == 0)
    return splits.stock(first + np.minimum(network.owned, np.maximum.reduceat(splits.total, first)))


def _violations(instance: DepotSpares, measures: dict[str, Any], shortage: Floats) -> list[str]:
    violations = []
    if measures["cost"] > spending_limit(instance):
        spent = money(measures["cost"], instance.currency)
        budget = money(instance.budget or 0, instance.currency)
        violations.append(f"the stock costs {spent}, above the budget of {budget}")
    if not excess(instance, shortage):
        return violations
    if instance.has_fill_goal:
        violations.append(_missed_fill_rate(instance, measures))
    elif instance.target:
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


def _missed_fill_rate(instance: DepotSpares, measures: dict[str, Any]) -> str:
    least = instance.part_fill_rate or 0
    low = [repr(part) for part, own in measures["parts"].items() if own["fill_rate"] < least]
    if low or instance.fill_rate is None:
        return f"the fill rate of {format_list(low) or 'some part'} is below {probability(least)}"
    return f"the fill rate is {probability(measures['fill_rate'])}, below {probability(instance.fill_rate)}"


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


def _changes(network: Network, stock: Stock) -> dict[str, Any]:
    """The measures ``buy``, ``surplus`` and, if today's sites are known, ``moves``."""
    bought = network.bought(stock)
    pipelines = network.pipelines
    idle = np.maximum(stock - useful_stock(np.column_stack([pipelines.depot, pipelines.unstocked])), 0)
    surplus = np.where(bought, 0, network.owned - stock.sum(axis=1) + idle.sum(axis=1))
    measures: dict[str, Any] = {
        name: {network.parts[part]: int(units[part]) for part in np.flatnonzero(units)}
        for name, units in (("buy", bought), ("surplus", surplus))
    }
    if network.knows_sites:
        measures["moves"] = _moves(network, stock)
    return measures


def _moves(network: Network, stock: Stock) -> list[dict[str, Any]]:
    """The depot gives first, and is filled last. What is bought comes from None."""
    sites = network.sites
    moves = []
    for part in np.flatnonzero((stock > network.today).any(axis=1)).tolist():
        change = (stock[part] - network.today[part]).tolist()
        sources: list[list[Any]] = [
            [site, -units] for site, units in zip(sites, change, strict=True) if units < 0
        ]
        sources.append([None, stock[part].sum()])
        for site in [*range(1, len(sites)), 0]:
            while change[site] > 0:
                units = min(change[site], sources[0][1])
                moves.append(
                    {"part": network.parts[part], "from": sources[0][0], "to": sites[site], "units": units}
                )
                change[site] -= units
                sources[0][1] -= units
                if not sources[0][1]:
                    del sources[0]
    return moves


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
    upper = np.minimum(ample + instance.has_fill_goal, network.owned[:, None] + affordable).astype(np.int64)
    if instance.is_one_store:
        upper[:, 0] = 0

    def shortages_of(stocks: Indices) -> Floats:
        repeated = pipelines.repeated(len(stocks))
        return repeated.shortage(*exact(repeated, stocks.reshape(-1, upper.shape[1]))).reshape(
            len(stocks), -1
        )

    def score(vectors: Indices) -> tuple[Floats, Floats]:
        stocks = network.with_all_owned(vectors.reshape(-1, *upper.shape))
        step = max(1, PAIRS_AT_ONCE // upper.size)
        pieces = [shortages_of(stocks[start : start + step]) for start in range(0, len(stocks), step)]
        return objectives_and_violations(instance, network.bought(stocks) @ network.prices, np.vstack(pieces))

    def decode(vector: Indices) -> Decision:
        return decision_of(instance, network.with_all_owned(vector.reshape(upper.shape)))

    return Encoding(np.zeros(upper.size, dtype=np.int64), upper.ravel(), score, decode, evaluator="exact")


def objectives_and_violations(
    instance: DepotSpares, costs: Floats, shortages: Floats
) -> tuple[Floats, Floats]:
    """The scores of several stocks for a heuristic, from their costs and each part's shortage."""
    overspent = np.maximum(costs - spending_limit(instance), 0) / (instance.budget or 1)
    if instance.minimises_cost:
        return costs, overspent + excess(instance, shortages)
    return shortages.sum(axis=1), overspent
