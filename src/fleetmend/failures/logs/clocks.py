"""From each kind of clock to the age since overhaul, with every unit's rows in the order of events.

A log's clock is the age itself, a running total, the gap since the row before, or the date. The functions
here take rows that are grouped by unit, and note any convention that they had to apply.
"""

from datetime import date

import numpy as np
from numpy.typing import NDArray

from fleetmend.core.arrays import Floats, Mask
from fleetmend.core.formatting import counted
from fleetmend.failures.logs.log import ROUNDING, Notes, Rows, latest, more_like_it, previous
from fleetmend.failures.logs.vocabulary import Event, LogOptions
from fleetmend.files.cells import shown
from fleetmend.files.columns import Columns
from fleetmend.files.dates import half_swapped, placeholders, swap_day_and_month
from fleetmend.findings import Doubt, Note

FEWEST_OVERHAULS = 3
"""This many overhauls without a fall in the clock suggest that it is never reset."""
AGE_DIGITS = 12
"""An age that was found by subtraction is rounded to this many digits, so that equal ages are equal."""

Moments = NDArray[np.datetime64]


# A clock that reads the age


def by_age(rows: Rows, notes: Notes, vague_heading: str | None = None) -> Rows:
    """Put the rows in order. A ``vague_heading``, such as "hours", does not say whether it is the age."""
    if not rows.resets.any():
        if vague_heading and rows.falls.any():
            notes.warn(
                f"{rows.where(rows.falls)}: {vague_heading!r} falls, so the rows were sorted and it was read "
                "as the age; if it is the time since the row before, set the option columns to "
                f"gap={vague_heading}"
            )
        return rows.by_reading()
    heading = vague_heading or "age"
    rows = rows.by_reading(in_file_order=_with_several_cycles(rows, notes, heading))
    rows = _close_at_overhaul(rows, notes)
    running_on = rows.renewed & ~rows.are(Event.START)
    if running_on.any() and not (running_on & rows.falls).any():
        sign = f"{heading!r} never falls after an overhaul, so it may be the age or a running total"
        if vague_heading:
            rows.refuse(running_on, f"{sign}; set the option columns to total={heading} or age={heading}")
        if np.count_nonzero(running_on) >= FEWEST_OVERHAULS:
            notes.warn(
                f"{rows.where(running_on)}: {sign}; it was read as the age, and naming it total changes that"
            )
    return rows


def _with_several_cycles(rows: Rows, notes: Notes, heading: str) -> Mask:
    """Flag the units that go on after an overhaul. Only the file's order tells their cycles apart."""
    ends = rows.are(Event.END)
    starts = rows.are(Event.START)
    renewed = rows.renewed | (previous(rows.renewed & ends) & starts)
    jumbled = (rows.falls & ~renewed) | (previous(ends) & ~rows.first & ~starts)
    # One overhaul, at the unit's greatest age, may be its last event. Any other pattern cannot be one cycle.
    below_greatest = rows.readings < rows.over_unit(np.maximum, rows.readings)
    overhauls = rows.over_unit(np.add, rows.resets.astype(np.intp))
    surely = (overhauls > 1) | ((overhauls == 1) & rows.of_units_with(below_greatest & (rows.resets | ends)))
    rows.refuse(
        surely & rows.falls & ~renewed,
        "the age falls with no overhaul before it. A unit that goes on after an overhaul is read in file "
        f"order; if the clock is never reset, set the option columns to total={heading}",
    )
    if not surely.any() and jumbled.any():
        return surely  # The file is in no order, so a row's place after an overhaul means nothing.
    after_overhaul = rows.resets[latest(rows.resets | rows.first)] & ~rows.resets
    perhaps = rows.of_units_with(after_overhaul & below_greatest) & ~surely & ~rows.of_units_with(jumbled)
    if perhaps.any() and (jumbled.any() or not surely.any()):
        notes.warn(
            f"{rows.where(perhaps & after_overhaul)}: follows an overhaul, and was read as part of a new "
            "cycle; if it came before the overhaul, move it there"
        )
    return surely | perhaps


def _close_at_overhaul(rows: Rows, notes: Notes) -> Rows:
    """An end row that repeats the age of the overhaul before it ends that cycle, not another as long."""
    repeats = rows.renewed & rows.are(Event.END) & (rows.readings == np.roll(rows.readings, 1))
    if not repeats.any():
        return rows
    notes.warn(
        f"{rows.where(repeats)}: ends at the age of the overhaul before it, and was read as ending there; "
        "if a whole new cycle ran, put a start row at age 0 between them"
    )
    return rows.with_readings(np.where(repeats, 0, rows.readings))


# A running total, and gaps


def by_total(rows: Rows) -> Rows:
    """The ages, from a meter that is never reset."""
    rows = rows.by_reading()
    return _since_overhaul(rows, rows.readings, 0)


def by_gap(rows: Rows) -> Rows:
    """The ages, from the time since each unit's row before."""
    totals = np.cumsum(rows.readings, dtype=np.longdouble)
    return _since_overhaul(rows, totals, np.append(0, totals[:-1]))


def _since_overhaul(rows: Rows, totals: NDArray, births: NDArray | float) -> Rows:
    """The rows with their ages. ``births`` gives, at a unit's first row, the total at which its age was 0."""
    zeros = np.where(rows.first, births, np.roll(totals, 1))
    ages = (totals - zeros[latest(rows.first | rows.renewed)]).astype(float)
    scale = 10.0 ** (AGE_DIGITS - 1 - np.floor(np.log10(np.where(ages > 0, ages, 1))))
    return rows.with_readings(np.rint(ages * scale) / scale)


# Dates


class Calendar:
    """A log's dates as operating time, without placeholders, and with day and month in their places.

    Time is counted from one of the log's own dates, which keeps the differences exact.
    """

    def __init__(self, table: Columns, clock: str, options: LogOptions, notes: Notes) -> None:
        self._table = table
        self._options = options
        self._notes = notes
        self._moments = self._read_dates(clock)
        self._placeholders = placeholders(self._moments)
        self._epoch = self._moments[(np.isnat(self._moments) | self._placeholders).argmin()]
        self.day = options.hours_per_day or 1
        """The operating time in a day."""
        self.start = self._time_of_option(options.start_date)
        self.end = self._time_of_option(options.end_date)

    def with_times(self, rows: Rows) -> Rows:
        """The table's rows with their readings. An end row with a placeholder for a date ends nothing."""
        rows = rows.with_readings(self._operating_time(self._moments))
        void = self._placeholders
        if not void.any():
            return rows
        ends = void & (rows.readings > 0 if self._options.layout == "lifetimes" else rows.are(Event.END))
        if self.end is None:
            outcome = "its unit was taken as observed only up to its last other row; set the option end_date"
            self._note_placeholders(Doubt, rows, ends, f"{outcome} (--end-date) to the day of the export")
        else:
            self._note_placeholders(Note, rows, ends, "end_date (--end-date) took its place")
        dropped = ends | (void & rows.are(Event.IGNORE))
        if self.start is not None:
            starts = void & rows.are(Event.START)
            self._note_placeholders(Note, rows, starts, "start_date (--start-date) took its place")
            dropped |= starts
        advice = "correct it, or for a start row set the option start_date (--start-date)"
        self._note_placeholders(Doubt, rows, void & ~dropped, f"it was read as written; {advice}")
        return rows.with_event(dropped, Event.IGNORE).with_readings(np.where(dropped, np.nan, rows.readings))

    def read_starts(self) -> Floats:
        """The table's column of starts, as operating time."""
        moments = self._read_dates("start")
        if (void := placeholders(moments)).any():
            place = self._table.place(int(void.argmax()), "start")
            self._notes.doubt(
                f"{place}: {_format_day(moments[void][0])} looks like a placeholder, and was read as "
                "written; empty it, and set the option start_date (--start-date)"
            )
        return self._operating_time(moments)

    def _note_placeholders(self, kind: type[str], rows: Rows, flags: Mask, outcome: str) -> None:
        if flags.any():
            day = _format_day(self._moments[flags][0])
            text = f"{rows.where(flags)}: {day} looks like a placeholder{more_like_it(flags)}, and {outcome}"
            self._notes.warn(kind(text))

    def _read_dates(self, name: str) -> Moments:
        """A column's dates. If a spreadsheet seems to have swapped some, the option date_order undoes it."""
        table = self._table
        moments = table.dates(name)
        cells = table.cells(name)
        converted = half_swapped(cells, moments)
        if converted is None:
            return moments
        swapped = np.where(converted, swap_day_and_month(moments), moments)
        row = int((converted & (swapped != moments)).argmax())
        text_row = int((~converted & ~np.isnat(moments)).argmax())
        sign = (
            f"{table.place(row, name)}: the column mixes text such as {shown(cells[text_row])} with "
            f"{counted(int(converted.sum()), 'date')} whose day could be a month, as when a spreadsheet "
            f"swaps day and month where it can. {_format_day(moments[row])} was read as"
        )
        if self._options.date_order:
            self._notes.warn(f"{sign} {_format_day(swapped[row])}, by date_order, and so were the others")
            return swapped
        day_of_month = _format_day(moments[text_row])[-2:]
        order = "dmy" if cells[text_row].strip().startswith(day_of_month) else "mdy"
        self._notes.doubt(
            f"{sign} it stands; if it was {_format_day(swapped[row])}, set the option date_order to {order} "
            "to swap them all back"
        )
        return moments

    def _operating_time(self, moments: Moments | np.datetime64) -> Floats:
        return np.asarray((moments - self._epoch) / np.timedelta64(1, "D") * self.day)

    def _time_of_option(self, given: date | None) -> float | None:
        return None if given is None else float(self._operating_time(np.datetime64(given, "ms")))


def _format_day(moment: np.datetime64) -> str:
    return str(moment.astype("datetime64[D]"))


def by_date(rows: Rows, notes: Notes, calendar: Calendar, from_new: bool) -> Rows:
    """The ages, from the calendar's times. Unless observed ``from_new``, a unit's first row is its age 0."""
    rows = rows.by_reading()
    if calendar.end is not None:
        rows = _with_end_rows(rows, calendar.end, calendar.day)
    if not from_new:
        return _since_overhaul(rows, rows.readings, rows.readings)
    unstarted = rows.first & ~rows.are(Event.START)
    if calendar.start is not None:
        rows.refuse(unstarted & (rows.readings < calendar.start), "is dated before start_date")
        return _since_overhaul(rows, rows.readings, np.where(unstarted, calendar.start, rows.readings))
    rows.refuse(
        unstarted & ~rows.resets,
        "the unit's age on this date is unknown; add a start row dated when it was new or overhauled, or "
        "set the option start_date for all such units. If the log begins in the middle of their lives, set "
        "observed_from to first-renewal or first-row",
    )
    if (uncounted := unstarted & rows.are(Event.OVERHAUL)).any():
        notes.warn(
            f"{rows.where(uncounted)}: an overhaul that opens a unit's record is at an unknown age, so it "
            "starts the clock and is not counted as a failure; a start row or start_date would count it"
        )
        rows = rows.with_event(uncounted, Event.SCHEDULED_OVERHAUL)
    return _since_overhaul(rows, rows.readings, rows.readings)


def _with_end_rows(rows: Rows, end: float, day: float) -> Rows:
    """Add an end row for each unit that has none. A row may lie at any time of the last day."""
    unended = rows.last & ~rows.are(Event.END)
    rows.refuse(unended & ((rows.readings - end) / day > 1 - ROUNDING), "is dated after end_date")
    rows = rows.repeated(1 + unended)
    added = np.flatnonzero(unended) + np.arange(1, np.count_nonzero(unended) + 1)
    rows.events[added] = Event.END
    rows.readings[added] = np.maximum(rows.readings[added], end)
    return rows


def lifetimes_by_date(rows: Rows, starts: Floats | None, calendar: Calendar) -> Rows:
    """Each row's age from its own start. A life with no date to end it is censored at the option end_date."""
    births = np.full(len(rows), np.nan) if starts is None else starts
    if calendar.start is not None:
        births = np.where(np.isnan(births), calendar.start, births)
    rows.refuse(np.isnan(births), "a lifetime by date needs a column start, or the option start_date")
    running = np.isnan(rows.readings)
    if calendar.end is None:
        rows.refuse(running, "has no date; if the unit is still running, set the option end_date")
    ages = np.where(running, calendar.end or 0, rows.readings) - births
    rows.refuse(ages < 0, "starts after it stops")
    return rows.with_readings(ages).with_event(running, Event.END)


# Ignored rows. An ignored event is no failure, but it shows that its unit was still running.


def keep_last_ignored(rows: Rows, resetting: bool, surely_age: bool) -> Rows:
    """Drop the ignored rows, except the last of each unit if it prolongs observation.

    ``resetting`` says that an overhaul resets the clock. ``surely_age`` says that the clock is the age even
    where it reads more after an overhaul than at it.
    """
    ignored = rows.are(Event.IGNORE)
    if not ignored.any():
        return rows
    cycling = rows.of_units_with(rows.resets & resetting)
    # Sorting is slow, and only a unit whose greatest reading is in an ignored row needs it.
    greatest = rows.over_unit(np.maximum, np.where(ignored, -np.inf, rows.readings))
    candidates = rows.of_units_with(ignored & (cycling | (rows.readings > greatest)))
    if not candidates.any():
        return rows.take(~ignored)
    in_file_order = cycling[candidates]
    ordered = rows.take(candidates).by_reading(in_file_order)
    kept = last_ignored(ordered) & (~in_file_order | _can_follow_last_event(ordered, surely_age))
    return rows.take(~ignored | np.isin(rows.origins, ordered.origins[kept]))


def keep_new_readings(rows: Rows, resetting: bool) -> Rows:
    """Drop only the ignored rows that repeat a reading, or lie outside their unit's start and end rows.

    ``resetting`` says that an overhaul resets the clock.
    """
    ignored = rows.are(Event.IGNORE)
    if not ignored.any():
        return rows
    first = rows.over_unit(np.fmin, np.where(rows.are(Event.START), rows.readings, np.nan))
    last = rows.over_unit(np.fmax, np.where(rows.are(Event.END), rows.readings, np.nan))
    cycling = rows.of_units_with(rows.resets & resetting)
    outside = ((rows.readings < first) | (rows.readings > last)) & ~cycling
    pairs = rows.units + 1j * rows.readings  # As complex numbers, NumPy can look them up.
    repeated = np.isin(pairs, pairs[~ignored])
    return rows.take(~ignored | ~(outside | repeated))


def drop_ignored_of_unknown_age(rows: Rows, start: float | None) -> Rows:
    """In a log by date, drop units that have only ignored rows, unless ``start`` gives those an age."""
    ignored = rows.are(Event.IGNORE)
    if not ignored.any():
        return rows
    alone = ignored & ~rows.of_units_with(~ignored)
    if alone.all():
        return rows
    if start is not None:
        alone &= rows.readings < start
    return rows.take(~alone)


def last_ignored(rows: Rows) -> Mask:
    """Among rows in order, flag the ignored ones that close a record which no end row has closed."""
    ignored = rows.are(Event.IGNORE)
    ended = rows.are(Event.END)[latest(~ignored | rows.first)]
    return ignored & rows.last & ~ended


def _can_follow_last_event(rows: Rows, surely_age: bool) -> Mask:
    """Flag the ages that can follow their unit's last event, in a unit whose rows are in order."""
    ignored = rows.are(Event.IGNORE)
    last_event = np.roll(latest(~ignored | rows.first), 1)
    rise = rows.readings - rows.readings[last_event]
    renewed = rows.resets[last_event]
    jumbled = rows.of_units_with(~ignored & ~rows.first & (rise < 0) & ~renewed & ~ignored[last_event])
    return ~jumbled & np.where(renewed, (rise < 0) | ((rise > 0) & surely_age), rise > 0)
