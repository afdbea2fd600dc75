"""The linear program on a solver, finished by policy iteration in the states that are too rare to see.

A solver's tolerance hides most states of a large fleet, and even lets flow jump across them. So its answer is
only where the exact search starts. If a user has edited the model, that search runs under the model's own
objective and rows. Where it cannot take them, the solver's shares stand, and its duals price the rare states.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.edits import Edits, Model
from fleetmend.core.formatting import number
from fleetmend.core.options import PLAIN
from fleetmend.core.problem import Solution
from fleetmend.core.run import Run, at_most
from fleetmend.modeling.linear_edits import edited_parts
from fleetmend.modeling.markov.shares import (
    DOUBTED,
    NO_PRESOLVE,
    STEEP,
    ShareModel,
    ShareRow,
    load_shares,
    needs_branching,
)
from fleetmend.repair_rate.evaluate import (
    SideConstraint,
    decision_of,
    evaluate,
    limits_of,
    nest_by_key,
    policy_of,
)
from fleetmend.repair_rate.formulation import DYNAMICS, LP, VISIBLE, Pairs, load, read
from fleetmend.repair_rate.instance import RepairRate
from fleetmend.repair_rate.methods import policy_iteration
from fleetmend.repair_rate.methods.column_generation import MasterProblem
from fleetmend.repair_rate.methods.howard import iterate, savings
from fleetmend.repair_rate.methods.policy_iteration import ConstrainedOptimum, forbid, search
from fleetmend.repair_rate.process import process_of
from fleetmend.repair_rate.process.base import Policy, Process
from fleetmend.repair_rate.process.semi_markov import SemiMarkov
from fleetmend.solvers.mathprog.checking import TOLERANCE, broken_constraints
from fleetmend.solvers.mathprog.optimize import optimize
from fleetmend.solvers.mathprog.outcome import Outcome, objective_value

MOST_VARIABLES = 250_000
MOST_COEFFICIENTS = 3_000_000
FINISHING_SHARE = 1 / 5
"""The share of the remaining time that the solver leaves for making a policy of what it has."""
SAME_COST = 1e-6
"""A solver's objective this close to a policy's exact one, relatively, is the same."""
SAME_COST_NEAR_ZERO = 1e-9
MOST_PRICED_ROWS = 12
"""Column generation takes this many of a user's binding rows. With more, the solver's duals are used."""
NEGLIGIBLE = 1e-6 * VISIBLE
"""Even in a visible state, a mode with less than this share of time is the solver's rounding."""
MOST_MIX_ROUNDS = 20
"""Of choosing the mixes that obey local rules, and the other states' modes, in turn."""
RULE_TOLERANCE = 1e-15
"""The excess that is rounding in a local rule whose largest coefficient is 1."""


def unfit(instance: RepairRate) -> str | None:
    variables = instance.capacity * len(instance.modes)
    if variables > MOST_VARIABLES:
        return f"{variables:,} variables are more than {MOST_VARIABLES:,}"
    # With arrivals the balances fill at most a triangle: how much depends on how far a queue can drain.
    if instance.arrivals and variables * instance.capacity > 2 * MOST_COEFFICIENTS:
        process = process_of(instance)
        assert isinstance(process, SemiMarkov)
        count = sum(np.count_nonzero(process.net_flows(state)) for state in range(2, instance.capacity + 1))
        if count > MOST_COEFFICIENTS:
            return f"{count:,} coefficients are more than {MOST_COEFFICIENTS:,}"
    return None


def solve(instance: RepairRate, run: Run) -> Solution:
    branches = bool(run.edits) and needs_branching(run.model, count_fixed=True)
    highs = {**LP.highs, **NO_PRESOLVE} if branches else LP.highs
    with at_most((1 - FINISHING_SHARE) * run.remaining(), run):
        outcome = optimize(run.model, run, highs=highs, scip=LP.scip, duals=bool(run.edits))
    if run.option(PLAIN):
        return _plain_solution(instance, run, outcome)

    start = _start_from_solver(instance, run.model) if outcome.found else None
    if run.edits:
        solution = _finish_edited(instance, run, outcome, start)
    else:
        solution = _finish(instance, run, outcome, start)
    if branches and _is_steep(process_of(instance)):
        solution = _without_solver_proof(instance, solution, run)
    return replace(solution, finished_by="policy iteration")


def _plain_solution(instance: RepairRate, run: Run, outcome: Outcome) -> Solution:
    """The policy that the solver's shares spell. It is proved only if its exact cost meets the bound."""
    notes = list(outcome.warnings)
    if not outcome.found:
        if outcome.proved:
            notes.append("the solver calls the program infeasible, which only policy iteration would confirm")
        else:
            notes.append("the solver found nothing")
        return Solution(None, warnings=notes)

    decision = read(instance, run.model)
    proved = False
    if outcome.proved and not run.edits:
        process = process_of(instance)
        policy = policy_of(instance, decision)
        proved = _is_same_cost(outcome.bound, policy.mean(process.costs, process.shares(policy)))
        if not proved:
            claimed = number(outcome.bound, 9)
            notes.append(f"the solver found a cost of {claimed}, which its own policy does not have")
    return Solution(decision, proved, outcome.bound, warnings=notes)


def _start_from_solver(instance: RepairRate, model: Model) -> Policy:
    """The solver's main mode in each state that it can see, and the fastest mode elsewhere."""
    shares = Pairs(instance, model).read_table()
    fastest = process_of(instance).rates.argmax()
    return Policy(np.where(shares.sum(axis=0) > VISIBLE, shares.argmax(axis=0), fastest))


def _finish(instance: RepairRate, run: Run, outcome: Outcome, start: Policy | None) -> Solution:
    """The answer of policy iteration, with a warning if the solver's was off."""
    claimed = objective_value(run.model)
    solution = policy_iteration.solve(instance, run, start)
    if solution.decision is None:
        return solution
    load(instance, run.model, dict(solution.decision))
    if not solution.proved or (outcome.found and _is_same_cost(claimed, objective_value(run.model))):
        return solution
    said = f"found a cost of {number(claimed, 9)}" if outcome.found else "stopped without a solution"
    return replace(solution, warnings=[f"the solver {said}; policy iteration found and proved the optimum"])


def _is_same_cost(claimed: float | None, exact: float | None) -> bool:
    if claimed is None or exact is None:
        return False
    return math.isclose(claimed, exact, rel_tol=SAME_COST, abs_tol=SAME_COST_NEAR_ZERO)


# A model that a user has edited


class EditedModel(ShareModel):
    """A user's model as a table of costs, the side constraints that it keeps, and the rows that it adds."""

    def __init__(self, instance: RepairRate, model: Model, edits: Edits) -> None:
        self.process = process_of(instance)
        self.pairs = Pairs(instance, model)
        super().__init__(model, self.pairs.variables, self.pairs.states)

        goal = self.objective_costs() if edits.objective else None
        self.costs = np.array(self.process.costs) if goal is None else self.pairs.table(goal)
        """Infinite for a mode that is banned in a state."""
        self.limits: dict[SideConstraint, Any] = {}
        """The instance's side constraints that are still in the model as they were, each with its row."""
        for limit in limits_of(instance):
            constraint = _constraint_of(model, limit)
            if constraint is not None and constraint.name not in edits.altered:
                self.limits[limit] = constraint
        added = _without_dynamics(edited_parts(model, pyo.Constraint, edits))
        self.rows = self._apply_bans(self.rows_of(added))
        """The user's rows and bounds, but for the bans that are in the costs."""
        self.rules = self.local_rules(self.rows)
        self.rules.pop(0, None)  # With nothing to repair, there is no mix of modes.

        self.same_dynamics = not edits.altered_components & DYNAMICS
        self.is_complete = (
            self.same_dynamics
            and self.read_exactly
            and not any(model.component_data_objects(pyo.SOSConstraint, active=True))
            and all(share.is_continuous() for share in self.variables)
            and bool((self.lower >= 0).all())
        )
        """Whether the costs, limits and rows say all that the model says."""

    def _apply_bans(self, rows: list[ShareRow]) -> list[ShareRow]:
        """Make the banned modes infinitely dear, and return the rows that are still to be met."""
        # A ceiling below 0 stays a row, which no policy can meet.
        bans = {row for row in rows if row.is_ban and row.most == 0}
        rest = [row for row in rows if row not in bans]
        banned = self.banned(bans)
        allowed = self.allowed(banned)
        self.costs[self.pairs.modes[~allowed], self.pairs.states[~allowed]] = np.inf
        # A state with no mode left must be kept out of altogether.
        closed = np.flatnonzero(banned & allowed)
        if len(closed):
            rest.append(ShareRow(closed, np.ones(len(closed)), 0))
        return rest

    def limit_of(self, row: ShareRow) -> SideConstraint:
        """A user's row as a side constraint."""
        coefficients = np.zeros(len(self.variables))
        coefficients[row.pairs] = row.coefficients
        return SideConstraint((), self.pairs.table(coefficients), row.most)

    def priced_costs(self, duals: Mapping[Any, float]) -> Floats:
        """The table of Lagrangian costs, with the modes forbidden that have a ceiling of 0."""
        constraints = _without_dynamics(self.model.component_data_objects(pyo.Constraint, active=True))
        costs = self.pairs.table(self.lagrangian(self.pairs.pick(self.costs), constraints, duals))
        for limit in self.limits:
            narrowed = forbid(costs, limit) if limit.most == 0 else None
            if narrowed is not None:
                costs = narrowed
        return costs

    def obeys_rules(self, policy: Policy) -> bool:
        """Whether the policy's mix obeys the local rules in every state."""
        modes, states = self.process.shape
        mixes = self.pairs.pick(policy.spread(np.ones(states), modes))
        return all(row.holds_in_proportion(mixes) for rows in self.rules.values() for row in rows)

    def first_broken(self, shares: Floats) -> Any:
        """The first constraint or variable that these shares, which the model holds, break. Or None."""
        broken = broken_constraints(self.model)
        return broken[0] if broken else self.broken_bound(shares, np.where(self.upper == 0, TOLERANCE, 0))


def _constraint_of(model: Model, limit: SideConstraint) -> Any:
    """The model's row for one of the instance's side constraints. None if the user has deleted it."""
    name, *mode = limit.key
    rows = model.component(name)
    index = mode[0] if mode else None
    return rows[index] if rows is not None and index in rows else None


def _without_dynamics(constraints: Iterator[Any]) -> list[Any]:
    return [row for row in constraints if row.parent_component().name not in DYNAMICS]


def _finish_edited(instance: RepairRate, run: Run, outcome: Outcome, start: Policy | None) -> Solution:
    """The exact search's answer where the edits allow it, and otherwise the solver's, completed."""
    edited = EditedModel(instance, run.model, run.edits)
    found = _search_with_rows(edited, run, start) if edited.is_complete else None
    if found and found.policy and (found.proved or not outcome.found):
        load_shares(edited.variables, edited.pairs.shares_of(found.policy))
        solution = policy_iteration.solution_of(instance, found)
        # The search's bound leaves out the constant and the sense of a user's objective.
        return replace(solution, bound=None) if run.edits.objective else solution
    if (found and found.proved) or (outcome.proved and not outcome.found):
        return Solution(None, proved=True, warnings=["no policy meets every constraint of the model"])
    if not outcome.found:
        return Solution(None, bound=outcome.bound, warnings=list(outcome.warnings))
    return _completed_solution(instance, edited, outcome, run)


def _search_with_rows(edited: EditedModel, run: Run, start: Policy | None) -> ConstrainedOptimum | None:
    """The exact search, which takes on a user's rows as they are broken.

    None if too many of them bind, or if a local rule is broken in a state too rare for a price to reach.
    """
    taken: list[SideConstraint] = []
    waiting = edited.rows
    while True:
        found = search(edited.process, edited.costs, [*edited.limits, *taken], run, start)
        if found.policy is None:
            return found
        shares = edited.pairs.shares_of(found.policy)
        broken = [row for row in waiting if row.is_broken_by(shares)]
        if not broken:
            return found if edited.obeys_rules(found.policy) else None
        if len(taken) + len(broken) > MOST_PRICED_ROWS:
            return None
        taken += map(edited.limit_of, broken)
        waiting = [row for row in waiting if row not in broken]


def _completed_solution(instance: RepairRate, edited: EditedModel, outcome: Outcome, run: Run) -> Solution:
    """The solver's answer as a policy for every state, checked against the model."""
    claimed = objective_value(edited.model)
    policy = _complete_policy(edited, outcome.duals, run)
    if edited.same_dynamics:
        shares = edited.pairs.shares_of(policy)
        load_shares(edited.variables, shares)
        broken = edited.first_broken(shares)
        if broken is not None:
            note = f"the solver's answer meets {broken.name} only within its tolerances"
            return Solution(None, warnings=[note])

    reached = _is_same_cost(claimed, objective_value(edited.model))
    notes = [] if reached else [f"the policy does not reach the solver's objective of {number(claimed, 9)}"]
    prices = nest_by_key((limit, abs(outcome.duals.get(row, 0))) for limit, row in edited.limits.items())
    measures = {"shadow_prices": prices} if prices and outcome.duals else {}
    return Solution(decision_of(instance, policy), outcome.proved and reached, outcome.bound, measures, notes)


def _complete_policy(edited: EditedModel, duals: Mapping[Any, float], run: Run) -> Policy:
    """Keep the solver's mix in each state that it can see, and settle the others at the Lagrangian costs."""
    process = edited.process
    costs = edited.priced_costs(duals)
    shares = edited.pairs.read_table()
    shares[np.isinf(costs) | (shares < NEGLIGIBLE)] = 0
    visible = np.flatnonzero(shares.sum(axis=0) > VISIBLE).tolist()
    kept = {state: shares[:, state] for state in visible if state}
    policy = _iterate_around(process, costs, shares.argmax(axis=0), kept, run)

    # A local rule binds however rare its state is, so there we choose among the mixes that obey it.
    solver_shares = edited.pairs.pick(shares)
    unmet = {}
    for state, rows in edited.rules.items():
        if state not in kept or not all(row.holds_in_proportion(solver_shares) for row in rows):
            unmet[state] = rows
    if not unmet:
        return policy
    for _ in range(MOST_MIX_ROUNDS):
        saved = savings(process, costs, policy)
        mixes = {state: _best_mix(saved[:, state], rows, edited.pairs) for state, rows in unmet.items()}
        if all(np.array_equal(mix, kept.get(state, ())) for state, mix in mixes.items()):
            break
        kept |= mixes
        policy = _iterate_around(process, costs, policy.modes, kept, run)
        if run.expired():
            break
    return policy


def _iterate_around(
    process: Process, costs: Floats, modes: Indices, kept: Mapping[int, Floats], run: Run
) -> Policy:
    """Policy iteration from ``modes``, in all states but those whose weights of the modes are ``kept``."""
    held_costs = costs.copy()
    for state, weights in kept.items():
        held_costs[weights == 0, state] = np.inf
    return iterate(process, held_costs, run, Policy.mixing(modes, kept)).policy


def _best_mix(saved: Floats, rules: list[ShareRow], pairs: Pairs) -> Floats:
    """The mix of modes that saves most in one state, among those that obey its local rules."""
    usage = np.zeros((len(rules), len(saved)))
    for used, rule in zip(usage, rules, strict=True):
        used[pairs.modes[rule.pairs]] = rule.coefficients / np.abs(rule.coefficients).max()
    allowed = np.flatnonzero(np.isfinite(saved))
    penalty = 1 + np.abs(saved[allowed]).max()
    master = MasterProblem([0] * len(rules), [RULE_TOLERANCE] * len(rules), penalty)
    for mode in allowed:
        master.add(-saved[mode], usage[:, mode].tolist())
    mix = np.zeros(len(saved))
    mix[allowed[list(master.weights)]] = list(master.weights.values())
    return mix


# Branch and bound on a steep chain, where it has been seen to prove false optima


def _is_steep(process: Process) -> bool:
    """Whether the fastest or the slowest mode makes some state far rarer than a solver can see."""
    extremes = (process.always(int(mode)) for mode in (process.rates.argmin(), process.rates.argmax()))
    return any(process.shares(policy)[process.recurrent].min() < STEEP for policy in extremes)


def _without_solver_proof(instance: RepairRate, solution: Solution, run: Run) -> Solution:
    """The solution with the unedited optimum as its bound. It is proved only if it meets that bound."""
    if solution.decision is None:
        return Solution(None, warnings=["the solver found no policy that meets the model", DOUBTED])
    bound = None
    if not (run.edits.altered or run.edits.objective):
        unedited = policy_iteration.solve(instance, Run(run.remaining()))
        if unedited.decision and unedited.proved:
            bound = evaluate(instance, dict(unedited.decision)).objective
    if _is_same_cost(bound, objective_value(run.model)):
        return replace(solution, proved=True, bound=bound)
    return replace(solution, proved=False, bound=bound, warnings=[*solution.warnings, DOUBTED])
