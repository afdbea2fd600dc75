"""The most reliability that each cost can buy. The target is ignored, and every limit is kept, cost too.

The exact frontier is the Pareto front of the whole system, where that can be built. Otherwise it is traced
by the epsilon-constraint method, with an exact search for each budget.
"""

import heapq
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.formatting import counted, labelled
from fleetmend.core.lazy import lazy_imports
from fleetmend.core.problem import Curve
from fleetmend.core.run import Run, at_most, checkpoints
from fleetmend.core.view import Axis
from fleetmend.diagrams.fronts import UNKNOWN, Fronts
from fleetmend.diagrams.options import SUM_ROUNDING, Options
from fleetmend.diagrams.probability import TINY, hazard, log_odds
from fleetmend.repair_plan.arrays import structure_of, units_of
from fleetmend.repair_plan.evaluate import assess, decision_of
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.repair_plan.methods.exact.solve import optimise, why_infeasible
from fleetmend.repair_plan.methods.exact.task import Task
from fleetmend.solvers.incumbent import TIE
from fleetmend.solvers.pareto import undominated

with lazy_imports():
    from fleetmend.repair_plan.methods import ga

MOST_ENTRIES = 5_000_000
"""The most points times components, since every point carries a whole decision."""
FEWEST_POINTS = 20
"""This many points are listed, however large the system."""
EFFORT = 2**23
"""The effort that the whole system's front is given. See `Fronts.compute`."""
VERY_LARGE = 2_000
"""With more components, the whole system's front is not attempted."""
LARGE = 200
"""With more components, only `MOST_SEARCHED` points are searched for."""
MOST_SEARCHED = 200
FEWEST_SEARCHED = 10
"""A time limit is shared among at least this many budgets."""
CELLS = 2**18
"""Plans times components that are assessed at once."""


class Traced(NamedTuple):
    """The plans that a method found."""

    options: Options
    plans: Indices
    complete: bool = False
    """Whether they are proved to be the whole frontier."""
    warnings: tuple[str, ...] = ()


def frontier(instance: RepairPlan, method: str | None, run: Run) -> Curve:
    """The curve of reliability against cost, by the method ``exact``, which is the default, or ``ga``."""
    traced = _trace_by_ga(instance, run) if method == "ga" else _trace_exactly(instance, run)
    warnings = list(traced.warnings)
    if traced.complete and not len(traced.plans):
        warnings.append(why_infeasible(instance.replace(target=None), run))
    with checkpoints(None):
        points = _points(instance, traced.options, traced.plans)
    return Curve(
        points,
        Axis("cost", labelled("Cost", instance.currency)),
        Axis("reliability", "Reliability"),
        method or "exact",
        proved=traced.complete,
        steps=True,
        seeded=method == "ga",
        warnings=warnings,
    )


def _trace_by_ga(instance: RepairPlan, run: Run) -> Traced:
    options, plans = ga.front(instance, run)
    return Traced(options, plans, warnings=("the search was interrupted",) if run.interrupted else ())


def _trace_exactly(instance: RepairPlan, run: Run) -> Traced:
    size = len(instance.names)
    most_points = max(FEWEST_POINTS, MOST_ENTRIES // size)
    task = Task.of(instance, heed_target=False, keep_cost=True)
    fronts = task.fronts(structure_of(instance), run)
    if size <= VERY_LARGE:
        with at_most(run.remaining() / 2, run):
            fronts.compute(EFFORT)
            fronts.compute(EFFORT, only_root=True)
    if fronts.count[fronts.structure.root] != UNKNOWN:
        return _read_front(task, fronts, most_points)
    if size > LARGE:
        most_points = min(most_points, MOST_SEARCHED)
    return _search_budgets(task, fronts, most_points)


def _read_front(task: Task, fronts: Fronts, most_points: int) -> Traced:
    """The plans on the whole system's front, or an even sample of them if they are too many."""
    points = fronts.points_of(fronts.structure.root)
    kept = undominated(np.column_stack([points.use[:, 0], log_odds(points.works, points.fails)]))
    if len(kept) <= most_points:
        return Traced(task.options, fronts.plans(points.pointer[kept, None]), complete=True)
    shown = kept[np.linspace(0, len(kept) - 1, most_points).round().astype(int)]
    note = (
        f"the curve has {len(kept):,} points, too many to list with their plans; "
        f"these {most_points:,} are exact"
    )
    return Traced(task.options, fronts.plans(points.pointer[shown, None]), warnings=(note,))


class _Range(NamedTuple):
    """The costs from ``low`` to ``high``, at which an efficient plan may still lie."""

    order: float
    """Minus the width, so that the widest range is searched first."""
    low: float
    high: float
    budget: float
    """The budget to try in it."""


def _search_budgets(task: Task, fronts: Fronts, most_points: int) -> Traced:
    """Find the best plan for one budget after another, each in the widest range of cost still unknown."""
    run = fronts.run
    most_cost = task.room[0]
    ranges = [_Range(0.0, 0.0, most_cost, most_cost)] if most_cost >= 0 else []
    plans_by_cost: dict[float, Indices] = {}
    unproved = 0
    while ranges and len(plans_by_cost) < most_points and not (plans_by_cost and run.expired()):
        tried = heapq.heappop(ranges)
        within_budget = replace(task, room=np.r_[tried.budget, task.room[1:]])
        incumbent = within_budget.incumbent(run, quiet=True)
        with at_most((run.time_limit or math.inf) / FEWEST_SEARCHED, run):
            if not optimise(within_budget, fronts, incumbent):
                unproved += 1
        run.report()
        cost = -math.inf
        if incumbent.plan:
            plan = incumbent.plan()
            cost = task.total_use(plan)[0]
            plans_by_cost[cost] = plan
        elif run.expired():
            break
        for remaining in _ranges_left(task, tried, cost):
            heapq.heappush(ranges, remaining)

    notes = []
    if ranges:
        is_full = len(plans_by_cost) >= most_points
        cause = "the curve has too many points to list" if is_full else "the search was stopped"
        notes.append(f"{cause}, so some points are left out")
    if unproved:
        notes.append(f"time ran out for {counted(unproved, 'budget')}, where a better plan may exist")
    return Traced(task.options, np.array(list(plans_by_cost.values())), not notes, tuple(notes))


def _ranges_left(task: Task, tried: _Range, cost: float) -> Iterator[_Range]:
    """The parts of a range below the ``cost`` of the plan that its budget bought, and above that budget."""
    is_whole = task.whole[0]
    step = 1.0 if is_whole else max(TIE * task.room[0], TINY)
    for low, high in ((tried.low, cost - step), (tried.budget + step, tried.high)):
        if low > high:
            continue
        if low == 0:  # The cheapest plan is the second to be found.
            budget = low
        elif cost < tried.low:  # Halving found nothing new, so the range's end is tried.
            budget = high
        elif is_whole:
            budget = (low + high) // 2
        else:
            budget = (low + high) / 2
        yield _Range(low - high, low, high, budget)


def _points(instance: RepairPlan, options: Options, plans: Indices) -> list[dict[str, object]]:
    """The efficient plans as the points of a curve."""
    if not len(plans):
        return []
    pieces = np.array_split(plans, min(len(plans), plans.size // CELLS + 1))
    assessed = [assess(instance, options, piece) for piece in pieces]
    works, fails, use, _ = map(np.concatenate, zip(*assessed, strict=True))
    units = units_of(instance)
    costs = units.amount(units.count(use))[:, 0]
    # Hazards tell plans apart even where their reliabilities round to the same number.
    return [
        {
            "cost": costs[index].item(),
            "reliability": works[index].item(),
            "unreliability": fails[index].item(),
            "decision": decision_of(instance, options, plans[index]),
        }
        for index in _efficient_beyond_rounding(costs, hazard(works, fails))
    ]


def _efficient_beyond_rounding(costs: Floats, hazards: Floats) -> list[int]:
    """The undominated points, cheapest first, where costs or hazards that differ by rounding are equal."""
    kept: list[int] = []
    for index in undominated(np.column_stack([costs, hazards])).tolist():
        if kept and not hazards[index] < hazards[kept[-1]] * (1 - TIE):
            continue
        if kept and costs[index] <= costs[kept[-1]] * (1 + SUM_ROUNDING):
            kept.pop()
        kept.append(index)
    return kept
