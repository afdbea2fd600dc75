"""Cuts a log's rows into spells of observation, and refuses rows that fall outside one."""

from dataclasses import replace

import numpy as np

from fleetmend.core.view import counted
from fleetmend.failures.logs.log import Log
from fleetmend.failures.logs.rows import Rows, is_one_of, previous
from fleetmend.failures.logs.vocabulary import Event, ObservedFrom

_AFTER_AN_END = (
    "If each row is the life of a part of its own, set the option layout to lifetimes. If such an end only "
    "shows that the unit was running, give its code the event ignore, and for a log that begins in the "
    "middle of a life set observed_from to first-row. Otherwise"
)


def cut_into_spells(rows: Rows, bounded: bool = False, observed_from: ObservedFrom = "new") -> Log:
    """``rows`` read the age, and are in the order in which they happened.

    ``bounded`` says that the log's layout states where observation ends, so that it needs no end rows.
    """
    ages, starts, ends = rows.readings, is_one_of(rows.events, Event.START), is_one_of(rows.events, Event.END)
    failures = is_one_of(rows.events, Event.NO_FAULT_FOUND, Event.OVERHAUL)
    ended = previous(ends) & ~rows.first
    rows.refuse(ended & failures, f"a failure after the unit's end row. {_AFTER_AN_END} correct the row")
    rows.refuse(
        ended & ~starts, f"comes after the unit's end row. {_AFTER_AN_END} put a start row between them"
    )
    rows.refuse(
        starts & ~(rows.first | rows.renewed | ended),
        "a start row after other rows of the unit; nothing may come before a start but an end or an overhaul",
    )
    opens = np.flatnonzero(rows.first | rows.renewed | starts)
    lengths = np.diff(opens, append=len(ages))
    spells = np.repeat(np.arange(len(opens)), lengths)
    entries = np.where(starts[opens], ages[opens], 0.0)

    warnings = []
    if entries.any() and (on_entry := failures & (ages == entries[spells]) & (ages > 0)).any():
        warnings.append(
            f"{rows.where(on_entry)}: {counted(int(on_entry.sum()), 'failure')} at the very age at "
            "which observation starts, and so not counted"
        )
    if not bounded and (unended := np.append(rows.first[1:], True) & failures & ~rows.resets).any():
        lifetimes = ". If each row is a life that ends in a renewal, set the option layout to lifetimes"
        warnings.append(
            f"{counted(int(unended.sum()), 'unit')} with no end row, and so taken as observed up to "
            "the last failure; if any ran on, add its end row (by date, set end_date), or the rate at high "
            "ages is overstated" + lifetimes * bool(len(ages) > 2 and rows.first.all())
        )
    log = Log(
        ages=ages,
        events=rows.events,
        spells=spells,
        starts=entries,
        ends=ages[opens + lengths - 1],
        units=rows.units[opens],
        warnings=tuple(warnings),
    )
    at_zero = failures & (ages == 0)
    if observed_from != "new":
        # A failure at the very age at which its spell starts is not counted.
        opening = log.in_first_cycle if observed_from == "first-renewal" else rows.first[opens]
        later = log.ends if observed_from == "first-renewal" else ages[opens]
        log, at_zero = replace(log, starts=np.where(opening, later, entries)), at_zero & ~opening[spells]
    return replace(log, failure_at_zero=rows.where(at_zero)) if at_zero.any() else log
