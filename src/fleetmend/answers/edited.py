"""The words, tables and captions of an answer to an edited model, the same for every problem."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from fleetmend.core.formatting import figure, number, percent
from fleetmend.core.result import ResultData
from fleetmend.core.view import Chart, Section, View

KEY = "edited_model"
"""The key in ``measures`` that holds all that is known of the edited model."""
ASSUMPTION = (
    "The model was edited. What follows is assumed of the unedited instance, and the edits may change it."
)
OWN_TABLES = "The problem's own tables price the decision in the unedited instance."
CAPTION = "Drawn for the unedited instance: only the decision reflects the edits"
SLACK_ROUNDING = 1e-5
"""A solver may leave a binding row broken by this share of its value."""


def view(own: View, result: ResultData) -> View:
    """The problem's own view, with what the user's model says after its decision."""
    edited = result.measures[KEY]
    if result.decision is None:
        return replace(own, headline=f"Edited model: {own.headline}")
    aim = "minimised" if edited["sense"] == "min" else "maximised"
    rows = [(f"Objective, {aim}", figure(edited["objective"]))]
    if edited["bound"] is not None:
        rows += [("Bound", figure(edited["bound"])), ("Gap", percent(edited["gap"]))]
    headline = f"Edited model: {own.headline}"
    if "model_objective" in result.measures:
        rows.append(("Objective of the unedited instance", figure(result.objective)))
        name = "" if edited["objective_name"] == "objective" else f", {edited['objective_name']},"
        headline = (
            f"Edited model: its objective{name} is {figure(edited['objective'])}. "
            f"What follows is priced in the unedited instance. {own.headline}"
        )
    sections = [
        Section("Edited model", rows, note=OWN_TABLES),
        _values("Your variables", "Variable", edited["variables"]),
        _values("Your expressions", "Expression", edited["expressions"]),
        _constraints(edited["constraints"]),
    ]
    shown = [section for section in sections if section.rows]
    return View(headline, [*own.sections[:1], *shown, *own.sections[1:]])


def captioned(charts: Sequence[Chart]) -> list[Chart]:
    return [replace(chart, title=f"{chart.title}\n{CAPTION}", height=chart.height + 0.2) for chart in charts]


def _values(title: str, kind: str, values: Mapping[str, float | None]) -> Section:
    rows = [(name, figure(value)) for name, value in sorted(values.items(), key=lambda item: not item[1])]
    return Section(title, rows, (kind, "Value"))


def _constraints(constraints: Mapping[str, Mapping[str, Any]]) -> Section:
    has_prices = any(row["price"] is not None for row in constraints.values())
    rows = []
    for name, row in sorted(constraints.items(), key=lambda item: not item[1]["binding"]):
        slack = "0" if row["binding"] and _is_rounding(row) else number(row["slack"])
        cells = [name, figure(row["value"]), _limit(row["lower"], row["upper"]), slack]
        rows.append((*cells, number(row["price"])) if has_prices else tuple(cells))
    columns = ("Constraint", "Value", "Limit", "Slack")
    if not has_prices:
        return Section("Your constraints", rows, columns)
    note = "A price is the change in the objective for each unit by which the limit rises."
    return Section("Your constraints", rows, (*columns, "Price"), note)


def _is_rounding(row: Mapping[str, Any]) -> bool:
    """Whether a binding row's slack is rounding. A row that is truly broken shows its negative slack."""
    return row["slack"] >= -SLACK_ROUNDING * max(1.0, abs(row["value"]))


def _limit(lower: float | None, upper: float | None) -> str:
    if lower == upper:
        return f"= {figure(upper)}"
    if lower is None:
        return f"<= {figure(upper)}"
    if upper is None:
        return f">= {figure(lower)}"
    return f"{figure(lower)} to {figure(upper)}"
