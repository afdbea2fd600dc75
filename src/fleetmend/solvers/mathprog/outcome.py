"""What is asked of a solver, what it replies, and what a solved model holds, in the same terms for all."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import pyomo.environ as pyo

from fleetmend.core.arrays import Floats
from fleetmend.core.edits import Model
from fleetmend.core.run import Progress, Run, finite

NONLINEAR = (
    "solver {!r} cannot solve this model, which is nonlinear; use SCIP, or a method with a linear model"
)
UNBOUNDED = "the model is unbounded: its objective can improve without end"


@dataclass(frozen=True)
class Outcome:
    """What a solver said. When it ``found`` a solution, the model's variables hold it."""

    found: bool
    """Whether it has a solution that passed the check."""
    proved: bool
    """With a solution: it is optimal. Without one: the model is infeasible."""
    bound: float | None = None
    """On the model's own objective, in the model's scale."""
    duals: Mapping[Any, float] = field(default_factory=dict)
    """By constraint, where they were asked for and the solver has them."""
    warnings: tuple[str, ...] = ()
    """Why an answer or a proof of the solver's was not accepted."""


def objective_value(model: Model) -> float | None:
    """The model's active objective at the values that its variables hold."""
    return finite(pyo.value(goal_of(model), exception=False))


def goal_of(model: Model) -> Any:
    return next(model.component_data_objects(pyo.Objective, active=True))


def integers_of(model: Model) -> list[Any]:
    return [var for var in model.component_data_objects(pyo.Var) if var.is_integer()]


LONGEST = 1e6
"""A time limit beyond this many seconds is none. GLPK counts milliseconds in 32 bits."""


@dataclass(frozen=True)
class Request:
    """Everything about one solve but the model and the clock."""

    options: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """By solver, in that solver's own names. They override our defaults."""
    gap: float = 0.0
    duals: bool = False
    warm_start: bool = False
    strict: bool = False
    """Use the finest tolerances that the solver can keep."""
    rechecked: Collection[Any] | Literal["all"] = ()
    """Constraints that the caller checks exactly, and whose near misses it wants to see."""
    on_bound: Callable[[float], None] | None = None
    """Hears of the bound on the model's objective while the solver runs, in the caller's thread."""
    tuned: bool = False
    """Whether a user set the gap or the solver's options, so that its "optimal" may mean less."""
    cross_check: bool = False
    """Whether a second search checks what SCIP proves of a nonlinear model with integers."""
    objective_at: Callable[[float], float] | None = None
    """The result's objective at a value of the model's, where the two differ."""


@dataclass(frozen=True)
class Reply:
    """A solver's claims about a scaled program, not yet checked."""

    status: Literal["optimal", "infeasible", "unbounded", "infeasible-or-unbounded", "stopped"] = "stopped"
    values: Floats | None = None
    bound: float | None = None
    duals: Floats | None = None
    nodes: int | None = None
    """Of the branch-and-bound tree."""
    objective: float | None = None
    """That of ``values``, while the solver is at work."""
    history: tuple[Progress, ...] = ()
    """Its objective and bound on the way, by the run's clock."""


def seconds_for_solver(run: Run) -> float | None:
    remaining = run.remaining()
    return remaining if remaining < LONGEST else None
