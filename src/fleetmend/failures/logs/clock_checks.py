"""Signs in the readings of a table's clock that it does not mean what it was read as.

A check never changes the reading. It notes a doubt that says what was seen, and which option settles it.
"""

from contextlib import suppress

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.formatting import counted, number
from fleetmend.errors import InputError, format_list
from fleetmend.failures.intensity import TINY
from fleetmend.failures.logs.log import Log, Notes, Rows, is_one_of
from fleetmend.failures.logs.source import MOST_SEARCHED, Source, Table, days_of
from fleetmend.failures.logs.vocabulary import NO_COLUMN, PLANNED_WORK, Event, LogOptions, fold, headings_like
from fleetmend.files.columns import Columns

UNLIKELY = 1e-3
"""A pattern that chance makes less often than this is a sign."""
OUT_OF_LINE = 500
"""A reading this many times any other is suspect. It is half of 1,000, the factor of a slip in the unit."""
NINES_OUT_OF_LINE = 5
"""A row of nines, such as 99999, is suspect already at this many times any other reading."""
LOST_SHARE = 0.05
"""A larger share of units with no operating time is more than the rounding of ages explains."""
LOST_SHARE_FROM_RENEWAL = 0.5
"""The same for a log that is observed from each unit's first renewal, where some loss is to be expected."""
MOSTLY_REPEATED = 0.6
"""If a larger share of the distinct failures is repeated, the whole log may have been entered twice."""
MOST_LISTED_ROWS = 8
GRID_TOLERANCE = 1e-6
"""A reading that is this near to a multiple of a step, in steps, was rounded to that step."""


class ClockChecks:
    """Each method takes the rows of one log, which may be one group of the table, and notes any doubt."""

    def __init__(self, source: Source, table: Table, clock: str, notes: Notes) -> None:
        self._source = source
        self._table = table
        self._clock = clock
        self._notes = notes
        self._heading = table.headings[clock]

    def check_outlier(self, rows: Rows) -> None:
        """Doubt a greatest reading that is a row of nines, or far above all others."""
        top = rows.readings.max()
        nines = top >= 9999 and set(f"{top:.0f}") == {"9"}
        near = rows.readings > top / (NINES_OUT_OF_LINE if nines else OUT_OF_LINE)
        others = len(near) - np.count_nonzero(near)
        if others < 3 or (rows.readings[near] < top).any() or not (nines or others > len(near) / 2):
            return
        next_greatest = rows.readings[~near].max()
        if next_greatest > 0:
            self._notes.doubt(
                f"{rows.where(near)}: {self._heading!r} is {number(top)}, where no other row is above "
                f"{number(next_greatest)}; it was read as written, so correct it if it is a placeholder or "
                "in another unit"
            )

    def check_successive_lives(self, rows: Rows) -> None:
        """Doubt rows that were read as one history, though the clock does not run on from each to the next.

        ``rows`` are grouped by unit, in file order.
        """
        if len(self._table) > MOST_SEARCHED:
            return
        cycling = rows.of_units_with(rows.resets & (self._clock != "total"))
        rows = rows.take(~rows.are(Event.IGNORE) & ~cycling)
        if len(rows) < 2 or rows.first.all():
            return
        cure = "if each row is a life of its own, set the option layout to lifetimes"
        for heading, days in self._date_column().items():
            if sign := self._contradiction_with_dates(rows, heading, days[rows.origins]):
                self._notes.doubt(f"{sign}; {cure}")
                return
        steps = rows.steps(rows.readings)
        units = rows.first.sum()
        listed_by_unit = np.mean(rows.steps(rows.origins) == 1) > 0.9 and units > 1
        unordered = len(steps) >= 4 and min(np.mean(steps < 0), np.mean(steps > 0)) >= 0.2
        vague = self._clock != "total" and self._clock not in self._source.named
        # An end row above all its unit's failures is likely only in a history.
        ends_of_histories = rows.are(Event.END) & (rows.over_unit(np.add, np.ones(len(rows))) > 1)
        if listed_by_unit and unordered and vague and ends_of_histories.sum() < max(2, units / 2):
            self._notes.doubt(
                f"{rows.where(rows.falls)}: {self._heading!r} goes up and down within units, whose rows were "
                f"sorted into one history; {cure}, or set the option columns to gap={self._heading} for the "
                f"time since the row before, or to age={self._heading} if the rows are only out of order"
            )

    def _date_column(self) -> dict[str, Floats]:
        """The days of the table's one column of dates, by its heading, or nothing."""
        table = self._table
        if "date" in self._source.absent:
            return {}
        with suppress(InputError):
            if isinstance(table, Columns) and "date" in table:
                return {table.headings["date"]: days_of(table, "date")}
        with suppress(InputError):
            if isinstance(table, Columns) and "start" in table and table.holds_dates("start"):
                return {table.headings["start"]: days_of(table, "start")}
        days = self._source.others_if_cheap(table).days
        return days if len(days) == 1 else {}

    def _contradiction_with_dates(self, rows: Rows, heading: str, days: Floats) -> str | None:
        """How a column of dates contradicts one running clock, in words, if it does."""
        order = np.lexsort((rows.readings, days, rows.units))
        order = order[~np.isnan(days[order])]
        if len(order) < 2:
            return None
        dated = rows.take(order)
        clock = self._heading
        if dated.falls.any():
            return (
                f"{dated.where(dated.falls)}: {clock!r} is less than on an earlier {heading!r}, and the rows "
                f"were put in its order. Correct it, or set the option columns to date={heading} if it is no "
                f"clock, or to date={NO_COLUMN} if the dates are wrong"
            )
        day_steps = np.diff(days[order])
        later = ~dated.first[1:] & (day_steps > 0)
        if not later.any():
            return None
        place = dated.where(np.append(False, later))
        if headings_like("installed", [heading]):
            return f"{place}: the unit has a new {heading!r}, but {clock!r} was read as running on"
        if np.count_nonzero(later) < 5:
            return None

        def spread_of_daily_use(uses: Floats) -> float:
            with np.errstate(divide="ignore", invalid="ignore"):
                return np.log(uses[later] / day_steps[later]).std()

        # The use in a day is about steady, whether the clock runs on or starts anew on each date.
        if_running_on = spread_of_daily_use(np.diff(dated.readings))
        if_anew = min(spread_of_daily_use(dated.readings[:-1]), spread_of_daily_use(dated.readings[1:]))
        if if_anew < min(if_running_on / 3, 0.2):
            matches = f"matches the time from one {heading!r} to the next"
            return f"{place}: {clock!r} {matches}, but was read as running on"
        return None

    def check_running_clock(self, readings: Floats, options: LogOptions) -> None:
        """Doubt rows that were read as lives for their several ends, but look like one unit's history."""
        steps = np.diff(readings)
        monotone = (steps > 0).all() or (steps < 0).all()
        if len(steps) < 4 or "count" in self._table or not monotone:
            return
        codes = options.events or {}
        planned_work = [code for code, name in codes.items() if name == "end" and fold(code) in PLANNED_WORK]
        if planned_work or _too_even_for_lives(readings):
            self._notes.doubt(
                f"{self._table.where}: {self._heading!r} runs on from row to row like the clock of one "
                "machine, but each row was read as the life of another; if they are one history, set the "
                f"option layout to one-unit and columns to total={self._heading}, and give "
                f"{planned_work[0] if planned_work else 'each end'} the event scheduled-overhaul or ignore; "
                "otherwise set layout to lifetimes"
            )

    def check_late_first_readings(self, rows: Rows) -> None:
        """Doubt routine rows that come at a steady pace, but only from a high age on."""
        if len(self._table) > MOST_SEARCHED or 2 * rows.are(Event.IGNORE).sum() < len(rows):
            return
        if rows.resets.any() or rows.are(Event.START).any():
            return
        rows = rows.by_reading()
        pace = rows.take(rows.are(Event.IGNORE)).steady_pace()
        first = float(np.median(rows.readings[rows.first]))
        if pace is not None and first > 3 * pace:
            self._notes.doubt(
                f"{self._table.where}: units have a row about every {number(pace, 3)} on {self._heading!r}, "
                f"but their first at about {number(first, 3)}, and were read as free of failures until "
                "then; if the log begins there, set the option observed_from to first-row"
            )

    def check_lost_time(self, log: Log, rows: Rows, options: LogOptions, dated: bool) -> None:
        """Warn of units that are in the table, and add no operating time to the log."""
        present = np.zeros(rows.units.max() + 1, dtype=bool)
        watched = np.zeros_like(present)
        present[rows.units if dated else log.units[log.ends > 0]] = True
        watched[log.units[log.ends > log.starts]] = True
        lost = present & ~watched
        if not lost.any() or not watched.any():
            return
        tolerated = LOST_SHARE
        if options.observed_from == "first-renewal":
            tolerated = LOST_SHARE_FROM_RENEWAL
            cure = "none ran on after a renewal, and if those last longest, a longer log is needed"
        elif dated:
            cure = "add a start row and an end row, or set the options start_date and end_date"
        elif "start" in self._notes.used:
            start = self._table.headings["start"]
            cure = (
                f"if {start!r} is the last inspection and no entry, set the option columns to lower={start}"
            )
        else:
            cure = "give each an end row after its start"
        self._notes.warn(
            f"{rows.where(lost[rows.units])}: the operating time of {counted(int(lost.sum()), 'unit')} of "
            f"{present.sum():,} is nil or unknown, and so counts for nothing; {cure}",
            as_doubt=lost.sum() > tolerated * present.sum(),
        )

    def check_duplicates(self, rows: Rows, modes: Indices | None, day: float | None) -> None:
        """Warn of failures that repeat the row before. The rows must be in the order in which they happened.

        Ties are common where ages are rounded, or where the log does not say which of several parts failed.
        So a few are pointed out only if the rows give a date or a mode, and no other column tells them apart.
        ``day`` is the operating time in a day, for a log by date.
        """
        tied, earlier = _tied_failures(rows, modes)
        if not len(tied):
            return
        failures = int(np.count_nonzero(rows.failed))
        ties = counted(len(tied), "failure")
        self._notes.roles["Ties"] = f"{ties} with the unit and time of another, each counted"
        originals = len(np.setdiff1d(earlier, tied))
        mostly_repeated = len(tied) > 1 and originals > MOSTLY_REPEATED * (failures - len(tied))
        if not mostly_repeated:
            if not day and modes is None:
                return
            others = self._source.others_if_cheap(self._table).texts
            alike = np.full(len(tied), len(others) == len(self._table.unused))
            for _, codes in others.values():
                alike &= codes[rows.origins[tied]] == codes[rows.origins[earlier]]
            tied = tied[alike]
            earlier = earlier[alike]
        if len(tied):
            self._notes.warn(
                f"{self._format_duplicates(rows, tied, earlier)}. Each was counted, as {len(tied):,} of "
                f"{counted(failures, 'failure')}; remove them if they were entered twice, or give real ties "
                "in a column count",
                as_doubt=_ties_exceed_chance(len(tied), rows, day),
            )

    def _format_duplicates(self, rows: Rows, tied: Indices, earlier: Indices) -> str:
        lines = self._table.lines
        original = rows.origins[earlier[rows.origins[tied].argmin()]]
        text = f"{rows.where(tied)}: is a duplicate of row {lines[original]}"
        others = lines[np.sort(rows.origins[tied])[1:]].tolist()
        if others:
            noun = "rows" if len(others) > 1 else "row"
            text += f"; other duplicates are in {noun} {format_list(others, MOST_LISTED_ROWS)}"
        return text


def _too_even_for_lives(readings: Floats) -> bool:
    """Bartlett's test. Sorted lives have gaps that vary at least as much as exponential ones do."""
    from scipy.special import chdtr  # Slow to import, and few logs have need of it.

    gaps = np.diff(np.sort(readings), prepend=0).clip(TINY)
    spread = np.log(gaps.mean()) - np.log(gaps).mean()
    count = len(gaps)
    return count >= 8 and spread < 0.3 and chdtr(count - 1, 2 * count * spread / (7 / 6)) < UNLIKELY


def _tied_failures(rows: Rows, modes: Indices | None) -> tuple[Indices, Indices]:
    """The failures that have the unit, event, reading and mode of an earlier row, and those earlier rows."""
    tied = np.flatnonzero(rows.readings[1:] == rows.readings[:-1]) + 1
    events = rows.events[tied]
    alike = (rows.units[tied] == rows.units[tied - 1]) & (events == rows.events[tied - 1])
    tied = tied[alike & is_one_of(events, Event.NO_FAULT_FOUND, Event.REPAIR)]
    if modes is None or not len(tied):
        return tied, tied - 1
    # Within each run of tied rows, bring those of one mode together.
    members = np.union1d(tied, tied - 1)
    runs = np.cumsum(~np.isin(members, tied))
    keys = runs * (modes.max() + 1) + modes[rows.origins[members]]
    order = np.argsort(keys, kind="stable")
    same = np.diff(keys[order]) == 0
    return members[order][1:][same], members[order][:-1][same]


def _ties_exceed_chance(ties: int, rows: Rows, day: float | None) -> bool:
    """Whether so many ties matter, and are more than the rounding of the clock would make."""
    from scipy.special import pdtrc  # Slow to import, and few logs have need of it.

    failures = rows.take(rows.failed)
    step = _rounding_step(failures.readings, day)
    gaps = np.diff(failures.readings)[~failures.first[1:] & ~failures.renewed[1:]]
    # Rounding makes half as many gaps of 0 as of one step.
    by_short_gaps = [np.count_nonzero((gaps > 0) & (gaps < (k + 0.5) * step)) / (2 * k) for k in (1, 5)]
    by_mean_gap = len(gaps) * step / 2 / max(gaps.mean(), step, TINY)
    chance = pdtrc(ties - 1, max(*by_short_gaps, by_mean_gap))
    count = len(failures)
    return count < 8 or (ties >= count / 10 and chance < 0.05) or (ties >= count / 50 and chance < UNLIKELY)


def _rounding_step(ages: Floats, day: float | None) -> float:
    """The step to which the ages seem to be rounded, or 0."""
    for step in (day or 1, 1, 0.1, 0.01):
        if np.allclose(ages / step, np.rint(ages / step), rtol=0, atol=GRID_TOLERANCE):
            return step
    return 0
