"""A finite Markov decision process, as users build, edit and solve it."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pyomo.environ as pyo

from fleetmend.core.result import MaybeNone, Status
from fleetmend.core.run import Run
from fleetmend.errors import InputError
from fleetmend.modeling.markov import program
from fleetmend.modeling.markov.arrays import ROUNDING, arrays_of
from fleetmend.modeling.markov.completion import best_policy, require_one_gain
from fleetmend.modeling.markov.policy_iteration import Chain
from fleetmend.solvers.mathprog.edits import check_edited
from fleetmend.solvers.mathprog.infeasibility import UNCONFIRMED, is_infeasible
from fleetmend.solvers.mathprog.outcome import objective_value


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
    objective: float | MaybeNone = None
    """The model's own objective, at the policy's shares."""
    bound: float | None = None
    policy: dict[Any, Any] = field(default_factory=dict, repr=False)
    """Each state's action. Where a constraint makes it randomise, a dictionary of the actions' shares."""
    warnings: tuple[str, ...] = ()


class MarkovDecisionProcess:
    """States, actions and costs, in continuous time with ``rates`` or discrete time with ``probabilities``.

    ``costs[state, action]`` is paid for each unit of time, or each step. ``rates[state, action]`` or
    ``probabilities[state, action]`` maps the next states to theirs. The cost is the long-run average unless
    there is a ``discount_rate``, with rates, or a ``discount_factor``, with probabilities. A discounted
    process begins in each state with its probability in ``start``, by default the same for all.
    """

    def __init__(
        self,
        costs: Mapping[Any, float],
        *,
        rates: Mapping[Any, Mapping[Any, float]] | None = None,
        probabilities: Mapping[Any, Mapping[Any, float]] | None = None,
        discount_rate: float | None = None,
        discount_factor: float | None = None,
        start: Mapping[Any, float] | None = None,
    ) -> None:
        if (rates is None) == (probabilities is None):
            raise InputError("give either rates or probabilities")
        if (discount_rate if rates is None else discount_factor) is not None:
            raise InputError("discount_rate goes with rates, and discount_factor with probabilities")
        if discount_rate is not None and not (
            isinstance(discount_rate, Real) and 0 < discount_rate < math.inf
        ):
            raise InputError(f"discount_rate: should be a positive number, not {discount_rate!r}")
        if discount_factor is not None and not (
            isinstance(discount_factor, Real) and 0 <= discount_factor < 1
        ):
            raise InputError(f"discount_factor: should be at least 0 and below 1, not {discount_factor!r}")
        discount = (discount_rate or 0.0) if discount_factor is None else 1 - discount_factor
        if start is not None and not discount:
            raise InputError("start: goes with a discount, since the average cost does not depend on it")
        key = "probabilities" if rates is None else "rates"
        self._arrays = arrays_of(costs, rates or probabilities or {}, key, discount, start)

    def formulate(self) -> pyo.ConcreteModel:
        """The linear program in ``share[state, action]``, to edit and pass to `solve`."""
        return program.formulate(self._arrays)

    def solve(self, model: Any = None, run: Run | None = None) -> MarkovSolution:
        """The best policy of the process, or of its edited model, which then holds the policy's shares.

        ``run`` carries a time limit, a seed and a solver, as in ``Run(time_limit=10)``.
        """
        if not isinstance(run, Run | None):
            raise InputError(f"run: should be a Run, such as Run(time_limit=10), not {run!r}")
        reading = program.Reading(self._arrays, self.formulate() if model is None else model)
        if model is not None:
            check_edited(model, [*reading.rows, reading.goal])
        run = run or Run()
        found = best_policy(reading, run)
        if found.chain is None and found.proved and not is_infeasible(reading.model, run):
            return MarkovSolution(status="no-solution", warnings=(UNCONFIRMED,))
        if found.chain is None:
            status: Status = "infeasible" if found.proved else "no-solution"
            return MarkovSolution(status=status, bound=found.bound, warnings=found.warnings)
        mixes: dict[Any, dict[Any, float]] = {state: {} for state in self._arrays.states}
        for pair in np.flatnonzero(found.chain.policy):
            state, action = self._arrays.pairs[pair]
            mixes[state][action] = float(found.chain.policy[pair])
        return MarkovSolution(
            status="optimal" if found.proved else "feasible",
            objective=objective_value(reading.model),
            bound=found.bound,
            policy={state: mix if len(mix) > 1 else next(iter(mix)) for state, mix in mixes.items()},
            warnings=found.warnings,
            **vars(self._value_of(found.chain)),
        )

    def evaluate(self, policy: Mapping[Any, Any]) -> PolicyValue:
        """Price a policy that gives each state an action, or a dictionary of its actions' shares."""
        arrays = self._arrays
        number = {pair: index for index, pair in enumerate(arrays.pairs)}
        chances = np.zeros(len(number))
        for state in arrays.states:
            if state not in policy:
                raise InputError(f"policy: has no action for the state {state!r}")
            mix = policy[state] if isinstance(policy[state], Mapping) else {policy[state]: 1}
            if (
                not all(isinstance(p, Real) and float(p) >= 0 for p in mix.values())
                or abs(sum(mix.values()) - 1) > ROUNDING
            ):
                raise InputError(f"policy[{state!r}]: the shares should be at least 0, and add up to 1")
            for action, chance in mix.items():
                if (state, action) not in number:
                    raise InputError(f"policy[{state!r}]: {action!r} is not an action of that state")
                chances[number[state, action]] = chance
        chain = Chain(arrays, chances)
        require_one_gain(arrays, chain.values(arrays.costs)[0], arrays.costs, "the policy's")
        return self._value_of(chain)

    def _value_of(self, chain: Chain) -> PolicyValue:
        """Of several closed classes, the shares are those of the last, as in the model."""
        arrays = self._arrays
        [shares] = deque(chain.shares(), maxlen=1)
        return PolicyValue(
            cost=float(arrays.costs @ shares) / (arrays.discount or 1),
            values=dict(zip(arrays.states, chain.values(arrays.costs)[1].tolist(), strict=True)),
            shares={arrays.pairs[pair]: float(shares[pair]) for pair in np.flatnonzero(chain.policy)},
        )
