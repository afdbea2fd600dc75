"""Failures that were found at an inspection, and so lie somewhere between two ages."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.errors import InputError
from fleetmend.failures.logs.log import Log
from fleetmend.failures.logs.reading.notes import Notes
from fleetmend.failures.logs.reading.source import Source, Table
from fleetmend.failures.logs.rows import Events, Rows, is_one_of
from fleetmend.failures.logs.vocabulary import NO_COLUMN, Event, headings_like


class Inspections:
    """Which rows are failures of unknown age, and how long before its reading each unit last worked."""

    def __init__(self, source: Source, table: Table, clock: str, events: Events, notes: Notes) -> None:
        self._source, self._table, self._clock, self._notes = source, table, clock, notes
        self._found = is_one_of(events, Event.FOUND_FAILED)
        self._between = is_one_of(events, Event.INTERVAL)
        unknown = self._found | self._between
        self.stated = bool(unknown.any()) or "upper" in table or "lower" in source.named
        """Whether the events or the headings say outright that the log is one of inspections."""
        self.events = np.where(unknown, np.int8(Event.OVERHAUL), events) if self.stated else events
        self.widths: Floats | None = np.where(unknown, np.inf, 0.0) if unknown.any() else None
        """For each row of the table. It is 0 for an exact age, and infinite for "since the row before"."""
        self.readings: Floats | None = None
        """In place of the clock's own, where some rows have only a lower age."""

    def bound(self, rows: Rows, starts: Floats | None, lifetimes: bool) -> tuple[Rows, bool]:
        """Takes the lower ages from the column that holds them, if any does.

        Gives the rows with each open-ended life as a survivor, and whether that was the column of starts.
        """
        table, notes = self._table, self._notes
        heading, lowers = self._lower_column(rows, starts, lifetimes)
        if lowers is None:
            rows.refuse(self._between & lifetimes, "an interval needs a column lower, for where it begins")
            if self.widths is not None:
                since = "its start" if lifetimes else "the unit's row before"
                notes.roles["Inspections"] = (
                    f"a unit that was found failed had failed at some age since {since}"
                )
            return rows, False
        uppers, clock = table.numbers(self._clock), table.headings[self._clock]
        failed = is_one_of(rows.events, Event.NO_FAULT_FOUND, Event.OVERHAUL)
        open_ended = np.isnan(uppers) & lifetimes & ~self._found
        if notes.used & {"event", "censored"}:
            cause = f"is a failure with no {clock!r}; give it one, or make it an end if the unit survived"
            rows.refuse(open_ended & failed & ~self._between, cause)
        rows.refuse(lowers < 0, f"{heading!r} should not be negative")
        rows.refuse(lowers > uppers, f"{heading!r} should not be greater than {clock!r}")
        rows = replace(rows, events=np.where(open_ended, np.int8(Event.END), rows.events))
        self.readings = np.where(np.isnan(uppers), lowers, uppers)
        # Beside a failure's own age, an empty cell says that the age is exact.
        from_start = self._found | self._between | (np.isnan(lowers) & (self._clock in ("upper", "stop")))
        widths = np.nan_to_num(self.readings - lowers)
        self.widths = np.where(
            (widths == 0) & from_start & ~(self._between & (lowers == uppers)), np.inf, widths
        )
        notes.use("lower", "Inspections", f"a failure lies after {heading!r}, and at or before {clock!r}")
        return rows, lowers is starts

    def _lower_column(self, rows: Rows, starts: Floats | None, lifetimes: bool) -> tuple[str, Floats | None]:
        source, table = self._source, self._table
        if "lower" in source.named or ("lower" in table and "upper" in table):
            return table.headings["lower"], table.numbers("lower")
        if "lower" in table:
            heading = table.headings["lower"]
            with suppress(InputError):  # It may hold the date of the last inspection.
                lowers = table.numbers("lower")
                if not (misfit := (lowers < 0) | (lowers > table.numbers(self._clock))).any():
                    return heading, lowers
                self._notes.doubt(
                    f"{rows.where(misfit)}: {heading!r} is no age up to the row's own, so it was passed over "
                    f"and each age read as exact; correct it, or set the option columns to lower={NO_COLUMN}"
                )
            return "", None
        if not lifetimes or "lower" in source.absent:
            return "", None
        heading, failed = table.headings.get("start", ""), is_one_of(rows.events, Event.OVERHAUL)
        if starts is not None and "start" not in source.named and not headings_like("entry", [heading]):
            stops = table.numbers(self._clock)
            survivors = ~failed | np.isnan(stops)
            # Read as late entry, such survivors would never have been observed.
            instant = survivors.any() and not (stops > starts)[survivors].any()
            if self._between.any() or instant or self._adjoin(starts[~survivors], stops[~survivors]):
                self._notes.warnings.append(
                    f"{table.where}: {heading!r} was taken as the inspection before each failure; if units "
                    f"only came under observation there, set the option columns to start={heading}"
                )
                return heading, starts
            if self._clock == "stop" and not self._notes.used & {"event", "censored"}:
                self._notes.doubt(
                    f"{table.where}: each row was read as a failure at {table.headings['stop']!r}, of a unit "
                    f"first observed at {heading!r}; if so, set the option columns to start={heading}, and "
                    f"if the failure lies between the two (interval censoring), to lower={heading}"
                )
        for other, values in source.searched(table).numbers.items():
            if self._adjoin(values[failed], table.numbers(self._clock)[failed]):
                self._notes.warnings.append(
                    f"{table.where}: {other!r} was taken as the inspection before each failure, since it "
                    f"always holds the age of one; if it is not, set the option columns to lower={NO_COLUMN}"
                )
                table.count_as_used(other)
                return other, np.where(failed, values, np.nan)
        return "", None

    def _adjoin(self, lowers: Floats, uppers: Floats) -> bool:
        """Whether failures share a few intervals, most of which begin where another ends."""
        cells = np.unique(np.nan_to_num(lowers) + 1j * uppers)
        if not 2 <= len(cells) <= (len(uppers) if "count" in self._table else len(uppers) / 2):
            return False
        between = cells.real[1:] - cells.imag[:-1]
        return bool((cells.real < cells.imag).all() and between.min() >= 0 and np.mean(between == 0) >= 0.5)

    def added(self, log: Log, rows: Rows) -> Log:
        """The log with the age at which each row's unit was last known to work."""
        if self.widths is None:
            return log
        widths = np.where(is_one_of(log.events, Event.OVERHAUL), self.widths[rows.origins], 0)
        if not widths.any():
            return log
        return replace(log, lowers=np.minimum(np.maximum(log.ages - widths, log.ages_before), log.ages))
