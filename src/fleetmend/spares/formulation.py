"""The separable approximation as a mixed-integer linear program."""

import math

import pyomo.environ as pyo

from fleetmend.core.run import Run
from fleetmend.spares.goal import require_goal
from fleetmend.spares.instance import Spares
from fleetmend.spares.marginal import greedy

SMALLEST_LOSS = 1e-7
"""Spares that together gain less than this share of the reference loss are left out of the sum."""


def formulate(instance: Spares) -> pyo.ConcreteModel:
    """Losses are multiples of the total at the stock of marginal analysis, which keeps them near 1."""
    require_goal(instance)
    fleet = instance.fleet
    search, reference = greedy(instance, Run())
    reference = search.ladder.tops if reference is None else reference
    loss = float(search.ladder.losses(reference).sum())
    unit = max(loss, 1e-9)
    gains = {
        name: (part_gains[part_gains > SMALLEST_LOSS * unit / len(fleet.names)] / unit).tolist()
        for name, part_gains in zip(fleet.names, search.ladder.gains, strict=True)
    }
    levels = {name: range(1, len(gains[name]) + 1) for name in fleet.names}

    model = pyo.ConcreteModel("spares")
    model.parts = pyo.Set(initialize=fleet.names)
    model.spares = pyo.Set(dimen=2, initialize=[(name, k) for name in fleet.names for k in levels[name]])
    model.stock = pyo.Var(model.parts, domain=pyo.NonNegativeIntegers, initialize=0)
    model.missing = pyo.Var(model.spares, bounds=(0, 1))
    model.shelf = pyo.Constraint(
        model.parts,
        rule=lambda m, p: m.stock[p] + pyo.quicksum(m.missing[p, k] for k in levels[p]) >= len(gains[p]),
    )
    model.cost = pyo.Expression(
        expr=pyo.quicksum(row.price * model.stock[row.part] for row in instance.parts)
    )
    model.loss = pyo.Expression(
        expr=pyo.quicksum(gains[p][k - 1] * model.missing[p, k] for p, k in model.spares)
    )
    # Solvers' tolerances are absolute, so the budget's row is scaled to prices of about 1.
    prices = fleet.prices[fleet.prices > 0]
    scale = 10.0 ** math.floor(math.log10(max(prices.min(), 1e-9 * prices.max()))) if len(prices) else 1.0
    if instance.budget is not None and len(prices):
        model.budget = pyo.Constraint(expr=model.cost / scale <= instance.budget / scale)
    if instance.target is None:
        model.least_loss = pyo.Objective(expr=model.loss)
        return model
    margin = math.log(search.availability(reference) / max(instance.target, 1e-300))
    model.allowance = pyo.Param(initialize=(loss + margin) / unit, mutable=True)
    model.loss_unit = pyo.Param(initialize=unit)
    model.target = pyo.Constraint(expr=model.loss <= model.allowance)
    model.least_cost = pyo.Objective(expr=model.cost)
    return model
