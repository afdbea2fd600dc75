"""Splits one table into a log for each component, site or failure mode."""

from dataclasses import dataclass, replace

import numpy as np

from fleetmend.core.arrays import Indices
from fleetmend.errors import InputError
from fleetmend.failures.logs.reading.source import Table
from fleetmend.failures.logs.rows import Flags, Rows, is_one_of
from fleetmend.failures.logs.vocabulary import SURVIVORS, Event, fold

MOST_GROUPS = 500
UNNAMED = "(not given)"
_NO_NAME = ("", "none", "na", "n/a", "all", "end", "0", "suspension", *SURVIVORS)
_OF_FAILURES = ("mode", "cause", "fault", "defect", "symptom", "reason")
_OF_PARTS = ("component", "part", "system", "assembly", "module", "item")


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
    def of(cls, table: Table, column: str, rows: Rows, one_age: bool, one_life: bool) -> "Groups":
        """``rows`` are in the table's order.

        ``one_age`` says that the clock is the unit's own age, and ``one_life`` that each row is a life.
        """
        heading, (labels, codes) = table.headings[column], table.coded(column)
        failed = is_one_of(rows.events, Event.NO_FAULT_FOUND, Event.OVERHAUL)
        texts = [str(label).strip() for label in labels]
        spelled = {text.casefold(): text for text in reversed(texts)}
        texts = [spelled[text.casefold()] for text in texts]
        failing = {texts[code] for code in np.unique(codes[failed])}
        # Beside failures that have names, "none" on an end row names no group.
        nameless = {text for text in texts if fold(text).strip("-?.") in _NO_NAME}
        used = {texts[code] for code in np.unique(codes[~is_one_of(rows.events, Event.IGNORE)])}
        names = sorted(used - (nameless - failing) - {""})
        places = {name: place for place, name in enumerate(names)}
        codes = np.array([places.get(text, -1) for text in texts])[codes]
        if not names:
            raise InputError(f"{table.where}: option by: {heading!r} is empty")
        if len(names) > MOST_GROUPS:
            raise InputError(
                f"{table.where}: option by: {heading!r} has {len(names):,} values, and at most {MOST_GROUPS} "
                "groups are fitted"
            )
        named, words = codes >= 0, fold(heading)
        own = _last_label(rows.units, codes, named)[rows.units]
        modes = column == "mode" or any(word in words for word in _OF_FAILURES)
        ends = is_one_of(rows.events, Event.END)
        if ends.any():
            bounds = ends | is_one_of(rows.events, Event.START)
            labelled = bool(np.isin(codes[named & bounds], codes[failed]).any())
        else:
            labelled = column == "unit" or not (modes or any(word in words for word in _OF_PARTS))
        if one_life and not modes and "unit" in table:  # A machine with several rows has several parts.
            labelled |= len(table.coded("unit")[0]) < len(table)
        of_units = labelled and bool((own == codes)[named].all())
        codes = own if of_units else codes
        # An overhaul that names no component renews them all.
        unnamed = (codes < 0) & (of_units or failed & (modes | ~rows.resets))
        if unnamed.any():
            names, codes = [*names, UNNAMED], np.where(unnamed, len(names), codes)
        return cls(heading, names, codes, of_units, modes or one_age)

    def select(self, name: str, rows: Rows) -> tuple[Rows, Flags]:
        """The rows as one group sees them, and which of them it keeps."""
        codes, group = self.codes, self.names.index(name)
        if self.of_units:
            return rows, codes == group
        # Where each component has a record with an end row of its own, a unit's time comes from one record.
        ends = is_one_of(rows.events, Event.END) & (codes >= 0)
        record = _last_label(rows.units, codes, ends)
        several = rows.of_units_with(ends & (codes != record[rows.units]))
        record[rows.units[ends & (codes == group)]] = group
        other = (codes >= 0) & (codes != group)
        kept = ~(several & other & (codes != record[rows.units]))
        events = rows.events.copy()
        events[other & is_one_of(events, Event.HOST_REMOVAL, Event.SCHEDULED_OVERHAUL)] = Event.IGNORE
        events[(other & self.renews_all | (codes < 0)) & rows.resets] = Event.SCHEDULED_OVERHAUL
        return replace(rows, events=events), kept

    @property
    def meaning(self) -> str:
        if self.of_units:
            return "each unit belongs to one group, with its whole operating time"
        renewed = "the whole unit" if self.renews_all else "only the group that it names"
        return f"every unit's whole operating time counts in each group, and an overhaul renews {renewed}"


def crossed(columns: list[Groups], where: str) -> dict[str, tuple[str, ...]]:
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
    names = [
        tuple(column.names[code] for column, code in zip(columns, codes, strict=True)) for codes in found
    ]
    return {" / ".join(each): each for each in names}


def _last_label(units: Indices, codes: Indices, chosen: Flags) -> Indices:
    """For each unit, the group of its last chosen row, or -1."""
    labels = np.full(units.max() + 1, -1)
    labels[units[chosen]] = codes[chosen]
    return labels
