"""The linear systems of a Markov chain: small ones are factored, and large ones solved by iteration.

Plain value iteration is the quickest where a discounted chain mixes fast. Otherwise van der Vorst's BiCGSTAB
runs between the factors of an incomplete LU decomposition that changes only the diagonal. Those factors are
exact for a queue, and for wear that only grows. A queue or a grid whose states come in another order is first
renumbered. Where the iteration stalls all the same, the system is factored.
"""

import math
from contextlib import suppress
from enum import Enum, auto
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import LinearOperator, bicgstab, splu

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.run import Expired, Run
from fleetmend.core.threads import one_thread
from fleetmend.modeling.markov import kernels
from fleetmend.modeling.markov.kernels import Rows, matrix_of, rows_of

FACTORED_STATES = 300
FACTORED_ENTRIES = 4000
"""A system is factored if it has no more states, or no more entries, than this."""
TERM_ROUNDING = 1e-14
"""A row is solved once its residual is this share of its terms, plus the tolerance on its right side."""
SMALL_RIGHT_SIDE = 0.01
"""No right side counts as less than this share of the typical one, so that a 0 needs no endless digits."""
SAMPLE = 500
NEAR = 4
SCATTERED = 0.1
"""States are scattered if this share of moves goes further than so many roots of the number of states."""
LEAST_PIVOT = 1e-6
"""As a share of the diagonal. A pivot vanishes if the chain all but never leaves the states before it."""
SLOWEST = 0.75
"""Value iteration is given up if its steps leave more than this share of the error."""
ROUGH = 0.01
ROUGHEST = 0.5
"""A rough solution leaves that share of its guess's residual, or this share if that takes over a round."""
MARGIN = 0.2
FINEST = 1e-13
"""A round aims at that share of what is allowed, but at no less than this share of its first residual."""
STEPS = 50
"""Of BiCGSTAB in a round. Longer rounds can diverge where the chain drifts one way."""
PROGRESS = 0.1
LEAST_PATIENCE = 200
"""Iteration is given up unless it leaves that share of the error within these steps, plus the root of the
number of states. Factoring a grid takes about as long."""


class Way(Enum):
    """How a system is solved. Each is tried in turn."""

    VALUE_ITERATION = auto()
    BICGSTAB = auto()
    FACTORS = auto()


class LinearSystem:
    """``(diagonal - moves) @ x = right``, where ``moves`` has no diagonal of its own.

    Args:
        moves: The rates between different states.
        diagonal: The rate at which each state is left, or discounted.
        tolerance: An iteration ends with the exact solution for a right side that is within this share.
        row_sum: What every row adds up to, if that is one positive number. Value iteration needs it.
        like: A system like this one, whose way and order of states are taken over.
    """

    def __init__(
        self,
        moves: Rows,
        diagonal: Floats,
        tolerance: float,
        row_sum: float = 0.0,
        like: "LinearSystem | None" = None,
    ) -> None:
        self.moves = moves
        self.diagonal = diagonal
        self.tolerance = tolerance
        self.row_sum = row_sum
        self._order: Indices | slice | None = (
            like._order if like and len(like.diagonal) == len(diagonal) else None
        )
        self._way: Way = like._way if like else Way.VALUE_ITERATION if row_sum else Way.BICGSTAB

    @property
    def is_factored(self) -> bool:
        starts, _, _ = self.moves
        is_small = len(self.diagonal) <= FACTORED_STATES or int(starts[-1]) <= FACTORED_ENTRIES
        return is_small or self._way is Way.FACTORS

    def solve(
        self, right: Floats, guess: Floats | None = None, run: Run | None = None, rough: bool = False
    ) -> tuple[Floats, bool]:
        """The solution, and whether it is precise. It need not be if ``rough``, or once the run expires."""
        if not right.any():
            return np.zeros(len(right)), True
        found = None if self.is_factored else self._iterate(right, guess, run or Run(), rough)
        return found or (self._factors.solve(right), True)

    def solve_transposed(self, right: Floats) -> Floats:
        if self.is_factored:
            return self._factors.solve(right, trans="T")
        transposed = rows_of(matrix_of(self.moves, len(right)).T.tocsr())
        solution, _ = LinearSystem(transposed, self.diagonal, self.tolerance).solve(right)
        return solution

    @cached_property
    def _factors(self) -> Any:
        return splu((sparse.diags_array(self.diagonal) - matrix_of(self.moves, len(self.diagonal))).tocsc())

    @cached_property
    def _rough_factors(self) -> tuple[Rows, Rows, Floats]:
        if self._order is None:
            self._order = _banded_order(self.moves)
        moves = self.moves
        if not isinstance(self._order, slice):
            moves = rows_of(
                matrix_of(moves, len(self.diagonal))[self._order][:, self._order].sorted_indices()
            )
        inverses = kernels.inverse_pivots(moves, self.diagonal[self._order], LEAST_PIVOT)
        return *kernels.triangles(moves, inverses), inverses

    def _iterate(
        self, right: Floats, guess: Floats | None, run: Run, rough: bool
    ) -> tuple[Floats, bool] | None:
        """Rounds of iteration, each on the true residual that the last one left. None if they stall."""
        tolerances = (self.tolerance * SMALL_RIGHT_SIDE * _typical(right), self.tolerance, TERM_ROUNDING)
        solution = np.zeros(len(right)) if guess is None else guess
        residual, excess = kernels.residual(self.moves, self.diagonal, right, solution, tolerances)
        best = solution
        excess_to_beat = excess
        size_to_beat = _largest(residual)
        least_size = size_to_beat
        idle_steps = 0
        while excess > 1:
            share = ROUGH if rough and excess * ROUGH > 1 else max(MARGIN / excess, FINEST)
            correction = self._by_value_iteration(residual, share)
            if correction is not None and share == ROUGH:
                return solution + correction, False
            with np.errstate(all="ignore"):
                solution = solution + (
                    self._by_bicgstab(residual, share, run) if correction is None else correction
                )
            residual, excess = kernels.residual(self.moves, self.diagonal, right, solution, tolerances)
            size = _largest(residual)
            if size < least_size or excess <= 1:
                best = solution
                least_size = size
            if run.expired() or (rough and size < ROUGHEST * size_to_beat):
                break
            idle_steps += STEPS
            if excess < PROGRESS * excess_to_beat or size < PROGRESS * size_to_beat:
                excess_to_beat = min(excess, excess_to_beat)
                size_to_beat = min(size, size_to_beat)
                idle_steps = 0
            if excess == math.inf or (excess > 1 and idle_steps > LEAST_PATIENCE + math.sqrt(len(right))):
                self._way = Way.FACTORS
                return None
        return best, excess <= 1

    def _by_value_iteration(self, residual: Floats, share: float) -> Floats | None:
        """What leaves about this share of a residual. None unless that is quick."""
        if self._way is Way.VALUE_ITERATION:
            correction, is_done = kernels.sweep(
                self.moves, self.diagonal, self.row_sum, residual, share, SLOWEST
            )
            if is_done:
                return correction
            self._way = Way.BICGSTAB
        return None

    @one_thread()
    def _by_bicgstab(self, residual: Floats, share: float, run: Run) -> Floats:
        lower, upper, inverses = self._rough_factors
        right = kernels.solve_lower(lower, inverses * residual[self._order])
        scale = _largest(right)  # SciPy's test for a breakdown is absolute.
        right /= scale
        latest = right

        def note(solution: Floats) -> None:
            nonlocal latest
            latest = solution
            if run.expired():
                raise Expired

        product = partial(
            kernels.between_triangles,
            lower,
            upper,
            self.diagonal[self._order] * inverses,
            scratch=np.empty(len(right)),
        )
        operator = LinearOperator((len(right), len(right)), product, dtype=float)
        with suppress(Expired):
            latest, _ = bicgstab(operator, right, rtol=share, maxiter=STEPS, callback=note)
        correction = np.empty(len(residual))
        correction[self._order] = scale * kernels.solve_upper(upper, latest)
        return correction


def _banded_order(moves: Rows) -> Indices | slice:
    """The reverse order of Cuthill and McKee, if it brings scattered neighbours together. Else their own."""
    starts, _, _ = moves
    size = len(starts) - 1
    near = NEAR * math.sqrt(size)
    matrix = matrix_of(moves, size)
    sample = np.arange(0, size, size // SAMPLE + 1)
    rows, targets = matrix[sample].nonzero()
    if (abs(sample[rows] - targets) > near).sum() <= SCATTERED * len(rows):
        return slice(None)
    if np.bincount(matrix.indices).max() > near:  # Many lead to one state, as after a replacement.
        return slice(None)
    order = reverse_cuthill_mckee(matrix)
    place = np.empty_like(order)
    place[order] = np.arange(size)
    return order if (abs(place[sample[rows]] - place[targets]) <= near).all() else slice(None)


def _largest(vector: Floats) -> float:
    return float(max(vector.max(), -vector.min()))


def _typical(vector: Floats) -> float:
    """About the median size of the entries that are not 0."""
    sample = vector[:: len(vector) // SAMPLE + 1]
    sample = sample if sample.any() else vector
    sizes = np.sort(np.abs(sample[sample != 0]))
    return float(sizes[len(sizes) // 2])
