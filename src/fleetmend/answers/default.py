"""The table, words and charts of a decision, for a problem that declares none of its own.

Each key of the decision is a column. A dictionary has a row for each ``name``, and a list one for each
``position``. Where their items are dictionaries too, each of their keys is a column ``key.field``. Any other
value stands in a row with neither name nor position, and whatever is nested deeper is JSON in its cell.
"""

import csv
import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fleetmend.answers.wording import as_text
from fleetmend.core.formatting import figure, label, shortened
from fleetmend.core.instance import Instance
from fleetmend.core.problem import Decision, DecisionTable
from fleetmend.core.registry import problem_of
from fleetmend.core.result import ResultData, plain
from fleetmend.core.view import Chart, Section, View
from fleetmend.errors import InputError
from fleetmend.files.cells import STORED, as_cell
from fleetmend.files.contents import read_bytes
from fleetmend.files.documents import check_values
from fleetmend.files.frames import headings_of, with_index
from fleetmend.files.options import TableOptions, without_options
from fleetmend.files.output import all_keys, unguard
from fleetmend.files.reader import grids_of
from fleetmend.report.inputs import column_label, objective_label

NAME = "name"
POSITION = "position"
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
        rows = tables.setdefault(index, {})
        spread = _are_records(items.values())
        for row_name, item in items.items():
            cells = (
                {f"{heading}.{field}": part for field, part in item.items()} if spread else {heading: item}
            )
            rows.setdefault(row_name, {index: row_name}).update(cells)
    return {index: list(tables[index].values()) for index in (NAME, POSITION, "") if index in tables}


def rows_of(decision: Mapping[str, Any]) -> list[Row]:
    return [row for rows in tables_of(decision).values() for row in rows]


def as_cells(rows: Sequence[Mapping[str, Any]]) -> list[Row]:
    """The rows as a CSV file holds them. Text that would read as something else is in quotes."""
    return [
        {key: _quoted(value) if key == NAME else _cell(value) for key, value in row.items()} for row in rows
    ]


def read_table(path: Path) -> Decision:
    """The decision in a CSV file or a workbook of `as_cells`."""
    rows = (
        (
            f"line {line}",
            {key: _unquoted(cell)[0] if key == NAME else _value(cell) for key, cell in row.items()},
        )
        for line, row in _records(path)
    )
    return _decision_in(rows, str(path))


def read_frame(frame: Any) -> Decision:
    """The decision in a data frame of `rows_of`. Only a column that is empty throughout stands for None."""
    frame = with_index(frame)
    headings = headings_of(frame)
    if len(set(map(str, headings))) < len(headings):
        raise InputError("decision: a heading is listed twice")
    rows: dict[int, Row] = defaultdict(dict)
    for heading in headings:
        column = frame[heading]
        values = column.to_pylist() if hasattr(column, "to_pylist") else list(column)
        filled = {at: value for at, value in enumerate(values) if isinstance(value, str) or as_cell(value)}
        for at, value in filled.items():
            # Beside an empty cell, pandas makes a float of each whole number.
            rows[at][str(heading)] = int(value) if isinstance(value, float) and value.is_integer() else value
        if not filled and heading not in (NAME, POSITION):
            rows[len(values) - 1][str(heading)] = None
    try:
        return plain(_decision_in(((f"row {at}", rows[at]) for at in sorted(rows)), "decision"))
    except TypeError as error:
        raise InputError(f"decision: {error}") from None


def _decision_in(rows: Iterable[tuple[str, Row]], where: str) -> Decision:
    """From each row's place, and its cells that are not empty."""
    decision: dict[str, Any] = {}
    kinds: dict[str, str] = {}
    seen = set()
    for line, row in rows:
        place = f"{where}: {line}"
        index, row_name = _row_label(row.pop(NAME, None), row.pop(POSITION, None), place)
        if (index, row_name) in seen:
            raise InputError(f"{place}: " + (f"{row_name!r} is listed twice" if index else "needs a name"))
        seen.add((index, row_name))
        for heading, value in row.items():
            key, rest = _unquoted(heading, until=".")
            if kinds.setdefault(key, index) != index:
                raise InputError(f"{place}: {heading}: needs a {kinds[key] or 'row of its own'}, as above")
            items = decision.setdefault(key, {})
            if not rest and row_name not in items:
                items[row_name] = value
            elif rest and isinstance(items.setdefault(row_name, {}), dict):
                items[row_name][rest[1:]] = value
            else:
                raise InputError(f"{place}: {heading}: gives {key!r} a second time")
    for key, index in kinds.items():
        if index != NAME:
            items = [item for _, item in sorted(decision[key].items())]
            decision[key] = items if index else items[0]
    check_values(decision, where)
    return decision


def _row_label(name: Any, position: Any, place: str) -> tuple[str, str | int]:
    """The column that tells a row from the others, and the row's value in it."""
    if position is None:
        return ("", "") if name is None else (NAME, str(name))
    if name is not None or not str(position).isdecimal():
        raise InputError(f"{place}: position: should be a whole number, in a row that has no name")
    return POSITION, int(position)


def _records(path: Path) -> Iterator[tuple[int, dict[str, str]]]:
    """Each row's line, and its cells that are not empty, by heading."""
    if path.suffix.lower() == ".parquet":
        raise InputError(f"{path}: a decision of this problem is read from CSV, XLSX or JSON")
    tables = []
    with without_options():
        grids = grids_of(read_bytes(path), path, TableOptions(), "decision")
    if len(grids) > 1 and grids[0].sheet:
        raise InputError(f"{path}: has several sheets, and none is called 'decision'")
    for grid in grids:
        with suppress(csv.Error):
            table = [[unguard(cell.strip().lstrip(STORED)) for cell in row] for row in grid.rows()]
            if not table:
                raise InputError(f"{path}: is empty")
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


if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_CHARTS = 4
MOST_BARS = 30
EDITED_MEASURES = ("edited_model", "model_objective")


# Words and charts


def describe(result: ResultData) -> View:
    instance = result.instance
    problem = problem_of(instance) if instance else None
    headline = f"The objective is {figure(result.objective)}."
    if instance and problem and problem.objective:
        headline = f"{objective_label(instance)}: {figure(result.objective)}."
    if instance and problem and problem.decision_table:
        decision = [_decision_table(instance, problem.decision_table, result.decision)]
    else:
        decision = _sections("Decision", result.decision)
    return View(headline, [*decision, *_sections("Measures", _measures(result))])


def _decision_table(instance: Instance, table: DecisionTable, decision: Decision) -> Section:
    rows = table.write(instance, decision)
    columns = all_keys(rows)
    cells = [[_shown("" if row.get(column) is None else row[column]) for column in columns] for row in rows]
    return Section("Decision", cells, [column_label(instance, table.row(instance), each) for each in columns])


def _measures(result: ResultData) -> dict[str, Any]:
    """Without those of an edited model, which have sections of their own."""
    return {key: value for key, value in result.measures.items() if key not in EDITED_MEASURES}


def _sections(title: str, data: Mapping[str, Any]) -> list[Section]:
    sections = []
    for index, rows in tables_of(data).items():
        columns = all_keys(rows)
        if index:
            cells = [[_shown(row.get(column, "")) for column in columns] for row in rows]
            sections.append(Section(f"{title}, by {index}", cells, columns))
        else:
            sections.insert(0, Section(title, [(key.strip('"'), _shown(rows[0][key])) for key in columns]))
    return sections


def _shown(value: Any) -> str:
    return figure(value) if isinstance(value, float) else as_text(value)


def charts(result: ResultData) -> list[Chart]:
    """A bar chart of each column of numbers in the decision's table or, if it has none, in the measures."""
    return _bar_charts(result.decision) or _bar_charts(_measures(result))


def _bar_charts(data: Mapping[str, Any]) -> list[Chart]:
    found = []
    for index, rows in tables_of(data).items():
        for column in dict.fromkeys(column for row in rows for column in row if index and column != index):
            bars = [(str(row[index]), row[column]) for row in rows if row.get(column) is not None]
            if bars and all(type(value) in (int, float) for _, value in bars):
                title = shortened(label(column), 50)
                if len(bars) > MOST_BARS:
                    title += f": the {'largest' if index == NAME else 'first'} {MOST_BARS} of {len(bars):,}"
                    bars = sorted(bars, key=lambda bar: -abs(bar[1]) if index == NAME else 0)[:MOST_BARS]
                found.append(Chart(title, partial(_draw, bars, index, column), 1.2 + 0.22 * len(bars)))
    return found[:MOST_CHARTS]


def _draw(bars: list[tuple[str, float]], index: str, column: str, axes: "Axes") -> None:
    axes.barh(range(len(bars)), [value for _, value in bars])
    axes.set_yticks(range(len(bars)), [shortened(name, 30) for name, _ in bars])
    axes.set(xlabel=shortened(label(column), 60), ylabel=index, ylim=(len(bars) - 0.5, -0.5))
    axes.grid(axis="y", visible=False)
