"""Pyomo models on HiGHS, SCIP or a solver that the user names: compile, scale, solve and check."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pkgutil import resolve_name
from typing import Any

import numpy as np

from fleetmend.core.edits import Model
from fleetmend.core.run import Expired, Run, at_most, checkpoint, checkpoints
from fleetmend.errors import InputError, format_list
from fleetmend.solvers.mathprog.background import supervise
from fleetmend.solvers.mathprog.checking import Verdict, check
from fleetmend.solvers.mathprog.other_solvers import installed, solve_elsewhere, version_elsewhere
from fleetmend.solvers.mathprog.outcome import NONLINEAR, UNBOUNDED, Outcome, Reply, Request, objective_value
from fleetmend.solvers.mathprog.program import Program, compile_model
from fleetmend.solvers.mathprog.recording import Recorder
from fleetmend.solvers.mathprog.scaling import Scaling, scaling_of
from fleetmend.solvers.mathprog.settings import COARSEST, as_asked, believed
from fleetmend.solvers.mathprog.solver_table import Solver, solver_named

ATTEMPTS = 3
"""An answer that breaks a row is sought again, with finer tolerances and that row magnified."""
CLOSED = 1e-5
"""How near its bound, beyond the gap asked for, the recomputed objective of a proved answer must be."""
SCIP = {"numerics/feastol": 1e-7}
"""At SCIP's default, the errors of a chain of products add up to more than a proof allows."""
UNREDUCED = {"presolving/maxrounds": 0, "conflict/enable": False}
"""SCIP without the reductions that have been seen to cut off an optimum."""
CHECK_SECONDS = 1.0
"""The least time for the search that checks a proof."""
BEATEN = 1e-6
"""The gain in the objective that overturns a proof."""
TOO_WIDE = "the model's numbers span more than a solver can hold, so nothing is proved"


def optimize(
    model: Model,
    run: Run,
    *,
    highs: Mapping[str, Any] | None = None,
    scip: Mapping[str, Any] | None = None,
    gap: float = 0.0,
    duals: bool = False,
    warm_start: bool = False,
) -> Outcome:
    """Solve a model in the time that a run has left: on HiGHS if it is linear, and on SCIP if not.

    A solution counts only if it meets the model's rows, bounds and integrality. A solver that fails, or is
    stopped, is an outcome and no exception.

    Args:
        model: A Pyomo model, whose variables get the solution.
        run: The method's run. Its solver, ``gap``, ``solver.KEY`` options and ``verbose`` reach the solver.
        highs: Further options for HiGHS.
        scip: Further options for SCIP.
        gap: The relative gap at which the solver may stop.
        duals: Whether to ask for the duals of a linear program.
        warm_start: Whether to start from the values that the integer variables hold.
    """
    return solve_model(model, run, usual_request(highs, scip, gap=gap, duals=duals, warm_start=warm_start))


def usual_request(highs: Mapping[str, Any] | None, scip: Mapping[str, Any] | None, **asked: Any) -> Request:
    """What `optimize` asks of a solver."""
    return Request({"highs": highs or {}, "scip": {**SCIP, **(scip or {})}}, cross_check=True, **asked)


def solve_model(model: Model, run: Run, request: Request) -> Outcome:
    """`optimize`, with all that a `Request` can ask."""
    try:
        with checkpoints(run):
            checkpoint()
            program = compile_model(model)
            recorder = Recorder(model, program, run, request.objective_at)
            solver = _solver_for(program, run)
            request = as_asked(request, solver, run)
            started = run.elapsed()
            outcome = solve_checked(solver, program, request, run, recorder)
            if not (program.is_linear or solver.proves_nonlinear):
                note = f"what {solver.name} claims to prove of a nonlinear model is not relied on"
                return Outcome(outcome.found, proved=False, warnings=(*outcome.warnings, note))
            outcome = believed(outcome, solver, run)
            if again := _second_search(outcome, solver, program, request):
                with at_most(max(CHECK_SECONDS, run.elapsed() - started), run):
                    outcome = _cross_checked(outcome, solver, model, program, again, run)
    except Expired:
        return Outcome(found=False, proved=False)
    return outcome


def _second_search(first: Outcome, solver: Solver, program: Program, request: Request) -> Request | None:
    """What to ask of HiGHS or SCIP to check a proof, if it is of a kind that has been seen to be false."""
    if not first.proved or (first.found and not (program.costs.any() or program.nonlinear_costs)):
        return None
    scip = {**SCIP, **request.options.get("scip", {})}
    if solver.name == "scip":
        fragile = request.cross_check and not program.is_linear and program.integer.any()
        needed = fragile and not UNREDUCED.items() <= scip.items()
        scip |= UNREDUCED
    else:
        needed = solver.name != "highs" and not (program.is_linear and first.found)
    return replace(request, options={**request.options, "scip": scip}, on_bound=None) if needed else None


def _cross_checked(
    first: Outcome, solver: Solver, model: Model, program: Program, again: Request, run: Run
) -> Outcome:
    """The first outcome, unless a second search finds a solution that it had ruled out."""
    values = [variable.value for variable in program.variables]
    claimed = objective_value(model) if first.found else None
    checker = _default_for(program)
    second = Outcome(found=False, proved=False)
    with suppress(InputError):  # Another solver may know a function that SCIP lacks.
        second = solve_checked(solver_named(checker), program, again, run)
    overturned = second.found and not first.found
    if second.found and claimed is not None and (found := objective_value(model)) is not None:
        gain = found - claimed if program.maximize else claimed - found
        overturned = gain > again.gap * abs(claimed) + BEATEN * max(1.0, abs(claimed))
    if not overturned:
        program.load(values)
        return first
    if solver.name == checker:
        return second
    note = f"{checker} found a solution that {solver.name} had ruled out, and its answer is used"
    return replace(second, warnings=(*second.warnings, note))


def require_solver(name: str) -> None:
    """Refuse a solver that `optimize` could not use."""
    solver = solver_named(name)
    if not (_session_of(solver.session) or installed(solver.name)):
        cure = (
            f"; `pip install {solver.package}` brings it" if solver.package else ", or Pyomo does not know it"
        )
        raise InputError(f"solver {name!r} is not installed{cure}")


@cache
def _session_of(path: str | None) -> Any:
    """The `Session` class that calls a solver's library, if that is installed and recent enough."""
    try:
        return resolve_name(f"{__package__}.{path}") if path else None
    except ImportError:
        return None


@cache
def _version_of(name: str) -> str:
    """A solver's name and version: "highs 1.16.1"."""
    solver = solver_named(name)
    session = _session_of(solver.session)
    return f"{solver.name} {session.version() if session else version_elsewhere(solver.name)}".strip()


def _default_for(program: Program) -> str:
    return "highs" if program.is_linear else "scip"


def _solver_for(program: Program, run: Run) -> Solver:
    name = run.solver or _default_for(program)
    with run.untimed():
        require_solver(name)
        version = _version_of(name)
    if version not in run._effort.solvers:
        run._effort.solvers.append(version)
    solver = solver_named(name)
    if solver.name == "highs" and not program.is_linear:
        raise InputError(NONLINEAR.format(name))
    return solver


def solve_checked(
    solver: Solver, program: Program, request: Request, run: Run, recorder: Recorder | None = None
) -> Outcome:
    """Solve a compiled model, and again if the answer breaks a row."""
    if _plainly_infeasible(program):
        return Outcome(found=False, proved=True)
    scaling = scaling_of(program)
    bound = None
    warnings = () if scaling.faithful else (TOO_WIDE,)
    before = [variable.value for variable in program.variables]
    for attempt in range(ATTEMPTS):
        reply = _ask(solver, program, scaling, replace(request, strict=attempt > 0), run)
        has_no_optimum = reply.status in ("infeasible", "unbounded", "infeasible-or-unbounded")
        verdict = None
        if reply.values is not None and not has_no_optimum:
            verdict = check(program, reply.values, scaling.units)
        broken = _broken(program, verdict, request) if verdict else []
        if recorder:
            recorder.record(reply, scaling.objective, verdict.objective if verdict and not broken else None)
        if has_no_optimum:
            # CBC says "infeasible" when its time runs out in preprocessing.
            ended = scaling.faithful and not run.expired()
            proved = ended and _is_infeasible(reply, solver, program, request, run)
            return Outcome(found=False, proved=proved, warnings=() if proved else warnings)
        if reply.bound is not None and scaling.faithful:
            bound = reply.bound / scaling.objective
        if verdict is None:
            break
        if not broken:
            return _accepted(program, scaling, request, reply, verdict)
        program.load(before)
        warnings = (f"the solver's answer breaks {format_list(broken)}, and is not used",)
        scaling = scaling.magnified(verdict.rows)
        if run.expired():
            break
    return Outcome(found=False, proved=False, bound=bound, warnings=warnings)


def _plainly_infeasible(program: Program) -> bool:
    """Whether bounds cross, or a row without variables fails. Solvers differ on both."""
    constant = program.row_sums(program.coefficients != 0) == 0
    constant[list(program.nonlinear)] = False
    failing = constant & ((program.row_lower > 0) | (program.row_upper < 0))
    return bool(
        (failing | (program.row_lower > program.row_upper)).any() or any(program.lower > program.upper)
    )


def _ask(solver: Solver, program: Program, scaling: Scaling, request: Request, run: Run) -> Reply:
    if not program.variables:
        return Reply("optimal", np.zeros(0), program.offset * scaling.objective)
    scaled = scaling.applied(program)
    listener = request.on_bound
    on_bound = (lambda bound: listener(bound / scaling.objective)) if listener else None
    if session := _session_of(solver.session):
        return supervise(session(scaled, request, run), run, on_bound)
    return solve_elsewhere(solver, scaled, request, run)


def _is_infeasible(reply: Reply, solver: Solver, program: Program, request: Request, run: Run) -> bool:
    """Settle a claim that there is no optimum. Without its objective, a model cannot be unbounded."""
    if reply.status == "infeasible":
        return True
    if reply.status == "unbounded":
        raise InputError(UNBOUNDED)
    if not (program.costs.any() or program.nonlinear_costs):
        return True
    aimless = replace(program, costs=np.zeros_like(program.costs), nonlinear_costs=[])
    outcome = solve_checked(solver, aimless, replace(request, on_bound=None), run)
    if outcome.found:
        raise InputError(UNBOUNDED)
    return outcome.proved


def _broken(program: Program, verdict: Verdict, request: Request) -> list[str]:
    if request.rechecked == "all":
        return []
    exempt = set(map(id, request.rechecked))
    rows = (program.constraints[row] for row in verdict.rows)
    return [row.name for row in rows if id(row) not in exempt] + verdict.others


def _accepted(
    program: Program, scaling: Scaling, request: Request, reply: Reply, verdict: Verdict
) -> Outcome:
    if not scaling.faithful:
        return Outcome(found=True, proved=False, warnings=(TOO_WIDE,))
    proved = reply.status == "optimal"
    bound = None if reply.bound is None else reply.bound / scaling.objective
    if proved and bound is not None and (request.tuned or request.rechecked != "all"):
        size = max(verdict.magnitude + abs(program.offset), abs(bound), 1 / scaling.objective)
        proved = (
            abs(verdict.objective - bound) <= (COARSEST if request.tuned else request.gap + CLOSED) * size
        )
    duals = {}
    if request.duals and proved and reply.duals is not None:
        prices = reply.duals * scaling.rows / scaling.objective
        duals = dict(zip(program.constraints, prices.tolist(), strict=True))
    return Outcome(True, proved, bound, duals)
