"""A simulation by events, which shares no code with the Markov chain or its approximations."""

import math
from collections.abc import Iterator
from heapq import heappop, heappush

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.intervals import ratio_estimate
from fleetmend.core.problem import Decision, Estimate, Sample
from fleetmend.core.run import Run
from fleetmend.core.view import View
from fleetmend.spares.decision import stock_of
from fleetmend.spares.evaluate import evaluate
from fleetmend.spares.evaluators.fleet import Stock, fleet_of
from fleetmend.spares.instance import Spares

EVENTS = (600_000, 6_000_000)
"""The range of the default, which grows with the fleet's memory."""
BATCHES = 30
WARM_UP = 3
"""In batches."""
MEMORIES = 10
"""A batch should last this many times the slowest lead time or exchange, to be independent of the last."""
SLICE = 50_000


def simulate(instance: Spares, decision: Decision, samples: int | None, run: Run) -> Sample:
    fleet, stock = fleet_of(instance), stock_of(instance, decision)
    with run.untimed():
        measures = evaluate(instance, decision).measures
    if not fleet.failure_rates.any():
        return Sample({"availability": Estimate(1, 1, 1, 1)}, 0, "events", warnings=["no part ever fails"])
    memory = 1 / fleet.resupply_rates[fleet.failure_rates > 0].min(initial=fleet.exchange_rate)
    events_per_time = 3 * fleet.systems * fleet.failure_rate * measures["availability"]
    wanted = samples or int(np.clip(BATCHES * 2 * MEMORIES * memory * events_per_time, *EVENTS))
    size = math.ceil(wanted / BATCHES)
    batches = _batches(_Site(instance, stock, np.random.default_rng(run.seed)), size, run)
    time, running, waiting, exchanging, busy, failures, filled, events = batches.T
    system_time, downtime = time * fleet.systems, measures["downtime"]
    fill_rate = fleet.failure_rates @ np.array(list(measures["fill_rate"].values())) / fleet.failure_rate
    ratios = {
        "availability": (running, system_time, measures["availability"]),
        "waiting_for_parts": (waiting, system_time, downtime["waiting_for_parts"]),
        "exchange": (exchanging, system_time, downtime["exchange"]),
        "repairer_load": (busy, time * instance.repairers, measures["repairer_load"]),
        "fill_rate": (filled, failures, fill_rate),
    }
    estimates = {name: _share(*ratio) for name, ratio in ratios.items() if ratio[1].any()}
    warnings = []
    if time.mean() < MEMORIES * memory:
        warnings.append("the run is short beside the slowest lead time, so the intervals may be too narrow")
    source = "the exact chain" if measures["evaluator"] == "exact" else "aggregation, which has its own error"
    view = View(f"The computed values come from {source}.")
    return Sample(
        estimates, int(events.sum()), "events", {"evaluator": measures["evaluator"]}, warnings, view
    )


def _share(totals: Floats, lengths: Floats, computed: float) -> Estimate:
    estimate = ratio_estimate(totals, lengths, computed)
    return Estimate(estimate.mean, max(estimate.low, 0.0), min(estimate.high, 1.0), computed)


def _batches(site: "_Site", size: int, run: Run) -> Floats:
    """One row of totals for each batch after the warm-up. Ctrl-C keeps those begun."""
    rows: list[Floats] = []
    while len(rows) < WARM_UP + BATCHES and not (rows and run.expired()):
        totals = np.zeros(8)
        for done in range(0, size, SLICE):
            totals += site.advance(min(SLICE, size - done))
            if run.expired():
                break
        rows.append(totals)
    return np.array(rows[min(WARM_UP, len(rows) - 1) :])


class _Site:
    """The shelf, the orders on their way, and the systems."""

    def __init__(self, instance: Spares, stock: Stock, rng: np.random.Generator) -> None:
        self.instance, self.rng = instance, rng
        self.shelf: list[int] = stock.tolist()
        """Below 0, the number of systems that wait for the part."""
        self.arrivals: list[tuple[float, int]] = []
        """The time and part of each order that travels on its own."""
        self.clock, self.running, self.exchanging, self.queued = 0.0, instance.systems, 0, 0

    def _draws(self, count: int) -> Iterator[tuple[float, float, int, float]]:
        fleet, rng = fleet_of(self.instance), self.rng
        parts = rng.choice(len(fleet.names), count, p=fleet.failure_rates / fleet.failure_rate)
        leads = rng.standard_exponential(count) / fleet.resupply_rates[parts]
        draws = (rng.standard_exponential(count), rng.random(count), parts, leads)
        return zip(*(draw.tolist() for draw in draws), strict=True)

    def advance(self, count: int) -> tuple[float, ...]:
        """Totals over the next events. Failures, exchanges and queued orders have no memory, and race."""
        fleet, shelf, arrivals = fleet_of(self.instance), self.shelf, self.arrivals
        failure_rate, exchange_rate, repairers = fleet.failure_rate, fleet.exchange_rate, fleet.repairers
        queue_rates = (0.0, *(self.instance.resupply_rates or ()))
        longest, systems = len(queue_rates) - 1, fleet.systems
        clock, running, exchanging, queued = self.clock, self.running, self.exchanging, self.queued
        time = run_time = wait_time = exchange_time = busy_time = 0.0
        failures = filled = 0
        for gap, pick, part, lead in self._draws(count):
            busy = exchanging if exchanging < repairers else repairers
            failing = running * failure_rate
            local = failing + busy * exchange_rate
            total = local + queue_rates[min(queued, longest)] if queued else local
            step = gap / total if total else math.inf
            delivery = bool(arrivals) and arrivals[0][0] - clock <= step
            if delivery:
                due, part = heappop(arrivals)
                step = max(due - clock, 0.0)
            clock += step
            time += step
            run_time += running * step
            wait_time += (systems - running - exchanging) * step
            exchange_time += exchanging * step
            busy_time += busy * step
            if delivery or pick * total >= local:
                queued -= not delivery
                exchanging += shelf[part] < 0
                shelf[part] += 1
            elif pick * total < failing:
                in_stock = shelf[part] > 0
                running, exchanging = running - 1, exchanging + in_stock
                failures, filled = failures + 1, filled + in_stock
                shelf[part] -= 1
                if longest:
                    queued += 1
                else:
                    heappush(arrivals, (clock + lead, part))
            else:
                running, exchanging = running + 1, exchanging - 1
        self.clock, self.running, self.exchanging, self.queued = clock, running, exchanging, queued
        return time, run_time, wait_time, exchange_time, busy_time, failures, filled, count
