"""The least cost of each number of ready systems, or of each chance that the required systems last."""

import heapq
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

from fleetmend.core.options import GAP
from fleetmend.core.problem import Curve
from fleetmend.core.run import Run
from fleetmend.core.view import Axis, labelled, percent
from fleetmend.diagrams.options import Requirements
from fleetmend.errors import InputError, unknown
from fleetmend.fleet_plan.decision import decision_of
from fleetmend.fleet_plan.evaluate import assess_one
from fleetmend.fleet_plan.fleet.arrays import fleet_of
from fleetmend.fleet_plan.instance import FleetPlan
from fleetmend.fleet_plan.methods.exact.fronts import system_fronts
from fleetmend.fleet_plan.methods.exact.solve import prove, utmost
from fleetmend.fleet_plan.methods.greedy import construct
from fleetmend.fleet_plan.methods.incumbent import Incumbent

METHODS = ("exact", "greedy")
MOST_SOLVES, FEWEST_SOLVES = 120, 12
SMALL, ROUGH_GAP = 60, 1e-3
"""A fleet of more components has a sampled curve, each cost within the gap. Ready counts allow ten times."""
STEP = 1e-9
"""The least difference between two chances on the curve."""


def frontier(instance: FleetPlan, method: str | None, run: Run) -> Curve:
    if method not in (None, *METHODS):
        raise InputError(unknown("fleet-plan frontier method", method, METHODS))
    fleet = fleet_of(instance)
    fleet = replace(fleet, goal="cheapest ready" if fleet.counts_ready else "cheapest chance")
    key = "ready" if fleet.counts_ready else "chance"
    rough = fleet.size * fleet.structure.size > SMALL * (10 if fleet.counts_ready else 1)
    gap = run.option(GAP) or ROUGH_GAP * rough
    fronts, points, proofs = cache(lambda: system_fronts(fleet, run)), list[dict[str, Any]](), list[bool]()

    def reached(level: float | None) -> float | None:
        """Add the cheapest plan that reaches a level, or with None the best plan. Returns its own level."""
        if level is None:
            asked = utmost(fleet)
        elif fleet.counts_ready:
            asked = replace(fleet, required=round(level))
        else:
            asked = replace(fleet, target=Requirements.of([], level))
        best = Incumbent(asked, run, gap, silent=True)
        construct(best) if method == "greedy" else prove(instance, best, fronts)
        proofs.append(best.proved)
        if best.plan is None:
            return None
        figures = assess_one(asked, best.plan)
        own = int(figures.ready.sum()) if fleet.counts_ready else float(figures.chance[0][0])
        points.append({"cost": best.cost, key: own, "decision": decision_of(instance, best.plan)})
        return own

    solves = FEWEST_SOLVES * (1 + fleet.counts_ready) if rough else MOST_SOLVES
    whole = _bisect(reached, 1 if fleet.counts_ready else STEP, solves, run)
    kept: list[dict[str, Any]] = []
    for point in sorted(points, key=lambda point: (float(f"{point['cost']:.12g}"), -point[key])):
        if not kept or point[key] > kept[-1][key]:
            kept.append(point)
    warnings = [] if whole else ["the curve is a sample of the efficient plans, and others lie between"]
    if run.expired() and not all(proofs):
        warnings.append("the search was stopped, so better plans may exist")
    elif gap and method != "greedy" and not all(proofs):
        warnings.append(f"the search for each point stopped within {percent(gap)} of its bound")
    label = "Ready systems" if fleet.counts_ready else f"Chance that {fleet.required:,} or more last"
    axes = Axis("cost", labelled("Cost", instance.currency)), Axis(key, label)
    return Curve(kept, *axes, method or "exact", whole and all(proofs), steps=True, warnings=warnings)


def _bisect(reached: Callable[[float | None], float | None], step: float, solves: int, run: Run) -> bool:
    """The epsilon-constraint method, on the widest unexplored range first. Returns whether none is left."""
    low = reached(0)
    if low is None or run.expired() or (high := reached(None)) is None:
        return not run.expired()
    # A range is of the levels above a known point's, up to `top`. The next known point is at `above`.
    ranges = [(low - high, low, high, float("inf"), True)] if high > low else []
    for _ in range(solves):
        if not ranges or run.expired():
            break
        _, low, top, above, halve = heapq.heappop(ranges)
        level = min(top, low + step * max(1, (top - low) / step // 2 * halve))
        level = top if above == float("inf") else level
        if (own := reached(level)) is None:
            return False
        for start, end, known, new in ((low, level - step, own, own < above), (own, top, above, True)):
            if end - start >= step / 2:
                heapq.heappush(ranges, (start - end, start, end, known, new))
    return not ranges
