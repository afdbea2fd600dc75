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

from fleetmend.core.arrays import Floats, Indices, Mask
from fleetmend.core.run import checkpoint
from fleetmend.overhaul.renewal.cycles import Count, safe_product
from fleetmend.overhaul.renewal.life import Life, ages_at_rates
from fleetmend.overhaul.renewal.quadrature import (
    discount_between,
    discounted_stay,
    mean_stay,
    removals_between,
)

FEW_AGES = 200
"""No time limit stops a step over so few ages, so that an ordinary instance always has an answer."""
MOST_ROOT_STEPS = 200
BISECTION_PERIOD = 6
"""One step in this many halves the bracket, in case Newton's method crawls."""
LAST_NEWTON_STEP = 1e-6
"""After a relative step this small, Newton's method has about twice as many digits."""
NARROWEST_BRACKET = 1e-10
"""A root's bracket is narrow enough at this relative width."""


class Range(NamedTuple):
    """The ages from one to another, both included."""

    low: float
    high: float

    def holds(self, ages: Floats) -> Mask:
        return (self.low <= ages) & (ages <= self.high)

    @property
    def is_point(self) -> bool:
        return self.low == self.high


NEVER = Range(np.inf, np.inf)
ANY = Range(0.0, np.inf)


class Box(NamedTuple):
    """The ranges in which the two ages may lie."""

    hard: Range
    soft: Range


class _Charges(NamedTuple):
    """The best way on from each interval between two knots, for a unit that is past its soft time."""

    at_start: Floats
    """W just after the interval starts."""
    at_end: Floats
    """W where it ends."""
    hard_time: Floats
    """The best hard time from its start on."""


@dataclass(frozen=True)
class OptimalStopping:
    """The least charge of a cycle, over the policies in a box."""

    life: Life
    prices: Floats
    """For each `Count`. Only the five events have a price."""
    level: float
    """The trial cost per unit time."""
    box: Box

    def candidates(self, guess: float = np.nan) -> tuple[Floats, Floats]:
        """Pairs of a hard and a soft time, one of which is best. ``guess`` is a soft time near the best."""
        box = self.box
        knots = self._knots()
        hard_alone = knots[box.hard.holds(knots)]
        if box.soft == NEVER:
            return hard_alone, np.full(len(hard_alone), np.inf)

        # Each knot and each stationary age as a soft time, with its best hard time.
        charges = self._charges(knots)
        stationary, intervals = self._stationary_soft_times(knots, charges, guess)
        soft = np.concatenate([knots[:-1], stationary, [np.inf]])
        hard = np.concatenate([charges.hard_time, charges.hard_time[intervals + 1], [np.inf]])
        in_box = box.soft.holds(soft) & (hard <= box.hard.high)

        # A hard time acts alone if the box has a soft time past it.
        hard_alone = hard_alone[hard_alone <= box.soft.high]
        idle_soft = np.full(len(hard_alone), box.soft.high)
        return np.append(hard[in_box], hard_alone), np.append(soft[in_box], idle_soft)

    def turning_ages(self) -> Floats:
        """The ages between which the charge is monotone in the one age that the box leaves free."""
        knots = self._knots()
        if self.box.soft.is_point:
            return knots
        stationary, _ = self._stationary_soft_times(knots, self._charges(knots), guess=np.nan)
        return np.append(knots, stationary)

    @cached_property
    def _minor_price(self) -> Floats:
        """b in each piece. It is NaN where every removal ends in overhaul, so a soft time does nothing."""
        shares = np.array([self.life.repair_share, self.life.no_fault_share])
        with np.errstate(invalid="ignore"):
            return self.prices[: Count.FAILURE_OVERHAUL] @ shares / shares.sum(axis=0)

    def _knots(self) -> Floats:
        """The edges, the ends of the box, and the ages at which a slope changes sign, from 0 to infinity."""
        life = self.life
        hard, soft = self.box
        overhaul = self.prices[Count.FAILURE_OVERHAUL]
        scheduled = self.prices[Count.SCHEDULED_OVERHAUL]
        slack = self.level - life.host_rate * self.prices[Count.HOST_REMOVAL]
        hard_slack = slack + life.discount * scheduled
        rates = [np.empty(0)]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            if hard != NEVER:  # A hard time before the soft time.
                net_price = life.removal_price(self.prices) - life.overhaul_share * scheduled
                rates.append(hard_slack / net_price)
            if hard != NEVER and soft != NEVER:  # A hard time past the soft time.
                rates.append(hard_slack / (overhaul - scheduled))
            if soft != NEVER:
                soft_slack = slack + life.discount * (overhaul - self._minor_price)
                rates.append(soft_slack / self._minor_price)
        crossings = np.minimum(ages_at_rates(life.intensity, np.concatenate(rates)), life.oldest)
        return np.unique(np.concatenate([life.edges, crossings, hard, soft, [np.inf]]))

    def _charges(self, knots: Floats) -> _Charges:
        """W and the best hard times, by backward induction over the knots."""
        own_charges, survivals = self._step_back(knots[:-1], knots[1:], 0.0)
        steps = list(zip(knots[:-1].tolist(), own_charges.tolist(), survivals.tolist(), strict=True))
        earliest, latest = self.box.hard
        stopping = float(self.prices[Count.SCHEDULED_OVERHAUL] - self.prices[Count.FAILURE_OVERHAUL])
        at_start, at_end, hard_time = np.empty((3, len(steps)))
        charge = 0.0
        best_stop = np.inf
        for interval in reversed(range(len(steps))):
            age, own_charge, survival = steps[interval]
            at_end[interval] = charge
            if not np.isinf(charge):
                charge = own_charge + survival * charge
            at_start[interval] = charge
            if age == latest or (earliest <= age < latest and stopping < charge):
                charge = stopping
                best_stop = age
            hard_time[interval] = best_stop
        return _Charges(at_start, at_end, hard_time)

    def _step_back(self, low: Floats, high: Floats, at_high: Floats | float) -> tuple[Floats, Floats]:
        """W at ``low``, given W at ``high``; and the discounted chance of getting from one to the other."""
        if len(low) > FEW_AGES:
            checkpoint()
        life = self.life
        every_removal = np.ones(len(low))
        survival = np.exp(-removals_between(life.intensity, low, high))
        if life.discount:
            stay, _ = discounted_stay(life.intensity, low, high, every_removal, life.discount)
            survival *= discount_between(life.discount, low, high)
        else:
            stay = mean_stay(life.intensity, low, high, every_removal)
        return safe_product(self._drift(low), stay) + safe_product(survival, at_high), survival

    def _drift(self, age: Floats) -> Floats:
        """What a unit of time adds to W: m - level - r overhaul."""
        host = self.life.host_rate[self.life.piece_at(age)] * self.prices[Count.HOST_REMOVAL]
        return host - self.level - self.life.discount * self.prices[Count.FAILURE_OVERHAUL]

    def _stationary_soft_times(
        self, knots: Floats, charges: _Charges, guess: float
    ) -> tuple[Floats, Indices]:
        """Each soft time at which b + W = 0, and its interval. In the last interval, b + W keeps its sign."""
        starts = knots[:-2]
        ends = knots[1:-1]
        minor_price = self._minor_price[self.life.piece_at(starts)]
        sign_at_start = np.sign(minor_price + charges.at_start[:-1])
        sign_at_end = np.sign(minor_price + charges.at_end[:-1])
        in_box = (starts >= self.box.soft.low) & (ends <= min(self.box.soft.high, self.box.hard.high))
        intervals = np.flatnonzero(in_box & (sign_at_start * sign_at_end < 0))
        if not len(intervals):
            return np.empty(0), intervals
        ages = self._ages_at_charge(
            target=-minor_price[intervals],
            start=starts[intervals],
            end=ends[intervals],
            at_end=charges.at_end[intervals],
            falls=sign_at_start[intervals] > 0,
            guess=guess,
        )
        return ages, intervals

    def _ages_at_charge(
        self, target: Floats, start: Floats, end: Floats, at_end: Floats, falls: Mask, guess: float
    ) -> Floats:
        """The age in each interval at which W has its target, by Newton's method within a bracket."""
        low = start
        high = end
        age = np.where((low < guess) & (guess < high), guess, _middle(low, high))
        for count in range(1, MOST_ROOT_STEPS + 1):
            charge, _ = self._step_back(age, end, at_end)
            is_past_root = (charge < target) == falls
            low = np.where(is_past_root, low, age)
            high = np.where(is_past_root, age, high)
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                decay = self.life.intensity.rate(age) + self.life.discount
                step = (charge - target) / (decay * charge - self._drift(age))
            newton = age - step
            in_bracket = (low <= newton) & (newton <= high) & (newton > 0)
            takes_newton = in_bracket & (count % BISECTION_PERIOD != 0)
            is_converged = takes_newton & (abs(step) <= LAST_NEWTON_STEP * age)
            is_converged |= high - low <= NARROWEST_BRACKET * high
            bisected = np.where(is_converged, age, _middle(low, high))
            age = np.where(takes_newton, newton, bisected)
            if is_converged.all():
                break
        return age


def _middle(low: Floats, high: Floats) -> Floats:
    """The middle of a range on a log scale, or an eighth of the way along one that starts at 0."""
    return np.where(low > 0, np.sqrt(low) * np.sqrt(high), high / 8)
