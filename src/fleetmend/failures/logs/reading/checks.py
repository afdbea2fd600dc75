"""Signs that a log does not mean what it was read as. Each gives a doubt that names its place."""

import numpy as np

from fleetmend.core.arrays import Indices
from fleetmend.core.view import counted, number
from fleetmend.errors import some
from fleetmend.failures.logs.reading.notes import Notes
from fleetmend.failures.logs.reading.source import Source, Table
from fleetmend.failures.logs.rows import Rows, is_one_of
from fleetmend.failures.logs.vocabulary import NO_COLUMN, Event, headings_like

OUT_OF_LINE = 1000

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


def duplicates(table: Table, rows: Rows, modes: Indices | None, dated: bool, notes: Notes) -> None:
    """Failures that repeat the row before. The rows must be in the order in which they happened.

    Ties are common where ages are rounded, or where the log does not say which of several parts failed. So
    a few are a doubt only if the rows give a date or a mode, and have no other column that may differ.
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
    if mostly or ((dated or modes is not None) and not table.unused):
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
