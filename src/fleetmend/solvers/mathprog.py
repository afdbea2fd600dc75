"""Pyomo models on HiGHS, SCIP or a solver that the user names: one status, one clock, no noise."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import highspy  # noqa: F401  (Pyomo would import it later, on the clock.)
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.contrib.solver.solvers.highs import Highs
from pyomo.contrib.solver.solvers.scip.scip_direct import ScipDirect
from pyomo.core.expr.numvalue import is_constant

from fleetmend.core.errors import InputError
from fleetmend.core.run import Run, finite
from fleetmend.solvers.elsewhere import installed, solve_elsewhere
from fleetmend.solvers.outcome import UNBOUNDED, Outcome, goal_of, integers_of
from fleetmend.solvers.writing import is_linear

# On products of probabilities, dual reductions and aggregation now and then cut off the optimum.
_SCIP_OPTIONS = {
    "display/verblevel": 0,
    "misc/allowstrongdualreds": False,
    "misc/allowweakdualreds": False,
    "presolving/donotaggr": True,
    "presolving/donotmultaggr": True,
}


def optimize(
    model: Any,
    run: Run,
    *,
    highs: Mapping[str, Any] | None = None,
    scip: Mapping[str, Any] | None = None,
    gap: float = 0.0,
    duals: bool = False,
    warm_start: bool = False,
) -> Outcome:
    """Solve a model in the time that ``run`` has left: on HiGHS if it is linear, and on SCIP if not.

    ``highs`` and ``scip`` hold further options for whichever runs. A solver that fails, or is stopped,
    is an outcome and no exception.
    """
    if run.expired():
        return Outcome(found=False, proved=False)
    name = run.solver or ("highs" if is_linear(model) else "scip_direct")
    if warm_start:  # SCIP takes no partial start.
        warm_start = all(var.value is not None for var in integers_of(model))
    settings: dict[str, Any] = {"rel_gap": gap, "abs_gap": 0.0, "warmstart_discrete_vars": warm_start}
    with _quiet():
        if name in ("highs", "appsi_highs"):
            if run.solver and not is_linear(model):
                raise InputError(f"solver {name!r} cannot solve this model, which is nonlinear")
            options = {"random_seed": run.seed, "output_flag": False, **(highs or {})}
            return _solve(_Highs(run), model, run, duals, solver_options=options, **settings)
        if name == "scip_direct" or (name == "scip" and not installed(name)):
            with run.untimed():
                import pyscipopt  # noqa: F401
            options = {"randomization/randomseedshift": run.seed, **_SCIP_OPTIONS, **(scip or {})}
            try:
                return _solve(_Scip(run), model, run, duals=False, solver_options=options, **settings)
            except NotImplementedError as error:
                raise InputError(f"SCIP cannot solve this model: {error}") from None
            except Exception as error:  # PySCIPOpt has no class of its own for numerical trouble.
                if not str(error).startswith("SCIP:"):
                    raise
                return Outcome(found=False, proved=False)
        with run.untimed():
            require_solver(name)
        return solve_elsewhere(name, model, run, gap, duals, _solve)


class _Highs(Highs):
    """HiGHS that starts its clock after the model is translated, and stops at Ctrl-C."""

    def __init__(self, run: Run | None = None, **settings: Any) -> None:
        super().__init__(**settings)
        if run:  # Pyomo calls this again, without the run, for each new model.
            self._run = run

    def _solve(self) -> Any:
        def check(event: Any) -> None:
            if self._run.interrupted:
                event.interrupt()

        highs = self._solver_model
        for callback in (highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt):
            callback.subscribe(check)
        self._active_config.time_limit = finite(self._run.remaining())
        return super()._solve()


class _Scip(ScipDirect):
    """SCIP that starts its clock after the model is translated. It catches Ctrl-C itself."""

    def __init__(self, run: Run) -> None:
        super().__init__()
        self._run = run

    def _create_solver_model(self, model: Any, config: Any) -> Any:
        created = super()._create_solver_model(model, config)
        config.time_limit = finite(self._run.remaining())
        return created


def _solve(solver: Any, model: Any, run: Run, duals: bool, **settings: Any) -> Outcome:
    results = solver.solve(
        model, load_solutions=False, raise_exception_on_nonoptimal_result=False, **settings
    )
    ended = results.termination_condition
    if ended == TerminationCondition.interrupted:
        run.interrupted = True
    if ended == TerminationCondition.unbounded:
        raise InputError(UNBOUNDED)
    if ended == TerminationCondition.provenInfeasible:
        return Outcome(found=False, proved=True)
    if ended == TerminationCondition.infeasibleOrUnbounded:
        return _infeasible_or_unbounded(model, run)
    bound = finite(results.objective_bound)
    if results.solution_status not in (SolutionStatus.optimal, SolutionStatus.feasible):
        return Outcome(found=False, proved=False, bound=bound)
    results.solution_loader.load_vars()
    proved = ended == TerminationCondition.convergenceCriteriaSatisfied
    prices = {}
    if duals and proved and not integers_of(model):
        prices = results.solution_loader.get_duals()
    return Outcome(found=True, proved=proved, bound=bound, duals=prices)


def _infeasible_or_unbounded(model: Any, run: Run) -> Outcome:
    """Settle which: without its objective, a model cannot be unbounded."""
    goal = goal_of(model)
    if is_constant(goal.expr):
        return Outcome(found=False, proved=True)
    expression = goal.expr
    goal.expr = 0
    try:
        outcome = optimize(model, run)
    finally:
        goal.expr = expression
    if outcome.found:
        raise InputError(UNBOUNDED)
    return Outcome(found=False, proved=outcome.proved)


def require_solver(name: str) -> None:
    """Refuse a solver that `optimize` could not use."""
    with _quiet():
        if name not in ("highs", "appsi_highs", "scip", "scip_direct") and not installed(name):
            raise InputError(f"solver {name!r} is not installed, or Pyomo does not know it")


@contextmanager
def _quiet() -> Iterator[None]:
    """Pyomo logs to standard output, which belongs to the answer."""
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)
