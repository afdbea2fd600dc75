"""From a file or a table in memory to a checked `Log`.

The steps, each with its module:

1. Find the table's columns (`source`), and choose the clock among them.
2. Read what happened in each row (`events`), and to which unit (`units`).
3. Read late entries and inspections (`censoring`), and any groups and covariates (`groups`).
4. Turn the clock into the age since overhaul (`clocks`), and cut the rows into spells (`log`).

Along the way `clock_checks` and `column_checks` look for signs that the table means something else.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from copy import copy, deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from fleetmend.core.arrays import Indices, Mask
from fleetmend.core.formatting import time_units
from fleetmend.errors import InputError, format_list, unknown
from fleetmend.failures.logs import clocks, units
from fleetmend.failures.logs.censoring import Inspections, Starts, runs_on_after_overhauls
from fleetmend.failures.logs.clock_checks import ClockChecks
from fleetmend.failures.logs.column_checks import ColumnChecks
from fleetmend.failures.logs.events import (
    counts_survivors,
    ignore_zero_counts,
    read_counts,
    read_events,
    repeat_events,
    repeat_units,
)
from fleetmend.failures.logs.groups import (
    Groups,
    combine_groups,
    read_covariates,
    vary_within_units,
    with_covariates,
)
from fleetmend.failures.logs.log import (
    GREATEST_READING,
    LEAST_READING,
    Events,
    Log,
    Notes,
    Rows,
    cut_into_spells,
    latest,
)
from fleetmend.failures.logs.source import CLOCK_ADVICE, MOST_SEARCHED, Source, Table
from fleetmend.failures.logs.states import UnitState, daily_usage_of, states_of
from fleetmend.failures.logs.vocabulary import CLOCKS, Event, LogOptions, ObservedFrom
from fleetmend.files.columns import Columns
from fleetmend.files.header import key
from fleetmend.findings import Note, doubts_first

DAYS_IN_YEAR = 365
_DATE_OPTIONS = ("hours_per_day", "start_date", "end_date")
_CLOCKS_IN_WORDS = {"total": "the time since new", "gap": "the time since the row before"}
_OBSERVED_FROM_IN_WORDS = {
    "first-row": "each unit's first row, which is not counted as a failure",
    "first-renewal": "each unit's first renewal; its age before that is unknown, so that time is left out",
}


def read_log(given: Any, options: LogOptions | None = None, covariates: Sequence[str] = ()) -> Log:
    """Read a log from the path of a table, a data frame, a list of rows, or columns by their headings."""
    options = options or LogOptions()
    source = Source(given, options, covariates)
    reader = _Reader(source, source.table(), options)
    if reader.machine_heading:
        with suppress(InputError):
            return reader.by_machine(reader.machine_heading).log()
    return reader.log()


def read_groups(
    given: Any,
    options: LogOptions,
    by: Sequence[str],
    only: str | None = None,
    covariates: Sequence[str] = (),
) -> dict[str, Log]:
    """Read a log for each value of the columns ``by``, or for ``only`` one of them."""
    readers = _readers_of_groups(given, options, by, only, covariates)
    return {name: reader.log() for name, reader in readers}


def read_fleet(given: Any, options: LogOptions, by: str) -> dict[str, tuple[Log, dict[str, UnitState]]]:
    """For each component of a fleet: its log, which `fleetmend.fit` takes, and each unit's state at the end.

    Args:
        given: The path of a table's file, or a table in memory.
        options: How to read it.
        by: The column of components.
    """
    readers = _readers_of_groups(given, options, [by], needs_dates=True)
    return {name: (reader.log(), reader.states()) for name, reader in readers}


def _readers_of_groups(
    given: Any,
    options: LogOptions,
    by: Sequence[str],
    only: str | None = None,
    covariates: Sequence[str] = (),
    needs_dates: bool = False,
) -> Iterator[tuple[str, "_Reader"]]:
    source = Source(given, options, covariates)
    table, names = source.with_groups(source.table(), by)
    reader = _Reader(source, table, options, needs_dates)
    if reader.machine_heading:
        reader = reader.by_machine(reader.machine_heading)
    columns = reader.read_groups(names)
    groups = combine_groups(columns, table.where)
    if only is not None:
        wanted = only.strip().casefold()
        chosen = {name: values for name, values in groups.items() if name.casefold() == wanted}
        if not chosen:
            headings = ", ".join(repr(column.heading) for column in columns)
            raise InputError(f"{table.where}: {headings}: {unknown('group', only, groups)}")
        groups = chosen
    return ((name, reader.of_group(name, columns, values)) for name, values in groups.items())


class _Reader:
    """Settles the clock, the events and the layout of a table. `log` then puts its rows in order of age."""

    def __init__(self, source: Source, table: Table, options: LogOptions, needs_dates: bool = False) -> None:
        self.needs_dates = needs_dates
        """Whether the dates are used even where the clock is another column."""
        self.source = source
        self.table = table
        self.options = options
        self.notes = Notes(roles={"Unit": ""})  # The unit is listed first, though it is settled later.

        self.clock = _choose_clock(source, table, options, self.notes, needs_dates)
        self.heading = table.headings[self.clock]
        self.dated = _holds_dates(table, self.clock)
        self.time_unit = self._time_unit()

        events = read_events(source, table, options, self.notes)
        self.inspections = Inspections(source, table, self.clock, events, self.notes)
        self.starts = None if self.dated else self._start_column.numbers()

        self.layout = "lifetimes" if source.stacked else options.layout
        self.machine_heading: str | None = None
        """A heading that names the units better than the one that was taken."""
        self.rows = self._assign_units(self.inspections.events)
        if not self.dated:
            self.rows, took_starts = self.inspections.read_lower_ages(self.rows, self.starts, self.lifetimes)
            if took_starts:
                self.starts = None
                self.notes.used.add("start")

        self.observed_from: ObservedFrom = options.observed_from or "new"
        self.surveyed = not self.lifetimes and self._ends_are_readings()
        """Whether a row with no failure only shows that its unit was running."""
        if self.surveyed:
            self._read_ends_as_readings()
        self._check_observed_from()

        self.daily_usage = self._daily_usage()
        self.covariates = read_covariates(source, table, self.notes)
        self.keeps_ignored = (
            self.observed_from == "first-row"
            or self.inspections.widths is not None
            or vary_within_units(self.covariates, self.rows)
        )
        """Whether ignored rows must be kept, as a unit's first reading, last inspection or conditions."""
        self.counts: Indices | None = None
        """How many events or units each row of the table stands for."""
        self.in_group: Mask | None = None
        """The rows of the table that belong to the group that is read."""

    @property
    def lifetimes(self) -> bool:
        return self.layout == "lifetimes"

    # These two are made when needed, since the reader of each group has notes of its own.

    @property
    def _start_column(self) -> Starts:
        return Starts(self.table, self.clock, self.options, self.notes)

    @property
    def _checks(self) -> ClockChecks:
        return ClockChecks(self.source, self.table, self.clock, self.notes)

    # Settling what the table means

    def _time_unit(self) -> str | None:
        """The unit of the ages, if it is known. Without dates, the options for dates are refused."""
        if not self.dated and (given := [name for name in _DATE_OPTIONS if getattr(self.options, name)]):
            raise InputError(
                f"{self.table.where}: the option {given[0]} is for a log by date, not by {self.heading!r}"
            )
        if isinstance(self.table, Columns) and self.clock in self.table.durations:
            return "hour"
        if self.dated:
            return "hour" if self.options.hours_per_day else "day"
        return unit_in_heading(self.heading)

    def _assign_units(self, events: Events) -> Rows:
        """The table's rows with their units. This settles the layout too, where the user has not."""
        table = self.table
        if not self.layout and ("upper" in table or (self.inspections.stated and "unit" not in table)):
            self.layout = "lifetimes"
        if not self.layout and "unit" not in table:
            self.layout = units.infer_layout(self.source, table, events, self.clock, self.starts)
            if not self.dated and self.starts is None:
                self._checks.check_running_clock(table.numbers(self.clock), self.options)
        if self.layout:
            return units.rows_by_layout(table, events, self.layout, self.notes)

        rows = units.rows_by_name(table, events, self.notes)
        if rows.units.max() + 1 < len(rows):
            return rows
        # No two rows share a unit: the column numbers the rows, or the rows are lifetimes.
        clock = "date" if self.dated else self.clock
        self.machine_heading = units.find_machine_heading(self.source, table, rows, clock, self.notes)
        if self.dated or self.machine_heading or not self._looks_like_lifetimes(rows):
            return rows
        self.layout = "lifetimes"
        lives = units.rows_by_layout(table, events, "lifetimes", self.notes)
        self.notes.roles["Unit"] = f"{table.headings['unit']!r}: {units.LAYOUTS_IN_WORDS['lifetimes']}"
        return replace(lives, place=rows.place)

    def _looks_like_lifetimes(self, rows: Rows) -> bool:
        """Whether a table with one row for each unit has a column that only tables of lifetimes have."""
        has_column = (
            "censored" in self.notes.used
            or self.starts is not None
            or counts_survivors(self.table, rows.events)
            or "mode" in self.notes.used
        )
        censored = rows.are(Event.END).any() and not rows.are(Event.START).any()
        return bool(has_column and censored) or self.inspections.stated

    def _ends_are_readings(self) -> bool:
        """Whether units have many "no failure" rows, as in daily snapshots or rounds of inspection."""
        rows = self.rows
        ends = rows.are(Event.END)
        if "start" in self.table or not ends.any() or rows.are(Event.START).any():
            return False
        if self.inspections.stated:
            return True
        several_ends = np.bincount(rows.units[ends], minlength=rows.units.max() + 1) > 1
        if not several_ends.any():
            return False
        if self.observed_from != "new":
            return True
        if self.dated or self.clock == "gap" or several_ends.mean() < 0.5 or ends.mean() <= 0.5:
            return False
        readings = np.nan_to_num(self.table.numbers(self.clock))
        return rows.with_readings(readings).by_unit().by_reading().steady_pace() is not None

    def _read_ends_as_readings(self) -> None:
        if not self.inspections.stated:  # Snapshots say nothing of the time before the first.
            self.observed_from = self.options.observed_from or "first-row"
        self.rows = self.rows.with_event(self.rows.are(Event.END), Event.IGNORE)
        self.notes.roles["Readings"] = (
            "a row with no failure shows that its unit was running, and ends nothing"
        )

    def _check_observed_from(self) -> None:
        if self.observed_from == "new":
            return
        place = f"{self.table.where}: option observed_from"
        if self.lifetimes:
            raise InputError(
                f"{place}: a table of lifetimes has one row for each; give late entry in a column start"
            )
        if self.observed_from == "first-renewal" and not self.rows.resets.any():
            raise InputError(
                f"{place}: no row renews its unit; if a failure does, give its code the event overhaul, as "
                "in events failure=overhaul, and otherwise set observed_from to first-row"
            )
        self.notes.roles["Observed from"] = _OBSERVED_FROM_IN_WORDS[self.observed_from]

    # Other readers of the same table

    def by_machine(self, heading: str) -> "_Reader":
        """A reader that takes the units from another heading."""
        reader = _Reader(self.source, self.source.reread({"unit": heading}), self.options, self.needs_dates)
        reader.notes.warn(
            f"{self.table.where}: no two rows share their {self.table.headings['unit']!r}, so it was taken "
            f"to number the rows, and {heading!r} to name the unit; the option columns changes that"
        )
        return reader

    def read_groups(self, names: Sequence[str]) -> list[Groups]:
        """The groups in each of these columns."""
        one_age = self.lifetimes or not (self.dated or self.clock in ("total", "gap"))
        columns = [Groups.of(self.table, name, self.rows, one_age, self.lifetimes) for name in names]
        self.notes.used.update(names)
        self.notes.roles["By"] = "; ".join(f"{column.heading!r}: {column.meaning}" for column in columns)
        if self.inspections.widths is not None and not all(column.of_units for column in columns):
            self.notes.warn(
                "a unit that was found failed in another group counts as running until it was found, which "
                "understates each group's rate"
            )
        return columns

    def of_group(self, name: str, columns: Sequence[Groups], values: Sequence[str]) -> "_Reader":
        """A reader of the one group that has these values in the columns."""
        reader = copy(self)
        reader.notes = deepcopy(self.notes)
        reader.notes.roles["Group"] = name
        reader.in_group = np.ones(len(self.table), dtype=bool)
        for column, value in zip(columns, values, strict=True):
            reader.rows, kept = column.select(value, reader.rows)
            reader.in_group &= kept
        return reader

    # Making the log

    def log(self) -> Log:
        table = self.table
        if self.in_group is None and self.rows.are(Event.IGNORE).all():
            cause = "has no failures" if self.surveyed else "the option events leaves no row"
            raise InputError(f"{table.where}: {cause}")
        rows = self._rows_by_age()

        mode_names, modes = table.coded("mode") if "mode" in table else ((), None)
        if self.counts is None:
            day = self.options.hours_per_day or 1
            self._checks.check_duplicates(rows, modes, day if self.dated else None)
        elif not self.lifetimes:
            rows = repeat_events(rows, self.counts)
        self._check_unused_columns(rows)

        bounded = self.lifetimes or self.surveyed or (self.clock == "stop" and "start" in self.notes.used)
        log = cut_into_spells(rows, bounded, self.observed_from)
        listed = rows
        if self.dated and not self.lifetimes:  # Units of unknown age have been dropped from the rows.
            listed = self._only_group(self.rows.with_readings(np.zeros(len(table))))
        self._checks.check_lost_time(log, listed, self.options, self.dated)

        log = self.inspections.with_lower_ages(log, rows)
        log = with_covariates(log, rows, self.covariates, self.notes)
        if modes is not None:
            log = replace(log, modes=(list(map(str, mode_names)), modes[rows.origins]))
            self.notes.use("mode", "Mode", repr(table.headings["mode"]))
        self._note_what_was_left_out()
        return replace(
            log,
            path=self.source.path,
            time_unit=self.time_unit,
            yearly_usage=self.daily_usage and DAYS_IN_YEAR * self.daily_usage,
            roles=tuple(self.notes.roles.items()),
            warnings=tuple(doubts_first([*table.warnings, *self.notes.warnings, *log.warnings])),
            exact_ages="lower" in self.source.absent,
        )

    def _daily_usage(self) -> float | None:
        table = self.table
        if self.dated:
            return self.options.hours_per_day or 1.0
        if (
            self.clock == "total"
            and "date" in table
            and isinstance(table, Columns)
            and len(table) <= MOST_SEARCHED
        ):
            with suppress(InputError):  # The fit needs no dates, so faulty ones are no error.
                moments = table.dates("date")[self.rows.origins]
                return daily_usage_of(self.rows.units, table.numbers(self.clock)[self.rows.origins], moments)
        return None

    def states(self) -> dict[str, UnitState]:
        """Each unit's state at its last row. Like `log`, this adds to the notes."""
        table = self.table
        if self.layout:
            raise InputError(f"{table.where}: needs a column that names each row's unit")
        # Other groups' rows show how fast a unit is used, and since when it has been observed.
        self.keeps_ignored |= not self.dated or self.observed_from != "new"
        moments = None
        if isinstance(table, Columns) and (self.dated or "date" in table):
            moments = table.dates(self.clock if self.dated else "date")
        # Of spellings that were read as one unit, the first names it.
        labels, codes = table.coded("unit")
        units, first_rows = np.unique(self.rows.units, return_index=True)
        names = {
            unit: str(labels[code]) for unit, code in zip(units.tolist(), codes[first_rows], strict=True)
        }
        return states_of(self._rows_by_age(), names, moments, self.dated, self.options)

    def _check_unused_columns(self, rows: Rows) -> None:
        checks = ColumnChecks(self.source, self.table, self.notes)
        checks.check_passed_over(rows, self.lifetimes)
        checks.check_events_elsewhere(rows, self.lifetimes)
        checks.check_readings_of_wear(rows)
        checks.check_rival_unit(self.rows)

    def _note_what_was_left_out(self) -> None:
        idle = [heading for name, heading in self.table.headings.items() if name not in self.notes.used]
        idle += self.table.unused
        if idle:
            self.notes.roles["Not used"] = format_list(map(repr, idle), 12)
        text = f"{len(self.rows):,}"
        ignored = np.count_nonzero(self.rows.are(Event.IGNORE))
        if ignored and self.in_group is None and not self.surveyed:
            text += f", of which {ignored:,} ignored as events"
        self.notes.roles["Rows"] = text

    def _rows_by_age(self) -> Rows:
        """The rows with the age since overhaul as their reading, each unit's in the order of events."""
        rows = self.rows
        if "count" in self.table:
            named = "count" in self.source.named
            self.counts = read_counts(self.table, rows, self.lifetimes, named, self.notes)
        if self.counts is not None and not self.lifetimes:
            rows = ignore_zero_counts(rows, self.counts)
        if isinstance(self.table, Columns) and self.dated:
            return self._ages_from_dates(self.table, rows)
        return self._ages_from_numbers(rows)

    def _ages_from_numbers(self, rows: Rows) -> Rows:
        rows = self._with_checked_readings(rows)
        clock = self.clock
        if self.lifetimes:
            rows = self._as_lifetimes(rows)
            clock = "age"
        elif clock in ("age", "total", "time"):
            self._checks.check_successive_lives(rows)
            if self.observed_from == "new" and self.starts is None and not self.inspections.stated:
                self._checks.check_late_first_readings(rows)

        if self.starts is not None:
            total = clock == "total" or (clock != "age" and runs_on_after_overhauls(rows, self.starts))
            covered = self._start_column.add_start_rows(rows, self.starts, resetting=not total, dated=False)
            if covered is not None:
                self._note_clock("total" if total else "age")
                return clocks.by_total(covered) if total else covered

        self._note_clock(clock)
        if self.lifetimes:
            return rows
        if clock == "gap":
            return self._ages_from_gaps(rows)
        if clock == "total":
            return clocks.by_total(self._drop_ignored(rows))
        rows = self._drop_ignored(rows, resetting=True, surely_age=clock == "age")
        return clocks.by_age(rows, self.notes, vague_heading=None if clock == "age" else self.heading)

    def _with_checked_readings(self, rows: Rows) -> Rows:
        """The rows grouped by unit, with the numbers that the clock reads."""
        readings = self.inspections.readings
        if readings is None:
            readings = self.table.numbers(self.clock)
        if self.clock != "gap" and (ignored := rows.are(Event.IGNORE)).any():
            usable = (readings >= LEAST_READING) & (readings <= GREATEST_READING)
            readings = np.where(ignored & ~usable, np.nan, readings)
        rows = self._group_by_unit(rows.with_readings(readings), all_needed=self.clock == "gap")
        rows.refuse(rows.readings < 0, f"{self.heading!r} should not be negative")
        rows.refuse(
            (rows.readings > GREATEST_READING) | ((rows.readings < LEAST_READING) & (rows.readings > 0)),
            f"{self.heading!r} should be 0, or from {LEAST_READING:g} to {GREATEST_READING:g}",
        )
        self._checks.check_outlier(rows)
        return rows

    def _ages_from_gaps(self, rows: Rows) -> Rows:
        """The gap of an ignored row counts too, so such rows are dropped only once the gaps are summed."""
        rows = clocks.by_gap(rows)
        needless = rows.are(Event.IGNORE) & ~clocks.last_ignored(rows)
        if self.keeps_ignored:  # Only those after an end row can go.
            needless &= rows.are(Event.END)[latest(~needless | rows.first)]
        return rows.take(~needless)

    def _ages_from_dates(self, table: Columns, rows: Rows) -> Rows:
        calendar = clocks.Calendar(table, self.clock, self.options, self.notes)
        self._note_dates()
        timed = calendar.with_times(rows)
        starts = self._start_column.dates(rows, calendar)
        if self.lifetimes:
            if starts is not None:
                self.notes.use("start", "Start", f"{table.headings['start']!r}: the date of age 0")
            return self._as_lifetimes(clocks.lifetimes_by_date(timed, starts, calendar))

        if calendar.end is not None:  # An ignored row shows that its unit was there, whatever its date.
            capped = np.fmin(timed.readings, calendar.end)
            timed = timed.with_readings(np.where(timed.are(Event.IGNORE), capped, timed.readings))
        rows = self._group_by_unit(timed)
        from_new = self.observed_from == "new"
        if starts is not None:
            covered = self._start_column.add_start_rows(rows, starts, resetting=False, dated=True)
            if covered is not None:
                rows = clocks.by_date(covered, self.notes, calendar, from_new)
                # The date of installation gives the age, and is no row of the log.
                return rows if from_new else rows.take(~(rows.first & rows.are(Event.START)))
        rows = self._drop_ignored(rows)
        if from_new:
            rows = clocks.drop_ignored_of_unknown_age(rows, calendar.start)
        return clocks.by_date(rows, self.notes, calendar, from_new)

    def _as_lifetimes(self, rows: Rows) -> Rows:
        """A row for each life. A life that an ignored event ended is censored there."""
        rows = self._only_group(rows)
        if self.counts is not None:
            rows = repeat_units(rows, self.counts)
        if not len(rows):
            raise InputError(f"{self.table.where}: every count is 0")
        return rows.with_event(rows.are(Event.IGNORE), Event.END)

    def _only_group(self, rows: Rows) -> Rows:
        return rows if self.in_group is None else rows.take(self.in_group[rows.origins])

    def _group_by_unit(self, rows: Rows, all_needed: bool = False) -> Rows:
        """The rows grouped by unit. An ignored row with no reading is dropped, unless all are needed."""
        rows = self._only_group(rows)
        if (empty := np.isnan(rows.readings)).any():
            needed = all_needed | ~rows.are(Event.IGNORE)
            rows.refuse(empty & needed, f"{self.heading!r} is empty")
            rows = rows.take(~empty)
        if not len(rows):
            raise InputError(f"{self.table.where}: has no row with a usable {self.heading!r}")
        return rows.by_unit()

    def _drop_ignored(self, rows: Rows, resetting: bool = False, surely_age: bool = True) -> Rows:
        if self.keeps_ignored:
            return clocks.keep_new_readings(rows, resetting)
        return clocks.keep_last_ignored(rows, resetting, surely_age)

    def _note_clock(self, read_as: str) -> None:
        unit = f"in {time_units(self.time_unit)}" if self.time_unit else "in the file's own unit"
        meaning = _CLOCKS_IN_WORDS.get(read_as, "the age")
        self.notes.use(self.clock, "Clock", f"{self.heading!r}: {meaning}, {unit}")

    def _note_dates(self) -> None:
        options = self.options
        meaning = f"{options.hours_per_day:g} hours a day" if options.hours_per_day else "days"
        if options.start_date:
            meaning += f" from {options.start_date}"
        if options.end_date:
            meaning += f" to {options.end_date}"
        self.notes.use(self.clock, "Clock", f"{self.heading!r}: the date, as {meaning}")


# Choosing the clock


def _choose_clock(source: Source, table: Table, options: LogOptions, notes: Notes, needs_dates: bool) -> str:
    """The column that the user or the table points to, or else the first in order of preference."""
    found = [name for name in CLOCKS if name in table]
    if not found:
        among = f", among {format_list(map(repr, table.unused), 12)}" if table.unused else ""
        dates = format_list(map(repr, source.others(table).days))
        hint = f". Dates are in {dates}" if dates else ""
        raise InputError(
            f"{table.where}: has no clock: a column age, total, gap or date{among}. {CLOCK_ADVICE}{hint}"
        )
    indicated = _indicated_clocks(source, table, options, found)
    clock = (indicated or found)[0]
    if needs_dates and clock != "date" and "date" in found:
        found.remove("date")
        notes.use("date", "Dates", repr(table.headings["date"]))
    if len(found) == 1:
        return clock

    heading = table.headings[clock]
    others = ", ".join(repr(table.headings[name]) for name in found if name != clock)
    choice = f"{table.where}: the clock is {heading!r}, and {others} is not used"
    rival = next((name for name in ("stop", "time") if name in table), None)
    if indicated:
        notes.warn(Note(choice))
    elif clock == "age" and rival and key(heading) == "age":
        # In tables for survival analysis, "age" is a covariate beside the time that was observed.
        column = "stop" if rival == "stop" else "age"
        notes.doubt(
            f"{choice}; if it only describes the unit, set the option columns to "
            f"{column}={table.headings[rival]}, and otherwise to age={heading}"
        )
    else:
        notes.warn(f"{choice}; the option columns chooses another")
    return clock


def _indicated_clocks(source: Source, table: Table, options: LogOptions, found: list[str]) -> list[str]:
    """The clocks that the options or the table's own contents point to, the surest first."""
    indicated = [name for name in found if name in source.named]
    if len(indicated) > 1:
        raise InputError(f"{table.where}: option columns: a log has one clock, not {' and '.join(indicated)}")
    if "date" in table and any(getattr(options, name) for name in _DATE_OPTIONS):
        indicated.append("date")
    if found[:2] == ["time", "date"] and isinstance(table, Columns) and table.holds_times_of_day("time"):
        indicated.append("date")
    if found[0] in ("time", "gap") and "start" in table and "stop" in table:
        with suppress(InputError):
            if np.allclose(table.numbers("stop") - table.numbers("start"), table.numbers(found[0])):
                indicated.append("stop")  # The other column is only each row's duration.
    return indicated


def _holds_dates(table: Table, clock: str) -> bool:
    if not isinstance(table, Columns):
        return False
    return clock == "date" or (clock in ("time", "stop") and table.holds_dates(clock))


def unit_in_heading(heading: str) -> str | None:
    """The unit that a heading names, unless it names a multiple, as "1000 hours" does."""
    heading = heading.casefold()
    if re.search(r"\d|thousand|\bk\b", heading):
        return None
    words = set(re.findall(r"[a-z]+", heading))
    for unit in ("hour", "day", "week", "month", "year", "cycle", "mile"):
        if f"{unit}s" in words:
            return unit
    if words & {"h", "hrs", "fh"}:
        return "hour"
    return "km" if "km" in words else None
