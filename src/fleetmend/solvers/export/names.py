"""The names in an exported model, and the key that leads from them back to the user's."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

from fleetmend.solvers.export.portable import Portable

LONGEST_LABEL = 80
"""CBC discards all the names of an .lp file if one, with its prefix and suffix, is longer than 100."""

_ROW_PREFIX = re.compile(r"c_[elu]_|r_[lu]_")
_LP_SYNTAX = re.compile(
    r"[0-9]|inf|nan|(e[0-9]*|st|end|free|bounds?|bin|binary|binaries|gen|generals?|integers?|semis?|sos"
    r"|subject|such|(min|max)(imi[sz]e|imum)?)$",
    re.IGNORECASE,
)


class Labeler:
    """Readable labels, in which no user's name can act as syntax or collide with another."""

    def __init__(self, model: Any) -> None:
        self._labels: dict[int, str] = {}
        self._taken: set[str] = set()
        # In the model's order and not a writer's, so that .lp and .mps agree.
        for part in model.component_data_objects((pyo.Var, pyo.Objective, pyo.Constraint)):
            self(part)

    def __call__(self, part: Any) -> str:
        if id(part) not in self._labels:
            index = _index_of(part)
            stem = _safe(part.parent_component().local_name)
            stem += f"({','.join(map(_safe, index))})" if index else ""
            if _LP_SYNTAX.match(stem) or _ROW_PREFIX.match(stem):
                stem = f"_{stem}"
            label = stem[:LONGEST_LABEL]
            while label in self._taken:
                label = f"{label}_{len(self._taken)}"
            self._taken.add(label)
            self._labels[id(part)] = label
        return self._labels[id(part)]


def written_names(symbols: Any, labelled: bool) -> pyo.ComponentMap:
    """Each part's names in the file, from the writer's symbol map. A row with two sides may have two."""
    names = pyo.ComponentMap()
    for name, part in (*symbols.bySymbol.items(), *symbols.aliases.items()):
        # The map also holds names that the writer kept to itself.
        unwritten = labelled and part.ctype is pyo.Constraint and not _ROW_PREFIX.match(name)
        if not unwritten and name != "__default_objective__":
            names.setdefault(part, []).append(name)
    return names


def key_path(path: Path) -> Path:
    return path.with_name(f"{path.name}.key.csv")


def key_rows(portable: Portable, names: pyo.ComponentMap) -> list[dict[str, Any]]:
    """A row for each name in the file, for each variable that it leaves out, and for each scalar Param."""
    entries = list(_entries(portable, names))
    width = max(len(_index_of(part)) for _, _, part, _ in entries)
    rows = []
    for name, kind, part, facts in entries:
        index = dict(enumerate(_index_of(part)))
        rows.append(
            {"name": name, "kind": kind, "component": part.parent_component().name}
            | {f"index_{place + 1}": _cell(index.get(place)) for place in range(width)}
            | {"factor": None, "value": None, "note": portable.notes.get(part)}
            | facts
        )
    return rows


def _entries(portable: Portable, names: pyo.ComponentMap) -> Iterator[tuple[str, str, Any, dict[str, Any]]]:
    def named(kind: str, parts: Iterable[Any]) -> Iterator[tuple[str, str, Any, dict[str, Any]]]:
        for part in parts:
            for name in names.get(part, ()):
                yield name, kind, part, {"factor": portable.factors.get(part, 1.0)}

    model = portable.model
    yield from named("objective", model.component_data_objects(pyo.Objective, active=True))
    for variable in model.component_data_objects(pyo.Var):
        if variable in portable.used:
            yield from named("variable", [variable])
        elif variable.fixed:
            yield "", "variable", variable, {"value": variable.value, "note": "fixed, so not in the file"}
        else:
            yield "", "variable", variable, {"note": "unused, so not in the file"}
    yield from named("constraint", model.component_data_objects(pyo.Constraint, active=True))
    for parameter in model.component_objects(pyo.Param):
        if not parameter.is_indexed():
            yield "", "parameter", parameter, {"value": _cell(pyo.value(parameter, exception=False))}


def _index_of(part: Any) -> tuple[Any, ...]:
    index = part.index() if part.parent_component().is_indexed() else ()
    return index if isinstance(index, tuple) else (index,)


def _cell(value: object) -> object:
    return value if value is None or isinstance(value, int | float) else str(value)


def _safe(name: object) -> str:
    unaccented = "".join(c for c in unicodedata.normalize("NFKD", str(name)) if not unicodedata.combining(c))
    return re.sub(r"[^A-Za-z0-9_]", "_", unaccented)
