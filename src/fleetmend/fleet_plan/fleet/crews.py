"""The crews as arrays, and what they can do if jobs may be split between them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fleetmend.core.arrays import Floats, Indices, Mask

ANY = 0
"""The trade of a job that needs none, and of a crew that does any work."""


@dataclass(frozen=True)
class Crews:
    """*Work* is counted in hours at speed 1."""

    capacity: Floats
    """The most work of each crew, rounded down to what whole jobs can add up to."""
    rate: Floats
    """Its wage for a unit of work."""
    trade: Indices
    trades: int
    """How many trades there are, with `ANY`."""

    def __len__(self) -> int:
        return len(self.capacity)

    @cached_property
    def can(self) -> Mask:
        """By crew and trade."""
        trades = np.arange(self.trades)
        return (self.trade[:, None] == trades) | (self.trade[:, None] == ANY) | (trades == ANY)

    @cached_property
    def by_rate(self) -> Indices:
        return np.lexsort([self.trade == ANY, self.rate])

    def pooled(self, work: Floats) -> Floats:
        """The cheapest load of each crew for each row of ``work`` by trade, or as much of it as fits.

        The loads form a polymatroid, so Edmonds's greedy algorithm is exact: each crew in order of rate takes
        what it adds to the most that those before it can do.
        """
        order = self.by_rate
        held = np.cumsum(self.capacity[order, None] * (self.trade[order, None] == np.arange(self.trades)), 0)
        own = np.minimum(work[:, None, 1:], held[:, 1:]).sum(axis=2)
        traded = np.minimum(own + held[:, ANY], work[:, 1:].sum(axis=1, keepdims=True))
        done = np.minimum(traded + work[:, :1], held.sum(axis=1))
        loads = np.empty_like(done)
        loads[:, order] = np.diff(done, axis=1, prepend=0)
        return loads
