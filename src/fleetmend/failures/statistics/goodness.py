"""Tests of the hypothesis that the fitted model describes the log."""

import math
from functools import cache

import numpy as np
from scipy.special import chdtrc, ndtr

from fleetmend.core.arrays import Floats
from fleetmend.failures.fitting.estimate import Estimate
from fleetmend.failures.fitting.imperfect import Runs
from fleetmend.failures.intensity import Piecewise, PowerLaw
from fleetmend.failures.observed import Failures
from fleetmend.failures.statistics.trend import NotValidError, Test, require_exact_ages

AMPLE = 5
"""The failures that a cell should expect."""
MOST_SIMULATED, DRAWS = 60, 20_000
FEWEST_UNITS = 10


def chi_squared(failures: Failures, fitted: Estimate) -> Test:
    """Observed against expected failures, in three more cells of age than the model has parameters."""
    if isinstance(fitted.intensity, Piecewise):
        raise NotValidError("a piecewise rate matches its own bands by construction")
    if fitted.repair:
        failures = Runs(failures, fitted.model).in_virtual_age(fitted.repair.q)
    if failures.lowers is not None:
        return _in_bands(failures, fitted)
    size = _size(fitted)
    data, cells = failures.pooled, size + 3
    edges = np.linspace(data.youngest, data.oldest, cells + 1)
    expected = data.expected_in(edges, fitted.intensity)
    if expected.min() < 1 or np.count_nonzero(expected < AMPLE) > cells / 5:
        # Equal widths break Cochran's rule, so give the cells equal expectations.
        cells = min(cells, len(failures.ages) // AMPLE)
        if cells <= size:
            raise NotValidError(f"needs {AMPLE * (size + 1)} failures")
        edges = _even_edges(failures, fitted, cells)
        expected = data.expected_in(edges, fitted.intensity)
    if expected.min() < 1:
        raise NotValidError("the failures are too bunched to fill its cells")
    observed = data.failures_in(edges)
    test = _chi_squared_test(float(((observed - expected) ** 2 / expected).sum()), edges, cells - size)
    return test | {"observed": observed.astype(int).tolist(), "expected": expected.tolist()}


def _in_bands(failures: Failures, fitted: Estimate) -> Test:
    """For inspections: the likelihood ratio against a free multiple of the rate in each of a few bands."""
    cells = min(_size(fitted) + 3, len(failures.ages) // AMPLE)
    inner = np.quantile(failures.ages, np.arange(1, cells) / max(cells, 1), method="lower")
    if len(ages := np.unique(failures.ages)) <= cells:
        inner = ages
    edges = np.unique(np.r_[failures.pooled.youngest, inner[inner < ages[-1]], failures.oldest])
    if (freedom := len(edges) - 1 - _size(fitted)) < 1:
        raise NotValidError(f"needs {AMPLE * (_size(fitted) + 1)} failures, at {_size(fitted) + 1} ages")

    def expected(starts: Floats, ends: Floats) -> Floats:
        return fitted.intensity.count_between(
            *(ages[:, None].clip(edges[:-1], edges[1:]) for ages in (starts, ends))
        )

    risks, ended = failures.pooled.at_risk, failures.spells[failures.inspected]
    watched = risks @ expected(failures.starts, failures.known_ends)
    within = risks[ended, None] * expected(failures.known_ends[ended], failures.ends[ended])
    exact = np.bincount(
        np.searchsorted(edges[1:-1], failures.ages[~failures.inspected]), minlength=len(watched)
    )

    def loss(logs: Floats) -> tuple[float, Floats]:
        factors = np.exp(logs)
        counts = np.clip(within @ factors, 1e-300, 700)
        value = np.log(-np.expm1(-counts)).sum() + exact @ logs - watched @ factors
        return -value, factors * (watched - 1 / np.expm1(counts) @ within) - exact

    from scipy.optimize import minimize  # Slow to import, and exact ages have no need of it.

    start = np.zeros(len(watched))
    best = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=[(-30, 30)] * len(start))
    statistic = max(2 * float(loss(start)[0] - best.fun), 0.0)
    return _chi_squared_test(statistic, edges, freedom) | {"form": "likelihood ratio"}


def _size(fitted: Estimate) -> int:
    """The parameters that shape the curve by age."""
    return fitted.size - len(fitted.coefficients)


def _chi_squared_test(statistic: float, edges: Floats, freedom: int) -> Test:
    return {
        "statistic": statistic,
        "p_value": float(chdtrc(freedom, statistic)),
        # The fit saw more than these cells, and so costs fewer degrees of freedom (Chernoff and Lehmann).
        "p_value_at_most": float(chdtrc(len(edges) - 2, statistic)),
        "degrees_of_freedom": freedom,
        "edges": edges.tolist(),
    }


def _even_edges(failures: Failures, fitted: Estimate, cells: int) -> Floats:
    data = failures.pooled
    ages = data.youngest + (data.oldest - data.youngest) * np.append(0, np.geomspace(1e-12, 1, 4000))
    expected = np.append(0, np.cumsum(data.expected_in(ages, fitted.intensity)))
    inner = np.interp(np.arange(1, cells) / cells * expected[-1], expected, ages)
    return np.r_[data.youngest, inner, data.oldest]


def unbiased_beta(failures: Failures) -> float | None:
    """Crow's estimate, given each unit's number of failures. Every spell must start at age 0."""
    ages, _, ends = failures.inner
    spread = float(np.log(ends / ages).sum())
    return (len(ages) - 1) / spread if len(ages) > 1 and spread and not failures.starts.any() else None


def cramer_von_mises(failures: Failures, fitted: Estimate) -> Test:
    """Crow's test: under a power law, (age / end)^beta is uniform."""
    if fitted.repair or not isinstance(fitted.intensity, PowerLaw):
        raise NotValidError("applies to the power law")
    require_exact_ages(failures)
    if failures.starts.any():
        raise NotValidError("needs every unit observed from age 0")
    (ages, _, ends), beta = failures.inner, unbiased_beta(failures)
    if beta is None or len(ages) < 3:
        raise NotValidError("needs 3 failures before the end of observation")
    statistic = float(_distance(np.sort(ages / ends) ** beta))
    if len(ages) > MOST_SIMULATED:
        p_value = _limiting_tail(statistic)
    else:
        p_value = (DRAWS + 1 - int(np.searchsorted(_simulated(len(ages)), statistic))) / (DRAWS + 1)
    # Overhauls that come more readily with age would bend the distribution too, power law or not.
    return {"statistic": statistic, "p_value": p_value, "conclusive": not failures.cut_by_overhauls}


def _distance(ordered: Floats) -> Floats:
    count = ordered.shape[-1]
    return 1 / (12 * count) + ((ordered - (np.arange(count) + 0.5) / count) ** 2).sum(axis=-1)


@cache
def _simulated(count: int) -> Floats:
    """The statistic's distribution, which depends on the number of failures alone."""
    logs = np.sort(-np.random.default_rng(count).standard_exponential((DRAWS, count)))
    return np.sort(_distance(np.exp(-logs * (count - 1) / logs.sum(axis=1, keepdims=True))))


@cache
def _limiting_weights() -> Floats:
    """With many failures, the statistic is a sum of squared normals with these weights, largest first."""
    grid = (np.arange(120) + 0.5) / 120
    lost = grid * np.log(grid)  # What estimating beta takes from the Brownian bridge.
    covariance = np.minimum.outer(grid, grid) - np.outer(grid, grid) - np.outer(lost, lost)
    return np.linalg.eigvalsh(covariance / len(grid))[::-1]


def _limiting_tail(statistic: float) -> float:
    """Smirnov's alternating series, by Gauss-Chebyshev quadrature between each pair of poles."""
    weights = _limiting_weights()
    low, high = 1 / weights[0:40:2, None], 1 / weights[1:40:2, None]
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
    require_exact_ages(failures)
    each = failures.pooled.at_risk * fitted.intensity.count_between(failures.starts, failures.ends)
    expected = np.bincount(failures.units, each)
    observed = np.bincount(failures.units[failures.spells], minlength=len(expected))
    statistic = float(((observed - expected) ** 2 - observed).sum() / math.sqrt(2 * expected @ expected))
    return {"statistic": statistic, "p_value": float(ndtr(-statistic))}
