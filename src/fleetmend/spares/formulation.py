"""The separable approximation as a mixed-integer linear program.

It follows the table in formulations/spares.md. Each part's loss is a convex, piecewise-linear function of
its stock, taken around the *reference*: the stock of marginal analysis. Losses are multiples of their total
there, which keeps them near 1.
"""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from fleetmend.core.edits import Edits, Model
from fleetmend.core.problem import Decision
from fleetmend.core.run import Run, checkpoint
from fleetmend.modeling.formulation import EditableModel, Formulation
from fleetmend.spares.evaluate import (
    assess,
    counts_of,
    decision_of,
    least_availability,
    require_goal,
    stock_of,
)
from fleetmend.spares.fleet import TINY, fleet_of, stoppable_if
from fleetmend.spares.instance import Spares
from fleetmend.spares.marginal_analysis import Availability, marginal_stock

FEW_PARTS = 100
"""A model of up to this many parts is finished even after time has run out."""
LEAST_LOSS_UNIT = 1e-9
"""The unit of loss where the reference has next to none."""
LEAST_GAIN = 1e-7
"""Spares that gain less than this share of the mean part's loss at the reference are left out."""
NEAR = 50
"""Further than this from the reference, a part's spares are grouped into ever longer steps."""
DISTANCES = np.r_[np.arange(NEAR), NEAR * 1.2 ** np.arange(45)].astype(int)
STEP_ENDS = np.r_[-DISTANCES, DISTANCES]
"""The stocks at which steps end, relative to the reference."""

HIGHS = {"mip_feasibility_tolerance": 1e-9, "small_matrix_value": 1e-12}
"""At its defaults, HiGHS would drop the smallest gains, and miss a limit by more than is allowed."""
MOST_ROUNDS = 12
LEAST_TIGHTENING = 1e-6
"""The least by which a cut lowers the loss, so that the solver cannot give the same stock again."""


def build(instance: Spares) -> Model:
    require_goal(instance)
    losses = _PiecewiseLosses(instance)
    model = EditableModel("spares")
    with stoppable_if(len(instance.parts) > FEW_PARTS):
        steps = {row.part: losses.steps(position) for position, row in enumerate(instance.parts)}
        _add_data(model, instance, steps)
        _add_variables(model, steps)
        _add_shelf(model, steps)
    _add_totals(model, instance)
    if instance.budget is not None and fleet_of(instance).prices.any():
        model.budget = pyo.Constraint(expr=model.cost <= instance.budget, doc="The cost is within the budget")
    if instance.target is None:
        model.least_loss = pyo.Objective(expr=model.loss, doc="The least loss, and so the most availability")
    else:
        _add_target(model, losses)
        model.least_cost = pyo.Objective(expr=model.cost, doc="The least cost")
    load(instance, model, decision_of(instance, losses.reference))
    return model


class _Step(NamedTuple):
    """One linear piece of a part's loss."""

    end: int
    """The stock at which it ends."""
    spares: int
    gain: float
    """The mean gain of those spares."""


def _add_data(model: Model, instance: Spares, steps: dict[str, list[_Step]]) -> None:
    prices = {row.part: row.price for row in instance.parts}
    gains = {(part, step.end): step.gain for part in steps for step in steps[part]}
    model.parts = pyo.Set(initialize=list(prices), doc="The parts")
    model.steps = pyo.Set(dimen=2, doc="A part, and the stock k at which a linear piece of its loss ends")
    for part in model.parts:
        checkpoint()
        model.steps.update([(part, step.end) for step in steps[part]])
    model.price = pyo.Param(model.parts, initialize=prices, doc="The price of one spare")
    model.gain = pyo.Param(model.steps, initialize=gains, doc="The fall in loss with each spare of the step")


def _add_variables(model: Model, steps: dict[str, list[_Step]]) -> None:
    model.stock = pyo.Var(model.parts, domain=pyo.NonNegativeIntegers, dense=False, doc="The spares held")
    model.missing = pyo.Var(model.steps, dense=False, doc="The spares of the step that are not held")
    for part in model.parts:
        checkpoint()
        for step in steps[part]:
            model.missing[part, step.end].bounds = (0, step.spares)


def _add_shelf(model: Model, steps: dict[str, list[_Step]]) -> None:
    @model.Constraint(model.parts, doc="Each useful spare is held or missing")
    def shelf(model: Model, part: str) -> Any:
        checkpoint()
        useful = steps[part][-1].end if steps[part] else 0
        return model.stock[part] + sum(model.missing[part, step.end] for step in steps[part]) >= useful


def _add_totals(model: Model, instance: Spares) -> None:
    paid_for = model.stock
    if instance.has_stock:
        owned = {row.part: row.on_hand for row in instance.parts}
        model.on_hand = pyo.Param(model.parts, initialize=owned, doc="The spares that are owned")
        model.buy = paid_for = pyo.Var(model.parts, domain=pyo.NonNegativeReals, doc="The spares bought")

        @model.Constraint(model.parts, doc="A spare is owned or bought")
        def supply(model: Model, part: str) -> Any:
            return model.stock[part] <= model.on_hand[part] + model.buy[part]

    @model.Expression(doc="The price of the spares that are not yet owned")
    def cost(model: Model) -> Any:
        return sum(price * paid_for[part] for part, price in model.price.items())

    @model.Expression(doc="The fall in the logarithm of availability through missing spares")
    def loss(model: Model) -> Any:
        return sum(gain * model.missing[step] for step, gain in model.gain.sparse_items())


def _add_target(model: Model, losses: "_PiecewiseLosses") -> None:
    model.loss_unit = pyo.Param(
        initialize=losses.unit, doc="The fall in the logarithm of availability for a loss of 1"
    )
    model.allowance = pyo.Param(
        initialize=losses.allowance(), mutable=True, doc="The loss at which availability falls to the target"
    )
    model.target = pyo.Constraint(expr=model.loss <= model.allowance, doc="Availability reaches the target")


class _PiecewiseLosses:
    """The separable losses around the reference, in linear pieces."""

    def __init__(self, instance: Spares) -> None:
        self.instance = instance
        self.fleet = fleet_of(instance)
        separable, stock = marginal_stock(instance, Availability(self.fleet, "aggregation"), Run())
        self.reference = separable.highest if stock is None else stock
        self.gains = separable.gains_by_part
        self.reference_loss = float(separable.losses(self.reference).sum())
        self.unit = max(self.reference_loss, LEAST_LOSS_UNIT)

    def steps(self, part: int) -> list[_Step]:
        checkpoint()
        gains = self.gains[part] / self.unit
        gains = gains[gains > LEAST_GAIN / len(self.gains)]
        ends = np.unique(np.clip(self.reference[part] + STEP_ENDS, 0, len(gains))).tolist()
        return [
            _Step(end, end - begin, float(gains[begin:end].sum()) / (end - begin))
            for begin, end in pairwise(ends)
        ]

    def allowance(self) -> float:
        """The loss at which availability falls to the target."""
        _, performance = assess(self.fleet, self.reference)
        margin = math.log(performance.availability / max(least_availability(self.instance), TINY))
        return (self.reference_loss + margin) / self.unit


# Between the model and a decision


def read(instance: Spares, model: Model) -> Decision:
    return {"stock": {part: round(model.stock[part].value or 0) for part in fleet_of(instance).names}}


def load(instance: Spares, model: Model, decision: Decision) -> None:
    """Set the stock. The solver completes the other variables."""
    for part, count in counts_of(instance, decision).items():
        model.stock[part].value = count


def cut(instance: Spares, model: Model, decision: Decision, edits: Edits, earlier: int = 0) -> list[Any]:
    """A tighter limit on the loss, if the evaluator finds that the stock misses the target.

    It makes up half of the shortfall, doubled for each ``earlier`` cut, but leaves a quarter of the loss.
    """
    if instance.target is None or edits.altered_components & {"target", "allowance"}:
        return []
    _, performance = assess(fleet_of(instance), stock_of(instance, decision))
    target = least_availability(instance)
    if performance.availability >= target:
        return []
    shortfall = math.log(target / performance.availability) / model.loss_unit.value
    tightening = max(shortfall / 2, LEAST_TIGHTENING) * 2**earlier
    loss = min(model.loss() or 0.0, model.allowance.value)
    return [model.loss <= max(loss - tightening, loss / 4)]


MILP = Formulation(build, read, load, cut, exact=False, highs=HIGHS, rounds=MOST_ROUNDS)
