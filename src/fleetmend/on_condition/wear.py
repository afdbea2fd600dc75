"""Each component as two matrices over its levels: how it wears in a period, and what work can do to it."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import gamma, gammainc, gammaincc

from fleetmend.on_condition.instance import REPLACE, OnCondition, WearingComponent, Work
from fleetmend.toolkit import Block, Doubt, Floats, Indices, derived, number, unit_ratio, unreliability

NEGLIGIBLE = 1e-150
"""A smaller chance is taken to be 0, since products near the end of a float's range are very slow."""
LONGEST_LIFE = 1e7
"""In periods. A longer mean life is not told apart from one without end."""
DOUBTFUL_LIFE = 0.2
"""Levels that change a mean life by more than this share bring a doubt."""
TAIL = 10
MOST_TERMS = 2000
"""The mean life of a gamma process is summed out to that many standard deviations, in so many terms."""


@dataclass(frozen=True, eq=False)
class Component:
    """The arrays of one component. Work is known by the levels before and after it."""

    keys: WearingComponent
    wear: Floats
    """The chance of going from one level to another in a period."""
    level_costs: Floats
    actions: dict[str, dict[int, tuple[int, float]]]
    """By action and level: the level after it, and its cost."""

    @cached_property
    def work(self) -> Floats:
        """The cost of the cheapest action from one level to another. Staying is free."""
        costs = np.full(self.wear.shape, np.inf)
        for rows in self.actions.values():
            for level, (after, cost) in rows.items():
                costs[level, after] = min(costs[level, after], cost)
        np.fill_diagonal(costs, 0)
        return costs

    @cached_property
    def targets(self) -> Indices:
        """The levels that some work leads to."""
        return np.flatnonzero(np.isfinite(self.work).sum(axis=0) > 1)

    def action_between(self, level: int, after: int) -> str:
        """The name of the cheapest action from one level to another."""
        cheapest = (after, self.work[level, after])
        return next(name for name, rows in self.actions.items() if rows.get(level) == cheapest)

    def after_action(self, action: str) -> Indices:
        """For each level, the level after an action. Where that would not lower it, it is replaced."""
        after = np.zeros(len(self.wear), dtype=np.intp)
        for rows in (self.actions[REPLACE], self.actions[action]):
            for level, (target, _) in rows.items():
                if target < level:
                    after[level] = target
        return after

    @cached_property
    def mean_life(self) -> float:
        """The mean number of periods from new to failed, without work."""
        working = self.wear[:-1, :-1]
        return float(
            np.linalg.solve((1 + 1 / LONGEST_LIFE) * np.eye(len(working)) - working, np.ones(len(working)))[0]
        )


@derived
def components_of(instance: OnCondition) -> list[Component]:
    transitions = _by_component(instance.transitions)
    level_costs = _by_component(instance.level_costs)
    actions = _by_component(instance.actions)
    components = []
    for keys in instance.components:
        if keys.limit is not None:
            wear = _gamma_wear(keys, *gamma_of(instance, keys))
        elif keys.shape and keys.scale:
            wear = _weibull_ages(keys.levels, keys.shape, keys.scale / instance.period)
        else:
            wear = _listed_wear(keys.levels, transitions[keys.component])
        wear[wear < NEGLIGIBLE] = 0
        running = np.zeros(keys.levels)
        for row in level_costs[keys.component]:
            running[row.level] = row.cost
        components.append(Component(keys, wear, running, _actions(keys, actions[keys.component])))
    return components


def gamma_of(instance: OnCondition, keys: WearingComponent) -> tuple[float, float]:
    """The shape and scale of a component's gain of wear in one period."""
    if fit := keys.fit:
        ratio = instance.time_unit and fit.time_unit and unit_ratio(instance.time_unit, fit.time_unit)
        return fit.parameters["wear_shape"] * instance.period * (ratio or 1.0), fit.parameters["wear_scale"]
    assert keys.wear_shape and keys.wear_scale
    return keys.wear_shape * instance.period, keys.wear_scale


def failure_chance(instance: OnCondition, failed: Sequence[Floats]) -> Floats:
    """The chance that the system is failed, from each component's. The arrays are broadcast."""
    blocks = instance.blocks or {"system": Block(series=instance.names)}
    return unreliability(blocks, dict(zip(instance.names, failed, strict=True)))


def true_life(instance: OnCondition, keys: WearingComponent) -> float | None:
    """The mean number of periods to failure without the levels, if its wear is gamma or its life Weibull."""
    if keys.limit is not None:
        shape, scale = gamma_of(instance, keys)
        size = keys.span / scale
        reach = (size + TAIL * (math.sqrt(size) + 1)) / shape
        stride = math.ceil(reach / MOST_TERMS)
        lasts = gammainc(shape * stride * np.arange(1, reach // stride + 2), size)
        return float(1 + (stride - 1) / 2 + stride * lasts.sum())
    if keys.shape and keys.scale:
        return float(keys.scale / instance.period * gamma(1 + 1 / keys.shape)) + 0.5
    return None


@derived
def wear_doubts(instance: OnCondition) -> tuple[str, ...]:
    """Where the levels give a component another life than its wear does."""
    doubts = []
    for component in components_of(instance):
        keys = component.keys
        life = true_life(instance, keys)
        if life is None or abs(component.mean_life / min(life, LONGEST_LIFE / 2) - 1) <= DOUBTFUL_LIFE:
            continue
        cure = "more levels, or a longer period" if life > 2 else "a shorter period"
        doubts.append(
            Doubt(
                f"on its {keys.levels} levels, {keys.component!r} lasts {number(component.mean_life, 3)} "
                f"periods on average, but by its wear {number(life, 3)}; give {cure}"
            )
        )
    return tuple(doubts)


def _by_component(rows: Sequence[Any] | None) -> dict[str, list[Any]]:
    grouped = defaultdict(list)
    for row in rows or ():
        grouped[row.component].append(row)
    return grouped


def _gamma_wear(keys: WearingComponent, shape: float, scale: float) -> Floats:
    """A level stands at its middle, so it rises by j if the gain is within half a width of j widths."""
    edges = (np.arange(keys.failed) + 0.5) * keys.span / keys.failed / scale
    below = gammainc(shape, edges)
    above = gammaincc(shape, edges)
    # Each tail is accurate where it is small.
    rises = np.where(below < 0.5, np.diff(below, prepend=0), -np.diff(above, prepend=1))
    wear = np.eye(keys.levels)
    for level in range(keys.failed):
        left = keys.failed - level
        wear[level, level:-1] = rises[:left]
        wear[level, -1] = above[left - 1]
    return wear


def _weibull_ages(levels: int, shape: float, scale: float) -> Floats:
    """It is a period older, or has failed. One that outlives the last age counts as failed too."""
    with np.errstate(over="ignore", invalid="ignore"):
        hazards = np.nan_to_num(np.diff((np.arange(levels - 1) / scale) ** shape), nan=np.inf)
    ages = np.arange(levels - 2)
    wear = np.zeros((levels, levels))
    wear[:, -1] = 1
    wear[ages, ages + 1] = np.exp(-hazards)
    wear[ages, -1] = -np.expm1(-hazards)
    return wear


def _listed_wear(levels: int, rows: Sequence[Any]) -> Floats:
    wear = np.zeros((levels, levels))
    for row in rows:
        wear[row.from_, row.to] = row.probability
    if not wear[-1].any():
        wear[-1, -1] = 1
    return wear / wear.sum(axis=1, keepdims=True)


def _actions(keys: WearingComponent, rows: Sequence[Work]) -> dict[str, dict[int, tuple[int, float]]]:
    actions = {REPLACE: dict.fromkeys(range(keys.levels), (0, keys.cost))}
    if keys.failure_cost is not None:
        actions[REPLACE][keys.failed] = (0, keys.failure_cost)
    for row in sorted(rows, key=lambda row: row.from_ is not None):
        levels = range(keys.levels) if row.from_ is None else [row.from_]
        actions.setdefault(row.action, {}).update(dict.fromkeys(levels, (row.to, row.cost)))
    return actions
