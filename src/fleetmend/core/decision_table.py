"""A decision as the rows of a table, and back."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from pydantic import BaseModel

from fleetmend.errors import InputError

Decision = dict[str, Any]
Row = Mapping[str, Any]


@dataclass(frozen=True)
class DecisionTable:
    """A decision as the rows of a CSV file, and back. `DecisionTable.of` derives one from a row's fields."""

    row: Callable[[Any], type[BaseModel]]
    """``row(instance)`` is the type of a row."""
    write: Callable[[Any, Decision], Sequence[Row]]
    """``write(instance, decision)`` gives the rows, as dictionaries."""
    read: Callable[[Any, Sequence[Any]], Decision]
    """``read(instance, rows)`` gives the decision that checked rows spell."""
    shorten: Callable[[Any, Sequence[Row]], Sequence[Row]] | None = None
    """``shorten(instance, rows)`` gives the rows of a saved file, where ``read`` can do without some."""
    figures: Callable[[Any, Decision], Mapping[str, Sequence[Any]]] | None = None
    """``figures(instance, decision)`` gives further columns for a frame or a workbook, such as each row's
    cost. They have a value for each row of ``write``, and are not read back."""

    @classmethod
    def of(cls, row: type[BaseModel], /, **columns: str) -> Self:
        """The table of a decision that is made of nested dictionaries.

        With a row of ``part``, ``site`` and ``units``, ``DecisionTable.of(Row, stock="units")`` holds
        ``decision["stock"][part][site]``.

        Args:
            row: The type of a row. Its other fields, in their order, are the keys of the dictionaries.
            columns: For each key of the decision, the field that holds its values.
        """
        if not columns or not set(columns.values()) <= set(row.model_fields):
            raise InputError(f"a decision's table should give each key a field of {row.__name__}")
        layout = _Nested(row, columns)
        return cls(layout.row_type, layout.write, layout.read)


@dataclass(frozen=True)
class _Nested:
    row: type[BaseModel]
    columns: Mapping[str, str]

    @property
    def index(self) -> list[str]:
        return [name for name in self.row.model_fields if name not in self.columns.values()]

    def row_type(self, instance: Any) -> type[BaseModel]:
        return self.row

    def write(self, instance: Any, decision: Decision) -> list[Row]:
        index = self.index
        empty = dict.fromkeys(self.row.model_fields)
        rows: dict[tuple[str, ...], dict[str, Any]] = {}
        for key, column in self.columns.items():
            for names, value in _leaves(decision.get(key), len(index)):
                if names not in rows:
                    rows[names] = empty | dict(zip(index, names, strict=True))
                rows[names][column] = value
        return list(rows.values())

    def read(self, instance: Any, rows: Sequence[Any]) -> Decision:
        index = self.index
        if not index:
            if len(rows) != 1:
                raise InputError(f"should have one row, not {len(rows)}")
            return {key: getattr(rows[0], column) for key, column in self.columns.items()}
        decision: Decision = {key: {} for key in self.columns}
        seen = set()
        for row in rows:
            names = tuple(str(getattr(row, field)) for field in index)
            if names in seen:
                outer = "".join(f" for {name!r}" for name in reversed(names[:-1]))
                raise InputError(f"{index[-1]} {names[-1]!r} is listed twice{outer}")
            seen.add(names)
            for key, column in self.columns.items():
                entries = decision[key]
                for name in names[:-1]:
                    entries = entries.setdefault(name, {})
                if (value := getattr(row, column)) is not None:
                    entries[names[-1]] = value
        return decision


def _leaves(nested: Any, depth: int) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Each value at this depth of nested dictionaries, with the keys that lead to it."""
    if depth == 0:
        yield (), nested
        return
    for name, inner in (nested or {}).items():
        for names, value in _leaves(inner, depth - 1):
            yield (name, *names), value
