"""The crews as arrays, and two quick ways to share work between them.

*Work* is hours at speed 1. *Pooling* lets a job be split between crews, which is a relaxation. *Packing*
gives each job to one crew, by filling a crew at a time with a subset sum (Caprara and Pferschy).
"""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fleetmend.core.arrays import Floats, Indices, Mask
from fleetmend.solvers.whole_units import Units

ANY = 0
"""The trade of a job that needs none, and of a crew that does any work."""
NO_CREW = -1
"""The crew of an action that is not a job."""

MOST_BITS = 2**28
"""Hours are rounded up to a grid if the table of a subset sum would have more cells than this."""
MOST_STEPS = 2**22
"""The most steps of that grid in the longest shift."""
FEWEST_STEPS = 2**13
"""The fewest, however many jobs there are."""
MANY_CREWS = 30
"""More crews than this get the coarsest grid, since each has subset sums of its own."""
STEP_ROUNDING = 1e-6
"""A pooled load that exceeds a whole number of steps by less than this is not rounded up."""


@dataclass(frozen=True)
class Crews:
    """Each array is by crew."""

    capacity: Floats
    """The most work, rounded down to what whole jobs can add up to."""
    rate: Floats
    """The wage for a unit of work."""
    trade: Indices
    trades: int
    """How many trades there are, `ANY` included."""

    def __len__(self) -> int:
        return len(self.capacity)

    @cached_property
    def can(self) -> Mask:
        """By crew and trade: whether the crew can do its jobs."""
        trades = np.arange(self.trades)
        return (self.trade[:, None] == trades) | (self.trade[:, None] == ANY) | (trades == ANY)

    @cached_property
    def by_rate(self) -> Indices:
        """The crews from the cheapest on. Among equals, those with a trade come first."""
        return np.lexsort([self.trade == ANY, self.rate])

    @property
    def most_work(self) -> Floats:
        """By trade: what all the crews that can do it have together. Without crews, there is no limit."""
        return self.capacity @ self.can if len(self) else np.full(self.trades, np.inf)

    def pooled_loads(self, work: Floats) -> Floats:
        """The cheapest load of each crew for each row of ``work`` by trade, or as much of it as fits.

        The loads form a polymatroid, so Edmonds's greedy algorithm is exact: each crew in order of rate takes
        what it adds to the most that those before it can do.
        """
        order = self.by_rate
        has_trade = self.trade[order, None] == np.arange(self.trades)
        # From here on, entry k is for the k + 1 cheapest crews together.
        capacity = np.cumsum(self.capacity[order, None] * has_trade, axis=0)
        done_by_specialists = np.minimum(work[:, None, 1:], capacity[:, 1:]).sum(axis=2)
        skilled_work = work[:, 1:].sum(axis=1, keepdims=True)
        skilled_done = np.minimum(done_by_specialists + capacity[:, ANY], skilled_work)
        done = np.minimum(skilled_done + work[:, :1], capacity.sum(axis=1))
        loads = np.empty_like(done)
        loads[:, order] = np.diff(done, axis=1, prepend=0)
        return loads


def pack_jobs(crews: Crews, hours: Floats, trade: Indices, rng: np.random.Generator | None) -> Indices | None:
    """A crew for each action that takes hours, near the loads of least wages. None if a job is left over.

    With ``rng``, the jobs are tried in a random order.
    """
    assigned = np.full(len(hours), NO_CREW)
    jobs = np.flatnonzero(hours > 0)
    if not (len(jobs) and len(crews)):
        return assigned
    # Long jobs and those of a trade go first, which keeps the ones that fit anywhere for the last crews.
    priority = hours[jobs] if rng is None else hours[jobs] * rng.random(len(jobs))
    jobs = jobs[np.lexsort([-priority, trade[jobs] == ANY])]
    work = np.bincount(trade, hours, crews.trades).astype(float)
    pooled = crews.pooled_loads(work[None])[0]
    sizes, room, pooled_share = _in_steps(hours, len(jobs), crews.capacity, pooled)

    # The first pass fills each crew to its pooled load, and the second to its capacity.
    specialists_first = crews.by_rate[np.argsort(crews.trade[crews.by_rate] == ANY, kind="stable")]
    for order, most in ((specialists_first, pooled_share), (crews.by_rate, room)):
        for crew in order.tolist():
            space = min(most[crew], room[crew])
            candidates = jobs[crews.can[crew, trade[jobs]] & (sizes[jobs] <= space)]
            taken = candidates[_fullest_subset(sizes[candidates].tolist(), int(space))]
            assigned[taken] = crew
            room[crew] -= sizes[taken].sum()
            jobs = jobs[assigned[jobs] == NO_CREW]

    # Hours that were rounded up may have hidden a place where a job just fits.
    free = crews.capacity - np.bincount(assigned + 1, hours, len(crews) + 1)[1:]
    for job in jobs.tolist():
        fits = (crews.can[:, trade[job]] & (free >= hours[job]))[crews.by_rate]
        if not fits.any():
            return None
        assigned[job] = crews.by_rate[fits.argmax()]
        free[assigned[job]] -= hours[job]
    return assigned


def _in_steps(hours: Floats, jobs: int, capacity: Floats, pooled: Floats) -> tuple[Indices, Indices, Indices]:
    """The hours, each crew's capacity and its pooled load, as whole steps that understate no sum of hours."""
    capacity = np.minimum(capacity, 2 * hours.sum())
    most_steps = MOST_STEPS if len(capacity) <= MANY_CREWS else FEWEST_STEPS
    steps = np.clip(MOST_BITS // jobs, FEWEST_STEPS, most_steps)
    units = Units.of(np.unique(hours)[:, None])
    step = float(units.amount(np.ones(1))[0])
    if units.whole[0] and capacity.max() <= step * steps:
        sizes = np.round(hours / step)
    else:
        step = (capacity.max() or 1.0) / steps
        sizes = np.ceil(np.minimum(hours / step, 2 * steps))
    room = np.floor(capacity / step)
    pooled_share = np.minimum(room, np.ceil(pooled / step - STEP_ROUNDING))
    return sizes.astype(int), room.astype(int), pooled_share.astype(int)


def _fullest_subset(sizes: list[int], space: int) -> list[int]:
    """The positions of a subset with the greatest sum within ``space``, from as early as possible."""
    if sum(sizes) <= space:
        return list(range(len(sizes)))
    sums = 1  # Bit s is set if some subset adds up to s.
    within_space = (2 << space) - 1
    history = []
    copies = Counter[int]()
    for position, size in enumerate(sizes):
        copies[size] += 1
        if copies[size] * size <= space:
            history.append((position, sums))
            sums = (sums | sums << size) & within_space
            if sums >> space:
                break
    left = sums.bit_length() - 1
    taken = []
    for position, sums_without in reversed(history):
        if not (sums_without >> left) & 1:
            taken.append(position)
            left -= sizes[position]
    return taken
