"""An instance's table, from a file or a data frame: found, checked and converted."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from fleetmend.core.validation import M, explain
from fleetmend.errors import InputError, Location, format_list
from fleetmend.files.options import NO_COLUMN, Column, TableOptions
from fleetmend.files.reader import read_rows, rows_in
from fleetmend.files.rows import Rows, doubts
from fleetmend.findings import Doubt


def read_table(
    source: Any, options: TableOptions, key: str, row: type[BaseModel], columns: Sequence[Column]
) -> Rows:
    """The rows of a path or a data frame as they are written, with a warning for each doubt."""
    chosen = options.columns or {}
    barred = {each.name for each in columns if chosen.get(each.name) == NO_COLUMN and not each.required}
    headings = {name: heading for name, heading in chosen.items() if name not in barred}
    options = options.model_copy(update={"columns": headings})
    columns = [column for column in columns if column.name not in barred]

    def read(wanted: Sequence[Column]) -> Rows:
        if isinstance(source, Path):
            return read_rows(source, wanted, options, title=key)
        return rows_in(source, wanted, options, key)

    dispensable = [c.name for c in columns if c.measure and c.measure.dispensable and c.name not in chosen]
    table, columns = _without_faulty(read, columns, dispensable, row)
    # What the user has named is beyond doubt.
    columns = [
        replace(c, measure=replace(c.measure, vague=())) if c.measure and c.name in chosen else c
        for c in columns
    ]
    return replace(table, warnings=[*doubts(table, columns, getattr(row, "telling", {})), *table.warnings])


def checked_rows(table: Rows, row: type[M]) -> list[M]:
    """A table's rows as records. The first fault is named by its line and column."""
    records = []
    for index, values in enumerate(table.rows):
        try:
            records.append(row.model_validate(values))
        except ValidationError as error:
            raise explain(error, row, partial(_place, table, index)) from None
    return records


def _place(table: Rows, index: int, location: Location) -> str:
    return table.place(index, *map(str, location[:1]))


def _without_faulty(
    read: Callable[[Sequence[Column]], Rows],
    columns: Sequence[Column],
    dispensable: Sequence[str],
    row: type[BaseModel],
) -> tuple[Rows, Sequence[Column]]:
    """The table with all its columns or, if it is whole without a faulty one, with a warning in its place."""

    def checked(wanted: Sequence[Column]) -> Rows:
        table = read(wanted)
        if table.headings.keys() & dispensable:
            checked_rows(table, row)
        return table

    try:
        return checked(columns), columns
    except InputError as error:
        if not dispensable:
            raise
        # Only a table that needs none of these columns may lose one.
        try:
            fewest = [column for column in columns if column.name not in dispensable]
            best = read(fewest), fewest, list(dispensable)
        except InputError:
            raise error from None
        for name in dispensable:
            with suppress(InputError):
                wanted = [column for column in columns if column.name != name]
                best = checked(wanted), wanted, [name]
                break
        table, kept, lost = best
        doubt = Doubt(
            f"{error}. So {format_list(lost)} is not read, which may change the answer; correct that cell"
        )
        table.warnings.insert(0, doubt)
        return table, kept
