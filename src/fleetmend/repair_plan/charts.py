"""The block diagram with its actions, where the money goes, and the plan on the frontier."""

from collections import defaultdict

from matplotlib.axes import Axes

from fleetmend.core.result import ResultData
from fleetmend.core.run import Run
from fleetmend.core.view import Chart, counted, labelled, number, shortened, stated_percent
from fleetmend.repair_plan.describe import choices
from fleetmend.repair_plan.frontier import frontier
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.repair_plan.methods import greedy
from fleetmend.repair_plan.pictures.drawing import block_diagram
from fleetmend.repair_plan.pictures.layout import MOST_TILES

MOST_BARS = 12
FRONTIER_COMPONENTS, FRONTIER_SECONDS = 200, 1.0
"""The frontier is drawn only where it is quick to find."""


def charts(instance: RepairPlan, result: ResultData) -> list[Chart]:
    pictures = [block_diagram(instance, result)]
    if len(instance.names) > MOST_TILES:
        pictures.append(_spending(instance, result))
    if len(instance.names) <= FRONTIER_COMPONENTS and not greedy.unfit(instance):
        pictures += _frontier(instance, result)
    return pictures


def _spending(instance: RepairPlan, result: ResultData) -> Chart:
    costs = defaultdict(list)
    for choice in choices(instance, result):
        costs[choice.words].append(choice.use[0])
    bars = sorted(costs.items(), key=lambda item: -sum(item[1]))
    if len(bars) > MOST_BARS:
        bars[MOST_BARS - 1 :] = [("all others", [cost for _, own in bars[MOST_BARS - 1 :] for cost in own])]

    def draw(axes: Axes) -> None:
        drawn = axes.barh(range(len(bars)), [sum(own) for _, own in bars], color="C1")
        axes.bar_label(drawn, [counted(len(own), "component") for _, own in bars], padding=4)
        axes.set_yticks(range(len(bars)), [shortened(words, 28) for words, _ in bars])
        axes.set(xlabel=labelled("Cost", instance.currency), ylim=(len(bars) - 0.4, -0.6))
        axes.set_xlim(0, 1.28 * max(sum(own) for _, own in bars) or 1)
        axes.locator_params(axis="x", nbins=6)

    return Chart("Where the money goes", draw, 1.2 + 0.3 * len(bars))


def _frontier(instance: RepairPlan, result: ResultData) -> list[Chart]:
    curve = frontier(instance, None, Run(FRONTIER_SECONDS))
    if len(curve.points) < 2:
        return []
    plan, target = result.measures, instance.target
    # Near 1 the curve is flat, and only the chance of failure on a log scale tells plans apart.
    fails = [point["unreliability"] for point in (*curve.points, plan)]
    log = 0 < min(fails) < 1e-3 and target != 1

    def draw(axes: Axes) -> None:
        key, scale = ("unreliability", 1) if log else ("reliability", 100)
        axes.plot(
            [point["cost"] for point in curve.points],
            [scale * point[key] for point in curve.points],
            drawstyle="steps-post",
            marker="o" if len(curve.points) <= 60 else None,
            markersize=3.5,
            label="the best at each cost" if curve.proved else "some of the best plans",
        )
        if target:
            level = 1 - target if log else 100 * target
            axes.axhline(level, linestyle=":", color="C7", label=f"target {stated_percent(target)}")
        axes.plot(plan["cost"], scale * plan[key], "D", color="C1", markersize=7, label="this plan")
        axes.set(xlabel=curve.x.label, ylabel="Chance of failure" if log else "Reliability (%)")
        axes.set_yscale("log" if log else "linear")
        if log:
            axes.yaxis.set_major_formatter(lambda chance, _: f"1 in {number(1 / chance)}")
        axes.locator_params(axis="x", nbins=7)

    return [Chart("The most reliability that each budget buys", draw)]
