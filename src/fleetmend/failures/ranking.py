"""The fits of a log's groups side by side: their ranking, and its words, tables and charts."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fleetmend.core.formatting import counted, number, percent, shortened, time_units
from fleetmend.core.view import Chart, Section, View
from fleetmend.errors import format_list
from fleetmend.failures.describe import Ends, format_estimate, format_interval
from fleetmend.failures.fitting.piecewise import rate_bounds
from fleetmend.failures.hypotheses import WEARING_OUT
from fleetmend.failures.logs.log import Log
from fleetmend.failures.result import FitData

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_NAMED = 5
MOST_BARS = 15
MOST_CURVES = 8
_ROLES_OF_ONE_GROUP = ("Group", "Observed", "Ties")
"""The lines of "How the log was read" that differ from group to group."""

Row = Mapping[str, Any]


def rank_groups(
    logs: Mapping[str, Log], fits: Mapping[str, FitData], from_age: float, confirmed_only: bool
) -> list[dict[str, Any]]:
    """A row for each group, also one with no fit, by falling failures per unit of operating time."""
    events = {name: int(log.failed(from_age, confirmed_only).sum()) for name, log in logs.items()}
    total = sum(events.values())
    rows = []
    for name, log in logs.items():
        times = log.operating_times(from_age)
        time = float(times.sum())
        row: dict[str, Any] = {
            "group": name,
            "events": events[name],
            "units": len(set(log.units[times > 0].tolist())),
            "operating_time": time,
            "rate": events[name] / time if time else 0.0,
            "share": events[name] / total,
        }
        fit = fits.get(name)
        for key in ("model", "trend", "parameters", "intervals", "log_likelihood", "aic"):
            row[key] = getattr(fit, key) if fit else None
        row["doubts"] = fit.doubts if fit else []
        rows.append(row)
    return sorted(rows, key=lambda row: -row["rate"])


def flatten(rows: Sequence[Row]) -> list[dict[str, Any]]:
    """The rows for a CSV file: a column for each parameter that is one number, and two for its interval."""
    names = _scalar_parameters(rows)
    table = []
    for row in rows:
        flat = {key: value for key, value in row.items() if key not in ("parameters", "intervals", "doubts")}
        parameters = row["parameters"] or {}
        intervals = row["intervals"] or {}
        for name in names:
            low, high = intervals.get(name) or (None, None)
            flat |= {name: parameters.get(name), f"{name}_low": low, f"{name}_high": high}
        flat["doubts"] = " | ".join(row["doubts"])
        table.append(flat)
    return table


def _scalar_parameters(rows: Sequence[Row]) -> list[str]:
    known = ("alpha", "beta", "theta", "lambda", "q", "wear_shape", "wear_scale")
    return [name for name in known if any(name in (row["parameters"] or ()) for row in rows)]


# Words and tables


def view(by: str, rows: Sequence[Row], fits: Mapping[str, FitData]) -> View:
    first_fit = next(iter(fits.values()))
    sections = [_ranking(by, rows, first_fit.time_unit), _parameters(by, rows, fits)]
    if first_fit.coefficients:
        sections.append(_coefficients(by, fits))
    reading = first_fit.log.understood()
    sections.append(
        Section(reading.title, [row for row in reading.rows if row[0] not in _ROLES_OF_ONE_GROUP])
    )
    return View(f"{_worst_group(rows)} {_groups_wearing_out(rows)}", sections)


def trust(rows: Sequence[Row], fits: Mapping[str, FitData]) -> str:
    """How many groups were fitted, and any reason for caution."""
    text = f"{len(fits):,} of {counted(len(rows), 'group')} fitted, each on its own."
    doubted = sum(bool(fit.doubts) for fit in fits.values())
    if 0 < doubted < len(fits):
        text += f" The doubts concern {doubted:,} of them."
    if len(fits) > 5:
        text += " Among so many, a trend may show by chance."
    return text


def _worst_group(rows: Sequence[Row]) -> str:
    by_rate = rows[0]
    by_count = max(rows, key=lambda row: row["events"])
    if by_count["events"] > by_rate["events"]:
        return (
            f"{by_rate['group']} has the highest failure rate, and {by_count['group']} has the most "
            f"failures, {percent(by_count['share'])} of all."
        )
    return f"{by_rate['group']} fails most often, with {percent(by_rate['share'])} of the failures."


def _groups_wearing_out(rows: Sequence[Row]) -> str:
    names = [_with_doubt(row["group"], row) for row in rows if row["trend"] == WEARING_OUT]
    return f"Wearing out: {format_list(names, MOST_NAMED)}." if names else "No group shows wear-out."


def _with_doubt(text: str, row: Row) -> str:
    return f"{text} (in doubt)" if row["doubts"] else text


def _ranking(by: str, rows: Sequence[Row], time_unit: str | None) -> Section:
    cells = [
        (
            row["group"],
            f"{row['events']:,}",
            percent(row["share"]),
            f"{row['units']:,}",
            number(1 / row["rate"] if row["rate"] else None, 4),
            _with_doubt(row["trend"] or "no fit", row),
        )
        for row in rows
    ]
    note = f"By failures per unit of operating time. Times are in {time_units(time_unit)}."
    return Section("Ranking", cells, (by, "Failures", "Share", "Units", "Time per failure", "Trend"), note)


def _parameters(by: str, rows: Sequence[Row], fits: Mapping[str, FitData]) -> Section:
    names = [name for name in _scalar_parameters(rows) if name != "lambda"]
    cells = []
    for group, fit in fits.items():
        estimates = [
            _with_interval(fit.parameters[name], fit.intervals[name]) if name in fit.parameters else "-"
            for name in names
        ]
        lives = fit.measures["lives"]
        cells.append((group, fit.model, *estimates, _with_interval(lives["b10"], lives["intervals"]["b10"])))
    first_fit = next(iter(fits.values()))
    note = ""
    if first_fit.coefficients:
        note = (
            "The parameters are for covariates of 0 and first labels. Each B10 is for the conditions given "
            "in at, and otherwise for those that are typical of its group."
        )
    title = f"Parameters, with {percent(first_fit.confidence)} intervals"
    return Section(title, cells, (by, "Model", *names, "B10"), note)


def _with_interval(value: float, ends: Ends) -> str:
    return f"{format_estimate(value, ends)} ({format_interval(ends)})"


def _coefficients(by: str, fits: Mapping[str, FitData]) -> Section:
    cells = []
    for group, fit in fits.items():
        for term, value in fit.coefficients.items():
            ends = fit.intervals["coefficients"][term]
            cells.append((group, term, format_estimate(value, ends), format_interval(ends)))
    return Section("Covariates", cells, (by, "Covariate", "Coefficient", "Interval"))


# Charts


def charts(rows: Sequence[Row], fits: Mapping[str, FitData]) -> list[Chart]:
    first_fit = next(iter(fits.values()))
    units = time_units(first_fit.time_unit)
    return [_rates_chart(rows, first_fit.confidence, units), _cumulative_chart(fits, units)]


def _rates_chart(rows: Sequence[Row], confidence: float, units: str) -> Chart:
    shown = [row for row in rows if row["operating_time"]][:MOST_BARS]
    events = np.array([row["events"] for row in shown], dtype=float)
    times = np.array([row["operating_time"] for row in shown], dtype=float)

    def draw(axes: "Axes") -> None:
        places = np.arange(len(shown))
        low, high = rate_bounds(events, times, confidence)
        axes.barh(places, 1000 * events / times, color="C0", alpha=0.6)
        axes.hlines(places, 1000 * low, 1000 * high, color="C1", label=f"{percent(confidence)} interval")
        axes.set_yticks(places, [shortened(row["group"], 28) for row in shown])
        axes.invert_yaxis()
        axes.set_xlabel(f"Failures per 1,000 {units} of running")

    title = "Failure rate"
    if len(shown) < len(rows):
        title += f": the {len(shown)} highest"
    return Chart(title, draw, 1.6 + 0.25 * len(shown))


def _cumulative_chart(fits: Mapping[str, FitData], units: str) -> Chart:
    def draw(axes: "Axes") -> None:
        for name, fit in list(fits.items())[:MOST_CURVES]:
            points = fit.mean_cumulative
            ages = [fit.failures.pooled.youngest, *(point["age"] for point in points), fit.failures.oldest]
            means = np.array([0, *(point["mean"] for point in points), points[-1]["mean"]], dtype=float)
            # Matplotlib leaves a label that starts with an underscore out of the legend.
            axes.step(ages, means, where="post", label=shortened(name, 28).lstrip("_"))
        axes.set(
            xlabel=f"Age since overhaul ({units})", ylabel="Failures per unit", xlim=(0, None), ylim=(0, None)
        )

    title = "Mean cumulative function"
    if len(fits) > MOST_CURVES:
        title += f": the first {MOST_CURVES}"
    return Chart(title, draw)
