"""Answers in the terminal. Users' text is never markup, and never a control code."""

import io
import re
import sys
from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from fleetmend.core.view import Presentable, Section, View
from fleetmend.findings import note_line, ordinary
from fleetmend.report.table import PaperTable

WIDTH = 120
"""Of the text where there is no terminal."""
MOST_ROWS = 40
MOST_DOUBTS = 8
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_FIGURE = re.compile(
    r"-|about 0%|over 99.999%|100% less \S+|never|unbounded|too low|[-+]?[\d,.]+(e[-+]?\d+)?"
    r"(%| to \S+| (second|minute|hour|day|week|month|year)s?)?"
)


def printable(text: str) -> str:
    """The text with each control character spelt out."""
    return _CONTROL.sub(lambda match: ascii(match.group())[1:-1], text)


def numeric_columns(section: Section) -> list[bool]:
    """Which columns hold figures, and so align to the right. The first holds names."""
    if isinstance(section, PaperTable):
        return list(section.is_figures)
    rows = section.rows[:MOST_ROWS]
    return [
        column > 0 and all(_FIGURE.fullmatch(row[column]) for row in rows if row[column])
        for column in range(len(section.columns))
    ]


def show(answer: Presentable, console: Console | None = None) -> None:
    """Print an answer on standard output. Its doubts come first, and its other warnings are left out."""
    console = console or _standard_output()
    view = answer._view()
    console.print(_text(answer._title(), "dim"), soft_wrap=True)
    for doubt in opening(answer):
        console.print(_text(f"Doubt: {doubt}", "bold yellow"), soft_wrap=not console.is_terminal)
    console.print(_text(view.headline, "bold"), soft_wrap=not console.is_terminal)
    if verdict := answer._verdict():
        console.print(_text(verdict), soft_wrap=not console.is_terminal)
    show_sections([section for section in view.sections if not section.detail], console)


def show_view(view: View) -> None:
    """Print a headline and its tables, which belong to no answer."""
    console = _standard_output()
    console.print(_text(view.headline, "bold"), soft_wrap=not console.is_terminal)
    show_sections(view.sections, console)


def _standard_output() -> Console:
    return Console(width=None if sys.stdout.isatty() else WIDTH)


def opening(answer: Presentable) -> list[str]:
    """The doubts with which an answer opens. Of very many, the last line counts the rest."""
    doubts = answer.doubts
    if len(doubts) <= MOST_DOUBTS + 1:
        return doubts
    return [*doubts[:MOST_DOUBTS], f"there are {len(doubts) - MOST_DOUBTS:,} more; see --report or --json"]


def closing(warnings: Sequence[str]) -> list[tuple[str, str]]:
    """The lines after an answer, as their kind and text: each ordinary warning, and all notes in one."""
    lines = [("warning", warning) for warning in ordinary(warnings)]
    if notes := note_line(warnings):
        lines.append(("note", notes))
    return lines


def show_sections(sections: Sequence[Section], console: Console) -> None:
    for section in sections:
        console.print()
        console.print(_text(section.title, "bold"))
        if section.rows:
            with console.capture() as capture:
                console.print(_table(section))
            console.file.write(re.sub(r" +\n", "\n", capture.get()))
        if len(section.rows) > MOST_ROWS:
            more = len(section.rows) - MOST_ROWS
            console.print(_text(f"... and {more:,} more rows; see --report or --json", "dim"))
        if section.note:
            console.print(_text(section.note, "dim"), soft_wrap=not console.is_terminal)


def as_text(answer: Presentable) -> str:
    """What the terminal would show, warnings included."""
    buffer = io.StringIO()
    show(answer, Console(file=buffer, width=WIDTH, color_system=None, force_jupyter=False))
    warnings = "".join(f"\n{kind}: {printable(text)}" for kind, text in closing(answer._further_warnings()))
    return buffer.getvalue().rstrip("\n") + (f"\n{warnings}" if warnings else "")


def _table(section: Section) -> Table:
    table = Table(
        box=box.SIMPLE_HEAD if section.columns else None, show_edge=False, show_header=bool(section.columns)
    )
    for column, numeric in zip(section.columns, numeric_columns(section), strict=True):
        table.add_column(
            _text(column), justify="right" if numeric else "left", overflow="fold", header_style=""
        )
    for row in section.rows[:MOST_ROWS]:
        table.add_row(*map(_text, row))
    return table


def _text(text: str, style: str = "") -> Text:
    return Text(printable(text), style=style, overflow="fold")
