"""The gap between two failures: its mean, draws from it, and how many repairs fit into it."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import betainc, betaincc, gammainc, gammaln

from fleetmend.core.arrays import Floats
from fleetmend.core.run import checkpoint
from fleetmend.repair_rate.instance import Arrivals
from fleetmend.repair_rate.process.quadrature import condense


def mean_gap(arrivals: Arrivals) -> float:
    return arrivals.mean or float(np.mean(arrivals.samples or ()))


def draws(arrivals: Arrivals, rng: np.random.Generator, count: int) -> Iterator[Floats]:
    """Random gaps without end, ``count`` at a time."""
    mean, shape, sigma = mean_gap(arrivals), arrivals.shape or 1.0, arrivals.sigma or 0.0
    samples = _relative_samples(arrivals)
    while True:
        match arrivals.distribution:
            case "exponential" | "gamma":
                yield rng.gamma(shape, mean / shape, count)
            case "weibull":
                yield rng.weibull(shape, count) * mean / math.gamma(1 + 1 / shape)
            case "lognormal":
                yield rng.lognormal(math.log(mean) - sigma**2 / 2, sigma, count)
            case _:
                yield rng.choice(samples, count) * mean


def _relative_samples(arrivals: Arrivals) -> Floats:
    """In units of their mean. A deterministic gap is one sample."""
    samples = np.array(arrivals.samples or [1.0])
    return samples / samples.mean()


def event_counts(arrivals: Arrivals, rates: Floats, most: int) -> list[Floats]:
    """For each rate: the chance that a Poisson process has 0, 1, ... and ``most`` or more events in a gap."""
    loads = rates * mean_gap(arrivals)
    if arrivals.distribution in ("exponential", "gamma"):
        return [_negative_binomial(arrivals.shape or 1.0, load, most) for load in loads]
    gaps, weights = _discretised(arrivals, most)
    certain = most + 12 * math.sqrt(most) + 750
    return [_mixed_poisson(*condense(np.minimum(load * gaps, certain), weights), most) for load in loads]


def _negative_binomial(shape: float, load: float, most: int) -> Floats:
    counts, event, no_event = np.arange(most - 1), load / (load + shape), shape / (load + shape)
    log_ratios = np.log(event * (shape + counts) / (counts + 1))
    logs = np.cumsum(np.r_[-shape * math.log1p(load / shape), log_ratios])
    rest = betainc(most, shape, event) if event < 0.5 else betaincc(shape, most, no_event)
    return np.append(np.exp(logs), rest)


def _mixed_poisson(means: Floats, weights: Floats, most: int) -> Floats:
    counts, chances = np.arange(most), np.zeros(most)
    log_factorials = gammaln(counts + 1)
    for mean, weight in zip(means, weights, strict=True):
        checkpoint()
        chances += weight * np.exp(math.log(mean or 1e-300) * counts - mean - log_factorials)
    return np.append(chances, weights @ gammainc(most, means))


def _discretised(arrivals: Arrivals, most: int) -> tuple[Floats, Floats]:
    """Rising gaps, in units of the mean, and their probabilities.

    A density becomes a trapezoidal rule in the gap's logarithm. That converges exponentially, however heavy
    the tail, once the step resolves both the density and the narrowest Poisson probability.
    """
    step = 0.4 / math.sqrt(most + 16)
    if (shape := arrivals.shape) is not None:
        log_hazards = np.arange(-60, 6.5, min(0.05, shape * step))
        gaps = np.exp(log_hazards / shape - math.lgamma(1 + 1 / shape))
        weights = np.exp(log_hazards - np.exp(log_hazards))
    elif sigma := arrivals.sigma:
        scores = np.arange(-12, 12 + 2 * sigma, min(0.2, step / sigma))
        gaps, weights = np.exp(sigma * scores - sigma**2 / 2), np.exp(-(scores**2) / 2)
    else:
        gaps, weights = np.unique(_relative_samples(arrivals), return_counts=True)
    return gaps, weights / weights.sum()
