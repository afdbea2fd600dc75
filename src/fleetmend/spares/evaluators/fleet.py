"""A fleet as arrays, and what holds for it whatever the stock."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fleetmend.core.arrays import Floats
from fleetmend.core.instance import derived
from fleetmend.spares.instance import Spares

Counts = NDArray[np.int64]
Stock = Counts
"""The spares of each part, in the order of the parts list."""

NEGLIGIBLE = 1e-12
"""A number of outstanding orders that is less likely than this is taken never to occur."""
ENDLESS = 10**12
"""More units than any stock may hold."""
REMEMBERED_PARTS = 500_000
"""Over all the evaluations that a fleet keeps."""


@dataclass(frozen=True)
class Performance:
    """What an evaluator finds for a stock."""

    availability: float
    backorders: Floats
    """For each part, the mean number of systems that wait for it."""
    fill_rate: Floats
    """For each part, the share of its failures that find a spare on the shelf."""


class Fleet:
    def __init__(self, instance: Spares) -> None:
        parts, rates = instance.parts, instance.resupply_rates
        self.names = [part.part for part in parts]
        self.systems = instance.systems
        self.repairers = min(instance.repairers, instance.systems)
        self.exchange_rate = instance.exchange_rate
        self.prices = np.array([part.price for part in parts])
        self.failure_rates = np.array([part.failure_rate for part in parts])
        # The floor keeps logarithms finite for a fleet that never fails, and changes no digit of any other.
        self.failure_rate = max(float(self.failure_rates.sum()), 1e-80)
        self.resupply_rates = np.array([rates[0]] if rates else [part.resupply_rate for part in parts])
        self.loads = self.failure_rates / self.resupply_rates
        """For each part, the orders that one running system keeps outstanding."""
        self._paces = np.array([0, *rates]) / rates[0] if rates else None
        self.log_weights = _log_weights(self.systems, self.repairers, self.failure_rate / self.exchange_rate)
        """The normalising constant G(m) of running and exchange together, for m = 0..M (equation 3)."""
        self.running = np.minimum(np.r_[0, np.exp(-np.diff(self.log_weights))], np.arange(self.systems + 1))
        """The mean number running, of m systems that wait for no part (equation 2)."""
        self.repair_ceiling = float(self.running[-1] / self.systems)
        self.ceiling = self.repair_ceiling
        """The availability with endless stock."""
        if rates and self.failure_rates[0]:
            self.ceiling = min(self.ceiling, rates[-1] / (self.systems * self.failure_rate))
        self.ample = self._ample()
        """For each part, a stock that never runs out."""
        self._evaluated: dict[tuple[str, bytes], Performance] = {}

    def remembered(self, evaluator: str, stock: Stock, evaluate: Callable[[], Performance]) -> Performance:
        """Recent evaluations are kept, so that the stock of a search that ran out of time needs no other."""
        key = evaluator, stock.tobytes()
        found = self._evaluated.pop(key, None) or evaluate()
        self._evaluated[key] = found
        if len(self._evaluated) > min(1000, max(32, REMEMBERED_PARTS // len(stock))):
            self._evaluated.pop(next(iter(self._evaluated.copy())), None)
        return found

    @property
    def load_dependent(self) -> bool:
        return self._paces is not None

    def pace(self, orders: Counts) -> Floats:
        """The rate of deliveries with so many orders outstanding, as a multiple of the rate with one."""
        if self._paces is None:
            return orders.astype(float)
        return self._paces[np.minimum(orders, len(self._paces) - 1)]

    def log_paces(self, most: int) -> Floats:
        """log(pace(1) ... pace(k)) for k = 0..most, which is log k! when orders do not queue."""
        return np.r_[0, np.cumsum(np.log(self.pace(np.arange(1, most + 1))))]

    def cost(self, stock: Stock) -> float:
        """To 15 digits, so that three spares at 0.1 cost 0.3."""
        return float(f"{math.fsum((self.prices * stock).tolist()):.15g}")

    def _ample(self) -> Counts:
        """Orders are never more numerous than if every system ran all the time."""
        pipelines = self.systems * self.loads
        if self._paces is not None and pipelines[0]:
            return np.array([_queue_reach(float(pipelines[0]), self._paces)])
        # Chernoff's bound on a Poisson tail, solved by Newton's method from above.
        mean, tail = np.clip(pipelines, 1e-60, ENDLESS), -math.log(NEGLIGIBLE)
        reach = mean + np.sqrt(2 * mean * tail) + tail
        for _ in range(8):
            reach -= (reach * np.log(reach / mean) - reach + mean - tail) / np.log(reach / mean)
        return np.where(pipelines > 0, np.minimum(np.ceil(reach), ENDLESS), 0).astype(np.int64)


@derived
def fleet_of(instance: Spares) -> Fleet:
    return Fleet(instance)


def _queue_reach(pipeline: float, paces: Floats) -> int:
    """The length that a queue with these paces of service exceeds with negligible probability."""
    ratio = pipeline / paces[-1]
    if ratio >= 1:
        return ENDLESS
    weights = np.r_[0, np.cumsum(np.log(pipeline / paces[1:]))]
    weights[-1] -= math.log1p(-ratio)  # The last one stands for its geometric tail too.
    tails = np.logaddexp.accumulate(weights[::-1])[::-1]
    excess = tails - tails[0] - math.log(NEGLIGIBLE)
    if excess[-1] <= 0:
        return int(np.argmax(excess <= 0))
    return min(len(paces) - 1 + math.ceil(excess[-1] / -math.log(ratio)), ENDLESS)


def _log_weights(systems: int, repairers: int, load: float) -> Floats:
    """log G(m) = log of the sum over n of load^n / (A(n) (m - n)!), in time linear in the fleet's size."""
    m, s = np.arange(systems + 1), repairers
    log_factorial = np.array([math.lgamma(k + 1) for k in range(systems + 1)])
    log_load, log_total = math.log(load), math.log1p(load)

    def term(m: Counts | int, n: Counts | int) -> Floats:
        """The binomial probability of n in exchange, of m systems that have a repairer each."""
        return log_factorial[m] - log_factorial[n] - log_factorial[m - n] + n * log_load - m * log_total

    # With a repairer idle, the sum is a binomial distribution function: build it from m = M downwards.
    last = np.logaddexp.reduce(term(systems, m[:s]))
    steps = term(m[s:-1], s - 1) + log_load - log_total
    idle = np.r_[np.zeros(s), np.logaddexp.accumulate(np.r_[last, steps[::-1]])[::-1]]
    weights = idle + m * log_total - log_factorial
    # With all of them busy, each further system in the queue multiplies a term by load / s.
    rest, log_ratio = m[: systems - s + 1], log_load - math.log(s)
    busy = rest * log_ratio + np.logaddexp.accumulate(-rest * log_ratio - log_factorial[rest])
    weights[s:] = np.logaddexp(weights[s:], busy + s * log_load - log_factorial[s])
    return weights
