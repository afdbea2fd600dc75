"""A table as a dictionary for each row, without the totals among them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fleetmend.errors import format_list
from fleetmend.files.cells.text import shown
from fleetmend.files.options import Column
from fleetmend.files.tables.columns import Columns
from fleetmend.files.tables.totals import UNSUMMED, find_totals
from fleetmend.findings import Note


@dataclass(frozen=True)
class Rows:
    """A table's rows, without their empty cells, and where each row stands in the file."""

    where: str
    rows: list[dict[str, Any]]
    lines: Sequence[int]
    warnings: list[str] = field(default_factory=list)
    headings: Mapping[str, str] = field(default_factory=dict)
    """The file's own heading of each column that was found."""
    unused: Sequence[str] = ()
    units: dict[str, str] = field(default_factory=dict)
    """The unit of each column of numbers whose heading states one."""
    cell_units: dict[str, str] = field(default_factory=dict)
    """The unit of each column whose cells state one of time or of use, as in ``30 days``."""
    percentages: Collection[str] = ()
    """The columns whose headings made 95 into 0.95."""
    durations: Collection[str] = ()
    """The columns of timedeltas, whose numbers count hours."""

    def place(self, row: int, column: str | None = None) -> str:
        return f"{self.where}: row {self.lines[row]}" + (f", column {column}" if column else "")


def rows_of(table: Columns, columns: Sequence[Column], *, verbatim: bool = False) -> Rows:
    """With ``verbatim``, no row is taken for a total."""
    read = {"text": table.text, "number": table.numbers, "date": table.dates}
    found = {column.name: column.kind for column in columns if column.name in table}
    values: dict[str, Any] = {name: read[kind](name) for name, kind in found.items()}
    rows: list[dict[str, Any]] = [{} for _ in range(len(table))]
    for name, column in values.items():
        cells = column.tolist()
        for row, value in zip(rows, cells, strict=True):
            row[name] = value
        if np.isnan(column).any() if column.dtype.kind == "f" else found[name] != "text" or not all(cells):
            for row, value in zip(rows, cells, strict=True):
                if value != value or value in ("", None):
                    del row[name]
    numeric = [name for name, kind in found.items() if kind == "number"]
    lines, warnings = table.lines.tolist(), table.warnings
    if not verbatim:
        texts = [values[name] for name, kind in found.items() if kind == "text"]
        totals, doubtful = find_totals(texts, [values[name] for name in numeric])
        # The last row was judged before the subtotals above it were known.
        judged = {f"{table.place(row)}: {UNSUMMED}" for row in (*totals, *doubtful)}
        warnings = [warning for warning in warnings if warning not in judged]
        warnings += [f"{table.place(row)}: {UNSUMMED}" for row in doubtful[:5]]
        if totals:
            passed = format_list(
                f"row {lines[row]} ({shown(label)})" for row, label in sorted(totals.items())
            )
            warnings.append(Note(f"{table.where}: passed over totals of other rows: {passed}"))
            rows = [row for at, row in enumerate(rows) if at not in totals]
            lines = [line for at, line in enumerate(lines) if at not in totals]
    units = {name: unit for name in numeric if (unit := table.unit(name))}
    in_cells = {name: unit for name in numeric if (unit := table.cell_unit(name))}
    percentages = [name for name in numeric if table.is_percent(name)]
    return Rows(
        table.where,
        rows,
        lines,
        warnings,
        table.headings,
        table.unused,
        units,
        in_cells,
        percentages,
        table.durations,
    )
