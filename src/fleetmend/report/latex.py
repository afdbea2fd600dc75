"""Tables as LaTeX that fits an article's page, and needs no package but booktabs. A user's text stays text.

Widths are estimated in ems of Computer Modern, which is wider than Times. A table that is too wide first
wraps its headings and names, then takes smaller type, and then goes on below with its further columns. One
that is too long goes on in another float.
"""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count

from fleetmend.core.formatting import shortened
from fleetmend.report.table import PaperTable
from fleetmend.report.terminal import printable

LINE_WIDTHS = {r"\small": 35.0, r"\footnotesize": 38.4}
"""The least width of an article's text, from 10 to 12 points, in ems of each size of type."""
COLUMN_GAP = 0.9
"""In ems."""
WRAPPED_WIDTH = 7.5
"""Text that is wider than this many ems may be wrapped, and a longer word broken."""
PAGE_LINES = 37
"""The lines of a float that still fits on a page, with its caption, rules and note."""
MOST_CHARACTERS = 160
"""A longer name is cut in the middle, so that a row fits on a page."""
FLOATS_AT_ONCE = 16
"""LaTeX holds only so many floats that wait for a place, in older versions 18."""

_WIDTHS = {
    **dict.fromkeys("il.,:;!'`|[]", 0.28),
    **dict.fromkeys(" fj-", 0.34),
    **dict.fromkeys("rst()I", 0.4),
    **dict.fromkeys("cez", 0.45),
    **dict.fromkeys("0123456789ago/*$\\{}^~?", 0.5),
    **dict.fromkeys('bdhknpquvxy_"JS', 0.56),
    **dict.fromkeys("ABCDEFGHKLNOPQRTUVXYZw&+<=>@", 0.79),
    **dict.fromkeys("m%#", 0.84),
}
_WIDEST = 1.03
"""The width of any other character."""
_ESCAPES = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    # At the start of a row, these would be read as arguments of the line break before them.
    **{character: f"{{{character}}}" for character in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\texttt{\char18}",
    "\N{EN DASH}": r"\textendash{}",
    "\N{EM DASH}": r"\textemdash{}",
    "\N{HORIZONTAL ELLIPSIS}": r"\dots{}",
    "\N{LEFT SINGLE QUOTATION MARK}": r"\textquoteleft{}",
    "\N{RIGHT SINGLE QUOTATION MARK}": r"\textquoteright{}",
    "\N{LEFT DOUBLE QUOTATION MARK}": r"\textquotedblleft{}",
    "\N{RIGHT DOUBLE QUOTATION MARK}": r"\textquotedblright{}",
    "\N{MULTIPLICATION SIGN}": r"$\times$",
    "\N{MINUS SIGN}": "$-$",
    "\N{MICRO SIGN}": r"$\mu$",
    "\N{DEGREE SIGN}": r"$^\circ$",
    "\N{PLUS-MINUS SIGN}": r"$\pm$",
    "\N{LESS-THAN OR EQUAL TO}": r"$\leq$",
    "\N{GREATER-THAN OR EQUAL TO}": r"$\geq$",
    "\N{LATIN SMALL LETTER DOTLESS I}": r"\i{}",
    **{
        letter: f"\\{name}{{}}"
        for letter, name in zip("ßæÆøØœŒłŁ", ("ss", "ae", "AE", "o", "O", "oe", "OE", "l", "L"), strict=True)
    },
    **{
        letter: "$\\" + unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda") + "$"
        for letter in "αβγδεζηθικλμνξπρστυφχψω"
    },
    **{
        letter: "$\\" + unicodedata.name(letter).split()[-1].title().replace("Lamda", "Lambda") + "$"
        for letter in "ΓΔΘΛΞΠΣΥΦΨΩ"
    },
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_CODE_POINT = r"\unicodechar"
_CODE_POINT_DEFINITION = r"\providecommand{\unicodechar}[2]{[U+#1]}"
"""pdfLaTeX stops at a character that its fonts lack. A document with other fonts defines this as #2."""


def latex_tables(tables: Iterable[tuple[str, PaperTable]]) -> str:
    """Each table comes after the name for its label."""
    floats: list[str] = []
    labels: set[str] = set()
    for name, table in tables:
        stem = "tab:" + "-".join(re.findall("[a-z0-9]+", name.lower()))
        numbered = (stem if number == 1 else f"{stem}-{number}" for number in count(1))
        label = next(each for each in numbered if each not in labels)
        labels.add(label)
        floats += _floats(table, label)
    for position in range(FLOATS_AT_ONCE, len(floats), FLOATS_AT_ONCE):
        floats[position] = "\\clearpage\n" + floats[position]
    if any(_CODE_POINT in each for each in floats):
        floats.insert(0, _CODE_POINT_DEFINITION + "\n")
    return "\n".join(floats)


# The layout


@dataclass(frozen=True)
class _Column:
    heading: str
    cells: list[str]
    is_numeric: bool

    @cached_property
    def natural(self) -> float:
        """The width at which nothing is wrapped."""
        return max(map(_width, [self.heading, *self.cells]))

    @cached_property
    def least(self) -> float:
        """The width at which figures and ordinary words are still whole."""
        whole = [cell for cell in self.cells if self.is_numeric and " " not in cell]
        words = [piece.rstrip() for text in (self.heading, *self.cells) for piece in _pieces(text)]
        cells = min(max(map(_width, self.cells)), WRAPPED_WIDTH)
        heading = min(_width(self.heading) / 3, WRAPPED_WIDTH)  # Or it would take many lines.
        return max(heading, cells, *map(_width, [*whole, *words]))


@dataclass(frozen=True)
class _Line:
    """A row of a tabular."""

    latex: str
    height: int
    """In lines of text."""


def _floats(section: PaperTable, label: str) -> Iterator[str]:
    """The table in as many floats as it takes. The first has the caption, and each has the note."""
    columns = [
        _Column(_plain(heading), [_plain(row[at]) for row in section.rows], is_numeric)
        for at, (heading, is_numeric) in enumerate(zip(section.columns, section.is_figures, strict=True))
    ]
    layouts = {size: _split(columns, section.keys, width) for size, width in LINE_WIDTHS.items()}
    size = min(layouts, key=lambda size: len(layouts[size]))
    line_width = LINE_WIDTHS[size]
    title = _plain(section.title)
    note = _plain(section.note, most=10 * MOST_CHARACTERS)
    room = PAGE_LINES - _height(title, line_width / 2) - _height(note, line_width)

    pages: list[list[str]] = []
    left = 0
    for part in layouts[size]:
        for tabular, height in _tabulars(part, line_width, room):
            if height > left:
                pages.append([])
                left = room
            pages[-1].append(tabular)
            left -= height
    for position, tabulars in enumerate(pages):
        caption = rf"\caption{{{_breakable(title)}}}\label{{{label}}}\smallskip"
        lines = [
            r"\begin{table}[htbp]",
            r"\centering",
            r"\tablename~\thetable, continued\par\smallskip" if position else caption,
            rf"{size}\setlength{{\tabcolsep}}{{{COLUMN_GAP / 2:g}em}}",
            "\n\\par\\medskip\n".join(tabulars),
        ]
        if note:
            lines.append(rf"\par\smallskip{{\footnotesize\raggedright {_breakable(note)}\par}}")
        yield "\n".join([*lines, r"\end{table}", ""])


def _split(columns: Sequence[_Column], keys: int, line_width: float) -> list[list[_Column]]:
    """The fewest parts that each fit the line, and as even as they can be. Each begins with the keys."""
    least = [column.least + COLUMN_GAP for column in columns]
    room = line_width + COLUMN_GAP - sum(least[:keys])

    def fill(most: int) -> list[list[_Column]]:
        parts: list[list[_Column]] = [[]]
        used = 0.0
        for column, width in zip(columns[keys:], least[keys:], strict=True):
            if parts[-1] and (used + width > room or len(parts[-1]) == most):
                parts.append([])
                used = 0.0
            parts[-1].append(column)
            used += width
        return parts

    fewest = fill(len(columns))
    even = fill(math.ceil((len(columns) - keys) / len(fewest)))
    return [[*columns[:keys], *part] for part in (even if len(even) == len(fewest) else fewest)]


def _widths(columns: Sequence[_Column], line_width: float) -> list[float]:
    """Each column's least width, and what is left of the line for those whose text would wrap."""
    widths = [column.least for column in columns]
    spare = max(0.0, line_width - sum(widths) - COLUMN_GAP * (len(columns) - 1))
    unwrapped_cells = [max(map(_width, column.cells)) for column in columns]
    for wanted in (unwrapped_cells, [column.natural for column in columns]):
        lacks = [max(0.0, full - width) for full, width in zip(wanted, widths, strict=True)]
        share = min(1.0, spare / sum(lacks)) if any(lacks) else 0.0
        if share < 1 and wanted is not unwrapped_cells:
            break  # A heading that wraps anyway gains little from more room.
        widths = [width + share * lack for width, lack in zip(widths, lacks, strict=True)]
        spare -= share * sum(lacks)
    return widths


def _tabulars(columns: Sequence[_Column], line_width: float, room: int) -> Iterator[tuple[str, int]]:
    """The columns as tabulars of at most ``room`` lines, each with its height."""
    widths = _widths(columns, line_width)
    head = _line([column.heading for column in columns], columns, widths, "b")
    frame = head.height + 2  # The rules and the space around them take about two lines.
    alignment = "".join("r" if column.is_numeric else "l" for column in columns)
    rows = list(zip(*(column.cells for column in columns), strict=True))
    is_grouped = any(not row[0] for row in rows)  # A row without a name belongs to the one above.
    groups: list[list[_Line]] = []
    for row in rows:
        if row[0] or not groups:
            groups.append([_Line(r"\addlinespace", 1)] if groups and is_grouped else [])
        groups[-1].append(_line(row, columns, widths, "t"))

    bodies: list[list[_Line]] = [[]]
    for group in groups:
        if bodies[-1] and frame + sum(line.height for line in [*bodies[-1], *group]) > room:
            bodies.append([])
        bodies[-1] += group
    for body in bodies:
        lines = [rf"\begin{{tabular}}{{@{{}}{alignment}@{{}}}}", r"\toprule", head.latex, r"\midrule"]
        lines += [*(line.latex for line in body), r"\bottomrule", r"\end{tabular}"]
        yield "\n".join(lines), frame + sum(line.height for line in body)


def _line(texts: Sequence[str], columns: Sequence[_Column], widths: Sequence[float], anchor: str) -> _Line:
    """A row whose wrapped cells line up with the others at their top (t) or bottom (b)."""
    cells = []
    height = 1
    for text, column, width in zip(texts, columns, widths, strict=True):
        if _width(text) <= width or math.isclose(_width(text), width):
            cells.append(
                _figure(text) if (column.is_numeric and anchor == "t") or text == "-" else _escape(text)
            )
            continue
        side = r"\raggedleft" if column.is_numeric else r"\raggedright"
        box = rf"\parbox[{anchor}]{{{width + 0.01:.2f}em}}"
        cells.append(rf"{box}{{{side}\strut {_breakable(text)}\strut}}")
        height = max(height, _height(text, width))
    return _Line(" & ".join(cells) + r" \\", height)


# The text


def _plain(text: str, most: int = MOST_CHARACTERS) -> str:
    """One line of whole characters, short enough for a page even if each becomes a code point."""
    text = shortened(unicodedata.normalize("NFC", printable(text)), most)
    while _width(text) > most:
        text = shortened(text, 3 * len(text) // 4)
    return text


def _character(character: str) -> tuple[str, float]:
    """A character's LaTeX and its width."""
    if character in _ESCAPES or character.isascii():
        return _ESCAPES.get(character, character), _WIDTHS.get(character, _WIDEST)
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}", _WIDTHS.get(letter, _WIDEST)
    code = f"{ord(character):04X}"
    shown = character if character.isprintable() else ""
    return f"{_CODE_POINT}{{{code}}}{{{shown}}}", _width(f"[U+{code}]")


def _width(text: str) -> float:
    letters = sum(_WIDTHS.get(character) or _character(character)[1] for character in text)
    return letters + (_WIDTHS["+"] - _WIDTHS["-"] if text.startswith("-") else 0.0)  # It may be a minus sign.


def _escape(text: str) -> str:
    latex = "".join(_character(character)[0] for character in text)
    return re.sub(r"([-',])(?=\1)", r"\1{}", latex)  # Two of these would join into another sign.


def _figure(text: str) -> str:
    """A cell of a column of numbers, with a true minus sign, and a dash for none."""
    return "--" if text == "-" else re.sub(r"^-(?=\d)", "$-$", _escape(text))


def _pieces(text: str) -> Iterator[str]:
    """The text between the places where a line may break. A piece keeps the space that follows it."""
    for word in re.findall(r"[^ ]+ ?", text):
        is_long = _width(word) > WRAPPED_WIDTH
        for part in re.split(r"(?<=[-_/,=.])|(?=[\[(])", word) if is_long or "/" in word else [word]:
            if _width(part) > WRAPPED_WIDTH:
                yield from part
            elif part:
                yield part


def _breakable(text: str) -> str:
    pieces = list(_pieces(text))
    joints = ["" if piece.endswith(" ") else r"\allowbreak{}" for piece in pieces[:-1]]
    return "".join(_escape(piece) + joint for piece, joint in zip(pieces, [*joints, ""], strict=False))


def _height(text: str, width: float) -> int:
    """The lines that a text takes, if each is filled in turn."""
    lines = 0
    left = 0.0
    for piece in _pieces(text):
        if _width(piece.rstrip()) > left:
            lines += 1
            left = width
        left -= _width(piece)
    return lines
