"""From a method's claim to a result: the evaluator has the last word on every figure."""

from dataclasses import replace
from typing import Any

from fleetmend.answers.edited import KEY as EDITED
from fleetmend.answers.results import Result
from fleetmend.core.edits import Model
from fleetmend.core.instance import Instance
from fleetmend.core.problem import Evaluation, Method, Sense, Solution
from fleetmend.core.registry import problem_of
from fleetmend.core.result import plain
from fleetmend.core.run import Edits, Run, finite
from fleetmend.errors import format_list
from fleetmend.findings import once

PROOF_TOLERANCE = 1e-6
"""The largest relative gap between a solver's bound and the recomputed objective that is still a proof."""
ZERO_BOUND = 1e-9
"""A solver's bound this near 0 proves an objective of 0, to which no gap can be relative."""
MODEL_TOLERANCE = 1e-5
"""That gap for an edited objective, which rests on the solver's values of the user's variables."""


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
        evaluation = problem_of(instance).evaluation(instance, decision, solution.evaluator)
        if evaluation.violations and not run.edits.altered:
            warnings.insert(
                0,
                f"the evaluator rejected the decision of {method.name}: {format_list(evaluation.violations)}",
            )
            fields = {"status": "no-solution", "measures": {}}
        elif broken := _broken_edits(run):
            warnings.insert(0, f"the decision of {method.name} breaks {format_list(broken)}, and is rejected")
            fields = {"status": "no-solution", "measures": {}}
        else:
            warnings += [*evaluation.warnings, *_edit_warnings(run.edits, evaluation)]
            fields = _priced(instance, solution, evaluation, run, warnings) | {"decision": decision}
    if run.edits and "decision" not in fields:
        sense = (
            _sense_of(run.model) if _has_own_objective(run.edits) else problem_of(instance).sense_of(instance)
        )
        fields["measures"] = {**fields["measures"], EDITED: _edited_model(run, fields, sense)}
        if run.edits.objective:
            fields["bound"] = None
    return Result(
        problem=instance.problem,
        method=method.name,
        seconds=run.elapsed(),
        seed=run.seed if method.seeded or (method.formulate and run.seed) else None,
        warnings=once(warnings, instance.origin.warnings),
        instance=instance,
        history=tuple(run.history),
        **(fields | {"measures": plain(fields["measures"])}),
    )


def _priced(
    instance: Instance, solution: Solution, evaluation: Evaluation, run: Run, warnings: list[str]
) -> dict[str, Any]:
    measures = {**solution.measures, **evaluation.measures}
    objective = finite(evaluation.objective)
    sense = problem_of(instance).sense_of(instance)
    if not _has_own_objective(run.edits):
        trusted = solution if evaluation.exact else replace(solution, proved=False, bound=None)
        claim = _claim(objective, sense, trusted, PROOF_TOLERANCE, warnings)
        if run.edits:
            measures[EDITED] = _edited_model(run, claim, sense)
        return claim | {"measures": measures}
    # The method's bound is about another objective, or other equations, than the evaluator's.
    from fleetmend.solvers.mathprog.outcome import objective_value
    from fleetmend.verbs.edited import is_rounding

    reached = measures["model_objective"] = objective_value(run.model)
    sense = _sense_of(run.model)
    trusted = replace(solution, proved=solution.proved and evaluation.exact)
    if trusted.proved and reached is not None and trusted.bound is not None:
        apart = abs(reached - trusted.bound)
        # Where the terms cancel, no relative gap can tell rounding from a miss.
        if apart > MODEL_TOLERANCE * abs(reached) and is_rounding(apart, run.model):
            trusted = replace(trusted, bound=reached)
    claim = _claim(reached, sense, trusted, MODEL_TOLERANCE, warnings)
    measures[EDITED] = _edited_model(run, claim, sense)
    return {"status": claim["status"], "objective": objective, "measures": measures}


def _claim(
    objective: float | None, sense: Sense, solution: Solution, tolerance: float, warnings: list[str]
) -> dict[str, Any]:
    """The status, bound and gap that the recomputed objective bears out."""
    if objective is None:
        return {"status": "feasible", "objective": None, "bound": None, "gap": None}
    bound = finite(solution.bound)
    gap = None
    proved = solution.proved
    if proved and (bound is None or (objective == 0 and abs(bound) < ZERO_BOUND)):
        bound = objective
    if bound is not None:
        distance = objective - bound if sense == "min" else bound - objective
        gap = distance / (max(abs(objective), abs(bound)) or 1.0)
        if gap < -tolerance:
            warnings.append(f"the method's bound {bound:.9g} is beaten by its own decision, and is dropped")
            bound = None
            gap = None
            proved = False
        elif gap <= 0:
            bound = objective
            gap = 0.0
        elif proved and gap > tolerance:
            warnings.append(
                f"the method claimed an optimum of {bound:.9g}, which its decision does not reach"
            )
            proved = False
    return {"status": "optimal" if proved else "feasible", "objective": objective, "bound": bound, "gap": gap}


def _broken_edits(run: Run) -> list[str]:
    if not run.edits:
        return []
    from fleetmend.verbs.edited import broken_rows

    return broken_rows(run)


def _has_own_objective(edits: Edits) -> bool:
    """Whether the model's objective, or the rows that define it, are no longer the evaluator's."""
    return bool(edits.objective or edits.altered)


def _sense_of(model: Model) -> Sense:
    from fleetmend.solvers.mathprog.outcome import goal_of

    return "min" if goal_of(model).is_minimizing() else "max"


def _edited_model(run: Run, claim: dict[str, Any], sense: Sense) -> dict[str, Any]:
    """The edited model's own answer. Without a decision, that is a bound at most."""
    from fleetmend.solvers.mathprog.outcome import goal_of
    from fleetmend.verbs.edited import users_parts

    figures = {key: claim.get(key) for key in ("objective", "bound", "gap")}
    parts: dict[str, Any] = {"variables": {}, "expressions": {}, "constraints": {}}
    if claim["status"] in ("optimal", "feasible"):
        parts = users_parts(run, priced=claim["status"] == "optimal")
    return {"objective_name": goal_of(run.model).name, "sense": sense, **figures, **parts}


def _edit_warnings(edits: Edits, evaluation: Evaluation) -> list[str]:
    """What the evaluator could and could not check in an edited model."""
    if not edits:
        return []
    notes = [
        "any proof is for the edited model; the decision was also priced and checked in the unedited instance"
    ]
    if edits.added:
        notes.append(f"only the solver checked what was added: {format_list(edits.added)}")
    if edits.altered:
        notes.append(f"removed or rewritten in the model: {format_list(edits.altered)}")
    if edits.objective:
        notes.append("the objective was edited: its value is measures['model_objective']")
    return notes + [f"the decision breaks the unedited instance: {text}" for text in evaluation.violations]
