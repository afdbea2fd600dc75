"""What happened in each row of a log, and how many times.

The event comes from a column of codes or from a censoring flag. With neither, every row is a failure. A
column of counts, such as Minitab's frequency column, lets a row stand for several events or units.
"""

import re
from contextlib import suppress
from dataclasses import replace
from difflib import get_close_matches

import numpy as np

from fleetmend.core.arrays import Indices
from fleetmend.errors import InputError, format_list
from fleetmend.failures.logs.log import Events, Notes, Rows, is_one_of
from fleetmend.failures.logs.source import Source, Table
from fleetmend.failures.logs.vocabulary import (
    CODES,
    EMPTY_CODE,
    EVENTS,
    MARKS,
    NO,
    NO_COLUMN,
    SURVIVORS,
    UNCLEAR_CODES,
    YES,
    Event,
    LogOptions,
    fold,
    headings_like,
    is_marked,
)
from fleetmend.files.numbers import readings
from fleetmend.files.reader import MOST_COLUMN_ROWS

MISSPELT = 0.8
"""A code as similar as this to an event's name is a slip of the pen. "Replaced" is less like "repair"."""

_CHOICES = (
    "failure (the unit goes on as old as it was), overhaul (it failed and was renewed), scheduled-overhaul, "
    "found-failed (at some age before the row's), no-fault-found, host-removal, start, end, and ignore (only "
    "its operating time counts)"
)
_PLAIN_CODES = {code for code, event in CODES.items() if event <= Event.IGNORE} - {"right"}
_TELLING_CODES = {*_PLAIN_CODES, *UNCLEAR_CODES, *YES, *NO}
"""The codes that show a column to hold events. "Left", "right" and "interval" may well mean what they say."""
_LEGEND = re.compile(r"(?<![\w.])([01])\s*[=:]\s*([^\W\d][^\d,;)\]]*)")
"""A code and its meaning, as in the heading "Status (0=failed, 1=running)"."""


def read_events(source: Source, table: Table, options: LogOptions, notes: Notes) -> Events:
    """The event of each row of the table."""
    column = _event_column(source, table)
    if column is None:
        return _events_without_a_column(source, table, options, notes)
    heading = table.headings[column]
    rivals = [] if column in source.named else headings_like("event", table.unused)
    events, meanings = decode(table, column, options, rivals[0] if rivals else None)
    read_as = _format_meanings(meanings)
    notes.use(column, "Event", source.stacked or f"{heading!r}: {read_as}")

    if meanings == dict.fromkeys("12", Event.REPAIR) and "1" not in _users_codes(options):
        notes.doubt(
            f"{table.where}: 1 and 2 were both read as failures; if 1 is censored, as in R's survival, "
            "add 1=end to the option events"
        )
    held = set(map(fold, meanings))
    if idle := [repr(code) for code in options.events or {} if fold(code) not in held]:
        notes.warn(f"{table.where}: option events: {heading!r} never holds {format_list(idle)}")
    if not options.events and _LEGEND.search(heading) and not _legend_codes(heading):
        notes.doubt(
            f"{table.where}: the codes that {heading!r} explains were not understood, and were "
            f"read as {read_as}; the option events says what each means"
        )
    return events


def _event_column(source: Source, table: Table) -> str | None:
    """The column of events, or else that of censoring flags. One that the user has named comes first."""
    flags_first = "censored" in source.named and "event" not in source.named
    order = ("censored", "event") if flags_first else ("event", "censored")
    return next((name for name in order if name in table), None)


def _format_meanings(meanings: dict[str, Event]) -> str:
    """Each code with its event, unless all are the events' own names."""
    names = {event: name for name, event in reversed(EVENTS.items())}
    if all(code.lower() in (names[event], event.name.lower()) for code, event in meanings.items()):
        return format_list(meanings, 8)
    return format_list([f"{code[:40]} is {names[event]}" for code, event in meanings.items()], 8)


# A column of codes


def decode(
    table: Table, column: str, options: LogOptions, rival: str | None = None
) -> tuple[Events, dict[str, Event]]:
    """Each row's event, and the event of each code. ``rival`` is another heading that may hold the events."""
    heading = table.headings[column]
    labels, codes = table.coded(column)
    known = _known_codes(heading, column)
    if is_marked(labels):
        known |= _tick_codes(heading)
    known |= _users_codes(options)
    texts = [str(label) or EMPTY_CODE for label in labels]
    found = [known.get(fold(text), -1) for text in texts]
    events = np.array(found, dtype=np.int8)[codes]
    if events.min() >= 0:
        return events, dict(zip(texts, map(Event, found), strict=True))

    row = int(events.argmin())
    text = texts[codes[row]][:60]
    if text == EMPTY_CODE:
        raise InputError(
            f"{table.place(row, column)}: is empty; if an empty cell has a meaning, give it in the option "
            f"events, as {EMPTY_CODE}=ignore or {EMPTY_CODE}=end"
        )
    advice = _advice_on_unknown_code(text, texts)
    if rival is not None:
        advice = f"if {rival!r} holds the events, set the option columns to event={rival}; otherwise {advice}"
    raise InputError(f"{table.place(row, column)}: unknown event {text!r}; {advice}")


def _known_codes(heading: str, column: str) -> dict[str, Event]:
    """The codes that are understood under a heading, which tells whether 1 marks a failure or its absence."""
    known = dict(CODES)
    of_censoring = column == "censored" or "cens" in fold(heading)
    if flags := _flag_codes(heading):
        known |= flags
    elif of_censoring:  # Under "censor", programs differ on what 1 means.
        known = {code: event for code, event in known.items() if code not in (*YES, *NO)}
    if of_censoring or headings_like("failed or suspended", [heading]):
        known |= {"c": Event.END, "s": Event.END}
    return known | _legend_codes(heading)


def _flag_codes(heading: str) -> dict[str, Event]:
    """What yes and no mean under a heading such as "Failed" or "Still running"."""
    if headings_like("failed", [heading]):
        return dict.fromkeys(YES, Event.REPAIR) | dict.fromkeys(NO, Event.END)
    if headings_like("flag of an end", [heading]):
        return dict.fromkeys(YES, Event.END) | dict.fromkeys(NO, Event.REPAIR)
    return {}


def _legend_codes(heading: str) -> dict[str, Event]:
    """What a heading says that 0 and 1 mean, if one of them is a failure and the other is not."""
    opposite = {Event.REPAIR: Event.END, Event.END: Event.REPAIR}
    legend: dict[str, Event] = {}
    for code, words in _LEGEND.findall(heading):
        word = fold(words)
        if word in (*YES, *NO):
            event = _flag_codes(heading).get(word)
        else:
            event = CODES.get(word, _flag_codes(words).get("1"))
        if event is None or event not in opposite:
            return {}
        legend[code] = event
        legend.setdefault("1" if code == "0" else "0", opposite[event])
    return legend


def _tick_codes(heading: str) -> dict[str, Event]:
    """What a box means, ticked or not. A row that is not marked as a failure may be any other work."""
    ticked = Event.REPAIR if headings_like("breakdown", [heading]) else _flag_codes(heading).get("1")
    if ticked is None or fold(heading) == "event":
        return {}
    unticked = Event.IGNORE if ticked == Event.REPAIR else Event.REPAIR
    return dict.fromkeys(MARKS, ticked) | {EMPTY_CODE: unticked}


def _users_codes(options: LogOptions) -> dict[str, Event]:
    return {fold(code): EVENTS[name] for code, name in (options.events or {}).items()}


def _advice_on_unknown_code(text: str, texts: list[str]) -> str:
    codes = set(map(fold, texts))
    if codes == {"1", "2"}:
        return "if 1 is censored, as in R's survival, set the option events to 1=end,2=failure"
    if codes <= {*YES, *NO} or codes == {"t", "f"}:
        yes = next((each for each in texts if fold(each) in (*YES, "t")), "1")
        no = next((each for each in texts if fold(each) in (*NO, "f")), "0")
        return (
            f"the heading does not say which value is a failure; set the option events to {yes}=failure,"
            f"{no}=end or to {yes}=end,{no}=failure"
        )
    guess = get_close_matches(text.casefold(), EVENTS, 1, MISSPELT)
    hint = f"did you mean {guess[0]!r}? If not, say" if guess else "say"
    return f"{hint} what it means with the option events, as CODE=EVENT. The events are {_CHOICES}"


# No column of codes


def _events_without_a_column(source: Source, table: Table, options: LogOptions, notes: Notes) -> Events:
    """Every row is a failure, but for those whose failure mode is a word such as "Suspended"."""
    known = _users_codes(options)
    labels, codes = table.coded("mode") if "mode" in table else ([], np.zeros(len(table), dtype=np.intp))
    modes = [str(label) or EMPTY_CODE for label in labels]
    if known and not known.keys() & {"failure", *map(fold, modes)}:
        among = f", from {format_list(map(repr, table.unused))}" if table.unused else ""
        raise InputError(
            f"{table.where}: has no column event, for the option events to apply to; name it with the option "
            f"columns, as event=HEADING{among}"
        )
    failure = known.get("failure", Event.REPAIR)
    some_failed = not SURVIVORS.issuperset(map(fold, modes))
    if some_failed and "event" not in source.absent and _has_a_row_for_each_life(table, options):
        known = dict.fromkeys(SURVIVORS, Event.END) | known

    meanings = {mode: known.get(fold(mode), failure) for mode in modes}
    if exceptions := {mode: event for mode, event in meanings.items() if event != failure}:
        read_as = f"{_format_meanings(exceptions)}, and any other a failure"
        notes.use("mode", "Event", f"{table.headings['mode']!r}: {read_as}")
        return np.array([meanings[mode] for mode in modes], dtype=np.int8)[codes]

    if "upper" in table:
        notes.roles["Event"] = (
            f"no column: a failure, unless {table.headings['upper']!r} is empty or infinite"
        )
    else:
        if table.unused and "event" not in source.absent:
            _look_for_events(source, table, notes)
        renewing = ", which renews the unit" if failure == Event.OVERHAUL else ""
        notes.roles["Event"] = f"no column: every row is a failure{renewing}"
    return np.full(len(table), failure, dtype=np.int8)


def _has_a_row_for_each_life(table: Table, options: LogOptions) -> bool:
    if options.layout or "unit" not in table:
        return options.layout != "one-unit"
    return len(table.coded("unit")[0]) == len(table)


def _look_for_events(source: Source, table: Table, notes: Notes) -> None:
    """Refuse a column that was passed over and holds known codes, and doubt one that holds a few others."""
    otherwise = f"or to event={NO_COLUMN} if every row is a failure"
    others = source.others(table)
    suspects = []
    for heading, (labels, _) in others.texts.items():
        codes = {fold(str(label)) for label in labels[:1000]} - {""}
        binary = codes == {"0", "1"}
        if binary or (len(codes) > 1 and any(code.isalpha() for code in codes & _TELLING_CODES)):
            advice = f"set the option columns to event={heading}"
            if binary and not (_flag_codes(heading) or _legend_codes(heading)):
                advice += " (if 0 is the failure, also events to 0=failure,1=end)"
            if codes & SURVIVORS:
                advice += f", to mode={heading} if its other texts are failure modes"
            raise InputError(
                f"{table.where}: has no column event, but {heading!r} seems to hold events; "
                f"{advice}, {otherwise}"
            )
        repeats = 1 < len(labels) < len(table)
        if repeats and heading not in others.days and (len(codes) == 2 or not all(map(readings, codes))):
            suspects.append(heading)
    notes.warn(
        f"{table.where}: has no column event, so every row was read as a failure; if "
        f"{' or '.join(map(repr, (suspects or table.unused)[:6]))} tells failures from other rows, "
        f"set the option columns to event=HEADING, {otherwise}",
        as_doubt=bool(suspects),
    )


# A column of counts


def read_counts(table: Table, rows: Rows, lifetimes: bool, named: bool, notes: Notes) -> Indices | None:
    """A count for each row of the table. A column that the user has not ``named`` must look like counts."""
    heading = table.headings["count"]
    try:
        counts = _whole_counts(table, rows, lifetimes)
    except InputError as error:
        if named:
            raise
        notes.doubt(
            f"{error}, so {heading!r} was passed over and each row is one event; correct it, or set the "
            f"option columns to count={NO_COLUMN}"
        )
        return None
    if not named and not lifetimes and (meaning := _other_meaning_of_counts(rows, counts)):
        notes.doubt(
            f"{table.where}: {heading!r} seems to be {meaning}, so each row was read as one event; set the "
            f"option columns to count={heading} if a row stands for that many, or else to count={NO_COLUMN}"
        )
        return None
    if not lifetimes and (many := rows.are(Event.END) & (counts > 1)).any():
        notes.doubt(
            f"{rows.where(many)}: an end row with a count above 1 was read as the end of one unit; if it "
            "stands for several, give each its own name, or set the option layout to lifetimes"
        )
    things = "units" if lifetimes else "events"
    notes.use("count", "Count", f"{heading!r}: the {things} that a row stands for")
    return counts


def _whole_counts(table: Table, rows: Rows, lifetimes: bool) -> Indices:
    heading = table.headings["count"]
    counts = np.nan_to_num(table.numbers("count"), nan=1)
    rows.refuse((counts < 0) | (counts != np.rint(counts)), f"{heading!r} should be a whole number from 0")
    if counts.max() > MOST_COLUMN_ROWS or counts.sum() > MOST_COLUMN_ROWS:
        raise InputError(f"{table.where}: {heading!r} adds up to more than the limit of {MOST_COLUMN_ROWS:,}")
    if not lifetimes:
        cause = f"{heading!r} should be 1, as a unit is overhauled once at a time"
        rows.refuse(rows.resets & (counts > 1), cause)
    return counts.astype(np.intp)


def _other_meaning_of_counts(rows: Rows, counts: Indices) -> str | None:
    """What the numbers seem to be, in words, if they do not look like counts of events."""
    failed = rows.failed
    if failed.any() and not counts[failed].any():
        return "no count of failures, as it is 0 for each"
    if np.count_nonzero(failed) < 3:
        return None
    failures = rows.with_readings(counts.astype(float)).take(failed).by_unit()
    values = failures.readings
    positions = np.arange(len(failures))
    totals = failures.over_unit(np.add, np.ones_like(positions))
    if totals.max() >= 3:
        if (values == positions - failures.over_unit(np.minimum, positions) + 1).all():
            return "a running number of each unit's failures"
        if (values == totals).all():
            return "the total of each unit's failures"
    if values.min() == values.max() >= 10:
        return "one setting for all rows"
    return None


def counts_survivors(table: Table, events: Events) -> bool:
    """Whether some end row stands for several units, as only in a table of lifetimes."""
    with suppress(InputError):
        return "count" in table and bool((table.numbers("count")[is_one_of(events, Event.END)] > 1).any())
    return False


def ignore_zero_counts(rows: Rows, counts: Indices) -> Rows:
    """A row that counts no event is ignored, and so still shows that its unit was running."""
    empty = rows.are(Event.HOST_REMOVAL, Event.OVERHAUL) & (counts[rows.origins] == 0)
    return rows.with_event(empty, Event.IGNORE)


def repeat_events(rows: Rows, counts: Indices) -> Rows:
    """A row for each event that is counted in a unit's history."""
    return rows.repeated(np.where(rows.are(Event.HOST_REMOVAL, Event.REPAIR), counts[rows.origins], 1))


def repeat_units(rows: Rows, counts: Indices) -> Rows:
    """A row and a unit for each life that is counted in a table of lifetimes."""
    rows = rows.repeated(counts[rows.origins])
    return replace(rows, units=np.arange(len(rows)))
