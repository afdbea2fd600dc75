"""Cost against availability, or against the mean number down where no fleet says what is required.

The curve is convex and piecewise linear: between two corners, a policy that mixes them reaches every point.
Pricing the shortfall at the slope between two known corners finds another, or shows that there is none.
"""

import heapq
from typing import NamedTuple

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.problem import Curve
from fleetmend.core.run import Run
from fleetmend.core.view import Axis
from fleetmend.errors import InputError, unknown
from fleetmend.repair_rate.decision import decision_of
from fleetmend.repair_rate.describe import cost_unit
from fleetmend.repair_rate.evaluate import SECONDS_A_STATE, measures_of
from fleetmend.repair_rate.instance import RepairRate
from fleetmend.repair_rate.methods.policy_iteration.constrained import search
from fleetmend.repair_rate.process.build import process_of
from fleetmend.repair_rate.process.limits import AVAILABILITY, limits_of
from fleetmend.repair_rate.process.policy import Policy

METHOD = "policy-iteration"
MOST_POINTS, MOST_ENTRIES = 200, 10_000_000
"""The second is points times states, as each point holds a whole policy."""
RESOLUTION = 1e-12
"""Shortfalls closer than this are one point."""


class Corner(NamedTuple):
    cost: float
    shortfall: float
    policy: Policy


def frontier(instance: RepairRate, method: str | None, run: Run) -> Curve:
    if method not in (None, METHOD):
        raise InputError(unknown("repair-rate frontier method", method, [METHOD]))
    run.reserve(SECONDS_A_STATE * instance.capacity)
    tracer = _Tracer(instance, run)
    corners, finished = tracer.trace()
    points = []
    for corner in corners:
        measures = measures_of(instance, process_of(instance).times(corner.policy))
        shown = {key: measures[key] for key in ("availability", "mean_down")}
        points.append({"cost": corner.cost, **shown, "decision": decision_of(instance, corner.policy)})
    y = Axis("availability", "Availability") if instance.fleet else Axis("mean_down", "Mean number down")
    notes = [] if finished else [f"the curve has more corners than these {len(points)}, the most prominent"]
    if run.expired() and not tracer.proved:
        notes = ["the curve was stopped before it was complete"]
    elif tracer.proved and not points:
        notes = ["no policy keeps every mode within its max_share"]
    return Curve(
        points, Axis("cost", f"Cost ({cost_unit(instance)})"), y, METHOD, tracer.proved, warnings=notes
    )


class _Tracer:
    def __init__(self, instance: RepairRate, run: Run) -> None:
        self.process = process = process_of(instance)
        self.shortfall = process.shortage if instance.fleet else process.table(process.failed)
        self.limits = [limit for limit in limits_of(instance) if limit.key != AVAILABILITY]
        self.most = min(MOST_POINTS, max(10, MOST_ENTRIES // instance.capacity))
        self.run, self.proved = run, True

    def trace(self) -> tuple[list[Corner], bool]:
        """The corners, cheapest first, and whether that is all of them. The widest gap is searched first."""
        cheapest = self._best(self.process.costs, None)
        surest = cheapest and self._best(self.shortfall, None)
        if not (cheapest and surest):
            return [cheapest] if cheapest else [], True
        corners, gaps = [cheapest, surest], [(0.0, 0, 1)]
        while gaps and len(corners) < self.most and not self.run.expired():
            _, first, last = heapq.heappop(gaps)
            if corner := self._between(corners[first], corners[last]):
                corners.append(corner)
                for left, right in ((first, len(corners) - 1), (len(corners) - 1, last)):
                    width, height = np.subtract(corners[right][:2], corners[left][:2])
                    heapq.heappush(gaps, (width * height, left, right))
        self.proved &= not (gaps and self.run.expired())
        return _undominated(corners), not gaps

    def _between(self, left: Corner, right: Corner) -> Corner | None:
        if left.shortfall - right.shortfall <= RESOLUTION or right.cost <= left.cost:
            return None
        price = (right.cost - left.cost) / (left.shortfall - right.shortfall)
        corner = self._best(self.process.costs + price * self.shortfall, Policy(left.policy.modes))
        chord, size = left.cost + price * left.shortfall, abs(left.cost) + price * left.shortfall
        return corner if corner and corner.cost + price * corner.shortfall < chord - 1e-10 * size else None

    def _best(self, costs: Floats, start: Policy | None) -> Corner | None:
        found = search(self.process, costs, self.limits, self.run, start)
        self.proved &= found.proved
        if (policy := found.policy) is None:
            return None
        shares = self.process.shares(policy)
        return Corner(policy.mean(self.process.costs, shares), policy.mean(self.shortfall, shares), policy)


def _undominated(corners: list[Corner]) -> list[Corner]:
    kept: list[Corner] = []
    for corner in sorted(corners, key=lambda corner: corner[:2]):
        if not kept or corner.shortfall < kept[-1].shortfall - RESOLUTION:
            kept.append(corner)
    return kept
