"""A failure log, cut into spells of observation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.view import Section, counted, number, time_units
from fleetmend.errors import InputError
from fleetmend.failures.logs.rows import Events, Flags, is_one_of, latest
from fleetmend.failures.logs.vocabulary import Event
from fleetmend.failures.observed import Covariate, Failures, band_edges
from fleetmend.files.units import parse_unit
from fleetmend.findings import Doubt, doubts_among

LEAST_READING, GREATEST_READING = 1e-30, 1e30


@dataclass(frozen=True, eq=False, kw_only=True)
class Log:
    """Rows in order of spell and age. A spell is a stretch (start, end] of one cycle of one unit."""

    ages: Floats
    events: Events
    spells: Indices
    starts: Floats
    ends: Floats
    units: Indices
    """The unit of each spell."""
    modes: tuple[Sequence[str], Indices] | None = None
    """The failure modes' names, and each row's place among them."""
    lowers: Floats | None = None
    """If some failures were found at inspections: the age at which each row's unit was last known to work."""
    exact_ages: bool = False
    """Whether the user has said that no failure was merely found at an inspection."""
    covariates: tuple[Covariate, ...] = ()
    path: Path | None = None
    time_unit: str | None = None
    """Known for a log by date, and where the clock's heading names it."""
    warnings: tuple[str, ...] = ()
    roles: tuple[tuple[str, str], ...] = ()
    """Each part that a column or a convention played, and how, in words."""
    failure_at_zero: str = ""
    """The place of the first, which only a fit from a later age can pass over."""

    @property
    def name(self) -> str:
        return str(self.path or "log")

    @property
    def doubts(self) -> tuple[str, ...]:
        """Those of the ``warnings`` that question what the table means."""
        return tuple(doubts_among(self.warnings))

    @cached_property
    def in_first_cycle(self) -> Flags:
        """Which spells come before any renewal of their unit."""
        renewing = np.zeros(len(self.ends), dtype=np.intp)
        renewing[self.spells[is_one_of(self.events, Event.OVERHAUL, Event.SCHEDULED_OVERHAUL)]] = 1
        before = np.cumsum(renewing) - renewing
        return before == before[latest(np.append(True, np.diff(self.units) != 0))]

    @property
    def ages_before(self) -> Floats:
        """For each row, the age of the row before it in its spell, or else the spell's start."""
        starts = self.starts[self.spells]
        return np.where(
            np.diff(self.spells, prepend=-1) == 0, np.maximum(np.roll(self.ages, 1), starts), starts
        )

    def of_units(self, chosen: Flags) -> "Log":
        """The log of some units, whose spells are flagged."""
        rows = np.flatnonzero(chosen[self.spells])
        return replace(
            self,
            ages=self.ages[rows],
            events=self.events[rows],
            spells=(np.cumsum(chosen) - 1)[self.spells[rows]],
            starts=self.starts[chosen],
            ends=self.ends[chosen],
            units=self.units[chosen],
            modes=None,
            lowers=None if self.lowers is None else self.lowers[rows],
            covariates=tuple(each.of(chosen) for each in self.covariates),
        )

    def operating_times(self, from_age: float = 0.0) -> Floats:
        """Of each spell, past an age. A failure between two inspections is placed midway."""
        ends = self.ends
        if self.lowers is not None:
            ends = ends - np.bincount(self.spells, self.ages - self.lowers, len(ends)) / 2
        return np.maximum(ends - np.maximum(self.starts, from_age), 0)

    def mislabelled(self, label: str | None) -> tuple[str, ...]:
        """A doubt, if ``time_unit`` names another unit than the ages are in."""
        if not label or not self.time_unit:
            return ()
        named = parse_unit(label) or parse_unit(label.rpartition(" ")[2])
        if not named or not named.base or named == parse_unit(self.time_unit):
            return ()
        advice = f"set it to {self.time_unit}"
        if self.time_unit == "day" and named.base.name == "hour":
            advice += ", or for a log by date set hours_per_day to get hours"
        doubt = Doubt(
            f"the log's ages are in {time_units(self.time_unit)}, and so is every time here, as time_unit "
            f"{label!r} is only a label; {advice}"
        )
        return (doubt,)

    def understood(self) -> Section:
        """Which column played which part, in what unit, and how many rows and units were used."""
        watched = self.ends > self.starts
        units = counted(int(np.count_nonzero(np.bincount(self.units[watched]))), "unit")
        spells = counted(int(np.count_nonzero(watched)), "spell")
        return Section("How the log was read", [*self.roles, ("Observed", f"{units}, in {spells}")])

    def flagged(self, first: Event, last: Event | None = None, from_age: float = 0.0) -> Flags:
        """The rows of some events that were observed past an age."""
        starts = np.maximum(self.starts, from_age)[self.spells] if self.starts.any() else from_age
        return is_one_of(self.events, first, last) & (self.ages > starts)

    def failed(self, from_age: float = 0.0, confirmed_only: bool = False) -> Flags:
        return self.flagged(
            Event.REPAIR if confirmed_only else Event.NO_FAULT_FOUND, Event.OVERHAUL, from_age
        )

    def failures(self, from_age: float = 0.0, confirmed_only: bool = False) -> Failures:
        """What a fit sees. Every unit observed past ``from_age`` stays, whether it failed there or not."""
        if 0 < from_age < LEAST_READING:
            raise InputError(f"from_age: should be 0, or at least {LEAST_READING:g}, not {from_age:g}")
        if self.failure_at_zero and not from_age:
            raise InputError(
                f"{self.failure_at_zero}: a failure at age 0, before the unit has run; correct its age, "
                "or leave it out with a from_age above 0"
            )
        if from_age >= self.ends.max() > 0:
            raise InputError(
                f"{self.name}: no unit was observed past from_age {number(from_age)}; "
                f"the greatest age is {number(self.ends.max())}"
            )
        failed = self.failed(from_age, confirmed_only)
        if not failed.any():
            kind = "confirmed failures" if confirmed_only else "failures"
            past = f" past age {number(from_age)}" if from_age else ""
            raise InputError(f"{self.name}: has no {kind}{past}, so there is no intensity to fit")
        if self.lowers is not None and (self.lowers[failed] < from_age * (1 - 1e-9)).any():
            raise InputError(
                f"{self.name}: a unit failed between two inspections on either side of from_age "
                f"{number(from_age)}; choose the age of an inspection that every unit had"
            )
        return self.observed(failed, from_age)

    def observed(self, flags: Flags, from_age: float = 0.0) -> Failures:
        """The flagged rows as failures, in the spells past an age."""
        chosen, starts = np.flatnonzero(flags), np.maximum(self.starts, from_age)
        kept, spells = self.ends > starts, self.spells[chosen]
        inspected = self.lowers is not None and (self.lowers[chosen] < self.ages[chosen]).any()
        return Failures(
            self.ages[chosen],
            spells if kept.all() else (np.cumsum(kept) - 1)[spells],
            starts[kept],
            self.ends[kept],
            self.units[kept],
            cut_by_overhauls=bool((flags & is_one_of(self.events, Event.OVERHAUL)).any()),
            lowers=np.maximum(self.lowers[chosen], from_age)
            if self.lowers is not None and inspected
            else None,
            covariates=tuple(each.of(kept) for each in self.covariates),
        )

    def bands(self, from_ages: Sequence[float] | None = None) -> list[dict[str, float]]:
        """How removals end, and how often the host comes off, by band of age (five equal ones by default).

        A band with no removal takes the shares of the whole log.
        """
        whole = self.observed(self.failed()).pooled
        edges = band_edges(whole, from_ages)
        removals = whole.failures_in(edges)

        def counts(event: Event) -> Floats:
            return self.observed(self.flagged(event)).pooled.failures_in(edges)

        def shares(event: Event) -> Floats:
            found = counts(event)
            return np.where(removals > 0, found / np.maximum(removals, 1), found.sum() / max(whole.total, 1))

        overhauls = shares(Event.OVERHAUL)
        columns = {
            "from_age": edges[:-1],
            "overhaul_share": overhauls,
            "no_fault_share": np.minimum(shares(Event.NO_FAULT_FOUND), 1 - overhauls),
            "host_removal_rate": counts(Event.HOST_REMOVAL) / whole.time_in(edges),
        }
        return [dict(zip(columns, row, strict=True)) for row in np.transpose([*columns.values()]).tolist()]
