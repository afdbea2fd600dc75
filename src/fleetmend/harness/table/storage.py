"""The CSV file of a benchmark: a line is added as each run ends, and a kill tears at most the last."""

import csv
import io
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from fleetmend.core.instance import check_format
from fleetmend.core.validation import validate
from fleetmend.errors import InputError
from fleetmend.files.output import guard, unguard, write_text
from fleetmend.harness.table.rows import BenchRow

_SIGNATURE = {"instance", "problem", "method", "status", "fingerprint", "format"}


def read_table(path: Path) -> list[BenchRow]:
    """The finished rows of a table, or none if it is new. Any other file is refused."""
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        return []
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if not content.strip():
        return []
    header, *records = _records(content, path)
    if not set(header) >= _SIGNATURE:
        raise _foreign(path)
    if records and (len(records[-1]) < len(header) or not records[-1][header.index("format")]):
        records.pop()  # Torn by a kill. Its run is repeated.
    rows = [_row(header, cells, f"{path}: row {line}") for line, cells in enumerate(records, 2)]
    return list({row.key: row for row in rows}.values())


def _foreign(path: Path) -> InputError:
    return InputError(f"{path}: is not a benchmark table, and is not overwritten; choose another name")


def _records(content: bytes, path: Path) -> list[list[str]]:
    whole, newline, tail = content.rpartition(b"\n")
    try:
        # Only the last line can end in the middle of a character.
        text = (whole + newline).decode() + tail.decode(errors="replace")
        lines = io.StringIO(text.removeprefix("\ufeff"), newline="")
        return [cells for cells in csv.reader(lines) if any(cells)] or [[]]
    except (UnicodeError, csv.Error):
        raise _foreign(path) from None


def _row(header: Sequence[str], cells: Sequence[str], place: str) -> BenchRow:
    if len(cells) != len(header):
        raise InputError(f"{place}: has {len(cells)} cells under {len(header)} columns; mend or delete it")
    data = {unguard(name): unguard(cell) for name, cell in zip(header, cells, strict=True) if cell}
    version = data.get("format", "")
    try:
        check_format(int(version) if version.isdecimal() else version)
        return validate(BenchRow, data, "")
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


class TableWriter:
    """Writes the whole table in one step, and adds rows to its end in between."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._columns: list[str] = []

    def rewrite(self, rows: Sequence[BenchRow]) -> None:
        own = [name for name in BenchRow.model_fields if name != "format"]
        added = dict.fromkeys(name for row in rows for name in row.model_extra or ())
        self._columns = [*own, *added, "format"]
        text = _lines([self._columns, *map(self._cells, rows)])
        write_text(self._path, text, encoding="utf-8" if text.isascii() else "utf-8-sig")

    def append(self, row: BenchRow) -> None:
        try:
            with self._path.open("a", encoding="utf-8", errors="replace", newline="") as file:
                file.write(_lines([self._cells(row)]))
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise InputError(f"{self._path}: cannot be written: {error.strerror}") from None

    def _cells(self, row: BenchRow) -> list[Any]:
        return list(map(row.cells().get, self._columns))


def _lines(records: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(map(guard, cells) for cells in records)
    return text.getvalue()
