"""The units in repair or resupply at each site, and the backorders that a stock leaves.

A base's *pipeline* is the number of units that it is owed. It is a binomial share of the depot's backorders
plus a Poisson count (Simon; Graves). `exact` computes that distribution, while `metric` and `vari_metric`
approximate it. Equation numbers are those of formulations/depot-spares.md and its page of algorithms.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import betainc, gammainc, gammaln, xlogy

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.instance import derived
from fleetmend.core.run import checkpoint
from fleetmend.depot_spares.instance import DEPOT, DepotSpares

Stock = Indices
"""A row for each part. The first column is the depot's, and the bases follow."""

TAIL = 1e-17
"""The most probability that is cut from a distribution."""
NEGLIGIBLE = 1e-12
"""Backorders of one part that count as none. No search buys more of a part once it is below this."""
TINY = 1e-300
"""Stands in for 0 in a logarithm or a divisor."""
LEAST_OVERDISPERSION = 1e-9
"""A pipeline whose variance exceeds its mean by less than this share is Poisson, but for rounding."""
ROWS_AT_ONCE = 1_000
"""The rows of ``demands`` that are read between two looks at the clock."""
BATCH_CELLS = 25_000
"""Parts are taken together in arrays of about this size, which stay in the processor's cache."""


# An instance as arrays


@dataclass(frozen=True)
class Pipelines:
    """What the pipelines depend on, apart from the stock. A row is a part, and a column is a base."""

    depot: Floats
    """The mean number of units in repair at the depot."""
    share: Floats
    """Each base's share of the orders on the depot."""
    own: Floats
    """The mean number in repair at each base, or on their way to it."""
    weights: Floats | None = None
    """Where the goal is a fill rate: each base's share of the part's removals, or 0 if it needs no shelf."""

    def shortage(self, backorders: Floats, empty: Floats) -> Floats:
        """Each part's backorders or, with weights, the share of its removals that is not filled."""
        return (backorders if self.weights is None else self.weights * np.minimum(empty, 1)).sum(axis=1)

    @property
    def unstocked(self) -> Floats:
        """The mean of each base's pipeline when the depot holds nothing. It is then Poisson."""
        return self.own + self.share * self.depot[:, None]

    def take(self, parts: Indices) -> Self:
        weights = None if self.weights is None else self.weights[parts]
        return replace(
            self, depot=self.depot[parts], share=self.share[parts], own=self.own[parts], weights=weights
        )

    def repeated(self, times: int) -> Self:
        """The parts list several times over, to evaluate many stocks at once."""
        return self.take(np.tile(np.arange(len(self.depot)), times))


@dataclass(frozen=True)
class Network:
    """A depot and its bases."""

    parts: tuple[str, ...]
    bases: tuple[str, ...]
    prices: Floats
    rates: Floats
    """Removals per unit of time, by part and base."""
    pipelines: Pipelines
    systems: Floats | None
    """At each base. A fleet that is given as one number is shared out in proportion to removals."""
    today: Stock
    """The owned spares. Those whose site is not known stand at the depot."""
    knows_sites: bool
    """Whether any spares are owned, and it is known where they are."""

    @cached_property
    def owned(self) -> Indices:
        return self.today.sum(axis=1)

    @cached_property
    def removal_shares(self) -> Floats:
        """Each part's share of all removals."""
        return self.rates.sum(axis=1) / max(self.rates.sum(), TINY)

    def with_all_owned(self, stock: Stock) -> Stock:
        """A stock, or several, with any owned spares that it has no use for left where they are."""
        unused = np.maximum(self.today - stock, 0)
        kept = np.maximum(self.owned - stock.sum(axis=-1), 0)[..., None]
        at_later_sites = unused.sum(axis=-1, keepdims=True) - unused.cumsum(axis=-1)
        return stock + np.clip(kept - at_later_sites, 0, unused)

    def bought(self, stock: Stock) -> Indices:
        """Of each part, for one stock or several."""
        return np.maximum(stock.sum(axis=-1) - self.owned, 0)

    @property
    def sites(self) -> tuple[str, ...]:
        return DEPOT, *self.bases

    def no_stock(self) -> Stock:
        return np.zeros((len(self.parts), len(self.sites)), dtype=np.int64)

    def cost(self, stock: Stock) -> float:
        return float((self.prices * self.bought(stock)).sum())


@derived
def network_of(instance: DepotSpares) -> Network:
    parts = {row.part: row for row in instance.parts}
    bases = instance.bases
    row_of = {name: place for place, name in enumerate(parts)}
    column_of = {name: place for place, name in enumerate(bases)}
    rates, orders, own = np.zeros((3, len(parts), len(bases)))
    for start in range(0, len(instance.all_demands), ROWS_AT_ONCE):
        checkpoint()
        rows = instance.all_demands[start : start + ROWS_AT_ONCE]
        cells = np.array([row_of[row.part] * len(bases) + column_of[row.base] for row in rows])
        rates.flat[cells] = [row.rate for row in rows]
        orders.flat[cells] = [row.depot_rate for row in rows]
        own.flat[cells] = [row.own_pipeline for row in rows]

    prices, depot_times = np.array([(row.price, row.resupply_time) for row in parts.values()]).T
    all_orders = orders.sum(axis=1)
    share = orders / np.where(all_orders, all_orders, 1)[:, None]
    pipelines = Pipelines(all_orders * depot_times, share, own)
    if instance.has_fill_goal:
        weights = rates / np.maximum(rates.sum(axis=1, keepdims=True), TINY)
        pipelines = replace(pipelines, weights=weights * (pipelines.unstocked > 0))

    today = np.zeros((len(parts), 1 + len(bases)), dtype=np.int64)
    for (part, site), units in instance.stock_today.items():
        today[row_of[part], 0 if site in (None, DEPOT) else 1 + column_of[site]] = units
    knows_sites = any(site for _, site in instance.stock_today)
    systems = _systems_at_bases(instance, rates)
    return Network(tuple(parts), bases, prices, rates, pipelines, systems, today, knows_sites)


def _systems_at_bases(instance: DepotSpares, rates: Floats) -> Floats | None:
    if instance.systems is None:
        return None
    if isinstance(instance.systems, dict):
        return np.array([instance.systems[base] for base in instance.bases], dtype=float)
    removals = rates.sum(axis=0) if rates.any() else np.ones(len(instance.bases))
    return instance.systems * (removals / removals.sum())


# The exact distribution. Its *tails* are P(pipeline >= k), by part, base and k.


def exact(pipelines: Pipelines, stock: Stock) -> tuple[Floats, Floats]:
    """By part and base: the expected backorders, and the probability of an empty shelf."""
    backorders, empty = np.zeros((2, *pipelines.own.shape))
    for parts, tails in tails_at(pipelines, stock[:, 0]):
        beyond_stock = np.arange(tails.shape[-1]) - stock[parts, 1:, None]
        backorders[parts] = (tails * (beyond_stock > 0)).sum(axis=-1)
        empty[parts] = (tails * (beyond_stock == 0)).sum(axis=-1)
    return backorders, empty


def site_shortages(pipelines: Pipelines, tails: Floats) -> Floats:
    """By part, base and stock: the backorders or, with weights, the part's share of unfilled removals."""
    if pipelines.weights is None:
        return np.ascontiguousarray(tail_sums(tails[..., 1:]))
    return pipelines.weights[:, :, None] * np.where(tails > TAIL, np.minimum(tails, 1), 0)


def tails_at(pipelines: Pipelines, depot_stock: Indices) -> Iterator[tuple[Indices, Floats]]:
    """Batches of parts, each with its tails at the given depot stock."""
    for parts in batches(pipelines):
        batch = pipelines.take(parts)
        levels = np.minimum(depot_stock[parts], poisson_reach(batch.depot.max()))
        found = unstocked_tails(batch)
        wanted = set(levels.tolist()) - {0}
        if wanted:
            lowest = min(wanted)
            for level, tails in tails_by_depot_stock(batch):
                if level in wanted:
                    found[levels == level] = tails[levels == level]
                if level == lowest:
                    break
        yield parts, found


def tails_by_depot_stock(pipelines: Pipelines) -> Iterator[tuple[int, Floats]]:
    """Each depot stock from an ample one down to none, with its tails. Each step overwrites the last.

    Horner's rule over the depot's Poisson probabilities gives each stock from the one above it (equation 3).
    Only positive terms are added, so the far tail keeps its relative accuracy.
    """
    ample = int(poisson_reach(pipelines.depot.max()))
    in_repair = _poisson_masses(pipelines.depot, ample)[:, :, None, None]
    no_shortage = np.cumsum(in_repair, axis=1)
    longest = int(poisson_reach(pipelines.unstocked.max())) + 1
    own_tails = tail_sums(_poisson_masses(pipelines.own, longest))

    # Flat arrays that are updated in place are much faster. A share of 0 at k = 0 keeps rows apart.
    share = (pipelines.share[:, :, None] * (np.arange(longest + 1) > 0)).ravel()[1:]
    other_share = 1 - share
    with_shortage, tails = np.zeros((2, *own_tails.shape))
    flat = with_shortage.ravel()
    moved = np.empty_like(share)
    for level in range(ample, -1, -1):
        np.multiply(no_shortage[:, level], own_tails, out=tails)
        tails += with_shortage
        yield level, tails
        # With one spare fewer, each shortage at the depot grows by a unit, which is this base's by its share.
        np.multiply(in_repair[:, level], own_tails, out=tails)
        with_shortage += tails
        np.multiply(share, flat[:-1], out=moved)
        flat[1:] *= other_share
        flat[1:] += moved


def unstocked_tails(pipelines: Pipelines) -> Floats:
    """The tails when the depot holds nothing: the last step of `tails_by_depot_stock`, without the others."""
    means = pipelines.unstocked
    return tail_sums(_poisson_masses(means, int(poisson_reach(means.max())) + 1))


def batches(pipelines: Pipelines) -> Iterator[Indices]:
    """Groups of parts whose distributions are of about one length, so that little of an array is padding."""
    widths = poisson_reach(pipelines.unstocked.max(axis=1)) + 2
    size_classes = np.ceil(3 * np.log2(widths))  # Three for each doubling.
    bases = pipelines.own.shape[1]
    for size_class in np.unique(size_classes):
        parts = np.flatnonzero(size_classes == size_class)
        parts = parts[np.argsort(pipelines.depot[parts], kind="stable")]
        step = max(1, BATCH_CELLS // (int(widths[parts].max()) * bases))
        for start in range(0, len(parts), step):
            yield parts[start : start + step]


def tail_sums(values: Floats) -> Floats:
    """The sum from each place to the end of the last axis."""
    return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]


# The approximations


def metric(pipelines: Pipelines, stock: Stock) -> tuple[Floats, Floats]:
    """As `exact`, with a Poisson pipeline of the same mean: METRIC (Sherbrooke)."""
    mean = _mean_pipeline(pipelines, stock)
    return poisson_backorders(mean, stock[:, 1:]), _poisson_tail(stock[:, 1:], mean)


def vari_metric(pipelines: Pipelines, stock: Stock) -> tuple[Floats, Floats]:
    """As `exact`, with a negative binomial pipeline of the same variance too: VARI-METRIC (Slay; Graves)."""
    depot_stock = stock[:, 0]
    waiting = poisson_backorders(pipelines.depot, depot_stock)
    waiting_with_one_fewer = poisson_backorders(pipelines.depot, depot_stock - 1)
    # E[B(B - 1)] for the depot's backorders B, from E[X g(X)] = mean E[g(X + 1)].
    factorial_moment = pipelines.depot * waiting_with_one_fewer - (depot_stock + 1) * waiting
    mean = _mean_pipeline(pipelines, stock)
    extra_variance = pipelines.share**2 * (factorial_moment - waiting**2)[:, None]

    # A pipeline whose variance does not exceed its mean stays Poisson.
    backorders, empty = metric(pipelines, stock)
    wide = (extra_variance > LEAST_OVERDISPERSION * mean) & (depot_stock > 0)[:, None]
    backorders[wide], empty[wide] = _negative_binomial(mean[wide], extra_variance[wide], stock[:, 1:][wide])
    return backorders, empty


def _mean_pipeline(pipelines: Pipelines, stock: Stock) -> Floats:
    return pipelines.own + pipelines.share * poisson_backorders(pipelines.depot, stock[:, 0])[:, None]


def _negative_binomial(mean: Floats, extra_variance: Floats, held: Indices) -> tuple[Floats, Floats]:
    """The backorders and the chance of an empty shelf, where the variance is ``mean + extra_variance``."""
    shape = mean**2 / extra_variance
    chance = extra_variance / (mean + extra_variance)

    def tail(count: Indices, shape: Floats) -> Floats:
        return np.where(count > 0, betainc(np.maximum(count, 1), shape, chance), 1.0)

    backorders = np.maximum(mean * tail(held, shape + 1) - held * tail(held + 1, shape), 0)
    return backorders, tail(held, shape)


# The Poisson distribution


def poisson_backorders(mean: Floats, stock: Indices) -> Floats:
    """The expected excess of a Poisson variable over the stock."""
    return np.maximum(mean * _poisson_tail(stock, mean) - stock * _poisson_tail(stock + 1, mean), 0)


def poisson_reach(means: Floats, tail: float = TAIL) -> Indices:
    """A count that a Poisson variable exceeds with less than this probability, by Chernoff's bound."""
    exponent = -np.log(tail)
    mean = np.maximum(means, TINY)
    count = mean + exponent + np.sqrt(2 * exponent * mean)
    for _ in range(4):  # Newton's method on a convex function stays above the root.
        count = (count - mean + exponent) / (np.log(count) - np.log(mean))
    return np.where(means > 0, np.ceil(count), 0).astype(np.int64)


def _poisson_tail(count: Indices, mean: Floats) -> Floats:
    """The probability of ``count`` or more."""
    return np.where(count > 0, gammainc(np.maximum(count, 1), mean), 1.0)


def _poisson_masses(means: Floats, most: int) -> Floats:
    """The probabilities of 0 to ``most``, along a new last axis."""
    counts = np.arange(most + 1)
    masses = np.exp(xlogy(counts, means[..., None]) - means[..., None] - gammaln(counts + 1))
    return masses / masses.sum(axis=-1, keepdims=True)
