"""The linear program in the shares of time, with a balance of flows across each cut between two states.

With general arrivals, ``share[n, mode]`` is the share of the gaps between failures that start with n failed
and in that mode, and there is no ``idle``.
"""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from fleetmend.core.arrays import Floats
from fleetmend.core.edits import Model
from fleetmend.core.problem import Decision
from fleetmend.core.run import checkpoint
from fleetmend.modeling.formulation import EditableModel, Formulation
from fleetmend.modeling.markov.shares import HIGHS, SCIP, load_shares, read_shares
from fleetmend.repair_rate.evaluate import decision_of, policy_of
from fleetmend.repair_rate.instance import RepairRate
from fleetmend.repair_rate.process import process_of
from fleetmend.repair_rate.process.base import Policy
from fleetmend.repair_rate.process.birth_death import BirthDeath
from fleetmend.repair_rate.process.semi_markov import SemiMarkov

DYNAMICS = frozenset({"total", "balance"})
"""The constraints that every policy's shares meet."""
VISIBLE = 1e-8
"""Below this share of time, a solver's values are rounding."""
WIDEST_RANGE = 1e-16
"""A rate that is smaller than this beside a balance's largest does not count towards the row's scale."""


def build(instance: RepairRate) -> Model:
    process = process_of(instance)
    model = EditableModel("repair_rate")
    model.states = pyo.RangeSet(instance.capacity, doc="The numbers of failed units that call for a repair")
    model.modes = pyo.Set(initialize=instance.mode_names, doc="The modes of repair")
    if isinstance(process, BirthDeath):
        model.failure_rate = pyo.Param(
            model.states,
            initialize=dict(enumerate(process.failure_rates[:-1].tolist(), 1)),
            domain=pyo.NonNegativeReals,
            doc="The rate of the failures that lead to the state, from the one below it",
        )
        model.repair_rate = pyo.Param(
            model.modes,
            initialize={mode.mode: mode.rate for mode in instance.modes},
            domain=pyo.NonNegativeReals,
            doc="Repairs in a unit of time, by one crew",
        )

    model.share = pyo.Var(
        model.states, model.modes, domain=pyo.NonNegativeReals, doc="The share of time in the state and mode"
    )
    idle = 0
    if isinstance(process, BirthDeath):
        model.idle = pyo.Var(domain=pyo.NonNegativeReals, doc="The share of time with nothing to repair")
        idle = model.idle

    # A long-run mean is pairs.dot(table): the sum of table[mode, n] * share[n, mode], with idle for n = 0.
    # The process gives the table, which with general arrivals averages over the gap that follows.
    pairs = Pairs(instance, model)
    model.cost = pyo.Objective(
        expr=pairs.dot(process.costs), doc="The cost of downtime and of the crews, per unit of time"
    )
    model.total = pyo.Constraint(expr=sum(model.share.values(), idle) == 1, doc="The shares add up to 1")
    if isinstance(process, SemiMarkov):
        _add_general_balance(model, process, pairs)
    else:
        _add_poisson_balance(model, instance)

    in_use = {mode: pairs.dot(process.in_use(position)) for position, mode in enumerate(instance.mode_names)}
    model.mode_share = pyo.Expression(model.modes, initialize=in_use, doc="The share of time in the mode")
    model.mean_down = pyo.Expression(
        expr=pairs.dot(process.table(process.failed)), doc="The mean number of failed units"
    )
    if instance.fleet:
        model.availability = pyo.Expression(
            expr=1 - pairs.dot(process.shortage), doc="The share of time with the required units running"
        )

    most = {mode.mode: mode.max_share for mode in instance.modes if mode.max_share is not None}

    @model.Constraint(list(most), doc="A rationed mode is in use for no more than its share of time")
    def max_share(model: Model, mode: str) -> Any:
        return model.mode_share[mode] <= most[mode]

    if instance.min_availability is not None:
        model.min_availability = pyo.Constraint(
            expr=model.availability >= instance.min_availability, doc="The availability reaches its target"
        )
    return model


def _add_poisson_balance(model: Model, instance: RepairRate) -> None:
    modes = instance.mode_names
    crews = instance.crews

    @model.Constraint(model.states, doc="As many failures as repairs cross the cut below the state")
    def balance(model: Model, state: int) -> Any:
        checkpoint()
        failure_rate = model.failure_rate[state]
        repair_rates = {mode: min(state, crews) * model.repair_rate[mode] for mode in modes}
        scale = _scale([failure_rate, *repair_rates.values()])
        below = [model.idle] if state == 1 else [model.share[state - 1, mode] for mode in modes]
        failures = [failure_rate / scale * share for share in below if failure_rate]
        repairs = [-rate / scale * model.share[state, mode] for mode, rate in repair_rates.items()]
        return LinearExpression(failures + repairs) == 0  # Their sum, built in one step.


def _add_general_balance(model: Model, process: SemiMarkov, pairs: "Pairs") -> None:
    cuts = list(range(2, process.shape[1]))

    @model.Constraint(cuts, doc="As many gaps rise as fall across the cut below the state")
    def balance(model: Model, state: int) -> Any:
        # Over all cuts, these chances can number millions: too many to go through a Param.
        flows = process.net_flows(state)
        scale = _scale(np.abs(flows[:, :2]).ravel().tolist())
        return pairs.dot(flows / scale, first_state=state - 1) == 0


def _scale(rates: list[float]) -> float:
    """The geometric mean of the largest and the smallest positive rate.

    Dividing by it centres a row on 1, whatever the unit of time, since solvers drop small coefficients.
    """
    largest = max(rates)
    smallest = min(filter(None, rates))
    return math.sqrt(largest * max(smallest, WIDEST_RANGE * largest))


def read(instance: RepairRate, model: Model) -> Decision:
    """The policy that the shares spell, with the fastest mode in a state that has no share."""
    shares = Pairs(instance, model).read_table()
    fastest = process_of(instance).rates.argmax()
    modes = np.where(shares.sum(axis=0) > 0, shares.argmax(axis=0), fastest)
    mixed = np.flatnonzero((shares > VISIBLE).sum(axis=0) > 1).tolist()
    return decision_of(instance, Policy.mixing(modes, {state: shares[:, state] for state in mixed}))


def load(instance: RepairRate, model: Model, decision: Decision) -> None:
    """Set the variables to a policy's exact shares."""
    pairs = Pairs(instance, model)
    load_shares(pairs.variables, pairs.shares_of(policy_of(instance, decision)))


LP = Formulation(build, read, load, highs=HIGHS, scip=SCIP)
"""The method ``lp`` has a solve of its own, since policy iteration finishes the solver's answer."""


class Pairs:
    """The pairs of a mode and a state that have a variable, and the way between them and a process's tables.

    A table has an entry for every mode in state 0. The model has only ``idle`` there, which stands under the
    first mode, or with general arrivals nothing.
    """

    def __init__(self, instance: RepairRate, model: Model) -> None:
        self._process = process_of(instance)
        self._grid = np.full(self._process.shape, None)
        self._exists = np.ones(self._process.shape, dtype=bool)
        self._exists[:, 0] = False
        states = range(1, instance.capacity + 1)
        share = model.share
        for row, mode in zip(self._grid, instance.mode_names, strict=True):
            row[1:] = np.fromiter((share[state, mode] for state in states), object)
        if not instance.arrivals:
            self._grid[0, 0] = model.idle
            self._exists[0, 0] = True
        self.modes, self.states = np.nonzero(self._exists)
        self.variables = self._grid[self._exists].tolist()

    def dot(self, table: Floats, first_state: int = 0) -> Any:
        """The sum of a table's entries times their shares. Its columns may begin at a later state.

        Python's ``sum`` over Params would take several times as long to build this.
        """
        used = ((table != 0) & self._exists[:, first_state:]).T
        terms = zip(table.T[used].tolist(), self._grid[:, first_state:].T[used], strict=True)
        monomials = list(map(MonomialTermExpression, terms))
        # A sum of zeros still names a variable, or Pyomo would take it for a constant.
        return LinearExpression(monomials or [MonomialTermExpression((0, self._grid[0, -1]))])

    def pick(self, table: Floats) -> Floats:
        """Each pair's entry of a table."""
        return table[self._exists]

    def table(self, amounts: Floats) -> Floats:
        """The table of an amount for each pair, in which state 0 is the same for every mode."""
        table = np.zeros(self._process.shape)
        table[self._exists] = amounts
        table[:, 0] = table[0, 0]
        return table

    def read_table(self) -> Floats:
        """The table of the shares that the variables hold."""
        table = np.zeros(self._process.shape)
        table[self._exists] = read_shares(self.variables)
        return table

    def shares_of(self, policy: Policy) -> Floats:
        """Each pair's exact share of time under a policy."""
        shares = self._process.pair_shares(policy)
        shares[0, 0] = shares[:, 0].sum()
        return self.pick(shares)
