"""The answer in a planner's words and charts."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from fleetmend.core.formatting import counted, labelled, money, number, percent, shortened, stated_percent
from fleetmend.core.purchases import SURPLUS_NOTE, purchases, surplus
from fleetmend.core.result import ResultData
from fleetmend.core.run import Expired, Run, checkpoint, checkpoints
from fleetmend.core.view import Chart, Section, View
from fleetmend.solvers.marginal_analysis import with_units
from fleetmend.spares.aggregation import aggregation
from fleetmend.spares.evaluate import counts_of, least_availability, metric, stock_of
from fleetmend.spares.fleet import Fleet, Stock, fleet_of
from fleetmend.spares.instance import Spares
from fleetmend.spares.marginal_analysis import SeparableLoss, end_of_curve
from fleetmend.spares.markov_chain import unstocked_availability

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Point = Mapping[str, Any]
"""The ``cost`` and ``availability`` of a stock."""

EVALUATORS = {
    "exact": "the Markov chain (exact)",
    "aggregation": "aggregation (an approximation)",
    "metric": "METRIC (an approximation)",
}
FEW_BACKORDERS = 1e-4
"""A part with fewer backorders than this is not worth naming as the worst."""
NEARLY_ALL = 0.99999
"""A higher fill rate is shown as "over 99.999%"."""

CURVE_POINTS = 129
CURVE_SECONDS = 1.0
"""A long parts list gets fewer points, so that a report stays quick."""
FURTHEST_BUDGET = 1.5
"""A budget beyond this multiple of the curve's last cost is not drawn, since it would squash the curve."""
MOST_MARKERS = 60
MOST_BARS = 12
LONGEST_NAME = 28


# Words


def describe(instance: Spares, result: ResultData) -> View:
    stock = stock_of(instance, result.decision or {})
    sections = [_stock_table(instance, result, stock), _fleet_table(instance, result)]
    return View(_headline(instance, result, stock) + _worst_part(result), sections)


def assumptions(instance: Spares) -> list[str]:
    if instance.resupply_rates:
        resupply = "Deliveries come at a rate that depends on the number of orders outstanding."
    else:
        resupply = "Orders travel independently, each with an exponential lead time."
    return [
        "Any failure grounds its system until a spare is on site and a repairer has fitted it.",
        "Each part fails at a constant rate on a running system, and never on a grounded one.",
        f"Each failure orders one unit. {resupply}",
        "An exchange takes an exponential time, the same on average for every part.",
        "No part is taken from one grounded system to mend another.",
        "Availability is the long-run mean share of systems that run.",
    ]


def _headline(instance: Spares, result: ResultData, stock: Stock) -> str:
    availability = result.measures["availability"]
    evaluator = result.measures["evaluator"]
    # An approximation earns further digits only to show that it misses the target.
    is_precise = evaluator == "exact" or availability < least_availability(instance)
    after = percent(availability, instance.target if is_precise else None)
    if evaluator != "exact":
        after = _about(after)
    if instance.target is not None:
        after += f", against a target of {stated_percent(instance.target)}"
    if instance.has_stock:
        return _headline_of_purchases(instance, result, after)
    if not stock.any():
        return f"Hold no spares. Availability is {after}."

    cost = money(result.measures["cost"], instance.currency)
    held = f"Hold {counted(int(stock.sum()), 'spare')}, at a cost of {cost}."
    if evaluator == "metric":  # Its error would otherwise count as a gain, or a loss.
        unstocked = metric(fleet_of(instance), np.zeros_like(stock)).availability
        before = _about(percent(unstocked))
    else:
        unstocked = unstocked_availability(fleet_of(instance))
        before = percent(unstocked)
    if unstocked >= availability or percent(unstocked) == percent(availability):
        return f"{held} Availability is then {after}, much as with no spares."
    return f"{held} That raises availability from {before} with no spares to {after}."


def _headline_of_purchases(instance: Spares, result: ResultData, after: str) -> str:
    measures = result.measures
    today = measures["today"]
    before = percent(today["availability"])
    if today["evaluator"] != "exact":
        before = _about(before)
    action = f"{purchases(measures, instance.currency)}."
    if today["availability"] == measures["availability"]:
        return f"{action} With the spares on hand, availability is {after}.{surplus(measures)}"
    return f"{action} That takes availability from {before} today to {after}.{surplus(measures)}"


def _about(share: str) -> str:
    return f"about {share.removeprefix('about ')}"


def _worst_part(result: ResultData) -> str:
    backorders = result.measures["backorders"]
    worst = max(backorders, key=backorders.get)
    if len(backorders) == 1 or backorders[worst] < FEW_BACKORDERS:
        return ""
    share = percent(backorders[worst] / sum(backorders.values()))
    return f" The part that grounds the fleet most is {worst}, with {share} of the waiting."


def _stock_table(instance: Spares, result: ResultData, stock: Stock) -> Section:
    backorders = result.measures["backorders"]
    fill_rate = result.measures["fill_rate"]
    counts = dict(zip(fleet_of(instance).names, stock.tolist(), strict=True))
    costs = {row.part: row.price * max(counts[row.part] - row.on_hand, 0) for row in instance.parts}
    changes = {}
    if instance.has_stock:
        owned = {row.part: row.on_hand for row in instance.parts}
        changes = {"On hand": owned, "Buy": result.measures["buy"], "Surplus": result.measures["surplus"]}
    rows = [
        (
            part,
            *(f"{units.get(part, 0):,}" for units in changes.values()),
            f"{counts[part]:,}",
            money(costs[part], None),
            f"{backorders[part]:,.4f}",
            "over 99.999%" if NEARLY_ALL < fill_rate[part] < 1 else percent(fill_rate[part]),
        )
        for part in sorted(counts, key=lambda part: (-backorders[part], -costs[part]))
    ]
    columns = ("Part", *changes, "Spares", labelled("Cost", instance.currency), "Backorders", "Fill rate")
    note = (
        "Backorders: systems waiting for the part, on average. "
        "Fill rate: failures that find a spare on the shelf."
    )
    note += f" {SURPLUS_NOTE}" * instance.has_stock
    return Section("Stock, most backorders first" if len(rows) > 1 else "Stock", rows, columns, note)


def _fleet_table(instance: Spares, result: ResultData) -> Section:
    measures = result.measures
    digits = len(str(instance.systems)) + 1
    running = number(measures["availability"] * instance.systems, digits)
    rows = [
        ("Systems running, on average", f"{running} of {instance.systems:,}"),
        ("Time waiting for parts", percent(measures["downtime"]["waiting_for_parts"])),
        ("Time in exchange, or queuing for it", percent(measures["downtime"]["exchange"])),
        ("Time that a repairer is busy", percent(measures["repairer_load"])),
        ("Availability with unlimited spares", percent(measures["ceiling"], instance.target)),
    ]
    if instance.budget is not None:
        rows.append(("Budget", money(instance.budget, instance.currency)))
    rows.append(("Computed by", EVALUATORS[measures["evaluator"]]))
    return Section("The fleet", rows)


# Charts


def charts(instance: Spares, result: ResultData) -> list[Chart]:
    stock = stock_of(instance, result.decision or {})
    sample = sampled_curve(fleet_of(instance), stock, CURVE_POINTS, CURVE_SECONDS)
    points = [{"cost": cost, "availability": availability} for cost, availability in sample]
    curves = [curve_chart(instance, points, "aggregation", result.measures)] if points else []
    return [*curves, _downtime_chart(instance, result)]


def sampled_curve(fleet: Fleet, near: Stock, points: int, seconds: float) -> list[tuple[float, float]]:
    """Costs and availabilities for a picture, in the order of purchase that suits the stock ``near``.

    The points are evenly spaced in cost, and are evaluated from coarse to fine for as long as time allows.
    """
    found = []
    with suppress(Expired), checkpoints(Run(seconds)):
        separable = SeparableLoss.around(fleet, near)
        start = fleet.free_stock()
        path = separable.path(start)
        costs = np.append(0, np.cumsum(fleet.prices[path]))
        is_near_ceiling = separable.losses_along(start) <= 1 - end_of_curve(fleet) / fleet.ceiling
        last_cost = min(max(costs[is_near_ceiling.argmax()], fleet.cost(near)), costs[-1])
        purchases = np.unique(np.searchsorted(costs, np.linspace(0, last_cost, points)))

        # The two ends come first, and then places with ever fewer factors of two.
        places = np.arange(len(purchases))
        coarseness = places & -places
        coarseness[[0, -1]] = points
        for count in purchases[np.argsort(-coarseness, kind="stable")]:
            checkpoint()
            stock = with_units(start, path[:count])
            found.append((fleet.cost(stock), aggregation(fleet, stock).availability))
    return sorted(found)


def curve_chart(
    instance: Spares, points: Sequence[Point], evaluator: str, chosen: Point | None = None
) -> Chart:
    """Availability against investment.

    A frontier is drawn as steps. Beside a chosen stock, a line only joins a sample of the curve.
    """
    costs = [point["cost"] for point in points]
    ceiling = fleet_of(instance).ceiling
    curve_label = "best buys first" if chosen else "best stock found"
    if evaluator != "exact":
        curve_label += " (approximate)"

    def draw(axes: "Axes") -> None:
        axes.plot(
            costs,
            [100 * point["availability"] for point in points],
            drawstyle="default" if chosen else "steps-post",
            marker="o" if len(points) <= MOST_MARKERS else None,
            markersize=3.5,
            label=curve_label,
        )
        label = f"with unlimited spares, {percent(ceiling)}"
        axes.axhline(100 * ceiling, color="C7", linestyle="--", label=label)
        if instance.target is not None:
            label = f"target {stated_percent(instance.target)}"
            axes.axhline(100 * instance.target, color="C2", linestyle=":", label=label)
        if instance.budget is not None and instance.budget <= FURTHEST_BUDGET * costs[-1]:
            label = f"budget {money(instance.budget, instance.currency)}"
            axes.axvline(instance.budget, color="C3", linestyle=":", label=label)
        if chosen and (today := chosen.get("today")):
            label = f"today, {percent(today['availability'])}"
            axes.plot(0, 100 * today["availability"], "s", color="black", label=label)
        if chosen:
            label = f"this stock, {percent(chosen['availability'])}"
            axes.plot(chosen["cost"], 100 * chosen["availability"], "D", color="C1", label=label)
        axes.set(xlabel=labelled("Investment in spares", instance.currency), ylabel="Availability (%)")
        axes.locator_params(axis="x", nbins=6)  # Sums of money make long labels.

    return Chart("The availability that each budget buys", draw, 4.2)


def _downtime_chart(instance: Spares, result: ResultData) -> Chart:
    counts = counts_of(instance, result.decision or {})
    backorders = result.measures["backorders"]
    ranked = sorted(backorders, key=lambda part: -backorders[part])
    shown = ranked[:MOST_BARS]
    rest = ranked[MOST_BARS:]
    labels = [f"{shortened(part, LONGEST_NAME, 8)} ({counted(counts[part], 'spare')})" for part in shown]
    waiting = [backorders[part] for part in shown]
    if rest:
        labels.append(counted(len(rest), "other part"))
        waiting.append(sum(backorders[part] for part in rest))
    exchanging = result.measures["downtime"]["exchange"] * instance.systems

    def draw(axes: "Axes") -> None:
        exchange_bar = axes.barh(0, exchanging, color="C7", label="with a spare, in or queuing for exchange")
        part_bars = axes.barh(range(1, len(labels) + 1), waiting, color="C0", label="waiting for the part")
        for bars in (exchange_bar, part_bars):
            axes.bar_label(bars, fmt=lambda mean: number(mean, 3), padding=3)
        axes.set_yticks(range(len(labels) + 1), ["exchange", *labels])
        axes.set(xlabel="Grounded on average (systems)", ylim=(len(labels) + 0.6, -0.6))
        axes.margins(x=0.1)
        axes.grid(False, axis="y")

    return Chart("Why systems are grounded", draw, 1.7 + 0.25 * len(labels))
