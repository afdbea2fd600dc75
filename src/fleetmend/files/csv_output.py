"""CSV files in which text stays text, even in a spreadsheet."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from fleetmend.files.output import write_text

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


def guard(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell


def unguard(cell: str) -> str:
    """The text that `guard` was given."""
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_STARTS) else cell


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]], inputs: Iterable[Path] = ()) -> None:
    columns = list(dict.fromkeys(key for row in rows for key in row))
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(guard, columns))
    writer.writerows([guard(row.get(column)) for column in columns] for row in rows)
    # Excel reads UTF-8 as such only behind a byte-order mark, which plain ASCII does not need.
    write_text(path, text.getvalue(), inputs, "utf-8" if text.getvalue().isascii() else "utf-8-sig")
