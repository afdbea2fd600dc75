"""The closed product-form network of the parts' stations, convolved by Fourier transform."""

import math

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.run import checkpoint
from fleetmend.spares.evaluators.aggregation.stations import LOG_NEGLIGIBLE, moments
from fleetmend.spares.evaluators.fleet import Fleet

NOISE = 1e-13
"""Below this share of its largest term, a convolution by Fourier transform is rounding error."""
MANY_PARTS = 100
BLOCK_CELLS = 50_000
"""Parts are transformed in blocks of about this many numbers, which fit the processor's cache."""
MATRIX_CELLS = 40
"""For each point of an FFT, the cells of the Fourier matrix that can be multiplied in the same time."""


class Network:
    """``shares`` holds each station's tilted weights by backorders. Like rows together save time."""

    def __init__(self, fleet: Fleet, shares: Floats, tilt: float) -> None:
        parts, width = shares.shape
        mean, variance = moments(shares)
        reach = min(parts * width, mean + 9 * math.sqrt(variance) + width + 16)
        self.length = 16 * math.ceil(reach / 16)
        self.frequencies = self.length // 2 + 1
        self.matrix = np.empty((0, 0))
        """The first rows of the Fourier matrix, with real and imaginary parts side by side."""
        if parts >= MANY_PARTS:
            self.frequencies = min(self.frequencies, math.ceil(_bandwidth(shares) * self.length) + 1)
            rows = min(width, MATRIX_CELLS * self.length // self.frequencies)
            turns = np.outer(np.arange(rows), np.arange(self.frequencies)) % self.length
            self.matrix = np.exp(-2j * np.pi / self.length * np.arange(self.length))[turns].view(float)
        rows = max(1, BLOCK_CELLS // max(2 * self.frequencies, width))
        self.blocks = [shares[first : first + rows] for first in range(0, parts, rows)]
        if parts >= MANY_PARTS:
            self.blocks = [_trimmed(block) for block in self.blocks]
        self.total = np.ones(self.frequencies, dtype=complex)
        self.inverses = []
        """Times the total, each part's gives the spectrum of the backorders of all the others."""
        for block in self.blocks:
            checkpoint()
            spectra = self._transform(block) + 1e-30  # Never 0, so that each can be divided out again.
            self.total *= spectra.prod(axis=0)
            self.inverses.append(np.reciprocal(spectra, out=spectra))
        left = fleet.systems - np.arange(min(self.length, fleet.systems + 1, parts * (width - 1) + 1))
        logs = fleet.log_weights[left] + left * math.log(tilt)
        site = np.exp(logs - logs.max())
        self.site = self._transform(np.array([site, site * fleet.running[left]]))
        self.fold = np.r_[1, np.full(self.length // 2 - 1, 2), 1][: self.frequencies] / self.length
        """The weights of Parseval's sum over half a spectrum."""
        weighing = (self.site.conj() * self.fold * self.total).T
        self.mass, flow = weighing.sum(axis=0).real
        self.running = float(flow / self.mass)
        conjugate = np.ascontiguousarray(weighing.conj().T).view(float).T
        without = np.concatenate([inverse.view(float) @ conjugate for inverse in self.inverses])
        self.masses, self.flows = np.maximum(without.T, 0)
        self.no_backorder = np.minimum(shares[:, 0] * self.masses / self.mass, 1)

    def in_stock(self, most: float) -> Floats:
        """The mean number running while each part has no backorder, or ``most`` if it always has one."""
        return np.clip((self.flows + NOISE * most) / (self.masses + NOISE), self.running, most)

    def backorders(self) -> Floats:
        weighing, means = self.total.conj() * self.site[0], []
        for shares, inverse in zip(self.blocks, self.inverses, strict=True):
            checkpoint()
            width = shares.shape[1]
            rest = np.maximum(self._transform_back(inverse.conj() * weighing, width), 0)
            means.append((shares * rest) @ np.arange(width) / self.mass)
        return np.concatenate(means)

    def _transform(self, rows: Floats) -> np.ndarray:
        if (width := rows.shape[1]) <= len(self.matrix):
            return (rows @ self.matrix[:width]).view(complex)
        return np.fft.rfft(rows, self.length)[:, : self.frequencies]

    def _transform_back(self, spectra: np.ndarray, width: int) -> Floats:
        if width <= len(self.matrix):
            return (spectra * self.fold).view(float) @ self.matrix[:width].T
        return np.fft.irfft(spectra, self.length)[:, :width]


def _bandwidth(shares: Floats) -> float:
    """The frequency, in turns, past which the spectrum of all stations but any one is negligible.

    At an angle w, a station's spectrum is at most exp(-a (1 - cos w)) in size, where a is the sum of the
    products of its neighbouring shares.
    """
    overlaps = np.einsum("ij,ij->i", shares[:, 1:], shares[:, :-1])
    decay = max(float(overlaps.sum() - overlaps.max()), 1.0)
    return math.acos(max(-1.0, 1 + LOG_NEGLIGIBLE / decay)) / (2 * math.pi)


def _trimmed(shares: Floats) -> Floats:
    return shares[:, : np.flatnonzero(shares.max(axis=0) > math.exp(LOG_NEGLIGIBLE))[-1] + 1]
