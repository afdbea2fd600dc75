"""The chance constraint as a linear program, for users who add to it."""

import math

import pyomo.environ as pyo

from fleetmend.contract.instance import Contract


def formulate(instance: Contract) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel("contract")
    model.repair_rate = pyo.Var(domain=pyo.NonNegativeReals)
    model.rate = pyo.Objective(expr=model.repair_rate)
    # exp(-(scale / rate)^2) >= confidence, solved for the rate.
    least = instance.rate_needed.scale / math.sqrt(-math.log(instance.confidence))
    model.promise = pyo.Constraint(expr=model.repair_rate >= least)
    return model
