"""The least cost of each number of ready systems, or of each chance that the required systems last.

A *level* is such a number or chance. The epsilon-constraint method chooses the levels to solve for.
"""

from dataclasses import replace
from typing import Any, NamedTuple

from fleetmend.core.formatting import labelled, percent
from fleetmend.core.options import GAP
from fleetmend.core.problem import Curve
from fleetmend.core.run import Run
from fleetmend.core.view import Axis
from fleetmend.diagrams.options import Requirements
from fleetmend.fleet_plan.evaluate import assess_one, decision_of
from fleetmend.fleet_plan.fleet import Fleet, fleet_of
from fleetmend.fleet_plan.instance import FleetPlan, Goal
from fleetmend.fleet_plan.methods.exact.fronts import SystemFronts
from fleetmend.fleet_plan.methods.exact.solve import prove, without_requirement
from fleetmend.fleet_plan.methods.greedy import offer_greedy_plans
from fleetmend.fleet_plan.methods.incumbent import FleetIncumbent
from fleetmend.solvers.epsilon_constraint import trace_levels

MOST_SOLVES = 120
"""The most levels that are tried in a small fleet."""
SAMPLE_GAP = 1e-3
"""In a large fleet the curve is only sampled, and each cost is by default within this share of the least."""
COST_DIGITS = 12
"""Costs that agree in this many digits are equal."""


class Scale(NamedTuple):
    """What the curve's levels measure."""

    key: str
    """Their name in a point."""
    goal: Goal
    """The goal that finds a point."""
    step: float
    """The least difference between two levels on the curve."""
    most_components: int
    """A fleet with more components than this is large."""
    samples: int
    """The most levels that are tried in a large fleet."""


READY = Scale("ready", Goal.CHEAPEST_READY, step=1, most_components=600, samples=24)
CHANCE = Scale("chance", Goal.CHEAPEST_CHANCE, step=1e-9, most_components=60, samples=12)


def frontier(instance: FleetPlan, method: str | None, run: Run) -> Curve:
    tracer = _Tracer(instance, method or "exact", run)
    is_complete = tracer.trace()
    warnings = []
    if not is_complete:
        warnings.append("the curve is a sample of the efficient plans, and others lie between")
    if run.expired() and not tracer.all_proved:
        warnings.append("the search was stopped, so better plans may exist")
    elif tracer.gap and method != "greedy" and not tracer.all_proved:
        warnings.append(f"the search for each point stopped within {percent(tracer.gap)} of its bound")
    label = (
        "Ready systems" if instance.goal.counts_ready else f"Chance that {instance.required:,} or more last"
    )
    return Curve(
        _efficient(tracer.points, tracer.scale.key),
        Axis("cost", labelled("Cost", instance.currency)),
        Axis(tracer.scale.key, label),
        tracer.method,
        proved=is_complete and tracer.all_proved,
        steps=True,
        warnings=warnings,
    )


class _Tracer:
    """Solves one fleet at many levels, which share its systems' fronts, and collects the points."""

    def __init__(self, instance: FleetPlan, method: str, run: Run) -> None:
        self.instance = instance
        self.method = method
        self.run = run
        self.scale = READY if instance.goal.counts_ready else CHANCE
        self.fleet = replace(fleet_of(instance), goal=self.scale.goal)
        self.fronts = SystemFronts(self.fleet, run)
        self.is_large = self.fleet.size * self.fleet.structure.size > self.scale.most_components
        self.gap = run.option(GAP) or (SAMPLE_GAP if self.is_large else 0.0)
        self.points: list[dict[str, Any]] = []
        self.all_proved = True
        self.all_found = True

    def trace(self) -> bool:
        """Find the two ends and then the levels between, and say whether none is left unexplored."""
        low = self._reach(0)
        if low is None or self.run.expired():
            return not self.run.expired()
        high = self._add_point(without_requirement(self.fleet))
        if high is None:
            return not self.run.expired()
        solves = self.scale.samples if self.is_large else MOST_SOLVES
        explored = trace_levels(self._reach, low, high, self.scale.step, solves, self.run, high_first=True)
        # Some plan meets every level up to the highest, so a try that found none has missed a point.
        return explored and self.all_found

    def _reach(self, level: float) -> float | None:
        """Add the cheapest plan that reaches a level, and return that plan's own level."""
        if self.fleet.goal.counts_ready:
            return self._add_point(replace(self.fleet, required=round(level)))
        return self._add_point(replace(self.fleet, target=Requirements.of([], level)))

    def _add_point(self, fleet: Fleet) -> float | None:
        """Add the best plan for this fleet's goal, and return its level. None if no plan is found."""
        best = FleetIncumbent(fleet, self.run, self.gap, silent=True)
        if self.method == "greedy":
            offer_greedy_plans(best)
        else:
            prove(self.instance, best, self.fronts)
        self.all_proved &= best.proved
        if best.plan is None:
            self.all_found = False
            return None
        figures = assess_one(fleet, best.plan)
        level = int(figures.ready.sum()) if fleet.goal.counts_ready else float(figures.chance[0][0])
        decision = decision_of(self.instance, best.plan)
        self.points.append({"cost": best.cost, self.scale.key: level, "decision": decision})
        return level


def _efficient(points: list[dict[str, Any]], key: str) -> list[dict[str, Any]]:
    """The points that reach a higher level than any as cheap, the cheapest first."""

    def cheapest_then_highest(point: dict[str, Any]) -> tuple[float, float]:
        return float(f"{point['cost']:.{COST_DIGITS}g}"), -point[key]

    kept: list[dict[str, Any]] = []
    for point in sorted(points, key=cheapest_then_highest):
        if not kept or point[key] > kept[-1][key]:
            kept.append(point)
    return kept
