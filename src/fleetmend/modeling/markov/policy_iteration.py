"""Howard's policy iteration, in its multichain form (Puterman, Markov Decision Processes, section 9.2).

A policy is the probability of each pair of state and action, given the state.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from fleetmend.core.arrays import Floats, Indices, Mask
from fleetmend.core.run import Run
from fleetmend.modeling.markov.arrays import Arrays

ROUNDING = 1e-13
"""An action replaces another if it is better by this share of the terms that are compared."""
SAME_GAIN = 1e-9


class Chain:
    """The Markov chain of one policy, factored once for any costs."""

    def __init__(self, process: Arrays, policy: Floats) -> None:
        self.process, self.policy, size = process, policy, len(process.states)
        used = np.flatnonzero(policy)
        self._choice = sparse.csr_array((policy[used], (process.state_of[used], used)), (size, len(policy)))
        self._generator = generator = self._choice @ process.generator
        if process.discount:
            self._factors = splu((process.discount * sparse.eye_array(size) - generator).tocsc())
            return
        _, component = connected_components(generator, connection="strong")
        origins, targets = generator.nonzero()
        leaky = np.isin(component, component[origins[component[origins] != component[targets]]])
        self._recurrent, self._transient = np.flatnonzero(~leaky), np.flatnonzero(leaky)
        _, self._first, self._class = np.unique(component[~leaky], return_index=True, return_inverse=True)
        # In each closed class the first state's relative value is 0, and its column carries the gain.
        count = len(self._recurrent)
        others = sparse.diags_array(np.where(np.isin(np.arange(count), self._first), 0.0, 1.0))
        gains = sparse.csr_array(
            (np.ones(count), (np.arange(count), self._first[self._class])), (count, count)
        )
        self._factors = splu((gains - generator[self._recurrent][:, self._recurrent] @ others).tocsc())
        if leaky.any():
            self._passage = splu((-generator[self._transient][:, self._transient]).tocsc())

    def values(self, costs: Floats) -> tuple[Floats, Floats]:
        """Each state's gain and relative value or, with a discount, 0 and its expected cost."""
        cost = self._choice @ costs
        gain, value = np.zeros(len(cost)), np.zeros(len(cost))
        if self.process.discount:
            return gain, self._factors.solve(cost)
        solved = self._factors.solve(cost[self._recurrent])
        gain[self._recurrent] = solved[self._first][self._class]
        solved[self._first] = 0
        value[self._recurrent] = solved
        if len(transient := self._transient):
            # Measured from the least gain, equal gains stay exactly equal.
            least, leaving = gain[self._recurrent].min(), self._generator[transient]
            gain[transient] = least
            gain[transient] += self._passage.solve(leaving @ (gain - least))
            value[transient] = self._passage.solve((cost - gain)[transient] + leaving @ value)
        return gain, value

    def shares(self) -> Iterator[Floats]:
        """The share of time in each pair: discounted from the start, or else in each closed class."""
        process = self.process
        if process.discount:
            time = self._factors.solve(process.discount * process.start, trans="T")
            yield np.maximum(time, 0)[process.state_of] * self.policy
            return
        for first in self._first:
            time, unit = np.zeros(len(process.states)), np.zeros(len(self._recurrent))
            unit[first] = 1
            time[self._recurrent] = self._factors.solve(unit, trans="T")
            yield np.maximum(time, 0)[process.state_of] * self.policy

    def rarest(self) -> float:
        """The least share of time of a state that is visited again and again, or at all with a discount."""
        time = np.bincount(self.process.state_of, sum(self.shares(), np.zeros(len(self.policy))))
        return float(time[time > 0 if self.process.discount else self._recurrent].min())


def least_in_each_state(process: Arrays, scores: Floats) -> Indices:
    """For each state, its first pair of least score."""
    order = np.lexsort((scores, process.state_of))
    return order[np.searchsorted(process.state_of[order], np.arange(len(process.states)))]


def pure(process: Arrays, chosen: Indices) -> Floats:
    policy = np.zeros(len(process.pairs))
    policy[chosen] = 1
    return policy


def iterate(process: Arrays, costs: Floats, allowed: Mask, policy: Floats, run: Run) -> tuple[Chain, bool]:
    """Improve a policy until no state has a better allowed action, and say whether that was reached."""
    state_of, generator, magnitudes = process.state_of, process.generator, abs(process.generator)
    seen = set()

    def better(scores: Floats, noise: Floats, among: Mask) -> tuple[Indices, Mask]:
        """The pairs that beat the policy in their states, and all those that are no worse than it."""
        now, blur = (np.bincount(state_of, policy * each)[state_of] for each in (scores, noise))
        beats = among & (scores < now - noise - blur)
        best = least_in_each_state(process, np.where(beats, scores, np.inf))
        return best[beats[best]], among & (scores <= now + noise + blur)

    while True:
        chain = Chain(process, policy)
        gain, value = chain.values(costs)
        changes, tied = np.zeros(0, dtype=int), allowed
        if not same_gain(gain, costs):
            changes, tied = better(generator @ gain, ROUNDING * (magnitudes @ abs(gain)), allowed)
        if not len(changes):
            noise = ROUNDING * (abs(costs) + magnitudes @ abs(value))
            changes, _ = better(costs + generator @ value, noise, tied)
        # Only rounding can bring a policy back.
        if not len(changes) or run.expired() or (key := hash(policy.tobytes())) in seen:
            return chain, not len(changes)
        seen.add(key)
        policy = np.where(np.isin(state_of, state_of[changes]), 0.0, policy)
        policy[changes] = 1


def same_gain(gain: Floats, costs: Floats) -> bool:
    return bool(np.ptp(gain) <= SAME_GAIN * abs(gain).max() + 1e-15 * abs(costs).max())


def shortfall(chain: Chain, costs: Floats, allowed: Mask) -> float:
    """How much less than the policy any other can cost, from any state (the bounds of Odoni and MacQueen)."""
    process = chain.process
    gain, value = chain.values(costs)
    paid = (gain.max() + process.discount * value)[process.state_of]
    residual = (paid - costs - process.generator @ value)[allowed].max()
    return max(0.0, float(residual)) / (process.discount or 1)
