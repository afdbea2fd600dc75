"""The Markov chain of one policy: what it costs from each state, and where it spends its time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fleetmend.core.arrays import Floats
from fleetmend.core.run import Run
from fleetmend.modeling.markov import kernels
from fleetmend.modeling.markov.arrays import Arrays
from fleetmend.modeling.markov.kernels import matrix_of, rows_of
from fleetmend.modeling.markov.linear_systems import LinearSystem

DISCOUNTED_TOLERANCE = 1e-9
AVERAGE_TOLERANCE = 1e-13
"""An iteration's values are exact for costs within these shares. A gain may be far below most costs."""
SAME_GAIN = 1e-9
"""Average costs that are this close, relatively, are the same."""
GAIN_ROUNDING = 1e-15
"""So are those that differ by this share of the largest cost, which matters when they are near 0."""


@dataclass(frozen=True, eq=False)
class Values:
    """Of each state, under one policy."""

    gain: Floats
    """The long-run average cost. With a discount it is 0."""
    value: Floats
    """The expected discounted cost, or else the relative value."""
    has_one_gain: bool
    is_precise: bool

    def range_of_gains(self, process: Arrays) -> str:
        low = f"{self.gain.min():.6g} from {process.states[int(self.gain.argmin())]!r}"
        high = f"{self.gain.max():.6g} from {process.states[int(self.gain.argmax())]!r}"
        return f"depends on the first state, and is {low} but {high}"


class Chain:
    """The chain of a policy, for these costs of the pairs. ``before`` is that of a policy like it."""

    def __init__(self, process: Arrays, policy: Floats, costs: Floats, before: "Chain | None" = None) -> None:
        self.process = process
        self.policy = policy
        self.costs = costs
        self._values: Values | None = None
        """The last that were computed."""
        self._first_guess: Values | None = before._values if before else None
        moves, outflow, self.state_costs = kernels.moves_of(
            process.moves, process.first, policy, process.factor, costs
        )
        like: Sequence[LinearSystem | None] = before._systems if before else (None, None)
        self._systems: list[LinearSystem]
        if discount := process.discount:
            self._systems = [LinearSystem(moves, outflow + discount, DISCOUNTED_TOLERANCE, discount, like[0])]
        else:
            matrix = matrix_of(moves, len(outflow))
            self._classify_states(matrix)
            self._systems = [
                self._recurrent_system(matrix, outflow, like[0]),
                self._transient_system(matrix, outflow, like[1]),
            ]

    def _classify_states(self, moves: sparse.csr_array) -> None:
        """Find the closed classes: the strongly connected components that no transition leaves."""
        moves = moves.copy()
        moves.sum_duplicates()  # SciPy's search for components assumes that there are none.
        count, component = connected_components(moves, connection="strong")
        origins = component.repeat(np.diff(moves.indptr))
        is_left = np.zeros(count, dtype=bool)
        is_left[origins[origins != component[moves.indices]]] = True
        self._transient = np.flatnonzero(is_left[component])
        self._recurrent = np.flatnonzero(~is_left[component])
        # Among the recurrent states: the first of each class, and the class of each.
        classes = component[self._recurrent]
        _, self._first, self._class = np.unique(classes, return_index=True, return_inverse=True)

    def _recurrent_system(
        self, moves: sparse.csr_array, outflow: Floats, like: LinearSystem | None
    ) -> LinearSystem:
        """In each closed class the first state's relative value is 0, and its column carries the gain."""
        within = moves[self._recurrent][:, self._recurrent]
        not_first = np.ones(len(self._recurrent))
        not_first[self._first] = 0
        within.data *= not_first[within.indices]
        gains = sparse.csr_array(
            (not_first, self._first[self._class], np.arange(len(not_first) + 1)), within.shape
        )
        diagonal = np.where(not_first, outflow[self._recurrent], 1)
        return LinearSystem(rows_of(within - gains), diagonal, AVERAGE_TOLERANCE, like=like)

    def _transient_system(
        self, moves: sparse.csr_array, outflow: Floats, like: LinearSystem | None
    ) -> LinearSystem:
        leaving = moves[self._transient]
        self._absorption = leaving[:, self._recurrent]
        among = rows_of(leaving[:, self._transient])
        return LinearSystem(among, outflow[self._transient], AVERAGE_TOLERANCE, like=like)

    @property
    def tolerance(self) -> float:
        """Precise values are exact for costs within this share."""
        return max(0.0 if system.is_factored else system.tolerance for system in self._systems)

    def evaluate(self, run: Run | None = None, rough: bool = False) -> Values:
        """The values. They need not be precise if ``rough``, or once the run has expired."""
        before = self._values or self._first_guess
        if self.process.discount:
            guess = before.value if before else None
            value, is_precise = self._systems[0].solve(self.state_costs, guess, run, rough)
            self._values = Values(np.zeros(len(value)), value, True, is_precise)
        else:
            self._values = self._average_values(before, run)
        return self._values

    def _average_values(self, before: Values | None, run: Run | None) -> Values:
        recurrent = self._recurrent
        transient = self._transient
        in_classes, in_transit = self._systems
        gain = np.zeros(len(self.state_costs))
        value = np.zeros(len(self.state_costs))
        before = before or Values(gain, value, True, False)

        guess = before.value[recurrent]
        guess -= guess[self._first][self._class]
        guess[self._first] = before.gain[recurrent[self._first]]
        solved, is_precise = in_classes.solve(self.state_costs[recurrent], guess, run)
        gain[recurrent] = solved[self._first][self._class]
        solved[self._first] = 0
        value[recurrent] = solved

        if len(transient):
            # Measured from the least gain, equal gains stay exactly equal.
            least = gain[recurrent].min()
            above, gain_is_precise = in_transit.solve(self._absorption @ (gain[recurrent] - least), None, run)
            gain[transient] = least + above
            right = (self.state_costs - gain)[transient] + self._absorption @ solved
            value[transient], value_is_precise = in_transit.solve(right, before.value[transient], run)
            is_precise = is_precise and gain_is_precise and value_is_precise
        same = SAME_GAIN * abs(gain).max() + GAIN_ROUNDING * abs(self.costs).max()
        return Values(gain, value, bool(np.ptp(gain) <= same), is_precise)

    def shares(self) -> Floats:
        """The share of time in each pair, from the process's start: discounted, or in the long run."""
        process = self.process
        if process.discount:
            return self._by_pair(self._systems[0].solve_transposed(process.discount * process.start))
        arrivals = process.start[self._recurrent]
        if len(self._first) == 1:
            return self._long_run_shares(np.ones(1))
        if len(self._transient):
            arrivals += self._systems[1].solve_transposed(process.start[self._transient]) @ self._absorption
        return self._long_run_shares(np.bincount(self._class, arrivals).astype(float))

    def possible_shares(self) -> Iterator[Floats]:
        """Those from the start if it matters or is given, and otherwise those of each closed class."""
        if self._start_matters():
            yield self.shares()
            return
        for each in range(len(self._first)):
            yield self._long_run_shares(np.eye(1, len(self._first), each)[0])

    def reported_shares(self) -> Floats:
        """The last of the possible shares."""
        if self._start_matters():
            return self.shares()
        return self._long_run_shares(np.eye(1, len(self._first), len(self._first) - 1)[0])

    def _start_matters(self) -> bool:
        process = self.process
        return (
            bool(process.discount) or process.has_start or not (self._values or self.evaluate()).has_one_gain
        )

    def rarest_share(self) -> float:
        """The least share of time of a state that is visited again and again, or at all with a discount."""
        if self.process.discount:
            time = np.bincount(self.process.state_of, self.shares())
            return float(time[time > 0].min())
        time = np.bincount(self.process.state_of, self._long_run_shares(np.ones(len(self._first))))
        return float(time[self._recurrent].min())

    def _long_run_shares(self, class_shares: Floats) -> Floats:
        right = np.zeros(len(self._recurrent))
        right[self._first] = class_shares
        time = np.zeros(len(self.state_costs))
        time[self._recurrent] = self._systems[0].solve_transposed(right)
        return self._by_pair(time)

    def _by_pair(self, time: Floats) -> Floats:
        return np.maximum(time, 0)[self.process.state_of] * self.policy
