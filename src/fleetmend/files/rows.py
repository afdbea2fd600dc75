"""A table as a dictionary for each row, and the signs that it was read as written but not as meant."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fleetmend.errors import format_list
from fleetmend.files.body import NOT_A_SUM, find_totals
from fleetmend.files.cells import shown
from fleetmend.files.columns import Columns
from fleetmend.files.header import key, stems
from fleetmend.files.options import NO_COLUMN, Column
from fleetmend.findings import Doubt, Note

_MOST_FALSE_TOTALS = 5
"""So many rows that are only called totals are warned of."""


@dataclass(frozen=True)
class Rows:
    """A table's rows, without their empty cells, and where each row stands in the file."""

    where: str
    """The file, and its sheet if it has several."""
    rows: list[dict[str, Any]]
    lines: Sequence[int]
    """The number of each row in the file."""
    warnings: list[str] = field(default_factory=list)
    headings: Mapping[str, str] = field(default_factory=dict)
    """The file's own heading of each column that was found."""
    unused: Sequence[str] = ()
    """The headings that were passed over."""
    units: dict[str, str] = field(default_factory=dict)
    """The unit of each column of numbers whose heading states one."""
    cell_units: dict[str, str] = field(default_factory=dict)
    """The unit of each column whose cells state one of time or of use, as in ``30 days``."""
    percentages: Collection[str] = ()
    """The columns whose headings made 95 into 0.95."""
    durations: Collection[str] = ()
    """The columns of timedeltas, whose numbers count hours."""

    def place(self, row: int, column: str | None = None) -> str:
        """A row or a cell, for a message."""
        place = f"{self.where}: row {self.lines[row]}"
        return f"{place}, column {column}" if column else place


def rows_of(table: Columns, columns: Sequence[Column], *, verbatim: bool = False) -> Rows:
    """The rows of a table, without those that are totals of others. With ``verbatim``, all are kept."""
    parse = {"text": table.text, "number": table.numbers, "date": table.dates}
    kinds = {column.name: column.kind for column in columns if column.name in table}
    values: dict[str, NDArray[Any]] = {name: parse[kind](name) for name, kind in kinds.items()}
    numeric = [name for name, kind in kinds.items() if kind == "number"]
    units = {name: table.unit(name) for name in numeric}
    cell_units = {name: table.cell_unit(name) for name in numeric}
    rows = Rows(
        table.where,
        _as_dictionaries(values, len(table)),
        table.lines.tolist(),
        table.warnings,
        table.headings,
        table.unused,
        units={name: unit for name, unit in units.items() if unit},
        cell_units={name: unit for name, unit in cell_units.items() if unit},
        percentages=[name for name in numeric if table.is_percent(name)],
        durations=table.durations,
    )
    if verbatim:
        return rows
    texts = [values[name] for name, kind in kinds.items() if kind == "text"]
    totals, false_totals = find_totals(texts, [values[name] for name in numeric])
    return _without_totals(rows, totals, false_totals)


def _as_dictionaries(columns: Mapping[str, NDArray[Any]], length: int) -> list[dict[str, Any]]:
    """A dictionary for each row, which leaves out its empty cells."""
    rows: list[dict[str, Any]] = [{} for _ in range(length)]
    for name, column in columns.items():
        for row, value in zip(rows, column.tolist(), strict=True):
            row[name] = value
        is_empty = column == "" if column.dtype == object else np.isnan(column)
        for at in np.flatnonzero(is_empty).tolist():
            del rows[at][name]
    return rows


def _without_totals(table: Rows, totals: Mapping[int, str], false_totals: Sequence[int]) -> Rows:
    """The table without its totals, and with a warning of the rows that are only called so."""
    # The last row was judged as it was read, before the subtotals above it were known.
    outdated = {f"{table.place(row)}: {NOT_A_SUM}" for row in (*totals, *false_totals)}
    warnings = [warning for warning in table.warnings if warning not in outdated]
    warnings += [f"{table.place(row)}: {NOT_A_SUM}" for row in false_totals[:_MOST_FALSE_TOTALS]]
    if not totals:
        return replace(table, warnings=warnings)
    passed = format_list(f"row {table.lines[row]} ({shown(totals[row])})" for row in sorted(totals))
    warnings.append(Note(f"{table.where}: passed over totals of other rows: {passed}"))
    rows = [row for at, row in enumerate(table.rows) if at not in totals]
    lines = [line for at, line in enumerate(table.lines) if at not in totals]
    return replace(table, rows=rows, lines=lines, warnings=warnings)


# Doubts

_MOST_UNUSED = 200
"""So many unused headings are looked into."""
_LIKENESS = 0.85
"""The least likeness, as difflib measures it, of an unused heading to a column that it may be meant for."""
_COLUMN_OF_UNITS = re.compile(r"(.+?)(?:units?|uom|currency|scale)")
"""The key of a heading such as "Price currency", which gives each row of another column its own unit."""
_CLEAR_PERCENTAGE = 0.3
"""Beside a share this large, one of 1% or less may have been written as a fraction."""
_LEAST_GAP = 1.5
"""In powers of ten: the gap that sets a few values apart from the next."""
_FAR_FOR_TIMES = 2
"""In powers of ten: how far from the median of the others such a time or rate is out of line."""
_FAR_FOR_OTHERS = 2.5
"""The same for any other number. Prices differ far more among themselves than rates and times do."""


def doubts(table: Rows, columns: Sequence[Column], telling: dict[str, str]) -> list[str]:
    """The signs that a table does not mean what it was read as.

    Args:
        table: The rows that were read.
        columns: The columns that were sought.
        telling: A pattern for each heading that would matter if it were used, and what to say of it.
    """
    signs = [
        *_mistaken_reciprocals(table, columns),
        *_unused_that_matter(table, columns, telling),
        *_vague_headings(table, columns),
        *_fractions_among_percentages(table),
        *_outliers(table, columns),
    ]
    return [Doubt(sign) for sign in signs]


def _usual_keys(column: Column) -> set[str]:
    """The keys of a column's name and of its measure's usual headings."""
    headings = column.measure.headings if column.measure else ()
    return set(map(key, (column.name, *headings)))


def _mistaken_reciprocals(table: Rows, columns: Sequence[Column]) -> Iterator[str]:
    """A column that the option ``columns`` gave the part of its own reciprocal, as MTBF that of a rate."""
    by_name = {column.name: column for column in columns}
    pairs = [(column.name, column.instead_of) for column in columns if column.instead_of in by_name]
    pairs += [(other, name) for name, other in pairs]
    for name, other in pairs:
        heading = table.headings.get(name)
        if heading is not None and stems(heading) & _usual_keys(by_name[other]):
            yield (
                f"{table.where}: {heading!r} is read as {name}, which is one over {other}, so the answer is "
                f'likely to be wrong; in the option columns, write {other} = "{heading}"'
            )


def _unused_that_matter(table: Rows, columns: Sequence[Column], telling: dict[str, str]) -> Iterator[str]:
    found = [column for column in columns if column.name in table.headings]
    numeric = [column for column in found if column.kind == "number"]
    given = {*table.headings, *(column.instead_of for column in found)}
    absent = [
        column for column in columns if column.name not in given and column.instead_of not in table.headings
    ]

    def why_it_matters(heading: str) -> str | None:
        words = re.sub(r"[\W_]+", " ", heading.casefold()).strip()
        spellings = stems(heading)
        for pattern, reason in telling.items():
            if re.search(pattern, words):
                return reason
        for column in absent:
            if any(get_close_matches(spelling, _usual_keys(column), 1, _LIKENESS) for spelling in spellings):
                return (
                    f'if it gives {column.name}, say so with the option columns: {column.name} = "{heading}"'
                )
        for column in numeric:
            if spellings & _usual_keys(column):
                taken = table.headings[column.name]
                return f"{column.name} is taken from {taken!r}; choose with the option columns"
        of_units = _COLUMN_OF_UNITS.fullmatch(key(heading))
        if words == "per" or (of_units and any(of_units[1] in _usual_keys(column) for column in numeric)):
            return "give a column one unit, and write it in the heading"
        return None

    for heading in table.unused[:_MOST_UNUSED]:
        reason = why_it_matters(heading)
        if reason is not None:
            yield f"{table.where}: {heading!r} is not used, and may change the answer: {reason}"


def _vague_headings(table: Rows, columns: Sequence[Column]) -> Iterator[str]:
    for column in columns:
        heading = table.headings.get(column.name, "")
        if column.measure and key(heading) in column.measure.vague:
            yield (
                f"{table.where}: {heading!r} is read as {column.name}, {column.measure.meaning}; "
                f'if it is not, set the option columns: {column.name} = "{NO_COLUMN}"'
            )


def _fractions_among_percentages(table: Rows) -> Iterator[str]:
    """Under a heading with %, a cell such as 0.92 beside one such as 95."""
    for name in table.percentages:
        shares = _values_of(table, name)
        small = np.flatnonzero((shares > 0) & (shares <= 0.01))
        if shares.max() >= _CLEAR_PERCENTAGE and len(small):
            row = int(small[0])
            written = f"{100 * shares[row]:g}"
            also = f", and {len(small) - 1:,} more" if len(small) > 1 else ""
            yield (
                f"{table.place(row, table.headings[name])}: {written} is read as {written}%{also}, "
                f"beside {100 * shares.max():g}%; if it is a fraction, write it as a percentage too"
            )


def _outliers(table: Rows, columns: Sequence[Column]) -> Iterator[str]:
    """The few values that a wide gap sets apart from the rest, as a slip of a unit or a separator would."""
    for column in columns:
        if column.kind != "number" or column.name not in table.headings:
            continue
        values = _values_of(table, column.name)
        positive = np.flatnonzero(values > 0)
        if len(positive) < 3:
            continue
        ascending = positive[np.argsort(values[positive])]
        is_time = column.measure and column.measure.kind in ("time", "rate")
        far = _FAR_FOR_TIMES if is_time else _FAR_FOR_OTHERS
        for rows, sign in ((ascending, 1), (ascending[::-1], -1)):
            count = _count_set_apart(sign * np.log10(values[rows]), far)
            if count:
                row = int(rows[0])
                usual = np.median(values[rows[count:]])
                also = f", and {count - 1:,} more are as far" if count > 1 else ""
                yield (
                    f"{table.place(row, table.headings[column.name])}: {values[row]:g} is far out of line "
                    f"with the median of the others, {usual:g}{also}; check its unit and its decimal mark"
                )


def _count_set_apart(logarithms: NDArray[np.float64], far: float) -> int:
    """How many of these ascending values, at most a quarter, lie below a wide gap and far from the rest."""
    most = max(1, len(logarithms) // 4)
    gaps = np.diff(logarithms[: most + 1])
    count = int(gaps.argmax()) + 1
    distance = np.median(logarithms[count:]) - logarithms[count - 1]
    return count if gaps.max() >= _LEAST_GAP and distance >= far else 0


def _values_of(table: Rows, name: str) -> NDArray[np.float64]:
    """A column of numbers, with 0 for an empty cell."""
    return np.array([row.get(name, 0) for row in table.rows], float)
