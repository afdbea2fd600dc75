"""Which unit each row belongs to: by a column of units, or by the layout of a table that has none."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.errors import InputError, format_list
from fleetmend.failures.logs.events import counts_survivors
from fleetmend.failures.logs.log import ROUNDING, Events, Notes, Place, Rows, is_one_of
from fleetmend.failures.logs.source import MOST_SEARCHED, Source, Table
from fleetmend.failures.logs.vocabulary import Event, Layout, headings_like
from fleetmend.files.cells import factorize

LAYOUTS_IN_WORDS = {
    "lifetimes": "each row is a unit of its own, which a failure renews (layout lifetimes)",
    "one-unit": "all rows are one unit's (layout one-unit)",
}
_NO_NAMES = frozenset(("na", "n/a", "nan", "null", "none", "unknown", "-", "?"))


def _unread_rows(units: Indices, events: Events, place: Callable[[int], Place]) -> Rows:
    """Every row of a table, in its order, as yet without a reading."""
    return Rows(units, events, np.empty(0), np.arange(len(events)), place)


# A table with a column of units


def rows_by_name(table: Table, events: Events, notes: Notes) -> Rows:
    """The table's rows, each with the unit that it names."""
    names, units = table.coded("unit")
    if isinstance(names, list) and "" in names:
        row = int(np.argmax(units == names.index("")))
        raise InputError(f"{table.place(row, 'unit')}: is empty")

    def place(row: int) -> Place:
        return Place(table.where, f"row {table.lines[row]} (unit {str(names[units[row]])[:60]})")

    notes.use("unit", "Unit", repr(table.headings["unit"]))
    rows = _unread_rows(units, events, place)
    if not isinstance(names, list):  # Numbers have one spelling.
        return rows
    _doubt_names(rows, names, notes)
    return _merge_spellings(rows, names, notes)


def _doubt_names(rows: Rows, names: list[str], notes: Notes) -> None:
    """Doubt a name such as "N/A", and one number in two spellings, unless the log has end rows."""
    if len(rows) > MOST_SEARCHED or rows.are(Event.END).any():
        return
    spellings: dict[str, str] = {}
    for unit, name in enumerate(names):
        if name.casefold() in _NO_NAMES:
            notes.doubt(
                f"{rows.where(rows.units == unit)}: {name!r} was read as a unit of its own; name the unit, "
                "or remove its rows"
            )
        digits = name.removesuffix(".0")
        if not digits.isdecimal():
            continue
        first_spelling = spellings.setdefault(digits.lstrip("0"), name)
        if first_spelling != name:
            notes.doubt(
                f"{rows.where(rows.units == unit)}: {name!r} and {first_spelling!r} were read as two units; "
                "if they are one, give each unit one spelling throughout"
            )
            return


def _merge_spellings(rows: Rows, names: list[str], notes: Notes) -> Rows:
    """Names that differ only in case are one unit, unless two such spellings each have an end row."""
    folded = list(map(str.casefold, names))
    if len(set(folded)) == len(names):
        return rows
    merged = factorize(folded)[1]
    ended = np.unique(rows.units[rows.are(Event.END)])
    apart = len(np.unique(merged[ended])) < len(ended)
    seen_before = np.maximum.accumulate(np.append(-1, merged[:-1])) >= merged
    outcome = "were kept apart, since each has an end row" if apart else "were read as one unit"
    notes.warn(f"{rows.where(seen_before[rows.units])}: names that differ only in case {outcome}")
    return rows if apart else replace(rows, units=merged[rows.units])


def find_machine_heading(source: Source, table: Table, rows: Rows, clock: str, notes: Notes) -> str | None:
    """The heading that surely names the machines, in a table where no two rows share a unit.

    The supposed units may then be the numbers of work orders. Any heading that could group the rows is noted
    in a doubt.
    """
    heading = table.headings["unit"]
    if "unit" in source.named or not table.unused or len(rows) < 3:
        return None
    metered = clock in ("total", "date")
    machines = headings_like("unit", table.unused)
    ends = rows.are(Event.END)
    if not metered and not machines and ends.any():
        return None  # Lifetimes, beside their covariates.

    groupings = {}
    for other, (labels, codes) in source.others(table).texts.items():
        plausible = other in machines if machines else len(labels) > 1
        if plausible and len(labels) < len(codes) and np.bincount(codes, ends).max() <= 1:
            groupings[other] = codes
    if not groupings:
        return None
    suggestion = next(iter(groupings)) if len(groupings) == 1 else "HEADING"
    notes.doubt(
        f"{table.where}: no two rows share their {heading!r}, so each was read as a unit of its own; if that "
        f"numbers the rows and {' or '.join(map(repr, groupings))} names the machine, set the option columns "
        f"to unit={suggestion}, and otherwise to unit={heading}"
    )

    if not machines or len(groupings) > 1 or not headings_like("row number", [heading]):
        return None
    if metered:
        return suggestion
    regrouped = replace(rows, units=groupings[suggestion], readings=table.numbers(clock)).by_unit()
    return None if regrouped.falls.any() else suggestion


# A table without one


def rows_by_layout(table: Table, events: Events, layout: Layout, notes: Notes) -> Rows:
    """The table's rows, as those of one unit or each as a unit of its own."""

    def place(row: int) -> Place:
        return Place(table.where, f"row {table.lines[row]}")

    notes.roles["Unit"] = LAYOUTS_IN_WORDS[layout]
    if layout == "one-unit":
        return _unread_rows(np.zeros(len(events), dtype=np.intp), events, place)
    rows = _unread_rows(np.arange(len(events)), events, place)
    rows.refuse(rows.are(Event.START), "a start is no lifetime; give late entry in a column start")
    return rows.with_event(rows.are(Event.REPAIR), Event.OVERHAUL)


def infer_layout(source: Source, table: Table, events: Events, clock: str, starts: Floats | None) -> Layout:
    """Rows that cannot be the history of one unit are lifetimes. Of any others the user must say."""
    several_units = _shows_several_units(table, events, clock, starts)
    if several_units and not _may_name_units(source, table, events, clock):
        return "lifetimes"
    advice = ""
    if table.unused:
        headings = format_list(map(repr, table.unused), 12)
        advice = f"If {headings} names it, set the option columns to unit=HEADING. "
    raise InputError(
        f"{table.where}: has no column unit. {advice}If all rows are one machine's history, set the option "
        "layout to one-unit; if each row is the life of a unit of its own, to lifetimes (--layout one-unit, "
        "--layout lifetimes)"
    )


def _shows_several_units(table: Table, events: Events, clock: str, starts: Floats | None) -> bool:
    """Whether there are several ends, spans that overlap, or an end that counts for several units."""
    several = int(np.count_nonzero(is_one_of(events, Event.END))) > 1
    if starts is not None:
        stops = table.numbers(clock)
        order = np.argsort(stops, kind="stable")
        overlap = bool((starts[order][1:] < stops[order][:-1] * (1 - ROUNDING)).any())
        several = overlap and (several or len(np.unique(starts)) > 1)
    several |= counts_survivors(table, events)
    return several and clock != "gap" and not is_one_of(events, Event.START).any()


def _may_name_units(source: Source, table: Table, events: Events, clock: str) -> bool:
    """Whether a column that was passed over could group the rows into units, which end once each."""
    if not table.unused:
        return False
    columns = source.others(table).texts
    if counts_survivors(table, events):
        return False
    if len(columns) < len(table.unused):  # One that could not be read might.
        return True
    ends = is_one_of(events, Event.END)
    for labels, codes in columns.values():
        groups_all_rows = 1 < len(labels) < len(codes) and "" not in map(str, labels)
        if groups_all_rows and (clock == "stop" or np.bincount(codes, ends).max() <= 1):
            return True
    return False
