"""Bounds for the goals about the fleet's chance: a Lagrangian relaxation, and a diagram that bounds that.

At any prices, the rows of the master problem become a *penalty* on each point. What is left is to maximise
the *log value*: the logarithm of the chance that enough systems last, less the penalties.

A run of systems is summed up by a *vector*: its chances of at most 0, 1, ... failures, times
``exp(-penalty)``. More of any entry is better, so replacing several vectors by their maximum keeps a bound.
That makes a relaxed decision diagram (Bergman, Cire, van Hoeve and Hooker). Sweeps from the two ends take
turns, and each drops the vectors that the other shows cannot beat the incumbent, so that fewer and closer
ones are merged.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.run import checkpoint
from fleetmend.fleet_plan.evaluate import fleet_chance
from fleetmend.fleet_plan.fleet import Fleet
from fleetmend.fleet_plan.methods.exact.fronts import Points
from fleetmend.fleet_plan.methods.exact.master import Items, Prices, Pricing, most_cost

TINY = 1e-300
"""Stands for 0 in a logarithm or a divisor."""
MOST_CELLS = 2**21
"""The most numbers in one temporary array."""

# The relaxed decision diagram

MOST_PENALTY = 200.0
"""A greater penalty is cut to this, against underflow. That overstates a vector, and so keeps the bound."""
LEAST_ENTRY = 1e-200
"""Likewise, a smaller entry of a vector is raised to this."""
ERROR_GROWTH = 4
"""Once a layer has half its width, each further eighth allows merges this many times as coarse."""
CHORDS = 12
"""The pieces of the function that bounds a point's log value by its reliability."""
CHORD_ROUNDING = 1e-12
"""A point whose bound misses the cutoff by less than this is kept."""


class Menu(NamedTuple):
    """Some points of one system."""

    points: Indices
    """Their positions among those of the whole fleet."""
    works: Floats
    fails: Floats
    penalty: Floats

    def take(self, kept: Indices) -> "Menu":
        return Menu._make(column[kept] for column in self)

    @property
    def discount(self) -> Floats:
        """The factor by which each point's penalty shrinks a vector."""
        return np.exp(-np.minimum(self.penalty, MOST_PENALTY))

    def hull(self) -> "Menu":
        """The points that are best for some choice of the other systems.

        The fleet's value is linear in a point's discount and its discounted reliability, so these are the
        corners of the convex hull in that plane (Andrew's monotone chain).
        """
        order = np.lexsort([self.fails, self.penalty])
        fails = self.fails[order]
        is_undominated = np.r_[True, fails[1:] < np.minimum.accumulate(fails)[:-1]]
        front = self.take(order[is_undominated])
        discount = front.discount
        x = (discount * front.works).tolist()
        y = discount.tolist()
        corners = [0]
        for new in range(1, len(x)):
            if x[new] > x[corners[-1]]:
                while len(corners) > 1:
                    a, b = corners[-2:]
                    if (x[b] - x[a]) * (y[new] - y[a]) <= (y[b] - y[a]) * (x[new] - x[a]):
                        break
                    corners.pop()
                corners.append(new)
        return front.take(np.array(corners))


class Layer(NamedTuple):
    """The vectors of a run of systems. Their true size is ``exp(log_scale)`` times as great."""

    vectors: Floats
    log_scale: float

    @classmethod
    def empty(cls, spare: int) -> "Layer":
        """The layer of no systems, in a fleet of which ``spare`` may fail."""
        return cls(np.ones((1, spare + 1)), 0.0)

    @property
    def weights(self) -> Floats:
        """A vector of the remaining systems times one of these rows is the value of the whole fleet."""
        return np.ascontiguousarray(np.diff(self.vectors, axis=1, prepend=0)[:, ::-1])

    def best_partners(self, others: Floats) -> tuple[Floats, Indices]:
        """For each vector of the remaining systems: its log value with its best partner here, and which."""
        weights = self.weights
        step = max(1, MOST_CELLS // len(self.vectors))
        partner = np.zeros(len(others), dtype=int)
        for first in range(0, len(others), step):
            checkpoint()
            partner[first : first + step] = (others[first : first + step] @ weights.T).argmax(axis=1)
        values = (others * weights[partner]).sum(axis=1)
        return np.log(np.maximum(values, TINY)) + self.log_scale, partner

    def log_values(self, others: Floats) -> Floats:
        """The same, without the partners."""
        values, _ = self.best_partners(others)
        return values


def add_system(vectors: Floats, works: Floats, fails: Floats) -> Floats:
    """Each vector with each point of one more system. The rows run through the points of each vector."""
    grown = vectors[:, None, :] * works[:, None]
    grown[:, :, 1:] += vectors[:, None, :-1] * fails[:, None]
    return grown.reshape(-1, vectors.shape[1])


def first_sweep(menus: Sequence[Menu], spare: int) -> list[Layer]:
    """The layers after 0, 1, ... of ``menus``, each merged into one vector. ``spare`` systems may fail."""
    layers = [Layer.empty(spare)]
    for menu in menus:
        checkpoint()
        vectors = _next_vectors(layers[-1], menu)
        layers.append(_rescaled(vectors.max(axis=0, keepdims=True), layers[-1].log_scale))
    return layers


def sweep(
    menus: Sequence[Menu], spare: int, opposite: Sequence[Layer], cutoff: float, error: float, width: int
) -> list[Layer] | None:
    """Closer layers, given a sweep from the ``opposite`` end. None if no log value reaches ``cutoff``.

    A merge adds about the share ``error`` to the bound, or more in a layer that nears ``width`` vectors.
    """
    layers = [Layer.empty(spare)]
    for done, menu in enumerate(menus, 1):
        checkpoint()
        log_scale = layers[-1].log_scale
        vectors = _next_vectors(layers[-1], menu)
        rest = opposite[len(menus) - done]
        values, partner = rest.best_partners(vectors)
        kept = np.argsort(-values)[: np.count_nonzero(values + log_scale >= cutoff)]
        if not len(kept):
            return None
        merged = _merge_similar(vectors[kept], rest.weights[partner[kept]], error, width)
        layers.append(_rescaled(merged, log_scale))
    return layers


def _next_vectors(layer: Layer, menu: Menu) -> Floats:
    discount = menu.discount
    return np.maximum(add_system(layer.vectors, discount * menu.works, discount * menu.fails), LEAST_ENTRY)


def _rescaled(vectors: Floats, log_scale: float) -> Layer:
    """A layer whose greatest entry is 1."""
    greatest = vectors.max()
    return Layer(vectors / greatest, log_scale + math.log(greatest))


def _merge_similar(vectors: Floats, weights: Floats, error: float, width: int) -> Floats:
    """Each vector in turn, the best first, absorbs those that exceed it by little at its own weights."""
    allowed = error * float(vectors[0] @ weights[0]) + TINY
    left = np.arange(len(vectors))
    columns = np.ascontiguousarray(vectors.T)  # A column for each vector that is left.
    merged = []
    while len(left):
        excess = weights[left[0]] @ np.maximum(columns - columns[:, :1], 0)
        is_near = excess <= allowed
        merged.append(columns[:, is_near].max(axis=1))
        left = left[~is_near]
        columns = columns[:, ~is_near]
        if len(merged) % (width // 8) == 0:
            checkpoint()
            if len(merged) >= width // 2:
                allowed *= ERROR_GROWTH
    return np.array(merged)


def exchange_values(
    plan: Sequence[Menu], menus: Sequence[Menu], spare: int
) -> tuple[list[Floats], list[Layer]]:
    """The log value of a plan with each point of a menu in its system's place, but for that point's penalty.

    ``plan`` has one point for each system. Its layers from the last system on are returned too.
    """
    forward = first_sweep(plan, spare)
    backward = first_sweep(plan[::-1], spare)
    values = []
    for system, menu in enumerate(menus):
        vectors = add_system(forward[system].vectors, menu.works, menu.fails)
        values.append(layer_after(backward, system).log_values(vectors) + forward[system].log_scale)
    return values, backward


def layer_after(backward: Sequence[Layer], system: int) -> Layer:
    """Of a sweep from the last system on, the layer of the systems that come after this one."""
    return backward[-2 - system]


def useful_points(menu: Menu, before: Layer, after: Layer, cutoff: float) -> Menu:
    """The points of a system that may be in a fleet whose log value reaches ``cutoff``."""
    # The best value is convex in the system's reliability, so its chords overstate it.
    grid = np.unique(np.quantile(menu.works, np.linspace(0, 1, CHORDS + 1)))
    values = after.log_values(add_system(before.vectors, grid, 1 - grid))
    best_on_grid = values.reshape(-1, len(grid)).max(axis=0)
    highest = best_on_grid.max()
    chords = np.interp(menu.works, grid, np.exp(best_on_grid - highest))
    bound = np.log(np.maximum(chords, TINY)) + highest + before.log_scale - menu.penalty
    return menu.take(np.flatnonzero(bound >= cutoff - CHORD_ROUNDING))


def best_path(menus: Sequence[Menu], spare: int, backward: Sequence[Layer]) -> Indices:
    """The plan that takes, in each system in turn, the point that is best with the layer of the rest."""
    vector = Layer.empty(spare).vectors
    plan = []
    for done, menu in enumerate(menus, 1):
        grown = add_system(vector, menu.works, menu.fails)
        pick = (backward[len(menus) - done].log_values(grown) - menu.penalty).argmax()
        vector = grown[pick, None]
        plan.append(menu.points[pick])
    return np.array(plan)


# The Lagrangian relaxation

MOST_COLUMNS = 40
"""The most plans that one search for prices adds."""
MOST_ASCENTS = 6
"""The most passes over the systems that improve one plan."""
CONVERGED = 1e-9
"""A plan is not worth adding if it gains less log value than this, or than this share of a small hazard."""
LEAST_EXCHANGE_RATE = 1e-7
"""The least price of a unit of log chance, as a share of the dearest point, so that penalties stay finite."""
LEAST_CHANCE = 1e-100
"""A plan with a smaller chance gives the cutoff of this one."""


class Lagrangian:
    """Prices for the master problem, by column generation. A column is a *plan*: a point for each system."""

    def __init__(self, fleet: Fleet, points: Points, pricing: Pricing) -> None:
        self.fleet = fleet
        self.points = points
        self.spare = fleet.size - fleet.required
        """How many systems may fail."""
        self._pricing = pricing
        self._most_hazard = min(fleet.target.most_hazard, 1 - math.log(TINY))
        self._items = Items(points.system, points.use, np.zeros(len(points.system)), 0.0)
        """Without a loss, since the fleet's hazard is no sum over systems."""
        self._points_by_system = np.split(np.arange(len(points.system)), self._items.first[1:])
        self.plans: list[Indices] = []
        self.hazards: list[float] = []
        """Minus the logarithm of the fleet's chance under each plan."""
        # The first plans are the most reliable, the one that uses least, and the cheapest.
        relative_use = (points.use / np.maximum(points.use.max(axis=0), TINY)).sum(axis=1)
        for key in (points.fails, relative_use, points.use[:, 0]):
            self.add(np.array([own[key[own].argmin()] for own in self._points_by_system]))

    def add(self, plan: Indices) -> None:
        self.plans.append(plan)
        self.hazards.append(self._hazard(plan))

    def reprice(self) -> None:
        """Price the mixtures of the known plans, and add a better plan at those prices while there is one."""
        most_loss = self._most_hazard if self.fleet.goal.minimises_cost else 0.0
        for _ in range(MOST_COLUMNS):
            use = self.points.use[np.array(self.plans)].sum(axis=1)
            one_of_the_plans = Items(np.zeros(len(use), dtype=int), use, np.array(self.hazards), most_loss)
            self._set_prices(self._pricing(one_of_the_plans))

            values = self.plan_values()
            hulls = [menu.hull() for menu in self.menus]
            found = [self._ascend(self.plans[start], hulls) for start in np.argsort(-values)[:2]]
            gains = [self.log_value(plan) - values.max() for plan in found]
            if max(gains) <= CONVERGED * min(1, self.hazards[values.argmax()]):
                return
            self.add(found[int(np.argmax(gains))])

    def plan_values(self) -> Floats:
        """The log value of each known plan."""
        return -np.array(self.hazards) - self._penalty[np.array(self.plans)].sum(axis=1)

    def log_value(self, plan: Indices) -> float:
        return float(-self._hazard(plan) - self._penalty[plan].sum())

    def to_loss(self, log_value: float) -> float:
        """The bound on the loss that a bound on the log value gives."""
        if self.fleet.goal.minimises_cost:
            return self._base - self._exchange_rate * (self._most_hazard + log_value)
        return -math.exp(min(0.0, log_value - self._base))

    def from_loss(self, loss: float) -> float:
        """The log value that any plan with a lower loss has at least."""
        if self.fleet.goal.minimises_cost:
            return (self._base - loss) / self._exchange_rate - self._most_hazard
        return -math.inf if loss == math.inf else math.log(max(-loss, LEAST_CHANCE)) + self._base

    def _set_prices(self, prices: Prices) -> None:
        points = self.points
        self.prices = prices
        self._exchange_rate = 1.0
        """What a unit of log chance is worth, in the unit of the goal."""
        if self.fleet.goal.minimises_cost:
            dearest = points.use[:, 0].max() or most_cost(self.fleet) or 1.0
            self._exchange_rate = max(prices.of_loss, LEAST_EXCHANGE_RATE * dearest)
        self._base, reduced = prices.relax(self._items)
        self._penalty = reduced / self._exchange_rate
        self.menus = [
            Menu(own, points.works[own], points.fails[own], self._penalty[own])
            for own in self._points_by_system
        ]

    def _hazard(self, plan: Indices) -> float:
        chance, _ = fleet_chance(self.points.works[plan], self.points.fails[plan], self.fleet.required)
        return -math.log(max(float(chance), TINY))

    def _ascend(self, plan: Indices, hulls: list[Menu]) -> Indices:
        """Coordinate ascent: each system in turn takes its best point, given the others."""
        for _ in range(MOST_ASCENTS):
            checkpoint()
            backward = [Layer.empty(self.spare)]
            for point in reversed(plan[1:]):
                works = self.points.works[point, None]
                fails = self.points.fails[point, None]
                backward.append(Layer(add_system(backward[-1].vectors, works, fails), 0.0))
            improved = best_path(hulls, self.spare, backward)
            if (improved == plan).all():
                break
            plan = improved
        return plan
