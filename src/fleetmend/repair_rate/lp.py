"""The linear program on HiGHS, completed in the states that are too rare for any solver to see.

A solver's tolerance hides most states of a large fleet, and even lets flow jump across them. So its answer
is where the exact search starts, under the model's own objective and rows if a user has edited them.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from fleetmend.core.problem import Solution
from fleetmend.core.run import Run
from fleetmend.core.view import number
from fleetmend.repair_rate import policy_iteration
from fleetmend.repair_rate.completion import VISIBLE, complete, obeys_local_rules, solver_shares
from fleetmend.repair_rate.decision import decision_of, policy_of
from fleetmend.repair_rate.edits import Reading
from fleetmend.repair_rate.formulation import variables_of
from fleetmend.repair_rate.instance import RepairRate
from fleetmend.repair_rate.limits import Limit, by_key
from fleetmend.repair_rate.policy import Floats, Policy
from fleetmend.repair_rate.process import Process
from fleetmend.repair_rate.search import Found, search
from fleetmend.solvers.mathprog import Outcome, objective_value, optimize

HIGHS = {"primal_feasibility_tolerance": 1e-9, "mip_feasibility_tolerance": 1e-9, "small_matrix_value": 1e-12}
SCIP = {"numerics/feastol": 1e-9}
MOST_PRICED_ROWS = 12
"""With more binding rows than this, the solver's duals price the rare states."""


def solve(instance: RepairRate, run: Run) -> Solution:
    with _leaving_time(run):
        outcome = optimize(run.model, run, highs=HIGHS, scip=SCIP, duals=bool(run.edits))
    variables, claimed = variables_of(instance, run.model), objective_value(run.model)
    start = _start(instance.process, solver_shares(variables)) if outcome.found else None
    if run.edits:
        return _solve_edited(instance, run, outcome, start)
    solution = policy_iteration.solve(instance, run, start)
    if solution.decision is None:
        return solution
    _load(variables, _shares(instance.process, policy_of(instance, solution.decision)))
    if not solution.proved or (outcome.found and _close(claimed, objective_value(run.model))):
        return solution
    said = f"found a cost of {number(claimed, 9)}" if outcome.found else "stopped without a solution"
    note = f"the solver {said}; policy iteration found and proved the optimum"
    return replace(solution, warnings=[note])


@contextmanager
def _leaving_time(run: Run) -> Iterator[None]:
    """Stop the solver early enough to make a policy of what it has."""
    limit = run.time_limit
    run.time_limit = limit and limit - run.remaining() / 5
    try:
        yield
    finally:
        run.time_limit = limit


def _start(process: Process, shares: Floats) -> Policy:
    return Policy(np.where(shares.sum(axis=0) > VISIBLE, shares.argmax(axis=0), process.rates.argmax()))


def _solve_edited(instance: RepairRate, run: Run, outcome: Outcome, start: Policy | None) -> Solution:
    process, reading = instance.process, Reading(instance, run.model, run.edits)
    found = _search_edited(process, reading, run, start) if reading.complete else None
    if found and found.proved:
        if found.policy:
            _load(reading.variables, _shares(process, found.policy))
        return policy_iteration.solution_of(instance, found)
    if not outcome.found:
        return Solution(None, outcome.proved, None if run.edits.objective else outcome.bound)
    claimed, policy = objective_value(run.model), complete(process, reading, outcome.duals, run)
    if reading.same_dynamics:
        shares = _shares(process, policy)
        _load(reading.variables, shares)
        if broken := _broken_row(reading, shares):
            return Solution(None, warnings=[f"the solver's answer meets {broken} only within its tolerances"])
    reached = _close(claimed, objective_value(run.model))
    notes = [] if reached else [f"the policy does not reach the solver's objective of {number(claimed, 9)}"]
    prices = by_key((limit, abs(outcome.duals.get(reading.row_of(limit), 0))) for limit in reading.limits)
    measures = {"shadow_prices": prices} if prices and outcome.duals else {}
    return Solution(decision_of(instance, policy), outcome.proved and reached, outcome.bound, measures, notes)


def _search_edited(process: Process, reading: Reading, run: Run, start: Policy | None) -> Found | None:
    """The exact search, taking on a user's rows as they are broken. None if they are too many or too fine."""
    limits, waiting = list(reading.limits), reading.rows
    while True:
        found = search(process, reading.costs, limits, run, start)
        if found.policy is None:
            return found
        shares = _shares(process, found.policy)
        broken = [row for row in waiting if row.broken_by(shares)]
        if not broken:
            return found if obeys_local_rules(process, reading, found.policy) else None
        if len(limits) + len(broken) > len(reading.limits) + MOST_PRICED_ROWS:
            return None
        limits += [Limit((), row.table(process.shape), row.most) for row in broken]
        waiting = [row for row in waiting if row not in broken]


def _shares(process: Process, policy: Policy) -> Floats:
    """The values that a policy gives the model's variables."""
    shares = policy.spread(process.shares(policy), process.shape[0])
    shares[0, 0] = shares[:, 0].sum()
    return shares


def _load(variables: Any, shares: Floats) -> None:
    for variable, share in zip(variables.flat, shares.ravel().tolist(), strict=True):
        if variable is not None and not variable.fixed:
            variable.set_value(share, skip_validation=True)


def _broken_row(reading: Reading, shares: Floats) -> str | None:
    """The first constraint or bound that the loaded shares break."""
    levels = [(row, pyo.value(row.body, exception=False), row.lb, row.ub) for row in reading.constraints]
    for variable, share in zip(reading.variables.flat, shares.flat, strict=True):
        if variable is not None:
            low, high = (variable.value, variable.value) if variable.fixed else variable.bounds
            levels.append((variable, share, low, high))
    for part, level, low, high in levels:
        margin = 1e-6 * max(1, abs(level or 0))
        if (
            level is None
            or (low is not None and level < low - margin)
            or (high is not None and level > high + margin)
        ):
            return str(part.name)
    return None


def _close(claimed: float | None, exact: float | None) -> bool:
    return (
        claimed is not None and exact is not None and math.isclose(claimed, exact, rel_tol=1e-6, abs_tol=1e-9)
    )
