"""The most reliability that each cost can buy. The target is ignored, and every limit is kept, cost too."""

import heapq
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fleetmend.core.arrays import Indices
from fleetmend.core.problem import Curve
from fleetmend.core.run import Run, at_most, checkpoints
from fleetmend.core.view import Axis, counted, labelled
from fleetmend.diagrams.fronts import UNKNOWN, Fronts
from fleetmend.diagrams.options import Options
from fleetmend.diagrams.probability import hazard, log_odds
from fleetmend.errors import InputError, unknown
from fleetmend.repair_plan.arrays import structure_of, table_of
from fleetmend.repair_plan.evaluate import assess, decision_of
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.repair_plan.methods.exact.solve import optimise, why_infeasible
from fleetmend.repair_plan.methods.exact.task import Task
from fleetmend.solvers.incumbent import TIE
from fleetmend.solvers.pareto import undominated
from fleetmend.solvers.whole_units import Units

MOST_ENTRIES = 5_000_000
"""Points times components: every point carries a whole decision."""
MOST_SEARCHED = 200
"""The most points of a system of over `LARGE` components whose front cannot be built in one piece."""
FEWEST_SEARCHED = 10
"""No one budget may take more than this part of a time limit."""
LARGE, VERY_LARGE = 200, 2_000
EFFORT = 2**23


class Traced(NamedTuple):
    options: Options
    plans: Indices
    complete: bool = False
    warnings: tuple[str, ...] = ()


def frontier(instance: RepairPlan, method: str | None, run: Run) -> Curve:
    if method not in (None, "exact", "ga"):
        raise InputError(unknown("repair-plan frontier method", method, ["exact", "ga"]))
    if method == "ga":
        with run.untimed():
            from fleetmend.repair_plan.methods.ga import front
        options, plans = front(instance, run)
        traced = Traced(options, plans, warnings=("the search was interrupted",) if run.interrupted else ())
    else:
        traced = _exact(instance, run)
    warnings = list(traced.warnings)
    if traced.complete and not len(traced.plans):
        warnings.append(why_infeasible(instance.replace(target=None), run))
    axes = Axis("cost", labelled("Cost", instance.currency)), Axis("reliability", "Reliability")
    with checkpoints(None):
        points = _points(instance, traced.options, traced.plans) if len(traced.plans) else []
    return Curve(points, *axes, method or "exact", traced.complete, True, method == "ga", warnings)


def _exact(instance: RepairPlan, run: Run) -> Traced:
    task, size = Task.of(instance, target=False, priced=True), len(instance.names)
    fronts, most = task.fronts(structure_of(instance), run), max(20, MOST_ENTRIES // size)
    if size <= VERY_LARGE:
        with at_most(run.remaining() / 2, run):
            fronts.compute(EFFORT)
            fronts.compute(EFFORT, only_root=True)
    if fronts.count[-1] == UNKNOWN:
        return _searched(task, fronts, most if size <= LARGE else min(most, MOST_SEARCHED))
    points = fronts.points(np.array([fronts.structure.root]))
    kept = undominated(np.column_stack([points.use[:, 0], log_odds(points.works, points.fails)]))
    if len(kept) <= most:
        return Traced(task.options, fronts.plans(points.pointer[kept, None]), True)
    shown = kept[np.linspace(0, len(kept) - 1, most).round().astype(int)]
    note = f"the curve has {len(kept):,} points, too many to list with their plans; these {most:,} are exact"
    return Traced(task.options, fronts.plans(points.pointer[shown, None]), False, (note,))


def _searched(task: Task, fronts: Fronts, most: int) -> Traced:
    """Find the best plan for one budget after another, each in the widest range of cost still unknown."""
    run = fronts.run
    step = 1.0 if task.whole[0] else max(TIE * task.room[0], 1e-300)
    plans: dict[float, Indices] = {}
    ranges = [(0.0, 0.0, task.room[0], task.room[0])] if task.room[0] >= 0 else []
    unproved = 0
    while ranges and len(plans) < most and not (plans and run.expired()):
        _, low, high, budget = heapq.heappop(ranges)
        within = replace(task, room=np.r_[budget, task.room[1:]])
        incumbent = within.incumbent(run, quiet=True)
        with at_most((run.time_limit or math.inf) / FEWEST_SEARCHED, run):
            unproved += not optimise(within, fronts, incumbent)
        run.report()
        cost = -math.inf
        if incumbent.plan:
            plan = incumbent.plan()
            plans[cost := task.total_use(plan)[0]] = plan
        elif run.expired():
            break
        for start, end in ((low, cost - step), (budget + step, high)):
            if start <= end:
                middle = (start + end) // 2 if task.whole[0] else (start + end) / 2
                # The cheapest plan comes second. Where halving found nothing, the range's end is tried.
                probe = start if start == 0 else end if cost < low else middle
                heapq.heappush(ranges, (start - end, start, end, probe))
    notes = []
    if ranges:
        notes.append(
            "the search was stopped" if len(plans) < most else "the curve has too many points to list"
        )
        notes[0] += ", so some points are left out"
    if unproved:
        notes.append(f"time ran out for {counted(unproved, 'budget')}, where a better plan may exist")
    return Traced(task.options, np.array(list(plans.values())), not notes, tuple(notes))


def _points(instance: RepairPlan, options: Options, plans: Indices) -> list[dict[str, object]]:
    """The plans that are more reliable than every cheaper one, beyond rounding, with their prices."""
    pieces = np.array_split(plans, min(len(plans), plans.size // 2**18 + 1))
    works, fails, use, _ = map(
        np.concatenate, zip(*(assess(instance, options, p) for p in pieces), strict=True)
    )
    units = Units.of(table_of(instance).use)
    costs, hazards = units.amount(units.count(use))[:, 0], hazard(works, fails)
    kept: list[int] = []
    # Hazards tell plans apart even where their reliabilities round to the same number.
    for index in np.lexsort((hazards, costs)).tolist():
        if kept and not hazards[index] < hazards[kept[-1]] * (1 - TIE):
            continue
        if kept and costs[index] <= costs[kept[-1]] * (1 + 1e-14):
            kept.pop()
        kept.append(index)
    return [
        {
            "cost": costs[index].item(),
            "reliability": works[index].item(),
            "unreliability": fails[index].item(),
            "decision": decision_of(instance, options, plans[index]),
        }
        for index in kept
    ]
