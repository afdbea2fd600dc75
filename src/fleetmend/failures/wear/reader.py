"""Reading a table of wear: its columns, events, units, times and groups."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, Field

from fleetmend.core.arrays import Indices, Mask
from fleetmend.core.formatting import time_units
from fleetmend.errors import InputError, format_list, unknown
from fleetmend.failures.logs import units
from fleetmend.failures.logs.clocks import Calendar
from fleetmend.failures.logs.groups import MOST_GROUPS, UNNAMED
from fleetmend.failures.logs.log import GREATEST_READING, Notes, Place, Rows
from fleetmend.failures.logs.reader import unit_in_heading
from fleetmend.failures.logs.source import as_frame
from fleetmend.failures.logs.vocabulary import (
    COLUMNS,
    EMPTY_CODE,
    MARKS,
    NO,
    NO_COLUMN,
    READING_CODES,
    REPLACEMENT_CODES,
    WEAR_WORDS,
    YES,
    Event,
    LogOptions,
    fold,
    headings_of_wear,
    with_every_heading,
)
from fleetmend.failures.wear.paths import Readings, cut_into_paths, on_one_meter
from fleetmend.fields import Map, Name, Number, Positive
from fleetmend.files.cells import shown
from fleetmend.files.columns import Columns
from fleetmend.files.header import check_mapping, key
from fleetmend.files.options import Column, Measure, TableOptions
from fleetmend.files.reader import columns_in, read_columns

_EVENTS = ("reading", "replacement", "ignore")
_CLOCKS = ("total", "time", "age", "date")
"""In order of preference, since wear follows use more closely than it does the calendar."""
_PERIODS = ("hour", "day", "week", "month", "year", "cycle")
_FLAGS = ("replaced", "replacement", "changed", "renewed")
"""Headings under which a yes or a tick is a replacement."""
_FURTHER_HEADINGS = {
    "unit": ("part", "component", "specimen"),
    "event": _FLAGS,
    "time": (*_PERIODS, "meter"),
    "date": ("inspection date", "reading date", "sample date", "inspected", "sampled"),
}
_COLUMNS = [
    # As a measure with a unit, it draws no warning that the "mm" in its heading may mean millions.
    Column("wear", "number", False, measure=Measure("rate", WEAR_WORDS)),
    *(
        Column(
            column.name,
            column.kind,
            False,
            measure=Measure("name", (*column.synonyms, *_FURTHER_HEADINGS.get(column.name, ()))),
        )
        for column in map(with_every_heading, COLUMNS)
        if column.name in ("unit", "event", *_CLOCKS)
    ),
]


def _known_event(name: str) -> str:
    if name not in _EVENTS:
        raise ValueError(unknown("event", name, _EVENTS))
    return name


class ReadingOptions(TableOptions):
    """How to read a table of readings of wear."""

    new: Number | None = None
    """The reading of a new part. Wear is the distance from it. Without it, the readings are the wear."""
    layout: Literal["one-unit"] | None = None
    """In place of a unit column: all rows are one unit's."""
    events: Map[Annotated[Name, AfterValidator(_known_event)]] | None = None
    """What each of the table's own codes stands for: reading, replacement or ignore."""
    hours_per_day: Annotated[Positive, Field(le=24)] | None = None
    """For readings by date: the operating hours in a day. Without it, times are in days."""


def read_readings(given: Any, options: ReadingOptions) -> Readings:
    """Read the path of a table, a data frame, a list of rows, or columns by their headings."""
    reader = _Reader(given, options, ())
    return reader.readings(reader.kept)


def read_groups_of_readings(given: Any, options: ReadingOptions, by: Sequence[str]) -> dict[str, Readings]:
    """The readings of each value of the columns ``by``. A replacement with an empty cell is every group's."""
    reader = _Reader(given, options, by)
    return {name: reader.readings(chosen) for name, chosen in reader.groups()}


def hint_of_readings(given: Any, options: TableOptions) -> str:
    """A sentence to follow an error in a failure log, if the table has a column that is headed like wear."""
    said = {name: getattr(options, name) for name in TableOptions.model_fields if name != "columns"}
    headings = [heading for name, heading in (options.columns or {}).items() if name == "wear"]
    with suppress(InputError):
        table = _read(given, _COLUMNS, TableOptions(**said))
        headings += headings_of_wear([*table.headings.values(), *table.unused])
    if not headings:
        return ""
    return f"\nIf {headings[0]!r} holds readings of wear, fit the model gamma-wear (--model gamma-wear)"


def _read(given: Any, columns: Sequence[Column], options: TableOptions) -> Columns:
    if isinstance(given, str | PathLike):
        return read_columns(Path(given), columns, options, title="readings")
    return columns_in(as_frame(given), columns, options, "readings")


def _place(where: str, lines: Indices, names: Sequence[str], row: int) -> Place:
    """Unlike a closure over the table, this lets a fit be pickled."""
    return Place(where, f"row {lines[row]} (unit {names[row][:60]})")


class _Reader:
    """Settles a table's columns, events, units and times. `readings` then cuts rows into paths."""

    def __init__(self, given: Any, options: ReadingOptions, by: Sequence[str]) -> None:
        self.options = options
        self.path = Path(given) if isinstance(given, str | PathLike) else None
        self.notes = Notes(roles={"Unit": ""})
        self.table, self.by = self._find_columns(given, by)
        table = self.table
        self.heading = table.headings["wear"]

        events = self._read_events()
        self.replaced = events == "replacement"
        # The table reader makes a share of a percentage, but ``new`` is given as the cells are written.
        self.values = table.numbers("wear") * (100 if table.is_percent("wear") else 1)
        self.kept = self.replaced | ((events == "reading") & ~np.isnan(self.values))
        if np.isnan(self.values[self.kept]).all():
            raise InputError(f"{table.where}: {self.heading!r} has no readings")

        codes = np.where(self.replaced, Event.OVERHAUL, Event.IGNORE).astype(np.int8)
        if options.layout:
            rows = units.rows_by_layout(table, codes, options.layout, self.notes)
            self.names = ["1"] * len(table)
        else:
            rows = units.rows_by_name(table, codes, self.notes)
            self.names = table.text("unit").tolist()
        rows = replace(rows, place=partial(_place, table.where, table.lines, self.names))
        self.clock = self._choose_clock()
        self.rows, self.time_unit = self._with_times(rows)
        too_large = (abs(self.values) > GREATEST_READING) | (abs(self.rows.readings) > GREATEST_READING)
        self.rows.refuse(self.kept & too_large, f"a time or a reading should be below {GREATEST_READING:g}")
        self.notes.warnings += table.warnings
        skipped = np.count_nonzero(~self.kept)
        left_out = f", of which {skipped:,} left out, as empty or ignored" if skipped else ""
        self.notes.roles["Rows"] = f"{len(table):,}{left_out}"

    def _find_columns(self, given: Any, by: Sequence[str]) -> tuple[Columns, list[str]]:
        """The table, and the names of its columns of groups."""
        chosen = self.options.columns or {}
        check_mapping(chosen, _COLUMNS, str(self.path or "readings"))
        mapping = {name: heading for name, heading in chosen.items() if heading != NO_COLUMN}
        columns = [column for column in _COLUMNS if chosen.get(column.name) != NO_COLUMN]

        def read() -> Columns:
            return _read(given, columns, self.options.model_copy(update={"columns": mapping}))

        table = read()
        measures = [table.headings.get(name) for name in ("wear", *_CLOCKS)]
        headings = {fold(heading): heading for heading in (*table.unused, *table.headings.values())}
        groups = []
        for asked in (
            each for text in by for each in ([text] if fold(text) in headings else text.split(","))
        ):
            if fold(asked) == "unit" or headings.get(fold(asked)) == table.headings.get("unit", ""):
                groups.append("unit")
            elif headings.get(fold(asked), "") in measures:
                raise InputError(
                    f"{table.where}: option by: {asked!r} holds the wear or the clock, not groups"
                )
            elif fold(asked) in headings:
                groups.append(f"the group {asked}")
                mapping[groups[-1]] = headings[fold(asked)]
                columns.append(Column(groups[-1], "text", False))
            else:
                raise InputError(f"{table.where}: option by: {unknown('column', asked, headings.values())}")
        free = [heading for heading in table.unused if heading not in mapping.values()]
        if "wear" not in table and "wear" not in chosen and len(found := headings_of_wear(free) or free) == 1:
            mapping["wear"] = found[0]
        elif "wear" not in chosen and "wear" in table and (rivals := headings_of_wear(free)):
            taken = table.headings["wear"]
            self.notes.warn(
                f"{table.where}: {taken!r} was read as the wear, and not {rivals[0]!r}; the option columns "
                "settles which, as wear=HEADING",
                as_doubt=not headings_of_wear([taken]),
            )
        if mapping.keys() - chosen.keys():
            table = read()

        among = f" among {format_list(map(repr, headings.values()), 12)}; set the option columns to"
        if "wear" not in table:
            raise InputError(f"{table.where}: has no column wear{among} wear=HEADING")
        if "unit" not in table and (not self.options.layout or "unit" in groups):
            raise InputError(
                f"{table.where}: has no column unit{among} unit=HEADING or, if all rows are one machine's, "
                "the option layout to one-unit"
            )
        if not any(clock in table for clock in _CLOCKS):
            raise InputError(f"{table.where}: has no column time or date{among} time=HEADING or date=HEADING")
        return table, list(dict.fromkeys(groups))

    def _read_events(self) -> np.ndarray:
        """Each row's event. A word such as "replaced" may also stand in place of the reading."""
        table = self.table
        own = {fold(code): event for code, event in (self.options.events or {}).items()}
        meanings = dict.fromkeys(READING_CODES, "reading") | dict.fromkeys(REPLACEMENT_CODES, "replacement")
        meanings |= {EMPTY_CODE: "reading", "ignore": "ignore"}
        events = np.full(len(table), "reading", dtype=object)
        if "event" in table:
            heading = table.headings["event"]
            if key(heading) in _FLAGS:
                meanings |= dict.fromkeys((*YES, *MARKS), "replacement") | dict.fromkeys(NO, "reading")
            labels, codes = table.coded("event")
            known = [(meanings | own).get(fold(label) or EMPTY_CODE) for label in labels]
            if None in known:
                code = known.index(None)
                raise InputError(
                    f"{table.place(int(np.argmax(codes == code)), 'event')}: unknown event "
                    f"{shown(labels[code])}; give its meaning in the option events, as CODE=replacement, "
                    "CODE=reading or CODE=ignore. If the column holds no events, set the option columns to "
                    f"event={NO_COLUMN}"
                )
            events = np.array(known, dtype=object)[codes]
            pairs = (f"{label or EMPTY_CODE} is {event}" for label, event in zip(labels, known, strict=True))
            self.notes.roles["Event"] = f"{heading!r}: {format_list(pairs, 8)}"
        cells = table.cells("wear")
        words = frozenset(
            cell
            for cell in set(cells)
            if cell.strip()[:1].isalpha() and own.get(fold(cell), meanings.get(fold(cell))) == "replacement"
        )
        if words:
            events[[cell in words for cell in cells]] = "replacement"
            table.leave_empty("wear", words)
        return events

    def _choose_clock(self) -> str:
        table = self.table
        found = [clock for clock in _CLOCKS if clock in table]
        named = [clock for clock in found if clock in (self.options.columns or {})]
        if len(named) > 1:
            raise InputError(f"{table.where}: option columns: there is one clock, not {' and '.join(named)}")
        # Beside a date, a "time" or a "month" may be only a part of it.
        part_of_date = found[0] == "time" and (
            table.holds_times_of_day("time") or key(table.headings["time"]) in _PERIODS
        )
        by_date = "date" in table and (part_of_date or self.options.hours_per_day)
        clock = named[0] if named else "date" if by_date else found[0]
        if len(found) > 1 and not named:
            others = format_list(repr(table.headings[name]) for name in found if name != clock)
            self.notes.warn(
                f"{table.where}: the clock is {table.headings[clock]!r}, and {others} is not used; the "
                "option columns chooses another"
            )
        return clock

    def _with_times(self, rows: Rows) -> tuple[Rows, str | None]:
        """The rows with their times, and the unit of those."""
        table = self.table
        heading = table.headings[self.clock]
        hours = self.options.hours_per_day
        unit: str | None
        if self.clock == "date" or table.holds_dates(self.clock):
            options = LogOptions(hours_per_day=hours, date_order=self.options.date_order)
            rows = Calendar(table, self.clock, options, self.notes).with_times(rows)
            rows = rows.with_readings(rows.readings - np.fmin.reduce(rows.readings))
            unit = "hour" if hours else "day"
            meaning = f"the date, as {hours:g} hours a day" if hours else "the date, as days"
        elif hours:
            raise InputError(f"{table.where}: the option hours_per_day is for dates, not for {heading!r}")
        else:
            rows = rows.with_readings(table.numbers(self.clock))
            unit = key(heading) if key(heading) in _PERIODS else unit_in_heading(heading)
            unit = "hour" if self.clock in table.durations else unit
            meaning = "the part's age" if self.clock == "age" else "a meter that is never reset"
            meaning += f", in {time_units(unit)}" if unit else ", in the file's own unit"
        rows.refuse(self.kept & np.isnan(rows.readings), f"{heading!r} is empty, or holds a placeholder")
        self.notes.roles["Clock"] = f"{heading!r}: {meaning}"
        return rows, unit

    def groups(self) -> Iterator[tuple[str, Mask]]:
        """Each group's name, and its rows."""
        cells = np.array([self.table.text(column) for column in self.by], dtype=str).T
        folded = np.char.lower(cells)
        measured = np.flatnonzero(
            self.kept & ~np.isnan(self.values) & ~(self.replaced & (cells == "").any(1))
        )
        _, firsts = np.unique(folded[measured], axis=0, return_index=True)
        if not 0 < len(firsts) <= MOST_GROUPS:
            raise InputError(
                f"{self.table.where}: option by: gives {len(firsts):,} groups, and from 1 to {MOST_GROUPS} "
                "are fitted"
            )
        for row in measured[firsts]:
            matches = (folded == folded[row]) | (self.replaced[:, None] & (cells == ""))
            yield " / ".join(cell or UNNAMED for cell in cells[row].tolist()), self.kept & matches.all(axis=1)

    def readings(self, chosen: Mask) -> Readings:
        """The paths of some of the rows."""
        new = self.options.new
        notes = deepcopy(self.notes)
        rows = self.rows.take(chosen).by_unit()
        values = self.values[rows.origins]
        direction = -1 if new is not None and np.nansum(np.sign(values - new)) < 0 else 1
        if self.clock == "age":
            rows, values = on_one_meter(rows, values, notes)
        points, values, opens = cut_into_paths(rows, values, new or 0, direction)
        readings = Readings(
            points=points,
            values=values,
            opens=opens,
            names=self.names,
            new=new,
            direction=direction,
            heading=self.heading,
            where=self.table.where,
            path=self.path,
            time_unit=self.time_unit,
            notes=notes,
        )
        readings.refuse_falls()
        return readings
