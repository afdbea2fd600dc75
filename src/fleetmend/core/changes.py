"""Dotted keys, which reach into an instance's records, lists and tables, and their values as text."""

import json
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from pydantic import BaseModel

from fleetmend.errors import InputError, format_list, unknown

EVERY = "*"
_UNITS = ("time_unit", "currency", "hours_per_day")
_POSITION = re.compile(r"\[(-?\d{1,18})\]")


def whole_keys(instance: Any, changes: Mapping[str, Any]) -> dict[str, Any]:
    """The same changes, with each dotted key turned into a new value of the key that it reaches into."""
    whole = {key: value for key, value in changes.items() if len(_parts(key)) == 1}
    dotted = {key: value for key, value in changes.items() if key not in whole}
    if dotted and (units := {key: whole[key] for key in _UNITS if key in whole}):
        instance = instance.replace(**units)  # Only a table that is left whole is converted to new units.
    known = type(instance).model_fields
    for key, value in dotted.items():
        first, *rest = _parts(key)
        try:
            if first not in known:
                raise InputError(unknown("key", first, known))
            whole[first] = _changed(whole.get(first, getattr(instance, first)), rest, value)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
    return whole


def has_position(key: str) -> bool:
    """Whether a key picks an item of a list by its position, as "rates[2]" does."""
    return bool(_POSITION.search(key))


def _parts(key: str) -> list[str]:
    return _POSITION.sub(r".[\1]", key).split(".")


def _changed(old: Any, path: Sequence[str], value: Any) -> Any:
    if not path:
        return value
    if isinstance(old, list | tuple):
        return _changed_list(old, path, value)
    if not (old is None or isinstance(old, BaseModel | Mapping)):
        raise InputError(f"{old!r} is a single value, with no {path[0]!r} in it")
    entries = _entries(old)
    name, rest = next(_matches(path, entries), (path[0], path[1:]))
    name = getattr(type(old), "other_names", {}).get(name, name)
    if isinstance(old, BaseModel) and (info := type(old).model_fields.get(name)):
        name = info.alias or name
    elif rest and entries and isinstance(old, Mapping) and name not in (EVERY, *entries):
        raise InputError(unknown("key", name, entries))
    if old is None and (name == EVERY or _POSITION.fullmatch(name)):
        raise InputError("the instance has no such list or table")
    for each in list(entries) if name == EVERY else [name]:
        default = getattr(old, each) if each in getattr(type(old), "model_fields", ()) else None
        if (new := _changed(entries.get(each, default), rest, value)) is not None:
            entries[each] = new
        elif each in entries:
            del entries[each]
        elif each not in getattr(type(old), "model_fields", ()):
            raise InputError(unknown("key", each, entries))
    return entries


def _entries(record: Any) -> dict[str, Any]:
    """The keys that were given, as a file spells them."""
    if not isinstance(record, BaseModel):
        return dict(record or {})
    given = {
        info.alias or name: getattr(record, name)
        for name, info in type(record).model_fields.items()
        if name in record.model_fields_set and getattr(record, name) is not None
    }
    return given | (record.model_extra or {})


def _matches(path: Sequence[str], names: Iterable[str]) -> Iterator[tuple[str, Sequence[str]]]:
    """Each name that the path starts with, and the rest of the path. A name may hold dots itself."""
    known = set(names)
    for count in range(len(path), 0, -1):
        if (name := ".".join(path[:count]).replace(".[", "[")) in known:
            yield name, path[count:]


def _changed_list(old: Sequence[Any], path: Sequence[str], value: Any) -> list[Any]:
    is_table = bool(old) and all(isinstance(item, BaseModel | Mapping) for item in old)
    chosen, rest = _named_rows(list(map(_entries, old)), path) if is_table else _positions(len(old), path)
    if not rest and value is None:
        return [item for position, item in enumerate(old) if position not in chosen]
    return [_changed(item, rest, value) if position in chosen else item for position, item in enumerate(old)]


def _positions(count: int, path: Sequence[str]) -> tuple[set[int], Sequence[str]]:
    if path[0] == EVERY:
        return set(range(count)), path[1:]
    match = _POSITION.fullmatch(path[0]) or _POSITION.fullmatch(f"[{path[0]}]")
    if not match or not -count <= int(match[1]) < count:
        raise InputError(f"{path[0]!r} should be a position from 0 to {count - 1}, or {EVERY} for all")
    return {int(match[1]) % count}, path[1:]


def _named_rows(rows: Sequence[Mapping[str, Any]], path: Sequence[str]) -> tuple[set[int], Sequence[str]]:
    """Each name on the path narrows the rows by one of their text columns."""
    columns = list(dict.fromkeys(key for row in rows for key, cell in row.items() if isinstance(cell, str)))
    chosen = set(range(len(rows)))
    rest = path
    several = False

    def names(column: str) -> list[str]:
        return list(dict.fromkeys(rows[n][column] for n in sorted(chosen) if column in rows[n]))

    while rest and (rest is path or len(chosen) > 1 or len(rest) > 1):
        found = ((column, *match) for column in columns for match in _matches(rest, names(column)))
        if rest[0] == EVERY:
            rest = rest[1:]
            several = True
        elif named := next(found, None):
            column, name, rest = named
            chosen = {n for n in chosen if rows[n].get(column) == name}
            columns.remove(column)
        elif rest is path and (not columns or re.fullmatch(r"\[?-?\d+\]?", rest[0])):
            # Where rows have numbers for names, a bare number is a name, and only "[0]" is a position.
            has_numeric_names = bool(columns) and any(map(str.isdecimal, names(columns[0])))
            if has_numeric_names and not _POSITION.fullmatch(rest[0]):
                raise InputError(unknown(columns[0], rest[0], names(columns[0])))
            return _positions(len(rows), path)
        elif columns and (rest is path or (rest[1:] and not any(rest[0] in row for row in rows))):
            raise InputError(unknown(columns[0], rest[0], names(columns[0])))
        else:
            break
    if len(chosen) > 1 and not several:
        telling = next((column for column in columns if len(names(column)) > 1), None)
        hint = (
            f"add the {telling} ({format_list(names(telling))})" if telling else "give a position, as in [0]"
        )
        raise InputError(f"{len(chosen):,} rows have this name; {hint}, or {EVERY} for all of them")
    return chosen, rest


def read_value(text: str) -> Any:
    """A value as TOML or JSON spells it, None for ``none``, and otherwise the text itself."""
    text = text.strip()
    if text.lower() in ("none", "null"):
        return None
    with suppress(ValueError, RecursionError):
        return json.loads(text)
    with suppress(ValueError, RecursionError):
        value = tomllib.loads(f"value = {text}")["value"]
        if isinstance(value, int | float | str | list | dict):  # Not a date.
            return value
    return float(text) if re.fullmatch(r"[-+]?(\.\d+|\d+\.)", text) else text


def spelt(value: Any) -> str:
    """A value, much as `read_value` takes it."""
    if value is None:
        return "none"
    if isinstance(value, str):
        return value
    return json.dumps(value, ensure_ascii=False, separators=(",", ":"), default=str)


def read_assignments(texts: Iterable[str], what: str) -> dict[str, str]:
    """``KEY=VALUE`` texts, with each value still as text."""
    found: dict[str, str] = {}
    for text in texts:
        key, _, value = map(str.strip, text.partition("="))
        if not key or not value:
            raise InputError(f"{what}: should be KEY=VALUE, not {text!r}")
        if key in found:
            raise InputError(f"{what}: {key} is given twice")
        found[key] = value
    return found


def split_list(text: str) -> list[str]:
    """The items between commas, where a comma in brackets, braces or double quotes parts nothing."""
    items = [""]
    depth = 0
    for piece in re.findall(r'"[^"]*"|.', text, re.DOTALL):
        depth = max(0, depth + (piece in ("[", "{")) - (piece in ("]", "}")))
        if piece == "," and not depth:
            items.append("")
        else:
            items[-1] += piece
    return [item.strip() for item in items]
