"""Pyomo models on HiGHS, SCIP or a solver that the user names: one status, one clock, no noise."""

import logging
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import highspy  # noqa: F401  (Pyomo would import it later, on the clock.)
import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.contrib.solver.solvers.highs import Highs
from pyomo.contrib.solver.solvers.scip.scip_direct import ScipDirect
from pyomo.core.expr.numvalue import is_constant

from fleetmend.core.errors import InputError
from fleetmend.core.run import Run, finite
from fleetmend.solvers.writing import is_linear

_UNBOUNDED = "the model is unbounded: its objective can improve without end"
# On products of probabilities, dual reductions and aggregation now and then cut off the optimum.
_SCIP_OPTIONS = {
    "display/verblevel": 0,
    "misc/allowstrongdualreds": False,
    "misc/allowweakdualreds": False,
    "presolving/donotaggr": True,
    "presolving/donotmultaggr": True,
}
_GAP_OPTIONS = {"cbc": "ratioGap", "cplex": "mipgap", "glpk": "mipgap", "gurobi": "MIPGap"}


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
        warm_start = all(var.value is not None for var in _integers(model))
    settings: dict[str, Any] = {"rel_gap": gap, "abs_gap": 0.0, "warmstart_discrete_vars": warm_start}
    with _quiet():
        if name in ("highs", "appsi_highs"):
            if run.solver and not is_linear(model):
                raise InputError(f"solver {name!r} cannot solve this model, which is nonlinear")
            options = {"random_seed": run.seed, "output_flag": False, **(highs or {})}
            return _solve(_Highs(run), model, run, duals, solver_options=options, **settings)
        if name == "scip_direct" or (name == "scip" and not _installed(name)):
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
        return _solve_elsewhere(name, model, run, gap, duals)


def objective_value(model: Any) -> float | None:
    """The model's active objective at the values that its variables hold."""
    return finite(pyo.value(_goal(model), exception=False))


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
        raise InputError(_UNBOUNDED)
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
    if duals and proved and not _integers(model):
        prices = results.solution_loader.get_duals()
    return Outcome(found=True, proved=proved, bound=bound, duals=prices)


def _infeasible_or_unbounded(model: Any, run: Run) -> Outcome:
    """Settle which: without its objective, a model cannot be unbounded."""
    goal = _goal(model)
    if is_constant(goal.expr):
        return Outcome(found=False, proved=True)
    expression = goal.expr
    goal.expr = 0
    try:
        outcome = optimize(model, run)
    finally:
        goal.expr = expression
    if outcome.found:
        raise InputError(_UNBOUNDED)
    return Outcome(found=False, proved=outcome.proved)


def _goal(model: Any) -> Any:
    return next(model.component_data_objects(pyo.Objective, active=True))


def _integers(model: Any) -> list[Any]:
    return [var for var in model.component_data_objects(pyo.Var) if var.is_integer()]


def require_solver(name: str) -> None:
    """Refuse a solver that `optimize` could not use."""
    with _quiet():
        if name not in ("highs", "appsi_highs", "scip", "scip_direct") and not _installed(name):
            raise InputError(f"solver {name!r} is not installed, or Pyomo does not know it")


def _installed(name: str) -> bool:
    try:
        return bool(pyo.SolverFactory(name).available(exception_flag=False))
    except Exception:  # Each of Pyomo's interfaces has its own way to say no.
        return False


def _solve_elsewhere(name: str, model: Any, run: Run, gap: float, duals: bool) -> Outcome:
    """Another solver's "optimal" is a proof only with a bound that meets it, or on a linear program."""
    with run.untimed():
        require_solver(name)
    limit = finite(run.remaining())
    try:
        if name in SolverFactory:
            solver = SolverFactory(name)
            settings = {"time_limit": limit} | ({"rel_gap": gap} if "rel_gap" in solver.config else {})
            outcome = _solve(solver, model, run, duals and "scip" not in name, **settings)
        else:
            outcome = _solve_legacy(name, model, limit, gap, duals)
    except InputError:
        raise
    except Exception as error:
        if run.expired():  # Ctrl-C reached the solver's process too, or Pyomo killed it for being late.
            return Outcome(found=False, proved=False)
        raise InputError(f"solver {name!r} could not solve this model: {error}") from None
    linear = is_linear(model)
    if not outcome.found:
        return outcome if linear or "scip" in name else Outcome(found=False, proved=False)
    value = objective_value(model)
    if linear and not _integers(model):
        return Outcome(True, outcome.proved, value if outcome.proved else None, outcome.duals)
    closed = None not in (value, outcome.bound) and math.isclose(value or 0, outcome.bound or 0, rel_tol=1e-6)
    return Outcome(True, outcome.proved and closed, outcome.bound)


def _solve_legacy(name: str, model: Any, limit: float | None, gap: float, duals: bool) -> Outcome:
    options = {_GAP_OPTIONS[name]: gap} if name in _GAP_OPTIONS else {}
    if name == "cbc":  # By default it passes over any solution that is better by less than 1e-5.
        options["increment"] = 1e-12
    settings = {"timelimit": math.ceil(limit)} if limit else {}
    with _dual_suffix(model, duals and not _integers(model)) as prices:
        results = pyo.SolverFactory(name).solve(model, load_solutions=False, options=options, **settings)
        ended = results.solver.termination_condition
        if ended == pyo.TerminationCondition.unbounded:
            raise InputError(_UNBOUNDED)
        if ended == pyo.TerminationCondition.infeasible or not len(results.solution):
            return Outcome(found=False, proved=ended == pyo.TerminationCondition.infeasible)
        if ended == pyo.TerminationCondition.intermediateNonInteger:
            return Outcome(found=False, proved=False)
        model.solutions.load_from(results)
        if objective_value(model) is None:
            return Outcome(found=False, proved=False)
        proved, minimizing = pyo.check_optimal_termination(results), _goal(model).is_minimizing()
        bound = results.problem.lower_bound if minimizing else results.problem.upper_bound
        # Pyomo reads the bound of an unfinished maximisation from CBC's log with the wrong sign.
        if not isinstance(bound, float) or (name == "cbc" and not proved and not minimizing):
            bound = None
        return Outcome(True, proved, finite(bound), dict(prices.items()))


@contextmanager
def _dual_suffix(model: Any, wanted: bool) -> Iterator[Any]:
    """Pyomo's older interfaces give duals only to a model that holds a suffix named ``dual``."""
    if not wanted or model.component("dual") is not None:
        yield model.dual if wanted else {}
        return
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    try:
        yield model.dual
    finally:
        model.del_component("dual")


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
