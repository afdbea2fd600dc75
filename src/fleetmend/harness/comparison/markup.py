"""Tables as LaTeX and as Markdown. Users' text stays text in both."""

import re
from collections.abc import Sequence

from fleetmend.core.view import Section
from fleetmend.report.terminal import numeric_columns, printable

_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    # At the start of a row, these would be read as arguments of the line break before them.
    | {character: f"{{{character}}}" for character in "[]*"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)


def latex(sections: Sequence[Section]) -> str:
    """A ``table`` for each section, with the rules of the booktabs package."""
    return "\n".join(map(_latex_table, sections))


def _latex_table(section: Section) -> str:
    def text(cell: str) -> str:
        return printable(cell).translate(_LATEX)

    def row(cells: Sequence[str]) -> str:
        return " & ".join(map(text, cells)) + r" \\"

    lines = [
        r"\begin{table}",
        r"\centering\small",
        rf"\caption{{{text(f'{section.title}. {section.note}'.strip())}}}",
        rf"\begin{{tabular}}{{{''.join('r' if right else 'l' for right in numeric_columns(section))}}}",
        r"\toprule",
        row(section.columns),
        r"\midrule",
        *map(row, section.rows),
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def markdown(sections: Sequence[Section]) -> str:
    """A heading and a pipe table for each section."""
    return "\n".join(map(_markdown_table, sections))


def _markdown_table(section: Section) -> str:
    def text(cell: str) -> str:
        escaped = re.sub(r"[\\`*_\[\]|~$^]", r"\\\g<0>", printable(cell))
        return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")

    def row(cells: Sequence[str]) -> str:
        return f"| {' | '.join(map(text, cells))} |"

    rule = row(["---:" if right else "---" for right in numeric_columns(section)])
    lines = [f"### {text(section.title)}", "", row(section.columns), rule, *map(row, section.rows)]
    return "\n".join([*lines, *(["", text(section.note)] if section.note else [])]) + "\n"
