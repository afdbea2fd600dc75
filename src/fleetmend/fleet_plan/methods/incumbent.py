"""The best plan that a method has found, and its bound."""

import math
from typing import NamedTuple

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.problem import Solution
from fleetmend.core.run import Run
from fleetmend.fleet_plan.decision import decision_of
from fleetmend.fleet_plan.evaluate import assess_one
from fleetmend.fleet_plan.fleet.arrays import Fleet, Plan
from fleetmend.fleet_plan.fleet.packing import pack
from fleetmend.fleet_plan.instance import FleetPlan

TIE = 1e-9
"""Objectives within this share of each other are equal."""
PROOF = 5e-7
"""A plan within this share of the bound is optimal. For a chance, it is a share of the risk that is left."""
BOUND_SLACK = 1e-8
"""A row that states the bound is looser by this share, against rounding."""
SECONDS_A_COMPONENT = 3e-5
"""Kept back from a time limit, for packing and pricing the answer."""


class Aim(NamedTuple):
    """The range of losses in which a solver is to look, and the gap at which it may stop."""

    least: float = -math.inf
    most: float = math.inf
    gap: float = 0.0


class Incumbent:
    """The *loss* is the objective, negated if it is maximised. ``bound`` is a loss that no plan is below."""

    def __init__(self, fleet: Fleet, run: Run, gap: float = 0.0, silent: bool = False) -> None:
        self.fleet, self.run, self.gap, self.silent = fleet, run, gap, silent
        run.reserve(SECONDS_A_COMPONENT * fleet.size * fleet.structure.size)
        self.counted = False
        """Whether the plans that are priced count as a heuristic's evaluations."""
        self.sign = 1 if fleet.minimises_cost else -1
        self.plan: Plan | None = None
        self.loss, self.cost, self.bound = math.inf, math.inf, -math.inf
        self.prices: Floats | None = None
        """The shadow prices of the pooled problem, where a method has them."""
        self.started_by: str | None = None
        self.finished_by: str | None = None

    def offer(self, plan: Plan | None) -> bool:
        """Keep a plan if it is better, or as good and cheaper. Returns whether it is feasible."""
        if plan is None:
            return False
        figures = assess_one(self.fleet, plan)
        self.run.evaluations += self.counted
        loss, cost = self.sign * float(figures.objective[0]), float(figures.use[0, 0])
        if not figures.violation[0] and (loss, cost) < (self.loss, self.cost):
            self.plan, self.loss, self.cost = plan, loss, cost
            self._report()
        return not figures.violation[0]

    def offer_actions(self, options: Indices) -> bool:
        return self.offer(pack(self.fleet, options))

    def tighten(self, bound: float) -> None:
        """``bound`` need only hold for the plans that are better than the incumbent."""
        if self.fleet.goal == "most ready" and math.isfinite(bound):
            bound = math.ceil(bound - 1e-6)
        if self.fleet.minimises_cost:  # No cost is negative, so rounding must not lose the proof of a 0.
            bound = max(bound, 0.0)
        self.bound = max(self.bound, min(bound, self.loss))
        self._report()

    @property
    def least(self) -> float:
        """The bound, as a solver may be held to it."""
        return self.bound - BOUND_SLACK * abs(self.bound) if math.isfinite(self.bound) else self.bound

    @property
    def aim(self) -> Aim:
        """The losses that are not yet ruled out, and would beat the plan by more than a proof allows."""
        if self.fleet.goal == "most ready":
            return Aim(self.bound, self.loss - 0.5, self.gap / 2)
        most = self.loss * (1 - math.copysign(PROOF / 2, self.loss))
        return Aim(self.least, most, max(self.gap / 2, 2 * BOUND_SLACK))

    def within(self, gap: float, loss: float | None = None) -> bool:
        loss = self.loss if loss is None else loss
        return self.bound >= loss or (math.isfinite(loss) and loss - self.bound <= gap * abs(loss))

    @property
    def proved(self) -> bool:
        """That the plan is optimal or, without one, that none is feasible."""
        if self.fleet.goal == "most chance" and math.isfinite(self.loss):
            return self.within(max(PROOF * min(1.0, 1 + self.loss), 2 * TIE))
        return self.within(PROOF)

    @property
    def done(self) -> bool:
        return self.proved or self.within(self.gap)

    def solution(self, instance: FleetPlan) -> Solution:
        decision = decision_of(instance, self.plan) if self.plan else None
        bound = self.sign * self.bound + 0.0
        return Solution(
            decision, self.proved, bound, started_by=self.started_by, finished_by=self.finished_by
        )

    def _report(self) -> None:
        if not self.silent:
            self.run.report(self.sign * self.loss, self.sign * self.bound)
