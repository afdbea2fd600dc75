"""Cuts a log's rows into spells of observation, and refuses rows that fall outside one."""

import numpy as np

from fleetmend.core.view import counted
from fleetmend.failures.logs.log import Log
from fleetmend.failures.logs.rows import Rows, is_one_of, previous
from fleetmend.failures.logs.vocabulary import Event


def cut_into_spells(rows: Rows, bounded: bool = False) -> Log:
    """``rows`` read the age, and are in the order in which they happened.

    ``bounded`` says that the log's layout states where observation ends, so that it needs no end rows.
    """
    ages, starts, ends = rows.readings, is_one_of(rows.events, Event.START), is_one_of(rows.events, Event.END)
    failures = is_one_of(rows.events, Event.NO_FAULT_FOUND, Event.OVERHAUL)
    ended = previous(ends) & ~rows.first
    rows.refuse(ended & failures, "a failure after the unit's end row; move the end, or correct the failure")
    rows.refuse(ended & ~starts, "comes after the unit's end row, with no start row between them")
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
    at_zero = failures & (ages == 0)
    return Log(
        ages=ages,
        events=rows.events,
        spells=spells,
        starts=entries,
        ends=ages[opens + lengths - 1],
        units=rows.units[opens],
        warnings=tuple(warnings),
        failure_at_zero=rows.where(at_zero) if at_zero.any() else "",
    )
