"""A claim that an edited model is infeasible, which no evaluator can check, and a second solve confirms."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import pyomo.environ as pyo

from fleetmend.core.edits import Model
from fleetmend.core.problem import Solution
from fleetmend.core.run import Run, at_most
from fleetmend.errors import InputError
from fleetmend.solvers.mathprog.cutting_planes import scratch_block
from fleetmend.solvers.mathprog.optimize import optimize
from fleetmend.solvers.mathprog.outcome import goal_of

CONFIRMED_BY = "confirmed_by"
"""The measure that names what confirmed that an edited model is infeasible."""
AS_WRITTEN = "model as written"
UNCONFIRMED = "the search took the edited model for infeasible, but a second solve did not confirm that"
CONFIRMING_SECONDS = 30.0
CONFIRMING_FACTOR = 10
"""Without a time limit, a confirmation may take this long, or this many times the search if that is more."""
FEASIBILITY = 1e-9
"""The finest tolerance that the methods use. A coarser one would admit a point that they rightly refuse."""
HIGHS = {"primal_feasibility_tolerance": FEASIBILITY, "mip_feasibility_tolerance": FEASIBILITY}
SCIP = {"numerics/feastol": FEASIBILITY, "nlp/disable": True, "presolving/maxrounds": 10}
"""Its local solver can hang, and at this tolerance its presolve of a nonlinear model may never end."""


def claims_infeasible(solution: Solution) -> bool:
    return solution.proved and solution.decision is None


def is_infeasible(model: Model, run: Run) -> bool:
    """Whether a second solver proves it of the model as written, without its objective."""
    with second_solver(model, run, confirming_seconds(run)):
        outcome = optimize(model, run, highs=HIGHS, scip=SCIP)
        return outcome.proved and not outcome.found
    return False


def confirming_seconds(run: Run) -> float:
    if run.time_limit is not None:
        return run.remaining()
    return max(CONFIRMING_SECONDS, CONFIRMING_FACTOR * run.elapsed())


@contextmanager
def second_solver(model: Model, run: Run, seconds: float) -> Iterator[None]:
    """A step in which the model has a constant objective, and the run another solver and no options.

    SCIP follows HiGHS and the default. The default follows any other, so a nonlinear model may meet SCIP
    twice. The step ends early, with no error, if its time is up or that solver cannot take the model.
    """
    before = run.solver, run.options, run.edits
    run.solver = "scip" if "highs" in (run.solver or "highs").lower() else None
    run.options = {}
    run.edits = replace(run.edits, objective=True)
    try:
        with scratch_block(model) as block, at_most(seconds, run), suppress(InputError):
            goal_of(model).deactivate()
            block.constant = pyo.Objective(expr=0)
            yield
    finally:
        run.solver, run.options, run.edits = before


def confirmed(claim: Solution, witness: str | None) -> Solution:
    """A claim of infeasibility with the name of what confirmed it, or withdrawn if nothing did."""
    if witness:
        return replace(claim, measures={**claim.measures, CONFIRMED_BY: witness})
    return replace(claim, proved=False, bound=None, warnings=[UNCONFIRMED, *claim.warnings])
