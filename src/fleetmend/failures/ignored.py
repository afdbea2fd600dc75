"""An ignored event is no failure, but it shows that its unit was still running."""

import numpy as np

from fleetmend.failures.rows import Flags, Rows, is_one_of, latest
from fleetmend.failures.vocabulary import Event


def without_ignored(rows: Rows, by_age: bool = False, never_falls: bool = True) -> Rows:
    """The rows, less the ignored ones, but for the last of each unit if it prolongs observation.

    The rows must be grouped by unit, and ignored ones may have no reading. ``never_falls`` allows an age
    after an overhaul to be above that overhaul's.
    """
    ignored = is_one_of(rows.events, Event.IGNORE)
    if not ignored.any():
        return rows
    rows = rows.take(~(ignored & np.isnan(rows.readings)))
    if not len(rows.units):
        return rows
    in_file_order = rows.of_units_with(rows.resets & by_age)
    ordered = rows.by_reading(but=in_file_order)
    kept = last_ignored(ordered)
    if in_file_order.any():
        kept &= ~in_file_order | _continues(ordered, never_falls)
    needed = np.isin(rows.origins, ordered.origins[kept])
    return rows.take(needed | ~is_one_of(rows.events, Event.IGNORE))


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
    jumbled = rows.of_units_with(~ignored & ~rows.first & (rise < 0) & ~renewed)
    return ~jumbled & np.where(renewed, (rise < 0) | ((rise > 0) & never_falls), rise > 0)
