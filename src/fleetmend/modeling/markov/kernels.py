"""The compiled loops over a sparse matrix.

A matrix comes as its `Rows`. The pairs of state s are those from ``first[s]`` to before ``first[s + 1]``.
"""

import numpy as np
from scipy import sparse

from fleetmend.core.arrays import Floats, Indices, Mask
from fleetmend.core.compiled import compiled

Rows = tuple[Indices, Indices, Floats]
"""Where each row starts, and each entry's column and value. Unsigned, they index without a test of sign."""

ROWS = "Tuple((u8[::1], u4[::1], f8[::1]))"
ANY_ORDER = {"reassoc", "contract"}
"""Lets the compiler add up a row in any order."""


def rows_of(matrix: sparse.csr_array) -> Rows:
    """The matrix's own arrays, where they have the right types."""
    columns = np.require(matrix.indices, np.int32, "CW").view(np.uint32)
    return matrix.indptr.astype(np.uint64), columns, np.require(matrix.data, float, "CW")


def matrix_of(rows: Rows, width: int) -> sparse.csr_array:
    starts, columns, entries = rows
    index = np.int32 if len(entries) <= np.iinfo(np.int32).max else np.int64
    return sparse.csr_array((entries, columns.view(np.int32), starts.astype(index)), (len(starts) - 1, width))


@compiled(f"i8({ROWS}, i8, f8)", fastmath=ANY_ORDER)
def first_bad_row(rows: Rows, states: int, tolerance: float) -> int:
    """The first with a negative entry, an unknown column, or a sum further than this from 1. Else -1."""
    starts, columns, entries = rows
    for row in range(len(starts) - 1):
        total = 0.0
        is_bad = False
        for entry in range(starts[row], starts[row + 1]):
            total += entries[entry]
            is_bad |= (entries[entry] < 0) | (columns[entry] >= states)
        if is_bad or not abs(total - 1) < tolerance:
            return row
    return -1


@compiled(f"Tuple(({ROWS}, f8[::1], f8[::1]))({ROWS}, i8[::1], f8[::1], f8, f8[::1])")
def moves_of(
    rows: Rows, first: Indices, policy: Floats, factor: float, costs: Floats
) -> tuple[Rows, Floats, Floats]:
    """A policy's rates from each state to the others, times ``factor``, their sum, and its cost there."""
    starts, columns, entries = rows
    states = len(first) - 1
    most = 0
    for pair in range(len(policy)):
        most += np.int64(starts[pair + 1] - starts[pair]) * (policy[pair] > 0)
    own_starts = np.zeros(states + 1, np.uint64)
    own_columns = np.empty(most, np.uint32)
    own_entries = np.empty(most)
    outflow = np.empty(states)
    own_costs = np.zeros(states)
    count = np.uint64(0)
    for state in range(states):
        total = 0.0
        for pair in range(np.uint64(first[state]), np.uint64(first[state + 1])):
            if policy[pair] > 0:
                own_costs[state] += policy[pair] * costs[pair]
                weight = factor * policy[pair]
                for entry in range(starts[pair], starts[pair + np.uint64(1)]):
                    rate = weight * entries[entry]
                    if rate > 0 and columns[entry] != state:
                        own_columns[count] = columns[entry]
                        own_entries[count] = rate
                        total += rate
                        count += np.uint64(1)
        own_starts[state + 1] = count
        outflow[state] = total
    return (own_starts, own_columns[:count], own_entries[:count]), outflow, own_costs


@compiled(f"Tuple((f8[::1], i8[::1]))({ROWS}, i8[::1], f8, f8[::1], f8[::1])", fastmath=ANY_ORDER)
def step_back(
    rows: Rows, first: Indices, factor: float, costs: Floats, values: Floats
) -> tuple[Floats, Indices]:
    """Each state's least cost one step before these values, and its first pair that has it."""
    starts, columns, entries = rows
    earlier = np.full(len(values), np.inf)
    best = first[:-1].copy()
    for state in range(len(values)):
        for pair in range(np.uint64(first[state]), np.uint64(first[state + 1])):
            change = 0.0
            for entry in range(starts[pair], starts[pair + np.uint64(1)]):
                change += entries[entry] * (values[columns[entry]] - values[state])
            score = costs[pair] + factor * (values[state] + change)
            if score < earlier[state]:
                earlier[state] = score
                best[state] = pair
    return earlier, best


@compiled("f8[::1](i8[::1], f8[::1], b1[::1])")
def cheapest(first: Indices, costs: Floats, among: Mask) -> Floats:
    """The policy that takes each state's first pair of least cost among these."""
    policy = np.zeros(len(costs))
    for state in range(len(first) - 1):
        best = first[state]
        for pair in range(best + 1, first[state + 1]):
            if among[pair] and (costs[pair] < costs[best] or not among[best]):
                best = pair
        policy[best] = 1
    return policy


@compiled("f8[::1](i8[::1], i8[::1], f8[::1], i8[::1])")
def switched(first: Indices, state_of: Indices, policy: Floats, pairs: Indices) -> Floats:
    """The policy with each of these pairs in place of its state's actions."""
    policy = policy.copy()
    for pair in pairs:
        for other in range(first[state_of[pair]], first[state_of[pair] + 1]):
            policy[other] = other == pair
    return policy


@compiled(
    f"Tuple((i8[::1], b1[::1], f8[::1], f8[::1]))({ROWS}, i8[::1], f8, f8[::1], f8[::1], f8[::1], b1[::1], "
    "UniTuple(f8, 2))",
    fastmath=ANY_ORDER,
)
def compare(
    rows: Rows,
    first: Indices,
    factor: float,
    costs: Floats,
    values: Floats,
    policy: Floats,
    among: Mask,
    noise_shares: tuple[float, float],
) -> tuple[Indices, Mask, Floats, Floats]:
    """Score pairs by their cost plus the rate at which they change the value.

    A difference counts if it exceeds these shares of the costs and of the values in it.

    Returns:
        The best pair of each state in which one beats the policy, the pairs that are no worse than the
        policy, and for each state the policy's score and the least.
    """
    starts, columns, entries = rows
    cost_noise, value_noise = noise_shares
    states = len(values)
    better = np.empty(states, np.int64)
    count = 0
    no_worse = np.empty(len(costs), np.bool_)
    own_scores = np.empty(states)
    least_scores = np.empty(states)
    most_pairs = 0
    for state in range(states):
        most_pairs = max(most_pairs, first[state + 1] - first[state])
    scores = np.empty(most_pairs)
    noises = np.empty(most_pairs)
    for state in range(states):
        begin = np.uint64(first[state])
        end = np.uint64(first[state + 1])
        here = values[state]
        own_score = 0.0
        own_noise = 0.0
        for pair in range(begin, end):
            change = 0.0
            size = 0.0
            for entry in range(starts[pair], starts[pair + np.uint64(1)]):
                there = values[columns[entry]]
                change += entries[entry] * (there - here)
                size += entries[entry] * (abs(there) + abs(here)) * (columns[entry] != state)
            score = costs[pair] + factor * change
            noise = cost_noise * abs(costs[pair]) + value_noise * factor * size
            scores[pair - begin] = score
            noises[pair - begin] = noise
            own_score += policy[pair] * score
            own_noise += policy[pair] * noise
        least = own_score
        to_beat = np.inf
        for pair in range(begin, end):
            score = scores[pair - begin]
            noise = noises[pair - begin] + own_noise
            no_worse[pair] = among[pair] and score <= own_score + noise
            if among[pair]:
                least = min(least, score)
                if score < min(own_score - noise, to_beat):
                    to_beat = score
                    better[count] = pair
        count += to_beat < np.inf
        own_scores[state] = own_score
        least_scores[state] = least
    return better[:count], no_worse, own_scores, least_scores


@compiled(f"u4[:, ::1]({ROWS}, f8[::1], u4[::1], f8[:, ::1])")
def walk(rows: Rows, scales: Floats, states: Indices, draws: Floats) -> Indices:
    """The state of each path before each draw. A draw times the state's scale picks an entry, or stays."""
    starts, columns, entries = rows
    visited = np.empty(draws.shape, np.uint32)
    for step in range(len(draws)):
        for path in range(len(states)):
            state = states[path]
            visited[step, path] = state
            left = draws[step, path] * scales[state]
            for entry in range(starts[state], starts[state + 1]):
                left -= entries[entry]
                if left < 0:
                    states[path] = columns[entry]
                    break
    return visited


# The system (diagonal - matrix) x = right, where the matrix has no diagonal of its own


@compiled(f"Tuple((f8[::1], f8))({ROWS}, f8[::1], f8[::1], f8[::1], UniTuple(f8, 3))", fastmath=ANY_ORDER)
def residual(
    rows: Rows, diagonal: Floats, right: Floats, x: Floats, tolerances: tuple[float, float, float]
) -> tuple[Floats, float]:
    """Each row's residual, and the most times that one exceeds what is allowed.

    That is an absolute tolerance, plus a share of the row's right side, plus a share of its other terms.
    """
    starts, columns, entries = rows
    absolute, of_right, of_terms = tolerances
    left_over = np.empty(len(x))
    excess = 0.0
    for row in range(len(x)):
        total = -diagonal[row] * x[row]
        size = abs(total)
        for entry in range(starts[row], starts[row + 1]):
            term = entries[entry] * x[columns[entry]]
            total += term
            size += abs(term)
        left_over[row] = right[row] + total
        allowed = absolute + of_right * abs(right[row]) + of_terms * size
        if not abs(left_over[row]) <= excess * allowed:
            excess = abs(left_over[row]) / allowed if np.isfinite(total) else np.inf
    return left_over, excess


@compiled(f"Tuple(({ROWS}, {ROWS}, f8[::1]))({ROWS}, f8[::1], f8)", error_model="numpy")
def factor_roughly(rows: Rows, diagonal: Floats, least_pivot: float) -> tuple[Rows, Rows, Floats]:
    """The triangles below and above the diagonal, each row divided by its pivot, and the pivots' inverses.

    With these pivots, the product of the factors has the system's own diagonal. Each is kept above the
    share ``least_pivot`` of it.
    """
    starts, columns, entries = rows
    size = len(diagonal)
    one = np.uint64(1)
    lower_starts = np.zeros(size + 1, np.uint64)
    upper_starts = np.zeros(size + 1, np.uint64)
    below = np.uint64(0)
    for row in range(size):
        for entry in range(starts[row], starts[row + 1]):
            below += np.uint64(columns[entry] < row)
        lower_starts[row + 1] = below
        upper_starts[row + 1] = starts[row + 1] - below
    lower_columns = np.empty(below, np.uint32)
    lower = np.empty(below)
    upper_columns = np.empty(upper_starts[size], np.uint32)
    upper = np.empty(upper_starts[size])
    inverses = np.empty(size)
    unread = upper_starts.copy()  # In sorted rows, the mirror image of an entry is the next one unread.
    for row in range(size):
        pivot = diagonal[row]
        for entry in range(starts[row], starts[row + 1]):
            column = columns[entry]
            if column < row:
                mirror = unread[column]
                while mirror < upper_starts[column + 1] and upper_columns[mirror] < row:
                    mirror += one
                unread[column] = mirror
                if mirror < upper_starts[column + 1] and upper_columns[mirror] == row:
                    pivot -= entries[entry] * upper[mirror]
        inverse = 1 / max(pivot, least_pivot * diagonal[row])
        inverses[row] = inverse
        next_lower = lower_starts[row]
        next_upper = upper_starts[row]
        for entry in range(starts[row], starts[row + 1]):
            if columns[entry] < row:
                lower_columns[next_lower] = columns[entry]
                lower[next_lower] = inverse * entries[entry]
                next_lower += one
            else:
                upper_columns[next_upper] = columns[entry]
                upper[next_upper] = inverse * entries[entry]
                next_upper += one
    return (lower_starts, lower_columns, lower), (upper_starts, upper_columns, upper), inverses


@compiled(f"f8[::1]({ROWS}, f8[::1])", fastmath=ANY_ORDER)
def solve_lower(lower: Rows, x: Floats) -> Floats:
    """Overwrite x with the solution y of (I - lower) y = x."""
    starts, columns, entries = lower
    for row in range(len(x)):
        total = x[row]
        for entry in range(starts[row], starts[row + 1]):
            total += entries[entry] * x[columns[entry]]
        x[row] = total
    return x


@compiled(f"f8[::1]({ROWS}, f8[::1])", fastmath=ANY_ORDER)
def solve_upper(upper: Rows, right: Floats) -> Floats:
    """The solution x of (I - upper) x = right."""
    starts, columns, entries = upper
    x = np.empty(len(right))
    for from_end in range(len(x)):
        row = np.uint64(len(x) - 1 - from_end)
        total = right[row]
        for entry in range(starts[row], starts[row + np.uint64(1)]):
            total += entries[entry] * x[columns[entry]]
        x[row] = total
    return x


@compiled(f"f8[::1]({ROWS}, {ROWS}, f8[::1], f8[::1])")
def between_factors(lower: Rows, upper: Rows, diagonal: Floats, y: Floats) -> Floats:
    """(I - lower)^-1 (diagonal - lower - upper) (I - upper)^-1 y, in one pass over each triangle.

    This is Eisenstat, "Efficient implementation of a class of preconditioned conjugate gradient methods".
    """
    x = solve_upper(upper, y)
    rest = solve_lower(lower, y + (diagonal - 2) * x)
    for row in range(len(x)):
        x[row] += rest[row]
    return x
