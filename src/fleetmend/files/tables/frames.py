"""Tables in memory: a data frame, an Arrow table, or a mapping from headings to sequences."""

from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fleetmend.errors import InputError
from fleetmend.files.cells.text import STORED, Grid, as_cell
from fleetmend.files.options import Column, TableOptions
from fleetmend.files.tables.columns import Columns
from fleetmend.files.tables.header import Header, check_header, check_mapping, match_headings


def columns_in(
    frame: Any, columns: Sequence[Column], options: TableOptions | None = None, where: str = "table"
) -> Columns:
    """Find ``columns`` as in a file. Rows are counted from 0, and empty ones are left out."""
    options = options or TableOptions()
    mapping = options.columns or {}
    check_mapping(mapping, columns, where)
    labels = list(frame if isinstance(frame, Mapping) else getattr(frame, "column_names", frame.columns))
    headings = list(map(str, labels))
    header = Header(Grid(lambda: iter([headings])), 0, headings, match_headings(headings, columns, mapping))
    check_header(header, columns, mapping, where)
    columns = header.needed(columns)
    arrays = {name: _array(frame[labels[at]], f"{where}: {name}") for name, (at,) in header.matches.items()}
    cells = {name: _cells(array, f"{where}: {name}") for name, array in arrays.items()}
    if len({len(column) for column in cells.values()}) > 1:
        lengths = ", ".join(f"{name} has {len(column):,}" for name, column in cells.items())
        raise InputError(f"{where}: the columns should have as many rows, but {lengths}")
    lines: Sequence[int] = range(len(next(iter(cells.values()))))
    if all("" in column for column in cells.values()):
        lines = [line for line, row in enumerate(zip(*cells.values(), strict=True)) if any(row)]
        cells = {name: [column[line] for line in lines] for name, column in cells.items()}
    if not lines:
        raise InputError(f"{where}: has no rows")
    durations = [name for name, array in arrays.items() if _holds_durations(array)]
    return Columns(where, header, cells, lines, columns, options, durations=durations)


def _array(values: Any, where: str) -> NDArray[Any]:
    if getattr(values, "null_count", 0) and hasattr(values, "to_pylist") and values.type != "float":
        values = values.to_pylist()  # For NumPy, Arrow would round long serial numbers to floats.
    listed = isinstance(values, list | tuple)
    array = np.fromiter(values, object, len(values)) if listed else np.asarray(values)
    if array.ndim != 1:
        raise InputError(f"{where}: should be a sequence with a value for each row")
    return array


def _holds_durations(array: NDArray[Any]) -> bool:
    if array.dtype.kind != "O":
        return array.dtype.kind == "m"
    return any(issubclass(kind, timedelta | np.timedelta64) for kind in set(map(type, array)))


def _cells(array: NDArray[Any], where: str) -> list[str]:
    if array.dtype.kind in "fiu":
        # A narrow float is taken at its shortest spelling: 0.95, and not 0.949999988.
        texts = map(repr, array.tolist()) if array.itemsize == 8 else array.astype(str).tolist()
        return ["" if text == "nan" else STORED + text.removesuffix(".0") for text in texts]
    if array.dtype.kind in "Mm":
        array = array.astype(f"{array.dtype.kind}8[ms]")
    try:
        return [value if type(value) is str else as_cell(value) for value in array.tolist()]
    except ValueError:
        raise InputError(f"{where}: holds a number that is too large") from None
