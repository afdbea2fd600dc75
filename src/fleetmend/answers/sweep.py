"""What `sweep` returns."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from fleetmend.answers.answer import Answer
from fleetmend.answers.sweep_grid import Grid, format_place, format_value, is_number, place_heading
from fleetmend.answers.sweep_terms import SweepTerms
from fleetmend.answers.wording import cost_scale, qualified
from fleetmend.core.changes import spelt
from fleetmend.core.formatting import Per, counted, figure, labelled, seconds
from fleetmend.core.registry import problem_of
from fleetmend.core.result import Status, unsaved
from fleetmend.core.view import Chart, Section, Verdict, View
from fleetmend.errors import dotted, format_list
from fleetmend.report.inputs import unit_of

MOST_PARTS = 3
"""The most parts of a decision that a table names."""


@dataclass(frozen=True, kw_only=True)
class Sweep(Answer):
    """The best decision at each value of one input, or at each pair of values of two."""

    problem: str
    """The problem's name, such as "repair-plan"."""
    status: Status
    """``optimal`` if every valid point is proved, and one has a decision."""
    seconds: float
    """The time that all the points took."""
    keys: list[str]
    """The keys that vary."""
    points: list[dict[str, Any]] = field(repr=False)
    """Each has its ``values``, and a result's status, objective, bound, method, decision and warnings."""
    _files: Sequence[Path] = unsaved(())
    _gathered: SweepTerms | None = unsaved()

    _MAIN_TABLE = "points"

    @cached_property
    def _grid(self) -> Grid:
        return Grid(self.keys, self.points)

    @cached_property
    def _terms(self) -> SweepTerms:
        """A sweep that was rebuilt from its JSON has gathered nothing of its points' instances."""
        return self._gathered or SweepTerms(self.keys)

    @cached_property
    def _per(self) -> Per | None:
        if not self._terms.has_same_objective:
            return None
        objectives = (abs(point["objective"]) for point in self.points if point["objective"])
        return cost_scale(self._terms.first, min(objectives, default=None))

    @cached_property
    def _quantity(self) -> tuple[str, str | None]:
        """The words and the unit for the objective that are true of every point."""
        instance = self._terms.first
        if not (instance and self._terms.has_same_objective):
            return "Objective", None
        objective = problem_of(instance).objective_of(instance)
        if not self._per:
            return objective.words, unit_of(instance, objective.unit)
        words = objective.words if problem_of(instance).objective else "Cost"
        return f"{words} {self._per}", instance.currency

    def _objective(self, value: float | None) -> str:
        return self._per.number(value) if self._per else figure(value)

    def _view(self) -> View:
        return View(self._headline(), [self._table(), *self._changes()])

    def _headline(self) -> str:
        grid = self._grid
        spans = " and ".join(map(self._span, range(len(self.keys))))
        objectives = [point["objective"] for point in self.points if point["objective"] is not None]
        if not objectives:
            return f"Over {spans}, no point has a decision."
        low = self._objective(min(objectives))
        high = self._objective(max(objectives))
        words, unit = self._quantity
        moves = f"stays at {low}" if low == high else f"lies between {low} and {high}"
        moves = f"{moves} {unit or ''}".strip()
        if not self._terms.has_same_objective:
            moves = "is not the same quantity at every point, so its values cannot be compared"
        if self.keys[1:] and (distinct := len(set(grid.numbers) - {None})) > 1:
            decision = f"There are {distinct:,} different decisions"
        elif len(grid.changes) == 1:
            decision = "The decision changes between " + " and ".join(
                format_value(grid.value(n)) for n in grid.changes[0]
            )
        elif grid.changes:
            decision = f"The decision changes {len(grid.changes):,} times"
        else:
            decision = "" if grid.continuous else "The decision is the same wherever there is one"
        sentences = [f"Over {spans}, the {words[0].lower()}{words[1:]} {moves}", decision]
        for name in grid.continuous[:1]:
            seen = [parts[name] for parts in grid.parts if isinstance(parts.get(name), float)]
            sentences.append(
                f"The {format_place(name)} lies between {figure(min(seen))} and {figure(max(seen))}"
            )
        return ". ".join(filter(None, sentences)) + "."

    def _span(self, axis: int) -> str:
        values = self._grid.values(axis)
        if values[1:] and not all(map(is_number, values)):
            return f"{len(values):,} values of {self.keys[axis]}"
        first, *others = map(format_value, values)
        return f"{self.keys[axis]} " + (f"from {first} to {others[-1]}" if others else f"= {first}")

    def _table(self) -> Section:
        grid = self._grid
        moving = grid.continuous[:MOST_PARTS]
        numbered = not moving or len(set(grid.numbers) - {None}) > 1
        is_mixed = not self._terms.has_same_objective
        rows = [
            (
                *(format_value(point["values"][key]) for key in self.keys),
                point["status"],
                self._objective(point["objective"]),
                *([self._terms.objective_at(point["values"])] if is_mixed else []),
                *([str(number or "-")] if numbered else []),
                *(figure(value) if isinstance(value := parts.get(name), float) else "-" for name in moving),
            )
            for point, number, parts in zip(self.points, grid.numbers, grid.parts, strict=True)
        ]
        columns = (
            *self.keys,
            "Status",
            labelled(*self._quantity),
            *(["Which is"] if is_mixed else []),
            *(["Decision"] if numbered else []),
            *map(place_heading, moving),
        )
        note = "Points with the same number share a decision" + (
            ", but for its real values." if moving else "."
        )
        return Section("Points", rows, columns, note if numbered else "")

    def _changes(self) -> Iterator[Section]:
        grid = self._grid
        rows = [
            (
                *([format_value(grid.value(a, 1))] if self.keys[1:] else []),
                f"{format_value(grid.value(a))} to {format_value(grid.value(b))}",
                format_list(grid.differences(a, b), MOST_PARTS),
            )
            for a, b in grid.changes
        ]
        if rows:
            note = "A change lies somewhere between two points. Where decisions tie, either may be shown."
            yield Section("Where the decision changes", rows, (*self.keys[::-1], "Change"), note)

    def _verdict(self) -> str:
        counts = Counter(point["status"] for point in self.points)
        words = {"optimal": "proved optimal", "feasible": "not proved", "no-solution": "without a solution"}
        states = ", ".join(f"{count:,} {words.get(status, status)}" for status, count in counts.items())
        methods = format_list(dict.fromkeys(point["method"] for point in self.points if point["method"]))
        fixed = [
            f" {key} is {format_value(value)} throughout."
            for key, value in self.points[0]["values"].items()
            if key not in self.keys
        ]
        how = f"(method {methods}, {seconds(self.seconds)})"
        return qualified(
            Verdict.of(f"{counted(len(self.points), 'point')}: {states}", how, "".join(fixed)), self
        )

    def _charts(self) -> Sequence[Chart]:
        from fleetmend.answers.sweep_charts import charts

        return charts(self._grid, self._terms, labelled(*self._quantity), self._per)

    def _assumptions(self) -> Sequence[str]:
        return self._terms.assumptions()

    def _inputs(self) -> Sequence[Section]:
        return self._terms.inputs()

    def _sources(self) -> Sequence[Path]:
        return self._files

    def _rows(self) -> Sequence[Mapping[str, Any]]:
        grid = self._grid
        rows = []
        for point, parts in zip(self.points, grid.parts, strict=True):
            found = {key: point[key] for key in ("status", "objective", "bound", "method")}
            found |= {f"decision.{dotted(name)}": parts.get(name) for name in grid.continuous}
            found["decision"] = None if point["decision"] is None else json.dumps(point["decision"])
            values = {}
            for key, value in point["values"].items():
                column = f"values.{key}" if key in found else key
                values[column] = spelt(value) if isinstance(value, list | dict) else value
            rows.append(values | found)
        return rows
