"""The ages at which an intensity takes given values, and the age at which a condition stops holding."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fleetmend.core.arrays import Floats
from fleetmend.failures.intensity import Bathtub, Intensity, LogLinear, Piecewise, PowerLaw
from fleetmend.overhaul.renewal.partial_overhaul import Settled


def ages_at_rates(intensity: Intensity, rates: Floats) -> Floats:
    """Every age at which the intensity passes through one of ``rates`` other than by a jump, in no order."""
    rates = rates[(rates > 0) & np.isfinite(rates)]
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        match intensity:
            case PowerLaw():
                ages = np.exp(_log_age(intensity, np.log(rates)))
            case LogLinear(alpha, beta):
                ages = (np.log(rates) - alpha) / beta
            case Bathtub(terms):
                ages = np.exp(_log_ages_of_sum(terms, np.log(rates)))
            case Settled(LogLinear(alpha, beta), removed) if beta > 0:
                # The rate lies above the base's at the end of a cycle, which brackets the crossing.
                latest = removed * (np.log(rates) - alpha) / beta
                ages = np.array([_rising_to(intensity, *pair) for pair in zip(rates, latest, strict=True)])
            case Piecewise() | Settled():  # Under a falling log-linear rate, the cost only falls.
                ages = np.empty(0)
            case _:
                raise TypeError(f"the crossings of a {type(intensity).__name__} are not known")
    return ages[ages > 0]


def _rising_to(intensity: Intensity, rate: float, latest: float) -> float:
    if latest <= 0:
        return 0.0
    return float(last_where(lambda ages: intensity.rate(ages) < rate, 0.0, latest, 1e-13)[0])


def _log_rate_at_one(term: PowerLaw) -> float:
    return np.log(term.count) + np.log(term.beta) - term.beta * np.log(term.scale)


def _log_age(term: PowerLaw, log_rates: Floats) -> Floats:
    return (log_rates - _log_rate_at_one(term)) / (term.beta - 1) if term.beta != 1 else np.empty(0)


def _log_ages_of_sum(terms: tuple[PowerLaw, PowerLaw], log_rates: Floats) -> Floats:
    """The log of the rate is convex in the log of the age. So from the age at which one term alone takes a
    value, Newton's method moves straight to the crossing on that side, and turns back only if there is none.
    """
    (first, second), found = terms, [np.empty(0)]
    offsets = _log_rate_at_one(first), _log_rate_at_one(second)
    for term in terms:
        if term.beta == 1:
            continue
        x, slope = _log_age(term, log_rates), term.beta - 1
        for _ in range(100):
            one, other = offsets[0] + (first.beta - 1) * x, offsets[1] + (second.beta - 1) * x
            total = np.logaddexp(one, other)
            gradient = (first.beta - 1) * np.exp(one - total) + (second.beta - 1) * np.exp(other - total)
            x = np.where(gradient * slope > 0, x - (total - log_rates) / gradient, np.nan)
            if not (total - log_rates > 1e-13)[np.isfinite(x)].any():
                break
        found.append(x)
    return np.concatenate(found)


def last_where(
    holds: Callable[[Floats], Any], inside: ArrayLike, outside: ArrayLike, tolerance: float
) -> Floats:
    """For each pair, the last value on the way from ``inside`` to ``outside`` at which a condition holds.

    Each round narrows the ranges 32 times, on a log scale where it can, down to a relative ``tolerance``.
    """
    inside, outside = np.atleast_1d(inside), np.atleast_1d(outside)
    rows, way = np.arange(len(inside)), np.linspace(0, 1, 33)
    for _ in range(14):
        if (abs(outside - inside) <= tolerance * inside).all():
            break
        start, stop = inside[:, None], outside[:, None]
        values = np.where(
            np.minimum(start, stop) > 0, start ** (1 - way) * stop**way, start + (stop - start) * way
        )
        values[:, 0], values[:, -1] = inside, outside
        held = holds(values[:, 1:-1].ravel()).reshape(len(rows), -1)
        last = np.cumprod(held, axis=1).sum(axis=1)
        inside, outside = values[rows, last], values[rows, last + 1]
    return inside
