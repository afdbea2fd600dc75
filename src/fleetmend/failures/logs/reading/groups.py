"""Splits one table into a log for each component, site or failure mode."""

from dataclasses import dataclass, replace

import numpy as np

from fleetmend.core.arrays import Indices
from fleetmend.errors import InputError, unknown
from fleetmend.failures.logs.reading.source import Table
from fleetmend.failures.logs.rows import Flags, Rows, is_one_of
from fleetmend.failures.logs.vocabulary import Event, fold

MOST_GROUPS = 500
UNNAMED = "(not given)"
_NO_NAME = ("", "none", "na", "n/a", "all", "censored", "end", "0")
_OF_FAILURES = ("mode", "cause", "fault", "defect", "symptom", "reason")
_OF_PARTS = ("component", "part", "system", "assembly", "module", "item")


@dataclass(frozen=True)
class Groups:
    """Each row's group. A row with an empty cell, unless it is a failure, belongs to every group."""

    heading: str
    names: list[str]
    codes: Indices
    """Each row's place in ``names``, or -1."""
    rows: Rows
    of_units: bool
    """Whether the column describes units, as a site does, and not their failures."""
    renews_all: bool
    """Whether one group's overhaul renews the whole unit."""

    @classmethod
    def of(cls, table: Table, column: str, rows: Rows, one_age: bool) -> "Groups":
        """``rows`` are in the table's order. ``one_age`` says that the clock is the unit's own age."""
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
        of_units = labelled and bool((own == codes)[named].all())
        codes = own if of_units else codes
        # An overhaul that names no component renews them all.
        unnamed = (codes < 0) & (of_units or failed & (modes | ~rows.resets))
        if unnamed.any():
            names, codes = [*names, UNNAMED], np.where(unnamed, len(names), codes)
        return cls(heading, names, codes, rows, of_units, modes or one_age)

    def named(self, name: str, where: str) -> str:
        """The group's own spelling."""
        for own in self.names:
            if own.casefold() == name.strip().casefold():
                return own
        raise InputError(f"{where}: {self.heading!r}: {unknown('group', name, self.names)}")

    def select(self, name: str) -> tuple[Rows, Flags]:
        """The rows as one group sees them, and which of them it keeps."""
        rows, codes, group = self.rows, self.codes, self.names.index(name)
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


def _last_label(units: Indices, codes: Indices, chosen: Flags) -> Indices:
    """For each unit, the group of its last chosen row, or -1."""
    labels = np.full(units.max() + 1, -1)
    labels[units[chosen]] = codes[chosen]
    return labels
