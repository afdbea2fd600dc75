"""Sums over a chain's states, in logarithms, since a product of a few hundred rates overflows."""

import numpy as np

from fleetmend.core.arrays import Floats

LOG_CAP = 450.0
"""Relative values stop at e to this power, far beyond any price at which a mode would change."""


def log_weights(log_ratios: Floats) -> Floats:
    """Accumulate the ratios of neighbouring states outwards from the peak, where precision counts most."""
    weights = np.zeros((*log_ratios.shape[:-1], log_ratios.shape[-1] + 1))
    np.cumsum(log_ratios, axis=-1, out=weights[..., 1:])
    if weights.ndim > 1:
        return weights - weights.max(axis=-1, keepdims=True)
    peak = int(weights.argmax())
    weights[:peak] = -log_ratios[:peak][::-1].cumsum()[::-1]
    weights[peak] = 0
    weights[peak + 1 :] = log_ratios[peak:].cumsum()
    return weights


def gain_and_slack(logs: Floats, costs: Floats, precision: float) -> tuple[float, float]:
    """The mean cost, and a margin well above its rounding error.

    A second peak, across a deep valley, multiplies any error in the gain by the time it takes to leave.
    Lowering the gain by the margin settles a tie between peaks for the higher one, and not by noise.
    """
    weights = np.exp(logs)
    total = weights.sum()
    # A logarithm far from 0 is rounded more coarsely, and with it every sum that passes through it.
    precision = max(precision, min(-2e-15 * logs.min(), 1e-9))
    return float(weights @ costs / total), precision * float(weights @ np.abs(costs) / total)


def sums_above(logs: Floats, terms: Floats) -> Floats:
    """For each state, the weighted sum of its term and all later ones, over its own weight."""
    logs, terms = logs[::-1], terms[::-1]
    with np.errstate(divide="ignore"):
        sizes = logs + np.log(np.abs(terms))
    positive = terms > 0
    plus = np.logaddexp.accumulate(np.where(positive, sizes, -np.inf))
    minus = np.logaddexp.accumulate(np.where(positive, -np.inf, sizes))
    unit = np.maximum(logs, np.maximum(plus, minus) - LOG_CAP)
    return (np.exp(plus - unit) - np.exp(minus - unit))[::-1]


def sums_below(logs: Floats, terms: Floats) -> Floats:
    """The same for a state's term and all earlier ones."""
    return sums_above(logs[::-1], terms[::-1])[::-1]
