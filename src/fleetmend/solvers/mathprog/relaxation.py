"""The linear relaxation of a model: its optimum once the variables need not be whole."""

from dataclasses import replace
from typing import Protocol, runtime_checkable

import numpy as np

from fleetmend.core.edits import Model
from fleetmend.core.run import Run
from fleetmend.errors import InputError
from fleetmend.solvers.mathprog.optimize import solve_checked
from fleetmend.solvers.mathprog.outcome import Request
from fleetmend.solvers.mathprog.program import Program
from fleetmend.solvers.mathprog.solver_table import HIGHS


@runtime_checkable
class Transformed(Protocol):
    """A formulation whose objective is a function of the evaluator's, such as its logarithm."""

    def objective_at(self, model: Model, value: float) -> float:
        """The evaluator's objective at a value of the model's."""


def relaxation_of(model: Model, program: Program, formulation: object, run: Run) -> float | None:
    """The relaxation's optimum, on HiGHS. None if the model is nonlinear, or no optimum is proved in time."""
    if not program.is_linear:
        return None
    relaxed = replace(program, integer=np.zeros_like(program.integer))
    request = Request({"highs": getattr(formulation, "highs", {})})
    try:
        outcome = solve_checked(HIGHS, relaxed, request, run)
    except InputError:  # It is unbounded.
        return None
    if not outcome.proved or outcome.bound is None:
        return None
    if isinstance(formulation, Transformed):
        return formulation.objective_at(model, outcome.bound)
    return outcome.bound
