"""Marie's aggregation, extended to many parts.

Running and exchange become one station, as in the paper. Each part becomes a station that holds its
backorders, whose weights come from the birth-death chain of its orders. They depend on the demand that
the rest of the network sends while the part is in stock, so they are iterated to a fixed point. With one
part the first round is that point, and it is the paper's method.
"""

import math

import numpy as np

from fleetmend.spares.fleet import Fleet, Floats, Performance, Stock
from fleetmend.spares.stations import Stations, moments

TOLERANCE = 1e-11
MOST_ROUNDS = 60
"""Twice what it takes. Only rounding error, about a part that is always short, goes on moving."""
NOISE = 1e-13
"""Below this share of its largest term, a convolution by Fourier transform is rounding error."""


def aggregation(fleet: Fleet, stock: Stock) -> Performance:
    backorders, fill_rate = np.zeros(len(stock)), np.ones(len(stock))
    parts = np.flatnonzero(stock < fleet.ample)
    if not len(parts):
        return Performance(fleet.repair_ceiling, backorders, fill_rate)
    stations = Stations(fleet, parts, stock[parts])
    tilt = most = fleet.running[-1]
    in_stock = np.full(len(parts), most)  # The mean number running while each part has no backorder.
    log_lull = np.zeros(len(parts))
    for _ in range(MOST_ROUNDS):
        before = in_stock * np.exp(log_lull)
        log_empty, log_lull = stations.shelves(in_stock, log_lull)
        tilt, shares = stations.tilted(log_empty, log_lull, tilt)
        network = _Network(fleet, shares, tilt)
        in_stock = network.in_stock(most)
        if np.max(np.abs(in_stock * np.exp(log_lull) / before - 1) * network.no_backorder) < TOLERANCE:
            break
    backorders[parts] = network.backorders()
    filled = network.no_backorder * in_stock / network.running * -np.expm1(log_empty + log_lull)
    fill_rate[parts] = np.clip(filled, 0, 1) + 0.0  # Adding 0 turns -0 into 0.
    return Performance(min(network.running / fleet.systems, fleet.ceiling), backorders, fill_rate)


class _Network:
    """The closed product-form network of the stations, convolved by Fourier transform."""

    def __init__(self, fleet: Fleet, shares: Floats, tilt: float) -> None:
        self.shares, (parts, width) = shares, shares.shape
        mean, variance = moments(shares)
        reach = min(parts * width, mean + 9 * math.sqrt(variance) + width + 16)
        self.length = 16 * math.ceil(reach / 16)
        left = fleet.systems - np.arange(min(self.length, fleet.systems + 1, parts * (width - 1) + 1))
        logs = fleet.log_weights[left] + left * math.log(tilt)
        site = np.exp(logs - logs.max())
        spectra = np.fft.rfft(shares, self.length) + 1e-30  # Never 0, so that each can be divided out again.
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
