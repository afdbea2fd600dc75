"""The kinds of warning. Each is a sentence, whose type says how much it matters and so where it is shown.

A `Doubt` opens an answer, and a `Note` goes into one quiet line at its end. Any other text is an ordinary
warning. All three travel together in an answer's ``warnings``.
"""

from collections.abc import Iterable


class Doubt(str):
    """A warning that could change the answer: a reading in doubt, or a rejected fit.

    It says what was seen, and then the cure.
    """


class Note(str):
    """A routine remark on the input, such as the columns that were not used."""


def located(place: str, warning: str) -> str:
    """The warning, still of its own kind, after the place where it arose."""
    return type(warning)(f"{place}: {warning}")


def doubts_among(warnings: Iterable[str]) -> list[str]:
    return [warning for warning in warnings if isinstance(warning, Doubt)]


def doubts_first(warnings: Iterable[str]) -> list[str]:
    """Each warning once: the doubts, and then the others in their own order."""
    return sorted(dict.fromkeys(warnings), key=lambda warning: not isinstance(warning, Doubt))


def ordinary(warnings: Iterable[str]) -> list[str]:
    """The warnings that are neither doubts nor notes."""
    return [warning for warning in warnings if not isinstance(warning, Doubt | Note)]


def note_line(warnings: Iterable[str]) -> str:
    """All the notes in one line, which is empty if there are none."""
    return "; ".join(warning for warning in warnings if isinstance(warning, Note))
