"""The linear program in the shares of time, with a balance of flows across each cut."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from fleetmend.core.arrays import Floats
from fleetmend.repair_rate.instance import RepairRate
from fleetmend.repair_rate.process.build import process_of
from fleetmend.repair_rate.process.cuts import cut_rates


def formulate(instance: RepairRate) -> pyo.ConcreteModel:
    process, model = process_of(instance), pyo.ConcreteModel("repair_rate")
    model.states = pyo.RangeSet(instance.capacity)
    model.modes = pyo.Set(initialize=instance.mode_names)
    model.share = pyo.Var(model.states, model.modes, domain=pyo.NonNegativeReals)
    if not instance.arrivals:
        model.idle = pyo.Var(domain=pyo.NonNegativeReals)
    shares = variables_of(instance, model)

    def mean(table: Floats) -> Any:
        """The long-run mean of what accrues in each mode and state."""
        return _linear(table, shares)

    model.cost = pyo.Objective(expr=mean(process.costs))
    model.total = pyo.Constraint(expr=mean(np.ones(process.shape)) == 1)
    net_flow = {
        state: _linear(rates, shares[:, state - 1 :][:, : rates.shape[1]])
        for state, rates in cut_rates(process)
    }

    @model.Constraint(list(net_flow))
    def balance(model: Any, state: int) -> Any:
        return net_flow[state] == 0

    model.mean_down = pyo.Expression(expr=mean(process.table(process.failed)))
    in_use = {name: mean(process.in_use(position)) for position, name in enumerate(model.modes)}
    model.mode_share = pyo.Expression(model.modes, initialize=in_use)
    most = {mode.mode: mode.max_share for mode in instance.modes if mode.max_share is not None}

    @model.Constraint(list(most))
    def max_share(model: Any, mode: str) -> Any:
        return model.mode_share[mode] <= most[mode]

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


def _linear(coefficients: Floats, variables: Any) -> Any:
    used = coefficients.T != 0
    pairs = zip(coefficients.T[used].tolist(), variables.T[used], strict=True)
    terms = [MonomialTermExpression(pair) for pair in pairs if pair[1] is not None]
    # A row of zeros still names a variable, or Pyomo would take it for a constant.
    return LinearExpression(terms or [MonomialTermExpression((0, variables[0, -1]))])
