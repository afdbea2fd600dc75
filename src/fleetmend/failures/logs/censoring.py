"""The second age that a row may have: where its observation starts, or where its unit was last seen working.

The first is late entry (left truncation), and rows that each cover the ages (start, stop] are the
counting-process form of Andersen and Gill. The second is interval censoring: a failure that was found at an
inspection lies somewhere between two ages. A column headed "start" may be either, or neither.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.errors import InputError
from fleetmend.failures.logs.clocks import Calendar
from fleetmend.failures.logs.log import (
    ROUNDING,
    Events,
    Log,
    Notes,
    Rows,
    cut_into_spells,
    is_one_of,
    previous,
)
from fleetmend.failures.logs.source import Source, Table
from fleetmend.failures.logs.vocabulary import NO_COLUMN, Event, LogOptions, headings_like

# Late entry


class Starts:
    """A log's column of starts: whether it is one, and what it holds.

    "Start" heads many things that are no entry age. So unless the user names the column, or the clock is its
    stop, one that does not fit is passed over with a doubt.
    """

    def __init__(self, table: Table, clock: str, options: LogOptions, notes: Notes) -> None:
        self._table = table
        self._clock = clock
        self._options = options
        self._notes = notes
        self._heading = table.headings.get("start", "")
        self._named = "start" in (options.columns or {})
        self._binding = self._named or clock == "stop"

    def numbers(self) -> Floats | None:
        """The starts of a log whose clock is a number, or None if it has none."""
        table = self._table
        if "start" not in table:
            return None
        if self._binding:
            if self._clock == "gap" and self._options.layout != "lifetimes":
                raise InputError(f"{table.where}: a column of starts needs an age or a total, not a gap")
            return table.numbers("start")
        try:
            starts = table.numbers("start")
        except InputError as error:
            cells = table.coded("start")[0][:1000]
            # Dates and times of day beside a meter are no entry ages, but a slip among numbers matters.
            if sum(str(cell).replace(".", "").isdecimal() for cell in cells) > len(cells) / 2:
                self._pass_over(str(error))
            return None
        if np.isnan(starts).all():
            return None
        if len(starts) > 2 and starts[0] <= 1 and (np.diff(starts) == 1).all():
            self._pass_over(f"{table.where}: {self._heading!r} seems to number the rows")
            return None
        if self._clock == "gap" or "stop" in table or self._is_headed("installed"):
            self._pass_over(f"{table.where}: {self._heading!r} may not be an age on the log's clock")
            return None
        return starts

    def dates(self, rows: Rows, calendar: Calendar) -> Floats | None:
        """The starts of a log by date. Work orders start too, so the heading must say it is the unit's."""
        table = self._table
        heading = self._heading
        if "start" not in table:
            return None
        if self._named or self._options.layout == "lifetimes":
            return calendar.read_starts()
        if self._is_headed("installed") and not rows.are(Event.START).any():
            if not self._options.start_date and not rows.resets.any():
                return calendar.read_starts()
            self._notes.doubt(
                f"{table.where}: {heading!r} was passed over; if each unit was new on that date, set the "
                f"option columns to start={heading}, and otherwise to start={NO_COLUMN}"
            )
        elif self._clock == "stop":
            raise InputError(
                f"{table.where}: {heading!r} and {table.headings['stop']!r} may bound an outage or a run. "
                f"Set the option columns to date={heading} if the unit was down between them, or to "
                f"start={heading} if it ran"
            )
        return None

    def add_start_rows(self, rows: Rows, starts: Floats, *, resetting: bool, dated: bool) -> Rows | None:
        """The rows with their start rows, or None if the column is passed over."""
        repeated = self._clock != "stop" or self._is_headed("entry") or self._is_headed("installed")
        zero = -np.inf if dated else 0
        try:
            covered = _with_start_rows(rows, starts, resetting=resetting, repeated=repeated, zero=zero)
            if not self._binding and not dated and not cut_into_spells(covered).failed().any():
                raise InputError(f"{self._table.where}: no failure comes after its row's start")
        except InputError as error:
            if self._binding or dated or self._options.layout or "unit" not in self._table:
                raise
            self._pass_over(str(error))
            return None
        if not repeated and (empty := np.isnan(starts[rows.origins])).any():
            self._notes.doubt(
                f"{rows.where(empty)}: {self._heading!r} is empty, and was read as the stop of the unit's "
                "row before, or else as 0; fill it in if observation began later"
            )
        meaning = "a unit's first is its age 0" if dated else "a row is observed from there on"
        self._notes.use("start", "Start", f"{self._heading!r}: {meaning}")
        return covered

    def _is_headed(self, kind: str) -> bool:
        return bool(headings_like(kind, [self._heading]))

    def _pass_over(self, cause: str) -> None:
        self._notes.doubt(
            f"{cause}. So {self._heading!r} was passed over, and no late entry was read from it; if that is "
            f"right, set the option columns to start={NO_COLUMN}"
        )


def runs_on_after_overhauls(rows: Rows, starts: Floats) -> bool:
    """Whether rows start where an overhaul stopped, so that the clock is a total and not the age."""
    continues = starts[rows.origins] >= np.roll(rows.readings, 1)
    return bool(rows.renewed.any() and continues[rows.renewed].all())


def _with_start_rows(rows: Rows, starts: Floats, *, resetting: bool, repeated: bool, zero: float) -> Rows:
    """The rows in order, with a start row for each late entry and an end row before each pause.

    ``starts`` has a value, or NaN, for each row of the table. ``resetting`` says that an overhaul returns the
    clock to ``zero``, and ``repeated`` that a unit's one entry may stand in each of its rows.
    """
    rows.refuse(rows.are(Event.START), "is a start row, in a log with a column of starts")
    rows.refuse(starts[rows.origins] < zero, "starts below 0")
    in_file_order = rows.of_units_with(rows.renewed & resetting)
    keys = np.where(in_file_order, np.arange(len(rows)), rows.readings)
    rows = rows.take(np.lexsort((rows.events, starts[rows.origins], keys, rows.units)))

    # A row that states no start of its own starts where the row before it stops.
    starts = starts[rows.origins]
    stops = rows.readings
    new_cycle = rows.first | (rows.renewed & resetting)
    stop_before = np.where(new_cycle, zero, np.roll(stops, 1))
    unstated = np.isnan(starts) | (repeated & ~rows.first & (starts == np.roll(starts, 1)))
    starts = np.where(unstated | np.isclose(starts, stop_before, rtol=ROUNDING, atol=0), stop_before, starts)
    rows.refuse(
        (starts < stop_before) | (unstated & (stops < stop_before)),
        "starts before the unit's row before it stops; if each row counts from a renewal, set the option "
        "layout to lifetimes",
    )
    rows.refuse(starts > stops, "starts after it stops")

    needs_start = starts > stop_before
    after_end = previous(rows.are(Event.END)) & ~rows.first
    needs_end = needs_start & ~new_cycle & ~after_end
    # A censored row that the next one continues ends nothing.
    rows = rows.with_event(np.roll(after_end & ~needs_start & ~unstated, -1), Event.IGNORE)

    # Each row is copied to make room for the end row and the start row that go before it.
    sizes = 1 + needs_start.astype(np.intp) + needs_end
    positions = np.cumsum(sizes) - 1
    filled = rows.repeated(sizes)
    start_rows = positions[needs_start] - 1
    filled.events[start_rows] = Event.START
    filled.readings[start_rows] = starts[needs_start]
    end_rows = positions[needs_end] - 2
    filled.events[end_rows] = Event.END
    filled.readings[end_rows] = stop_before[needs_end]
    return filled


# Failures that were found at inspections


class Inspections:
    """Which rows are failures of unknown age, and how long before its reading each unit last worked."""

    def __init__(self, source: Source, table: Table, clock: str, events: Events, notes: Notes) -> None:
        self._source = source
        self._table = table
        self._clock = clock
        self._notes = notes
        self._found = is_one_of(events, Event.FOUND_FAILED)
        self._between = is_one_of(events, Event.INTERVAL)
        unknown = self._found | self._between
        self.stated = bool(unknown.any()) or "upper" in table or "lower" in source.named
        """Whether the events or the headings say outright that the log is one of inspections."""
        self.events = np.where(unknown, np.int8(Event.OVERHAUL), events) if self.stated else events
        """The table's events, with an overhaul for each failure that was found."""
        self.widths: Floats | None = np.where(unknown, np.inf, 0.0) if unknown.any() else None
        """The interval of each row of the table: 0 for an exact age, infinite for "since the row before"."""
        self.readings: Floats | None = None
        """These replace the clock's own, where some rows have only a lower age."""

    def read_lower_ages(self, rows: Rows, starts: Floats | None, lifetimes: bool) -> tuple[Rows, bool]:
        """Take the lower ages from the column that holds them, if any does.

        Returns the rows with each open-ended life as a survivor, and whether that column was the starts.
        """
        heading, lowers = self._find_lower_column(rows, starts, lifetimes)
        if lowers is None:
            rows.refuse(self._between & lifetimes, "an interval needs a column lower, for where it begins")
            if self.widths is not None:
                since = "its start" if lifetimes else "the unit's row before"
                meaning = f"a unit that was found failed had failed at some age since {since}"
                self._notes.roles["Inspections"] = meaning
            return rows, False

        uppers = self._table.numbers(self._clock)
        clock = self._table.headings[self._clock]
        open_ended = np.isnan(uppers) & lifetimes & ~self._found
        if self._notes.event_column:
            cause = f"is a failure with no {clock!r}; give it one, or make it an end if the unit survived"
            rows.refuse(open_ended & rows.failed & ~self._between, cause)
        rows.refuse(lowers < 0, f"{heading!r} should not be negative")
        rows.refuse(lowers > uppers, f"{heading!r} should not be greater than {clock!r}")

        self.readings = np.where(np.isnan(uppers), lowers, uppers)
        widths = np.nan_to_num(self.readings - lowers)
        # Beside a failure's own age, an empty cell says that the age is exact.
        inexact = self._found | self._between | (np.isnan(lowers) & (self._clock in ("upper", "stop")))
        one_point = self._between & (lowers == uppers)
        self.widths = np.where((widths == 0) & inexact & ~one_point, np.inf, widths)
        self._notes.use(
            "lower", "Inspections", f"a failure lies after {heading!r}, and at or before {clock!r}"
        )
        return rows.with_event(open_ended, Event.END), lowers is starts

    def with_lower_ages(self, log: Log, rows: Rows) -> Log:
        """The log with the age at which each row's unit was last known to work."""
        if self.widths is None:
            return log
        widths = np.where(is_one_of(log.events, Event.OVERHAUL), self.widths[rows.origins], 0)
        if not widths.any():
            return log
        return replace(log, lowers=np.minimum(np.maximum(log.ages - widths, log.ages_before), log.ages))

    def _find_lower_column(
        self, rows: Rows, starts: Floats | None, lifetimes: bool
    ) -> tuple[str, Floats | None]:
        """The heading and the numbers of the column of lower ages, or None for the numbers."""
        table = self._table
        if "lower" in self._source.named or ("lower" in table and "upper" in table):
            return table.headings["lower"], table.numbers("lower")
        if "lower" in table:
            return table.headings["lower"], self._plausible_lowers(rows)
        if not lifetimes or "lower" in self._source.absent:
            return "", None
        if starts is not None and self._starts_are_inspections(rows, starts):
            return table.headings["start"], starts
        failed = rows.are(Event.OVERHAUL)
        for heading, values in self._source.others_if_cheap(table).numbers.items():
            if self._intervals_adjoin(values[failed], table.numbers(self._clock)[failed]):
                self._notes.warn(
                    f"{table.where}: {heading!r} was taken as the inspection before each failure, since it "
                    f"always holds the age of one; if it is not, set the option columns to lower={NO_COLUMN}"
                )
                table.count_as_used(heading)
                return heading, np.where(failed, values, np.nan)
        return "", None

    def _plausible_lowers(self, rows: Rows) -> Floats | None:
        """The column that was taken for the lower ages by its heading alone, if it can hold them."""
        table = self._table
        with suppress(InputError):  # It may hold the date of the last inspection.
            lowers = table.numbers("lower")
            misfits = (lowers < 0) | (lowers > table.numbers(self._clock))
            if not misfits.any():
                return lowers
            self._notes.doubt(
                f"{rows.where(misfits)}: {table.headings['lower']!r} is no age up to the row's own, so it "
                "was passed over and each age read as exact; correct it, or set the option columns to "
                f"lower={NO_COLUMN}"
            )
        return None

    def _starts_are_inspections(self, rows: Rows, starts: Floats) -> bool:
        """Whether the starts in a table of lifetimes are the last inspections, and not late entries."""
        table = self._table
        heading = table.headings["start"]
        if "start" in self._source.named or headings_like("entry", [heading]):
            return False
        stops = table.numbers(self._clock)
        survivors = ~rows.are(Event.OVERHAUL) | np.isnan(stops)
        # Read as late entry, such survivors would never have been observed.
        instant = survivors.any() and not (stops > starts)[survivors].any()
        if self._between.any() or instant or self._intervals_adjoin(starts[~survivors], stops[~survivors]):
            self._notes.warn(
                f"{table.where}: {heading!r} was taken as the inspection before each failure; if units "
                f"only came under observation there, set the option columns to start={heading}"
            )
            return True
        if self._clock == "stop" and not self._notes.event_column:
            self._notes.doubt(
                f"{table.where}: each row was read as a failure at {table.headings['stop']!r}, of a unit "
                f"first observed at {heading!r}; if so, set the option columns to start={heading}, and "
                f"if the failure lies between the two (interval censoring), to lower={heading}"
            )
        return False

    def _intervals_adjoin(self, lowers: Floats, uppers: Floats) -> bool:
        """Whether failures share a few intervals, most of which begin where another ends."""
        intervals = np.unique(np.nan_to_num(lowers) + 1j * uppers)  # As complex numbers, pairs can be sorted.
        most = len(uppers) if "count" in self._table else len(uppers) / 2
        if not 2 <= len(intervals) <= most:
            return False
        gaps = intervals.real[1:] - intervals.imag[:-1]
        return bool((intervals.real < intervals.imag).all() and gaps.min() >= 0 and np.mean(gaps == 0) >= 0.5)
