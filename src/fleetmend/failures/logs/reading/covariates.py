"""Columns that describe a unit's conditions, as a value for each spell."""

from dataclasses import replace

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.errors import InputError
from fleetmend.failures.logs.log import Log
from fleetmend.failures.logs.reading.notes import Notes
from fleetmend.failures.logs.reading.source import Source, Table
from fleetmend.failures.logs.rows import Rows, is_one_of, latest
from fleetmend.failures.logs.vocabulary import Event
from fleetmend.failures.observed import Covariate
from fleetmend.files.cells import NO_VALUE
from fleetmend.files.numbers import readings

MOST_CODES = 12
"""A column of the whole numbers up to this one, or fewer, may number kinds and not measure anything."""


def read_covariates(source: Source, table: Table, notes: Notes) -> list[Covariate]:
    """With a value for each row of the table, and NaN for an empty cell."""
    covariates = [_column(table, name, notes) for name in source.covariates]
    if covariates:
        notes.used.update(source.covariates)
        kinds = [f"{each.name!r}: {'labels' if each.labels else 'a number'}" for each in covariates]
        notes.roles["Covariates"] = "; ".join(kinds)
    return covariates


def _column(table: Table, name: str, notes: Notes) -> Covariate:
    heading, (labels, codes) = table.headings[name], table.coded(name)
    if not isinstance(labels, list):
        numeric = True
    else:
        given = [label for label in labels[:200] if label.lower() not in NO_VALUE]
        numeric = 2 * sum(bool(readings(label)) for label in given) > len(given)
    if numeric:
        values = table.numbers(name)
        if 2 < len(labels) <= MOST_CODES and set(values[~np.isnan(values)]) == set(range(1, len(labels) + 1)):
            notes.warnings.append(
                f"{table.where}: {heading!r} was read as a number, so each step from 1 to {len(labels)} has "
                "the same effect; if it numbers kinds or sites, give them names"
            )
        return Covariate(heading, values)
    # Spellings that differ only in case are one label, which goes by the first of them.
    spellings = {label.casefold(): label for label in reversed(labels) if label}
    places = {folded: place for place, folded in enumerate(sorted(spellings))}
    if not places:
        raise InputError(f"{table.where}: the covariate {heading!r} is empty")
    values = np.array([places.get(label.casefold(), np.nan) for label in labels], dtype=float)[codes]
    return Covariate(heading, values, tuple(spellings[folded] for folded in places))


def vary_within_units(covariates: list[Covariate], rows: Rows) -> bool:
    """Whether some unit's rows differ in a covariate, or leave it empty."""
    columns = (rows.reading(each.values[rows.origins]).by_unit() for each in covariates)
    return any(((np.diff(each.readings) != 0) & ~each.first[1:]).any() for each in columns)


def with_covariates(log: Log, rows: Rows, covariates: list[Covariate], notes: Notes) -> Log:
    """The log, with its spells cut where a covariate changes. A row's value holds since the row before."""
    if not covariates:
        return log
    before = log.ages_before
    running = np.flatnonzero((log.ages > before) & (log.ends > log.starts)[log.spells])
    columns = [_filled(each, rows, running) for each in covariates]
    opens = np.append(True, np.diff(log.spells) != 0)
    for covariate, values in zip(covariates, columns, strict=True):
        changes = running[1:][(np.diff(values[running]) != 0) & (np.diff(log.spells[running]) == 0)]
        opens[changes] = True
        if len(changes):
            _explain_changes(covariate, rows, changes, notes)
    firsts, spells = np.flatnonzero(opens), np.cumsum(opens) - 1
    lasts = np.append(firsts[1:], len(opens)) - 1
    telling = firsts.copy()
    telling[spells[running]] = running
    return replace(
        log,
        spells=spells,
        starts=before[firsts],
        ends=np.maximum(log.ages[lasts], before[firsts]),
        units=log.units[log.spells[firsts]],
        covariates=tuple(
            replace(each, values=values[telling]) for each, values in zip(covariates, columns, strict=True)
        ),
    )


def _filled(covariate: Covariate, rows: Rows, needed: np.ndarray) -> Floats:
    """An empty cell takes the unit's last value before it, or else its first after it."""
    values = covariate.values[rows.origins]
    if np.isnan(values).any():
        values = values[latest(rows.first | ~np.isnan(values))]
        last = np.roll(rows.first, -1)
        values = values[::-1][latest((last | ~np.isnan(values))[::-1])][::-1]
        empty = np.isnan(values) & np.isin(np.arange(len(values)), needed)
        rows.refuse(empty, f"the covariate {covariate.name!r} is empty; give it a value, or remove the unit")
    return values


def _explain_changes(covariate: Covariate, rows: Rows, changes: np.ndarray, notes: Notes) -> None:
    place = f"{rows.place(int(rows.origins[changes].min()))}: {covariate.name!r} changes within a unit"
    others = ~is_one_of(rows.events, Event.NO_FAULT_FOUND, Event.OVERHAUL)
    if np.isnan(covariate.values[rows.origins[others]]).all():
        notes.doubt(
            f"{place}, and only failures have it. It was read as the unit's condition since the row before; "
            "if it describes the failure, it is no covariate, and the option by fits each kind on its own"
        )
    else:
        notes.warnings.append(f"{place}; each value was taken to hold since the unit's row before")
