"""CSV files in which text stays text, even in a spreadsheet, and reads back exactly."""

import csv
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from fleetmend.files.cells.text import ERROR, clean
from fleetmend.files.output import write_text

_FORMULA_STARTS = ("=", "+", "-", "@", "'")


def guard(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula.

    Text that reading would tidy or refuse, such as a name that ends in a space, goes behind the apostrophe
    as a JSON string.
    """
    if not isinstance(cell, str):
        return cell
    if clean(cell) != cell or ERROR.fullmatch(cell) or not cell.replace("\n", "").isprintable():
        return f"'{json.dumps(cell)}"
    return f"'{cell}" if cell.startswith(_FORMULA_STARTS) else cell


def unguard(cell: str) -> str:
    """The text that `guard` was given."""
    if cell.startswith("'\""):
        with suppress(ValueError):
            return json.loads(cell[1:])
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_STARTS) else cell


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]], inputs: Iterable[Path] = ()) -> None:
    columns = list(dict.fromkeys(key for row in rows for key in row))
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(guard, columns))
    writer.writerows([guard(row.get(column)) for column in columns] for row in rows)
    # Excel reads UTF-8 as such only behind a byte-order mark, which plain ASCII does not need.
    write_text(path, text.getvalue(), inputs, "utf-8" if text.getvalue().isascii() else "utf-8-sig")
