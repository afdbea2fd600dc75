"""General arrivals: the chain of states just after each arrival, whose mode is held until the next.

From state n the chain rises by one if no repair ends, and falls to j or below if the queue drains below j.
Every gap has the same mean, so a state's share of the arrivals is its share of time.
"""

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.repair_rate.instance import Arrivals, RepairRate
from fleetmend.repair_rate.process import log_sums as sums
from fleetmend.repair_rate.process.departures import Departures, events_needed
from fleetmend.repair_rate.process.interarrivals import event_counts, mean_gap
from fleetmend.repair_rate.process.policy import Policy
from fleetmend.repair_rate.process.process import Process, Values

RAREST_RISE, RAREST_FALL, LARGEST_STEP = 1e-100, 1e-280, 1e200
"""These keep every quotient within floating point."""


class SemiMarkov(Process):
    def __init__(self, instance: RepairRate, arrivals: Arrivals) -> None:
        super().__init__(instance)
        capacity, crews = instance.capacity, instance.crews
        counts = event_counts(arrivals, crews * self.rates, events_needed(capacity, crews))
        self.departures = [Departures(chances, capacity, crews) for chances in counts]
        self.rises = np.maximum([mode.unchanged for mode in self.departures], RAREST_RISE)
        self.recurrent, self.pace = slice(1, capacity + 1), 1.0
        # The mean time at a level is the chance of falling through it over the rate of doing so.
        self._stays = 1 / (mean_gap(arrivals) * np.outer(self.rates, np.maximum(self.busy, 1)))
        self._idle = np.maximum(1 - self._while_busy(np.ones(self.shape)), 0)

    def table(self, amounts: Floats) -> Floats:
        amounts = np.broadcast_to(amounts, self.shape)
        return self._while_busy(amounts) + self._idle * amounts[:, :1]

    def _while_busy(self, amounts: Floats) -> Floats:
        return np.array(list(map(Departures.times, self.departures, amounts * self._stays)))

    def times(self, policy: Policy) -> Floats:
        chosen = policy.spread(self.shares(policy), len(self.rates))
        times = np.array(list(map(Departures.after, self.departures, chosen))) * self._stays
        times[:, 0] = (chosen * self._idle).sum(axis=1)
        return times

    def log_weights(self, policy: Policy) -> Floats:
        return self._eliminate(policy, None)[0]

    def _falls(self, policy: Policy, state: int) -> Floats:
        """The chance that the next state is at most 1, 2, ..., state - 1."""
        if policy.modes.ndim == 1 and state not in policy.mix:
            return self.departures[policy.modes[state]].row(state)[:-1]
        if policy.modes.ndim > 1 and len(policy.modes) <= len(self.departures):
            return np.array([self.departures[mode].row(state)[:-1] for mode in policy.modes[:, state]])
        rows = np.array([mode.row(state)[:-1] for mode in self.departures])
        return policy.mix[state] @ rows if state in policy.mix else rows[policy.modes[:, state]]

    def _eliminate(self, policy: Policy, landings: dict[int, Floats] | None) -> tuple[Floats, Floats]:
        """Remove the states from the top down, without a subtraction (Grassmann, Taksar and Heyman).

        Returns the log weights, and each state's chance of leaving downwards once those above are gone.
        ``landings`` receives the distribution function of where it then lands.
        """
        rises, top = policy.pick(self.rises), self.shape[1] - 1
        exits, landing = np.ones(rises.shape), np.zeros(rises.shape)
        for state in range(top, 1, -1):
            landing = rises[..., state, None] * landing[..., : state - 1] + self._falls(policy, state)
            exits[..., state] = np.maximum(landing[..., -1], RAREST_FALL)
            landing /= exits[..., state, None]
            if landings is not None:
                landings[state] = landing
        logs = np.full(rises.shape, -np.inf)
        logs[..., 1:] = sums.log_weights(np.log(rises[..., 1:-1] / exits[..., 2:]))
        return logs, exits

    def values(self, policy: Policy, costs: Floats, precision: float) -> Values:
        """Below the peak each state's own equation gives the next step. Above it, the eliminated ones do."""
        landings: dict[int, Floats] = {}
        logs, exits = self._eliminate(policy, landings)
        gain, slack = sums.gain_and_slack(logs[1:], costs[1:], precision)
        excess, peak = costs - gain + slack, int(logs.argmax())
        rises, steps = policy.pick(self.rises), np.zeros(len(costs))
        for state in range(1, peak):
            falling = self._falls(policy, state) @ steps[2 : state + 1]
            steps[state + 1] = _capped(float(falling - excess[state]) / float(rises[state]))
        above = sums.sums_above(logs[peak + 1 :], excess[peak + 1 :])
        for state, total in enumerate(above.tolist(), peak + 1):
            steps[state] = _capped(total / float(exits[state])) - landings[state][:-1] @ steps[2:state]
        return Values(gain, slack, steps, peak)

    def drift(self, steps: Floats) -> tuple[Floats, float]:
        ahead = np.append(steps[1:], 0)
        ahead[0] = 0
        # The next arrival makes up for a queue's first repair, so F's diagonal is no fall.
        falls = [mode.times(ahead, diagonal=False) for mode in self.departures]
        return self.rises * ahead - np.array(falls), 0.0


def _capped(step: float) -> float:
    return max(-LARGEST_STEP, min(step, LARGEST_STEP))
