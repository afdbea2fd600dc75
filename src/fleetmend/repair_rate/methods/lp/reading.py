"""A user's model, read back as costs, forbidden modes and linear rows in the shares."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

from fleetmend.core.arrays import Floats
from fleetmend.core.run import Edits
from fleetmend.repair_rate.formulation import variables_of
from fleetmend.repair_rate.instance import RepairRate
from fleetmend.repair_rate.process.build import process_of
from fleetmend.repair_rate.process.limits import Limit, limits_of
from fleetmend.repair_rate.process.policy import Modes
from fleetmend.solvers.mathprog.expressions import standard_form

DYNAMICS = ("balance", "total")


@dataclass(frozen=True, eq=False)
class LinearRow:
    """The sum of ``coefficients`` times the shares of these modes in these states is at most ``most``."""

    modes: Modes
    states: Modes
    coefficients: Floats
    most: float

    def __neg__(self) -> "LinearRow":
        return LinearRow(self.modes, self.states, -self.coefficients, -self.most)

    def under(self, ceiling: float) -> "LinearRow":
        return LinearRow(self.modes, self.states, self.coefficients, self.most + ceiling)

    @property
    def is_ban(self) -> bool:
        return self.most == 0 and bool((self.coefficients > 0).all())

    @property
    def is_local(self) -> bool:
        """Whether it is about the mix in one state, however rare that state is."""
        return self.most == 0 and len(set(self.states.tolist())) == 1 and self.states[0] > 0

    def broken_by(self, shares: Floats) -> bool:
        terms = self.coefficients * shares[self.modes, self.states]
        return bool(
            terms.sum() - self.most > 1e-8 * np.abs(terms).sum() + 1e-14 * np.abs(self.coefficients).sum()
        )

    def table(self, shape: tuple[int, int]) -> Floats:
        table = np.zeros(shape)
        table[self.modes, self.states] = self.coefficients
        table[:, 0] = table[0, 0]
        return table


class LinearEdits:
    """Other variables than the shares are read as constants, at the values that the solver gave them."""

    def __init__(self, instance: RepairRate, model: Any, edits: Edits) -> None:
        self.model, self.variables, self._shape = (
            model,
            variables_of(instance, model),
            process_of(instance).shape,
        )
        self._places = ComponentMap(
            (v, place) for place, v in np.ndenumerate(self.variables) if v is not None
        )
        self.same_dynamics = not any(name.split("[")[0] in DYNAMICS for name in edits.altered)
        self.complete = self.same_dynamics and not any(
            model.component_data_objects(pyo.SOSConstraint, active=True)
        )
        """Whether the costs, limits and rows say all that the model says."""
        self.objective = next(model.component_data_objects(pyo.Objective, active=True))
        self.sign = 1 if self.objective.is_minimizing() else -1
        goal = self.linear(self.objective.expr) if edits.objective else None
        self.costs = self.sign * goal.table(self._shape) if goal else np.array(process_of(instance).costs)
        own = {self.row_of(limit): limit for limit in limits_of(instance)}
        own = {row: limit for row, limit in own.items() if row is not None and row.name not in edits.altered}
        self.limits = list(own.values())
        self.constraints = [
            row
            for row in model.component_data_objects(pyo.Constraint, active=True)
            if row.parent_component().name not in DYNAMICS
        ]
        added = (
            row for constraint in self.constraints if constraint not in own for row in self._sides(constraint)
        )
        self.rows = self._without_bans([*added, *self._bounds()])

    def linear(self, expression: Any) -> LinearRow | None:
        """The row that says ``expression <= 0``, or None if it is nonlinear."""
        parts = standard_form(expression)
        if parts.nonlinear_expr is not None:
            self.complete = False
            return None
        constant, places, coefficients = float(parts.constant), [], []
        for variable, coefficient in zip(parts.linear_vars, parts.linear_coefs, strict=True):
            if variable in self._places:
                places.append(self._places[variable])
                coefficients.append(coefficient)
            else:
                self.complete, value = False, variable.value or 0
                constant += coefficient * (round(value) if variable.is_integer() else value)
        modes, states = np.array(places, dtype=np.intp).reshape(-1, 2).T
        return LinearRow(modes, states, np.array(coefficients, dtype=float), -constant)

    def row_of(self, limit: Limit) -> Any:
        rows, index = self.model.component(limit.key[0]), limit.key[1] if limit.key[1:] else None
        return rows[index] if rows is not None and index in rows else None

    def _sides(self, constraint: Any) -> Iterator[LinearRow]:
        if row := self.linear(constraint.body):
            yield from _between(row, constraint.lb, constraint.ub)

    def _bounds(self) -> Iterator[LinearRow]:
        for variable, (mode, state) in self._places.items():
            low, high = (variable.value, variable.value) if variable.fixed else variable.bounds
            self.complete &= variable.is_continuous() and low is not None and low >= 0
            if low or high is not None:
                yield from _between(
                    LinearRow(np.array([mode]), np.array([state]), np.ones(1), 0), low or None, high
                )

    def _without_bans(self, rows: list[LinearRow]) -> list[LinearRow]:
        """Make forbidden modes infinitely dear. A state with no mode left must be kept out of altogether."""
        banned = np.zeros(self._shape, dtype=bool)
        for row in rows:
            if row.is_ban:
                banned[row.modes, row.states] = True
        closed = np.array(banned.all(axis=0))
        closed[0] = banned[0, 0]
        self.costs[banned & ~closed] = np.inf
        modes, states = np.nonzero(banned & closed)
        rest = [row for row in rows if not row.is_ban]
        return [*rest, LinearRow(modes, states, np.ones(len(modes)), 0)] if closed.any() else rest


def _between(row: LinearRow, low: float | None, high: float | None) -> Iterator[LinearRow]:
    if high is not None:
        yield row.under(high)
    if low is not None:
        yield -row.under(low)
