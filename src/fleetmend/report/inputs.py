"""An instance as labelled tables, for the end of a page."""

from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from fleetmend.core.changes import has_position
from fleetmend.core.formatting import capital, label, labelled, time_unit, time_units
from fleetmend.core.instance import BENCHMARK_KEYS, Instance
from fleetmend.core.registry import problem_of
from fleetmend.core.validation import records_in
from fleetmend.core.view import Section
from fleetmend.diagrams.blocks import Block
from fleetmend.fields import Label

IN_FULL = (1e-9, 1e15)
"""The range in which a number is written without an exponent."""
LARGEST_ROUNDED = 1e6
"""Beyond this, six digits would not hold the whole part."""
MOST_ITEMS = 20
MOST_ROWS = 1_000
"""A page shows this many rows of a table, and only counts the rest."""
_SHOWN_ELSEWHERE = ("format", "problem", "name", *BENCHMARK_KEYS)
COMMON_LABELS = {
    "time_unit": Label("Unit of time"),
    "cost": Label("Cost", "money"),
    "price": Label("Price", "money"),
    "budget": Label("Budget", "money"),
}
"""For a key of this name that has no label of its own, in any problem and at any depth."""


class _Key(NamedTuple):
    """What is known of a key's name and value."""

    words: str
    unit: str | None
    is_whole: bool
    """Whether the words were chosen for it, and so need none of the labels above them."""
    keys: Mapping[str, Label]


def inputs(instance: Instance) -> list[Section]:
    data = {key: value for key, value in instance.to_dict().items() if key not in _SHOWN_ELSEWHERE}
    sections = []
    for key, value in list(data.items()):
        held = getattr(instance, key, None)
        if key in instance.table_fields():
            sections.append(_table(instance, key, data.pop(key)))
        elif isinstance(held, Mapping) and held and all(isinstance(each, Block) for each in held.values()):
            sections.append(_diagram(value))
            del data[key]
    settings = list(_settings(instance, data, instance, (), None))
    return [Section("Settings", settings), *sections] if settings else sections


def _key(record: type[BaseModel] | None, key: str, outer: _Key | None = None) -> _Key:
    """From the label that the outer key gives, else the field's `Label` or ``title``, else the key itself."""
    field = _field(record, key)
    own = next((each for each in field.metadata if isinstance(each, Label)), None) if field else None
    given = (outer.keys.get(key) if outer else None) or own
    chosen = given or COMMON_LABELS.get(key, Label())
    words = (given and given.words) or (field and field.title) or chosen.words or capital(label(key))
    return _Key(words, chosen.unit, bool(given and given.words), chosen.keys)


def _field(record: type[BaseModel] | None, key: str) -> FieldInfo | None:
    fields = record.model_fields if record else {}
    return next((field for name, field in fields.items() if key in (name, field.alias)), None)


def column_label(instance: Instance, row: type[BaseModel], column: str) -> str:
    """The heading of a table's column, with its unit."""
    key = _key(row, column)
    return labelled(key.words, unit_of(instance, key.unit))


def objective_label(instance: Instance) -> str:
    objective = problem_of(instance).objective_of(instance)
    return labelled(objective.words, unit_of(instance, objective.unit))


def dotted_label(instance: Instance, dotted: str) -> str:
    """The words and unit for a key as ``--set`` takes it, such as "modes.fast.cost"."""
    if has_position(dotted.rpartition(".")[2]):
        return dotted
    first, *rest = dotted.split(".")
    key = _key(type(instance), first)
    rows = ""
    if rest and first in instance.table_fields():
        key = _key(instance.table_fields()[first], rest[-1], key)
        rows = ", ".join(rest[:-1]).replace("*", "all")
    elif rest:
        holder = getattr(instance, first, None)
        field = _field(type(instance), first)
        for name in rest:
            records = (
                [type(holder)] if isinstance(holder, BaseModel) else records_in(field and field.annotation)
            )
            record = next((each for each in records if _field(each, name)), None)
            key = _key(record, name, key)
            field = _field(record, name)
            holder = getattr(holder, name, None)
        if not key.is_whole:
            return dotted
    return labelled(": ".join(filter(None, [key.words, rows])), unit_of(instance, key.unit))


def unit_of(instance: Instance, kind: str | None) -> str | None:
    per = f"per {time_unit(instance.time_unit)}"
    return {
        "money": instance.currency,
        "time": instance.time_unit and time_units(instance.time_unit),
        "rate": per,
        "spending": f"{instance.currency or ''} {per}".strip(),
    }.get(kind or "")


def _settings(
    instance: Instance, data: Mapping[str, Any], holder: object, above: tuple[str, ...], outer: _Key | None
) -> Iterator[tuple[str, str]]:
    """A row for each value, under the labels ``above`` it unless it has a whole label of its own."""
    record = type(holder) if isinstance(holder, BaseModel) else None
    for name, value in data.items():
        key = _key(record, name, outer)
        if key.is_whole:
            labels: tuple[str, ...] = (key.words,)
        elif record is None:  # The keys of a plain table are the user's names.
            labels = (*above, name)
        else:
            labels = (*above, label(name) if above and key.words == capital(label(name)) else key.words)
        if isinstance(value, Mapping):
            inner = holder.get(name) if isinstance(holder, Mapping) else getattr(holder, name, None)
            yield from _settings(instance, value, inner, labels, key)
        else:
            unit = None if isinstance(value, str) else unit_of(instance, key.unit)
            yield labelled(": ".join(labels), unit), _shown(value, key.unit)


def _table(instance: Instance, name: str, rows: Sequence[Mapping[str, Any]]) -> Section:
    table = _key(type(instance), name)
    row_type = instance.table_fields()[name]
    names = dict.fromkeys(column for row in rows for column in row)
    columns = {column: _key(row_type, column, table) for column in names}
    cells = [
        [_shown(row.get(column, ""), key.unit) for column, key in columns.items()] for row in rows[:MOST_ROWS]
    ]
    only_counted = [[""] * len(columns)] * (len(rows) - len(cells))
    headings = [labelled(key.words, unit_of(instance, key.unit)) for key in columns.values()]
    return Section(table.words, cells + only_counted, headings)


def _diagram(blocks: Mapping[str, Mapping[str, Any]]) -> Section:
    rules = {"series": "all", "parallel": "any one", "paths": "all of any one path"}
    rows = [
        (name, rules.get(key) or f"at least {block['k']:,}", _shown(members))
        for name, block in blocks.items()
        for key, members in block.items()
        if key != "k"
    ]
    return Section("Block diagram", rows, ("Block", "Must work", "Members"))


def _shown(value: Any, kind: str | None = None) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return f"{_decimal(100 * value)}%" if kind == "share" else _decimal(value)
    if isinstance(value, Mapping):
        return _listed([f"{key} {_shown(item)}" for key, item in value.items()], len(value), ", ")
    if isinstance(value, list):
        items = [
            f"({_shown(v)})" if isinstance(v, list | dict) else _shown(v, kind) for v in value[:MOST_ITEMS]
        ]
        return _listed(items, len(value), ", " if value and isinstance(value[0], str) else "; ")
    return "-" if value is None else str(value)


def _listed(items: Sequence[str], count: int, between: str) -> str:
    rest = f" and {count - MOST_ITEMS:,} more" if count > MOST_ITEMS else ""
    return between.join(items[:MOST_ITEMS]) + rest


def _decimal(value: float) -> str:
    """Every digit that was typed, but only six of a number that a change of unit left endless."""
    if isinstance(value, int):
        return f"{value:,}"
    digits = Decimal(f"{value:.14g}")
    if (
        len(digits.as_tuple().digits) > 12
        and abs(value) < LARGEST_ROUNDED
        and "9999" not in f"{value:.6g}{digits}"
    ):
        digits = Decimal(f"{value:.6g}")
    return f"{digits:,f}" if IN_FULL[0] <= abs(value) < IN_FULL[1] else f"{value:g}"
