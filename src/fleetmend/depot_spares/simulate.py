"""Follows each removal, repair and shipment, and uses none of the evaluators' distributions.

Repair times are uniform from 0 to twice their mean. So the past stops mattering after a known time, and each
replication is exactly in the steady state after a warm-up of that length.
"""

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.decision_table import Decision
from fleetmend.core.intervals import ratio_estimate
from fleetmend.core.problem import Estimate, Sample
from fleetmend.core.run import Run
from fleetmend.depot_spares.decision import stock_of
from fleetmend.depot_spares.evaluate import evaluate
from fleetmend.depot_spares.instance import DepotSpares
from fleetmend.depot_spares.pipelines.network import Stock, network_of

REMOVALS = 1_000_000
REPLICATIONS = 40
MOST_AT_ONCE = 500_000


def simulate(instance: DepotSpares, decision: Decision, samples: int | None, run: Run) -> Sample:
    computed, stock = evaluate(instance, decision).measures, stock_of(instance, decision)
    rate, wanted = float(network_of(instance).rates.sum()), samples or REMOVALS
    if not rate:
        return Sample({"backorders": Estimate(0.0, 0.0, 0.0, computed["backorders"])}, 0, "removals")
    count = max(REPLICATIONS, wanted // MOST_AT_ONCE)
    horizon, rng = wanted / count / rate, np.random.default_rng(run.seed)
    fleet = _Fleet(instance, stock)
    rows: list[tuple[int, int, float, float]] = []
    while len(rows) < count and not (len(rows) > 1 and run.expired()):
        rows.append(fleet.replicate(horizon, rng))
    removals, filled, waiting, depot_waiting = np.array(rows).T
    lengths = np.full(len(rows), horizon)
    estimates = {
        "backorders": ratio_estimate(waiting, lengths, computed["backorders"]),
        "fill_rate": ratio_estimate(filled, removals, computed["fill_rate"]),
        "depot_backorders": ratio_estimate(depot_waiting, lengths, computed["depot_backorders"]),
    }
    warnings = []
    if computed["backorders"] and np.count_nonzero(waiting) < len(rows) / 2:
        warnings.append("backorders were too rare for their interval to be trusted; draw more samples")
    return Sample(estimates, int(removals.sum()), "removals", warnings=warnings)


class _Fleet:
    """An entry for each row of ``demands``."""

    def __init__(self, instance: DepotSpares, stock: Stock) -> None:
        network, rows = network_of(instance), instance.demands
        parts, sites = (
            {name: at for at, name in enumerate(names)} for names in (network.parts, network.sites)
        )
        depot_times = {row.part: row.depot_time for row in instance.parts}
        self.part = np.array([parts[row.part] for row in rows])
        self.depot_stock, self.base_stock = stock[:, 0], stock[self.part, [sites[row.base] for row in rows]]
        self.rate, self.local_share, self.local_time, self.ship_time, self.depot_time = np.array(
            [
                (row.rate, row.local_share, row.local_time or 0, row.ship_time or 0, depot_times[row.part])
                for row in rows
            ]
        ).T
        self.instant = np.array(
            [not row.own_pipeline + row.depot_rate * depot_times[row.part] for row in rows]
        )
        # The bases of one part meet at the depot, so all of them send orders from the same moment.
        longest = np.zeros(len(parts))
        np.maximum.at(longest, self.part, (self.ship_time + 2 * self.depot_time) * (self.local_share < 1))
        self.streams = np.r_[self.rate * (1 - self.local_share), self.rate * self.local_share]
        self.warm_up = np.r_[longest[self.part], 2 * self.local_time]

    def replicate(self, horizon: float, rng: np.random.Generator) -> tuple[int, int, float, float]:
        """From time 0 to the horizon: removals, those filled at once, and the waiting at bases and depot."""
        stream = np.repeat(np.arange(len(self.streams)), rng.poisson(self.streams * (self.warm_up + horizon)))
        removed = rng.uniform(-self.warm_up[stream], horizon)
        row, sent = stream % len(self.rate), stream < len(self.rate)
        repaired = removed + rng.uniform(0, 2 * np.where(sent, self.depot_time[row], self.local_time[row]))
        shipped = _served(self.part[row[sent]], removed[sent], repaired[sent], self.depot_stock)
        arrived = repaired.copy()
        arrived[sent] = np.maximum(shipped, removed[sent]) + self.ship_time[row[sent]]
        served = _served(row, removed, arrived, self.base_stock)
        counted = removed >= 0

        def waiting(since: Floats, until: Floats) -> float:
            return float(np.maximum(np.minimum(until, horizon) - np.maximum(since, 0), 0).sum())

        filled = counted & ((served < removed) | self.instant[row])
        return (
            int(counted.sum()),
            int(filled.sum()),
            waiting(removed, served),
            waiting(removed[sent], shipped),
        )


def _served(shelf: Indices, asked: Floats, returned: Floats, stock: Indices) -> Floats:
    """When each request's spare is on its shelf: the k-th request takes return number k - stock."""
    order, returns = np.lexsort((asked, shelf)), returned[np.lexsort((returned, shelf))]
    shelves = shelf[order]
    source = np.arange(len(order)) - stock[shelves]
    ready = np.empty(len(order))
    ready[order] = np.where(
        source >= np.searchsorted(shelves, shelves), returns[np.maximum(source, 0)], -np.inf
    )
    return ready
