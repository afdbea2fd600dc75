"""What a fit sees: the ages at which units failed, and the spells of age in which they were watched."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.view import number
from fleetmend.errors import InputError
from fleetmend.failures.intensity import Intensity

BANDS = 5


@dataclass(frozen=True, eq=False)
class Pooled:
    """All that a likelihood needs: ``counts`` failures at ``ages``, and ``at_risk`` units in each span."""

    ages: Floats
    counts: Floats
    starts: Floats
    ends: Floats
    at_risk: Floats

    @cached_property
    def total(self) -> float:
        return float(self.counts.sum())

    @cached_property
    def youngest(self) -> float:
        return float(self.starts.min())

    @cached_property
    def oldest(self) -> float:
        return float(self.ends.max())

    @cached_property
    def _steps(self) -> tuple[Floats, Floats]:
        """The ages at which the number at risk changes, and that number between them."""
        edges, place = np.unique(np.append(self.starts, self.ends), return_inverse=True)
        at_risk = np.cumsum(np.bincount(place, np.append(self.at_risk, -self.at_risk)), dtype=float)[:-1]
        # Fractional risks do not cancel exactly at the ages where no unit is observed.
        return edges, np.where(at_risk < self.at_risk.min() / 2, 0, at_risk)

    def time_by(self, ages: Floats) -> Floats:
        """The total time on test: the operating time of all units below each age."""
        edges, at_risk = self._steps
        return np.interp(ages, edges, np.append(0, np.cumsum(at_risk * np.diff(edges))))

    def failures_in(self, edges: Floats) -> Floats:
        """The failures in each cell. One on an edge belongs to the cell that ends there."""
        return np.bincount(np.searchsorted(edges[1:-1], self.ages), self.counts, len(edges) - 1).astype(float)

    def time_in(self, edges: Floats) -> Floats:
        return np.diff(self.time_by(edges))

    def spans(self, cuts: Floats | None = None) -> tuple[Floats, Floats, Floats]:
        """The observed ages as disjoint spans, split at any ``cuts``: starts, ends and units at risk."""
        edges, at_risk = self._steps
        fine = edges if cuts is None else np.union1d(edges, np.clip(cuts, edges[0], edges[-1]))
        at_risk = at_risk[np.searchsorted(edges, fine[:-1], side="right") - 1]
        watched = at_risk > 0
        return fine[:-1][watched], fine[1:][watched], at_risk[watched]

    def expected_in(self, edges: Floats, intensity: Intensity) -> Floats:
        starts, ends, at_risk = self.spans(edges)
        expected = at_risk * intensity.count_between(starts, ends)
        return np.bincount(np.searchsorted(edges[1:-1], ends), expected, len(edges) - 1).astype(float)

    def coarse(self, most: int) -> "Pooled":
        """Nearly the same likelihood from about ``most`` ages and spans, for searches that repeat it."""
        ages, counts, spans = self.ages, self.counts, self.spans()
        if len(ages) > most:
            group = np.searchsorted(_marks(ages, most), ages)
            counts = np.bincount(group, self.counts).astype(float)
            logs = np.bincount(group, self.counts * np.log(ages))
            ages, counts = np.exp(logs[counts > 0] / counts[counts > 0]), counts[counts > 0]
        if len(spans[0]) > most:
            edges = _marks(self._steps[0], most)
            spans = edges[:-1], edges[1:], self.time_in(edges) / np.diff(edges)
        return Pooled(ages, counts, *(column[spans[2] > 0] for column in spans))


def _marks(ages: Floats, most: int) -> Floats:
    """Ages that part these into groups that are neither crowded nor wide."""
    low, high = ages[ages > 0].min(), ages.max()
    ranked = np.sort(ages)[:: 3 * len(ages) // most + 1]
    return np.unique(np.r_[ranked, np.linspace(low, high, most // 3), np.geomspace(low, high, most // 3)])


@dataclass(frozen=True, eq=False)
class Covariate:
    """A column that describes the conditions in which units ran."""

    name: str
    values: Floats
    """For each spell: its number, or its place among the ``labels``."""
    labels: tuple[str, ...] = ()

    def of(self, spells: NDArray[np.bool_]) -> "Covariate":
        return replace(self, values=self.values[spells])


@dataclass(frozen=True, eq=False)
class Failures:
    """The failures of a log. A spell is a stretch (start, end] of one cycle of one unit."""

    ages: Floats
    spells: Indices
    """The spell of each failure. Failures are in order of spell, and then of age."""
    starts: Floats
    ends: Floats
    units: Indices
    """The unit of each spell."""
    cut_by_overhauls: bool = False
    """Whether some spell ended because a failure led to an overhaul."""
    lowers: Floats | None = None
    """If some were found at inspections: each failure lies after this age, or at it if that is its own."""
    covariates: tuple[Covariate, ...] = ()
    risks: Floats | None = None
    """Once the covariates are fitted: each spell's rate, as a multiple of that in the conditions shown."""

    @cached_property
    def pooled(self) -> Pooled:
        at_risk = np.ones(len(self.ends)) if self.risks is None else self.risks
        return Pooled(self.ages, np.ones(len(self.ages)), self.starts, self.ends, at_risk)

    @cached_property
    def inspected(self) -> NDArray[np.bool_]:
        """Which failures are of unknown age. Each of those ends its spell."""
        return np.zeros(len(self.ages), dtype=bool) if self.lowers is None else self.lowers < self.ages

    @cached_property
    def known_ends(self) -> Floats:
        """The age up to which each spell's failures are known exactly."""
        ends = self.ends.copy()
        if self.lowers is not None:
            ends[self.spells[self.inspected]] = self.lowers[self.inspected]
        return ends

    @property
    def are_lives(self) -> bool:
        """Whether each failure ends a life, so that the intensity is the hazard of a distribution."""
        one_each = len(np.unique(self.units[self.spells])) == len(self.ages)
        return bool(self.closing.all()) and len(self.ends) > 1 and (self.cut_by_overhauls or one_each)

    @property
    def oldest(self) -> float:
        return self.pooled.oldest

    @cached_property
    def unit_count(self) -> int:
        return int(np.count_nonzero(np.bincount(self.units)))

    @cached_property
    def closing(self) -> NDArray[np.bool_]:
        """Which failures end their spell (failure truncation). Conditional statistics leave them out."""
        return (self.ages == self.ends[self.spells]) & np.append(np.diff(self.spells) != 0, True)

    @cached_property
    def inner(self) -> tuple[Floats, Floats, Floats]:
        """The failures that do not end their spell: their ages, and their spells' starts and ends."""
        spells = self.spells[~self.closing]
        return self.ages[~self.closing], self.starts[spells], self.ends[spells]


def band_edges(data: Pooled, from_ages: Sequence[float] | None = None, bands: int = BANDS) -> Floats:
    """From 0 to the oldest age: the user's bands, or equal ones over the observed ages."""
    if from_ages is None:
        edges = np.linspace(data.youngest, data.oldest, bands + 1)
        # A band in which no unit was watched joins the one before it.
        return np.r_[0, edges[:-1][data.time_in(edges) > 0][1:], data.oldest]
    edges = np.append(np.union1d(0.0, from_ages), data.oldest)
    if (unseen := data.time_in(edges) <= 0).any():
        raise InputError(
            f"from_ages: no unit was observed in the band from age {number(edges[unseen.argmax()])}; "
            f"the observed ages run from {number(data.youngest)} to {number(data.oldest)}"
        )
    return edges
