"""What a fit sees: the ages at which units failed, and the spells of age in which they were watched."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fleetmend.core.arrays import Floats, Indices, Mask
from fleetmend.core.formatting import number
from fleetmend.errors import InputError
from fleetmend.failures.intensity import Intensity

BANDS = 5
"""The bands of age into which a log is cut, unless the user chooses them."""


@dataclass(frozen=True, eq=False)
class Pooled:
    """All that a Poisson likelihood needs: the failures of all units together, and the spans observed."""

    ages: Floats
    """The ages at which failures occurred."""
    counts: Floats
    """The failures at each of those ages."""
    starts: Floats
    ends: Floats
    at_risk: Floats
    """The units that were observed in each span (start, end]. Spans may overlap."""

    @cached_property
    def total(self) -> float:
        """The number of failures."""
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
        """The operating time in each cell."""
        return np.diff(self.time_by(edges))

    def spans(self, cuts: Floats | None = None) -> tuple[Floats, Floats, Floats]:
        """The observed ages as disjoint spans, split at any ``cuts``: starts, ends and units at risk."""
        edges, at_risk = self._steps
        fine = edges if cuts is None else np.union1d(edges, np.clip(cuts, edges[0], edges[-1]))
        at_risk = at_risk[np.searchsorted(edges, fine[:-1], side="right") - 1]
        watched = at_risk > 0
        return fine[:-1][watched], fine[1:][watched], at_risk[watched]

    def expected_in(self, edges: Floats, intensity: Intensity) -> Floats:
        """The failures that an intensity expects in each cell."""
        starts, ends, at_risk = self.spans(edges)
        expected = at_risk * intensity.count_between(starts, ends)
        return np.bincount(np.searchsorted(edges[1:-1], ends), expected, len(edges) - 1).astype(float)

    def coarse(self, most: int) -> "Pooled":
        """Nearly the same likelihood from about ``most`` ages and spans, for searches that repeat it."""
        ages = self.ages
        counts = self.counts
        if len(ages) > most:  # Each group of failures stands at its geometric mean.
            groups = np.searchsorted(_dividing_ages(ages, most), ages)
            sizes = np.bincount(groups, counts).astype(float)
            log_sums = np.bincount(groups, counts * np.log(ages))
            counts = sizes[sizes > 0]
            ages = np.exp(log_sums[sizes > 0] / counts)
        starts, ends, at_risk = self.spans()
        if len(starts) > most:
            edges = _dividing_ages(self._steps[0], most)
            starts = edges[:-1]
            ends = edges[1:]
            at_risk = self.time_in(edges) / np.diff(edges)
        watched = at_risk > 0
        return Pooled(ages, counts, starts[watched], ends[watched], at_risk[watched])


def _dividing_ages(ages: Floats, most: int) -> Floats:
    """About ``most`` ages that divide these into groups that are neither crowded nor wide."""
    low = ages[ages > 0].min()
    high = ages.max()
    ranked = np.sort(ages)[:: 3 * len(ages) // most + 1]
    return np.unique(np.r_[ranked, np.linspace(low, high, most // 3), np.geomspace(low, high, most // 3)])


@dataclass(frozen=True, eq=False)
class Covariate:
    """A column that describes the conditions in which units ran."""

    name: str
    """Its heading."""
    values: Floats
    """For each spell: its number, or its place among the ``labels``."""
    labels: tuple[str, ...] = ()
    """Empty for a covariate that is a number."""

    def of(self, spells: Mask) -> "Covariate":
        """The covariate in the flagged spells alone."""
        return replace(self, values=self.values[spells])


@dataclass(frozen=True, eq=False)
class Failures:
    """The failures of a log. A spell is a stretch (start, end] of one cycle of one unit."""

    ages: Floats
    """The age of each failure, or the age at which it was found."""
    spells: Indices
    """The spell of each failure. Failures are in order of spell, and then of age."""
    starts: Floats
    """The age at which each spell starts."""
    ends: Floats
    """The age at which each spell ends."""
    units: Indices
    """The unit of each spell."""
    cut_by_overhauls: bool = False
    """Whether some spell ended because a failure led to an overhaul."""
    lowers: Floats | None = None
    """If some were found at inspections: each failure lies after this age, or at it if that is its own."""
    covariates: tuple[Covariate, ...] = ()
    """The conditions in which each spell ran."""
    risks: Floats | None = None
    """Once the covariates are fitted: each spell's rate, as a multiple of that in the conditions shown."""

    @cached_property
    def pooled(self) -> Pooled:
        at_risk = np.ones(len(self.ends)) if self.risks is None else self.risks
        return Pooled(self.ages, np.ones(len(self.ages)), self.starts, self.ends, at_risk)

    @cached_property
    def inspected(self) -> Mask:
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
    def closing(self) -> Mask:
        """Which failures end their spell (failure truncation). Conditional statistics leave them out."""
        return (self.ages == self.ends[self.spells]) & np.append(np.diff(self.spells) != 0, True)

    @cached_property
    def inner(self) -> tuple[Floats, Floats, Floats]:
        """The failures that do not end their spell: their ages, and their spells' starts and ends."""
        spells = self.spells[~self.closing]
        return self.ages[~self.closing], self.starts[spells], self.ends[spells]

    def runs(self) -> tuple[Indices, Floats, Mask]:
        """The spells cut at their failures: each run's spell, its end, and whether a failure ends it."""
        spells = np.append(self.spells, np.arange(len(self.ends)))
        order = np.argsort(spells, kind="stable")
        return spells[order], np.append(self.ages, self.ends)[order], order < len(self.ages)


def band_edges(data: Pooled, from_ages: Sequence[float] | None = None, bands: int = BANDS) -> Floats:
    """The edges of the user's bands, or of equal ones over the observed ages, from 0 to the oldest age."""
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
