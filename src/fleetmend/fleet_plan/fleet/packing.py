"""Packs whole jobs into crews, by filling one crew at a time with a subset-sum (Caprara and Pferschy)."""

from collections import Counter

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.fleet_plan.fleet.arrays import NO_CREW, Fleet, Plan
from fleetmend.fleet_plan.fleet.crews import ANY
from fleetmend.solvers.whole_units import Units

BITS = 2**28
"""Hours are rounded up to a grid if the tables of all crews' subset sums would have more cells than this."""
MOST_STEPS, FEWEST_STEPS = 2**22, 2**13


def pack(fleet: Fleet, options: Indices, rng: np.random.Generator | None = None) -> Plan | None:
    """A crew for each job, near the loads of least wages. With ``rng``, jobs are tried in random order."""
    crews, assigned = fleet.crews, np.full(options.size, NO_CREW)
    chosen = options.ravel()
    jobs = np.flatnonzero(fleet.is_job[chosen])
    if not len(jobs):
        return Plan(options, assigned.reshape(options.shape))
    hours, trade = fleet.hours[chosen], fleet.trade[chosen]
    # Long jobs and those of a trade go first, which keeps the ones that fit anywhere for the last crews.
    length = hours[jobs] * (1 if rng is None else rng.random(len(jobs)))
    jobs = jobs[np.lexsort([-length, trade[jobs] == ANY])]
    pooled = crews.pooled(np.bincount(trade, hours, crews.trades).astype(float)[None])[0]
    sizes, room, share = _whole_units(hours, len(jobs), crews.capacity, pooled)
    specialists_first = crews.by_rate[np.argsort(crews.trade[crews.by_rate] == ANY, kind="stable")]
    for order, most in ((specialists_first, share), (crews.by_rate, room)):
        for crew in order.tolist():
            space = min(most[crew], room[crew])
            able = jobs[crews.can[crew, trade[jobs]] & (sizes[jobs] <= space)]
            taken = able[_fullest(sizes[able].tolist(), int(space))]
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
    return Plan(options, assigned.reshape(options.shape))


def _whole_units(hours: Floats, jobs: int, capacity: Floats, pooled: Floats) -> tuple[Indices, ...]:
    """The jobs, each crew's capacity, and its pooled load, in a unit in which no sum is understated."""
    capacity = np.minimum(capacity, 2 * hours.sum())
    steps = np.clip(BITS // jobs, FEWEST_STEPS, MOST_STEPS if len(capacity) <= 30 else FEWEST_STEPS)
    units = Units.of(np.unique(hours)[:, None])
    unit = float(units.amount(np.ones(1))[0])
    if units.whole[0] and capacity.max() <= unit * steps:
        sizes = np.round(hours / unit)
    else:
        unit = (capacity.max() or 1.0) / steps
        sizes = np.ceil(np.minimum(hours / unit, 2 * steps))
    room = np.floor(capacity / unit)
    return sizes.astype(int), room.astype(int), np.minimum(room, np.ceil(pooled / unit - 1e-6)).astype(int)


def _fullest(sizes: list[int], space: int) -> list[int]:
    """The positions of a subset with the greatest sum within ``space``, from as early as possible."""
    if sum(sizes) <= space:
        return list(range(len(sizes)))
    mask, sums, steps, copies = (2 << space) - 1, 1, [], Counter[int]()
    for position, size in enumerate(sizes):
        copies[size] += 1
        if copies[size] * size <= space:
            steps.append((position, sums))
            sums = (sums | sums << size) & mask
            if sums >> space:
                break
    left, taken = sums.bit_length() - 1, []
    for position, before in reversed(steps):
        if not before >> left & 1:
            taken.append(position)
            left -= sizes[position]
    return taken
