"""A simulation that follows each removal, repair and shipment, and uses no distribution of the evaluators.

Repair times are uniform from 0 to twice their mean. So the past stops mattering after a known time, and each
replication is exactly in the steady state after a warm-up of that length.
"""

from typing import NamedTuple

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.decision_table import Decision
from fleetmend.core.intervals import ratio_estimate
from fleetmend.core.problem import Estimate, Sample
from fleetmend.core.run import Run
from fleetmend.depot_spares.evaluate import evaluate, stock_of
from fleetmend.depot_spares.instance import DepotSpares
from fleetmend.depot_spares.pipelines import Stock, network_of

REMOVALS = 1_000_000
"""The default number of samples."""
FEWEST_REPLICATIONS = 40
MOST_AT_ONCE = 500_000
"""The most removals in one replication, which bounds the memory."""


def simulate(instance: DepotSpares, decision: Decision, samples: int | None, run: Run) -> Sample:
    computed = evaluate(instance, decision).measures
    removal_rate = float(network_of(instance).rates.sum())
    if not removal_rate:
        return Sample({"backorders": Estimate(0.0, 0.0, 0.0, computed["backorders"])}, 0, "removals")
    wanted = samples or REMOVALS
    replications = max(FEWEST_REPLICATIONS, wanted // MOST_AT_ONCE)
    horizon = wanted / replications / removal_rate

    rng = np.random.default_rng(run.seed)
    simulator = _Simulator(instance, stock_of(instance, decision))
    totals: list[_Totals] = []
    while len(totals) < replications:
        if len(totals) > 1 and run.expired():  # An interval needs two.
            break
        totals.append(simulator.replicate(horizon, rng))

    removals, filled, base_waiting, depot_waiting = np.array(totals).T
    lengths = np.full(len(totals), horizon)
    estimates = {
        "backorders": ratio_estimate(base_waiting, lengths, computed["backorders"]),
        "fill_rate": ratio_estimate(filled, removals, computed["fill_rate"]),
        "depot_backorders": ratio_estimate(depot_waiting, lengths, computed["depot_backorders"]),
    }
    warnings = []
    if computed["backorders"] and np.count_nonzero(base_waiting) < len(totals) / 2:
        warnings.append("backorders were too rare for their interval to be trusted; draw more samples")
    return Sample(estimates, int(removals.sum()), "removals", warnings=warnings)


class _Totals(NamedTuple):
    """What one replication counts, from time 0 to the horizon."""

    removals: int
    filled: int
    """The removals that found a spare on the shelf."""
    base_waiting: float
    """The time that removals spent waiting for a spare, in all."""
    depot_waiting: float
    """Likewise for orders on the depot."""


class _Simulator:
    """Draws replications. Its arrays have an entry for each row of ``demands``."""

    def __init__(self, instance: DepotSpares, stock: Stock) -> None:
        network = network_of(instance)
        rows = instance.all_demands
        part_numbers = {name: place for place, name in enumerate(network.parts)}
        site_numbers = {name: place for place, name in enumerate(network.sites)}
        depot_times = {row.part: row.resupply_time for row in instance.parts}
        self.part = np.array([part_numbers[row.part] for row in rows])
        self.depot_stock = stock[:, 0]
        self.base_stock = stock[self.part, [site_numbers[row.base] for row in rows]]
        self.local_time = np.array([row.local_time or 0.0 for row in rows])
        self.ship_time = np.array([row.ship_time or 0.0 for row in rows])
        self.depot_time = np.array([depot_times[row.part] for row in rows])
        pipelines = [row.own_pipeline + row.depot_rate * depot_times[row.part] for row in rows]
        self.is_instant = np.array(pipelines) == 0
        """Whether resupply takes no time at all."""

        rate = np.array([row.rate for row in rows])
        local_share = np.array([row.repaired_locally for row in rows])
        self.stream_rates = np.r_[rate * (1 - local_share), rate * local_share]
        """Each row is two Poisson streams. All those to the depot come first, and then those to the base."""
        # The bases of one part meet at the depot, so all of them send orders from the same moment.
        round_trips = np.where(local_share < 1, self.ship_time + 2 * self.depot_time, 0)
        longest = np.zeros(len(network.parts))
        np.maximum.at(longest, self.part, round_trips)
        self.warm_up = np.r_[longest[self.part], 2 * self.local_time]
        """How long before time 0 each stream starts."""

    def replicate(self, horizon: float, rng: np.random.Generator) -> _Totals:
        counts = rng.poisson(self.stream_rates * (self.warm_up + horizon))
        stream = np.repeat(np.arange(len(counts)), counts)
        row = stream % len(self.part)
        to_depot = stream < len(self.part)

        # The times at which each unit is removed and repaired, and its replacement arrives and is fitted.
        removed = rng.uniform(-self.warm_up[stream], horizon)
        mean_repair = np.where(to_depot, self.depot_time[row], self.local_time[row])
        repaired = removed + rng.uniform(0, 2 * mean_repair)
        ordered = removed[to_depot]
        shipped = _ready_times(self.part[row[to_depot]], ordered, repaired[to_depot], self.depot_stock)
        arrived = repaired.copy()
        arrived[to_depot] = np.maximum(shipped, ordered) + self.ship_time[row[to_depot]]
        ready = _ready_times(row, removed, arrived, self.base_stock)

        def waiting(since: Floats, until: Floats) -> float:
            return float(np.maximum(np.minimum(until, horizon) - np.maximum(since, 0), 0).sum())

        counted = removed >= 0
        filled = counted & ((ready < removed) | self.is_instant[row])
        return _Totals(
            int(counted.sum()), int(filled.sum()), waiting(removed, ready), waiting(ordered, shipped)
        )


def _ready_times(shelf: Indices, asked: Floats, returned: Floats, stock: Indices) -> Floats:
    """When each request's spare is on its shelf, or minus infinity for a spare of the first stock.

    Requests are served in turn, so the k-th at a shelf takes the unit of return number k - stock.
    """
    requests = np.lexsort((asked, shelf))
    returns = returned[np.lexsort((returned, shelf))]
    shelves = shelf[requests]
    source = np.arange(len(requests)) - stock[shelves]
    takes_a_return = source >= np.searchsorted(shelves, shelves)
    ready = np.empty(len(requests))
    ready[requests] = np.where(takes_a_return, returns[np.maximum(source, 0)], -np.inf)
    return ready
