"""A failure log in its two forms: `Rows` while it is being read, and a `Log` of spells once it has been.

A *cycle* runs from one overhaul of a unit to the next. A *spell* is a stretch (start, end] of one cycle in
which the unit was observed. `cut_into_spells` leads from the first form to the second.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fleetmend.core.arrays import Floats, Indices, Mask
from fleetmend.core.formatting import counted, number, time_units
from fleetmend.core.view import Section
from fleetmend.errors import InputError
from fleetmend.failures.logs.vocabulary import Event, ObservedFrom
from fleetmend.failures.observed import Covariate, Failures, band_edges
from fleetmend.files.units import parse_unit
from fleetmend.findings import Doubt, doubts_among

LEAST_READING = 1e-30
GREATEST_READING = 1e30
"""Between these two, the powers and ratios of ages that a fit takes stay within the range of a float."""
ROUNDING = 1e-9
"""Two readings whose relative difference is less than this are the same reading."""

Events = NDArray[np.int8]
"""An `Event` for each row."""


class NoFitError(InputError):
    """Why a log cannot be fitted. The table's name is kept apart, for a caller that has named it already."""

    def __init__(self, cause: str, table: str = "") -> None:
        super().__init__(f"{table}: {cause}" if table else cause)
        self.cause = cause
        self.table = table


# Flags of rows


def is_one_of(events: Events, first: Event, last: Event | None = None) -> Mask:
    """Flag the events from ``first`` to ``last``, or those that are ``first`` if there is no ``last``."""
    # Plain integers keep NumPy working in single bytes.
    if last is None:
        return events == int(first)
    return (events >= int(first)) & (events <= int(last))


def previous(flags: Mask) -> Mask:
    """For each row, the flag of the row before it."""
    return np.append(False, flags[:-1])


def latest(flags: Mask) -> Indices:
    """For each row, the last flagged row at or before it."""
    return np.maximum.accumulate(np.where(flags, np.arange(len(flags)), 0))


# A log while it is being read


@dataclass
class Notes:
    """What reading a log has to tell the user."""

    roles: dict[str, str] = field(default_factory=dict)
    """Each part that a column or a convention played, and how, in words."""
    warnings: list[str] = field(default_factory=list)
    used: set[str] = field(default_factory=set)
    """The columns that played a part."""

    def use(self, column: str, part: str, words: str) -> None:
        """Record that a column played a part, and how."""
        self.used.add(column)
        self.roles[part] = words

    def doubt(self, text: str) -> None:
        self.warnings.append(Doubt(text))

    def warn(self, text: str, as_doubt: bool = False) -> None:
        self.warnings.append(Doubt(text) if as_doubt else text)

    @property
    def event_column(self) -> str | None:
        """The column that gave the events, if any did."""
        return next((name for name in ("event", "censored") if name in self.used), None)


@dataclass(frozen=True)
class Place:
    """A row of a table, as a message names it."""

    table: str
    row: str

    def __str__(self) -> str:
        return f"{self.table}: {self.row}"


@dataclass(frozen=True, eq=False)
class Rows:
    """Some rows of a table, in some order, as one array for each column."""

    units: Indices
    events: Events
    readings: Floats
    """What the log's clock reads in each row."""
    origins: Indices
    """Where each row stands in the table."""
    place: Callable[[int], Place]
    """Names a row of the table, and its unit."""

    def __len__(self) -> int:
        return len(self.units)

    def take(self, chosen: Indices | Mask) -> "Rows":
        return Rows(
            self.units[chosen], self.events[chosen], self.readings[chosen], self.origins[chosen], self.place
        )

    def repeated(self, times: Indices) -> "Rows":
        """Each row as many times as ``times`` says."""
        return self.take(np.repeat(np.arange(len(self)), times))

    def with_readings(self, readings: Floats) -> "Rows":
        return replace(self, readings=readings)

    def with_event(self, flags: Mask, event: Event) -> "Rows":
        """The rows, with this event in place of their own where they are flagged."""
        return replace(self, events=np.where(flags, np.int8(event), self.events))

    def are(self, first: Event, last: Event | None = None) -> Mask:
        """Flag the rows of one event, or of the events from ``first`` to ``last``."""
        return is_one_of(self.events, first, last)

    @property
    def failed(self) -> Mask:
        """Which rows are unscheduled removals, whether a fault was found or not."""
        return self.are(Event.NO_FAULT_FOUND, Event.OVERHAUL)

    @cached_property
    def resets(self) -> Mask:
        """Which rows are overhauls, scheduled or not."""
        return self.are(Event.OVERHAUL, Event.SCHEDULED_OVERHAUL)

    @cached_property
    def first(self) -> Mask:
        """Which rows are their unit's first. This, and all that rests on it, needs rows grouped by unit."""
        return np.append(True, self.units[1:] != self.units[:-1])

    @property
    def last(self) -> Mask:
        """Which rows are their unit's last."""
        return np.roll(self.first, -1)

    @cached_property
    def renewed(self) -> Mask:
        """Which rows follow an overhaul of their unit."""
        return previous(self.resets) & ~self.first

    @cached_property
    def falls(self) -> Mask:
        """Which rows read less than their unit's row before."""
        return np.append(False, self.readings[1:] < self.readings[:-1]) & ~self.first

    def steps(self, values: NDArray) -> NDArray:
        """The changes in a value from each row to the next of the same unit."""
        return np.diff(values)[~self.first[1:]]

    def of_units_with(self, flags: Mask) -> Mask:
        """Flag all the rows of each unit that has a flagged row."""
        found = np.zeros(self.units.max() + 1, dtype=bool)
        found[self.units[flags]] = True
        return found[self.units]

    def over_unit(self, operation: np.ufunc, values: NDArray) -> NDArray:
        """For each row, the sum, least or greatest of the values of its unit."""
        return operation.reduceat(values, np.flatnonzero(self.first))[np.cumsum(self.first) - 1]

    def by_unit(self) -> "Rows":
        """The rows grouped by unit, and otherwise in file order."""
        if (self.units[1:] >= self.units[:-1]).all():
            return self
        count = len(self)
        return self.take(np.sort(self.units * count + np.arange(count)) % count)

    def by_reading(self, in_file_order: Mask | None = None) -> "Rows":
        """Each unit's rows in order of the clock, except for the units that are to stay ``in_file_order``."""
        misplaced_ties = (self.readings[1:] == self.readings[:-1]) & (self.events[1:] < self.events[:-1])
        if not self.falls.any() and not (misplaced_ties & ~self.first[1:]).any():
            return self
        # Observation may end and start again at one reading.
        later = self.readings > self.over_unit(np.minimum, self.readings)
        ranks = np.where(self.are(Event.START) & later, Event.END + 1, self.events)
        # One whole-number key sorts several times faster than three keys.
        keys = np.unique(self.readings, return_inverse=True)[1] * len(Event) + ranks
        if in_file_order is not None:
            keys = np.where(in_file_order, np.arange(len(keys)), keys)
        return self.take(np.argsort(self.units * (len(keys) * len(Event)) + keys, kind="stable"))

    def steady_pace(self) -> float | None:
        """The usual gap between a unit's rows, if most gaps are near it. The rows must be in order."""
        gaps = self.steps(self.readings)
        if np.count_nonzero(gaps) < 3:
            return None
        low, usual, high = np.quantile(gaps[gaps > 0], [0.25, 0.5, 0.75])
        return float(usual) if high <= 2 * low else None

    def where(self, chosen: Mask | Indices) -> Place:
        """The place of the chosen row that comes first in the table."""
        return self.place(int(self.origins[chosen].min()))

    def refuse(self, flags: Mask, cause: str) -> None:
        """Raise an error that names the first flagged row, if there is one."""
        if flags.any():
            raise InputError(f"{self.where(flags)}: {cause}{more_like_it(flags)}")


def more_like_it(flags: Mask) -> str:
    """The words that count the flagged rows after the first, if there are any."""
    more = np.count_nonzero(flags) - 1
    return f" ({more:,} more like it)" if more else ""


def mislabelled(time_unit: str | None, label: str | None) -> tuple[str, ...]:
    """A doubt, if the user's ``label`` names another unit than the table's own ``time_unit``."""
    if not label or not time_unit:
        return ()
    last_word = label.rpartition(" ")[2]  # As in "flight hours".
    named = parse_unit(label) or parse_unit(last_word)
    if not named or not named.base or named == parse_unit(time_unit):
        return ()
    advice = f"set it to {time_unit}"
    if time_unit == "day" and named.base.name == "hour":
        advice += ", or for a log by date set hours_per_day to get hours"
    doubt = Doubt(
        f"the log's ages are in {time_units(time_unit)}, and so is every time here, as time_unit "
        f"{label!r} is only a label; {advice}"
    )
    return (doubt,)


# A log that has been read


@dataclass(frozen=True, eq=False, kw_only=True)
class Log:
    """A failure log as it was read: its rows in order of spell and age, and its spells."""

    ages: Floats
    """Each row's age since overhaul."""
    events: Events
    """Each row's event."""
    spells: Indices
    """Each row's spell."""
    starts: Floats
    """The age at which each spell starts."""
    ends: Floats
    """The age at which each spell ends."""
    units: Indices
    """The unit of each spell."""
    modes: tuple[Sequence[str], Indices] | None = None
    """The failure modes' names, and each row's place among them."""
    lowers: Floats | None = None
    """If some failures were found at inspections: the age at which each row's unit was last known to work."""
    exact_ages: bool = False
    """Whether the user has said that no failure was merely found at an inspection."""
    covariates: tuple[Covariate, ...] = ()
    """The conditions in which each spell ran."""
    path: Path | None = None
    """The file, unless the table was in memory."""
    time_unit: str | None = None
    """The unit of the ages. It is known for a log by date, and where the clock's heading names it."""
    yearly_usage: float | None = None
    """What a unit's age gains in a year, on average. It is known by date, and from dates beside a meter."""
    warnings: tuple[str, ...] = ()
    """What the reader has to say about the table, doubts first."""
    roles: tuple[tuple[str, str], ...] = ()
    """Each part that a column or a convention played, and how, in words."""
    failure_at_zero: Place | None = None
    """The first failure at age 0, if there is one. Only a fit from a later age can pass over it."""

    @property
    def name(self) -> str:
        return str(self.path or "log")

    @property
    def doubts(self) -> tuple[str, ...]:
        """Those of the ``warnings`` that question what the table means."""
        return tuple(doubts_among(self.warnings))

    @cached_property
    def in_first_cycle(self) -> Mask:
        """Which spells come before any renewal of their unit."""
        renewing = np.zeros(len(self.ends), dtype=np.intp)
        renewing[self.spells[is_one_of(self.events, Event.OVERHAUL, Event.SCHEDULED_OVERHAUL)]] = 1
        renewals_before = np.cumsum(renewing) - renewing
        first_spells = latest(np.append(True, np.diff(self.units) != 0))
        return renewals_before == renewals_before[first_spells]

    @property
    def ages_before(self) -> Floats:
        """For each row, the age of the row before it in its spell, or else the spell's start."""
        starts = self.starts[self.spells]
        same_spell = np.diff(self.spells, prepend=-1) == 0
        return np.where(same_spell, np.maximum(np.roll(self.ages, 1), starts), starts)

    def of_spells(self, chosen: Mask) -> "Log":
        """The log of the chosen spells alone."""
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
            covariates=tuple(covariate.of(chosen) for covariate in self.covariates),
        )

    def operating_times(self, from_age: float = 0.0) -> Floats:
        """Each spell's operating time past an age. A failure between two inspections is placed midway."""
        ends = self.ends
        if self.lowers is not None:
            ends = ends - np.bincount(self.spells, self.ages - self.lowers, len(ends)) / 2
        return np.maximum(ends - np.maximum(self.starts, from_age), 0)

    def mislabelled(self, label: str | None) -> tuple[str, ...]:
        """A doubt, if the user's ``label`` for the time unit names another unit than the ages are in."""
        return mislabelled(self.time_unit, label)

    def understood(self) -> Section:
        """Which column played which part, in what unit, and how many rows and units were used."""
        watched = self.ends > self.starts
        units = counted(int(np.count_nonzero(np.bincount(self.units[watched]))), "unit")
        spells = counted(int(np.count_nonzero(watched)), "spell")
        return Section("How the log was read", [*self.roles, ("Observed", f"{units}, in {spells}")])

    def flagged(self, first: Event, last: Event | None = None, from_age: float = 0.0) -> Mask:
        """Flag the rows of the events from ``first`` to ``last`` that were observed past ``from_age``."""
        starts = np.maximum(self.starts, from_age)[self.spells] if self.starts.any() else from_age
        return is_one_of(self.events, first, last) & (self.ages > starts)

    def failed(self, from_age: float = 0.0, confirmed_only: bool = False) -> Mask:
        """Flag the rows that a fit counts as failures."""
        first = Event.REPAIR if confirmed_only else Event.NO_FAULT_FOUND
        return self.flagged(first, Event.OVERHAUL, from_age)

    def failures(self, from_age: float = 0.0, confirmed_only: bool = False) -> Failures:
        """What a fit sees, or a `NoFitError` if that is nothing.

        Args:
            from_age: Only the ages past this one count. Every unit that was observed past it stays, whether
                it failed there or not.
            confirmed_only: Whether to leave out the removals with no fault found.
        """
        if 0 < from_age < LEAST_READING:
            raise NoFitError(f"from_age: should be 0, or at least {LEAST_READING:g}, not {from_age:g}")
        if self.failure_at_zero and not from_age:
            raise NoFitError(
                f"{self.failure_at_zero.row}: a failure at age 0, before the unit has run; correct its age, "
                "or leave it out with a from_age above 0",
                self.failure_at_zero.table,
            )
        if from_age >= self.ends.max() > 0:
            raise NoFitError(
                f"no unit was observed past from_age {number(from_age)}; "
                f"the greatest age is {number(self.ends.max())}",
                self.name,
            )
        failed = self.failed(from_age, confirmed_only)
        if not failed.any():
            kind = "confirmed failures" if confirmed_only else "failures"
            past = f" past age {number(from_age)}" if from_age else ""
            raise NoFitError(f"has no {kind}{past}, so there is no intensity to fit", self.name)
        if self.lowers is not None and (self.lowers[failed] < from_age * (1 - ROUNDING)).any():
            raise NoFitError(
                f"a unit failed between two inspections on either side of from_age {number(from_age)}; "
                "choose the age of an inspection that every unit had",
                self.name,
            )
        return self.observed(failed, from_age)

    def observed(self, flags: Mask, from_age: float = 0.0) -> Failures:
        """The flagged rows as failures, in the spells past ``from_age``."""
        chosen = np.flatnonzero(flags)
        starts = np.maximum(self.starts, from_age)
        kept = self.ends > starts
        spells = self.spells[chosen]
        if not kept.all():
            spells = (np.cumsum(kept) - 1)[spells]
        lowers = None
        if self.lowers is not None and (self.lowers[chosen] < self.ages[chosen]).any():
            lowers = np.maximum(self.lowers[chosen], from_age)
        return Failures(
            self.ages[chosen],
            spells,
            starts[kept],
            self.ends[kept],
            self.units[kept],
            cut_by_overhauls=bool((flags & is_one_of(self.events, Event.OVERHAUL)).any()),
            lowers=lowers,
            covariates=tuple(covariate.of(kept) for covariate in self.covariates),
        )

    def bands(self, from_ages: Sequence[float] | None = None) -> list[dict[str, float]]:
        """How removals end, and how often the host comes off, by band of age.

        A band with no removal takes the shares of the whole log.

        Args:
            from_ages: The ages at which the bands begin. By default there are five equal ones.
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


# From rows to spells


def cut_into_spells(rows: Rows, bounded: bool = False, observed_from: ObservedFrom = "new") -> Log:
    """The log of rows that read the age, and are in the order in which they happened.

    ``bounded`` says that the log's layout states where observation ends, so that it needs no end rows.
    """
    ages = rows.readings
    starts = rows.are(Event.START)
    failed = rows.failed
    _refuse_rows_outside_spells(rows, starts, failed)

    first_rows = np.flatnonzero(rows.first | rows.renewed | starts)
    lengths = np.diff(first_rows, append=len(ages))
    spells = np.repeat(np.arange(len(first_rows)), lengths)
    entries = np.where(starts[first_rows], ages[first_rows], 0.0)

    warnings = []
    if entries.any() and (on_entry := failed & (ages == entries[spells]) & (ages > 0)).any():
        warnings.append(
            f"{rows.where(on_entry)}: {counted(int(on_entry.sum()), 'failure')} at the very age at "
            "which observation starts, and so not counted"
        )
    if not bounded and (unended := rows.last & failed & ~rows.resets).any():
        warnings.append(_warning_of_no_end(rows, int(unended.sum())))
    log = Log(
        ages=ages,
        events=rows.events,
        spells=spells,
        starts=entries,
        ends=ages[first_rows + lengths - 1],
        units=rows.units[first_rows],
        warnings=tuple(warnings),
    )

    at_zero = failed & (ages == 0)
    if observed_from != "new":
        if observed_from == "first-renewal":
            delayed = log.in_first_cycle
            later_starts = log.ends
        else:
            delayed = rows.first[first_rows]
            later_starts = ages[first_rows]
        log = replace(log, starts=np.where(delayed, later_starts, entries))
        at_zero &= ~delayed[spells]  # A failure at the very age at which its spell starts is not counted.
    return replace(log, failure_at_zero=rows.where(at_zero)) if at_zero.any() else log


def _refuse_rows_outside_spells(rows: Rows, starts: Mask, failed: Mask) -> None:
    advice = (
        "If each row is the life of a part of its own, set the option layout to lifetimes. If such an end "
        "only shows that the unit was running, give its code the event ignore, and for a log that begins in "
        "the middle of a life set observed_from to first-row. Otherwise"
    )
    ended = previous(rows.are(Event.END)) & ~rows.first
    rows.refuse(ended & failed, f"a failure after the unit's end row. {advice} correct the row")
    rows.refuse(ended & ~starts, f"comes after the unit's end row. {advice} put a start row between them")
    rows.refuse(
        starts & ~(rows.first | rows.renewed | ended),
        "a start row after other rows of the unit; nothing may come before a start but an end or an overhaul",
    )


def _warning_of_no_end(rows: Rows, units: int) -> str:
    warning = (
        f"{counted(units, 'unit')} with no end row, and so taken as observed up to the last failure; if any "
        "ran on, add its end row (by date, set end_date), or the rate at high ages is overstated"
    )
    if len(rows) > 2 and rows.first.all():
        warning += ". If each row is a life that ends in a renewal, set the option layout to lifetimes"
    return warning
