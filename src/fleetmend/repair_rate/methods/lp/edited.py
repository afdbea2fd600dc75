"""The answer to a model that a user has edited: exact where the edit is linear in the shares."""

from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

from fleetmend.core.arrays import Floats
from fleetmend.core.problem import Solution
from fleetmend.core.run import Run
from fleetmend.core.view import number
from fleetmend.repair_rate.decision import decision_of
from fleetmend.repair_rate.evaluate import evaluate
from fleetmend.repair_rate.instance import RepairRate
from fleetmend.repair_rate.methods.lp.completion import complete, obeys_local_rules
from fleetmend.repair_rate.methods.lp.reading import LinearEdits
from fleetmend.repair_rate.methods.lp.shares import agree, load_shares, shares_of
from fleetmend.repair_rate.methods.policy_iteration import solve as policy_iteration
from fleetmend.repair_rate.methods.policy_iteration.constrained import ConstrainedOptimum, search
from fleetmend.repair_rate.process.build import process_of
from fleetmend.repair_rate.process.limits import Limit, by_key
from fleetmend.repair_rate.process.policy import Policy
from fleetmend.repair_rate.process.process import Process
from fleetmend.solvers.export import is_linear
from fleetmend.solvers.mathprog.checking import TOLERANCE, broken_constraints
from fleetmend.solvers.mathprog.outcome import Outcome, objective_value

STEEP = 1e-12
"""A share of time this small can mislead branch and bound."""
MOST_PRICED_ROWS = 12
"""With more binding rows than this, the solver's duals price the rare states."""


def solve_edited(instance: RepairRate, run: Run, outcome: Outcome, start: Policy | None) -> Solution:
    solution = _answer(instance, run, outcome, start)
    doubtful = needs_branching(run.model) and _is_steep(process_of(instance))
    return _doubted(instance, solution, run) if doubtful else solution


def needs_branching(model: Any) -> bool:
    return not is_linear(model) or any(var.is_integer() for var in model.component_data_objects(pyo.Var))


def _is_steep(process: Process) -> bool:
    """Whether the fastest or the slowest mode makes some state far rarer than a solver can see."""
    extremes = (process.always(int(mode)) for mode in (process.rates.argmin(), process.rates.argmax()))
    return any(process.shares(policy)[process.recurrent].min() < STEEP for policy in extremes)


def _doubted(instance: RepairRate, solution: Solution, run: Run) -> Solution:
    """Branch and bound has been seen to prove false optima on steep chains. Use the instance's own bound."""
    note = "the solver's proof is not relied on: with integers or nonlinear terms, rare states can mislead it"
    if solution.decision is None:
        return Solution(None, warnings=["the solver found no policy that meets the model", note])
    bound = None
    if not (run.edits.altered or run.edits.objective):
        own = policy_iteration.solve(instance, Run(run.remaining()))
        bound = evaluate(instance, dict(own.decision)).objective if own.decision and own.proved else None
    if agree(bound, objective_value(run.model)):
        return replace(solution, proved=True, bound=bound)
    return replace(solution, proved=False, bound=bound, warnings=[*solution.warnings, note])


def _answer(instance: RepairRate, run: Run, outcome: Outcome, start: Policy | None) -> Solution:
    process, reading = process_of(instance), LinearEdits(instance, run.model, run.edits)
    found = _search(process, reading, run, start) if reading.complete else None
    if found and found.policy and (found.proved or not outcome.found):
        load_shares(reading.variables, shares_of(process, found.policy))
        solution = policy_iteration.solution_of(instance, found)
        if run.edits.objective:  # The search's bound leaves out the objective's constant and its sense.
            return replace(solution, bound=None)
        return solution
    if (found and found.proved) or (outcome.proved and not outcome.found):
        return Solution(None, proved=True, warnings=["no policy meets every constraint of the model"])
    if not outcome.found:
        return Solution(None, bound=outcome.bound, warnings=list(outcome.warnings))
    claimed, policy = objective_value(run.model), complete(process, reading, outcome.duals, run)
    if reading.same_dynamics:
        shares = shares_of(process, policy)
        load_shares(reading.variables, shares)
        if broken := _broken_row(reading, shares):
            return Solution(None, warnings=[f"the solver's answer meets {broken} only within its tolerances"])
    reached = agree(claimed, objective_value(run.model))
    notes = [] if reached else [f"the policy does not reach the solver's objective of {number(claimed, 9)}"]
    prices = by_key((limit, abs(outcome.duals.get(reading.row_of(limit), 0))) for limit in reading.limits)
    measures = {"shadow_prices": prices} if prices and outcome.duals else {}
    return Solution(decision_of(instance, policy), outcome.proved and reached, outcome.bound, measures, notes)


def _search(
    process: Process, reading: LinearEdits, run: Run, start: Policy | None
) -> ConstrainedOptimum | None:
    """The exact search, taking on a user's rows as they are broken. None if they are too many or too fine."""
    limits, waiting = list(reading.limits), reading.rows
    while True:
        found = search(process, reading.costs, limits, run, start)
        if found.policy is None:
            return found
        shares = shares_of(process, found.policy)
        broken = [row for row in waiting if row.broken_by(shares)]
        if not broken:
            return found if obeys_local_rules(process, reading, found.policy) else None
        if len(limits) + len(broken) > len(reading.limits) + MOST_PRICED_ROWS:
            return None
        limits += [Limit((), row.table(process.shape), row.most) for row in broken]
        waiting = [row for row in waiting if row not in broken]


def _broken_row(reading: LinearEdits, shares: Floats) -> str | None:
    """The first constraint or bound that the loaded shares break."""
    if broken := broken_constraints(reading.model):
        return str(broken[0].name)
    for variable, share in zip(reading.variables.flat, shares.flat, strict=True):
        if variable is not None:
            low, high = (variable.value, variable.value) if variable.fixed else variable.bounds
            if (low and share < low - _margin(low)) or (high is not None and share > high + _margin(high)):
                return str(variable.name)
    return None


def _margin(bound: float) -> float:
    return TOLERANCE * (abs(bound) or 1)
