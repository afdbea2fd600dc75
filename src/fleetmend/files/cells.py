"""Cells, which are text whatever file they come from."""

import re
import reprlib
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal
from itertools import count

import numpy as np
from numpy.typing import NDArray

STORED = "\0"
"""Begins a number that a workbook stores as such, and whose decimal mark is thus beyond doubt."""
STORED_SHARE = "\0\0"
"""Begins a stored number that is displayed as a percentage: 0.95 for 95%."""
UNCALCULATED = "#UNCALCULATED!"
"""Stands for a formula whose value the workbook does not hold."""
SPREADSHEET_ERROR = re.compile(r"#(?:N/A|NAME\?|(?:DIV/0|NULL|NUM|REF|VALUE|SPILL|CALC|UNCALCULATED)!|#{3,})")
"""What a spreadsheet shows where it has no value."""
NO_VALUE = frozenset({"", "na", "n/a", "n.a.", "nan", "nat", "null", "none", "\\n"})
"""What programs write for a missing number or date. In a column of names, these are names."""

_LONGEST_SHOWN = 60
"""A longer cell is shortened in a message."""
_ODD_SPACES = dict.fromkeys(map(ord, "\xa0\u2007\u2009\u202f"), " ")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u202a\u202c\u2060\xad"))
_TO_PLAIN = _ODD_SPACES | _INVISIBLE


@dataclass(frozen=True)
class Grid:
    """One way to see a file as rows of cells: a sheet, or text split at a delimiter."""

    rows: Callable[[], Iterator[list[str]]]
    """Gives every row from the first, empty ones included."""
    sheet: str | None = None
    """The sheet's name, if the workbook has several."""
    delimiter: str | None = None
    guessed_encoding: bool = False
    """Whether the text is not Unicode, and was taken for Windows-1252."""


class CellError(Exception):
    """A complaint about a cell, to which the column adds the place of the first such cell."""

    def __init__(self, cell: str, cause: str) -> None:
        super().__init__(cause)
        self.cell = cell


def as_cell(value: object) -> str:
    """The cell for a value from a workbook or a data frame."""
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    if isinstance(value, np.timedelta64):
        return as_cell(value.astype("m8[ms]").item())
    if isinstance(value, int | float | Decimal | np.number):
        is_nan = value != value
        return "" if is_nan else STORED + str(value).removesuffix(".0")
    if value is None or type(value).__name__ in ("NAType", "NaTType"):  # So pandas need not be imported.
        return ""
    if isinstance(value, timedelta):  # A duration that is displayed as 1234:30 counts hours.
        return as_cell(value / timedelta(hours=1))
    return value.isoformat() if isinstance(value, date) else str(value)


def clean(cell: str) -> str:
    """A cell as a person sees it: no stray or invisible spaces, and one spelling of each accent."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_TO_PLAIN))
    cell = cell.strip().lstrip(STORED)
    if cell.startswith('="') and cell.endswith('"') and cell.count('"') == 2:
        return cell[2:-1]  # ="007" is how exports keep Excel from dropping the zeros.
    return cell


def clean_all(cells: Sequence[str]) -> list[str]:
    """`clean` for many cells, which is quicker where they need only be stripped."""
    joined = "".join(cells)
    is_plain = joined.isascii() and STORED not in joined and '="' not in joined
    return list(map(str.strip if is_plain else clean, cells))


def shown(cell: str) -> str:
    """A cell in quotes, for a message."""
    return reprlib.repr(clean(cell)) if len(cell) > _LONGEST_SHOWN else repr(clean(cell))


def refuse_spreadsheet_error(cell: str) -> None:
    """Refuse a cell such as #N/A, or a formula without a value."""
    text = clean(cell)
    if text == UNCALCULATED:
        raise CellError(cell, "is a formula with no saved value; open the file in a spreadsheet and save it")
    if SPREADSHEET_ERROR.fullmatch(text):
        raise CellError(cell, f"holds the spreadsheet error {text}")


def factorize(cells: Sequence[str]) -> tuple[list[str], NDArray[np.intp]]:
    """The distinct cells in order of first use, and the position of each cell among them."""
    positions: dict[str, int] = defaultdict(count().__next__)  # Each new cell gets the next number.
    codes = np.fromiter(map(positions.__getitem__, cells), np.intp, len(cells))
    return list(positions), codes
