"""Each part as a station of a queueing network, which holds the systems that wait for it."""

import math

import numpy as np

from fleetmend.core.arrays import Floats, branch
from fleetmend.core.run import checkpoint
from fleetmend.errors import DecisionError
from fleetmend.spares.evaluators.fleet import Counts, Fleet, Stock

MOST_UNITS = 5_000_000
FEWEST_LEFT = 0.3
"""Availability comes from the states in which some system is free, so the tilt keeps those likely."""
LOG_NEGLIGIBLE = -50.0
"""Of a number of backorders, beside the likeliest."""
MINOR_SHARE = 0.01
"""The damping fades as all parts but one come to cause less than this share of the failures."""


class Stations:
    """The birth-death chain of each part's orders, in logarithms, on either side of its stock level."""

    def __init__(self, fleet: Fleet, parts: Counts, stock: Stock) -> None:
        if stock.sum() > MOST_UNITS:
            raise DecisionError(f"decision: aggregation takes at most {MOST_UNITS:,} spares that can run out")
        checkpoint()
        self.fleet, self.log_loads = fleet, np.log(fleet.loads[parts])
        self.counts = np.arange(min(fleet.systems, (fleet.ample[parts] - stock).max()) + 1)
        log_paces = fleet.log_paces(stock.max() + len(self.counts))
        # Weights relative to that of an empty shelf: by backorders, then by spares on the shelf.
        self.short = self.log_loads[:, None] * self.counts
        self.short += log_paces[stock, None] - log_paces[stock[:, None] + self.counts]
        checkpoint()
        self.owners, self.on_shelf = branch(stock + 1)
        self.starts = np.flatnonzero(self.on_shelf == 0)
        self.shelf = log_paces[stock[self.owners]] - log_paces[stock[self.owners] - self.on_shelf]
        self.damping = _damping(fleet, parts)[self.owners] * self.on_shelf
        self.shelf -= self.damping * (self.on_shelf + 1) / 2
        self._width = 14

    def shelves(self, running: Floats, log_demand: Floats) -> tuple[Floats, Floats]:
        """Given no backorder: the chance of an empty shelf, and the demand factor that makes demand average
        out.

        That factor is the demand at an empty shelf, as a share of the mean. Without damping it is 1, and the
        chance is Erlang's loss formula.
        """
        checkpoint()
        logs = self.shelf - self.on_shelf * (self.log_loads + np.log(running) + log_demand)[self.owners]
        peaks = np.maximum.reduceat(logs, self.starts)
        weights = np.exp(logs - peaks[self.owners])
        total, demand = (np.add.reduceat(w, self.starts) for w in (weights, weights * np.exp(self.damping)))
        return -peaks - np.log(total), np.log(total / demand)

    def tilted(self, log_empty: Floats, log_demand: Floats, tilt: float) -> tuple[float, Floats]:
        """Each station's weights times tilt^backorders, scaled to sum to 1.

        Any tilt cancels in the result. The one that equals the number running puts the likely states at
        the peak of every factor, so that nothing overflows, and is found by a safeguarded Newton search.
        """
        fleet = self.fleet
        low, high, guess = -250.0, math.log(fleet.running[-1]), math.log(tilt)
        for _ in range(60):
            tilt, shares = math.exp(guess), self._shares(log_empty, log_demand + guess)
            mean, variance = moments(shares)
            left = fleet.systems - mean  # The systems that wait for no part.
            site = fleet.log_weights + guess * np.arange(fleet.systems + 1)
            peak = max(int(site.argmax()), FEWEST_LEFT)
            if left >= FEWEST_LEFT and site.max() - site[int(left + FEWEST_LEFT)] < 1.5:
                break
            low, high = (guess, high) if left > peak else (low, guess)
            guess += (left - peak) / (variance + tilt + 1e-3)
            if not low < guess < high:
                guess = (max(low, high - 20) + high) / 2
        return tilt, shares

    def _shares(self, log_empty: Floats, slopes: Floats) -> Floats:
        """Up to the most backorders that are not negligible for every part, since each column costs time."""
        checkpoint()
        # The logs are concave past the first column, so once they are low and falling they stay so.
        width = min(self._width + 2, len(self.counts))
        while True:
            logs = self.short[:, :width] + log_empty[:, None] + slopes[:, None] * self.counts[:width]
            logs[:, 0] = 0
            logs -= logs.max(axis=1, keepdims=True)
            checkpoint()
            if width == len(self.counts) or (logs[:, -1] < np.minimum(logs[:, -2], LOG_NEGLIGIBLE)).all():
                break
            width = min(2 * width, len(self.counts))
        self._width = max(2, int(np.flatnonzero(logs.max(axis=0) >= LOG_NEGLIGIBLE)[-1]) + 1)
        shares = np.exp(np.maximum(logs[:, : self._width], -200))  # Subnormal numbers are slow.
        shares /= shares.sum(axis=1, keepdims=True)
        return shares


def moments(shares: Floats) -> tuple[float, float]:
    """The mean and variance of the total of the stations' backorders."""
    counts = np.arange(shares.shape[1], dtype=float)
    means = shares @ counts
    return float(means.sum()), max(0.0, float((shares @ counts**2 - means**2).sum()))


def _damping(fleet: Fleet, parts: Counts) -> Floats:
    """The relative fall in demand for each spare that has left the shelf.

    The system that took the spare may still be in exchange, where it cannot fail. This is the regression of
    the number running on the orders outstanding, in the linearised chain with ample stock: their covariance
    over the variance of the orders, which that same covariance keeps below a Poisson count's.
    """
    slope = float(np.clip(fleet.running[-1] - fleet.running[-2], 0, 1))
    resupply = fleet.resupply_rates[parts] * (1 - slope)
    others = max(0.0, 1 - fleet.failure_rates.max() / fleet.failure_rate)
    fall = min(slope / fleet.running[-1], 1 / fleet.systems)
    damping = min(1.0, others / MINOR_SHARE) * fall * resupply / (resupply + fleet.failure_rate)
    return damping / (1 - damping * fleet.loads[parts] * fleet.running[-1])
