"""What each component can be given, as arrays, and what a plan must meet."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from fleetmend.core.arrays import Floats, Indices, Mask
from fleetmend.diagrams.probability import complement, hazard

SUM_ROUNDING = 1e-14
"""The relative allowance on a limit."""
HAZARD_ROUNDING = 1e-13
"""The relative allowance on the target's hazard."""
LAST_DIGITS = 4e-16
"""A target copied from a computed reliability is uncertain by this much."""
LAST_DIGITS_RATIO = 1000
"""The target's hazard stays at least this many times the allowance for that."""
HALF_SPACING = 2.0**-54
"""Near 1, a reliability is rounded by up to this much, however large a share of the hazard that is."""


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
        """The number of options of each component."""
        return np.diff(self.start)

    def take(self, kept: Indices) -> Self:
        """The list of some of the options."""
        return type(self)(
            self.component[kept], self.works[kept], self.fails[kept], self.use[kept], self.source[kept]
        )

    def total_use(self, plans: Indices) -> Floats:
        """Each plan's use of each resource. The last axis of ``plans`` runs over components."""
        plans = np.ascontiguousarray(plans)
        return np.stack([column[plans].sum(axis=-1) for column in self.use.T], axis=-1)


@dataclass(frozen=True)
class Requirements:
    """The one rule for whether a plan meets the limits and the target.

    Met exactly counts as met. The only allowance is for the rounding of floating point: 0.1 + 0.2 meets a
    limit of 0.3. The target is compared as a hazard, so the allowance shrinks with the chance of failure.
    """

    most_use: Floats
    """The most of each resource that counts as within its limit: infinite without one."""
    most_hazard: float
    """The most ``hazard(works, fails)`` that counts as reaching the target: infinite without one."""

    @classmethod
    def of(cls, limits: Sequence[float | None], target: float | None) -> Self:
        """The rule for a limit on each resource and a least reliability, any of which may be None."""
        most_use = np.array([np.inf if limit is None else limit * (1 + SUM_ROUNDING) for limit in limits])
        exact = float(hazard(target or 0.0, complement(target or 0.0)))
        most_hazard = exact + min(LAST_DIGITS, exact / LAST_DIGITS_RATIO)
        if target is not None and 0.5 < target < 1:
            most_hazard = max(most_hazard, -math.log1p(target - 1 - HALF_SPACING))
        return cls(most_use, most_hazard * (1 + HAZARD_ROUNDING))

    def within_limits(self, use: Floats) -> Mask:
        """Whether each plan keeps to every limit, given its use of resources along the last axis."""
        return np.asarray((use <= self.most_use).all(axis=-1))

    def reaches_target(self, works: Floats | float, fails: Floats | float) -> Mask:
        """Whether each pair of chances counts as reaching the target."""
        return hazard(works, fails) <= self.most_hazard
