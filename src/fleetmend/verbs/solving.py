"""solve, evaluate, frontier and simulate: the same for every problem."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from numbers import Integral, Real
from typing import Any, cast

from fleetmend.answers.results import Frontier, Result, Simulation
from fleetmend.core.collector import collector_paused
from fleetmend.core.instance import D, Instance
from fleetmend.core.lazy import loaded
from fleetmend.core.options import MAX_EVALUATIONS, PLAIN, Option, settle, with_plain
from fleetmend.core.problem import Curve, Method, Solution
from fleetmend.core.registry import is_built_in, problem_of
from fleetmend.core.result import Status, plain
from fleetmend.core.run import GRACE, Expired, Progress, Run, checkpoint, checkpoints, finishing, finite
from fleetmend.core.view import Axis
from fleetmend.errors import InputError, unknown
from fleetmend.verbs.decisions import DecisionSource, read_decision
from fleetmend.verbs.heuristics import best_evaluated
from fleetmend.verbs.judge import evaluation_of, judge
from fleetmend.verbs.models import build, method_for, method_of

MOST_SAMPLES = 10**9
READING_BACK = 1.5
"""Reading an answer out of a user's model cannot stop, and takes up to this many times the comparison."""


def solve(
    instance: Instance[D],
    method: str | None = "auto",
    *,
    time_limit: float | None = None,
    seed: int | None = None,
    model: Any = None,
    solver: str | None = None,
    progress: Callable[[Progress], None] | None = None,
    options: Mapping[str, Any] | None = None,
    verbose: bool = False,
) -> Result[D]:
    """Find the best decision.

    ``model`` is a Pyomo model from `formulate`, edited or not. ``solver`` names an installed Pyomo
    solver to use in place of HiGHS or SCIP. ``progress`` receives the best objective and bound as they
    improve. At the time limit, or after Ctrl-C, the result holds the best decision so far.
    ``options`` are the method's settings, and ``verbose`` writes the solver's log to standard error.
    """
    problem = problem_of(instance)
    name = method if model is None else method_of(model, method)
    loaded(problem.evaluate)
    run = _run(time_limit, seed, solver=solver, on_progress=progress, options=options, verbose=verbose)
    with run.interruptible():
        try:
            # Whether a method fits can take as long to tell as to set it up, so the clock is running.
            with checkpoints(run):
                chosen = method_for(instance, name, model, solver)
        except Expired:
            chosen, run.options = Method(name or "auto", _too_late, exact=True), {}
        _, result = run_method(instance, chosen, run, model)
    if name in (None, "auto") and not chosen.exact and result.status == "feasible":
        note = (
            f"no exact method is practical for this instance, so the heuristic {chosen.name!r} was used: "
            "a better answer may exist"
        )
        result = replace(result, warnings=[note, *result.warnings])
    return result


def run_method(instance: Instance, method: Method, run: Run, model: Any = None) -> tuple[Solution, Result]:
    """What a method claims, and what the evaluator makes of it."""
    _configure(run, method.name, with_plain(method.options, run.options))
    try:
        with checkpoints(run):
            solution = _search(instance, method, model, run)
    except Expired:
        # A fallback knows nothing of a user's edits. The judge says what ended the run.
        # A user's heuristic, once it has begun, answers for itself, as does one that spent its budget.
        ours = is_built_in(instance.problem, method.name) and not run.remaining()
        helped = model is None and not run.option(PLAIN) and (ours or not run.evaluations)
        solution = _fall_back(instance) if helped else best_evaluated(run)
    solution = _accounted(solution, run)
    run.max_evaluations, run.within_gap = None, False  # From here on, only the clock can have expired.
    with finishing(run), collector_paused():
        return solution, replace(judge(instance, method, solution, run), options=_in_force(run))


def _configure(run: Run, method: str, declared: Sequence[Option]) -> None:
    """Check the options that the run was given, and add the defaults."""
    given, values = run.options or {}, settle(method, declared, run.options)
    budget = MAX_EVALUATIONS.name
    if budget in values:
        if run.max_evaluations and given.get(budget) is None:  # A benchmark's budget overrides a default.
            values[budget] = run.max_evaluations
        run.max_evaluations = values[budget]
    run.options = values


def _in_force(run: Run) -> dict[str, Any]:
    return {name: value for name, value in run.options.items() if value is not None}


def _accounted(solution: Solution, run: Run) -> Solution:
    """The solution with the work that it took, and the help that it had, among its measures."""
    work = {
        "evaluations": run.evaluations,
        "started_by": solution.started_by,
        "improved_by": solution.improved_by,
        "finished_by": solution.finished_by,
    }
    return replace(
        solution, measures={key: value for key, value in work.items() if value} | {**solution.measures}
    )


def _too_late(instance: Instance, run: Run) -> Solution:
    raise Expired


def _search(instance: Instance, method: Method, model: Any, run: Run) -> Solution:
    search, formulate = loaded(method.solve), method.formulate and loaded(method.formulate)
    if model is not None:
        _compare(instance, method, model, run)
    elif formulate:
        with collector_paused():
            run.model = build(instance, method)
    solution = search(instance, run)
    if solution is None and not run.evaluations:
        raise InputError(f"method {method.name!r} returned no Solution, and evaluated no vector")
    solution = solution or best_evaluated(run)
    return _with_confirmation(solution, run) if run.edits else solution


def _compare(instance: Instance, method: Method, model: Any, run: Run) -> None:
    """Give the run a user's model, with its edits."""
    with run.untimed():
        from fleetmend.solvers.mathprog.edits import edits_of
    with collector_paused():
        fresh = build(instance, method)
        built = run.elapsed()
        edits = edits_of(model, fresh)
    run.model = model
    run.edits = edits
    run.reserve(READING_BACK * (run.elapsed() - built))
    checkpoint()


def _with_confirmation(solution: Solution, run: Run) -> Solution:
    """No evaluator can check a claim that an edited model is infeasible, so a second solve does."""
    from fleetmend.solvers.mathprog import edits

    if not edits.claims_infeasible(solution) or edits.CONFIRMED_BY in solution.measures:
        return solution
    return edits.confirmed(solution, edits.AS_WRITTEN if edits.is_infeasible(run.model, run) else None)


def _fall_back(instance: Instance) -> Solution:
    """The problem's quick decision, if it has one and a moment is enough to find it."""
    if fallback := problem_of(instance).fallback:
        with suppress(Expired), checkpoints(moment := Run(GRACE)):
            found = loaded(fallback)(instance, moment)
            if found.decision is not None:
                # A proof would be credited to a method that never ran.
                return replace(found, proved=False, finished_by="fallback")
    return Solution(None)


def evaluate(instance: Instance[D], decision: DecisionSource, method: str | None = "auto") -> Result[D]:
    """Price a decision: a dictionary, a result, JSON text, or a JSON or CSV file.

    The status is ``infeasible`` if the decision breaks a constraint; its figures are given all the same.
    ``method`` chooses the evaluator, for a problem that has several.
    """
    problem = problem_of(instance)
    evaluators = problem.evaluators or ("exact",)
    if method not in (None, "auto", *evaluators):
        raise InputError(unknown(f"{problem.name} evaluator", method, evaluators))
    given = read_decision(instance, decision)
    loaded(problem.evaluate)
    run = Run()
    with given.blamed():
        evaluation = evaluation_of(instance, given.decision, None if method == "auto" else method)
    return Result(
        problem=problem.name,
        method=evaluation.evaluator or "exact",
        status="infeasible" if evaluation.violations else "feasible",
        objective=finite(evaluation.objective),
        seconds=run.elapsed(),
        decision=cast(D, plain(evaluation.decision) if evaluation.decision else given.decision),
        measures=plain(evaluation.measures),
        warnings=[*evaluation.violations, *evaluation.warnings, *given.instance.origin.warnings],
        instance=given.instance,
        _given=True,
    )


def frontier(
    instance: Instance,
    method: str | None = "auto",
    *,
    time_limit: float | None = None,
    seed: int | None = None,
    progress: Callable[[Progress], None] | None = None,
    options: Mapping[str, Any] | None = None,
    verbose: bool = False,
) -> Frontier:
    """The whole trade-off curve of an instance. The arguments are those of `solve`."""
    problem = problem_of(instance)
    if problem.frontier is None:
        raise InputError(f"{problem.name} has no frontier")
    trace = loaded(problem.frontier)
    run = _run(time_limit, seed, on_progress=progress, options=options, verbose=verbose)
    _configure(run, f"{method or 'auto'} (frontier)", problem.frontier_options.get(method or "auto", ()))
    try:
        with run.interruptible(), checkpoints(run):
            curve = trace(instance, None if method == "auto" else method, run)
    except Expired:
        cause = "Ctrl-C" if run.interrupted or not time_limit else f"the time limit of {run.time_limit:g} s"
        why = f"{cause} ended the search before its first point"
        curve = Curve([], Axis("x", "x"), Axis("y", "y"), method or "auto", proved=False, warnings=[why])
    status: Status = "optimal" if curve.proved else "feasible"
    if not curve.points:
        status = "infeasible" if curve.proved else "no-solution"
    return Frontier(
        problem=problem.name,
        method=curve.method,
        status=status,
        seconds=run.elapsed(),
        seed=run.seed if curve.seeded else None,
        points=plain(curve.points),
        options=_in_force(run),
        measures=plain({**({"evaluations": run.evaluations} if run.evaluations else {}), **curve.measures}),
        warnings=[*curve.warnings, *instance.origin.warnings],
        instance=instance,
        _curve=curve,
    )


class NoDecisionError(InputError):
    """There is no optimal decision to simulate."""


def simulate(
    instance: Instance,
    decision: DecisionSource | None = None,
    *,
    seed: int | None = None,
    samples: int | None = None,
) -> Simulation:
    """Try a decision at random, by default the best one, to check the computed figures."""
    problem = problem_of(instance)
    if problem.simulate is None:
        raise InputError(f"{problem.name} has no simulation")
    if samples is not None and not (isinstance(samples, Integral) and 100 <= samples <= MOST_SAMPLES):
        raise InputError(f"samples: should be a whole number from 100 to {MOST_SAMPLES:,}, not {samples!r}")
    warnings = []
    if decision is None:
        decision = solve(instance, seed=seed)
        if decision.status == "feasible":
            warnings.append(f"the decision comes from {decision.method}, and is not proved optimal")
        if decision.decision is None:
            raise NoDecisionError(f"nothing to simulate. {decision._view().headline}")
    given = read_decision(instance, decision)
    draw = loaded(problem.simulate)
    run = _run(None, seed)
    with given.blamed(), run.interruptible():
        sample = draw(instance, given.decision, samples, run)
    if run.interrupted:
        warnings.append("the simulation was interrupted")
    return Simulation(
        problem=problem.name,
        seconds=run.elapsed(),
        seed=run.seed,
        samples=int(sample.samples),
        decision=given.decision,
        estimates=plain({name: asdict(estimate) for name, estimate in sample.estimates.items()}),
        measures=plain(sample.measures),
        warnings=[*warnings, *sample.warnings, *given.instance.origin.warnings],
        instance=given.instance,
        _sample=sample,
    )


def _run(time_limit: Any, seed: Any, **settings: Any) -> Run:
    if time_limit is not None and not (isinstance(time_limit, Real) and float(time_limit) > 0):
        raise InputError(f"time limit: should be a positive number of seconds, not {time_limit!r}")
    if seed is not None and not (isinstance(seed, Integral) and 0 <= int(seed) < 2**31):
        raise InputError(f"seed: should be a whole number from 0 to {2**31 - 1}, not {seed!r}")
    limit = None if time_limit in (None, math.inf) else float(time_limit)
    return Run(limit, int(seed or 0), **settings)
