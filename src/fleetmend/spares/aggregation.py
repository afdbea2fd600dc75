"""Marie's aggregation, extended to many parts.

Running and exchange become one station, as in the paper. Each part becomes a station that holds its
backorders, whose weights come from the birth-death chain of its orders. They depend on the demand that
the rest of the network sends while the part is in stock, so they are iterated to a fixed point. With one
part the first round is that point, and it is the paper's method.
"""

import math

import numpy as np

from fleetmend.core.run import checkpoint
from fleetmend.spares.fleet import Counts, Fleet, Floats, Performance, Stock
from fleetmend.spares.stations import Stations, moments
from fleetmend.spares.stopping import stoppable

TOLERANCE = 1e-11
MOST_ROUNDS = 60
"""Twice what it takes. Only rounding error, about a part that is always short, goes on moving."""
NOISE = 1e-13
"""Below this share of its largest term, a convolution by Fourier transform is rounding error."""
MANY_PARTS = 100
MIXED_ROUNDS, MEMORY = 15, 3
"""With many parts, the first rounds are extrapolated from the last few."""
NARROW = 64
"""A few numbers are transformed sooner by a product with the Fourier matrix than padded for the FFT."""
FEW_CELLS = 5000
BLOCK_CELLS = 50_000
"""Parts are transformed in blocks of about this many numbers, which fit the processor's cache."""


def aggregation(fleet: Fleet, stock: Stock) -> Performance:
    parts = np.flatnonzero(stock < fleet.ample)
    if not len(parts):
        return Performance(fleet.repair_ceiling, np.zeros(len(stock)), np.ones(len(stock)))
    cells = len(parts) * min(fleet.systems, fleet.ample.max()) + stock[parts].sum() + fleet.systems / 10
    with stoppable(cells > FEW_CELLS):
        return fleet.remembered("aggregation", stock, lambda: _fixed_point(fleet, stock, parts))


def _fixed_point(fleet: Fleet, stock: Stock, parts: Counts) -> Performance:
    backorders, fill_rate = np.zeros(len(stock)), np.ones(len(stock))
    stations = Stations(fleet, parts, stock[parts])
    tilt = most = fleet.running[-1]
    in_stock = np.full(len(parts), most)  # The mean number running while each part has no backorder.
    log_lull = np.zeros(len(parts))
    mixing = _Mixing()
    for done in range(MOST_ROUNDS):
        before, given = in_stock * np.exp(log_lull), np.array([np.log(in_stock), log_lull])
        log_empty, log_lull = stations.shelves(in_stock, log_lull)
        tilt, shares = stations.tilted(log_empty, log_lull, tilt)
        network = _Network(fleet, shares, tilt)
        in_stock = network.in_stock(most)
        if np.max(np.abs(in_stock * np.exp(log_lull) / before - 1) * network.no_backorder) < TOLERANCE:
            break
        if len(parts) >= MANY_PARTS and 0 < done < MIXED_ROUNDS:
            mixed = mixing.step(given, np.array([np.log(in_stock), log_lull]), network.no_backorder)
            in_stock, log_lull = np.minimum(np.exp(mixed[0]), most), mixed[1]
    backorders[parts] = network.backorders()
    filled = network.no_backorder * in_stock / network.running * -np.expm1(log_empty + log_lull)
    fill_rate[parts] = np.clip(filled, 0, 1) + 0.0  # Adding 0 turns -0 into 0.
    return Performance(min(network.running / fleet.systems, fleet.ceiling), backorders, fill_rate)


class _Mixing:
    """Anderson's acceleration, which halves the rounds of a fixed-point iteration."""

    def __init__(self) -> None:
        self.images: list[Floats] = []
        self.changes: list[Floats] = []

    def step(self, given: Floats, image: Floats, weights: Floats) -> Floats:
        self.images, self.changes = [*self.images[-MEMORY:], image], [*self.changes[-MEMORY:], image - given]
        if len(self.images) == 1:
            return image
        changes = (np.array(self.changes) * weights).reshape(len(self.changes), -1)
        mix = np.linalg.lstsq(np.diff(changes, axis=0).T, changes[-1], rcond=1e-10)[0]
        correction = np.tensordot(mix, np.diff(self.images, axis=0), 1)
        # Far from the fixed point the map is not linear enough to extrapolate.
        return image - correction if np.abs(correction).max() < 0.5 else image


class _Network:
    """The closed product-form network of the stations, convolved by Fourier transform."""

    def __init__(self, fleet: Fleet, shares: Floats, tilt: float) -> None:
        parts, width = shares.shape
        mean, variance = moments(shares)
        reach = min(parts * width, mean + 9 * math.sqrt(variance) + width + 16)
        self.length = 16 * math.ceil(reach / 16)
        left = fleet.systems - np.arange(min(self.length, fleet.systems + 1, parts * (width - 1) + 1))
        logs = fleet.log_weights[left] + left * math.log(tilt)
        site = np.exp(logs - logs.max())
        rows = max(1, BLOCK_CELLS // self.length)
        self.blocks = [shares[first : first + rows] for first in range(0, parts, rows)]
        self.total = np.ones(self.length // 2 + 1, dtype=complex)
        self.inverses = []
        """Times the total, each part's gives the spectrum of the backorders of all the others."""
        by_matrix = width <= NARROW and parts >= MANY_PARTS
        matrix = np.fft.rfft(np.eye(width), self.length).view(float) if by_matrix else None
        for block in self.blocks:
            checkpoint()
            spectra = np.fft.rfft(block, self.length) if matrix is None else (block @ matrix).view(complex)
            spectra += 1e-30  # Never 0, so that each can be divided out again.
            self.total *= spectra.prod(axis=0)
            self.inverses.append(np.reciprocal(spectra, out=spectra))
        self.site = np.fft.rfft([site, site * fleet.running[left]], self.length)
        fold = np.r_[1, np.full(len(self.total) - 2, 2), 1] / self.length  # Parseval, on half a spectrum.
        weighing = (self.site.conj() * fold * self.total).T
        self.mass, flow = weighing.sum(axis=0).real
        self.running = float(flow / self.mass)
        without = np.concatenate([(inverse @ weighing).real for inverse in self.inverses])
        self.masses, self.flows = np.maximum(without.T, 0)
        self.no_backorder = np.minimum(shares[:, 0] * self.masses / self.mass, 1)

    def in_stock(self, most: float) -> Floats:
        """The mean number running while each part has no backorder, or ``most`` if it always has one."""
        return np.clip((self.flows + NOISE * most) / (self.masses + NOISE), self.running, most)

    def backorders(self) -> Floats:
        width, weighing, means = self.blocks[0].shape[1], self.total.conj() * self.site[0], []
        for shares, inverse in zip(self.blocks, self.inverses, strict=True):
            checkpoint()
            rest = np.maximum(np.fft.irfft(inverse.conj() * weighing, self.length)[:, :width], 0)
            means.append((shares * rest) @ np.arange(width) / self.mass)
        return np.concatenate(means)
