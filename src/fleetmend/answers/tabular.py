"""Any decision as one table, and back, for a problem that declares no table of its own.

Each key of the decision is a column. A dictionary has a row for each ``name``, and a list one for each
``position``. Where their items are dictionaries too, each of their keys is a column ``key.field``. Any other
value stands in a row with neither name nor position, and whatever is nested deeper is JSON in its cell.
"""

import csv
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from fleetmend.core.problem import Decision
from fleetmend.errors import InputError
from fleetmend.files.contents import read_bytes
from fleetmend.files.delimited import text_grids
from fleetmend.files.documents import check_values
from fleetmend.files.options import TableOptions
from fleetmend.files.output import unguard

NAME, POSITION = "name", "position"
MOST_FIELDS = 50

Row = dict[str, Any]


def tables_of(decision: Mapping[str, Any]) -> dict[str, list[Row]]:
    """The rows by what tells them apart: `NAME`, `POSITION`, or "" for the row of single values."""
    tables: dict[str, dict[Any, Row]] = {}
    for key, value in decision.items():
        heading = json.dumps(key) if key in (NAME, POSITION) or "." in key else _quoted(key)
        if not (value and isinstance(value, dict | list)):
            tables.setdefault("", {"": {}})[""][heading] = value
            continue
        index, items = (NAME, value) if isinstance(value, dict) else (POSITION, dict(enumerate(value, 1)))
        rows, spread = tables.setdefault(index, {}), _are_records(items.values())
        for label, item in items.items():
            cells = (
                {f"{heading}.{field}": part for field, part in item.items()} if spread else {heading: item}
            )
            rows.setdefault(label, {index: label}).update(cells)
    return {index: list(tables[index].values()) for index in (NAME, POSITION, "") if index in tables}


def rows_of(decision: Mapping[str, Any]) -> list[Row]:
    return [row for rows in tables_of(decision).values() for row in rows]


def as_cells(rows: Sequence[Mapping[str, Any]]) -> list[Row]:
    """The rows as a CSV file holds them. Text that would read as something else is in quotes."""
    return [
        {key: _quoted(value) if key == NAME else _cell(value) for key, value in row.items()} for row in rows
    ]


def read_table(path: Path) -> Decision:
    """The decision in a CSV file of `as_cells`."""
    decision: dict[str, Any] = {}
    kinds: dict[str, str] = {}
    seen = set()
    for line, row in _records(path):
        name, position = row.pop(NAME, ""), row.pop(POSITION, "")
        place = f"{path}: line {line}"
        if position and (name or not position.isdecimal()):
            raise InputError(f"{place}: position: should be a whole number, in a row that has no name")
        index = NAME if name else POSITION if position else ""
        label = _unquoted(name)[0] if name else int(position) if position else ""
        if (index, label) in seen:
            raise InputError(f"{place}: " + (f"{label!r} is listed twice" if index else "needs a name"))
        seen.add((index, label))
        for heading, cell in row.items():
            key, rest = _unquoted(heading, until=".")
            if kinds.setdefault(key, index) != index:
                raise InputError(f"{place}: {heading}: needs a {kinds[key] or 'row of its own'}, as above")
            items = decision.setdefault(key, {})
            if not rest and label not in items:
                items[label] = _value(cell)
            elif rest and isinstance(items.setdefault(label, {}), dict):
                items[label][rest[1:]] = _value(cell)
            else:
                raise InputError(f"{place}: {heading}: gives {key!r} a second time")
    for key, index in kinds.items():
        if index != NAME:
            items = [item for _, item in sorted(decision[key].items())]
            decision[key] = items if index else items[0]
    check_values(decision, str(path))
    return decision


def _records(path: Path) -> Iterator[tuple[int, dict[str, str]]]:
    """Each row's line, and its cells that are not empty, by heading."""
    if path.suffix.lower() in (".xlsx", ".xlsm", ".parquet"):
        raise InputError(f"{path}: a decision of this problem is read from CSV or JSON")
    tables = []
    for grid in text_grids(read_bytes(path), path, TableOptions()):
        with suppress(csv.Error):
            table = [[unguard(cell.strip()) for cell in row] for row in grid.rows()]
            if all(not any(row[len(table[0]) :]) for row in table):
                tables.append(table)
                if len(table[0]) > 1:
                    break
    if not tables or (len(tables[-1][0]) == 1 and "," in tables[-1][0][0] and len(tables) < 4):
        raise InputError(
            f"{path}: a row has more cells than the first has headings, or a quote is not closed"
        )
    headings, *rows = max(tables, key=lambda table: len(table[0]))
    if len(set(headings)) < len(headings):
        raise InputError(f"{path}: line 1: a heading is listed twice")
    for line, row in enumerate(rows, 2):
        if cells := {heading: cell for heading, cell in zip(headings, row, strict=False) if cell}:
            yield line, cells


def _are_records(items: Iterable[Any]) -> bool:
    fields: set[str] = set()
    for item in items:
        if not (item and isinstance(item, dict)):
            return False
        fields.update(item)
    return len(fields) <= MOST_FIELDS


def _quoted(text: str) -> str:
    return text if text and text[0] != '"' else json.dumps(text)


def _unquoted(text: str, until: str | None = None) -> tuple[str, str]:
    """The name with which a text begins, and the rest."""
    if text.startswith('"'):
        with suppress(ValueError):
            name, end = json.JSONDecoder().raw_decode(text)
            return name, text[end:]
    name = text.partition(until)[0] if until else text
    return name, text[len(name) :]


def _cell(value: Any) -> Any:
    as_it_is = type(value) in (int, float) or (isinstance(value, str) and value and _value(value) == value)
    return value if as_it_is else json.dumps(value, ensure_ascii=False)


def _value(cell: str) -> Any:
    # A spreadsheet saves true as TRUE.
    with suppress(ValueError, RecursionError):
        return json.loads(cell.lower() if cell in ("TRUE", "FALSE") else cell)
    return cell
