"""A Markov decision process in arrays, from a user's dictionaries or arrays, which are checked on the way.

A *pair* is a state and one of its actions. A policy is the probability of each pair, given its state.
"""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np
from scipy import sparse

from fleetmend.core.arrays import Floats, Indices, branch
from fleetmend.errors import InputError
from fleetmend.modeling.markov import kernels
from fleetmend.modeling.markov.kernels import Rows, matrix_of, rows_of

SUM_TOLERANCE = 1e-9
SINGLE_SUM_TOLERANCE = 1e-5
"""How far from 1 probabilities may add up, and those in single precision."""
NUMBER = (float, int, Real)
"""The first two are quick to test."""

Transitions = Mapping[Any, Mapping[Any, float]]
"""By state and action: the rate or the probability of each next state."""


@dataclass(frozen=True)
class Timing:
    """Both kinds of time in one form: ``discount * v = cost + factor * moves @ (v - v[own state])``."""

    kind: Literal["rates", "probabilities"]
    discount: float
    """The rate, or 1 less the discount factor. It is 0 for average cost."""
    factor: float
    """The discount factor, and 1 without one."""
    horizon: int | None

    @classmethod
    def checked(
        cls, rates: Any, probabilities: Any, rate: float | None, factor: float | None, horizon: int | None
    ) -> "Timing":
        if (rates is None) == (probabilities is None):
            raise InputError("give either rates or probabilities")
        if (rate if rates is None else factor) is not None:
            raise InputError("discount_rate goes with rates, and discount_factor with probabilities")
        if rate is not None and not (isinstance(rate, Real) and 0 < rate < math.inf):
            raise InputError(f"discount_rate: should be a positive number, not {rate!r}")
        if horizon is not None and rates is not None:
            raise InputError("horizon: counts steps, so it goes with probabilities, not with rates")
        if horizon is not None:
            require_count("horizon", horizon)
        if rates is not None:
            return cls("rates", float(rate or 0), 1.0, None)
        if factor is None or (horizon and factor == 1):
            return cls("probabilities", 0.0, 1.0, horizon)
        if not (isinstance(factor, Real) and 0 <= factor < 1):
            raise InputError(f"discount_factor: should be at least 0 and below 1, not {factor!r}")
        return cls("probabilities", 1 - float(factor), float(factor), horizon)


@dataclass(frozen=True, eq=False)
class Arrays:
    """A process whose pairs are in the order of their states."""

    states: Sequence[Any]
    actions: Indices
    """Of each pair."""
    state_of: Indices
    """The position of each pair's state."""
    costs: Floats
    """Of each pair."""
    moves: Rows
    """By pair and next state. A pair's entry for its own state is not read: 1 - P[s, s] would round."""
    timing: Timing
    given_start: Floats | None
    final_costs: Floats | None

    @property
    def discount(self) -> float:
        return self.timing.discount

    @property
    def factor(self) -> float:
        return self.timing.factor

    @property
    def has_start(self) -> bool:
        return self.given_start is not None

    @cached_property
    def start(self) -> Floats:
        """The probability of each first state."""
        size = len(self.states)
        return np.full(size, 1 / size) if self.given_start is None else self.given_start

    @cached_property
    def first(self) -> Indices:
        """Each state's first pair, and then the number of pairs."""
        return np.r_[0, np.bincount(self.state_of).cumsum()]

    @cached_property
    def pairs(self) -> list[tuple[Any, Any]]:
        return self.pairs_at(slice(None))

    def pairs_at(self, positions: Indices | slice) -> list[tuple[Any, Any]]:
        states = map(self.states.__getitem__, self.state_of[positions].tolist())
        return list(zip(states, self.actions[positions].tolist(), strict=True))

    def generator(self) -> sparse.csr_array:
        """The factor times the moves, where the entry of a pair's own state makes its row add up to 0."""
        moves = matrix_of(self.moves, len(self.states)).tocoo()
        pairs, targets = moves.coords
        own = self.state_of[pairs]
        rates = self.factor * moves.data * (targets != own)
        return sparse.csr_array((np.r_[rates, -rates], (np.tile(pairs, 2), np.r_[targets, own])), moves.shape)


def require_count(name: str, count: Any, least: int = 1) -> None:
    if isinstance(count, bool) or not isinstance(count, Integral) or count < least:
        raise InputError(f"{name}: should be a whole number of {least} or more, not {count!r}")


# From dictionaries


def from_dictionaries(
    costs: Mapping[Any, float], transitions: Any, timing: Timing, start: Any, final_costs: Any
) -> Arrays:
    kind = timing.kind
    _check_pairs("costs", costs, kind, transitions)
    _check_pairs(kind, transitions, "costs", costs)
    states = list(dict.fromkeys(state for state, _ in costs))
    position_of = {state: position for position, state in enumerate(states)}
    pairs = sorted(costs, key=lambda pair: position_of[pair[0]])

    starts = [0]
    columns: list[int] = []
    entries: list[float] = []
    for pair in pairs:
        if not (isinstance(costs[pair], NUMBER) and math.isfinite(costs[pair])):
            raise InputError(f"costs[{pair!r}]: should be a finite number, not {costs[pair]!r}")
        row = _checked_weights(transitions[pair], position_of, f"{kind}[{pair!r}]", kind == "probabilities")
        columns += row
        entries += row.values()
        starts.append(len(columns))
    moves = sparse.csr_array((entries, columns, starts), (len(pairs), len(states)), dtype=float)
    moves.sort_indices()
    return Arrays(
        states,
        np.fromiter((action for _, action in pairs), object),
        np.array([position_of[state] for state, _ in pairs], dtype=np.int64),
        np.array([costs[pair] for pair in pairs], dtype=float),
        rows_of(moves),
        timing,
        _checked_start(start, states),
        _checked_final_costs(final_costs, states, timing),
    )


def _check_pairs(name: str, given: Any, other_name: str, other: Any) -> None:
    """Check that an argument is a dictionary by state and action, and that the other one has its keys."""
    for each, argument in ((name, given), (other_name, other)):
        if isinstance(argument, np.ndarray) or sparse.issparse(argument):
            raise InputError(f"{each}: is an array, so call MarkovDecisionProcess.from_arrays")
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
        if not (isinstance(weight, NUMBER) and 0 <= float(weight) < math.inf):
            raise InputError(f"{place}[{state!r}]: should be a finite number of 0 or more, not {weight!r}")
        if weight and state not in position_of:
            raise InputError(f"{place}: names the state {state!r}, which has no action in costs")
    if add_to_one:
        total = math.fsum(given.values())
        if abs(total - 1) > SUM_TOLERANCE:
            raise InputError(f"{place}: should add up to 1, not {total:.12g}")
    return {position_of[state]: float(weight) for state, weight in given.items() if weight}


# From arrays


def from_arrays(
    costs: Any, transitions: Any, states: Any, actions: Any, timing: Timing, start: Any, final_costs: Any
) -> Arrays:
    matrix = _checked_matrix(timing.kind, transitions)
    pairs, size = matrix.shape
    rows = f"row of {timing.kind}"
    costs = _checked_numbers("costs", costs, pairs, rows)
    state_of = _checked_states(states, pairs, size, rows)
    moves = _checked_moves(timing.kind, matrix, state_of)
    order: Indices | slice = slice(None)
    if (state_of[1:] < state_of[:-1]).any():
        order = np.argsort(state_of, kind="stable")
        moves = rows_of(matrix_of(moves, size)[order])
        state_of = state_of[order]
    return Arrays(
        range(size),
        _checked_actions(actions, order, state_of, rows),
        state_of,
        costs[order],
        moves,
        timing,
        _checked_start(start, range(size)),
        _checked_final_costs(final_costs, range(size), timing),
    )


def _checked_matrix(name: str, given: Any) -> sparse.csr_array:
    matrix = given if sparse.issparse(given) else _array(name, given)
    if matrix.ndim != 2 or not all(matrix.shape) or matrix.dtype.kind not in "fiub":
        raise InputError(
            f"{name}: should be a matrix of numbers, with a row for each pair of state and action and a "
            f"column for each state, not of the shape {matrix.shape} and the type {matrix.dtype}"
        )
    matrix = sparse.csr_array(matrix)
    if (matrix.indptr[1:] < matrix.indptr[:-1]).any():  # The compiled loops would read past its end.
        raise InputError(f"{name}: is a damaged sparse matrix, since its indptr falls")
    return matrix


def _checked_moves(name: str, matrix: sparse.csr_array, state_of: Indices) -> Rows:
    size = matrix.shape[1]
    moves = starts, columns, entries = rows_of(matrix)
    tolerance = SINGLE_SUM_TOLERANCE if matrix.dtype == np.float32 else SUM_TOLERANCE
    if name == "rates":
        tolerance = math.inf
        if entries.min(initial=0) < 0:  # As on the diagonal of a generator.
            is_own = columns == state_of.repeat(np.diff(matrix.indptr))
            moves = starts, columns, np.where(is_own, 0.0, entries)
    row = kernels.first_bad_row(moves, size, tolerance)
    if row < 0:
        return moves
    span = slice(starts[row], starts[row + 1])
    for column, entry in zip(columns[span].tolist(), moves[2][span].tolist(), strict=True):
        if column >= size:
            raise InputError(f"{name}[{row}]: has an entry in column {column}, but only {size} columns")
        if not 0 <= entry < math.inf:
            raise InputError(f"{name}[{row}, {column}]: should be a finite number of 0 or more, not {entry}")
    wanted = "a finite number" if name == "rates" else 1
    total = sum(entries[span].tolist())
    raise InputError(f"{name}[{row}], of state {state_of[row]}: should add up to {wanted}, not {total:.12g}")


def _checked_states(given: Any, pairs: int, size: int, rows: str) -> Indices:
    states = _vector("states", given, pairs, rows)
    columns = f"a column of the matrix, from 0 to {size - 1}"
    if states.dtype.kind not in "iuf":
        raise InputError(f"states: each should be the number of {columns}, not {states[:1].tolist()[0]!r}")
    is_known = (states >= 0) & (states < size)
    if states.dtype.kind == "f":
        is_known &= states == np.floor(states)
    if not is_known.all():
        place = is_known.argmin()
        raise InputError(f"states[{place}]: should be the number of {columns}, not {states[place]}")
    state_of = states.astype(np.int64)
    has_action = np.zeros(size, dtype=bool)
    has_action[state_of] = True
    if not has_action.all():
        raise InputError(f"states: does not list the state {has_action.argmin()}, which then has no action")
    return state_of


def _checked_actions(given: Any, order: Indices | slice, state_of: Indices, rows: str) -> Indices:
    """Without names, each state's actions count from 0."""
    if given is None:
        _, places = branch(np.bincount(state_of))
        return places
    if isinstance(given, list | tuple):  # NumPy would turn mixed names into text, and tuples into columns.
        given = np.fromiter(given, object)
    actions = _vector("actions", given, len(state_of), rows)[order].copy()
    if actions.dtype.kind in "iu" and ((actions[1:] > actions[:-1]) | (state_of[1:] > state_of[:-1])).all():
        return actions
    codes: dict[Any, int] = {}
    try:
        numbers = np.array([codes.setdefault(action, len(codes)) for action in actions.tolist()])
    except TypeError:
        raise InputError("actions: each should be a number, a text or a tuple") from None
    keys = np.sort(state_of * len(codes) + numbers)
    if len(repeated := keys[1:][keys[1:] == keys[:-1]]):
        state, number = divmod(int(repeated[0]), len(codes))
        raise InputError(f"actions: the state {state} has the action {list(codes)[number]!r} twice")
    return actions


def _array(name: str, given: Any) -> Any:
    try:
        return np.asarray(given)
    except ValueError:
        raise InputError(f"{name}: should be an array, whose rows have the same length") from None


def _vector(name: str, given: Any, length: int, of_each: str) -> Any:
    vector = _array(name, given)
    if vector.shape != (length,):
        raise InputError(
            f"{name}: should have one entry for each {of_each}, {length:,} in all, "
            f"not the shape {vector.shape}"
        )
    return vector


def _checked_numbers(name: str, given: Any, length: int, of_each: str) -> Floats:
    vector = _vector(name, given, length, of_each)
    if vector.dtype.kind not in "fiub":
        for place, entry in enumerate(vector.tolist()):
            if not isinstance(entry, NUMBER):
                raise InputError(f"{name}[{place}]: should be a finite number, not {entry!r}")
    numbers: Floats = vector.astype(float)
    if not np.isfinite(numbers).all():
        place = int(np.isfinite(numbers).argmin())
        advice = "; leave out a pair that is not allowed" if name == "costs" else ""
        raise InputError(f"{name}[{place}]: should be a finite number, not {numbers[place]}{advice}")
    return numbers


# By state, as a dictionary or an array


def _checked_start(given: Any, states: Sequence[Any]) -> Floats | None:
    if given is None:
        return None
    start = _by_state("start", given, states)
    if start.min() < 0:
        state = states[int(start.argmin())]
        raise InputError(f"start[{state!r}]: should be a finite number of 0 or more, not {start.min():g}")
    if abs(start.sum() - 1) > SUM_TOLERANCE:
        raise InputError(f"start: should add up to 1, not {start.sum():.12g}")
    return start


def _checked_final_costs(given: Any, states: Sequence[Any], timing: Timing) -> Floats | None:
    if given is not None and timing.horizon is None:
        raise InputError("final_costs: goes with a horizon")
    return None if given is None else _by_state("final_costs", given, states)


def _by_state(name: str, given: Any, states: Sequence[Any]) -> Floats:
    """A state that a dictionary leaves out has 0."""
    if not isinstance(given, Mapping):
        if not isinstance(states, range):
            raise InputError(f"{name}: should be a dictionary from states to numbers, not {given!r}")
        return _checked_numbers(name, given, len(states), "state")
    position_of = states if isinstance(states, range) else {state: at for at, state in enumerate(states)}
    numbers = np.zeros(len(states))
    for state, number in given.items():
        if not (isinstance(number, NUMBER) and math.isfinite(number)):
            raise InputError(f"{name}[{state!r}]: should be a finite number, not {number!r}")
        key = int(state) if isinstance(state, Integral) else state
        if key in position_of:
            numbers[position_of[key]] = number
        elif number:
            raise InputError(f"{name}: names the state {state!r}, which has no action in costs")
    return numbers
