"""For each part and each total stock, the split between the depot and the bases with the fewest backorders.

At a given depot stock the bases are separate and convex: the k-th spare at a base removes P(pipeline >= k)
backorders, so the best n spares are the n largest of those. Every depot stock is tried.
"""

from dataclasses import dataclass

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.run import Run, checkpoint
from fleetmend.depot_spares.evaluate import NEGLIGIBLE
from fleetmend.depot_spares.pipelines.approximate import poisson_backorders
from fleetmend.depot_spares.pipelines.exact import (
    batches,
    highest,
    tails_at,
    tails_by_depot_stock,
    unstocked_tails,
)
from fleetmend.depot_spares.pipelines.network import Pipelines, Stock

SECONDS_A_PAIR = 1e-5
"""About what it takes, for each part at each base, to turn the splits into an evaluated stock."""
MOST_FINISHED = 250_000
"""With more such pairs, that is too slow to begin after a time limit or Ctrl-C."""


@dataclass(frozen=True)
class Splits:
    """Part after part, each with its totals 0, 1, 2, ... until its backorders are negligible."""

    pipelines: Pipelines
    part: Indices
    total: Indices
    depot: Indices
    backorders: Floats
    """A part's last total counts as 0, so that it stands for every larger one in a bound."""
    floor: Floats
    """No split of the total has fewer backorders."""
    complete: bool
    """False if time ran out. The parts that were left hold nothing at the depot, and have a lower floor."""

    def stock(self, chosen: Indices) -> Stock:
        """The stock at each site for one entry of each part, or several such choices in rows."""
        entries = chosen.ravel()
        pipelines, depot = self.pipelines.take(self.part[entries]), self.depot[entries]
        stock = np.column_stack([depot, np.zeros(pipelines.own.shape, dtype=np.int64)])
        for parts, tails in tails_at(pipelines, depot):
            gains = tails[..., 1:].reshape(len(parts), -1)
            taken = np.empty(gains.shape, dtype=bool)
            first = np.arange(gains.shape[1]) < (self.total[entries[parts]] - depot[parts])[:, None]
            np.put_along_axis(taken, np.argsort(-gains, axis=1, kind="stable"), first, axis=1)
            stock[parts, 1:] = taken.reshape(*tails.shape[:2], -1).sum(axis=-1)
        return stock.reshape(*chosen.shape, -1)


def best_splits(pipelines: Pipelines, run: Run) -> Splits:
    """Once the run has expired, the parts that are left get a quick split, or `Expired` is raised."""
    run.reserve(SECONDS_A_PAIR * pipelines.own.size)
    pieces, complete = [], True
    for parts in batches(pipelines):
        if pipelines.own.size > MOST_FINISHED:
            checkpoint()
        batch = pipelines.take(parts)
        backorders, depot, finished = _search(batch, run)
        last = (backorders <= NEGLIGIBLE).argmax(axis=1)
        backorders[np.arange(len(parts)), last] = 0
        row, total = np.nonzero(np.arange(backorders.shape[1]) <= last[:, None])
        floor = found = backorders[row, total]
        if not finished:  # No split does better than one shelf that serves every base at once.
            floor = np.minimum(_pooled(batch, row, total), found)
        pieces.append((parts[row], total, depot[row, total], found, floor))
        complete &= finished
    part, total, depot, backorders, floor = map(np.concatenate, zip(*pieces, strict=True))
    order = np.argsort(part, kind="stable")
    return Splits(
        pipelines, part[order], total[order], depot[order], backorders[order], floor[order], complete
    )


def _pooled(batch: Pipelines, row: Indices, total: Indices) -> Floats:
    """The backorders of one shelf for all bases. They count as 0 from far fewer spares than a split needs."""
    means, backorders = batch.unstocked.sum(axis=1), np.zeros(len(row))
    short = total < highest(means, NEGLIGIBLE)[row]
    backorders[short] = poisson_backorders(means[row[short]], total[short])
    return backorders


def _search(batch: Pipelines, run: Run) -> tuple[Floats, Indices, bool]:
    """By part and total: the fewest backorders and their depot stock. Then whether every one was tried."""
    best = _at_bases(unstocked_tails(batch))
    depot = np.zeros(best.shape, dtype=np.int64)
    # Where at most one base orders from the depot, a spare does at least as well at that base.
    if (np.count_nonzero(batch.share, axis=1) <= 1).all() or not batch.depot.any():
        return best, depot, True
    if run.expired():
        return best, depot, False
    for level, tails in tails_by_depot_stock(batch):
        if run.expired():
            return best, depot, False
        if 0 < level < best.shape[1]:
            backorders = _at_bases(tails)[:, :-level]
            better = backorders < best[:, level:] * (1 - 1e-13)  # Rounding does not decide a tie.
            np.copyto(best[:, level:], backorders, where=better)
            np.copyto(depot[:, level:], level, where=better)
    return best, depot, True


def _at_bases(tails: Floats) -> Floats:
    """The fewest backorders with 0, 1, 2, ... spares among the bases."""
    gains = np.sort(tails[..., 1:].reshape(len(tails), -1), axis=1)
    left = np.zeros((len(gains), gains.shape[1] + 1))
    np.cumsum(gains, axis=1, out=left[:, 1:])
    return left[:, ::-1]
