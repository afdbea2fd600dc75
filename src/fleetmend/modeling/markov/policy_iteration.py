"""Howard's policy iteration, in its multichain form (Puterman, Markov Decision Processes, section 9.2).

A *pair* is a state and one of its actions. A policy is the probability of each pair, given its state.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from fleetmend.core.arrays import Floats, Indices, Mask
from fleetmend.core.run import Run
from fleetmend.errors import InputError

IMPROVEMENT = 1e-13
"""An action replaces another if it is better by this share of the terms that are compared."""
SAME_GAIN = 1e-9
"""Average costs that are this close, relatively, are the same."""
GAIN_ROUNDING = 1e-15
"""So are those that differ by this share of the largest cost, which matters when they are near 0."""


@dataclass(frozen=True, eq=False)
class Arrays:
    """A process, with both kinds of time in one form: ``discount * v = cost + generator @ v``.

    In discrete time with the factor a, the generator is a (P - I) and the discount 1 - a.
    """

    states: list[Any]
    pairs: list[tuple[Any, Any]]
    state_of: Indices
    """The position of each pair's state."""
    costs: Floats
    """Of each pair."""
    generator: sparse.csr_array
    """It has a row for each pair and a column for each state. Each row adds up to 0."""
    discount: float
    """0 for average cost."""
    start: Floats
    """With a discount: the probability of each first state."""


class Chain:
    """The Markov chain of one policy, factored once for any costs."""

    def __init__(self, process: Arrays, policy: Floats) -> None:
        self.process = process
        self.policy = policy
        size = len(process.states)
        used = np.flatnonzero(policy)
        self._choice = sparse.csr_array((policy[used], (process.state_of[used], used)), (size, len(policy)))
        self._generator = self._choice @ process.generator
        if process.discount:
            self._factors = splu((process.discount * sparse.eye_array(size) - self._generator).tocsc())
        else:
            self._classify_states()
            self._factor_classes()

    def _classify_states(self) -> None:
        """Find the closed classes: the strongly connected components that no transition leaves."""
        _, component = connected_components(self._generator, connection="strong")
        origins, targets = self._generator.nonzero()
        exits = origins[component[origins] != component[targets]]
        is_transient = np.isin(component, component[exits])
        self._transient = np.flatnonzero(is_transient)
        self._recurrent = np.flatnonzero(~is_transient)
        # Among the recurrent states: the first of each class, and the class of each.
        classes = component[self._recurrent]
        _, self._first, self._class = np.unique(classes, return_index=True, return_inverse=True)

    def _factor_classes(self) -> None:
        # In each closed class the first state's relative value is 0, and its column carries the gain.
        count = len(self._recurrent)
        rows = np.arange(count)
        not_first = sparse.diags_array(np.where(np.isin(rows, self._first), 0.0, 1.0))
        gains = sparse.csr_array((np.ones(count), (rows, self._first[self._class])), (count, count))
        within = self._generator[self._recurrent][:, self._recurrent]
        self._factors = splu((gains - within @ not_first).tocsc())
        if len(self._transient):
            self._transient_factors = splu((-self._generator[self._transient][:, self._transient]).tocsc())

    def values(self, costs: Floats) -> tuple[Floats, Floats]:
        """Each state's gain and relative value or, with a discount, 0 and its expected cost."""
        cost = self._choice @ costs
        gain = np.zeros(len(cost))
        if self.process.discount:
            return gain, self._factors.solve(cost)

        value = np.zeros(len(cost))
        solved = self._factors.solve(cost[self._recurrent])
        gain[self._recurrent] = solved[self._first][self._class]
        solved[self._first] = 0
        value[self._recurrent] = solved

        transient = self._transient
        if len(transient):
            leaving = self._generator[transient]
            # Measured from the least gain, equal gains stay exactly equal.
            least = gain[self._recurrent].min()
            gain[transient] = least
            gain[transient] += self._transient_factors.solve(leaving @ (gain - least))
            value[transient] = self._transient_factors.solve((cost - gain)[transient] + leaving @ value)
        return gain, value

    def shares(self) -> Iterator[Floats]:
        """The share of time in each pair: discounted from the start, or else for each closed class."""
        process = self.process
        if process.discount:
            yield self._by_pair(self._factors.solve(process.discount * process.start, trans="T"))
            return
        for first in self._first:
            unit = np.zeros(len(self._recurrent))
            unit[first] = 1
            time = np.zeros(len(process.states))
            time[self._recurrent] = self._factors.solve(unit, trans="T")
            yield self._by_pair(time)

    def rarest_share(self) -> float:
        """The least share of time of a state that is visited again and again, or at all with a discount."""
        time = np.bincount(self.process.state_of, sum(self.shares(), np.zeros(len(self.policy))))
        visited = time > 0 if self.process.discount else self._recurrent
        return float(time[visited].min())

    def _by_pair(self, time: Floats) -> Floats:
        return np.maximum(time, 0)[self.process.state_of] * self.policy


def iterate(process: Arrays, costs: Floats, allowed: Mask, policy: Floats, run: Run) -> tuple[Chain, bool]:
    """Improve a policy until no state has a better allowed action, and say whether that was reached."""
    generator = process.generator
    magnitudes = abs(generator)
    seen = set()
    while True:
        chain = Chain(process, policy)
        gain, value = chain.values(costs)

        # A lower gain comes first. Only among the actions that tie on it does the relative value decide.
        better = np.zeros(0, dtype=int)
        tied = allowed
        if not has_one_gain(gain, costs):
            noise = IMPROVEMENT * (magnitudes @ abs(gain))
            better, tied = _compare(process, policy, generator @ gain, noise, allowed)
        if not len(better):
            noise = IMPROVEMENT * (abs(costs) + magnitudes @ abs(value))
            better, _ = _compare(process, policy, costs + generator @ value, noise, tied)
        if not len(better):
            return chain, True

        fingerprint = hash(policy.tobytes())
        if run.expired() or fingerprint in seen:  # Only rounding can bring a policy back.
            return chain, False
        seen.add(fingerprint)
        policy = np.where(np.isin(process.state_of, process.state_of[better]), 0.0, policy)
        policy[better] = 1


def _compare(
    process: Arrays, policy: Floats, scores: Floats, noise: Floats, among: Mask
) -> tuple[Indices, Mask]:
    """The best pair of each state in which one beats the policy, and all pairs that are no worse than it."""
    state_of = process.state_of
    own_score = np.bincount(state_of, policy * scores)[state_of]
    own_noise = np.bincount(state_of, policy * noise)[state_of]
    beats = among & (scores < own_score - noise - own_noise)
    no_worse = among & (scores <= own_score + noise + own_noise)
    best = _least_in_each_state(process, scores, beats)
    return best[beats[best]], no_worse


def _least_in_each_state(process: Arrays, scores: Floats, among: Mask) -> Indices:
    """For each state, its first pair of least score among these, or any pair if it has none there."""
    order = np.lexsort((np.where(among, scores, np.inf), process.state_of))
    return order[np.searchsorted(process.state_of[order], np.arange(len(process.states)))]


def myopic_policy(process: Arrays, costs: Floats, allowed: Mask) -> Floats:
    """The policy that takes each state's cheapest allowed action."""
    policy = np.zeros(len(process.pairs))
    policy[_least_in_each_state(process, costs, allowed)] = 1
    return policy


def optimality_gap(chain: Chain, costs: Floats, allowed: Mask) -> float:
    """How much less than the policy any other can cost, from any state (the bounds of Odoni and MacQueen)."""
    process = chain.process
    gain, value = chain.values(costs)
    paid = (gain.max() + process.discount * value)[process.state_of]
    residual = (paid - costs - process.generator @ value)[allowed].max()
    return max(0.0, float(residual)) / (process.discount or 1)


def has_one_gain(gain: Floats, costs: Floats) -> bool:
    """Whether the average cost is the same from every state."""
    return bool(np.ptp(gain) <= SAME_GAIN * abs(gain).max() + GAIN_ROUNDING * abs(costs).max())


def require_one_gain(process: Arrays, gain: Floats, costs: Floats, whose: str) -> None:
    """Refuse an average cost that depends on the first state. ``whose`` names that cost in the message."""
    if not has_one_gain(gain, costs):
        low = f"{gain.min():.6g} from {process.states[gain.argmin()]!r}"
        high = f"{gain.max():.6g} from {process.states[gain.argmax()]!r}"
        raise InputError(
            f"the process is multichain: {whose} average cost depends on where it starts, and is {low} but "
            f"{high}. Discount the costs, or leave out the states that cannot be reached"
        )
