"""Renewal-reward: what one overhaul cycle holds on average, and so the long-run rate of each event."""

from dataclasses import replace
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fleetmend.core.arrays import Floats
from fleetmend.overhaul.renewal.life import Life
from fleetmend.overhaul.renewal.quadrature import discount_between, discounted, mean_stay, removals_between


class Count(IntEnum):
    """The rows of a table of totals or rates. The first five are the events, named as their costs are."""

    REPAIR = 0
    NO_FAULT_FOUND = 1
    FAILURE_OVERHAUL = 2
    SCHEDULED_OVERHAUL = 3
    HOST_REMOVAL = 4
    REMOVAL = 5
    """Unscheduled: the first three together."""
    FAILURE = 6
    """A removal at which a fault is found."""
    TIME = 7


EVENTS = tuple(count.name.lower() for count in Count)[: Count.REMOVAL]


def times(weight: ArrayLike, amount: ArrayLike) -> Floats:
    """The product in which nothing of an infinite amount is 0."""
    with np.errstate(invalid="ignore", over="ignore"):
        product = np.multiply(weight, amount)
    return np.where(np.isnan(product), 0.0, product)


def priced(prices: Floats, counts: Floats) -> Floats:
    """The cost of each column of a table, given a price for each `Count`."""
    with np.errstate(over="ignore"):
        return times(prices, counts.T).sum(axis=-1)


class Cycles:
    """Evaluates many policies at once. An age of "never" is infinite.

    With a discount, a cycle's discounted cost over its discounted length is the rate times the present value.
    """

    def __init__(self, life: Life) -> None:
        self.life = life
        before = [life.repair_share, life.no_fault_share, life.overhaul_share]
        none, every = np.zeros(len(life.edges)), np.ones(len(life.edges))
        rest = [none, every, 1 - life.no_fault_share, none]
        # What one removal adds to each count, before and past the soft time.
        outcomes = [[*before, none, *rest], [none, none, every, none, *rest]]
        self._outcomes = np.array(outcomes).transpose(1, 0, 2)

    def of(self, life: Life) -> "Cycles":
        """The same kind of cycles, for a life with other edges or another discount."""
        return Cycles(life)

    @cached_property
    def undiscounted(self) -> "Cycles":
        return self.of(replace(self.life, discount=0.0)) if self.life.discount else self

    def rates(self, hard: ArrayLike, soft: ArrayLike) -> Floats:
        """Each `Count` per unit of operating time, with a column for each policy."""
        hard, soft = np.broadcast_arrays(np.atleast_1d(hard), soft)
        totals = self.totals(hard, soft)
        length = totals[Count.TIME]
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            rates = totals / length
        if (endless := np.isinf(length)).any():
            rates[:, endless] = self._momentary(np.inf, soft[endless])
        if (instant := length == 0).any():
            rates[:, instant] = self._momentary(0.0, soft[instant])
            rates[Count.SCHEDULED_OVERHAUL, instant] = np.inf
        return rates

    @cached_property
    def run_to_failure(self) -> Floats:
        """The rates when neither age is used."""
        never = np.array([np.inf])
        return (self._momentary(np.inf, never) if self._may_never_end(never) else self.rates(never, never))[
            :, 0
        ]

    def totals(self, hard: ArrayLike, soft: ArrayLike) -> Floats:
        """The mean of each `Count` over one cycle, with a column for each policy."""
        hard, soft = np.broadcast_arrays(np.atleast_1d(np.asarray(hard, dtype=float)), soft)
        life, soft = self.life, np.minimum(soft, hard)
        piece = life.piece_at(soft)
        so_far, alive = (table[..., piece] for table in self._from_new)
        more, survival = self._within(life.edges[piece], soft, piece, past_soft=False)
        totals, alive = so_far + times(alive, more), alive * survival
        if (late := soft < hard).any():
            more, survival = self._past_soft(soft[late], hard[late])
            totals[:, late] += times(alive[late], more)
            alive[late] *= survival
        totals[Count.SCHEDULED_OVERHAUL] = np.where(np.isfinite(hard), alive, 0)
        totals[Count.TIME, np.isinf(hard) & self._may_never_end(soft)] = np.inf
        return totals

    def _may_never_end(self, soft: Floats) -> Any:
        """Without a hard time. Decided by structure, since a chance of surviving may underflow to 0."""
        life = self.life
        if life.discount:  # Its discounted length is finite all the same.
            return False
        if life.intensity.limit == 0 and np.isfinite(life.intensity.mean_count(np.inf)):
            return True
        return np.isinf(soft) & (life.overhaul_share[-1] == 0)

    def _within(self, low: Floats, high: Floats, piece: Any, past_soft: bool) -> tuple[Floats, Floats]:
        """The totals between two ages of one piece, for a unit that reached the first, and its survival."""
        outcomes = self._outcomes[:, int(past_soft), piece]
        share = outcomes[Count.FAILURE_OVERHAUL]
        count = removals_between(self.life.intensity, low, high)
        exposure = times(share, count)
        if self.life.discount:
            stay, removals = discounted(self.life.intensity, low, high, share, self.life.discount)
        else:
            stay = mean_stay(self.life.intensity, low, high, share)
            removals = np.divide(-np.expm1(-exposure), share, out=count, where=exposure > 0)
        totals = times(outcomes, removals)
        totals[Count.TIME] = stay
        totals[Count.HOST_REMOVAL] = times(self.life.host_rate[piece], totals[Count.TIME])
        return totals, np.exp(-exposure) * discount_between(self.life.discount, low, high)

    def _whole_pieces(self, past_soft: bool) -> tuple[Floats, Floats]:
        edges = self.life.edges
        return self._within(edges[:-1], edges[1:], np.arange(len(edges) - 1), past_soft)

    @cached_property
    def _from_new(self) -> tuple[Floats, Floats]:
        """The totals from age 0 to each edge, and the chance to reach it, before any soft time."""
        so_far, alive = np.zeros((len(Count), len(self.life.edges))), np.ones(len(self.life.edges))
        if len(alive) > 1:
            totals, survival = self._whole_pieces(past_soft=False)
            alive[1:] = np.cumprod(survival)
            so_far[:, 1:] = np.cumsum(times(alive[:-1], totals), axis=1)
        return so_far, alive

    @cached_property
    def _to_last_edge(self) -> Floats:
        """The totals from each edge to the last, for a unit that is there and past its soft time."""
        totals, survival = self._whole_pieces(past_soft=True)
        onward = np.zeros((len(Count), len(self.life.edges)))
        for piece in reversed(range(len(survival))):
            onward[:, piece] = totals[:, piece] + survival[piece] * onward[:, piece + 1]
        return onward

    def _past_soft(self, soft: Floats, hard: Floats) -> tuple[Floats, Floats]:
        """The rest of the soft time's piece, the whole pieces after it, and the start of the hard time's."""
        life, onward = self.life, self._to_last_edge

        def survival(low: Floats, high: Floats) -> Floats:
            return np.exp(-removals_between(life.intensity, low, high)) * discount_between(
                life.discount, low, high
            )

        first, last = life.piece_at(soft), life.piece_at(hard)
        second = np.minimum(first + 1, last)
        leaves, enters = (np.where(first < last, life.edges[piece], hard) for piece in (second, last))
        totals = self._within(soft, leaves, first, past_soft=True)[0]
        if (first < last).any():
            middle = onward[:, second] - survival(leaves, enters) * onward[:, last]
            totals += survival(soft, leaves) * np.maximum(middle, 0)
            totals += times(survival(soft, enters), self._within(enters, hard, last, past_soft=True)[0])
        return totals, survival(soft, hard)

    def _momentary(self, age: float, soft: Floats) -> Floats:
        """The rates at one age: the limit for a cycle that never ends, or that ends at once."""
        piece, past_soft = self.life.piece_at(age), np.isfinite(soft) & (soft <= age)
        rates = times(self._outcomes[:, past_soft.astype(int), piece], self.life.intensity.rate(age))
        rates[Count.HOST_REMOVAL], rates[Count.TIME] = self.life.host_rate[piece], 1
        return rates
