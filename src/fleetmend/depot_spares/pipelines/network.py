"""An instance as arrays, with a row for each part."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.instance import derived
from fleetmend.core.run import checkpoint
from fleetmend.depot_spares.instance import DEPOT, DepotSpares

Stock = Indices
"""A row for each part. The first column is the depot's, and the bases follow."""
ROWS_AT_ONCE = 1_000


@dataclass(frozen=True)
class Pipelines:
    depot: Floats
    """The mean number of units in repair at the depot."""
    share: Floats
    """Each base's share of the orders on the depot."""
    own: Floats
    """The mean number in repair at each base, or on their way to it."""

    @property
    def unstocked(self) -> Floats:
        """The mean of each base's pipeline when the depot holds nothing. It is then Poisson."""
        return self.own + self.share * self.depot[:, None]

    def take(self, parts: Indices) -> Self:
        return replace(self, depot=self.depot[parts], share=self.share[parts], own=self.own[parts])

    def repeated(self, times: int) -> Self:
        """To evaluate many stocks at once, as one longer parts list."""
        return self.take(np.tile(np.arange(len(self.depot)), times))


@dataclass(frozen=True)
class Network:
    parts: tuple[str, ...]
    bases: tuple[str, ...]
    prices: Floats
    rates: Floats
    pipelines: Pipelines
    systems: Floats | None
    """At each base. A fleet that is given as one number is shared out in proportion to removals."""

    @property
    def sites(self) -> tuple[str, ...]:
        return DEPOT, *self.bases

    def no_stock(self) -> Stock:
        return np.zeros((len(self.parts), len(self.sites)), dtype=np.int64)

    def cost(self, stock: Stock) -> float:
        return float((self.prices * stock.sum(axis=1)).sum())


@derived
def network_of(instance: DepotSpares) -> Network:
    parts, bases = {row.part: row for row in instance.parts}, instance.bases
    row_of, column_of = ({name: place for place, name in enumerate(names)} for names in (parts, bases))
    rates, orders, own = np.zeros((3, len(parts), len(bases)))
    for start in range(0, len(instance.demands), ROWS_AT_ONCE):
        checkpoint()
        rows = instance.demands[start : start + ROWS_AT_ONCE]
        cells = np.array([row_of[row.part] * len(bases) + column_of[row.base] for row in rows])
        rates.flat[cells] = [row.rate for row in rows]
        orders.flat[cells] = [row.depot_rate for row in rows]
        own.flat[cells] = [row.own_pipeline for row in rows]
    prices, depot_times = np.array([(row.price, row.depot_time) for row in parts.values()]).T
    all_orders = orders.sum(axis=1)
    share = orders / np.where(all_orders, all_orders, 1)[:, None]
    systems = None
    if isinstance(instance.systems, dict):
        systems = np.array([instance.systems[base] for base in bases], dtype=float)
    elif instance.systems:
        removals = rates.sum(axis=0) if rates.any() else np.ones(len(bases))
        systems = instance.systems * (removals / removals.sum())
    return Network(
        tuple(parts), bases, prices, rates, Pipelines(all_orders * depot_times, share, own), systems
    )
