"""The linear systems of a Markov chain: small ones are factored, and large ones solved by iteration.

The iteration is van der Vorst's BiCGSTAB, between the factors of an incomplete LU decomposition that changes
only the diagonal. Those factors are exact for a queue and for wear that only grows. Where the iteration
stalls, the system is factored after all.
"""

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, bicgstab, splu

from fleetmend.core.arrays import Floats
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
LEAST_PIVOT = 1e-6
"""As a share of the diagonal. A pivot vanishes if the chain all but never leaves the states before it."""
ROUGH = 0.03
"""A rough solution has this share of the residual of its guess."""
MARGIN = 0.2
FINEST = 1e-13
"""A round aims at that share of what is allowed, but at no less than this share of its first residual."""
STEPS = 300
PROGRESS = 0.1
MOST_STALLS = 2
"""The iteration gives up after so many rounds of those steps that fail to leave that share of the error."""


class LinearSystem:
    """``(diagonal - moves) @ x = right``, where ``moves`` has no diagonal of its own.

    Args:
        moves: The rates between different states.
        diagonal: The rate at which each state is left, or discounted.
        tolerance: An iteration ends with the exact solution for a right side that is within this share.
        stalls: Whether the iteration has stalled on a system like this, which is then factored at once.
    """

    def __init__(self, moves: Rows, diagonal: Floats, tolerance: float, stalls: bool = False) -> None:
        self.moves = moves
        self.diagonal = diagonal
        self.tolerance = tolerance
        self.stalls = stalls

    @property
    def is_factored(self) -> bool:
        _, _, entries = self.moves
        return self.stalls or len(self.diagonal) <= FACTORED_STATES or len(entries) <= FACTORED_ENTRIES

    def solve(
        self, right: Floats, guess: Floats | None = None, run: Run | None = None, rough: bool = False
    ) -> tuple[Floats, bool]:
        """The solution, and whether it is precise. It need not be if ``rough``, or once the run expires."""
        if not self.is_factored:
            solution, is_precise = self._iterate(right, guess, run or Run(), rough)
            if not self.stalls:
                return solution, is_precise
        return self._factors.solve(right), True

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
        return kernels.factor_roughly(self.moves, self.diagonal, LEAST_PIVOT)

    def _iterate(self, right: Floats, guess: Floats | None, run: Run, rough: bool) -> tuple[Floats, bool]:
        """Rounds of iteration, each on the true residual that the last one left."""
        if not right.any():
            return np.zeros(len(right)), True
        tolerances = (self.tolerance * SMALL_RIGHT_SIDE * _typical(right), self.tolerance, TERM_ROUNDING)
        solution = np.zeros(len(right)) if guess is None else guess
        residual, excess = kernels.residual(self.moves, self.diagonal, right, solution, tolerances)
        stalls = 0
        while excess > 1 and not self.stalls:
            share = ROUGH if rough else max(MARGIN / excess, FINEST)
            with np.errstate(all="ignore"):
                trial = solution + self._correction(residual, share, run)
            left, new_excess = kernels.residual(self.moves, self.diagonal, right, trial, tolerances)
            before = _largest(residual)
            after = _largest(left)
            has_progressed = new_excess <= max(PROGRESS * excess, 1) or after <= PROGRESS * before
            if has_progressed or after < before:
                solution = trial
                residual = left
                excess = new_excess
            if run.expired() or (rough and solution is trial):
                break
            stalls += not has_progressed
            self.stalls = stalls >= MOST_STALLS
        return solution, excess <= 1

    @one_thread()
    def _correction(self, residual: Floats, share: float, run: Run) -> Floats:
        """What leaves about this share of a residual."""
        lower, upper, inverses = self._rough_factors
        diagonal = self.diagonal * inverses
        right = kernels.solve_lower(lower, inverses * residual)
        scale = _largest(right)  # SciPy's test for a breakdown is absolute.
        right /= scale
        latest = [right]

        def note(solution: Floats) -> None:
            latest[0] = solution
            if run.expired():
                raise Expired

        def product(vector: Floats) -> Floats:
            return kernels.between_factors(lower, upper, diagonal, vector)

        operator = LinearOperator((len(right), len(right)), product, dtype=float)
        with suppress(Expired):
            latest[0], _ = bicgstab(operator, right, rtol=share, maxiter=STEPS, callback=note)
        return scale * kernels.solve_upper(upper, latest[0])


def _largest(vector: Floats) -> float:
    return float(max(vector.max(), -vector.min()))


def _typical(vector: Floats) -> float:
    """About the median size of the entries that are not 0."""
    sample = vector[:: len(vector) // SAMPLE + 1]
    sample = sample if sample.any() else vector
    sizes = np.sort(np.abs(sample[sample != 0]))
    return float(sizes[len(sizes) // 2])
