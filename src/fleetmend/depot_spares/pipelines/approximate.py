"""METRIC (Sherbrooke) and VARI-METRIC (Slay; Graves): a base's pipeline from one moment, or from two."""

import numpy as np
from scipy.special import betainc, gammainc

from fleetmend.core.arrays import Floats, Indices
from fleetmend.depot_spares.pipelines.network import Pipelines


def _at_least(count: Indices, mean: Floats) -> Floats:
    return np.where(count > 0, gammainc(np.maximum(count, 1), mean), 1.0)


def poisson_backorders(mean: Floats, stock: Indices) -> Floats:
    return np.maximum(mean * _at_least(stock, mean) - stock * _at_least(stock + 1, mean), 0)


def _mean(pipelines: Pipelines, stock: Indices) -> Floats:
    return pipelines.own + pipelines.share * poisson_backorders(pipelines.depot, stock[:, 0])[:, None]


def metric(pipelines: Pipelines, stock: Indices) -> tuple[Floats, Floats]:
    """As `exact`, with a Poisson pipeline."""
    mean = _mean(pipelines, stock)
    return poisson_backorders(mean, stock[:, 1:]), _at_least(stock[:, 1:], mean)


def vari_metric(pipelines: Pipelines, stock: Indices) -> tuple[Floats, Floats]:
    """As `exact`, with a negative binomial pipeline wherever its variance exceeds its mean."""
    depot, level = pipelines.depot, stock[:, 0]
    waiting = poisson_backorders(depot, level)
    # E[B(B - 1)] for the depot's backorders B, from E[X g(X)] = mean E[g(X + 1)].
    pairs = depot * poisson_backorders(depot, level - 1) - (level + 1) * waiting
    mean, excess = _mean(pipelines, stock), pipelines.share**2 * (pairs - waiting**2)[:, None]
    backorders, empty = metric(pipelines, stock)
    wide = (excess > 1e-9 * mean) & (level > 0)[:, None]
    mean, excess, held = mean[wide], excess[wide], stock[:, 1:][wide]
    shape, odds = mean**2 / excess, excess / (mean + excess)

    def at_least(count: Indices, shape: Floats) -> Floats:
        return np.where(count > 0, betainc(np.maximum(count, 1), shape, odds), 1.0)

    backorders[wide] = np.maximum(mean * at_least(held, shape + 1) - held * at_least(held + 1, shape), 0)
    empty[wide] = at_least(held, shape)
    return backorders, empty
