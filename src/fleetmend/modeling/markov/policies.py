"""A policy in a user's terms, and as the probability of each pair given its state."""

from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.errors import InputError
from fleetmend.modeling.markov.arrays import NUMBER, SUM_TOLERANCE, Arrays


def actions_of(process: Arrays, policy: Floats) -> dict[Any, Any]:
    """For each state, its action or, if it has several, a dictionary of their shares."""
    used = np.flatnonzero(policy)
    if len(used) == len(process.states):
        return dict(zip(process.states, process.actions[used].tolist(), strict=True))
    mixes: dict[Any, dict[Any, float]] = {state: {} for state in process.states}
    for (state, action), share in zip(process.pairs_at(used), policy[used].tolist(), strict=True):
        mixes[state][action] = share
    return {state: mix if len(mix) > 1 else next(iter(mix)) for state, mix in mixes.items()}


def taking(process: Arrays, pairs: Indices) -> Floats:
    """The policy that takes these pairs, one in each state."""
    policy = np.zeros(len(process.costs))
    policy[pairs] = 1
    return policy


def read_policy(process: Arrays, given: Any) -> Floats:
    return _chances(process, _choices(process, given))


def read_policies(process: Arrays, given: Any) -> Callable[[int], Floats]:
    """The policy of each step within a horizon, where a state may have a list with each step's choice."""
    choices = _choices(process, given)
    horizon = process.timing.horizon
    by_step = [state for state, choice in enumerate(choices) if isinstance(choice, list)]
    for state in by_step:
        if len(choices[state]) != horizon:
            raise InputError(
                f"policy[{process.states[state]!r}]: should list {horizon} actions, one for each step, "
                f"not {len(choices[state])}"
            )
    if not by_step:
        policy = _chances(process, choices)
        return lambda step: policy
    return lambda step: _chances(
        process, [each[step] if isinstance(each, list) else each for each in choices]
    )


def _choices(process: Arrays, given: Any) -> list[Any]:
    """What is given for each state. Where states are numbered, that may be an array."""
    if hasattr(given, "keys"):  # A pandas Series is no Mapping.
        for state in process.states:
            if state not in given:
                raise InputError(f"policy: has no action for the state {state!r}")
        return [given[state] for state in process.states]
    choices = given.tolist() if isinstance(given, np.ndarray) else given
    if not isinstance(choices, list | tuple) or list(process.states) != list(range(len(choices))):
        raise InputError(f"policy: should be a dictionary with each of the {len(process.states):,} states")
    return list(choices)


def _chances(process: Arrays, choices: list[Any]) -> Floats:
    chances = np.zeros(len(process.costs))
    with suppress(ValueError):  # A NumPy number cannot be compared with a tuple.
        chances[:] = np.fromiter(choices, object)[process.state_of] == process.actions
    # What is left are mixes, and mistakes.
    for position in np.flatnonzero(np.bincount(process.state_of, chances) != 1).tolist():
        place = f"policy[{process.states[position]!r}]"
        choice = choices[position]
        mix = list(choice.items()) if isinstance(choice, Mapping) else [(choice, 1)]
        are_numbers = all(isinstance(share, NUMBER) and float(share) >= 0 for _, share in mix)
        if not are_numbers or abs(sum(share for _, share in mix) - 1) > SUM_TOLERANCE:
            raise InputError(f"{place}: the shares should be at least 0, and add up to 1")
        first, end = process.first[position : position + 2]
        pair_of = dict(zip(process.actions[first:end].tolist(), range(first, end), strict=True))
        for action, share in mix:
            if not isinstance(action, Hashable) or action not in pair_of:
                raise InputError(f"{place}: {action!r} is not an action of that state")
            chances[pair_of[action]] = share
    return chances
