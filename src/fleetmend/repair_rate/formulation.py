"""The linear program in the shares of time, with a balance of flows across each cut."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from fleetmend.core.arrays import Floats
from fleetmend.core.run import checkpoint
from fleetmend.repair_rate.instance import RepairRate
from fleetmend.repair_rate.process.birth_death import BirthDeath
from fleetmend.repair_rate.process.build import process_of
from fleetmend.repair_rate.process.semi_markov import SemiMarkov

NEGLIGIBLE = 1e-14
"""Long falls of the queue that are this much rarer than the shortest are left out of a balance."""


def formulate(instance: RepairRate) -> pyo.ConcreteModel:
    process, model = process_of(instance), pyo.ConcreteModel("repair_rate")
    model.states = pyo.RangeSet(instance.capacity)
    model.modes = pyo.Set(initialize=instance.mode_names)
    model.share = pyo.Var(model.states, model.modes, domain=pyo.NonNegativeReals)
    if not instance.arrivals:
        model.idle = pyo.Var(domain=pyo.NonNegativeReals)
    variables = variables_of(instance, model)
    checkpoint()
    mean = partial(_linear, variables=variables)
    model.cost = pyo.Objective(expr=mean(process.costs))
    model.total = pyo.Constraint(expr=mean(np.ones(process.shape)) == 1)
    cuts = _semi_markov_cuts(process) if isinstance(process, SemiMarkov) else _birth_death_cuts(process)
    flows = {state: _flow(state, rates, variables) for state, rates in cuts}
    model.balance = pyo.Constraint(list(flows), rule=lambda _, state: flows[state] == 0)

    checkpoint()
    model.mean_down = pyo.Expression(expr=mean(process.table(process.failed)))
    shares = {name: mean(process.in_use(position)) for position, name in enumerate(model.modes)}
    model.mode_share = pyo.Expression(model.modes, initialize=shares)
    most = {mode.mode: mode.max_share for mode in instance.modes if mode.max_share is not None}
    model.max_share = pyo.Constraint(list(most), rule=lambda _, name: model.mode_share[name] <= most[name])
    if instance.fleet:
        model.availability = pyo.Expression(expr=1 - mean(process.shortage))
    if instance.min_availability is not None:
        model.min_availability = pyo.Constraint(expr=model.availability >= instance.min_availability)
    return model


def variables_of(instance: RepairRate, model: Any) -> Any:
    """The model's variables, laid out as a table. State 0 has one at most."""
    variables = np.full(process_of(instance).shape, None)
    for position, name in enumerate(instance.mode_names):
        for state in range(1, instance.capacity + 1):
            variables[position, state] = model.share[state, name]
    variables[0, 0] = model.component("idle")
    return variables


def coefficients(process: SemiMarkov) -> int:
    """How many the balances hold, which depends on how far a queue can drain in one gap."""
    return sum(int(np.count_nonzero(rates)) for _, rates in _semi_markov_cuts(process))


def _birth_death_cuts(process: Any) -> Iterator[tuple[int, Floats]]:
    """For the cut below each state: the rates across it from the state below, and from the state itself."""
    assert isinstance(process, BirthDeath)
    for state in range(1, process.shape[1]):
        rising = np.full(process.shape[0], process.failure_rates[state - 1])
        yield state, np.column_stack([rising, -process.rates * process.busy[state]])


def _semi_markov_cuts(process: SemiMarkov) -> Iterator[tuple[int, Floats]]:
    """Here every higher state can fall across the cut."""
    for state in range(2, process.shape[1]):
        checkpoint()
        falls = np.array([mode.column(state - 1)[1:] for mode in process.draining])
        falls[falls < NEGLIGIBLE * falls[:, :1]] = 0
        yield state, np.column_stack([process.rises[:, state - 1], -falls])


def _flow(state: int, rates: Floats, variables: Any) -> Any:
    """Scaled to centre on 1, since solvers drop small coefficients, whatever the unit of time."""
    checkpoint()
    sizes = np.abs(rates[:, :2][rates[:, :2] != 0])
    scale = np.sqrt(sizes.max() * max(sizes.min(), 1e-16 * sizes.max()))
    return _linear(rates / scale, variables[:, state - 1 : state - 1 + rates.shape[1]])


def _linear(coefficients: Floats, variables: Any) -> Any:
    used = coefficients.T != 0
    pairs = zip(coefficients.T[used].tolist(), variables.T[used], strict=True)
    terms = [MonomialTermExpression(pair) for pair in pairs if pair[1] is not None]
    # A row of zeros still names a variable, or Pyomo would take it for a constant.
    return LinearExpression(terms or [MonomialTermExpression((0, variables[0, -1]))])
