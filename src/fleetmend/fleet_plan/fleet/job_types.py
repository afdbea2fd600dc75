"""Jobs of the same trade and hours are of one *type*. Crews are filled by counts of types, not job by job."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from fleetmend.core.arrays import Floats, Indices, Mask
from fleetmend.fleet_plan.fleet.arrays import Fleet

NO_JOB = -1


@dataclass(frozen=True)
class JobTypes:
    """The types are in order of trade, and within a trade from the shortest to the longest."""

    trade: Indices
    hours: Floats
    of_option: Indices
    """The type of each option, or `NO_JOB`."""

    @classmethod
    def of(cls, fleet: Fleet, options: Indices | None = None) -> Self:
        """The types among some options, by default all that are possible."""
        jobs = np.flatnonzero(fleet.possible) if options is None else options.ravel()
        jobs = jobs[fleet.is_job[jobs]]
        pairs = np.column_stack([fleet.trade[jobs], fleet.hours[jobs]])
        types, index = np.unique(pairs, axis=0, return_inverse=True)
        of_option = np.full(len(fleet.hours), NO_JOB)
        of_option[jobs] = index.ravel()
        return cls(types[:, 0].astype(int), types[:, 1], of_option)

    def __len__(self) -> int:
        return len(self.hours)

    @cached_property
    def covers(self) -> Mask:
        """By two types: whether a job of the second could take the place of one of the first."""
        return (self.trade[:, None] == self.trade) & (self.hours[:, None] >= self.hours)

    @cached_property
    def follows(self) -> Mask:
        """Whether each type has the trade of the one before it."""
        return np.diff(self.trade, prepend=-1) == 0

    def counts(self, options: Indices) -> Floats:
        """By row of ``options`` and type, the number of jobs."""
        width = len(self) + 1
        cells = self.of_option[options] + 1 + width * np.arange(len(options))[:, None]
        return (
            np.bincount(cells.ravel(), minlength=width * len(options)).reshape(-1, width)[:, 1:].astype(float)
        )

    def differences(self, at_least: Floats) -> Floats:
        """The counts by type, along the last axis, from the counts of each length or more."""
        longer = np.zeros_like(at_least)
        longer[..., :-1] = at_least[..., 1:] * self.follows[1:]
        return at_least - longer

    def counted(self, fleet: Fleet) -> Fleet:
        """The fleet with one more limited resource for each type: its trade's jobs of that length or more.

        A plan that uses no more of each than another can take over that plan's crews, job for job.
        """
        crews = fleet.crews
        room = (crews.can[:, self.trade] * np.floor(crews.capacity[:, None] / self.hours)).sum(axis=0)
        use = np.vstack([self.covers, np.zeros(len(self))])[self.of_option]
        options = replace(fleet.options, use=np.column_stack([fleet.options.use, use]))
        return replace(fleet, options=options, room=np.r_[fleet.room, room])
