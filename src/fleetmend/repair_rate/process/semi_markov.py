"""General arrivals: the embedded chain of states just after each arrival, whose mode is held until the next.

From state n the chain rises by one if no repair ends, and falls to j or below if the queue drains below j.
Every gap has the same mean, so a state's share of the arrivals is its share of time.

`SemiMarkov` is that chain. It rests on `Departures`, how far the queue drains in one gap, which in turn
rests on `event_counts`, how many repairs fit into a gap.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import betainc, betaincc, gammainc, gammaln

from fleetmend.core.arrays import Floats
from fleetmend.core.run import checkpoint
from fleetmend.repair_rate.instance import Arrivals, RepairRate
from fleetmend.repair_rate.process.base import (
    Policy,
    Process,
    Values,
    accumulate_log_ratios,
    gain_and_slack,
    sums_above,
)

# These three keep every quotient within floating point.
RAREST_RISE = 1e-100
RAREST_FALL = 1e-280
LARGEST_STEP = 1e200

NEGLIGIBLE_FALL = 1e-14
"""Long falls of the queue that are this much rarer than the shortest are left out of a cut's flow."""
LONG_CHAIN = 1000
"""From this many states on, a product with F takes long enough to look at the clock first."""
LOG_TAIL = 40
"""The chance that a queue outlasts the events that are followed is below e to minus this power."""
LEAST_MEAN = 1e-300
"""Stands in for a Poisson mean of 0, whose logarithm is needed."""
LEAST_DISTINCT_MEAN = 1e-150
"""Poisson means below this share one Gauss rule."""
GAUSS_NODES = 8
"""The most points of one Gauss rule."""
LANCZOS_BREAKDOWN = 1e-9
"""A Lanczos vector this short is rounding: the points are too few or too close for another node."""


class SemiMarkov(Process):
    def __init__(self, instance: RepairRate, arrivals: Arrivals) -> None:
        super().__init__(instance)
        capacity = instance.capacity
        crews = instance.crews
        self.recurrent = slice(1, capacity + 1)
        self.uniformisation_rate = 1.0

        # After this many events at the rate of all crews together, the longest queue is as good as empty.
        most_events = capacity + 1 + _events_to_drain(crews)
        counts = event_counts(arrivals, crews * self.rates, most_events)
        self.departures = [Departures(chances, capacity, crews) for chances in counts]
        """By mode."""
        self.rises = np.maximum([mode.unchanged for mode in self.departures], RAREST_RISE)
        """The table of the chance that the chain rises by one."""
        # The mean time at a level is the chance of falling through it over the rate of doing so.
        self._stays = 1 / (_mean_gap(arrivals) * np.outer(self.rates, np.maximum(self.busy, 1)))
        self._idle = np.maximum(1 - self._while_busy(np.ones(self.shape)), 0)

    def log_weights(self, policy: Policy) -> Floats:
        logs, _ = self._eliminate(policy, None)
        return logs

    def table(self, amounts: Floats) -> Floats:
        amounts = np.broadcast_to(amounts, self.shape)
        return self._while_busy(amounts) + self._idle * amounts[:, :1]

    def times(self, policy: Policy) -> Floats:
        chosen = self.pair_shares(policy)
        falls = [mode.left_product(shares) for mode, shares in zip(self.departures, chosen, strict=True)]
        times = np.array(falls) * self._stays
        times[:, 0] = (chosen * self._idle).sum(axis=1)
        return times

    def values(self, policy: Policy, costs: Floats, precision: float) -> Values:
        """Below the peak each state's own equation gives the next step. Above it, the eliminated ones do."""
        landings: dict[int, Floats] = {}
        logs, exits = self._eliminate(policy, landings)
        gain, slack = gain_and_slack(logs[1:], costs[1:], precision)
        excess = costs - gain + slack
        peak = int(logs.argmax())
        rises = policy.pick(self.rises)

        steps = np.zeros(len(costs))
        for state in range(1, peak):
            falling = self._falls(policy, state) @ steps[2 : state + 1]
            steps[state + 1] = _capped(float(falling - excess[state]) / float(rises[state]))
        above = sums_above(logs[peak + 1 :], excess[peak + 1 :])
        for state, total in enumerate(above.tolist(), peak + 1):
            steps[state] = _capped(total / float(exits[state])) - landings[state][:-1] @ steps[2:state]
        return Values(gain, slack, steps, peak)

    def drift(self, steps: Floats) -> tuple[Floats, float]:
        ahead = np.append(steps[1:], 0)
        ahead[0] = 0
        # The next arrival makes up for a queue's first repair, so F's diagonal is no fall.
        falls = [mode.product(ahead, diagonal=False) for mode in self.departures]
        return self.rises * ahead - np.array(falls), 0.0

    def net_flows(self, state: int) -> Floats:
        """The chance of crossing the cut below a state: positive upwards, and negative downwards.

        It is given by mode, and by state from the one below the cut: every higher state can fall across it.
        """
        checkpoint()
        falls = np.array([mode.column(state - 1)[1:] for mode in self.departures])
        falls[falls < NEGLIGIBLE_FALL * falls[:, :1]] = 0
        return np.column_stack([self.rises[:, state - 1], -falls])

    def _while_busy(self, amounts: Floats) -> Floats:
        """The table of what accrues in a gap before the queue is empty."""
        by_level = amounts * self._stays
        return np.array([mode.product(row) for mode, row in zip(self.departures, by_level, strict=True)])

    def _falls(self, policy: Policy, state: int) -> Floats:
        """The chance that the next state is at most 1, 2, ..., state - 1."""
        is_batch = policy.modes.ndim > 1
        if not is_batch and state not in policy.mix:
            return self.departures[policy.modes[state]].row(state)[:-1]
        if is_batch and len(policy.modes) <= len(self.departures):
            return np.array([self.departures[mode].row(state)[:-1] for mode in policy.modes[:, state]])
        by_mode = np.array([mode.row(state)[:-1] for mode in self.departures])
        return by_mode[policy.modes[:, state]] if is_batch else policy.mix[state] @ by_mode

    def _eliminate(self, policy: Policy, landings: dict[int, Floats] | None) -> tuple[Floats, Floats]:
        """Remove the states from the top down, without a subtraction (Grassmann, Taksar and Heyman).

        Returns the log weights, and each state's chance of leaving downwards once those above are gone.
        ``landings`` receives the distribution function of where it then lands.
        """
        rises = policy.pick(self.rises)
        exits = np.ones(rises.shape)
        landing = np.zeros(rises.shape)
        for state in range(self.shape[1] - 1, 1, -1):
            landing = rises[..., state, None] * landing[..., : state - 1] + self._falls(policy, state)
            exits[..., state] = np.maximum(landing[..., -1], RAREST_FALL)
            landing /= exits[..., state, None]
            if landings is not None:
                landings[state] = landing
        logs = np.full(rises.shape, -np.inf)
        logs[..., 1:] = accumulate_log_ratios(np.log(rises[..., 1:-1] / exits[..., 2:]))
        return logs, exits


def _capped(step: float) -> float:
    return max(-LARGEST_STEP, min(step, LARGEST_STEP))


# How far the queue drains in one gap


class Departures:
    """For one mode, the matrix F: F[n, j] is the chance that a queue of n falls below j, for 1 <= j <= n.

    While every crew is busy, that depends on n - j alone. So F is held as one vector, and as a column for
    each j below the number of crews.
    """

    def __init__(self, counts: Floats, capacity: int, crews: int) -> None:
        """``counts`` is the distribution of the number of events in a gap, with every crew busy."""
        counts = counts / counts.sum()
        at_least = counts[::-1].cumsum()[::-1]
        self._crews = crews
        self._falls = at_least[1 : capacity + 2]
        self._columns = np.zeros((capacity + 1, crews))
        self.unchanged = np.full(capacity + 1, counts[0])
        """By state: the chance that no repair ends."""
        if crews > 1:
            self._drain_with_idle_crews(counts, at_least)

    def _drain_with_idle_crews(self, counts: Floats, at_least: Floats) -> None:
        """Fill in the columns by uniformisation: with n crews busy, n / crews of the events are repairs."""
        crews = self._crews
        events = _events_to_drain(crews)
        repair_chance = np.arange(1, crews + 1)[:, None] / crews

        # Queues that leave a crew idle. below[n, j] is the chance of being below j after the events so far.
        below = np.triu(np.ones((crews + 1, crews)), 1)
        from_all_busy = np.empty((events, crews))
        for event in range(events):
            checkpoint()
            self._columns[:crews] += counts[event] * below[:crews]
            from_all_busy[event] = below[crews]
            below[1:] += repair_chance * (below[:-1] - below[1:])
        self._columns[:crews] = np.tril(self._columns[:crews] + at_least[events])
        self.unchanged[1:crews] = (1 - repair_chance[:-1]) ** np.arange(len(counts)) @ counts

        # A longer queue first takes one event for each unit that waits.
        longer_queues = len(self._columns) - crews
        for level in range(1, crews):
            checkpoint()
            falls = np.correlate(counts[: events + longer_queues - 1], from_all_busy[:, level])
            self._columns[crews:, level] = falls + at_least[events : events + longer_queues]
        self._columns[:, 0] = 0

    def row(self, state: int) -> Floats:
        """F[state, 1..state]."""
        row = self._falls[:state][::-1]
        if self._crews == 1:
            return row
        return np.concatenate([self._columns[state, 1 : state + 1], row[self._crews - 1 :]])

    def column(self, level: int) -> Floats:
        """F[level..m, level]."""
        if level < self._crews:
            return self._columns[level:, level]
        return self._falls[: len(self._columns) - level]

    def product(self, vector: Floats, diagonal: bool = True) -> Floats:
        """F @ vector, with or without F's diagonal."""
        if not vector.any():
            return np.zeros(len(vector))
        if len(vector) >= LONG_CHAIN:
            checkpoint()
        crews = self._crews
        columns = self._columns if diagonal else np.tril(self._columns, -1)
        falls = self._falls if diagonal else np.append(0, self._falls[1:])
        product = columns @ vector[:crews]
        product[crews:] += np.convolve(vector[crews:], falls)[: len(vector) - crews]
        return product

    def left_product(self, weights: Floats) -> Floats:
        """weights @ F."""
        if not weights.any():
            return np.zeros(len(weights))
        all_busy = np.convolve(weights[::-1], self._falls)[: len(weights) - self._crews][::-1]
        return np.concatenate([weights @ self._columns, all_busy])


def _events_to_drain(crews: int) -> int:
    """The events of uniformisation after which a queue of one unit for each crew is as good as empty."""
    return math.ceil(crews * (LOG_TAIL + math.log(crews))) if crews > 1 else 0


# The gap between two failures


def _mean_gap(arrivals: Arrivals) -> float:
    return arrivals.mean or float(np.mean(arrivals.samples or ()))


def _relative_samples(arrivals: Arrivals) -> Floats:
    """The observed gaps, in units of their mean. A deterministic gap is one sample."""
    samples = np.array(arrivals.samples or [1.0])
    return samples / samples.mean()


def draw_gaps(arrivals: Arrivals, rng: np.random.Generator, batch: int) -> Iterator[float]:
    """Random gaps without end, drawn ``batch`` at a time."""
    mean = _mean_gap(arrivals)
    shape = arrivals.shape or 1.0
    sigma = arrivals.sigma or 0.0
    samples = _relative_samples(arrivals)
    while True:
        match arrivals.distribution:
            case "exponential" | "gamma":
                gaps = rng.gamma(shape, mean / shape, batch)
            case "weibull":
                gaps = rng.weibull(shape, batch) * mean / math.gamma(1 + 1 / shape)
            case "lognormal":
                gaps = rng.lognormal(math.log(mean) - sigma**2 / 2, sigma, batch)
            case _:
                gaps = rng.choice(samples, batch) * mean
        yield from gaps.tolist()


def event_counts(arrivals: Arrivals, rates: Floats, most: int) -> list[Floats]:
    """For each rate: the chance that a Poisson process has 0, 1, ... and ``most`` or more events in a gap."""
    loads = rates * _mean_gap(arrivals)
    if arrivals.distribution in ("exponential", "gamma"):
        return [_negative_binomial(arrivals.shape or 1.0, load, most) for load in loads]
    gaps, gap_weights = _discretised_gaps(arrivals, most)
    # With a larger mean than this, the chance of fewer than `most` events is as good as 0.
    largest_mean = most + 12 * math.sqrt(most) + 750
    counts = []
    for load in loads:
        means, weights = _condensed(np.minimum(load * gaps, largest_mean), gap_weights)
        counts.append(_mixed_poisson(means, weights, most))
    return counts


def _negative_binomial(shape: float, load: float, most: int) -> Floats:
    """The counts in a gamma gap that holds ``load`` events on average."""
    counts = np.arange(most - 1)
    event = load / (load + shape)
    no_event = shape / (load + shape)
    log_of_none = -shape * math.log1p(load / shape)
    log_ratios = np.log(event * (shape + counts) / (counts + 1))
    logs = np.cumsum(np.r_[log_of_none, log_ratios])
    tail = betainc(most, shape, event) if event < 0.5 else betaincc(shape, most, no_event)
    return np.append(np.exp(logs), tail)


def _mixed_poisson(means: Floats, weights: Floats, most: int) -> Floats:
    """The counts in a gap that holds each of these mean numbers of events with its weight."""
    counts = np.arange(most)
    log_factorials = gammaln(counts + 1)
    chances = np.zeros(most)
    for mean, weight in zip(means, weights, strict=True):
        checkpoint()
        chances += weight * np.exp(math.log(mean or LEAST_MEAN) * counts - mean - log_factorials)
    return np.append(chances, weights @ gammainc(most, means))


def _discretised_gaps(arrivals: Arrivals, most: int) -> tuple[Floats, Floats]:
    """Gaps in increasing order and in units of the mean, and their probabilities.

    A density becomes a trapezoidal rule in the gap's logarithm. That converges exponentially, however heavy
    the tail, once the step resolves both the density and the narrowest Poisson probability.
    """
    step = 0.4 / math.sqrt(most + 16)
    if (shape := arrivals.shape) is not None:  # Weibull, by the logarithm of its cumulative hazard.
        log_hazards = np.arange(-60, 6.5, min(0.05, shape * step))
        gaps = np.exp(log_hazards / shape - math.lgamma(1 + 1 / shape))
        weights = np.exp(log_hazards - np.exp(log_hazards))
    elif sigma := arrivals.sigma:  # Lognormal, by its normal score.
        scores = np.arange(-12, 12 + 2 * sigma, min(0.2, step / sigma))
        gaps = np.exp(sigma * scores - sigma**2 / 2)
        weights = np.exp(-(scores**2) / 2)
    else:
        gaps, weights = np.unique(_relative_samples(arrivals), return_counts=True)
    return gaps, weights / weights.sum()


def _condensed(means: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """A few thousand points that stand for any number of increasing Poisson means, and their weights.

    Each stretch on which the Poisson probabilities are smooth gets a Gauss rule. A stretch is one standard
    deviation wide above 1, and a factor of 16 below it, where relative error counts.
    """
    below_one = np.log2(np.maximum(means, LEAST_DISTINCT_MEAN)) / 4
    stretches = np.floor(np.where(means < 1, below_one, 2 * np.sqrt(means)))
    starts = np.flatnonzero(np.diff(stretches)) + 1
    rules = map(_gauss_rule, np.split(means, starts), np.split(weights, starts))
    nodes, node_weights = zip(*rules, strict=True)
    return np.concatenate(nodes), np.concatenate(node_weights)


def _gauss_rule(points: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Nodes and positive weights with the same first moments, by Lanczos's method and Golub and Welsch's."""
    if len(points) <= GAUSS_NODES:
        return points, weights
    low = points[0]
    width = points[-1] - low
    total = weights.sum()
    scaled = (points - low) / (width or 1)
    basis = np.sqrt(weights / total)[None, :]
    while len(basis) < GAUSS_NODES:
        vector = scaled * basis[-1]
        for _ in range(2):  # Orthogonalising once leaves too much rounding when the points nearly coincide.
            vector -= (basis @ vector) @ basis
        length = np.linalg.norm(vector)
        if length < LANCZOS_BREAKDOWN:
            break
        basis = np.vstack([basis, vector / length])
    nodes, vectors = np.linalg.eigh((basis * scaled) @ basis.T)
    return low + width * np.clip(nodes, 0, 1), total * vectors[0] ** 2
