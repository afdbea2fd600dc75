"""The answer in a planner's words and charts."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fleetmend.core.formatting import counted, labelled, money, number, percent, shortened, stated_percent
from fleetmend.core.result import ResultData
from fleetmend.core.run import Run
from fleetmend.core.view import Chart, Section, View
from fleetmend.depot_spares.evaluate import availability, stock_of
from fleetmend.depot_spares.instance import DepotSpares
from fleetmend.depot_spares.pipelines import Stock, network_of
from fleetmend.depot_spares.splits import best_splits
from fleetmend.solvers.marginal_analysis import MarginalAnalysis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Point = Mapping[str, Any]
"""The ``cost``, ``backorders`` and ``availability`` of a stock."""

EVALUATORS = {
    "exact": "the exact distribution of each pipeline",
    "vari-metric": "VARI-METRIC (an approximation)",
    "metric": "METRIC (an approximation)",
}
MOST_BASE_COLUMNS = 6
"""With more bases, the table of the stock has one column for all of them."""
FEW_BACKORDERS = 1e-4
"""Fewer backorders than this are not worth a figure."""
NEARLY_ALL = 0.99999
"""A larger share is shown as "over 99.999%"."""

CURVE_POINTS = 120
CURVE_SECONDS = 3.0
"""A parts list that needs longer gets no curve, so that a report stays quick."""
CURVE_OVERRUN = 1.3
"""The curve runs on to this multiple of the chosen stock's cost, and until 1% of the backorders are left."""
FURTHEST_BUDGET = 1.5
"""A budget beyond this multiple of the curve's last cost is not drawn, since it would squash the curve."""
MOST_MARKERS = 60
MOST_BARS = 12
LONGEST_NAME = 28
BACKORDERS_AXIS = "Backorders (units awaited)"


# Words


def describe(instance: DepotSpares, result: ResultData) -> View:
    stock = stock_of(instance, result.decision or {})
    sections = [
        _stock_table(instance, result, stock),
        _bases_table(instance, result, stock),
        _fleet_table(instance, result),
    ]
    return View(_headline(instance, result, stock) + _worst_part(result), sections)


def assumptions(instance: DepotSpares) -> list[str]:
    sentences = [
        "Removals are Poisson, and do not slacken while systems are grounded.",
        "Each removal is repaired, at its base or at the depot, and no repair waits for another.",
        "A base orders one unit for each that it sends. The depot serves orders first come, first served.",
        "Shipping times are constant. Only the mean of a repair time matters.",
        "Bases do not lend to each other, and no part is taken from one grounded system to mend another.",
    ]
    if instance.systems:
        sentences.append(
            "Availability is Sherbrooke's product formula: backorders fall on systems at random."
        )
    return sentences


def curve_headline(instance: DepotSpares, points: Sequence[Point]) -> str:
    def in_words(point: Point) -> str:
        backorders = _format_backorders(point["backorders"])
        fleet = f" (availability {_format_share(point['availability'])})" if instance.systems else ""
        return f"{backorders}{fleet} for {money(point['cost'], instance.currency)}"

    ends = f"from {in_words(points[0])}, to {in_words(points[-1])}"
    return f"Over {counted(len(points), 'stock')}, expected backorders go {ends}."


def _headline(instance: DepotSpares, result: ResultData, stock: Stock) -> str:
    measures = result.measures
    backorders, available = _achievements(instance, result)
    if not stock.any():
        fleet = f" Availability is {available}." if instance.systems else ""
        return f"Hold no spares.{fleet} Backorders average {backorders}."

    held = (
        f"Hold {counted(int(stock.sum()), 'spare')}, {stock[:, 0].sum():,} at the depot and "
        f"{stock[:, 1:].sum():,} at the {'bases' if len(instance.bases) > 1 else 'base'}, "
        f"at a cost of {money(measures['cost'], instance.currency)}."
    )
    backorders_before = _format_backorders(measures["without_stock"]["backorders"])
    if backorders_before == _format_backorders(measures["backorders"]):
        fleet = f" Availability is then {available}." if instance.systems else ""
        return f"{held}{fleet} Backorders average {backorders}, much as with no spares."
    if not instance.systems:
        return f"{held} That cuts average backorders from {backorders_before} with no spares to {backorders}."

    available_before = _format_share(measures["without_stock"]["availability"])
    if available_before == _format_share(measures["availability"]):
        fleet = f"Availability stays at {available}"
    else:
        fleet = f"That raises availability from {available_before} with no spares to {available}"
    return f"{held} {fleet}. Average backorders fall from {backorders_before} to {backorders}."


def _achievements(instance: DepotSpares, result: ResultData) -> tuple[str, str]:
    """The backorders and the availability in words, each beside its goal if it has one."""
    measures = result.measures

    def hedged(figure: str) -> str:
        is_vague = figure[0].isalpha()  # Such as "under 0.0001".
        return figure if measures["evaluator"] == "exact" or is_vague else f"about {figure}"

    backorders = hedged(_format_backorders(measures["backorders"], instance.max_backorders))
    if instance.max_backorders is not None:
        backorders += f", against a limit of {instance.max_backorders:,.14g}"
    available = hedged(_format_share(measures["availability"], instance.target))
    if instance.target is not None:
        available += f", against a target of {stated_percent(instance.target)}"
    return backorders, available


def _worst_part(result: ResultData) -> str:
    backorders = _backorders_of_parts(result)
    worst = max(backorders, key=backorders.__getitem__)
    if len(backorders) == 1 or backorders[worst] < FEW_BACKORDERS:
        return ""
    share = percent(backorders[worst] / result.measures["backorders"])
    return f" The part that grounds the fleet most is {worst}, with {share} of the waiting."


def _backorders_of_parts(result: ResultData) -> dict[str, float]:
    return {part: measures["backorders"] for part, measures in result.measures["parts"].items()}


def _stock_table(instance: DepotSpares, result: ResultData, stock: Stock) -> Section:
    network = network_of(instance)
    costs = (network.prices * stock.sum(axis=1)).tolist()
    counts = stock.tolist()
    bases = network.bases
    note = "Backorders: units that systems wait for, on average. Fill rate: removals met from a base's shelf."
    if len(bases) > MOST_BASE_COLUMNS:
        counts = [[depot, sum(others)] for depot, *others in counts]
        bases = ("Bases",)
        note += " The decision, saved as CSV, gives the stock at each base."

    measures = [result.measures["parts"][part] for part in network.parts]
    order = sorted(range(len(costs)), key=lambda row: (-measures[row]["backorders"], -costs[row]))
    rows = []
    for row in order:
        held = [f"{count:,}" for count in counts[row]]
        rows.append((network.parts[row], *held, money(costs[row], None), *_service_cells(measures[row])))
    columns = ("Part", "Depot", *bases, labelled("Cost", instance.currency), "Backorders", "Fill rate")
    return Section("Stock, most backorders first" if len(rows) > 1 else "Stock", rows, columns, note)


def _bases_table(instance: DepotSpares, result: ResultData, stock: Stock) -> Section:
    by_base = result.measures["bases"]
    held = dict(zip(by_base, stock[:, 1:].sum(axis=0), strict=True))
    rows = []
    for base in sorted(by_base, key=lambda base: -by_base[base]["backorders"]):
        cells = [base, f"{held[base]:,}", *_service_cells(by_base[base])]
        if instance.systems:
            cells.append(_format_share(by_base[base]["availability"]))
        rows.append(tuple(cells))

    columns = ("Base", "Spares", "Backorders", "Fill rate")
    if not instance.systems:
        return Section("Bases", rows, columns, "To see availability, give the size of the fleet as systems.")
    note = ""
    if isinstance(instance.systems, int) and len(rows) > 1:
        note = (
            "The fleet is shared among the bases by their removals, unless systems gives each base's number."
        )
    return Section("Bases", rows, (*columns, "Availability"), note)


def _fleet_table(instance: DepotSpares, result: ResultData) -> Section:
    measures = result.measures
    rows = [
        ("Fill rate at the bases", _format_share(measures["fill_rate"])),
        ("Orders waiting at the depot, on average", _format_backorders(measures["depot_backorders"])),
    ]
    if instance.budget is not None:
        rows.append(("Budget", money(instance.budget, instance.currency)))
    rows.append(("Computed by", EVALUATORS[measures["evaluator"]]))
    return Section("The fleet", rows)


def _service_cells(measures: Mapping[str, float]) -> tuple[str, str]:
    return f"{measures['backorders']:,.4f}", _format_share(measures["fill_rate"])


def _format_backorders(mean: float, limit: float | None = None) -> str:
    """Three digits, or as many more as keep the mean on its own side of a limit."""
    if limit is None:
        return f"under {FEW_BACKORDERS:g}" if 0 < mean < FEW_BACKORDERS else number(mean, 3)
    for digits in range(3, 18):
        text = number(mean, digits)
        rounded = float(text.replace(",", ""))
        if (rounded > limit) == (mean > limit):
            return text
    return f"{mean}"


def _format_share(share: float | None, target: float | None = None) -> str:
    if share and NEARLY_ALL < share < 1 and not target:
        return "over 99.999%"
    return percent(share, target)


# Charts


def charts(instance: DepotSpares, result: ResultData) -> list[Chart]:
    points = _sampled_curve(instance, result.measures["cost"])
    curves = curve_charts(instance, points, result.measures) if points else []
    return [*curves, _parts_chart(result)]


def _sampled_curve(instance: DepotSpares, chosen_cost: float) -> list[Point]:
    """Corners of the frontier's convex hull, or none if they take too long to find."""
    network = network_of(instance)
    splits = best_splits(network.pipelines, Run(CURVE_SECONDS))
    if not splits.complete:
        return []
    analysis = MarginalAnalysis(splits.part, splits.total, splits.backorders, network.prices)
    past_the_choice = int(np.searchsorted(analysis.spent, CURVE_OVERRUN * chosen_cost))
    to_few_backorders = analysis.purchases_to_reach(analysis.loss_left[0] / 100)
    points: list[Point] = []
    for corner in analysis.corners(max(past_the_choice, to_few_backorders), CURVE_POINTS):
        backorders = splits.backorders[analysis.choice_after(corner)]
        point = {"cost": analysis.spent[corner], "backorders": backorders.sum()}
        if instance.fleet_size:
            point["availability"] = availability(backorders, instance.fleet_size)
        points.append(point)
    return points


def curve_charts(instance: DepotSpares, points: Sequence[Point], chosen: Point | None = None) -> list[Chart]:
    """Availability and backorders against investment.

    A frontier is drawn as steps. Beside a chosen stock, a line only joins a sample of the curve.
    """
    costs = [point["cost"] for point in points]

    def chart(measure: str, label: str, scale: float, goal: float | None) -> Chart:
        def in_words(value: float) -> str:
            return percent(value) if measure == "availability" else number(value, 3)

        def draw(axes: "Axes") -> None:
            axes.plot(
                costs,
                [scale * point[measure] for point in points],
                drawstyle="default" if chosen else "steps-post",
                marker="o" if len(points) <= MOST_MARKERS else None,
                markersize=3.5,
                label="fewest backorders for the cost" if chosen else "best stock found",
            )
            if goal is not None:
                axes.axhline(scale * goal, color="C2", linestyle=":", label=f"goal {in_words(goal)}")
            if instance.budget is not None and instance.budget <= FURTHEST_BUDGET * costs[-1]:
                budget = f"budget {money(instance.budget, instance.currency)}"
                axes.axvline(instance.budget, color="C3", linestyle=":", label=budget)
            if chosen:
                this_stock = f"this stock, {in_words(chosen[measure])}"
                axes.plot(chosen["cost"], scale * chosen[measure], "D", color="C1", label=this_stock)
            axes.set(xlabel=labelled("Investment in spares", instance.currency), ylabel=label)
            axes.locator_params(axis="x", nbins=6)  # Sums of money make long labels.

        return Chart(f"{measure.capitalize()} against investment", draw)

    backorders = chart("backorders", BACKORDERS_AXIS, 1, instance.max_backorders)
    if not instance.systems:
        return [backorders]
    return [chart("availability", "Availability (%)", 100, instance.target), backorders]


def _parts_chart(result: ResultData) -> Chart:
    backorders = _backorders_of_parts(result)
    ranked = sorted(backorders, key=lambda part: -backorders[part])
    shown = ranked[:MOST_BARS]
    rest = ranked[MOST_BARS:]
    label = BACKORDERS_AXIS
    if rest:
        more = sum(backorders[part] for part in rest)
        label += f"; {number(more, 3)} more in {counted(len(rest), 'other part')}"

    def draw(axes: "Axes") -> None:
        bars = axes.barh(range(len(shown)), [backorders[part] for part in shown])
        axes.bar_label(bars, fmt=lambda mean: number(mean, 3), padding=3)
        axes.set_yticks(range(len(shown)), [shortened(part, LONGEST_NAME, 8) for part in shown])
        axes.set(xlabel=label, ylim=(len(shown) - 0.4, -0.6))
        axes.margins(x=0.1)
        axes.grid(False, axis="y")

    return Chart("What the bases wait for", draw, 1.5 + 0.25 * len(shown))
