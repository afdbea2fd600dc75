"""Finding a log's columns in a file or in a table in memory.

The usual columns are sought first. The columns of other layouts are then taken from the headings left over,
so that they can never compete with the usual ones. A long table of typed arrays needs no parsing, and takes a
short cut through `Arrays`.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fleetmend.core.arrays import Floats, Indices
from fleetmend.errors import InputError, MissingColumnError, unknown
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
from fleetmend.files.cells import clean, factorize
from fleetmend.files.columns import Columns
from fleetmend.files.frames import headings_of, with_index
from fleetmend.files.header import check_mapping, key
from fleetmend.files.numbers import readings
from fleetmend.files.options import Column, TableOptions
from fleetmend.files.reader import columns_in, read_columns

MOST_SEARCHED = 100_000
"""In a table of more rows, the checks of further columns and of names would cost as much as the fit."""
MOST_OTHERS = 50
"""At most this many of the columns that play no part are looked into."""
FEWEST_TYPED_ROWS = 1000
"""A shorter table is parsed so quickly that the short cut through `Arrays` gains nothing."""
CLOCK_ADVICE = (
    "Name your clock with the option columns: age=HEADING for the time since overhaul, total=HEADING for a "
    "meter that is never reset, gap=HEADING for the time since the row before, or date=HEADING"
)

Coded = tuple[Any, Indices]
"""The distinct labels, as a list of texts or an array of numbers, and each row's position among them."""


class _EitherKind(Column):
    """A column that may hold numbers or labels, such as a covariate."""


class Source:
    """The path of a table, a data frame, a list of rows, or columns by their headings."""

    def __init__(self, given: Any, options: LogOptions, covariates: Sequence[str] = ()) -> None:
        self.path = Path(given) if isinstance(given, str | PathLike) else None
        self._frame = None if self.path else with_index(as_frame(given), COLUMNS, options.columns)
        self._options = options
        chosen = options.columns or {}
        check_mapping(chosen, [*COLUMNS, *LAYOUT_COLUMNS], str(self.path or "log"))
        self.absent = {name for name, heading in chosen.items() if heading == NO_COLUMN}
        """The columns that the user says the log does not have."""
        self.named = {name: heading for name, heading in chosen.items() if name not in self.absent}
        """The heading of each column that the user has named."""
        self.covariates = {f"the covariate {heading}": heading for heading in covariates}
        """The heading of each covariate, by the name of its column in the table."""
        self.stacked = ""
        """If failures and survivors had a column each, how those were read, in words."""
        self._mapping = self.named | self.covariates
        self._others: dict[tuple[str, ...], Others] = {}
        self._columns = [
            *(column for column in COLUMNS if column.name not in self.absent),
            *(column for column in LAYOUT_COLUMNS if column.name in self.named),
            *(_EitherKind(name, "text", False) for name in self.covariates),
        ]

    def table(self) -> "Table":
        """The table, with every column that can be recognised."""
        try:
            table = self._first_table()
        except InputError:
            if stacked := self._stack_two_columns(needed=True):
                return stacked
            raise
        if "unit" not in table and "event" not in table:
            has_clock = any(name in table for name in CLOCKS) or headings_like("time", table.unused)
            if stacked := self._stack_two_columns(needed=not has_clock):
                return stacked
        if found := self._match_left_over(table):
            new_names = found.keys() - {column.name for column in self._columns}
            more = [column for column in LAYOUT_COLUMNS if column.name in new_names]
            with suppress(InputError):  # They then stay passed over, which is warned of.
                table = self.reread(found, more)
                self._mapping |= found
                self._columns += more
        return table

    def with_groups(self, table: "Table", by: Sequence[str]) -> tuple["Table", list[str]]:
        """The table with the headings ``by`` among its columns, and those columns' names."""
        known = {heading: name for name, heading in table.headings.items()} | dict.fromkeys(table.unused, "")
        names = []
        for text in by:
            headings = [text] if text in known else text.split(",")
            names += [self._group_column(table, heading, known) for heading in headings]
        if not all(name in table for name in names):
            table = self.reread({})
        return table, list(dict.fromkeys(names))

    def reread(self, headings: Mapping[str, str], more: Sequence[Column] = ()) -> "Table":
        """The table with ``more`` columns, and with these headings for some of its columns."""
        table = self._read([*self._columns, *more], {**self._mapping, **headings})
        if isinstance(table, Columns):
            for name in {"start", "stop", "lower", "upper"} & table.headings.keys():
                table.leave_empty(name, OPEN_ENDS)
        return table

    def others(self, table: "Table") -> "Others":
        """The columns that the table passed over. They are read once, for the logs of all groups."""
        unused = tuple(table.unused)
        if unused not in self._others:
            self._others[unused] = self._read_others(unused, len(table))
        return self._others[unused]

    def others_if_cheap(self, table: "Table") -> "Others":
        """The `others` for a check that the reading can do without: a very long table gives none."""
        return self.others(table) if len(table) <= MOST_SEARCHED else Others(None, {})

    def _read(self, columns: Sequence[Column], mapping: dict[str, str]) -> "Table":
        options = self._options.model_copy(update={"columns": mapping})
        if self.path:
            return read_columns(self.path, columns, options, title="log")
        return Arrays.of(self._frame, options, columns) or columns_in(self._frame, columns, options, "log")

    def _first_table(self) -> "Table":
        """A header with a unit and an event is preferred to any other row, and to any other sheet."""
        try:
            return self.reread({})
        except InputError:
            required = [column.name for column in self._columns if column.required]
            table = self._table_of_another_layout()
            if all(name in table for name in required):
                raise
            return table

    def _table_of_another_layout(self) -> "Table":
        """Require no column, and try ever more headings until one is recognised."""
        settled = {column.name for column in self._columns} | self.absent
        untried = [column for column in LAYOUT_COLUMNS if column.name not in settled]
        # "Lower" and "left" head other things too, so the bounds of an interval are tried last.
        bounds = [column for column in untried if column.name in ("lower", "upper")]
        more = [column for column in untried if column not in bounds]
        optional = [replace(column, required=False) for column in (*self._columns, *more)]
        # A table with no known heading is said to lack the first column, which should be the age.
        self._columns = sorted(optional, key=lambda column: column.name != "age")
        with suppress(InputError):
            return self.reread({})
        self._columns = [with_every_heading(column) for column in self._columns]
        with suppress(InputError):
            return self.reread({})
        self._columns += [with_every_heading(column) for column in bounds]
        try:
            return self.reread({})
        except MissingColumnError as error:
            if error.columns != ("age",):
                raise
            raise InputError(f"{error.cause}. {CLOCK_ADVICE}") from None

    def _match_left_over(self, table: "Table") -> dict[str, str]:
        """The heading for each column that is still wanted, where just one unused heading fits."""
        layout = self._options.layout

        def like(kind: str) -> list[str]:
            return headings_like(kind, table.unused)

        fitting = {name: like(name) for name in ("start", "stop", "censored")}
        fitting["unit"] = [] if layout else like("unit")
        of_lives = layout == "lifetimes" or not (layout or "unit" in table or fitting["unit"])
        fitting["count"] = like("count")
        # Beside units that have histories, a quantity is as likely to count the parts that were used.
        if of_lives and not fitting["count"]:
            fitting["count"] = like("quantity")
        if "censored" not in table and not fitting["censored"]:
            fitting["event"] = like("event")
            if not fitting["event"] and "event" not in table:
                fitting["event"] = [
                    heading for heading in like("breakdown") if self._is_ticked(table, heading)
                ]
        if not any(name in table for name in CLOCKS):
            fitting["time"] = like("time")
            if not fitting["time"] and not fitting["stop"]:
                fitting["date"] = like("date of a failure")
                if "lower" in table or like("lower"):
                    fitting["upper"] = like("upper")
        if "upper" in table or fitting.get("upper"):
            fitting["lower"] = like("lower")
        elif of_lives:
            fitting["lower"] = like("last inspection")
        return {
            name: headings[0]
            for name, headings in fitting.items()
            if len(headings) == 1 and name not in table and name not in self.absent
        }

    def _is_ticked(self, table: "Table", heading: str) -> bool:
        """Whether an unused column is a box to tick."""
        texts = self.others(table).texts
        return heading in texts and is_marked(texts[heading][0])

    def _stack_two_columns(self, needed: bool) -> "Table | None":
        """A row for each life, if one column holds the ages of failures and another those of survivors.

        ``needed`` says that the table has no other reading, so that a bad cell in them is an error.
        """
        if self.covariates or self.named.keys() & {"event", "censored"} or self._options.layout == "one-unit":
            return None
        try:
            wide = self._read(TWO_COLUMNS, {})
            columns, names = _as_other_columns(wide.unused)
            beside = Others(self._read([*TWO_COLUMNS, *columns], names) if names else None, names)
        except InputError:
            return None
        if beside.days or any(np.isfinite(values).any() for values in beside.numbers.values()):
            return None  # That may be the clock, and these two its counts.
        try:
            failed = wide.numbers("failures")
            survived = wide.numbers("survivors")
        except InputError:
            if needed:
                raise
            return None
        failed_rows = np.flatnonzero(~np.isnan(failed))
        survived_rows = np.flatnonzero(~np.isnan(survived))
        failed = failed[failed_rows]
        survived = survived[survived_rows]
        if not len(failed) or _are_flags_or_counts(survived, failed):
            return None

        first, second = wide.headings.values()
        stacked = {
            first: np.append(failed, survived),
            "event": ["failure"] * len(failed) + ["end"] * len(survived),
        }
        options = self._options.model_copy(update={"columns": {"time": first}})
        table = columns_in(
            stacked, [column for column in COLUMNS if column.name != "unit"], options, wide.where
        )
        table.lines = wide.lines[np.append(failed_rows, survived_rows)]
        table.warnings += wide.warnings
        self.stacked = f"{first!r} holds the ages of failures, and {second!r} those of survivors"
        self.named = {}
        return table

    def _group_column(self, table: "Table", asked: str, known: Mapping[str, str]) -> str:
        """The name of the column that the option by asks for, which is added if the table passed it over.

        ``known`` gives the column of each heading, and "" for an unused one.
        """
        matches = [heading for heading in known if fold(heading) == fold(asked)]
        if not matches:
            if asked in ("unit", "mode") and asked in table:
                return asked
            raise InputError(f"{table.where}: option by: {unknown('column', asked, list(known))}")
        heading = asked if asked in matches else matches[0]
        name = known[heading]
        if name in ("unit", "mode"):
            return name
        if name in self.covariates:
            raise InputError(f"{table.where}: option by: {heading!r} is a covariate; choose one use")
        if name:
            raise InputError(
                f"{table.where}: option by: {heading!r} was read as the column {name}; if it is not, "
                f"name that column with the option columns, as {name}=HEADING or {name}={NO_COLUMN}"
            )
        name = f"the group {heading}"
        if name not in self._mapping:
            self._mapping[name] = heading
            self._columns.append(Column(name, "text", False))
        return name

    def _read_others(self, unused: Sequence[str], length: int) -> "Others":
        keys = [key(heading) for heading in unused]
        # A heading that stands twice cannot be asked for.
        headings = [heading for heading in unused[:MOST_OTHERS] if keys.count(key(heading)) == 1]
        if headings:
            columns, names = _as_other_columns(headings)
            with suppress(InputError):
                table = self.reread(names, columns)
                if len(table) == length:
                    return Others(table, names)
        return Others(None, {})


def as_frame(source: Any) -> Any:
    """A table in memory, as something that gives a column for a heading."""
    if getattr(getattr(source, "dtype", None), "names", None):  # A structured array.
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


def _as_other_columns(headings: Sequence[str]) -> tuple[list[Column], dict[str, str]]:
    """A column for each unused heading, and the heading of each such column."""
    names = {f"other {position}": heading for position, heading in enumerate(headings)}
    return [_EitherKind(name, "text", False) for name in names], names


def _are_flags_or_counts(survived: Floats, failed: Floats) -> bool:
    """Whether the survivors' numbers are no ages. Flags and counts are small, and fill their column."""
    if set(survived) <= {0, 1, 2}:
        return True
    return len(failed) == len(survived) and bool(np.median(survived) < np.median(failed) / 10)


class Others:
    """Columns that play no part in a log, by their headings. What they hold may show that they should."""

    def __init__(self, table: "Table | None", headings: Mapping[str, str]) -> None:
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
                labels, codes = table.coded(name)
                self.texts[heading] = labels, codes
                if isinstance(table, Columns) and table.holds_dates(name):
                    self.days[heading] = days_of(table, name)
                elif all(readings(str(label)) for label in labels[:10] if label != ""):
                    self.numbers[heading] = table.numbers(name)


def days_of(table: Columns, name: str) -> Floats:
    """A column of dates, as days since 1970."""
    return (table.dates(name) - np.datetime64(0, "ms")) / np.timedelta64(1, "D")


# The short cut for typed arrays


class Arrays:
    """Stands in for `Columns`, over a long table of finite numbers and tidy labels."""

    def __init__(self, head: Columns, columns: Mapping[str, Floats | Coded]) -> None:
        """``head`` is the table's header, as the table reader understood it."""
        self.where = head.where
        self.headings = head.headings
        self.warnings = head.warnings
        self.unused = head.unused
        self.count_as_used = head.count_as_used
        self._columns = columns

    @classmethod
    def of(cls, frame: Any, options: TableOptions, wanted: Sequence[Column] = COLUMNS) -> Self | None:
        """None where the table is short or anything needs parsing: the table reader then takes it all."""
        headings = headings_of(frame)
        arrays = {str(heading): _as_array(frame[heading]) for heading in headings}
        shapes = {array.shape for array in arrays.values()}
        if len(arrays) < len(headings) or len(shapes) != 1:
            return None
        (shape,) = shapes
        if len(shape) != 1 or shape[0] < FEWEST_TYPED_ROWS:
            return None
        head = columns_in(dict.fromkeys(arrays, ("1",)), wanted, options, "log")
        if "date" in head or not set(head.headings.values()) <= set(arrays):
            return None
        by_name = {column.name: column for column in wanted}
        columns = {}
        for name, heading in head.headings.items():
            typed = _typed(by_name[name], arrays[heading])
            if typed is None:
                return None
            columns[name] = typed
        return cls(head, columns)

    def __len__(self) -> int:
        column = next(iter(self._columns.values()))
        return len(column[1] if isinstance(column, tuple) else column)

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    @cached_property
    def lines(self) -> Indices:
        """The number by which a message names each row."""
        return np.arange(len(self))

    def place(self, row: int, column: str) -> str:
        return f"{self.where}: row {row}, column {self.headings[column]}"

    def numbers(self, name: str) -> Floats:
        column = self._columns[name]
        if isinstance(column, tuple):
            raise InputError(f"{self.where}: {self.headings[name]!r} should hold numbers")
        return column

    def coded(self, name: str) -> Coded:
        column = self._columns[name]
        return column if isinstance(column, tuple) else np.unique(column, return_inverse=True)


Table = Columns | Arrays


def _as_array(values: ArrayLike) -> NDArray:
    if not isinstance(values, list | tuple):
        return np.asarray(values)
    # Left to itself, NumPy would turn a list of mixed kinds into text.
    numeric = set(map(type, values)) <= {int, float}
    return np.array(values) if numeric else np.fromiter(values, object, len(values))


def _typed(column: Column, array: NDArray) -> Floats | Coded | None:
    """The array as numbers or as labels, whichever the column holds, or None if it needs parsing."""
    if column.name in (*CLOCKS, "start", "count", "lower"):
        return _finite_numbers(array)
    if not isinstance(column, _EitherKind):
        return _coded(array)
    if array.dtype.kind in "iuf":
        return _finite_numbers(array)
    coded = _coded(array) if array.dtype.kind in "OU" else None
    # Only the table reader can tell numbers and dates that are written as text.
    if coded is None or any(label[0].isdigit() for label in coded[0][:10]):
        return None
    return coded


def _finite_numbers(array: NDArray) -> Floats | None:
    typed = array.dtype.kind in "iu" or array.dtype == float
    return array.astype(float) if typed and np.isfinite(array).all() else None


def _coded(array: NDArray) -> Coded | None:
    """Texts, flags or whole numbers as labels."""
    kind = array.dtype.kind
    if kind == "O":
        return _coded_texts(array.tolist())
    if kind == "U":
        # A log's labels come in runs, and one of each run will do.
        changes = np.flatnonzero(np.append(True, array[1:] != array[:-1]))
        coded = _coded_texts(array[changes].tolist())
        if coded is None:
            return None
        labels, codes = coded
        return labels, np.repeat(codes, np.diff(changes, append=len(array)))
    whole_floats = kind == "f" and ((array == np.rint(array)) & (abs(array) < 2**53)).all()
    if kind in "ib" or whole_floats:
        return _coded_integers(array.astype(np.int64, copy=False))
    return None


def _coded_integers(array: Indices) -> Coded:
    """As `np.unique` would give them, but without a sort where they lie close together."""
    least = int(array.min())
    span = int(array.max()) - least
    if span > 4 * len(array):
        return np.unique(array, return_inverse=True)
    offsets = array - least if least else array
    present = np.zeros(span + 1, dtype=bool)
    present[offsets] = True
    codes = offsets if present.all() else (np.cumsum(present) - 1)[offsets]
    return np.flatnonzero(present) + least, codes


def _coded_texts(cells: list[Any]) -> Coded | None:
    """None if a cell is no text, or is empty, padded, a formula, or in any other need of cleaning."""
    try:
        texts, codes = factorize(cells)
        joined = "|".join(["", *texts, ""])
    except TypeError:
        return None
    untidy = any(mark in joined for mark in ("||", " |", "| ", "|=")) or not joined.isprintable()
    if untidy or clean(joined) != joined:
        return None
    return texts, codes
