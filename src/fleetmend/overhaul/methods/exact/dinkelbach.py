"""The cheapest policy in a box of ages, by Dinkelbach's iteration, and the ages at which a cost stays low."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fleetmend.core.arrays import Floats
from fleetmend.core.run import Expired, Run, checkpoint
from fleetmend.failures.intensity import PowerLaw
from fleetmend.overhaul.decision import Age
from fleetmend.overhaul.methods.exact.optimal_stopping import (
    ANY,
    FEW_AGES,
    NEVER,
    Box,
    OptimalStopping,
    Range,
)
from fleetmend.overhaul.renewal.crossings import last_where
from fleetmend.overhaul.renewal.cycles import Count, Cycles, priced

MARGIN = 1e-10
"""The search ends when no policy is cheaper than the best so far by this share."""
ROUNDING = 1e-13
MOST_ROUNDS = 1000
DECADES = 10.0 ** (2 ** np.arange(8))


class Optimum(NamedTuple):
    """A policy and its cost, with a bound on the cost of all that were searched."""

    hard: float
    soft: float
    cost: float
    bound: float


@dataclass(frozen=True)
class CostRate:
    """A life and the price of each `Count`: money, or 1 for each removal."""

    cycles: Cycles
    prices: Floats

    def cost(self, hard: ArrayLike, soft: ArrayLike) -> Floats:
        if max(np.size(hard), np.size(soft)) > FEW_AGES:
            checkpoint()
        return priced(self.prices, self.cycles.rates(hard, soft))

    def cheapest_of(self, hard: Floats, soft: Floats) -> Optimum:
        """The best of the listed policies. Of equals, the one that overhauls last."""
        costs = self.cost(hard, soft)
        (equal,) = np.nonzero(costs <= costs.min() * (1 + ROUNDING))
        pick = equal[np.lexsort((soft[equal], hard[equal]))[-1]]
        return Optimum(float(hard[pick]), float(soft[pick]), float(costs[pick]), float(costs.min()))

    def cheapest(self, box: Box, run: Run | None = None) -> Optimum:
        """The global minimum. If any policy costs less than a level, one of that level's candidates does."""
        if box == (ANY, NEVER) and (found := self._closed_form()):
            return found
        best = self.cheapest_of(*self._starts(box))
        if box.hard[0] == box.hard[1] and box.soft[0] == box.soft[1]:
            return best
        for _ in range(MOST_ROUNDS):
            if not 0 < best.cost < math.inf:
                return best
            if run and run.expired():
                break
            level = best.cost * (1 - MARGIN)
            try:
                stopping = OptimalStopping(self.cycles.life, self.prices, level, box)
                found = self.cheapest_of(*stopping.candidates(best.soft))
            except Expired:
                if run is None:  # The caller takes the answer for the minimum.
                    raise
                break
            if found.cost <= best.cost * (1 + ROUNDING):
                best = found  # Even at an equal cost, since a later candidate is nearer to stationary.
            if found.cost >= level:
                return best._replace(bound=level)
        return best._replace(bound=0.0)

    def ranges_below(self, level: float, age: Age, other: float, tolerance: float = 1e-11) -> list[Range]:
        """Every range of one age in which the cost is at most ``level``, with the other age held."""
        life, held = self.cycles.life, (other, other)

        def cost(ages: Floats) -> Floats:
            return self.cost(ages, other) if age == "hard" else self.cost(other, ages)

        # Between two of these ages the charge of a cycle is monotone, so it passes 0 at most once.
        stopping = OptimalStopping(
            life, self.prices, level, Box(ANY, held) if age == "hard" else Box(held, ANY)
        )
        turns = np.union1d(stopping.turning_ages(), life.trial_ages)
        finite = turns[(turns > 0) & np.isfinite(turns)]
        with np.errstate(over="ignore"):
            far = np.minimum(np.append(finite[0] / DECADES, finite[-1] * DECADES), life.oldest)
        return self._ranges_among(np.union1d(turns, far), cost, level, tolerance)

    @staticmethod
    def _ranges_among(
        ages: Floats, cost: Callable[[Floats], Floats], level: float, tolerance: float
    ) -> list[Range]:
        """For a cost that passes the level at most once between two of these ages."""
        below: Any = np.r_[False, cost(ages) <= level * (1 + ROUNDING), False]
        # Each range has two ends, and each end lies between an age inside it and a neighbour outside.
        flips = np.flatnonzero(below[1:] != below[:-1]).reshape(-1, 2)
        ends, beyond = (
            ages[flips - np.array([0, 1])],
            ages[np.clip(flips - np.array([1, 0]), 0, len(ages) - 1)],
        )
        loose = np.isfinite(ends) & np.isfinite(beyond) & (ends != beyond)
        ends[loose] = last_where(
            lambda between: cost(between) <= level, ends[loose], beyond[loose], tolerance
        )
        return [(low, high) for low, high in ends.tolist()]

    def _starts(self, box: Box) -> tuple[Floats, Floats]:
        """Policies that use one age only, and the corners of the box, which bring in the cost of "never"."""
        marks = self.cycles.life.trial_ages
        hard, soft = (marks[(low <= marks) & (marks <= high)] for low, high in box)
        hards = [hard, np.full(len(soft), box.hard[1]), np.repeat(box.hard, 2)]
        softs = [np.full(len(hard), box.soft[1]), soft, np.tile(box.soft, 2)]
        return np.concatenate(hards), np.concatenate(softs)

    def _closed_form(self) -> Optimum | None:
        """Hard time under a rising power law, with one band and no overhaul at a failure."""
        life = self.cycles.life
        law, scheduled = life.intensity, float(self.prices[Count.SCHEDULED_OVERHAUL])
        if not isinstance(law, PowerLaw) or law.beta <= 1 or len(life.edges) > 1 or life.overhaul_share[0]:
            return None
        if life.discount:
            return None
        removal = float(life.removal_price(self.prices)[0])
        age = float(law.age_at(scheduled / removal / (law.beta - 1))) if removal else math.inf
        if not 0 < age < math.inf:
            return None
        cost = (
            scheduled * law.beta / (law.beta - 1) / age + life.host_rate[0] * self.prices[Count.HOST_REMOVAL]
        )
        return Optimum(age, math.inf, float(cost), float(cost))
