"""A log's column of starts: whether it is one, and what it holds.

"Start" heads many things that are no entry age. So unless the user names the column, or the clock is its
stop, one that does not fit is passed over with a doubt.
"""

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.errors import InputError
from fleetmend.failures.logs.reading.dating import Calendar
from fleetmend.failures.logs.reading.notes import Notes
from fleetmend.failures.logs.reading.source import Table
from fleetmend.failures.logs.reading.spells import cut_into_spells
from fleetmend.failures.logs.reading.start_stop import with_start_rows
from fleetmend.failures.logs.rows import Rows, is_one_of
from fleetmend.failures.logs.vocabulary import NO_COLUMN, Event, LogOptions, headings_like


class Starts:
    def __init__(self, table: Table, clock: str, options: LogOptions, notes: Notes) -> None:
        self._table, self._clock, self._options, self._notes = table, clock, options, notes
        self._heading = table.headings.get("start", "")
        self._named = "start" in (options.columns or {})
        self._binding = self._named or clock == "stop"

    def numbers(self) -> Floats | None:
        """For a log whose clock is a number."""
        table, clock = self._table, self._clock
        if "start" not in table:
            return None
        if self._binding:
            if clock == "gap" and self._options.layout != "lifetimes":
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
        elif clock == "gap" or "stop" in table or self._is("installed"):
            self._pass_over(f"{table.where}: {self._heading!r} may not be an age on the log's clock")
        else:
            return starts
        return None

    def dates(self, rows: Rows, calendar: Calendar) -> Floats | None:
        """For a log by date. A work order has a start too, so the heading must say that it is the unit's."""
        table, heading = self._table, self._heading
        if "start" not in table:
            return None
        if self._named or self._options.layout == "lifetimes":
            return calendar.starts()
        if self._is("installed") and not is_one_of(rows.events, Event.START).any():
            if not self._options.start_date and not rows.resets.any():
                return calendar.starts()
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

    def added(self, rows: Rows, starts: Floats, *, resets: bool, dated: bool) -> Rows | None:
        """The rows with their start rows, or None if the column is passed over."""
        repeated = self._clock != "stop" or self._is("entry") or self._is("installed")
        try:
            covered = with_start_rows(
                rows, starts, resets=resets, repeated=repeated, zero=-np.inf if dated else 0
            )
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

    def _is(self, kind: str) -> bool:
        return bool(headings_like(kind, [self._heading]))

    def _pass_over(self, cause: str) -> None:
        self._notes.doubt(
            f"{cause}. So {self._heading!r} was passed over, and no late entry was read from it; if that is "
            f"right, set the option columns to start={NO_COLUMN}"
        )
