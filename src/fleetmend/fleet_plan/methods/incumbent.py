"""The best plan that a method has found for a fleet, and when that plan counts as optimal."""

import math
from typing import NamedTuple

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.problem import Solution
from fleetmend.core.run import Run
from fleetmend.fleet_plan.evaluate import assess_one, decision_of
from fleetmend.fleet_plan.fleet import Fleet, Plan
from fleetmend.fleet_plan.instance import FleetPlan, Goal
from fleetmend.solvers.incumbent import Incumbent

TIE = 1e-9
"""Objectives within this share of each other are equal."""
PROOF = 5e-7
"""A plan within this share of the bound is optimal. For a chance, it is a share of the risk that is left."""
BOUND_SLACK = 1e-8
"""A row that states the bound is looser by this share, against rounding."""
COUNT_ROUNDING = 1e-6
"""A bound on a count that misses a whole number by less than this is taken as that number."""
SECONDS_A_COMPONENT = 3e-5
"""Kept back from a time limit, for packing and pricing the answer."""


class Aim(NamedTuple):
    """The range of losses in which a solver is to look, and the gap at which it may stop."""

    least: float = -math.inf
    most: float = math.inf
    gap: float = 0.0


class FleetIncumbent(Incumbent[Plan]):
    """The *loss* is the objective, negated if it is maximised. The evaluator prices every plan offered."""

    def __init__(self, fleet: Fleet, run: Run, allowed_gap: float = 0.0, silent: bool = False) -> None:
        """A ``silent`` incumbent reports no progress, since its question is not the user's."""
        self.sign = 1 if fleet.goal.minimises_cost else -1
        super().__init__(run, objective=None if silent else self._objective_at, bound=-math.inf)
        self.fleet = fleet
        self.allowed_gap = allowed_gap
        """The search may stop this near its bound. The inherited ``gap`` does not suit a negative loss."""
        self.cost = math.inf
        """The plan's cost, which breaks ties."""
        self.counts_evaluations = False
        """Whether the plans that are priced count as a heuristic's evaluations."""
        self.shadow_prices: Floats | None = None
        """Those of the pooled problem, where a method has them."""
        self.started_by: str | None = None
        self.finished_by: str | None = None
        run.reserve(SECONDS_A_COMPONENT * fleet.size * fleet.structure.size)

    def offer_plan(self, plan: Plan | None) -> bool:
        """Keep a plan if it is better, or as good and cheaper. Returns whether it is feasible."""
        if plan is None:
            return False
        figures = assess_one(self.fleet, plan)
        if self.counts_evaluations:
            self.run.evaluations += 1
        if figures.violation[0]:
            return False
        loss = self.sign * float(figures.objective[0])
        cost = float(figures.use[0, 0])
        if (loss, cost) < (self.loss, self.cost):
            self.offer(loss, plan)
            self.plan = plan  # On a tie, `offer` has kept the dearer one.
            self.cost = cost
        return True

    def offer_actions(self, options: Indices) -> bool:
        """Pack these actions into the crews, and offer that plan. Returns whether it is feasible."""
        return self.offer_plan(self.fleet.pack(options))

    def tighten(self, bound: float) -> None:
        """``bound`` need only hold for the plans that are better than the incumbent."""
        if self.fleet.goal is Goal.MOST_READY and math.isfinite(bound):
            bound = math.ceil(bound - COUNT_ROUNDING)
        if self.fleet.goal.minimises_cost:  # No cost is negative, so rounding must not lose the proof of a 0.
            bound = max(bound, 0.0)
        super().tighten(bound)

    @property
    def safe_bound(self) -> float:
        """The bound, loosened so that a solver may be held to it."""
        return self.bound - BOUND_SLACK * abs(self.bound) if math.isfinite(self.bound) else self.bound

    @property
    def aim(self) -> Aim:
        """The losses that are not yet ruled out, and would beat the plan by more than a proof allows."""
        if self.fleet.goal is Goal.MOST_READY:
            return Aim(self.bound, self.loss - 0.5, self.allowed_gap / 2)
        most = self.loss * (1 - math.copysign(PROOF / 2, self.loss))
        return Aim(self.safe_bound, most, max(self.allowed_gap / 2, 2 * BOUND_SLACK))

    def bound_is_near(self, loss: float, gap: float) -> bool:
        """Whether the bound has come within the share ``gap`` of a loss."""
        return self.bound >= loss or (math.isfinite(loss) and loss - self.bound <= gap * abs(loss))

    @property
    def proved(self) -> bool:
        """Whether the plan is optimal or, without one, none is feasible."""
        if self.fleet.goal is Goal.MOST_CHANCE and math.isfinite(self.loss):
            risk = min(1.0, 1 + self.loss)
            return self.bound_is_near(self.loss, max(PROOF * risk, 2 * TIE))
        return self.bound_is_near(self.loss, PROOF)

    @property
    def done(self) -> bool:
        """Whether the plan is proved, or as near the bound as was asked."""
        return self.proved or self.bound_is_near(self.loss, self.allowed_gap)

    @property
    def should_stop(self) -> bool:
        return self.done or self.run.expired()

    def solution(self, instance: FleetPlan) -> Solution:
        decision = decision_of(instance, self.plan) if self.plan else None
        bound = self._objective_at(self.bound) + 0.0  # The sum turns -0.0 into 0.0.
        return Solution(
            decision, self.proved, bound, started_by=self.started_by, finished_by=self.finished_by
        )

    def _objective_at(self, loss: float) -> float:
        return self.sign * loss
