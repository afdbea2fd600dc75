"""From each clock to the age since overhaul, with every unit's rows in the order in which they happened.

Each function takes rows grouped by unit, and adds to ``warnings`` any convention that it had to apply.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fleetmend.core.arrays import Floats
from fleetmend.failures.logs.rows import Flags, Rows, is_one_of, latest, previous
from fleetmend.failures.logs.vocabulary import Event

FEWEST_OVERHAULS = 3
"""So many overhauls without a fall in the clock suggest that it is never reset."""


def by_age(rows: Rows, warnings: list[str], heading: str | None = None) -> Rows:
    """``heading`` is that of a column, such as "hours", that does not say whether it is the age."""
    if heading and not rows.resets.any() and rows.falls.any():
        warnings.append(
            f"{rows.where(rows.falls)}: {heading!r} falls, so the rows were sorted and it was read as the "
            f"age; if it is the time since the row before, set the option columns to gap={heading}"
        )
    if not rows.resets.any():
        return rows.by_reading()
    rows = _close_at_overhaul(rows.by_reading(but=_in_file_order(rows, warnings, heading)), warnings)
    running = rows.renewed & ~is_one_of(rows.events, Event.START)
    if running.any() and not (running & rows.falls).any():
        doubt = f"{heading or 'age'!r} never falls after an overhaul, so it may be the age or a running total"
        if heading:
            rows.refuse(running, f"{doubt}; set the option columns to total={heading} or age={heading}")
        if np.count_nonzero(running) >= FEWEST_OVERHAULS:
            warnings.append(
                f"{rows.where(running)}: {doubt}; it was read as the age, and naming it total changes that"
            )
    return rows


def _in_file_order(rows: Rows, warnings: list[str], heading: str | None) -> Flags:
    """The rows of the units that go on after an overhaul."""
    ends, starts = is_one_of(rows.events, Event.END), is_one_of(rows.events, Event.START)
    renewed = rows.renewed | (previous(rows.renewed & ends) & starts)
    jumbled = (rows.falls & ~renewed) | (previous(ends) & ~rows.first & ~starts)
    # One overhaul, at the unit's greatest age, may be its last event. Any other pattern cannot be one cycle.
    below = rows.readings < rows.over_unit(np.maximum, rows.readings)
    overhauls = rows.over_unit(np.add, rows.resets.astype(np.intp))
    surely = (overhauls > 1) | ((overhauls == 1) & rows.of_units_with(below & (rows.resets | ends)))
    rows.refuse(
        surely & rows.falls & ~renewed,
        "the age falls with no overhaul before it. A unit that goes on after an overhaul is read in file "
        f"order; if the clock is never reset, set the option columns to total={heading or 'age'}",
    )
    after = rows.resets[latest(rows.resets | rows.first)] & ~rows.resets
    perhaps = rows.of_units_with(after & below) & ~surely & ~rows.of_units_with(jumbled)
    if not surely.any() and jumbled.any():
        return surely  # The file is in no order, so a row's place after an overhaul means nothing.
    if perhaps.any() and (jumbled.any() or not surely.any()):
        warnings.append(
            f"{rows.where(perhaps & after)}: follows an overhaul, and was read as part of a new cycle; "
            "if it came before the overhaul, move it there"
        )
    return surely | perhaps


def _close_at_overhaul(rows: Rows, warnings: list[str]) -> Rows:
    """An end row that repeats the age of the overhaul before it ends that cycle, not another as long."""
    repeats = rows.renewed & is_one_of(rows.events, Event.END) & (rows.readings == np.roll(rows.readings, 1))
    if not repeats.any():
        return rows
    warnings.append(
        f"{rows.where(repeats)}: ends at the age of the overhaul before it, and was read as ending there; "
        "if a whole new cycle ran, put a start row at age 0 between them"
    )
    return rows.reading(np.where(repeats, 0, rows.readings))


def by_total(rows: Rows) -> Rows:
    rows = rows.by_reading()
    return _since_overhaul(rows, rows.readings, 0)


def by_gap(rows: Rows) -> Rows:
    totals = np.cumsum(rows.readings, dtype=np.longdouble)
    return _since_overhaul(rows, totals, np.append(0, totals[:-1]))


def by_date(
    rows: Rows, warnings: list[str], start: float | None, end: float | None, day: float, from_new: bool
) -> Rows:
    """The readings, and the options ``start`` and ``end``, are operating times since any one moment.

    ``day`` is the operating time in a day. Unless observed ``from_new``, a unit is of age 0 at its first row.
    """
    rows = rows.by_reading()
    if end is not None:
        rows = _ended(rows, end, day)
    if not from_new:
        return _since_overhaul(rows, rows.readings, rows.readings)
    unstarted = rows.first & ~is_one_of(rows.events, Event.START)
    if start is not None:
        rows.refuse(unstarted & (rows.readings < start), "is dated before start_date")
        return _since_overhaul(rows, rows.readings, np.where(unstarted, start, rows.readings))
    rows.refuse(
        unstarted & ~rows.resets,
        "the unit's age on this date is unknown; add a start row dated when it was new or overhauled, or "
        "set the option start_date for all such units. If the log begins in the middle of their lives, set "
        "observed_from to first-renewal or first-row",
    )
    if (uncounted := unstarted & is_one_of(rows.events, Event.OVERHAUL)).any():
        warnings.append(
            f"{rows.where(uncounted)}: an overhaul that opens a unit's record is at an unknown age, so it "
            "starts the clock and is not counted as a failure; a start row or start_date would count it"
        )
        rows = replace(rows, events=np.where(uncounted, np.int8(Event.SCHEDULED_OVERHAUL), rows.events))
    return _since_overhaul(rows, rows.readings, rows.readings)


def of_known_age(rows: Rows, start: float | None) -> Rows:
    """Without the ignored rows of a log by date that lie before their unit's start, or have none."""
    ignored = is_one_of(rows.events, Event.IGNORE)
    if not ignored.any():
        return rows
    alone = ignored & ~rows.of_units_with(~ignored)
    if alone.all():
        return rows
    if start is not None:
        return rows.take(~(alone & (rows.readings < start)))
    return rows.take(~alone)


def lifetimes_by_date(rows: Rows, starts: Floats | None, start: float | None, end: float | None) -> Rows:
    """Each row's age from its own start. A life with no date to end it is censored at ``end``."""
    births = np.full(len(rows.units), np.nan) if starts is None else starts
    births = births if start is None else np.where(np.isnan(births), start, births)
    rows.refuse(np.isnan(births), "a lifetime by date needs a column start, or the option start_date")
    running = np.isnan(rows.readings)
    if end is None:
        rows.refuse(running, "has no date; if the unit is still running, set the option end_date")
    ages = np.where(running, end or 0, rows.readings) - births
    rows.refuse(ages < 0, "starts after it stops")
    return replace(rows, readings=ages, events=np.where(running, np.int8(Event.END), rows.events))


def _ended(rows: Rows, end: float, day: float) -> Rows:
    """With an end row for each unit that has none. A row may lie at any time of the last day."""
    unended = np.roll(rows.first, -1) & ~is_one_of(rows.events, Event.END)
    rows.refuse(unended & ((rows.readings - end) / day > 1 - 1e-9), "is dated after end_date")
    rows = rows.take(np.repeat(np.arange(len(unended)), 1 + unended))
    added = np.flatnonzero(unended) + np.arange(1, np.count_nonzero(unended) + 1)
    rows.events[added], rows.readings[added] = Event.END, np.maximum(rows.readings[added], end)
    return rows


def _since_overhaul(rows: Rows, totals: NDArray, births: NDArray | float) -> Rows:
    """``births`` gives, at a unit's first row, the total at which its age was 0."""
    zeros = np.where(rows.first, births, np.roll(totals, 1))
    ages = (totals - zeros[latest(rows.first | rows.renewed)]).astype(float)
    # Twelve digits undo the rounding of the subtraction, so that equal ages are equal.
    scale = 10.0 ** (11 - np.floor(np.log10(np.where(ages > 0, ages, 1))))
    return rows.reading(np.rint(ages * scale) / scale)
