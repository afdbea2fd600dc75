"""A unit's life between overhauls: its intensity, and what becomes of its removals at each age.

The file also finds the ages at which an intensity crosses given rates, since the best policies lie there.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fleetmend.core.arrays import Floats, Indices, Mask
from fleetmend.failures.intensity import Bathtub, Intensity, LogLinear, Piecewise, PowerLaw

OLDEST = 1e200
"""No finite interval is sought past this age."""
MOST_REMOVALS = 1e100
"""Nor is one sought past the age by which this many removals are expected."""
TRIAL_COUNTS = 10.0 ** np.r_[-9, -6, -4, -3:2:0.5, 2, 3, 4, 6, 9]
"""A search starts from the ages by which these numbers of removals are expected."""
FULL_PRECISION = 1e-13
"""A root is found to this relative error, which is about what rounding allows."""
MOST_NEWTON_STEPS = 100
BISECTION_GRID = np.linspace(0, 1, 33)
"""Each round of `bisect` tests these points at once, and so narrows a range 32 times."""
MOST_BISECTION_ROUNDS = 14
"""Enough to narrow the whole range of a float to rounding, on a log scale."""


@dataclass(frozen=True, eq=False)
class Life:
    """Age in pieces. On each piece the shares are constant, and the intensity is monotone."""

    intensity: Intensity
    """The rate of unscheduled removals."""
    edges: Floats
    """Where each piece starts. The last piece goes on for ever."""
    overhaul_share: Floats
    """In each piece, the share of removals that end in overhaul."""
    no_fault_share: Floats
    """In each piece, the share of removals at which no fault is found."""
    host_rate: Floats
    """In each piece, the rate of removals with the host."""
    discount: float = 0.0
    """Every count and time of a cycle is weighted by exp(-discount age)."""

    @classmethod
    def of(cls, intensity: Intensity, bands: Sequence[Sequence[float]] = (), discount: float = 0.0) -> Self:
        """The life whose bands are rows of from_age, overhaul share, no-fault share and host removal rate."""
        edges, overhaul_share, no_fault_share, host_rate = np.array(bands or [(0, 0, 0, 0)], dtype=float).T
        life = cls(intensity, edges, overhaul_share, no_fault_share, host_rate, discount)
        return life.split_at(intensity.breaks) if intensity.breaks else life

    def split_at(self, ages: ArrayLike) -> Self:
        """The same life, with more edges."""
        edges = np.union1d(self.edges, ages)
        piece = self.piece_at(edges)
        return replace(
            self,
            edges=edges,
            overhaul_share=self.overhaul_share[piece],
            no_fault_share=self.no_fault_share[piece],
            host_rate=self.host_rate[piece],
        )

    def piece_at(self, age: ArrayLike) -> Indices:
        return np.searchsorted(self.edges[1:], np.asarray(age), side="right")

    @cached_property
    def repair_share(self) -> Floats:
        return np.maximum(0, 1 - self.overhaul_share - self.no_fault_share)

    def removal_price(self, prices: Floats) -> Floats:
        """The mean price of a removal in each piece, given the price of each `Count`."""
        shares = [self.repair_share, self.no_fault_share, self.overhaul_share]
        return prices[: len(shares)] @ shares

    @cached_property
    def host(self) -> Piecewise:
        """Host removals, as a process of their own."""
        return Piecewise(tuple(self.edges.tolist()), tuple(self.host_rate.tolist()))

    @cached_property
    def oldest(self) -> float:
        """The greatest finite age that a search tries."""
        return min(OLDEST, float(self.intensity.age_at(MOST_REMOVALS)))

    @cached_property
    def typical_age(self) -> float:
        """An age to scale by: that of the first removal, if one is to be expected."""
        removals_ever = float(self.intensity.mean_count(np.inf))
        first_removal = float(self.intensity.age_at(min(1, removals_ever / 2)))
        age = first_removal or self.edges[-1] or 1.0
        return float(np.clip(age, 1 / OLDEST, OLDEST))

    @cached_property
    def trial_ages(self) -> Floats:
        """The edges, and ages spread over every scale on which the cost can change."""
        spread = self.intensity.age_at(TRIAL_COUNTS)
        return np.union1d(np.append(self.edges, self.typical_age), spread[spread <= self.oldest])


# Partial overhauls


def settled_intensity(intensity: Intensity, removed: float) -> Intensity:
    """The intensity under which full overhauls cost what partial ones do under the given intensity.

    With an overhaul every T that removes the share e of the age, the age after one settles at
    v = T (1 - e) / e. A cycle then holds H(v + T) - H(v) removals, which is a mean count in T of its own.
    """
    if removed == 1:
        return intensity
    match intensity:
        case PowerLaw():
            return _settled_power_law(intensity, removed)
        case Bathtub((first, second)):
            return Bathtub((_settled_power_law(first, removed), _settled_power_law(second, removed)))
        case LogLinear(beta=0):
            return intensity
    return SettledIntensity(intensity, removed)


def _settled_power_law(law: PowerLaw, removed: float) -> PowerLaw:
    """H(T) (1 - (1 - e)^beta) / e^beta, which is a power law again."""
    share_in_cycle = -math.expm1(law.beta * math.log1p(-removed))
    return PowerLaw(law.beta, law.scale * removed, law.count * share_in_cycle)


@dataclass(frozen=True)
class SettledIntensity(Intensity):
    """`settled_intensity` of a log-linear or piecewise rate. Its ``rate``, a slope in T, may be negative."""

    base: Intensity
    removed: float
    model = "settled"

    @property
    def multiples(self) -> tuple[float, float]:
        """The ages at the start and the end of a cycle, as multiples of T."""
        return (1 - self.removed) / self.removed, 1 / self.removed

    @property
    def breaks(self) -> tuple[float, ...]:
        return tuple(sorted({age / multiple for age in self.base.breaks for multiple in self.multiples}))

    @np.errstate(over="ignore", invalid="ignore")
    def rate(self, age: ArrayLike) -> Floats:
        start, end = self.multiples
        at_start = start * self.base.rate(np.multiply(start, age))
        at_end = end * self.base.rate(np.multiply(end, age))
        return np.where(np.isinf(at_end), np.inf, at_end - at_start)

    @np.errstate(over="ignore", invalid="ignore")
    def mean_count(self, age: ArrayLike) -> Floats:
        start, end = self.multiples
        count = self.base.count_between(np.multiply(start, age), np.multiply(end, age))
        return np.where(np.isnan(count), self.base.mean_count(math.inf), count)

    def age_at(self, count: ArrayLike) -> Floats:
        """An age of the right scale, which is all that a search needs. The count may have no inverse."""
        return self.removed * self.base.age_at(count)

    def parameters(self) -> dict[str, Any]:
        return self.base.parameters()


# Crossings


def ages_at_rates(intensity: Intensity, rates: Floats) -> Floats:
    """Every age at which the intensity passes through one of ``rates`` other than by a jump, in no order."""
    rates = rates[(rates > 0) & np.isfinite(rates)]
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        match intensity:
            case PowerLaw():
                ages = np.exp(_power_law_crossings(intensity, np.log(rates)))
            case LogLinear(alpha, beta):
                ages = (np.log(rates) - alpha) / beta
            case Bathtub(terms):
                ages = np.exp(_bathtub_crossings(terms, np.log(rates)))
            case SettledIntensity(LogLinear(alpha, beta), removed) if beta > 0:
                # The rate lies above the base's at the end of a cycle, which brackets the crossing.
                latest = removed * (np.log(rates) - alpha) / beta
                brackets = zip(rates, latest, strict=True)
                ages = np.array([_rising_crossing(intensity, rate, age) for rate, age in brackets])
            case Piecewise() | SettledIntensity():  # Under a falling log-linear rate, the cost only falls.
                ages = np.empty(0)
            case _:
                raise TypeError(f"the crossings of a {type(intensity).__name__} are not known")
    return ages[ages > 0]


def _rising_crossing(intensity: Intensity, rate: float, latest: float) -> float:
    """The age, at most ``latest``, at which a rising intensity reaches a rate."""
    if latest <= 0:
        return 0.0
    return float(bisect(lambda ages: intensity.rate(ages) < rate, 0.0, latest, FULL_PRECISION)[0])


def _log_rate_at_one(law: PowerLaw) -> float:
    return np.log(law.count) + np.log(law.beta) - law.beta * np.log(law.scale)


def _power_law_crossings(law: PowerLaw, log_rates: Floats) -> Floats:
    """The logs of the ages at which a power law has these rates."""
    if law.beta == 1:
        return np.empty(0)
    return (log_rates - _log_rate_at_one(law)) / (law.beta - 1)


def _bathtub_crossings(terms: tuple[PowerLaw, PowerLaw], log_rates: Floats) -> Floats:
    """The logs of the ages at which a sum of two power laws has these rates, and NaN where it has not.

    The log of the rate is convex in the log of the age. So from the age at which one term alone has a
    rate, Newton's method moves straight to the crossing on that side, and turns back only if there is none.
    """
    first, second = terms
    first_at_one = _log_rate_at_one(first)
    second_at_one = _log_rate_at_one(second)
    found = [np.empty(0)]
    for term in terms:
        if term.beta == 1:
            continue
        log_ages = _power_law_crossings(term, log_rates)
        for _ in range(MOST_NEWTON_STEPS):
            log_first = first_at_one + (first.beta - 1) * log_ages
            log_second = second_at_one + (second.beta - 1) * log_ages
            log_sum = np.logaddexp(log_first, log_second)
            first_share = np.exp(log_first - log_sum)
            second_share = np.exp(log_second - log_sum)
            slope = (first.beta - 1) * first_share + (second.beta - 1) * second_share
            excess = log_sum - log_rates
            is_on_its_side = slope * (term.beta - 1) > 0
            log_ages = np.where(is_on_its_side, log_ages - excess / slope, np.nan)
            if not (excess[np.isfinite(log_ages)] > FULL_PRECISION).any():
                break
        found.append(log_ages)
    return np.concatenate(found)


def bisect(
    holds: Callable[[Floats], Mask], inside: ArrayLike, outside: ArrayLike, tolerance: float
) -> Floats:
    """For each pair, the last value on the way from ``inside`` to ``outside`` at which a condition holds.

    The ranges are narrowed on a log scale where they are positive, down to a relative ``tolerance``.
    """
    inside = np.atleast_1d(inside)
    outside = np.atleast_1d(outside)
    rows = np.arange(len(inside))
    for _ in range(MOST_BISECTION_ROUNDS):
        if (abs(outside - inside) <= tolerance * inside).all():
            break
        start = inside[:, None]
        stop = outside[:, None]
        geometric = start ** (1 - BISECTION_GRID) * stop**BISECTION_GRID
        linear = start + (stop - start) * BISECTION_GRID
        values = np.where(np.minimum(start, stop) > 0, geometric, linear)
        values[:, 0] = inside
        values[:, -1] = outside
        held = holds(values[:, 1:-1].ravel()).reshape(len(rows), -1)
        last_held = np.cumprod(held, axis=1).sum(axis=1)
        inside = values[rows, last_held]
        outside = values[rows, last_held + 1]
    return inside
