"""The natural estimate: failures over operating time, in each band of age."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.view import number
from fleetmend.failures.fitting import lives
from fleetmend.failures.fitting.estimate import Estimate, Uncertainty
from fleetmend.failures.intensity import Piecewise
from fleetmend.failures.observed import Failures, Pooled, band_edges


def rate_bounds(counts: Floats, times: Floats, confidence: float) -> tuple[Floats, Floats]:
    """Jeffreys' interval for a Poisson rate, which covers as often as it claims on average."""
    from scipy.special import gammaincinv  # Slow to import, and a point estimate has no need of it.

    tail = (1 - confidence) / 2
    low = np.where(counts > 0, gammaincinv(counts + 0.5, tail), 0)
    return low / times, gammaincinv(counts + 0.5, 1 - tail) / times


class PiecewiseFit:
    def __init__(self, data: Pooled, from_ages: Sequence[float] | None = None) -> None:
        self.edges = band_edges(data, from_ages)
        self.counts, self.times = data.failures_in(self.edges), data.time_in(self.edges)

    def estimate(self) -> Estimate:
        rates = self.counts / self.times
        intensity = Piecewise(tuple(self.edges[:-1].tolist()), tuple(rates.tolist()))
        log_likelihood = float(self.counts @ (np.log(np.where(rates > 0, rates, 1)) - 1))
        warning = (
            f"no failure falls in the last band, from age {number(self.edges[-2])}, so the fitted rate is 0 "
            "from there on for ever; choose wider bands with from_ages"
        )
        return Estimate(intensity, log_likelihood, len(rates), () if rates[-1] else (warning,))

    def intervals(self, failures: Failures, confidence: float) -> Uncertainty:
        intervals = {"rates": np.transpose(rate_bounds(self.counts, self.times, confidence)).tolist()}
        return Uncertainty(intervals, "Jeffreys", partial(self._life_intervals, confidence))

    def _life_intervals(self, confidence: float) -> lives.LifeIntervals:
        """From Jeffreys' posterior of each rate."""
        rates = np.random.default_rng(0).gamma(
            self.counts + 0.5, 1 / self.times, (lives.DRAWS, len(self.times))
        )
        ages = tuple(self.edges[:-1].tolist())
        return lives.of_draws((Piecewise(ages, tuple(each)) for each in rates.tolist()), confidence)
