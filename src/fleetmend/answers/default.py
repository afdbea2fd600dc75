"""The tables and pictures of a problem that has none of its own."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from fleetmend.answers.tabular import NAME, tables_of
from fleetmend.answers.wording import as_text
from fleetmend.core.instance import Instance
from fleetmend.core.problem import Decision, DecisionTable
from fleetmend.core.registry import problem_of
from fleetmend.core.result import ResultData
from fleetmend.core.view import Chart, Section, View, figure, label, shortened
from fleetmend.report.inputs import column_label, objective_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_CHARTS = 4
MOST_BARS = 30
EDITED_MEASURES = ("edited_model", "model_objective")


def describe(result: ResultData) -> View:
    instance = result.instance
    problem = problem_of(instance) if instance else None
    headline = f"The objective is {figure(result.objective)}."
    if instance and problem and problem.objective:
        headline = f"{objective_label(instance)}: {figure(result.objective)}."
    if instance and problem and problem.decision_table:
        decision = [_decision_table(instance, problem.decision_table, result.decision)]
    else:
        decision = _sections("Decision", result.decision)
    return View(headline, [*decision, *_sections("Measures", _measures(result))])


def _decision_table(instance: Instance, table: DecisionTable, decision: Decision) -> Section:
    rows = table.write(instance, decision)
    columns = list(dict.fromkeys(column for row in rows for column in row))
    cells = [[_shown("" if row.get(column) is None else row[column]) for column in columns] for row in rows]
    return Section("Decision", cells, [column_label(instance, table.row(instance), each) for each in columns])


def _measures(result: ResultData) -> dict[str, Any]:
    """Without those of an edited model, which have sections of their own."""
    return {key: value for key, value in result.measures.items() if key not in EDITED_MEASURES}


def _sections(title: str, data: Mapping[str, Any]) -> list[Section]:
    sections = []
    for index, rows in tables_of(data).items():
        columns = list(dict.fromkeys(column for row in rows for column in row))
        if index:
            cells = [[_shown(row.get(column, "")) for column in columns] for row in rows]
            sections.append(Section(f"{title}, by {index}", cells, columns))
        else:
            sections.insert(0, Section(title, [(key.strip('"'), _shown(rows[0][key])) for key in columns]))
    return sections


def _shown(value: Any) -> str:
    return figure(value) if isinstance(value, float) else as_text(value)


def charts(result: ResultData) -> list[Chart]:
    """A bar chart of each column of numbers in the decision's table or, if it has none, in the measures."""
    return _bar_charts(result.decision) or _bar_charts(_measures(result))


def _bar_charts(data: Mapping[str, Any]) -> list[Chart]:
    found = []
    for index, rows in tables_of(data).items():
        for column in dict.fromkeys(column for row in rows for column in row if index and column != index):
            bars = [(str(row[index]), row[column]) for row in rows if row.get(column) is not None]
            if bars and all(type(value) in (int, float) for _, value in bars):
                title = shortened(label(column), 50)
                if len(bars) > MOST_BARS:
                    title += f": the {'largest' if index == NAME else 'first'} {MOST_BARS} of {len(bars):,}"
                    bars = sorted(bars, key=lambda bar: -abs(bar[1]) if index == NAME else 0)[:MOST_BARS]
                found.append(Chart(title, partial(_draw, bars, index, column), 1.2 + 0.22 * len(bars)))
    return found[:MOST_CHARTS]


def _draw(bars: list[tuple[str, float]], index: str, column: str, axes: "Axes") -> None:
    axes.barh(range(len(bars)), [value for _, value in bars])
    axes.set_yticks(range(len(bars)), [shortened(name, 30) for name, _ in bars])
    axes.set(xlabel=shortened(label(column), 60), ylabel=index, ylim=(len(bars) - 0.5, -0.5))
    axes.grid(axis="y", visible=False)
