"""Signs in the columns that played no part that a table does not mean what it was read as."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from fleetmend.core.view import counted
from fleetmend.errors import InputError, format_list
from fleetmend.failures.logs.reading.events import decoded
from fleetmend.failures.logs.reading.notes import Notes
from fleetmend.failures.logs.reading.source import Others, Source, Table
from fleetmend.failures.logs.rows import Flags, Rows, is_one_of, steady_pace
from fleetmend.failures.logs.vocabulary import (
    CANCELLED,
    NO_COLUMN,
    PLANNED_WORK,
    SURVIVORS,
    Event,
    LogOptions,
    fold,
    headings_like,
)

MOST_CODES = 200
"""A column with more distinct texts holds remarks, and no codes."""

_AT_STAKE = {
    "count": ("count", "each row was read as one event", "a row stands for that many"),
    "quantity": ("count", "each row was read as one event", "a row stands for that many"),
    "start": ("start", "late entry was not read from it", "observation of a row starts there"),
    "censored": ("censored", "it decided no row's event", "it marks the rows that are no failures"),
    "lower": ("lower", "each failure's age was read as exact", "the unit was last seen working there"),
}
"""For each kind of heading: the column that it may be, what followed, and when that is wrong."""
_PRESENT_STATES = {"ok", "running", "inservice", "working"}
"""Beside a failure, these may well tell of the unit's state today."""
_NO_MODE = {"", "-", "0", "none"}


class _Contrary(NamedTuple):
    """The rows of the table that one column marks as no failures."""

    heading: str
    rows: Flags
    meaning: str
    cure: str


class ColumnChecks:
    """Each takes the rows of one log, which may be one group of the table, and notes any doubt."""

    def __init__(self, source: Source, table: Table, notes: Notes) -> None:
        self._source, self._table, self._notes = source, table, notes

    @property
    def _others(self) -> Others:
        return self._source.searched(self._table)

    def passed_over(self, rows: Rows, lifetimes: bool) -> None:
        """Columns that were not used, and would change the answer if they mean what they seem to."""
        table, notes = self._table, self._notes
        unused = table.unused
        for kind, (column, outcome, meaning) in _AT_STAKE.items():
            if column in table or column in self._source.absent or (kind == "lower" and not lifetimes):
                continue
            suspects = headings_like(kind, unused)
            if kind == "quantity" and lifetimes and not headings_like("count", unused):
                suspects += self._like_counts(rows)
            for heading in suspects[:1]:
                notes.doubt(
                    f"{table.where}: {heading!r} was passed over, so {outcome}; if {meaning}, set the option "
                    f"columns to {column}={heading}, and otherwise to {column}={NO_COLUMN}"
                )
        if is_one_of(rows.events, Event.END).any():
            return
        for heading in headings_like("until", unused)[:1]:
            notes.doubt(
                f"{table.where}: {heading!r} was passed over, so each unit was observed only up to its last "
                "row; if it tells how long the unit ran on, give each unit an end row there"
            )
        for heading in headings_like("survivors", unused)[:1]:
            notes.doubt(
                f"{table.where}: {heading!r} was passed over, so no unit is censored; if it tells of units "
                "that did not fail, give them rows of their own, with the event end"
            )

    def _like_counts(self, rows: Rows) -> Iterator[str]:
        """Columns of whole numbers that are small for failures, and several times larger for survivors."""
        failed, survived = (rows.origins[is_one_of(rows.events, e)] for e in (Event.OVERHAUL, Event.END))
        for heading, values in self._others.numbers.items() if len(failed) > 1 < len(survived) else ():
            whole = (values == np.rint(values)).all() and values.min() >= 1
            if (
                whole
                and np.median(values[failed]) <= 5
                and np.median(values[survived]) >= 2 * values[failed].max()
            ):
                yield heading

    def events_elsewhere(self, rows: Rows, lifetimes: bool) -> None:
        """Rows that were read as failures, though a code in another column says that they are none."""
        table, notes, own = self._table, self._notes, self._own_events
        failed = is_one_of(rows.events, Event.NO_FAULT_FOUND, Event.OVERHAUL)
        for found in self._contrary_codes(lifetimes):
            if (flagged := failed & found.rows[rows.origins]).any():
                notes.doubt(
                    f"{rows.where(flagged)}: {found.heading!r} marks "
                    f"{counted(int(flagged.sum()), 'failure')} as {found.meaning}, and each was counted; "
                    f"{found.cure}"
                )
                return
        alike = is_one_of(rows.events, Event.OVERHAUL if lifetimes else Event.REPAIR).all()
        if own and own not in self._source.named and alike:
            for heading in headings_like("event", table.unused)[:1]:
                notes.doubt(
                    f"{table.where}: {table.headings[own]!r} makes every row a failure; "
                    f"{self._choice(heading)}"
                )

    @property
    def _own_events(self) -> str | None:
        """The column that gave the events, if any did."""
        return next((name for name in ("event", "censored") if name in self._notes.used), None)

    def _choice(self, heading: str) -> str:
        if (own := self._own_events) is None:
            return (
                f"give that code its event, as in events CODE=end, or else set columns to event={NO_COLUMN}"
            )
        return (
            f"if {heading!r} holds the events, set the option columns to event={heading}, and otherwise to "
            f"{own}={self._table.headings[own]}"
        )

    def _contrary_codes(self, lifetimes: bool) -> Iterator[_Contrary]:
        table, own = self._table, self._own_events
        if own == "event" and "censored" in table:
            heading = table.headings["censored"]
            with suppress(InputError):
                flags = is_one_of(decoded(table, "censored", LogOptions())[0], Event.END)
                yield _Contrary(
                    heading, flags, "censored", f"to follow it, set columns to censored={heading}"
                )
        settled = own in self._source.named or "event" in self._source.absent
        mode = {table.headings["mode"]: table.coded("mode")} if "mode" in table else {}
        # With no column of events, the reader has already asked about the unused columns.
        for heading, (labels, codes) in (mode | self._others.texts if own else mode).items():
            if not isinstance(labels, list) or (len(labels) > MOST_CODES and heading not in mode):
                continue
            if headings_like("order status", [heading]):  # SAP lists several statuses in one cell.
                void = np.array([not CANCELLED.isdisjoint(map(fold, label.split())) for label in labels])
                yield _Contrary(
                    heading, void[codes], "cancelled", "remove the orders that were not carried out"
                )
            folded, words = list(map(fold, labels)), {*PLANNED_WORK, *SURVIVORS}
            if heading not in mode:
                words -= _PRESENT_STATES
            if lifetimes:
                words.add("suspension")
            if lifetimes and not own:
                words |= _NO_MODE | (set() if {"a", "b"} & set(folded) else {"s", "c"})
            contrary = np.array([code in words for code in folded])
            if not settled and contrary.any() and not contrary.all():
                shown = format_list(
                    [repr(label or "empty") for label in np.array(labels)[contrary].tolist()], 3
                )
                yield _Contrary(heading, contrary[codes], shown, self._choice(heading))

    def readings_of_wear(self, rows: Rows) -> None:
        """With no events: a number that moves one way as each unit ages is a measure of its condition."""
        if self._own_events or "event" in self._source.absent:
            return
        for heading, values in self._others.numbers.items():
            own = values[rows.origins]
            steps = np.diff(own)[~rows.first[1:]]
            steps = steps[~np.isnan(steps)]
            most = max(np.count_nonzero(steps > 0), np.count_nonzero(steps < 0))
            if len(steps) < 6 or most < 0.8 * len(steps) or np.mean(steps == 1) > 0.8:
                continue
            if (own == np.rint(own)).all() and steps.min() >= 0 and steady_pace(rows) is None:
                continue  # Another meter, or the numbers of work orders.
            self._notes.doubt(
                f"{self._table.where}: {heading!r} {'rises' if steps.sum() > 0 else 'falls'} steadily as "
                "each unit ages, like readings of wear, but every row was read as a failure; give a row "
                "only where a unit failed or passed its limit, or if each row is a failure, set the option "
                f"columns to event={NO_COLUMN}"
            )
            return

    def rival_unit(self, rows: Rows) -> None:
        """A heading such as "System" may name a kind of part, unless its start or end rows bear it out."""
        table = self._table
        if "unit" not in self._notes.used or "unit" in self._source.named:
            return
        own = table.headings["unit"]
        bounded = is_one_of(rows.events, Event.START) | is_one_of(rows.events, Event.END)
        if bounded.any() or not headings_like("vague unit", [own]):
            return
        for heading, (labels, codes) in self._others.texts.items():
            named = headings_like("unit", [heading]) or headings_like("serial", [heading])
            if not named or headings_like("vague unit", [heading]):
                continue
            pairs = np.unique(rows.units * len(labels) + codes[rows.origins])
            if len(labels) < len(table) and len(pairs) > len(np.unique(rows.units)):
                self._notes.doubt(
                    f"{table.where}: {own!r} was read as the unit, though {heading!r} differs within one; "
                    f"set the option columns to unit={heading} if that names the machine, and otherwise to "
                    f"unit={own}"
                )
