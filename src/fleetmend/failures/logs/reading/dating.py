"""A log's dates as operating time, without placeholders and with day and month in their places."""

from dataclasses import replace
from datetime import date

import numpy as np
from numpy.typing import NDArray

from fleetmend.core.arrays import Floats
from fleetmend.core.view import counted
from fleetmend.failures.logs.reading.notes import Notes
from fleetmend.failures.logs.rows import Rows, is_one_of
from fleetmend.failures.logs.vocabulary import Event, LogOptions
from fleetmend.files.cells import shown
from fleetmend.files.columns import Columns
from fleetmend.files.dates import half_swapped, placeholders, swap_day_and_month
from fleetmend.findings import Doubt, Note

Moments = NDArray[np.datetime64]


class Calendar:
    """The operating time from one of the log's own dates, which keeps the differences exact."""

    def __init__(self, table: Columns, clock: str, options: LogOptions, notes: Notes) -> None:
        self._table, self._options, self._notes = table, options, notes
        self._moments = self._dates(clock)
        self._placeholders = placeholders(self._moments)
        self._epoch = self._moments[(np.isnat(self._moments) | self._placeholders).argmin()]
        self.day = options.hours_per_day or 1
        self.start, self.end = self._option(options.start_date), self._option(options.end_date)

    def timed(self, rows: Rows) -> Rows:
        """The table's rows with their readings. An end row with a placeholder for a date ends nothing."""
        rows, void = rows.reading(self._running(self._moments)), self._placeholders
        if not void.any():
            return rows
        ends, starts = void & is_one_of(rows.events, Event.END), void & is_one_of(rows.events, Event.START)
        if self._options.layout == "lifetimes":
            ends = void & (rows.readings > 0)
        ignored = void & is_one_of(rows.events, Event.IGNORE)
        if self.end is None:
            outcome = "its unit was taken as observed only up to its last other row; set the option end_date"
            self._say(Doubt, rows, ends, f"{outcome} (--end-date) to the day of the export")
        else:
            self._say(Note, rows, ends, "end_date (--end-date) took its place")
        if self.start is None:
            starts = np.zeros_like(void)
        self._say(Note, rows, starts, "start_date (--start-date) took its place")
        dropped = ends | starts | ignored
        advice = "correct it, or for a start row set the option start_date (--start-date)"
        self._say(Doubt, rows, void & ~dropped, f"it was read as written; {advice}")
        events = np.where(dropped, np.int8(Event.IGNORE), rows.events)
        return replace(rows, events=events, readings=np.where(dropped, np.nan, rows.readings))

    def starts(self) -> Floats:
        moments = self._dates("start")
        if (void := placeholders(moments)).any():
            self._notes.doubt(
                f"{self._table.place(int(void.argmax()), 'start')}: {_day(moments[void][0])} looks like a "
                "placeholder, and was read as written; empty it, and set the option start_date (--start-date)"
            )
        return self._running(moments)

    def _say(self, kind: type[str], rows: Rows, flags: NDArray[np.bool_], outcome: str) -> None:
        if flags.any():
            more = np.count_nonzero(flags) - 1
            text = (
                f"{rows.where(flags)}: {_day(self._moments[flags][0])} looks like a placeholder"
                + f" ({more:,} more like it)" * bool(more)
                + f", and {outcome}"
            )
            self._notes.warnings.append(kind(text))

    def _dates(self, name: str) -> Moments:
        table = self._table
        moments, cells = table.dates(name), table._cells[name]
        if (converted := half_swapped(cells, moments)) is None:
            return moments
        swapped = np.where(converted, swap_day_and_month(moments), moments)
        row, text = (
            int((converted & (swapped != moments)).argmax()),
            int((~converted & ~np.isnat(moments)).argmax()),
        )
        mix = (
            f"{table.place(row, name)}: the column mixes text such as {shown(cells[text])} with "
            f"{counted(int(converted.sum()), 'date')} whose day could be a month, as when a spreadsheet "
            f"swaps day and month where it can. {_day(moments[row])} was read as"
        )
        if self._options.date_order:
            self._notes.warnings.append(f"{mix} {_day(swapped[row])}, by date_order, and so were the others")
            return swapped
        order = "dmy" if cells[text].strip().startswith(_day(moments[text])[-2:]) else "mdy"
        self._notes.doubt(
            f"{mix} it stands; if it was {_day(swapped[row])}, set the option date_order to {order} to swap "
            "them all back"
        )
        return moments

    def _running(self, moments: Moments | np.datetime64) -> Floats:
        return np.asarray((moments - self._epoch) / np.timedelta64(1, "D") * self.day)

    def _option(self, given: date | None) -> float | None:
        return None if given is None else float(self._running(np.datetime64(given, "ms")))


def _day(moment: np.datetime64) -> str:
    return str(moment.astype("datetime64[D]"))
