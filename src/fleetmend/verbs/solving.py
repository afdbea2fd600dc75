"""solve, evaluate and simulate: the same for every problem."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from numbers import Integral
from typing import Any, cast

from fleetmend.answers.results import Result, Simulation
from fleetmend.core.edits import Model
from fleetmend.core.instance import D, Instance
from fleetmend.core.lazy import loaded
from fleetmend.core.problem import Method, Solution
from fleetmend.core.registry import problem_of
from fleetmend.core.result import plain
from fleetmend.core.run import Expired, Progress, Run, checkpoints, finite
from fleetmend.errors import InputError, unknown
from fleetmend.findings import once
from fleetmend.verbs.decisions import DecisionSource, read_decision
from fleetmend.verbs.methods import new_run, run_method
from fleetmend.verbs.models import method_for, method_of

MOST_SAMPLES = 10**9


def solve(
    instance: Instance[D],
    method: str | None = "auto",
    *,
    time_limit: float | None = None,
    seed: int | None = None,
    model: Model = None,
    solver: str | None = None,
    progress: Callable[[Progress], None] | None = None,
    options: Mapping[str, Any] | None = None,
    verbose: bool = False,
) -> Result[D]:
    """Find the best decision.

    At the time limit, or after Ctrl-C, the result holds the best decision so far.

    Args:
        instance: The instance, from `load` or a problem's class.
        method: The method's name. "auto" takes the first that fits.
        time_limit: Seconds, or None for no limit.
        seed: The seed of the random numbers, by default 0.
        model: A Pyomo model from `formulate`, edited or not.
        solver: An installed Pyomo solver, in place of HiGHS or SCIP.
        progress: Receives the best objective and bound as they improve.
        options: The method's settings, which ``fleetmend methods`` lists.
        verbose: Whether to write the solver's log to standard error.
    """
    problem = problem_of(instance)
    name = method if model is None else method_of(model, method)
    loaded(problem.evaluate)
    run = new_run(time_limit, seed, solver=solver, on_progress=progress, options=options, verbose=verbose)
    with run.interruptible():
        try:
            # Whether a method fits can take as long to tell as to set it up, so the clock is running.
            with checkpoints(run):
                chosen = method_for(instance, name, model, solver)
        except Expired:
            chosen = Method(name or "auto", _too_late, exact=True)
            run.options = {}
        is_auto = name in (None, "auto")
        if is_auto and time_limit is None:
            run.time_limit = chosen.auto_limit
        _, result = run_method(instance, chosen, run, model)
    if time_limit is None and not (run.remaining() or run.interrupted) and result.status != "optimal":
        note = f"auto sets that limit; to search for longer, give your own, or name the method {chosen.name}"
        result = replace(result, warnings=[*result.warnings, note])
    if is_auto and not chosen.exact and result.status == "feasible":
        note = (
            f"no exact method is practical for this instance, so the heuristic {chosen.name!r} was used: "
            "a better answer may exist"
        )
        result = replace(result, warnings=[note, *result.warnings])
    return result


def _too_late(instance: Instance, run: Run) -> Solution:
    raise Expired


def evaluate(instance: Instance[D], decision: DecisionSource, method: str | None = "auto") -> Result[D]:
    """Price a decision, and check it.

    The status is ``infeasible`` if the decision breaks a constraint; its figures are given all the same.

    Args:
        instance: The instance, from `load` or a problem's class.
        decision: A dictionary, a result, a data frame, JSON text, or a JSON, CSV or XLSX file.
        method: The evaluator, for a problem that has several.
    """
    problem = problem_of(instance)
    evaluators = problem.evaluators or ("exact",)
    if method not in (None, "auto", *evaluators):
        raise InputError(unknown(f"{problem.name} evaluator", method, evaluators))
    given = read_decision(instance, decision)
    loaded(problem.evaluate)
    run = Run()
    with given.naming_file():
        evaluation = problem.evaluation(instance, given.decision, None if method == "auto" else method)
    return Result(
        problem=problem.name,
        method=evaluation.evaluator or "exact",
        status="infeasible" if evaluation.violations else "feasible",
        objective=finite(evaluation.objective),
        seconds=run.elapsed(),
        decision=cast(D, plain(evaluation.decision) if evaluation.decision else given.decision),
        measures=plain(evaluation.measures),
        warnings=once(evaluation.violations, evaluation.warnings, given.instance.origin.warnings),
        instance=given.instance,
        _given=True,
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
    """Try a decision at random, to check the computed figures.

    Args:
        instance: The instance, from `load` or a problem's class.
        decision: As for `evaluate`. By default, the best decision.
        seed: The seed of the random numbers, by default 0.
        samples: How many events, cycles or draws. The problem's page says what one is.
    """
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
    run = new_run(None, seed)
    with given.naming_file(), run.interruptible():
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
        warnings=once(warnings, sample.warnings, given.instance.origin.warnings),
        instance=given.instance,
        _sample=sample,
    )
