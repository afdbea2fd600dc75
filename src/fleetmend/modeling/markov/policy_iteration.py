"""Howard's policy iteration, in its multichain form (Puterman, Markov Decision Processes, section 9.2).

With a discount, a large chain is evaluated only roughly while the policy still changes.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import NamedTuple

import numpy as np

from fleetmend.core.arrays import Floats, Indices, Mask
from fleetmend.core.run import GRACE, Run
from fleetmend.modeling.markov import kernels
from fleetmend.modeling.markov.arrays import Arrays
from fleetmend.modeling.markov.chain import Chain, Values

IMPROVEMENT = 1e-13
"""An action replaces another if it is better by this share of the terms that are compared."""
MOST_ROUGH_STEPS = 200
"""Rough values need not lead to an end, so after so many steps all are precise."""
PROOF_TOLERANCE = 1e-6
"""A policy whose objective is this close to a bound, relatively, is optimal."""
COST_ROUNDING = 1e-12
"""So is one that is within this share of the largest cost, which matters for an objective near 0."""
STRETCH = 1e-8
"""The bounds also hold for relative values that are stretched by this share: see `_odoni`."""


class Comparison(NamedTuple):
    """A pair's *score* is its cost plus the rate at which it changes the value."""

    better: Indices
    """The best pair of each state in which one beats the policy."""
    no_worse: Mask
    own_scores: Floats
    least_scores: Floats


@dataclass(frozen=True, eq=False)
class Iterated:
    """The last policy, and what the bounds of MacQueen and Odoni say of it."""

    chain: Chain
    values: Values
    converged: bool
    """Whether no state has a better action."""
    was_stopped: bool
    """Whether the run expired first. Otherwise only rounding can keep it from converging."""
    gap: float
    """From no state can another policy cost less than these values say, by more than this."""
    error: float
    """Nor does this policy's own cost differ from them by more than this."""

    @cached_property
    def tolerance(self) -> float:
        process = self.chain.process
        size = abs(self.values.value if process.discount else self.values.gain).max()
        return float(
            PROOF_TOLERANCE * size + COST_ROUNDING * abs(self.chain.costs).max() / (process.discount or 1)
        )

    @property
    def is_proved(self) -> bool:
        return not self.was_stopped and max(self.gap, self.error) <= self.tolerance

    def why_unproved(self) -> str:
        why = (
            "the time limit ended policy iteration"
            if self.was_stopped
            else "rounding leaves the policy unproved"
        )
        return (
            why
            if self.error <= self.tolerance
            else f"{why}, and its cost is known only to within {self.error:.3g}"
        )


def myopic_policy(process: Arrays, costs: Floats, allowed: Mask) -> Floats:
    """The policy that takes each state's cheapest allowed action."""
    return kernels.cheapest(process.first, costs, allowed)


def iterate(process: Arrays, costs: Floats, allowed: Mask, policy: Floats, run: Run) -> Iterated:
    """Improve a policy until no state has a better allowed action, or the run expires."""
    chain = Chain(process, policy, costs)
    seen = set()
    is_settled = False
    for steps in count():
        values = chain.evaluate(run, rough=not is_settled and steps < MOST_ROUGH_STEPS)
        if run.expired() and not values.is_precise:
            values = chain.evaluate(Run(GRACE))

        # A lower gain comes first. Only among the actions that tie on it does the relative value decide.
        tied = allowed
        better = np.zeros(0, dtype=int)
        if not values.has_one_gain:
            better, tied, _, _ = _compare(chain, np.zeros(len(costs)), values.gain, allowed, with_ties=True)
        if not len(better):
            comparison = _compare(chain, costs, values.value, tied)
            better = comparison.better
        is_settled = not len(better)
        if is_settled and values.is_precise:
            return _with_bounds(chain, values, comparison, allowed, converged=True, was_stopped=False)

        fingerprint = hash(np.packbits(policy > 0).tobytes()) if values.is_precise else None
        if run.expired() or fingerprint in seen:  # Only rounding can bring a policy back.
            break
        if fingerprint is not None:
            seen.add(fingerprint)
        if len(better):
            policy = kernels.switched(process.first, process.state_of, policy, better)
            chain = Chain(process, policy, costs, chain)
    comparison = _compare(chain, costs, values.value, allowed)
    return _with_bounds(chain, values, comparison, allowed, converged=False, was_stopped=run.expired())


def _compare(chain: Chain, costs: Floats, values: Floats, among: Mask, with_ties: bool = False) -> Comparison:
    process = chain.process
    noise = (max(IMPROVEMENT, chain.tolerance), IMPROVEMENT)
    return Comparison(
        *kernels.compare(
            process.moves, process.first, process.factor, costs, values, chain.policy, among, noise, with_ties
        )
    )


def _with_bounds(
    chain: Chain, values: Values, scores: Comparison, allowed: Mask, converged: bool, was_stopped: bool
) -> Iterated:
    process = chain.process
    if process.discount:
        paid = process.discount * values.value
        gap = (paid - scores.least_scores).max() / process.discount
        error = abs(paid - scores.own_scores).max() / process.discount
    else:
        # Each state's own gain is a bound only once no action leads to a lower one.
        gain = values.gain if converged else np.full(len(values.gain), values.gain.max())
        least_costs = np.minimum.reduceat(np.where(allowed, chain.costs, np.inf), process.first[:-1])
        gap = _odoni(gain - scores.least_scores, gain - least_costs, STRETCH)
        above = scores.own_scores - values.gain
        costs_above = chain.state_costs - values.gain
        error = max(_odoni(above, costs_above, -STRETCH), _odoni(-above, -costs_above, STRETCH))
    return Iterated(chain, values, converged, was_stopped, _at_least_zero(gap), _at_least_zero(error))


def _at_least_zero(size: float) -> float:
    """Values that have overflowed bound nothing."""
    return math.inf if math.isnan(size) else max(0.0, float(size))


def _odoni(residuals: Floats, at_zero: Floats, share: float) -> float:
    """The largest residual of the relative values, or of (1 - ``share``) times them if that is less.

    ``at_zero`` holds the residuals of relative values that are all 0. In the dear states of a long queue the
    values are so large that their rounding would spoil the bound, and the stretch outweighs it there.
    """
    return float(min(residuals.max(), (residuals + share * (at_zero - residuals)).max()))
