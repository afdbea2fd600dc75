"""Solvers that the user names, such as GLPK, CBC or Ipopt, through Pyomo's interfaces to them."""

import logging
import math
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.core.expr import LinearExpression, MonomialTermExpression, replace_expressions

from fleetmend.core.arrays import Floats
from fleetmend.core.edits import Model
from fleetmend.core.run import Expired, Run, checkpoint, finite
from fleetmend.errors import InputError
from fleetmend.solvers.mathprog.background import POLL
from fleetmend.solvers.mathprog.logs import cbc_progress, glpk_nodes
from fleetmend.solvers.mathprog.outcome import NONLINEAR, Reply, Request, seconds_for_solver
from fleetmend.solvers.mathprog.program import Program, Terms
from fleetmend.solvers.mathprog.settings import options_for, time_limit_for
from fleetmend.solvers.mathprog.solver_table import Solver

CLOSED_GAP = 1e-6
"""A bound within this share of the objective meets it."""
_GAP_KEY = re.compile("gap|ratio|allow", re.IGNORECASE)
_STATUSES: dict[Any, Any] = {
    TerminationCondition.convergenceCriteriaSatisfied: "optimal",
    TerminationCondition.provenInfeasible: "infeasible",
    TerminationCondition.unbounded: "unbounded",
    TerminationCondition.infeasibleOrUnbounded: "infeasible-or-unbounded",
    pyo.TerminationCondition.infeasible: "infeasible",
    pyo.TerminationCondition.unbounded: "unbounded",
    pyo.TerminationCondition.infeasibleOrUnbounded: "infeasible-or-unbounded",
}
_one_at_a_time = threading.Lock()
"""Pyomo keeps the temporary files of all threads on one stack."""


def installed(name: str) -> bool:
    try:
        with _unlogged():
            # Asked not to raise, Pyomo swaps the root logger's handlers, which fails between threads.
            return bool(pyo.SolverFactory(name).available(exception_flag=True))
    except Exception:  # Each of Pyomo's interfaces has its own way to say no.
        return False


@cache
def version_elsewhere(name: str) -> str:
    """The version that a solver states, or "" if it states none."""
    try:
        with _unlogged():
            parts = list(pyo.SolverFactory(name).version())
    except Exception:  # As in `installed`.
        return ""
    if len(parts) == 4 and not parts[-1]:  # Pyomo pads a version to four numbers.
        parts.pop()
    return ".".join(map(str, parts))


def solve_elsewhere(solver: Solver, program: Program, request: Request, run: Run) -> Reply:
    """Another solver's "optimal" is a proof only with a bound that meets it, or on a linear program."""
    name = solver.name
    model = _model_of(program, request.warm_start)
    is_lp = program.is_linear and not program.integer.any()
    request = replace(request, duals=request.duals and is_lp)
    try:
        with _turn(run), _unlogged():
            solve = _solve if name in SolverFactory else _solve_legacy
            reply = solve(solver, model, request, run)
    except Exception as error:
        if run.expired():  # Ctrl-C reached the solver's process too, or Pyomo killed it for being late.
            return Reply()
        # Pyomo has no type for this error, and would name a row of our copy of the model.
        if "nonlinear terms" in str(error):
            raise InputError(NONLINEAR.format(name)) from None
        raise InputError(f"solver {name!r} could not solve this model: {error}") from None
    if reply.values is None:
        return reply if program.is_linear or reply.status == "unbounded" else Reply(nodes=reply.nodes)
    value = finite(pyo.value(model.goal, exception=False))
    if is_lp:
        return replace(reply, bound=value if reply.status == "optimal" else None, nodes=0)
    if value is None or reply.bound is None or not math.isclose(value, reply.bound, rel_tol=CLOSED_GAP):
        return replace(reply, status="stopped")
    return reply


def _model_of(program: Program, warm_start: bool) -> Any:
    """The scaled program as a model of its own, so that Pyomo leaves no trace in the user's."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(program.variables)))
    columns = list(model.x.values())
    for j, (column, variable) in enumerate(zip(columns, program.variables, strict=True)):
        column.domain = pyo.Integers if program.integer[j] else pyo.Reals
        column.bounds = finite(program.lower[j]), finite(program.upper[j])
        if warm_start or not program.is_linear:  # A local solver needs a start.
            column.set_value(variable.value, skip_validation=True)
    renamed = {key: columns[j] for key, j in program.column_of.items()}

    def body(entries: list[tuple[float, int]], terms: Terms) -> Any:
        linear = [MonomialTermExpression((weight, columns[j])) for weight, j in entries or [(0.0, 0)]]
        return LinearExpression(linear) + sum(w * replace_expressions(term, renamed) for w, term in terms)

    model.rows = pyo.Constraint(range(len(program.constraints)))
    for row, sides in enumerate(zip(program.row_lower, program.row_upper, strict=True)):
        checkpoint()
        low, high = map(finite, sides)
        if (low, high) != (None, None) and (program.entries(row) or row in program.nonlinear):
            level = body(program.entries(row), program.nonlinear.get(row, []))
            model.rows[row] = level == low if low == high else (low, level, high)
    for number, members in enumerate(program.ordered_sets):
        rule = [columns[j] for j in members.columns], members.weights
        model.add_component(f"set{number}", pyo.SOSConstraint(rule=lambda _, r=rule: r, sos=members.level))
    costs = [(cost, j) for j, cost in enumerate(program.costs.tolist()) if cost]
    model.goal = pyo.Objective(
        expr=body(costs, program.nonlinear_costs) + program.offset,
        sense=pyo.maximize if program.maximize else pyo.minimize,
    )
    return model


def _solve(solver: Solver, model: Model, request: Request, run: Run) -> Reply:
    interface = SolverFactory(solver.name)
    results = interface.solve(
        model,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
        time_limit=seconds_for_solver(run),
        tee=[sys.stderr] if run.verbose else False,
        solver_options=options_for(solver, request, run),
        **({"rel_gap": request.gap} if "rel_gap" in interface.config else {}),
    )
    if results.termination_condition == TerminationCondition.interrupted:
        run.interrupted = True
    status = _STATUSES.get(results.termination_condition, "stopped")
    bound = finite(results.objective_bound)
    nodes = _count(getattr(results.extra_info, "NodeCount", None))
    if results.solution_status not in (SolutionStatus.optimal, SolutionStatus.feasible):
        return Reply(status, bound=bound, nodes=nodes)
    results.solution_loader.load_vars()
    priced = request.duals and status == "optimal"
    duals = _duals(model, results.solution_loader.get_duals()) if priced else None
    return Reply(status, _values(model), bound, duals, nodes)


def _solve_legacy(solver: Solver, model: Model, request: Request, run: Run) -> Reply:
    interface = pyo.SolverFactory(solver.name)
    options = options_for(solver, request, run)
    integer = any(column.is_integer() for column in model.x.values())
    settings: dict[str, Any] = {}
    if (seconds := time_limit_for(solver, options, run)) is not None:
        settings["timelimit"] = max(1, math.ceil(seconds))  # Pyomo kills a process that overruns this.
        if solver.time_limit:
            options[solver.time_limit] = settings["timelimit"]
    if request.warm_start and integer and interface.warm_start_capable():
        settings["warmstart"] = True
    if request.duals:
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    with redirect_stdout(sys.stderr) if run.verbose else nullcontext():
        results = interface.solve(model, load_solutions=False, options=options, tee=run.verbose, **settings)
    finished = run.elapsed()
    ended = results.solver.termination_condition
    log = getattr(interface, "_log", None) or ""
    stated = results.solver.statistics.branch_and_bound.number_of_created_subproblems
    nodes = glpk_nodes(log) if solver.name == "glpk" else _count(stated)
    if ended in _STATUSES:
        return Reply(_STATUSES[ended], nodes=nodes)
    if not len(results.solution) or ended == pyo.TerminationCondition.intermediateNonInteger:
        return Reply(nodes=nodes)
    model.solutions.load_from(results)
    proved = pyo.check_optimal_termination(results)
    minimizing = model.goal.is_minimizing()
    bound = results.problem.lower_bound if minimizing else results.problem.upper_bound
    # Pyomo reads the bound of an unfinished maximisation from CBC's log with the wrong sign.
    if not isinstance(bound, float) or (solver.name == "cbc" and not proved and not minimizing):
        bound = None
    # After a stop at a gap, Pyomo may give the objective itself as the bound.
    gaps = [request.gap, *(value for key, value in run.solver_options().items() if _GAP_KEY.search(key))]
    if request.tuned and integer and any(gaps):
        proved = False
        if bound is not None and math.isclose(bound, pyo.value(model.goal), rel_tol=CLOSED_GAP):
            bound = None
    duals = _duals(model, model.dual) if request.duals else None
    reply = Reply("optimal" if proved else "stopped", _values(model), finite(bound), duals, nodes)
    if solver.name == "cbc" and integer:
        started = finished - results.solver.time
        history = cbc_progress(log, started, pyo.value(model.goal))
        return replace(reply, history=tuple(point for point in history if point.seconds <= finished))
    return reply


def _count(stated: object) -> int | None:
    """Pyomo holds a count as a number, as text, or as a mark that there is none."""
    digits = str(stated).removesuffix(".0")
    return int(digits) if digits.isdecimal() else None


def _values(model: Model) -> Floats:
    """A variable that is in no row is not sent to the solver, and takes any value within its bounds."""
    for column in model.x.values():
        if column.value is None:
            low, high = column.bounds
            least = np.clip(0.0, -math.inf if low is None else low, math.inf if high is None else high)
            column.set_value(float(least), skip_validation=True)
    return np.array([column.value for column in model.x.values()], dtype=float)


def _duals(model: Model, prices: Any) -> Floats:
    rows = model.rows
    return np.array([prices.get(rows[row], 0.0) if row in rows else 0.0 for row in rows.index_set()])


@contextmanager
def _turn(run: Run) -> Iterator[None]:
    while not _one_at_a_time.acquire(timeout=POLL):
        if run.expired():
            raise Expired
    try:
        yield
    finally:
        _one_at_a_time.release()


@contextmanager
def _unlogged() -> Iterator[None]:
    """Pyomo logs a solver's troubles to standard output. Hold back those of this thread, and no others."""
    thread = threading.get_ident()
    loggers = [logging.getLogger(name) for name in ("pyomo.core", "pyomo.opt", "pyomo.solvers")]
    # A logger's filter does not see the records of its children, but Pyomo's own handler does.
    filtered: list[logging.Filterer] = [*loggers, *logging.getLogger("pyomo").handlers]

    def from_another_thread(_: logging.LogRecord) -> bool:
        return threading.get_ident() != thread

    for each in filtered:
        each.addFilter(from_another_thread)
    try:
        yield
    finally:
        for each in filtered:
            each.removeFilter(from_another_thread)
