"""The words and tables that answers to every problem share."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from fleetmend.core.formatting import (
    Per,
    counted,
    estimate,
    figure,
    label,
    labelled,
    number,
    percent,
    percents,
    seconds,
)
from fleetmend.core.instance import Instance
from fleetmend.core.problem import Curve, Estimate, Sample
from fleetmend.core.registry import problem_of
from fleetmend.core.result import AnswerData, ResultData
from fleetmend.core.view import Axis, ReadingSection, Section, Verdict, View
from fleetmend.errors import format_list
from fleetmend.files.conversion import TableReading

MOST_CURVE_ROWS = 40
MOST_ITEMS = 20
ROUNDING = 1e-9
"""A computed value may miss an interval of no width by this share."""
SHARES = ("availability", "fill_rate", "reliability", "chance")
"""The coordinates of a curve that are shown as percentages."""
STEPS = {"started_by": "started from", "improved_by": "was improved by", "finished_by": "was finished by"}
"""The measures that name what helped a method, and the words for each."""
HELPERS = {"greedy": "a greedy plan", "marginal": "marginal analysis", "packing": "repacking the crews' jobs"}


def title(instance: Instance) -> str:
    name = instance.name or (instance.origin.file and instance.origin.file.stem)
    return f"{name} ({instance.problem})" if name else instance.problem


def how(method: str, seed: int | None, taken: float) -> str:
    seeded = "" if seed is None else f", seed {seed}"
    return f"(method {method}{seeded}, {seconds(taken)})"


def verdict(result: ResultData) -> Verdict:
    if result._given:
        meets = "meets every constraint" if result.status == "feasible" else "breaks a constraint"
        return Verdict.of(f"Your decision {meets}", f"(evaluator {result.method}, {seconds(result.seconds)})")
    edited = result.measures.get("edited_model", {})
    gap = edited.get("gap", result.gap)
    bound = edited.get("bound", result.bound)
    scope = " for the edited model" if edited else ""
    match result.status:
        case "optimal":
            claim = f"Proved optimal{scope}"
        case "infeasible":
            claim = f"Proved infeasible{scope}"
        case "no-solution":
            claim = f"Not proved infeasible{scope}, so a decision may still exist"
        case _ if gap is not None:
            limit = figure(bound) if edited else _objective(result.instance, bound)
            claim = (
                f"Not proved optimal{scope}, but within {percent(gap)} of the best possible, "
                f"which is no better than {limit}"
            )
        case _:
            claim = f"Not proved optimal{scope}, so a better decision may exist"
    route = f" Route: {result.measures['route']}." if edited and "route" in result.measures else ""
    method = how(result.method, result.seed, result.seconds)
    if result.measures.get("finished_by") == "fallback":
        remark = " The method was stopped before it had an answer, so this is a quick fallback."
        return Verdict.of(claim, method, remark, route)
    return Verdict.of(claim, method, details=route + _help(result.measures))


def qualified(verdict: str, answer: AnswerData) -> str:
    """The verdict, which speaks of the model alone, after a reminder of any doubt about that model."""
    if not answer.doubts:
        return verdict
    which = "doubts above are" if answer.doubts[1:] else "doubt above is"
    is_proved = getattr(answer, "status", None) in ("optimal", "infeasible")
    proof = "; a proof is about the model alone" if is_proved else ""
    reminder = f"Do not rely on this until the {which} settled{proof}."
    return verdict.after(reminder) if isinstance(verdict, Verdict) else f"{reminder} {verdict}"


def _help(measures: Mapping[str, Any]) -> str:
    """The sentence that names what helped the method, if anything did."""
    steps = [
        f"{words} {HELPERS.get(name, name)}" for key, words in STEPS.items() if (name := measures.get(key))
    ]
    if not steps:
        return ""
    *earlier, last = steps
    return f" The search {', '.join(earlier)} and {last}." if earlier else f" The search {last}."


def cost_scale(instance: Instance | None, cost: float | None) -> Per | None:
    """The stretch of time for which to show the instance's costs, if they are rates."""
    if instance is None or not problem_of(instance).cost_rate:
        return None
    return Per.suiting(cost, instance.time_unit)


def _objective(instance: Instance | None, value: float | None) -> str:
    per = cost_scale(instance, value)
    return f"{per.number(value)} {per}" if per else figure(value)


def without_decision(result: ResultData) -> View:
    opening = "No decision is feasible" if result.status == "infeasible" else "No decision was found"
    return View(f"{opening}: {result.warnings[0].rstrip('.')}." if result.warnings else f"{opening}.")


def frontier(curve: Curve, instance: Instance | None = None) -> View:
    points = curve.points
    if not points:
        return View("The curve has no points.")
    shown = min(len(points), MOST_CURVE_ROWS)
    picks = [points[round(i * (len(points) - 1) / max(1, shown - 1))] for i in range(shown)]
    note = f"{shown} of the points, evenly spaced. " if shown < len(points) else ""
    (across, xs), (up, ys) = (_coordinate(axis, picks, instance) for axis in (curve.x, curve.y))
    across_words = across[0].lower() + across[1:]
    if points[1:]:
        headline = (
            f"{up} goes from {ys[0]} to {ys[-1]} as {across_words} goes from {xs[0]} to {xs[-1]}, "
            f"in {counted(len(points), 'point')}."
        )
    else:
        headline = (
            f"The curve has one point: {up[0].lower()}{up[1:]} is {ys[0]}, and {across_words} is {xs[0]}."
        )
    rows = list(zip(xs, ys, strict=True))
    return View(
        curve.headline or headline,
        [Section("Frontier", rows, (across, up), f"{note}The JSON holds each point's decision.")],
    )


def _coordinate(
    axis: Axis, points: Sequence[Mapping[str, Any]], instance: Instance | None
) -> tuple[str, list[str]]:
    """The heading and the cells of one column of a curve."""
    values = [point[axis.key] for point in points]
    if axis.key in SHARES and all(value is not None and 0 <= value <= 1 for value in values):
        return axis.label, percents(values)
    if axis.key == "cost" and (per := cost_scale(instance, min(filter(None, values), default=None))):
        return axis.label.replace(str(Per(per.unit)), str(per)), [per.number(value, 6) for value in values]
    return axis.label, [figure(value) for value in values]


def simulation(sample: Sample, instance: Instance | None = None) -> View:
    rows = []
    checked = 0
    missed = []
    for name, found in sample.estimates.items():
        known = math.isfinite(found.high - found.low)
        rows.append(_estimated(name, found, instance))
        if known and (computed := found.computed) is not None:
            checked += 1
            margin = ROUNDING * abs(computed)
            if not found.low - margin <= computed <= found.high + margin:
                missed.append(label(name))
    headline = f"Simulated {sample.samples:,} {sample.unit}."
    if missed:
        headline += f" The computed value is outside the interval for {format_list(missed)}."
        headline += " Chance alone does that to about one interval in twenty."
    elif checked:
        headline += " Every computed value lies within its interval."
    table = Section("Estimates", rows, ("Measure", "Simulated", "95% interval", "Computed"))
    own = sample.view or View("")
    if sample.is_forecast:
        return View(f"{own.headline} {headline}", [*own.sections, table])
    return View(f"{headline} {own.headline}".strip(), [table, *own.sections])


def _estimated(name: str, found: Estimate, instance: Instance | None) -> tuple[str, ...]:
    """A row whose figures stop where the interval says that the digits become noise."""
    per = cost_scale(instance, found.mean) if name == "cost" else None
    scale = per.scale if per else 1
    error = (found.high - found.low) / 2
    mean, low, high, computed = (
        estimate(value and value * scale, error * scale)
        for value in (found.mean, found.low, found.high, found.computed)
    )
    interval = f"{low} to {high}" if math.isfinite(error) else "-"
    return f"{label(name)} {per}" if per else label(name), mean, interval, computed


def with_tables(view: View, instance: Instance | None) -> View:
    """The view, and after it what was understood of each table that was read."""
    tables = instance.origin.tables if instance else {}
    understood = [_understood(key, table, tables.values()) for key, table in tables.items()]
    return View(view.headline, [*view.sections, *understood])


def _understood(key: str, table: TableReading, tables: Iterable[TableReading]) -> Section:
    rows = []
    for column in table.columns:
        read_from = repr(column.heading)
        if column.factor > 1:
            read_from += f", times {number(column.factor, 6)}"
        elif column.factor != 1:
            read_from += f", divided by {number(1 / column.factor, 6)}"
        rows.append((labelled(column.name, column.unit), read_from))
    source = "a table in memory" if table.where == key else table.where
    # One sheet may serve as several tables.
    read = {column.heading for other in tables if other.where == table.where for column in other.columns}
    unused = [repr(heading) for heading in table.unused if heading not in read]
    note = f"Not used: {format_list(unused, 12)}." if unused else ""
    return ReadingSection(f"Read as {key}: {counted(table.rows, 'row')} of {source}", rows, note=note)


def as_text(value: Any) -> str:
    """Any value of a decision or a measure, for one cell."""
    if isinstance(value, Mapping):
        entries = (f"{key}: {as_text(item)}" for key, item in value.items())
        return "{" + format_list(entries, MOST_ITEMS) + "}"
    if isinstance(value, list):
        items = [
            f"[{as_text(item)}]" if isinstance(item, list) else as_text(item) for item in value[:MOST_ITEMS]
        ]
        rest = f" and {len(value) - MOST_ITEMS:,} more" if len(value) > MOST_ITEMS else ""
        return ", ".join(items) + rest
    if isinstance(value, float):
        return f"{value:.12g}"
    return "-" if value is None else str(value)
