"""The approximate evaluator: Marie's aggregation, extended to many parts.

The fleet is taken to be a closed queueing network in product form. Running and exchange become one station,
the *site*, as in the paper. Each part becomes a station that holds its backorders, whose weights come from
the birth-death chain of its orders. They depend on the demand that the rest of the network sends while the
part is in stock, so they are iterated to a fixed point. With one part the first round is that point, and it
is the paper's method. docs/algorithms/spares.md gives the equations.
"""

import math

import numpy as np
from numpy.typing import NDArray

from fleetmend.core.arrays import Floats, branch
from fleetmend.core.run import checkpoint
from fleetmend.errors import DecisionError
from fleetmend.spares.fleet import Counts, Fleet, Performance, Stock, stoppable_if

Spectra = NDArray[np.complex128]

MOST_UNITS = 5_000_000
"""The limit on the spares that can run out, each of which is a state of its part's shelf."""
FEW_CELLS = 5000
"""An evaluation on arrays of up to about this size is finished even after time has run out."""
MANY_PARTS = 100
"""From so many parts on, the iteration is accelerated and the transforms are pruned."""

TOLERANCE = 1e-11
"""The iteration ends when no part's demand changes by this share, times its chance of no backorder."""
MOST_ROUNDS = 60
"""Twice what convergence takes. Only rounding error, about a part that is always short, goes on moving."""
ACCELERATED_ROUNDS = 15
"""Only the first rounds are extrapolated."""
MEMORY = 3
"""The earlier rounds that an extrapolation uses."""
LEAST_SINGULAR_VALUE = 1e-10
"""A direction in which those rounds differ relatively less than this is left out of the extrapolation."""
MOST_CORRECTION = 0.5
"""A larger extrapolation is dropped: far from the fixed point, the map is not linear enough."""

MINOR_SHARE = 0.01
"""The damping fades as all parts but one come to cause less than this share of the failures."""
LOG_NEGLIGIBLE = -50.0
"""A number of backorders is left out if its weight, beside the likeliest's, has a logarithm below this."""
LOG_LEAST_SHARE = -200
"""Weights are kept above this, since subnormal numbers are slow."""
FIRST_WIDTH = 14
"""The first guess at how many numbers of backorders are not negligible."""

FEWEST_LEFT = 0.3
"""Availability comes from the states in which some system is free, so the tilt keeps those likely."""
NEAR_PEAK = 1.5
"""A tilt is good enough once the logarithm of the site's weight, at the mean, is this near its peak."""
LOG_LEAST_TILT = -250.0
MOST_TILT_STEPS = 60
LEAST_TILT_SLOPE = 1e-3
"""Keeps Newton's step finite."""
WIDEST_BISECTION = 20
"""In place of a step out of range, the logarithm of the tilt goes to the middle of at most this range."""

NOISE = 1e-13
"""Below this share of its largest term, a convolution by Fourier transform is rounding error."""
SPECTRUM_OFFSET = 1e-30
"""Keeps a part's spectrum from being 0, so that it can be divided out again."""
DEVIATIONS = 9
"""A transform reaches so many standard deviations past the mean backorders, so that nothing wraps round."""
LENGTH_STEP = 16
"""The length of a transform is a multiple of this, which makes it quick."""
BLOCK_CELLS = 50_000
"""Parts are transformed in blocks of about this many numbers, which fit the processor's cache."""
MATRIX_CELLS = 40
"""For each point of an FFT, the cells of the Fourier matrix that can be multiplied in the same time."""


def aggregation(fleet: Fleet, stock: Stock) -> Performance:
    """The performance of a stock, by the product-form approximation."""
    parts = np.flatnonzero(stock < fleet.ample)
    if not len(parts):
        return fleet.ample_performance()
    cells = len(parts) * min(fleet.systems, fleet.ample.max()) + stock[parts].sum() + fleet.systems / 10
    with stoppable_if(cells > FEW_CELLS):
        return fleet.remembered("aggregation", stock, lambda: _fixed_point(fleet, stock, parts))


def _fixed_point(fleet: Fleet, stock: Stock, parts: Counts) -> Performance:
    """Iterate over the shelves, the stations and the network of the parts that can run out."""
    has_many_parts = len(parts) >= MANY_PARTS
    if has_many_parts:  # The network is quicker with stations of like width together.
        parts = parts[np.argsort((fleet.ample - stock)[parts], kind="stable")]
    stations = Stations(fleet, parts, stock[parts])
    acceleration = _Acceleration()
    most_running = fleet.running[-1]
    tilt = most_running
    # The unknowns: the mean number running while a part has no backorder, and its demand factor.
    running = np.full(len(parts), most_running)
    log_demand = np.zeros(len(parts))
    for done in range(MOST_ROUNDS):
        demand_before = running * np.exp(log_demand)
        unknowns_before = np.array([np.log(running), log_demand])
        log_empty, log_demand = stations.shelves(running, log_demand)
        tilt, shares = stations.tilted(log_empty, log_demand, tilt)
        network = Network(fleet, shares, tilt)
        running = network.running_without_backorder(most_running)

        change = np.abs(running * np.exp(log_demand) / demand_before - 1)
        if np.max(change * network.no_backorder) < TOLERANCE:
            break
        if has_many_parts and 0 < done < ACCELERATED_ROUNDS:
            unknowns = np.array([np.log(running), log_demand])
            log_running, log_demand = acceleration.step(unknowns_before, unknowns, network.no_backorder)
            running = np.minimum(np.exp(log_running), most_running)

    backorders = np.zeros(len(stock))
    backorders[parts] = network.backorders()
    filled = network.no_backorder * running / network.running * -np.expm1(log_empty + log_demand)
    fill_rate = np.ones(len(stock))
    fill_rate[parts] = np.clip(filled, 0, 1) + 0.0  # Adding 0 turns -0 into 0.
    return Performance(min(network.running / fleet.systems, fleet.ceiling), backorders, fill_rate)


class _Acceleration:
    """Anderson's acceleration, which halves the rounds of the fixed-point iteration."""

    def __init__(self) -> None:
        self.images: list[Floats] = []
        self.changes: list[Floats] = []

    def step(self, given: Floats, image: Floats, weights: Floats) -> Floats:
        """Where to start the next round, after one that turned ``given`` into ``image``."""
        self.images = [*self.images[-MEMORY:], image]
        self.changes = [*self.changes[-MEMORY:], image - given]
        if len(self.images) == 1:
            return image
        changes = (np.array(self.changes) * weights).reshape(len(self.changes), -1)
        mix = np.linalg.lstsq(np.diff(changes, axis=0).T, changes[-1], rcond=LEAST_SINGULAR_VALUE)[0]
        correction = np.tensordot(mix, np.diff(self.images, axis=0), 1)
        return image - correction if np.abs(correction).max() < MOST_CORRECTION else image


# Each part as a station, which holds the systems that wait for it


class Stations:
    """The birth-death chain of each part's orders, on either side of its stock level.

    Weights are logarithms, relative to the weight of an empty shelf with no backorder.
    """

    def __init__(self, fleet: Fleet, parts: Counts, stock: Stock) -> None:
        if stock.sum() > MOST_UNITS:
            raise DecisionError(f"decision: aggregation takes at most {MOST_UNITS:,} spares that can run out")
        checkpoint()
        self.fleet = fleet
        self.log_loads = np.log(fleet.loads[parts])
        self.backorders = np.arange(min(fleet.systems, (fleet.ample[parts] - stock).max()) + 1)
        """The numbers of backorders that some part can have."""
        log_paces = fleet.log_paces(stock.max() + len(self.backorders))
        self.backorder_weights = self.log_loads[:, None] * self.backorders
        """A row for each part, before the demand is counted in."""
        self.backorder_weights += log_paces[stock, None] - log_paces[stock[:, None] + self.backorders]
        checkpoint()

        # These have an entry for each part with each number of spares on its shelf.
        self.owners, self.on_shelf = branch(stock + 1)
        self.starts = np.flatnonzero(self.on_shelf == 0)
        self.damping = _damping(fleet, parts)[self.owners] * self.on_shelf
        self.shelf_weights = log_paces[stock[self.owners]] - log_paces[stock[self.owners] - self.on_shelf]
        self.shelf_weights -= self.damping * (self.on_shelf + 1) / 2
        self._width = FIRST_WIDTH

    def shelves(self, running: Floats, log_demand: Floats) -> tuple[Floats, Floats]:
        """The logarithms of each part's chance of an empty shelf, given no backorder, and demand factor.

        That factor is the demand at an empty shelf, as a share of the mean. Without damping it is 1, and the
        chance is Erlang's loss formula.
        """
        checkpoint()
        log_offered = self.log_loads + np.log(running) + log_demand
        logs = self.shelf_weights - self.on_shelf * log_offered[self.owners]
        peaks = np.maximum.reduceat(logs, self.starts)
        weights = np.exp(logs - peaks[self.owners])
        total = np.add.reduceat(weights, self.starts)
        demand = np.add.reduceat(weights * np.exp(self.damping), self.starts)
        return -peaks - np.log(total), np.log(total / demand)

    def tilted(self, log_empty: Floats, log_demand: Floats, tilt: float) -> tuple[float, Floats]:
        """A better tilt, and each station's weights times tilt^backorders, scaled to sum to 1.

        Any tilt cancels in the result. The one that equals the number running puts the likely states at
        the peak of every factor, so that nothing overflows. It is found by a safeguarded Newton search.
        """
        fleet = self.fleet
        low = LOG_LEAST_TILT
        high = math.log(fleet.running[-1])
        log_tilt = math.log(tilt)
        for _ in range(MOST_TILT_STEPS):
            tilt = math.exp(log_tilt)
            shares = self._shares(log_empty, log_demand + log_tilt)
            mean, variance = _total_moments(shares)
            left = fleet.systems - mean  # The systems that wait for no part.
            site = fleet.log_weights + log_tilt * np.arange(fleet.systems + 1)
            if left >= FEWEST_LEFT and site.max() - site[int(left + FEWEST_LEFT)] < NEAR_PEAK:
                break
            peak = max(int(site.argmax()), FEWEST_LEFT)
            if left > peak:
                low = log_tilt
            else:
                high = log_tilt
            log_tilt += (left - peak) / (variance + tilt + LEAST_TILT_SLOPE)
            if not low < log_tilt < high:
                log_tilt = (max(low, high - WIDEST_BISECTION) + high) / 2
        return tilt, shares

    def _shares(self, log_empty: Floats, slopes: Floats) -> Floats:
        """Each part's distribution of backorders, without the columns that are negligible for every part."""
        checkpoint()
        most_width = len(self.backorders)
        width = min(self._width + 2, most_width)
        while True:
            logs = self.backorder_weights[:, :width] + log_empty[:, None]
            logs += slopes[:, None] * self.backorders[:width]
            logs[:, 0] = 0
            logs -= logs.max(axis=1, keepdims=True)
            checkpoint()
            # The logs are concave past the first column, so once they are low and falling they stay so.
            if width == most_width or (logs[:, -1] < np.minimum(logs[:, -2], LOG_NEGLIGIBLE)).all():
                break
            width = min(2 * width, most_width)
        last_needed = int(np.flatnonzero(logs.max(axis=0) >= LOG_NEGLIGIBLE)[-1])
        self._width = max(2, last_needed + 1)
        shares = np.exp(np.maximum(logs[:, : self._width], LOG_LEAST_SHARE))
        shares /= shares.sum(axis=1, keepdims=True)
        return shares


def _damping(fleet: Fleet, parts: Counts) -> Floats:
    """The relative fall in demand for each spare that has left the shelf.

    The system that took the spare may still be in exchange, where it cannot fail. This is the regression of
    the number running on the orders outstanding, in the linearised chain with ample stock: their covariance
    over the variance of the orders, which that same covariance keeps below a Poisson count's.
    """
    slope = float(np.clip(fleet.running[-1] - fleet.running[-2], 0, 1))
    resupply = fleet.resupply_rates[parts] * (1 - slope)
    other_parts_share = max(0.0, 1 - fleet.failure_rates.max() / fleet.failure_rate)
    fading = min(1.0, other_parts_share / MINOR_SHARE)
    fall = min(slope / fleet.running[-1], 1 / fleet.systems)
    damping = fading * fall * resupply / (resupply + fleet.failure_rate)
    return damping / (1 - damping * fleet.loads[parts] * fleet.running[-1])


def _total_moments(shares: Floats) -> tuple[float, float]:
    """The mean and variance of the total of the stations' backorders."""
    counts = np.arange(shares.shape[1], dtype=float)
    means = shares @ counts
    variances = shares @ counts**2 - means**2
    return float(means.sum()), max(0.0, float(variances.sum()))


# The network of all stations


class Network:
    """The closed network of the site and the parts' stations, convolved by Fourier transform.

    ``shares`` holds each station's tilted weights by its number of backorders.
    """

    def __init__(self, fleet: Fleet, shares: Floats, tilt: float) -> None:
        parts, width = shares.shape
        self.fourier = fourier = _Fourier(shares)
        self.blocks = _blocks(shares, fourier.frequencies)
        self.total = np.ones(fourier.frequencies, dtype=complex)
        """The spectrum of the backorders of all parts together."""
        self.inverses = []
        """By block. Times the total, each part's row gives the spectrum of the backorders of all others."""
        for block in self.blocks:
            checkpoint()
            spectra = fourier.transform(block) + SPECTRUM_OFFSET
            self.total *= spectra.prod(axis=0)
            self.inverses.append(np.reciprocal(spectra, out=spectra))

        # The site holds the systems that the backorders leave.
        totals = np.arange(min(fourier.length, fleet.systems + 1, parts * (width - 1) + 1))
        left = fleet.systems - totals
        log_site = fleet.log_weights[left] + left * math.log(tilt)
        site = np.exp(log_site - log_site.max())
        site_spectra = fourier.transform(np.array([site, site * fleet.running[left]]))
        self.site = site_spectra[0]

        # By Parseval's theorem: the *mass* of all states, and their *flow*, which weighs each by the running.
        terms = (site_spectra.conj() * fourier.parseval_weights * self.total).T
        self.mass, flow = terms.sum(axis=0).real
        self.running = float(flow / self.mass)
        """The mean number running."""

        # The same sums without each part. Viewed as floats, the product gives only the real part.
        conjugate = np.ascontiguousarray(terms.conj().T).view(float).T
        sums = np.concatenate([inverse.view(float) @ conjugate for inverse in self.inverses])
        self.masses_without, self.flows_without = np.maximum(sums.T, 0)
        self.no_backorder = np.minimum(shares[:, 0] * self.masses_without / self.mass, 1)
        """The chance that each part has no backorder."""

    def running_without_backorder(self, most: float) -> Floats:
        """The mean number running while each part has no backorder, or ``most`` if it always has one."""
        running = (self.flows_without + NOISE * most) / (self.masses_without + NOISE)
        return np.clip(running, self.running, most)

    def backorders(self) -> Floats:
        """The mean backorders of each part."""
        with_site = self.total.conj() * self.site
        means = []
        for shares, inverse in zip(self.blocks, self.inverses, strict=True):
            checkpoint()
            width = shares.shape[1]
            rest_of_network = np.maximum(self.fourier.transform_back(inverse.conj() * with_site, width), 0)
            means.append((shares * rest_of_network) @ np.arange(width) / self.mass)
        return np.concatenate(means)


class _Fourier:
    """A real Fourier transform that is long enough for the total of the stations' backorders.

    With many parts only the low frequencies matter, and short rows are multiplied by a matrix of those.
    """

    def __init__(self, shares: Floats) -> None:
        parts, width = shares.shape
        mean, variance = _total_moments(shares)
        reach = min(parts * width, mean + DEVIATIONS * math.sqrt(variance) + width + LENGTH_STEP)
        self.length = length = LENGTH_STEP * math.ceil(reach / LENGTH_STEP)
        self.frequencies = length // 2 + 1
        self.matrix = np.empty((0, 0))
        """The first rows of the Fourier matrix, with real and imaginary parts side by side."""
        if parts >= MANY_PARTS:
            self.frequencies = min(self.frequencies, math.ceil(_bandwidth(shares) * length) + 1)
            rows = min(width, MATRIX_CELLS * length // self.frequencies)
            roots_of_unity = np.exp(-2j * np.pi / length * np.arange(length))
            powers = np.outer(np.arange(rows), np.arange(self.frequencies)) % length
            self.matrix = roots_of_unity[powers].view(float)
        self.parseval_weights = np.r_[1, np.full(length // 2 - 1, 2), 1][: self.frequencies] / length
        """In a sum over half a spectrum, all frequencies but the two ends count twice."""

    def transform(self, rows: Floats) -> Spectra:
        width = rows.shape[1]
        if width <= len(self.matrix):
            return (rows @ self.matrix[:width]).view(complex)
        return np.fft.rfft(rows, self.length)[:, : self.frequencies]

    def transform_back(self, spectra: Spectra, width: int) -> Floats:
        """The first ``width`` entries of each row that has this spectrum."""
        if width <= len(self.matrix):
            return (spectra * self.parseval_weights).view(float) @ self.matrix[:width].T
        return np.fft.irfft(spectra, self.length)[:, :width]


def _bandwidth(shares: Floats) -> float:
    """The frequency, in turns, past which the spectrum of all stations but any one is negligible.

    At an angle w, a station's spectrum is at most exp(-a (1 - cos w)) in size, where a is the sum of the
    products of its neighbouring shares.
    """
    overlaps = np.einsum("ij,ij->i", shares[:, 1:], shares[:, :-1])
    decay = max(float(overlaps.sum() - overlaps.max()), 1.0)
    return math.acos(max(-1.0, 1 + LOG_NEGLIGIBLE / decay)) / (2 * math.pi)


def _blocks(shares: Floats, frequencies: int) -> list[Floats]:
    """The stations in groups that are transformed together."""
    parts, width = shares.shape
    rows = max(1, BLOCK_CELLS // max(2 * frequencies, width))
    blocks = [shares[first : first + rows] for first in range(0, parts, rows)]
    if parts < MANY_PARTS:
        return blocks
    return [_without_negligible_columns(block) for block in blocks]


def _without_negligible_columns(shares: Floats) -> Floats:
    last_needed = np.flatnonzero(shares.max(axis=0) > math.exp(LOG_NEGLIGIBLE))[-1]
    return shares[:, : last_needed + 1]
