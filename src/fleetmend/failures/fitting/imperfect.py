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
from fleetmend.core.view import counted, number
from fleetmend.errors import InputError
from fleetmend.failures.fitting import lives
from fleetmend.failures.fitting.estimate import Estimate, NoMaximumError, Uncertainty, allowed_loss
from fleetmend.failures.fitting.monotone import term_intervals
from fleetmend.failures.intensity import PowerLaw
from fleetmend.failures.kijima import Kijima
from fleetmend.failures.observed import Failures

LEAST_BETA, GREATEST_BETA = 1e-3, 200.0
BLOCK = 50_000
"""Values of q are taken together, up to about this many runs in all."""
MOST_PEAKS = 4
MOST_ZOOMS = 8
LOG_OF_ZERO = -1e6
_FINE = np.linspace(0, 1, 201)


@cache
def _interpolation(count: int) -> tuple[Floats, Floats, Floats]:
    """Chebyshev nodes from 0 to 1, and the matrices from values there to coefficients and to `_FINE`."""
    to_series = np.linalg.inv(chebvander(chebpts2(count), count - 1)).astype(float)
    return (1 + chebpts2(count)) / 2, to_series, chebvander(2 * _FINE - 1, count - 1) @ to_series


class HiddenAgeError(InputError):
    """Failures that were not observed have moved the virtual age by an unknown amount."""


class Runs:
    """Each stretch of running, from an overhaul or a repair to the next failure or the end of the spell."""

    def __init__(self, failures: Failures, model: str) -> None:
        if late := int(np.count_nonzero(failures.starts)):
            raise HiddenAgeError(
                f"the {model} model needs every failure since the last overhaul, but late entry, a gap in "
                f"observation or from_age hides the virtual age in {late:,} of "
                f"{counted(len(failures.starts), 'spell')}; leave those out, or fit the power-law model"
            )
        spells = np.append(failures.spells, np.arange(len(failures.ends)))
        order = np.argsort(spells, kind="stable")
        spells, ends = spells[order], np.append(failures.ages, failures.ends)[order]
        self.ranks = np.arange(len(spells)) - np.searchsorted(spells, spells)
        self.starts = np.where(self.ranks > 0, np.roll(ends, 1), 0.0)
        self.lengths, self.failed = ends - self.starts, np.flatnonzero(order < len(failures.ages))
        self._before = np.where(self.ranks > 0, np.roll(self.lengths, 1), 0)
        self.repaired = np.flatnonzero(self.ranks)
        self.model, self.units = model, failures.units[spells]

    def virtual_starts(self, qs: Floats) -> Floats:
        """The virtual age at the start of each run, with a row for each q."""
        qs = qs[:, None]
        if self.model == "kijima-1":
            return qs * self.starts
        # The recurrence v = q (v + x), as a prefix scan that doubles its reach in each pass.
        ages, reach = qs * self._before, 1
        while reach < self.ranks.max():
            ages[:, reach:] += qs**reach * (ages[:, :-reach] * (self.ranks[reach:] > reach))
            reach *= 2
        return ages

    def in_virtual_age(self, q: float) -> Failures:
        starts = self.virtual_starts(np.array([q]))[0]
        ends = starts + self.lengths
        return Failures(ends[self.failed], self.failed, starts, ends, self.units)


class _Spells:
    """The runs at some values of q, in u = log(virtual age / oldest). K is as in `exposure`."""

    def __init__(self, runs: Runs, qs: Floats) -> None:
        starts = runs.virtual_starts(qs)
        ends = starts + runs.lengths
        self.oldest = ends.max(axis=1)
        # The expected count is H at each end, less H at each start that is not 0.
        ages = np.concatenate([ends, starts[:, runs.repaired]], axis=1) / self.oldest[:, None]
        self.logs = np.log(ages, out=np.full(ages.shape, LOG_OF_ZERO), where=ages > 0)
        self.signs = np.repeat([1.0, -1.0], [len(runs.lengths), len(runs.repaired)])
        self.mean = self.logs[:, runs.failed].sum(axis=1) / len(runs.failed)

    def log_total(self, betas: Floats) -> Floats:
        return np.log(np.exp(betas[:, None] * self.logs) @ self.signs / betas)

    def best(self, betas: Floats) -> tuple[Floats, Floats, Floats]:
        """Beta, K and K'' at the maximum, by Newton's method in log beta from a guess."""
        for turn in range(60):
            powers = np.exp(betas[:, None] * self.logs)
            weighted, total = powers * self.logs, powers @ self.signs
            first, second = weighted @ self.signs / total, (weighted * self.logs) @ self.signs / total
            slope, variance = first - 1 / betas, np.maximum(second - first**2 + betas**-2, 1e-12)
            steps = ((self.mean - slope) / variance / betas).clip(-1, 1) * (1 if turn < 20 else 0.5)
            moves = (betas * np.exp(steps)).clip(LEAST_BETA, GREATEST_BETA) - betas
            if (abs(moves) < 1e-4 * betas).all():
                break
            betas = betas + moves
        return betas + moves, np.log(total / betas) + moves * (slope + moves * variance / 2), variance


class Points(NamedTuple):
    """The best power law at each q. It expects exp(``log_counts``) failures by the age ``oldest``."""

    qs: Floats
    log_likelihoods: Floats
    betas: Floats
    log_counts: Floats
    oldest: Floats
    variances: Floats


class KijimaFit:
    def __init__(self, failures: Failures, model: str) -> None:
        self.runs, self.model, self.total = Runs(failures, model), model, len(failures.ages)
        self.ties = int(np.count_nonzero(self.runs.lengths[self.runs.failed] == 0))
        self._known = np.ones(1), np.ones(1)
        """Values of q with their best betas, from which a search starts."""

    def at(self, qs: ArrayLike) -> Points:
        """The profile likelihood of q."""
        qs, parts = np.atleast_1d(np.asarray(qs, dtype=float)), []
        size = max(1, BLOCK // len(self.runs.lengths))
        for first in range(0, len(qs), size):
            spells = _Spells(self.runs, qs[first : first + size])
            betas, log_totals, variances = spells.best(np.interp(qs[first : first + size], *self._known))
            levels = math.log(self.total) - log_totals
            each = levels + (betas - 1) * spells.mean - np.log(spells.oldest) - 1
            parts.append([self.total * each, betas, levels - np.log(betas), spells.oldest, variances])
        return Points(qs, *np.hstack(parts))

    @cached_property
    def grid(self) -> Points:
        """Even in q, and geometric towards both ends, where a long history makes the likelihood sharp."""
        lengths = self.runs.lengths
        least = np.clip(0.01 * lengths[lengths > 0].min() / (self.runs.starts + lengths).max(), 1e-9, 1e-3)
        low, high = (
            np.geomspace(least, 0.04, 20),
            1 - np.geomspace(0.1 / max(self.runs.ranks.max(), 5), 0.025, 6),
        )
        # At q = 0 a tie is a failure at age 0, where the rate is 0 or infinite.
        qs = np.unique(np.concatenate([low, high, np.linspace(0, 1, 21)[bool(self.ties) :]]))
        if self.total > 100:  # Good guesses then save more than they cost.
            self._known = qs[::9], self.at(qs[::9]).betas
        grid = self.at(qs)
        self._known = qs, grid.betas
        return grid

    @cached_property
    def _usable(self) -> int:
        """The grid's first point past the pole at q = 0 that ties give a falling rate."""
        if not self.ties or self.grid.betas[0] >= 1:
            return 0
        rises = np.diff(self.grid.log_likelihoods) >= 0
        return int(rises.argmax()) if rises.any() else len(rises)

    @cached_property
    def peak(self) -> Points:
        """The highest of the grid's peaks. Each bracket narrows until an interpolant in it is exact."""
        qs, heights = (column[self._usable :] for column in self.grid[:2])
        if np.ptp(heights) < 1e-7:
            return self.at(1.0)
        padded = np.concatenate([[-np.inf], heights, [-np.inf]])
        tops = np.flatnonzero((heights > padded[:-2]) & (heights >= padded[2:]))
        tops = tops[np.argsort(-heights[tops])][:MOST_PEAKS]
        low, high = qs[np.maximum(tops - 1, 0)], qs[np.minimum(tops + 1, len(qs) - 1)]
        for _ in range(MOST_ZOOMS):
            curves, error = self._curves(low, high)
            places = curves.argmax(axis=0)
            if error < 3e-7:
                break
            low, high = (low + (high - low) * (_FINE[places] + side).clip(0, 1) for side in (-0.15, 0.15))
        else:
            places[:] = len(_FINE) // 2
        best = int(curves.max(axis=0).argmax())
        place, share = places[best], _FINE[places[best]]
        if 0 < place < len(_FINE) - 1:  # The vertex of a parabola through three points.
            before, top, after = curves[place - 1 : place + 2, best]
            share += _FINE[1] * ((after - before) / 2 / max(2 * top - before - after, 1e-300)).clip(-1, 1)
        found = self.at([qs[heights.argmax()], low[best] + (high[best] - low[best]) * share])
        pick = [int(found.log_likelihoods[1] > found.log_likelihoods[0] + 1e-10)]
        return Points(*(column[pick] for column in found))

    def _curves(self, low: Floats, high: Floats) -> tuple[Floats, float]:
        """The profile from each ``low`` to its ``high``, by Chebyshev interpolation, and about its error."""
        nodes, to_series, to_fine = _interpolation(9)
        heights = self.at((low + np.outer(nodes, high - low)).ravel()).log_likelihoods.reshape(len(nodes), -1)
        return to_fine @ heights, float(abs(to_series[-1] @ heights).max())

    @property
    def fitted(self) -> tuple[PowerLaw, Kijima]:
        q, _, beta, log_count, oldest, _ = (float(column[0]) for column in self.peak)
        return PowerLaw(beta, oldest, math.exp(log_count)), Kijima(self.model, q)

    def estimate(self) -> Estimate:
        law, repair = self.fitted
        if not (self.runs.lengths[self.runs.repaired] > 0).any():
            raise NoMaximumError(self.model, "no unit ran on after a repair, so the log says nothing of q")
        if law.beta >= GREATEST_BETA * 0.999:
            cause = f"at q = {number(repair.q, 3)} every failure is at the greatest virtual age"
            raise NoMaximumError(self.model, f"{cause}, so a steeper curve always fits better")
        warnings = []
        if self._usable:
            warnings.append(
                f"{counted(self.ties, 'failure')} at the very age of the one before: the likelihood has no "
                "bound as q falls to 0, and the fit is its highest peak elsewhere"
            )
        return Estimate(law, float(self.peak.log_likelihoods[0]), 3, tuple(warnings), repair)

    def intervals(self, failures: Failures, confidence: float) -> Uncertainty:
        """The extremes of each parameter over the likelihood region, which may be in several parts."""
        floor = float(self.peak.log_likelihoods[0]) - allowed_loss(confidence)
        qs, heights = (
            np.append(a[self._usable :], b) for a, b in zip(self.grid[:2], self.peak, strict=False)
        )
        inside = qs[heights >= floor]
        inner = np.array([inside.min(), inside.max()])
        outer = np.array([qs[qs < inner[0]].max(initial=qs.min()), qs[qs > inner[1]].min(initial=qs.max())])
        low, high = self._crossings(floor, inner, outer) if (inner != outer).any() else inner.tolist()
        many = self.total > 2000
        across = low + (high - low) * (1 + chebpts2(11 if many else 15)) / 2
        slices = self.at(np.union1d(across, self.peak.qs if many else [*inside[::3], *self.peak.qs]))
        betas, log_counts = self._region(slices, floor, 5 if many else 9)
        intervals = term_intervals(betas, log_counts, failures.oldest)
        intervals["q"] = [low if low > self.grid.qs[0] else 0.0, high]
        life_intervals = partial(lives.of_power_laws, betas, log_counts, failures.oldest)
        return Uncertainty(intervals, "profile likelihood", life_intervals)

    def _crossings(self, floor: float, inner: Floats, outer: Floats) -> list[float]:
        """Where the profile falls to the floor, on the way from each inner q to its outer one."""
        curves = np.minimum.accumulate(self._curves(inner, outer)[0])
        shares = [np.interp(-floor, -curve, _FINE) for curve in curves.T]
        return (inner + (outer - inner) * shares).tolist()

    def _region(self, slices: Points, floor: float, nodes: int) -> tuple[Floats, Floats]:
        """Points (beta, log of the count by the oldest real age) on the edge of each slice of the region."""
        drops = np.maximum(slices.log_likelihoods - floor, 0) / self.total
        widths = (1.2 if nodes < 9 else 1.7) * np.sqrt(2 * drops / slices.variances) / slices.betas
        # K is dear and smooth in log beta, so a few values of it will do.
        shares, _, spread = _interpolation(nodes)
        widths, coarse, fine = np.minimum(widths, 3), 2 * shares - 1, 2 * _FINE - 1
        size, known, means = max(1, BLOCK // len(self.runs.lengths)), [], []
        for first in range(0, len(drops), size):
            part = slice(first, first + size)
            spells = _Spells(self.runs, slices.qs[part])
            known.append([spells.log_total(slices.betas[part] * np.exp(x * widths[part])) for x in coarse])
            means.append(spells.mean)
        betas, log_totals = slices.betas * np.exp(np.outer(fine, widths)), spread @ np.hstack(known)
        lost = log_totals - log_totals[len(fine) // 2] - (betas - slices.betas) * np.hstack(means)
        within = (lost <= drops) & (slices.log_likelihoods >= floor - 1e-3)
        spare = np.maximum(drops - lost, 1e-18)[within]
        # Scaling the count by exp(s) costs each failure exp(s) - 1 - s of log-likelihood.
        shifts = np.sqrt(2 * spare) * [[-1], [1]]
        for _ in range(3):
            shifts -= (np.expm1(shifts) - shifts - spare) / np.expm1(shifts)
        real = (self.runs.starts + self.runs.lengths).max()
        log_counts = np.log(self.total / betas) - log_totals + betas * np.log(real / slices.oldest)
        return np.tile(betas[within], 2), (log_counts[within] + shifts).ravel()
