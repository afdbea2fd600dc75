"""Signs that a log does not mean what it was read as. Each gives a doubt that names its place."""

from contextlib import suppress

import numpy as np

from fleetmend.core.arrays import Indices
from fleetmend.core.view import counted, number
from fleetmend.errors import InputError, some
from fleetmend.failures.logs.reading.arrays import Coded
from fleetmend.failures.logs.reading.notes import Notes
from fleetmend.failures.logs.reading.source import Source, Table
from fleetmend.failures.logs.rows import Rows, is_one_of
from fleetmend.failures.logs.vocabulary import CANCELLED, NO_COLUMN, Event, fold, headings_like
from fleetmend.files.tables.reader import Columns

OUT_OF_LINE = 1000
MOST_SEARCHED = 100_000
"""In a table of more rows, the checks of further columns and of names would cost as much as the fit."""

_AT_STAKE = {
    "count": ("count", "each row was read as one event", "a row stands for that many"),
    "quantity": ("count", "each row was read as one event", "a row stands for that many"),
    "start": ("start", "late entry was not read from it", "observation of a row starts there"),
    "censored": ("censored", "it decided no row's event", "it marks the rows that are no failures"),
}
"""For each kind of heading: the column that it may be, what followed, and when that is wrong."""


def passed_over(source: Source, table: Table, rows: Rows, notes: Notes) -> None:
    """Headings that were not used, and would change the answer if they mean what they seem to."""
    for kind, (column, outcome, meaning) in _AT_STAKE.items():
        if column not in table and column not in source.absent:
            notes.doubts += [
                f"{table.where}: {heading!r} was passed over, so {outcome}; if {meaning}, set the option "
                f"columns to {column}={heading}, and otherwise to {column}={NO_COLUMN}"
                for heading in headings_like(kind, table.unused)[:1]
            ]
    if (until := headings_like("until", table.unused)) and not is_one_of(rows.events, Event.END).any():
        notes.doubts.append(
            f"{table.where}: {until[0]!r} was passed over, so each unit was observed only up to its last "
            "row; if it tells how long the unit ran on, give each unit an end row there"
        )
    if (survivors := headings_like("survivors", table.unused)) and not is_one_of(
        rows.events, Event.END
    ).any():
        notes.doubts.append(
            f"{table.where}: {survivors[0]!r} was passed over, so no unit is censored; if it tells of units "
            "that did not fail, give them rows of their own, with the event end"
        )
    if len(table) <= MOST_SEARCHED:
        _cancelled(source, table, rows, notes)


def _unused(source: Source, table: Table, headings: list[str]) -> dict[str, Coded]:
    found = source.texts(headings) if headings else {}
    return {heading: column for heading, column in found.items() if len(column[1]) == len(table)}


def _cancelled(source: Source, table: Table, rows: Rows, notes: Notes) -> None:
    failed = is_one_of(rows.events, Event.NO_FAULT_FOUND, Event.OVERHAUL)
    for heading, (labels, codes) in _unused(
        source, table, headings_like("order status", table.unused)
    ).items():
        # SAP lists several statuses in one cell.
        void = np.array([not CANCELLED.isdisjoint(map(fold, str(label).split())) for label in labels])
        if (flagged := failed & void[codes[rows.origins]]).any():
            notes.doubts.append(
                f"{rows.where(flagged)}: {heading!r} marks {counted(int(flagged.sum()), 'failure')} as "
                "cancelled, and each was counted; remove the orders that were not carried out"
            )


def rival_unit(source: Source, table: Table, rows: Rows, notes: Notes) -> None:
    """A heading such as "System" may name a kind of part, unless its start or end rows bear it out."""
    if "unit" not in notes.used or "unit" in source.named or len(table) > MOST_SEARCHED:
        return
    own = table.headings["unit"]
    bounded = is_one_of(rows.events, Event.START) | is_one_of(rows.events, Event.END)
    if bounded.any() or not headings_like("vague unit", [own]):
        return
    rivals = [*headings_like("unit", table.unused), *headings_like("serial", table.unused)]
    rivals = [heading for heading in rivals if not headings_like("vague unit", [heading])]
    for heading, (labels, codes) in _unused(source, table, rivals).items():
        pairs = np.unique(rows.units * len(labels) + codes[rows.origins])
        if len(labels) < len(table) and len(pairs) > len(np.unique(rows.units)):
            notes.doubts.append(
                f"{table.where}: {own!r} was read as the unit, though {heading!r} differs within one; set "
                f"the option columns to unit={heading} if that names the machine, and otherwise to unit={own}"
            )


def against_dates(table: Table, rows: Rows, clock: str, notes: Notes) -> None:
    """A clock that runs backwards by the log's own dates is a downtime, a mistyped reading or a new meter."""
    if not isinstance(table, Columns) or "date" not in table or len(table) > MOST_SEARCHED:
        return
    with suppress(InputError):
        dates = table.dates("date")[rows.origins]
        known = ~np.isnat(dates) & ~is_one_of(rows.events, Event.IGNORE)
        known &= ~rows.of_units_with(rows.resets & (clock != "total"))
        dated = rows.take(known).take(np.lexsort((rows.readings[known], dates[known], rows.units[known])))
        if known.any() and dated.falls.any():
            heading, date = table.headings[clock], table.headings["date"]
            notes.doubts.append(
                f"{dated.where(dated.falls)}: {heading!r} is less than on an earlier {date!r}, and the rows "
                f"were put in its order; correct it, or set the option columns to date={date} if it is no "
                f"clock, or to date={NO_COLUMN} if the dates are wrong"
            )


def duplicates(
    source: Source, table: Table, rows: Rows, modes: Indices | None, dated: bool, notes: Notes
) -> None:
    """Failures that repeat the row before. The rows must be in the order in which they happened.

    Ties are common where ages are rounded, or where the log does not say which of several parts failed. So
    a few are a doubt only if the rows give a date or a mode, and no other column tells them apart.
    """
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
    notes.roles["Ties"] = f"{counted(len(tied), 'failure')} with the unit and time of another, each counted"
    mostly = len(tied) > 1 and len(np.setdiff1d(earlier, tied)) > 0.6 * (failures - len(tied))
    if not mostly:
        if not dated and modes is None:
            return
        others = _unused(source, table, table.unused) if len(table) <= MOST_SEARCHED else {}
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
        notes.doubts.append(
            f"{rows.place(int(repeats[0]))}: is a duplicate of {original}"
            + (f"; other duplicates are in row{'s' * bool(lines[1:])} {some(lines, 8)}{rest}" * bool(lines))
            + f". Each was counted, as {len(tied):,} of {counted(int(failures), 'failure')}; remove them if "
            "they were entered twice, or give real ties in a column count"
        )


def out_of_line(rows: Rows, heading: str, notes: Notes) -> None:
    """A greatest reading that is a row of nines, or far above all others."""
    top = rows.readings.max()
    nines = top >= 9999 and set(f"{top:.0f}") == {"9"}
    near = rows.readings > top / (5 if nines else OUT_OF_LINE / 2)
    others = len(near) - np.count_nonzero(near)
    if others < 3 or (rows.readings[near] < top).any() or not (nines or others > len(near) / 2):
        return
    if (next_greatest := rows.readings[~near].max()) > 0:
        notes.doubts.append(
            f"{rows.where(near)}: {heading!r} is {number(top)}, where no other row is above "
            f"{number(next_greatest)}; it was read as written, so correct it if it is a placeholder or in "
            "another unit"
        )
