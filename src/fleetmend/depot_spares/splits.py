"""For each part and each total stock, the split between the depot and the bases with the least shortage.

At a given depot stock the bases are separate and convex: the k-th spare at a base removes P(pipeline >= k)
backorders, so the best n spares are the n largest of those. Every depot stock is tried (Sherbrooke).
A fill rate is not concave in the stock, so for that goal the bases are merged by dynamic programming.
"""

from dataclasses import dataclass

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.instance import derived
from fleetmend.core.lazy import lazy_imports
from fleetmend.core.run import Run, checkpoint
from fleetmend.depot_spares.instance import DepotSpares
from fleetmend.depot_spares.pipelines import (
    NEGLIGIBLE,
    Pipelines,
    Stock,
    batches,
    network_of,
    poisson_backorders,
    poisson_reach,
    site_shortages,
    tails_at,
    tails_by_depot_stock,
    unstocked_tails,
)

with lazy_imports():
    from fleetmend.depot_spares import kernels

SECONDS_A_PAIR = 1e-5
"""About what it takes, for each part at each base, to turn the splits into an evaluated stock."""
MOST_FINISHED = 250_000
"""With more pairs of a part and a base, that is too slow to begin after a time limit or Ctrl-C."""
TIE = 1e-13
"""Splits whose backorders are relatively closer than this are equal, so that rounding does not choose."""


@dataclass(frozen=True)
class Splits:
    """A table with a row for each part and each total 0, 1, 2, ... until its shortage is negligible."""

    pipelines: Pipelines
    part: Indices
    total: Indices
    depot: Indices
    """The spares at the depot in the best split."""
    shortage: Floats
    """That of the best split. A part's last row has 0, so that it stands for any larger total in a bound."""
    floor: Floats
    """No split of the total has a lower shortage."""
    complete: bool
    """False if time ran out. The parts that were left hold nothing at the depot, and have a lower floor."""

    def stock(self, choice: Indices) -> Stock:
        """The stock at each site for a choice of one row for each part, or for each of several choices."""
        rows = choice.ravel()
        pipelines = self.pipelines.take(self.part[rows])
        depot = self.depot[rows]
        at_bases = self.total[rows] - depot
        stock = np.column_stack([depot, np.zeros(pipelines.own.shape, dtype=np.int64)])
        for parts, tails in tails_at(pipelines, depot):
            if pipelines.weights is None:
                stock[parts, 1:] = _shared_among_bases(at_bases[parts], tails)
            else:
                shortages = site_shortages(pipelines.take(parts), tails)
                stock[parts, 1:] = kernels.best_shares(shortages, at_bases[parts])
        return stock.reshape(*choice.shape, -1)


def splits_of(instance: DepotSpares, run: Run) -> Splits:
    """The instance's best splits. Where the evaluator will need them too, they are kept once complete."""
    network = network_of(instance)
    kept = _kept_splits(instance)
    splits = kept[0] if kept else best_splits(network.pipelines, run)
    if splits.complete and instance.stock_today and not network.knows_sites:
        kept[:] = [splits]
    return splits


@derived
def _kept_splits(instance: DepotSpares) -> list[Splits]:
    return []


def best_splits(pipelines: Pipelines, run: Run) -> Splits:
    """The table of best splits.

    Once the run has expired, the parts that are left get a quick split. In a very large network, `Expired`
    is raised instead.
    """
    pairs = pipelines.own.size
    run.reserve(SECONDS_A_PAIR * pairs)
    pieces = []
    complete = True
    for parts in batches(pipelines):
        if pairs > MOST_FINISHED:
            checkpoint()
        batch = pipelines.take(parts)
        fewest, depot, finished = _try_depot_stocks(batch, run)
        last_total = (fewest <= NEGLIGIBLE).argmax(axis=1)
        fewest[np.arange(len(parts)), last_total] = 0
        member, total = np.nonzero(np.arange(fewest.shape[1]) <= last_total[:, None])
        backorders = fewest[member, total]
        floor = backorders if finished else np.minimum(_pooled_backorders(batch, member, total), backorders)
        pieces.append((parts[member], total, depot[member, total], backorders, floor))
        complete &= finished

    part, total, depot, backorders, floor = map(np.concatenate, zip(*pieces, strict=True))
    order = np.argsort(part, kind="stable")
    return Splits(
        pipelines, part[order], total[order], depot[order], backorders[order], floor[order], complete
    )


def _try_depot_stocks(batch: Pipelines, run: Run) -> tuple[Floats, Indices, bool]:
    """The fewest backorders and their depot stock, by part and total, and whether every stock was tried."""
    fewest = _fewest_at_bases(batch, unstocked_tails(batch))
    depot = np.zeros(fewest.shape, dtype=np.int64)
    # Where at most one base orders from the depot, a spare does at least as well at that base.
    if (np.count_nonzero(batch.share, axis=1) <= 1).all() or not batch.depot.any():
        return fewest, depot, True
    if run.expired():
        return fewest, depot, False
    for level, tails in tails_by_depot_stock(batch):
        if run.expired():
            return fewest, depot, False
        if 0 < level < fewest.shape[1]:
            backorders = _fewest_at_bases(batch, tails)[:, :-level]
            better = backorders < fewest[:, level:] * (1 - TIE)
            np.copyto(fewest[:, level:], backorders, where=better)
            np.copyto(depot[:, level:], level, where=better)
    return fewest, depot, True


def _fewest_at_bases(batch: Pipelines, tails: Floats) -> Floats:
    """The least shortage of each part with 0, 1, 2, ... spares among the bases."""
    if batch.weights is not None:
        return kernels.least_losses(site_shortages(batch, tails))
    gains = np.sort(tails[..., 1:].reshape(len(tails), -1), axis=1)
    left = np.zeros((len(gains), gains.shape[1] + 1))
    np.cumsum(gains, axis=1, out=left[:, 1:])
    return left[:, ::-1]


def _shared_among_bases(spares: Indices, tails: Floats) -> Indices:
    """How many of each part's spares go to each base, when every spare goes where it gains most."""
    gains = tails[..., 1:].reshape(len(tails), -1)
    ranking = np.argsort(-gains, axis=1, kind="stable")
    is_among_best = np.arange(gains.shape[1]) < spares[:, None]
    taken = np.empty(gains.shape, dtype=bool)
    np.put_along_axis(taken, ranking, is_among_best, axis=1)
    return np.asarray(taken.reshape(*tails.shape[:2], -1).sum(axis=-1))


def _pooled_backorders(batch: Pipelines, part: Indices, total: Indices) -> Floats:
    """The backorders of one shelf that serves every base at once, which no split can beat.

    They count as 0 from far fewer spares than a split needs.
    """
    if batch.weights is not None:  # Pooling bounds no fill rate, but without a spare nothing is filled.
        return np.where(total == 0, batch.weights.sum(axis=1)[part], 0)
    means = batch.unstocked.sum(axis=1)
    can_run_out = total < poisson_reach(means, NEGLIGIBLE)[part]
    backorders = np.zeros(len(part))
    backorders[can_run_out] = poisson_backorders(means[part[can_run_out]], total[can_run_out])
    return backorders
