"""Marie's aggregation, extended to many parts.

Running and exchange become one station, as in the paper. Each part becomes a station that holds its
backorders, whose weights come from the birth-death chain of its orders. They depend on the demand that
the rest of the network sends while the part is in stock, so they are iterated to a fixed point. With one
part the first round is that point, and it is the paper's method.
"""

import math

import numpy as np

from fleetmend.core.errors import InputError
from fleetmend.spares.chain import branch
from fleetmend.spares.fleet import Counts, Fleet, Floats, Performance, Stock

TOLERANCE = 1e-11
MOST_ROUNDS = 200
MOST_UNITS = 5_000_000
FEWEST_LEFT = 0.3
"""Availability comes from the states in which some system is free, so the tilt keeps those likely."""
NOISE = 1e-13
"""Below this share of its largest term, a convolution by Fourier transform is rounding error."""


def aggregation(fleet: Fleet, stock: Stock) -> Performance:
    backorders, fill_rate = np.zeros(len(stock)), np.ones(len(stock))
    parts = np.flatnonzero(stock < fleet.ample)
    if not len(parts):
        return Performance(fleet.repair_ceiling, backorders, fill_rate)
    stations = _Stations(fleet, parts, stock[parts])
    tilt = most = fleet.running[-1]
    in_stock = np.full(len(parts), most)  # The mean number running while each part has no backorder.
    for _ in range(MOST_ROUNDS):
        log_empty = stations.log_empty(in_stock)
        tilt, shares = stations.tilted(log_empty, tilt)
        network = _Network(fleet, shares, tilt)
        before, in_stock = in_stock, network.in_stock(most)
        if np.max(np.abs(in_stock / before - 1) * network.no_backorder) < TOLERANCE:
            break
    backorders[parts] = network.backorders()
    fill_rate[parts] = np.clip(network.no_backorder * -np.expm1(log_empty) * in_stock / network.running, 0, 1)
    return Performance(min(network.running / fleet.systems, fleet.ceiling), backorders, fill_rate)


class _Stations:
    """The birth-death chain of each part's orders, in logarithms, on either side of its stock level."""

    def __init__(self, fleet: Fleet, parts: Counts, stock: Stock) -> None:
        if stock.sum() > MOST_UNITS:
            raise InputError(f"decision: aggregation takes at most {MOST_UNITS:,} spares that can run out")
        self.fleet, self.log_loads = fleet, np.log(fleet.loads[parts])
        self.counts = np.arange(min(fleet.systems, (fleet.ample[parts] - stock).max()) + 1)
        log_paces = fleet.log_paces(stock.max() + len(self.counts))
        # Weights relative to that of an empty shelf: by backorders, then by spares on the shelf.
        self.short = self.log_loads[:, None] * self.counts
        self.short += log_paces[stock, None] - log_paces[stock[:, None] + self.counts]
        self.owners, self.on_shelf = branch(stock + 1)
        self.starts = np.flatnonzero(self.on_shelf == 0)
        self.shelf = log_paces[stock[self.owners]] - log_paces[stock[self.owners] - self.on_shelf]

    def log_empty(self, running: Floats) -> Floats:
        """The chance of an empty shelf, given no backorder: Erlang's loss formula."""
        logs = self.shelf - self.on_shelf * (self.log_loads + np.log(running))[self.owners]
        peaks = np.maximum.reduceat(logs, self.starts)
        return -peaks - np.log(np.add.reduceat(np.exp(logs - peaks[self.owners]), self.starts))

    def tilted(self, log_empty: Floats, tilt: float) -> tuple[float, Floats]:
        """Each station's weights times tilt^backorders, scaled to sum to 1.

        Any tilt cancels in the result. The one that equals the number running puts the likely states at
        the peak of every factor, so that nothing overflows, and is found by a safeguarded Newton search.
        """
        fleet, logs = self.fleet, self.short + log_empty[:, None]
        logs[:, 0] = 0
        low, high, guess = -250.0, math.log(fleet.running[-1]), math.log(tilt)
        for _ in range(60):
            tilt, shares = math.exp(guess), logs + guess * self.counts
            shares = np.exp(shares - shares.max(axis=1, keepdims=True))
            shares /= shares.sum(axis=1, keepdims=True)
            mean, variance = _moments(shares)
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


def _moments(shares: Floats) -> tuple[float, float]:
    """The mean and variance of the total of the stations' backorders."""
    counts = np.arange(shares.shape[1], dtype=float)
    means = shares @ counts
    return float(means.sum()), max(0.0, float((shares @ counts**2 - means**2).sum()))


class _Network:
    """The closed product-form network of the stations, convolved by Fourier transform."""

    def __init__(self, fleet: Fleet, shares: Floats, tilt: float) -> None:
        self.shares, (parts, width) = shares, shares.shape
        mean, variance = _moments(shares)
        reach = min(parts * width, mean + 9 * math.sqrt(variance) + width + 16)
        self.length = 16 * math.ceil(reach / 16)
        left = fleet.systems - np.arange(min(self.length, fleet.systems + 1, parts * (width - 1) + 1))
        logs = fleet.log_weights[left] + left * math.log(tilt)
        site = np.exp(logs - logs.max())
        spectra = np.fft.rfft(shares, self.length)
        spectra[np.abs(spectra) < 1e-30] = 1e-30
        total = spectra.prod(axis=0)
        self.others = total / spectra
        """For each part, the spectrum of the backorders of all the others."""
        self.site = np.fft.rfft([site, site * fleet.running[left]], self.length)
        fold = np.r_[1, np.full(len(total) - 2, 2), 1] / self.length  # Parseval, on half a spectrum.
        weighing = (self.site.conj() * fold).T
        self.mass, flow = (total @ weighing).real
        self.running = float(flow / self.mass)
        self.masses, self.flows = np.maximum((self.others @ weighing).real.T, 0)
        self.no_backorder = np.minimum(shares[:, 0] * self.masses / self.mass, 1)

    def in_stock(self, most: float) -> Floats:
        """The mean number running while each part has no backorder, or ``most`` if it always has one."""
        return np.clip((self.flows + NOISE * most) / (self.masses + NOISE), self.running, most)

    def backorders(self) -> Floats:
        width = self.shares.shape[1]
        rest = np.maximum(np.fft.irfft(self.others.conj() * self.site[0], self.length)[:, :width], 0)
        return (self.shares * rest) @ np.arange(width) / self.mass
