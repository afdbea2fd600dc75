"""What each component can be given, as arrays."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from fleetmend.core.arrays import Floats, Indices


@dataclass(frozen=True)
class Options:
    """The options of all components in one list, grouped by component.

    A *plan* is an array that holds, for each component, the position of its option in this list.
    """

    component: Indices
    works: Floats
    fails: Floats
    use: Floats
    """By option and resource. Cost comes first."""
    source: Indices
    """For an action: its row in the instance. For a mix: the copies of each of its component's candidates."""

    def __len__(self) -> int:
        return len(self.component)

    @cached_property
    def start(self) -> Indices:
        """Component ``i`` has the options from ``start[i]`` up to ``start[i + 1]``."""
        return np.searchsorted(self.component, np.arange(self.component[-1] + 2))

    @cached_property
    def counts(self) -> Indices:
        return np.diff(self.start)

    def take(self, kept: Indices) -> Self:
        return type(self)(
            self.component[kept], self.works[kept], self.fails[kept], self.use[kept], self.source[kept]
        )

    def total_use(self, plans: Indices) -> Floats:
        """Each plan's use of each resource. The last axis of ``plans`` runs over components."""
        plans = np.ascontiguousarray(plans)
        return np.stack([column[plans].sum(axis=-1) for column in self.use.T], axis=-1)
