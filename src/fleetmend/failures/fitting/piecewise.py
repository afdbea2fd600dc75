"""The natural estimate: failures over operating time, in each band of age."""

from collections.abc import Sequence

import numpy as np

from fleetmend.core.view import number
from fleetmend.errors import InputError
from fleetmend.failures.fitting.estimate import Estimate, Intervals
from fleetmend.failures.intensity import Floats, Piecewise
from fleetmend.failures.observed import Failures, Pooled

BANDS = 5


def band_edges(data: Pooled, from_ages: Sequence[float] | None = None, bands: int = BANDS) -> Floats:
    """From 0 to the oldest age: the user's bands, or equal ones over the observed ages."""
    if from_ages is None:
        edges = np.linspace(data.youngest, data.oldest, bands + 1)
        # A band in which no unit was watched joins the one before it.
        return np.r_[0, edges[:-1][data.time_in(edges) > 0][1:], data.oldest]
    edges = np.append(np.union1d(0.0, from_ages), data.oldest)
    if (unseen := data.time_in(edges) <= 0).any():
        raise InputError(
            f"from_ages: no unit was observed in the band from age {number(edges[unseen.argmax()])}; "
            f"the observed ages run from {number(data.youngest)} to {number(data.oldest)}"
        )
    return edges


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

    def intervals(self, failures: Failures, confidence: float) -> tuple[Intervals, str]:
        return {"rates": np.transpose(rate_bounds(self.counts, self.times, confidence)).tolist()}, "Jeffreys"
