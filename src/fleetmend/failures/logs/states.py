"""Where each unit stands at the end of a log: its age, and how fast it is used."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.failures.logs.log import Rows
from fleetmend.failures.logs.vocabulary import Event, LogOptions
from fleetmend.files.dates import Moments, placeholders


@dataclass(frozen=True)
class UnitState:
    """One unit, or one of its components, at its last row in a log."""

    age: float
    """The operating time since its last renewal."""
    is_known: bool
    """False if that renewal came before the log begins, so that ``age`` is only the time observed."""
    seen: date | None = None
    """The date of that row, if the log has dates."""
    days: float | None = None
    """The days from the renewal to that row, or from the unit's first row if the log shows no renewal."""
    daily_usage: float | None = None
    """The mean operating time in a day, over the unit's whole record."""


def states_of(
    rows: Rows, names: Mapping[int, str], moments: Moments | None, is_dated: bool, options: LogOptions
) -> dict[str, UnitState]:
    """Each unit's state, from rows that read the age and are in the order of events.

    ``names`` are by unit, and ``moments`` by row of the table. ``is_dated`` says that they are the clock.
    """
    ages_after = np.where(rows.resets, 0.0, rows.readings)
    totals = np.cumsum(np.where(rows.first, 0.0, rows.readings - np.roll(ages_after, 1)))
    days = np.full(len(rows), np.nan)
    if moments is not None:
        days = _known_days(moments)[rows.origins]
    if is_dated and options.end_date:  # An end row that was added stands for the row before it.
        added = rows.are(Event.END) & ((rows.origins == np.roll(rows.origins, 1)) | np.isnan(days))
        days = np.where(added, _day_numbers(np.array([options.end_date], "datetime64[ms]")), days)

    states = {}
    for own in np.split(np.arange(len(rows)), np.flatnonzero(rows.first)[1:]):
        renewals = own[rows.resets[own]]
        is_known = bool(len(renewals)) or options.observed_from != "first-renewal"
        age = float(ages_after[own[-1]] if is_known else totals[own[-1]] - totals[own[0]])
        dated = own[~np.isnan(days[own])]
        seen = elapsed = pace = None
        if len(dated):
            seen = np.datetime64(int(np.floor(days[dated[-1]])), "D").item()
            since = np.intersect1d(renewals[-1:], dated)
            elapsed = float(days[dated[-1]] - days[[*since, dated[0]][0]])
            if (span := days[dated[-1]] - days[dated[0]]) >= 1:
                pace = float((totals[dated[-1]] - totals[dated[0]]) / span)
        if is_dated:
            pace = options.hours_per_day or 1.0
            elapsed = age / pace
        states[names[rows.units[own[0]]]] = UnitState(age, is_known, seen, elapsed, pace)
    return states


def daily_usage_of(units: Indices, totals: Floats, moments: Moments) -> float | None:
    """What a meter gains in a day, over the dated readings of all units."""
    days = _known_days(moments)
    known = np.flatnonzero(np.isfinite(days + totals))
    order = known[np.lexsort((totals[known], units[known]))]
    same_unit = np.diff(units[order]) == 0
    span = np.diff(days[order])[same_unit].sum()
    return float(np.diff(totals[order])[same_unit].sum() / span) if span >= 1 else None


def _known_days(moments: Moments) -> Floats:
    """A date that only stands in for a missing one has no day."""
    return np.where(placeholders(moments), np.nan, _day_numbers(moments))


def _day_numbers(moments: Moments) -> Floats:
    return (moments - np.datetime64(0, "D")) / np.timedelta64(1, "D")
