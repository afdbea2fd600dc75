"""Marie's aggregation, extended to many parts.

Running and exchange become one station, as in the paper. Each part becomes a station that holds its
backorders, whose weights come from the birth-death chain of its orders. They depend on the demand that
the rest of the network sends while the part is in stock, so they are iterated to a fixed point. With one
part the first round is that point, and it is the paper's method.
"""

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.spares.evaluators.aggregation.network import MANY_PARTS, Network
from fleetmend.spares.evaluators.aggregation.stations import Stations
from fleetmend.spares.evaluators.fleet import Counts, Fleet, Performance, Stock
from fleetmend.spares.evaluators.stopping import stoppable

TOLERANCE = 1e-11
MOST_ROUNDS = 60
"""Twice what it takes. Only rounding error, about a part that is always short, goes on moving."""
MIXED_ROUNDS, MEMORY = 15, 3
"""With many parts, the first rounds are extrapolated from the last few."""
FEW_CELLS = 5000


def aggregation(fleet: Fleet, stock: Stock) -> Performance:
    parts = np.flatnonzero(stock < fleet.ample)
    if not len(parts):
        return Performance(fleet.repair_ceiling, np.zeros(len(stock)), np.ones(len(stock)))
    cells = len(parts) * min(fleet.systems, fleet.ample.max()) + stock[parts].sum() + fleet.systems / 10
    with stoppable(cells > FEW_CELLS):
        return fleet.remembered("aggregation", stock, lambda: _fixed_point(fleet, stock, parts))


def _fixed_point(fleet: Fleet, stock: Stock, parts: Counts) -> Performance:
    backorders, fill_rate = np.zeros(len(stock)), np.ones(len(stock))
    if len(parts) >= MANY_PARTS:
        parts = parts[np.argsort((fleet.ample - stock)[parts], kind="stable")]
    stations = Stations(fleet, parts, stock[parts])
    tilt = most = fleet.running[-1]
    in_stock = np.full(len(parts), most)  # The mean number running while each part has no backorder.
    log_demand = np.zeros(len(parts))
    mixing = _Mixing()
    for done in range(MOST_ROUNDS):
        before, given = in_stock * np.exp(log_demand), np.array([np.log(in_stock), log_demand])
        log_empty, log_demand = stations.shelves(in_stock, log_demand)
        tilt, shares = stations.tilted(log_empty, log_demand, tilt)
        network = Network(fleet, shares, tilt)
        in_stock = network.in_stock(most)
        if np.max(np.abs(in_stock * np.exp(log_demand) / before - 1) * network.no_backorder) < TOLERANCE:
            break
        if len(parts) >= MANY_PARTS and 0 < done < MIXED_ROUNDS:
            mixed = mixing.step(given, np.array([np.log(in_stock), log_demand]), network.no_backorder)
            in_stock, log_demand = np.minimum(np.exp(mixed[0]), most), mixed[1]
    backorders[parts] = network.backorders()
    filled = network.no_backorder * in_stock / network.running * -np.expm1(log_empty + log_demand)
    fill_rate[parts] = np.clip(filled, 0, 1) + 0.0  # Adding 0 turns -0 into 0.
    return Performance(min(network.running / fleet.systems, fleet.ceiling), backorders, fill_rate)


class _Mixing:
    """Anderson's acceleration, which halves the rounds of a fixed-point iteration."""

    def __init__(self) -> None:
        self.images: list[Floats] = []
        self.changes: list[Floats] = []

    def step(self, given: Floats, image: Floats, weights: Floats) -> Floats:
        self.images, self.changes = [*self.images[-MEMORY:], image], [*self.changes[-MEMORY:], image - given]
        if len(self.images) == 1:
            return image
        changes = (np.array(self.changes) * weights).reshape(len(self.changes), -1)
        mix = np.linalg.lstsq(np.diff(changes, axis=0).T, changes[-1], rcond=1e-10)[0]
        correction = np.tensordot(mix, np.diff(self.images, axis=0), 1)
        # Far from the fixed point the map is not linear enough to extrapolate.
        return image - correction if np.abs(correction).max() < 0.5 else image
