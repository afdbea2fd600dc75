"""What is true of a sweep's points: their units, objective, assumptions and inputs.

Any of these may change from point to point, as when the key is ``discount_rate`` or ``time_unit``.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from fleetmend.answers.sweep_grid import format_point
from fleetmend.core.formatting import Per, counted
from fleetmend.core.instance import Instance
from fleetmend.core.registry import problem_of
from fleetmend.core.view import Section
from fleetmend.findings import located, once
from fleetmend.report.inputs import dotted_label, inputs, objective_label

VARIES = "varies"
_FIGURE = re.compile(r"-?\d[\d,]*(?:\.\d+)?(?:e[-+]?\d+)?")

Values = Mapping[str, Any]
"""A point's value of each key."""


class SweepTerms:
    """Gathers what the valid points have in common, and keeps only a few of their instances."""

    def __init__(self, keys: Sequence[str]) -> None:
        self._keys = keys
        self._objectives: dict[str, str] = {}
        self._units: set[tuple[str | None, str | None]] = set()
        self._assumptions: list[tuple[Values, Sequence[str]]] = []
        self._samples: dict[str | None, tuple[Values, Instance]] = {}

    def add(self, values: Values, instance: Instance) -> None:
        problem = problem_of(instance)
        per = f" {Per(instance.time_unit)}" if problem.cost_rate else ""
        self._objectives[repr(values)] = objective_label(instance) + per
        self._units.add((instance.time_unit, instance.currency))
        self._assumptions.append((values, problem.assumptions(instance) if problem.assumptions else ()))
        # The first point is kept, and for each key the last at which that key has another value.
        first, _ = self._samples.setdefault(None, (values, instance))
        self._samples |= {key: (values, instance) for key in self._keys if values[key] != first[key]}

    @property
    def first(self) -> Instance | None:
        return self._samples[None][1] if self._samples else None

    @property
    def has_same_units(self) -> bool:
        return len(self._units) <= 1

    @property
    def has_same_objective(self) -> bool:
        """Whether the objective is one quantity throughout, in the same units."""
        return self.has_same_units and len(set(self._objectives.values())) <= 1

    def objective_at(self, values: Values) -> str:
        return self._objectives.get(repr(values), "-")

    def key_label(self, key: str) -> str:
        return dotted_label(self.first, key) if self.first and self.has_same_units else key

    def assumptions(self) -> list[str]:
        return list(with_places(self._assumptions, self._keys, "At"))

    def inputs(self) -> list[Section]:
        """The inputs that the points share. A cell in which they differ says so."""
        versions: dict[str, list[Section]] = defaultdict(list)
        for _, instance in self._samples.values():
            for section in inputs(instance):
                versions[section.title].append(section)
        return [_shared(sections, len(self._samples)) for sections in versions.values()]


def _shared(versions: Sequence[Section], count: int) -> Section:
    first = versions[0]
    if len(versions) == count and not first.columns:
        settings = [{row[0]: row[-1] for row in version.rows} for version in versions]
        labels = once(*settings)
        return replace(first, rows=[(label, _same(each.get(label) for each in settings)) for label in labels])
    if len(versions) < count or len({(tuple(each.columns), len(each.rows)) for each in versions}) > 1:
        return Section(first.title, [], note="This table differs from point to point.")
    alike_rows = zip(*(version.rows for version in versions), strict=True)
    return replace(first, rows=[list(map(_same, zip(*rows, strict=True))) for rows in alike_rows])


def _same(cells: Iterable[str | None]) -> str:
    first, *others = set(cells)
    return VARIES if others or first is None else first


def with_places(said: Sequence[tuple[Values, Sequence[str]]], keys: Sequence[str], at: str) -> Iterator[str]:
    """Each sentence that is said of some points, once. One that is not said of all opens with where it is.

    Sentences that differ only in their figures count as one.
    """
    alike: dict[tuple[str, int], list[tuple[Values, str]]] = defaultdict(list)
    for values, sentences in said:
        seen: Counter[str] = Counter()
        for sentence in once(sentences):
            wording = _FIGURE.sub("0", sentence)
            seen[wording] += 1
            alike[wording, seen[wording]].append((values, sentence))
    for (values, sentence), *others in alike.values():
        place = f"{at} {format_point({key: values[key] for key in keys})}"
        more = counted(len(others), "other point")
        if any(other != sentence for _, other in others):
            yield located(f"{place} (and with other figures at {more})", sentence)
        elif len(others) + 1 == len(said):
            yield sentence
        else:
            yield located(f"{place} and {more}" if others else place, sentence)
