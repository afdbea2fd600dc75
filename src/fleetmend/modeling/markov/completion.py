"""From a model to a policy that is right in every state.

The linear program says nothing of a transient state, and a solver cannot see a rare one. So policy iteration
settles those states, at the costs that the program's duals imply. The policy's own shares are then put into
the model, and must meet its rows and reach its objective.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pyomo.environ as pyo

from fleetmend.core.arrays import Floats, Mask
from fleetmend.core.run import Run
from fleetmend.errors import InputError
from fleetmend.modeling.markov.arrays import Arrays
from fleetmend.modeling.markov.policy_iteration import (
    Chain,
    iterate,
    least_in_each_state,
    pure,
    same_gain,
    shortfall,
)
from fleetmend.modeling.markov.program import Reading
from fleetmend.solvers.export import is_linear
from fleetmend.solvers.mathprog.optimize import optimize
from fleetmend.solvers.mathprog.outcome import integers_of, objective_value

HIGHS = {
    "primal_feasibility_tolerance": 1e-9,
    "mip_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
    "presolve": "off",  # It rounds a chain's tiny shares to 0, and then cuts off the optimum.
}
SCIP = {"numerics/feastol": 1e-9}
VISIBLE = (1e-6, 1e-9, 0.0)
"""The solver's actions are kept in the states with more than this share of time. Each is tried in turn."""
PROOF = 1e-6
MOST_ASSIGNMENTS = 64
"""Up to this many values of the integer variables are tried one by one."""
STEEP = 1e-12
"""A share of time this small can mislead branch and bound."""
DOUBTED = "the solver's proof is not relied on: with integers or nonlinear terms, rare states can mislead it"
INFEASIBLE = "no policy meets every constraint"
UNREACHED = (
    "no stationary policy was found that meets the model from every state: the solver's shares may rest on "
    "its tolerances, or on closed classes of states that never reach each other"
)


@dataclass(frozen=True)
class Found:
    chain: Chain | None
    proved: bool
    bound: float | None = None
    warnings: tuple[str, ...] = ()


def best_policy(reading: Reading, run: Run) -> Found:
    """The best policy for a model, which then holds its shares."""
    free = [variable for variable in integers_of(reading.model) if not variable.fixed]
    if free and all(None not in variable.bounds for variable in free):
        ranges = [range(math.ceil(variable.lb), math.floor(variable.ub) + 1) for variable in free]
        if math.prod(values.stop - values.start for values in ranges) <= MOST_ASSIGNMENTS:
            return _enumerated(reading, free, ranges, run)
    found = (reading.shares_only and _without_rows(reading, run)) or _from_solver(reading, run)
    if (free or not is_linear(reading.model)) and _is_steep(reading.process, found.chain):
        return Found(found.chain, False, None, (*found.warnings, DOUBTED))
    return found


def _enumerated(reading: Reading, integers: list[Any], ranges: list[range], run: Run) -> Found:
    """The best over all values of the integers, which needs no branch and bound."""
    model, variables = reading.model, list(reading.model.component_data_objects(pyo.Var))
    best, least, held, proved = Found(None, True, None, (INFEASIBLE,)), math.inf, [], True
    try:
        for values in product(*ranges):
            if run.expired():
                proved = False
                break
            for variable, value in zip(integers, values, strict=True):
                variable.fix(value)
            found = best_policy(Reading(reading.process, model), run)
            proved &= found.proved
            if found.chain and (loss := reading.sign * (objective_value(model) or 0.0)) < least:
                best, least, held = found, loss, [variable.value for variable in variables]
    finally:
        for variable in integers:
            variable.unfix()
    for variable, value in zip(variables, held, strict=False):
        variable.set_value(value, skip_validation=True)
    if proved:
        return best
    kept = best.warnings if best.chain else ()
    return Found(best.chain, False, None, (*kept, "some values of the integer variables were not settled"))


def _is_steep(process: Arrays, chain: Chain | None) -> bool:
    """Whether the policy found, or one that takes every action, makes a state rarer than a solver can see."""
    every = Chain(process, 1 / np.bincount(process.state_of)[process.state_of])
    return any(each.rarest() < STEEP for each in (every, chain) if each)


def require_one_gain(process: Arrays, gain: Floats, costs: Floats, whose: str) -> None:
    if not same_gain(gain, costs):
        low, high = (f"{gain[at]:.6g} from {process.states[at]!r}" for at in (gain.argmin(), gain.argmax()))
        raise InputError(
            f"the process is multichain: {whose} average cost depends on where it starts, and is {low} but "
            f"{high}. Discount the costs, or leave out the states that cannot be reached"
        )


def _without_rows(reading: Reading, run: Run) -> Found | None:
    """Policy iteration on all but the user's rows. Its optimum is the model's if it meets them."""
    process, costs, banned = reading.process, reading.costs({}), reading.banned()
    allowed = _allowed(process, banned)
    start = pure(process, least_in_each_state(process, np.where(allowed, costs, np.inf)))
    chain, converged = iterate(process, costs, allowed, start, run)
    gain, value = chain.values(costs)
    if converged:
        require_one_gain(process, gain, costs, "its least")
    if not (same_gain(gain, costs) and all(map(reading.admits, chain.shares()))):
        return None
    objective, gap = objective_value(reading.model) or 0.0, shortfall(chain, costs, allowed)
    size = abs(gain).max() if not process.discount else abs(value).max()
    proved = converged and gap <= PROOF * size + 1e-12 * abs(costs).max() / (process.discount or 1)
    why = "the time limit ended policy iteration" if run.expired() else "rounding leaves the policy unproved"
    return Found(chain, proved, objective - (0 if proved else reading.sign * gap), () if proved else (why,))


def _from_solver(reading: Reading, run: Run) -> Found:
    process, model = reading.process, reading.model
    outcome = optimize(model, run, highs=HIGHS, scip=SCIP, duals=True)
    if not outcome.found:
        why = INFEASIBLE if outcome.proved else "the solver found no policy"
        return Found(None, outcome.proved, outcome.bound, (why, *outcome.warnings))
    duals = outcome.duals or _duals_at_integers(model, run)
    claimed, shares = objective_value(model) or 0.0, reading.held()
    costs, allowed = reading.costs(duals), _allowed(process, reading.banned())
    shares[~allowed] = 0
    time = np.bincount(process.state_of, shares)[process.state_of]
    cheapest = pure(process, least_in_each_state(process, np.where(allowed, costs, np.inf)))
    size = abs(reading.costs({})) @ shares / (process.discount or 1)
    notes = (
        () if duals else ("without the solver's duals, the user's rows do not price states too rare to see",)
    )
    fallback = None
    for least in VISIBLE:
        start = np.where(time > least, shares / np.where(time > 0, time, 1), cheapest)
        chain, converged = iterate(process, costs, allowed & (time <= least), start, run)
        objectives = [
            objective_value(model) or 0.0 if reading.admits(each) else None for each in chain.shares()
        ]
        if None in objectives:
            continue
        if all(
            math.isclose(each or 0.0, claimed, rel_tol=PROOF, abs_tol=PROOF * size) for each in objectives
        ):
            proved = outcome.proved and converged
            return Found(chain, proved, objectives[-1] if proved else outcome.bound, notes)
        if len(objectives) == 1:
            fallback = fallback or chain
    if fallback is None:
        return Found(None, False, outcome.bound, (UNREACHED,))
    reading.admits(next(fallback.shares()))
    missed = f"from every state, the policy does not reach the solver's objective of {claimed:.9g}"
    return Found(fallback, False, outcome.bound, (missed, *notes))


def _allowed(process: Arrays, banned: Mask) -> Mask:
    """All but the banned pairs. A state that has no other keeps them, and must then never be visited."""
    return ~banned | (np.bincount(process.state_of, ~banned) == 0)[process.state_of]


def _duals_at_integers(model: Any, run: Run) -> Mapping[Any, float]:
    """The duals of what is left of the model once its integers are fixed at their values."""
    free = [variable for variable in integers_of(model) if not variable.fixed and variable.value is not None]
    if not free:
        return {}
    held = [(variable, variable.value) for variable in model.component_data_objects(pyo.Var)]
    for variable in free:
        variable.fix()
    try:
        outcome = optimize(model, run, highs=HIGHS, scip=SCIP, duals=True)
    finally:
        for variable in free:
            variable.unfix()
    if not outcome.duals:
        for variable, value in held:
            variable.set_value(value, skip_validation=True)
    return outcome.duals
