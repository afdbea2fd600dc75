"""Readings in order, and the gains of wear between them.

A *path* is the record of one part: a unit's readings from one replacement to the next.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from fleetmend.core.arrays import Floats, Indices, Mask
from fleetmend.errors import InputError
from fleetmend.failures.logs.log import Notes, Rows, latest, more_like_it
from fleetmend.failures.logs.vocabulary import Event

SAME_READING = 1e-13
"""Two readings that differ by less than this share of the greatest are equal, but for a float's rounding."""
_CLOCK_ADVICE = "; if the clock starts again at each replacement, set the option columns to age=HEADING"


@dataclass(frozen=True, eq=False, kw_only=True)
class Readings:
    """The points of every path, in order of unit and time."""

    points: Rows
    """The row and the time of each point. Its event is an overhaul where the part is new."""
    values: Floats
    """Each point's reading as the table has it, or NaN for a new part that was not measured."""
    opens: Mask
    """Which points open a path."""
    names: Sequence[str]
    """The unit of each row of the table."""
    new: float | None
    direction: int
    """1 if readings rise with wear, and -1 if they fall."""
    heading: str
    where: str
    path: Path | None
    time_unit: str | None
    notes: Notes

    @cached_property
    def wear(self) -> Floats:
        return np.nan_to_num(self.direction * (self.values - (self.new or 0)))

    @cached_property
    def ends(self) -> Indices:
        """The point at which each gain ends. It starts at the point before."""
        return np.flatnonzero(~self.opens)

    @cached_property
    def gaps(self) -> Floats:
        return np.diff(self.points.readings)[self.ends - 1]

    @cached_property
    def precision(self) -> float:
        """The least difference of readings that means anything."""
        return SAME_READING * max(np.nanmax(abs(self.values), initial=0), abs(self.new or 0))

    @cached_property
    def gains(self) -> Floats:
        gains = np.diff(self.wear)[self.ends - 1]
        return np.where(abs(gains) > self.precision, gains, 0)

    @cached_property
    def from_new(self) -> Mask:
        """Which gains start at a new part that was not measured."""
        return np.isnan(self.values[self.ends - 1])

    def thinned(self, stride: int) -> "Readings":
        """One point in each ``stride`` of every path, with its first and its last."""
        if stride == 1:
            return self
        kept = ((np.arange(len(self.opens)) - latest(self.opens)) % stride == 0) | np.roll(self.opens, -1)
        return replace(self, points=self.points.take(kept), values=self.values[kept], opens=self.opens[kept])

    def change(self, gain: int) -> str:
        """The place of a gain and its two readings, in words."""
        end = self.ends[gain]
        before = f"{self.values[end - 1]:.10g} in {_row_of(self.points, end - 1)}"
        if self.from_new[gain]:
            before = f"{self.new or 0:.10g}, which a new part is taken to read,"
        step = self.direction * self.gains[gain]
        verb = "rises" if step > 0 else "falls" if step < 0 else "goes"
        place = self.points.place(self.points.origins[end])
        return f"{place}: {self.heading!r} {verb} from {before} to {self.values[end]:.10g}"

    def refuse_falls(self) -> None:
        """Refuse wear that goes back, with the cure that suits how often it does."""
        falls = self.gains < 0
        if not falls.any():
            return
        first = int(np.flatnonzero(falls)[self.points.origins[self.ends[falls]].argmin()])
        measured = self.gains[~self.from_new]
        fallen = int(np.count_nonzero(measured < 0))
        are_few = fallen <= max(1, int(np.count_nonzero(measured > 0)))
        share = f"{fallen:,} of {len(measured):,} steps between readings"
        if are_few and self.from_new[first]:
            cure = (
                f"{more_like_it(falls)}. Set the option new (--new) to the reading of a new part or, if new "
                "parts differ, give each one's own reading at the time of its replacement"
            )
        elif are_few:
            cure = (
                f", with no replacement between them{more_like_it(falls)}. Wear cannot go back: if the part "
                "was replaced, add a row at that time with 'replacement' in a column event; if a reading is "
                "wrong, correct it or empty its cell"
            )
            if self.points.resets.any():
                cure += _CLOCK_ADVICE
        elif self.new is None:
            cure = (
                f", as it does in {share}. If the reading falls as a part wears, as a thickness does, "
                "set the option new (--new) to the reading of a new part; the greatest here is "
                f"{np.nanmax(self.values):.10g}"
            )
        else:
            cure = (
                f", as it does in {share}. They move towards {self.new:.10g}, but the option new (--new) "
                "should be the reading of a new part, from which wear leads away"
            )
        raise InputError(self.change(first) + cure)

    def rows(self) -> list[dict[str, Any]]:
        """Plain rows that give these same paths when they are read with the same ``new``."""
        points = self.points
        names = [self.names[row] for row in points.over_unit(np.minimum, points.origins).tolist()]
        events = np.where(points.resets, "replacement", "reading").tolist()
        columns = zip(names, points.readings.tolist(), self.values.tolist(), events, strict=True)
        return [
            {"unit": name, "time": time, "wear": None if math.isnan(value) else value, "event": event}
            for name, time, value, event in columns
        ]


def on_one_meter(rows: Rows, values: Floats, notes: Notes) -> tuple[Rows, Floats]:
    """Turn the ages of a unit's parts into a time that runs on, with a new part at 0.

    Only the file's order tells one part's ages from the next one's.
    """
    after_replacement = rows.renewed & (np.roll(rows.readings, 1) > 0)
    stray_falls = rows.falls & ~after_replacement & ~(rows.resets & (rows.readings == 0))
    rows.refuse(rows.readings < 0, "an age should not be negative")
    rows.refuse(
        stray_falls & rows.of_units_with(rows.resets & (rows.readings > 0)),
        "the age falls with no replacement before it. A unit with replacements is read in file order; if the "
        "clock is never reset, set the option columns to time=HEADING",
    )
    restarts = rows.falls & ~rows.of_units_with(stray_falls)
    # A row at the very age of a replacement gives its reading, unless it has one already.
    follows = after_replacement & (
        (rows.readings > np.roll(rows.readings, 1)) | ~np.isnan(np.roll(values, 1))
    )
    if restarts.any():
        restarts |= follows
    elif follows.any():
        notes.warn(
            f"{rows.where(follows)}: the age never falls after a replacement, so it was read as a meter that "
            "is never reset; if it is the new part's age, add a row for that part at age 0"
        )
    past = np.cumsum(np.where(restarts, np.roll(rows.readings, 1), 0))
    rows = rows.with_readings(rows.readings + (past - rows.over_unit(np.minimum, past)))

    copies = 1 + rows.first
    rows = rows.repeated(copies)
    rows = rows.with_readings(np.where(rows.first, 0, rows.readings)).with_event(rows.first, Event.OVERHAUL)
    return rows, np.where(rows.first, np.nan, np.repeat(values, copies))


def cut_into_paths(rows: Rows, values: Floats, new: float, direction: int) -> tuple[Rows, Floats, Mask]:
    """The points of the paths, their readings, and which of them open a path.

    Of two readings at the time of a replacement, the more worn is the old part's. A lone one is the old
    part's if it can be, by the reading before it or else by the one after.
    """
    order = np.lexsort((direction * values, rows.readings, rows.units))
    rows = rows.take(order)
    values = values[order]
    wear = (direction * (values - new)).tolist()
    units = rows.units.tolist()
    moments = list(zip(units, rows.readings.tolist(), strict=True))
    replaced = rows.resets.tolist()

    points: list[tuple[int, bool, bool]] = []  # The row, whether it was measured, and whether it is new.
    last_wear: dict[int, float] = {}
    for (unit, _), group in groupby(range(len(rows)), moments.__getitem__):
        at_once = list(group)
        replacement = next((row for row in at_once if replaced[row]), None)
        read = list({wear[row]: row for row in at_once if not math.isnan(wear[row])}.values())
        if len(read) > (1 if replacement is None else 2):
            raise InputError(
                f"{rows.place(rows.origins[read[-1]])}: reads {values[read[-1]]:.10g}, and "
                f"{_row_of(rows, read[-2])} reads {values[read[-2]]:.10g} at the same time. Keep one, or add "
                "the replacement between them; if they are of two parts, name the column that tells those "
                "apart in the option by, or in the option columns as unit=HEADING"
                + (_CLOCK_ADVICE if any(replaced) else "")
            )
        if replacement is None:
            points.append((read[0], True, False))
            last_wear[unit] = wear[read[0]]
            continue
        if len(read) == 1:
            following = at_once[-1] + 1
            if unit in last_wear:
                is_new = wear[read[0]] < last_wear[unit]
            else:
                is_new = (
                    following < len(units) and units[following] == unit and wear[read[0]] <= wear[following]
                )
            if not is_new and wear[read[0]] > 0:
                points.append((read.pop(), True, False))
        elif read:
            points.append((read.pop(), True, False))
        points.append((read[0], True, True) if read else (replacement, False, True))
        last_wear[unit] = wear[read[0]] if read else 0

    places, measured, renewed = map(np.array, zip(*points, strict=True))
    taken = rows.take(places).with_event(~renewed, Event.IGNORE).with_event(renewed, Event.OVERHAUL)
    return taken, np.where(measured, values[places], np.nan), renewed | taken.first


def _row_of(rows: Rows, position: int) -> str:
    """A row's number in words, without its table and unit."""
    return rows.place(rows.origins[position]).row.partition(" (")[0]
