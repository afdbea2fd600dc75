"""Solves either Pyomo model, and believes the solver only as far as exact arithmetic agrees with it."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from fleetmend.core.problem import Decision, Solution
from fleetmend.core.run import Run
from fleetmend.repair_plan import greedy
from fleetmend.repair_plan.chances import Floats, hazard
from fleetmend.repair_plan.cuts import Cuts
from fleetmend.repair_plan.decision import decision_of
from fleetmend.repair_plan.evaluate import outcome_of
from fleetmend.repair_plan.infeasible import plainly_infeasible, why_infeasible
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.repair_plan.shell import LEAST_RISK, Risk, capped, decision_in, terms_of, weighted
from fleetmend.solvers.mathprog import optimize

MOST_ROUNDS = 200
COST_GAP, RISK_GAP = 1e-9, 1e-7
"""The relative gaps at which the solver's bound proves the best plan."""
SIZE = 1e4
"""The best plan's objective, as the solver sees it."""
HIGHS = {"mip_feasibility_tolerance": 1e-7}
# Substituting one scaled chance for another in presolve undoes the scaling, and then loses optima.
SCIP = {"numerics/feastol": 1e-7, "presolving/donotaggr": True, "presolving/donotmultaggr": True}


class Plan(NamedTuple):
    """A decision with its exact figures."""

    decision: Decision
    hazard: float
    use: Floats
    value: float
    """The cost, or without a target the model's risk."""


def solve(instance: RepairPlan, run: Run) -> Solution:
    if not run.edits and not greedy.unfit(instance) and plainly_infeasible(instance):
        return Solution(None, proved=True, warnings=[why_infeasible(instance, run)])
    with _scratch(run.model) as block:
        return _Search(instance, run, block).solve()


@contextmanager
def _scratch(model: Any) -> Iterator[Any]:
    """A block for cuts and a scaled objective. The model is left as it came, apart from its values."""
    goal = next(model.component_data_objects(pyo.Objective, active=True))
    model.fleetmend_scratch = pyo.Block()
    try:
        yield model.fleetmend_scratch
    finally:
        model.del_component("fleetmend_scratch")
        goal.activate()


class _Search:
    def __init__(self, instance: RepairPlan, run: Run, block: Any) -> None:
        self.instance, self.run, self.model, self.block = instance, run, run.model, block
        self.risk: Risk = run.model.fleetmend_risk
        self.cuts = Cuts(instance, run.model, block)
        # Once the equations themselves are rewritten, the instance cannot say what the model should answer.
        self.comparable = all(name == "target" or name.startswith("limit[") for name in run.edits.altered)
        self.scaled = self.comparable and not run.edits.objective
        self.best: Plan | None = None
        self.values: list[tuple[Any, float | None]] = []
        self.bound = 0.0
        if (
            not run.edits
            and not greedy.unfit(instance)
            and (plan := greedy.greedy_plan(instance, run)) is not None
        ):
            self.best = self._priced(decision_of(instance, instance.undominated_options, plan))

    def solve(self) -> Solution:
        for _ in range(MOST_ROUNDS):
            self._report()
            unit = self._rescale()
            outcome = optimize(self.model, self.run, highs=HIGHS, scip=SCIP)
            if not outcome.found and outcome.proved:
                return self._answer(proved=self.best is None or bool(self.values))
            bound = (outcome.bound or 0.0) * unit if self.scaled else 0.0
            if outcome.found:
                plan = self._priced(decision_in(self.instance, self.model))
                feasible = self._admit(plan)
                if feasible and not self.scaled:
                    return self._answer(outcome.proved)
            if self.best and bound > self.best.value * (1 + 1e-6) + 1e-6 * unit and not self.values:
                return self._answer(proved=False)
            # A bound from a solve in too coarse a unit is not to be trusted to the last digits.
            coarse = self.best is not None and self.best.value < unit * SIZE / 30
            self.bound = max(self.bound, bound - (1e-2 * unit if coarse else 0))
            if self.scaled and self._closed():
                return self._answer(proved=True)
            if not outcome.proved:
                return self._answer(proved=False)
            if feasible:
                self._demand_better(plan)
            if self.cuts.exhausted:
                return self._answer(proved=self.best is None or bool(self.values))
        return self._answer(proved=False)

    def _priced(self, decision: Decision) -> Plan:
        outcome = outcome_of(self.instance, decision)
        works, fails = self.instance.structure.chances(outcome.works, outcome.fails)
        level, use = float(hazard(works[-1], fails[-1])), np.array(list(map(math.fsum, outcome.use.T)))
        return Plan(
            decision, level, use, self.risk.of(level) if self.instance.target is None else float(use[0])
        )

    def _admit(self, plan: Plan) -> bool:
        """Keep a plan that meets the rows which the user left alone, and cut off one that does not."""
        required, altered = self.instance.requirements, self.run.edits.altered
        if self.comparable:
            if plan.hazard > required.most_hazard and "target" not in altered:
                self.cuts.more_reliable(plan.decision, lambda level: level > required.most_hazard)
                return False
            for resource in np.flatnonzero(plan.use > required.most_use):
                name = self.instance.resources[resource]
                if name in self.model.limit and self.model.limit[name].name not in altered:
                    self.cuts.leaner(plan.decision, resource, required.most_use[resource])
                    return False
        if self.best is None or plan.value <= self.best.value * (1 + (0 if self.values else self._gap)):
            self.best = plan
            self.values = [(var, var.value) for var in self.model.component_data_objects(pyo.Var)]
        return True

    def _demand_better(self, plan: Plan) -> None:
        assert self.best
        least = self.best.value * (1 - 1e-12) if self.values else self.best.value * (1 + self._gap)
        if self.instance.target is None:
            self.cuts.more_reliable(plan.decision, lambda level: self.risk.of(level) > least)
        else:
            self.cuts.leaner(plan.decision, 0, least)

    def _rescale(self) -> float:
        """Put the objective in a unit that suits the best plan so far, and return that unit."""
        if not self.scaled:
            return 1.0
        weights, variables = terms_of(self.model.risk if self.instance.target is None else self.model.cost)
        size = (
            max(self.best.value if self.best else weights.max(initial=0), LEAST_RISK * weights.max(initial=0))
            or 1.0
        )
        for goal in self.model.component_data_objects(pyo.Objective, active=True):
            goal.deactivate()
        self.block.del_component("objective")
        self.block.objective = pyo.Objective(
            expr=weighted(capped(weights, variables, size) / size * SIZE, variables)
        )
        return size / SIZE

    @property
    def _gap(self) -> float:
        return RISK_GAP if self.instance.target is None else COST_GAP

    def _closed(self) -> bool:
        if self.best is None:
            return False
        value = self.best.value
        if self.instance.target is None:  # Close in the chance of failure, and in that of working too.
            gap = RISK_GAP * min(value, 1 if self.risk.is_hazard else 1 - value)
            return value - self.bound <= gap or self.risk.reliability(value) == 1
        return value - self.bound <= COST_GAP * value

    def _shown(self, value: float) -> float:
        return self.risk.reliability(value) if self.instance.target is None else value

    def _report(self) -> None:
        if self.best and self.scaled:
            self.run.report(self._shown(self.best.value), self._shown(min(self.bound, self.best.value)))

    def _answer(self, proved: bool) -> Solution:
        for variable, value in self.values:
            variable.set_value(value, skip_validation=True)
        edits, warnings = self.run.edits, []
        if not proved and not self.run.expired():
            warnings.append("the solver's tolerances are too coarse for a proof on these numbers")
        if self.best is None:
            if proved and not edits:
                warnings.append(why_infeasible(self.instance, self.run))
            return Solution(None, proved, warnings=warnings)
        bound = None if proved or not self.scaled else self._shown(min(self.bound, self.best.value))
        return Solution(self.best.decision, proved, bound, warnings=warnings)
