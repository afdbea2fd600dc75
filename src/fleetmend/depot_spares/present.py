"""The answer in a planner's words and charts."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.formatting import counted, labelled, money, number, percent, shortened, stated_percent
from fleetmend.core.purchases import SURPLUS_NOTE, purchases, surplus
from fleetmend.core.result import ResultData
from fleetmend.core.run import Run
from fleetmend.core.view import Chart, Section, View
from fleetmend.depot_spares.evaluate import availability, stock_of
from fleetmend.depot_spares.instance import DepotSpares
from fleetmend.depot_spares.pipelines import Stock, network_of
from fleetmend.depot_spares.splits import Splits, best_splits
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
    sections = [_stock_table(instance, result, stock), _fleet_table(instance, result)]
    if not instance.is_one_store:
        sections.insert(1, _bases_table(instance, result, stock))
        if result.measures.get("moves"):
            sections.insert(0, _moves_table(result))
    headline = (
        _headline_of_changes(instance, result) if instance.stock_today else _headline(instance, result, stock)
    )
    return View(headline + _fill_sentence(instance, result) + _worst_part(result), sections)


def assumptions(instance: DepotSpares) -> list[str]:
    sentences = [
        "Removals are Poisson, and do not slacken while systems are grounded.",
        "Each removal is repaired, at its base or at the depot, and no repair waits for another.",
        "A base orders one unit for each that it sends. The depot serves orders first come, first served.",
        "Shipping times are constant. Only the mean of a repair time matters.",
        "Bases do not lend to each other, and no part is taken from one grounded system to mend another.",
    ]
    if instance.is_one_store:
        sentences[1:] = [
            "Each removal orders one unit, and no order waits for another. Only its mean time matters."
        ]
    elif any(part.scrap_share for part in instance.parts):
        sentences.append("A scrapped unit is bought anew at once, and the budget does not pay for that.")
    if instance.stock_today:
        sentences.append("Owned spares cost nothing, and nor does moving them. Surplus ones are not sold.")
    if instance.systems:
        sentences.append(
            "Availability is Sherbrooke's product formula: backorders fall on systems at random."
        )
    return sentences


def curve_headline(instance: DepotSpares, points: Sequence[Point]) -> str:
    def in_words(point: Point) -> str:
        if instance.has_fill_goal:
            return f"{_format_share(point['fill_rate'])} for {money(point['cost'], instance.currency)}"
        backorders = _format_backorders(point["backorders"])
        fleet = f" (availability {_format_share(point['availability'])})" if instance.systems else ""
        return f"{backorders}{fleet} for {money(point['cost'], instance.currency)}"

    ends = f"from {in_words(points[0])}, to {in_words(points[-1])}"
    what = "the fill rate goes" if instance.has_fill_goal else "expected backorders go"
    return f"Over {counted(len(points), 'stock')}, {what} {ends}."


def _headline(instance: DepotSpares, result: ResultData, stock: Stock) -> str:
    measures = result.measures
    backorders, available = _achievements(instance, result)
    if not stock.any():
        fleet = f" Availability is {available}." if instance.systems else ""
        return f"Hold no spares.{fleet} Backorders average {backorders}."

    where = f"{stock[:, 0].sum():,} at the depot and {stock[:, 1:].sum():,} at the base"
    where = "" if instance.is_one_store else f" {where}{'s' * (len(instance.bases) > 1)},"
    cost = money(measures["cost"], instance.currency)
    held = f"Hold {counted(int(stock.sum()), 'spare')},{where} at a cost of {cost}."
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


def _headline_of_changes(instance: DepotSpares, result: ResultData) -> str:
    measures = result.measures
    today = measures["today"]
    backorders, available = _achievements(instance, result)
    action = purchases(measures, instance.currency)
    if moved := sum(move["units"] for move in measures.get("moves", ()) if move["from"]):
        action += f", and move {counted(moved, 'spare')}"
    when = "today" if "moves" in measures else "with the owned spares at their best sites"
    before = _format_backorders(today["backorders"])
    outcome = f"Average backorders go from {before} {when} to {backorders}."
    if before == _format_backorders(measures["backorders"]):
        outcome = f"Backorders average {backorders}, as {when}."
    if instance.systems:
        was = _format_share(today["availability"])
        same = was == _format_share(measures["availability"])
        outcome += f" Availability {'stays at' if same else f'goes from {was} to'} {available}."
    return f"{action}. {outcome}{surplus(measures)}"


def _fill_sentence(instance: DepotSpares, result: ResultData) -> str:
    if not instance.has_fill_goal:
        return ""
    measures = result.measures
    words = f" The fill rate is {_format_share(measures['fill_rate'], instance.fill_rate)}"
    if "today" in measures:
        words += f" (before, {_format_share(measures['today']['fill_rate'])})"
    if instance.fill_rate is not None:
        words += f", against a goal of {stated_percent(instance.fill_rate)}"
    if instance.part_fill_rate is not None:
        lowest = min(own["fill_rate"] for own in measures["parts"].values())
        words += f"; the lowest of any part is {_format_share(lowest, instance.part_fill_rate)}"
        words += f", against {stated_percent(instance.part_fill_rate)}"
    return f"{words}."


def _moves_table(result: ResultData) -> Section:
    rows = [
        (move["part"], f"{move['units']:,}", move["from"] or "(buy)", move["to"])
        for move in result.measures["moves"]
    ]
    return Section("What to buy and move", rows, ("Part", "Spares", "From", "To"))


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
    costs = (network.prices * network.bought(stock)).tolist()
    counts = stock.tolist()
    bases = network.bases
    note = "Backorders: units that systems wait for, on average. Fill rate: removals met from a base's shelf."
    if len(bases) > MOST_BASE_COLUMNS:
        counts = [[depot, sum(others)] for depot, *others in counts]
        bases = ("Bases",)
        note += " The decision, saved as CSV, gives the stock at each base."

    sites = ("Depot", *bases)
    if instance.is_one_store:
        counts = stock[:, 1:].tolist()
        sites = ("Spares",)
    if instance.stock_today:
        sites = ("On hand", "Buy", "Surplus", *sites)
        for own, part, owned in zip(counts, network.parts, network.owned.tolist(), strict=True):
            own[:0] = owned, result.measures["buy"].get(part, 0), result.measures["surplus"].get(part, 0)
        note += f" {SURPLUS_NOTE}"

    measures = [result.measures["parts"][part] for part in network.parts]
    order = sorted(range(len(costs)), key=lambda row: (-measures[row]["backorders"], -costs[row]))
    rows = []
    for row in order:
        held = [f"{count:,}" for count in counts[row]]
        rows.append((network.parts[row], *held, money(costs[row], None), *_service_cells(measures[row])))
    columns = ("Part", *sites, labelled("Cost", instance.currency), "Backorders", "Fill rate")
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
    if instance.is_one_store:
        rows = [("Fill rate", _format_share(measures["fill_rate"]))]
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
    analysis = curve_analysis(instance, splits)
    past_the_choice = int(np.searchsorted(analysis.spent, CURVE_OVERRUN * chosen_cost))
    to_few_backorders = analysis.purchases_to_reach(analysis.loss_left[0] / 100)
    return [
        curve_point(instance, analysis.spent[corner], splits.shortage[analysis.choice_after(corner)])
        for corner in analysis.corners(max(past_the_choice, to_few_backorders), CURVE_POINTS)
    ]


def curve_analysis(instance: DepotSpares, splits: Splits) -> MarginalAnalysis:
    """The order of purchase for the fewest backorders or, if that is the goal, the highest fill rate."""
    network = network_of(instance)
    losses = splits.shortage * (network.removal_shares[splits.part] if instance.has_fill_goal else 1)
    return MarginalAnalysis(splits.part, splits.total, losses, network.prices, owned=network.owned)


def curve_point(instance: DepotSpares, cost: float, shortages: Floats) -> dict[str, Any]:
    if instance.has_fill_goal:
        return {
            "cost": cost,
            "fill_rate": max(1 - float(shortages @ network_of(instance).removal_shares), 0.0),
        }
    point = {"cost": cost, "backorders": float(shortages.sum())}
    if instance.fleet_size:
        point["availability"] = float(availability(shortages, instance.fleet_size))
    return point


def curve_charts(instance: DepotSpares, points: Sequence[Point], chosen: Point | None = None) -> list[Chart]:
    """Availability and backorders against investment.

    A frontier is drawn as steps. Beside a chosen stock, a line only joins a sample of the curve.
    """
    costs = [point["cost"] for point in points]
    best = "highest fill rate" if instance.has_fill_goal else "fewest backorders"

    def chart(measure: str, label: str, scale: float, goal: float | None) -> Chart:
        def in_words(value: float) -> str:
            return number(value, 3) if measure == "backorders" else percent(value)

        def draw(axes: "Axes") -> None:
            axes.plot(
                costs,
                [scale * point[measure] for point in points],
                drawstyle="default" if chosen else "steps-post",
                marker="o" if len(points) <= MOST_MARKERS else None,
                markersize=3.5,
                label=f"{best} for the cost" if chosen else "best stock found",
            )
            if goal is not None:
                axes.axhline(scale * goal, color="C2", linestyle=":", label=f"goal {in_words(goal)}")
            if instance.budget is not None and instance.budget <= FURTHEST_BUDGET * costs[-1]:
                budget = f"budget {money(instance.budget, instance.currency)}"
                axes.axvline(instance.budget, color="C3", linestyle=":", label=budget)
            if chosen and (today := chosen.get("today")):
                name = f"today, {in_words(today[measure])}"
                axes.plot(0, scale * today[measure], "s", color="black", label=name)
            if chosen:
                this_stock = f"this stock, {in_words(chosen[measure])}"
                axes.plot(chosen["cost"], scale * chosen[measure], "D", color="C1", label=this_stock)
            axes.set(xlabel=labelled("Investment in spares", instance.currency), ylabel=label)
            axes.locator_params(axis="x", nbins=6)  # Sums of money make long labels.

        return Chart(f"{measure.capitalize().replace('_', ' ')} against investment", draw)

    if instance.has_fill_goal:
        return [chart("fill_rate", "Fill rate (%)", 100, instance.fill_rate)]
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

    return Chart("What the fleet waits for", draw, 1.5 + 0.25 * len(shown))
