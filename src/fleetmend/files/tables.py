"""The one reader of tables."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, get_args

from pydantic import BaseModel

from fleetmend.core.errors import InputError, some
from fleetmend.core.fields import Record
from fleetmend.files.csv_output import unguard

TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx")


class TableFile(Record):
    """A table's file, with the options that settle what the file leaves ambiguous."""

    file: Path


@dataclass(frozen=True)
class Column:
    name: str
    kind: Literal["text", "number"]
    required: bool = True


@dataclass(frozen=True)
class Rows:
    """A table's rows, without their empty cells, and where each row stands in the file."""

    path: Path
    rows: list[dict[str, Any]]
    lines: Sequence[int]
    warnings: list[str] = field(default_factory=list)

    def place(self, row: int, column: str | None = None) -> str:
        return f"{self.path}: row {self.lines[row]}" + (f", column {column}" if column else "")


def columns_of(row: type[BaseModel]) -> list[Column]:
    """The columns that a row type declares."""

    def is_text(annotation: Any) -> bool:
        return annotation is str or isinstance(annotation, str) or any(map(is_text, get_args(annotation)))

    return [
        Column(info.alias or name, "text" if is_text(info.annotation) else "number", info.is_required())
        for name, info in row.model_fields.items()
    ]


def read_rows(
    path: Path, columns: Sequence[Column], options: TableFile | None = None, *, guarded: bool = False
) -> Rows:
    """Read ``columns`` from a file. ``guarded`` undoes the apostrophes of a CSV that fleetmend wrote."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            header, *body = csv.reader(file)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {error}") from None
    if missing := [column.name for column in columns if column.required and column.name not in header]:
        raise InputError(f"{path}: has no column {some(missing)}")
    wanted = {column.name for column in columns}
    rows = [
        {k: unguard(v) if guarded else v for k, v in zip(header, row, strict=False) if k in wanted and v}
        for row in body
    ]
    return Rows(path, rows, range(2, len(rows) + 2))
