"""What one overhaul cycle holds on average, and so the long-run rate of each event.

By the renewal-reward theorem, an event's long-run rate is its mean count in a cycle over the cycle's mean
length. A policy's cost is then ``total_cost(prices_of(instance), cycles_of(instance).rates(hard, soft))``.
"""

from dataclasses import replace
from enum import IntEnum
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from fleetmend.core.arrays import Floats, Indices, Mask
from fleetmend.core.instance import derived
from fleetmend.failures.intensity import Intensity, PowerLaw
from fleetmend.failures.kijima import STEPS, Kijima, MeanCount
from fleetmend.overhaul.instance import Overhaul
from fleetmend.overhaul.renewal.life import Life, settled_intensity
from fleetmend.overhaul.renewal.quadrature import (
    NODES,
    WEIGHTS,
    discount_between,
    discounted_stay,
    has_last_removal,
    mean_stay,
    removals_between,
)

ROUGH_STEPS = 80
"""The steps of a numerical mean count where time matters more than digits, as in a bootstrap."""
DISCOUNT_HORIZON = 100
"""Past this many times 1 / discount rate, nothing counts."""
PANEL_ENDS = np.append(0, np.geomspace(1e-5, 1, 20))
"""The panels on which a numerical mean count is discounted, as shares of the cycle."""


class Count(IntEnum):
    """The rows of a table of totals or rates. The first five are the events, named as their costs are."""

    REPAIR = 0
    NO_FAULT_FOUND = 1
    FAILURE_OVERHAUL = 2
    SCHEDULED_OVERHAUL = 3
    HOST_REMOVAL = 4
    REMOVAL = 5
    """An unscheduled removal: the first three together."""
    FAILURE = 6
    """A removal at which a fault is found."""
    TIME = 7
    """Operating time."""


EVENTS = tuple(count.name.lower() for count in Count if count < Count.REMOVAL)


def safe_product(weight: ArrayLike, amount: ArrayLike) -> Floats:
    """The product, in which 0 times infinity is 0."""
    with np.errstate(invalid="ignore", over="ignore"):
        product = np.multiply(weight, amount)
    return np.where(np.isnan(product), 0.0, product)


def total_cost(prices: Floats, counts: Floats) -> Floats:
    """The cost of each column of a table of totals or rates, given a price for each `Count`."""
    with np.errstate(over="ignore"):
        return safe_product(prices, counts.T).sum(axis=-1)


class Cycles:
    """The overhaul cycles of one life, under many policies at once. An age of "never" is infinite.

    With a discount, a cycle's discounted cost over its discounted length is the rate times the present value.
    """

    def __init__(self, life: Life) -> None:
        self.life = life
        # What one removal adds to each count: by `Count`, by whether it is past the soft time, and by piece.
        outcomes = np.zeros((len(Count), 2, len(life.edges)))
        before_soft = outcomes[:, 0]
        before_soft[Count.REPAIR] = life.repair_share
        before_soft[Count.NO_FAULT_FOUND] = life.no_fault_share
        before_soft[Count.FAILURE_OVERHAUL] = life.overhaul_share
        past_soft = outcomes[:, 1]
        past_soft[Count.FAILURE_OVERHAUL] = 1
        outcomes[Count.REMOVAL] = 1
        outcomes[Count.FAILURE] = 1 - life.no_fault_share
        self._outcomes = outcomes

    def with_life(self, life: Life) -> "Cycles":
        """The same kind of cycles, for a life with other edges or another discount."""
        return Cycles(life)

    @cached_property
    def undiscounted(self) -> "Cycles":
        if not self.life.discount:
            return self
        return self.with_life(replace(self.life, discount=0.0))

    def rates(self, hard: ArrayLike, soft: ArrayLike) -> Floats:
        """Each `Count` per unit of operating time, with a column for each policy."""
        hard, soft = np.broadcast_arrays(np.atleast_1d(hard), soft)
        totals = self.totals(hard, soft)
        length = totals[Count.TIME]
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            rates = totals / length
        endless = np.isinf(length)
        if endless.any():
            rates[:, endless] = self._rates_at_age(np.inf, soft[endless])
        instant = length == 0
        if instant.any():
            rates[:, instant] = self._rates_at_age(0.0, soft[instant])
            rates[Count.SCHEDULED_OVERHAUL, instant] = np.inf
        return rates

    @cached_property
    def run_to_failure(self) -> Floats:
        """The rate of each `Count` when neither age is used."""
        never = np.array([np.inf])
        if self._may_never_end(never):
            return self._rates_at_age(np.inf, never)[:, 0]
        return self.rates(never, never)[:, 0]

    def totals(self, hard: ArrayLike, soft: ArrayLike) -> Floats:
        """The mean of each `Count` over one cycle, with a column for each policy."""
        hard, soft = np.broadcast_arrays(np.atleast_1d(np.asarray(hard, dtype=float)), soft)
        soft = np.minimum(soft, hard)

        # From age 0 to the edge before the soft time, and on to the soft time.
        piece = self.life.piece_at(soft)
        totals_at_edges, alive_at_edges = self._up_to_edges
        alive = alive_at_edges[piece]
        more, survival = self._within_piece(self.life.edges[piece], soft, piece, past_soft=False)
        totals = totals_at_edges[:, piece] + safe_product(alive, more)
        alive = alive * survival

        # From the soft time to the hard time.
        uses_soft = soft < hard
        if uses_soft.any():
            more, survival = self._past_soft(soft[uses_soft], hard[uses_soft])
            totals[:, uses_soft] += safe_product(alive[uses_soft], more)
            alive[uses_soft] *= survival

        totals[Count.SCHEDULED_OVERHAUL] = np.where(np.isfinite(hard), alive, 0)
        totals[Count.TIME, np.isinf(hard) & self._may_never_end(soft)] = np.inf
        return totals

    def _may_never_end(self, soft: Floats) -> Mask | bool:
        """Whether a cycle with no hard time has an infinite mean length.

        The chance of surviving cannot tell, since it may underflow to 0.
        """
        if self.life.discount:  # A discounted length is always finite.
            return False
        if has_last_removal(self.life.intensity):
            return True
        return np.isinf(soft) & (self.life.overhaul_share[-1] == 0)

    def _within_piece(
        self, low: Floats, high: Floats, piece: Indices, past_soft: bool
    ) -> tuple[Floats, Floats]:
        """For a unit of age ``low``: its totals up to ``high`` in the same piece, and its survival."""
        life = self.life
        outcomes = self._outcomes[:, int(past_soft), piece]
        share = outcomes[Count.FAILURE_OVERHAUL]
        count = removals_between(life.intensity, low, high)
        exposure = safe_product(share, count)
        if life.discount:
            stay, removals = discounted_stay(life.intensity, low, high, share, life.discount)
        else:
            stay = mean_stay(life.intensity, low, high, share)
            removals = np.divide(-np.expm1(-exposure), share, out=count, where=exposure > 0)
        totals = safe_product(outcomes, removals)
        totals[Count.TIME] = stay
        totals[Count.HOST_REMOVAL] = safe_product(life.host_rate[piece], stay)
        survival = np.exp(-exposure) * discount_between(life.discount, low, high)
        return totals, survival

    def _whole_pieces(self, past_soft: bool) -> tuple[Floats, Floats]:
        """`_within_piece` over the whole of each piece but the last."""
        edges = self.life.edges
        return self._within_piece(edges[:-1], edges[1:], np.arange(len(edges) - 1), past_soft)

    @cached_property
    def _up_to_edges(self) -> tuple[Floats, Floats]:
        """The totals from age 0 to each edge, and the chance of reaching it, before any soft time."""
        so_far = np.zeros((len(Count), len(self.life.edges)))
        alive = np.ones(len(self.life.edges))
        if len(alive) > 1:
            totals, survival = self._whole_pieces(past_soft=False)
            alive[1:] = np.cumprod(survival)
            so_far[:, 1:] = np.cumsum(safe_product(alive[:-1], totals), axis=1)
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
        """For a unit at its soft time: its totals up to the hard time, and its survival.

        They cover the rest of the soft time's piece, the whole pieces after it, and the start of the hard
        time's piece.
        """
        life = self.life

        def survival(low: Floats, high: Floats) -> Floats:
            no_removal = np.exp(-removals_between(life.intensity, low, high))
            return no_removal * discount_between(life.discount, low, high)

        first = life.piece_at(soft)
        last = life.piece_at(hard)
        second = np.minimum(first + 1, last)
        crosses_edge = first < last
        leaves_first = np.where(crosses_edge, life.edges[second], hard)
        enters_last = np.where(crosses_edge, life.edges[last], hard)
        totals, _ = self._within_piece(soft, leaves_first, first, past_soft=True)
        if crosses_edge.any():
            onward = self._to_last_edge
            between = onward[:, second] - survival(leaves_first, enters_last) * onward[:, last]
            totals += survival(soft, leaves_first) * np.maximum(between, 0)
            in_last, _ = self._within_piece(enters_last, hard, last, past_soft=True)
            totals += safe_product(survival(soft, enters_last), in_last)
        return totals, survival(soft, hard)

    def _rates_at_age(self, age: float, soft: Floats) -> Floats:
        """The rates at one age, which are the limit for a cycle that never ends, or that ends at once."""
        piece = self.life.piece_at(age)
        past_soft = np.isfinite(soft) & (soft <= age)
        outcomes = self._outcomes[:, past_soft.astype(int), piece]
        rates = safe_product(outcomes, self.life.intensity.rate(age))
        rates[Count.HOST_REMOVAL] = self.life.host_rate[piece]
        rates[Count.TIME] = 1
        return rates


class ImperfectCycles(Cycles):
    """Cycles under imperfect repair. Each lasts the hard time, and holds a numerical mean count of repairs.

    Block replacement is the case in which each repair is a renewal, and is priced as one.
    """

    def __init__(self, life: Life, mean_count: MeanCount) -> None:
        super().__init__(life)
        self.mean_count = mean_count
        outcome = Count.FAILURE_OVERHAUL if life.overhaul_share.any() else Count.REPAIR
        self._failure_rows = [outcome, Count.REMOVAL, Count.FAILURE]

    def with_life(self, life: Life) -> "ImperfectCycles":
        return ImperfectCycles(life, self.mean_count)

    def totals(self, hard: ArrayLike, soft: ArrayLike) -> Floats:
        hard, _ = np.broadcast_arrays(np.atleast_1d(np.asarray(hard, dtype=float)), soft)
        discount = self.life.discount
        totals = np.zeros((len(Count), len(hard)))
        if discount:
            totals[self._failure_rows] = self._discounted_count(hard)
            totals[Count.SCHEDULED_OVERHAUL] = np.exp(-discount * hard)
            totals[Count.TIME] = -np.expm1(-discount * hard) / discount
        else:
            totals[self._failure_rows] = self.mean_count(hard)
            totals[Count.SCHEDULED_OVERHAUL] = np.isfinite(hard)
            totals[Count.TIME] = hard
        return totals

    def _discounted_count(self, hard: Floats) -> Floats:
        """The integral of exp(-r t) dM, by parts: exp(-r T) M(T) plus r times that of exp(-r t) M dt."""
        discount = self.life.discount
        end = np.minimum(hard, DISCOUNT_HORIZON / discount)
        widths = np.diff(PANEL_ENDS)[:, None]
        ages = np.outer(end, PANEL_ENDS[:-1, None] + widths * NODES)
        mean = (np.exp(-discount * ages) * self.mean_count(ages)) @ (widths * WEIGHTS).ravel()
        return np.exp(-discount * end) * self.mean_count(end) + discount * end * mean

    def _rates_at_age(self, age: float, soft: Floats) -> Floats:
        rates = super()._rates_at_age(age, soft)
        if age == np.inf:
            rates[self._failure_rows] = self.mean_count.limit
        return rates


# An instance's own prices, life and cycles


@derived
def prices_of(instance: Overhaul) -> Floats:
    """The price of each `Count`."""
    prices = np.zeros(len(Count))
    prices[: len(EVENTS)] = [getattr(instance.costs, event) or 0 for event in EVENTS]
    return prices


@derived
def life_of(instance: Overhaul) -> Life:
    return life_with(instance, instance.intensity.source.intensity)


def life_with(instance: Overhaul, intensity: Intensity) -> Life:
    """The instance's bands under another intensity, such as a refit."""
    bands = [
        (band.from_age, band.overhaul_share, band.no_fault_share, band.host_removal_rate)
        for band in instance.all_bands
    ]
    return Life.of(settled_intensity(intensity, instance.age_removed), bands, instance.discount_rate)


@derived
def cycles_of(instance: Overhaul) -> Cycles:
    """The cycles that are priced. Mean times and rates of events come from their ``undiscounted``."""
    return cycles_with(life_of(instance), instance.repair)


def cycles_with(life: Life, repair: Kijima | None, rough: bool = False) -> Cycles:
    """The cycles of a life under a kind of repair. ``rough`` trades a numerical count's digits for time."""
    if repair is None or repair.q == 1:
        return Cycles(life)
    assert isinstance(life.intensity, PowerLaw)
    # At a constant rate, age does not matter. But block replacement keeps its dates whatever fails.
    if life.intensity.beta == 1 and not life.overhaul_share.any():
        return Cycles(life)
    return ImperfectCycles(life, MeanCount(life.intensity, repair, ROUGH_STEPS if rough else STEPS))


def is_numerical(instance: Overhaul) -> bool:
    """Whether costs rest on a mean count whose error is only estimated, so that nothing can be proved."""
    return isinstance(cycles_of(instance), ImperfectCycles)
