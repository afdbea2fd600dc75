"""The linear program in the shares of time (Manne, 1960; d'Epenoux, 1960), and a user's edits read back."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

from fleetmend.core.arrays import Floats, Mask
from fleetmend.errors import InputError
from fleetmend.modeling.markov.arrays import Arrays
from fleetmend.solvers.mathprog.checking import TOLERANCE, broken_constraints
from fleetmend.solvers.mathprog.expressions import standard_form, variables_in, weighted
from fleetmend.solvers.mathprog.outcome import goal_of


def formulate(process: Arrays) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel("markov-decision-process")
    model.states = pyo.Set(initialize=process.states, dimen=None)
    model.pairs = pyo.Set(initialize=process.pairs, dimen=None)
    if (len(model.states), len(model.pairs)) != (len(process.states), len(process.pairs)):
        raise InputError("costs: two states or pairs become one when Pyomo flattens their tuples; rename one")
    model.share = pyo.Var(model.pairs, domain=pyo.NonNegativeReals)
    share = np.fromiter(model.share.values(), dtype=object)
    number = {state: index for index, state in enumerate(model.states)}
    outflow = (process.discount * _membership(process) - process.generator).tocsc()

    @model.Constraint(model.states)
    def balance(model: Any, *state: Any) -> Any:
        index = number[state if len(state) > 1 else state[0]]
        entries = slice(outflow.indptr[index], outflow.indptr[index + 1])
        if not outflow.data[entries].any():
            return pyo.Constraint.Skip
        flow = weighted(outflow.data[entries], list(share[outflow.indices[entries]]))
        return flow == process.discount * process.start[index]

    if not process.discount:  # With a discount, the balance implies it.
        model.total = pyo.Constraint(expr=pyo.quicksum(share) == 1)
    model.cost = pyo.Expression(expr=weighted(process.costs / (process.discount or 1), list(share)))
    model.objective = pyo.Objective(expr=model.cost)
    return model


def _membership(process: Arrays) -> Any:
    rows = np.arange(len(process.pairs))
    return type(process.generator)((np.ones(len(rows)), (rows, process.state_of)), process.generator.shape)


class Reading:
    """A model as costs and rows in the shares. Its other variables count as constants, at their values."""

    def __init__(self, process: Arrays, model: Any) -> None:
        try:
            self.shares = [model.share[pair] for pair in process.pairs]
        except (AttributeError, KeyError):
            self.shares = []
        if not self.shares or len(self.shares) != len(model.share):
            raise InputError("model: should come from formulate() of this process")
        goals = list(model.component_data_objects(pyo.Objective, active=True))
        if len(goals) != 1:
            raise InputError(f"model: should have one active objective, not {len(goals)}")
        self.process, self.model, self.goal = process, model, goal_of(model)
        self.sign = 1 if self.goal.is_minimizing() else -1
        self._place = ComponentMap((variable, index) for index, variable in enumerate(self.shares))
        own = [model.component(name) for name in ("balance", "total")[: 1 if process.discount else 2]]
        if any(part is None or not all(row.active for row in part.values()) for part in own):
            raise InputError(
                "model: balance and total must stay; to change the dynamics, make another process"
            )
        rows = model.component_data_objects(pyo.Constraint, active=True)
        self.rows = [row for row in rows if not any(row.parent_component() is part for part in own)]
        expressions = [self.goal.expr, *(row.body for row in self.rows)]
        self.shares_only = not any(model.component_data_objects(pyo.SOSConstraint, active=True)) and all(
            expression.polynomial_degree() in (0, 1)
            and all(var.fixed or var in self._place for var in variables_in(expression))
            for expression in expressions
        )
        """Whether the objective and the user's rows are linear in the shares, and hold nothing else."""
        ranges = [(var.value, var.value) if var.fixed else var.bounds for var in self.shares]
        self._lower = np.array([low or 0.0 for low, _ in ranges])
        self._upper = np.array([math.inf if high is None else high for _, high in ranges])

    def linear(self, expression: Any) -> tuple[dict[int, float], float] | None:
        """The coefficients by pair, and the constant. None if it is not linear in the shares."""
        others = [var for var in variables_in(expression) if var not in self._place and not var.fixed]
        for variable in others:
            variable.fix(variable.value or 0, skip_validation=True)
        try:
            form = standard_form(expression)
        finally:
            for variable in others:
                variable.unfix()
        terms = zip(form.linear_vars, form.linear_coefs, strict=True)
        return (
            ({self._place[var]: weight for var, weight in terms}, form.constant) if form.is_linear() else None
        )

    def costs(self, duals: Mapping[Any, float]) -> Floats:
        """The Lagrangian costs to minimise. The process's own stand in for a nonlinear objective."""
        if self.linear(self.goal.expr) is None:
            return self.process.costs
        costs = np.zeros(len(self.shares))
        priced = [(row.body, -duals[row]) for row in self.rows if duals.get(row)]
        for expression, price in [(self.goal.expr, 1.0), *priced]:
            terms, _ = self.linear(expression) or ({}, 0)
            costs[list(terms)] += price * np.array(list(terms.values()))
        return self.sign * costs * (self.process.discount or 1)

    def banned(self) -> Mask:
        """The pairs that a bound or a row holds at 0, to be avoided even in states that are never visited."""
        banned = self._upper <= 0
        for row in self.rows:
            terms, constant = self.linear(row.body) or ({}, 0)
            for sign, limit in ((1, row.ub), (-1, row.lb)):
                if (
                    limit is not None
                    and sign * (limit - constant) <= 0
                    and all(sign * w > 0 for w in terms.values())
                ):
                    banned[list(terms)] = True
        return banned

    def held(self) -> Floats:
        return np.array([max(0.0, variable.value or 0.0) for variable in self.shares])

    def admits(self, shares: Floats) -> bool:
        """Load the shares, and say whether they meet every bound and row."""
        for variable, share in zip(self.shares, shares.tolist(), strict=True):
            if not variable.fixed:
                variable.set_value(share, skip_validation=True)
        low, high = self._lower * (1 - TOLERANCE), self._upper * (1 + TOLERANCE) + 1e-12
        return bool(((low <= shares) & (shares <= high)).all()) and not broken_constraints(self.model)
