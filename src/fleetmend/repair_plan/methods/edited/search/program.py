"""A multiple-choice program: one item from each group, under sparse linear rows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from fleetmend.core.arrays import Floats, Indices, Mask, run_starts

WIDE = 24
"""Groups in one row that are a good share, however many the widest row has."""
LONGEST_CHAIN = 2
"""Rows through which one unbounded variable is followed to another. Each further one inflates the extents."""


class Segments(NamedTuple):
    """What a group can add to a row, for each pair of them that has a coefficient."""

    row: Indices
    group: Indices
    least: Floats
    most: Floats
    of_entry: Indices
    """The segment of each coefficient."""


class Others(NamedTuple):
    """The variables that are no choice between a few values: continuous ones, and wide integers."""

    goal: Floats
    matrix: Any
    lower: Floats
    upper: Floats
    integer: Mask


@dataclass(frozen=True)
class ChoiceProgram:
    """The least ``offset`` plus total ``goal``, with each row from ``lower`` to ``upper``."""

    group: Indices
    """Of each item: 0, 1, 2, ... in order."""
    goal: Floats
    matrix: Any
    """By row and item, as compressed rows with sorted columns."""
    lower: Floats
    upper: Floats
    allowance: Floats
    """By how much rounding may break each row."""
    others: Others
    item: Indices
    """Each item's position in the program that this one was reduced from."""
    settled: Indices
    """The positions there of the items that are already chosen."""
    offset: float

    @cached_property
    def first(self) -> Indices:
        return run_starts(self.group)

    @cached_property
    def sizes(self) -> Indices:
        return np.diff(self.first, append=len(self.group))

    @cached_property
    def mixed(self) -> Mask:
        """Whether a row holds any of the other variables."""
        return np.asarray(np.diff(self.others.matrix.indptr) > 0)

    @cached_property
    def segments(self) -> Segments:
        matrix = self.matrix
        row, group = np.repeat(np.arange(len(self.lower)), np.diff(matrix.indptr)), self.group[matrix.indices]
        opens = (np.diff(row, prepend=-1) != 0) | (np.diff(group, prepend=-1) != 0)
        starts = np.flatnonzero(opens)
        least, most = np.minimum.reduceat(matrix.data, starts), np.maximum.reduceat(matrix.data, starts)
        partial = np.diff(starts, append=len(row)) < self.sizes[group[starts]]
        least[partial], most[partial] = np.minimum(least[partial], 0), np.maximum(most[partial], 0)
        return Segments(row[starts], group[starts], least, most, np.cumsum(opens) - 1)

    @cached_property
    def reach(self) -> Indices:
        """How many groups each row touches."""
        return np.bincount(self.segments.row, minlength=len(self.lower))

    @cached_property
    def extents(self) -> Floats:
        """An estimate of how far from 0 each of the other variables must go to balance its rows."""
        others, parts = self.others, self.segments
        entries = abs(others.matrix).tocoo()
        entries.eliminate_zeros()
        sizes = _largest_finite(self.lower, self.upper) + self.by_row(np.maximum(parts.most, -parts.least))
        extents = _largest_finite(others.lower, others.upper)
        unbounded = np.isinf(others.upper - others.lower)
        for _ in range(LONGEST_CHAIN):
            terms = entries.data * extents[entries.col]
            rest = (sizes + np.bincount(entries.row, terms, len(sizes)))[entries.row] - terms
            np.maximum.at(extents, entries.col, unbounded[entries.col] * rest / entries.data)
        return extents

    def least(self, values: Floats) -> Floats:
        return np.minimum.reduceat(values, self.first)

    def above_least(self, values: Floats) -> Floats:
        return values - self.least(values)[self.group]

    def by_row(self, values: Floats) -> Floats:
        """The sum of a value over each row's segments."""
        return _sums(values, self.reach)

    def levels(self, items: Indices) -> Floats:
        part = self.matrix[:, items]
        return _sums(part.data, np.diff(part.indptr))

    def with_rows(self, kept: Any) -> Self:
        return replace(
            self,
            matrix=self.matrix[kept],
            lower=self.lower[kept],
            upper=self.upper[kept],
            allowance=self.allowance[kept],
            others=self.others._replace(matrix=self.others.matrix[kept]),
        )

    def with_items(self, kept: Mask) -> Self:
        """With just these items, one of each group at least. Unlike `only`, it keeps no account of them."""
        items = np.flatnonzero(kept)
        return replace(self, group=self.group[items], goal=self.goal[items], matrix=self.matrix[:, items])

    def only(self, kept: Mask) -> Self | None:
        """With just these items, and without the groups that then have no choice. None if one has no item."""
        left = np.bincount(self.group[kept], minlength=len(self.first))
        if not left.all():
            return None
        alone = left[self.group] == 1
        chosen, rest = np.flatnonzero(kept & alone), np.flatnonzero(kept & ~alone)
        levels = self.levels(chosen)
        return replace(
            self,
            group=(np.cumsum(left > 1) - 1)[self.group[rest]],
            goal=self.goal[rest],
            matrix=self.matrix[:, rest],
            lower=self.lower - levels,
            upper=self.upper - levels,
            item=self.item[rest],
            settled=np.r_[self.settled, self.item[chosen]],
            offset=self.offset + float(self.goal[chosen].sum()),
        )

    def knapsack_rows(self, rows: Indices) -> tuple[Floats, Floats]:
        """Some rows as weights by item, with the most that each may add up to."""
        weights = self.matrix[rows].toarray()
        room = np.r_[self.upper[rows], -self.lower[rows]] + np.tile(self.allowance[rows], 2)
        return np.vstack([weights, -weights])[np.isfinite(room)].T, room[np.isfinite(room)]

    def widest_rows(self, count: int) -> Mask:
        """Up to ``count`` rows that touch a good share of the groups."""
        wide = np.zeros(len(self.lower), dtype=bool)
        wide[np.argsort(-self.reach, kind="stable")[:count]] = True
        return wide & (self.reach >= min(self.reach.max(initial=0) / 8, WIDE)) & ~self.mixed


def ranges(starts: Indices, counts: Indices) -> Indices:
    """``counts[i]`` numbers from each ``starts[i]``, one run after another."""
    return np.arange(counts.sum()) + np.repeat(starts - (np.cumsum(counts) - counts), counts)


def _largest_finite(lower: Floats, upper: Floats) -> Floats:
    return np.asarray(np.nan_to_num(np.abs([lower, upper]), posinf=0).max(axis=0))


def _sums(values: Floats, counts: Indices) -> Floats:
    """Of consecutive runs. Unlike a sparse product this sums pairwise, which keeps the last digits."""
    sums = np.zeros(len(counts))
    sums[counts > 0] = np.add.reduceat(values, (np.cumsum(counts) - counts)[counts > 0])
    return sums
