"""An instance as labelled tables, for the end of a page."""

from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Any

from pydantic import BaseModel

from fleetmend.core.instance import BENCHMARK_KEYS, Instance
from fleetmend.core.view import Section, capital, label, labelled, time_unit, time_units
from fleetmend.diagrams.blocks import Block
from fleetmend.report.labels import COMMON, LABELS

MOST_ITEMS = 20
MOST_ROWS = 1_000
"""A page shows this many rows of a table, and only counts the rest."""
_ELSEWHERE = ("format", "problem", "name", *BENCHMARK_KEYS)
Path = tuple[str, ...]


def inputs(instance: Instance) -> list[Section]:
    data = {key: value for key, value in instance.to_dict().items() if key not in _ELSEWHERE}
    sections = []
    for key, value in list(data.items()):
        held = getattr(instance, key, None)
        if key in instance.table_fields():
            sections.append(_table(instance, key, data.pop(key)))
        elif isinstance(held, Mapping) and held and all(isinstance(b, Block) for b in held.values()):
            sections.append(_diagram(value))
            del data[key]
    settings = list(_settings(instance, data, instance, (), ()))
    return [Section("Settings", settings)] * bool(settings) + sections


def key_label(instance: Instance, path: Path, record: type[BaseModel] | None) -> tuple[str, str]:
    """The words for a key, and its kind of value.

    The words are the field's ``title``, else those in `LABELS`, else the key without its underscores.
    """
    known, key = LABELS.get(instance.problem, {}), path[-1]
    entry = known.get(".".join(path)) or known.get(".".join([path[0], "*", *path[2:]]) * (len(path) > 1))
    words, _, kind = (entry or COMMON.get(key, "")).partition("|")
    field = record.model_fields.get(key) if record else None
    return (field and field.title) or words or capital(label(key)), kind


def dotted_label(instance: Instance, key: str) -> str:
    """The words and unit for a key as ``--set`` takes it, such as "modes.fast.cost"."""
    path: Path = tuple(key.split("."))
    names = ""
    record = type(instance) if len(path) == 1 else instance.table_fields().get(path[0])
    if record and path[1:]:
        path, names = (path[0], path[-1]), ", ".join(path[1:-1]).replace("*", "all")
    words, kind = key_label(instance, path, record)
    if "[" in path[-1] or not (record or ".".join(path) in LABELS.get(instance.problem, {})):
        return key
    return labelled(": ".join(filter(None, [words, names])), unit_of(instance, kind))


def unit_of(instance: Instance, kind: str) -> str | None:
    per = f"per {time_unit(instance.time_unit)}"
    return {
        "money": instance.currency,
        "time": instance.time_unit and time_units(instance.time_unit),
        "rate": per,
        "spending": f"{instance.currency or ''} {per}".strip(),
    }.get(kind)


def _settings(
    instance: Instance, data: Mapping[str, Any], holder: object, path: Path, above: Path
) -> Iterator[tuple[str, str]]:
    """A row for each value, under the labels ``above`` it unless it has a whole label of its own."""
    record = type(holder) if isinstance(holder, BaseModel) else None
    for key, value in data.items():
        words, kind = key_label(instance, (*path, key), record)
        if ".".join((*path, key)) in LABELS.get(instance.problem, {}):
            labels: Path = (words,)
        elif record is None:  # The keys of a plain table are the user's names.
            labels = (*above, key)
        else:
            labels = (*above, label(key) if above and words == capital(label(key)) else words)
        if isinstance(value, Mapping):
            inner = holder.get(key) if isinstance(holder, Mapping) else getattr(holder, key, None)
            yield from _settings(instance, value, inner, (*path, key), labels)
        else:
            unit = None if isinstance(value, str) else unit_of(instance, kind)
            yield labelled(": ".join(labels), unit), _shown(value, kind)


def _table(instance: Instance, key: str, rows: Sequence[Mapping[str, Any]]) -> Section:
    keys = dict.fromkeys(column for row in rows for column in row)
    columns = {column: key_label(instance, (key, column), instance.table_fields()[key]) for column in keys}
    shown = [
        [_shown(row.get(name, ""), kind) for name, (_, kind) in columns.items()] for row in rows[:MOST_ROWS]
    ]
    return Section(
        key_label(instance, (key,), type(instance))[0],
        shown + [[""] * len(columns)] * (len(rows) - len(shown)),
        [labelled(words, unit_of(instance, kind)) for words, kind in columns.values()],
    )


def _diagram(blocks: Mapping[str, Mapping[str, Any]]) -> Section:
    rules = {"series": "all", "parallel": "any one", "paths": "all of any one path"}
    rows = [
        (name, rules.get(key) or f"at least {block['k']:,}", _shown(members))
        for name, block in blocks.items()
        for key, members in block.items()
        if key != "k"
    ]
    return Section("Block diagram", rows, ("Block", "Must work", "Members"))


def _shown(value: Any, kind: str = "") -> str:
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
    return between.join(items[:MOST_ITEMS]) + f" and {count - MOST_ITEMS:,} more" * (count > MOST_ITEMS)


def _decimal(value: float) -> str:
    """Every digit that was typed, but only six of a number that a change of unit left endless."""
    if isinstance(value, int):
        return f"{value:,}"
    digits = Decimal(f"{value:.14g}")
    if len(digits.as_tuple().digits) > 12 and abs(value) < 1e6 and "9999" not in f"{value:.6g}{digits}":
        digits = Decimal(f"{value:.6g}")
    return f"{digits:,f}" if 1e-9 <= abs(value) < 1e15 else f"{value:g}"
