"""Systems that wear at random, are inspected and get work, period by period."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fleetmend.on_condition.instance import OnCondition
from fleetmend.on_condition.policies import Index, Policy, Rule
from fleetmend.on_condition.process import is_down_by_set
from fleetmend.on_condition.wear import components_of, failure_chance, gamma_of
from fleetmend.toolkit import Floats, Indices, Mask

SHORTEST_SCALE = 20
LONGEST_SCALE = 500
"""A simulation's length is counted in lives of a component, taken to be within these numbers of periods."""
WARM_UP = 10
"""The lives that pass before a long-run mean is measured. The systems enter service in the first half."""
EDGE = 1e-10
"""A draw keeps this far from 0 and 1, so that rounding never moves it into another level's row."""
MOST_LISTED = 16
"""Up to this many components, whether the system is down is looked up by the set of failed ones."""


@dataclass(frozen=True, eq=False)
class Ranking:
    """An index policy as arrays over the states."""

    plan: Index
    kept: Floats
    """One system's relative value after work."""
    after: Indices
    """The state after the best work."""
    gain: Floats
    """What that work gains over none, after its set-up and before the price of its slot."""
    relaxed_cost: float | None
    """One system's mean cost of a stage if it can always buy a slot at the price, where that is known."""

    @property
    def interval(self) -> int:
        return self.plan.interval


@dataclass(frozen=True, eq=False)
class Shop:
    """What a decision does with the systems that are inspected together.

    An array of levels has an axis for the components, one for independent runs, and one for a run's systems.
    """

    instance: OnCondition
    plan: Rule | Policy | Ranking

    @property
    def ranking(self) -> Ranking | None:
        return self.plan if isinstance(self.plan, Ranking) else None

    def wanted(self, levels: Indices, rng: np.random.Generator | None = None) -> Indices:
        """The levels after the work that each system asks for. Without ``rng``, no lots are drawn."""
        plan = self.plan
        if isinstance(plan, Rule):
            is_due = (np.array(plan.levels)[:, None, None] <= levels).any(axis=0)
            worked = [after[own] for after, own in zip(self._after_work, levels, strict=True)]
            return np.where(is_due, worked, levels)
        states = self.states(levels)
        after = plan.after[states]
        if isinstance(plan, Ranking):
            after = np.where(plan.gain[states] > 0, after, states)
        elif rng:
            for state, mix in plan.mixed.items():
                there = states == state
                after[there] = rng.choice(list(mix), there.sum(), p=list(mix.values()))
        return np.array(np.unravel_index(after, self.instance.shape))

    def priority(self, levels: Indices) -> Floats:
        """Who gets a slot first: the greatest gain, or else a failed system and then the most worn."""
        if isinstance(self.plan, Ranking):
            return self.plan.gain[self.states(levels)]
        return 2.0 * self.is_down(levels) + (levels / self._failed).mean(axis=0)

    def admitted(self, levels: Indices, wanted: Indices) -> Mask:
        """Which systems get their work."""
        asks = (wanted != levels).any(axis=0)
        slots = self.instance.slots or 0
        if not self.instance.shares_slots or asks.shape[1] <= slots:
            return asks
        order = np.argpartition(np.where(asks, -self.priority(levels), np.inf), slots, axis=1)
        np.put_along_axis(asks, order[:, slots:], False, axis=1)
        return asks

    def states(self, levels: Indices) -> Indices:
        return np.ravel_multi_index(tuple(levels), self.instance.shape)

    def is_down(self, levels: Indices) -> Floats:
        failed = levels == self._failed
        if len(levels) > MOST_LISTED:
            return failure_chance(self.instance, list(failed))
        return is_down_by_set(self.instance)[np.ravel_multi_index(tuple(failed), (2,) * len(levels))]

    @cached_property
    def _failed(self) -> Indices:
        return np.array(self.instance.shape)[:, None, None] - 1

    @cached_property
    def _after_work(self) -> list[Indices]:
        assert isinstance(self.plan, Rule)
        return self.plan.after_work(components_of(self.instance))


class Period(NamedTuple):
    found: Indices
    """Every system's levels at the start."""
    wanted: Indices
    """Those that the inspected systems ask for."""
    after: Indices
    """Every system's levels after work."""
    inspected: slice
    """Which systems of a run were inspected."""
    worked: Mask
    """Which of those got work."""


def history(
    shop: Shop, runs: int, rng: np.random.Generator, entry: int = 0, continuous: bool = False
) -> Iterator[Period]:
    """The periods of independent runs from all new, without end.

    A run is one system, or a whole fleet that shares slots, whose systems take turns at being inspected. Each
    enters service at random within the first ``entry`` periods, so that they do not wear in step. With
    ``continuous``, gamma wear is drawn as it is, and only read as levels.
    """
    instance = shop.instance
    components = components_of(instance)
    interval = shop.plan.interval
    size = instance.systems if instance.shares_slots else 1
    levels = np.zeros((len(components), runs, size), dtype=np.intp)
    # In widths of a level.
    wear = np.zeros(levels.shape)
    enters = np.arange(size) % interval + interval * rng.integers(entry // interval + 1, size=(runs, size))
    # A row of cumulative chances for each component and level, raised by its number: one search serves all.
    rows = [np.minimum(row, 1) for each in components for row in each.wear.cumsum(axis=1)]
    ladder = np.concatenate([row[:-1] + number for number, row in enumerate(rows)])
    first_entry = np.cumsum([0, *(len(row) - 1 for row in rows)])
    first_row = np.cumsum([0, *instance.shape[:-1]])[:, None, None]
    gammas = [
        (axis, each.keys)
        for axis, each in enumerate(components)
        if continuous and each.keys.limit is not None
    ]
    period = 0
    while True:
        if period < entry + interval:
            levels[:, enters >= period] = 0
            wear[:, enters >= period] = 0
        inspected = slice(period % interval, None, interval)
        seen = levels[:, :, inspected]
        wanted = shop.wanted(seen, rng)
        worked = shop.admitted(seen, wanted)
        after = levels.copy()
        after[:, :, inspected] = np.where(worked, wanted, seen)
        yield Period(levels, wanted, after, inspected, worked)
        if gammas:
            wear = np.where(after == levels, wear, np.where(after, after + 0.5, 0))
        row = first_row + after
        levels = ladder.searchsorted(row + rng.uniform(EDGE, 1 - EDGE, row.shape)) - first_entry[row]
        for axis, keys in gammas:
            wear[axis] += rng.gamma(*gamma_of(instance, keys), (runs, size)) * keys.failed / keys.span
            levels[axis] = np.minimum(wear[axis], keys.failed)
        period += 1


def period_costs(shop: Shop, period: Period) -> Floats:
    """What each run pays in a period."""
    instance = shop.instance
    costs = instance.downtime_cost * shop.is_down(period.found)
    for component, found, after in zip(components_of(instance), period.found, period.after, strict=True):
        costs += component.work[found, after] + component.level_costs[after]
    inspections = instance.inspection_cost * period.worked.shape[1]
    return costs.sum(axis=1) + instance.setup_cost * period.worked.sum(axis=1) + inspections


def time_scale(instance: OnCondition, interval: int, least: int = SHORTEST_SCALE) -> int:
    """The periods that the longest-lived component lasts, within limits and in whole intervals."""
    life = min(max(least, *(each.mean_life for each in components_of(instance))), LONGEST_SCALE)
    return interval * math.ceil(life / interval)
