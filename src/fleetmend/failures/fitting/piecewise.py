"""The piecewise constant rate: failures over operating time, in each band of age."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.formatting import number
from fleetmend.failures.fitting.estimate import Estimate, LifeIntervals, Uncertainty, life_intervals
from fleetmend.failures.intensity import Piecewise
from fleetmend.failures.observed import Failures, Pooled, band_edges

DRAWS = 1000
"""The intervals of the lives rest on this many draws of the rates."""


class PiecewiseFit:
    def __init__(self, data: Pooled, from_ages: Sequence[float] | None = None) -> None:
        self.edges = band_edges(data, from_ages)
        self.from_ages = tuple(self.edges[:-1].tolist())
        self.counts = data.failures_in(self.edges)
        self.times = data.time_in(self.edges)

    def estimate(self) -> Estimate:
        rates = self.counts / self.times
        log_likelihood = float(self.counts @ (np.log(np.where(rates > 0, rates, 1)) - 1))
        warnings = []
        if not rates[-1]:
            warnings.append(
                f"no failure falls in the last band, from age {number(self.edges[-2])}, so the fitted rate "
                "is 0 from there on for ever; choose wider bands with from_ages"
            )
        intensity = Piecewise(self.from_ages, tuple(rates.tolist()))
        return Estimate(intensity, log_likelihood, len(rates), tuple(warnings))

    def intervals(self, failures: Failures, confidence: float) -> Uncertainty:
        intervals = {"rates": np.transpose(rate_bounds(self.counts, self.times, confidence)).tolist()}
        return Uncertainty(intervals, "Jeffreys", partial(self._life_intervals, confidence))

    def _life_intervals(self, confidence: float) -> LifeIntervals:
        """Percentile intervals, over draws from Jeffreys' posterior of each rate."""
        rng = np.random.default_rng(0)
        draws = rng.gamma(self.counts + 0.5, 1 / self.times, (DRAWS, len(self.times)))
        intensities = (Piecewise(self.from_ages, tuple(rates)) for rates in draws.tolist())
        return life_intervals(intensities, tail=(1 - confidence) / 2)


def rate_bounds(counts: Floats, times: Floats, confidence: float) -> tuple[Floats, Floats]:
    """Jeffreys' interval for a Poisson rate, which covers as often as it claims on average."""
    from scipy.special import gammaincinv  # Slow to import, and a point estimate has no need of it.

    tail = (1 - confidence) / 2
    low = np.where(counts > 0, gammaincinv(counts + 0.5, tail), 0)
    return low / times, gammaincinv(counts + 0.5, 1 - tail) / times
