"""Pyomo models as files that other solvers read."""

import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

from fleetmend.files.output import atomic

LONGEST_LABEL = 200


def is_linear(model: Any) -> bool:
    if next(model.component_data_objects(pyo.SOSConstraint, active=True), None) is not None:
        return False
    goals = (goal.expr for goal in model.component_data_objects(pyo.Objective, active=True))
    rows = (row.body for row in model.component_data_objects(pyo.Constraint, active=True))
    return all(expr.polynomial_degree() in (0, 1) for group in (goals, rows) for expr in group)


def write_model(model: Any, path: Path, inputs: Iterable[Path]) -> None:
    kind = path.suffix.lower()[1:]
    options = {} if kind == "nl" else {"labeler": _Labeler()}
    with atomic(path, inputs) as temporary:
        model.write(str(temporary), io_options=options)


class _Labeler:
    """Readable labels, in which no user's name can act as syntax or collide with another."""

    def __init__(self) -> None:
        self._labels: dict[int, str] = {}
        self._taken: set[str] = set()

    def __call__(self, part: Any) -> str:
        if id(part) not in self._labels:
            index = part.index() if part.parent_component().is_indexed() else ()
            words = map(_safe, index if isinstance(index, tuple) else (index,))
            label = _safe(part.parent_component().local_name) + (
                f"({','.join(words)})" if index != () else ""
            )
            label = label[:LONGEST_LABEL]
            while label in self._taken:
                label = f"{label}_{len(self._taken)}"
            self._taken.add(label)
            self._labels[id(part)] = label
        return self._labels[id(part)]


def _safe(name: object) -> str:
    unaccented = "".join(c for c in unicodedata.normalize("NFKD", str(name)) if not unicodedata.combining(c))
    return re.sub(r"[^A-Za-z0-9_]", "_", unaccented)
