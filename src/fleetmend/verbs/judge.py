"""From a method's claim to a result: the evaluator has the last word on every figure."""

from dataclasses import replace
from typing import Any

from fleetmend.answers.results import Result
from fleetmend.core.instance import Instance
from fleetmend.core.lazy import loaded
from fleetmend.core.problem import Decision, Evaluation, Method, Solution
from fleetmend.core.registry import problem_of
from fleetmend.core.result import plain
from fleetmend.core.run import Edits, Run, finite
from fleetmend.errors import some

PROOF_TOLERANCE = 1e-6
"""The largest relative gap between a solver's bound and the recomputed objective that is still a proof."""


def evaluation_of(instance: Instance, decision: Decision, evaluator: str | None = None) -> Evaluation:
    problem = problem_of(instance)
    evaluate = loaded(problem.evaluate)
    return evaluate(instance, decision, evaluator) if problem.evaluators else evaluate(instance, decision)


def judge(instance: Instance, method: Method, solution: Solution, run: Run) -> Result:
    """Price the decision, check it, and keep only the claims that survive."""
    warnings = list(solution.warnings)
    if run.interrupted and not solution.proved:
        warnings.append("the search was interrupted")
    elif run.expired() and not solution.proved and (method.exact or solution.decision is None):
        warnings.append(f"the time limit of {run.time_limit:g} s ended the search")
    fields: dict[str, Any] = {"measures": solution.measures, "bound": finite(solution.bound)}
    if solution.decision is None:
        fields["status"] = "infeasible" if solution.proved else "no-solution"
        if solution.proved and run.edits:
            warnings.append("this holds for the edited model, and says nothing of the instance itself")
    else:
        decision = plain(solution.decision)
        evaluation = evaluation_of(instance, decision, solution.evaluator)
        if evaluation.violations and not run.edits.altered:
            warnings.insert(
                0, f"the evaluator rejected the decision of {method.name}: {some(evaluation.violations)}"
            )
            fields = {"status": "no-solution", "measures": {}}
        else:
            warnings += [*evaluation.warnings, *_about(run.edits, evaluation)]
            fields = _priced(instance, solution, evaluation, run, warnings) | {"decision": decision}
    return Result(
        problem=instance.problem,
        method=method.name,
        seconds=run.elapsed(),
        seed=run.seed if method.seeded else None,
        warnings=list(dict.fromkeys([*warnings, *instance.origin.warnings])),
        instance=instance,
        history=tuple(run.history),
        **(fields | {"measures": plain(fields["measures"])}),
    )


def _priced(
    instance: Instance, solution: Solution, evaluation: Evaluation, run: Run, warnings: list[str]
) -> dict[str, Any]:
    measures = {**solution.measures, **evaluation.measures}
    objective = finite(evaluation.objective)
    if run.edits.objective or run.edits.altered:
        # The solver's bound is about another objective, or other equations, than the evaluator's.
        from fleetmend.solvers.mathprog.outcome import objective_value

        measures["model_objective"] = objective_value(run.model)
        proved = solution.proved and evaluation.exact
        return {"status": "optimal" if proved else "feasible", "objective": objective, "measures": measures}
    if not evaluation.exact or objective is None:
        solution = replace(solution, proved=False, bound=None)
    bound, gap, proved = finite(solution.bound), None, solution.proved
    if proved and (bound is None or (objective == 0 and abs(bound) < 1e-9)):
        bound = objective
    if bound is not None and objective is not None:
        sign = 1 if problem_of(instance).sense_of(instance) == "min" else -1
        gap = sign * (objective - bound) / (max(abs(objective), abs(bound)) or 1.0)
        if gap < -PROOF_TOLERANCE:
            warnings.append(f"the method's bound {bound:.9g} is beaten by its own decision, and is dropped")
            bound, gap, proved = None, None, False
        elif gap <= 0:
            bound, gap = objective, 0.0
        elif proved and gap > PROOF_TOLERANCE:
            warnings.append(
                f"the method claimed an optimum of {bound:.9g}, which its decision does not reach"
            )
            proved = False
    status = "optimal" if proved else "feasible"
    return {"status": status, "objective": objective, "bound": bound, "gap": gap, "measures": measures}


def _about(edits: Edits, evaluation: Evaluation) -> list[str]:
    """What the evaluator could and could not check in an edited model."""
    if not edits:
        return []
    notes = [
        "the status is that of the edited model; the evaluator recomputed the instance's own objective "
        "and checked the instance's own constraints"
    ]
    if edits.added:
        notes.append(f"only the solver checked what was added: {some(edits.added)}")
    if edits.altered:
        notes.append(f"removed or rewritten in the model: {some(edits.altered)}")
    if edits.objective:
        notes.append("the objective was edited: its value is measures['model_objective']")
    return notes + [f"the decision breaks the unedited instance: {text}" for text in evaluation.violations]
