"""A log's rows as arrays, and the orders in which they can be taken."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from fleetmend.core.arrays import Floats, Indices
from fleetmend.errors import InputError
from fleetmend.failures.logs.vocabulary import Event

Flags = NDArray[np.bool_]
Events = NDArray[np.int8]


def is_one_of(events: Events, first: Event, last: Event | None = None) -> Flags:
    """Which events lie from ``first`` to ``last``. Plain integers keep NumPy in single bytes."""
    return events == int(first) if last is None else (events >= int(first)) & (events <= int(last))


def previous(flags: Flags) -> Flags:
    """Each row's flag, moved to the row after it."""
    return np.append(False, flags[:-1])


def latest(flags: Flags) -> Indices:
    """For each row, the last flagged row at or before it."""
    return np.maximum.accumulate(np.where(flags, np.arange(len(flags)), 0))


@dataclass(frozen=True, eq=False)
class Rows:
    units: Indices
    events: Events
    readings: Floats
    """Of the log's clock."""
    origins: Indices
    """Where each row stands in the table."""
    place: Callable[[int], str]
    """Names a row of the table, and its unit."""

    def take(self, chosen: Indices | Flags) -> "Rows":
        units, events = self.units[chosen], self.events[chosen]
        return Rows(units, events, self.readings[chosen], self.origins[chosen], self.place)

    def reading(self, readings: Floats) -> "Rows":
        return replace(self, readings=readings)

    @cached_property
    def first(self) -> Flags:
        """Which rows are their unit's first. The rows must be grouped by unit."""
        return np.append(True, self.units[1:] != self.units[:-1])

    @cached_property
    def resets(self) -> Flags:
        return is_one_of(self.events, Event.OVERHAUL, Event.SCHEDULED_OVERHAUL)

    @cached_property
    def renewed(self) -> Flags:
        """Which rows follow an overhaul of their unit."""
        return previous(self.resets) & ~self.first

    @cached_property
    def falls(self) -> Flags:
        """Which rows read less than their unit's row before."""
        return np.append(False, self.readings[1:] < self.readings[:-1]) & ~self.first

    def of_units_with(self, flags: Flags) -> Flags:
        """All the rows of each unit that has a flagged row."""
        found = np.zeros(self.units.max() + 1, dtype=bool)
        found[self.units[flags]] = True
        return found[self.units]

    def over_unit(self, operation: np.ufunc, values: NDArray) -> NDArray:
        """For each row, the sum, least or greatest of the values of its unit."""
        return operation.reduceat(values, np.flatnonzero(self.first))[np.cumsum(self.first) - 1]

    def by_unit(self) -> "Rows":
        """Grouped by unit, and otherwise in file order."""
        if (self.units[1:] >= self.units[:-1]).all():
            return self
        count = len(self.units)
        return self.take(np.sort(self.units * count + np.arange(count)) % count)

    def by_reading(self, but: Flags | None = None) -> "Rows":
        """Each unit's rows by the clock, ``but`` for some units. The rows must be grouped by unit."""
        tied = (self.readings[1:] == self.readings[:-1]) & (self.events[1:] < self.events[:-1])
        if not self.falls.any() and not (tied & ~self.first[1:]).any():
            return self
        # Observation may end and start again at one reading.
        later = self.readings > self.over_unit(np.minimum, self.readings)
        ranks = np.where(is_one_of(self.events, Event.START) & later, Event.END + 1, self.events)
        # One whole-number key sorts several times faster than three keys.
        places = np.unique(self.readings, return_inverse=True)[1] * len(Event) + ranks
        if but is not None:
            places = np.where(but, np.arange(len(places)), places)
        return self.take(np.argsort(self.units * (len(places) * len(Event)) + places, kind="stable"))

    def where(self, flags: Flags) -> str:
        """The place of the flagged row that comes first in the table."""
        return self.place(int(self.origins[flags].min()))

    def refuse(self, flags: Flags, cause: str) -> None:
        if flags.any():
            more = np.count_nonzero(flags) - 1
            raise InputError(f"{self.where(flags)}: {cause}" + (f" ({more:,} more like it)" if more else ""))


def steady_pace(rows: Rows) -> float | None:
    """The usual gap between a unit's rows, if most gaps are near it. The rows must be in order."""
    gaps = np.diff(rows.readings)[~rows.first[1:]]
    if np.count_nonzero(gaps) < 3:
        return None
    low, usual, high = np.quantile(gaps[gaps > 0], [0.25, 0.5, 0.75])
    return float(usual) if high <= 2 * low else None
