"""The goal. Every kind limits a sum over the parts, their *loss*, which follows from each part's *shortage*.

A shortage is a part's backorders or, for a fill rate, the share of its removals that is not filled.
"""

import math

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.instance import prefix
from fleetmend.depot_spares.instance import DepotSpares
from fleetmend.depot_spares.pipelines import NEGLIGIBLE, Stock, exact, network_of
from fleetmend.errors import InputError

BUDGET_TOLERANCE = 1e-12
"""The share by which a budget may be exceeded, so that prices which sum to it on paper still meet it."""
GOAL_TOLERANCE = 1e-9
"""The share by which the total loss may exceed what the goal allows."""
LARGEST_LOSS = 1e30
"""Stands in for the infinite loss of an availability of 0."""


def require_goal(instance: DepotSpares) -> None:
    if not instance.has_goal:
        goals = "a budget, max_backorders, a target or a fill_rate"
        raise InputError(f"{prefix(instance)}give {goals} to solve for; frontier needs none")


def spending_limit(instance: DepotSpares) -> float:
    return math.inf if instance.budget is None else instance.budget * (1 + BUDGET_TOLERANCE)


def allowance(instance: DepotSpares) -> float:
    """The most `loss`, summed over the parts, that the goal allows."""
    if instance.has_fill_goal:
        return 0.0 if instance.part_fill_rate == 1 else 1 - (instance.fill_rate or 0)
    if instance.target:
        return -math.log(instance.target)
    return math.inf if instance.max_backorders is None else instance.max_backorders


def allowed_loss(instance: DepotSpares) -> float:
    """What a search allows itself: half of the evaluator's tolerance."""
    return allowance(instance) * (1 + GOAL_TOLERANCE / 2)


def most_unfilled(instance: DepotSpares, tolerance: float = GOAL_TOLERANCE / 2) -> float:
    """The share of each part's removals that may go unfilled."""
    return (1 - (instance.part_fill_rate or 0)) * (1 + tolerance)


def loss(instance: DepotSpares, shortage: Floats, parts: Indices | int | slice = slice(None)) -> Floats:
    """Each part's backorders, minus the logarithm of its availability, or its share of all unfilled removals.

    It is infinite for a part that misses its own fill rate. The shortages are those of ``parts``.
    """
    if instance.has_fill_goal:
        weighted = shortage * network_of(instance).removal_shares[parts]
        return np.where(shortage > most_unfilled(instance), np.inf, weighted)
    if not (instance.target and instance.fleet_size):
        return shortage
    with np.errstate(divide="ignore"):
        return -np.log1p(-np.minimum(shortage / instance.fleet_size, 1))


def shortage_at(instance: DepotSpares, losses: Floats) -> Floats:
    """Each part's greatest shortage that has no more than its loss."""
    if instance.has_fill_goal:
        shares = np.maximum(network_of(instance).removal_shares, NEGLIGIBLE**2)
        return np.minimum(losses / shares, most_unfilled(instance))
    return -np.expm1(-losses) * instance.fleet_size if instance.target and instance.fleet_size else losses


def excess(instance: DepotSpares, shortage: Floats) -> Floats:
    """By how much the parts' shortages, along the last axis, miss the goal. It is 0 where they meet it."""
    allowed = allowance(instance)
    network = network_of(instance)
    if not allowed:
        # No stock covers every outcome of a Poisson pipeline, however far its tail was cut.
        least = NEGLIGIBLE if network.pipelines.unstocked.any() else 0.0
        return np.maximum(shortage.sum(axis=-1), least)
    counted = np.where(shortage > 2 * NEGLIGIBLE, shortage, 0)
    if instance.has_fill_goal:
        of_parts = np.maximum(counted - most_unfilled(instance, GOAL_TOLERANCE), 0).sum(axis=-1)
        return of_parts + np.maximum(counted @ network.removal_shares - allowed * (1 + GOAL_TOLERANCE), 0)
    total = loss(instance, counted).sum(axis=-1)
    return np.clip(total - allowed * (1 + GOAL_TOLERANCE), 0, LARGEST_LOSS)


def shortage_by_part(instance: DepotSpares, stock: Stock) -> Floats:
    """By the exact distribution, over all the bases."""
    pipelines = network_of(instance).pipelines
    return pipelines.shortage(*exact(pipelines, stock))
