"""The mixed-integer nonlinear program: a product of two variables for each state of each decision diagram.

Every variable holds a chance of failure, divided by about the most that it can be in a good plan. So a
solver's absolute tolerances are relative ones, and a target of 0.9999999 is as well scaled as one of 0.9.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from fleetmend.core.run import Run, checkpoint
from fleetmend.diagrams.bdd.diagram import START
from fleetmend.diagrams.modules.factors import below, factors_of
from fleetmend.diagrams.probability import Floats, hazard
from fleetmend.repair_plan.evaluate import assess
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.repair_plan.methods.heuristics.greedy import greedy_plan
from fleetmend.repair_plan.methods.heuristics.greedy import unfit as unfit_greedy
from fleetmend.repair_plan.methods.mathprog.numerics import (
    DEAD,
    LEAST_RISK,
    Risk,
    choices_of,
    close_model,
    open_model,
    too_many_rows,
    weighted,
)

MOST_STATES = 10_000
FAINT = 1e-6
"""The least reliability of a block under a logarithm. It only relaxes the model, and answers are checked."""
SMALL = 3e-3
"""Below this chance of failure, three terms of the hazard's series are more accurate than a solver's log."""


class Chance(NamedTuple):
    """A chance of failure: ``scale`` times ``value``, which is a variable or 1."""

    value: Any
    scale: float
    low: float
    high: float


def unfit(instance: RepairPlan) -> str | None:
    structure = instance.structure
    nodes = [node for factor in factors_of(structure) for node in below(structure, factor)]
    states = sum(
        sum(len(layer) - START for layer in gate.network.high)
        if gate.network
        else gate.k * (len(gate.inputs) - gate.k + 1)
        for gate in (structure.gate(node) for node in nodes if node >= structure.size)
    )
    if states > MOST_STATES:
        return f"its blocks need {states:,} products of variables, and minlp takes at most {MOST_STATES:,}"
    return too_many_rows(instance)


def formulate(instance: RepairPlan) -> Any:
    model, factors = open_model(instance), factors_of(instance.structure)
    builder = _Builder(instance, model)
    parts = [builder.factor(node, alone=len(factors) == 1) for node in factors]
    model.risk = pyo.Expression(expr=pyo.quicksum(risk for risk, _ in parts))
    model.reliability = pyo.Expression(expr=pyo.prod(reliability for _, reliability in parts))
    return close_model(instance, model, Risk(is_hazard=len(factors) > 1), model.reliability)


class _Builder:
    def __init__(self, instance: RepairPlan, model: Any) -> None:
        self.instance, self.model, self.taken = instance, model, choices_of(instance, model)
        self.most = _useful_failure(instance)
        model.failure = pyo.VarList()
        model.failure_rule = pyo.ConstraintList()
        model.perfect = pyo.VarList(domain=pyo.Binary)
        model.hazard = pyo.VarList(domain=pyo.NonNegativeReals)
        model.hazard_rule = pyo.ConstraintList()

    def factor(self, top: int, alone: bool) -> tuple[Any, Any]:
        """A factor's term of the risk, and its reliability."""
        checkpoint()
        structure, table = self.instance.structure, self.instance.table
        if top < structure.size and self.instance.actions:
            rows = slice(*table.start[top : top + 2])
            risks = table.fails[rows] if alone else hazard(table.works[rows], table.fails[rows])
            return weighted(np.minimum(risks, DEAD), self.taken[rows]), weighted(
                table.works[rows], self.taken[rows]
            )
        chances: dict[int, Chance] = {}
        for node in below(structure, top):
            chances[node] = self._component(node) if node < structure.size else self._gate(node, chances)
        value, scale, _, high = chances[top]
        if alone:
            return scale * value, 1 - scale * value
        scaled = self.model.hazard.add()
        if scale < SMALL:
            self.model.hazard_rule.add(scaled >= value + scale / 2 * value**2 + scale**2 / 3 * value**3)
        else:
            kept = 1 - FAINT if high > 1 - FAINT else 1
            self.model.hazard_rule.add(scaled >= -pyo.log(1 - kept * scale * value) / scale)
        return scale * scaled, 1 - scale * value

    def _component(self, node: int) -> Chance:
        table = self.instance.table
        rows = slice(*table.start[node : node + 2])
        fails, taken = table.fails[rows], self.taken[rows]
        chance = self._variable(fails.min() if self.instance.actions else 0, fails.max(), self.most[node])
        if self.instance.actions:
            self.model.failure_rule.add(chance.value == weighted(fails / chance.scale, taken))
            return chance
        logs = np.where(fails > 0, -hazard(fails, table.works[rows]), 0)
        product = pyo.exp(weighted(logs, taken) - math.log(chance.scale))
        if (fails == 0).any():  # A copy that cannot fail has no logarithm, and gets a switch instead.
            switch = self.model.perfect.add()
            self.model.failure_rule.add(switch <= weighted(1.0 * (fails == 0), taken))
            product = (1 - switch) * product
        self.model.failure_rule.add(chance.value == product)
        return chance

    def _gate(self, node: int, chances: dict[int, Chance]) -> Chance:
        gate = self.instance.structure.gate(node)
        diagram, settled = gate.diagram, [Chance(1, 1.0, 1.0, 1.0), Chance(1, 0.0, 0.0, 0.0)]
        states = settled
        for layer in reversed(range(len(gate.inputs))):
            pairs = zip(
                diagram.high[layer][START:].tolist(), diagram.low[layer][START:].tolist(), strict=True
            )
            own, most = chances[gate.inputs[layer]], 1.0 if layer else self.most[node]
            states = settled + [self._pivot(own, states[up], states[down], most) for up, down in pairs]
        return states[START]

    def _pivot(self, own: Chance, up: Chance, down: Chance, most: float) -> Chance:
        """The chance of failure from a state, given those after its input works and after it fails."""
        if up is down and not isinstance(up.value, int):
            return up
        if up.high == 0 and down.low == 1:
            return own
        scale, low, high = (u + q * (d - u) for q, u, d in zip(own[1:], up[1:], down[1:], strict=True))
        chance = self._variable(low, high, min(most, max(scale, up.scale)))
        after_up, after_down = (state.scale / chance.scale * state.value for state in (up, down))
        self.model.failure_rule.add(
            chance.value == after_up + own.scale * own.value * (after_down - after_up)
        )
        return chance

    def _variable(self, low: float, high: float, most: float) -> Chance:
        checkpoint()
        low, high, variable = float(low), min(1.0, float(high)), self.model.failure.add()
        scale = float(max(min(most, high), low, high * 1e-7, LEAST_RISK))
        variable.bounds = (low / scale * (1 - 1e-6), min(high * (1 + 1e-6), 1) / scale)
        return Chance(variable, scale, low, high)


def _useful_failure(instance: RepairPlan) -> Floats:
    """For each node, the chance of failure at which it alone makes a plan poor, with all else at its best."""
    table, most = instance.table, -math.expm1(-instance.requirements.most_hazard)
    if instance.target is None and not unfit_greedy(instance):
        plan = greedy_plan(instance, Run())
        most = 1.0 if plan is None else float(assess(instance, instance.undominated_options, plan).fails)
    most = most or 1.0  # Where nothing may fail, no scale is fine enough, and the plain one is the safest.
    best = np.minimum.reduceat(table.fails, table.start[:-1])
    if instance.candidates:
        best = best ** (instance.max_copies or 20)
    works, fails = instance.structure.chances(1 - best, best)
    return fails + most / np.maximum(instance.structure.importance(works, fails), 1e-300)
