"""A unit's life between overhauls: pieces of age on which the shares hold and the rate is monotone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fleetmend.core.arrays import Floats
from fleetmend.failures.intensity import Intensity, Piecewise

OLDEST = 1e200
"""No finite interval is sought past this age, nor past the age by which `MOST_REMOVALS` are expected."""
MOST_REMOVALS = 1e100


@dataclass(frozen=True, eq=False)
class Life:
    """Piece i runs from ``edges[i]`` to the next edge, and the last goes on for ever."""

    intensity: Intensity
    edges: Floats
    overhaul_share: Floats
    no_fault_share: Floats
    host_rate: Floats
    discount: float = 0.0
    """Every count and time of a cycle is weighted by exp(-discount age)."""

    @classmethod
    def of(cls, intensity: Intensity, bands: Sequence[Sequence[float]] = (), discount: float = 0.0) -> Self:
        """From rows of from_age, overhaul share, no-fault share and host removal rate."""
        columns = np.array(bands or [(0, 0, 0, 0)], dtype=float).T
        life = cls(intensity, columns[0], columns[1], columns[2], columns[3], discount)
        return life.split_at(intensity.breaks) if intensity.breaks else life

    def split_at(self, ages: ArrayLike) -> Self:
        """The same life, with more edges."""
        edges = np.union1d(self.edges, ages)
        piece = self.piece_at(edges)
        return replace(
            self,
            edges=edges,
            overhaul_share=self.overhaul_share[piece],
            no_fault_share=self.no_fault_share[piece],
            host_rate=self.host_rate[piece],
        )

    def piece_at(self, age: ArrayLike) -> Any:
        return np.searchsorted(self.edges[1:], np.asarray(age), side="right")

    @cached_property
    def repair_share(self) -> Floats:
        return np.maximum(0, 1 - self.overhaul_share - self.no_fault_share)

    def removal_price(self, prices: Floats) -> Floats:
        """The mean price of a removal in each piece, given the price of each `Count`."""
        return prices[:3] @ [self.repair_share, self.no_fault_share, self.overhaul_share]

    @cached_property
    def host(self) -> Piecewise:
        """Host removals, as a process of their own."""
        return Piecewise(tuple(self.edges.tolist()), tuple(self.host_rate.tolist()))

    @cached_property
    def oldest(self) -> float:
        return min(OLDEST, float(self.intensity.age_at(MOST_REMOVALS)))

    @cached_property
    def typical_age(self) -> float:
        """An age to scale by: that of the first removal, if one is to be expected."""
        total = float(self.intensity.mean_count(np.inf))
        age = float(self.intensity.age_at(min(1, total / 2))) or self.edges[-1] or 1.0
        return float(np.clip(age, 1 / OLDEST, OLDEST))

    @cached_property
    def trial_ages(self) -> Floats:
        """The edges, and ages spread over every scale on which the cost can change."""
        spread = self.intensity.age_at(10.0 ** np.r_[-9, -6, -4, -3:2:0.5, 2, 3, 4, 6, 9])
        return np.union1d(np.append(self.edges, self.typical_age), spread[spread <= self.oldest])
