"""A log whose arrays are already typed, and so need none of the table reader's parsing."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fleetmend.core.arrays import Floats, Indices
from fleetmend.errors import InputError
from fleetmend.failures.logs.vocabulary import CLOCKS, COLUMNS
from fleetmend.files.cells import clean, factorize
from fleetmend.files.columns import Columns
from fleetmend.files.options import Column, TableOptions
from fleetmend.files.reader import columns_in

FEWEST_ROWS = 1000
EITHER_KIND = COVARIATE, OTHER = "the covariate ", "other "
"""How the names begin of the columns that may hold numbers or labels."""

Coded = tuple[Any, Indices]
"""The distinct labels, as a list of texts or an array of numbers, and each row's position among them."""


class Arrays:
    """Stands in for `Columns`, over a long table of finite numbers and tidy labels."""

    def __init__(self, head: Columns, columns: dict[str, Any]) -> None:
        self.where, self.headings, self.warnings = head.where, head.headings, head.warnings
        self.unused, self.count_as_used, self._columns = head.unused, head.count_as_used, columns

    @classmethod
    def of(cls, frame: Any, options: TableOptions, wanted: Sequence[Column] = COLUMNS) -> Self | None:
        """None where the table is short or anything needs parsing: the table reader then takes it all."""
        labels = (
            frame if isinstance(frame, Mapping) else getattr(frame, "column_names", None) or frame.columns
        )
        given = {str(label): _array(frame[label]) for label in labels}
        shapes = {array.shape for array in given.values()}
        if len(given) < len(labels) or len(shapes) != 1:
            return None
        if len(shape := shapes.pop()) != 1 or shape[0] < FEWEST_ROWS:
            return None
        head = columns_in(dict.fromkeys(given, ("1",)), wanted, options, "log")
        if "date" in head or not set(head.headings.values()) <= set(given):
            return None
        columns = {name: _typed(name, given[heading]) for name, heading in head.headings.items()}
        return None if any(column is None for column in columns.values()) else cls(head, columns)

    def __len__(self) -> int:
        column = next(iter(self._columns.values()))
        return len(column[1] if isinstance(column, tuple) else column)

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    def place(self, row: int, column: str | None = None) -> str:
        return f"{self.where}: row {row}" + (f", column {self.headings[column]}" if column else "")

    def numbers(self, name: str) -> Floats:
        if isinstance(column := self._columns[name], tuple):
            raise InputError(f"{self.where}: {self.headings[name]!r} should hold numbers")
        return column

    def coded(self, name: str) -> Coded:
        column = self._columns[name]
        return column if isinstance(column, tuple) else np.unique(column, return_inverse=True)


def _typed(name: str, array: NDArray) -> Floats | Coded | None:
    if name in (*CLOCKS, "start", "count", "lower"):
        return _numbers(array)
    if not name.startswith(EITHER_KIND):
        return _coded(array)
    if array.dtype.kind in "iuf":
        return _numbers(array)
    # Only the table reader can tell numbers and dates that are written as text.
    coded = _coded(array) if array.dtype.kind in "OU" else None
    return None if coded is None or any(label[0].isdigit() for label in coded[0][:10]) else coded


def _array(values: Any) -> NDArray:
    if not isinstance(values, list | tuple):
        return np.asarray(values)
    # Left to itself, NumPy would turn a list of mixed kinds into text.
    numeric = set(map(type, values)) <= {int, float}
    return np.array(values) if numeric else np.fromiter(values, object, len(values))


def _numbers(array: NDArray) -> Floats | None:
    typed = array.dtype.kind in "iu" or array.dtype == float
    return array.astype(float) if typed and np.isfinite(array).all() else None


def _coded(array: NDArray) -> Coded | None:
    if array.dtype.kind == "O":
        return _coded_texts(array.tolist())
    if array.dtype.kind == "U":
        # A log's labels come in runs, and one of each run will do.
        changes = np.flatnonzero(np.append(True, array[1:] != array[:-1]))
        coded = _coded_texts(array[changes].tolist())
        return coded and (coded[0], np.repeat(coded[1], np.diff(changes, append=len(array))))
    if array.dtype.kind == "f":
        if not ((array == np.rint(array)) & (abs(array) < 2**53)).all():
            return None
    elif array.dtype.kind not in "ib":
        return None
    array = array.astype(np.int64, copy=False)
    least = int(array.min())
    if (span := int(array.max()) - least) > 4 * len(array):
        return np.unique(array, return_inverse=True)
    offsets = array - least if least else array
    present = np.zeros(span + 1, dtype=bool)
    present[offsets] = True
    return np.flatnonzero(present) + least, offsets if present.all() else (np.cumsum(present) - 1)[offsets]


def _coded_texts(cells: list[Any]) -> Coded | None:
    try:
        texts, codes = factorize(cells)
        joined = "|".join(["", *texts, ""])
    except TypeError:  # Some cell is not text.
        return None
    untidy = any(mark in joined for mark in ("||", " |", "| ", "|=")) or not joined.isprintable()
    return None if untidy or clean(joined) != joined else (texts, codes)
