"""The power law and the log-linear rate with covariates, or with failures that were found at inspections.

On its own scale u of age (see `exposure`), the rate of a unit with the covariates x is exp(a + b u + g x):
proportional hazards. Let m be the failures that it expects in a span. An exact failure adds the logarithm of
the rate to the log-likelihood, a span that was observed adds -m, and a span in which a life is only known to
have ended adds log(1 - exp(-m)). A point is (a, b, g), with each covariate centred and scaled.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.view import number
from fleetmend.errors import InputError, format_list, unknown
from fleetmend.failures.fitting import lives
from fleetmend.failures.fitting.estimate import Estimate, Intervals, NoMaximumError, Uncertainty, allowed_loss
from fleetmend.failures.fitting.exposure import span_moments
from fleetmend.failures.fitting.monotone import LEAST_BETA, extremes, rising_root, term_intervals
from fleetmend.failures.intensity import Intensity, LogLinear, PowerLaw
from fleetmend.failures.observed import Covariate, Failures
from fleetmend.findings import Doubt

# JOINED: Covariates as the terms of a regression, and the conditions for which a fit is shown or priced.


MOST_TERMS = 60
COLLINEAR = 1e-10
"""The least eigenvalue of the terms' correlations at which their effects can still be told apart."""

Conditions = dict[str, float | str]
"""A number or a label for each covariate."""


@dataclass(frozen=True)
class Term:
    """A covariate that is a number, or one label of a covariate against its reference."""

    column: int
    label: int | None
    name: str


class Design:
    """A term for each number, and for each label but the first in alphabetical order."""

    def __init__(self, failures: Failures) -> None:
        self.covariates, self.terms = failures.covariates, list[Term]()
        for column, covariate in enumerate(self.covariates):
            _check(covariate, failures.spells)
            if not covariate.labels:
                self.terms.append(Term(column, None, covariate.name))
            for label in _present(covariate)[1:]:
                self.terms.append(Term(column, label, f"{covariate.name}={covariate.labels[label]}"))
        if len(self.terms) > MOST_TERMS:
            raise InputError(
                f"the covariates need {len(self.terms):,} coefficients, and at most {MOST_TERMS} are fitted; "
                "merge some labels, or fit each on its own with the option by"
            )
        self.matrix = self.matrix_of(self.covariates, len(failures.ends))
        """A row for each term, and a column for each spell."""
        if len(self.terms) > 1:
            strengths, blends = np.linalg.eigh(np.corrcoef(self.matrix))
            if strengths[0] < COLLINEAR:
                alike = [
                    repr(term.name)
                    for term, share in zip(self.terms, blends[:, 0], strict=True)
                    if abs(share) > 1e-3
                ]
                raise InputError(f"the covariates {format_list(alike)} follow from each other; leave one out")

    def matrix_of(self, covariates: Sequence[Covariate], spells: int) -> Floats:
        rows = [
            covariates[term.column].values
            if term.label is None
            else covariates[term.column].values == term.label
            for term in self.terms
        ]
        return np.array(rows, dtype=float).reshape(len(rows), spells)

    def conditions(self, given: Mapping[str, float | str]) -> Conditions:
        """The ``given`` ones, checked. Any other covariate is at its mean, or at its commonest label."""
        own = {covariate.name.casefold(): covariate for covariate in self.covariates}
        chosen: Conditions = {}
        for name, value in given.items():
            if (covariate := own.get(name.strip().casefold())) is None:
                raise InputError(f"at: {unknown('covariate', name, [each.name for each in self.covariates])}")
            chosen[covariate.name] = _stated(covariate, value)
        return {each.name: chosen.get(each.name, _typical(each)) for each in self.covariates}

    def values_at(self, conditions: Conditions) -> Floats:
        """Of each term."""
        units = []
        for each in self.covariates:
            value = conditions[each.name]
            units.append(
                Covariate(
                    each.name, np.array([each.labels.index(value) if isinstance(value, str) else value])
                )
            )
        return self.matrix_of(units, 1)[:, 0]

    @property
    def references(self) -> dict[str, str]:
        """For each covariate with labels, the one that the others are compared with."""
        return {each.name: each.labels[_present(each)[0]] for each in self.covariates if each.labels}

    def extrapolations(self, conditions: Conditions) -> list[str]:
        return [
            Doubt(
                f"at: {each.name} is {number(value)}, but the log has it only from "
                f"{number(each.values.min())} to {number(each.values.max())}, so its effect there is a "
                "guess; choose a value in that range"
            )
            for each in self.covariates
            if not isinstance(value := conditions[each.name], str)
            and not each.values.min() <= value <= each.values.max()
        ]


def in_words(conditions: Conditions) -> str:
    shown = (value if isinstance(value, str) else number(value, 4) for value in conditions.values())
    return ", ".join(f"{name} = {value}" for name, value in zip(conditions, shown, strict=True))


def _present(covariate: Covariate) -> list[int]:
    return np.unique(covariate.values).astype(int).tolist() if covariate.labels else []


def _check(covariate: Covariate, failed: Indices) -> None:
    if covariate.values.min() == covariate.values.max():
        raise InputError(
            f"the covariate {covariate.name!r} has one value throughout, so it has no effect to fit"
        )
    if idle := sorted({*_present(covariate)} - {*covariate.values[failed].tolist()}):
        labels = format_list(repr(covariate.labels[label]) for label in idle)
        raise InputError(
            f"no failure has the {covariate.name!r} {labels}, so its coefficient has no finite estimate; "
            "merge it with another label, or leave its units out"
        )


def _typical(covariate: Covariate) -> float | str:
    if covariate.labels:
        return covariate.labels[int(np.bincount(covariate.values.astype(np.intp)).argmax())]
    return float(covariate.values.mean())


def _stated(covariate: Covariate, value: float | str) -> float | str:
    text = f"{value:g}" if isinstance(value, float) else value.strip()
    if covariate.labels:
        labels = [covariate.labels[label] for label in _present(covariate)]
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


MOST_STEPS = 100
CONVERGED = 1e-9
"""A step of Newton's method that promises less log-likelihood than this is the last."""
FLAT = 1e-6
"""With less information than this in some direction, the likelihood only creeps towards a limit."""
WELL_KNOWN = 0.05
"""Below this standard error, of a scaled parameter, the log-likelihood is as good as quadratic."""
ANGLES = 48
FARTHEST = 1e3
"""A region that reaches this many times as far as its quadratic approximation has no edge there."""
LARGEST_EXPONENT = 700.0


class Peak(NamedTuple):
    point: Floats
    log_likelihood: float
    gradient: Floats
    information: Floats


class Likelihood:
    """For a power law, a is the logarithm of the mean count at the oldest age, and otherwise of the rate."""

    def __init__(self, failures: Failures, covariates: Floats, power_law: bool) -> None:
        self.power_law, self.oldest = power_law, failures.oldest
        self.scale = failures.oldest - failures.pooled.youngest
        unknown, known_ends = failures.inspected, failures.known_ends
        watched, ended = np.flatnonzero(known_ends > failures.starts), failures.spells[unknown]
        spans = np.vstack(
            [
                np.repeat([0.0, 1.0], [len(watched), len(ended)]),
                np.append(failures.starts[watched], known_ends[ended]),
                np.append(known_ends[watched], failures.ends[ended]),
                covariates[:, np.append(watched, ended)],
            ]
        )
        # A row with a count stands for a run of like spans.
        firsts = np.flatnonzero(np.append(True, (spans[:, 1:] != spans[:, :-1]).any(axis=0)))
        self._counts = np.diff(firsts, append=spans.shape[1]).astype(float)
        (kinds, lows, highs), self._covariates = spans[:3, firsts], spans[3:, firsts]
        self._ended = slice(int(np.searchsorted(kinds, 1)), None)
        self._highs = self._scaled(highs)
        with np.errstate(divide="ignore"):
            self._widths = np.log1p((highs - lows) / lows) if power_law else (highs - lows) / self.scale
        ages, spells = failures.ages[~unknown], failures.spells[~unknown]
        self._exact = np.r_[len(ages), self._scaled(ages).sum(), covariates[:, spells].sum(axis=1)]
        self._jacobian = float(np.log(ages).sum()) if power_law else len(ages) * math.log(self.scale)
        self._failures = len(failures.ages)

    def _scaled(self, ages: Floats) -> Floats:
        return np.log(ages / self.oldest) if self.power_law else (ages - self.oldest) / self.scale

    @np.errstate(all="ignore")
    def at(self, point: Floats) -> Peak:
        """With a log-likelihood of minus infinity where the point is out of range."""
        slope, exact, size = point[1], self._exact[0], len(point)
        if self.power_law and slope < LEAST_BETA:
            return Peak(point, -math.inf, np.zeros(size), np.eye(size))
        logs, means, variances = span_moments(self._highs, self._widths, slope)
        value, gradient, bend = float(self._exact @ point) - self._jacobian, self._exact.copy(), 0.0
        if self.power_law:  # The rate has the factor beta.
            logs, means, variances = logs + math.log(slope), means + 1 / slope, variances - slope**-2
            value, gradient[1], bend = (
                value + exact * math.log(slope),
                gradient[1] + exact / slope,
                exact / slope**2,
            )
        expected = np.exp(np.minimum(point[0] + logs + point[2:] @ self._covariates, LARGEST_EXPONENT))
        # Each span's term, and its first two derivatives in the logarithm of m.
        terms, first, second = -expected, -expected, -expected
        ended = expected[self._ended]
        terms[self._ended], first[self._ended] = np.log(-np.expm1(-ended)), ended / np.expm1(ended)
        second[self._ended] = first[self._ended] * (1 - ended - first[self._ended])
        slopes = np.vstack([np.ones(len(means)), means, self._covariates])
        value, first = value + float(self._counts @ terms), self._counts * first
        information = -(slopes * (self._counts * second)) @ slopes.T
        information[1, 1] += bend - first @ variances
        if not (math.isfinite(value) and np.isfinite(information).all()):
            return Peak(point, -math.inf, np.zeros(size), np.eye(size))
        return Peak(point, value, gradient + slopes @ first, information)

    @property
    def start(self) -> Floats:
        """A constant rate, the same for all."""
        slope = float(self.power_law)
        time = self._counts @ np.exp(span_moments(self._highs, self._widths, slope)[0])
        return np.r_[math.log(self._failures / time), slope, np.zeros(len(self._covariates))]

    @np.errstate(all="ignore")
    def climb(self, point: Floats, free: Floats) -> Peak:
        """Newton's method along the columns of ``free``, turned uphill where that is not concave."""
        peak = self.at(point)
        for _ in range(MOST_STEPS if free.size and peak.log_likelihood > -math.inf else 0):
            bends, axes = np.linalg.eigh(free.T @ peak.information @ free)
            step = free @ axes @ (peak.gradient @ free @ axes / np.maximum(abs(bends), FLAT**2))
            promise, reach = peak.gradient @ step, 5 * max(1, abs(peak.point[1]))
            if promise < CONVERGED**2:
                break
            for length in 0.5 ** np.arange(30) * min(1, reach / abs(step).max()):
                trial = self.at(peak.point + length * step)
                if trial.log_likelihood > peak.log_likelihood - CONVERGED * (promise < CONVERGED):
                    peak = trial
                    break
                if promise < CONVERGED:
                    return peak
            else:
                break
            if promise < CONVERGED:
                break
        return peak


class RegressionFit:
    """``at`` holds the conditions of the estimate's intensity. The intervals are of the baseline."""

    def __init__(self, failures: Failures, model: str, at: Mapping[str, float | str] | None = None) -> None:
        self.model, self.design, self.given = model, Design(failures), at or {}
        self.conditions = self.design.conditions(self.given)
        matrix, numeric = self.design.matrix, [term.label is None for term in self.design.terms]
        self._centres, self._scales = matrix.mean(axis=1), np.where(numeric, matrix.std(axis=1), 1.0)
        scaled = (matrix - self._centres[:, None]) / self._scales[:, None]
        self.likelihood, self._inspected = (
            Likelihood(failures, scaled, model == "power-law"),
            failures.lowers is not None,
        )
        self._axes = np.eye(2 + len(matrix))

    @cached_property
    def peak(self) -> Peak:
        return self.likelihood.climb(self.likelihood.start, self._axes)

    @cached_property
    def _covariance(self) -> Floats:
        return np.linalg.inv(self.peak.information).astype(float)

    def estimate(self) -> Estimate:
        peak = self.peak
        sizes = np.r_[1, max(1, abs(peak.point[1])), np.ones(len(self._scales))]
        strengths, directions = np.linalg.eigh(peak.information * np.outer(sizes, sizes))
        if peak.log_likelihood == -math.inf or strengths[0] < FLAT or abs(peak.gradient * sizes).max() > 1e-3:
            raise NoMaximumError(self.model, self._why_no_maximum(directions[:, 0]))
        names = [term.name for term in self.design.terms]
        return Estimate(
            self._intensity(*self._plane(self.design.values_at(self.conditions)) @ peak.point),
            peak.log_likelihood,
            len(peak.point),
            tuple(self.design.extrapolations(self.conditions)),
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
        """Where every number is 0, and every label is its reference."""
        return self._intensity(*self._plane(np.zeros(len(self._scales))) @ self.peak.point)

    def adjusted(self, failures: Failures) -> Failures:
        """With each spell's rate as a multiple of that in the fit's conditions."""
        if not self.design.terms:
            return failures
        values = self.design.matrix_of(failures.covariates, len(failures.ends))
        logs = self.peak.point[2:] / self._scales @ (values - self.design.values_at(self.conditions)[:, None])
        return replace(failures, risks=np.exp(logs.clip(-LARGEST_EXPONENT / 2, LARGEST_EXPONENT / 2)))

    def _plane(self, values: Floats) -> Floats:
        """The matrix that takes a point to the (a, b) of a unit with these values of the terms."""
        return np.vstack([np.r_[1, 0, (values - self._centres) / self._scales], self._axes[1]])

    def _intensity(self, level: float, slope: float) -> Intensity:
        oldest, scale = self.likelihood.oldest, self.likelihood.scale
        if self.likelihood.power_law:
            return PowerLaw(
                float(slope), oldest, math.exp(np.clip(level, -LARGEST_EXPONENT, LARGEST_EXPONENT))
            )
        return LogLinear(float(level - math.log(scale) - slope * oldest / scale), float(slope / scale))

    def intervals(self, failures: Failures, confidence: float) -> Uncertainty:
        drop, errors = allowed_loss(confidence), np.sqrt(np.diag(self._covariance))
        errors[1] /= max(1, abs(self.peak.point[1]))
        quadratic = bool(errors[1:].max() < WELL_KNOWN and len(failures.ages) > WELL_KNOWN**-2)
        levels, slopes = self._edge(np.zeros(len(self._scales)), drop, quadratic)
        oldest, scale = self.likelihood.oldest, self.likelihood.scale
        if self.likelihood.power_law:
            intervals = term_intervals(slopes, levels, oldest)
            if slopes.min() <= 2 * LEAST_BETA:
                intervals["beta"][0] = 0.0
        else:
            alphas = levels - math.log(scale) - slopes * oldest / scale
            intervals = {"alpha": extremes(alphas), "beta": extremes(slopes / scale)}
        if self.design.terms:
            intervals["coefficients"] = self._coefficient_intervals(drop, quadratic)
        method = "observed information" if quadratic else "profile likelihood"
        return Uncertainty(intervals, method, partial(self._life_intervals, drop, quadratic))

    def _life_intervals(self, drop: float, quadratic: bool) -> lives.LifeIntervals:
        levels, slopes = self._edge(self.design.values_at(self.conditions), drop, quadratic)
        if self.likelihood.power_law:
            return lives.of_power_laws(slopes, levels, self.likelihood.oldest)
        return lives.of_region(map(self._intensity, levels[::4], slopes[::4]))

    def _coefficient_intervals(self, drop: float, quadratic: bool) -> Intervals:
        intervals = {}
        for at, (term, scale) in enumerate(zip(self.design.terms, self._scales, strict=True), 2):
            direction = self._covariance[at] * math.sqrt(2 * drop / self._covariance[at, at])
            free = np.delete(self._axes, at, axis=1)
            reach = [
                side * (1 if quadratic else self._reach(side * direction, free, drop)) for side in (-1, 1)
            ]
            steps = [math.copysign(math.inf, each) if abs(each) >= FARTHEST else each for each in reach]
            intervals[term.name] = [
                float(self.peak.point[at] + step * direction[at]) / scale for step in steps
            ]
        return intervals

    def _edge(self, values: Floats, drop: float, quadratic: bool) -> Floats:
        """Points (a, b) round the likelihood region of a unit with these values of the terms."""
        plane, fine = self._plane(values), np.linspace(0, 2 * np.pi, 10 * ANGLES, endpoint=False)
        covariance = plane @ self._covariance @ plane.T
        ellipse = math.sqrt(2 * drop) * np.linalg.cholesky(covariance) @ [np.cos(fine), np.sin(fine)]
        if not quadratic:
            directions = self._covariance @ plane.T @ np.linalg.solve(covariance, ellipse[:, ::10])
            free = np.linalg.svd(plane)[2][2:].T
            reach = np.array([self._reach(direction, free, drop) for direction in directions.T])
            ellipse /= np.interp(fine, fine[::10], 1 / reach, period=2 * np.pi)
        edge = (plane @ self.peak.point)[:, None] + ellipse
        edge[1] = edge[1].clip(LEAST_BETA if self.likelihood.power_law else -np.inf)
        return edge

    def _reach(self, direction: Floats, free: Floats, drop: float) -> float:
        """How many times ``direction`` one can go, at the best of ``free``, until ``drop`` is lost."""
        top, farthest = self.peak, FARTHEST
        held = abs(free[1]).max(initial=0) < CONVERGED
        if self.likelihood.power_law and held and direction[1] < 0:
            farthest = min(FARTHEST, (top.point[1] - 1.5 * LEAST_BETA) / -direction[1])

        def excess(steps: float) -> tuple[float, float]:
            point = top.point + steps * direction
            if self.likelihood.power_law and not held:
                point[1] = max(point[1], top.point[1] / 10)
            peak = self.likelihood.climb(point, free)
            # The root of the loss is all but linear, so that Newton's method needs few steps.
            root = math.sqrt(max(top.log_likelihood - peak.log_likelihood, CONVERGED))
            return root - math.sqrt(drop), -float(peak.gradient @ direction) / (2 * root)

        return rising_root(excess, min(1, farthest / 2), 0, farthest, 1e-4)

    def loss_without(self, columns: set[int]) -> tuple[float, int]:
        """The log-likelihood that is lost without some covariates, and the number of their terms."""
        dropped = [at for at, term in enumerate(self.design.terms, 2) if term.column in columns]
        return self._loss(dropped, 0.0), len(dropped)

    @property
    def loss_at_constant_rate(self) -> float:
        return self._loss([1], float(self.likelihood.power_law))

    @property
    def rises(self) -> bool:
        return bool(self.peak.point[1] > self.likelihood.power_law)

    def _loss(self, held: list[int], value: float) -> float:
        point = self.likelihood.start
        point[held] = value
        lower = self.likelihood.climb(point, np.delete(self._axes, held, axis=1))
        return max(self.peak.log_likelihood - lower.log_likelihood, 0.0)

    def draws(self, count: int, rng: Generator) -> Iterator[Intensity]:
        """Intensities in the fit's conditions, from the normal law of the estimates, and of log beta."""
        plane = self._plane(self.design.values_at(self.conditions))
        (level, slope), covariance = plane @ self.peak.point, plane @ self._covariance @ plane.T
        tilt = covariance[0, 1] / covariance[1, 1]
        errors = np.sqrt([covariance[0, 0] - tilt * covariance[0, 1], covariance[1, 1]])
        for own, shift in rng.standard_normal((count, 2)) * errors:
            shift = slope * math.expm1(min(shift / slope, 5)) if self.likelihood.power_law else shift
            yield self._intensity(
                level + own + tilt * shift,
                max(slope + shift, 1e-3) if self.likelihood.power_law else slope + shift,
            )
