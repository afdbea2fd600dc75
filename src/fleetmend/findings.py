"""The kinds of warning. Each is a sentence, whose type says how much it matters and so where it is shown.

A `Doubt` opens an answer, and a `Note` goes into one quiet line at its end. Any other text is an ordinary
warning. All three travel together in an answer's ``warnings``.
"""

import re
from collections.abc import Iterable
from typing import Self

_FLAGS = re.compile(r" \(--[a-z][a-z ,-]*\)")


class Doubt(str):
    """A warning that could change the answer: a reading in doubt, or a rejected fit.

    It says what was seen, and then the cure.
    """


class Note(str):
    """A routine remark on the input, such as the columns that were not used."""


class ColumnsPassedOver(str):
    """The table reader's warning of the columns that it did not read. A table has at most one.

    It is of this very type, and so an ordinary warning, if a heading looks like a misspelling of an optional
    column. Otherwise it is the note `UnusedColumns`. Test for this type to find both.
    """

    where: str = ""
    """The table: its file, and its sheet if the file has several."""
    columns: tuple[str, ...] = ()
    """The headings that were passed over."""

    @classmethod
    def of(cls, where: str, columns: Iterable[str], listed: str) -> Self:
        """Word the warning for a table.

        Args:
            where: The table's file and sheet.
            columns: The headings that were passed over.
            listed: Those headings in words, such as ``format_list(map(repr, columns), 12)``.
        """
        warning = cls(f"{where}: passed over columns that are not used: {listed}")
        warning.where = where
        warning.columns = tuple(columns)
        return warning


class UnusedColumns(ColumnsPassedOver, Note):
    """The note on a table's ``columns`` that were not read. `ColumnsPassedOver.of` makes one."""


def located(place: str, warning: str) -> str:
    """The warning with ``place`` before it. It keeps its type and its attributes."""
    return _reworded(warning, f"{place}: {warning}")


def without_flags(warning: str) -> str:
    """The text without its hints such as "(--end-date)", which only the command fit can take."""
    return _reworded(warning, _FLAGS.sub("", warning)) if "(--" in warning else warning


def _reworded(warning: str, text: str) -> str:
    reworded = type(warning)(text)
    if hasattr(warning, "__dict__"):
        vars(reworded).update(vars(warning))
    return reworded


def once(*lists: Iterable[str]) -> list[str]:
    """The warnings of these lists in their order, without repeats."""
    return list(dict.fromkeys(warning for warnings in lists for warning in warnings))


def doubts_among(warnings: Iterable[str]) -> list[str]:
    """The warnings that are doubts."""
    return [warning for warning in warnings if isinstance(warning, Doubt)]


def doubts_first(warnings: Iterable[str]) -> list[str]:
    """Each warning once: the doubts, and then the others in their own order."""
    return sorted(once(warnings), key=lambda warning: not isinstance(warning, Doubt))


def ordinary(warnings: Iterable[str]) -> list[str]:
    """The warnings that are neither doubts nor notes."""
    return [warning for warning in warnings if not isinstance(warning, Doubt | Note)]


def note_line(warnings: Iterable[str]) -> str:
    """All the notes in one line, which is empty if there are none."""
    return "; ".join(warning for warning in warnings if isinstance(warning, Note))
