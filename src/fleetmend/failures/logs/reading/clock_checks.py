"""Signs in the readings of a table's clock that it does not mean what it was read as."""

from contextlib import suppress

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.view import counted, number
from fleetmend.errors import InputError, format_list
from fleetmend.failures.logs.log import Log
from fleetmend.failures.logs.reading.notes import Notes
from fleetmend.failures.logs.reading.source import MOST_SEARCHED, Source, Table, days_of
from fleetmend.failures.logs.rows import Rows, is_one_of, steady_pace
from fleetmend.failures.logs.vocabulary import (
    NO_COLUMN,
    PLANNED_WORK,
    Event,
    LogOptions,
    fold,
    headings_like,
)
from fleetmend.files.columns import Columns

OUT_OF_LINE = 1000
LOST_SHARE = 0.05
"""So large a share of units with no operating time is more than the rounding of ages explains."""
UNLIKELY = 1e-3


class ClockChecks:
    """Each takes the rows of one log, which may be one group of the table, and notes any doubt."""

    def __init__(self, source: Source, table: Table, clock: str, notes: Notes) -> None:
        self._source, self._table, self._clock, self._notes = source, table, clock, notes
        self._heading = table.headings[clock]

    def successive_lives(self, rows: Rows) -> None:
        """Rows that were read as one history, though the clock does not run on from each to the next.

        ``rows`` are grouped by unit, in file order.
        """
        if len(self._table) > MOST_SEARCHED:
            return
        kept = ~is_one_of(rows.events, Event.IGNORE) & ~rows.of_units_with(
            rows.resets & (self._clock != "total")
        )
        if kept.sum() < 2 or (rows := rows.take(kept)).first.all():
            return
        lives = "if each row is a life of its own, set the option layout to lifetimes"
        for heading, days in self._dates().items():
            if sign := self._against_dates(rows, heading, days[rows.origins]):
                self._notes.doubt(f"{sign}; {lives}")
                return
        steps = np.diff(rows.readings)[~rows.first[1:]]
        together = np.mean(np.diff(rows.origins)[~rows.first[1:]] == 1) > 0.9 and rows.first.sum() > 1
        unordered = len(steps) >= 4 and min(np.mean(steps < 0), np.mean(steps > 0)) >= 0.2
        # An end row above all its unit's failures is likely only in a history.
        ended = is_one_of(rows.events, Event.END) & (rows.over_unit(np.add, np.ones(len(rows.units))) > 1)
        vague = self._clock != "total" and self._clock not in self._source.named
        if together and unordered and vague and ended.sum() < max(2, rows.first.sum() / 2):
            self._notes.doubt(
                f"{rows.where(rows.falls)}: {self._heading!r} goes up and down within units, whose rows were "
                f"sorted into one history; {lives}, or set the option columns to gap={self._heading} for the "
                f"time since the row before, or to age={self._heading} if the rows are only out of order"
            )

    def _dates(self) -> dict[str, Floats]:
        table = self._table
        if "date" in self._source.absent:
            return {}
        with suppress(InputError):
            if isinstance(table, Columns) and "date" in table:
                return {table.headings["date"]: days_of(table, "date")}
        with suppress(InputError):
            if isinstance(table, Columns) and "start" in table and table.holds_dates("start"):
                return {table.headings["start"]: days_of(table, "start")}
        return days if len(days := self._source.searched(table).days) == 1 else {}

    def _against_dates(self, rows: Rows, heading: str, days: Floats) -> str:
        """In words, how a column of dates contradicts one running clock, if it does."""
        order = np.lexsort((rows.readings, days, rows.units))
        order = order[~np.isnan(days[order])]
        if len(order) < 2:
            return ""
        dated, clock = rows.take(order), self._heading
        later = ~dated.first[1:] & (np.diff(days[order]) > 0)
        if dated.falls.any():
            return (
                f"{dated.where(dated.falls)}: {clock!r} is less than on an earlier {heading!r}, and the rows "
                f"were put in its order. Correct it, or set the option columns to date={heading} if it is no "
                f"clock, or to date={NO_COLUMN} if the dates are wrong"
            )
        place, between = later.any() and dated.where(np.append(False, later)), np.diff(days[order])[later]
        if place and headings_like("installed", [heading]):
            return f"{place}: the unit has a new {heading!r}, but {clock!r} was read as running on"
        if len(between) < 5:
            return ""
        # The use in a day is about steady, whether the clock runs on or starts anew on each date.
        with np.errstate(divide="ignore", invalid="ignore"):
            uses = np.diff(dated.readings), dated.readings[:-1], dated.readings[1:]
            running_on, *anew = (np.log(use[later] / between).std() for use in uses)
        if min(anew) < min(running_on / 3, 0.2):
            matches = f"matches the time from one {heading!r} to the next"
            return f"{place}: {clock!r} {matches}, but was read as running on"
        return ""

    def running_clock(self, readings: Floats, options: LogOptions) -> None:
        """Lives that were told from their several ends alone, and look like the history of one machine."""
        from scipy.special import chdtr  # Slow to import, and few logs have need of it.

        steps = np.diff(readings)
        if len(steps) < 4 or "count" in self._table or not ((steps > 0).all() or (steps < 0).all()):
            return
        # Sorted lives have gaps that vary at least as exponential ones do: Bartlett's test.
        gaps = np.diff(np.sort(readings), prepend=0).clip(1e-300)
        spread, count = np.log(gaps.mean()) - np.log(gaps).mean(), len(gaps)
        even = count >= 8 and spread < 0.3 and chdtr(count - 1, 2 * count * spread / (7 / 6)) < UNLIKELY
        work = [
            code
            for code, name in (options.events or {}).items()
            if name == "end" and fold(code) in PLANNED_WORK
        ]
        if even or work:
            self._notes.doubt(
                f"{self._table.where}: {self._heading!r} runs on from row to row like the clock of one "
                "machine, but each row was read as the life of another; if they are one history, set the "
                f"option layout to one-unit and columns to total={self._heading}, and give "
                f"{work[0] if work else 'each end'} the event scheduled-overhaul or ignore; otherwise set "
                "layout to lifetimes"
            )

    def late_first_readings(self, rows: Rows) -> None:
        """Routine rows that come at a steady pace, but only from a high age on."""
        routine = is_one_of(rows.events, Event.IGNORE)
        if len(self._table) > MOST_SEARCHED or 2 * routine.sum() < len(routine) or rows.resets.any():
            return
        if is_one_of(rows.events, Event.START).any():
            return
        rows = rows.by_reading()
        if (pace := steady_pace(rows.take(is_one_of(rows.events, Event.IGNORE)))) is None:
            return
        if (first := float(np.median(rows.readings[rows.first]))) > 3 * pace:
            self._notes.doubt(
                f"{self._table.where}: units have a row about every {number(pace, 3)} on {self._heading!r}, "
                f"but their first at about {number(first, 3)}, and were read as free of failures until "
                "then; if the log begins there, set the option observed_from to first-row"
            )

    def lost_time(self, log: Log, rows: Rows, options: LogOptions, dated: bool) -> None:
        """Units that are in the table, and add no operating time to the log."""
        size = rows.units.max() + 1
        present, watched = np.zeros(size, dtype=bool), np.zeros(size, dtype=bool)
        present[rows.units if dated else log.units[log.ends > 0]] = True
        watched[log.units[log.ends > log.starts]] = True
        if not (lost := present & ~watched).any() or not watched.any():
            return
        share, cure = LOST_SHARE, "give each an end row after its start"
        if options.observed_from == "first-renewal":
            share, cure = (
                0.5,
                "none ran on after a renewal, and if those last longest, a longer log is needed",
            )
        elif dated:
            cure = "add a start row and an end row, or set the options start_date and end_date"
        elif "start" in self._notes.used:
            start = self._table.headings["start"]
            cure = (
                f"if {start!r} is the last inspection and no entry, set the option columns to lower={start}"
            )
        text = (
            f"{rows.where(lost[rows.units])}: the operating time of {counted(int(lost.sum()), 'unit')} of "
            f"{present.sum():,} is nil or unknown, and so counts for nothing; {cure}"
        )
        (self._notes.doubt if lost.sum() > share * present.sum() else self._notes.warnings.append)(text)

    def duplicates(self, rows: Rows, modes: Indices | None, day: float | None) -> None:
        """Failures that repeat the row before. The rows must be in the order in which they happened.

        Ties are common where ages are rounded, or where the log does not say which of several parts failed.
        So a few are pointed out only if the rows give a date or a mode, and no other column tells them apart.
        ``day`` is the length of one in a log by date.
        """
        table, notes = self._table, self._notes
        tied = np.flatnonzero(rows.readings[1:] == rows.readings[:-1]) + 1
        events = rows.events[tied]
        alike = (rows.units[tied] == rows.units[tied - 1]) & (events == rows.events[tied - 1])
        tied = tied[alike & is_one_of(events, Event.NO_FAULT_FOUND, Event.REPAIR)]
        earlier = tied - 1
        if modes is not None and len(tied):
            group = np.union1d(tied, earlier)
            keys = np.cumsum(~np.isin(group, tied)) * (modes.max() + 1) + modes[rows.origins[group]]
            order = np.argsort(keys, kind="stable")
            same = np.diff(keys[order]) == 0
            tied, earlier = group[order][1:][same], group[order][:-1][same]
        if not len(tied):
            return
        failures = np.count_nonzero(is_one_of(rows.events, Event.NO_FAULT_FOUND, Event.OVERHAUL))
        notes.roles["Ties"] = (
            f"{counted(len(tied), 'failure')} with the unit and time of another, each counted"
        )
        mostly = len(tied) > 1 and len(np.setdiff1d(earlier, tied)) > 0.6 * (failures - len(tied))
        if not mostly:
            if not day and modes is None:
                return
            others = self._source.searched(table).texts
            same = np.full(len(tied), len(others) == len(table.unused))
            for _, codes in others.values():
                same &= codes[rows.origins[tied]] == codes[rows.origins[earlier]]
            tied, earlier = tied[same], earlier[same]
        if len(tied):
            repeats = np.sort(rows.origins[tied])
            first = int(rows.origins[tied].argmin())
            lines = [table.place(int(row)).rpartition(" ")[2] for row in repeats[1:9]]
            rest = f" and {len(repeats) - 9:,} more" * (len(repeats) > 9)
            original = table.place(int(rows.origins[earlier[first]])).rpartition(": ")[2]
            (notes.doubt if _beyond_chance(len(tied), rows, day) else notes.warnings.append)(
                f"{rows.place(int(repeats[0]))}: is a duplicate of {original}"
                + (
                    f"; other duplicates are in row{'s' * bool(lines[1:])} {format_list(lines, 8)}{rest}"
                    * bool(lines)
                )
                + f". Each was counted, as {len(tied):,} of {counted(int(failures), 'failure')}; remove them "
                "if they were entered twice, or give real ties in a column count"
            )

    def out_of_line(self, rows: Rows) -> None:
        """A greatest reading that is a row of nines, or far above all others."""
        top = rows.readings.max()
        nines = top >= 9999 and set(f"{top:.0f}") == {"9"}
        near = rows.readings > top / (5 if nines else OUT_OF_LINE / 2)
        others = len(near) - np.count_nonzero(near)
        if others < 3 or (rows.readings[near] < top).any() or not (nines or others > len(near) / 2):
            return
        if (next_greatest := rows.readings[~near].max()) > 0:
            self._notes.doubt(
                f"{rows.where(near)}: {self._heading!r} is {number(top)}, where no other row is above "
                f"{number(next_greatest)}; it was read as written, so correct it if it is a placeholder or "
                "in another unit"
            )


def _beyond_chance(ties: int, rows: Rows, day: float | None) -> bool:
    """Whether so many ties matter, and are more than the rounding of the clock would make."""
    from scipy.special import pdtrc

    failures = rows.take(is_one_of(rows.events, Event.NO_FAULT_FOUND, Event.OVERHAUL))
    ages, count = failures.readings, len(failures.readings)
    steps = (day or 1, 1, 0.1, 0.01)
    step = next(
        (step for step in steps if np.allclose(ages / step, np.rint(ages / step), rtol=0, atol=1e-6)), 0
    )
    gaps = np.diff(ages)[~failures.first[1:] & ~failures.renewed[1:]]
    # Rounding makes half as many gaps of 0 as of one step.
    near = [np.count_nonzero((gaps > 0) & (gaps < (k + 0.5) * step)) / (2 * k) for k in (1, 5)]
    chance = pdtrc(ties - 1, max(*near, len(gaps) * step / 2 / max(gaps.mean(), step, 1e-300)))
    return count < 8 or (ties >= count / 10 and chance < 0.05) or (ties >= count / 50 and chance < UNLIKELY)
