"""A table as Markdown. A user's text stays text."""

import re
from collections.abc import Sequence

from fleetmend.core.view import Section
from fleetmend.report.terminal import numeric_columns, printable


def markdown_table(section: Section) -> str:
    """A heading and a pipe table."""
    rule = _row(["---:" if is_numeric else "---" for is_numeric in numeric_columns(section)])
    lines = [f"### {_escape(section.title)}", "", _row(section.columns), rule, *map(_row, section.rows)]
    if section.note:
        lines += ["", _escape(section.note)]
    return "\n".join(lines) + "\n"


def _row(cells: Sequence[str]) -> str:
    return f"| {' | '.join(map(_escape, cells))} |"


def _escape(text: str) -> str:
    escaped = re.sub(r"[\\`*_\[\]|~$^]", r"\\\g<0>", printable(text))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
