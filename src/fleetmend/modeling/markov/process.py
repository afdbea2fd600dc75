"""A finite Markov decision process, as users build, edit, solve and simulate it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.edits import Model
from fleetmend.core.intervals import ratio_estimate
from fleetmend.core.lazy import lazy_imports
from fleetmend.core.problem import Estimate
from fleetmend.core.result import MaybeNone, Status
from fleetmend.core.run import Run
from fleetmend.errors import InputError
from fleetmend.modeling.markov import arrays, horizon, policies, simulate
from fleetmend.modeling.markov.arrays import Timing, Transitions
from fleetmend.modeling.markov.chain import Chain, Values
from fleetmend.modeling.markov.policy_iteration import iterate, myopic_policy

with lazy_imports():
    from fleetmend.modeling.markov import program

NO_MODEL = "a process with a horizon has no linear program to edit; make the step a part of the state"


@dataclass(frozen=True, kw_only=True)
class PolicyValue:
    """What a policy costs in the process itself, whatever was edited in its model."""

    cost: float | MaybeNone = None
    """From ``start``: the long-run average, or the expected total, discounted or up to the horizon."""
    values: dict[Any, float] = field(default_factory=dict, repr=False)
    """By state: the expected total or, for average cost, the relative value."""
    shares: dict[tuple[Any, Any], float] = field(default_factory=dict, repr=False)
    """The share of time, discounted if the costs are, of each pair that the policy uses."""
    gains: dict[Any, float] = field(default_factory=dict, repr=False)
    """For average cost, by state: the long-run average from there."""

    def __getattribute__(self, name: str) -> Any:
        # With a million states a dictionary takes as long as the solve, so it is made when it is first read.
        value = super().__getattribute__(name)
        if isinstance(value, _Deferred):
            value = value.make()
            object.__setattr__(self, name, value)
        return value

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}


@dataclass(frozen=True)
class _Deferred:
    make: Callable[[], Any]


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
    """Each state's action. Where a constraint makes it randomise, a dictionary of the actions' shares. With a
    horizon, a list of each step's action."""
    warnings: tuple[str, ...] = ()
    """Why there is no policy or no proof, and any other doubt about the answer."""


class MarkovDecisionProcess:
    """States, actions and costs, in continuous time with ``rates`` or discrete time with ``probabilities``.

    The cost is the long-run average, unless there is a discount or a horizon.

    Args:
        costs: ``costs[state, action]`` is paid for each unit of time, or each step. Its keys define the
            states and their actions.
        rates: In continuous time, ``rates[state, action]`` maps the next states to their rates.
        probabilities: In discrete time, ``probabilities[state, action]`` maps them to their probabilities.
        discount_rate: The rate at which costs are discounted, with ``rates``.
        discount_factor: What a cost is worth one step earlier, with ``probabilities``.
        start: The probability of each first state. By default it is the same for all.
        horizon: A number of steps, with ``probabilities``. The cost is then their expected total.
        final_costs: What is paid in each state after the last step. By default it is 0.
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
        horizon: int | None = None,
        final_costs: Mapping[Any, float] | None = None,
    ) -> None:
        timing = Timing.checked(rates, probabilities, discount_rate, discount_factor, horizon)
        transitions = probabilities if rates is None else rates
        self._arrays = arrays.from_dictionaries(costs, transitions, timing, start, final_costs)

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
        horizon: int | None = None,
        final_costs: Any = None,
    ) -> "MarkovDecisionProcess":
        """A process in which row k of the matrix, and entry k of each array, belong to one pair.

        The states are the matrix's columns, from 0. A large matrix is not copied, so leave it unchanged.

        Args:
            costs: Of each pair, for each unit of time or each step.
            states: Each pair's state. They may come in any order.
            actions: Each pair's action. By default each state's actions count from 0.
            rates: In continuous time: a sparse or dense matrix of each pair's rates to the next states. The
                entry of a pair's own state is not read, so it may be a generator's.
            probabilities: In discrete time: such a matrix of probabilities.
            discount_rate: The rate at which costs are discounted, with ``rates``.
            discount_factor: What a cost is worth one step earlier, with ``probabilities``.
            start: The probability of each first state, as an array or a dictionary.
            horizon: A number of steps, with ``probabilities``.
            final_costs: What is paid in each state after the last step, as an array or a dictionary.
        """
        timing = Timing.checked(rates, probabilities, discount_rate, discount_factor, horizon)
        transitions = probabilities if rates is None else rates
        process = cls.__new__(cls)
        process._arrays = arrays.from_arrays(costs, transitions, states, actions, timing, start, final_costs)
        return process

    def formulate(self) -> Model:
        """The linear program in ``share[state, action]``: a Pyomo model to edit and pass to `solve`."""
        if self._arrays.timing.horizon:
            raise InputError(NO_MODEL)
        return program.build(self._arrays)

    def solve(self, model: Model = None, run: Run | None = None) -> MarkovSolution:
        """The best policy of the process, or of its edited model.

        Args:
            model: A model from `formulate`, edited or not. Afterwards it holds the policy's shares.
            run: Carries a time limit, a seed and a solver, as in ``Run(time_limit=10)``.
        """
        if not isinstance(run, Run | None):
            raise InputError(f"run: should be a Run, such as Run(time_limit=10), not {run!r}")
        steps = self._arrays.timing.horizon
        if model is not None and steps:
            raise InputError(f"model: {NO_MODEL}")
        if model is not None:
            return self._solve_model(model, run or Run())
        return self._solve_backwards(steps, run or Run()) if steps else self._solve_by_iteration(run or Run())

    def evaluate(self, policy: Any) -> PolicyValue:
        """What a policy costs.

        Args:
            policy: For each state, its action or a dictionary of its actions' shares. With a horizon, a
                state may have a list of those, by step. Where the states count from 0, it may be an array.
        """
        process = self._arrays
        if steps := process.timing.horizon:
            by_step = policies.read_policies(process, policy)
            return PolicyValue(
                **self._within_horizon(steps, horizon.values_of(process, steps, by_step), by_step)
            )
        chain = Chain(process, policies.read_policy(process, policy), process.costs)
        return PolicyValue(**self._figures(chain, chain.evaluate()))

    def simulate(
        self, policy: Any, *, paths: int | None = None, jumps: int | None = None, seed: int = 0
    ) -> Estimate:
        """A policy's cost on random paths from ``start``, with a 95% interval, beside that of `evaluate`.

        Args:
            policy: As for `evaluate`.
            paths: How many are drawn. By default 2,000, and 40 for average cost.
            jumps: The most changes of state in a path without a horizon. For average cost, the first half
                of them is not counted.
            seed: Of the random numbers.
        """
        process = self._arrays
        for name, count, least in (("paths", paths, 2), ("jumps", jumps, 4), ("seed", seed, 0)):
            if count is not None:
                arrays.require_count(name, count, least)
        rng = np.random.default_rng(seed)
        if steps := process.timing.horizon:
            costs = simulate.within_horizon(
                process, steps, policies.read_policies(process, policy), paths, rng
            )
        else:
            costs = simulate.without_horizon(
                process, policies.read_policy(process, policy), paths, jumps, rng
            )
        return ratio_estimate(costs, np.ones(len(costs)), self.evaluate(policy).cost)

    def _solve_by_iteration(self, run: Run) -> MarkovSolution:
        process = self._arrays
        every_pair = np.ones(len(process.costs), dtype=bool)
        found = iterate(
            process, process.costs, every_pair, myopic_policy(process, process.costs, every_pair), run
        )
        figures = self._figures(found.chain, found.values)
        bound = figures["cost"] - (0 if found.is_proved else found.gap)
        warnings = [] if found.is_proved else [found.why_unproved()]
        if not found.values.is_precise:
            figures["cost"] += found.error
            warnings.append("the values are unfinished, so cost and objective are only upper limits")
        return MarkovSolution(
            status="optimal" if found.is_proved else "feasible",
            objective=figures["cost"],
            bound=bound,
            policy=self._deferred(lambda: policies.actions_of(process, found.chain.policy)),
            warnings=(*warnings, *self._about_start(found.values)),
            **figures,
        )

    def _solve_backwards(self, steps: int, run: Run) -> MarkovSolution:
        process = self._arrays
        found = horizon.best_choices(process, steps, run)
        if found is None:
            return MarkovSolution(status="no-solution", warnings=("the time limit ended backward induction",))
        values, choices = found
        first = process.first[:-1]
        figures = self._within_horizon(
            steps, values, lambda step: policies.taking(process, first + choices[step])
        )
        return MarkovSolution(
            status="optimal",
            objective=figures["cost"],
            bound=figures["cost"],
            policy=self._deferred(lambda: self._by_state(process.actions[first + choices].T)),
            **figures,
        )

    def _solve_model(self, model: Model, run: Run) -> MarkovSolution:
        process = self._arrays
        found, objective = program.solve(process, model, run)
        if found.chain is None:
            status: Status = "infeasible" if found.proved else "no-solution"
            return MarkovSolution(status=status, bound=found.bound, warnings=found.warnings)
        chain = Chain(process, found.chain.policy, process.costs, found.chain)
        values = chain.evaluate()
        return MarkovSolution(
            status="optimal" if found.proved else "feasible",
            objective=objective,
            bound=found.bound,
            policy=policies.actions_of(process, chain.policy),
            warnings=(*found.warnings, *self._about_start(values)),
            **self._figures(chain, values),
        )

    # From arrays to a user's terms

    def _figures(self, chain: Chain, values: Values) -> dict[str, Any]:
        """The fields of a `PolicyValue`."""
        process = self._arrays
        cost = process.start @ (values.value if process.discount else values.gain - values.gain[0])
        return {
            "cost": float(values.gain[0] + cost),
            "values": self._deferred(lambda: self._by_state(values.value)),
            "shares": self._deferred(lambda: self._by_pair(chain.reported_shares(), chain.policy)),
            "gains": {} if process.discount else self._deferred(lambda: self._by_state(values.gain)),
        }

    def _within_horizon(self, steps: int, values: Floats, by_step: horizon.Policies) -> dict[str, Any]:
        def shares() -> dict[Any, float]:
            by_pair = horizon.shares_of(self._arrays, steps, by_step)
            return self._by_pair(by_pair, by_pair)

        return {
            "cost": float(self._arrays.start @ values),
            "values": self._deferred(lambda: self._by_state(values)),
            "shares": self._deferred(shares),
        }

    def _deferred(self, make: Callable[[], Any]) -> Any:
        """A process that came in dictionaries gets its own at once."""
        return _Deferred(make) if isinstance(self._arrays.states, range) else make()

    def _by_state(self, figures: Any) -> dict[Any, Any]:
        return dict(zip(self._arrays.states, figures.tolist(), strict=True))

    def _by_pair(self, figures: Floats, used: Floats) -> dict[Any, float]:
        pairs = np.flatnonzero(used)
        return dict(zip(self._arrays.pairs_at(pairs), figures[pairs].tolist(), strict=True))

    def _about_start(self, values: Values) -> tuple[str, ...]:
        if values.has_one_gain or self._arrays.has_start:
            return ()
        return (
            f"the average cost {values.range_of_gains(self._arrays)}. gains has each state's own, and cost "
            "is their mean; give a start to weigh them otherwise",
        )
