"""The separable approximation as a mixed-integer linear program."""

import math
from itertools import pairwise

import numpy as np
import pyomo.environ as pyo

from fleetmend.core.run import Run
from fleetmend.spares.evaluate import assess, least_availability
from fleetmend.spares.fleet import Floats
from fleetmend.spares.goal import require_goal
from fleetmend.spares.instance import Spares
from fleetmend.spares.marginal import greedy

SMALLEST_LOSS = 1e-7
"""Spares that gain less than this share of the mean part's reference loss are left out."""
NEAR = 50
"""Further than this from the reference stock, a part's spares are grouped into ever longer steps."""


def formulate(instance: Spares) -> pyo.ConcreteModel:
    """Losses are multiples of their total at the stock of marginal analysis, which keeps them near 1."""
    require_goal(instance)
    fleet = instance.fleet
    search, reference = greedy(instance, Run())
    reference = search.ladder.tops if reference is None else reference
    start = dict(zip(fleet.names, reference.tolist(), strict=True))
    loss = float(search.ladder.losses(reference).sum())
    unit = max(loss, 1e-9)
    steps = {
        name: _steps(gains[gains > SMALLEST_LOSS * unit / len(start)] / unit, start[name])
        for name, gains in zip(fleet.names, search.ladder.gains, strict=True)
    }

    model = pyo.ConcreteModel("spares")
    model.parts = pyo.Set(initialize=fleet.names)
    model.steps = pyo.Set(dimen=2, initialize=[(name, k) for name in steps for k in steps[name]])
    model.stock = pyo.Var(model.parts, domain=pyo.NonNegativeIntegers, initialize=start)
    model.missing = pyo.Var(model.steps, bounds=lambda m, p, k: (0, steps[p][k][0]))
    model.shelf = pyo.Constraint(
        model.parts,
        rule=lambda m, p: m.stock[p] + sum(m.missing[p, k] for k in steps[p]) >= max(steps[p], default=0),
    )
    model.cost = pyo.Expression(expr=sum(row.price * model.stock[row.part] for row in instance.parts))
    model.loss = pyo.Expression(expr=sum(steps[p][k][1] * model.missing[p, k] for p, k in model.steps))
    if instance.budget is not None and fleet.prices.any():
        # Solvers' tolerances are absolute, so the row is scaled to prices of about 1.
        cheapest = max(fleet.prices[fleet.prices > 0].min(), 1e-9 * fleet.prices.max())
        scale = 10.0 ** math.floor(math.log10(cheapest))
        model.budget = pyo.Constraint(expr=model.cost / scale <= min(instance.budget / scale, 1e19))
    if instance.target is None:
        model.least_loss = pyo.Objective(expr=model.loss)
        return model
    margin = math.log(assess(fleet, reference)[1].availability / max(least_availability(instance), 1e-300))
    model.loss_unit = pyo.Param(initialize=unit)
    model.allowance = pyo.Param(initialize=(loss + margin) / unit, mutable=True)
    model.target = pyo.Constraint(expr=model.loss <= model.allowance)
    model.least_cost = pyo.Objective(expr=model.cost)
    return model


def _steps(gains: Floats, reference: int) -> dict[int, tuple[int, float]]:
    """By the stock at which each step ends: how many spares it holds, and their mean gain."""
    distances = np.r_[np.arange(NEAR), NEAR * 1.2 ** np.arange(45)].astype(int)
    ends = np.unique(np.clip(reference + np.r_[-distances, distances], 0, len(gains))).tolist()
    return {end: (end - begin, float(gains[begin:end].mean())) for begin, end in pairwise(ends)}
