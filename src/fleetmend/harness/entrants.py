"""The methods that a benchmark names, each with its options: ``exact,ga[plain=true,population=200]``."""

import re
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from fleetmend.core.changes import read_assignments, read_value, split_list
from fleetmend.errors import InputError

Methods = str | Sequence[str | tuple[str, Mapping[str, Any]]]


@dataclass(frozen=True)
class Entrant:
    name: str
    options: Mapping[str, Any] = field(default_factory=dict)


def read_entrants(given: Any, known: Container[str]) -> list[Entrant]:
    """Empty for every method. A ``known`` name is taken whole, whatever brackets it holds."""
    if given is None:
        return []
    parts = split_list(given) if isinstance(given, str) else given
    if not isinstance(parts, list | tuple | set):
        raise _malformed(given)
    if not (
        entrants := [_entrant(part, known) for part in parts if not isinstance(part, str) or part.strip()]
    ):
        raise InputError("methods: should name at least one")
    return entrants


def _entrant(part: Any, known: Container[str]) -> Entrant:
    match part:
        case str() if part.strip() in known or not re.search(r"[\[\]]", part):
            return Entrant(part.strip())
        case str():
            if not (match := re.fullmatch(r"([^\[\]]+)\[(.*)\]", part.strip())):
                raise InputError(f"methods: options go in brackets, as in ga[plain=true], not {part!r}")
            texts = read_assignments(filter(None, split_list(match[2])), f"methods: {part}")
            return Entrant(match[1].strip(), {key: read_value(text) for key, text in texts.items()})
        case (str(name), Mapping() as options):
            return Entrant(name, options)
    raise _malformed(part)


def _malformed(given: Any) -> InputError:
    return InputError(f"methods: should be names, in a list or with commas between them, not {given!r}")
