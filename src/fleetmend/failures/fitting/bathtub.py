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
from fleetmend.core.view import number
from fleetmend.failures.fitting import lives
from fleetmend.failures.fitting.estimate import Estimate, NoMaximumError, Uncertainty, allowed_loss
from fleetmend.failures.fitting.exposure import Exposure
from fleetmend.failures.fitting.monotone import PowerLawFit, term_intervals
from fleetmend.failures.intensity import Bathtub, PowerLaw
from fleetmend.failures.observed import Failures, Pooled

LEAST_BETA, MOST_BETA = 0.02, 50.0
_LOW, _HIGH = np.log([1e-9, LEAST_BETA] * 2), np.log([1e12, MOST_BETA] * 2)
MOST_CLIMBS = 8


class LocalMaximum(NamedTuple):
    log_likelihood: float
    point: Floats
    hessian: Floats

    @property
    def on_edge(self) -> bool:
        return bool(((self.point <= _LOW) | (self.point >= _HIGH)).any())


class LogLikelihood:
    """The log-likelihood of the failures' log ages."""

    def __init__(self, data: Pooled, exposure: Exposure | None = None) -> None:
        self.data, self.exposure = data, exposure or Exposure.in_log_age(data)
        self.logs = np.log(data.ages / data.oldest)

    def at(self, point: Floats) -> tuple[float, Floats, Floats]:
        """The value, gradient and Hessian."""
        counts, (sizes, betas) = self.data.counts, np.exp(point).reshape(2, 2).T
        log_totals, means, variances = np.transpose([self.exposure.moments(beta) for beta in betas])
        terms = (point[::2] - log_totals)[:, None] + betas[:, None] * self.logs
        mixed = np.logaddexp(*terms)
        shares, scores = np.exp(terms - mixed), betas[:, None] * (self.logs - means[:, None])
        each = np.stack([shares, shares * scores], axis=1).reshape(4, -1)
        sums, hessian = each @ counts, -(each * counts) @ each.T
        for term, (size, score) in enumerate(sums.reshape(2, 2)):
            bend = (each[2 * term + 1] * scores[term]) @ counts - size * betas[term] ** 2 * variances[term]
            block = slice(2 * term, 2 * term + 2)
            hessian[block, block] += [[size - sizes[term], score], [score, bend + score]]
        sums[::2] -= sizes
        return float(mixed @ counts - sizes.sum()), sums, hessian

    def climb(self, point: Floats) -> LocalMaximum:
        """Newton's method, turned uphill where the likelihood is not concave, and kept within the bounds."""
        point = np.clip(point, _LOW, _HIGH)
        value, gradient, hessian = self.at(point)
        for _ in range(100):
            free = ~np.where(gradient < 0, point <= _LOW, point >= _HIGH)
            bends, axes = np.linalg.eigh(hessian[np.ix_(free, free)])
            step = np.zeros(4)
            step[free] = axes @ (gradient[free] @ axes / np.maximum(abs(bends), 1e-9))
            if gradient @ step < 1e-13 * self.data.total:
                break
            for length in 0.5 ** np.arange(20) / max(1, abs(step).max()):
                trial = np.clip(point + length * step, _LOW, _HIGH)
                if (found := self.at(trial))[0] > value:
                    break
            else:
                break
            point, (value, gradient, hessian) = trial, found
        return LocalMaximum(value, point, hessian)

    def starts(self, single_beta: float) -> list[Floats]:
        """The peaks of a grid of both betas, highest first. The grid is finer near the power law's beta."""
        near = single_beta * np.array([0.85, 0.93, 0.98, 1, 1.02, 1.07, 1.18])
        betas = np.union1d(np.geomspace(LEAST_BETA, MOST_BETA, 26), near.clip(LEAST_BETA, MOST_BETA))
        log_totals = np.array([self.exposure.moments(beta).log_total for beta in betas])
        logs = betas[:, None] * self.logs - log_totals[:, None]
        densities = np.exp(np.maximum(logs - logs.max(axis=0), -200))
        first, second = np.triu_indices(len(betas), 1)
        base, gain = densities[second], densities[first] - densities[second]
        # The likelihood is concave in the first term's share of the failures: bisect on its slope.
        share = np.full(len(first), 0.5)
        for step in 0.5 ** np.arange(2, 16):
            share += step * np.sign(gain / (base + share[:, None] * gain) @ self.data.counts)
        values = np.log(base + share[:, None] * gain) @ self.data.counts
        grid = np.full((len(betas) + 2,) * 2, -np.inf)
        grid[first + 1, second + 1] = values
        peaks = np.flatnonzero(values >= sliding_window_view(grid, (3, 3)).max(axis=(2, 3))[first, second])
        sizes = self.data.total * share
        points = np.log([sizes, betas[first], self.data.total - sizes, betas[second]]).T
        return list(points[peaks[np.argsort(-values[peaks])][:MOST_CLIMBS]])

    def point_of(self, intensity: Bathtub) -> Floats:
        point = []
        for term in intensity.terms:
            level = math.log(term.beta * float(term.mean_count(self.data.oldest)))
            point += [level + self.exposure.moments(term.beta).log_total, math.log(term.beta)]
        return np.array(point)

    def log_count(self, log_size: float, beta: float) -> float:
        """The logarithm of one term's mean count at the oldest age."""
        return log_size - self.exposure.moments(beta).log_total - math.log(beta)

    def intensity(self, point: Floats) -> Bathtub:
        early, late = (
            PowerLaw(beta, self.data.oldest, math.exp(self.log_count(log_size, beta)))
            for beta, log_size in sorted(zip(np.exp(point[1::2]).tolist(), point[::2], strict=True))
        )
        return Bathtub((early, late))


class BathtubFit:
    def __init__(self, data: Pooled) -> None:
        self.data, self.likelihood = data, LogLikelihood(data)
        self.single = PowerLawFit(data, self.likelihood.exposure)

    @cached_property
    def _summits(self) -> list[LocalMaximum]:
        """Those that beat a single power law, highest first."""
        rough, near = LogLikelihood(self.data.coarse(300)), LogLikelihood(self.data.coarse(3000))
        found = [near.climb(start) for start in rough.starts(self.single.profile.slope)]
        found.sort(key=lambda maximum: -maximum.log_likelihood)
        best = [next((s for s in found if s.on_edge == edge), None) for edge in (False, True)]
        maxima = [self.likelihood.climb(maximum.point) for maximum in best if maximum]
        floor = self.single.profile.log_likelihood + 1e-6
        return sorted((s for s in maxima if s.log_likelihood > floor), key=lambda s: -s.log_likelihood)

    @cached_property
    def _summit(self) -> LocalMaximum | None:
        return next((maximum for maximum in self._summits if not maximum.on_edge), None)

    def estimate(self) -> Estimate:
        if not self._summits:
            return self._as_power_law()
        beyond = f"it goes on rising as one beta leaves the range from {LEAST_BETA:g} to {MOST_BETA:g}"
        if self._summit is None:
            raise NoMaximumError("bathtub", f"{beyond}; the log shows no second term, so try a power law")
        intensity, warnings = self.likelihood.intensity(self._summit.point), []
        if self._summits[0].on_edge:
            warnings.append(f"the bathtub is the highest peak of its likelihood, but {beyond}")
        if not intensity.terms[0].beta < 1 < intensity.terms[1].beta:
            betas = " and ".join(number(term.beta, 3) for term in intensity.terms)
            warnings.append(f"with betas {betas}, the fitted rate is monotone and not a bathtub")
        if self._summit.log_likelihood < self.single.profile.log_likelihood + 2:
            warnings.append("one power law has a lower AIC than the bathtub, whose intervals are then rough")
        jacobian = float(self.data.counts @ np.log(self.data.ages))
        return Estimate(intensity, self._summit.log_likelihood - jacobian, 4, tuple(warnings))

    def _as_power_law(self) -> Estimate:
        try:
            log_likelihood, whole = self.single.estimate().log_likelihood, self.single.intensity
        except NoMaximumError as error:
            raise NoMaximumError("bathtub", str(error).split(": ", 1)[1]) from None
        half = PowerLaw(whole.beta, whole.scale, whole.count / 2)
        warning = "a second term adds nothing: the best bathtub is one power law, given as two equal halves"
        return Estimate(Bathtub((half, half)), log_likelihood, 4, (warning,))

    def intervals(self, failures: Failures, confidence: float) -> Uncertainty:
        """Each parameter's extremes on the ellipse that the observed information draws round a term."""
        maximum = self._summit
        if maximum is None or np.linalg.eigvalsh(maximum.hessian).max() > -1e-8:
            unknown = [dict.fromkeys(("lambda", "beta", "theta")) for _ in range(2)]
            return Uncertainty({"terms": unknown}, "none", lives.unknown)
        covariance = np.linalg.inv(-maximum.hessian) * 2 * allowed_loss(confidence)
        angles, terms = np.linspace(0, 2 * np.pi, 120, endpoint=False), []
        rough = LogLikelihood(self.data.coarse(3000))
        for term in np.argsort(maximum.point[1::2]):
            block = [2 * term + 1, 2 * term]
            ellipse = np.linalg.cholesky(covariance[np.ix_(block, block)]) @ [np.cos(angles), np.sin(angles)]
            log_betas, log_sizes = maximum.point[block, None] + ellipse
            betas = np.exp(log_betas.clip(-50, 50))
            log_counts = np.array([rough.log_count(*pair) for pair in zip(log_sizes, betas, strict=True)])
            terms.append(term_intervals(betas, log_counts, self.data.oldest))
        life_intervals = partial(_life_intervals, rough, maximum, confidence)
        return Uncertainty({"terms": terms}, "observed information", life_intervals)


def _life_intervals(
    likelihood: LogLikelihood, maximum: LocalMaximum, confidence: float
) -> lives.LifeIntervals:
    """By the delta method, on the logarithm of each life."""
    covariance, step = np.linalg.inv(-maximum.hessian), 1e-4

    def log_lives(point: Floats) -> Floats:
        return np.log([*lives.lives_of(likelihood.intensity(point)).values()])

    with np.errstate(all="ignore"):
        centre = log_lives(maximum.point)
        slopes = np.array([log_lives(maximum.point + step * axis) - centre for axis in np.eye(4)]) / step
        reach = np.sqrt(2 * allowed_loss(confidence) * (slopes * (covariance @ slopes)).sum(axis=0))
        return dict(zip(lives.NAMES, np.exp([centre - reach, centre + reach]).T.tolist(), strict=True))
