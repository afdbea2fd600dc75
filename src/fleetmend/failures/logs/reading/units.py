"""Whose each row is: by a column of units, or by the layout of a table that has none."""

from dataclasses import replace

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.errors import InputError, format_list
from fleetmend.failures.logs.reading.counts import groups_survivors
from fleetmend.failures.logs.reading.notes import Notes
from fleetmend.failures.logs.reading.source import MOST_SEARCHED, Source, Table
from fleetmend.failures.logs.rows import Events, Rows, is_one_of
from fleetmend.failures.logs.vocabulary import Event, Layout, headings_like
from fleetmend.files.cells import factorize

_LAYOUTS = {
    "lifetimes": "each row is a unit of its own, which a failure renews (layout lifetimes)",
    "one-unit": "all rows are one unit's (layout one-unit)",
}
_NO_NAMES = frozenset(("na", "n/a", "nan", "null", "none", "unknown", "-", "?"))


def rows_by_layout(table: Table, events: Events, layout: Layout, notes: Notes) -> Rows:
    """Every row, as yet without its reading."""
    notes.roles["Unit"] = _LAYOUTS[layout]
    origins = np.arange(len(events))
    if layout == "one-unit":
        return Rows(np.zeros_like(origins), events, np.empty(0), origins, table.place)
    events = np.where(is_one_of(events, Event.REPAIR), np.int8(Event.OVERHAUL), events)
    rows = Rows(origins, events, np.empty(0), origins, table.place)
    rows.refuse(is_one_of(events, Event.START), "a start is no lifetime; give late entry in a column start")
    return rows


def rows_by_name(table: Table, events: Events, notes: Notes) -> Rows:
    """Every row, as yet without its reading."""
    names, units = table.coded("unit")
    if isinstance(names, list) and "" in names:
        raise InputError(f"{table.place(int(np.argmax(units == names.index(''))), 'unit')}: is empty")

    def place(row: int) -> str:
        return f"{table.place(row)} (unit {str(names[units[row]])[:60]})"

    notes.use("unit", "Unit", repr(table.headings["unit"]))
    rows = Rows(units, events, np.empty(0), np.arange(len(units)), place)
    if not isinstance(names, list):
        return rows
    _doubt_names(rows, names, notes)
    return _merge_spellings(rows, names, notes.warnings)


def _doubt_names(rows: Rows, names: list[str], notes: Notes) -> None:
    """Where no end row bears a name out: one that stands for no name, or one number in two spellings."""
    if len(rows.units) > MOST_SEARCHED or is_one_of(rows.events, Event.END).any():
        return
    numbers: dict[str, str] = {}
    for at, name in enumerate(names):
        if name.casefold() in _NO_NAMES:
            advice = "name the unit, or remove its rows"
            notes.doubt(f"{rows.where(rows.units == at)}: {name!r} was read as a unit of its own; {advice}")
        digits = name.removesuffix(".0")
        if digits.isdecimal() and (other := numbers.setdefault(digits.lstrip("0"), name)) != name:
            notes.doubt(
                f"{rows.where(rows.units == at)}: {name!r} and {other!r} were read as two units; if they "
                "are one, give each unit one spelling throughout"
            )
            return


def _merge_spellings(rows: Rows, names: list[str], warnings: list[str]) -> Rows:
    """Names that differ only in case are one unit, unless two such spellings each have an end row."""
    folded = list(map(str.casefold, names))
    if len(set(folded)) == len(names):
        return rows
    merged = factorize(folded)[1]
    ended = np.unique(rows.units[is_one_of(rows.events, Event.END)])
    apart = len(np.unique(merged[ended])) < len(ended)
    respelt = np.maximum.accumulate(np.append(-1, merged[:-1])) >= merged
    reading = "were kept apart, since each has an end row" if apart else "were read as one unit"
    warnings.append(f"{rows.where(respelt[rows.units])}: names that differ only in case {reading}")
    return rows if apart else replace(rows, units=merged[rows.units])


def evident_layout(source: Source, table: Table, events: Events, clock: str, starts: Floats | None) -> Layout:
    """Of a table with no unit column. Rows that cannot be the history of one unit are lifetimes."""
    several = int(np.count_nonzero(is_one_of(events, Event.END))) > 1
    if starts is not None:
        stops = table.numbers(clock)
        order = np.argsort(stops, kind="stable")
        overlap = bool((starts[order][1:] < stops[order][:-1] * (1 - 1e-9)).any())
        several = overlap and (several or len(np.unique(starts)) > 1)
    several |= groups_survivors(table, events)
    several &= clock != "gap" and not is_one_of(events, Event.START).any()
    if several and not _may_name_units(source, table, events, clock):
        return "lifetimes"
    named = (
        f"If {format_list(map(repr, table.unused), 12)} names it, set the option columns to unit=HEADING. "
    )
    raise InputError(
        f"{table.where}: has no column unit. {named * bool(table.unused)}If all rows are one machine's "
        "history, set the option layout to one-unit; if each row is the life of a unit of its own, to "
        "lifetimes (--layout one-unit, --layout lifetimes)"
    )


def _may_name_units(source: Source, table: Table, events: Events, clock: str) -> bool:
    """Whether a column that was passed over could group the rows into units, which end once each."""
    if not table.unused:
        return False
    columns, ends = source.others(table).texts, is_one_of(events, Event.END)
    if groups_survivors(table, events):
        return False
    return len(columns) < len(table.unused) or any(
        1 < len(labels) < len(codes)
        and "" not in map(str, labels)
        and (clock == "stop" or np.bincount(codes, ends).max() <= 1)
        for labels, codes in columns.values()
    )


def machine_heading(source: Source, table: Table, rows: Rows, clock: str, notes: Notes) -> str | None:
    """Where no two rows share a unit, the units may be order numbers. The heading that surely groups them.

    Where that is unsure, it is noted as a doubt.
    """
    heading = table.headings["unit"]
    if "unit" in source.named or not table.unused or len(rows.units) < 3:
        return None
    metered = clock in ("total", "date")
    machines = headings_like("unit", table.unused)
    if not metered and not machines and is_one_of(rows.events, Event.END).any():
        return None  # Lifetimes, beside their covariates.
    groups = {
        other: codes
        for other, (labels, codes) in source.others(table).texts.items()
        if 1 - bool(machines) < len(labels) < len(codes) and (other in machines or not machines)
    }
    ends = is_one_of(rows.events, Event.END)
    groups = {other: codes for other, codes in groups.items() if np.bincount(codes, ends).max() <= 1}
    if not groups:
        return None
    notes.doubt(
        f"{table.where}: no two rows share their {heading!r}, so each was read as a unit of its own; if that "
        f"numbers the rows and {' or '.join(map(repr, groups))} names the machine, set the option columns to "
        f"unit={next(iter(groups)) if len(groups) == 1 else 'HEADING'}, and otherwise to unit={heading}"
    )
    if not machines or len(groups) > 1 or not headings_like("row number", [heading]):
        return None
    ((machine, codes),) = groups.items()
    rising = metered or not replace(rows, units=codes, readings=table.numbers(clock)).by_unit().falls.any()
    return machine if rising else None
