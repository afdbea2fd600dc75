"""From a file or a table in memory to a checked `Log`."""

import re
from collections.abc import Sequence
from contextlib import suppress
from copy import copy, deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from fleetmend.core.arrays import Indices
from fleetmend.core.view import time_units
from fleetmend.errors import InputError, format_list, unknown
from fleetmend.failures.logs.log import GREATEST_READING, LEAST_READING, Log
from fleetmend.failures.logs.reading import clocks, counts, units
from fleetmend.failures.logs.reading.clock_checks import ClockChecks
from fleetmend.failures.logs.reading.column_checks import ColumnChecks
from fleetmend.failures.logs.reading.covariates import read_covariates, vary_within_units, with_covariates
from fleetmend.failures.logs.reading.dating import Calendar
from fleetmend.failures.logs.reading.events import read_events
from fleetmend.failures.logs.reading.groups import Groups, crossed
from fleetmend.failures.logs.reading.ignored import last_ignored, within_records, without_ignored
from fleetmend.failures.logs.reading.inspections import Inspections
from fleetmend.failures.logs.reading.notes import Notes
from fleetmend.failures.logs.reading.source import CLOCK_ADVICE, Source, Table, holds_dates
from fleetmend.failures.logs.reading.spells import cut_into_spells
from fleetmend.failures.logs.reading.start_stop import runs_on_after_overhauls
from fleetmend.failures.logs.reading.starts import Starts
from fleetmend.failures.logs.rows import Events, Flags, Rows, is_one_of, latest, steady_pace
from fleetmend.failures.logs.vocabulary import CLOCKS, Event, LogOptions, ObservedFrom
from fleetmend.files.columns import Columns
from fleetmend.files.header import key
from fleetmend.findings import Note, doubts_first

_DATE_OPTIONS = ("hours_per_day", "start_date", "end_date")
_MEANINGS = {"total": "the time since new", "gap": "the time since the row before"}
_OBSERVED_FROM = {
    "first-row": "each unit's first row, which is not counted as a failure",
    "first-renewal": "each unit's first renewal; its age before that is unknown, so that time is left out",
}


def read_log(source: Any, options: LogOptions | None = None, covariates: Sequence[str] = ()) -> Log:
    """``source`` is the path of a table, a data frame, a list of rows, or columns by their headings."""
    options = options or LogOptions()
    found = Source(source, options, covariates)
    table = found.table()
    reader = _Reader(found, table, options)
    if reader.machine:
        with suppress(InputError):
            other = _Reader(found, found.reread({"unit": reader.machine}), options)
            other.notes.warnings.append(_unit_changed(table, reader.machine))
            return other.log()
    return reader.log()


def read_groups(
    source: Any,
    options: LogOptions,
    by: Sequence[str],
    only: str | None = None,
    covariates: Sequence[str] = (),
) -> dict[str, Log]:
    """A log for each value of the columns ``by``, or for ``only`` one of them."""
    found = Source(source, options, covariates)
    table, names = found.with_groups(found.table(), by)
    whole = _Reader(found, table, options)
    if whole.machine:
        note = _unit_changed(table, whole.machine)
        table = found.reread({"unit": whole.machine})
        whole = _Reader(found, table, options)
        whole.notes.warnings.append(note)
    lifetimes = whole.layout == "lifetimes"
    one_age = lifetimes or not (whole.dated or whole.clock in ("total", "gap"))
    columns = [Groups.of(table, name, whole.rows, one_age, lifetimes) for name in names]
    whole.notes.used.update(names)
    whole.notes.roles["By"] = "; ".join(f"{column.heading!r}: {column.meaning}" for column in columns)
    if whole.inspections.widths is not None and not all(column.of_units for column in columns):
        whole.notes.warnings.append(
            "a unit that was found failed in another group counts as running until it was found, which "
            "understates each group's rate"
        )
    groups, logs = crossed(columns, table.where), {}
    if only is not None:
        chosen = {name: each for name, each in groups.items() if name.casefold() == only.strip().casefold()}
        if not chosen:
            headings = ", ".join(repr(column.heading) for column in columns)
            raise InputError(f"{table.where}: {headings}: {unknown('group', only, groups)}")
        groups = chosen
    for name, values in groups.items():
        reader = copy(whole)
        reader.notes, reader.kept = deepcopy(whole.notes), np.ones(len(table), dtype=bool)
        for column, value in zip(columns, values, strict=True):
            reader.rows, kept = column.select(value, reader.rows)
            reader.kept &= kept
        reader.notes.roles["Group"] = name
        logs[name] = reader.log()
    return logs


def _unit_changed(table: Table, machine: str) -> str:
    return (
        f"{table.where}: no two rows share their {table.headings['unit']!r}, so it was taken to "
        f"number the rows, and {machine!r} to name the unit; the option columns changes that"
    )


class _Reader:
    """Settles the clock, the events and the layout of a table, and then puts its rows in order of age."""

    def __init__(self, source: Source, table: Table, options: LogOptions) -> None:
        self.source, self.table, self.options, self.notes = source, table, options, Notes()
        self.notes.roles["Unit"] = ""
        self.clock = self._clock()
        self.heading, self.dated = table.headings[self.clock], holds_dates(table, self.clock)
        if not self.dated and (given := [name for name in _DATE_OPTIONS if getattr(options, name)]):
            raise InputError(
                f"{table.where}: the option {given[0]} is for a log by date, not by {self.heading!r}"
            )
        self.time_unit = ("hour" if options.hours_per_day else "day") if self.dated else _unit(self.heading)
        if isinstance(table, Columns) and self.clock in table.durations:
            self.time_unit = "hour"
        self.layout = "lifetimes" if source.stacked else options.layout
        self.machine: str | None = None
        """A heading that names the units better than the one that was taken."""
        events = read_events(source, table, options, self.notes)
        self.inspections = Inspections(source, table, self.clock, events, self.notes)
        self.starts = None if self.dated else self._start_column.numbers()
        self.rows = self._rows(self.inspections.events)
        if not self.dated:
            lifetimes = self.layout == "lifetimes"
            self.rows, took_starts = self.inspections.bound(self.rows, self.starts, lifetimes)
            if took_starts:
                self.starts = None
                self.notes.used.add("start")
        self.observed_from: ObservedFrom = options.observed_from or "new"
        self.surveyed = self.layout != "lifetimes" and self._read_ends_as_readings()
        self._check_observed_from()
        self.covariates = read_covariates(source, table, self.notes)
        self.every_row_tells = (
            self.observed_from == "first-row"
            or self.inspections.widths is not None
            or vary_within_units(self.covariates, self.rows)
        )
        """Whether ignored rows must be kept, as a unit's first reading, last inspection or conditions."""
        self.counts: Indices | None = None
        self.kept: Flags | None = None
        """The rows of the table that belong to the group that is read."""

    @property
    def _start_column(self) -> Starts:
        return Starts(self.table, self.clock, self.options, self.notes)

    @property
    def _checks(self) -> ClockChecks:
        return ClockChecks(self.source, self.table, self.clock, self.notes)

    def log(self) -> Log:
        table, notes, checks, lifetimes = self.table, self.notes, self._checks, self.layout == "lifetimes"
        if (ignored := is_one_of(self.rows.events, Event.IGNORE)).all() and self.kept is None:
            cause = "has no failures" if self.surveyed else "the option events leaves no row"
            raise InputError(f"{table.where}: {cause}")
        if "count" in table:
            self.counts = counts.read_counts(table, self.rows, lifetimes, "count" in self.source.named, notes)
        rows = self.rows if self.counts is None or lifetimes else counts.without_empty(self.rows, self.counts)
        rows = (
            self._by_date(table, rows) if isinstance(table, Columns) and self.dated else self._by_number(rows)
        )
        names, modes = table.coded("mode") if "mode" in table else ((), None)
        if self.counts is None:
            checks.duplicates(rows, modes, (self.options.hours_per_day or 1) if self.dated else None)
        elif not lifetimes:
            rows = counts.repeat_events(rows, self.counts)
        others = ColumnChecks(self.source, table, notes)
        others.passed_over(rows, lifetimes)
        others.events_elsewhere(rows, lifetimes)
        others.readings_of_wear(rows)
        others.rival_unit(self.rows)
        bounded = lifetimes or self.surveyed or (self.clock == "stop" and "start" in notes.used)
        log = cut_into_spells(rows, bounded, self.observed_from)
        listed = self._of_group(self.rows.reading(np.zeros(len(table)))) if self.dated else rows
        checks.lost_time(log, rows if lifetimes else listed, self.options, self.dated)
        log = with_covariates(self.inspections.added(log, rows), rows, self.covariates, notes)
        if modes is not None:
            log = replace(log, modes=(list(map(str, names)), modes[rows.origins]))
            notes.use("mode", "Mode", repr(table.headings["mode"]))
        idle = [heading for name, heading in table.headings.items() if name not in notes.used]
        if idle := [*idle, *table.unused]:
            notes.roles["Not used"] = format_list(map(repr, idle), 12)
        skipped = np.count_nonzero(ignored) if self.kept is None and not self.surveyed else 0
        notes.roles["Rows"] = f"{len(ignored):,}" + f", of which {skipped:,} ignored as events" * bool(
            skipped
        )
        return replace(
            log,
            path=self.source.path,
            time_unit=self.time_unit,
            roles=tuple(notes.roles.items()),
            warnings=tuple(doubts_first([*table.warnings, *notes.warnings, *log.warnings])),
            exact_ages="lower" in self.source.absent,
        )

    def _read_ends_as_readings(self) -> bool:
        """Where units have many "no failure" rows, as in daily snapshots, each only shows a unit running."""
        rows, ends = self.rows, is_one_of(self.rows.events, Event.END)
        if "start" in self.table or not ends.any() or is_one_of(rows.events, Event.START).any():
            return False
        repeated = np.bincount(rows.units[ends], minlength=rows.units.max() + 1) > 1
        if not self.inspections.stated and not repeated.any():
            return False
        if not self.inspections.stated and self.observed_from == "new":
            if self.dated or self.clock == "gap" or repeated.mean() < 0.5 or ends.mean() <= 0.5:
                return False
            readings = np.nan_to_num(self.table.numbers(self.clock))
            if steady_pace(rows.reading(readings).by_unit().by_reading()) is None:
                return False
            self.observed_from = self.options.observed_from or "first-row"
        self.rows = replace(rows, events=np.where(ends, np.int8(Event.IGNORE), rows.events))
        self.notes.roles["Readings"] = (
            "a row with no failure shows that its unit was running, and ends nothing"
        )
        return True

    def _check_observed_from(self) -> None:
        if self.observed_from == "new":
            return
        place = f"{self.table.where}: option observed_from"
        if self.layout == "lifetimes":
            raise InputError(
                f"{place}: a table of lifetimes has one row for each; give late entry in a column start"
            )
        if self.observed_from == "first-renewal" and not self.rows.resets.any():
            raise InputError(
                f"{place}: no row renews its unit; if a failure does, give its code the event overhaul, as "
                "in events failure=overhaul, and otherwise set observed_from to first-row"
            )
        self.notes.roles["Observed from"] = _OBSERVED_FROM[self.observed_from]

    def _clock(self) -> str:
        table, options = self.table, self.options
        found = [name for name in CLOCKS if name in table]
        if not found:
            among = f", among {format_list(map(repr, table.unused), 12)}" * bool(table.unused)
            dates = format_list(map(repr, self.source.others(table).days))
            raise InputError(
                f"{table.where}: has no clock: a column age, total, gap or date{among}. {CLOCK_ADVICE}"
                + f". Dates are in {dates}" * bool(dates)
            )
        named = [name for name in found if name in self.source.named]
        if len(named) > 1:
            raise InputError(f"{table.where}: option columns: a log has one clock, not {' and '.join(named)}")
        if "date" in table and any(getattr(options, name) for name in _DATE_OPTIONS):
            named.append("date")
        if found[:2] == ["time", "date"] and isinstance(table, Columns) and table.holds_times_of_day("time"):
            named.append("date")
        if found[0] in ("time", "gap") and "start" in table and "stop" in table:
            with suppress(InputError):
                if np.allclose(table.numbers("stop") - table.numbers("start"), table.numbers(found[0])):
                    named.append("stop")
        clock = (named or found)[0]
        if others := [repr(table.headings[name]) for name in found if name != clock]:
            chosen = (
                f"{table.where}: the clock is {table.headings[clock]!r}, and {', '.join(others)} is not used"
            )
            # In tables for survival analysis, "age" is a covariate beside the time that was observed.
            rival = next((name for name in ("stop", "time") if name in table), None)
            if clock == "age" and not named and rival and key(table.headings[clock]) == "age":
                self.notes.doubt(
                    f"{chosen}; if it only describes the unit, set the option columns to "
                    f"{'stop' if rival == 'stop' else 'age'}={table.headings[rival]}, and otherwise to "
                    f"age={table.headings[clock]}"
                )
            else:
                self.notes.warnings.append(
                    Note(chosen) if named else f"{chosen}; the option columns chooses another"
                )
        return clock

    def _rows(self, events: Events) -> Rows:
        table, notes = self.table, self.notes
        if not self.layout and ("upper" in table or (self.inspections.stated and "unit" not in table)):
            self.layout = "lifetimes"
        if not self.layout and "unit" not in table:
            self.layout = units.evident_layout(self.source, table, events, self.clock, self.starts)
            if not self.dated and self.starts is None:
                self._checks.running_clock(table.numbers(self.clock), self.options)
        if self.layout:
            return units.rows_by_layout(table, events, self.layout, notes)
        rows = units.rows_by_name(table, events, notes)
        if rows.units.max() + 1 < len(events):
            return rows
        self.machine = units.machine_heading(
            self.source, table, rows, "date" if self.dated else self.clock, notes
        )
        # One row for each unit, beside a column that only tables of lifetimes have.
        marked = "censored" in notes.used or self.starts is not None or counts.groups_survivors(table, events)
        censored = is_one_of(events, Event.END).any() and not is_one_of(events, Event.START).any()
        marked |= "mode" in notes.used
        if ((marked and censored) or self.inspections.stated) and not self.dated and not self.machine:
            self.layout = "lifetimes"
            rows = replace(units.rows_by_layout(table, events, "lifetimes", notes), place=rows.place)
            notes.roles["Unit"] = f"{table.headings['unit']!r}: {notes.roles['Unit']}"
        return rows

    def _by_number(self, rows: Rows) -> Rows:
        clock, heading, notes = self.clock, self.heading, self.notes
        readings = (
            self.table.numbers(clock) if self.inspections.readings is None else self.inspections.readings
        )
        if clock != "gap" and (ignored := is_one_of(rows.events, Event.IGNORE)).any():
            usable = (readings >= LEAST_READING) & (readings <= GREATEST_READING)
            readings = np.where(ignored & ~usable, np.nan, readings)
        rows = self._grouped(rows.reading(readings), clock == "gap")
        rows.refuse(rows.readings < 0, f"{heading!r} should not be negative")
        rows.refuse(
            (rows.readings > GREATEST_READING) | ((rows.readings < LEAST_READING) & (rows.readings > 0)),
            f"{heading!r} should be 0, or from {LEAST_READING:g} to {GREATEST_READING:g}",
        )
        self._checks.out_of_line(rows)
        if self.layout == "lifetimes":
            rows, clock = self._lifetimes(rows), "age"
        elif clock in ("age", "total", "time"):
            self._checks.successive_lives(rows)
            if self.observed_from == "new" and self.starts is None and not self.inspections.stated:
                self._checks.late_first_readings(rows)
        if self.starts is not None:
            total = clock == "total" or (clock != "age" and runs_on_after_overhauls(rows, self.starts))
            if covered := self._start_column.added(rows, self.starts, resets=not total, dated=False):
                self._name_clock("total" if total else "age")
                return clocks.by_total(covered) if total else covered
        self._name_clock(clock)
        if self.layout == "lifetimes":
            return rows
        if clock == "gap":
            rows = clocks.by_gap(rows)
            needless = is_one_of(rows.events, Event.IGNORE) & ~last_ignored(rows)
            if self.every_row_tells:
                needless &= is_one_of(rows.events, Event.END)[latest(~needless | rows.first)]
            return rows.take(~needless)
        if clock == "total":
            return clocks.by_total(self._without_ignored(rows))
        rows = self._without_ignored(rows, by_age=True, never_falls=clock == "age")
        return clocks.by_age(rows, notes.warnings, None if clock == "age" else heading)

    def _without_ignored(self, rows: Rows, by_age: bool = False, never_falls: bool = True) -> Rows:
        return (
            within_records(rows, by_age)
            if self.every_row_tells
            else without_ignored(rows, by_age, never_falls)
        )

    def _name_clock(self, clock: str) -> None:
        unit = f"in {time_units(self.time_unit)}" if self.time_unit else "in the file's own unit"
        meaning = _MEANINGS.get(clock, "the age")
        self.notes.use(self.clock, "Clock", f"{self.heading!r}: {meaning}, {unit}")

    def _grouped(self, rows: Rows, all_needed: bool = False) -> Rows:
        """Grouped by unit, without the ignored rows that have no reading."""
        rows = self._of_group(rows)
        if (empty := np.isnan(rows.readings)).any():
            needed = all_needed | ~is_one_of(rows.events, Event.IGNORE)
            rows.refuse(empty & needed, f"{self.heading!r} is empty")
            rows = rows.take(~empty)
        if not len(rows.units):
            raise InputError(f"{self.table.where}: has no row with a usable {self.heading!r}")
        return rows.by_unit()

    def _of_group(self, rows: Rows) -> Rows:
        return rows if self.kept is None else rows.take(self.kept[rows.origins])

    def _lifetimes(self, rows: Rows) -> Rows:
        """A life that an ignored event ended is censored there."""
        rows = self._of_group(rows)
        rows = rows if self.counts is None else counts.repeat_units(rows, self.counts)
        if not len(rows.units):
            raise InputError(f"{self.table.where}: every count is 0")
        ignored = is_one_of(rows.events, Event.IGNORE)
        return replace(rows, events=np.where(ignored, np.int8(Event.END), rows.events))

    def _by_date(self, table: Columns, rows: Rows) -> Rows:
        options, notes = self.options, self.notes
        calendar = Calendar(table, self.clock, options, notes)
        running = f"{options.hours_per_day:g} hours a day" if options.hours_per_day else "days"
        window = (("from", options.start_date), ("to", options.end_date))
        span = "".join(f" {word} {day}" for word, day in window if day)
        notes.use(self.clock, "Clock", f"{self.heading!r}: the date, as {running}{span}")
        rows, starts = calendar.timed(rows), self._start_column.dates(rows, calendar)
        if self.layout == "lifetimes":
            if starts is not None:
                notes.use("start", "Start", f"{table.headings['start']!r}: the date of age 0")
            ages = clocks.lifetimes_by_date(rows, starts, calendar.start, calendar.end)
            return self._lifetimes(ages)
        if calendar.end is not None:
            # An ignored row shows that its unit was there, whatever its date.
            ignored = is_one_of(rows.events, Event.IGNORE)
            rows = rows.reading(np.where(ignored, np.fmin(rows.readings, calendar.end), rows.readings))
        rows = self._grouped(rows)
        from_new = self.observed_from == "new"
        if starts is not None and (
            covered := self._start_column.added(rows, starts, resets=False, dated=True)
        ):
            rows = clocks.by_date(
                covered, notes.warnings, calendar.start, calendar.end, calendar.day, from_new
            )
            # The date of installation gives the age, and is no row of the log.
            return rows if from_new else rows.take(~(rows.first & is_one_of(rows.events, Event.START)))
        rows = self._without_ignored(rows)
        rows = clocks.of_known_age(rows, calendar.start) if from_new else rows
        return clocks.by_date(rows, notes.warnings, calendar.start, calendar.end, calendar.day, from_new)


def _unit(heading: str) -> str | None:
    """The unit that a heading names, as a label."""
    words = set(re.findall(r"[a-z]+", heading.casefold()))
    units = [
        unit for unit in ("hour", "day", "week", "month", "year", "cycle", "mile") if f"{unit}s" in words
    ]
    units += ["hour"] * bool(words & {"h", "hrs", "fh"}) + ["km"] * ("km" in words)
    return units[0] if units and not re.search(r"\d|thousand|\bk\b", heading.casefold()) else None
