"""The linear program on HiGHS, completed in the states that are too rare for any solver to see.

A solver's tolerance hides most states of a large fleet, and even lets flow jump across them. So its answer
is where the exact search starts, under the model's own objective and rows if a user has edited them.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.options import PLAIN
from fleetmend.core.problem import Solution
from fleetmend.core.run import Run
from fleetmend.core.view import number
from fleetmend.repair_rate.decision import decision_of, policy_of
from fleetmend.repair_rate.formulation import variables_of
from fleetmend.repair_rate.instance import RepairRate
from fleetmend.repair_rate.methods.lp.edited import needs_branching, solve_edited
from fleetmend.repair_rate.methods.lp.shares import VISIBLE, agree, load_shares, shares_of, solver_shares
from fleetmend.repair_rate.methods.policy_iteration import solve as policy_iteration
from fleetmend.repair_rate.process.build import process_of
from fleetmend.repair_rate.process.policy import Policy
from fleetmend.repair_rate.process.process import Process
from fleetmend.solvers.mathprog.optimize import optimize
from fleetmend.solvers.mathprog.outcome import Outcome, objective_value

HIGHS = {"primal_feasibility_tolerance": 1e-9, "mip_feasibility_tolerance": 1e-9, "small_matrix_value": 1e-12}
SCIP = {"numerics/feastol": 1e-9}


def solve(instance: RepairRate, run: Run) -> Solution:
    branching = bool(run.edits) and needs_branching(run.model)
    # With integers, presolve rounds a chain's tiny shares to 0 and then cuts off the optimum.
    highs = HIGHS | {"presolve": "off"} if branching else HIGHS
    with _leaving_time(run):
        outcome = optimize(run.model, run, highs=highs, scip=SCIP, duals=bool(run.edits))
    if run.option(PLAIN):
        return _as_left(instance, run, outcome)
    return replace(_finished(instance, run, outcome), finished_by="policy iteration")


def _as_left(instance: RepairRate, run: Run, outcome: Outcome) -> Solution:
    """The policy that the solver's shares spell, with the fastest mode where a state has no share.

    It is proved only if its exact cost meets the solver's bound.
    """
    if not outcome.found:
        said = "calls the program infeasible, which only policy iteration would confirm"
        return Solution(
            None, warnings=[*outcome.warnings, f"the solver {said if outcome.proved else 'found nothing'}"]
        )
    process, shares = process_of(instance), solver_shares(variables_of(instance, run.model))
    seen = shares.sum(axis=0) > 0
    mixed = np.flatnonzero((shares > VISIBLE).sum(axis=0) > 1).tolist()
    modes = np.where(seen, shares.argmax(axis=0), process.rates.argmax())
    policy = Policy.mixing(modes, {state: shares[:, state] for state in mixed if state})
    cost, notes = policy.mean(process.costs, process.shares(policy)), list(outcome.warnings)
    proved = outcome.proved and not run.edits and agree(outcome.bound, cost)
    if outcome.proved and not (proved or run.edits):
        notes.append(
            f"the solver found a cost of {number(outcome.bound, 9)}, which its own policy does not have"
        )
    return Solution(decision_of(instance, policy), proved, outcome.bound, warnings=notes)


def _finished(instance: RepairRate, run: Run, outcome: Outcome) -> Solution:
    variables, claimed = variables_of(instance, run.model), objective_value(run.model)
    start = _start(process_of(instance), solver_shares(variables)) if outcome.found else None
    if run.edits:
        return solve_edited(instance, run, outcome, start)
    solution = policy_iteration.solve(instance, run, start)
    if solution.decision is None:
        return solution
    load_shares(variables, shares_of(process_of(instance), policy_of(instance, solution.decision)))
    if not solution.proved or (outcome.found and agree(claimed, objective_value(run.model))):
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
