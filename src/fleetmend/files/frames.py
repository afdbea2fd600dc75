"""Data frames of pandas, which is optional: rows as a frame, and a frame's index as columns."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from fleetmend.files.header import match_headings
from fleetmend.files.options import Column

if TYPE_CHECKING:
    from pandas import DataFrame


def frame_of(rows: Iterable[Mapping[str, Any]]) -> "DataFrame":
    try:
        from pandas import DataFrame
    except ImportError:
        raise ImportError("to_frame() needs pandas, which is not installed: pip install pandas") from None
    return DataFrame([dict(row) for row in rows])


def with_index(frame: Any, columns: Sequence[Column] = (), mapping: Mapping[str, str] | None = None) -> Any:
    """A table with each named level of its index as a column.

    A level gives way to a column of its name, and to one that plays the same part among ``columns``.
    """
    names = list(frame.index.names) if hasattr(frame, "reset_index") else []
    new = [name for name in dict.fromkeys(names) if name is not None and name not in frame]
    if not new:
        return frame

    def parts_of(headings: Iterable[Any]) -> set[str]:
        return set(match_headings(list(map(str, headings)), columns, mapping or {}))

    taken = parts_of(frame.columns)
    levels = [names.index(name) for name in new if not parts_of([name]) & taken]
    return frame.reset_index(levels) if levels else frame


def has_unnamed_labels(frame: Any) -> bool:
    """Whether a table's index holds text, as one that is made from a dictionary of rows does."""
    if not hasattr(frame, "reset_index") or list(frame.index.names) != [None]:
        return False
    return frame.index.inferred_type == "string"


def headings_of(frame: Any) -> list[Any]:
    """Of a data frame, an Arrow table, or a mapping from headings to columns."""
    return list(frame if isinstance(frame, Mapping) else getattr(frame, "column_names", frame.columns))
