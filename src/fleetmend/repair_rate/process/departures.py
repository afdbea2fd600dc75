"""How far the queue of failed units drains in one gap between failures, in one mode."""

import math

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.run import checkpoint

LONG = 1000
"""From this many states on, a product with F takes long enough to look at the clock first."""


def events_needed(capacity: int, crews: int) -> int:
    """After this many events at the rate of all crews together, the longest queue is as good as empty."""
    return capacity + 1 + _last_events(crews)


def _last_events(crews: int) -> int:
    return math.ceil(crews * (40 + math.log(crews))) if crews > 1 else 0


class Departures:
    """The matrix F, where F[n, j] is the chance that a queue of n falls below j, for 1 <= j <= n.

    While every crew is busy, that depends on n - j alone. So F is held as one vector, and as a column for
    each j below the number of crews.
    """

    def __init__(self, counts: Floats, capacity: int, crews: int) -> None:
        """``counts`` is the distribution of the number of events in a gap, with every crew busy."""
        counts = counts / counts.sum()
        at_least = counts[::-1].cumsum()[::-1]
        self._crews = crews
        self._falls = at_least[1 : capacity + 2]
        self._columns = np.zeros((capacity + 1, crews))
        self.unchanged = np.full(capacity + 1, counts[0])
        """The chance that no repair ends."""
        if crews > 1:
            self._drain_with_idle_crews(counts, at_least)

    def _drain_with_idle_crews(self, counts: Floats, at_least: Floats) -> None:
        """Uniformisation: with n of the crews busy, an event is a repair with chance n / crews."""
        crews, events = self._crews, _last_events(self._crews)
        repaired = np.arange(1, crews + 1)[:, None] / crews
        below = np.triu(np.ones((crews + 1, crews)), 1)
        from_full = np.empty((events, crews))
        for event in range(events):
            checkpoint()
            self._columns[:crews] += counts[event] * below[:crews]
            from_full[event] = below[crews]
            below[1:] += repaired * (below[:-1] - below[1:])
        self._columns[:crews] = np.tril(self._columns[:crews] + at_least[events])
        waiting = len(self._columns) - crews
        for level in range(1, crews):
            checkpoint()
            falls = np.correlate(counts[: events + waiting - 1], from_full[:, level])
            self._columns[crews:, level] = falls + at_least[events : events + waiting]
        self._columns[:, 0] = 0
        self.unchanged[1:crews] = (1 - repaired[:-1]) ** np.arange(len(counts)) @ counts

    def row(self, state: int) -> Floats:
        """F[state, 1..state]."""
        row = self._falls[:state][::-1]
        if self._crews == 1:
            return row
        return np.concatenate([self._columns[state, 1 : state + 1], row[self._crews - 1 :]])

    def column(self, level: int) -> Floats:
        """F[level..m, level]."""
        if level < self._crews:
            return self._columns[level:, level]
        return self._falls[: len(self._columns) - level]

    def times(self, vector: Floats, diagonal: bool = True) -> Floats:
        """F @ vector, with or without F's diagonal."""
        if not vector.any():
            return np.zeros(len(vector))
        if len(vector) >= LONG:
            checkpoint()
        crews, columns, falls = self._crews, self._columns, self._falls
        if not diagonal:
            columns, falls = np.tril(columns, -1), np.append(0, falls[1:])
        product = columns @ vector[:crews]
        product[crews:] += np.convolve(vector[crews:], falls)[: len(vector) - crews]
        return product

    def after(self, weights: Floats) -> Floats:
        """weights @ F."""
        if not weights.any():
            return np.zeros(len(weights))
        full = np.convolve(weights[::-1], self._falls)[: len(weights) - self._crews][::-1]
        return np.concatenate([weights @ self._columns, full])
