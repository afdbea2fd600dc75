"""What happened in each row: from a column of events, from a censoring flag, or a failure throughout."""

import re
from difflib import get_close_matches

import numpy as np

from fleetmend.errors import InputError, format_list
from fleetmend.failures.logs.reading.notes import Notes
from fleetmend.failures.logs.reading.source import Source, Table
from fleetmend.failures.logs.rows import Events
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

_CHOICES = (
    "failure (the unit goes on as old as it was), overhaul (it failed and was renewed), scheduled-overhaul, "
    "found-failed (at some age before the row's), no-fault-found, host-removal, start, end, and ignore (only "
    "its operating time counts)"
)
_TELLING = {code for code, event in CODES.items() if event <= Event.IGNORE} - {"right"} | {
    *UNCLEAR_CODES,
    *YES,
    *NO,
}
"""The codes that show a column to hold events. "Left", "right" and "interval" may well mean what they say."""
_LEGEND = re.compile(r"(?<![\w.])([01])\s*[=:]\s*([^\W\d][^\d,;)\]]*)")
"""As in the heading "Status (0=failed, 1=running)"."""


def read_events(source: Source, table: Table, options: LogOptions, notes: Notes) -> Events:
    column = "censored" if "censored" in source.named.keys() - {"event"} else "event"
    column = column if column in table and (column == "event" or "event" not in source.named) else ""
    column = column or next((name for name in ("event", "censored") if name in table), "")
    if not column:
        return _without_a_column(source, table, options, notes)
    heading = table.headings[column]
    rivals = [] if column in source.named else headings_like("event", table.unused)
    rival = (
        f"if {rivals[0]!r} holds the events, set the option columns to event={rivals[0]}" if rivals else ""
    )
    events, meanings = decoded(table, column, options, rival)
    read_as = _in_words(meanings)
    notes.use(column, "Event", source.stacked or f"{heading!r}: {read_as}")
    mapped = set(map(fold, options.events or {}))
    if meanings == dict.fromkeys("12", Event.REPAIR) and "1" not in mapped:
        notes.doubt(
            f"{table.where}: 1 and 2 were both read as failures; if 1 is censored, as in R's survival, "
            "add 1=end to the option events"
        )
    held = set(map(fold, meanings))
    if idle := [repr(code) for code in options.events or {} if fold(code) not in held]:
        notes.warnings.append(f"{table.where}: option events: {heading!r} never holds {format_list(idle)}")
    if not options.events and _LEGEND.search(heading) and not _legend(heading):
        notes.doubt(
            f"{table.where}: the codes that {heading!r} explains were not understood, and were "
            f"read as {read_as}; the option events says what each means"
        )
    return events


def _in_words(meanings: dict[str, Event]) -> str:
    """Each code with its event, unless all are the events' own names."""
    names = {event: name for name, event in reversed(EVENTS.items())}
    if all(code.lower() in (names[event], event.name.lower()) for code, event in meanings.items()):
        return format_list(meanings, 8)
    return format_list([f"{code[:40]} is {names[event]}" for code, event in meanings.items()], 8)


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


def _marks(heading: str) -> dict[str, Event]:
    """For a box that is ticked or not. A row that is not marked as a failure may be any other work."""
    marked = Event.REPAIR if headings_like("breakdown", [heading]) else _flags(heading).get("1")
    if marked is None or fold(heading) == "event":
        return {}
    return dict.fromkeys(MARKS, marked) | {
        EMPTY_CODE: Event.IGNORE if marked == Event.REPAIR else Event.REPAIR
    }


def _mapped(options: LogOptions) -> dict[str, Event]:
    return {fold(code): EVENTS[name] for code, name in (options.events or {}).items()}


def decoded(
    table: Table, column: str, options: LogOptions, rival: str = ""
) -> tuple[Events, dict[str, Event]]:
    """Each row's event, and the event of each code."""
    heading, (labels, codes) = table.headings[column], table.coded(column)
    known = _codes(heading, column) | (_marks(heading) if is_marked(labels) else {}) | _mapped(options)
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


def _without_a_column(source: Source, table: Table, options: LogOptions, notes: Notes) -> Events:
    """Every row is a failure, but for those whose failure mode is a word such as "Suspended"."""
    known = _mapped(options)
    labels, codes = table.coded("mode") if "mode" in table else ([], np.zeros(len(table), dtype=np.intp))
    texts = [str(label) or EMPTY_CODE for label in labels]
    if known and not known.keys() & {"failure", *map(fold, texts)}:
        raise InputError(
            f"{table.where}: has no column event, for the option events to apply to; name it with the option "
            f"columns, as event=HEADING"
            + (f", from {format_list(map(repr, table.unused))}" * bool(table.unused))
        )
    failure = known.get("failure", Event.REPAIR)
    some_failed = not SURVIVORS.issuperset(map(fold, texts))
    if some_failed and "event" not in source.absent and _has_a_row_for_each_life(table, options):
        known = dict.fromkeys(SURVIVORS, Event.END) | known
    if others := {text: known[fold(text)] for text in texts if known.get(fold(text), failure) != failure}:
        notes.use(
            "mode", "Event", f"{table.headings['mode']!r}: {_in_words(others)}, and any other a failure"
        )
        return np.array([others.get(text, failure) for text in texts], dtype=np.int8)[codes]
    if "upper" in table:
        notes.roles["Event"] = (
            f"no column: a failure, unless {table.headings['upper']!r} is empty or infinite"
        )
    else:
        if table.unused and "event" not in source.absent:
            _look_for_events(source, table, notes)
        renewing = ", which renews the unit" * (failure == Event.OVERHAUL)
        notes.roles["Event"] = f"no column: every row is a failure{renewing}"
    return np.full(len(table), failure, dtype=np.int8)


def _has_a_row_for_each_life(table: Table, options: LogOptions) -> bool:
    if options.layout or "unit" not in table:
        return options.layout != "one-unit"
    return len(table.coded("unit")[0]) == len(table)


def _look_for_events(source: Source, table: Table, notes: Notes) -> None:
    """Refuse a column that was passed over and holds known codes, and doubt one that holds a few others."""
    settle = f"or to event={NO_COLUMN} if every row is a failure"
    others, kinds = source.others(table), []
    for heading, (labels, _) in others.texts.items():
        codes = {fold(str(label)) for label in labels[:1000]} - {""}
        telling = codes & _TELLING
        if len(codes) > 1 and (any(map(str.isalpha, telling)) or codes == {"0", "1"}):
            unexplained = codes == {"0", "1"} and not (_flags(heading) or _legend(heading))
            coding = " (if 0 is the failure, also events to 0=failure,1=end)" * unexplained
            modes = f", to mode={heading} if its other texts are failure modes" * bool(codes & SURVIVORS)
            raise InputError(
                f"{table.where}: has no column event, but {heading!r} seems to hold events; set the "
                f"option columns to event={heading}{coding}{modes}, {settle}"
            )
        if 1 < len(labels) < len(table) and (len(codes) == 2 or not all(map(readings, codes))):
            kinds += [heading] * (heading not in others.days)
    (notes.doubt if kinds else notes.warnings.append)(
        f"{table.where}: has no column event, so every row was read as a failure; if "
        f"{' or '.join(map(repr, (kinds or table.unused)[:6]))} tells failures from other rows, "
        f"set the option columns to event=HEADING, {settle}"
    )
