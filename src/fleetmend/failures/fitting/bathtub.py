"""Maximum likelihood for the sum of two power laws.

This is a mixture, whose likelihood may have several peaks, and rises without end if a failure lies at the
greatest age observed. So it is scanned on a grid of both betas and climbed from each of the grid's peaks.
A point is (log n1, log beta1, log n2, log beta2), where n is a term's expected failures in the whole log.
"""

import math
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fleetmend.core.arrays import Floats
from fleetmend.core.formatting import number
from fleetmend.failures.fitting.estimate import (
    LIVES,
    Estimate,
    LifeIntervals,
    NoMaximumError,
    Uncertainty,
    allowed_loss,
    lives_of,
    power_law_intervals,
)
from fleetmend.failures.fitting.monotone import Exposure, PowerLawFit
from fleetmend.failures.intensity import Bathtub, PowerLaw
from fleetmend.failures.observed import Failures, Pooled

LEAST_BETA = 0.02
GREATEST_BETA = 50.0
"""Outside these two, a term is a spike at one end of the observed ages."""
LOWER_BOUNDS = np.log([1e-9, LEAST_BETA] * 2)
UPPER_BOUNDS = np.log([1e12, GREATEST_BETA] * 2)
SCAN_AGES = 300
"""For the scan of the grid, the log is coarsened to about this many ages."""
CLIMB_AGES = 3000
"""The same for the first climbs. Only the best of them are finished on the whole log."""
MOST_CLIMBS = 8
MOST_STEPS = 100
CONVERGED = 1e-13
"""A climb ends when a step promises less log-likelihood than this for each failure."""
LEAST_CURVATURE = 1e-9
"""Newton's method takes a flatter direction to have this curvature, so that its step stays finite."""
FLAT = 1e-8
"""A maximum with less curvature than this in some direction has no intervals."""
LEAST_GAIN = 1e-6
"""A second term that adds less log-likelihood than this adds only rounding."""
LEAST_LOG_DENSITY = -200
"""In the scan, no density is less than exp(this) of the greatest, so that none is 0."""
DIFFERENCE_STEP = 1e-4
"""The step of the finite differences in the delta method."""


class LocalMaximum(NamedTuple):
    log_likelihood: float
    point: Floats
    hessian: Floats

    @property
    def on_edge(self) -> bool:
        return bool(((self.point <= LOWER_BOUNDS) | (self.point >= UPPER_BOUNDS)).any())


class BathtubFit:
    def __init__(self, data: Pooled) -> None:
        self.data = data
        self.likelihood = LogLikelihood(data)
        self.power_law = PowerLawFit(data, self.likelihood.exposure)

    @cached_property
    def _maxima(self) -> list[LocalMaximum]:
        """The best maxima inside the bounds and on them, if they beat one power law, highest first."""
        starts = LogLikelihood(self.data.coarse(SCAN_AGES)).starts(self.power_law.profile.slope)
        coarse = LogLikelihood(self.data.coarse(CLIMB_AGES))
        found = sorted(map(coarse.climb, starts), key=lambda maximum: -maximum.log_likelihood)
        best_inside = next((maximum for maximum in found if not maximum.on_edge), None)
        best_on_edge = next((maximum for maximum in found if maximum.on_edge), None)
        maxima = [self.likelihood.climb(best.point) for best in (best_inside, best_on_edge) if best]
        floor = self.power_law.profile.log_likelihood + LEAST_GAIN
        better = [maximum for maximum in maxima if maximum.log_likelihood > floor]
        return sorted(better, key=lambda maximum: -maximum.log_likelihood)

    @cached_property
    def _best_inside(self) -> LocalMaximum | None:
        return next((maximum for maximum in self._maxima if not maximum.on_edge), None)

    def estimate(self) -> Estimate:
        if not self._maxima:
            return self._as_power_law()
        best = self._best_inside
        beyond = f"it goes on rising as one beta leaves the range from {LEAST_BETA:g} to {GREATEST_BETA:g}"
        if best is None:
            raise NoMaximumError("bathtub", f"{beyond}; the log shows no second term, so try a power law")
        intensity = self.likelihood.intensity(best.point)
        early, late = intensity.terms
        warnings = []
        if self._maxima[0].on_edge:
            warnings.append(f"the bathtub is the highest peak of its likelihood, but {beyond}")
        if not early.beta < 1 < late.beta:
            betas = f"{number(early.beta, 3)} and {number(late.beta, 3)}"
            warnings.append(f"with betas {betas}, the fitted rate is monotone and not a bathtub")
        if best.log_likelihood < self.power_law.profile.log_likelihood + 2:  # It has two more parameters.
            warnings.append("one power law has a lower AIC than the bathtub, whose intervals are then rough")
        jacobian = float(self.data.counts @ np.log(self.data.ages))
        return Estimate(intensity, best.log_likelihood - jacobian, size=4, warnings=tuple(warnings))

    def _as_power_law(self) -> Estimate:
        try:
            log_likelihood = self.power_law.estimate().log_likelihood
        except NoMaximumError as error:
            raise NoMaximumError("bathtub", error.cause) from None
        whole = self.power_law.intensity
        half = PowerLaw(whole.beta, whole.scale, whole.count / 2)
        warning = "a second term adds nothing: the best bathtub is one power law, given as two equal halves"
        return Estimate(Bathtub((half, half)), log_likelihood, size=4, warnings=(warning,))

    def intervals(self, failures: Failures, confidence: float) -> Uncertainty:
        """Each parameter's extremes on the ellipse that the observed information draws round a term."""
        best = self._best_inside
        if best is None or np.linalg.eigvalsh(best.hessian).max() > -FLAT:
            unknown = [dict.fromkeys(("lambda", "beta", "theta")) for _ in range(2)]
            return Uncertainty({"terms": unknown}, "none", partial(dict.fromkeys, LIVES))
        covariance = np.linalg.inv(-best.hessian) * 2 * allowed_loss(confidence)
        angles = np.linspace(0, 2 * np.pi, 120, endpoint=False)
        circle = [np.cos(angles), np.sin(angles)]
        coarse = LogLikelihood(self.data.coarse(CLIMB_AGES))
        terms = []
        for term in np.argsort(best.point[1::2]):
            block = [2 * term + 1, 2 * term]
            ellipse = np.linalg.cholesky(covariance[np.ix_(block, block)]) @ circle
            log_betas, log_sizes = best.point[block, None] + ellipse
            betas = np.exp(log_betas.clip(-50, 50))
            log_counts = np.array(list(map(coarse.log_count, log_sizes, betas)))
            terms.append(power_law_intervals(betas, log_counts, self.data.oldest))
        lives = partial(_life_intervals, coarse, best, confidence)
        return Uncertainty({"terms": terms}, "observed information", lives)


def _life_intervals(likelihood: "LogLikelihood", maximum: LocalMaximum, confidence: float) -> LifeIntervals:
    """The intervals of the lives by the delta method, on their logarithms."""
    covariance = np.linalg.inv(-maximum.hessian)

    def log_lives(point: Floats) -> Floats:
        return np.log([*lives_of(likelihood.intensity(point)).values()])

    with np.errstate(all="ignore"):
        centre = log_lives(maximum.point)
        moved = np.array([log_lives(maximum.point + DIFFERENCE_STEP * axis) for axis in np.eye(4)])
        slopes = (moved - centre) / DIFFERENCE_STEP
        variances = (slopes * (covariance @ slopes)).sum(axis=0)
        margins = np.sqrt(2 * allowed_loss(confidence) * variances)
        return dict(zip(LIVES, np.exp([centre - margins, centre + margins]).T.tolist(), strict=True))


class LogLikelihood:
    """The log-likelihood of the failures' log ages."""

    def __init__(self, data: Pooled, exposure: Exposure | None = None) -> None:
        self.data = data
        self.exposure = exposure or Exposure.in_log_age(data)
        self.log_ages = np.log(data.ages / data.oldest)

    def at(self, point: Floats) -> tuple[float, Floats, Floats]:
        """The value, gradient and Hessian at a point."""
        counts = self.data.counts
        sizes, betas = np.exp(point).reshape(2, 2).T
        log_totals, means, variances = np.transpose([self.exposure.moments(beta) for beta in betas])
        # These have a row for each term, and a column for each failure.
        log_rates = (point[::2] - log_totals)[:, None] + betas[:, None] * self.log_ages
        log_sums = np.logaddexp(*log_rates)
        shares = np.exp(log_rates - log_sums)
        scores = betas[:, None] * (self.log_ages - means[:, None])
        # Each failure's gradient, with a row for each coordinate.
        slopes = np.stack([shares, shares * scores], axis=1).reshape(4, -1)
        gradient = slopes @ counts
        hessian = -(slopes * counts) @ slopes.T
        for term, (size, score) in enumerate(gradient.reshape(2, 2)):
            bend = (slopes[2 * term + 1] * scores[term]) @ counts - size * betas[term] ** 2 * variances[term]
            block = slice(2 * term, 2 * term + 2)
            hessian[block, block] += [[size - sizes[term], score], [score, bend + score]]
        gradient[::2] -= sizes
        return float(log_sums @ counts - sizes.sum()), gradient, hessian

    def climb(self, point: Floats) -> LocalMaximum:
        """Newton's method, turned uphill where the likelihood is not concave, and kept within the bounds."""
        point = np.clip(point, LOWER_BOUNDS, UPPER_BOUNDS)
        value, gradient, hessian = self.at(point)
        for _ in range(MOST_STEPS):
            free = ~np.where(gradient < 0, point <= LOWER_BOUNDS, point >= UPPER_BOUNDS)
            curvatures, axes = np.linalg.eigh(hessian[np.ix_(free, free)])
            step = np.zeros(4)
            step[free] = axes @ (gradient[free] @ axes / np.maximum(abs(curvatures), LEAST_CURVATURE))
            if gradient @ step < CONVERGED * self.data.total:
                break
            for length in 0.5 ** np.arange(20) / max(1, abs(step).max()):
                trial = np.clip(point + length * step, LOWER_BOUNDS, UPPER_BOUNDS)
                found = self.at(trial)
                if found[0] > value:
                    break
            else:
                break  # No length of the step gains anything.
            point = trial
            value, gradient, hessian = found
        return LocalMaximum(value, point, hessian)

    def starts(self, single_beta: float) -> list[Floats]:
        """The peaks of a grid of both betas, highest first. The grid is finer near one power law's beta."""
        near = single_beta * np.array([0.85, 0.93, 0.98, 1, 1.02, 1.07, 1.18])
        betas = np.union1d(np.geomspace(LEAST_BETA, GREATEST_BETA, 26), near.clip(LEAST_BETA, GREATEST_BETA))
        log_totals = np.array([self.exposure.moments(beta).log_total for beta in betas])
        logs = betas[:, None] * self.log_ages - log_totals[:, None]
        densities = np.exp(np.maximum(logs - logs.max(axis=0), LEAST_LOG_DENSITY))

        # For each pair of betas, the likelihood is concave in the first term's share: bisect on its slope.
        first, second = np.triu_indices(len(betas), 1)
        base = densities[second]
        gain = densities[first] - base
        share = np.full(len(first), 0.5)
        for step in 0.5 ** np.arange(2, 16):
            share += step * np.sign(gain / (base + share[:, None] * gain) @ self.data.counts)
        values = np.log(base + share[:, None] * gain) @ self.data.counts

        grid = np.full((len(betas) + 2, len(betas) + 2), -np.inf)
        grid[first + 1, second + 1] = values
        best_nearby = sliding_window_view(grid, (3, 3)).max(axis=(2, 3))[first, second]
        peaks = np.flatnonzero(values >= best_nearby)
        highest = peaks[np.argsort(-values[peaks])][:MOST_CLIMBS]
        sizes = self.data.total * share
        points = np.log([sizes, betas[first], self.data.total - sizes, betas[second]]).T
        return list(points[highest])

    def point_of(self, intensity: Bathtub) -> Floats:
        point = []
        for term in intensity.terms:
            level = math.log(term.beta * float(term.mean_count(self.data.oldest)))
            point += [level + self.exposure.moments(term.beta).log_total, math.log(term.beta)]
        return np.array(point)

    def intensity(self, point: Floats) -> Bathtub:
        """The intensity of a point, with the lower beta first."""
        early, late = (
            PowerLaw(beta, self.data.oldest, math.exp(self.log_count(log_size, beta)))
            for beta, log_size in sorted(zip(np.exp(point[1::2]).tolist(), point[::2], strict=True))
        )
        return Bathtub((early, late))

    def log_count(self, log_size: float, beta: float) -> float:
        """The logarithm of one term's mean count at the oldest age."""
        return log_size - self.exposure.moments(beta).log_total - math.log(beta)
