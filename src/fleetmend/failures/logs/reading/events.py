"""What happened in each row: from a column of events, from a censoring flag, or a failure throughout."""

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


def read_events(source: Source, table: Table, options: LogOptions, notes: Notes) -> Events:
    column = "censored" if "censored" in source.named.keys() - {"event"} else "event"
    column = column if column in table and (column == "event" or "event" not in source.named) else ""
    column = column or next((name for name in ("event", "censored") if name in table), "")
    if not column:
        return _all_failures(source, table, options, notes)
    events, meanings = _decoded(table, column, options)
    notes.use(column, "Event", f"{table.headings[column]!r}: {some(meanings, 8)}")
    if set(meanings) == {"1 is failure", "2 is failure"} and "1" not in map(fold, options.events or {}):
        notes.doubts.append(
            f"{table.where}: 1 and 2 were both read as failures; if 1 is censored, as in R's survival, "
            "add 1=end to the option events"
        )
    if column == "event" and "censored" in table:
        _compare_with_flag(table, events, notes)
    return events


def _codes(heading: str, column: str) -> dict[str, Event]:
    """The heading tells whether 1 and "yes" mark a failure or its absence."""
    known, plain = dict(CODES), fold(heading)
    flags = {"failed": (Event.REPAIR, Event.END), "flag of an end": (Event.END, Event.REPAIR)}
    kind = next((kind for kind in flags if headings_like(kind, [heading])), None)
    if kind:
        known |= dict.fromkeys(YES, flags[kind][0]) | dict.fromkeys(NO, flags[kind][1])
    elif column == "censored" or "cens" in plain:  # Under "censor", programs differ on what 1 means.
        known = {code: event for code, event in known.items() if code not in (*YES, *NO)}
    if column == "censored" or "cens" in plain or headings_like("failed or suspended", [heading]):
        known |= {"c": Event.END, "s": Event.END}
    return known


def _decoded(table: Table, column: str, options: LogOptions) -> tuple[Events, list[str]]:
    """Each row's event, and in words what each code that is not an event's own name stood for."""
    known = _codes(table.headings[column], column)
    known |= {fold(code): EVENTS[name] for code, name in (options.events or {}).items()}
    labels, codes = table.coded(column)
    texts = list(map(str, labels))
    found = [known.get(fold(text), -1) for text in texts]
    events = np.array(found, dtype=np.int8)[codes]
    if events.min() >= 0:
        names = {event: name for name, event in reversed(EVENTS.items())}
        return events, [
            text if EVENTS.get(text.lower()) == event else f"{text[:40]} is {names[Event(event)]}"
            for text, event in zip(texts, found, strict=True)
        ]
    row = int(events.argmin())
    text = texts[codes[row]][:60]
    if not text:
        raise InputError(f"{table.place(row, column)}: is empty")
    raise InputError(f"{table.place(row, column)}: unknown event {text!r}; {_advice(text, texts)}")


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
                raise InputError(
                    f"{table.where}: has no column event, but {heading!r} seems to hold events; set the "
                    f"option columns to event={heading}, {settle}"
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
