"""What the two arrival models share, so that each method is written once.

A *table* has a row for each mode and a column for each state 0..m. The *shares* of a policy say how much
of all time follows a decision in each state. Every long-run measure is a table, averaged over the shares.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.run import Run, checkpoint
from fleetmend.repair_rate.instance import RepairRate
from fleetmend.repair_rate.process.policy import Policy

LARGE = 100_000


class Values(NamedTuple):
    """A policy's long-run cost, and how much worse it is to start with one more unit failed."""

    gain: float
    slack: float
    """The steps solve the policy's equations for a gain this much lower: see `sums.gain_and_slack`."""
    steps: Floats
    """Entry n is the relative value of state n less that of state n - 1."""
    peak: int
    """The most likely state."""


class Process(ABC):
    recurrent: slice
    """The states in which a decision is taken again and again."""
    pace: float
    """The highest rate at which a state is left."""

    def __init__(self, instance: RepairRate) -> None:
        self.failed = np.arange(instance.capacity + 1.0)
        self.busy = np.minimum(self.failed, instance.crews)
        self.rates = np.array([mode.rate for mode in instance.modes])
        self.mode_costs = np.array([mode.cost for mode in instance.modes])
        self.shape = (len(self.rates), len(self.failed))
        if fleet := instance.fleet:
            self.short = np.maximum(self.failed - (fleet.size - fleet.required), 0)
            self.state_costs = fleet.downtime_cost * self.short
        else:
            self.state_costs = np.fromiter(instance.state_costs or (), float)
        self.state_costs[0] += instance.idle_cost

    @cached_property
    def costs(self) -> Floats:
        return self.table(self.state_costs + np.outer(self.mode_costs, self.busy))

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
        if self.shape[0] * self.shape[1] >= LARGE:
            checkpoint()

    def always(self, mode: int) -> Policy:
        return Policy(np.full(self.shape[1], mode))

    def shares(self, policy: Policy) -> Floats:
        weights = np.exp(self.log_weights(policy))
        return weights / weights.sum(axis=-1, keepdims=True)

    def shoot_ahead(self, costs: Floats, policy: Policy, gain: float, run: Run) -> Policy:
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
