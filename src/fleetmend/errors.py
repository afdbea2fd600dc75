"""The errors that bad input raises, and the wording that their messages share."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches

Location = Sequence[str | int]
"""A place in a document, as the keys and positions that lead to it."""


class InputError(ValueError):
    """Input that cannot be used. The message names the file, the place and the cause."""


class DecisionError(InputError):
    """A fault in a user's decision, and not in the instance. The decision's file is named before it."""


class MissingColumnError(InputError):
    """A table lacks required columns, or has none of the columns that were sought.

    A heading that the user named in the option ``columns``, and that is not there, is a plain `InputError`.
    """

    def __init__(self, cause: str, columns: Sequence[str] = (), advice: str = "") -> None:
        super().__init__(f"{cause}. {advice}" if advice else cause)
        self.cause = cause
        """The message without the advice on naming a column, for a caller that has better advice."""
        self.columns = tuple(columns)
        """The names of the missing columns. If none was required, it is the first that was sought."""


class Advice(str):
    """A reason why a method does not fit, which already says what to try instead."""


def nearest(name: str, known: Iterable[str]) -> str | None:
    """The known name that ``name`` is probably a misspelling of, or None.

    Args:
        name: The name that was given.
        known: The names that would do.
    """
    folded = {option.casefold(): option for option in known}
    matches = get_close_matches(name.casefold(), folded, n=1)
    return folded[matches[0]] if matches else None


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that a name is unknown, and suggest the nearest one or list the choices.

    Args:
        kind: What it is a name of, such as "part".
        name: The name that was given.
        known: The names that would do.
    """
    known = list(known)
    if not known:
        return f"unknown {kind} {name!r}"
    match = nearest(str(name), known)
    hint = f"did you mean {match!r}?" if match else f"choose from {format_list(known, 12)}"
    return f"unknown {kind} {name!r}; {hint}"


def format_list(names: Iterable[object], most: int = 5) -> str:
    """Names joined by commas for a sentence.

    Args:
        names: The names.
        most: How many to give. The rest are only counted.
    """
    texts = [str(name) for name in names]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def dotted(location: Location) -> str:
    """A place as a path, with positions counted from 0: ``modes[1].rate``."""
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in location).lstrip(".")
