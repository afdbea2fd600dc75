"""An instance as arrays, and what holds for the fleet whatever its stock. Equation numbers are Marie's."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fleetmend.core.arrays import Floats
from fleetmend.core.instance import derived
from fleetmend.core.run import checkpoints
from fleetmend.spares.instance import Spares

Counts = NDArray[np.int64]
Stock = Counts
"""The spares of each part, in the order of the parts list."""

NEGLIGIBLE = 1e-12
"""A number of outstanding orders that is less likely than this is taken never to occur."""
ENDLESS = 10**12
"""More units than any stock may hold."""
TINY = 1e-300
"""Stands in for 0 in a logarithm or a divisor."""
LEAST_FAILURE_RATE = 1e-80
"""Keeps logarithms finite for a fleet that never fails, and changes no digit of any other."""
LEAST_PIPELINE = 1e-60
"""Likewise, for the orders of a part that never fails."""

MOST_STOCK = 100_000
"""The most spares of one part that a search considers."""
MOST_QUEUED_STOCK = 5_000
"""The same where orders queue. No stock need then be ample, but the gains die away geometrically."""
MOST_TOTAL_STOCK = 2_000_000
"""The same over all parts."""

REMEMBERED_PARTS = 500_000
"""The limit on parts times the evaluations that a fleet remembers."""
REMEMBERED_EVALUATIONS = (32, 1000)
"""The range within which that limit sets their number."""


@dataclass(frozen=True)
class Performance:
    """What an evaluator finds for a stock."""

    availability: float
    backorders: Floats
    """For each part, the mean number of systems that wait for it."""
    fill_rate: Floats
    """For each part, the share of its failures that find a spare on the shelf."""


class Fleet:
    """The systems, their repairers and their parts. An array has an entry for each part, unless it says."""

    def __init__(self, instance: Spares) -> None:
        parts = instance.parts
        self.names = [part.part for part in parts]
        self.systems = instance.systems
        self.repairers = min(instance.repairers, instance.systems)
        self.exchange_rate = instance.exchange_rate
        self.prices = np.array([part.price for part in parts])
        self.owned = np.array([part.on_hand for part in parts], dtype=np.int64)
        self.failure_rates = np.array([part.failure_rate for part in parts])
        self.failure_rate = max(float(self.failure_rates.sum()), LEAST_FAILURE_RATE)
        """That of a whole running system."""

        queue_rates = instance.resupply_rates
        self.resupply_rates = np.array(queue_rates[:1] if queue_rates else [p.resupply_rate for p in parts])
        self._paces = np.array([0, *queue_rates]) / queue_rates[0] if queue_rates else None
        self.loads = self.failure_rates / self.resupply_rates
        """The orders that one running system keeps outstanding."""

        self.log_weights = _log_weights(self.systems, self.repairers, self.failure_rate / self.exchange_rate)
        """log G(m), the normalising constant of running and exchange, for m = 0..M (equation 3)."""
        self.running = np.minimum(np.r_[0, np.exp(-np.diff(self.log_weights))], np.arange(self.systems + 1))
        """The mean number running, of m = 0..M systems that wait for no part (equation 2)."""
        self.repair_ceiling = float(self.running[-1] / self.systems)
        """The availability if no system ever waits for a part."""
        self.ceiling = self.repair_ceiling
        """The availability with endless stock. It is lower if queued orders cannot keep up."""
        if queue_rates and self.failure_rates[0]:
            self.ceiling = min(self.ceiling, queue_rates[-1] / (self.systems * self.failure_rate))

        self.ample = self._ample_stock()
        """A stock that never runs out."""
        self._evaluated: dict[tuple[str, bytes], Performance] = {}

    @property
    def orders_queue(self) -> bool:
        """Whether deliveries follow ``resupply_rates``. If not, each order travels on its own."""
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
        """The price of what a stock adds to the owned spares, to 15 digits: three at 0.1 cost 0.3."""
        total = math.fsum((self.prices * np.maximum(stock - self.owned, 0)).tolist())
        return float(f"{total:.15g}")

    def highest_stock(self) -> Stock:
        """The most spares of each part that a search considers: the ample level, within reason."""
        highest = np.minimum(self.ample, MOST_QUEUED_STOCK if self.orders_queue else MOST_STOCK)
        if highest.sum() <= MOST_TOTAL_STOCK:
            return highest
        return np.minimum(highest, max(1, MOST_TOTAL_STOCK // len(highest)))

    def free_stock(self) -> Stock:
        """The highest stock of the parts that cost nothing, and of the others what is owned."""
        return np.minimum(self.highest_stock(), np.where(self.prices == 0, ENDLESS, self.owned))

    def ample_performance(self) -> Performance:
        """The performance of any stock that never runs out."""
        return Performance(self.repair_ceiling, np.zeros(len(self.names)), np.ones(len(self.names)))

    def remembered(self, evaluator: str, stock: Stock, evaluate: Callable[[], Performance]) -> Performance:
        """The result of ``evaluate``, or of a recent call for the same evaluator and stock.

        So the stock of a search that ran out of time needs no further evaluation.
        """
        key = evaluator, stock.tobytes()
        found = self._evaluated.pop(key, None) or evaluate()
        self._evaluated[key] = found
        fewest, most = REMEMBERED_EVALUATIONS
        if len(self._evaluated) > min(most, max(fewest, REMEMBERED_PARTS // len(stock))):
            oldest = next(iter(self._evaluated.copy()))  # Another thread may be changing the original.
            self._evaluated.pop(oldest, None)
        return found

    def _ample_stock(self) -> Counts:
        # Orders are never more numerous than if every system ran all the time.
        pipelines = self.systems * self.loads
        if self._paces is not None and pipelines[0]:
            return np.array([_queue_reach(float(pipelines[0]), self._paces)])
        return _poisson_reach(pipelines)


@derived
def fleet_of(instance: Spares) -> Fleet:
    return Fleet(instance)


def stoppable_if(is_long: bool) -> AbstractContextManager[None]:
    """Let a time limit or Ctrl-C stop a step only if it is long.

    A step of a few milliseconds always ends, so that a small instance has an answer at any time limit.
    """
    return nullcontext() if is_long else checkpoints(None)


def _poisson_reach(means: Floats) -> Counts:
    """The count that a Poisson variable exceeds with negligible probability, by Chernoff's bound."""
    mean = np.clip(means, LEAST_PIPELINE, ENDLESS)
    exponent = -math.log(NEGLIGIBLE)
    reach = mean + np.sqrt(2 * mean * exponent) + exponent
    for _ in range(8):  # Newton's method, from above.
        reach -= (reach * np.log(reach / mean) - reach + mean - exponent) / np.log(reach / mean)
    return np.where(means > 0, np.minimum(np.ceil(reach), ENDLESS), 0).astype(np.int64)


def _queue_reach(pipeline: float, paces: Floats) -> int:
    """The length that a queue with these paces of service exceeds with negligible probability."""
    ratio = pipeline / paces[-1]
    if ratio >= 1:
        return ENDLESS
    log_weights = np.r_[0, np.cumsum(np.log(pipeline / paces[1:]))]
    log_weights[-1] -= math.log1p(-ratio)  # The last one stands for its geometric tail too.
    log_tails = np.logaddexp.accumulate(log_weights[::-1])[::-1]
    excess = log_tails - log_tails[0] - math.log(NEGLIGIBLE)
    if excess[-1] <= 0:
        return int(np.argmax(excess <= 0))
    return min(len(paces) - 1 + math.ceil(excess[-1] / -math.log(ratio)), ENDLESS)


def _log_weights(systems: int, repairers: int, load: float) -> Floats:
    """log G(m) for m = 0..systems, in time linear in the fleet's size.

    G(m) is the sum, over the number n in exchange, of load^n / (A(n) (m - n)!). A(n) is the product of
    min(j, repairers) for j = 1..n.
    """
    m = np.arange(systems + 1)
    log_factorial = np.array([math.lgamma(k + 1) for k in range(systems + 1)])
    log_load = math.log(load)
    log_total = math.log1p(load)

    def log_binomial(m: Counts | int, n: Counts | int) -> Floats:
        """The probability of n in exchange, of m systems that have a repairer each."""
        return log_factorial[m] - log_factorial[n] - log_factorial[m - n] + n * log_load - m * log_total

    # The terms with a repairer idle sum to a binomial distribution function, built from m = M downwards.
    whole_fleet = np.logaddexp.reduce(log_binomial(systems, m[:repairers]))
    steps = log_binomial(m[repairers:-1], repairers - 1) + log_load - log_total
    downwards = np.logaddexp.accumulate(np.r_[whole_fleet, steps[::-1]])
    some_idle = np.r_[np.zeros(repairers), downwards[::-1]]
    weights = some_idle + m * log_total - log_factorial

    # With all of them busy, each further system in the queue multiplies a term by load / repairers.
    rest = m[: systems - repairers + 1]
    log_ratio = log_load - math.log(repairers)
    queued = rest * log_ratio + np.logaddexp.accumulate(-rest * log_ratio - log_factorial[rest])
    all_busy = queued + repairers * log_load - log_factorial[repairers]
    weights[repairers:] = np.logaddexp(weights[repairers:], all_busy)
    return weights
