"""Poisson failures: a birth-death chain, in which the mode may change at every event."""

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.run import Run
from fleetmend.repair_rate.instance import RepairRate
from fleetmend.repair_rate.process import log_sums as sums
from fleetmend.repair_rate.process.policy import Policy
from fleetmend.repair_rate.process.process import Process, Values

NEVER = 1e-200
"""A failure rate below this counts as 0, so that its ratio to a repair rate is a normal number."""


class BirthDeath(Process):
    def __init__(self, instance: RepairRate) -> None:
        super().__init__(instance)
        if fleet := instance.fleet:
            running = fleet.required - self.short
            standing_by = fleet.size - self.failed - running
            rates = (fleet.failure_rate or 0) * running + fleet.standby_failure_rate * standing_by
        else:
            rates = np.fromiter((*(instance.failure_rates or ()), 0), float)
        self.failure_rates = np.where(rates < NEVER, 0, rates)
        ends = np.flatnonzero(self.failure_rates == 0) + 1
        self.recurrent = slice(0, int(ends[0]))
        long = ends[1:] - ends[:-1] > 1
        self._stretches = list(zip(ends[:-1][long], ends[1:][long], strict=True))
        self.pace = float((self.failure_rates + self.rates.max() * self.busy).max())

    def repair_rates(self, policy: Policy) -> Floats:
        rates = self.rates[policy.modes]
        for state, shares in policy.mix.items():
            rates[state] = shares @ self.rates
        return rates * self.busy

    def log_weights(self, policy: Policy) -> Floats:
        logs = np.full(policy.modes.shape, -np.inf)
        logs[..., self.recurrent] = self._log_weights(self.repair_rates(policy), 0, self.recurrent.stop)
        return logs

    def table(self, amounts: Floats) -> Floats:
        return np.broadcast_to(amounts, self.shape)

    def times(self, policy: Policy) -> Floats:
        return policy.spread(self.shares(policy), len(self.rates))

    def values(self, policy: Policy, costs: Floats, precision: float) -> Values:
        """At each cut, flow times step is the excess cost on either side. Sum the side without the peak."""
        repairs, end = self.repair_rates(policy), self.recurrent.stop
        logs = self._log_weights(repairs, 0, end)
        self.checkpoint()
        gain, slack = sums.gain_and_slack(logs, costs[:end], precision)
        excess, peak = costs - gain + slack, int(logs.argmax())
        steps = np.zeros(len(costs))
        steps[1 : peak + 1] = -sums.sums_below(logs[:peak], excess[:peak]) / self.failure_rates[:peak]
        self.checkpoint()
        steps[peak + 1 : end] = sums.sums_above(logs[peak + 1 :], excess[peak + 1 : end])
        # Past a failure rate of 0 lie stretches of states that the fleet can only start in, and drain from.
        steps[end:] = excess[end:]
        for first, stop in self._stretches:
            steps[first:stop] = sums.sums_above(self._log_weights(repairs, first, stop), excess[first:stop])
        steps[peak + 1 :] /= repairs[peak + 1 :]
        return Values(gain, slack, steps.clip(-1e220, 1e220, out=steps), peak)

    def drift(self, steps: Floats) -> tuple[Floats, Floats]:
        rising = np.zeros(len(steps))
        rising[:-1] = self.failure_rates[:-1] * steps[1:]
        return -self.rates[:, None] * (self.busy * steps), rising

    def shoot_ahead(self, costs: Floats, policy: Policy, gain: float, run: Run) -> Policy:
        if self.recurrent.stop == 1:
            return policy
        with run.untimed():
            from fleetmend.repair_rate.process.shooting import shoot
        return Policy(shoot(self, self.failure_rates, costs, policy.modes, gain, run))

    def _log_weights(self, repairs: Floats, first: int, stop: int) -> Floats:
        return sums.log_weights(np.log(self.failure_rates[first : stop - 1] / repairs[..., first + 1 : stop]))
