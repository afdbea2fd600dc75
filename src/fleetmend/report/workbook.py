"""An answer as an XLSX workbook: its main table, a summary, and a sheet for each table that it prints.

Every cell is written as a number, a date or a text. Nothing is ever written as a formula or a link.
"""

import io
import math
import re
import textwrap
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple

from xlsxwriter import Workbook
from xlsxwriter.worksheet import Worksheet

from fleetmend.core.view import Presentable, ReadingSection, Section
from fleetmend.errors import InputError
from fleetmend.files.output import all_keys, guard_spelling
from fleetmend.findings import note_line, ordinary
from fleetmend.report import provenance
from fleetmend.report.terminal import numeric_columns, printable
from fleetmend.version import __version__

# The limits of the file format.
MOST_ROWS = 1_048_576
MOST_COLUMNS = 16_384
LONGEST_TEXT = 32_767
LONGEST_SHEET_NAME = 31
TALLEST_ROW = 409

TOO_LONG = "(too long for a cell: save the answer as .json)"
WIDEST_COLUMN = 90
"""In characters. Longer text is wrapped."""
MARGIN = 2
"""In characters: the room for a filter's button beside a heading."""
LINE_HEIGHT = 15
"""In points."""
MEASURED_ROWS = 200
"""So many rows set the width of a column."""
_RIGHT = {"align": "right", "indent": MARGIN}
_LEFT = {"align": "left", "valign": "top"}
_PRINTED_NUMBER = re.compile(r"(?P<number>-?(?:0|[1-9]\d{0,2}(?:,\d{3})*)(?P<decimals>\.\d+)?)(?P<share>%?)")
_ISO_DATE = re.compile(r"(?:19|2\d)\d\d-\d\d-\d\d")
_NOT_IN_SHEET_NAME = re.compile(r"[\[\]:*?/\\]|\B'|'\B")


class Printed(NamedTuple):
    """A number as an answer prints it."""

    value: float
    pattern: str
    """The spreadsheet's format that shows it so."""
    text: str


@dataclass(frozen=True)
class Sheet:
    title: str
    headings: Sequence[str]
    """Empty for a sheet of labels and values."""
    rows: Sequence[Sequence[Any]]
    note: str = ""


def workbook(
    answer: Presentable, title: str, rows: Sequence[Mapping[str, Any]], facts: Mapping[str, Any]
) -> bytes:
    """The file's bytes. ``rows`` are the main table, if there is one, and ``facts`` go into the summary."""
    view = answer._view()
    names = {cell for row in rows for cell in row.values() if isinstance(cell, str)}
    printed = [
        _printed_sheet(section, names)
        for section in view.sections
        if section.rows and not isinstance(section, ReadingSection)
    ]
    main = [_main_sheet(title, rows)] if rows else []
    taken = ["summary", "History"]  # Excel keeps the second for itself.
    for sheet in (*main, *printed):
        taken.append(_sheet_name(sheet.title, taken))
    tables = list(zip(taken[2:], (*main, *printed), strict=True))

    lines = list(_summary(answer, view.headline, facts))
    for name, sheet in tables:
        about = [f"{sheet.title}."] * (name != sheet.title) + [sheet.note]
        lines.append((f"Sheet {name}", " ".join(about).strip()))
    tables.insert(len(main), ("summary", Sheet("summary", (), lines)))

    buffer = io.BytesIO()
    with Workbook(buffer, {"in_memory": True}) as book:
        writer = _Writer(book)
        for name, sheet in tables:
            writer.add(name, sheet)
    return buffer.getvalue()


def _main_sheet(title: str, rows: Sequence[Mapping[str, Any]]) -> Sheet:
    """At full precision, and spelt so that it reads back."""
    columns = all_keys(rows)
    cells = [[_exact_cell(column, row.get(column)) for column in columns] for row in rows]
    note = "In full precision." + " It is the only sheet that evaluate reads." * (title == "decision")
    return Sheet(title, list(map(guard_spelling, columns)), cells, note)


def _exact_cell(heading: str, value: Any) -> Any:
    return _dated(heading, guard_spelling(value)) if isinstance(value, str) else value


def _printed_sheet(section: Section, names: Collection[str]) -> Sheet:
    """Figures become numbers, but a column of the user's ``names`` stays text, whatever they look like."""
    columns = list(zip(*section.rows, strict=True))
    is_numeric = numeric_columns(section) or [position > 0 for position in range(len(columns))]
    headings = section.columns or [""] * len(columns)
    cells = []
    for heading, texts, numeric in zip(headings, columns, is_numeric, strict=True):
        is_figures = numeric and not all(text in names for text in texts if text)
        cells.append([_figure(text) if is_figures else _dated(heading, text) for text in texts])
    note = f"Rounded as printed. {section.note}"
    return Sheet(section.title, section.columns, list(zip(*cells, strict=True)), note)


def _figure(text: str) -> Printed | str:
    found = _PRINTED_NUMBER.fullmatch(text)
    if not found:
        return text
    value = float(found["number"].replace(",", "") + "e-2" * bool(found["share"]))
    decimals = re.sub(r"\d", "0", found["decimals"] or "")
    return Printed(value, f"#,##0{decimals}{found['share']}", text)


def _dated(heading: str, text: str) -> date | str:
    if heading.casefold() == "date" and _ISO_DATE.fullmatch(text):
        with suppress(ValueError):
            return date.fromisoformat(text)
    return text


def _summary(answer: Presentable, headline: str, facts: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    yield "Title", answer._title()
    yield from (("Doubt", doubt) for doubt in answer.doubts)
    yield "Answer", headline
    yield "Verdict", answer._verdict()
    yield from (("Warning", warning) for warning in ordinary(answer._further_warnings()))
    yield from facts.items()
    yield from (("Assumption", assumption) for assumption in answer._assumptions())
    if notes := note_line(answer._further_warnings()):
        yield "Note", notes
    yield "Made", f"{provenance.now()}, by fleetmend {__version__}"


def _sheet_name(title: str, taken: Collection[str]) -> str:
    """The title as a name that a spreadsheet accepts, and that no other sheet has in any letter case."""
    stem = " ".join(_NOT_IN_SHEET_NAME.sub(" ", printable(title)).split()) or "Table"
    known = {name.casefold() for name in taken}
    for ending in ("", *(f" ({count})" for count in range(2, len(taken) + 2))):
        name = stem
        while len((name + ending).encode("utf-16-le")) > 2 * LONGEST_SHEET_NAME:
            name = (name.rpartition(" ")[0] or name[:-1]).rstrip(",'") or "Table"
        if (name + ending).casefold() not in known:
            break
    return name + ending


class _Writer:
    """Adds sheets to a workbook, and keeps one format of each kind."""

    def __init__(self, book: Workbook) -> None:
        self._book = book
        self._formats: dict[tuple[tuple[str, Any], ...], Any] = {}

    def add(self, name: str, sheet: Sheet) -> None:
        first_row = 1 if sheet.headings else 0
        last_column = len(sheet.rows[0]) - 1
        if first_row + len(sheet.rows) > MOST_ROWS or last_column >= MOST_COLUMNS:
            raise InputError(
                f"the table {sheet.title!r} is larger than a sheet, which has {MOST_ROWS:,} rows and "
                f"{MOST_COLUMNS:,} columns; save the answer as .csv or .json"
            )
        page = self._book.add_worksheet(name)
        for column, cells in enumerate(zip(*sheet.rows[:MEASURED_ROWS], strict=True)):
            self._lay_out(page, column, sheet.headings[column] if sheet.headings else "", cells)
        for row, values in enumerate(sheet.rows, first_row):
            for column, cell in enumerate(values):
                self._cell(page, row, column, cell, in_table=bool(sheet.headings))
            if not sheet.headings:  # Not every spreadsheet fits a row to its wrapped text.
                lines = max(
                    len(textwrap.wrap(cell, WIDEST_COLUMN)) if isinstance(cell, str) else 1 for cell in values
                )
                page.set_row(row, min(LINE_HEIGHT * max(lines, 1), TALLEST_ROW))
        if sheet.headings:
            page.freeze_panes(1, 0)
            page.autofilter(0, 0, len(sheet.rows), last_column)
            page.repeat_rows(0)
        page.set_landscape()
        page.fit_to_pages(1, 0)

    def _lay_out(self, page: Worksheet, column: int, heading: str, cells: Sequence[Any]) -> None:
        """Set a column's width, and write its heading on the side of its cells."""
        width = max(len(heading) + 2 * MARGIN, *map(_width, cells)) + 2 * MARGIN
        page.set_column(column, column, min(width, WIDEST_COLUMN))
        if heading:
            side = _RIGHT if any(isinstance(cell, Printed | int | float) for cell in cells) else {}
            self._text(page, 0, column, heading, bold=True, bottom=1, **side)

    def _cell(self, page: Worksheet, row: int, column: int, cell: Any, in_table: bool) -> None:
        layout = _RIGHT if in_table else _LEFT
        if cell is None or cell == "":
            return
        if isinstance(cell, Printed):
            page.write_number(row, column, cell.value, self._format(num_format=cell.pattern, **layout))
        elif isinstance(cell, date):
            page.write_datetime(row, column, cell, self._format(num_format="yyyy-mm-dd", **_LEFT))
        elif isinstance(cell, bool):
            page.write_boolean(row, column, cell, self._format(**layout))
        elif isinstance(cell, int | float) and math.isfinite(cell):
            page.write_number(row, column, cell, self._format(**layout))
        elif in_table:
            self._text(page, row, column, str(cell))
        else:
            self._text(page, row, column, str(cell), text_wrap=True, bold=column == 0, **layout)

    def _text(self, page: Worksheet, row: int, column: int, text: str, **style: Any) -> None:
        text = text.encode(errors="replace").decode()  # Half a character cannot be stored.
        if len(text.encode("utf-16-le")) > 2 * LONGEST_TEXT:
            text = TOO_LONG
        form = self._format(quote_prefix=True, **style)  # It stays text even when the cell is edited.
        if text.startswith("<r>"):  # XlsxWriter would take it for markup of its own, and not escape it.
            page.write_rich_string(row, column, "<", "r", text[2:], form)
        else:
            page.write_string(row, column, text, form)

    def _format(self, **properties: Any) -> Any:
        key = tuple(properties.items())
        if key not in self._formats:
            self._formats[key] = self._book.add_format(properties)
        return self._formats[key]


def _width(cell: Any) -> int:
    if isinstance(cell, Printed):
        return len(cell.text)
    return len(f"{cell:.10g}" if isinstance(cell, float) else str(cell))
