"""Pictures of a sweep: the objective, the decision, and where the decision changes."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from fleetmend.answers.sweep_grid import Grid, format_value, is_number, place_heading
from fleetmend.answers.sweep_terms import SweepTerms
from fleetmend.core.formatting import Per, labelled, shortened, time_units
from fleetmend.core.view import Chart

MOST_LINES = 8
MOST_PARTS = 4
MOST_TICKS = 11
MOST_NUMBERS = 30


def charts(grid: Grid, terms: SweepTerms, objective: str, per: Per | None) -> list[Chart]:
    """``per`` is the stretch of time for which to show an objective that is a small cost rate."""
    time_unit = terms.first.time_unit if terms.first and terms.has_same_units else None
    labels = [shortened(terms.key_label(key), 60) for key in grid.keys]
    objectives = [
        point["objective"] and point["objective"] * (per.scale if per else 1) for point in grid.points
    ]
    found = [_curves(grid, labels[0], objective, objectives)]
    for name in grid.continuous[:MOST_PARTS]:
        unit = time_units(time_unit) if time_unit and str(name[-1]).endswith("_time") else None
        found.append(
            _curves(
                grid,
                labels[0],
                labelled(_short(place_heading(name)), unit),
                [parts.get(name) for parts in grid.parts],
            )
        )
    if grid.keys[1:] and (not grid.continuous or len(set(grid.numbers) - {None}) > 1):
        found.append(_regions(grid, labels))
    return found


def _curves(grid: Grid, across: str, name: str, values: Sequence[Any]) -> Chart:
    """A line along the first key for each value of the second."""
    numeric = all(map(is_number, grid.values(0)))
    x = np.array([grid.value(n) for n in range(len(values))] if numeric else grid.places(0), float)
    y = np.array([value if is_number(value) else np.nan for value in values], float)

    def draw(axes: Axes) -> None:
        named = _spread(len(grid.lines), MOST_LINES)
        for row, line in enumerate(grid.lines):
            style: dict[str, Any] = {"marker": "o", "markersize": 4 if len(line) <= 60 else 1.5}
            if grid.keys[1:]:
                style["color"] = colormaps["viridis"](0.9 * row / max(1, len(grid.lines) - 1))
                if row in named:
                    value = format_value(grid.value(line[0], 1))
                    style["label"] = f"{shortened(grid.keys[1], 24)} = {shortened(value, 20)}"
            axes.plot(x[line], y[line], linestyle="-" if numeric else "", **style)
        if unproved := [n for n, point in enumerate(grid.points) if point["status"] == "feasible"]:
            axes.plot(
                x[unproved], y[unproved], "o", color="C7", fillstyle="none", markersize=8, label="not proved"
            )
        if not grid.keys[1:]:
            _mark(axes, grid, x, y)
        axes.update_datalim(np.column_stack([x, x]), updatey=False)  # Points without a value count too.
        if not numeric:
            _ticks(axes.xaxis, grid.values(0))
        elif x.min() > 0 and x.max() >= 100 * x.min() and np.median(x) < x.max() / 5:
            axes.set_xscale("log")
        axes.set(xlabel=across, ylabel=name)

    return Chart(f"{name} against {_short(grid.keys[0])}", draw, 3.4)


def _mark(axes: Axes, grid: Grid, x: np.ndarray, y: np.ndarray) -> None:
    for a, b in grid.changes:
        axes.axvline(
            (x[a] + x[b]) / 2, color="C1", linestyle="--", linewidth=0.9, label="the decision changes"
        )
    if 0 < len(grid.changes) < MOST_NUMBERS:
        for n in (grid.changes[0][0], *(b for _, b in grid.changes)):
            axes.annotate(str(grid.numbers[n]), (x[n], y[n]), (0, 6), textcoords="offset points", ha="center")
        axes.margins(y=0.12)
    for status, marker in (("infeasible", "x"), ("no-solution", "s"), ("invalid", "|")):
        if empty := [n for n, point in enumerate(grid.points) if point["status"] == status]:
            on_axis = {"transform": axes.get_xaxis_transform(), "color": "C7", "label": status}
            axes.plot(x[empty], [0.04] * len(empty), marker, **on_axis)  # type: ignore[arg-type]


def _regions(grid: Grid, labels: Sequence[str]) -> Chart:
    """A cell for each pair of values, with a border between cells whose decisions differ."""
    across = grid.places(0)
    up = grid.places(1)
    cells = np.zeros((max(up) + 1, max(across) + 1), int)
    cells[up, across] = [number or 0 for number in grid.numbers]

    def draw(axes: Axes) -> None:
        colours = colormaps["Set3"]([0, 1, 2, 3, 4, 5, 6, 7, 9, 10, 11])[(cells - 1) % 11]
        colours[cells == 0] = 1
        axes.imshow(colours, origin="lower", aspect="auto", interpolation="nearest")
        rows, columns = np.nonzero(cells[:, 1:] != cells[:, :-1])
        axes.vlines(columns + 0.5, rows - 0.5, rows + 0.5, color="C7", label="the decision changes")
        rows, columns = np.nonzero(cells[1:] != cells[:-1])
        axes.hlines(rows + 0.5, columns - 0.5, columns + 0.5, color="C7")
        if max(cells.shape) <= MOST_NUMBERS:
            for column, row, number in zip(across, up, grid.numbers, strict=True):
                axes.text(column, row, str(number or "-"), ha="center", va="center", fontsize=8)
        _ticks(axes.xaxis, grid.values(0))
        _ticks(axes.yaxis, grid.values(1))
        axes.grid(False)
        axes.set(xlabel=labels[0], ylabel=textwrap.fill(labels[1], 36))

    return Chart("The decision, by its number in the table; white has none", draw, 4)


def _ticks(axis: Axis, values: Sequence[Any]) -> None:
    places = _spread(len(values), MOST_TICKS)
    texts = (f"{values[n]:.6g}" if isinstance(values[n], float) else format_value(values[n]) for n in places)
    axis.set_ticks(places, [shortened(text, max(9, 80 // len(places))) for text in texts])


def _spread(count: int, most: int) -> range:
    return range(0, count, -(-count // most))


def _short(text: str) -> str:
    return shortened(text, 36)
