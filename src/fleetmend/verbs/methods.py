"""One run of a method, in its steps: the options, the start, the model, the search, and a fallback."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from numbers import Integral, Real
from typing import Any

from fleetmend.answers.results import Result
from fleetmend.core.collector import collector_paused
from fleetmend.core.edits import Model
from fleetmend.core.instance import Instance
from fleetmend.core.lazy import loaded
from fleetmend.core.options import MAX_EVALUATIONS, PLAIN, Option, settle, with_plain
from fleetmend.core.problem import Method, Solution
from fleetmend.core.registry import is_built_in, problem_of
from fleetmend.core.result import plain
from fleetmend.core.run import GRACE, MOST_SEED, Expired, Run, checkpoint, checkpoints, finishing, part_of
from fleetmend.errors import InputError
from fleetmend.verbs.effort import with_statistics
from fleetmend.verbs.heuristics import best_evaluated
from fleetmend.verbs.judge import PROOF_TOLERANCE, judge
from fleetmend.verbs.models import build

READING_BACK = 1.5
"""Reading the answer out of a user's model cannot be stopped, and takes this many times the comparison."""
START_SHARE = 0.25
"""The most of a time limit that goes to the method which gives another its start."""


def new_run(time_limit: Any, seed: Any, **settings: Any) -> Run:
    """A run with a user's time limit and seed, which are checked."""
    if time_limit is not None and not (isinstance(time_limit, Real) and float(time_limit) > 0):
        raise InputError(f"time limit: should be a positive number of seconds, not {time_limit!r}")
    if seed is not None and not (isinstance(seed, Integral) and 0 <= int(seed) <= MOST_SEED):
        raise InputError(f"seed: should be a whole number from 0 to {MOST_SEED}, not {seed!r}")
    limit = None if time_limit in (None, math.inf) else float(time_limit)
    return Run(limit, int(seed or 0), **settings)


def configure(run: Run, method: str, declared: Sequence[Option]) -> None:
    """Check the options that the run was given, and add the defaults."""
    given = run.options or {}
    values = settle(method, declared, run.options)
    budget = MAX_EVALUATIONS.name
    if budget in values:
        if run.max_evaluations and given.get(budget) is None:  # A benchmark's budget overrides a default.
            values[budget] = run.max_evaluations
        run.max_evaluations = values[budget]
    run.options = values


def options_in_force(run: Run) -> dict[str, Any]:
    return {name: value for name, value in run.options.items() if value is not None}


def run_method(instance: Instance, method: Method, run: Run, model: Model = None) -> tuple[Solution, Result]:
    """What a method claims, and what the evaluator makes of it. ``model`` is a user's own."""
    configure(run, method.name, with_plain(method.options, run.options))
    try:
        with checkpoints(run):
            solution = _search(instance, method, model, run)
    except Expired:
        solution = _after_expiry(instance, method, model, run)
    if run.start is not None:
        solution = _no_worse_than_start(instance, method, solution, run)
    solution = _with_work_done(solution, run)
    # From here on, only the clock can have expired.
    run.max_evaluations = None
    run.within_gap = False
    with finishing(run), collector_paused():
        result = replace(judge(instance, method, solution, run), options=options_in_force(run))
    return solution, with_statistics(result, method, run, problem_of(instance).sense_of(instance))


def _search(instance: Instance, method: Method, model: Model, run: Run) -> Solution:
    search = loaded(method.solve)
    formulate = loaded(method.formulate)
    if model is not None:
        _take_model(instance, method, model, run)
    if method.start and not (run.edits or run.option(PLAIN)):
        run.start = _start_from(instance, method.start, run)
    if model is None and formulate:
        with collector_paused():
            run.model = _build_timed(instance, method, run)
    solution = search(instance, run)
    if solution is None and not run.evaluations:
        raise InputError(f"method {method.name!r} returned no Solution, and evaluated no vector")
    solution = solution or best_evaluated(run)
    if run.edits:
        return _with_confirmation(solution, run)
    found_nothing = solution.decision is None and not solution.proved and run.start is None
    if found_nothing and method.formulation and method.exact and not run.option(PLAIN):
        return _with_fallback(instance, solution, _fallback_name(instance))
    return solution


def _build_timed(instance: Instance, method: Method, run: Run) -> Model:
    with run.untimed():
        import_module("fleetmend.modeling.formulation")  # `build` would import it on the clock.
    started = run.elapsed()
    model = build(instance, method)
    run._effort.build_seconds = run.elapsed() - started
    return model


def _take_model(instance: Instance, method: Method, model: Model, run: Run) -> None:
    """Give the run a user's model, with its edits."""
    with run.untimed():
        from fleetmend.solvers.mathprog.edits import edits_of
    with collector_paused():
        fresh = _build_timed(instance, method, run)
        built = run.elapsed()
        formulation = method.formulation
        edits = formulation.edits(instance, model, fresh) if formulation else edits_of(model, fresh)
    run.model = model
    run.edits = edits
    run.reserve(READING_BACK * (run.elapsed() - built))
    checkpoint()


def _with_confirmation(solution: Solution, run: Run) -> Solution:
    """No evaluator can check a claim that an edited model is infeasible, so a second solve does."""
    from fleetmend.solvers.mathprog import infeasibility

    if not infeasibility.claims_infeasible(solution) or infeasibility.CONFIRMED_BY in solution.measures:
        return solution
    is_confirmed = infeasibility.is_infeasible(run.model, run)
    return infeasibility.confirmed(solution, infeasibility.AS_WRITTEN if is_confirmed else None)


def _start_from(instance: Instance, name: str, run: Run) -> Any:
    """The feasible decision of another method, or None."""
    starter = next(method for method in problem_of(instance).methods if method.name == name)
    if starter.why_not(instance):
        return None
    part = part_of(run, START_SHARE * run.remaining())
    _, result = run_method(instance, replace(starter, start=None), part)
    if result.decision is not None:
        run.report(result.objective)
    return result.decision


def _no_worse_than_start(instance: Instance, method: Method, solution: Solution, run: Run) -> Solution:
    """The method's answer, or its start if it stopped before it found as good a decision."""
    problem = problem_of(instance)
    solution = replace(solution, started_by=solution.started_by or method.start)
    if solution.decision is not None:
        found = problem.evaluation(instance, plain(solution.decision), solution.evaluator)
        start = problem.evaluation(instance, plain(run.start), solution.evaluator)
        sign = 1 if problem.sense_of(instance) == "min" else -1
        loss = sign * (found.objective - start.objective)
        if not found.violations and loss <= (
            PROOF_TOLERANCE * abs(start.objective) if solution.proved else 0
        ):
            return solution
    if solution.proved:
        note = f"the decision of {method.start} refutes what {method.name} claimed to prove"
        return Solution(run.start, warnings=[note], started_by=method.start)
    return replace(solution, decision=run.start)


def _after_expiry(instance: Instance, method: Method, model: Model, run: Run) -> Solution:
    """The answer of a method that a checkpoint stopped. The judge says what ended the run."""
    # A fallback knows nothing of a user's edits.
    if model is not None or run.option(PLAIN) or run.start is not None:
        return best_evaluated(run)
    # A user's heuristic answers for itself once it has begun, as does any that has spent its budget.
    if run.evaluations and (run.remaining() or not is_built_in(instance.problem, method.name)):
        return best_evaluated(run)
    return _with_fallback(instance, Solution(None), "fallback")


def _with_fallback(instance: Instance, empty: Solution, name: str) -> Solution:
    """The problem's quick decision in place of none, if it has one and a moment is enough to find it."""
    fallback = problem_of(instance).fallback
    if fallback is None:
        return empty
    moment = Run(GRACE)
    with suppress(Expired), checkpoints(moment):
        found = loaded(fallback)(instance, moment)
        if found.decision is not None:
            return replace(
                found,
                proved=False,  # A proof would be credited to a method that did not make it.
                bound=found.bound if empty.bound is None else empty.bound,
                warnings=[*empty.warnings, *found.warnings],
                finished_by=name,
            )
    return empty


def _fallback_name(instance: Instance) -> str:
    problem = problem_of(instance)
    return next((method.name for method in problem.methods if method.solve == problem.fallback), "fallback")


def _with_work_done(solution: Solution, run: Run) -> Solution:
    """The solution with the evaluations that it took, and the help that it had, among its measures."""
    work = {
        "evaluations": run.evaluations,
        "started_by": solution.started_by,
        "improved_by": solution.improved_by,
        "finished_by": solution.finished_by,
    }
    measures = {key: value for key, value in work.items() if value}
    return replace(solution, measures={**measures, **solution.measures})
