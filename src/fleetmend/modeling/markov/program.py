"""The linear program in the shares of time (Manne, 1960; d'Epenoux, 1960), and its best policy.

A user may edit the program. Policy iteration alone solves it if its optimum meets the user's rows. Otherwise
a solver does, and policy iteration settles the states that the solver cannot see, at the costs that its duals
imply. The policy's own shares must then meet the model's rows and reach its objective.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from fleetmend.core.arrays import Floats, Mask
from fleetmend.core.edits import Model
from fleetmend.core.run import Run
from fleetmend.errors import InputError
from fleetmend.modeling.markov.arrays import Arrays
from fleetmend.modeling.markov.chain import Chain
from fleetmend.modeling.markov.kernels import matrix_of
from fleetmend.modeling.markov.policy_iteration import PROOF_TOLERANCE, Iterated, iterate, myopic_policy
from fleetmend.modeling.markov.shares import (
    DOUBTED,
    HIGHS,
    NO_PRESOLVE,
    SCIP,
    STEEP,
    ShareModel,
    load_shares,
    needs_branching,
    read_shares,
)
from fleetmend.solvers.mathprog.checking import broken_constraints
from fleetmend.solvers.mathprog.edits import check_edited
from fleetmend.solvers.mathprog.expressions import standard_form, variables_in, weighted
from fleetmend.solvers.mathprog.infeasibility import UNCONFIRMED, is_infeasible
from fleetmend.solvers.mathprog.optimize import optimize
from fleetmend.solvers.mathprog.outcome import Outcome, integers_of, objective_value

VISIBLE_SHARES = (1e-6, 1e-9, 0.0)
"""The solver's actions are kept in the states with more than this share of time. Each is tried in turn."""
BOUND_SLACK = 1e-12
"""A share may exceed its upper bound by this much, which matters for a bound of 0."""
MOST_ASSIGNMENTS = 64
"""Up to this many values of the integer variables are tried one by one."""

INFEASIBLE = "no policy meets every constraint"
UNPRICED = "without the solver's duals, the user's rows do not price states too rare to see"
UNREACHED = (
    "no stationary policy was found that meets the model from every state: the solver's shares may rest on "
    "its tolerances, or on closed classes of states that never reach each other"
)


def build(process: Arrays) -> Model:
    model = pyo.ConcreteModel("markov-decision-process")
    model.states = pyo.Set(initialize=process.states, dimen=None, doc="The states")
    model.pairs = pyo.Set(initialize=process.pairs, dimen=None, doc="Pairs of a state and one of its actions")
    if (len(model.states), len(model.pairs)) != (len(process.states), len(process.pairs)):
        raise InputError("costs: two states or pairs become one when Pyomo flattens their tuples; rename one")
    model.share = pyo.Var(
        model.pairs, domain=pyo.NonNegativeReals, doc="The share of time in the pair, discounted if costs are"
    )

    # The sums run over arrays: a Param with an entry for each transition would take far longer to build.
    shares = np.fromiter(model.share.values(), dtype=object)
    position_of = {state: position for position, state in enumerate(model.states)}
    outflow = _net_outflow(process)

    @model.Constraint(model.states, doc="The flow out of a state, less that into it, is what starts there")
    def balance(model: Model, *state: Any) -> Any:
        position = position_of[state if len(state) > 1 else state[0]]
        column = slice(outflow.indptr[position], outflow.indptr[position + 1])
        rates = outflow.data[column]
        if not rates.any():
            return pyo.Constraint.Skip
        flow = weighted(rates, list(shares[outflow.indices[column]]))
        return flow == process.discount * process.start[position]

    if not process.discount:  # With a discount, the balance implies it.
        model.total = pyo.Constraint(expr=pyo.quicksum(shares) == 1, doc="The shares add up to 1")
        for share in shares[~_can_be_reached(process)[process.state_of]]:
            share.setub(0)
    model.cost = pyo.Expression(
        expr=weighted(process.costs / (process.discount or 1), list(shares)),
        doc="The long-run average cost, or the expected discounted total",
    )
    model.objective = pyo.Objective(expr=model.cost, doc="The least cost")
    return model


def _net_outflow(process: Arrays) -> sparse.csc_array:
    """By pair and state: the rate at which the pair takes time out of that state, the discount included."""
    pairs = np.arange(len(process.pairs))
    generator = process.generator()
    own_state = sparse.csr_array((np.ones(len(pairs)), (pairs, process.state_of)), generator.shape)
    return (process.discount * own_state - generator).tocsc()


def _can_be_reached(process: Arrays) -> Mask:
    """The states that some policy reaches from the start. The balance alone lets time be spent in any."""
    size = len(process.states)
    if not process.has_start:
        return np.ones(size, dtype=bool)
    pairs, targets = matrix_of(process.moves, size).nonzero()
    origins = process.state_of[pairs].astype(targets.dtype)
    graph = sparse.csr_array((np.ones(len(pairs)), (origins, targets)), (size, size))
    return np.isfinite(dijkstra(graph, indices=np.flatnonzero(process.start), min_only=True))


class Program(ShareModel):
    """The model of a process, as a user hands it back. Raises `InputError` if it is no longer that."""

    def __init__(self, process: Arrays, model: Model) -> None:
        try:
            variables = [model.share[pair] for pair in process.pairs]
        except (AttributeError, KeyError):
            variables = []
        if not variables or len(variables) != len(model.share):
            raise InputError("model: should come from formulate() of this process")
        goals = list(model.component_data_objects(pyo.Objective, active=True))
        if len(goals) != 1:
            raise InputError(f"model: should have one active objective, not {len(goals)}")
        names = ["balance"] if process.discount else ["balance", "total"]
        dynamics = [model.component(name) for name in names]
        if any(part is None or not all(row.active for row in part.values()) for part in dynamics):
            raise InputError(
                "model: balance and total must stay; to change the dynamics, make another process"
            )

        super().__init__(model, variables, process.state_of)
        self.process = process
        self.constraints = [
            row
            for row in model.component_data_objects(pyo.Constraint, active=True)
            if not any(row.parent_component() is part for part in dynamics)
        ]
        """The user's own."""

    def is_linear_in_shares(self) -> bool:
        """Whether the objective and the user's rows are linear, and name no free variable but the shares."""
        if any(self.model.component_data_objects(pyo.SOSConstraint, active=True)):
            return False
        expressions = [self.goal.expr, *(row.body for row in self.constraints)]
        return all(each.polynomial_degree() in (0, 1) and not self._others_in(each) for each in expressions)

    def costs(self, duals: Mapping[Any, float]) -> Floats:
        """The Lagrangian costs to minimise. The process's own stand in for a nonlinear objective."""
        costs = self.objective_costs()
        if costs is None:
            return self.process.costs
        return self.lagrangian(costs, self.constraints, duals) * (self.process.discount or 1)

    def allowed_pairs(self) -> Mask:
        return self.allowed(self.banned(self.rows_of(self.constraints)))

    def load_and_check(self, shares: Floats) -> bool:
        """Load the shares, and say whether they meet every bound and row."""
        load_shares(self.variables, shares)
        return self.broken_bound(shares, BOUND_SLACK) is None and not broken_constraints(self.model)

    def objective(self) -> float:
        """The objective at the values that the model holds."""
        return objective_value(self.model) or 0.0

    def simplify(self, expression: Any) -> Any:
        """The standard form with the other variables held, so that a share times one of them is linear."""
        others = self._others_in(expression)
        with _fixed(others, [variable.value or 0 for variable in others]):
            return standard_form(expression)

    def _others_in(self, expression: Any) -> list[Any]:
        """The free variables of an expression that are no shares."""
        return [
            variable
            for variable in variables_in(expression)
            if not variable.fixed and variable.parent_component() is not self.model.share
        ]


# The best policy


@dataclass(frozen=True)
class Found:
    chain: Chain | None
    proved: bool
    """With a chain: its policy is optimal. Without one: no policy meets the model."""
    bound: float | None = None
    warnings: tuple[str, ...] = ()


def solve(process: Arrays, model: Model, run: Run) -> tuple[Found, float | None]:
    """The best policy for a model that a user hands back, and the model's objective at its shares."""
    program = Program(process, model)
    check_edited(model, [*program.constraints, program.goal])
    found = best_policy(program, run)
    if found.chain is not None:
        return found, objective_value(model)
    if found.proved and not is_infeasible(model, run):
        return Found(None, proved=False, warnings=(UNCONFIRMED,)), None
    return found, None


def best_policy(program: Program, run: Run) -> Found:
    """The best policy for a model, which then holds its shares."""
    integers = [variable for variable in integers_of(program.model) if not variable.fixed]
    if integers and all(None not in variable.bounds for variable in integers):
        ranges = [range(math.ceil(variable.lb), math.floor(variable.ub) + 1) for variable in integers]
        if math.prod(values.stop - values.start for values in ranges) <= MOST_ASSIGNMENTS:
            return _by_enumeration(program, integers, ranges, run)

    # A solver that the user names goes first.
    found = _by_solver(program, run) if run.solver else None
    if not (found and found.proved) and program.is_linear_in_shares():
        solver_values = _values_of(program.model) if found else []
        iterated = _by_policy_iteration(program, run)
        if iterated and (iterated.proved or not (found and found.chain)):
            found = iterated
        else:
            _restore(solver_values)
    found = found or _by_solver(program, run)
    if needs_branching(program.model) and _is_steep(program.process, found.chain):
        return Found(found.chain, proved=False, warnings=(*found.warnings, DOUBTED))
    return found


def _by_enumeration(program: Program, integers: list[Any], ranges: list[range], run: Run) -> Found:
    """The best over all values of the integers, which needs no branch and bound."""
    model = program.model
    best = Found(None, proved=True, warnings=(INFEASIBLE,))
    best_values = []
    least = math.inf
    proved = True
    for assignment in product(*ranges):
        if run.expired():
            proved = False
            break
        with _fixed(integers, assignment):
            found = best_policy(Program(program.process, model), run)
        proved &= found.proved
        if found.chain is None:
            continue
        loss = program.sign * program.objective()
        if loss < least:
            best = found
            best_values = _values_of(model)
            least = loss
    _restore(best_values)
    if proved:
        return best
    kept = best.warnings if best.chain else ()
    unsettled = "some values of the integer variables were not settled"
    return Found(best.chain, proved=False, warnings=(*kept, unsettled))


def _by_policy_iteration(program: Program, run: Run) -> Found | None:
    """Policy iteration, which heeds only bans. None if its optimum breaks another of the user's rows."""
    process = program.process
    costs = program.costs({})
    allowed = program.allowed_pairs()
    found = iterate(process, costs, allowed, myopic_policy(process, costs, allowed), run)
    objectives = _objectives_by_class(program, found.chain)
    if objectives is None:
        if found.converged and not found.values.has_one_gain and not process.has_start:
            raise InputError(
                f"the process is multichain: its least average cost {found.values.range_of_gains(process)}. "
                "For your rows to hold, give a start or discount the costs"
            )
        return None
    objective = objectives[-1]
    if found.is_proved:
        return Found(found.chain, proved=True, bound=objective)
    bound = objective - program.sign * found.gap
    return Found(found.chain, proved=False, bound=bound, warnings=(found.why_unproved(),))


def _by_solver(program: Program, run: Run) -> Found:
    """The solver's shares, completed to a policy whose own shares meet the model."""
    process = program.process
    outcome = _optimize(program.model, run)
    if not outcome.found:
        why = INFEASIBLE if outcome.proved else "the solver found no policy"
        return Found(None, outcome.proved, outcome.bound, (why, *outcome.warnings))
    duals = outcome.duals or _duals_at_integers(program.model, run)
    notes = () if duals else (UNPRICED,)
    claimed = program.objective()
    allowed = program.allowed_pairs()
    shares = np.where(allowed, read_shares(program.variables), 0.0)
    size = abs(program.costs({})) @ shares / (process.discount or 1)

    def reaches_claim(objective: float) -> bool:
        return math.isclose(objective, claimed, rel_tol=PROOF_TOLERANCE, abs_tol=PROOF_TOLERANCE * size)

    feasible = None
    for completion in _completions(process, shares, program.costs(duals), allowed, run):
        chain = completion.chain
        objectives = _objectives_by_class(program, chain)
        if objectives is None:
            continue
        if all(map(reaches_claim, objectives)):
            proved = outcome.proved and completion.converged
            return Found(chain, proved, objectives[-1] if proved else outcome.bound, notes)
        if feasible is None and len(objectives) == 1:
            feasible = chain
    if feasible is None:
        return Found(None, proved=False, bound=outcome.bound, warnings=(UNREACHED,))
    load_shares(program.variables, feasible.reported_shares())
    missed = f"from every state, the policy does not reach the solver's objective of {claimed:.9g}"
    return Found(feasible, proved=False, bound=outcome.bound, warnings=(missed, *notes))


def _completions(
    process: Arrays, shares: Floats, costs: Floats, allowed: Mask, run: Run
) -> Iterator[Iterated]:
    """Policies that keep the solver's actions in ever rarer states, with policy iteration in the others."""
    state_time = np.bincount(process.state_of, shares)[process.state_of]
    solver_policy = shares / np.where(state_time > 0, state_time, 1)
    myopic = myopic_policy(process, costs, allowed)
    for least in VISIBLE_SHARES:
        is_visible = state_time > least
        start = np.where(is_visible, solver_policy, myopic)
        yield iterate(process, costs, allowed & ~is_visible, start, run)


def _objectives_by_class(program: Program, chain: Chain) -> list[float] | None:
    """The objective in each closed class of a chain. None if the shares of any class break the model."""
    objectives = []
    for shares in chain.possible_shares():
        if not program.load_and_check(shares):
            return None
        objectives.append(program.objective())
    return objectives


def _is_steep(process: Arrays, chain: Chain | None) -> bool:
    """Whether the policy found, or one that takes every action, makes a state rarer than a solver can see."""
    every_action = Chain(process, 1 / np.bincount(process.state_of)[process.state_of], process.costs)
    return any(each.rarest_share() < STEEP for each in (every_action, chain) if each)


def _optimize(model: Model, run: Run) -> Outcome:
    return optimize(model, run, highs=HIGHS | NO_PRESOLVE, scip=SCIP, duals=True)


def _duals_at_integers(model: Model, run: Run) -> Mapping[Any, float]:
    """The duals of what is left of the model once its integers are fixed at their values."""
    integers = [each for each in integers_of(model) if not each.fixed and each.value is not None]
    if not integers:
        return {}
    values = _values_of(model)
    with _fixed(integers, [variable.value for variable in integers]):
        outcome = _optimize(model, run)
    if not outcome.duals:
        _restore(values)
    return outcome.duals


@contextmanager
def _fixed(variables: Sequence[Any], values: Sequence[float]) -> Iterator[None]:
    """Fix free variables for a while. They keep the values afterwards."""
    try:
        for variable, value in zip(variables, values, strict=True):
            variable.fix(value, skip_validation=True)
        yield
    finally:
        for variable in variables:
            variable.unfix()


def _values_of(model: Model) -> list[tuple[Any, float | None]]:
    return [(variable, variable.value) for variable in model.component_data_objects(pyo.Var)]


def _restore(values: list[tuple[Any, float | None]]) -> None:
    for variable, value in values:
        variable.set_value(value, skip_validation=True)
