"""Imperfect repair, after Kijima, "Some Results for Repairable Systems with General Repair".

A unit of virtual age v fails at the rate h(v + time since), where h is a power law. Each repair lowers v.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fleetmend.core.arrays import Floats
from fleetmend.failures.intensity import Intensity, PowerLaw

MOST_FACTORS = 1_000_000


@dataclass(frozen=True)
class Kijima:
    """A repair leaves the share q of the last run's age (kijima-1), or of all the age (kijima-2)."""

    model: str
    q: float

    def after_repair(self, age: Floats, virtual_age: Floats) -> Floats:
        """The virtual age after a failure at this age since overhaul, and at this virtual age."""
        return self.q * (age if self.model == "kijima-1" else virtual_age)

    def settled_rate(self, beta: float) -> float:
        """The failures in each time theta of a unit that is never overhauled, in the long run."""
        if self.q == 1 or beta == 1 or (self.q and self.model == "kijima-1"):
            return math.inf if beta > 1 else float(beta == 1)
        # At a failure, H(virtual age) is Y = sum of a^k E_k, with E_k exponential. A run lasts as long as the
        # age that a repair takes away, (1 - q) Y^s. The moments of Y are a product.
        s, log_a = 1 / beta, beta * math.log(self.q) if self.q else -math.inf
        if (factors := -36 / log_a) > MOST_FACTORS:  # Y is then all but constant.
            log_moment = -s * math.log(-math.expm1(log_a))
        else:
            k = np.arange(1, factors + 2)
            log_moment = math.lgamma(1 + s) + np.log(np.expm1((s + k) * log_a) / np.expm1(k * log_a)).sum()
        return math.exp(-log_moment) / (1 - self.q)


def stated(intensity: Intensity, repair: Kijima | None) -> dict[str, Any]:
    """The keys that state a model in an instance file."""
    if repair is None:
        return {"model": intensity.model, **intensity.parameters()}
    return {"model": repair.model, **intensity.parameters(), "q": repair.q}


# JOINED: The mean count M of failures under imperfect repair, which has no closed form.
# JOINED:
# JOINED: The distribution of the virtual age obeys the McKendrick-von Foerster equation of an age-structured
# JOINED: population. It is followed along its characteristics with an error of second order in the step, and Richardson
# JOINED: extrapolation from two steps gives M and an estimate of its error. Within this module theta is 1.


STEPS = 640
STEPS_PER_FAILURE = 10
FEW = 1e-3
"""Below this count a second failure is so rare that M follows from H and the first value of the table."""
MOST_GRIDS = 24
TAIL = np.geomspace(1, 1e12, 1400)
"""The table's ages past the longest grid, as multiples of its end."""


class MeanCount:
    """M by age since overhaul, from grids that each span a quarter of the one before."""

    @np.errstate(all="ignore")
    def __init__(self, law: PowerLaw, repair: Kijima, steps: int = STEPS) -> None:
        from scipy.interpolate import CubicSpline  # Slow to import, and minimal repair has no need of it.

        self.law, self.repair, beta = law, repair, law.beta
        self.limit = repair.settled_rate(beta) / law.theta
        """The rate of failures at a great age."""
        parts, end = list[Floats](), _reach(beta, repair, steps / STEPS_PER_FAILURE)
        while not parts or (parts[0][1, 0] > FEW and len(parts) < MOST_GRIDS):
            coarse, fine = _march(beta, repair, end, steps), _march(beta, repair, end, 2 * steps)[1::2]
            ages = end * np.arange(1, steps + 1) / steps
            parts.insert(0, np.array([ages, fine + (fine - coarse) / 3, abs(fine - coarse)])[:, steps // 4 :])
            end /= 4
        table = np.hstack([*parts, _tail(beta, repair, parts[-1])])
        ages, counts, errors = table[:, np.isfinite(table).all(axis=0) & (table[1] > 1e-12)]
        self.ages: Floats = ages * law.theta
        self._logs, self._log_counts = np.log(self.ages), np.log(counts)
        self._spline = CubicSpline(self._logs, self._log_counts)
        # The two grids may agree by chance at one age, so no age claims less error than a younger one.
        # A rate that is infinite at age 0 slows the convergence, to the order beta at worst.
        self._errors = np.maximum.accumulate(errors / counts) / (2 ** min(beta, 1) - 1)

    @np.errstate(all="ignore")
    def __call__(self, age: ArrayLike) -> Floats:
        logs, first, last = np.log(age), self._logs[0], self._logs[-1]
        power = (self._log_counts[-1] - self._log_counts[-2]) / (last - self._logs[-2])
        counts = np.exp(self._spline(np.clip(logs, first, last)) + power * np.maximum(logs - last, 0))
        least, share = self.law.mean_count(self.ages[0]), np.exp(self.law.beta * (logs - first))
        return np.where(logs < first, share * (least + share * (counts - least)), counts)

    def relative_error(self, age: float) -> float:
        """An estimate, and no bound: the change in M when the step is halved."""
        return float(np.interp(age, self.ages, self._errors))


def _reach(beta: float, repair: Kijima, count: float) -> float:
    """Roughly the age by which ``count`` failures are expected."""
    larger, smaller = (max, min) if beta > 1 else (min, max)
    if repair.model == "kijima-2" or not repair.q:
        age = larger(np.power(count, 1 / beta), np.divide(count, repair.settled_rate(beta)))
    else:
        renewing = count * np.exp(math.lgamma(1 + 1 / beta))
        age = smaller(renewing, np.power(count / repair.q, 1 / beta) * np.power(repair.q, 2 / beta - 1))
    return float(np.clip(age, 1e-30, 1e30))


def _march(beta: float, repair: Kijima, end: float, steps: int) -> Floats:
    """M at the end of each step. Node j holds the chance of a virtual age of j steps.

    A failure is placed in the middle of its step, and a second may follow in the half that is left.
    """
    step, nodes = end / steps, np.arange(steps + 1.0)

    def expected(start: Floats, width: float) -> Floats:
        return np.nan_to_num(((start + width) * step) ** beta - (start * step) ** beta, nan=1e3).clip(0, 1e3)

    failing = -np.expm1(-expected(nodes, 1))
    # Under Kijima I these are indexed by the time of the failure, and under Kijima II by its node.
    repaired = repair.q * (nodes + 0.5)
    more = expected(repaired, 0.5)
    again = -np.expm1(-more)
    twice = repair.after_repair(nodes + 0.75, repaired + 0.25) + 0.25
    places = np.minimum([repaired + 0.5, twice], steps).T
    below, chances = places.astype(np.intp), np.array([1 - again, again]).T
    targets = np.hstack([below, below + 1])
    weights = np.hstack([chances * (below + 1 - places), chances * (places - below)])

    mass, counts, by_time = np.zeros(steps + 3), np.empty(steps), repair.model == "kijima-1"
    mass[0] = 1
    for now in range(steps):
        live = now + 1
        failed = mass[:live] * failing[:live]
        mass[1 : live + 1] = mass[:live] - failed
        mass[0] = 0
        sources = slice(now if by_time else 0, live)
        failed = failed.sum(keepdims=True) if by_time else failed
        counts[now] = failed @ (1 + more[sources])
        arrived = np.bincount(targets[sources].ravel(), (failed[:, None] * weights[sources]).ravel())
        mass[: len(arrived)] += arrived
    return np.cumsum(counts)


def _tail(beta: float, repair: Kijima, grid: Floats) -> Floats:
    """Past the grids, failures come at the settled rate or, under Kijima I, once in each mean run."""
    from scipy.special import gammaincc

    (before, end), (earlier, count), error = grid[0, -2:], grid[1, -2:], grid[2, -1]
    ages = end * TAIL
    if repair.model == "kijima-2" or not repair.q:
        rates = np.full(len(ages), repair.settled_rate(beta))
    else:
        virtual, s = repair.q * ages, 1 / beta
        worn = virtual**beta
        mean_run = np.exp(worn + math.lgamma(1 + s)) * gammaincc(s, worn)
        rates = np.where(worn < 500, 1 / mean_run, beta * worn / virtual / (1 + (s - 1) / worn))
    # Between two ages of the table the rate is a power of the age.
    growth = np.diff(np.log(rates * ages))
    added = np.cumsum(np.diff(rates * ages) / growth * np.diff(np.log(ages)))
    mismatch = abs((count - earlier) / (end - before) / rates[0] - 1)
    return np.array([ages[1:], count + added, error + mismatch * added])
