"""The words and tables that answers to every problem share."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from fleetmend.core.instance import Instance
from fleetmend.core.problem import Curve, Sample
from fleetmend.core.result import ResultData
from fleetmend.core.view import (
    Section,
    View,
    counted,
    figure,
    label,
    labelled,
    number,
    percent,
    seconds,
)
from fleetmend.errors import some
from fleetmend.files.tables.conversion import TableReading

MOST_CURVE_ROWS = 40
STEPS = ("started_by", "improved_by", "finished_by")
"""The measures that name what helped a method."""


def title(instance: Instance) -> str:
    name = instance.name or (instance.origin.file and instance.origin.file.stem)
    return f"{name} ({instance.problem})" if name else instance.problem


def how(method: str, seed: int | None, taken: float) -> str:
    seeded = "" if seed is None else f", seed {seed}"
    return f"(method {method}{seeded}, {seconds(taken)})"


def verdict(result: ResultData) -> str:
    if result._given:
        meets = "meets every constraint" if result.status == "feasible" else "breaks a constraint"
        return f"Your decision {meets} (evaluator {result.method}, {seconds(result.seconds)})."
    edited = result.measures.get("edited_model", {})
    gap, bound = edited.get("gap", result.gap), edited.get("bound", result.bound)
    match result.status:
        case "optimal":
            claim = "Proved optimal"
        case "infeasible":
            claim = "Proved infeasible"
        case "no-solution":
            claim = "Not proved infeasible"
        case _ if gap is not None:
            claim = f"Not proved optimal: within {percent(gap)} of the bound {figure(bound)}"
        case _:
            claim = "Feasible, not proved optimal"
    claim += " for the edited model" * bool(edited)
    steps = [f"{label(key)} {result.measures[key]}" for key in STEPS if result.measures.get(key)]
    if edited and "route" in result.measures:
        steps.insert(0, f"route: {result.measures['route']}")
    helped = "; ".join(steps)
    helped = helped and f" {helped[0].upper()}{helped[1:]}."
    return f"{claim} {how(result.method, result.seed, result.seconds)}.{helped}"


def without_decision(result: ResultData) -> View:
    opening = "No decision is feasible" if result.status == "infeasible" else "No decision was found"
    return View(f"{opening}: {result.warnings[0].rstrip('.')}." if result.warnings else f"{opening}.")


def frontier(curve: Curve) -> View:
    points, x, y = curve.points, curve.x, curve.y
    if not points:
        return View("The curve has no points.")
    shown = min(len(points), MOST_CURVE_ROWS)
    picks = [points[round(i * (len(points) - 1) / max(1, shown - 1))] for i in range(shown)]
    note = f"{shown} of the points, evenly spaced. " if shown < len(points) else ""
    first, last = (f"{figure(p[y.key])} at {figure(p[x.key])}" for p in (points[0], points[-1]))
    rows = [(figure(point[x.key]), figure(point[y.key])) for point in picks]
    span = f"{counted(len(points), 'point')}, from {first} to {last}" if points[1:] else f"one point, {first}"
    return View(
        curve.headline or f"{y.label} against {x.label[0].lower()}{x.label[1:]}: {span}.",
        [Section("Frontier", rows, (x.label, y.label), f"{note}The JSON holds each point's decision.")],
    )


def simulation(sample: Sample) -> View:
    rows, checked, missed = [], 0, []
    for name, estimate in sample.estimates.items():
        known = math.isfinite(estimate.high - estimate.low)
        interval = f"{figure(estimate.low)} to {figure(estimate.high)}" if known else "-"
        rows.append((label(name), figure(estimate.mean), interval, figure(estimate.computed)))
        if known and (computed := estimate.computed) is not None:
            checked += 1
            if not estimate.low - 1e-9 * abs(computed) <= computed <= estimate.high + 1e-9 * abs(computed):
                missed.append(label(name))
    headline = f"Simulated {sample.samples:,} {sample.unit}."
    if missed:
        headline += f" The computed value is outside the interval for {some(missed)}."
        headline += " Chance alone does that to about one interval in twenty."
    elif checked:
        headline += " Every computed value lies within its interval."
    table = Section("Estimates", rows, ("Measure", "Simulated", "95% interval", "Computed"))
    if sample.view:
        return View(f"{headline} {sample.view.headline}".strip(), [table, *sample.view.sections])
    return View(headline, [table])


def with_tables(view: View, instance: Instance | None) -> View:
    """The view, and after it what was understood of each table that was read."""
    tables = instance.origin.tables if instance else {}
    return View(view.headline, [*view.sections, *(_understood(key, table) for key, table in tables.items())])


def _understood(key: str, table: TableReading) -> Section:
    rows = []
    for column in table.columns:
        factor = column.factor
        change = f"times {number(factor, 6)}" if factor > 1 else f"divided by {number(1 / factor, 6)}"
        rows.append(
            (labelled(column.name, column.unit), repr(column.heading) + f", {change}" * (factor != 1))
        )
    source = "a table in memory" if table.where == key else table.where
    note = f"Not used: {some(map(repr, table.unused), 12)}." if table.unused else ""
    return Section(f"Read as {key}: {counted(table.rows, 'row')} of {source}", rows, note=note)


def inputs(instance: Instance) -> list[Section]:
    """The instance as tables, for the end of a report."""
    data = instance.to_dict()
    tables = {key: data.pop(key) for key in instance.table_fields() if key in data}
    sections = [Section("Settings", list(_flat({k: v for k, v in data.items() if k != "reference"})))]
    for key, rows in tables.items():
        columns = list(dict.fromkeys(column for row in rows for column in row))
        sections.append(Section(key, [[as_text(row.get(c, "")) for c in columns] for row in rows], columns))
    return sections


def _flat(data: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in data.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", as_text(value)


def as_text(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + some((f"{key}: {as_text(item)}" for key, item in value.items()), 20) + "}"
    if isinstance(value, list):
        rest = f" and {len(value) - 20:,} more" if len(value) > 20 else ""
        return ", ".join(f"[{as_text(v)}]" if isinstance(v, list) else as_text(v) for v in value[:20]) + rest
    return f"{value:.12g}" if isinstance(value, float) else "-" if value is None else str(value)
