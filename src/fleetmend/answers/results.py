"""What the verbs return: a result, a frontier or a simulation."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from os import PathLike
from pathlib import Path
from typing import Any, Self, cast

from fleetmend.answers import default, edited, wording
from fleetmend.answers.answer import Answer
from fleetmend.core.formatting import figure, percent, seconds
from fleetmend.core.instance import D, check_stored_format
from fleetmend.core.problem import Curve, Decision, Sample
from fleetmend.core.registry import problem_of
from fleetmend.core.result import ResultData, Status, unsaved
from fleetmend.core.view import Chart, Section, Verdict, View
from fleetmend.errors import InputError
from fleetmend.files.documents import read_document
from fleetmend.findings import Doubt


@dataclass(frozen=True, kw_only=True)
class Result(ResultData[D], Answer):
    """A decision, what it is worth, and whether that is proved."""

    _MAIN_TABLE = "decision"

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a result that `save` or ``--json`` wrote.

        Args:
            path: The JSON file.
        """
        data = read_document(Path(path))
        check_stored_format(data.get("format"), path)
        keys = [f.name for f in fields(cls) if f.metadata.get("saved", True)]
        data = {"options": {}, "statistics": {}, **data}  # Older results have none.
        if missing := [key for key in keys if key not in data]:
            raise InputError(f"{path}: not a saved result, since it has no {missing[0]!r}")
        if doubts := data.get("doubts"):
            data["warnings"] = [Doubt(text) if text in doubts else text for text in data["warnings"]]
        return cls(**{key: data[key] for key in keys})

    def _view(self) -> View:
        describe = self.instance and problem_of(self.instance).describe
        if self.decision is None:
            view = wording.without_decision(self)
        else:
            view = describe(self.instance, self) if describe else default.describe(self)
        if self._edited:
            view = edited.view(view, self)
        if self.statistics:
            view = View(view.headline, [*view.sections, _statistics_section(self.statistics)])
        return wording.with_tables(view, self.instance)

    def _further_warnings(self) -> Sequence[str]:
        return self.warnings[1:] if self.decision is None else self.warnings

    @property
    def _edited(self) -> bool:
        return edited.KEY in self.measures

    def _verdict(self) -> str:
        return wording.qualified(wording.verdict(self), self)

    def _assumptions(self) -> Sequence[str]:
        own = super()._assumptions()
        return [edited.ASSUMPTION, *own] if own and self._edited else own

    def _charts(self) -> Sequence[Chart]:
        if self.decision is None or self.instance is None:
            return ()
        if not (charts := problem_of(self.instance).charts):
            return default.charts(self)
        drawn = charts(self.instance, self)
        return edited.captioned(drawn) if self._edited else drawn

    def _has_rows(self) -> bool:
        return bool(self.decision)

    def _rows(self, with_figures: bool = True) -> Sequence[Mapping[str, Any]]:
        if not self.decision:
            raise InputError("this answer has no table to save as CSV, since it holds no decision")
        table = self.instance and problem_of(self.instance).decision_table
        decision = cast(Decision, self.decision)
        if not table:
            return default.rows_of(decision)
        rows = table.write(self.instance, decision)
        if not (with_figures and table.figures):
            return rows
        figures = table.figures(self.instance, decision)
        return [
            {**row, **{name: column[at] for name, column in figures.items() if name not in row}}
            for at, row in enumerate(rows)
        ]

    def _cells(self, with_figures: bool = False) -> Sequence[Mapping[str, Any]]:
        if self.instance is None:  # Only with its instance can a table be written that `evaluate` reads back.
            raise InputError(
                "a loaded result is saved as CSV with its instance, and so is its workbook: "
                "evaluate(instance, result).save(path)"
            )
        rows = self._rows(with_figures)
        table = problem_of(self.instance).decision_table
        if table is None:
            return default.as_cells(rows)
        return table.shorten(self.instance, rows) if table.shorten else rows

    def _sheet_rows(self) -> Sequence[Mapping[str, Any]]:
        return self._cells(with_figures=True)


def _statistics_section(statistics: Mapping[str, Any]) -> Section:
    """The figures that are known. The terminal shows them only for a method that has a model of its own."""
    formats: dict[str, tuple[str, Callable[[Any], str]]] = {
        "variables": ("Variables", "{:,}".format),
        "constraints": ("Constraints", "{:,}".format),
        "nonzeros": ("Nonzeros", "{:,}".format),
        "build_seconds": ("Built in", seconds),
        "relaxation": ("Relaxation", figure),
        "solver_version": ("Solver", str),
        "nodes": ("Nodes", "{:,}".format),
        "final_gap": ("Final gap", percent),
        "primal_integral": ("Primal integral", seconds),
    }
    known = {
        heading: show(statistics[key])
        for key, (heading, show) in formats.items()
        if statistics.get(key) is not None
    }
    is_own = statistics.get("build_seconds") is not None
    title = "Model and solver" if is_own else "The largest model solved on the way"
    return Section(title, [list(known.values())] if known else [], list(known), detail=not is_own)


@dataclass(frozen=True, kw_only=True)
class Frontier(Answer):
    """A trade-off curve. Each point holds its coordinates and the decision that reaches it."""

    problem: str
    """The problem's name, such as "repair-plan"."""
    method: str
    """The name of the method that traced the curve."""
    status: Status
    """As in a `Result`. It is "optimal" only if the curve is proved."""
    seconds: float
    """The time spent on the search, without start-up, importing, compiling or reading."""
    seed: int | None
    """The seed, or None if the method draws no random numbers."""
    points: list[dict[str, Any]] = field(repr=False)
    """Each point's coordinates and ``decision``, in the keys on the problem's page."""
    measures: dict[str, Any]
    """Figures of the curve as a whole."""
    options: dict[str, Any] = field(default_factory=dict)
    """The method's settings in force."""
    _curve: Curve = unsaved()

    _MAIN_TABLE = "points"

    def _view(self) -> View:
        return wording.with_tables(wording.frontier(self._curve, self.instance), self.instance)

    def _verdict(self) -> str:
        claim = "Every point is exact" if self.status == "optimal" else "Not proved to be the best curve"
        how = wording.how(self.method, self.seed, self.seconds)
        return wording.qualified(Verdict.of(claim if self.points else "No point was found", how), self)

    def _charts(self) -> Sequence[Chart]:
        from fleetmend.report.plots import curve_chart

        if not self.points:
            return ()
        return self._curve.charts() if self._curve.charts else [curve_chart(self._curve)]

    def _has_rows(self) -> bool:
        return bool(self.points)

    def _rows(self) -> Sequence[Mapping[str, Any]]:
        return [
            {key: json.dumps(value) if isinstance(value, dict | list) else value for key, value in p.items()}
            for p in self.points
        ] or super()._rows()


@dataclass(frozen=True, kw_only=True)
class Simulation(Answer):
    """A decision, tried at random. Each estimate has ``mean``, ``low``, ``high`` and ``computed``."""

    problem: str
    """The problem's name, such as "repair-plan"."""
    seconds: float
    """The time that the simulation took."""
    seed: int
    """The seed that repeats these draws."""
    samples: int
    """How many samples were drawn. The problem's page says what one is."""
    confidence: float = 0.95
    """The level of each interval from ``low`` to ``high``."""
    decision: Decision
    """The decision that was simulated."""
    estimates: dict[str, dict[str, float | None]]
    """By measure: the simulated ``mean``, its interval, and the evaluator's ``computed`` value."""
    measures: dict[str, Any]
    """Further figures of the run, as on the problem's page."""
    _sample: Sample = unsaved()

    _MAIN_TABLE = "estimates"

    def _view(self) -> View:
        return wording.with_tables(wording.simulation(self._sample, self.instance), self.instance)

    def _verdict(self) -> str:
        how = f"(seed {self.seed}, {seconds(self.seconds)})"
        return wording.qualified(Verdict.of("Estimated by simulation", how), self)

    def _charts(self) -> Sequence[Chart]:
        from fleetmend.report.plots import estimates_chart

        return [*(self._sample.charts() if self._sample.charts else ()), estimates_chart(self._sample)]

    def _rows(self) -> Sequence[Mapping[str, Any]]:
        return [{"measure": name, **estimate} for name, estimate in self.estimates.items()]
