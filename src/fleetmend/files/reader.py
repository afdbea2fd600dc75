"""The one reader of tables, from a file or from memory: as columns for a log, or as rows for an instance."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

from fleetmend.errors import InputError, format_list
from fleetmend.files.body import Body
from fleetmend.files.cells import STORED, Grid, as_cell
from fleetmend.files.columns import Columns
from fleetmend.files.contents import OLD_OFFICE, ZIP, read_bytes
from fleetmend.files.delimited import text_grids
from fleetmend.files.frames import has_unnamed_labels, headings_of, with_index
from fleetmend.files.header import (
    Header,
    check_header,
    check_mapping,
    find_header,
    holds_like_rows,
    key,
    match_headings,
    splits_lone_column,
)
from fleetmend.files.options import Column, Measure, TableOptions, cure
from fleetmend.files.output import guard_spelling
from fleetmend.files.rows import Rows, rows_of
from fleetmend.findings import Doubt

TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".xlsx", ".xlsm", ".xls", ".parquet")
MOST_COLUMN_ROWS = 5_000_000
"""The most rows of a table that is read as columns."""
MOST_ROWS = 1_100_000
"""A full sheet. Each of these rows becomes an object, which takes far more memory than its cells."""


def columns_of(row: type[BaseModel]) -> list[Column]:
    """The columns that a table of such rows has.

    Args:
        row: A `Record` with a field for each column.
    """
    columns = []
    for name, field in row.model_fields.items():
        kind: Literal["text", "number"] = "text" if _is_text(field.annotation) else "number"
        measure = next((each for each in field.metadata if isinstance(each, Measure)), None)
        columns.append(Column(field.alias or name, kind, field.is_required(), measure=measure))
    # A table needs a column or its reciprocal, so the first counts as required until the second is found.
    replaceable = {column.instead_of for column in columns}
    return [replace(column, required=True) if column.name in replaceable else column for column in columns]


def _is_text(annotation: object) -> bool:
    if get_origin(annotation) is Literal:
        return any(isinstance(choice, str) for choice in get_args(annotation))
    return annotation in (str, bool) or any(map(_is_text, get_args(annotation)))


# Files


def read_rows(
    path: Path,
    columns: Sequence[Column],
    options: TableOptions | None = None,
    *,
    title: str = "",
    guarded: bool = False,
) -> Rows:
    """As `read_columns`, but with a dictionary for each row."""
    table = read_columns(path, columns, options, title=title, guarded=guarded, most_rows=MOST_ROWS)
    return rows_of(table, columns, verbatim=guarded)


def read_columns(
    path: Path,
    columns: Sequence[Column],
    options: TableOptions | None = None,
    *,
    title: str = "",
    guarded: bool = False,
    most_rows: int = MOST_COLUMN_ROWS,
) -> Columns:
    """Find columns in a file.

    Args:
        path: A CSV, TSV, XLSX or Parquet file, whose kind is told by its content.
        columns: The columns to look for.
        options: What the user says about the file.
        title: Of several sheets that fit, the one with this name is taken.
        guarded: Whether fleetmend may have written the file. Its apostrophes are then undone, every
            complete row is data, and a sheet called ``title`` is the only one that is read.
        most_rows: A longer table is refused.
    """
    options = options or TableOptions()
    mapping = options.columns or {}
    check_mapping(mapping, columns, str(path))
    data = read_bytes(path)
    if _is_parquet(data):
        return columns_in(_ParquetColumns(data, path, most_rows), columns, options, str(path))
    grids = grids_of(data, path, options, title if guarded else "")
    headers = [find_header(grid, columns, mapping) for grid in grids]
    del data, grids  # The headers hold the grids, which have their own copy.

    header, like_sheets = _choose_header(headers, columns, path, title)
    del headers  # This frees the other grids.
    where = f"{path}, sheet {header.grid.sheet!r}" if header.grid.sheet else str(path)
    check_header(header, columns, mapping, where)
    columns = header.needed(columns)
    body = Body(header, columns, where, verbatim=guarded)
    body.gather(most_rows)
    table = Columns(
        where, header, body.cells, body.lines, columns, options, unheaded=body.unheaded, guarded=guarded
    )
    table.warnings += body.warnings
    if like_sheets:
        names = format_list(map(repr, like_sheets))
        doubt = Doubt(
            f"{where}: only this sheet is read, but rows like its own are also on {names}; "
            f"if they belong together, put them on one sheet, and if not, {_choosing_a_sheet()}"
        )
        table.warnings.insert(0, doubt)
    return table


def grids_of(data: bytes, path: Path, options: TableOptions, preferred: str = "") -> list[Grid]:
    """A text under each delimiter, or a workbook's sheets: only the ``preferred`` one, if it is there."""
    if data.startswith(OLD_OFFICE):
        raise InputError(f"{path}: is an old or password-protected workbook; save it as XLSX or CSV")
    if data.startswith(ZIP):
        from fleetmend.files.workbook import sheet_grids  # Its libraries would slow every start.

        return sheet_grids(data, path, options.sheet, preferred)
    return text_grids(data, path, options)


def _choose_header(
    headers: list[Header], columns: Sequence[Column], path: Path, title: str
) -> tuple[Header, list[str]]:
    """The best of the grids' headers, and the other sheets that hold rows like its own."""
    fitting = [header for header in headers if header.matches and not header.missing(columns)]
    if not fitting:
        return max(headers, key=lambda header: header.merit), []  # The nearest gives the best message.
    fitting = [header for header in fitting if not splits_lone_column(header)] or fitting
    sheets = [header for header in fitting if header.grid.sheet]
    if len(sheets) > 1:
        fitting = [header for header in sheets if key(header.grid.sheet or "") == key(title)]
        if len(fitting) != 1:
            names = format_list(repr(header.grid.sheet) for header in sheets)
            raise InputError(f"{path}: the sheets {names} each hold such a table; {_choosing_a_sheet()}")
    best = max(fitting, key=lambda header: (-header.line, header.merit))
    others = [header for header in headers if header is not best]
    return best, [other.grid.sheet for other in others if other.grid.sheet and holds_like_rows(other, best)]


# Tables in memory


def columns_in(
    frame: Any,
    columns: Sequence[Column],
    options: TableOptions | None = None,
    where: str = "table",
    *,
    verbatim: bool = False,
) -> Columns:
    """Find columns in a table in memory, as in a file. Rows are counted from 0, and empty ones are left out.

    Args:
        frame: A data frame, an Arrow table, or a mapping from headings to sequences.
        columns: The columns to look for.
        options: What the user says about the table.
        where: The table's name in messages.
        verbatim: Whether names are taken just as they are, and not tidied.
    """
    options = options or TableOptions()
    mapping = options.columns or {}
    check_mapping(mapping, columns, where)
    frame = with_index(frame, columns, mapping)
    labels = headings_of(frame)
    header = _header_of(list(map(str, labels)), columns, mapping)
    check_header(header, columns, mapping, where)

    arrays = {name: _as_array(frame[labels[at]], f"{where}: {name}") for name, [at] in header.matches.items()}
    cells = {name: _as_cells(array, f"{where}: {name}") for name, array in arrays.items()}
    for name in (column.name for column in columns if verbatim and column.kind == "text"):
        if name in cells:
            cells[name] = [cell if cell.startswith(STORED) else guard_spelling(cell) for cell in cells[name]]
    lengths = {len(column) for column in cells.values()}
    if len(lengths) > 1:
        listed = ", ".join(f"{name} has {len(column):,}" for name, column in cells.items())
        raise InputError(f"{where}: the columns should have as many rows, but {listed}")
    lines: Sequence[int] = range(lengths.pop())
    if all("" in column for column in cells.values()):  # Otherwise no row can be empty.
        lines = [line for line, row in enumerate(zip(*cells.values(), strict=True)) if any(row)]
        cells = {name: [column[line] for line in lines] for name, column in cells.items()}
    if not lines:
        raise InputError(f"{where}: has no rows")
    durations = [name for name, array in arrays.items() if _holds_durations(array)]
    needed = header.needed(columns)
    return Columns(where, header, cells, lines, needed, options, guarded=verbatim, durations=durations)


def rows_in(
    frame: Any, columns: Sequence[Column], options: TableOptions, where: str, *, verbatim: bool = False
) -> Rows:
    """As `columns_in`, but with a dictionary for each row.

    An index of text that has no name stands for a column of names, if just that one is missing.
    """
    if has_unnamed_labels(frame):
        headings = list(map(str, frame.columns))
        missing = _header_of(headings, columns, options.columns or {}).missing(columns)
        if [column.kind for column in columns if column.name in missing] == ["text"]:
            frame = frame.rename_axis(missing[0])
    return rows_of(columns_in(frame, columns, options, where, verbatim=verbatim), columns, verbatim=verbatim)


def _header_of(headings: list[str], columns: Sequence[Column], mapping: Mapping[str, str]) -> Header:
    return Header(Grid(lambda: iter([headings])), 0, headings, match_headings(headings, columns, mapping))


def _as_array(values: Any, where: str) -> NDArray[Any]:
    if getattr(values, "null_count", 0) and hasattr(values, "to_pylist") and values.type != "float":
        values = values.to_pylist()  # For NumPy, Arrow would round long serial numbers to floats.
    if isinstance(values, list | tuple):
        return np.fromiter(values, object, len(values))
    array = np.asarray(values)
    if array.ndim != 1:
        raise InputError(f"{where}: should be a sequence with a value for each row")
    return array


def _as_cells(array: NDArray[Any], where: str) -> list[str]:
    kind = array.dtype.kind
    if kind in "fiu":  # Floats and integers.
        # A narrow float is taken at its shortest spelling: 0.95, and not 0.949999988.
        texts = map(repr, array.tolist()) if array.itemsize == 8 else array.astype(str).tolist()
        return ["" if text == "nan" else STORED + text.removesuffix(".0") for text in texts]
    if kind in "Mm":  # Moments and durations. At a finer unit than this, tolist would give integers.
        array = array.astype(f"{kind}8[ms]")
    try:
        return [value if type(value) is str else as_cell(value) for value in array.tolist()]
    except ValueError:
        raise InputError(f"{where}: holds a number that is too large") from None


def _holds_durations(array: NDArray[Any]) -> bool:
    if array.dtype.kind != "O":
        return array.dtype.kind == "m"
    return any(issubclass(kind, timedelta | np.timedelta64) for kind in set(map(type, array)))


def _choosing_a_sheet() -> str:
    return cure("set the option sheet", "keep only one in the file")


# Parquet files, which the optional pyarrow makes into a table in memory


def _is_parquet(data: bytes) -> bool:
    # A text file might begin with a heading such as PAR1, but holds no control codes.
    return data.startswith(b"PAR1") and (data.endswith(b"PAR1") or data[4:5] == b"\x15")


class _ParquetColumns(Mapping[str, Any]):
    """The columns of a file by their headings. Only those that are asked for are unpacked."""

    def __init__(self, data: bytes, path: Path, most_rows: int) -> None:
        try:
            import pyarrow
            import pyarrow.parquet
        except ImportError:
            advice = "install it with: pip install 'fleetmend[parquet]', or save the table as CSV"
            raise InputError(f"{path}: is a Parquet file, which needs pyarrow; {advice}") from None
        self._path = path
        self._errors = (pyarrow.ArrowException, OSError, ValueError)
        with self._refusing_damage():
            self._file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data))
            self._headings: list[str] = self._file.schema_arrow.names
        if self._file.metadata.num_rows > most_rows:
            raise InputError(f"{path}: has more rows than the limit of {most_rows:,}")

    def __getitem__(self, heading: str) -> Any:
        with self._refusing_damage():
            return self._file.read([heading], use_threads=False)[heading]

    def __iter__(self) -> Iterator[str]:
        return iter(self._headings)

    def __len__(self) -> int:
        return len(self._headings)

    @contextmanager
    def _refusing_damage(self) -> Iterator[None]:
        try:
            yield
        except self._errors as error:
            raise InputError(f"{self._path}: is a damaged Parquet file ({error})") from None
