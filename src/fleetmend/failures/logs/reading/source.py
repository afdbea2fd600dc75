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

from fleetmend.errors import InputError, unknown
from fleetmend.failures.logs.options import LogOptions
from fleetmend.failures.logs.reading.arrays import Arrays
from fleetmend.failures.logs.vocabulary import (
    CLOCKS,
    COLUMNS,
    LAYOUT_COLUMNS,
    NO_COLUMN,
    fold,
    headings_like,
    with_every_heading,
)
from fleetmend.files.tables.header import check_mapping
from fleetmend.files.tables.reader import Column, Columns, columns_in, read_columns

Table = Columns | Arrays

CLOCK_ADVICE = (
    "Name your clock with the option columns: age=HEADING for the time since overhaul, total=HEADING for a "
    "meter that is never reset, gap=HEADING for the time since the row before, or date=HEADING"
)


class Source:
    """The path of a table, a data frame, a list of rows, or columns by their headings."""

    def __init__(self, given: Any, options: LogOptions) -> None:
        self.path = Path(given) if isinstance(given, str | PathLike) else None
        self._frame, self._options = None if self.path else _as_frame(given), options
        chosen = options.columns or {}
        check_mapping(chosen, [*COLUMNS, *LAYOUT_COLUMNS], str(self.path or "log"))
        self.absent = {name for name, heading in chosen.items() if heading == NO_COLUMN}
        """The columns that the user says the log does not have."""
        self.named = {name: heading for name, heading in chosen.items() if name not in self.absent}
        self._mapping = dict(self.named)
        self._texts: dict[tuple[str, ...], dict[str, Any]] = {}
        self._columns = [*COLUMNS, *(column for column in LAYOUT_COLUMNS if column.name in self.named)]
        self._columns = [column for column in self._columns if column.name not in self.absent]

    def table(self) -> Table:
        table = self._first_table()
        if found := self._left_over(table):
            known = {column.name for column in self._columns}
            more = [column for column in LAYOUT_COLUMNS if column.name in found.keys() - known]
            with suppress(InputError):  # They then stay passed over, which is warned of.
                table = self.reread(found, more)
                self._mapping, self._columns = self._mapping | found, [*self._columns, *more]
        return table

    def with_groups(self, table: Table, heading: str) -> tuple[Table, str]:
        """The table with this heading among its columns, and that column's name."""
        known = {own: name for name, own in table.headings.items()} | dict.fromkeys(table.unused, "group")
        found = [own for own in known if own == heading] or [
            own for own in known if fold(own) == fold(heading)
        ]
        if not found:
            if heading in ("unit", "mode") and heading in table:
                return table, heading
            raise InputError(f"{table.where}: option by: {unknown('column', heading, list(known))}")
        if (name := known[found[0]]) == "group":
            self._mapping, self._columns = (
                self._mapping | {name: found[0]},
                [*self._columns, Column(name, "text", False)],
            )
            return self.reread({}), name
        if name not in ("unit", "mode"):
            raise InputError(
                f"{table.where}: option by: {found[0]!r} was read as the column {name}; if it is not, name "
                f"that column with the option columns, as {name}=HEADING or {name}={NO_COLUMN}"
            )
        return table, name

    def reread(self, headings: Mapping[str, str], more: Sequence[Column] = ()) -> Table:
        return self._read([*self._columns, *more], {**self._mapping, **headings})

    def texts(self, headings: Sequence[str]) -> dict[str, Any]:
        """Columns that were passed over, each as its distinct texts and each row's position among them."""
        if (wanted := tuple(headings)) not in self._texts:  # The log of each group asks for the same.
            self._texts[wanted] = self._read_texts(wanted)
        return self._texts[wanted]

    def _read_texts(self, headings: Sequence[str]) -> dict[str, Any]:
        names = {f"other {at}": heading for at, heading in enumerate(headings)}
        try:
            table = self.reread(names, [Column(name, "text", False) for name in names])
        except InputError:
            return {}
        found = {}
        for name, heading in names.items():
            with suppress(InputError):
                found[heading] = table.coded(name)
        return found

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
        more = [column for column in LAYOUT_COLUMNS if column.name not in usual | self.absent]
        loose = [replace(column, required=False) for column in (*self._columns, *more)]
        # A table with no known heading is said to lack the first column.
        self._columns = sorted(loose, key=lambda column: column.name != "age")
        with suppress(InputError):
            return self.reread({})
        self._columns = list(map(with_every_heading, self._columns))
        try:
            return self.reread({})
        except InputError as error:
            if ": has no column age; " not in str(error):
                raise
            raise InputError(f"{str(error).partition('. Name the right one')[0]}. {CLOCK_ADVICE}") from None

    def _left_over(self, table: Table) -> dict[str, str]:
        """The heading for each column that is still wanted, where just one fits."""
        wanted = ["unit", "start", "stop", "count", "censored"]
        wanted += ["event"] * ("censored" not in table and not headings_like("censored", table.unused))
        wanted += ["time"] * (not any(name in table for name in CLOCKS))
        if self._options.layout:
            wanted.remove("unit")
        found = {}
        for name in wanted:
            fitting = headings_like(name, table.unused)
            if name == "count" and self._options.layout == "lifetimes":
                fitting = fitting or headings_like("quantity", table.unused)
            if len(fitting) == 1 and name not in table and name not in self.absent:
                found[name] = fitting[0]
        return found

    def _read(self, columns: Sequence[Column], mapping: dict[str, str]) -> Table:
        options = self._options.model_copy(update={"columns": mapping})
        if self.path:
            return read_columns(self.path, columns, options, title="log")
        return Arrays.of(self._frame, options, columns) or columns_in(self._frame, columns, options, "log")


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
