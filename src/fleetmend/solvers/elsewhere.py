"""Solvers that the user names, such as GLPK, CBC or Gurobi."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory

from fleetmend.core.errors import InputError
from fleetmend.core.run import Run, finite
from fleetmend.solvers.outcome import UNBOUNDED, Outcome, goal_of, integers_of, objective_value
from fleetmend.solvers.writing import is_linear

_GAP_OPTIONS = {"cbc": "ratioGap", "cplex": "mipgap", "glpk": "mipgap", "gurobi": "MIPGap"}


def installed(name: str) -> bool:
    try:
        return bool(pyo.SolverFactory(name).available(exception_flag=False))
    except Exception:  # Each of Pyomo's interfaces has its own way to say no.
        return False


def solve_elsewhere(
    name: str, model: Any, run: Run, gap: float, duals: bool, solve: Callable[..., Outcome]
) -> Outcome:
    """Another solver's "optimal" is a proof only with a bound that meets it, or on a linear program.

    ``solve`` drives one of Pyomo's newer interfaces, as it does for HiGHS and SCIP.
    """
    limit = finite(run.remaining())
    try:
        if name in SolverFactory:
            solver = SolverFactory(name)
            settings = {"time_limit": limit} | ({"rel_gap": gap} if "rel_gap" in solver.config else {})
            outcome = solve(solver, model, run, duals and "scip" not in name, **settings)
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
    if linear and not integers_of(model):
        return Outcome(True, outcome.proved, value if outcome.proved else None, outcome.duals)
    closed = None not in (value, outcome.bound) and math.isclose(value or 0, outcome.bound or 0, rel_tol=1e-6)
    return Outcome(True, outcome.proved and closed, outcome.bound)


def _solve_legacy(name: str, model: Any, limit: float | None, gap: float, duals: bool) -> Outcome:
    options = {_GAP_OPTIONS[name]: gap} if name in _GAP_OPTIONS else {}
    if name == "cbc":  # By default it passes over any solution that is better by less than 1e-5.
        options["increment"] = 1e-12
    settings = {"timelimit": math.ceil(limit)} if limit else {}
    with _dual_suffix(model, duals and not integers_of(model)) as prices:
        results = pyo.SolverFactory(name).solve(model, load_solutions=False, options=options, **settings)
        ended = results.solver.termination_condition
        if ended == pyo.TerminationCondition.unbounded:
            raise InputError(UNBOUNDED)
        if ended == pyo.TerminationCondition.infeasible or not len(results.solution):
            return Outcome(found=False, proved=ended == pyo.TerminationCondition.infeasible)
        if ended == pyo.TerminationCondition.intermediateNonInteger:
            return Outcome(found=False, proved=False)
        model.solutions.load_from(results)
        if objective_value(model) is None:
            return Outcome(found=False, proved=False)
        proved, minimizing = pyo.check_optimal_termination(results), goal_of(model).is_minimizing()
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
