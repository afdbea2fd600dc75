"""A fit of wear in an engineer's words, and its chart. So too for the fits of groups."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from fleetmend.core.formatting import Per, counted, number, percent, shortened, time_unit, time_units
from fleetmend.core.view import Chart, Section, View
from fleetmend.errors import format_list
from fleetmend.failures.describe import format_estimate, format_interval
from fleetmend.failures.logs.log import latest
from fleetmend.failures.wear.result import WearFitData

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_PATHS = 200
MOST_CHARTS = 6


def view(fit: WearFitData) -> View:
    per = Per.suiting(fit.wear_rate, fit.time_unit)
    rate, ends = _rate(fit, per)
    verb = "rises" if fit._readings.direction > 0 else "falls"
    interval = f"{percent(fit.confidence)} interval"
    headline = f"{fit._readings.heading!r} {verb} by {rate} {per} on average ({interval}: {ends})."
    rows = [
        (name, format_estimate(value, fit.intervals[name]), format_interval(fit.intervals[name]))
        for name, value in fit.parameters.items()
    ]
    rows.append((f"mean wear {per}", rate, ends))
    note = (
        f"The wear in t {time_units(fit.time_unit)} is gamma, with the shape wear_shape times t and the "
        f"scale wear_scale. Log-likelihood {fit.log_likelihood:,.3f}. Intervals: {fit.interval_method}."
    )
    columns = ("Parameter", "Estimate", interval)
    return View(headline, [Section("Parameters", rows, columns, note), _understood(fit), _units(fit, per)])


def _rate(fit: WearFitData, per: Per) -> tuple[str, str]:
    ends = [end and end * per.scale for end in fit.intervals["wear_rate"]]
    return format_estimate(fit.wear_rate * per.scale, ends), format_interval(ends)


def trust(fit: WearFitData) -> str:
    text = (
        f"A gamma process was fitted to {counted(fit.gains, 'gain')} of wear of {counted(fit.units, 'unit')}."
    )
    if fit.resolution:
        text += f" The readings were taken to be rounded to steps of {fit.resolution:g}."
    if fit._stride > 1:
        text += (
            f" A part seldom wears a step between readings, so each gain spans up to {fit._stride} of them."
        )
    return text


def assumptions(fit: WearFitData) -> list[str]:
    gauge = "Readings are exact."
    if fit.resolution:
        gauge = (
            f"Readings are rounded to steps of {fit.resolution:g}, and have no other error. So two equal "
            "readings mean a gain of less than a step."
        )
    if fit._stride > 1:
        gauge += " If parts are replaced just as so coarse a gauge reads a limit, the rate is a little high."
    return [
        "Wear only grows. Its gains are independent, and depend on neither a part's age nor its wear.",
        "All units wear by one process, and a replacement starts the wear again.",
        gauge,
        "Whether a part is read does not depend on its wear since the last reading. If parts that wear out "
        "are replaced unread, the fit understates the rate.",
    ]


def _understood(fit: WearFitData) -> Section:
    readings = fit._readings
    wear = f"{readings.heading!r}: the wear itself"
    if fit.new is not None:
        side = "above" if readings.direction > 0 else "below"
        wear = f"{readings.heading!r}: wear is the distance {side} {fit.new:g}, the reading of a new part"
    rows = [*readings.notes.roles.items(), ("Wear", wear)]
    renewed = readings.points.resets
    if renewed.any():
        text = f"{np.count_nonzero(renewed):,}"
        if unread := np.count_nonzero(np.isnan(readings.values)):
            text += f"; {unread:,} taken to start at {fit.new or 0:g}, for want of a reading when new"
        rows.append(("New parts", text))
    if late := int(np.count_nonzero(readings.opens & ~renewed & (readings.wear != 0))):
        text = f"of {counted(late, 'unit')} show some wear; only the wear after them is fitted"
        rows.append(("First readings", text))
    measured = counted(int(np.count_nonzero(~np.isnan(readings.values))), "reading")
    gaps = " to ".join(dict.fromkeys([number(readings.gaps.min(), 3), number(readings.gaps.max(), 3)]))
    rows.append(("Observed", f"{measured}, {gaps} {time_units(fit.time_unit)} apart"))
    return Section("How the readings were read", rows)


def _units(fit: WearFitData, per: Per) -> Section:
    readings = fit._readings
    points = readings.points.take(readings.ends)
    starts = np.flatnonzero(points.first)
    times = np.add.reduceat(readings.gaps, starts)
    wear = np.add.reduceat(readings.gains, starts)
    rows = [
        (
            readings.names[points.origins[starts[unit]]],
            number(times[unit], 4),
            number(wear[unit], 4),
            per.number(wear[unit] / times[unit], 3),
        )
        for unit in np.argsort(-wear / times, kind="stable")
    ]
    columns = ("Unit", f"Observed ({time_units(fit.time_unit)})", "Wear", f"Wear {per}")
    return Section("Units, the fastest first", rows, columns, detail=True)


def inputs(fit: WearFitData) -> list[Section]:
    path = fit._readings.path
    return [Section("Settings", [("Readings", path.name if path else "a table in memory")])]


def paths_chart(fit: WearFitData, name: str = "") -> Chart:
    """Each part's wear since its record began, against the fitted mean and band. ``name`` joins the title."""
    readings = fit._readings
    origins = latest(readings.opens)
    times = readings.points.readings - readings.points.readings[origins]
    gained = readings.wear - readings.wear[origins]
    began_new = readings.points.resets | (readings.wear <= 0)
    paths = [
        path for path in np.split(np.arange(len(times)), np.flatnonzero(readings.opens)[1:]) if path[1:].size
    ]
    shown = paths[:: -(-len(paths) // MOST_PATHS)]
    ages = np.linspace(0, max(times[path[-1]] for path in shown), 200)[1:]
    tails = np.array([[1 - fit.confidence], [1 + fit.confidence]]) / 2
    band = fit.parameters["wear_scale"] * special.gammaincinv(fit.parameters["wear_shape"] * ages, tails)
    measure = "" if readings.heading.casefold() == "wear" else f": {shortened(readings.heading, 30)}"

    def as_reading(wear: Any) -> Any:
        return fit.new + readings.direction * wear

    def as_wear(reading: Any) -> Any:
        return readings.direction * (reading - fit.new)

    def draw(axes: "Axes") -> None:
        label = f"fitted band, for {percent(fit.confidence)} of parts"
        axes.fill_between(ages, *band, color="C1", alpha=0.15, linewidth=0, label=label)
        labels = {True: "a part from new", False: "a part from its first reading"}
        for path in shown:
            new = bool(began_new[path[0]])
            axes.plot(
                times[path],
                gained[path],
                ".-",
                color="C0" if new else "C2",
                alpha=0.7 if len(shown) < 30 else 0.4,
                linewidth=0.8,
                markersize=3,
                label=labels.pop(new, None),
            )
        axes.plot([0, ages[-1]], [0, fit.wear_rate * ages[-1]], color="C1", linewidth=2, label="fitted mean")
        axes.set(xlim=(0, None), ylim=(0, 1.1 * gained.max()), ylabel=f"Wear gained{measure}")
        axes.set_xlabel(f"Time since the part's record began ({time_units(fit.time_unit)})")
        if fit.new is not None:
            scale = axes.secondary_yaxis("right", (as_reading, as_wear))
            scale.set_ylabel("Reading of a part from new")

    title = f"{shortened(name, 30)}: wear" if name else "Wear"
    remark = f"\n{len(shown):,} of {len(paths):,} parts are shown" if len(shown) < len(paths) else ""
    if (readings.points.resets & ~readings.points.first).any():
        remark += "\nA path ends when its part is replaced, so the longest tend to lie below the mean"
    return Chart(f"{title} of each part, observed and fitted{remark}", draw, 4.2)


# Groups


def rank_groups(names: Sequence[str], fits: Mapping[str, WearFitData]) -> list[dict[str, Any]]:
    """A row for each group, by falling rate of wear. Those with no fit come last."""
    keys = ("model", "wear_rate", "parameters", "intervals", "units", "gains")
    rows = [
        {"group": name}
        | {key: getattr(fits.get(name), key, None) for key in keys}
        | {"doubts": fits[name].doubts if name in fits else []}
        for name in names
    ]
    return sorted(rows, key=lambda row: -(row["wear_rate"] or 0))


def view_of_groups(by: str, rows: Sequence[Mapping[str, Any]], fits: Mapping[str, WearFitData]) -> View:
    name, fastest = next(iter(fits.items()))
    per = Per.suiting(fastest.wear_rate, fastest.time_unit)
    cells: list[Sequence[str]] = []
    for group in (row["group"] for row in rows):
        if (fit := fits.get(group)) is None:
            cells.append((group, "-", "no fit", "-", "-", "-"))
            continue
        estimates = (format_estimate(value, fit.intervals[key]) for key, value in fit.parameters.items())
        label = f"{group} (in doubt)" if fit.doubts else group
        cells.append((label, f"{fit.gains:,}", *_rate(fit, per), *estimates))
    columns = (
        by,
        "Gains",
        f"Wear {per}",
        f"{percent(fastest.confidence)} interval",
        "wear_shape",
        "wear_scale",
    )
    note = f"wear_shape is for each {time_unit(fastest.time_unit)}."
    headline = f"{name} wears fastest, by {_rate(fastest, per)[0]} {per} on average."
    low = fastest.intervals["wear_rate"][0]
    if any((fit.intervals["wear_rate"][1] or np.inf) > low for fit in list(fits.values())[1:]):
        headline += " Its interval overlaps another's, so that may be chance."
    understood = _understood(fastest)
    shared = [row for row in understood.rows if row[0] in (*fastest._readings.notes.roles, "Wear")]
    return View(headline, [Section("Ranking", cells, columns, note), Section(understood.title, shared)])


def trust_in_groups(rows: Sequence[Mapping[str, Any]], fits: Mapping[str, WearFitData]) -> str:
    text = f"{len(fits):,} of {counted(len(rows), 'group')} fitted, each with a gamma process of its own."
    if steps := sorted({fit.resolution for fit in fits.values() if fit.resolution}):
        text += f" Where it matters, readings were taken to be rounded to steps of {format_list(steps)}."
    return text


def charts_of_groups(fits: Mapping[str, WearFitData]) -> list[Chart]:
    return [paths_chart(fit, name) for name, fit in list(fits.items())[:MOST_CHARTS]]
