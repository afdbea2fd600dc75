"""The separable approximation as a mixed-integer linear program."""

import math
from itertools import pairwise

import numpy as np
import pyomo.environ as pyo

from fleetmend.core.arrays import Floats
from fleetmend.core.run import Run, checkpoint
from fleetmend.spares.evaluate import assess, least_availability
from fleetmend.spares.evaluators.fleet import fleet_of
from fleetmend.spares.evaluators.stopping import stoppable
from fleetmend.spares.instance import Spares
from fleetmend.spares.search.goal import require_goal
from fleetmend.spares.search.greedy import greedy

SMALLEST_LOSS = 1e-7
"""Spares that gain less than this share of the mean part's reference loss are left out."""
FEW_PARTS = 100
NEAR = 50
"""Further than this from the reference stock, a part's spares are grouped into ever longer steps."""
_DISTANCES = np.r_[np.arange(NEAR), NEAR * 1.2 ** np.arange(45)].astype(int)
_OFFSETS = np.r_[-_DISTANCES, _DISTANCES]


def formulate(instance: Spares) -> pyo.ConcreteModel:
    """Losses are multiples of their total at the stock of marginal analysis, which keeps them near 1."""
    require_goal(instance)
    fleet = fleet_of(instance)
    search, reference = greedy(instance, Run())
    reference = search.ladder.tops if reference is None else reference
    start = dict(zip(fleet.names, reference.tolist(), strict=True))
    loss = float(search.ladder.losses(reference).sum())
    unit = max(loss, 1e-9)

    model = pyo.ConcreteModel("spares")
    model.parts = pyo.Set(initialize=fleet.names)
    model.steps = pyo.Set(dimen=2)
    model.stock = pyo.Var(model.parts, domain=pyo.NonNegativeIntegers, dense=False)
    model.missing = pyo.Var(model.steps, dense=False)
    model.shelf = pyo.Constraint(model.parts)
    losses = []
    # Part by part, and not by rules, so that a time limit can stop a long parts list.
    with stoppable(len(start) > FEW_PARTS):
        for part, gains in zip(fleet.names, search.ladder.gains, strict=True):
            checkpoint()
            model.stock[part] = start[part]
            steps = _steps(gains[gains > SMALLEST_LOSS * unit / len(start)] / unit, start[part])
            for k, (spares, gain) in steps.items():
                model.steps.add((part, k))
                model.missing[part, k].bounds = 0, spares
                losses.append(gain * model.missing[part, k])
            missing = sum(model.missing[part, k] for k in steps)
            model.shelf[part] = model.stock[part] + missing >= max(steps, default=0)
    model.cost = pyo.Expression(expr=sum(row.price * model.stock[row.part] for row in instance.parts))
    model.loss = pyo.Expression(expr=sum(losses))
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
    ends = np.unique(np.clip(reference + _OFFSETS, 0, len(gains))).tolist()
    return {
        end: (end - begin, float(gains[begin:end].sum()) / (end - begin)) for begin, end in pairwise(ends)
    }
