"""The search for control limits: for each component alone, fitted to a policy, and by local search."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice, product

import numpy as np

from fleetmend import Run
from fleetmend.on_condition.history import Shop, history, time_scale
from fleetmend.on_condition.instance import REPLACE, OnCondition
from fleetmend.on_condition.policies import Limits, Rule
from fleetmend.on_condition.pricing import price_rule
from fleetmend.on_condition.process import process_alone, to_objective
from fleetmend.on_condition.wear import Component, components_of
from fleetmend.toolkit import Indices, Mask

FITTED_SYSTEMS = 200
FITTED_LIVES = 4
FITTED_ROUNDS = 3
"""A rule is fitted to so many systems over so many lives, with so many rounds over the components."""
MOST_ENUMERATED = 1000
"""Up to this many rules are all tried."""
MOST_SCANNED = 100
MOST_SCANNED_STATES = 20_000
"""With so few choices for a component, and so few states, the local search tries all of them in turn."""
BETTER = 1e-9
"""A rule must gain this share to replace another."""


def each_alone(instance: OnCondition, interval: int) -> Rule:
    """The rule by which each component is planned as if it bore every set-up and all the downtime."""
    limits = []
    for component in components_of(instance):
        process = process_alone(instance, component, interval)
        *_, bounds = process.best_values()
        limits.append(control_limit(component, process.greedy(process.after_work(bounds.values))))
    return Rule.of(instance, interval, limits)


def control_limit(component: Component, after: Indices) -> Limits:
    """The level from which a lone component always gets work, and that work."""
    failed = component.keys.failed
    is_worked = after < np.arange(failed + 1)
    level = int(np.flatnonzero(~is_worked[:failed])[-1]) + 1
    if not is_worked[level]:
        return failed + 1, failed + 1, REPLACE
    return level, level, component.action_between(level, int(after[level]))


def fitted_to(shop: Shop) -> Rule:
    """The rule that most often asks for the work that a policy does, in a short simulation."""
    instance = shop.instance
    interval = shop.plan.interval
    scale = time_scale(instance, interval, least=1)
    runs = max(FITTED_SYSTEMS // instance.systems, 1) if instance.shares_slots else FITTED_SYSTEMS
    periods = history(shop, runs, np.random.default_rng(0), entry=scale)
    inspections = list(islice(periods, scale, FITTED_LIVES * scale, interval))
    count = len(instance.components)
    found = np.hstack([each.found[:, :, each.inspected].reshape(count, -1) for each in inspections])
    after = np.hstack([each.wanted.reshape(count, -1) for each in inspections])
    is_worked = found != after
    is_visit = is_worked.any(axis=0)
    shape = instance.shape
    opportunities = [
        _best_threshold(own[is_visit], worked[is_visit], levels)
        for own, worked, levels in zip(found, is_worked, shape, strict=True)
    ]
    # Each level starts above any at which the policy waits, and then explains what the others do not.
    levels = [int(own[~is_visit].max(initial=0)) + 1 for own in found]
    for _ in range(FITTED_ROUNDS):
        last = list(levels)
        for axis, size in enumerate(shape):
            levels[axis] = size
            is_open = (found < np.array(levels)[:, None]).all(axis=0)
            levels[axis] = _best_threshold(found[axis][is_open], is_visit[is_open], size, opportunities[axis])
        if levels == last:
            break
    actions = []
    for component, before, then in zip(components_of(instance), found, after, strict=True):
        size = component.keys.levels
        moves = np.bincount((size * before + then)[then < before])
        actions.append(
            component.action_between(*divmod(int(moves.argmax()), size)) if len(moves) else REPLACE
        )
    return Rule.of(instance, interval, list(zip(levels, opportunities, actions, strict=True)))


def _best_threshold(found: Indices, is_worked: Mask, levels: int, least: int = 1) -> int:
    """The level from which to work, so that the fewest cases differ. It is never only if that is better."""
    left, worked = np.bincount(levels * is_worked + found, minlength=2 * levels).reshape(2, levels)
    errors = np.zeros(levels + 1)
    errors[1:] = np.cumsum(worked - left)
    errors[:-1] -= np.arange(levels) / (2 * levels)
    return least + int(errors[least:].argmin())


@dataclass
class RuleSearch:
    """Keeps the best of the rules that it is shown."""

    instance: OnCondition
    run: Run
    bound: float | None = None
    best: Rule | None = None
    cost: float = math.inf
    seen: set[Rule] = field(default_factory=set)

    def offer(self, rule: Rule) -> bool:
        """Price a rule, and say whether it is the best so far."""
        if rule in self.seen or (self.best and self.run.expired()):
            return False
        self.seen.add(rule)
        factor = to_objective(self.instance, rule.interval)
        cost = factor * price_rule(self.instance, rule, self.cost / factor).estimate
        if self.best and cost >= self.cost - BETTER * abs(self.cost):
            return False
        self.best = rule
        self.cost = cost
        self.run.report(cost, self.bound)
        return True

    def try_all(self) -> bool:
        """Try every rule if there are few, and say whether that was so."""
        instance = self.instance
        counts = map(self._count_of, components_of(instance))
        if math.prod(counts) * len(instance.intervals) > MOST_ENUMERATED:
            return False
        for limits in product(*map(self._choices_of, components_of(instance))):
            for interval in instance.intervals:
                self.offer(Rule.of(instance, interval, limits))
        return True

    def descend(self) -> None:
        """Move the best rule's limits in ever smaller steps, until no neighbour is better."""
        step = max(self.instance.shape) // 8 + 1
        while step:
            improved = sum(map(self.offer, self._neighbours(step)))
            if not improved and step == 1:
                improved = sum(map(self.offer, self._further()))
            if not improved:
                step //= 2

    def _neighbours(self, step: int) -> Iterator[Rule]:
        """The best rule so far with one component's limits moved, or with another action or interval."""
        for axis, component in enumerate(components_of(self.instance)):
            for by_level, by_opportunity in ((-1, 0), (1, 0), (0, -1), (0, 1), (-1, -1), (1, 1)):
                yield self._moved([axis], step * by_level, step * by_opportunity)
            for action in component.actions:
                yield self._with(axis, (*self._limits()[axis][:2], action))
        for interval in self.instance.intervals:
            yield Rule.of(self.instance, interval, self._limits())

    def _further(self) -> Iterator[Rule]:
        """With two or all components' limits moved at once, or with any limits for one component."""
        components = components_of(self.instance)
        everyone = range(len(components))
        is_small = self.instance.states <= MOST_SCANNED_STATES
        pairs = [(first, second) for first in everyone for second in range(first)] if is_small else []
        for axes, by_level, by_opportunity in product([everyone, *pairs], (-1, 0, 1), (-1, 0, 1)):
            yield self._moved(axes, by_level, by_opportunity)
        for axis, component in enumerate(components):
            if is_small and self._count_of(component) <= MOST_SCANNED:
                for limits in self._choices_of(component):
                    yield self._with(axis, limits)

    def _limits(self) -> list[Limits]:
        assert self.best
        return list(zip(self.best.levels, self.best.opportunities, self.best.actions, strict=True))

    def _with(self, axis: int, own: Limits) -> Rule:
        assert self.best
        limits = self._limits()
        limits[axis] = own
        return Rule.of(self.instance, self.best.interval, limits)

    def _moved(self, axes: Sequence[int], by_level: int, by_opportunity: int) -> Rule:
        assert self.best
        limits = self._limits()
        for axis in axes:
            level, opportunity, action = limits[axis]
            level = min(max(level + by_level, 1), self.instance.shape[axis])
            limits[axis] = (level, min(max(opportunity + by_opportunity, 1), level), action)
        return Rule.of(self.instance, self.best.interval, limits)

    def _count_of(self, component: Component) -> int:
        levels = component.keys.levels
        return len(component.actions) * (
            levels * (levels + 1) // 2 if self.instance.components[1:] else levels
        )

    def _choices_of(self, component: Component) -> Iterator[Limits]:
        for level, action in product(range(1, component.keys.levels + 1), component.actions):
            for opportunity in range(1 if self.instance.components[1:] else level, level + 1):
                yield level, opportunity, action
