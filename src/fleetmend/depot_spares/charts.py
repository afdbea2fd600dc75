"""Backorders and availability against investment, and the parts that are waited for."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fleetmend.core.result import ResultData
from fleetmend.core.run import Run
from fleetmend.core.view import Chart, counted, labelled, money, number, percent, shortened
from fleetmend.depot_spares.allocation.marginal_analysis import MarginalAnalysis
from fleetmend.depot_spares.allocation.splits import best_splits
from fleetmend.depot_spares.evaluate import availability
from fleetmend.depot_spares.instance import DepotSpares
from fleetmend.depot_spares.pipelines.network import network_of

CURVE_POINTS = 120
CURVE_SECONDS = 3.0
"""A parts list that needs longer gets no curve, so that a report stays quick."""
MOST_BARS = 12
WAITING = "Backorders (units awaited)"


def charts(instance: DepotSpares, result: ResultData) -> list[Chart]:
    network, measures = network_of(instance), result.measures
    splits = best_splits(network.pipelines, Run(CURVE_SECONDS))
    if not splits.complete:
        return [_parts_chart(result)]
    analysis = MarginalAnalysis(splits, network.prices, splits.backorders)
    steps = max(
        np.searchsorted(analysis.spent, 1.3 * measures["cost"]),
        (analysis.left <= analysis.left[0] / 100).argmax(),
    )
    points = []
    for step in analysis.corners(int(steps), CURVE_POINTS):
        backorders = splits.backorders[analysis.after(step)]
        available = instance.fleet_size and availability(backorders, instance.fleet_size)
        points.append(
            {"cost": analysis.spent[step], "backorders": backorders.sum(), "availability": available}
        )
    return [*curve_charts(instance, points, measures), _parts_chart(result)]


def curve_charts(
    instance: DepotSpares, points: Sequence[Mapping[str, Any]], chosen: Mapping[str, Any] | None = None
) -> list[Chart]:
    """A frontier is drawn as steps. Beside a chosen stock, a line only joins a sample of the curve."""
    costs = [point["cost"] for point in points]

    def chart(key: str, label: str, scale: float, goal: float | None) -> Chart:
        words = percent if key == "availability" else lambda value: number(value, 3)

        def draw(axes: Axes) -> None:
            axes.plot(
                costs,
                [scale * point[key] for point in points],
                drawstyle="default" if chosen else "steps-post",
                marker="o" if len(points) <= 60 else None,
                markersize=3.5,
                label="fewest backorders for the cost" if chosen else "best stock found",
            )
            if goal is not None:
                axes.axhline(scale * goal, color="C2", linestyle=":", label=f"goal {words(goal)}")
            if instance.budget is not None and instance.budget <= 1.5 * costs[-1]:
                budget = f"budget {money(instance.budget, instance.currency)}"
                axes.axvline(instance.budget, color="C3", linestyle=":", label=budget)
            if chosen:
                axes.plot(
                    chosen["cost"],
                    scale * chosen[key],
                    "D",
                    color="C1",
                    label=f"this stock, {words(chosen[key])}",
                )
            axes.set(xlabel=labelled("Investment in spares", instance.currency), ylabel=label)
            axes.locator_params(axis="x", nbins=6)  # Sums of money make long labels.

        return Chart(f"{key.capitalize()} against investment", draw)

    drawn = [chart("backorders", WAITING, 1, instance.max_backorders)]
    if instance.systems:
        drawn.insert(0, chart("availability", "Availability (%)", 100, instance.target))
    return drawn


def _parts_chart(result: ResultData) -> Chart:
    ranked = sorted(
        ((part, of["backorders"]) for part, of in result.measures["parts"].items()), key=lambda bar: -bar[1]
    )
    bars, rest = ranked[:MOST_BARS], ranked[MOST_BARS:]
    label = WAITING
    if rest:
        label += f"; {number(sum(mean for _, mean in rest), 3)} more in {counted(len(rest), 'other part')}"

    def draw(axes: Axes) -> None:
        axes.bar_label(
            axes.barh(range(len(bars)), [mean for _, mean in bars]),
            fmt=lambda mean: number(mean, 3),
            padding=3,
        )
        axes.set_yticks(range(len(bars)), [shortened(part, 28, 8) for part, _ in bars])
        axes.set(xlabel=label, ylim=(len(bars) - 0.4, -0.6))
        axes.margins(x=0.1)
        axes.grid(False, axis="y")

    return Chart("What the bases wait for", draw, 1.5 + 0.25 * len(bars))
