"""The fits of a log's groups, side by side."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fleetmend.core.view import Chart, Section, View, counted, number, percent, shortened, time_units
from fleetmend.failures.describe import estimated, interval
from fleetmend.failures.fitting.piecewise import rate_bounds
from fleetmend.failures.logs.log import Log
from fleetmend.failures.result import FitData

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_DRAWN = 15
MOST_CURVES = 8
Row = Mapping[str, Any]


def ranking(
    logs: Mapping[str, Log], fits: Mapping[str, FitData], from_age: float, confirmed_only: bool
) -> list[dict[str, Any]]:
    """A row for each group, also one with no fit, by falling failures per unit of operating time."""
    rows: list[dict[str, Any]] = []
    for name, log in logs.items():
        events = int(log.failed(from_age, confirmed_only).sum())
        times = log.operating_times(from_age)
        time = float(times.sum())
        rows.append(
            {
                "group": name,
                "events": events,
                "units": len(set(log.units[times > 0].tolist())),
                "operating_time": time,
                "rate": events / time if time else 0.0,
            }
        )
    total = sum(row["events"] for row in rows)
    for row in rows:
        row["share"] = row["events"] / total
        fit = fits.get(row["group"])
        row |= {
            key: fit and getattr(fit, key)
            for key in ("model", "trend", "parameters", "intervals", "log_likelihood", "aic")
        }
        row["doubts"] = fit.doubts if fit else []
    return sorted(rows, key=lambda row: -row["rate"])


def flat(rows: Sequence[Row]) -> list[dict[str, Any]]:
    """With a column for each parameter that is one number, and for the ends of its interval."""
    names = _scalars(rows)
    table = []
    for row in rows:
        table.append(
            {key: value for key, value in row.items() if key not in ("parameters", "intervals", "doubts")}
        )
        for name in names:
            low, high = (row["intervals"] or {}).get(name) or (None, None)
            table[-1] |= {name: (row["parameters"] or {}).get(name), f"{name}_low": low, f"{name}_high": high}
        table[-1]["doubts"] = " | ".join(row["doubts"])
    return table


def _scalars(rows: Sequence[Row]) -> list[str]:
    known = ("alpha", "beta", "theta", "lambda", "q")
    return [name for name in known if any(name in (row["parameters"] or ()) for row in rows)]


def view(by: str, rows: Sequence[Row], fits: Mapping[str, FitData]) -> View:
    first, any_fit = rows[0], next(iter(fits.values()))
    wearing = [
        row["group"] + " (in doubt)" * bool(row["doubts"]) for row in rows if row["trend"] == "wearing out"
    ]
    most = max(rows, key=lambda row: row["events"])
    headline = f"{first['group']} fails most often, with {percent(first['share'])} of the failures. "
    if most["events"] > first["events"]:
        headline = (
            f"{first['group']} has the highest failure rate, and {most['group']} has the most failures, "
            f"{percent(most['share'])} of all. "
        )
    more = f" and {len(wearing) - 5} more" * (len(wearing) > 5)
    headline += f"Wearing out: {', '.join(wearing[:5])}{more}." if wearing else "No group shows wear-out."
    counts = [
        (
            row["group"],
            f"{row['events']:,}",
            percent(row["share"]),
            f"{row['units']:,}",
            number(1 / row["rate"] if row["rate"] else None, 4),
            (row["trend"] or "no fit") + " (in doubt)" * bool(row["doubts"]),
        )
        for row in rows
    ]
    note = f"By failures per unit of operating time. Times are in {time_units(any_fit.time_unit)}."
    names = [name for name in _scalars(rows) if name != "lambda"]

    def cell(row: Row, name: str) -> str:
        if name not in row["parameters"]:
            return "-"
        ends = row["intervals"][name]
        return f"{estimated(row['parameters'][name], ends)} ({interval(ends)})"

    def b10(fit: FitData) -> str:
        lives = fit.measures["lives"]
        return f"{estimated(lives['b10'], lives['intervals']['b10'])} ({interval(lives['intervals']['b10'])})"

    estimates = [
        (row["group"], row["model"], *(cell(row, name) for name in names), b10(fits[row["group"]]))
        for row in rows
        if row["model"]
    ]
    effects = [
        (name, term, estimated(value, ends), interval(ends))
        for name, fit in fits.items()
        for term, value in fit.coefficients.items()
        for ends in [fit.intervals["coefficients"][term]]
    ]
    conditions = (
        "The parameters are for covariates of 0 and first labels. Each B10 is for the conditions given in "
        "at, and otherwise for those that are typical of its group."
    )
    read = any_fit.log.understood()
    return View(
        headline,
        [
            Section("Ranking", counts, (by, "Failures", "Share", "Units", "Time per failure", "Trend"), note),
            Section(
                f"Parameters, with {percent(any_fit.confidence)} intervals",
                estimates,
                (by, "Model", *names, "B10"),
                conditions * bool(effects),
            ),
            *[Section("Covariates", effects, (by, "Covariate", "Coefficient", "Interval"))] * bool(effects),
            Section(read.title, [row for row in read.rows if row[0] not in ("Group", "Observed", "Ties")]),
        ],
    )


def trust(rows: Sequence[Row], fits: Mapping[str, FitData]) -> str:
    text = f"{len(fits):,} of {counted(len(rows), 'group')} fitted, each on its own."
    if 0 < (doubted := sum(bool(fit.doubts) for fit in fits.values())) < len(fits):
        text += f" The doubts concern {doubted:,} of them."
    if len(fits) > 5:
        text += " Among so many, a trend may show by chance."
    return text


def charts(rows: Sequence[Row], fits: Mapping[str, FitData]) -> list[Chart]:
    any_fit, top = next(iter(fits.values())), [row for row in rows if row["operating_time"]][:MOST_DRAWN]
    events, times = (np.array([row[key] for row in top], dtype=float) for key in ("events", "operating_time"))
    units = time_units(any_fit.time_unit)

    def rates(axes: "Axes") -> None:
        places, (low, high) = np.arange(len(top)), rate_bounds(events, times, any_fit.confidence)
        axes.barh(places, 1000 * events / times, color="C0", alpha=0.6)
        axes.hlines(
            places, 1000 * low, 1000 * high, color="C1", label=f"{percent(any_fit.confidence)} interval"
        )
        axes.set_yticks(places, [shortened(row["group"], 28) for row in top])
        axes.invert_yaxis()
        axes.set_xlabel(f"Failures per 1,000 {units} of running")

    def curves(axes: "Axes") -> None:
        for name, fit in list(fits.items())[:MOST_CURVES]:
            points = fit.mean_cumulative
            ages = [fit.failures.pooled.youngest, *(point["age"] for point in points), fit.failures.oldest]
            means = np.array([0, *(point["mean"] for point in points), points[-1]["mean"]], dtype=float)
            # Matplotlib leaves a label that starts with an underscore out of the legend.
            axes.step(ages, means, where="post", label=shortened(name, 28).lstrip("_"))
        axes.set(
            xlabel=f"Age since overhaul ({units})", ylabel="Failures per unit", xlim=(0, None), ylim=(0, None)
        )

    return [
        Chart(
            "Failure rate" + f": the {len(top)} highest" * (len(top) < len(rows)),
            rates,
            1.6 + 0.25 * len(top),
        ),
        Chart("Mean cumulative function" + f": the first {MOST_CURVES}" * (len(fits) > MOST_CURVES), curves),
    ]
