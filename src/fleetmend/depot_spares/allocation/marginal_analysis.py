"""Marginal analysis on the lower convex hull of each part's loss against its total stock (Sherbrooke).

It also solves the linear relaxation of the knapsack, and so gives a bound.
"""

import math

import numpy as np
from scipy.optimize import isotonic_regression

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.problem import Solution
from fleetmend.core.view import money
from fleetmend.depot_spares.allocation.splits import Splits
from fleetmend.depot_spares.decision import decision_of
from fleetmend.depot_spares.evaluate import GOAL_TOLERANCE, allowance, excess, loss, spending_limit
from fleetmend.depot_spares.instance import DepotSpares
from fleetmend.depot_spares.pipelines.network import network_of
from fleetmend.errors import InputError


def require_goal(instance: DepotSpares) -> None:
    if instance.budget is None and not instance.minimises_cost:
        where = f"{instance.origin.file}: " if instance.origin.file else ""
        raise InputError(
            f"{where}give a budget, max_backorders or a target to solve for; frontier needs none"
        )


def settled(instance: DepotSpares) -> Solution | None:
    """The answer, where it needs no search."""
    require_goal(instance)
    network = network_of(instance)
    if instance.minimises_cost and not excess(instance, network.pipelines.unstocked.sum(axis=1)):
        return Solution(decision_of(instance, network.no_stock()), proved=True)
    if allowance(instance) == 0:
        return Solution(None, proved=True, warnings=["every stock leaves some chance of a backorder"])
    return None


class MarginalAnalysis:
    """Single spares in the order in which to buy them. A choice is an entry of the splits for each part."""

    def __init__(self, splits: Splits, prices: Floats, losses: Floats, allowed: float = math.inf) -> None:
        self.splits, self.losses, self.costs = splits, losses, prices[splits.part] * splits.total
        self.allowed = allowed * (1 + GOAL_TOLERANCE / 2)
        zero = np.flatnonzero(splits.total == 0)
        self.last = zero + np.add.reduceat(losses > 0, zero)
        too_few = np.add.reduceat(losses > self.allowed, zero)
        self.first = np.where(prices > 0, zero + too_few, self.last)
        """Where each part starts: a free one is stocked amply, and none may break the goal by itself."""
        entries = np.arange(len(losses))
        steps = np.flatnonzero((entries > self.first[splits.part]) & (entries <= self.last[splits.part]))
        gains = losses[steps - 1] - losses[steps]
        hull, ends = gains.copy(), np.cumsum(self.last - self.first)
        owner, starts = splits.part[steps], np.r_[0, ends[:-1]]
        not_convex = np.unique(owner[1:][(np.diff(gains) > 0) & (np.diff(owner) == 0)])
        for start, end in zip(starts[not_convex].tolist(), ends[not_convex].tolist(), strict=True):
            # The slopes of the hull are the decreasing regression of the gains.
            hull[start:end] = isotonic_regression(gains[start:end], increasing=False).x
        order = np.argsort(-hull / prices[owner], kind="stable")
        self.parts = owner[order]
        self.prices = prices[self.parts]
        # Each of these holds the state after 0, 1, 2, ... steps.
        self.spent = self.costs[self.first].sum() + np.r_[0, np.cumsum(self.prices)]
        self.left, self.hull = (np.cumsum(np.r_[0, each[order[::-1]]])[::-1] for each in (gains, hull))

    def after(self, steps: int) -> Indices:
        return self.first + np.bincount(self.parts[:steps], minlength=len(self.first))

    def corners(self, steps: int, most: int) -> Indices:
        """Numbers of steps that end on the hull, up to ``steps`` or just beyond, spread evenly by cost."""
        on_hull = np.flatnonzero(self.left <= self.hull * (1 + 1e-10))
        on_hull = on_hull[: np.searchsorted(on_hull, steps) + 1]
        if len(on_hull) <= most:
            return on_hull
        spent = self.spent[on_hull]
        return on_hull[np.unique(np.searchsorted(spent, np.linspace(spent[0], spent[-1], most)))]

    def within(self, budget: float) -> Indices:
        """Buy in order, and pass over a part once it is too dear for what is left."""
        steps = int(np.searchsorted(self.spent, budget, "right")) - 1
        chosen, parts, prices = self.after(steps), self.parts[steps:], self.prices[steps:]
        while (affordable := prices <= (spare := budget - self.costs[chosen].sum())).any():
            parts, prices = parts[affordable], prices[affordable]
            steps = int(np.searchsorted(np.cumsum(prices), spare, "right"))
            chosen += np.bincount(parts[:steps], minlength=len(chosen))
            parts, prices = parts[steps:], prices[steps:]
        return chosen

    def enough(self) -> Indices:
        """Buy in order until the goal is met."""
        return self.after(int((self.left <= self.allowed).argmax()))


class Allocation(MarginalAnalysis):
    """Marginal analysis for an instance's own goal."""

    def __init__(self, instance: DepotSpares, splits: Splits) -> None:
        prices, allowed = network_of(instance).prices, allowance(instance)
        super().__init__(splits, prices, loss(instance, splits.backorders), allowed)
        self.instance, self.limit = instance, spending_limit(instance)
        relaxed: MarginalAnalysis = self
        if not splits.complete:
            relaxed = MarginalAnalysis(splits, prices, loss(instance, splits.floor), allowed)
        if instance.minimises_cost:
            self.chosen, self.goals = self.enough(), self.costs
            self.bound = float(np.interp(self.allowed, relaxed.hull[::-1], relaxed.spent[::-1]))
        else:
            self.chosen, self.goals = self.within(self.limit), self.losses
            self.bound = float(np.interp(self.limit, relaxed.spent, relaxed.hull))

    def objective(self, chosen: Indices) -> float | None:
        """None for a choice above the budget."""
        return float(self.goals[chosen].sum()) if self.costs[chosen].sum() <= self.limit else None

    def solution(self, chosen: Indices, bound: float, proved: bool = False) -> Solution:
        if self.objective(chosen) is not None:
            decision = decision_of(self.instance, self.splits.stock(chosen))
            return Solution(decision, proved, None if proved else bound)
        cost = money(float(self.costs[chosen].sum()), self.instance.currency)
        why = f"the cheapest stock {'' if proved else 'found '}for the goal costs {cost}, above the budget"
        return Solution(None, proved or bound > self.limit * (1 + GOAL_TOLERANCE), warnings=[why])
