"""What is asked of a solver, and what it replies, in the same terms for all of them."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from fleetmend.core.arrays import Floats
from fleetmend.core.run import Run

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


@dataclass(frozen=True)
class Reply:
    """A solver's claims about a scaled program, not yet checked."""

    status: Literal["optimal", "infeasible", "unbounded", "infeasible-or-unbounded", "stopped"] = "stopped"
    values: Floats | None = None
    bound: float | None = None
    duals: Floats | None = None


def seconds_for_solver(run: Run) -> float | None:
    remaining = run.remaining()
    return remaining if remaining < LONGEST else None
