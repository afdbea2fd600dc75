"""Optimal stopping: a finite list of policies that holds the best one, for a trial cost per unit time.

Charge each cycle its costs less ``level`` for each unit of time. A policy costs less than ``level``
exactly when that charge is negative. Write h for the intensity, m for the cost rate of host removals,
and in each piece p for the overhaul share and a for the mean price of a removal. Then the charge changes

- with the hard time, as h (a - p scheduled) + m - level, where past the soft time p = 1 and a = overhaul;
- with the soft time, as b + W, where b is the mean price of a removal that needs no overhaul, and W is the
  charge still to come past the soft time, less the price of an overhaul.

The first changes sign only at an edge or where h crosses a known value. And exp(-H) (b + W) has a slope with
the sign of level - m - b h. With a knot at each of those crossings, every best hard time is a knot, and at
most one stationary soft time lies between two knots.

With a discount rate r, putting off an overhaul earns r times its price. The first slope gains -r scheduled,
and the sign of the last gains r (overhaul - b).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.run import checkpoint
from fleetmend.overhaul.renewal.crossings import ages_at_rates
from fleetmend.overhaul.renewal.cycles import Count, times
from fleetmend.overhaul.renewal.life import Life
from fleetmend.overhaul.renewal.quadrature import discount_between, discounted, mean_stay, removals_between

Range = tuple[float, float]
NEVER: Range = (np.inf, np.inf)
ANY: Range = (0.0, np.inf)
FEW_AGES = 200
"""No time limit stops a step over so few ages, so that an ordinary instance always has an answer."""


class Box(NamedTuple):
    """The ranges, ends included, in which the two ages may lie."""

    hard: Range
    soft: Range


@dataclass(frozen=True)
class OptimalStopping:
    life: Life
    prices: Floats
    """For each `Count`. Only the five events have a price."""
    level: float
    box: Box

    def candidates(self, guess: float = np.nan) -> tuple[Floats, Floats]:
        """Hard and soft times, in pairs. ``guess`` is a soft time that may be near the best."""
        knots, (hard, soft) = self._knots(), self.box
        stops = _among(knots, hard)
        if soft == NEVER:
            return stops, np.full(len(stops), np.inf)
        charge, best_stop = self._charges(knots)
        roots, interval = self._stationary(knots, charge, guess)
        hards = np.concatenate([best_stop, best_stop[interval + 1], [np.inf]])
        softs = np.concatenate([knots[:-1], roots, [np.inf]])
        inside = (soft[0] <= softs) & (softs <= soft[1]) & (hards <= hard[1])
        stops = stops[stops <= soft[1]]  # Here the soft time may lie past the hard time, and do nothing.
        return np.append(hards[inside], stops), np.append(softs[inside], np.full(len(stops), soft[1]))

    def turning_ages(self) -> Floats:
        """The ages between which the charge is monotone in the one age that the box leaves free."""
        knots = self._knots()
        if self.box.soft[0] == self.box.soft[1]:
            return knots
        return np.append(knots, self._stationary(knots, self._charges(knots)[0], np.nan)[0])

    @cached_property
    def _minor_price(self) -> Floats:
        """b in each piece: NaN where every removal ends in overhaul, so that a soft time does nothing."""
        shares = np.array([self.life.repair_share, self.life.no_fault_share])
        with np.errstate(invalid="ignore"):
            return self.prices[:2] @ shares / shares.sum(axis=0)

    def _knots(self) -> Floats:
        """Rising ages from 0 to infinity."""
        life, (hard, soft) = self.life, self.box
        overhaul, scheduled = self.prices[Count.FAILURE_OVERHAUL], self.prices[Count.SCHEDULED_OVERHAUL]
        slack = self.level - life.host_rate * self.prices[Count.HOST_REMOVAL]
        rates, hard_slack = [np.empty(0)], slack + life.discount * scheduled
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            if hard != NEVER:
                rates.append(hard_slack / (life.removal_price(self.prices) - life.overhaul_share * scheduled))
            if hard != NEVER and soft != NEVER:
                rates.append(hard_slack / (overhaul - scheduled))
            if soft != NEVER:
                rates.append((slack + life.discount * (overhaul - self._minor_price)) / self._minor_price)
        crossings = np.minimum(ages_at_rates(life.intensity, np.concatenate(rates)), life.oldest)
        return np.unique(np.concatenate([life.edges, crossings, hard, soft, [np.inf]]))

    def _step(self, low: Floats, high: Floats, later: Floats | float) -> tuple[Floats, Floats]:
        """W at ``low``, if it is ``later`` at ``high``; and the chance of getting there."""
        if len(low) > FEW_AGES:
            checkpoint()
        survival = np.exp(-removals_between(self.life.intensity, low, high))
        if discount := self.life.discount:
            stay = discounted(self.life.intensity, low, high, np.ones(len(low)), discount)[0]
            survival *= discount_between(discount, low, high)
        else:
            stay = mean_stay(self.life.intensity, low, high, np.ones(len(low)))
        return times(self._drift(low), stay) + times(survival, later), survival

    def _drift(self, age: Floats) -> Floats:
        host = self.life.host_rate[self.life.piece_at(age)] * self.prices[Count.HOST_REMOVAL]
        return host - self.level - self.life.discount * self.prices[Count.FAILURE_OVERHAUL]

    def _charges(self, knots: Floats) -> tuple[Floats, Floats]:
        """By backward induction: W at both ends of each interval, and the best hard time from its start."""
        steps, survivals = (part.tolist() for part in self._step(knots[:-1], knots[1:], 0.0))
        earliest, latest = self.box.hard
        scheduled = float(self.prices[Count.SCHEDULED_OVERHAUL] - self.prices[Count.FAILURE_OVERHAUL])
        charge, best_stop = np.zeros((2, len(steps))), np.empty(len(steps))
        later, stop = 0.0, np.inf
        for knot, age in reversed(list(enumerate(knots[:-1].tolist()))):
            onward = later if np.isinf(later) else steps[knot] + survivals[knot] * later
            charge[:, knot] = onward, later
            later = onward
            if earliest <= age <= latest and (age == latest or scheduled < onward):
                later, stop = scheduled, age
            best_stop[knot] = stop
        return charge, best_stop

    def _stationary(self, knots: Floats, charge: Floats, guess: float) -> tuple[Floats, np.ndarray]:
        """Each soft time at which b + W = 0, and its interval. In the last interval, b + W keeps its sign."""
        target = -self._minor_price[self.life.piece_at(knots[:-2])]
        excess = charge[:, :-1] - target
        wanted = (knots[:-2] >= self.box.soft[0]) & (knots[1:-1] <= min(self.box.soft[1], self.box.hard[1]))
        (interval,) = np.nonzero(wanted & (np.sign(excess).prod(axis=0) < 0))
        low, high = knots[interval], knots[interval + 1]
        if not len(interval):
            return low, interval
        end, later, target, falls = high, charge[1, interval], target[interval], excess[0, interval] > 0
        age = np.where((low < guess) & (guess < high), guess, _middle(low, high))
        for turn in range(200):
            value = self._step(age, end, later)[0]
            passed = (value < target) == falls
            low, high = np.where(passed, low, age), np.where(passed, age, high)
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                decay = self.life.intensity.rate(age) + self.life.discount
                step = (value - target) / (decay * value - self._drift(age))
            # Newton's method, with a halving now and then in case it crawls.
            newton = (low <= age - step) & (age - step <= high) & (age > step) & (turn % 6 < 5)
            settled = (newton & (abs(step) <= 1e-6 * age)) | (high - low <= 1e-10 * high)
            age = np.where(newton, age - step, np.where(settled, age, _middle(low, high)))
            if settled.all():
                break
        return age, interval


def _among(ages: Floats, within: Range) -> Floats:
    return ages[(within[0] <= ages) & (ages <= within[1])]


def _middle(low: Floats, high: Floats) -> Floats:
    return np.where(low > 0, np.sqrt(low) * np.sqrt(high), high / 8)
