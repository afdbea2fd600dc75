"""An ignored event is no failure, but it shows that its unit was still running."""

import numpy as np

from fleetmend.failures.logs.rows import Flags, Rows, is_one_of, latest
from fleetmend.failures.logs.vocabulary import Event


def without_ignored(rows: Rows, by_age: bool = False, never_falls: bool = True) -> Rows:
    """The rows, less the ignored ones, but for the last of each unit if it prolongs observation.

    The rows must be grouped by unit. ``by_age`` says that an overhaul resets the clock, and ``never_falls``
    that the clock is surely the age, even where it reads more after an overhaul than at it.
    """
    ignored = is_one_of(rows.events, Event.IGNORE)
    if not ignored.any():
        return rows
    cycling = rows.of_units_with(rows.resets & by_age)
    # Sorting is dear, and only a unit whose greatest reading is in an ignored row needs it.
    greatest = rows.over_unit(np.maximum, np.where(ignored, -np.inf, rows.readings))
    candidates = rows.of_units_with(ignored & (cycling | (rows.readings > greatest)))
    if not candidates.any():
        return rows.take(~ignored)
    in_file_order = cycling[candidates]
    ordered = rows.take(candidates).by_reading(but=in_file_order)
    kept = last_ignored(ordered) & (~in_file_order | _continues(ordered, never_falls))
    return rows.take(~ignored | np.isin(rows.origins, ordered.origins[kept]))


def within_records(rows: Rows, by_age: bool) -> Rows:
    """With every ignored row that adds a reading to its unit's record, for logs in which each one tells.

    The rows must be grouped by unit. ``by_age`` says that an overhaul resets the clock.
    """
    ignored, starts, ends = (is_one_of(rows.events, e) for e in (Event.IGNORE, Event.START, Event.END))
    if not ignored.any():
        return rows
    first = rows.over_unit(np.fmin, np.where(starts, rows.readings, np.nan))
    last = rows.over_unit(np.fmax, np.where(ends, rows.readings, np.nan))
    outside = ((rows.readings < first) | (rows.readings > last)) & ~rows.of_units_with(rows.resets & by_age)
    moments = rows.units + 1j * rows.readings
    return rows.take(~ignored | ~(outside | np.isin(moments, moments[~ignored])))


def last_ignored(rows: Rows) -> Flags:
    """Of rows in order: the ignored ones that close a record which no end row has closed."""
    ignored = is_one_of(rows.events, Event.IGNORE)
    ended = is_one_of(rows.events, Event.END)[latest(~ignored | rows.first)]
    return ignored & np.roll(rows.first, -1) & ~ended


def _continues(rows: Rows, never_falls: bool) -> Flags:
    """Which ages can follow their unit's last event, in a unit whose rows are in order."""
    ignored = is_one_of(rows.events, Event.IGNORE)
    before = np.roll(latest(~ignored | rows.first), 1)
    rise, renewed = rows.readings - rows.readings[before], rows.resets[before]
    jumbled = rows.of_units_with(~ignored & ~rows.first & (rise < 0) & ~renewed & ~ignored[before])
    return ~jumbled & np.where(renewed, (rise < 0) | ((rise > 0) & never_falls), rise > 0)
