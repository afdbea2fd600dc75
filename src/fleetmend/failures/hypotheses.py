"""Statistical tests of a log: of trend, of a model's fit, of covariates, and of what a repair does.

Each gives a dictionary with its ``statistic`` and ``p_value``, or raises `NotValidError`.
"""

import math
from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np
from scipy.special import chdtr, chdtrc, ndtr

from fleetmend.core.arrays import Floats
from fleetmend.failures.fitting.estimate import Estimate
from fleetmend.failures.fitting.imperfect import KijimaFit, Runs
from fleetmend.failures.fitting.regression import LARGEST_EXPONENT, RegressionFit
from fleetmend.failures.intensity import TINY, Piecewise, PowerLaw
from fleetmend.failures.observed import Failures, Pooled

WEARING_OUT = "wearing out"
IMPROVING = "improving"
NO_EVIDENCE = "no evidence"

FEWEST_FOR_LAPLACE = 4
"""With fewer failures, their mean position is too far from normal."""
FEWEST_EXPECTED = 5
"""The failures that a cell of a chi-squared test should expect, by Cochran's rule."""
FEWEST_UNITS = 10
"""With fewer units, the score test of their differences is too far from normal."""
MOST_SIMULATED = 60
"""With more failures, the Cramér-von Mises statistic is as good as at its limiting distribution."""
DRAWS = 20_000
LARGEST_LOG_FACTOR = 30
"""This bounds the multiple of the rate in a band, which would go to 0 in a band with no failure."""
ROUNDING = 1e-7
"""A likelihood-ratio statistic below this is 0."""

Test = dict[str, Any]
GRID = np.geomspace(1e-12, 1, 4000)
"""Shares of the range of ages at which expected counts are summed, finer where the rate may be steep."""


class NotValidError(Exception):
    """Why a test does not apply to a log."""


def _require_exact_ages(failures: Failures) -> None:
    if failures.lowers is not None:
        raise NotValidError("needs the age of every failure")


# Trend: does the failure rate change with age?


def trend_verdict(tests: Iterable[Test | None], confidence: float) -> str:
    """A trend is claimed when a test finds it and none finds the opposite. Two tests share the risk."""
    found = {test["direction"] for test in tests if test and test["p_value"] < (1 - confidence) / 2}
    return found.pop() if len(found) == 1 else NO_EVIDENCE


def laplace(failures: Failures) -> Test:
    """Whether failures lie, on average, late or early in their windows, by the normal approximation."""
    shares, widths, form = _positions_in_windows(failures)
    if len(shares) < FEWEST_FOR_LAPLACE:
        raise NotValidError(f"needs {FEWEST_FOR_LAPLACE} failures before the end of observation")
    statistic = float((shares - 0.5) @ widths / math.sqrt(widths @ widths / 12))
    return _trend_test(statistic, 2 * ndtr(-abs(statistic)), statistic > 0, form)


def mil_hdbk_189(failures: Failures) -> Test:
    """The most powerful test against a power law. Under a constant rate it is exactly chi-squared."""
    shares, _, form = _positions_in_windows(failures)
    if not len(shares):
        raise NotValidError("needs a failure before the end of observation")
    statistic = abs(2 * float(np.log(shares).sum()))
    freedom = 2 * len(shares)
    below = chdtr(freedom, statistic)
    above = chdtrc(freedom, statistic)
    return _trend_test(statistic, 2 * min(below, above), below < above, form) | {
        "degrees_of_freedom": freedom
    }


def constant_rate(fit: RegressionFit) -> Test:
    """The test of trend where failures have no exact ages. This likelihood ratio rests on the model."""
    direction = WEARING_OUT if fit.rises else IMPROVING
    return _likelihood_ratio(fit.loss_at_constant_rate, 1) | {"direction": direction}


def _positions_in_windows(failures: Failures) -> tuple[Floats, Floats, str]:
    """Where each failure lies in its window, the window's width, and the name of that form of the test.

    The position is uniform on (0, 1) if the rate is constant. Each spell is its own window, which holds even
    if units differ. The total time on test is the one window (Kvaloy and Lindqvist) where that fails:
    overhauls that end spells thin the repairs at high ages, and so mimic improvement; and staggered or all
    but empty windows show their trend only against each other.
    """
    _require_exact_ages(failures)
    ages, starts, ends = failures.inner
    mostly_inner = 2 * len(ages) > len(failures.ages)
    aligned = failures.starts.max() == failures.pooled.youngest
    if len(failures.ends) == 1 or (mostly_inner and aligned and not failures.cut_by_overhauls):
        return (ages - starts) / (ends - starts), (ends - starts) / failures.oldest, "by unit"
    ages = np.sort(failures.ages)
    if ages[-1] == failures.oldest:  # That failure closes the window.
        ages = ages[:-1]
    times = failures.pooled.time_by(np.append(ages, np.inf))
    return times[:-1] / times[-1], np.ones(len(ages)), "total time on test"


def _trend_test(statistic: float, p_value: float, rising: bool, form: str) -> Test:
    direction = WEARING_OUT if rising else IMPROVING
    return {"statistic": statistic, "p_value": min(float(p_value), 1.0), "direction": direction, "form": form}


# Goodness of fit: does the fitted model describe the log?


def chi_squared(failures: Failures, fitted: Estimate) -> Test:
    """Observed against expected failures, in three more cells of age than the model has parameters."""
    if isinstance(fitted.intensity, Piecewise):
        raise NotValidError("a piecewise rate matches its own bands by construction")
    if fitted.repair:
        failures = Runs(failures, fitted.model).in_virtual_age(fitted.repair.q)
    size = fitted.size - len(fitted.coefficients)  # The parameters that shape the curve by age.
    if failures.lowers is not None:
        return _chi_squared_of_inspections(failures, fitted, size)
    data = failures.pooled
    cells = size + 3
    edges = np.linspace(data.youngest, data.oldest, cells + 1)
    expected = data.expected_in(edges, fitted.intensity)
    if expected.min() < 1 or np.count_nonzero(expected < FEWEST_EXPECTED) > cells / 5:
        # Equal widths break Cochran's rule, so give the cells equal expectations.
        cells = min(cells, len(failures.ages) // FEWEST_EXPECTED)
        if cells <= size:
            raise NotValidError(f"needs {FEWEST_EXPECTED * (size + 1)} failures")
        edges = _edges_of_equal_expectation(data, fitted, cells)
        expected = data.expected_in(edges, fitted.intensity)
    if expected.min() < 1:
        raise NotValidError("the failures are too bunched to fill its cells")
    observed = data.failures_in(edges)
    test = _chi_squared_test(float(((observed - expected) ** 2 / expected).sum()), edges, cells - size)
    return test | {"observed": observed.astype(int).tolist(), "expected": expected.tolist()}


def _edges_of_equal_expectation(data: Pooled, fitted: Estimate, cells: int) -> Floats:
    ages = data.youngest + (data.oldest - data.youngest) * np.append(0, GRID)
    expected = np.append(0, np.cumsum(data.expected_in(ages, fitted.intensity)))
    inner = np.interp(np.arange(1, cells) / cells * expected[-1], expected, ages)
    return np.r_[data.youngest, inner, data.oldest]


def _chi_squared_of_inspections(failures: Failures, fitted: Estimate, size: int) -> Test:
    """The likelihood ratio against a free multiple of the rate in each of a few bands."""
    cells = min(size + 3, len(failures.ages) // FEWEST_EXPECTED)
    ages = np.unique(failures.ages)
    inner = ages
    if len(ages) > cells:
        inner = np.quantile(failures.ages, np.arange(1, cells) / max(cells, 1), method="lower")
    edges = np.unique(np.r_[failures.pooled.youngest, inner[inner < ages[-1]], failures.oldest])
    bands = len(edges) - 1
    if bands <= size:
        raise NotValidError(f"needs {FEWEST_EXPECTED * (size + 1)} failures, at {size + 1} ages")

    def expected_by_band(starts: Floats, ends: Floats) -> Floats:
        lows = starts[:, None].clip(edges[:-1], edges[1:])
        highs = ends[:, None].clip(edges[:-1], edges[1:])
        return fitted.intensity.count_between(lows, highs)

    risks = failures.pooled.at_risk
    ended = failures.spells[failures.inspected]
    watched = risks @ expected_by_band(failures.starts, failures.known_ends)
    within = risks[ended, None] * expected_by_band(failures.known_ends[ended], failures.ends[ended])
    exact = np.bincount(np.searchsorted(edges[1:-1], failures.ages[~failures.inspected]), minlength=bands)

    def loss_and_gradient(log_factors: Floats) -> tuple[float, Floats]:
        factors = np.exp(log_factors)
        counts = np.clip(within @ factors, TINY, LARGEST_EXPONENT)
        log_likelihood = np.log(-np.expm1(-counts)).sum() + exact @ log_factors - watched @ factors
        return -log_likelihood, factors * (watched - 1 / np.expm1(counts) @ within) - exact

    from scipy.optimize import minimize  # Slow to import, and exact ages have no need of it.

    start = np.zeros(bands)
    bounds = [(-LARGEST_LOG_FACTOR, LARGEST_LOG_FACTOR)] * bands
    best = minimize(loss_and_gradient, start, jac=True, method="L-BFGS-B", bounds=bounds)
    statistic = max(2 * float(loss_and_gradient(start)[0] - best.fun), 0.0)
    return _chi_squared_test(statistic, edges, bands - size) | {"form": "likelihood ratio"}


def _chi_squared_test(statistic: float, edges: Floats, freedom: int) -> Test:
    return {
        "statistic": statistic,
        "p_value": float(chdtrc(freedom, statistic)),
        # The fit saw more than these cells, and so costs fewer degrees of freedom (Chernoff and Lehmann).
        "p_value_at_most": float(chdtrc(len(edges) - 2, statistic)),
        "degrees_of_freedom": freedom,
        "edges": edges.tolist(),
    }


def cramer_von_mises(failures: Failures, fitted: Estimate) -> Test:
    """Crow's test: under a power law, (age / end)^beta is uniform."""
    if fitted.repair or not isinstance(fitted.intensity, PowerLaw):
        raise NotValidError("applies to the power law")
    _require_exact_ages(failures)
    if failures.starts.any():
        raise NotValidError("needs every unit observed from age 0")
    ages, _, ends = failures.inner
    beta = unbiased_beta(failures)
    if beta is None or len(ages) < 3:
        raise NotValidError("needs 3 failures before the end of observation")
    statistic = float(_distance_from_uniform(np.sort(ages / ends) ** beta))
    if len(ages) > MOST_SIMULATED:
        p_value = _limiting_tail(statistic)
    else:
        p_value = (DRAWS + 1 - int(np.searchsorted(_simulated(len(ages)), statistic))) / (DRAWS + 1)
    # Overhauls that come more readily with age would bend the distribution too, power law or not.
    return {"statistic": statistic, "p_value": p_value, "conclusive": not failures.cut_by_overhauls}


def unbiased_beta(failures: Failures) -> float | None:
    """Crow's estimate, given each unit's number of failures. Every spell must start at age 0."""
    ages, _, ends = failures.inner
    spread = float(np.log(ends / ages).sum())
    if len(ages) < 2 or not spread or failures.starts.any():
        return None
    return (len(ages) - 1) / spread


def _distance_from_uniform(ordered: Floats) -> Floats:
    """The Cramér-von Mises statistic of each sorted sample."""
    count = ordered.shape[-1]
    return 1 / (12 * count) + ((ordered - (np.arange(count) + 0.5) / count) ** 2).sum(axis=-1)


@cache
def _simulated(count: int) -> Floats:
    """Sorted draws from the statistic's distribution, which depends on the number of failures alone."""
    logs = np.sort(-np.random.default_rng(count).standard_exponential((DRAWS, count)))
    return np.sort(_distance_from_uniform(np.exp(-logs * (count - 1) / logs.sum(axis=1, keepdims=True))))


@cache
def _limiting_weights() -> Floats:
    """With many failures, the statistic is a sum of squared normals with these weights, largest first."""
    grid = (np.arange(120) + 0.5) / 120
    lost = grid * np.log(grid)  # What estimating beta takes from the Brownian bridge.
    covariance = np.minimum.outer(grid, grid) - np.outer(grid, grid) - np.outer(lost, lost)
    return np.linalg.eigvalsh(covariance / len(grid))[::-1]


def _limiting_tail(statistic: float) -> float:
    """The p-value by Smirnov's alternating series, with Gauss-Chebyshev quadrature between each two poles."""
    weights = _limiting_weights()
    low = 1 / weights[0:40:2, None]
    high = 1 / weights[1:40:2, None]
    nodes = low + (high - low) * (1 - np.cos((np.arange(40) + 0.5) * np.pi / 40)) / 2
    determinant = abs(np.prod(1 - nodes[..., None] * weights, axis=-1))
    terms = np.exp(-statistic * nodes / 2) / nodes * np.sqrt((nodes - low) * (high - nodes) / determinant)
    return float(np.clip(terms.mean(axis=1) @ (-1.0) ** np.arange(len(low)), 0, 1))


def units_alike(failures: Failures, fitted: Estimate) -> Test:
    """Dean and Lawless's score test of whether units' counts vary more than Poisson counts do."""
    if fitted.repair:
        raise NotValidError("applies to minimal repair")
    if failures.unit_count < FEWEST_UNITS:
        raise NotValidError(f"needs {FEWEST_UNITS} units")
    _require_exact_ages(failures)
    by_spell = failures.pooled.at_risk * fitted.intensity.count_between(failures.starts, failures.ends)
    expected = np.bincount(failures.units, by_spell)
    observed = np.bincount(failures.units[failures.spells], minlength=len(expected))
    statistic = float(((observed - expected) ** 2 - observed).sum() / math.sqrt(2 * expected @ expected))
    return {"statistic": statistic, "p_value": float(ndtr(-statistic))}


# Covariates: does any have an effect?


def covariates(fit: RegressionFit) -> Test:
    """The test that no covariate has an effect. ``each`` tests one of them, with the others in the model."""
    names = [covariate.name for covariate in fit.design.covariates]
    each = {name: _likelihood_ratio(*fit.loss_without({column})) for column, name in enumerate(names)}
    return _likelihood_ratio(*fit.loss_without(set(range(len(names))))) | {"each": each}


def _likelihood_ratio(loss: float, freedom: int) -> Test:
    return {"statistic": 2 * loss, "p_value": float(chdtrc(freedom, 2 * loss)), "degrees_of_freedom": freedom}


# Imperfect repair: could it be one of its two extremes?


def minimal_repair(fit: KijimaFit) -> Test:
    """The test that a repair leaves a unit as old as it was."""
    return _test_extreme_q(fit, 1.0)


def renewal(fit: KijimaFit) -> Test:
    """The test that a repair makes a unit as good as new."""
    if fit.ties:
        raise NotValidError("a tie would be a life of length 0")
    return _test_extreme_q(fit, 0.0)


def _test_extreme_q(fit: KijimaFit, q: float) -> Test:
    """A likelihood ratio. At an end of the range of q, half the statistic's mass is at 0 (Chernoff)."""
    statistic = 2 * float(fit.peak.log_likelihoods[0] - fit.at(q).log_likelihoods[0])
    if statistic < ROUNDING:
        return {"statistic": 0.0, "p_value": 1.0}
    return {"statistic": statistic, "p_value": math.erfc(math.sqrt(statistic / 2)) / 2}
