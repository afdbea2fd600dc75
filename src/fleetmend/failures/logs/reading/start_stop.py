"""Rows that each cover the ages (start, stop]: the counting-process form of Andersen and Gill."""

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.failures.logs.rows import Rows, is_one_of, previous
from fleetmend.failures.logs.vocabulary import Event


def runs_on_after_overhauls(rows: Rows, starts: Floats) -> bool:
    """Whether rows start where an overhaul stopped, so that the clock is a total and not the age."""
    own = starts[rows.origins]
    return bool(rows.renewed.any() and (own >= np.roll(rows.readings, 1))[rows.renewed].all())


def with_start_rows(rows: Rows, starts: Floats, *, resets: bool, repeated: bool, zero: float = 0) -> Rows:
    """The rows in order, with a start row for each late entry and an end row before each pause.

    ``starts`` has a value, or NaN, for each row of the table. ``resets`` says that an overhaul returns the
    clock to ``zero``, and ``repeated`` that a unit's one entry may stand in each of its rows.
    """
    rows.refuse(is_one_of(rows.events, Event.START), "is a start row, in a log with a column of starts")
    rows.refuse(starts[rows.origins] < zero, "starts below 0")
    in_file_order = rows.of_units_with(rows.renewed & resets)
    keys = np.where(in_file_order, np.arange(len(rows.units)), rows.readings)
    rows = rows.take(np.lexsort((rows.events, starts[rows.origins], keys, rows.units)))
    given, stops = starts[rows.origins], rows.readings
    fresh = rows.first | (rows.renewed & resets)
    before = np.where(fresh, zero, np.roll(stops, 1))
    unstated = np.isnan(given) | (repeated & ~rows.first & (given == np.roll(given, 1)))
    given = np.where(unstated | np.isclose(given, before, rtol=1e-9, atol=0), before, given)
    rows.refuse(
        (given < before) | (unstated & (stops < before)),
        "starts before the unit's row before it stops; if each row counts from a renewal, set the option "
        "layout to lifetimes",
    )
    rows.refuse(given > stops, "starts after it stops")
    opens, after_end = given > before, previous(is_one_of(rows.events, Event.END)) & ~rows.first
    # A censored row that the next one continues ends nothing.
    events = np.where(np.roll(after_end & ~opens & ~unstated, -1), np.int8(Event.IGNORE), rows.events)
    closes = opens & ~fresh & ~after_end
    sizes = 1 + opens.astype(np.intp) + closes
    own, filled = np.cumsum(sizes) - 1, rows.take(np.repeat(np.arange(len(sizes)), sizes))
    filled.events[own] = events
    filled.events[own[opens] - 1], filled.readings[own[opens] - 1] = Event.START, given[opens]
    filled.events[own[closes] - 2], filled.readings[own[closes] - 2] = Event.END, before[closes]
    return filled
