"""The power law and the log-linear rate with covariates, or with failures that were found at inspections.

On its own scale u of age (see `monotone`), the rate of a unit with the covariates x is exp(a + b u + g x):
proportional hazards. Let m be the failures that it expects in a span. An exact failure adds the logarithm of
the rate to the log-likelihood, a span that was observed adds -m, and a span in which a life is only known to
have ended adds log(1 - exp(-m)). A point is (a, b, g), with each covariate centred and scaled. In the code a
is the *level* and b the *slope*.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.formatting import number
from fleetmend.errors import InputError, format_list, unknown
from fleetmend.failures.fitting.estimate import (
    Estimate,
    Intervals,
    LifeIntervals,
    NoMaximumError,
    Uncertainty,
    allowed_loss,
    extremes,
    life_intervals,
    power_law_intervals,
    power_law_life_intervals,
)
from fleetmend.failures.fitting.monotone import LEAST_BETA, rising_root, span_moments
from fleetmend.failures.intensity import Intensity, LogLinear, PowerLaw
from fleetmend.failures.observed import Covariate, Failures
from fleetmend.findings import Doubt

MOST_TERMS = 60
COLLINEAR = 1e-10
"""The least eigenvalue of the terms' correlations at which their effects can still be told apart."""
INVOLVED = 1e-3
"""A term with more weight than this in that eigenvector is named as one of the collinear ones."""
MOST_STEPS = 100
CONVERGED = 1e-9
"""A step of Newton's method that promises less log-likelihood than this is the last."""
FLAT = 1e-6
"""With less information than this in some direction, the likelihood only creeps towards a limit."""
STATIONARY = 1e-3
"""A climb that ends with a steeper gradient than this has found no maximum."""
WELL_KNOWN = 0.05
"""Below this standard error, of a scaled parameter, the log-likelihood is as good as quadratic."""
ANGLES = 48
"""The edge of a likelihood region is found in this many directions, and interpolated between them."""
EDGE_TOLERANCE = 1e-4
"""The relative step at which the search for that edge stops."""
FARTHEST = 1e3
"""A region that reaches this many times as far as its quadratic approximation has no edge there."""
LARGEST_EXPONENT = 700.0
"""The exponential of a somewhat larger number overflows."""
LEAST_DRAWN_BETA = 1e-3
"""No draw has a lower beta than an instance may state."""

Conditions = dict[str, float | str]
"""A number or a label for each covariate."""


class Evaluation(NamedTuple):
    """The log-likelihood at a point, with its derivatives."""

    point: Floats
    log_likelihood: float
    gradient: Floats
    information: Floats


class RegressionFit:
    """The estimate's intensity is for the conditions ``at``. The intervals are those of the `baseline`."""

    def __init__(self, failures: Failures, model: str, at: Mapping[str, float | str] | None = None) -> None:
        self.model = model
        self.design = Design(failures)
        self.given = at or {}
        self.conditions = self.design.conditions(self.given)
        matrix = self.design.matrix
        numeric = [term.label is None for term in self.design.terms]
        self._centres = matrix.mean(axis=1)
        self._scales = np.where(numeric, matrix.std(axis=1), 1.0)
        scaled = (matrix - self._centres[:, None]) / self._scales[:, None]
        self._power_law = model == "power-law"
        self._inspected = failures.lowers is not None
        self._axes = np.eye(2 + len(matrix))
        self.likelihood = Likelihood(failures, scaled, self._power_law)

    @cached_property
    def peak(self) -> Evaluation:
        return self.likelihood.climb(self.likelihood.start, self._axes)

    @cached_property
    def _covariance(self) -> Floats:
        return np.linalg.inv(self.peak.information).astype(float)

    def estimate(self) -> Estimate:
        peak = self.peak
        sizes = np.r_[1, max(1, abs(peak.point[1])), np.ones(len(self._scales))]
        strengths, directions = np.linalg.eigh(peak.information * np.outer(sizes, sizes))
        still_rising = abs(peak.gradient * sizes).max() > STATIONARY
        if peak.log_likelihood == -math.inf or strengths[0] < FLAT or still_rising:
            raise NoMaximumError(self.model, self._why_no_maximum(directions[:, 0]))
        names = [term.name for term in self.design.terms]
        level, slope = self._plane_of_conditions @ peak.point
        return Estimate(
            self._intensity(level, slope),
            peak.log_likelihood,
            size=len(peak.point),
            warnings=tuple(self.design.extrapolations(self.conditions)),
            coefficients=dict(zip(names, (peak.point[2:] / self._scales).tolist(), strict=True)),
        )

    def _why_no_maximum(self, flattest: Floats) -> str:
        if len(flattest) > 2 and abs(flattest[2:]).max() > 0.1:
            name = self.design.terms[int(abs(flattest[2:]).argmax())].name
            return (
                f"the covariate {name!r} parts failures from survivors, so a larger effect always fits better"
            )
        if self._inspected:
            return (
                "the inspections do not show how the share that has failed grows with age. That takes two "
                "ages or more by which some units had failed and others not, with more failed at the later"
            )
        return "a steeper curve always fits better; add end rows if the units ran on"

    @property
    def baseline(self) -> Intensity:
        """The intensity where every number is 0, and every label is its reference."""
        level, slope = self._plane_of_baseline @ self.peak.point
        return self._intensity(level, slope)

    def adjusted(self, failures: Failures) -> Failures:
        """The failures, with each spell's rate as a multiple of that in the fit's conditions."""
        if not self.design.terms:
            return failures
        values = self.design.matrix_of(failures.covariates, len(failures.ends))
        logs = self.peak.point[2:] / self._scales @ (values - self.design.values_at(self.conditions)[:, None])
        return replace(failures, risks=np.exp(logs.clip(-LARGEST_EXPONENT / 2, LARGEST_EXPONENT / 2)))

    def draws(self, count: int, rng: Generator) -> Iterator[Intensity]:
        """Intensities in the fit's conditions, from the normal law of the estimates, and of log beta."""
        plane = self._plane_of_conditions
        level, slope = plane @ self.peak.point
        covariance = plane @ self._covariance @ plane.T
        # The level follows the slope by this much, and has an error of its own besides.
        tilt = covariance[0, 1] / covariance[1, 1]
        errors = np.sqrt([covariance[0, 0] - tilt * covariance[0, 1], covariance[1, 1]])
        for own_error, shift in rng.standard_normal((count, 2)) * errors:
            if self._power_law:
                shift = slope * math.expm1(min(shift / slope, 5))
                drawn_slope = max(slope + shift, LEAST_DRAWN_BETA)
            else:
                drawn_slope = slope + shift
            yield self._intensity(level + own_error + tilt * shift, drawn_slope)

    def _plane(self, values: Floats) -> Floats:
        """The matrix that takes a point to the level and slope of a unit with these values of the terms."""
        return np.vstack([np.r_[1, 0, (values - self._centres) / self._scales], self._axes[1]])

    @property
    def _plane_of_conditions(self) -> Floats:
        return self._plane(self.design.values_at(self.conditions))

    @property
    def _plane_of_baseline(self) -> Floats:
        return self._plane(np.zeros(len(self._scales)))

    def _intensity(self, level: float, slope: float) -> Intensity:
        oldest = self.likelihood.oldest
        scale = self.likelihood.scale
        if self._power_law:
            count = math.exp(np.clip(level, -LARGEST_EXPONENT, LARGEST_EXPONENT))
            return PowerLaw(float(slope), oldest, count)
        return LogLinear(float(level - math.log(scale) - slope * oldest / scale), float(slope / scale))

    # Intervals. Where the log-likelihood is ``quadratic``, the observed information gives them directly.

    def intervals(self, failures: Failures, confidence: float) -> Uncertainty:
        drop = allowed_loss(confidence)
        errors = np.sqrt(np.diag(self._covariance))
        errors[1] /= max(1, abs(self.peak.point[1]))
        quadratic = bool(errors[1:].max() < WELL_KNOWN and len(failures.ages) > WELL_KNOWN**-2)
        levels, slopes = self._edge(self._plane_of_baseline, drop, quadratic)
        oldest = self.likelihood.oldest
        scale = self.likelihood.scale
        if self._power_law:
            intervals = power_law_intervals(slopes, levels, oldest)
            if slopes.min() <= 2 * LEAST_BETA:
                intervals["beta"][0] = 0.0
        else:
            alphas = levels - math.log(scale) - slopes * oldest / scale
            intervals = {"alpha": extremes(alphas), "beta": extremes(slopes / scale)}
        if self.design.terms:
            intervals["coefficients"] = self._coefficient_intervals(drop, quadratic)
        method = "observed information" if quadratic else "profile likelihood"
        return Uncertainty(intervals, method, partial(self._life_intervals, drop, quadratic))

    def _life_intervals(self, drop: float, quadratic: bool) -> LifeIntervals:
        levels, slopes = self._edge(self._plane_of_conditions, drop, quadratic)
        if self._power_law:
            return power_law_life_intervals(slopes, levels, self.likelihood.oldest)
        return life_intervals(map(self._intensity, levels[::4], slopes[::4]))

    def _coefficient_intervals(self, drop: float, quadratic: bool) -> Intervals:
        intervals = {}
        for axis, (term, scale) in enumerate(zip(self.design.terms, self._scales, strict=True), start=2):
            direction = self._covariance[axis] * math.sqrt(2 * drop / self._covariance[axis, axis])
            free = np.delete(self._axes, axis, axis=1)
            ends = []
            for side in (-1, 1):
                distance = 1 if quadratic else self._distance_to_edge(side * direction, free, drop)
                if distance >= FARTHEST:
                    distance = math.inf
                ends.append(float(self.peak.point[axis] + side * distance * direction[axis]) / scale)
            intervals[term.name] = ends
        return intervals

    def _edge(self, plane: Floats, drop: float, quadratic: bool) -> Floats:
        """The levels and the slopes on the edge of the likelihood region, as it is seen in a plane."""
        angles = np.linspace(0, 2 * np.pi, 10 * ANGLES, endpoint=False)
        covariance = plane @ self._covariance @ plane.T
        ellipse = math.sqrt(2 * drop) * np.linalg.cholesky(covariance) @ [np.cos(angles), np.sin(angles)]
        if not quadratic:
            directions = self._covariance @ plane.T @ np.linalg.solve(covariance, ellipse[:, ::10])
            free = np.linalg.svd(plane)[2][2:].T  # The plane's null space.
            distances = np.array(
                [self._distance_to_edge(direction, free, drop) for direction in directions.T]
            )
            ellipse /= np.interp(angles, angles[::10], 1 / distances, period=2 * np.pi)
        edge = (plane @ self.peak.point)[:, None] + ellipse
        if self._power_law:
            edge[1] = edge[1].clip(LEAST_BETA)
        return edge

    def _distance_to_edge(self, direction: Floats, free: Floats, drop: float) -> float:
        """The multiple of ``direction`` at which ``drop`` is lost, at the best along the ``free`` axes."""
        peak = self.peak
        slope_is_held = abs(free[1]).max(initial=0) < CONVERGED
        farthest = FARTHEST
        if self._power_law and slope_is_held and direction[1] < 0:  # Beta must stay above 0.
            farthest = min(FARTHEST, (peak.point[1] - 1.5 * LEAST_BETA) / -direction[1])

        def excess(distance: float) -> tuple[float, float]:
            point = peak.point + distance * direction
            if self._power_law and not slope_is_held:
                point[1] = max(point[1], peak.point[1] / 10)
            best = self.likelihood.climb(point, free)
            # The root of the loss is all but linear, so that Newton's method needs few steps.
            root = math.sqrt(max(peak.log_likelihood - best.log_likelihood, CONVERGED))
            return root - math.sqrt(drop), -float(best.gradient @ direction) / (2 * root)

        return rising_root(excess, min(1, farthest / 2), 0, farthest, EDGE_TOLERANCE)

    # For likelihood-ratio tests

    def loss_without(self, columns: set[int]) -> tuple[float, int]:
        """The log-likelihood that is lost without some covariates, and the number of their terms."""
        dropped = [axis for axis, term in enumerate(self.design.terms, start=2) if term.column in columns]
        return self._loss_if_held(dropped, 0.0), len(dropped)

    @property
    def loss_at_constant_rate(self) -> float:
        return self._loss_if_held([1], self.likelihood.constant_slope)

    @property
    def rises(self) -> bool:
        """Whether the fitted rate rises with age."""
        return bool(self.peak.point[1] > self.likelihood.constant_slope)

    def _loss_if_held(self, axes: list[int], value: float) -> float:
        point = self.likelihood.start
        point[axes] = value
        restricted = self.likelihood.climb(point, np.delete(self._axes, axes, axis=1))
        return max(self.peak.log_likelihood - restricted.log_likelihood, 0.0)


class Likelihood:
    """The log-likelihood of a point.

    Its level is the logarithm of a power law's mean count, or of a log-linear rate, at the oldest age.
    """

    def __init__(self, failures: Failures, covariates: Floats, power_law: bool) -> None:
        self.power_law = power_law
        self.constant_slope = 1.0 if power_law else 0.0
        """The slope at which the rate does not change with age."""
        self.oldest = failures.oldest
        self.scale = failures.oldest - failures.pooled.youngest
        self._failures = len(failures.ages)

        # The spans that were observed come first, and then those in which a life ended at an unknown age.
        known_ends = failures.known_ends
        watched = np.flatnonzero(known_ends > failures.starts)
        ended = failures.spells[failures.inspected]
        spans = np.vstack(
            [
                np.repeat([0.0, 1.0], [len(watched), len(ended)]),
                np.append(failures.starts[watched], known_ends[ended]),
                np.append(known_ends[watched], failures.ends[ended]),
                covariates[:, np.append(watched, ended)],
            ]
        )
        # A run of equal spans is kept once, with its count.
        firsts = np.flatnonzero(np.append(True, (spans[:, 1:] != spans[:, :-1]).any(axis=0)))
        self._counts = np.diff(firsts, append=spans.shape[1]).astype(float)
        kinds, lows, highs = spans[:3, firsts]
        self._covariates = spans[3:, firsts]
        self._ended = slice(int(np.searchsorted(kinds, 1)), None)
        self._highs = self._scaled(highs)
        with np.errstate(divide="ignore"):
            self._widths = np.log1p((highs - lows) / lows) if power_law else (highs - lows) / self.scale

        # The exact failures enter only by their number, and by their sums of u and of x.
        ages = failures.ages[~failures.inspected]
        spells = failures.spells[~failures.inspected]
        self._exact_sums = np.r_[len(ages), self._scaled(ages).sum(), covariates[:, spells].sum(axis=1)]
        self._jacobian = float(np.log(ages).sum()) if power_law else len(ages) * math.log(self.scale)

    def _scaled(self, ages: Floats) -> Floats:
        return np.log(ages / self.oldest) if self.power_law else (ages - self.oldest) / self.scale

    @property
    def start(self) -> Floats:
        """The point of a constant rate, the same for all."""
        time = self._counts @ np.exp(span_moments(self._highs, self._widths, self.constant_slope)[0])
        return np.r_[math.log(self._failures / time), self.constant_slope, np.zeros(len(self._covariates))]

    @np.errstate(all="ignore")
    def at(self, point: Floats) -> Evaluation:
        """The log-likelihood and its derivatives. It is minus infinity where the point is out of range."""
        slope = point[1]
        if self.power_law and slope < LEAST_BETA:
            return _out_of_range(point)
        logs, means, variances = span_moments(self._highs, self._widths, slope)
        value = float(self._exact_sums @ point) - self._jacobian
        gradient = self._exact_sums.copy()
        curvature = 0.0
        if self.power_law:  # The rate has the factor beta.
            logs = logs + math.log(slope)
            means = means + 1 / slope
            variances = variances - slope**-2
            exact_failures = self._exact_sums[0]
            value += exact_failures * math.log(slope)
            gradient[1] += exact_failures / slope
            curvature = exact_failures / slope**2

        expected = np.exp(np.minimum(point[0] + logs + point[2:] @ self._covariates, LARGEST_EXPONENT))
        terms, first, second = self._span_terms(expected)
        value += float(self._counts @ terms)
        first = self._counts * first
        slopes = np.vstack([np.ones(len(means)), means, self._covariates])  # The gradient of each log m.
        information = -(slopes * (self._counts * second)) @ slopes.T
        information[1, 1] += curvature - first @ variances
        if not (math.isfinite(value) and np.isfinite(information).all()):
            return _out_of_range(point)
        return Evaluation(point, value, gradient + slopes @ first, information)

    def _span_terms(self, expected: Floats) -> tuple[Floats, Floats, Floats]:
        """Each span's term of the log-likelihood, and its first two derivatives in log m."""
        terms = -expected
        first = -expected
        second = -expected
        ended = expected[self._ended]
        terms[self._ended] = np.log(-np.expm1(-ended))
        first[self._ended] = ended / np.expm1(ended)
        second[self._ended] = first[self._ended] * (1 - ended - first[self._ended])
        return terms, first, second

    @np.errstate(all="ignore")
    def climb(self, point: Floats, free: Floats) -> Evaluation:
        """Newton's method along the columns of ``free``, turned uphill where that is not concave."""
        best = self.at(point)
        if not free.size or best.log_likelihood == -math.inf:
            return best
        for _ in range(MOST_STEPS):
            curvatures, axes = np.linalg.eigh(free.T @ best.information @ free)
            step = free @ axes @ (best.gradient @ free @ axes / np.maximum(abs(curvatures), FLAT**2))
            promise = best.gradient @ step
            if promise < CONVERGED**2:
                break
            longest = 5 * max(1, abs(best.point[1]))
            lengths = 0.5 ** np.arange(30) * min(1, longest / abs(step).max())
            if promise < CONVERGED:  # The last step gains less than the rounding, so it need only not lose.
                trial = self.at(best.point + lengths[0] * step)
                return trial if trial.log_likelihood > best.log_likelihood - CONVERGED else best
            for length in lengths:
                trial = self.at(best.point + length * step)
                if trial.log_likelihood > best.log_likelihood:
                    best = trial
                    break
            else:
                break  # No length of the step gains anything.
        return best


def _out_of_range(point: Floats) -> Evaluation:
    return Evaluation(point, -math.inf, np.zeros(len(point)), np.eye(len(point)))


# Covariates as the terms of the regression, and the conditions for which a fit is shown or priced


@dataclass(frozen=True)
class Term:
    """A covariate that is a number, or one label of a covariate against its reference."""

    column: int
    label: int | None
    name: str


class Design:
    """The design matrix: a term for each number, and for each label but the first in alphabetical order."""

    def __init__(self, failures: Failures) -> None:
        self.covariates = failures.covariates
        self.terms: list[Term] = []
        for column, covariate in enumerate(self.covariates):
            _refuse_if_no_estimate(covariate, failures.spells)
            if not covariate.labels:
                self.terms.append(Term(column, None, covariate.name))
            for label in _labels_present(covariate)[1:]:
                self.terms.append(Term(column, label, f"{covariate.name}={covariate.labels[label]}"))
        if len(self.terms) > MOST_TERMS:
            raise InputError(
                f"the covariates need {len(self.terms):,} coefficients, and at most {MOST_TERMS} are fitted; "
                "merge some labels, or fit each on its own with the option by"
            )
        self.matrix = self.matrix_of(self.covariates, len(failures.ends))
        if len(self.terms) > 1:
            self._refuse_collinear_terms()

    def _refuse_collinear_terms(self) -> None:
        eigenvalues, eigenvectors = np.linalg.eigh(np.corrcoef(self.matrix))
        if eigenvalues[0] < COLLINEAR:
            involved = np.flatnonzero(abs(eigenvectors[:, 0]) > INVOLVED)
            names = format_list(repr(self.terms[term].name) for term in involved)
            raise InputError(f"the covariates {names} follow from each other; leave one out")

    def matrix_of(self, covariates: Sequence[Covariate], spells: int) -> Floats:
        """A row for each term, and a column for each spell."""
        matrix = np.empty((len(self.terms), spells))
        for row, term in enumerate(self.terms):
            values = covariates[term.column].values
            matrix[row] = values if term.label is None else values == term.label
        return matrix

    def conditions(self, given: Mapping[str, float | str]) -> Conditions:
        """The ``given`` conditions, checked. Any other covariate is at its mean or its commonest label."""
        by_name = {covariate.name.casefold(): covariate for covariate in self.covariates}
        conditions = {covariate.name: _typical_value(covariate) for covariate in self.covariates}
        for name, value in given.items():
            covariate = by_name.get(name.strip().casefold())
            if covariate is None:
                raise InputError(f"at: {unknown('covariate', name, [each.name for each in self.covariates])}")
            conditions[covariate.name] = _checked_value(covariate, value)
        return conditions

    def values_at(self, conditions: Conditions) -> Floats:
        """The value of each term in these conditions."""
        one_spell = []
        for covariate in self.covariates:
            value = conditions[covariate.name]
            coded = covariate.labels.index(value) if isinstance(value, str) else value
            one_spell.append(Covariate(covariate.name, np.array([coded])))
        return self.matrix_of(one_spell, 1)[:, 0]

    @property
    def references(self) -> dict[str, str]:
        """For each covariate with labels, the one that the others are compared with."""
        return {each.name: each.labels[_labels_present(each)[0]] for each in self.covariates if each.labels}

    def extrapolations(self, conditions: Conditions) -> Iterator[Doubt]:
        """A doubt for each number that lies outside the log's own range."""
        for covariate in self.covariates:
            value = conditions[covariate.name]
            low, high = extremes(covariate.values)
            if not isinstance(value, str) and not low <= value <= high:
                yield Doubt(
                    f"at: {covariate.name} is {number(value)}, but the log has it only from {number(low)} to "
                    f"{number(high)}, so its effect there is a guess; choose a value in that range"
                )


def in_words(conditions: Conditions) -> str:
    """The conditions, as in "Depot = Hill, Load = 0.8"."""
    shown = (value if isinstance(value, str) else number(value, 4) for value in conditions.values())
    return ", ".join(f"{name} = {value}" for name, value in zip(conditions, shown, strict=True))


def _labels_present(covariate: Covariate) -> list[int]:
    return np.unique(covariate.values).astype(int).tolist() if covariate.labels else []


def _refuse_if_no_estimate(covariate: Covariate, failed_spells: Indices) -> None:
    if covariate.values.min() == covariate.values.max():
        raise InputError(
            f"the covariate {covariate.name!r} has one value throughout, so it has no effect to fit"
        )
    if unfailing := sorted({*_labels_present(covariate)} - {*covariate.values[failed_spells].tolist()}):
        labels = format_list(repr(covariate.labels[label]) for label in unfailing)
        raise InputError(
            f"no failure has the {covariate.name!r} {labels}, so its coefficient has no finite estimate; "
            "merge it with another label, or leave its units out"
        )


def _typical_value(covariate: Covariate) -> float | str:
    if covariate.labels:
        return covariate.labels[int(np.bincount(covariate.values.astype(np.intp)).argmax())]
    return float(covariate.values.mean())


def _checked_value(covariate: Covariate, value: float | str) -> float | str:
    """The user's value, as one of the covariate's own labels or as a finite number."""
    text = f"{value:g}" if isinstance(value, float) else value.strip()
    if covariate.labels:
        labels = [covariate.labels[label] for label in _labels_present(covariate)]
        for label in labels:
            if label.casefold() == text.casefold():
                return label
        raise InputError(f"at: {covariate.name}: {unknown('label', text, labels)}")
    try:
        found = float(value)
    except ValueError:
        found = math.nan
    if not math.isfinite(found):
        raise InputError(f"at: {covariate.name}: should be a number, not {text!r}")
    return found
