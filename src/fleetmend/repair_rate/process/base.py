"""A policy, and what the two arrival models share, so that each method is written once.

A *table* has a row for each mode and a column for each state 0..m. The *shares* of a policy say how much
of all time follows a decision in each state. Every long-run measure is a table, averaged over the shares.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.run import Run, checkpoint
from fleetmend.repair_rate.instance import RepairRate

LARGE_TABLE = 100_000
"""With this many entries in a table, a round of work takes long enough to look at the clock within it."""
LOG_CAP = 450.0
"""Relative values stop at e to this power, far beyond any price at which a mode would change."""
LOG_ROUNDING = 2e-15
"""The relative error of a sum for each unit of the largest logarithm that it passes through."""
MOST_SLACK = 1e-9
"""The most of the gain that is put down to that error."""


@dataclass(frozen=True, eq=False)
class Policy:
    """A policy in arrays. Entry n is for n failed units. Entry 0 is a placeholder, with nothing in repair."""

    modes: Indices
    """The position of each state's mode. With two dimensions: a batch of policies, none randomised."""
    mix: Mapping[int, Floats] = field(default_factory=dict)
    """For each randomised state, the share of every mode."""

    @classmethod
    def mixing(cls, modes: Indices, weights: Mapping[int, Floats]) -> Self:
        """``modes``, except that the states in ``weights`` use each mode in proportion to its weight."""
        modes = modes.astype(np.intp)
        mix = {}
        for state, weight in weights.items():
            modes[state] = weight.argmax()
            if np.count_nonzero(weight) > 1:
                mix[state] = weight / weight.sum()
        return cls(modes, mix)

    def pick(self, table: Floats) -> Floats:
        """Each state's entry of a table, for the mode or the mix of modes that it uses."""
        picked = table[self.modes, np.arange(table.shape[1])]
        for state, shares in self.mix.items():
            used = shares > 0  # An unused mode may have an infinite cost.
            picked[state] = shares[used] @ table[used, state]
        return picked

    def mean(self, table: Floats, shares: Floats) -> float:
        """The long-run mean of a table, given the policy's shares."""
        return float(shares @ self.pick(table))

    def spread(self, weights: Floats, mode_count: int) -> Floats:
        """The table in which each state's weight is divided among the modes that it uses."""
        table = np.zeros((mode_count, len(weights)))
        table[self.modes, np.arange(len(weights))] = weights
        for state, shares in self.mix.items():
            table[:, state] = weights[state] * shares
        return table


class Values(NamedTuple):
    """A policy's long-run cost, and how much worse it is to start with one more unit failed."""

    gain: float
    """The long-run cost per unit of time."""
    slack: float
    """The steps solve the policy's equations for a gain this much lower: see `gain_and_slack`."""
    steps: Floats
    """Entry n is the relative value of state n less that of state n - 1."""
    peak: int
    """The most likely state."""


class Process(ABC):
    """The queue of failed units, as a decision process in which the actions are the modes of repair."""

    recurrent: slice
    """The states in which a decision is taken again and again."""
    uniformisation_rate: float
    """The highest rate at which a state is left."""

    def __init__(self, instance: RepairRate) -> None:
        self.failed = np.arange(instance.capacity + 1.0)
        self.busy = np.minimum(self.failed, instance.crews)
        """By state: the crews at work."""
        self.rates = np.array([mode.rate for mode in instance.modes])
        self.mode_costs = np.array([mode.cost for mode in instance.modes])
        self.shape = (len(self.rates), len(self.failed))
        """Of a table."""
        if fleet := instance.fleet:
            self.short = np.maximum(self.failed - (fleet.size - fleet.required), 0)
            """By state: how many fewer units run than the fleet requires."""
            self.state_costs = fleet.downtime_cost * self.short
        else:
            self.state_costs = np.fromiter(instance.state_costs or (), float)
        self.state_costs[0] += instance.idle_cost
        self.crew_cost = instance.crew_cost

    @cached_property
    def costs(self) -> Floats:
        """The table of the cost per unit of time."""
        return self.table(self.state_costs + self.crew_cost + np.outer(self.mode_costs, self.busy))

    @property
    def shortage(self) -> Floats:
        """The table of the time with fewer units running than a fleet requires."""
        return self.table(np.sign(self.short))

    def in_use(self, mode: int) -> Floats:
        """The table of the time in which a mode is in use."""
        used = np.zeros(self.shape)
        used[mode, 1:] = 1
        return self.table(used)

    def checkpoint(self) -> None:
        """Stop within a round if the run has expired, unless the tables are so small that it ends at once."""
        if self.shape[0] * self.shape[1] >= LARGE_TABLE:
            checkpoint()

    def always(self, mode: int) -> Policy:
        """The policy that never changes mode."""
        return Policy(np.full(self.shape[1], mode))

    def shares(self, policy: Policy) -> Floats:
        """By state: the share of all time that follows a decision there."""
        weights = np.exp(self.log_weights(policy))
        return weights / weights.sum(axis=-1, keepdims=True)

    def pair_shares(self, policy: Policy) -> Floats:
        """The same shares by mode and state."""
        return policy.spread(self.shares(policy), len(self.rates))

    def shoot(self, costs: Floats, policy: Policy, gain: float, run: Run) -> Policy:
        """A policy near the optimum, from a process that has a quicker way there than policy iteration."""
        return policy

    @abstractmethod
    def log_weights(self, policy: Policy) -> Floats:
        """The logarithms of the shares, relative to the largest."""

    @abstractmethod
    def table(self, amounts: Floats) -> Floats:
        """The table of what accrues at these rates, given by state, or by mode and state."""

    @abstractmethod
    def times(self, policy: Policy) -> Floats:
        """The share of all time with each mode chosen and each number of units failed."""

    @abstractmethod
    def values(self, policy: Policy, costs: Floats, precision: float) -> Values:
        """Solve the policy's equations, for a cost in each state."""

    @abstractmethod
    def drift(self, steps: Floats) -> tuple[Floats, Floats | float]:
        """How fast the relative value is expected to change: a table, and a part that no mode alters."""


# Sums over a chain's states. They are taken in logarithms, since a product of a few hundred rates overflows.


def accumulate_log_ratios(log_ratios: Floats) -> Floats:
    """The states' log weights, relative to the largest, from the log ratios of neighbouring states."""
    weights = np.zeros((*log_ratios.shape[:-1], log_ratios.shape[-1] + 1))
    np.cumsum(log_ratios, axis=-1, out=weights[..., 1:])
    if weights.ndim > 1:
        return weights - weights.max(axis=-1, keepdims=True)
    # Add up again, outwards from the peak, where precision counts most.
    peak = int(weights.argmax())
    weights[:peak] = -log_ratios[:peak][::-1].cumsum()[::-1]
    weights[peak] = 0
    weights[peak + 1 :] = log_ratios[peak:].cumsum()
    return weights


def gain_and_slack(logs: Floats, costs: Floats, precision: float) -> tuple[float, float]:
    """The mean cost, and a margin well above its rounding error.

    A second peak, across a deep valley, multiplies any error in the gain by the time it takes to leave.
    Lowering the gain by the margin settles a tie between peaks for the higher one, and not by noise.
    """
    weights = np.exp(logs)
    total = weights.sum()
    gain = float(weights @ costs / total)
    magnitude = float(weights @ np.abs(costs) / total)
    # A logarithm far from 0 is rounded more coarsely, and with it every sum that passes through it.
    rounding = min(-LOG_ROUNDING * logs.min(), MOST_SLACK)
    return gain, max(precision, rounding) * magnitude


def sums_below(logs: Floats, terms: Floats) -> Floats:
    """For each state, the weighted sum of its term and all earlier ones, over its own weight."""
    with np.errstate(divide="ignore"):
        sizes = logs + np.log(np.abs(terms))
    positive = terms > 0
    plus = np.logaddexp.accumulate(np.where(positive, sizes, -np.inf))
    minus = np.logaddexp.accumulate(np.where(positive, -np.inf, sizes))
    unit = np.maximum(logs, np.maximum(plus, minus) - LOG_CAP)
    return np.exp(plus - unit) - np.exp(minus - unit)


def sums_above(logs: Floats, terms: Floats) -> Floats:
    """The same for a state's term and all later ones."""
    return sums_below(logs[::-1], terms[::-1])[::-1]
