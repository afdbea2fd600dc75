"""Poisson failures: a birth-death chain, in which the mode may change at every event."""

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.run import Run
from fleetmend.repair_rate.instance import RepairRate
from fleetmend.repair_rate.process.base import (
    Policy,
    Process,
    Values,
    accumulate_log_ratios,
    gain_and_slack,
    sums_above,
    sums_below,
)

LEAST_FAILURE_RATE = 1e-200
"""A failure rate below this counts as 0, so that its ratio to a repair rate is a normal number."""
LARGEST_STEP = 1e220
"""Steps of the relative value stop here, so that their products with rates stay finite."""


class BirthDeath(Process):
    def __init__(self, instance: RepairRate) -> None:
        super().__init__(instance)
        if fleet := instance.fleet:
            running = fleet.required - self.short
            standing_by = fleet.size - self.failed - running
            rates = (fleet.failure_rate or 0) * running + fleet.standby_failure_rate * standing_by
        else:
            rates = np.fromiter((*(instance.failure_rates or ()), 0), float)
        self.failure_rates = np.where(rates < LEAST_FAILURE_RATE, 0, rates)
        self.uniformisation_rate = float((self.failure_rates + self.rates.max() * self.busy).max())

        # Past a failure rate of 0 lie stretches of states that the fleet can only start in, and drain from.
        ends = np.flatnonzero(self.failure_rates == 0) + 1
        self.recurrent = slice(0, int(ends[0]))
        has_several = np.diff(ends) > 1
        self._transient_stretches = list(zip(ends[:-1][has_several], ends[1:][has_several], strict=True))

    def log_weights(self, policy: Policy) -> Floats:
        logs = np.full(policy.modes.shape, -np.inf)
        logs[..., self.recurrent] = self._log_weights(self._repair_rates(policy), 0, self.recurrent.stop)
        return logs

    def table(self, amounts: Floats) -> Floats:
        return np.broadcast_to(amounts, self.shape)

    def times(self, policy: Policy) -> Floats:
        return self.pair_shares(policy)

    def values(self, policy: Policy, costs: Floats, precision: float) -> Values:
        """The flow across a cut, times the step there, is the excess cost on either side of the cut.

        Each step comes from the side without the peak, whose sum holds no large terms that cancel.
        """
        repairs = self._repair_rates(policy)
        end = self.recurrent.stop
        logs = self._log_weights(repairs, 0, end)
        self.checkpoint()
        gain, slack = gain_and_slack(logs, costs[:end], precision)
        excess = costs - gain + slack
        peak = int(logs.argmax())

        steps = np.zeros(len(costs))
        steps[1 : peak + 1] = -sums_below(logs[:peak], excess[:peak]) / self.failure_rates[:peak]
        self.checkpoint()
        steps[peak + 1 : end] = sums_above(logs[peak + 1 :], excess[peak + 1 : end])
        steps[end:] = excess[end:]  # This is the whole sum for a transient stretch of one state.
        for first, stop in self._transient_stretches:
            steps[first:stop] = sums_above(self._log_weights(repairs, first, stop), excess[first:stop])
        steps[peak + 1 :] /= repairs[peak + 1 :]
        steps.clip(-LARGEST_STEP, LARGEST_STEP, out=steps)
        return Values(gain, slack, steps, peak)

    def drift(self, steps: Floats) -> tuple[Floats, Floats]:
        rising = np.zeros(len(steps))
        rising[:-1] = self.failure_rates[:-1] * steps[1:]
        return -self.rates[:, None] * (self.busy * steps), rising

    def shoot(self, costs: Floats, policy: Policy, gain: float, run: Run) -> Policy:
        if self.recurrent.stop == 1:
            return policy
        with run.untimed():  # It needs Numba.
            from fleetmend.repair_rate.process.shooting import shoot
        return Policy(shoot(self, self.failure_rates, costs, policy.modes, gain, run))

    def _repair_rates(self, policy: Policy) -> Floats:
        """By state: the rate at which all busy crews together finish repairs."""
        rates = self.rates[policy.modes]
        for state, shares in policy.mix.items():
            rates[state] = shares @ self.rates
        return rates * self.busy

    def _log_weights(self, repairs: Floats, first: int, stop: int) -> Floats:
        """The log weights of the states from ``first`` up to ``stop``, as a chain of their own."""
        ratios = self.failure_rates[first : stop - 1] / repairs[..., first + 1 : stop]
        return accumulate_log_ratios(np.log(ratios))
