"""A simulation by events, which shares no code with the Markov chain or its approximations.

One long run is cut into batches, whose means give the intervals.
"""

import math
from collections.abc import Iterator
from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.intervals import ratio_estimate
from fleetmend.core.problem import Decision, Estimate, Sample
from fleetmend.core.run import Run
from fleetmend.core.view import View
from fleetmend.spares.evaluate import evaluate, stock_of
from fleetmend.spares.fleet import Stock, fleet_of
from fleetmend.spares.instance import Spares

EVENTS = (600_000, 6_000_000)
"""The range of the default number of events, which grows with the fleet's memory."""
BATCHES = 30
WARM_UP_BATCHES = 3
MEMORIES = 10
"""A batch should last this many times the slowest lead time or exchange, to be independent of the last."""
EVENTS_PER_FAILURE = 3
"""The failure itself, a delivery and the end of an exchange."""
EVENTS_AT_ONCE = 50_000
"""The events between two looks at the clock."""


def simulate(instance: Spares, decision: Decision, samples: int | None, run: Run) -> Sample:
    fleet = fleet_of(instance)
    stock = stock_of(instance, decision)
    with run.untimed():
        computed = evaluate(instance, decision).measures
    if not fleet.failure_rates.any():
        return Sample({"availability": Estimate(1, 1, 1, 1)}, 0, "events", warnings=["no part ever fails"])

    memory = 1 / fleet.resupply_rates[fleet.failure_rates > 0].min(initial=fleet.exchange_rate)
    event_rate = EVENTS_PER_FAILURE * fleet.systems * fleet.failure_rate * computed["availability"]
    wanted = samples or int(np.clip(BATCHES * 2 * MEMORIES * memory * event_rate, *EVENTS))
    site = _Site(instance, stock, np.random.default_rng(run.seed))
    batches = _run_batches(site, math.ceil(wanted / BATCHES), run)
    time, running, waiting, exchanging, busy, failures, filled, events = batches.T

    system_time = time * fleet.systems
    fill_rate = fleet.failure_rates @ np.array(list(computed["fill_rate"].values())) / fleet.failure_rate
    ratios = {
        "availability": (running, system_time, computed["availability"]),
        "waiting_for_parts": (waiting, system_time, computed["downtime"]["waiting_for_parts"]),
        "exchange": (exchanging, system_time, computed["downtime"]["exchange"]),
        "repairer_load": (busy, time * instance.repairers, computed["repairer_load"]),
        "fill_rate": (filled, failures, fill_rate),
    }
    estimates = {
        name: _share_estimate(part, whole, value)
        for name, (part, whole, value) in ratios.items()
        if whole.any()
    }

    warnings = []
    if time.mean() < MEMORIES * memory:
        warnings.append("the run is short beside the slowest lead time, so the intervals may be too narrow")
    evaluator = computed["evaluator"]
    source = "the exact chain" if evaluator == "exact" else "aggregation, which has its own error"
    view = View(f"The computed values come from {source}.")
    return Sample(estimates, int(events.sum()), "events", {"evaluator": evaluator}, warnings, view)


def _share_estimate(part: Floats, whole: Floats, computed: float) -> Estimate:
    estimate = ratio_estimate(part, whole, computed)
    return Estimate(estimate.mean, max(estimate.low, 0.0), min(estimate.high, 1.0), computed)


def _run_batches(site: "_Site", size: int, run: Run) -> Floats:
    """A row of `_Totals` for each batch after the warm-up. A time limit or Ctrl-C keeps those begun."""
    rows: list[Floats] = []
    while len(rows) < WARM_UP_BATCHES + BATCHES and not (rows and run.expired()):
        totals = np.zeros(len(_Totals._fields))
        for done in range(0, size, EVENTS_AT_ONCE):
            totals += site.advance(min(EVENTS_AT_ONCE, size - done))
            if run.expired():
                break
        rows.append(totals)
    return np.array(rows[min(WARM_UP_BATCHES, len(rows) - 1) :])


class _Totals(NamedTuple):
    """Sums over a stretch of the run. The times after the first are summed over the systems or repairers."""

    time: float
    running_time: float
    waiting_time: float
    exchange_time: float
    busy_time: float
    failures: int
    filled: int
    """The failures that found a spare on the shelf."""
    events: int


class _Site:
    """The shelf, the orders on their way, and the systems."""

    def __init__(self, instance: Spares, stock: Stock, rng: np.random.Generator) -> None:
        self.fleet = fleet_of(instance)
        self.queue_rates = (0.0, *(instance.resupply_rates or ()))
        """The rate of deliveries by the number of orders in the queue, if orders queue."""
        self.rng = rng
        self.clock = 0.0
        self.running = instance.systems
        self.exchanging = 0
        self.shelf: list[int] = stock.tolist()
        """The spares of each part. Below 0, it counts the systems that wait for the part."""
        self.arrivals: list[tuple[float, int]] = []
        """A heap with the time and part of each order that travels on its own."""
        self.queued = 0
        """The orders in the queue."""

    def _draws(self, count: int) -> Iterator[tuple[float, float, int, float]]:
        """For each event: a standard exponential, a uniform, and a part with its lead time for a failure."""
        fleet = self.fleet
        parts = self.rng.choice(len(fleet.names), count, p=fleet.failure_rates / fleet.failure_rate)
        lead_times = self.rng.standard_exponential(count) / fleet.resupply_rates[parts]
        gaps = self.rng.standard_exponential(count)
        picks = self.rng.random(count)
        return zip(gaps.tolist(), picks.tolist(), parts.tolist(), lead_times.tolist(), strict=True)

    def advance(self, count: int) -> _Totals:
        """Run the next events. Failures, exchanges and queued orders have no memory, and race each other."""
        # The loop runs millions of times, and local names are much faster than attributes.
        systems = self.fleet.systems
        repairers = self.fleet.repairers
        failure_rate = self.fleet.failure_rate
        exchange_rate = self.fleet.exchange_rate
        queue_rates = self.queue_rates
        longest_queue = len(queue_rates) - 1
        shelf = self.shelf
        arrivals = self.arrivals
        clock = self.clock
        running = self.running
        exchanging = self.exchanging
        queued = self.queued

        time = running_time = waiting_time = exchange_time = busy_time = 0.0
        failures = filled = 0
        for gap, pick, part, lead_time in self._draws(count):
            busy = exchanging if exchanging < repairers else repairers
            failing_rate = running * failure_rate
            site_rate = failing_rate + busy * exchange_rate
            total_rate = site_rate + queue_rates[min(queued, longest_queue)] if queued else site_rate
            step = gap / total_rate if total_rate else math.inf
            order_arrives_first = bool(arrivals) and arrivals[0][0] - clock <= step
            if order_arrives_first:
                due, part = heappop(arrivals)
                step = max(due - clock, 0.0)

            clock += step
            time += step
            running_time += running * step
            waiting_time += (systems - running - exchanging) * step
            exchange_time += exchanging * step
            busy_time += busy * step

            if order_arrives_first or pick * total_rate >= site_rate:  # A delivery.
                if not order_arrives_first:
                    queued -= 1
                if shelf[part] < 0:
                    exchanging += 1
                shelf[part] += 1
            elif pick * total_rate < failing_rate:  # A failure.
                running -= 1
                failures += 1
                if shelf[part] > 0:
                    exchanging += 1
                    filled += 1
                shelf[part] -= 1
                if longest_queue:
                    queued += 1
                else:
                    heappush(arrivals, (clock + lead_time, part))
            else:  # The end of an exchange.
                running += 1
                exchanging -= 1

        self.clock = clock
        self.running = running
        self.exchanging = exchanging
        self.queued = queued
        return _Totals(time, running_time, waiting_time, exchange_time, busy_time, failures, filled, count)
