"""The spares curve, and where the downtime comes from."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes

from fleetmend.core.result import ResultData
from fleetmend.core.view import Chart, counted, labelled, money, number, percent, shortened, stated_percent
from fleetmend.spares.decision import stock_of
from fleetmend.spares.evaluators.fleet import fleet_of
from fleetmend.spares.instance import Spares
from fleetmend.spares.search.curve import sampled_curve

CURVE_POINTS = 129
CURVE_SECONDS = 1.0
"""A long parts list gets fewer points, so that a report stays quick."""
MOST_BARS = 12
LONGEST_NAME = 28
APPROXIMATE = " (approximate)"


def charts(instance: Spares, result: ResultData) -> list[Chart]:
    stock, measures = stock_of(instance, result.decision or {}), result.measures
    sample = sampled_curve(fleet_of(instance), stock, CURVE_POINTS, CURVE_SECONDS)
    points = [{"cost": cost, "availability": availability} for cost, availability in sample]
    curve = [curve_chart(instance, points, "aggregation", measures)] if points else []
    return [*curve, _downtime_chart(instance, result)]


def curve_chart(
    instance: Spares,
    points: Sequence[Mapping[str, Any]],
    evaluator: str,
    chosen: Mapping[str, Any] | None = None,
) -> Chart:
    """A frontier is drawn as steps. Beside a chosen stock, a line only joins a sample of the curve."""
    costs, levels = [point["cost"] for point in points], [100 * point["availability"] for point in points]
    ceiling = fleet_of(instance).ceiling

    def draw(axes: Axes) -> None:
        axes.plot(
            costs,
            levels,
            drawstyle="default" if chosen else "steps-post",
            marker="o" if len(points) <= 60 else None,
            markersize=3.5,
            label=("best buys first" if chosen else "best stock found")
            + APPROXIMATE * (evaluator != "exact"),
        )
        axes.axhline(
            100 * ceiling, color="C7", linestyle="--", label=f"with unlimited spares, {percent(ceiling)}"
        )
        if instance.target is not None:
            axes.axhline(
                100 * instance.target,
                color="C2",
                linestyle=":",
                label=f"target {stated_percent(instance.target)}",
            )
        if instance.budget is not None and instance.budget <= 1.5 * costs[-1]:
            label = f"budget {money(instance.budget, instance.currency)}"
            axes.axvline(instance.budget, color="C3", linestyle=":", label=label)
        if chosen:
            label = f"this stock, {percent(chosen['availability'])}"
            axes.plot(chosen["cost"], 100 * chosen["availability"], "D", color="C1", label=label)
        axes.set(xlabel=labelled("Investment in spares", instance.currency), ylabel="Availability (%)")
        axes.locator_params(axis="x", nbins=6)  # Sums of money make long labels.

    return Chart("The availability that each budget buys", draw, 4.2)


def _downtime_chart(instance: Spares, result: ResultData) -> Chart:
    stock = dict(
        zip(fleet_of(instance).names, stock_of(instance, result.decision or {}).tolist(), strict=True)
    )
    ranked = sorted(result.measures["backorders"].items(), key=lambda item: -item[1])
    bars = [
        (f"{shortened(part, LONGEST_NAME, 8)} ({counted(stock[part], 'spare')})", mean)
        for part, mean in ranked[:MOST_BARS]
    ]
    if rest := ranked[MOST_BARS:]:
        bars.append((counted(len(rest), "other part"), sum(mean for _, mean in rest)))
    exchange = result.measures["downtime"]["exchange"] * instance.systems

    def draw(axes: Axes) -> None:
        labels, means = zip(*bars, strict=True)
        for drawn in (
            axes.barh(0, exchange, color="C7", label="with a spare, in or queuing for exchange"),
            axes.barh(range(1, len(bars) + 1), means, color="C0", label="waiting for the part"),
        ):
            axes.bar_label(drawn, fmt=lambda mean: number(mean, 3), padding=3)
        axes.set_yticks(range(len(bars) + 1), ["exchange", *labels])
        axes.set(xlabel="Grounded on average (systems)", ylim=(len(bars) + 0.6, -0.6))
        axes.margins(x=0.1)
        axes.grid(False, axis="y")

    return Chart("Why systems are grounded", draw, 1.7 + 0.25 * len(bars))
