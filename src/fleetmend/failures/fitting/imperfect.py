"""Kijima's models with a power law: maximum likelihood over all of q, and profile-likelihood intervals.

At a fixed q each run between failures is a spell of virtual age, and the likelihood is the power law's, with
one maximum. What is left is a function of q alone. It often has several peaks, so a grid comes first.
"""

import math
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts2, chebvander
from numpy.typing import ArrayLike

from fleetmend.core.arrays import Floats
from fleetmend.core.formatting import counted, number
from fleetmend.errors import InputError
from fleetmend.failures.fitting.estimate import (
    Estimate,
    NoMaximumError,
    Uncertainty,
    allowed_loss,
    level_shifts,
    power_law_intervals,
    power_law_life_intervals,
)
from fleetmend.failures.intensity import TINY, PowerLaw
from fleetmend.failures.kijima import Kijima
from fleetmend.failures.observed import Failures

LEAST_BETA = 1e-3
GREATEST_BETA = 200.0
"""A fit that reaches this beta is a spike, and no maximum."""
BETA_TOLERANCE = 1e-4
"""Newton's method for beta takes its last step once the steps are this small, relative to beta."""
MOST_STEPS = 60
FULL_STEPS = 20
"""After this many steps the method may be going round in a circle, and its steps are halved."""
LEAST_VARIANCE = 1e-12
"""K'' is a difference, which rounding could make 0 or negative."""
LOG_OF_ZERO = -1e6
"""Stands in for the logarithm of age 0. Any power of it is 0, and 0 times it is still a number."""
BLOCK = 50_000
"""Values of q are taken together, up to about this many runs in all."""
MOST_PEAKS = 4
MOST_ZOOMS = 8
ZOOM_MARGIN = 0.15
"""Each zoom keeps this share of a bracket on each side of its peak."""
FLAT = 1e-7
"""A profile whose log-likelihood varies less than this says nothing of q, and q = 1 is taken."""
INTERPOLATION_TOLERANCE = 3e-7
"""A bracket is narrow enough once its log-likelihood is interpolated with less error than this."""
LEAST_GAIN = 1e-10
"""The refined peak replaces the grid's only if it gains this much, so that q = 0 and q = 1 stay exact."""
FLOOR_TOLERANCE = 1e-3
"""The ends of the interval of q are interpolated, and may lie this much log-likelihood outside the region."""
MANY_FAILURES = 2000
"""With more failures the region is nearly an ellipsoid, and fewer slices and nodes describe it."""

_FINE = np.linspace(0, 1, 201)
"""The shares of a bracket at which an interpolant is evaluated."""
LEAST_Q_RANGE = (1e-9, 1e-3)
"""The range of the first positive q on the grid, which lies well below the shortest gap's share of age."""


class HiddenAgeError(InputError):
    """Failures that were not observed have moved the virtual age by an unknown amount."""


class Points(NamedTuple):
    """The best power law at each q. It expects exp(``log_counts``) failures by the virtual age ``oldest``."""

    qs: Floats
    log_likelihoods: Floats
    betas: Floats
    log_counts: Floats
    oldest: Floats
    variances: Floats


class KijimaFit:
    def __init__(self, failures: Failures, model: str) -> None:
        self.runs = Runs(failures, model)
        self.model = model
        self.total = len(failures.ages)
        self.ties = int(np.count_nonzero(self.runs.lengths[self.runs.failed] == 0))
        """The failures at the very age of the one before."""
        self._guesses = (np.ones(1), np.ones(1))
        """Values of q and their best betas, between which the first guess of a search is interpolated."""

    def estimate(self) -> Estimate:
        law, repair = self.fitted
        if not (self.runs.lengths[self.runs.repaired] > 0).any():
            raise NoMaximumError(self.model, "no unit ran on after a repair, so the log says nothing of q")
        if law.beta >= GREATEST_BETA * 0.999:
            cause = f"at q = {number(repair.q, 3)} every failure is at the greatest virtual age"
            raise NoMaximumError(self.model, f"{cause}, so a steeper curve always fits better")
        warnings = []
        if self._first_usable:
            warnings.append(
                f"{counted(self.ties, 'failure')} at the very age of the one before: the likelihood has no "
                "bound as q falls to 0, and the fit is its highest peak elsewhere"
            )
        log_likelihood = float(self.peak.log_likelihoods[0])
        return Estimate(law, log_likelihood, size=3, warnings=tuple(warnings), repair=repair)

    @property
    def fitted(self) -> tuple[PowerLaw, Kijima]:
        """The highest point of the likelihood, even if it is at the edge of the parameters' range."""
        peak = self.peak
        law = PowerLaw(float(peak.betas[0]), float(peak.oldest[0]), math.exp(peak.log_counts[0]))
        return law, Kijima(self.model, float(peak.qs[0]))

    # The profile likelihood of q, and its peak

    def at(self, qs: ArrayLike) -> Points:
        """The profile likelihood at these values of q."""
        qs = np.atleast_1d(np.asarray(qs, dtype=float))
        parts = []
        for block in self._blocks(len(qs)):
            spells = _VirtualSpells(self.runs, qs[block])
            betas, log_totals, variances = spells.maximize(np.interp(qs[block], *self._guesses))
            levels = math.log(self.total) - log_totals
            per_failure = levels + (betas - 1) * spells.mean - np.log(spells.oldest) - 1
            parts.append([self.total * per_failure, betas, levels - np.log(betas), spells.oldest, variances])
        return Points(qs, *np.hstack(parts))

    def _blocks(self, count: int) -> list[slice]:
        size = max(1, BLOCK // len(self.runs.lengths))
        return [slice(first, first + size) for first in range(0, count, size)]

    @cached_property
    def grid(self) -> Points:
        """The profile on a grid that is finer towards both ends, where a long history makes it sharp."""
        lengths = self.runs.lengths
        least = np.clip(0.01 * lengths[lengths > 0].min() / self.runs.oldest, *LEAST_Q_RANGE)
        near_zero = np.geomspace(least, 0.04, 20)
        near_one = 1 - np.geomspace(0.1 / max(self.runs.ranks.max(), 5), 0.025, 6)
        even = np.linspace(0, 1, 21)
        if self.ties:  # At q = 0 a tie is a failure at age 0, where the rate is 0 or infinite.
            even = even[1:]
        qs = np.unique(np.concatenate([near_zero, near_one, even]))
        if self.total > 100:  # Good guesses then save more than they cost.
            self._guesses = (qs[::9], self.at(qs[::9]).betas)
        grid = self.at(qs)
        self._guesses = (qs, grid.betas)
        return grid

    @cached_property
    def _first_usable(self) -> int:
        """The grid's first point past the pole at q = 0, which ties cause if the rate falls with age."""
        if not self.ties or self.grid.betas[0] >= 1:
            return 0
        rises = np.diff(self.grid.log_likelihoods) >= 0
        return int(rises.argmax()) if rises.any() else len(rises)

    @cached_property
    def peak(self) -> Points:
        """The highest of the grid's peaks, refined."""
        qs = self.grid.qs[self._first_usable :]
        heights = self.grid.log_likelihoods[self._first_usable :]
        if np.ptp(heights) < FLAT:
            return self.at(1.0)
        padded = np.concatenate([[-np.inf], heights, [-np.inf]])
        tops = np.flatnonzero((heights > padded[:-2]) & (heights >= padded[2:]))
        tops = tops[np.argsort(-heights[tops])][:MOST_PEAKS]
        refined = self._best_in_brackets(qs[np.maximum(tops - 1, 0)], qs[np.minimum(tops + 1, len(qs) - 1)])
        found = self.at([qs[heights.argmax()], refined])
        better = 1 if found.log_likelihoods[1] > found.log_likelihoods[0] + LEAST_GAIN else 0
        return Points(*(column[[better]] for column in found))

    def _best_in_brackets(self, low: Floats, high: Floats) -> float:
        """The best q in any bracket. Each narrows round its peak until an interpolant in it is exact."""
        for _ in range(MOST_ZOOMS):
            curves, error = self._interpolate(low, high)
            places = curves.argmax(axis=0)
            if error < INTERPOLATION_TOLERANCE:
                break
            widths = high - low
            high = low + widths * (_FINE[places] + ZOOM_MARGIN).clip(0, 1)
            low = low + widths * (_FINE[places] - ZOOM_MARGIN).clip(0, 1)
        else:
            places[:] = len(_FINE) // 2
        best = int(curves.max(axis=0).argmax())
        place = places[best]
        share = _FINE[place]
        if 0 < place < len(_FINE) - 1:  # The vertex of a parabola through three points.
            before, top, after = curves[place - 1 : place + 2, best]
            share += _FINE[1] * ((after - before) / 2 / max(2 * top - before - after, TINY)).clip(-1, 1)
        return low[best] + (high[best] - low[best]) * share

    def _interpolate(self, low: Floats, high: Floats) -> tuple[Floats, float]:
        """The profile from each ``low`` to its ``high``, by Chebyshev interpolation, and about its error."""
        nodes, to_series, to_fine = _chebyshev(9)
        qs = (low + np.outer(nodes, high - low)).ravel()
        heights = self.at(qs).log_likelihoods.reshape(len(nodes), -1)
        return to_fine @ heights, float(abs(to_series[-1] @ heights).max())

    # Intervals

    def intervals(self, failures: Failures, confidence: float) -> Uncertainty:
        """The extremes of each parameter over the likelihood region, which may be in several parts."""
        floor = float(self.peak.log_likelihoods[0]) - allowed_loss(confidence)
        qs = np.append(self.grid.qs[self._first_usable :], self.peak.qs)
        heights = np.append(self.grid.log_likelihoods[self._first_usable :], self.peak.log_likelihoods)
        inside = qs[heights >= floor]
        low, high = self._interval_of_q(floor, qs, inside)

        many = self.total > MANY_FAILURES
        across = low + (high - low) * (1 + chebpts2(11 if many else 15)) / 2
        slices = self.at(np.union1d(across, self.peak.qs if many else [*inside[::3], *self.peak.qs]))
        betas, log_counts = self._edge_of_slices(slices, floor, many)
        intervals = power_law_intervals(betas, log_counts, failures.oldest)
        intervals["q"] = [low if low > self.grid.qs[0] else 0.0, high]
        lives = partial(power_law_life_intervals, betas, log_counts, failures.oldest)
        return Uncertainty(intervals, "profile likelihood", lives)

    def _interval_of_q(self, floor: float, qs: Floats, inside: Floats) -> list[float]:
        """Where the profile falls to the floor, past the outermost of the ``qs`` that are ``inside``."""
        inner = np.array([inside.min(), inside.max()])
        outer = np.array([qs[qs < inner[0]].max(initial=qs.min()), qs[qs > inner[1]].min(initial=qs.max())])
        if (inner == outer).all():
            return inner.tolist()
        curves = np.minimum.accumulate(self._interpolate(inner, outer)[0])
        shares = [np.interp(-floor, -curve, _FINE) for curve in curves.T]
        return (inner + (outer - inner) * shares).tolist()

    def _edge_of_slices(self, slices: Points, floor: float, many: bool) -> tuple[Floats, Floats]:
        """Points (beta, log of the count by the oldest real age) on the edge of the region at each q."""
        drops = np.maximum(slices.log_likelihoods - floor, 0) / self.total
        # In log beta, each slice is searched somewhat farther than its quadratic approximation reaches.
        margin = 1.2 if many else 1.7
        widths = np.minimum(margin * np.sqrt(2 * drops / slices.variances) / slices.betas, 3)

        # K is slow to compute and smooth in log beta, so it is interpolated.
        nodes, _, to_fine = _chebyshev(5 if many else 9)
        at_nodes = []
        means = []
        for block in self._blocks(len(drops)):
            spells = _VirtualSpells(self.runs, slices.qs[block])
            node_betas = [slices.betas[block] * np.exp(offset * widths[block]) for offset in 2 * nodes - 1]
            at_nodes.append([spells.log_total(betas) for betas in node_betas])
            means.append(spells.mean)
        betas = slices.betas * np.exp(np.outer(2 * _FINE - 1, widths))
        log_totals = to_fine @ np.hstack(at_nodes)

        lost = log_totals - log_totals[len(_FINE) // 2] - (betas - slices.betas) * np.hstack(means)
        within = (lost <= drops) & (slices.log_likelihoods >= floor - FLOOR_TOLERANCE)
        shifts = level_shifts((drops - lost)[within], iterations=3)
        log_counts = (
            np.log(self.total / betas) - log_totals + betas * np.log(self.runs.oldest / slices.oldest)
        )
        return np.tile(betas[within], 2), (log_counts[within] + shifts).ravel()


@cache
def _chebyshev(count: int) -> tuple[Floats, Floats, Floats]:
    """Chebyshev nodes from 0 to 1, and the matrices from values there to coefficients and to `_FINE`."""
    to_series = np.linalg.inv(chebvander(chebpts2(count), count - 1)).astype(float)
    return (1 + chebpts2(count)) / 2, to_series, chebvander(2 * _FINE - 1, count - 1) @ to_series


# The log in virtual age


class Runs:
    """Each stretch of running, from an overhaul or a repair to the next failure or the end of the spell."""

    def __init__(self, failures: Failures, model: str) -> None:
        if late := int(np.count_nonzero(failures.starts)):
            raise HiddenAgeError(
                f"the {model} model needs every failure since the last overhaul, but late entry, a gap in "
                f"observation or from_age hides the virtual age in {late:,} of "
                f"{counted(len(failures.starts), 'spell')}; leave those out, or fit the power-law model"
            )
        spells, ends, failed = failures.runs()
        self.model = model
        self.units = failures.units[spells]
        self.ranks = np.arange(len(spells)) - np.searchsorted(spells, spells)
        """The number of repairs before each run, in its spell."""
        self.starts = np.where(self.ranks > 0, np.roll(ends, 1), 0.0)
        """The real age at which each run starts."""
        self.lengths = ends - self.starts
        self.failed = np.flatnonzero(failed)
        """The runs that end in a failure."""
        self.repaired = np.flatnonzero(self.ranks)
        """The runs that follow a repair."""
        self._lengths_before = np.where(self.ranks > 0, np.roll(self.lengths, 1), 0)

    @property
    def oldest(self) -> float:
        """The greatest real age."""
        return (self.starts + self.lengths).max()

    def virtual_starts(self, qs: Floats) -> Floats:
        """The virtual age at the start of each run, with a row for each q."""
        qs = qs[:, None]
        if self.model == "kijima-1":
            return qs * self.starts
        # The recurrence v = q (v + x), as a prefix scan that doubles its reach in each pass.
        ages = qs * self._lengths_before
        reach = 1
        while reach < self.ranks.max():
            ages[:, reach:] += qs**reach * (ages[:, :-reach] * (self.ranks[reach:] > reach))
            reach *= 2
        return ages

    def in_virtual_age(self, q: float) -> Failures:
        """The log with each run as a spell of virtual age."""
        starts = self.virtual_starts(np.array([q]))[0]
        ends = starts + self.lengths
        return Failures(ends[self.failed], self.failed, starts, ends, self.units)


class _VirtualSpells:
    """The runs in u = log(virtual age / oldest), with a row for each q. K is as in `monotone`."""

    def __init__(self, runs: Runs, qs: Floats) -> None:
        starts = runs.virtual_starts(qs)
        ends = starts + runs.lengths
        self.oldest = ends.max(axis=1)
        # The expected count is H at each end, less H at each start that is not 0.
        ages = np.concatenate([ends, starts[:, runs.repaired]], axis=1) / self.oldest[:, None]
        self.logs = np.log(ages, out=np.full(ages.shape, LOG_OF_ZERO), where=ages > 0)
        self.signs = np.repeat([1.0, -1.0], [len(runs.lengths), len(runs.repaired)])
        self.mean = self.logs[:, runs.failed].sum(axis=1) / len(runs.failed)
        """The mean u of the failures."""

    def log_total(self, betas: Floats) -> Floats:
        """K at a beta for each q."""
        return np.log(np.exp(betas[:, None] * self.logs) @ self.signs / betas)

    def maximize(self, betas: Floats) -> tuple[Floats, Floats, Floats]:
        """Beta, K and K'' at the maximum, by Newton's method in log beta from a guess."""
        for iteration in range(MOST_STEPS):
            powers = np.exp(betas[:, None] * self.logs)
            weighted = powers * self.logs
            total = powers @ self.signs
            first_moment = weighted @ self.signs / total
            second_moment = (weighted * self.logs) @ self.signs / total
            slope = first_moment - 1 / betas
            variance = np.maximum(second_moment - first_moment**2 + betas**-2, LEAST_VARIANCE)
            steps = ((self.mean - slope) / variance / betas).clip(-1, 1)
            if iteration >= FULL_STEPS:
                steps *= 0.5
            moves = (betas * np.exp(steps)).clip(LEAST_BETA, GREATEST_BETA) - betas
            if (abs(moves) < BETA_TOLERANCE * betas).all():
                break
            betas = betas + moves
        # After the last move, K follows from its Taylor series.
        return betas + moves, np.log(total / betas) + moves * (slope + moves * variance / 2), variance
