"""A finite number of steps, by backward induction."""

from collections.abc import Callable, Iterator

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.run import Run
from fleetmend.errors import InputError
from fleetmend.modeling.markov import kernels
from fleetmend.modeling.markov.arrays import Arrays
from fleetmend.modeling.markov.kernels import Rows, matrix_of

MOST_CHOICES = 2_000_000_000
"""Steps times states. The policy takes a byte or two for each."""

Policies = Callable[[int], Floats]
"""The policy of each step."""


def final_costs(process: Arrays) -> Floats:
    return np.zeros(len(process.states)) if process.final_costs is None else process.final_costs


def best_choices(process: Arrays, horizon: int, run: Run) -> tuple[Floats, Indices] | None:
    """Each state's least cost, and by step and state the place of its best pair. None if the run expires."""
    size = len(process.states)
    if horizon * size > MOST_CHOICES:
        raise InputError(
            f"horizon: {horizon:,} steps of {size:,} states are too many, since the limit of their product "
            f"is {MOST_CHOICES:,}. Leave out the horizon for the long run"
        )
    choices = np.empty((horizon, size), np.min_scalar_type(np.diff(process.first).max()))
    values = final_costs(process)
    for step in reversed(range(horizon)):
        if run.expired():
            return None
        values, pairs = kernels.step_back(process.moves, process.first, process.factor, process.costs, values)
        choices[step] = pairs - process.first[:-1]
    return values, choices


def values_of(process: Arrays, horizon: int, policies: Policies) -> Floats:
    values = final_costs(process)
    each_state = np.arange(len(values) + 1)
    for _, moves, _, costs in steps_of(process, policies, range(horizon)[::-1]):
        values, _ = kernels.step_back(moves, each_state, process.factor, costs, values)
    return values


def shares_of(process: Arrays, horizon: int, policies: Policies) -> Floats:
    """The share of the steps in each pair, discounted if the costs are."""
    chances = process.start
    shares = np.zeros(len(process.costs))
    for policy, moves, outflow, _ in steps_of(process, policies, range(horizon)):
        shares += chances[process.state_of] * policy
        chances = process.factor * (
            chances * np.maximum(1 - outflow, 0) + chances @ matrix_of(moves, len(chances))
        )
    return shares / shares.sum()


def steps_of(
    process: Arrays, policies: Policies, steps: range
) -> Iterator[tuple[Floats, Rows, Floats, Floats]]:
    """For each step: its policy, its chances of other states, their sum, and its cost."""
    last = None
    for step in steps:
        policy = policies(step)
        if policy is not last:
            moves, outflow, costs = kernels.moves_of(process.moves, process.first, policy, 1.0, process.costs)
            last = policy
        yield policy, moves, outflow, costs
