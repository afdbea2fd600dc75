"""Imperfect repair, after Kijima, "Some Results for Repairable Systems with General Repair".

A unit of virtual age v fails at the rate h(v + time since), where h is a power law. Each repair lowers v.

The mean count M of failures has no closed form. The distribution of the virtual age obeys the McKendrick-von
Foerster equation of an age-structured population. It is followed along its characteristics with an error of
second order in the step, and Richardson extrapolation from two steps gives M and an estimate of its error.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fleetmend.core.arrays import Floats
from fleetmend.failures.intensity import Intensity, PowerLaw

LOG_EPSILON = -36
"""About the logarithm of a float's precision. A smaller term changes no sum."""
MOST_FACTORS = 1_000_000
"""A product for the settled rate that needs more factors than this is replaced by its limit."""
STEPS = 640
STEPS_PER_FAILURE = 10
"""The longest grid reaches as far as it can with this many steps for each expected failure."""
MOST_GRIDS = 24
RARE = 1e-3
"""Below this count a second failure is so rare that M follows from H and the first value of the table."""
LEAST_COUNT = 1e-12
"""Smaller counts are mostly rounding, and are left out of the table."""
CERTAIN_COUNT = 1e3
"""A step that expects this many failures is sure to have one."""
LARGEST_EXPONENT = 500
"""Past this value of H, exp(H) nears overflow, and the mean run is taken from its asymptotic series."""
TAIL = np.geomspace(1, 1e12, 1400)
"""The table's ages past the longest grid, as multiples of its end."""
AGE_RANGE = (1e-30, 1e30)
"""A guess of an age stays within this, so that its powers stay finite."""


@dataclass(frozen=True)
class Kijima:
    """What a repair does to a unit's virtual age."""

    model: str
    """Under "kijima-1" a repair acts on the age gained in the last run, and under "kijima-2" on all of it."""
    q: float
    """The share of that age which the repair leaves: 0 is a renewal, and 1 a minimal repair."""

    def after_repair(self, age: Floats, virtual_age: Floats) -> Floats:
        """The virtual age after a failure at this age since overhaul, and at this virtual age."""
        return self.q * (age if self.model == "kijima-1" else virtual_age)

    def settled_rate(self, beta: float) -> float:
        """The long-run rate of failures of a unit that is never overhauled, with theta as the time unit."""
        if self.q == 1 or beta == 1 or (self.q and self.model == "kijima-1"):
            return math.inf if beta > 1 else float(beta == 1)
        # At a failure, H(virtual age) is Y = sum of a^k E_k, with a = q^beta and E_k exponential. A run lasts
        # as long as the age that a repair takes away, (1 - q) Y^s. The moments of Y are a product.
        s = 1 / beta
        log_a = beta * math.log(self.q) if self.q else -math.inf
        factors = LOG_EPSILON / log_a
        if factors > MOST_FACTORS:  # Y is then all but constant.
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


class MeanCount:
    """M as a function of the age since overhaul: a spline through a table, on logarithmic axes."""

    @np.errstate(all="ignore")
    def __init__(self, law: PowerLaw, repair: Kijima, steps: int = STEPS) -> None:
        from scipy.interpolate import CubicSpline  # Slow to import, and minimal repair has no need of it.

        self.law = law
        self.repair = repair
        self.limit = repair.settled_rate(law.beta) / law.theta
        """The rate of failures at a great age."""
        ages, counts, errors = _tabulate(law.beta, repair, steps)
        self.ages: Floats = ages * law.theta
        self._log_ages = np.log(self.ages)
        self._log_counts = np.log(counts)
        self._spline = CubicSpline(self._log_ages, self._log_counts)
        # The two grids may agree by chance at one age, so no age claims less error than a younger one.
        # A rate that is infinite at age 0 slows the convergence, to the order beta at worst.
        self._errors = np.maximum.accumulate(errors / counts) / (2 ** min(law.beta, 1) - 1)

    @np.errstate(all="ignore")
    def __call__(self, age: ArrayLike) -> Floats:
        logs = np.log(age)
        first = self._log_ages[0]
        last = self._log_ages[-1]
        # Above the table, M goes on as a power of the age.
        power = (self._log_counts[-1] - self._log_counts[-2]) / (last - self._log_ages[-2])
        counts = np.exp(self._spline(np.clip(logs, first, last)) + power * np.maximum(logs - last, 0))
        # Below it, M is H and a term of second order that meets the table.
        least = self.law.mean_count(self.ages[0])
        share = np.exp(self.law.beta * (logs - first))
        return np.where(logs < first, share * (least + share * (counts - least)), counts)

    def relative_error(self, age: float) -> float:
        """The change in M when the step is halved. It is an estimate of the error, and no bound."""
        return float(np.interp(age, self.ages, self._errors))


@lru_cache(maxsize=256)
def renewal_function(shape: float) -> MeanCount:
    """The expected failures by a time, in scales, of a part with a Weibull life that each failure renews.

    The result is called with an array of times. Its ``relative_error(time)`` estimates the error.

    Args:
        shape: The Weibull shape.
    """
    return MeanCount(PowerLaw(shape, 1.0), Kijima("kijima-1", 0.0))


# From here on, theta is 1.


def _tabulate(beta: float, repair: Kijima, steps: int) -> Floats:
    """Rows of ages, of M and of its error, from grids that each span a quarter of the one before."""
    grids: list[Floats] = []
    end = _age_at_count(beta, repair, steps / STEPS_PER_FAILURE)
    for _ in range(MOST_GRIDS):
        coarse = _march(beta, repair, end, steps)
        fine = _march(beta, repair, end, 2 * steps)[1::2]
        ages = end * np.arange(1, steps + 1) / steps
        counts = fine + (fine - coarse) / 3
        grids.insert(0, np.array([ages, counts, abs(fine - coarse)])[:, steps // 4 :])
        if not counts[steps // 4] > RARE:
            break
        end /= 4
    table = np.hstack([*grids, _tail(beta, repair, grids[-1])])
    return table[:, np.isfinite(table).all(axis=0) & (table[1] > LEAST_COUNT)]


def _age_at_count(beta: float, repair: Kijima, count: float) -> float:
    """Roughly the age by which ``count`` failures are expected."""
    if repair.model == "kijima-2" or not repair.q:
        minimal = np.power(count, 1 / beta)
        settled = np.divide(count, repair.settled_rate(beta))
        age = max(minimal, settled) if beta > 1 else min(minimal, settled)
    else:
        renewing = count * np.exp(math.lgamma(1 + 1 / beta))
        ageing = np.power(count / repair.q, 1 / beta) * np.power(repair.q, 2 / beta - 1)
        age = min(renewing, ageing) if beta > 1 else max(renewing, ageing)
    return float(np.clip(age, *AGE_RANGE))


def _march(beta: float, repair: Kijima, end: float, steps: int) -> Floats:
    """M at the end of each step. Node j holds the chance of a virtual age of j steps.

    A failure is placed in the middle of its step, and a second may follow in the half that is left.
    """
    step = end / steps
    nodes = np.arange(steps + 1.0)

    def expected(start: Floats, width: float) -> Floats:
        counts = ((start + width) * step) ** beta - (start * step) ** beta
        return np.nan_to_num(counts, nan=CERTAIN_COUNT).clip(0, CERTAIN_COUNT)

    failing = -np.expm1(-expected(nodes, 1))

    # Where a unit that fails, once or twice, is at the end of the step, shared between the two nearest nodes.
    # Under Kijima I these arrays are indexed by the time of the failure, and under Kijima II by its node.
    repaired = repair.q * (nodes + 0.5)
    further_failures = expected(repaired, 0.5)
    failing_again = -np.expm1(-further_failures)
    after_two = repair.after_repair(nodes + 0.75, repaired + 0.25) + 0.25
    places = np.minimum([repaired + 0.5, after_two], steps).T
    chances = np.array([1 - failing_again, failing_again]).T
    below = places.astype(np.intp)
    targets = np.hstack([below, below + 1])
    weights = np.hstack([chances * (below + 1 - places), chances * (places - below)])

    by_time = repair.model == "kijima-1"
    counts = np.empty(steps)
    mass = np.zeros(steps + 3)
    mass[0] = 1
    for now in range(steps):
        live = now + 1
        failed = mass[:live] * failing[:live]
        mass[1 : live + 1] = mass[:live] - failed
        mass[0] = 0
        if by_time:
            failed = failed.sum(keepdims=True)
        sources = slice(now if by_time else 0, live)
        counts[now] = failed @ (1 + further_failures[sources])
        arrived = np.bincount(targets[sources].ravel(), (failed[:, None] * weights[sources]).ravel())
        mass[: len(arrived)] += arrived
    return np.cumsum(counts)


def _tail(beta: float, repair: Kijima, grid: Floats) -> Floats:
    """Past the longest grid, failures come at the settled rate or, under Kijima I, once in a mean run."""
    from scipy.special import gammaincc  # Slow to import, and minimal repair has no need of it.

    age_before, count_before, _ = grid[:, -2]
    end, count, error = grid[:, -1]
    ages = end * TAIL
    if repair.model == "kijima-2" or not repair.q:
        rates = np.full(len(ages), repair.settled_rate(beta))
    else:
        virtual = repair.q * ages
        worn = virtual**beta
        s = 1 / beta
        mean_run = np.exp(worn + math.lgamma(1 + s)) * gammaincc(s, worn)
        rates = np.where(worn < LARGEST_EXPONENT, 1 / mean_run, beta * worn / virtual / (1 + (s - 1) / worn))
    # Between two ages of the table the rate is a power of the age.
    growth = np.diff(np.log(rates * ages))
    added = np.cumsum(np.diff(rates * ages) / growth * np.diff(np.log(ages)))
    mismatch = abs((count - count_before) / (end - age_before) / rates[0] - 1)
    return np.array([ages[1:], count + added, error + mismatch * added])
