"""Rows that each stand for several events, as in Minitab's frequency column."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from fleetmend.core.arrays import Indices
from fleetmend.errors import InputError
from fleetmend.failures.logs.reading.notes import Notes
from fleetmend.failures.logs.reading.source import Table
from fleetmend.failures.logs.rows import Events, Rows, is_one_of
from fleetmend.failures.logs.vocabulary import NO_COLUMN, Event
from fleetmend.files.reader import MOST_COLUMN_ROWS


def read_counts(table: Table, rows: Rows, lifetimes: bool, named: bool, notes: Notes) -> Indices | None:
    """A count for each row of the table. A column that the user has not named must look like counts."""
    heading = table.headings["count"]
    try:
        counts = _whole_numbers(table, rows, lifetimes)
    except InputError as error:
        if named:
            raise
        notes.doubt(
            f"{error}, so {heading!r} was passed over and each row is one event; correct it, or set the "
            f"option columns to count={NO_COLUMN}"
        )
        return None
    if not named and not lifetimes and (rival := _other_meaning(rows, counts)):
        notes.doubt(
            f"{table.where}: {heading!r} seems to be {rival}, so each row was read as one event; set the "
            f"option columns to count={heading} if a row stands for that many, or else to count={NO_COLUMN}"
        )
        return None
    if not lifetimes and (many := is_one_of(rows.events, Event.END) & (counts > 1)).any():
        notes.doubt(
            f"{rows.where(many)}: an end row with a count above 1 was read as the end of one unit; if it "
            "stands for several, give each its own name, or set the option layout to lifetimes"
        )
    notes.use(
        "count", "Count", f"{heading!r}: the {'units' if lifetimes else 'events'} that a row stands for"
    )
    return counts


def groups_survivors(table: Table, events: Events) -> bool:
    """Whether some end row stands for several units, as only in a table of lifetimes."""
    with suppress(InputError):
        return "count" in table and bool((table.numbers("count")[is_one_of(events, Event.END)] > 1).any())
    return False


def _whole_numbers(table: Table, rows: Rows, lifetimes: bool) -> Indices:
    heading, counts = table.headings["count"], np.nan_to_num(table.numbers("count"), nan=1)
    rows.refuse((counts < 0) | (counts != np.rint(counts)), f"{heading!r} should be a whole number from 0")
    if counts.max() > MOST_COLUMN_ROWS or counts.sum() > MOST_COLUMN_ROWS:
        raise InputError(f"{table.where}: {heading!r} adds up to more than the limit of {MOST_COLUMN_ROWS:,}")
    if not lifetimes:
        rows.refuse(
            rows.resets & (counts > 1), f"{heading!r} should be 1, as a unit is overhauled once at a time"
        )
    return counts.astype(np.intp)


def _other_meaning(rows: Rows, counts: Indices) -> str | None:
    failed = is_one_of(rows.events, Event.NO_FAULT_FOUND, Event.OVERHAUL)
    if failed.any() and not counts[failed].any():
        return "no count of failures, as it is 0 for each"
    if np.count_nonzero(failed) < 3:
        return None
    failures = rows.reading(counts.astype(float)).take(failed).by_unit()
    places, values = np.arange(len(failures.units)), failures.readings
    sizes = failures.over_unit(np.add, np.ones_like(places))
    if sizes.max() >= 3 and (values == places - failures.over_unit(np.minimum, places) + 1).all():
        return "a running number of each unit's failures"
    if sizes.max() >= 3 and (values == sizes).all():
        return "the total of each unit's failures"
    return "one setting for all rows" if values.min() == values.max() >= 10 else None


def without_empty(rows: Rows, counts: Indices) -> Rows:
    """A row of no failures still shows that its unit was running."""
    empty = is_one_of(rows.events, Event.HOST_REMOVAL, Event.OVERHAUL) & (counts[rows.origins] == 0)
    return replace(rows, events=np.where(empty, np.int8(Event.IGNORE), rows.events))


def repeat_events(rows: Rows, counts: Indices) -> Rows:
    times = np.where(is_one_of(rows.events, Event.HOST_REMOVAL, Event.REPAIR), counts[rows.origins], 1)
    return rows.take(np.repeat(np.arange(len(times)), times))


def repeat_units(rows: Rows, counts: Indices) -> Rows:
    rows = rows.take(np.repeat(np.arange(len(rows.units)), counts[rows.origins]))
    return replace(rows, units=np.arange(len(rows.units)))
