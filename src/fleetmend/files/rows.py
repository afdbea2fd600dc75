"""A table as a dictionary for each row, without the totals among them."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any

import numpy as np

from fleetmend.errors import format_list
from fleetmend.files.body import UNSUMMED, find_totals
from fleetmend.files.cells import shown
from fleetmend.files.columns import Columns
from fleetmend.files.header import key, stems
from fleetmend.files.options import NO_COLUMN, Column
from fleetmend.findings import Doubt, Note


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


# JOINED: Signs that a table was read as it is written, but not as it was meant.


_UNIT_COLUMN = re.compile(r"(.+?)(?:units?|uom|currency|scale)")


def doubts(table: Rows, columns: Sequence[Column], telling: dict[str, str]) -> list[str]:
    """``telling`` has a pattern for each heading that would matter if it were used, and what to say of it."""
    signs = [
        *_miscast(table, columns),
        *_passed_over(table, columns, telling),
        *_fractions(table),
        *_out_of_line(table, columns),
    ]
    return [Doubt(sign) for sign in signs]


def _names(column: Column) -> set[str]:
    return set(map(key, (column.name, *(column.measure.headings if column.measure else ()))))


def _miscast(table: Rows, columns: Sequence[Column]) -> Iterator[str]:
    """A column that the option ``columns`` gave the part of its own reciprocal."""
    by_name = {column.name: column for column in columns}
    pairs = [(c.name, c.instead_of) for c in columns if c.instead_of in by_name]
    for name, other in (*pairs, *(pair[::-1] for pair in pairs)):
        if name in table.headings and stems(table.headings[name]) & _names(by_name[other]):
            heading = table.headings[name]
            yield (
                f"{table.where}: {heading!r} is read as {name}, which is one over {other}, so the answer is "
                f'likely to be wrong; in the option columns, write {other} = "{heading}"'
            )


def _passed_over(table: Rows, columns: Sequence[Column], telling: dict[str, str]) -> Iterator[str]:
    absent = [c for c in columns if c.name not in table.headings and c.instead_of not in table.headings]
    replaced = {c.instead_of for c in columns if c.name in table.headings}
    numeric = [c for c in columns if c.kind == "number" and c.name in table.headings]
    for heading in table.unused[:200]:
        opening = f"{table.where}: {heading!r} is not used, and may change the answer"
        spellings, words = stems(heading), re.sub(r"[\W_]+", " ", heading.casefold()).strip()
        meant = [c for c in absent if c.name not in replaced and _resembles(spellings, c)]
        rivals = [c for c in numeric if spellings & _names(c)]
        stated = _UNIT_COLUMN.fullmatch(key(heading))
        if reasons := [reason for pattern, reason in telling.items() if re.search(pattern, words)]:
            yield f"{opening}: {reasons[0]}"
        elif meant:
            name = meant[0].name
            yield f'{opening}: if it gives {name}, say so with the option columns: {name} = "{heading}"'
        elif rivals:
            name = rivals[0].name
            yield f"{opening}: {name} is taken from {table.headings[name]!r}; choose with the option columns"
        elif words == "per" or (stated and any(stated[1] in _names(column) for column in numeric)):
            yield f"{opening}: give a column one unit, and write it in the heading"
    for column in columns:
        heading = table.headings.get(column.name, "")
        if column.measure and key(heading) in column.measure.vague:
            yield (
                f"{table.where}: {heading!r} is read as {column.name}, {column.measure.meaning}; "
                f'if it is not, set the option columns: {column.name} = "{NO_COLUMN}"'
            )


def _resembles(spellings: frozenset[str], column: Column) -> bool:
    return any(get_close_matches(spelling, _names(column), 1, 0.85) for spelling in spellings)


def _fractions(table: Rows) -> Iterator[str]:
    """Under a heading with %, a cell such as 0.92 beside one such as 95."""
    for name in table.percentages:
        shares = np.array([row.get(name, 0) for row in table.rows], float)
        if shares.max() >= 0.3 and len(small := np.flatnonzero((shares > 0) & (shares <= 0.01))):
            written, also = f"{100 * shares[small[0]]:g}", f", and {len(small) - 1:,} more" * (len(small) > 1)
            yield (
                f"{table.place(int(small[0]), table.headings[name])}: {written} is read as {written}%{also}, "
                f"beside {100 * shares.max():g}%; if it is a fraction, write it as a percentage too"
            )


def _out_of_line(table: Rows, columns: Sequence[Column]) -> Iterator[str]:
    """The few values that a wide gap sets apart from the rest, as a slip of a unit or a separator would."""
    for column in columns:
        if column.kind != "number" or column.name not in table.headings:
            continue
        values = np.array([row.get(column.name, 0) for row in table.rows], float)
        order = np.flatnonzero(values > 0)
        if len(order) < 3:
            continue
        order = order[np.argsort(values[order])]
        # Prices differ far more among themselves than rates and times do.
        far = 2 if column.measure and column.measure.kind in ("time", "rate") else 2.5
        for rows, sign in ((order, 1), (order[::-1], -1)):
            logs, few = sign * np.log10(values[rows]), max(1, len(rows) // 4)
            count = int(np.diff(logs[: few + 1]).argmax()) + 1
            distance = np.median(logs[count:]) - logs[count - 1]
            if logs[count] - logs[count - 1] >= 1.5 and distance >= far:
                row, usual = int(rows[0]), np.median(values[rows[count:]])
                also = f", and {count - 1:,} more are as far" * (count > 1)
                yield (
                    f"{table.place(row, table.headings[column.name])}: {values[row]:g} is far out of line "
                    f"with the median of the others, {usual:g}{also}; check its unit and its decimal mark"
                )
