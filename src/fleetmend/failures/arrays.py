"""A log whose arrays are already typed, and so need none of the table reader's parsing."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fleetmend.failures.intensity import Floats
from fleetmend.failures.observed import Indices
from fleetmend.failures.vocabulary import CLOCKS, COLUMNS
from fleetmend.files.tables import Columns, TableOptions, columns_in

FEWEST_ROWS = 1000
FEW_TEXTS = 8


class Arrays:
    """Stands in for `Columns`, over a long table of finite numbers and tidy labels."""

    def __init__(self, head: Columns, arrays: dict[str, NDArray]) -> None:
        self.where, self.headings, self.warnings = head.where, head.headings, head.warnings
        self._arrays = arrays

    @classmethod
    def of(cls, frame: Any, options: TableOptions) -> Self | None:
        """None where the table is short or anything needs parsing: the table reader then takes it all."""
        labels = frame if isinstance(frame, Mapping) else frame.columns
        given = {str(label): _array(frame[label]) for label in labels}
        shapes = {array.shape for array in given.values()}
        if len(given) < len(labels) or len(shapes) != 1 or len(shape := shapes.pop()) != 1:
            return None
        if shape[0] < FEWEST_ROWS:
            return None
        head = columns_in(dict.fromkeys(given, ("1",)), COLUMNS, options, "log")
        if not set(head.headings.values()) <= set(given):
            return None
        arrays = {name: given[heading] for name, heading in head.headings.items()}
        return cls(head, arrays) if all(_is_plain(*item) for item in arrays.items()) else None

    def __contains__(self, name: str) -> bool:
        return name in self._arrays

    def place(self, row: int, column: str | None = None) -> str:
        return f"{self.where}: row {row}" + (f", column {column}" if column else "")

    def holds_dates(self, name: str) -> bool:
        return False

    def numbers(self, name: str) -> Floats:
        return self._arrays[name].astype(float)

    def coded(self, name: str) -> tuple[Any, Indices]:
        """The distinct labels, and each row's position among them."""
        array = self._arrays[name]
        changes = np.flatnonzero(np.append(True, array[1:] != array[:-1]))
        runs = array[changes]
        if array.dtype.kind in "iub" and (runs[1:] > runs[:-1]).all():
            labels, codes = runs, np.arange(len(runs))
        elif array.dtype.kind in "iub" and runs.min() >= 0 and runs.max() < FEW_TEXTS:
            present = np.bincount(runs) > 0
            return np.flatnonzero(present), (np.cumsum(present) - 1)[array.astype(np.intp, copy=False)]
        else:
            labels, codes = self._as_texts(runs)
        return labels, np.repeat(codes, np.diff(changes, append=len(array)))

    def _as_texts(self, runs: NDArray) -> tuple[Any, Indices]:
        if runs.dtype.kind != "O":
            distinct, codes = np.unique(runs, return_inverse=True)
            cells = distinct.tolist()
        else:
            places = {cell: place for place, cell in enumerate(dict.fromkeys(runs))}
            cells, codes = list(places), np.fromiter(map(places.__getitem__, runs), np.intp, len(runs))
        texts = {str(cell).strip(): None for cell in cells}
        if len(texts) < len(cells):
            merged = {text: place for place, text in enumerate(texts)}
            codes = np.array([merged[str(cell).strip()] for cell in cells])[codes]
        return list(texts), codes


def _array(values: Any) -> NDArray:
    if not isinstance(values, list | tuple):
        return np.asarray(values)
    # Left to itself, NumPy would turn a list of mixed kinds into text.
    numeric = set(map(type, values)) <= {int, float}
    return np.array(values) if numeric else np.fromiter(values, object, len(values))


def _is_plain(name: str, array: NDArray) -> bool:
    if name in CLOCKS:
        return (
            name != "date" and (array.dtype.kind in "iu" or array.dtype == float) and np.isfinite(array).all()
        )
    return array.dtype.kind in "iubU" or (array.dtype.kind == "O" and set(map(type, array)) == {str})
