"""A process as users write it, checked and turned into arrays with a row for each state and action."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from fleetmend.core.arrays import Floats, Indices
from fleetmend.errors import InputError

ROUNDING = 1e-9
"""How far from 1 probabilities may add up."""


@dataclass(frozen=True, eq=False)
class Arrays:
    """Both kinds of time in one form: ``discount * v = cost + generator @ v``.

    In discrete time with the factor a, the generator is a (P - I) and the discount 1 - a.
    """

    states: list[Any]
    pairs: list[tuple[Any, Any]]
    state_of: Indices
    """The state of each pair."""
    costs: Floats
    generator: Any
    """Sparse, with a row for each pair and a column for each state. Each row adds up to 0."""
    discount: float
    """0 for average cost."""
    start: Floats


def arrays_of(
    costs: Mapping[Any, float],
    transitions: Mapping[Any, Mapping[Any, float]],
    key: str,
    discount: float,
    start: Mapping[Any, float] | None,
) -> Arrays:
    """``key`` says whether the transitions are ``rates`` or ``probabilities``."""
    for name, given in (("costs", costs), (key, transitions)):
        if not (isinstance(given, Mapping) and given):
            raise InputError(f"{name}: should be a dictionary with an entry for each (state, action)")
        for pair in given:
            if not (isinstance(pair, tuple) and len(pair) == 2):
                raise InputError(f"{name}: each key should be a pair (state, action), not {pair!r}")
            if pair not in (transitions if name == "costs" else costs):
                raise InputError(f"{key if name == 'costs' else 'costs'}: has no entry for {pair!r}")
    pairs = list(costs)
    number = {state: index for index, state in enumerate(dict.fromkeys(state for state, _ in pairs))}
    state_of = np.array([number[state] for state, _ in pairs])
    rows, columns, entries = [], [], []
    for row, pair in enumerate(pairs):
        if not (isinstance(costs[pair], Real) and math.isfinite(costs[pair])):
            raise InputError(f"costs[{pair!r}]: should be a finite number, not {costs[pair]!r}")
        weights = _weights(transitions[pair], number, f"{key}[{pair!r}]", key == "probabilities")
        # The diagonal is the sum of the others, since 1 - P[s, s] would round a small chance away.
        away = {state: weight for state, weight in weights.items() if weight and state != state_of[row]}
        rows += [row] * (len(away) + 1)
        columns += [*away, state_of[row]]
        entries += [*away.values(), -math.fsum(away.values())]
    generator = sparse.csr_array((entries, (rows, columns)), shape=(len(pairs), len(number)))
    first = np.full(len(number), 1 / len(number) if start is None else 0.0)
    for state, weight in ({} if start is None else _weights(start, number, "start", True)).items():
        first[state] = weight
    factor = 1 - discount if key == "probabilities" else 1.0
    prices = np.array([costs[pair] for pair in pairs], dtype=float)
    return Arrays(list(number), pairs, state_of, prices, factor * generator, discount, first)


def _weights(given: Any, number: Mapping[Hashable, int], place: str, whole: bool) -> dict[int, float]:
    if not isinstance(given, Mapping):
        raise InputError(f"{place}: should be a dictionary from states to numbers, not {given!r}")
    for state, weight in given.items():
        if not (isinstance(weight, Real) and 0 <= float(weight) < math.inf):
            raise InputError(f"{place}[{state!r}]: should be a finite number of 0 or more, not {weight!r}")
        if weight and state not in number:
            raise InputError(f"{place}: names the state {state!r}, which has no action in costs")
    if whole and abs((total := math.fsum(given.values())) - 1) > ROUNDING:
        raise InputError(f"{place}: should add up to 1, not {total:.12g}")
    return {number[state]: float(weight) for state, weight in given.items() if weight}
