"""The exact model as a mixed-integer linear program, with the stock at every site as a variable."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo

from fleetmend.core.arrays import Floats
from fleetmend.core.run import Run, checkpoint
from fleetmend.depot_spares.allocation.marginal_analysis import require_goal
from fleetmend.depot_spares.allocation.splits import best_splits
from fleetmend.depot_spares.evaluate import GOAL_TOLERANCE, allowance, loss
from fleetmend.depot_spares.instance import DEPOT, DepotSpares
from fleetmend.depot_spares.pipelines.exact import highest, sums_from, tails_by_depot_stock
from fleetmend.depot_spares.pipelines.network import Pipelines, network_of

SMALLEST = 1e-10
"""Backorders at a site below this count as none, so the model is a relaxation by that much."""
MOST_COLUMNS = 1_000_000


def too_large(instance: DepotSpares) -> str | None:
    pipelines = network_of(instance).pipelines
    columns = (highest(pipelines.depot, SMALLEST) + 1) @ (highest(pipelines.unstocked, SMALLEST) + 1).sum(
        axis=1
    )
    if columns > MOST_COLUMNS:
        return f"its model would have up to {columns:,} variables, and the limit is {MOST_COLUMNS:,}"
    return None


def formulate(instance: DepotSpares) -> pyo.ConcreteModel:
    require_goal(instance)
    network = network_of(instance)
    model = pyo.ConcreteModel("depot-spares")
    model.parts = pyo.Set(initialize=network.parts)
    model.bases = pyo.Set(initialize=network.bases)
    model.sites = pyo.Set(initialize=network.sites)
    model.depot_levels = pyo.Set(dimen=2)
    model.base_levels = pyo.Set(dimen=4)
    model.stock = pyo.Var(model.parts, model.sites, domain=pyo.NonNegativeIntegers, dense=False)
    model.depot_level = pyo.Var(model.depot_levels, domain=pyo.Binary, dense=False)
    model.base_level = pyo.Var(model.base_levels, domain=pyo.NonNegativeReals, dense=False)
    model.one_depot_level = pyo.Constraint(model.parts)
    model.one_base_level = pyo.Constraint(model.depot_levels, model.bases)
    model.held = pyo.Constraint(model.parts, model.sites)
    model.backorders = pyo.Expression(model.parts, model.bases)
    # Part by part, and not by rules, so that a time limit can stop a long parts list.
    for row, part in enumerate(network.parts):
        _add_part(model, part, network.pipelines.take(np.array([row])))

    prices = zip(network.parts, network.prices.tolist(), strict=True)
    model.cost = pyo.Expression(
        expr=sum(price * model.stock[part, site] for part, price in prices for site in model.sites)
    )
    model.total_backorders = pyo.Expression(expr=sum(model.backorders.values()))
    if instance.budget is not None and network.prices.any():
        model.budget = pyo.Constraint(expr=model.cost <= instance.budget)
    if instance.max_backorders is not None:
        most = instance.max_backorders * (1 + GOAL_TOLERANCE / 2)
        model.max_backorders = pyo.Constraint(expr=model.total_backorders <= most)
    if instance.target:
        _add_target(model, instance)
    if instance.minimises_cost:
        model.least_cost = pyo.Objective(expr=model.cost)
    else:
        model.least_backorders = pyo.Objective(expr=model.total_backorders)
    return model


def _add_part(model: Any, part: str, pipelines: Pipelines) -> None:
    levels: dict[str, list[Any]] = {site: [] for site in model.sites}
    backorders: dict[str, list[Any]] = {base: [] for base in model.bases}
    chosen = []
    for d, by_base in _backorders_by_depot_stock(pipelines):
        model.depot_levels.add((part, d))
        chosen.append(model.depot_level[part, d])
        levels[DEPOT].append(d * chosen[-1])
        for base, by_stock in zip(model.bases, by_base, strict=True):
            checkpoint()
            weights = []
            for k, mean in enumerate([*by_stock[by_stock > SMALLEST].tolist(), 0.0]):
                model.base_levels.add((part, d, base, k))
                weights.append(model.base_level[part, d, base, k])
                levels[base].append(k * weights[-1])
                backorders[base].append(mean * weights[-1])
            model.one_base_level[part, d, base] = sum(weights) == chosen[-1]
    model.one_depot_level[part] = sum(chosen) == 1
    for site in model.sites:
        model.held[part, site] = model.stock[part, site] >= sum(levels[site])
    for base in model.bases:
        model.backorders[part, base] = sum(backorders[base])


def _backorders_by_depot_stock(pipelines: Pipelines) -> Iterator[tuple[int, Floats]]:
    """Of one part, by base and stock. The highest depot level stands for any higher one too."""
    top, steps = int(highest(pipelines.depot[0], SMALLEST)), tails_by_depot_stock(pipelines)
    yield top, sums_from(next(steps)[1][0, :, 1:])
    yield from ((level, sums_from(tails[0, :, 1:])) for level, tails in steps if level < top)


def _add_target(model: Any, instance: DepotSpares) -> None:
    """Minus the logarithm of a part's availability is convex in its backorders, so tangents bound it."""
    network, allowed = network_of(instance), allowance(instance)
    splits = best_splits(network.pipelines, Run())
    losses = loss(instance, splits.backorders)
    # Below 1e-5 the tangent at 0 serves.
    touching = (losses == 0) | ((losses > 1e-5) & (losses <= allowed))
    model.part_backorders = pyo.Var(model.parts, domain=pyo.NonNegativeReals)
    model.loss = pyo.Var(model.parts, domain=pyo.NonNegativeReals)
    model.summed = pyo.Constraint(model.parts)
    model.tangent = pyo.Constraint(model.parts, pyo.NonNegativeIntegers)
    for row, part in enumerate(network.parts):
        checkpoint()
        model.summed[part] = model.part_backorders[part] == sum(
            model.backorders[part, base] for base in model.bases
        )
        for entry in np.flatnonzero(touching & (splits.part == row)):
            model.tangent[part, int(splits.total[entry])] = tangent(
                model, instance, part, splits.backorders[entry]
            )
    model.target = pyo.Constraint(expr=sum(model.loss[part] for part in model.parts) <= allowed)


def tangent(model: Any, instance: DepotSpares, part: str, backorders: float) -> Any:
    systems = instance.fleet_size or 1
    at = min(float(backorders), systems * (1 - (instance.target or 0) / 2))
    return model.loss[part] >= -math.log1p(-at / systems) + (model.part_backorders[part] - at) / (
        systems - at
    )
