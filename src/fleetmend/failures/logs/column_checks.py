"""Signs in the columns that played no part that a table does not mean what it was read as.

A check never changes the reading. It notes a doubt that says what was seen, and which option settles it.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from fleetmend.core.arrays import Mask
from fleetmend.core.formatting import counted
from fleetmend.errors import InputError, format_list
from fleetmend.failures.logs.events import decode
from fleetmend.failures.logs.log import Notes, Rows, is_one_of
from fleetmend.failures.logs.source import Others, Source, Table
from fleetmend.failures.logs.vocabulary import (
    CANCELLED,
    NO_COLUMN,
    PLANNED_WORK,
    SURVIVORS,
    Event,
    LogOptions,
    fold,
    headings_like,
    headings_of_wear,
)

MOST_CODES = 200
"""A column with more distinct texts holds remarks, and no codes."""
STEADY_SHARE = 0.8
"""A number moves steadily if this share of its steps go one way."""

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


class _Contradiction(NamedTuple):
    """The rows of the table that one column marks as no failures."""

    heading: str
    rows: Mask
    meaning: str
    cure: str


class ColumnChecks:
    """Each method takes the rows of one log, which may be one group of the table, and notes any doubt."""

    def __init__(self, source: Source, table: Table, notes: Notes) -> None:
        self._source = source
        self._table = table
        self._notes = notes

    @property
    def _others(self) -> Others:
        return self._source.others_if_cheap(self._table)

    def check_passed_over(self, rows: Rows, lifetimes: bool) -> None:
        """Doubt columns that were not used, and would change the answer if they mean what they seem to."""
        table = self._table
        for kind, (column, outcome, meaning) in _AT_STAKE.items():
            if column in table or column in self._source.absent or (kind == "lower" and not lifetimes):
                continue
            suspects = headings_like(kind, table.unused)
            if kind == "quantity" and lifetimes and not headings_like("count", table.unused):
                suspects += self._headings_of_counts(rows)
            if suspects:
                self._notes.doubt(
                    f"{table.where}: {suspects[0]!r} was passed over, so {outcome}; if {meaning}, set the "
                    f"option columns to {column}={suspects[0]}, and otherwise to {column}={NO_COLUMN}"
                )
        if rows.are(Event.END).any():
            return
        if suspects := headings_like("until", table.unused):
            self._notes.doubt(
                f"{table.where}: {suspects[0]!r} was passed over, so each unit was observed only up to its "
                "last row; if it tells how long the unit ran on, give each unit an end row there"
            )
        if suspects := headings_like("survivors", table.unused):
            self._notes.doubt(
                f"{table.where}: {suspects[0]!r} was passed over, so no unit is censored; if it tells of "
                "units that did not fail, give them rows of their own, with the event end"
            )

    def _headings_of_counts(self, rows: Rows) -> Iterator[str]:
        """Columns of whole numbers that are small for failures, and several times larger for survivors."""
        failed = rows.origins[rows.are(Event.OVERHAUL)]
        survived = rows.origins[rows.are(Event.END)]
        if len(failed) < 2 or len(survived) < 2:
            return
        for heading, values in self._others.numbers.items():
            whole = (values == np.rint(values)).all() and values.min() >= 1
            if not whole or np.median(values[failed]) > 5:
                continue
            if np.median(values[survived]) >= 2 * values[failed].max():
                yield heading

    def check_events_elsewhere(self, rows: Rows, lifetimes: bool) -> None:
        """Doubt rows that were read as failures, though a code in another column says that they are none."""
        table = self._table
        failed = rows.failed
        for found in self._contradictions(lifetimes):
            if (flagged := failed & found.rows[rows.origins]).any():
                self._notes.doubt(
                    f"{rows.where(flagged)}: {found.heading!r} marks "
                    f"{counted(int(flagged.sum()), 'failure')} as {found.meaning}, and each was counted; "
                    f"{found.cure}"
                )
                return
        column = self._notes.event_column
        all_failed = rows.are(Event.OVERHAUL if lifetimes else Event.REPAIR).all()
        if not column or column in self._source.named or not all_failed:
            return
        if rivals := headings_like("event", table.unused):
            self._notes.doubt(
                f"{table.where}: {table.headings[column]!r} makes every row a failure; "
                f"{self._advice_on_rival(rivals[0])}"
            )

    def _contradictions(self, lifetimes: bool) -> Iterator[_Contradiction]:
        table = self._table
        column = self._notes.event_column
        if column == "event" and "censored" in table:
            heading = table.headings["censored"]
            with suppress(InputError):
                events, _ = decode(table, "censored", LogOptions())
                cure = f"to follow it, set columns to censored={heading}"
                yield _Contradiction(heading, is_one_of(events, Event.END), "censored", cure)

        settled = column in self._source.named or "event" in self._source.absent
        modes = {table.headings["mode"]: table.coded("mode")} if "mode" in table else {}
        # With no column of events, the reader has already asked about the unused columns.
        searched = modes | self._others.texts if column else modes
        for heading, (labels, codes) in searched.items():
            if not isinstance(labels, list) or (len(labels) > MOST_CODES and heading not in modes):
                continue
            if headings_like("order status", [heading]):  # SAP lists several statuses in one cell.
                cancelled = np.array([not CANCELLED.isdisjoint(map(fold, label.split())) for label in labels])
                cure = "remove the orders that were not carried out"
                yield _Contradiction(heading, cancelled[codes], "cancelled", cure)
            contrary = self._deny_failure(labels, heading in modes, lifetimes)
            if not settled and contrary.any() and not contrary.all():
                texts = [repr(label or "empty") for label in np.array(labels)[contrary].tolist()]
                cure = self._advice_on_rival(heading)
                yield _Contradiction(heading, contrary[codes], format_list(texts, 3), cure)

    def _deny_failure(self, labels: list[str], of_modes: bool, lifetimes: bool) -> Mask:
        """Flag the labels that say that their row is no failure."""
        codes = list(map(fold, labels))
        denials = {*PLANNED_WORK, *SURVIVORS}
        if not of_modes:
            denials -= _PRESENT_STATES
        if lifetimes:
            denials.add("suspension")
        if lifetimes and not self._notes.event_column:
            denials |= _NO_MODE
            if not {"a", "b"} & set(codes):  # Beside A and B, a C is just another mode.
                denials |= {"s", "c"}
        return np.array([code in denials for code in codes])

    def _advice_on_rival(self, heading: str) -> str:
        column = self._notes.event_column
        if column is None:
            return (
                f"give that code its event, as in events CODE=end, or else set columns to event={NO_COLUMN}"
            )
        return (
            f"if {heading!r} holds the events, set the option columns to event={heading}, and otherwise to "
            f"{column}={self._table.headings[column]}"
        )

    def check_readings_of_wear(self, rows: Rows) -> None:
        """Doubt a table with no events in which a number moves one way as each unit ages, as wear does."""
        if self._notes.event_column or "event" in self._source.absent:
            return
        for heading, column in self._others.numbers.items():
            values = column[rows.origins]
            steps = rows.steps(values)
            steps = steps[~np.isnan(steps)]
            one_way = max(np.count_nonzero(steps > 0), np.count_nonzero(steps < 0))
            if not (headings_of_wear([heading]) and 3 * one_way > 2 * np.count_nonzero(steps)):
                if len(steps) < 6 or one_way < STEADY_SHARE * len(steps):
                    continue
                if np.mean(steps == 1) > STEADY_SHARE:
                    continue  # A running number.
                if (values == np.rint(values)).all() and steps.min() >= 0 and rows.steady_pace() is None:
                    continue  # Another meter, or the numbers of work orders.
            self._notes.doubt(
                f"{self._table.where}: {heading!r} {'rises' if steps.sum() > 0 else 'falls'} steadily as "
                "each unit ages, like readings of wear, but every row was read as a failure; fit such "
                "readings with the model gamma-wear (--model gamma-wear), or if each row is a failure, set "
                f"the option columns to event={NO_COLUMN}"
            )
            return

    def check_rival_unit(self, rows: Rows) -> None:
        """Doubt a heading such as "System", which may name a kind of part, if no start or end backs it."""
        table = self._table
        if "unit" not in self._notes.used or "unit" in self._source.named:
            return
        taken = table.headings["unit"]
        if (rows.are(Event.START) | rows.are(Event.END)).any() or not headings_like("vague unit", [taken]):
            return
        for heading, (labels, codes) in self._others.texts.items():
            names_machines = headings_like("unit", [heading]) or headings_like("serial", [heading])
            if not names_machines or headings_like("vague unit", [heading]):
                continue
            pairs = np.unique(rows.units * len(labels) + codes[rows.origins])
            if len(labels) < len(table) and len(pairs) > len(np.unique(rows.units)):
                self._notes.doubt(
                    f"{table.where}: {taken!r} was read as the unit, though {heading!r} differs within one; "
                    f"set the option columns to unit={heading} if that names the machine, and otherwise to "
                    f"unit={taken}"
                )
