"""From a file or a table in memory to a checked `Log`."""

import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from fleetmend.core.errors import InputError, nearest
from fleetmend.failures import clocks
from fleetmend.failures.arrays import Arrays
from fleetmend.failures.log import GREATEST_READING, LEAST_READING, Log
from fleetmend.failures.options import LogOptions
from fleetmend.failures.rows import Events, Rows, is_one_of
from fleetmend.failures.spells import cut_into_spells
from fleetmend.failures.vocabulary import CLOCKS, CODES, COLUMNS, EVENTS, Event, fold
from fleetmend.files.cells import factorize
from fleetmend.files.tables import Columns, columns_in, read_columns

_DATE_OPTIONS = ("hours_per_day", "start_date", "end_date")

Table = Columns | Arrays


def read_log(source: Any, options: LogOptions | None = None) -> Log:
    """``source`` is the path of a table, a data frame, a list of rows, or columns by their headings."""
    options = options or LogOptions()
    path = Path(source) if isinstance(source, str | PathLike) else None
    table = read_columns(path, COLUMNS, options, title="log") if path else _in_memory(source, options)
    warnings: list[str] = []
    clock = _clock(table, options, warnings)
    rows = _rows(table, options, warnings)
    unit: str | None
    if isinstance(table, Columns) and (clock == "date" or (clock == "time" and table.holds_dates(clock))):
        rows = _by_date(table, clock, rows, options, warnings)
        unit = "hour" if options.hours_per_day else "day"
    elif given := [key for key in _DATE_OPTIONS if getattr(options, key)]:
        raise InputError(
            f"{table.where}: the option {given[0]} is for a log by date, not by {table.headings[clock]!r}"
        )
    else:
        rows, unit = _by_number(table, clock, rows, warnings), _time_unit(table.headings[clock])
    log = cut_into_spells(rows)
    if "mode" in table:
        names, codes = table.coded("mode")
        log = replace(log, modes=(list(map(str, names)), codes[rows.origins]))
    roles = tuple((name.capitalize(), repr(heading)) for name, heading in table.headings.items())
    return replace(
        log, roles=roles, path=path, time_unit=unit, warnings=(*table.warnings, *warnings, *log.warnings)
    )


def _in_memory(source: Any, options: LogOptions) -> Table:
    if getattr(getattr(source, "dtype", None), "names", None):
        source = {name: source[name] for name in source.dtype.names}
    elif isinstance(source, list | tuple) and source and all(isinstance(row, Mapping) for row in source):
        headings = dict.fromkeys(heading for row in source for heading in row)
        source = {heading: [row.get(heading) for row in source] for heading in headings}
    if not isinstance(source, Mapping) and not hasattr(source, "columns"):
        raise InputError(
            "log: should be a file's path, a DataFrame, a list of rows or a mapping of columns such as "
            f'{{"unit": [...], "age": [...], "event": [...]}}, not {type(source).__name__}'
        )
    return Arrays.of(source, options) or columns_in(source, COLUMNS, options, "log")


def _clock(table: Table, options: LogOptions, warnings: list[str]) -> str:
    found = [name for name in CLOCKS if name in table]
    if not found:
        raise InputError(
            f"{table.where}: has no clock: a column age, total, gap or date. Name yours with the option "
            "columns, such as age=Hours"
        )
    named = [name for name in found if name in (options.columns or {})]
    if len(named) > 1:
        raise InputError(f"{table.where}: option columns: a log has one clock, not {' and '.join(named)}")
    if "date" in table and any(getattr(options, key) for key in _DATE_OPTIONS):
        named.append("date")
    if found == ["time", "date"] and isinstance(table, Columns) and table.holds_times_of_day("time"):
        named.append("date")
    clock = (named or found)[0]
    if others := [repr(table.headings[name]) for name in found if name != clock]:
        chosen = f"{table.where}: the clock is {table.headings[clock]!r}, and {', '.join(others)} is not used"
        warnings.append(chosen if named else f"{chosen}; the option columns chooses another")
    return clock


def _rows(table: Table, options: LogOptions, warnings: list[str]) -> Rows:
    """Every row, as yet without its reading."""
    names, units = table.coded("unit")
    if isinstance(names, list) and "" in names:
        raise InputError(f"{table.place(int(np.argmax(units == names.index(''))), 'unit')}: is empty")

    def place(row: int) -> str:
        return f"{table.place(row)} (unit {str(names[units[row]])[:60]})"

    rows = Rows(units, _events(table, options), np.empty(0), np.arange(len(units)), place)
    return _merge_spellings(rows, names, warnings) if isinstance(names, list) else rows


def _merge_spellings(rows: Rows, names: list[str], warnings: list[str]) -> Rows:
    """Names that differ only in case are one unit, unless two such spellings each have an end row."""
    folded = list(map(str.casefold, names))
    if len(set(folded)) == len(names):
        return rows
    merged = factorize(folded)[1]
    ended = np.unique(rows.units[is_one_of(rows.events, Event.END)])
    apart = len(np.unique(merged[ended])) < len(ended)
    respelt = np.maximum.accumulate(np.append(-1, merged[:-1])) >= merged
    reading = "were kept apart, since each has an end row" if apart else "were read as one unit"
    warnings.append(f"{rows.where(respelt[rows.units])}: names that differ only in case {reading}")
    return rows if apart else replace(rows, units=merged[rows.units])


def _events(table: Table, options: LogOptions) -> Events:
    known = dict(CODES)
    if "censor" in table.headings["event"].casefold():  # There, 1 may mean either a failure or an end.
        for code in ("0", "1", "true", "false"):
            del known[code]
    known |= {fold(code): EVENTS[name] for code, name in (options.events or {}).items()}
    labels, codes = table.coded("event")
    texts = list(map(str, labels))
    events = np.array([known.get(fold(text), -1) for text in texts], dtype=np.int8)[codes]
    if events.min() >= 0:
        return events
    row = int(events.argmin())
    text = texts[codes[row]][:60]
    if not text:
        raise InputError(f"{table.place(row, 'event')}: is empty")
    guess = nearest(text, EVENTS)
    hint = f"did you mean {guess!r}? If not, say" if guess else "say"
    raise InputError(
        f"{table.place(row, 'event')}: unknown event {text!r}; {hint} what it means with the option events, "
        f"as CODE=EVENT. The events are {', '.join(EVENTS)}"
    )


def _grouped(rows: Rows, table: Table, clock: str) -> Rows:
    """Without the rows to be ignored, which need no reading. An ignored gap still passed, though."""
    if (ignored := is_one_of(rows.events, Event.IGNORE)).any():
        if ignored.all():
            raise InputError(f"{table.where}: the option events leaves no row")
        rows = rows if clock == "gap" else rows.take(~ignored)
    rows.refuse(np.isnan(rows.readings), f"{table.headings[clock]!r} is empty")
    return rows.by_unit()


def _by_number(table: Table, clock: str, rows: Rows, warnings: list[str]) -> Rows:
    rows, heading = _grouped(rows.reading(table.numbers(clock)), table, clock), table.headings[clock]
    rows.refuse(rows.readings < 0, f"{heading!r} should not be negative")
    rows.refuse(
        (rows.readings > GREATEST_READING) | ((rows.readings < LEAST_READING) & (rows.readings > 0)),
        f"{heading!r} should be 0, or from {LEAST_READING:g} to {GREATEST_READING:g}",
    )
    match clock:
        case "total":
            return clocks.by_total(rows)
        case "gap":
            rows = clocks.by_gap(rows)
            return rows.take(~is_one_of(rows.events, Event.IGNORE))
    return clocks.by_age(rows, warnings, heading if clock == "time" else None)


def _by_date(table: Columns, clock: str, rows: Rows, options: LogOptions, warnings: list[str]) -> Rows:
    moments = table.dates(clock)
    # Counting from a date of the log keeps the differences exact.
    epoch, day = moments[np.isnat(moments).argmin()], options.hours_per_day or 1

    def running(moment: Any) -> Any:
        return (moment - epoch) / np.timedelta64(1, "D") * day

    def option(given: date | None) -> float | None:
        return None if given is None else float(running(np.datetime64(given, "ms")))

    rows = _grouped(rows.reading(running(moments)), table, clock)
    return clocks.by_date(rows, warnings, option(options.start_date), option(options.end_date), day)


def _time_unit(heading: str) -> str | None:
    """The unit that a heading names, as a label."""
    words = set(re.findall(r"[a-z]+", heading.casefold()))
    units = [
        unit for unit in ("hour", "day", "week", "month", "year", "cycle", "mile") if f"{unit}s" in words
    ]
    units += ["hour"] * bool(words & {"h", "hrs", "fh"}) + ["km"] * ("km" in words)
    return units[0] if units and not re.search(r"\d|thousand|\bk\b", heading.casefold()) else None
