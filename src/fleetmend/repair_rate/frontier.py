"""Cost against availability, or against the mean number down where no fleet says what is required.

The curve is convex and piecewise linear: between two corners, a policy that mixes them reaches every point.
Pricing the shortfall at the slope between two known corners finds another, or shows that there is none.
"""

import heapq
from typing import NamedTuple

from fleetmend.core.arrays import Floats
from fleetmend.core.problem import Curve
from fleetmend.core.run import Run
from fleetmend.core.view import Axis
from fleetmend.repair_rate.evaluate import AVAILABILITY, SECONDS_A_STATE, decision_of, limits_of, measures_of
from fleetmend.repair_rate.instance import RepairRate
from fleetmend.repair_rate.methods.policy_iteration import search
from fleetmend.repair_rate.present import cost_unit
from fleetmend.repair_rate.process import process_of
from fleetmend.repair_rate.process.base import Policy

MOST_POINTS = 200
MOST_ENTRIES = 10_000_000
"""Points times states, since each point holds a whole policy."""
FEWEST_POINTS = 10
"""A curve may have this many points, however many states there are."""
SAME_SHORTFALL = 1e-12
"""Shortfalls closer than this are one point."""
ON_CHORD = 1e-10
"""A policy this close to the line between two corners, relatively, is no new corner."""


class Corner(NamedTuple):
    cost: float
    shortfall: float
    """The share of time short of units, or else the mean number down."""
    policy: Policy


def frontier(instance: RepairRate, method: str | None, run: Run) -> Curve:
    run.reserve(SECONDS_A_STATE * instance.capacity)
    tracer = _Tracer(instance, run)
    corners, is_complete = tracer.trace()
    points = []
    for corner in corners:
        measures = measures_of(instance, process_of(instance).times(corner.policy))
        points.append(
            {
                "cost": corner.cost,
                "availability": measures["availability"],
                "mean_down": measures["mean_down"],
                "decision": decision_of(instance, corner.policy),
            }
        )

    notes = []
    if run.expired() and not tracer.proved:
        notes.append("the curve was stopped before it was complete")
    elif tracer.proved and not points:
        notes.append("no policy keeps every mode within its max_share")
    elif not is_complete:
        notes.append(f"the curve has more corners than these {len(points)}, the most prominent")
    x = Axis("cost", f"Cost ({cost_unit(instance)})")
    y = Axis("availability", "Availability") if instance.fleet else Axis("mean_down", "Mean number down")
    return Curve(points, x, y, "policy-iteration", tracer.proved, warnings=notes)


class _Tracer:
    """Finds the corners, and notes whether every search among them ended with a proof."""

    def __init__(self, instance: RepairRate, run: Run) -> None:
        process = process_of(instance)
        self.process = process
        self.run = run
        self.shortfall = process.shortage if instance.fleet else process.table(process.failed)
        self.limits = [limit for limit in limits_of(instance) if limit.key != AVAILABILITY]
        self.most_corners = min(MOST_POINTS, max(FEWEST_POINTS, MOST_ENTRIES // instance.capacity))
        self.proved = True

    def trace(self) -> tuple[list[Corner], bool]:
        """The corners, cheapest first, and whether that is all of them."""
        cheapest = self._best_corner(self.process.costs)
        if cheapest is None:
            return [], True
        surest = self._best_corner(self.shortfall)
        if surest is None:
            return [cheapest], True

        corners = [cheapest, surest]
        # A heap of pairs of neighbouring corners, in which those that span the largest area come first.
        gaps = [(0.0, 0, 1)]
        while gaps and len(corners) < self.most_corners and not self.run.expired():
            _, first, last = heapq.heappop(gaps)
            corner = self._corner_between(corners[first], corners[last])
            if corner:
                middle = len(corners)
                corners.append(corner)
                heapq.heappush(gaps, (-_area(corners[first], corner), first, middle))
                heapq.heappush(gaps, (-_area(corner, corners[last]), middle, last))
        if gaps and self.run.expired():
            self.proved = False
        return _distinct(corners), not gaps

    def _corner_between(self, left: Corner, right: Corner) -> Corner | None:
        if left.shortfall - right.shortfall <= SAME_SHORTFALL or right.cost <= left.cost:
            return None
        price = (right.cost - left.cost) / (left.shortfall - right.shortfall)
        corner = self._best_corner(self.process.costs + price * self.shortfall, Policy(left.policy.modes))
        chord = left.cost + price * left.shortfall
        rounding = ON_CHORD * (abs(left.cost) + price * left.shortfall)
        if corner and corner.cost + price * corner.shortfall < chord - rounding:
            return corner
        return None

    def _best_corner(self, costs: Floats, start: Policy | None = None) -> Corner | None:
        found = search(self.process, costs, self.limits, self.run, start)
        self.proved &= found.proved
        policy = found.policy
        if policy is None:
            return None
        shares = self.process.shares(policy)
        return Corner(policy.mean(self.process.costs, shares), policy.mean(self.shortfall, shares), policy)


def _area(left: Corner, right: Corner) -> float:
    return (right.cost - left.cost) * (left.shortfall - right.shortfall)


def _distinct(corners: list[Corner]) -> list[Corner]:
    """The corners by cost, without those that lower the shortfall by no more than rounding."""
    kept: list[Corner] = []
    for corner in sorted(corners, key=lambda corner: (corner.cost, corner.shortfall)):
        if not kept or corner.shortfall < kept[-1].shortfall - SAME_SHORTFALL:
            kept.append(corner)
    return kept
