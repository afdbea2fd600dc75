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
LONG_ROW = 16


def rows_of(matrix: sparse.csr_array) -> Rows:
    """The matrix's own arrays, where they have the right types."""
    columns = np.require(matrix.indices, np.int32, ["C", "W"]).view(np.uint32)
    return matrix.indptr.astype(np.uint64), columns, np.require(matrix.data, float, ["C", "W"])


def matrix_of(rows: Rows, width: int) -> sparse.csr_array:
    starts, columns, entries = rows
    index = np.int32 if len(entries) <= np.iinfo(np.int32).max else np.int64
    return sparse.csr_array((entries, columns.view(np.int32), starts.astype(index)), (len(starts) - 1, width))


@compiled(inline="always")
def _row_times(rows: Rows, row: int | np.uint64, x: Floats, shift: float, total: float) -> float:
    """``total`` plus a row times x less ``shift``. In four sums, a long row waits less for its additions."""
    starts, columns, entries = rows
    one = np.uint64(1)
    two = np.uint64(2)
    three = np.uint64(3)
    entry = starts[row]
    end = starts[np.uint64(row) + one]
    if end - entry >= LONG_ROW:
        second = third = fourth = 0.0
        while entry + three < end:
            total += entries[entry] * (x[columns[entry]] - shift)
            second += entries[entry + one] * (x[columns[entry + one]] - shift)
            third += entries[entry + two] * (x[columns[entry + two]] - shift)
            fourth += entries[entry + three] * (x[columns[entry + three]] - shift)
            entry += two + two
        total += second + third + fourth
    while entry < end:
        total += entries[entry] * (x[columns[entry]] - shift)
        entry += one
    return total


@compiled(f"i8({ROWS}, i8, f8)", fastmath={"reassoc"})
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


@compiled(f"Tuple((f8[::1], i8[::1]))({ROWS}, i8[::1], f8, f8[::1], f8[::1])")
def step_back(
    rows: Rows, first: Indices, factor: float, costs: Floats, values: Floats
) -> tuple[Floats, Indices]:
    """Each state's least cost one step before these values, and its first pair that has it."""
    earlier = np.full(len(values), np.inf)
    best = first[:-1].copy()
    for state in range(len(values)):
        for pair in range(np.uint64(first[state]), np.uint64(first[state + 1])):
            change = _row_times(rows, pair, values, values[state], 0.0)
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


@compiled(inline="always")
def _size_of_terms(rows: Rows, pair: int, state: int, values: Floats) -> float:
    starts, columns, entries = rows
    size = 0.0
    for entry in range(starts[pair], starts[pair + np.uint64(1)]):
        if columns[entry] != state:
            size += entries[entry] * (abs(values[columns[entry]]) + abs(values[state]))
    return size


@compiled(
    f"Tuple((i8[::1], b1[::1], f8[::1], f8[::1]))({ROWS}, i8[::1], f8, f8[::1], f8[::1], f8[::1], b1[::1], "
    "UniTuple(f8, 2), b1)",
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
    with_ties: bool,
) -> tuple[Indices, Mask, Floats, Floats]:
    """Score pairs by their cost plus the rate at which they change the value.

    A difference counts if it exceeds these shares of the costs and of the values in it.

    Returns:
        The best pair of each state in which one beats the policy, ``with_ties`` the pairs that are no worse
        than the policy, and for each state the policy's score and the least.
    """
    cost_noise, value_noise = noise_shares
    states = len(values)
    better = np.empty(states, np.int64)
    count = 0
    no_worse = np.zeros(len(costs) * with_ties, np.bool_)
    own_scores = np.empty(states)
    least_scores = np.empty(states)
    scores = np.empty(np.diff(first).max())
    for state in range(states):
        begin = np.uint64(first[state])
        end = np.uint64(first[state + 1])
        here = values[state]
        own_score = 0.0
        least = np.inf
        for pair in range(begin, end):
            score = costs[pair] + factor * _row_times(rows, pair, values, here, 0.0)
            scores[pair - begin] = score
            own_score += policy[pair] * score
            least = min(least, score if among[pair] else np.inf)
        own_scores[state] = own_score
        least_scores[state] = min(least, own_score)
        if least >= own_score and not with_ties:
            continue

        own_noise = 0.0
        for pair in range(begin, end):
            if policy[pair] > 0:
                size = factor * _size_of_terms(rows, pair, state, values)
                own_noise += policy[pair] * (cost_noise * abs(costs[pair]) + value_noise * size)
        to_beat = own_score
        for pair in range(begin, end):
            score = scores[pair - begin]
            if among[pair] and (score < to_beat or with_ties):
                size = factor * _size_of_terms(rows, pair, state, values)
                noise = own_noise + cost_noise * abs(costs[pair]) + value_noise * size
                if with_ties:
                    no_worse[pair] = score <= own_score + noise
                if score < min(own_score - noise, to_beat):
                    to_beat = score
                    better[count] = pair
        count += to_beat < own_score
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


@compiled(f"Tuple((f8[::1], f8))({ROWS}, f8[::1], f8[::1], f8[::1], UniTuple(f8, 3))")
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


@compiled(f"Tuple((f8[::1], b1))({ROWS}, f8[::1], f8, f8[::1], f8, f8)")
def sweep(
    rows: Rows, diagonal: Floats, row_sum: float, right: Floats, share: float, slowest: float
) -> tuple[Floats, bool]:
    """Value iteration until this share of the residual's range is left, and whether it got there.

    Every row of the system adds up to ``row_sum``, so a constant takes the middle of that range away. The
    iteration ends early if a step leaves more than the share ``slowest``, on average.
    """
    step = 1 / diagonal.max()
    x = np.zeros(len(right))
    left_over = right.copy()
    following = np.empty(len(right))
    least = right.min()
    most = right.max()
    wanted = share * (most - least)
    allowed = (most - least) / slowest
    while wanted < most - least <= allowed:
        allowed *= slowest
        least = np.inf
        most = -np.inf
        for row in range(len(x)):
            own = left_over[row]
            x[row] += step * own
            own += step * _row_times(rows, row, left_over, 0.0, -diagonal[row] * own)
            following[row] = own
            least = min(least, own)
            most = max(most, own)
        left_over, following = following, left_over
    x += (least + most) / 2 / row_sum
    return x, most - least <= wanted


@compiled(f"f8[::1]({ROWS}, f8[::1], f8)", error_model="numpy")
def inverse_pivots(rows: Rows, diagonal: Floats, least_pivot: float) -> Floats:
    """Those with which the product of the two triangles has the system's own diagonal.

    Each pivot is kept above the share ``least_pivot`` of the diagonal.
    """
    starts, columns, entries = rows
    inverses = np.empty(len(diagonal))
    unread = starts.copy()  # In sorted rows, the mirror image of an entry is never before the last one found.
    for row in range(len(diagonal)):
        pivot = diagonal[row]
        for entry in range(starts[row], starts[row + 1]):
            column = columns[entry]
            if column < row:
                mirror = unread[column]
                end = starts[column + np.uint64(1)]
                while mirror < end and columns[mirror] < row:
                    mirror += np.uint64(1)
                unread[column] = mirror
                if mirror < end and columns[mirror] == row:
                    pivot -= entries[entry] * entries[mirror] * inverses[column]
        inverses[row] = 1 / max(pivot, least_pivot * diagonal[row])
    return inverses


@compiled(f"UniTuple({ROWS}, 2)({ROWS}, f8[::1])")
def triangles(rows: Rows, scales: Floats) -> tuple[Rows, Rows]:
    """The entries below the diagonal and those above, each row times its scale."""
    starts, columns, entries = rows
    lower_starts = np.zeros(len(starts), np.uint64)
    upper_starts = np.zeros(len(starts), np.uint64)
    # Only the memory that is written to is taken.
    lower_columns = np.empty_like(columns)
    upper_columns = np.empty_like(columns)
    lower = np.empty_like(entries)
    upper = np.empty_like(entries)
    below = np.uint64(0)
    above = np.uint64(0)
    for row in range(len(scales)):
        for entry in range(starts[row], starts[row + 1]):
            if columns[entry] < row:
                lower_columns[below] = columns[entry]
                lower[below] = scales[row] * entries[entry]
                below += np.uint64(1)
            else:
                upper_columns[above] = columns[entry]
                upper[above] = scales[row] * entries[entry]
                above += np.uint64(1)
        lower_starts[row + 1] = below
        upper_starts[row + 1] = above
    return (lower_starts, lower_columns, lower), (upper_starts, upper_columns, upper)


@compiled(f"f8[::1]({ROWS}, f8[::1])", fastmath={"contract"})
def solve_lower(lower: Rows, right: Floats) -> Floats:
    """The solution x of (I - lower) x = right."""
    x = np.empty(len(right))
    for row in range(len(x)):
        x[row] = _row_times(lower, row, x, 0.0, right[row])
    return x


@compiled(f"f8[::1]({ROWS}, f8[::1])", fastmath={"contract"})
def solve_upper(upper: Rows, right: Floats) -> Floats:
    """The solution x of (I - upper) x = right."""
    x = np.empty(len(right))
    for from_end in range(len(x)):
        row = np.uint64(len(x) - 1 - from_end)
        x[row] = _row_times(upper, row, x, 0.0, right[row])
    return x


@compiled(f"f8[::1]({ROWS}, {ROWS}, f8[::1], f8[::1], f8[::1])", fastmath={"contract"})
def between_triangles(lower: Rows, upper: Rows, diagonal: Floats, y: Floats, scratch: Floats) -> Floats:
    """(I - lower)^-1 (diagonal - lower - upper) (I - upper)^-1 y, in one pass over each triangle.

    This is Eisenstat, "Efficient implementation of a class of preconditioned conjugate gradient methods".
    """
    x = solve_upper(upper, y)
    for row in range(len(x)):
        scratch[row] = _row_times(lower, row, scratch, 0.0, y[row] + (diagonal[row] - 2) * x[row])
        x[row] += scratch[row]
    return x
