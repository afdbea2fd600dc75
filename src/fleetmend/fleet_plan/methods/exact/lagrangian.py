"""The Lagrangian relaxation of the goals about the fleet's chance, with prices by column generation.

The rows of the pooled problem become a penalty on each point. What is left is to maximise the *log value*:
the logarithm of the chance, less the penalties. Any prices give a valid bound.
"""

import math

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.run import checkpoint
from fleetmend.fleet_plan.evaluate import fleet_chance
from fleetmend.fleet_plan.fleet.arrays import Fleet
from fleetmend.fleet_plan.methods.exact.fronts import Points
from fleetmend.fleet_plan.methods.exact.master import Items, Prices, Pricing, most_cost
from fleetmend.fleet_plan.methods.exact.relaxed_diagram import TINY, Layer, Menu, extended

MOST_COLUMNS, MOST_ASCENTS = 40, 6
LEAST_EXCHANGE = 1e-7
"""The least price of a unit of log chance, as a share of the dearest point, so that penalties stay finite."""


class Lagrangian:
    def __init__(self, fleet: Fleet, points: Points, price: Pricing) -> None:
        self.price = price
        self.fleet, self.points, self.spare = fleet, points, fleet.size - fleet.required
        self.most_hazard = min(fleet.target.most_hazard, 1 - math.log(TINY))
        self.items = Items(points.system, points.use, np.zeros(len(points.system)), 0.0)
        """Without a loss, since the hazard is no sum over systems."""
        self.members = np.split(np.arange(len(points.system)), self.items.first[1:])
        scale = np.maximum(points.use.max(axis=0), TINY)
        self.plans = [
            np.array([items[key[items].argmin()] for items in self.members])
            for key in (points.fails, (points.use / scale).sum(axis=1), points.use[:, 0])
        ]
        """The columns: a point for each system."""
        self.hazards = [self._hazard(plan) for plan in self.plans]

    def add(self, plan: Indices) -> None:
        self.plans.append(plan)
        self.hazards.append(self._hazard(plan))

    def reprice(self) -> None:
        """Price the mixtures of the known plans, and add a better plan at those prices while there is one."""
        for _ in range(MOST_COLUMNS):
            plans, hazards = np.array(self.plans), np.array(self.hazards)
            use = self.points.use[plans].sum(axis=1)
            self._set(self.price(self.whole_plans(use, hazards)))
            values = -hazards - self.penalty[plans].sum(axis=1)
            hulls = [menu.hull() for menu in self.menus]
            found = [self._ascended(plans[start], hulls) for start in np.argsort(-values)[:2]]
            gains = [-self._hazard(plan) - self.penalty[plan].sum() - values.max() for plan in found]
            if max(gains) <= 1e-9 * min(1, hazards[values.argmax()]):
                return
            self.add(found[int(np.argmax(gains))])

    def whole_plans(self, use: Floats, hazards: Floats) -> Items:
        """The master problem of choosing one among plans of the whole fleet."""
        most = self.most_hazard if self.fleet.minimises_cost else 0.0
        return Items(np.zeros(len(use), dtype=int), use, hazards, most)

    def to_loss(self, value: float) -> float:
        """The bound on the loss that a bound on the log value gives."""
        if self.fleet.minimises_cost:
            return self.base - self.exchange * (self.most_hazard + value)
        return -math.exp(min(0.0, value - self.base))

    def from_loss(self, loss: float) -> float:
        if self.fleet.minimises_cost:
            return (self.base - loss) / self.exchange - self.most_hazard
        return -math.inf if loss == math.inf else math.log(max(-loss, 1e-100)) + self.base

    def follow(self, hulls: list[Menu], after: list[Layer]) -> Indices:
        """The plan that takes, in each system in turn, the point that is best with the layer of the rest."""
        vector, plan = np.ones((1, self.spare + 1)), []
        for index, menu in enumerate(hulls):
            grown = extended(vector, menu.works, menu.fails)[0]
            pick = (after[len(hulls) - 1 - index].best(grown)[0] - menu.penalty).argmax()
            vector = grown[pick, None]
            plan.append(menu.items[pick])
        return np.array(plan)

    def _set(self, prices: Prices) -> None:
        points, self.prices = self.points, prices
        self.exchange = 1.0
        """The cost that a unit of log chance is worth."""
        if self.fleet.minimises_cost:
            self.exchange = max(
                prices.rate, LEAST_EXCHANGE * (points.use[:, 0].max() or most_cost(self.fleet) or 1.0)
            )
        self.base, reduced = prices.relaxed(self.items)
        self.penalty = reduced / self.exchange
        self.menus = [
            Menu(own, points.works[own], points.fails[own], self.penalty[own]) for own in self.members
        ]

    def _hazard(self, plan: Indices) -> float:
        chance, _ = fleet_chance(self.points.works[plan], self.points.fails[plan], self.fleet.required)
        return -math.log(max(float(chance), TINY))

    def _ascended(self, plan: Indices, hulls: list[Menu]) -> Indices:
        """Coordinate ascent: each system in turn takes its best point, given the others."""
        works, fails = self.points.works, self.points.fails
        for _ in range(MOST_ASCENTS):
            checkpoint()
            after = [Layer(np.ones((1, self.spare + 1)), 0.0)]
            for item in plan[:0:-1, None]:
                after.append(Layer(extended(after[-1].vectors, works[item], fails[item])[0], 0.0))
            plan, old = self.follow(hulls, after), plan
            if (plan == old).all():
                break
        return plan
