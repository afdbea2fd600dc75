"""The gamma process, fitted by maximum likelihood to gains of wear that may have been rounded.

The gain in a time t is gamma, with the shape ``shape`` times t. The search is over the logarithms of the
shape and of the mean rate, whose estimates are uncorrelated.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import special

from fleetmend.core.arrays import Floats, Mask
from fleetmend.failures.logs.log import NoFitError
from fleetmend.failures.wear.paths import Readings

FEWEST_GAINS = 3
MANY_GAINS = 20
"""Fewer show a gauge's step only by repeating a reading, and are too few to thin."""
STEPS_IN_GAIN = 2
"""Readings are thinned until a mean gain is about this many steps. Smaller ones show little but rounding."""
SHAPES = (1e-4, 1e7)
"""The shapes of a typical gain that are searched. Past the greatest, wear is as good as certain."""
OFF_THE_MARK = 0.15
"""A reading may lie this share of a step from a gauge's mark, as when inches were turned into millimetres."""
FINE_STEPS = 1000
"""A gain of more steps than this has the chance of its density times the step."""
LEAST_CHANCE = 1e-280
"""A smaller difference of tails has lost its digits."""
LEAST_LEAD = 1e-3
"""A maximum must lead the log-likelihood of the steadiest wear by this much."""
MOST_PROFILED = 2000
"""With more gains, the log-likelihood is so nearly quadratic that its curvature gives the intervals."""
LIKE_GAPS = 0.001
"""Among that many rounded gains, those whose gaps agree to this share are computed as one."""
FARTHEST_END = 12
"""An interval that reaches farther than this from the estimate, in logarithms, has no end."""
TOLERANCE = 1e-4
"""Of an interval's end, as a share of a standard error."""
_DIRECTIONS = {"wear_shape": (1, 0), "wear_scale": (-1, 1), "wear_rate": (0, 1)}
"""The logarithm of each quantity, in those of the shape and the rate."""


def gauge_step(readings: Readings) -> float:
    """The step to which the readings seem to be rounded, or 0 if their rounding does not matter.

    It matters if a reading repeats, or if it adds half a standard error to the variance of the gains.
    """
    levels = np.unique(readings.values[~np.isnan(readings.values)])
    spacings = np.diff(levels)
    spacings = spacings[spacings > readings.precision]
    if not len(spacings):
        spacings = readings.gains[readings.gains > 0]
    step = spacings.min()
    if (abs(spacings / step - np.rint(spacings / step)) > OFF_THE_MARK).any():
        digit = 10.0 ** math.ceil(math.log10(readings.precision))
        step = digit * np.gcd.reduce(np.rint(spacings / digit).astype(np.int64))

    gains = readings.gains
    scatter = np.mean((gains - readings.gaps * gains.sum() / readings.gaps.sum()) ** 2)
    is_coarse = len(gains) >= MANY_GAINS and step**2 / 6 > scatter * math.sqrt(2 / len(gains)) / 2
    matters = is_coarse or (gains == 0).any()
    return float(f"{step:.6g}") if matters else 0.0


class GammaFit:
    """The fit of one set of readings, or else a `NoFitError`."""

    def __init__(self, readings: Readings) -> None:
        count = len(readings.gains)
        if count < FEWEST_GAINS:
            raise NoFitError(
                f"too few readings: a fit needs {FEWEST_GAINS} gains of wear, and there are {count}. "
                "A gain lies between two readings of one part, or a replacement and the next reading. If a "
                "unit was new at a known time, add a replacement row there",
                readings.where,
            )
        if not readings.gains.any():
            raise NoFitError(f"{readings.heading!r} never changes, so it shows no wear", readings.where)
        self.step = gauge_step(readings)
        self.stride = max(1, int(min(STEPS_IN_GAIN * self.step / readings.gains.mean(), count / MANY_GAINS)))
        self.readings = readings = readings.thinned(self.stride)
        """Those that are fitted: one in each ``stride``."""
        self.count = len(readings.gains)
        gaps = readings.gaps
        if self.step and self.count > MOST_PROFILED:
            gaps = np.exp(LIKE_GAPS * np.rint(np.log(gaps) / LIKE_GAPS))
        cases = np.c_[gaps, readings.gains, readings.from_new]
        cases, self._counts = np.unique(cases, axis=0, return_counts=True)
        self._gaps, self._gains, self._from_new = cases.T
        self._log_shapes = np.log(np.array(SHAPES) / readings.gaps.mean())

        rate = readings.gains.sum() / readings.gaps.sum()
        best = self._maximum(math.log(rate))
        if best is None:
            cause = f"the gauge's step of {self.step:g} hides any scatter" if self.step else "has no scatter"
            raise NoFitError(
                f"{readings.heading!r} moves by a steady {rate:.4g} in each unit of time, and {cause}, so "
                "the shape of a gamma process cannot be found; it needs finer readings, or longer gaps",
                readings.where,
            )
        self._best = best
        self.log_likelihood = self._at(*best)
        self.shape, self.rate = np.exp(best).tolist()
        self.scale = self.rate / self.shape

    def _at(self, log_shape: float, log_rate: float) -> float:
        """The log-likelihood."""
        shapes = math.exp(log_shape) * self._gaps
        scale = math.exp(log_rate - log_shape)
        gains = np.maximum(self._gains, self.step / 2) / scale
        logs = (shapes - 1) * np.log(gains) - gains - special.gammaln(shapes) - math.log(scale)
        if self.step:
            logs += math.log(self.step)
            coarse = np.flatnonzero(self._gains < FINE_STEPS * self.step)
            chances = _chances(
                self._gains[coarse] / scale, shapes[coarse], self.step / scale, self._from_new[coarse] > 0
            )
            lost = np.minimum(logs[coarse], math.log(LEAST_CHANCE))
            logs[coarse] = np.log(chances, out=lost, where=chances > LEAST_CHANCE)
        return float(self._counts @ logs)

    def _maximum(self, log_rate: float) -> Floats | None:
        """The best point, or None if no scatter at all is as likely. Without rounding, the rate is known."""
        from scipy import optimize  # Slow to import, and the fit of a failure log has no need of it.

        least, most = self._log_shapes
        found = optimize.minimize_scalar(
            lambda log_shape: -self._at(log_shape, log_rate), bounds=(least, most), options={"xatol": 1e-9}
        )
        best = np.array([found.x, log_rate])
        if self.step:
            errors = np.array([1, min(1, math.exp((least - found.x) / 2) / math.sqrt(SHAPES[0]))])
            simplex = best + np.vstack([[0, 0], np.diag(errors / math.sqrt(self.count))])
            best = optimize.minimize(
                lambda point: -self._at(min(point[0], most), point[1]),
                best,
                method="Nelder-Mead",
                options={"initial_simplex": simplex, "xatol": 1e-5},
            ).x
        return best if self._at(*best) > self._at(most, best[1]) + LEAST_LEAD and best[0] < most else None

    @cached_property
    def _covariance(self) -> Floats:
        """Of the logarithms of the shape and the rate. Gains that are not rounded have it in closed form."""
        shapes = self.shape * self._gaps
        information = self._counts @ np.c_[shapes**2 * special.polygamma(1, shapes) - shapes, shapes]
        errors = information**-0.5
        if self.step:
            losses = [
                2 * self.log_likelihood - self._at(*self._best + move) - self._at(*self._best - move)
                for move in np.diag(errors)
            ]
            errors /= np.sqrt(np.maximum(losses, LEAST_LEAD))
        return np.diag(errors**2)

    def intervals(self, confidence: float) -> dict[str, list[float]]:
        """Profile-likelihood intervals, with the allowance that is exact for the mean of a normal sample."""
        quantile = special.stdtrit(self.count - 1, (1 + confidence) / 2)
        reach = math.sqrt(self.count * math.log1p(quantile**2 / (self.count - 1)))
        intervals = {}
        for name, direction in _DIRECTIONS.items():
            error = math.sqrt(direction @ self._covariance @ direction)
            along = self._covariance @ direction / error
            across = np.array([-direction[1], direction[0]])
            across = across / math.sqrt(across @ np.linalg.solve(self._covariance, across))
            ends = np.array([-reach, reach])
            if self.count <= MOST_PROFILED:
                farthest = FARTHEST_END / error
                ends = np.array(
                    [side * _end(self._profile(side * along, across), reach, farthest) for side in (-1, 1)]
                )
            intervals[name] = np.exp(direction @ self._best + error * ends).tolist()
        return intervals

    def _profile(self, along: Floats, across: Floats) -> Callable[[float], float]:
        """The root of twice the least loss of log-likelihood, by the standard errors moved ``along``."""
        from scipy import optimize

        def root_of_loss(distance: float) -> float:
            def loss(sideways: float) -> float:
                point = self._best + distance * along + sideways * across
                inside = np.clip(point, self._best - 2 * FARTHEST_END, self._best + 2 * FARTHEST_END)
                return self.log_likelihood - self._at(min(inside[0], self._log_shapes[1]), inside[1])

            # The line is shifted so that Brent's relative tolerance acts as an absolute one.
            found = optimize.minimize_scalar(lambda at: loss(at - 100), (99.9, 100.1), options={"xtol": 1e-4})
            return math.sqrt(2 * max(found.fun, 0))

        return root_of_loss


def _end(profile: Callable[[float], float], reach: float, farthest: float) -> float:
    """Where a profile first rises to ``reach``, or infinity if it has not by ``farthest``."""
    from scipy import optimize

    near = 0.0
    far = min(1.2 * reach, farthest)
    while profile(far) < reach:
        if far == farthest:
            return math.inf
        near = far
        far = min(2 * far, farthest)
    return optimize.brentq(lambda distance: profile(distance) - reach, near, far, xtol=TOLERANCE)


def _chances(gains: Floats, shapes: Floats, step: float, from_new: Mask) -> Floats:
    """The chance that a gauge shows each gain, at a scale of 1.

    The wear at the first of two readings is taken to lie anywhere within its step, which makes the chance a
    second difference of the integral of a tail. A new part that was not measured has no such error.
    """
    upper = gains > shapes  # The smaller tail keeps its digits.
    widths = np.where(from_new, step / 2, step)
    limits = gains + widths * np.array([[-1], [0], [1]])
    positive = np.maximum(limits, 0)

    def tails_at(shapes: Floats) -> Floats:
        """The distribution function, less 1 on the upper side."""
        found = np.empty_like(limits)
        found[:, upper] = -special.gammaincc(shapes[upper], positive[:, upper])
        found[:, ~upper] = special.gammainc(shapes[~upper], positive[:, ~upper])
        return found

    tails = tails_at(shapes)
    integrals = limits * tails - shapes * tails_at(shapes + 1)
    return np.where(from_new, tails[2] - tails[0], (integrals[0] - 2 * integrals[1] + integrals[2]) / step)
