"""The exact distribution of each base's pipeline, for every depot stock in turn.

It is a binomial share of the depot's backorders plus a Poisson count (Simon; Graves). Horner's rule over the
depot's Poisson probabilities gives each depot stock from the one above it. Only positive terms are added, so
the far tail keeps its relative accuracy.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import gammaln, xlogy

from fleetmend.core.arrays import Floats, Indices
from fleetmend.depot_spares.pipelines.network import Pipelines

TAIL = 1e-17
"""The most probability that is cut from a distribution."""
BATCH_CELLS = 25_000
"""Parts are taken together in arrays of about this size, which stay in the processor's cache."""


def highest(means: Floats, tail: float = TAIL) -> Indices:
    """A count that a Poisson variable exceeds with less than this probability, by Chernoff's bound."""
    exponent, mean = -np.log(tail), np.maximum(means, 1e-300)
    count = mean + exponent + np.sqrt(2 * exponent * mean)
    for _ in range(4):  # Newton's method on a convex function stays above the root.
        count = (count - mean + exponent) / (np.log(count) - np.log(mean))
    return np.where(means > 0, np.ceil(count), 0).astype(np.int64)


def poisson(means: Floats, most: int) -> Floats:
    """The probabilities of 0 to ``most``, along a new last axis."""
    counts = np.arange(most + 1)
    masses = np.exp(xlogy(counts, means[..., None]) - means[..., None] - gammaln(counts + 1))
    return masses / masses.sum(axis=-1, keepdims=True)


def sums_from(values: Floats) -> Floats:
    """The sum from each place to the end of the last axis."""
    return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]


def unstocked_tails(pipelines: Pipelines) -> Floats:
    """What `tails_by_depot_stock` gives last, without the steps before it."""
    means = pipelines.unstocked
    return sums_from(poisson(means, int(highest(means.max())) + 1))


def tails_by_depot_stock(pipelines: Pipelines) -> Iterator[tuple[int, Floats]]:
    """From an ample depot stock down to none: P(pipeline >= k), by part, base and k.

    Each step overwrites the array of the step before.
    """
    ample = int(highest(pipelines.depot.max()))
    masses = poisson(pipelines.depot, ample)[:, :, None, None]
    covered = np.cumsum(masses, axis=1)
    own = sums_from(poisson(pipelines.own, int(highest(pipelines.unstocked.max())) + 1))
    # Flat arrays that are updated in place are much faster. A share of 0 at k = 0 keeps rows apart.
    share = (pipelines.share[:, :, None] * (np.arange(own.shape[-1]) > 0)).ravel()[1:]
    rest, (short, tails) = 1 - share, np.zeros((2, *own.shape))
    flat, moved = short.ravel(), np.empty_like(share)
    for level in range(ample, -1, -1):
        yield level, np.add(np.multiply(covered[:, level], own, out=tails), short, out=tails)
        # With one spare fewer, each shortage at the depot grows by a unit, which is this base's by its share.
        short += np.multiply(masses[:, level], own, out=tails)
        np.multiply(share, flat[:-1], out=moved)
        flat[1:] *= rest
        flat[1:] += moved


def batches(pipelines: Pipelines) -> Iterator[Indices]:
    """Groups of parts whose distributions are of about one length."""
    widths = highest(pipelines.unstocked.max(axis=1)) + 2
    classes = np.ceil(3 * np.log2(widths))
    for size in np.unique(classes):
        parts = np.flatnonzero(classes == size)
        parts = parts[np.argsort(pipelines.depot[parts], kind="stable")]
        step = max(1, BATCH_CELLS // (int(widths[parts].max()) * pipelines.own.shape[1]))
        yield from (parts[start : start + step] for start in range(0, len(parts), step))


def tails_at(pipelines: Pipelines, depot_stock: Indices) -> Iterator[tuple[Indices, Floats]]:
    """Batches of parts, each with P(pipeline >= k) at the given depot stock."""
    for parts in batches(pipelines):
        batch = pipelines.take(parts)
        levels, found = np.minimum(depot_stock[parts], highest(batch.depot.max())), unstocked_tails(batch)
        if wanted := set(levels.tolist()) - {0}:
            lowest = min(wanted)
            for level, tails in tails_by_depot_stock(batch):
                if level in wanted:
                    found[levels == level] = tails[levels == level]
                if level == lowest:
                    break
        yield parts, found


def exact(pipelines: Pipelines, stock: Indices) -> tuple[Floats, Floats]:
    """By part and base: the expected backorders, and the probability of an empty shelf."""
    backorders, empty = np.zeros((2, *pipelines.own.shape))
    for parts, tails in tails_at(pipelines, stock[:, 0]):
        beyond = np.arange(tails.shape[-1]) - stock[parts, 1:, None]
        backorders[parts], empty[parts] = (tails * (beyond > 0)).sum(-1), (tails * (beyond == 0)).sum(-1)
    return backorders, empty
