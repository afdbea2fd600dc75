"""Backorders and availability, or the fill rate, against investment.

The curve holds every efficient stock where they are few enough. Otherwise it holds corners of their convex
hull, which marginal analysis finds.
"""

from functools import partial
from typing import Any

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.formatting import labelled
from fleetmend.core.problem import Curve
from fleetmend.core.run import Run
from fleetmend.core.view import Axis
from fleetmend.depot_spares.evaluate import decision_of
from fleetmend.depot_spares.goals import allowance
from fleetmend.depot_spares.instance import DepotSpares
from fleetmend.depot_spares.methods import Allocation
from fleetmend.depot_spares.pipelines import network_of
from fleetmend.depot_spares.present import curve_analysis, curve_charts, curve_headline, curve_point
from fleetmend.depot_spares.splits import Splits, best_splits
from fleetmend.solvers.marginal_analysis import MarginalAnalysis
from fleetmend.solvers.pareto import add_fronts
from fleetmend.solvers.whole_units import Units

LAST_SHARE = 1e-3
"""The curve runs until this share of the backorders is left, or to the instance's own goal."""
MOST_ENTRIES = 1_000_000
"""The limit on points times parts times sites, since each point holds its whole decision."""
POINTS = (12, 3000)
"""The range within which `MOST_ENTRIES` sets the most points."""
SAMPLED_POINTS = 200
"""The most corners of the hull."""
ENTRIES_AT_ONCE = 50_000
"""The entries that are worked out between two looks at the clock."""
COST_TIE = 1e-13
"""A stock that costs relatively this much more than the end of the curve is still on it."""
LEAST_GAIN = 1e-12
"""A dearer stock must remove this share of the backorders, so that rounding adds no point."""


def frontier(instance: DepotSpares, method: str | None, run: Run) -> Curve:
    network = network_of(instance)
    splits = best_splits(network.pipelines, run)
    analysis = curve_analysis(instance, splits)
    purchases = _purchases_to_the_end(instance, splits, analysis)
    most_points = int(np.clip(MOST_ENTRIES // network.no_stock().size, *POINTS))

    choices = None
    if method != "marginal" and splits.complete and purchases < most_points:
        choices = _efficient_choices(analysis, network.prices, purchases, most_points, run)
    proved = choices is not None
    warnings = []
    if choices is None:
        corners = analysis.corners(purchases, min(most_points, SAMPLED_POINTS))
        choices = np.array([analysis.choice_after(corner) for corner in corners])
        if splits.complete:
            best = "highest fill rate" if instance.has_fill_goal else "fewest backorders"
            warnings.append(
                f"each of these stocks, from marginal analysis, has the {best} for its cost; solve finds "
                "those between them"
            )
        else:
            warnings.append(
                "the search was stopped before every depot stock was tried, so better stocks exist"
            )

    points = _points(instance, splits, choices, run)
    if len(points) < len(choices):
        proved = False
        warnings.append("the search was stopped before the end of the curve")
    return Curve(
        points,
        Axis("cost", labelled("Investment in spares", instance.currency)),
        Axis("fill_rate", "Fill rate")
        if instance.has_fill_goal
        else Axis("backorders", "Expected backorders"),
        "exact" if proved else "marginal",
        proved,
        steps=True,
        warnings=warnings,
        charts=partial(curve_charts, instance, points),
        headline=curve_headline(instance, points),
    )


def _purchases_to_the_end(instance: DepotSpares, splits: Splits, analysis: MarginalAnalysis) -> int:
    """The purchases that leave few backorders, or that pass the instance's own answer if that takes more."""
    purchases = analysis.purchases_to_reach(LAST_SHARE * analysis.loss_left[0])
    if not (splits.complete and instance.has_goal and allowance(instance)):
        return purchases
    own_cost = analysis.costs[Allocation(instance, splits, Run()).choice].sum()
    to_own_answer = int(np.searchsorted(analysis.spent, own_cost))
    return min(max(purchases, to_own_answer), len(analysis.path))


def _efficient_choices(
    analysis: MarginalAnalysis, prices: Floats, purchases: int, most: int, run: Run
) -> Indices | None:
    """Every efficient choice up to the cost of so many purchases, or None if they are too many.

    The parts are merged into the front one by one (Nemhauser and Ullmann).
    """
    whole_prices = Units.of(prices[:, None]).count(prices[:, None])[:, 0]
    dearest = analysis.bought[analysis.choice_after(purchases)]
    most_cost = float(whole_prices @ dearest) * (1 + COST_TIE)
    costs = np.zeros(1)
    backorders = np.zeros(1)
    choices = np.zeros((1, 0), dtype=np.int64)
    for price, first, last in zip(whole_prices, analysis.first, analysis.last, strict=True):
        rows = np.arange(first, last + 1)
        part_costs = price * analysis.bought[rows]
        part_backorders = analysis.losses[rows]
        added, earlier = add_fronts(part_costs, part_backorders, costs, backorders, most_cost)
        costs = costs[earlier] + part_costs[added]
        backorders = backorders[earlier] + part_backorders[added]
        kept = np.append(True, backorders[1:] < backorders[:-1] * (1 - LEAST_GAIN))
        if kept.sum() > most or run.expired():
            return None
        costs = costs[kept]
        backorders = backorders[kept]
        choices = np.column_stack([choices[earlier[kept]], rows[added[kept]]])
    return choices


def _points(instance: DepotSpares, splits: Splits, choices: Indices, run: Run) -> list[dict[str, Any]]:
    """The point of each choice, or of the first few if time runs out."""
    network = network_of(instance)
    at_once = max(1, ENTRIES_AT_ONCE // network.no_stock().size)
    points: list[dict[str, Any]] = []
    for start in range(0, len(choices), at_once):
        if points and run.expired():
            break
        batch = choices[start : start + at_once]
        for choice, stock in zip(batch, network.with_all_owned(splits.stock(batch)), strict=True):
            point = curve_point(instance, network.cost(stock), splits.shortage[choice])
            points.append(point | {"decision": decision_of(instance, stock)})
    return points
