"""The Markov chain of a fleet: the orders outstanding for each part, and the systems in exchange."""

import math
from typing import NamedTuple

import numpy as np

from fleetmend.core.arrays import Floats, branch
from fleetmend.core.run import checkpoint
from fleetmend.spares.evaluators.fleet import Counts, Fleet, Stock


class Moves(NamedTuple):
    """Transitions between numbered states."""

    sources: Counts
    targets: Counts
    rates: Floats


class Chain:
    """The states in lexicographic order, in which a failure moves forwards and all else backwards.

    A part with ample stock needs no count of its orders, and no count goes beyond the ample level.
    """

    def __init__(self, fleet: Fleet, stock: Stock) -> None:
        checkpoint()
        self.fleet, self.stock = fleet, stock
        short = np.flatnonzero(stock < fleet.ample)
        self.parts = short[np.argsort(fleet.resupply_rates[short], kind="stable")]
        """The parts that can run out, the slowest to arrive first."""
        self.orders: list[Counts] = []
        """For each of those parts, its orders outstanding in each state."""
        free = np.array([fleet.systems])
        for part in self.parts:
            checkpoint()
            parents, orders = branch(np.minimum(stock[part] + free, fleet.ample[part]) + 1)
            self.orders = [*(earlier[parents] for earlier in self.orders), orders]
            free = free[parents] - np.maximum(orders - stock[part], 0)
        parents, self.exchanging = branch(free + 1)
        self.orders = [orders[parents] for orders in self.orders]
        self.running = free[parents] - self.exchanging
        self.size = len(parents)
        self.moves = self._moves()

    def _moves(self) -> Moves:
        """Each kind of event keeps the order of the states, so its k-th source goes to its k-th target."""
        fleet, kinds = self.fleet, []
        runs, exchanges = self.running > 0, self.exchanging > 0

        def add(sources: np.ndarray, targets: np.ndarray, rates: Floats) -> None:
            checkpoint()
            kinds.append((np.flatnonzero(sources), np.flatnonzero(targets), rates[sources]))

        add(exchanges, runs, np.minimum(self.exchanging, fleet.repairers) * fleet.exchange_rate)
        if plentiful := fleet.failure_rates[self.stock >= fleet.ample].sum():
            add(runs, exchanges, self.running * plentiful)
        for part, orders in zip(self.parts, self.orders, strict=True):
            stock, some, room = self.stock[part], orders > 0, orders < fleet.ample[part]
            add(runs & room, some & (exchanges | (orders > stock)), self.running * fleet.failure_rates[part])
            add(some, room & (exchanges | (orders < stock)), fleet.pace(orders) * fleet.resupply_rates[part])
        return Moves(*map(np.concatenate, zip(*kinds, strict=True)))


def log_states(fleet: Fleet, stock: Stock, most: float = math.inf, whole: bool = False) -> float:
    """The decimal logarithm of the number of states, counted without building them.

    The count stops once it is past ``most``. With ``whole``, it takes in the negligible states too.
    """
    ways = np.arange(1.0, fleet.systems + 2)  # By the number of systems that are left to place.
    total, enough = 0.0, math.log10(most)
    for part in np.flatnonzero(fleet.failure_rates if whole else stock < fleet.ample):
        widest = fleet.systems if whole else fleet.ample[part] - stock[part]
        sums = np.cumsum(ways)
        ways = stock[part] * ways + sums
        if widest < fleet.systems:
            ways[widest + 1 :] -= sums[: -widest - 1]
        total += math.log10(ways[-1])
        ways /= ways[-1]
        if total > enough:
            break
    return total + math.log10(ways[-1])
