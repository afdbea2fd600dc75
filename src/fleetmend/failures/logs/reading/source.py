"""Finds a log's columns in a file or in a table in memory.

The usual columns are sought first. The columns of other layouts are then taken from the headings left over,
so that they can never compete with the usual ones.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.errors import InputError, unknown
from fleetmend.failures.logs.reading.arrays import COVARIATE, OTHER, Arrays, Coded
from fleetmend.failures.logs.vocabulary import (
    CLOCKS,
    COLUMNS,
    LAYOUT_COLUMNS,
    NO_COLUMN,
    OPEN_ENDS,
    TWO_COLUMNS,
    LogOptions,
    fold,
    headings_like,
    is_marked,
    with_every_heading,
)
from fleetmend.files.columns import Columns
from fleetmend.files.header import check_mapping, key
from fleetmend.files.numbers import readings
from fleetmend.files.options import Column
from fleetmend.files.reader import columns_in, read_columns

Table = Columns | Arrays

CLOCK_ADVICE = (
    "Name your clock with the option columns: age=HEADING for the time since overhaul, total=HEADING for a "
    "meter that is never reset, gap=HEADING for the time since the row before, or date=HEADING"
)
MOST_SEARCHED = 100_000
"""In a table of more rows, the checks of further columns and of names would cost as much as the fit."""
MOST_OTHERS = 50
"""Of the columns that play no part, so many are looked into."""


class Source:
    """The path of a table, a data frame, a list of rows, or columns by their headings."""

    def __init__(self, given: Any, options: LogOptions, covariates: Sequence[str] = ()) -> None:
        self.path = Path(given) if isinstance(given, str | PathLike) else None
        self._frame, self._options = None if self.path else _as_frame(given), options
        chosen = options.columns or {}
        check_mapping(chosen, [*COLUMNS, *LAYOUT_COLUMNS], str(self.path or "log"))
        self.absent = {name for name, heading in chosen.items() if heading == NO_COLUMN}
        """The columns that the user says the log does not have."""
        self.named = {name: heading for name, heading in chosen.items() if name not in self.absent}
        self.covariates = {COVARIATE + heading: heading for heading in covariates}
        """The heading of each covariate, by the name of its column in the table."""
        self.stacked = ""
        """If failures and survivors had a column each, how those were read, in words."""
        self._mapping = self.named | self.covariates
        self._others: dict[tuple[str, ...], Others] = {}
        self._columns = [*COLUMNS, *(column for column in LAYOUT_COLUMNS if column.name in self.named)]
        self._columns = [column for column in self._columns if column.name not in self.absent]
        self._columns += [Column(name, "text", False) for name in self.covariates]

    def table(self) -> Table:
        try:
            table = self._first_table()
        except InputError:
            if stacked := self._two_columns(needed=True):
                return stacked
            raise
        clocks = [name for name in CLOCKS if name in table] or headings_like("time", table.unused)
        if "unit" not in table and "event" not in table and (stacked := self._two_columns(not clocks)):
            return stacked
        if found := self._left_over(table):
            known = {column.name for column in self._columns}
            more = [column for column in LAYOUT_COLUMNS if column.name in found.keys() - known]
            with suppress(InputError):  # They then stay passed over, which is warned of.
                table = self.reread(found, more)
                self._mapping, self._columns = self._mapping | found, [*self._columns, *more]
        return table

    def with_groups(self, table: Table, headings: Sequence[str]) -> tuple[Table, list[str]]:
        """The table with these headings among its columns, and those columns' names."""
        known = {own: name for name, own in table.headings.items()} | dict.fromkeys(table.unused, "")
        names = []
        for heading in [each for text in headings for each in ([text] if text in known else text.split(","))]:
            found = [own for own in known if own == heading] or [o for o in known if fold(o) == fold(heading)]
            if not found and not (heading in ("unit", "mode") and heading in table):
                raise InputError(f"{table.where}: option by: {unknown('column', heading, list(known))}")
            name = known[found[0]] if found else heading
            if name in self.covariates:
                raise InputError(f"{table.where}: option by: {found[0]!r} is a covariate; choose one use")
            if name not in ("", "unit", "mode"):
                raise InputError(
                    f"{table.where}: option by: {found[0]!r} was read as the column {name}; if it is not, "
                    f"name that column with the option columns, as {name}=HEADING or {name}={NO_COLUMN}"
                )
            if not name and (name := f"the group {found[0]}") not in self._mapping:
                self._mapping[name] = found[0]
                self._columns.append(Column(name, "text", False))
            names.append(name)
        return table if all(name in table for name in names) else self.reread({}), list(dict.fromkeys(names))

    def reread(self, headings: Mapping[str, str], more: Sequence[Column] = ()) -> Table:
        table = self._read([*self._columns, *more], {**self._mapping, **headings})
        if isinstance(table, Columns):
            for name in {"start", "stop", "lower", "upper"} & table.headings.keys():
                table.leave_empty(name, OPEN_ENDS)
        return table

    def others(self, table: Table) -> "Others":
        """The columns that the table passed over. They are read once, for the logs of all groups."""
        if (unused := tuple(table.unused)) not in self._others:
            self._others[unused] = self._read_others(unused, len(table))
        return self._others[unused]

    def searched(self, table: Table) -> "Others":
        """The same for a check that the reading can do without, and so none of a very long table."""
        return self.others(table) if len(table) <= MOST_SEARCHED else Others(None, {})

    def _read_others(self, unused: Sequence[str], length: int) -> "Others":
        keys = [key(heading) for heading in unused]
        # A heading that stands twice cannot be asked for.
        headings = [heading for heading in unused[:MOST_OTHERS] if keys.count(key(heading)) == 1]
        names = {f"{OTHER}{at}": heading for at, heading in enumerate(headings)}
        with suppress(InputError):
            table = self.reread(names, [Column(name, "text", False) for name in names]) if names else None
            if table is not None and len(table) == length:
                return Others(table, names)
        return Others(None, {})

    def _first_table(self) -> Table:
        """A header with a unit and an event is preferred to any other row, and to any other sheet."""
        try:
            return self.reread({})
        except InputError:
            required = [column.name for column in self._columns if column.required]
            table = self._table_of_another_layout()
            if all(name in table for name in required):
                raise
            return table

    def _table_of_another_layout(self) -> Table:
        usual = {column.name for column in self._columns}
        # "Lower" and "left" head other things too, so such columns are only ever taken from those left over.
        bounds = [column for column in LAYOUT_COLUMNS if column.name in ("lower", "upper")]
        more = [c for c in LAYOUT_COLUMNS if c.name not in usual | self.absent and c not in bounds]
        loose = [replace(column, required=False) for column in (*self._columns, *more)]
        # A table with no known heading is said to lack the first column.
        self._columns = sorted(loose, key=lambda column: column.name != "age")
        with suppress(InputError):
            return self.reread({})
        self._columns = list(map(with_every_heading, self._columns))
        with suppress(InputError):
            return self.reread({})
        self._columns += [with_every_heading(c) for c in bounds if c.name not in usual | self.absent]
        try:
            return self.reread({})
        except InputError as error:
            if ": has no column age; " not in str(error):
                raise
            raise InputError(f"{str(error).partition('. Name the right one')[0]}. {CLOCK_ADVICE}") from None

    def _left_over(self, table: Table) -> dict[str, str]:
        """The heading for each column that is still wanted, where just one fits."""
        unused, layout = table.unused, self._options.layout

        def like(kind: str) -> list[str]:
            return headings_like(kind, unused)

        fitting = {name: like(name) for name in ("start", "stop", "censored")}
        fitting["unit"] = [] if layout else like("unit")
        # Beside units that have histories, a quantity is as likely to count the parts that were used.
        of_lives = layout == "lifetimes" or not (layout or "unit" in table or fitting["unit"])
        fitting["count"] = like("count") or like("quantity") * of_lives
        if "censored" not in table and not fitting["censored"]:
            marks = like("breakdown") if "event" not in table else []
            fitting["event"] = like("event") or [
                each for each in marks if is_marked(self.others(table).texts.get(each, ((), ()))[0])
            ]
        if not any(name in table for name in CLOCKS):
            fitting["time"] = like("time")
            if not fitting["time"] and not fitting["stop"]:
                fitting["date"] = like("date of a failure")
                fitting["upper"] = like("upper") * bool("lower" in table or like("lower"))
        fitting["lower"] = like("lower" if "upper" in table or fitting.get("upper") else "last inspection")
        if not (of_lives or "upper" in table or fitting.get("upper")):
            del fitting["lower"]
        return {
            name: headings[0]
            for name, headings in fitting.items()
            if len(headings) == 1 and name not in table and name not in self.absent
        }

    def _two_columns(self, needed: bool) -> Table | None:
        """A row for each life, if one column holds the ages of failures and another those of survivors.

        ``needed`` says that the table has no other reading, so that a bad cell in them is an error.
        """
        if self.covariates or self.named.keys() & {"event", "censored"} or self._options.layout == "one-unit":
            return None
        try:
            wide = self._read(TWO_COLUMNS, {})
            names = {f"{OTHER}{at}": heading for at, heading in enumerate(wide.unused)}
            others = [Column(name, "text", False) for name in names]
            beside = Others(self._read([*TWO_COLUMNS, *others], names) if names else None, names)
        except InputError:
            return None
        if beside.days or any(np.isfinite(values).any() for values in beside.numbers.values()):
            return None  # That may be the clock, and these two its counts.
        try:
            failed, survived = (wide.numbers(column.name) for column in TWO_COLUMNS)
        except InputError:
            if needed:
                raise
            return None
        lines = [np.flatnonzero(~np.isnan(ages)) for ages in (failed, survived)]
        failed, survived = failed[lines[0]], survived[lines[1]]
        # A flag, or a count of survivors beside each failure, is small, and fills its column.
        if not len(failed) or set(survived) <= {0, 1, 2}:
            return None
        if len(failed) == len(survived) and np.median(survived) < np.median(failed) / 10:
            return None
        first, second = wide.headings.values()
        events = ["failure"] * len(failed) + ["end"] * len(survived)
        options = self._options.model_copy(update={"columns": {"time": first}})
        table = columns_in(
            {first: np.append(failed, survived), "event": events}, COLUMNS[1:], options, wide.where
        )
        table.lines = getattr(wide, "lines", np.arange(len(wide)))[np.concatenate(lines)]
        table.warnings += wide.warnings
        self.stacked = f"{first!r} holds the ages of failures, and {second!r} those of survivors"
        self.named = {}
        return table

    def _read(self, columns: Sequence[Column], mapping: dict[str, str]) -> Table:
        options = self._options.model_copy(update={"columns": mapping})
        if self.path:
            return read_columns(self.path, columns, options, title="log")
        return Arrays.of(self._frame, options, columns) or columns_in(self._frame, columns, options, "log")


class Others:
    """Columns that play no part in a log, by their headings. What they hold may show that they should."""

    def __init__(self, table: Table | None, headings: Mapping[str, str]) -> None:
        self.texts: dict[str, Coded] = {}
        """Every column, as its distinct texts and each row's position among them."""
        self.numbers: dict[str, Floats] = {}
        """Those that hold only numbers."""
        self.days: dict[str, Floats] = {}
        """Those that hold only dates, as days since 1970."""
        if table is None:
            return
        for name, heading in headings.items():
            with suppress(InputError):
                self.texts[heading] = table.coded(name)
                if isinstance(table, Columns) and table.holds_dates(name):
                    self.days[heading] = days_of(table, name)
                elif all(readings(str(label)) for label in self.texts[heading][0][:10] if label != ""):
                    self.numbers[heading] = table.numbers(name)


def days_of(table: Columns, name: str) -> Floats:
    return (table.dates(name) - np.datetime64(0, "ms")) / np.timedelta64(1, "D")


def _as_frame(source: Any) -> Any:
    if getattr(getattr(source, "dtype", None), "names", None):
        return {name: source[name] for name in source.dtype.names}
    if isinstance(source, list | tuple) and source and all(isinstance(row, Mapping) for row in source):
        headings = dict.fromkeys(heading for row in source for heading in row)
        return {heading: [row.get(heading) for row in source] for heading in headings}
    if not isinstance(source, Mapping) and not hasattr(source, "columns"):
        raise InputError(
            "log: should be a file's path, a DataFrame, a list of rows or a mapping of columns such as "
            f'{{"unit": [...], "age": [...], "event": [...]}}, not {type(source).__name__}'
        )
    return source


def holds_dates(table: Table, name: str) -> bool:
    return isinstance(table, Columns) and (
        name == "date" or (name in ("time", "start", "stop") and table.holds_dates(name))
    )
