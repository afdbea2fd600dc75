"""What happened in each row: from a column of events, from a censoring flag, or a failure throughout."""

import re
from contextlib import suppress
from difflib import get_close_matches

import numpy as np

from fleetmend.errors import InputError, some
from fleetmend.failures.logs.options import LogOptions
from fleetmend.failures.logs.reading.notes import Notes
from fleetmend.failures.logs.reading.source import Source, Table
from fleetmend.failures.logs.rows import Events, is_one_of
from fleetmend.failures.logs.vocabulary import (
    CODES,
    EMPTY_CODE,
    EVENTS,
    NO,
    NO_COLUMN,
    UNCLEAR_CODES,
    YES,
    Event,
    fold,
    headings_like,
)
from fleetmend.files.cells.numbers import readings

_CHOICES = (
    "failure (the unit goes on as old as it was), overhaul (it failed and was renewed), scheduled-overhaul, "
    "no-fault-found, host-removal, start, end, and ignore (only its operating time counts)"
)
_LEGEND = re.compile(r"(?<![\w.])([01])\s*[=:]\s*([^\W\d][^\d,;)\]]*)")
"""As in the heading "Status (0=failed, 1=running)"."""


def read_events(source: Source, table: Table, options: LogOptions, notes: Notes) -> Events:
    column = "censored" if "censored" in source.named.keys() - {"event"} else "event"
    column = column if column in table and (column == "event" or "event" not in source.named) else ""
    column = column or next((name for name in ("event", "censored") if name in table), "")
    if not column:
        return _all_failures(source, table, options, notes)
    heading = table.headings[column]
    rivals = [] if column in source.named else headings_like("event", table.unused)
    rival = (
        f"if {rivals[0]!r} holds the events, set the option columns to event={rivals[0]}" if rivals else ""
    )
    events, meanings = _decoded(table, column, options, rival)
    read_as = some(list(meanings.values()), 8)
    notes.use(column, "Event", f"{heading!r}: {read_as}")
    if set(meanings.values()) == {"1 is failure", "2 is failure"} and "1" not in map(
        fold, options.events or {}
    ):
        notes.doubts.append(
            f"{table.where}: 1 and 2 were both read as failures; if 1 is censored, as in R's survival, "
            "add 1=end to the option events"
        )
    if options.events:
        held = set(map(fold, meanings))
        if idle := [repr(code) for code in options.events if fold(code) not in held]:
            notes.warnings.append(f"{table.where}: option events: {heading!r} never holds {some(idle)}")
    if rival and is_one_of(events, Event.REPAIR).all():
        notes.doubts.append(
            f"{table.where}: {heading!r} makes every row a failure; {rival}, and otherwise to "
            f"{column}={heading}"
        )
    if not options.events and _LEGEND.search(heading) and not _legend(heading):
        notes.doubts.append(
            f"{table.where}: the codes that {heading!r} explains were not understood, and were "
            f"read as {read_as}; the option events says what each means"
        )
    if column == "event" and "censored" in table:
        _compare_with_flag(table, events, notes)
    return events


def _codes(heading: str, column: str) -> dict[str, Event]:
    """The heading tells whether 1 and "yes" mark a failure or its absence."""
    known, plain = dict(CODES), fold(heading)
    if flags := _flags(heading):
        known |= flags
    elif column == "censored" or "cens" in plain:  # Under "censor", programs differ on what 1 means.
        known = {code: event for code, event in known.items() if code not in (*YES, *NO)}
    if column == "censored" or "cens" in plain or headings_like("failed or suspended", [heading]):
        known |= {"c": Event.END, "s": Event.END}
    return known | _legend(heading)


def _flags(heading: str) -> dict[str, Event]:
    meanings = {"failed": (Event.REPAIR, Event.END), "flag of an end": (Event.END, Event.REPAIR)}
    for kind, (yes, no) in meanings.items():
        if headings_like(kind, [heading]):
            return dict.fromkeys(YES, yes) | dict.fromkeys(NO, no)
    return {}


def _legend(heading: str) -> dict[str, Event]:
    """What a heading says that 0 and 1 mean, if one of them is a failure and the other is not."""
    opposite = {Event.REPAIR: Event.END, Event.END: Event.REPAIR}
    legend: dict[str, Event] = {}
    for code, words in _LEGEND.findall(heading):
        word = fold(words)
        event = _flags(heading).get(word) if word in (*YES, *NO) else CODES.get(word, _flags(words).get("1"))
        if event is None or event not in opposite:
            return {}
        legend = {"1" if code == "0" else "0": opposite[event]} | legend | {code: event}
    return legend


def _decoded(
    table: Table, column: str, options: LogOptions, rival: str = ""
) -> tuple[Events, dict[str, str]]:
    """Each row's event, and in words what each code that is not an event's own name stood for."""
    known = _codes(table.headings[column], column)
    known |= {fold(code): EVENTS[name] for code, name in (options.events or {}).items()}
    labels, codes = table.coded(column)
    texts = [str(label) or EMPTY_CODE for label in labels]
    found = [known.get(fold(text), -1) for text in texts]
    events = np.array(found, dtype=np.int8)[codes]
    if events.min() >= 0:
        names = {event: name for name, event in reversed(EVENTS.items())}
        return events, {
            text: text if EVENTS.get(text.lower()) == event else f"{text[:40]} is {names[Event(event)]}"
            for text, event in zip(texts, found, strict=True)
        }
    row = int(events.argmin())
    text = texts[codes[row]][:60]
    if text == EMPTY_CODE:
        raise InputError(
            f"{table.place(row, column)}: is empty; if an empty cell has a meaning, give it in the option "
            f"events, as {EMPTY_CODE}=ignore or {EMPTY_CODE}=end"
        )
    advice = f"{rival}; otherwise " * bool(rival) + _advice(text, texts)
    raise InputError(f"{table.place(row, column)}: unknown event {text!r}; {advice}")


def _advice(text: str, texts: list[str]) -> str:
    codes = set(map(fold, texts))
    if codes == {"1", "2"}:
        return "if 1 is censored, as in R's survival, set the option events to 1=end,2=failure"
    if codes <= {*YES, *NO} or codes == {"t", "f"}:
        kinds = ((*YES, "t"), (*NO, "f"))
        one, other = (next((each for each in texts if fold(each) in kind), kind[0]) for kind in kinds)
        return (
            f"the heading does not say which value is a failure; set the option events to {one}=failure,"
            f"{other}=end or to {one}=end,{other}=failure"
        )
    # Only a slip of the pen earns a guess: "replaced" is near "repair", and means something else.
    guess = get_close_matches(text.casefold(), EVENTS, 1, 0.8)
    hint = f"did you mean {guess[0]!r}? If not, say" if guess else "say"
    return f"{hint} what it means with the option events, as CODE=EVENT. The events are {_CHOICES}"


def _compare_with_flag(table: Table, events: Events, notes: Notes) -> None:
    heading, failed = table.headings["censored"], is_one_of(events, Event.NO_FAULT_FOUND, Event.OVERHAUL)
    with suppress(InputError):
        flagged = is_one_of(_decoded(table, "censored", LogOptions())[0], Event.END)
        if (clash := failed & flagged).any():
            notes.doubts.append(
                f"{table.place(int(clash.argmax()))}: was read as a failure by {table.headings['event']!r}, "
                f"though {heading!r} marks it as censored; to follow that, set the option columns to "
                f"censored={heading}"
            )


def _all_failures(source: Source, table: Table, options: LogOptions, notes: Notes) -> Events:
    """Every row is a failure, unless a column that was passed over seems to say otherwise."""
    if options.events:
        raise InputError(
            f"{table.where}: has no column event, for the option events to apply to; name it with the option "
            f"columns, as event=HEADING" + (f", from {some(map(repr, table.unused))}" * bool(table.unused))
        )
    if table.unused and "event" not in source.absent:
        settle = f"or to event={NO_COLUMN} if every row is a failure"
        kinds = []
        for heading, (labels, _) in source.texts(table.unused[:50]).items():
            codes = {fold(str(label)) for label in labels[:1000]} - {""}
            telling = codes & {*CODES, *UNCLEAR_CODES, *YES, *NO}
            if len(codes) > 1 and (any(map(str.isalpha, telling)) or codes == {"0", "1"}):
                unexplained = codes == {"0", "1"} and not (_flags(heading) or _legend(heading))
                coding = " (if 0 is the failure, also events to 0=failure,1=end)" * unexplained
                raise InputError(
                    f"{table.where}: has no column event, but {heading!r} seems to hold events; set the "
                    f"option columns to event={heading}{coding}, {settle}"
                )
            if 1 < len(labels) < len(table) and (len(codes) == 2 or not all(map(readings, codes))):
                kinds.append(heading)
        (notes.doubts if kinds else notes.warnings).append(
            f"{table.where}: has no column event, so every row was read as a failure; if "
            f"{' or '.join(map(repr, (kinds or table.unused)[:6]))} tells failures from other rows, "
            f"set the option columns to event=HEADING, {settle}"
        )
    notes.roles["Event"] = "no column: every row is a failure"
    return np.full(len(table), Event.REPAIR, dtype=np.int8)
