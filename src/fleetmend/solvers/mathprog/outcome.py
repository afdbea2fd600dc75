"""What a solver said, and what a solved model holds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pyomo.environ as pyo

from fleetmend.core.run import finite

NONLINEAR = (
    "solver {!r} cannot solve this model, which is nonlinear; use SCIP, or a method with a linear model"
)
UNBOUNDED = "the model is unbounded: its objective can improve without end"


@dataclass(frozen=True)
class Outcome:
    """What a solver said. When it ``found`` a solution, the model's variables hold it."""

    found: bool
    proved: bool
    """With a solution: it is optimal. Without one: the model is infeasible."""
    bound: float | None = None
    """On the model's own objective, in the model's scale."""
    duals: Mapping[Any, float] = field(default_factory=dict)
    """By constraint, where they were asked for and the solver has them."""
    warnings: tuple[str, ...] = ()
    """Why an answer or a proof of the solver's was not accepted."""


def objective_value(model: Any) -> float | None:
    """The model's active objective at the values that its variables hold."""
    return finite(pyo.value(goal_of(model), exception=False))


def goal_of(model: Any) -> Any:
    return next(model.component_data_objects(pyo.Objective, active=True))


def integers_of(model: Any) -> list[Any]:
    return [var for var in model.component_data_objects(pyo.Var) if var.is_integer()]
