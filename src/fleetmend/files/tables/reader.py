"""The one reader of tables: as columns for a log, or as rows for an instance or a decision."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel

from fleetmend.errors import InputError, format_list
from fleetmend.files.contents import OLD_OFFICE, ZIP, read_bytes
from fleetmend.files.formats.delimited import text_grids
from fleetmend.files.formats.parquet import ParquetColumns, is_parquet
from fleetmend.files.options import Column, Measure, TableFile, TableOptions
from fleetmend.files.tables.body import Body
from fleetmend.files.tables.columns import Columns
from fleetmend.files.tables.frames import columns_in
from fleetmend.files.tables.header import (
    Header,
    check_header,
    check_mapping,
    find_header,
    is_like,
    key,
    merit,
    splits_lone_column,
)
from fleetmend.files.tables.rows import Rows, rows_of
from fleetmend.findings import Doubt

__all__ = [
    "TABLE_SUFFIXES",
    "Column",
    "Columns",
    "Measure",
    "Rows",
    "TableFile",
    "TableOptions",
    "columns_in",
    "columns_of",
    "read_columns",
    "read_rows",
    "rows_of",
]

TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".xlsx", ".xlsm", ".xls", ".parquet")
MOST_COLUMN_ROWS = 5_000_000
MOST_ROWS = 1_100_000
"""A full sheet. Each of these rows becomes an object, which takes far more memory than its cells."""


def columns_of(row: type[BaseModel]) -> list[Column]:
    """The columns that a row type declares."""

    def is_text(annotation: Any) -> bool:
        if get_origin(annotation) is Literal:
            return any(isinstance(choice, str) for choice in get_args(annotation))
        return annotation in (str, bool) or any(map(is_text, get_args(annotation)))

    columns = [
        Column(
            info.alias or name,
            "text" if is_text(info.annotation) else "number",
            info.is_required(),
            measure=next((each for each in info.metadata if isinstance(each, Measure)), None),
        )
        for name, info in row.model_fields.items()
    ]
    replaceable = {column.instead_of for column in columns}
    return [replace(column, required=True) if column.name in replaceable else column for column in columns]


def read_columns(
    path: Path,
    columns: Sequence[Column],
    options: TableOptions | None = None,
    *,
    title: str = "",
    guarded: bool = False,
    most_rows: int = MOST_COLUMN_ROWS,
) -> Columns:
    """Find ``columns`` in a CSV, TSV, XLSX or Parquet file, whose kind is told by its content.

    Of several sheets that fit, the one called ``title`` is taken. ``guarded`` undoes the apostrophes of a
    CSV file that fleetmend wrote.
    """
    options = options or TableOptions()
    check_mapping(options.columns or {}, columns, str(path))
    data = read_bytes(path)
    if is_parquet(data):
        return columns_in(ParquetColumns(data, path, most_rows), columns, options, str(path))
    header, others = _header(data, path, columns, options, title)
    del data  # The grid has its own copy.
    where = f"{path}, sheet {header.grid.sheet!r}" if header.grid.sheet else str(path)
    check_header(header, columns, options.columns or {}, where)
    columns = header.needed(columns)
    body = Body(header, columns, where, verbatim=guarded)
    body.gather(most_rows)
    table = Columns(
        where, header, body.cells, body.lines, columns, options, unheaded=body.unheaded, guarded=guarded
    )
    table.warnings += body.warnings
    if others:
        doubt = Doubt(
            f"{where}: only this sheet is read, but rows like its own are also on {format_list(map(repr, others))}; "
            "if they belong together, put them on one sheet, and if not, set the option sheet"
        )
        table.warnings.insert(0, doubt)
    return table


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


def _header(
    data: bytes, path: Path, columns: Sequence[Column], options: TableOptions, title: str
) -> tuple[Header, list[str]]:
    """The best header under any delimiter or on any sheet, and the other sheets that hold like rows."""
    if data.startswith(OLD_OFFICE):
        raise InputError(f"{path}: is an old or password-protected workbook; save it as XLSX or CSV")
    if data.startswith(ZIP):
        from fleetmend.files.formats.workbook import sheet_grids

        grids = sheet_grids(data, path, options.sheet)
    else:
        grids = text_grids(data, path, options)
    headers = [find_header(grid, columns, options.columns or {}) for grid in grids]
    fitting = [header for header in headers if header.matches and not header.missing(columns)]
    fitting = [header for header in fitting if not splits_lone_column(header)] or fitting
    sheets = [header for header in fitting if header.grid.sheet]
    if len(sheets) > 1:
        fitting = [header for header in sheets if key(header.grid.sheet or "") == key(title)]
        if len(fitting) != 1:
            names = format_list(repr(header.grid.sheet) for header in sheets)
            raise InputError(f"{path}: the sheets {names} each hold such a table; set the option sheet")
    if not fitting:
        return max(headers, key=merit), []
    best = max(fitting, key=lambda each: (-each.line, merit(each)))
    return best, [
        other.grid.sheet
        for other in headers
        if other is not best and other.grid.sheet and is_like(other, best)
    ]
