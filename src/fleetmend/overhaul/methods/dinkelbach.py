"""The cheapest policy in a box of ages, with or without a limit on the rate of removals.

- `CostRate.cheapest` minimises the ratio of a cycle's cost to its length, by Dinkelbach's iteration ("On
  Nonlinear Fractional Programming", 1967). Each round is a problem of optimal stopping.
- `ScannedCostRate` takes its place under imperfect repair, where nothing can be proved.
- `cheapest_within_limit` adds a least MTBUR, by branch and bound on Lagrangian bounds.
"""

import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fleetmend.core.arrays import Floats, Mask
from fleetmend.core.run import Expired, Run, checkpoint
from fleetmend.failures.intensity import PowerLaw
from fleetmend.overhaul.evaluate import AgeKind
from fleetmend.overhaul.methods.optimal_stopping import ANY, FEW_AGES, NEVER, Box, OptimalStopping, Range
from fleetmend.overhaul.renewal.cycles import Count, Cycles, ImperfectCycles, total_cost
from fleetmend.overhaul.renewal.life import bisect
from fleetmend.solvers.incumbent import Incumbent

MARGIN = 1e-10
"""The iteration ends when no policy is cheaper than the best so far by this share."""
ROUNDING = 1e-13
"""Two costs or rates that differ by this share are equal."""
MOST_ROUNDS = 1000
RANGE_PRECISION = 1e-11
"""By default, the relative error in the ends of a range of ages."""
FAR_FACTORS = 10.0 ** (2 ** np.arange(8))
"""The end of a range is also sought these many times below and above every turning age."""


class Optimum(NamedTuple):
    """A policy and its cost, with a bound on the cost of all that were searched."""

    hard: float
    soft: float
    cost: float
    bound: float


NO_POLICY = Optimum(math.inf, math.inf, math.inf, math.inf)


@dataclass(frozen=True)
class CostRate:
    """The long-run cost of a policy, as a function to minimise."""

    cycles: Cycles
    prices: Floats
    """For each `Count`: money, or `PER_REMOVAL`."""

    def cost(self, hard: ArrayLike, soft: ArrayLike) -> Floats:
        if max(np.size(hard), np.size(soft)) > FEW_AGES:
            checkpoint()
        return total_cost(self.prices, self.cycles.rates(hard, soft))

    def cheapest_of(self, hard: Floats, soft: Floats) -> Optimum:
        """The best of the listed policies. Of equals, it is the one that overhauls last."""
        costs = self.cost(hard, soft)
        least = costs.min()
        equal = np.flatnonzero(costs <= least * (1 + ROUNDING))
        latest = equal[np.lexsort((soft[equal], hard[equal]))[-1]]
        return Optimum(float(hard[latest]), float(soft[latest]), float(costs[latest]), float(least))

    def cheapest(self, box: Box, run: Run | None = None) -> Optimum:
        """The global minimum. If any policy costs less than a level, one of that level's candidates does.

        If time runs out, a caller that gave a ``run`` gets the best so far, with a bound of 0.
        """
        if box == (ANY, NEVER) and (found := self._closed_form()):
            return found
        best = self.cheapest_of(*self._starts(box))
        if box.hard.is_point and box.soft.is_point:
            return best
        for _ in range(MOST_ROUNDS):
            if not 0 < best.cost < math.inf:
                return best
            if run and run.expired():
                break
            level = best.cost * (1 - MARGIN)
            try:
                stopping = OptimalStopping(self.cycles.life, self.prices, level, box)
                found = self.cheapest_of(*stopping.candidates(guess=best.soft))
            except Expired:
                if run is None:  # The caller takes the answer for the minimum.
                    raise
                break
            if found.cost <= best.cost * (1 + ROUNDING):
                best = found  # Even at an equal cost, since a later candidate is nearer to stationary.
            if found.cost >= level:
                return best._replace(bound=level)
        return best._replace(bound=0.0)

    def _closed_form(self) -> Optimum | None:
        """The best hard time under a rising power law, with one band, no discount and minimal repair."""
        life = self.cycles.life
        law = life.intensity
        if not isinstance(law, PowerLaw) or law.beta <= 1:
            return None
        if len(life.edges) > 1 or life.overhaul_share[0] or life.discount:
            return None
        scheduled = float(self.prices[Count.SCHEDULED_OVERHAUL])
        removal = float(life.removal_price(self.prices)[0])
        age = float(law.age_at(scheduled / removal / (law.beta - 1))) if removal else math.inf
        if not 0 < age < math.inf:
            return None
        host_cost = life.host_rate[0] * self.prices[Count.HOST_REMOVAL]
        cost = float(scheduled * law.beta / (law.beta - 1) / age + host_cost)
        return Optimum(age, math.inf, cost, cost)

    def _starts(self, box: Box) -> tuple[Floats, Floats]:
        """Policies that use one age only, and the corners of the box, which bring in the cost of "never"."""
        ages = self.cycles.life.trial_ages
        hard_alone = ages[box.hard.holds(ages)]
        soft_alone = ages[box.soft.holds(ages)]
        hard = [hard_alone, np.full(len(soft_alone), box.hard.high), np.repeat(box.hard, 2)]
        soft = [np.full(len(hard_alone), box.soft.high), soft_alone, np.tile(box.soft, 2)]
        return np.concatenate(hard), np.concatenate(soft)

    def ranges_below(
        self, level: float, varied: AgeKind, held: float, tolerance: float = RANGE_PRECISION
    ) -> list[Range]:
        """Every range of the ``varied`` age in which the cost is at most ``level``, with the other held."""
        life = self.cycles.life

        def cost(ages: Floats) -> Floats:
            return self.cost(ages, held) if varied == "hard" else self.cost(held, ages)

        point = Range(held, held)
        box = Box(ANY, point) if varied == "hard" else Box(point, ANY)
        # Between two of these ages the charge of a cycle is monotone, so it passes 0 at most once.
        turns = np.union1d(OptimalStopping(life, self.prices, level, box).turning_ages(), life.trial_ages)
        finite = turns[(turns > 0) & np.isfinite(turns)]
        with np.errstate(over="ignore"):
            far = np.append(finite[0] / FAR_FACTORS, finite[-1] * FAR_FACTORS)
        return _ranges_below(cost, level, np.union1d(turns, np.minimum(far, life.oldest)), tolerance)


def _ranges_below(
    cost: Callable[[Floats], Floats], level: float, ages: Floats, tolerance: float
) -> list[Range]:
    """The ranges in which a cost is at most a level, which it passes at most once between two ``ages``."""
    is_below = np.r_[False, cost(ages) <= level * (1 + ROUNDING), False]
    # A row for each range: the position of the first age in it, and of the first age after it.
    flips = np.flatnonzero(is_below[1:] != is_below[:-1]).reshape(-1, 2)
    # Each end lies between an age inside the range and its neighbour outside.
    ends = ages[flips - np.array([0, 1])]
    outside = ages[np.clip(flips - np.array([1, 0]), 0, len(ages) - 1)]
    inexact = np.isfinite(ends) & np.isfinite(outside) & (ends != outside)
    ends[inexact] = bisect(lambda between: cost(between) <= level, ends[inexact], outside[inexact], tolerance)
    return [Range(low, high) for low, high in ends.tolist()]


# Imperfect repair

EARLY_AGES = np.geomspace(1e-30, 0.9, 200)
"""The scan also tries these multiples of the first age at which the mean count is tabulated."""
MOST_TABULATED_AGES = 1000
REFINEMENTS = 4
"""The times that the scan is repeated between the neighbours of its best age."""
REFINEMENT_AGES = 33
MOST_DOUBTED_SAVING = 0.01
"""A saving within the error of the mean count is none, unless it exceeds this share."""


@dataclass(frozen=True)
class ScannedCostRate(CostRate):
    """Hard time under imperfect repair, by a scan of the ages at which the mean count is tabulated.

    The cost is numerical and has no known turning points, so this is a search and no proof.
    """

    cycles: ImperfectCycles

    def cheapest(self, box: Box, run: Run | None = None) -> Optimum:
        ages = np.unique(np.clip(self._scanned_ages(), box.hard.low, box.hard.high))
        for _ in range(1 + REFINEMENTS):
            costs = self._hard_time_costs(ages)
            last = len(ages) - 1
            best = last - int(costs[::-1].argmin())  # Of equals, the latest.
            hard = float(ages[best])
            cost = float(costs[best])
            low = ages[max(best - 1, 0)]
            high = ages[min(best + 1, last)]
            if high == math.inf:
                break
            ages = np.union1d(np.linspace(low, high, REFINEMENT_AGES), hard)
        if box.hard.high == math.inf and 0 < hard < math.inf:
            never = float(self._hard_time_costs(np.array([math.inf]))[0])
            error = min(self.cycles.mean_count.relative_error(hard), MOST_DOUBTED_SAVING)
            if never <= cost * (1 + error):
                return Optimum(math.inf, math.inf, never, never)
        return Optimum(hard, math.inf, cost, cost)

    def ranges_below(
        self, level: float, varied: AgeKind, held: float, tolerance: float = RANGE_PRECISION
    ) -> list[Range]:
        best = self.cheapest(Box(ANY, Range(held, held)))
        ages = np.union1d(self._scanned_ages(), best.hard)
        return _ranges_below(self._hard_time_costs, level, ages, tolerance)

    def _scanned_ages(self) -> Floats:
        table = self.cycles.mean_count.ages
        stride = 1 + len(table) // MOST_TABULATED_AGES
        return np.r_[0, table[0] * EARLY_AGES, table[::stride], np.inf]

    def _hard_time_costs(self, ages: Floats) -> Floats:
        """Unlike `cost`, this has no checkpoint, so a scan always has an answer."""
        return total_cost(self.prices, self.cycles.rates(ages, np.inf))


def cost_rate_of(cycles: Cycles, prices: Floats) -> CostRate:
    """The cost rate whose search suits these cycles."""
    if isinstance(cycles, ImperfectCycles):
        return ScannedCostRate(cycles, prices)
    return CostRate(cycles, prices)


# A limit on the rate of removals

PER_REMOVAL = np.array([float(count <= Count.FAILURE_OVERHAUL) for count in Count])
"""The prices at which the cost is the rate of removals."""
GAP = 1e-7
"""A box is closed when its bound is within this share of the best cost."""
MOST_MINIMA = 1000
"""After this many minimisations over a box, the best policy so far is returned with its bound."""
FEW_MINIMA = 10
"""No time limit stops these first minimisations, which nearly always find a feasible policy."""
MOST_MULTIPLIERS = 60
"""The most that are tried for one box."""
MULTIPLIER_GROWTH = 4
"""Where no chord gives the next multiplier, the last one is multiplied or divided by this."""
LARGEST_MULTIPLIER = 1e250
"""A greater first multiplier could overflow as it grows."""
SPLIT_PRECISION = 1e-10
"""The error in the share of the way between two policies at which the limit is met."""
SPLIT_RANGE = (0.1, 0.9)
"""A box is cut between these shares of that way, so that both halves shrink."""


def cheapest_within_limit(cost_rate: CostRate, limit: float, box: Box, run: Run) -> Optimum | None:
    """The global minimum with at most ``limit`` removals per unit time, or None if no policy has so few."""
    removal_rate = replace(cost_rate, cycles=cost_rate.cycles.undiscounted, prices=PER_REMOVAL)
    unlimited = cost_rate.cheapest(box, run)
    if removal_rate.cost(unlimited.hard, unlimited.soft)[0] <= limit * (1 + ROUNDING):
        return unlimited

    # With one age to choose, the limit leaves a few ranges of it.
    parts = []
    if box.hard != NEVER:
        parts += [Box(ages, NEVER) for ages in removal_rate.ranges_below(limit, "hard", math.inf)]
    if box.soft != NEVER:
        parts += [Box(NEVER, ages) for ages in removal_rate.ranges_below(limit, "soft", math.inf)]
    best = NO_POLICY
    bound = math.inf
    for part in parts:
        if run.expired() and math.isfinite(best.cost):
            return best._replace(bound=unlimited.bound)
        found = cost_rate.cheapest(part, run)
        bound = min(bound, found.bound)
        if found.cost < best.cost:
            best = found
    best = best._replace(bound=bound)

    if NEVER not in box:
        best = _BranchAndBound(cost_rate, limit, best, run).search(box)
    return best if math.isfinite(best.cost) else None


class _Point(NamedTuple):
    """A policy, at the true prices."""

    hard: float
    soft: float
    cost: float
    excess: float
    """Its rate of removals, less the limit."""


class _BranchAndBound:
    """Best-first search on boxes of both ages. A multiplier on the limit is a higher price for a removal."""

    def __init__(self, cost_rate: CostRate, limit: float, start: Optimum, run: Run) -> None:
        self.cost_rate = cost_rate
        self.limit = limit
        self.run = run
        self.best: Incumbent[tuple[float, float]] = Incumbent(run, gap=GAP)
        self.best.offer(start.cost, (start.hard, start.soft))
        self.minima = 0

    def search(self, whole: Box) -> Optimum:
        open_boxes = [(0.0, whole)]
        closed_bound = math.inf
        while open_boxes and self.minima < MOST_MINIMA:
            if self.run.expired() and self.best.plan:
                break
            bound, box = heapq.heappop(open_boxes)
            try:
                bound, halves = self._examine(box, bound)
            except Expired:
                if self.best.plan is None:
                    raise
                heapq.heappush(open_boxes, (bound, box))
                break
            for half in halves:
                heapq.heappush(open_boxes, (bound, half))
            if not halves:
                closed_bound = min(closed_bound, bound)
        if self.best.plan is None:
            return NO_POLICY
        hard, soft = self.best.plan
        open_bounds = [bound for bound, _ in open_boxes]
        return Optimum(hard, soft, self.best.loss, min(closed_bound, self.best.loss, *open_bounds))

    def _examine(self, box: Box, bound: float) -> tuple[float, list[Box]]:
        """A box's bound, raised from its parent's, and its two halves if that bound leaves it open."""
        if bound >= self.best.cutoff:
            return bound, []
        over, least_cost = self._minimise(self.cost_rate.prices, box)
        bound = max(bound, least_cost)
        if over.excess <= 0 or bound >= self.best.cutoff:
            return bound, []
        under, _ = self._minimise(PER_REMOVAL, box)
        # Only a hard time of 0 has an infinite cost. If a longer one met the limit, there would be a best.
        if under.excess > 0 or under.cost == self.best.loss == math.inf:
            return math.inf, []
        bound, under, over = self._lagrangian_bound(box, bound, under, over)
        return bound, self._split(box, bound, under, over)

    def _lagrangian_bound(
        self, box: Box, bound: float, under: _Point, over: _Point
    ) -> tuple[float, _Point, _Point]:
        """The best bound that a multiplier gives, and the last minimisers under and over the limit.

        Each multiplier is the slope of the chord between those two, at which they tie.
        """
        too_low = 0.0
        too_high = math.inf
        for _ in range(MOST_MULTIPLIERS):
            multiplier = (under.cost - over.cost) / (over.excess - under.excess)
            has_chord = 0 < multiplier < math.inf
            if not has_chord:  # One of the two is a limit, with an infinite cost or rate.
                multiplier = self._guess_multiplier(too_low, too_high)
            point, least = self._minimise(self.cost_rate.prices + multiplier * PER_REMOVAL, box)
            bound = max(bound, least - multiplier * self.limit)
            best_possible = over.cost + multiplier * over.excess
            is_converged = has_chord and best_possible - bound <= GAP / 10 * (least or 1)
            if is_converged or bound >= self.best.cutoff:
                break
            if point.excess > 0:
                over = point
                too_low = multiplier
            else:
                under = point
                too_high = multiplier
        return bound, under, over

    def _guess_multiplier(self, too_low: float, too_high: float) -> float:
        if too_low:
            return MULTIPLIER_GROWTH * too_low
        if too_high < math.inf:
            return too_high / MULTIPLIER_GROWTH
        cost_per_removal = self.best.loss / self.limit
        if 0 < cost_per_removal < LARGEST_MULTIPLIER:
            return cost_per_removal
        return float(self.cost_rate.prices.max()) or 1.0

    def _minimise(self, prices: Floats, box: Box) -> tuple[_Point, float]:
        """The cheapest policy in a box at other prices, and a bound on the cost at those prices."""
        if self.minima >= FEW_MINIMA:
            checkpoint()
        self.minima += 1
        found = CostRate(self.cost_rate.cycles, prices).cheapest(box)
        # A soft time past the hard time does nothing, and should not look far from one just before it.
        soft = max(box.soft.low, min(found.soft, found.hard or math.inf))
        return self._visit(found.hard, soft), found.bound

    def _visit(self, hard: float, soft: float) -> _Point:
        """Price a policy, and keep it if it is the best feasible one so far."""
        rates = self.cost_rate.cycles.rates(hard, soft)
        cost = float(total_cost(self.cost_rate.prices, rates)[0])
        excess = float(rates[Count.REMOVAL, 0]) - self.limit * (1 + ROUNDING)
        if excess <= 0:
            self.best.offer(cost, (hard, soft))
        return _Point(hard, soft, cost, excess)

    def _split(self, box: Box, bound: float, under: _Point, over: _Point) -> list[Box]:
        """Cut a box where the line between two policies meets the limit, across the age that differs most.

        The policy at that place is tried first, and may close the box.
        """
        cycles = self.cost_rate.cycles
        ends = np.array([[under.hard, under.soft], [over.hard, over.soft]])
        finite = ends[(ends > 0) & np.isfinite(ends)]
        scale = float(finite.max()) if len(finite) else cycles.life.typical_age
        with np.errstate(divide="ignore"):
            start, stop = 1 / (1 + scale / ends)  # From 0 to 1 as the age goes from 0 to never.
        lows, highs = np.transpose(box)

        def ages_at(way: Floats | float) -> Floats:
            """The hard and the soft time at a share of the way from ``under`` to ``over``."""
            place = start + np.multiply.outer(way, stop - start)
            with np.errstate(divide="ignore"):
                return np.clip(scale * place / (1 - place), lows, highs).T

        def meets_limit(one_plus_way: Floats) -> Mask:
            return cycles.rates(*ages_at(one_plus_way - 1))[Count.REMOVAL] <= self.limit

        # The tolerance of a bisection is relative, so it runs from 1 to 2.
        way = float(bisect(meets_limit, 1.0, 2.0, SPLIT_PRECISION)[0]) - 1
        self._visit(*ages_at(way).tolist())
        if bound >= self.best.cutoff:
            return []
        hard_cut, soft_cut = ages_at(float(np.clip(way, *SPLIT_RANGE))).tolist()
        hard_distance, soft_distance = abs(stop - start)
        if hard_distance >= soft_distance:
            return [Box(half, box.soft) for half in _halves(box.hard, hard_cut)]
        return [Box(box.hard, half) for half in _halves(box.soft, soft_cut)]


def _halves(ages: Range, cut: float) -> tuple[Range, Range]:
    return Range(ages.low, cut), Range(cut, ages.high)
