"""Backorders and availability against investment."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.problem import Curve
from fleetmend.core.run import Run
from fleetmend.core.view import Axis, Chart, counted, labelled, money
from fleetmend.depot_spares.allocation.marginal_analysis import Allocation, MarginalAnalysis
from fleetmend.depot_spares.allocation.splits import best_splits
from fleetmend.depot_spares.decision import decision_of
from fleetmend.depot_spares.describe import backorders_text, share_text
from fleetmend.depot_spares.evaluate import allowance, availability
from fleetmend.depot_spares.instance import DepotSpares
from fleetmend.depot_spares.pipelines.network import network_of
from fleetmend.errors import InputError, unknown
from fleetmend.solvers.whole_units import Units

METHODS = ("exact", "marginal")
LAST_SHARE = 1e-3
"""The curve runs until this share of the backorders is left, or to the instance's own goal."""
MOST_POINTS, MOST_ENTRIES = 3000, 1_000_000
"""Entries are points times parts times sites: each point holds its whole decision."""
SAMPLED_POINTS = 200
ENTRIES_AT_ONCE = 50_000


def frontier(instance: DepotSpares, method: str | None, run: Run) -> Curve:
    if method not in (None, *METHODS):
        raise InputError(unknown("depot-spares frontier method", method, METHODS))
    network = network_of(instance)
    splits = best_splits(network.pipelines, run)
    analysis = MarginalAnalysis(splits, network.prices, splits.backorders)
    steps = int((analysis.left <= LAST_SHARE * analysis.left[0]).argmax())
    if splits.complete and (instance.budget is not None or instance.minimises_cost) and allowance(instance):
        own = analysis.costs[Allocation(instance, splits).chosen].sum()
        steps = min(max(steps, int(np.searchsorted(analysis.spent, own))), len(analysis.parts))
    size = network.no_stock().size
    most, warnings, choices = int(np.clip(MOST_ENTRIES // size, 12, MOST_POINTS)), [], None
    if method != "marginal" and splits.complete and steps < most:
        choices = _undominated(analysis, network.prices, analysis.after(steps), most, run)
    proved = choices is not None
    if choices is None:
        choices = np.array(
            [analysis.after(step) for step in analysis.corners(steps, min(most, SAMPLED_POINTS))]
        )
        warnings.append(
            "each of these stocks, from marginal analysis, has the fewest backorders for its cost; solve "
            "finds those between them"
            if splits.complete
            else "the search was stopped before every depot stock was tried, so better stocks exist"
        )
    points: list[dict[str, Any]] = []
    at_once = max(1, ENTRIES_AT_ONCE // size)
    for start in range(0, len(choices), at_once):
        if start and run.expired():
            proved, warnings = False, [*warnings, "the search was stopped before the end of the curve"]
            break
        some = choices[start : start + at_once]
        for chosen, stock in zip(some, splits.stock(some), strict=True):
            backorders = splits.backorders[chosen]
            point: dict[str, Any] = {"cost": network.cost(stock), "backorders": float(backorders.sum())}
            if instance.fleet_size:
                point["availability"] = float(availability(backorders, instance.fleet_size))
            points.append(point | {"decision": decision_of(instance, stock)})

    def charts() -> Sequence[Chart]:
        from fleetmend.depot_spares.charts import curve_charts  # Matplotlib loads only for a picture.

        return curve_charts(instance, points)

    x, y = (
        Axis("cost", labelled("Investment in spares", instance.currency)),
        Axis("backorders", "Expected backorders"),
    )
    name = "exact" if proved else "marginal"
    return Curve(
        points,
        x,
        y,
        name,
        proved,
        steps=True,
        warnings=warnings,
        charts=charts,
        headline=_headline(instance, points),
    )


def _headline(instance: DepotSpares, points: Sequence[dict[str, Any]]) -> str:
    def words(point: dict[str, Any]) -> str:
        fleet = f" (availability {share_text(point['availability'])})" if instance.systems else ""
        return f"{backorders_text(point['backorders'])}{fleet} for {money(point['cost'], instance.currency)}"

    ends = f"from {words(points[0])}, to {words(points[-1])}"
    return f"Over {counted(len(points), 'stock')}, expected backorders go {ends}."


def _undominated(
    analysis: MarginalAnalysis, prices: Floats, dearest: Indices, most: int, run: Run
) -> Indices | None:
    """Every efficient choice up to the cost of ``dearest`` (Nemhauser and Ullmann), or None if too many."""
    splits, counts = analysis.splits, Units.of(prices[:, None]).count(prices[:, None])[:, 0]
    limit = counts @ splits.total[dearest] * (1 + 1e-13)
    costs, losses, choices = np.zeros(1), np.zeros(1), np.zeros((1, 0), dtype=np.int64)
    for part, (first, last) in enumerate(zip(analysis.first, analysis.last, strict=True)):
        entries = np.arange(first, last + 1)
        costs = np.add.outer(costs, counts[part] * splits.total[entries]).ravel()
        losses = np.add.outer(losses, splits.backorders[entries]).ravel()
        order = np.lexsort((losses, costs))
        order = order[costs[order] <= limit]
        before = np.r_[np.inf, np.minimum.accumulate(losses[order])[:-1]]
        kept = order[losses[order] < before * (1 - 1e-12)]
        if len(kept) > most or run.expired():
            return None
        costs, losses = costs[kept], losses[kept]
        choices = np.column_stack([choices[kept // len(entries)], entries[kept % len(entries)]])
    return choices
