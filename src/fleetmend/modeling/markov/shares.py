"""A Pyomo model in the shares of time of pairs of a state and an action, read back after a user's edits.

The linear program of a Markov decision process says nothing of a transient state, and a solver cannot see a
rare one. Policy iteration settles those states, and `ShareModel` gives it what the model says about them:
the costs that the duals imply, the pairs that are banned, and the rules about one state's mix of actions.
The policy's exact shares are then loaded into the model, and checked against it.

`MarkovDecisionProcess` and the repair-rate problem both work in this way, each with its own policy iteration.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fleetmend.core.arrays import Floats, Indices, Mask
from fleetmend.core.edits import Model
from fleetmend.core.run import checkpoints
from fleetmend.modeling.linear_edits import LinearReader, LinearRow, NotLinearError, Weighted
from fleetmend.solvers.export import is_linear
from fleetmend.solvers.mathprog.checking import TOLERANCE
from fleetmend.solvers.mathprog.expressions import range_of, standard_form, weighted
from fleetmend.solvers.mathprog.outcome import goal_of, integers_of

HIGHS = {"primal_feasibility_tolerance": 1e-9, "mip_feasibility_tolerance": 1e-9, "small_matrix_value": 1e-12}
SCIP = {"numerics/feastol": 1e-9}
"""Fine tolerances, so that a solver sees as many states as it can."""
NO_PRESOLVE = {"presolve": "off"}
"""HiGHS's presolve can round a chain's tiny shares to 0, and then cut off the optimum."""

STEEP = 1e-12
"""A chain is steep if some state has less than this share of time, which can mislead branch and bound."""
DOUBTED = "the solver's proof is not relied on: with integers or nonlinear terms, rare states can mislead it"

ROW_TOLERANCE = 1e-8
"""Exact shares may break a row by this share of its terms."""
SHARE_ROUNDING = 1e-14
"""They may also be wrong by this much each."""
MIX_TOLERANCE = 1e-7
"""A state's mix may break a local rule by this share of its terms."""


def needs_branching(model: Model, *, count_fixed: bool = False) -> bool:
    """Whether a model has nonlinear terms or integer variables. On a steep chain, its proof is in doubt."""
    return any(count_fixed or not variable.fixed for variable in integers_of(model)) or not is_linear(model)


def read_shares(variables: Sequence[Any]) -> Floats:
    """The values that the variables hold, with 0 for a missing or a negative one."""
    return np.array([max(0.0, variable.value or 0.0) for variable in variables])


def load_shares(variables: Sequence[Any], shares: Floats) -> None:
    """Put shares into the variables, except into those that are fixed."""
    for variable, share in zip(variables, shares.tolist(), strict=True):
        if not variable.fixed:
            variable.set_value(share, skip_validation=True)


@dataclass(frozen=True, eq=False)
class ShareRow:
    """The sum of ``coefficients`` times the shares of these pairs is at most ``most``."""

    pairs: Indices
    coefficients: Floats
    most: float

    @property
    def is_ban(self) -> bool:
        """Whether it leaves its pairs no time, so that they are avoided even in states never visited."""
        return self.most <= 0 and bool((self.coefficients > 0).all())

    def is_broken_by(self, shares: Floats) -> bool:
        terms = self.coefficients * shares[self.pairs]
        rounding = ROW_TOLERANCE * np.abs(terms).sum() + SHARE_ROUNDING * np.abs(self.coefficients).sum()
        return bool(terms.sum() - self.most > rounding)

    def holds_in_proportion(self, shares: Floats) -> bool:
        """For a local rule: whether its state's mix obeys it, however small that state's shares are."""
        mix = shares[self.pairs]
        return bool(self.coefficients @ mix <= MIX_TOLERANCE * np.abs(self.coefficients) @ mix)


class ShareModel(LinearReader[int]):
    """A model as costs and rows in the shares. Its other variables count as constants, at their values.

    A pair is known by its position in ``variables``, and ``state_of`` gives each pair's state.
    """

    def __init__(self, model: Model, variables: Sequence[Any], state_of: Indices) -> None:
        super().__init__({id(share): pair for pair, share in enumerate(variables) if not share.fixed})
        self.model = model
        self.variables = variables
        self.state_of = state_of
        self.goal = goal_of(model)
        self.sign = 1 if self.goal.is_minimizing() else -1
        self.lower, self.upper = np.array([range_of(share) for share in variables], dtype=float).T
        self.read_exactly = True
        """Whether all that has been read so far was linear in the shares, and held no other variable."""
        self._others: list[Any] = []
        """The other free variables that have been met. They are the terms -1, -2, and so on."""

    # Costs

    def objective_costs(self) -> Floats | None:
        """The objective as a cost to minimise for each pair. None if it is not linear."""
        weights = self._weights(self.goal.expr, self.goal)
        if weights is None:
            return None
        costs = np.zeros(len(self.variables))
        costs[list(weights)] = list(weights.values())
        return self.sign * costs

    def lagrangian(self, costs: Floats, constraints: Iterable[Any], duals: Mapping[Any, float]) -> Floats:
        """The costs with each of these constraints, if it is linear, charged at the solver's dual."""
        priced = costs.copy()
        for constraint in constraints:
            dual = duals.get(constraint)
            if dual and (weights := self._weights(constraint.body, constraint)):
                priced[list(weights)] -= self.sign * dual * np.array(list(weights.values()))
        return priced

    # Rows

    def rows_of(self, constraints: Iterable[Any]) -> list[ShareRow]:
        """A row for each side of these constraints, if they are linear, and for each bound on a share."""
        linear_rows = []
        with checkpoints(None):  # A solver's answer is still to be read once time is up.
            for constraint in constraints:
                try:
                    linear_rows.append(self.row(constraint))
                except NotLinearError:
                    continue
        for pair in np.flatnonzero((self.lower != 0) | (self.upper < math.inf)).tolist():
            lower = self.lower[pair] or -math.inf  # That a share is at least 0 needs no row.
            linear_rows.append(LinearRow({pair: 1.0}, float(lower), float(self.upper[pair])))
        return [side for row in linear_rows for side in _sides(row)]

    def banned(self, rows: Iterable[ShareRow]) -> Mask:
        """The pairs that these rows hold at 0."""
        banned = np.zeros(len(self.variables), dtype=bool)
        for row in rows:
            if row.is_ban:
                banned[row.pairs] = True
        return banned

    def allowed(self, banned: Mask) -> Mask:
        """All but the banned pairs. A state that has no other keeps them, and must then never be visited."""
        has_no_action = np.bincount(self.state_of, ~banned) == 0
        return ~banned | has_no_action[self.state_of]

    def local_rules(self, rows: Iterable[ShareRow]) -> dict[int, list[ShareRow]]:
        """By state: the rows that are about its mix of actions alone, and so bind however rare it is."""
        rules = defaultdict(list)
        for row in rows:
            states = set(self.state_of[row.pairs].tolist())
            if row.most == 0 and len(states) == 1 and not row.is_ban:
                rules[states.pop()].append(row)
        return rules

    def broken_bound(self, shares: Floats, slack: Floats | float) -> Any:
        """The first variable whose bounds these shares break, or None. ``slack`` eases the upper bounds."""
        least = self.lower - TOLERANCE * np.abs(self.lower)
        most = self.upper + TOLERANCE * np.abs(self.upper) + slack
        within = (least <= shares) & (shares <= most)
        return None if within.all() else self.variables[int(within.argmin())]

    # Reading an expression

    def linear(self, expression: Any, owner: Any) -> tuple[dict[int, float], float]:
        try:
            weights, constant = super().linear(expression, owner)
        except NotLinearError:
            # It may be linear all the same, as a square is that a parameter of 0 multiplies.
            form = self.simplify(expression)
            if not form.is_linear():
                self.read_exactly = False
                raise
            terms = weighted(form.linear_coefs, list(form.linear_vars))
            weights, constant = super().linear(form.constant + terms, owner)
        for term in [term for term in weights if term < 0]:
            self.read_exactly = False
            variable = self._others[-1 - term]
            value = variable.value or 0
            constant += weights.pop(term) * (round(value) if variable.is_integer() else value)
        return weights, constant

    def simplify(self, expression: Any) -> Any:
        """Pyomo's standard form of an expression that does not look linear."""
        return standard_form(expression)

    def other_variable(self, variable: Any, owner: Any) -> Weighted:
        if variable.fixed:
            return [(1.0, float(variable.value))]
        self._others.append(variable)
        self.terms[id(variable)] = -len(self._others)
        return [(1.0, variable)]

    def _weights(self, expression: Any, owner: Any) -> dict[int, float] | None:
        """The weight of each pair in an expression. None if it is not linear."""
        try:
            weights, _ = self.linear(expression, owner)
        except NotLinearError:
            return None
        return weights


def _sides(row: LinearRow[int]) -> list[ShareRow]:
    pairs = np.fromiter(row.terms, np.intp)
    coefficients = np.fromiter(row.terms.values(), float)
    sides = [ShareRow(pairs, coefficients, row.upper), ShareRow(pairs, -coefficients, -row.lower)]
    return [side for side in sides if side.most < math.inf]
