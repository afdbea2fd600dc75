"""A finite Markov decision process, as users build, edit and solve it, and the checks of what they give."""

import math
from collections import deque
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from itertools import count
from numbers import Real
from typing import Any, Literal

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from fleetmend.core.arrays import Floats
from fleetmend.core.edits import Model
from fleetmend.core.result import MaybeNone, Status
from fleetmend.core.run import Run
from fleetmend.errors import InputError
from fleetmend.modeling.markov.policy_iteration import Arrays, Chain, require_one_gain
from fleetmend.modeling.markov.program import Program, best_policy, build
from fleetmend.solvers.mathprog.edits import check_edited
from fleetmend.solvers.mathprog.infeasibility import UNCONFIRMED, is_infeasible
from fleetmend.solvers.mathprog.outcome import objective_value

SUM_TOLERANCE = 1e-9
"""How far from 1 probabilities may add up."""

Transitions = Mapping[Any, Mapping[Any, float]]
"""By state and action: the rate or the probability of each next state."""


@dataclass(frozen=True, kw_only=True)
class PolicyValue:
    """What a policy costs in the process itself, whatever was edited in its model."""

    cost: float | MaybeNone = None
    """The long-run average, or the expected discounted total from ``start``."""
    values: dict[Any, float] = field(default_factory=dict, repr=False)
    """By state: the expected discounted cost or, for average cost, the relative value."""
    shares: dict[tuple[Any, Any], float] = field(default_factory=dict, repr=False)
    """The share of time, discounted if the costs are, of each pair that the policy uses."""


@dataclass(frozen=True, kw_only=True)
class MarkovSolution(PolicyValue):
    """A policy for every state, and whether it is proved optimal."""

    status: Status
    """Whether the policy is ``optimal`` or ``feasible``. Without one, ``infeasible`` or ``no-solution``."""
    objective: float | MaybeNone = None
    """The model's own objective, at the policy's shares."""
    bound: float | None = None
    """No policy has a better objective than this."""
    policy: dict[Any, Any] = field(default_factory=dict, repr=False)
    """Each state's action. Where a constraint makes it randomise, a dictionary of the actions' shares."""
    warnings: tuple[str, ...] = ()
    """Why there is no policy or no proof, and any other doubt about the answer."""


class MarkovDecisionProcess:
    """States, actions and costs, in continuous time with ``rates`` or discrete time with ``probabilities``.

    The cost is the long-run average, unless there is a discount.

    Args:
        costs: ``costs[state, action]`` is paid for each unit of time, or each step. Its keys define the
            states and their actions.
        rates: In continuous time, ``rates[state, action]`` maps the next states to their rates.
        probabilities: In discrete time, ``probabilities[state, action]`` maps them to their probabilities.
        discount_rate: The rate at which costs are discounted, with ``rates``.
        discount_factor: What a cost is worth one step earlier, with ``probabilities``.
        start: With a discount, the probability of each first state. By default it is the same for all.
    """

    def __init__(
        self,
        costs: Mapping[Any, float],
        *,
        rates: Transitions | None = None,
        probabilities: Transitions | None = None,
        discount_rate: float | None = None,
        discount_factor: float | None = None,
        start: Mapping[Any, float] | None = None,
    ) -> None:
        if (rates is None) == (probabilities is None):
            raise InputError("give either rates or probabilities")
        misplaced_discount = discount_rate if rates is None else discount_factor
        if misplaced_discount is not None:
            raise InputError("discount_rate goes with rates, and discount_factor with probabilities")
        discount = _checked_discount(discount_rate, discount_factor)
        if start is not None and not discount:
            raise InputError("start: goes with a discount, since the average cost does not depend on it")
        if rates is not None:
            self._arrays = _arrays_of(costs, rates or {}, "rates", discount, start)
        else:
            self._arrays = _arrays_of(costs, probabilities or {}, "probabilities", discount, start)

    @classmethod
    def from_arrays(
        cls,
        costs: Any,
        *,
        states: Any,
        actions: Any = None,
        rates: Any = None,
        probabilities: Any = None,
        discount_rate: float | None = None,
        discount_factor: float | None = None,
        start: Any = None,
    ) -> "MarkovDecisionProcess":
        """A process in which row k of the matrix, and entry k of each array, belong to one pair."""
        matrix = sparse.csr_array(probabilities if rates is None else rates)
        states = np.asarray(states).tolist()
        if actions is None:
            counters: dict[int, Any] = {state: count() for state in states}
            actions = [next(counters[state]) for state in states]
        pairs = list(zip(states, np.asarray(actions).tolist(), strict=True))
        moves = {}
        for row in np.argsort(states, kind="stable"):
            span = slice(matrix.indptr[row], matrix.indptr[row + 1])
            moves[pairs[row]] = dict(
                zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True)
            )
        cost_of = dict(zip(pairs, np.asarray(costs, dtype=float).tolist(), strict=True))
        if start is not None and not isinstance(start, Mapping):
            start = dict(enumerate(start))
        return cls(
            {pair: cost_of[pair] for pair in moves},
            rates=None if rates is None else moves,
            probabilities=None if probabilities is None else moves,
            discount_rate=discount_rate,
            discount_factor=discount_factor,
            start=start,
        )

    def formulate(self) -> pyo.ConcreteModel:
        """The linear program in ``share[state, action]``, to edit and pass to `solve`."""
        return build(self._arrays)

    def solve(self, model: Model = None, run: Run | None = None) -> MarkovSolution:
        """The best policy of the process, or of its edited model.

        Args:
            model: A model from `formulate`, edited or not. Afterwards it holds the policy's shares.
            run: Carries a time limit, a seed and a solver, as in ``Run(time_limit=10)``.
        """
        if not isinstance(run, Run | None):
            raise InputError(f"run: should be a Run, such as Run(time_limit=10), not {run!r}")
        program = Program(self._arrays, self.formulate() if model is None else model)
        if model is not None:
            check_edited(model, [*program.constraints, program.goal])
        run = run or Run()
        found = best_policy(program, run)
        if found.chain is None:
            if found.proved and not is_infeasible(program.model, run):
                return MarkovSolution(status="no-solution", warnings=(UNCONFIRMED,))
            status: Status = "infeasible" if found.proved else "no-solution"
            return MarkovSolution(status=status, bound=found.bound, warnings=found.warnings)
        return MarkovSolution(
            status="optimal" if found.proved else "feasible",
            objective=objective_value(program.model),
            bound=found.bound,
            policy=_actions_of(self._arrays, found.chain.policy),
            warnings=found.warnings,
            **vars(_value_of(found.chain)),
        )

    def evaluate(self, policy: Mapping[Any, Any]) -> PolicyValue:
        """What a policy costs.

        Args:
            policy: For each state, its action or a dictionary of its actions' shares.
        """
        arrays = self._arrays
        chain = Chain(arrays, _checked_policy(arrays, policy))
        gain, _ = chain.values(arrays.costs)
        require_one_gain(arrays, gain, arrays.costs, "the policy's")
        return _value_of(chain)


# From arrays to a user's terms


def _value_of(chain: Chain) -> PolicyValue:
    arrays = chain.process
    # Of several closed classes, the shares are those of the last, as in the model.
    [shares] = deque(chain.shares(), maxlen=1)
    _, values = chain.values(arrays.costs)
    return PolicyValue(
        cost=float(arrays.costs @ shares) / (arrays.discount or 1),
        values=dict(zip(arrays.states, values.tolist(), strict=True)),
        shares={arrays.pairs[pair]: float(shares[pair]) for pair in np.flatnonzero(chain.policy)},
    )


def _actions_of(arrays: Arrays, policy: Floats) -> dict[Any, Any]:
    """For each state, its action or, if it has several, a dictionary of their shares."""
    mixes: dict[Any, dict[Any, float]] = {state: {} for state in arrays.states}
    for pair in np.flatnonzero(policy):
        state, action = arrays.pairs[pair]
        mixes[state][action] = float(policy[pair])
    return {state: mix if len(mix) > 1 else next(iter(mix)) for state, mix in mixes.items()}


# From a user's terms to arrays


def _checked_discount(rate: float | None, factor: float | None) -> float:
    """The discount as `Arrays` has it, for either kind of time."""
    if rate is not None and not (isinstance(rate, Real) and 0 < rate < math.inf):
        raise InputError(f"discount_rate: should be a positive number, not {rate!r}")
    if factor is None:
        return rate or 0.0
    if not (isinstance(factor, Real) and 0 <= factor < 1):
        raise InputError(f"discount_factor: should be at least 0 and below 1, not {factor!r}")
    return 1 - factor


def _arrays_of(
    costs: Mapping[Any, float],
    transitions: Transitions,
    kind: Literal["rates", "probabilities"],
    discount: float,
    start: Mapping[Any, float] | None,
) -> Arrays:
    _check_pairs("costs", costs, kind, transitions)
    _check_pairs(kind, transitions, "costs", costs)
    pairs = list(costs)
    states = list(dict.fromkeys(state for state, _ in pairs))
    position_of = {state: position for position, state in enumerate(states)}
    state_of = np.array([position_of[state] for state, _ in pairs])
    is_discrete = kind == "probabilities"

    rows = []
    columns = []
    entries = []
    for row, pair in enumerate(pairs):
        if not (isinstance(costs[pair], Real) and math.isfinite(costs[pair])):
            raise InputError(f"costs[{pair!r}]: should be a finite number, not {costs[pair]!r}")
        away = _checked_weights(transitions[pair], position_of, f"{kind}[{pair!r}]", add_to_one=is_discrete)
        # The diagonal is the sum of the others, since 1 - P[s, s] would round a small chance away.
        away.pop(state_of[row], None)
        rows += [row] * (len(away) + 1)
        columns += [*away, state_of[row]]
        entries += [*away.values(), -math.fsum(away.values())]
    generator = sparse.csr_array((entries, (rows, columns)), shape=(len(pairs), len(states)))
    factor = 1 - discount if is_discrete else 1.0

    if start is None:
        first = np.full(len(states), 1 / len(states))
    else:
        chances = _checked_weights(start, position_of, "start", add_to_one=True)
        first = np.zeros(len(states))
        first[list(chances)] = list(chances.values())
    pair_costs = np.array([costs[pair] for pair in pairs], dtype=float)
    return Arrays(states, pairs, state_of, pair_costs, factor * generator, discount, first)


def _check_pairs(name: str, given: Any, other_name: str, other: Any) -> None:
    """Check that an argument is a dictionary by state and action, and that the other one has its keys."""
    if not (isinstance(given, Mapping) and given):
        raise InputError(f"{name}: should be a dictionary with an entry for each (state, action)")
    for pair in given:
        if not (isinstance(pair, tuple) and len(pair) == 2):
            raise InputError(f"{name}: each key should be a pair (state, action), not {pair!r}")
        if pair not in other:
            raise InputError(f"{other_name}: has no entry for {pair!r}")


def _checked_weights(
    given: Any, position_of: Mapping[Hashable, int], place: str, add_to_one: bool
) -> dict[int, float]:
    """The positive rates or probabilities of a dictionary of states, by each state's position."""
    if not isinstance(given, Mapping):
        raise InputError(f"{place}: should be a dictionary from states to numbers, not {given!r}")
    for state, weight in given.items():
        if not (isinstance(weight, Real) and 0 <= float(weight) < math.inf):
            raise InputError(f"{place}[{state!r}]: should be a finite number of 0 or more, not {weight!r}")
        if weight and state not in position_of:
            raise InputError(f"{place}: names the state {state!r}, which has no action in costs")
    if add_to_one:
        total = math.fsum(given.values())
        if abs(total - 1) > SUM_TOLERANCE:
            raise InputError(f"{place}: should add up to 1, not {total:.12g}")
    return {position_of[state]: float(weight) for state, weight in given.items() if weight}


def _checked_policy(arrays: Arrays, policy: Mapping[Any, Any]) -> Floats:
    """The probability of each pair, given its state."""
    position_of = {pair: position for position, pair in enumerate(arrays.pairs)}
    chances = np.zeros(len(arrays.pairs))
    for state in arrays.states:
        if state not in policy:
            raise InputError(f"policy: has no action for the state {state!r}")
        mix = policy[state] if isinstance(policy[state], Mapping) else {policy[state]: 1}
        are_numbers = all(isinstance(share, Real) and float(share) >= 0 for share in mix.values())
        if not are_numbers or abs(sum(mix.values()) - 1) > SUM_TOLERANCE:
            raise InputError(f"policy[{state!r}]: the shares should be at least 0, and add up to 1")
        for action, share in mix.items():
            if (state, action) not in position_of:
                raise InputError(f"policy[{state!r}]: {action!r} is not an action of that state")
            chances[position_of[state, action]] = share
    return chances
