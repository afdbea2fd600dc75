"""Columns that tell units or failures apart.

The option ``by`` splits one table into a log for each component, site or failure mode. The option
``covariates`` keeps one log, and gives each spell the conditions in which its unit ran.
"""

from dataclasses import dataclass, replace

import numpy as np

from fleetmend.core.arrays import Floats, Indices, Mask
from fleetmend.errors import InputError
from fleetmend.failures.logs.log import Log, Notes, Rows, latest
from fleetmend.failures.logs.source import Source, Table
from fleetmend.failures.logs.vocabulary import SURVIVORS, Event, fold
from fleetmend.failures.observed import Covariate
from fleetmend.files.cells import NO_VALUE
from fleetmend.files.numbers import readings

MOST_GROUPS = 500
MOST_NUMBERED_KINDS = 12
"""A covariate of the whole numbers up to this one, or fewer, may number kinds and not measure anything."""
UNNAMED = "(not given)"

_NO_NAME = ("", "none", "na", "n/a", "all", "end", "0", "suspension", *SURVIVORS)
_WORDS_OF_FAILURES = ("mode", "cause", "fault", "defect", "symptom", "reason")
_WORDS_OF_PARTS = ("component", "part", "system", "assembly", "module", "item")


# Groups


@dataclass(frozen=True)
class Groups:
    """Each row's group. A row with an empty cell, unless it is a failure, belongs to every group."""

    heading: str
    names: list[str]
    codes: Indices
    """Each row's place in ``names``, or -1."""
    of_units: bool
    """Whether the column describes units, as a site does, and not their failures."""
    renews_all: bool
    """Whether one group's overhaul renews the whole unit."""

    @classmethod
    def of(cls, table: Table, column: str, rows: Rows, one_age: bool, lifetimes: bool) -> "Groups":
        """The groups of a column, for ``rows`` in the table's order.

        ``one_age`` says that the clock is the unit's own age, which all its parts share.
        """
        heading = table.headings[column]
        names, codes = _read_group_names(table, column, rows)
        named = codes >= 0
        of_modes = column == "mode" or any(word in fold(heading) for word in _WORDS_OF_FAILURES)

        # A column describes units if their start and end rows are labelled too, or else by its heading.
        ends = rows.are(Event.END)
        if ends.any():
            bounds = ends | rows.are(Event.START)
            labels_units = bool(np.isin(codes[named & bounds], codes[rows.failed]).any())
        else:
            of_parts = any(word in fold(heading) for word in _WORDS_OF_PARTS)
            labels_units = column == "unit" or not (of_modes or of_parts)
        if lifetimes and not of_modes and "unit" in table:  # A machine with several rows has several parts.
            labels_units |= len(table.coded("unit")[0]) < len(table)
        unit_codes = _last_group(rows.units, codes, named)[rows.units]
        of_units = labels_units and bool((unit_codes == codes)[named].all())

        if of_units:
            codes = unit_codes
            unnamed = codes < 0
        else:  # An overhaul that names no component renews them all.
            unnamed = ~named & rows.failed & (of_modes | ~rows.resets)
        if unnamed.any():
            codes = np.where(unnamed, len(names), codes)
            names = [*names, UNNAMED]
        return cls(heading, names, codes, of_units, renews_all=of_modes or one_age)

    def select(self, name: str, rows: Rows) -> tuple[Rows, Mask]:
        """The rows as one group sees them, and which of them it keeps."""
        codes = self.codes
        group = self.names.index(name)
        if self.of_units:
            return rows, codes == group
        # Where each component has a record with an end row of its own, a unit's time comes from one record.
        ends = rows.are(Event.END) & (codes >= 0)
        record = _last_group(rows.units, codes, ends)
        several_records = rows.of_units_with(ends & (codes != record[rows.units]))
        record[rows.units[ends & (codes == group)]] = group
        foreign = (codes >= 0) & (codes != group)
        kept = ~(several_records & foreign & (codes != record[rows.units]))

        renewals = ((foreign & self.renews_all) | (codes < 0)) & rows.resets
        rows = rows.with_event(foreign & rows.are(Event.HOST_REMOVAL, Event.SCHEDULED_OVERHAUL), Event.IGNORE)
        return rows.with_event(renewals, Event.SCHEDULED_OVERHAUL), kept

    @property
    def meaning(self) -> str:
        """How the column was read, in words."""
        if self.of_units:
            return "each unit belongs to one group, with its whole operating time"
        renewed = "the whole unit" if self.renews_all else "only the group that it names"
        return f"every unit's whole operating time counts in each group, and an overhaul renews {renewed}"


def _read_group_names(table: Table, column: str, rows: Rows) -> tuple[list[str], Indices]:
    """The groups' names in order, and each row's place among them, or -1."""
    heading = table.headings[column]
    labels, codes = table.coded(column)
    texts = [str(label).strip() for label in labels]
    first_spelling = {text.casefold(): text for text in reversed(texts)}
    texts = [first_spelling[text.casefold()] for text in texts]
    used = {texts[code] for code in np.unique(codes[~rows.are(Event.IGNORE)])}
    failing = {texts[code] for code in np.unique(codes[rows.failed])}
    # Beside failures that have names, "none" on an end row names no group.
    nameless = {text for text in texts if fold(text).strip("-?.") in _NO_NAME} - failing
    names = sorted(used - nameless - {""})
    if not names:
        raise InputError(f"{table.where}: option by: {heading!r} is empty")
    if len(names) > MOST_GROUPS:
        raise InputError(
            f"{table.where}: option by: {heading!r} has {len(names):,} values, and at most {MOST_GROUPS} "
            "groups are fitted"
        )
    places = {name: place for place, name in enumerate(names)}
    return names, np.array([places.get(text, -1) for text in texts])[codes]


def _last_group(units: Indices, codes: Indices, chosen: Mask) -> Indices:
    """For each unit, the group of its last chosen row, or -1."""
    groups = np.full(units.max() + 1, -1)
    groups[units[chosen]] = codes[chosen]
    return groups


def combine_groups(columns: list[Groups], where: str) -> dict[str, tuple[str, ...]]:
    """Each combination of the columns' groups that some row has, by its name, as in "North / pump"."""
    if len(columns) == 1:
        return {name: (name,) for name in columns[0].names}
    found = np.unique([column.codes for column in columns], axis=1).T
    found = found[(found >= 0).all(axis=1)]
    if not 0 < len(found) <= MOST_GROUPS:
        raise InputError(
            f"{where}: option by: the columns make {len(found):,} groups, and from 1 to {MOST_GROUPS} are "
            "fitted"
        )
    combinations = {}
    for codes in found:
        names = tuple(column.names[code] for column, code in zip(columns, codes, strict=True))
        combinations[" / ".join(names)] = names
    return combinations


# Covariates


def read_covariates(source: Source, table: Table, notes: Notes) -> list[Covariate]:
    """The covariates, with a value for each row of the table, and NaN for an empty cell."""
    covariates = [_read_covariate(table, name, notes) for name in source.covariates]
    if covariates:
        notes.used.update(source.covariates)
        kinds = [f"{each.name!r}: {'labels' if each.labels else 'a number'}" for each in covariates]
        notes.roles["Covariates"] = "; ".join(kinds)
    return covariates


def _read_covariate(table: Table, name: str, notes: Notes) -> Covariate:
    heading = table.headings[name]
    labels, codes = table.coded(name)
    if not isinstance(labels, list) or _are_mostly_numbers(labels):
        values = table.numbers(name)
        kinds = len(labels)
        if 2 < kinds <= MOST_NUMBERED_KINDS and set(values[~np.isnan(values)]) == set(range(1, kinds + 1)):
            notes.warn(
                f"{table.where}: {heading!r} was read as a number, so each step from 1 to {kinds} has "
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


def _are_mostly_numbers(labels: list[str]) -> bool:
    given = [label for label in labels[:200] if label.lower() not in NO_VALUE]
    return 2 * sum(bool(readings(label)) for label in given) > len(given)


def vary_within_units(covariates: list[Covariate], rows: Rows) -> bool:
    """Whether some unit's rows differ in a covariate, or leave it empty."""
    for covariate in covariates:
        grouped = rows.with_readings(covariate.values[rows.origins]).by_unit()
        if (grouped.steps(grouped.readings) != 0).any():
            return True
    return False


def with_covariates(log: Log, rows: Rows, covariates: list[Covariate], notes: Notes) -> Log:
    """The log, with its spells cut where a covariate changes. A row's value holds since the row before."""
    if not covariates:
        return log
    ages_before = log.ages_before
    # Only the value of a row that adds operating time matters.
    running = np.flatnonzero((log.ages > ages_before) & (log.ends > log.starts)[log.spells])
    columns = [_fill_empty_cells(covariate, rows, running) for covariate in covariates]
    opens_spell = np.append(True, np.diff(log.spells) != 0)
    for covariate, values in zip(covariates, columns, strict=True):
        changes = running[1:][(np.diff(values[running]) != 0) & (np.diff(log.spells[running]) == 0)]
        opens_spell[changes] = True
        if len(changes):
            _note_changes(covariate, rows, changes, notes)

    spells = np.cumsum(opens_spell) - 1
    first_rows = np.flatnonzero(opens_spell)
    last_rows = np.append(first_rows[1:], len(opens_spell)) - 1
    value_rows = first_rows.copy()
    value_rows[spells[running]] = running
    return replace(
        log,
        spells=spells,
        starts=ages_before[first_rows],
        ends=np.maximum(log.ages[last_rows], ages_before[first_rows]),
        units=log.units[log.spells[first_rows]],
        covariates=tuple(
            replace(covariate, values=values[value_rows])
            for covariate, values in zip(covariates, columns, strict=True)
        ),
    )


def _fill_empty_cells(covariate: Covariate, rows: Rows, needed: Indices) -> Floats:
    """An empty cell takes the unit's last value before it, or else its first after it."""
    values = covariate.values[rows.origins]
    if not np.isnan(values).any():
        return values
    values = values[latest(rows.first | ~np.isnan(values))]
    backwards = values[::-1]
    values = backwards[latest(rows.last[::-1] | ~np.isnan(backwards))][::-1]
    empty = np.isnan(values) & np.isin(np.arange(len(values)), needed)
    rows.refuse(empty, f"the covariate {covariate.name!r} is empty; give it a value, or remove the unit")
    return values


def _note_changes(covariate: Covariate, rows: Rows, changes: Indices, notes: Notes) -> None:
    sign = f"{rows.where(changes)}: {covariate.name!r} changes within a unit"
    if np.isnan(covariate.values[rows.origins[~rows.failed]]).all():
        notes.doubt(
            f"{sign}, and only failures have it. It was read as the unit's condition since the row before; "
            "if it describes the failure, it is no covariate, and the option by fits each kind on its own"
        )
    else:
        notes.warn(f"{sign}; each value was taken to hold since the unit's row before")
