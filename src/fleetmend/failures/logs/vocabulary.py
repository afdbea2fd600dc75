"""The words of a log: the names that people give its events and columns, and the options for reading it.

To teach the reader another spelling, add it to one of the lists here. Case, spaces and hyphens do not matter.
"""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import replace
from datetime import date
from enum import IntEnum
from functools import lru_cache
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from fleetmend.core.validation import PlacedError
from fleetmend.errors import unknown
from fleetmend.fields import Map, Name, Positive
from fleetmend.files.cells import STORED
from fleetmend.files.header import key, split_unit
from fleetmend.files.options import Column, TableFile, TableOptions


class Event(IntEnum):
    """What happened in a row. Events at the same age are taken in this order."""

    START = 0
    HOST_REMOVAL = 1
    NO_FAULT_FOUND = 2
    REPAIR = 3
    OVERHAUL = 4
    SCHEDULED_OVERHAUL = 5
    END = 6
    IGNORE = 7
    # These two are failures that ended a life before the row's own age. Once read, they are overhauls.
    FOUND_FAILED = 8
    INTERVAL = 9


def _words(text: str) -> tuple[str, ...]:
    """The items of a list with commas between them."""
    return tuple(text.split(", "))


@lru_cache(maxsize=4096)
def fold(code: str) -> str:
    """An event code without its case, spaces, hyphens and underscores. -1 keeps its sign, and 1.0 is 1."""
    plain = unicodedata.normalize("NFKC", code).casefold()
    return re.sub(r"[\s_]|(?<=[^\W\d])[-\u2010-\u2014.]|(?<=\d)[.,]0+$", "", plain)


def _folded(text: str) -> frozenset[str]:
    return frozenset(map(fold, _words(text)))


# Event codes

EVENTS = {"failure": Event.REPAIR} | {event.name.lower().replace("_", "-"): event for event in Event}
"""The events by the names that the option events takes."""
EVENTS["left"] = Event.FOUND_FAILED

# Codes with two common meanings (S, C, PM, replaced, removal) are left to the user.
_EVENT_SYNONYMS = {
    Event.START: "begin, entry, started, start of observation, in service date",
    Event.HOST_REMOVAL: "host, host change, engine change, engine removal",
    Event.NO_FAULT_FOUND: "NFF, no fault, no failure found, NTF, no trouble found, NDF, no defect found, "
    "CND, cannot duplicate, RTOK, retest OK, unconfirmed",
    Event.REPAIR: "1, true, F, fail, failed, fault, breakdown, repaired, rep, minimal repair, C&R, CM, "
    "corrective, corrective maintenance",
    Event.OVERHAUL: "OVH, OH, O/H, OHL, overhauled, failure overhaul, unscheduled overhaul",
    Event.SCHEDULED_OVERHAUL: "scheduled OVH, scheduled OH, sched OVH, sched overhaul, planned overhaul, "
    "preventive overhaul",
    Event.END: "0, false, E, censored, censor, censoring, right censored, suspension, suspended, ended, "
    "end of observation, retired, right",
    Event.FOUND_FAILED: "left censored",
    Event.INTERVAL: "interval censored",
}
CODES = {fold(name): event for name, event in EVENTS.items()}
"""The event of each code that needs no explaining."""
CODES |= {fold(word): event for event, words in _EVENT_SYNONYMS.items() for word in _words(words)}

UNCLEAR_CODES = _folded(
    "S, C, PM, preventive, planned, scheduled, inspection, service, replaced, removal, running"
)
"""Codes that surely name some event, though only the user can say which."""
YES = ("1", "true", "yes", "y")
NO = ("0", "false", "no", "n")
CANCELLED = _folded("CAN, CANC, cancelled, canceled, void, deleted, DLFL, rejected")
"""Statuses of a work order that was never carried out."""
SURVIVORS = _folded(
    "censored, right censored, suspended, survived, survivor, unfailed, not failed, no failure, running, "
    "still running, working, in service, OK"
)
"""In a column of failure modes, these name none. "Suspension" is left out: it may be a vehicle's part."""
PLANNED_WORK = _folded(
    "PM, preventive, preventative, preventive maintenance, planned maintenance, scheduled maintenance"
) | {code for code, event in CODES.items() if event == Event.SCHEDULED_OVERHAUL}
MARKS = ("x", "\N{CHECK MARK}", "\N{HEAVY CHECK MARK}")
"""What stands in a box that is ticked."""
OPEN_ENDS = frozenset(
    prefix + spelling
    for word in ("inf", "+inf", "-inf", "infinity", "\N{INFINITY}", "*")
    for spelling in (word, word.title(), word.upper())
    for prefix in ("", STORED)
)
"""What programs write for the end of an interval that has none."""

READING_CODES = _folded(
    "reading, read, measurement, measured, measure, inspection, inspected, inspect, insp, sample, sampled, "
    "check, checked, OK, start, end"
)
REPLACEMENT_CODES = _folded(
    "replacement, replaced, replace, renewal, renewed, renew, new, change, changed, oil change, installed, "
    "fitted, overhaul, overhauled, OVH, scheduled overhaul"
)
"""With `READING_CODES`, the events among readings of wear."""

EMPTY_CODE = "empty"
"""As a code in the option events, stands for an empty cell."""


def is_marked(labels: Iterable[object]) -> bool:
    """Whether a column's distinct texts are one mark and the empty cell, as for a box to tick."""
    codes = {fold(str(label)) for label in labels}
    return len(codes - {""}) == 1 and codes <= {*MARKS, ""}


# Headings

NO_COLUMN = "none"
"""As a heading in the option columns, says that the log has no such column."""

CLOCKS = ("age", "total", "gap", "time", "date", "stop", "upper")
"""In order of preference. ``time`` stands for every heading that does not say which clock it is."""

_COLUMN_SYNONYMS = {
    "unit": "system, serial, serial number, serial no, S/N, SN, unit id, unit no, unit number, system id, "
    "asset, asset id, equipment, equipment id, machine, machine id, vehicle, engine, aircraft, tail, "
    "tail number, item, id",
    "event": "event type, event code, type, status, action, code, finding, outcome, failure, failed",
    "mode": "failure mode, cause, failure cause",
    "age": "TSO, time since overhaul, hours since overhaul, age since overhaul, CSO, cycles since overhaul",
    "total": "TSN, time since new, hours since new, CSN, cycles since new, total time, total hours, "
    "cumulative time, cumulative hours, odometer, hour meter",
    "gap": "TBF, time between failures, time between events, interarrival, interarrival time",
    "time": "hours, hrs, operating hours, operating time, running hours, flight hours, FH, days, cycles, "
    "miles, mileage, km, event time, failure time, t",
    "date": "event date, failure date, removal date, datetime, date time, timestamp",
}
_KINDS: dict[str, Literal["number", "date"]] = dict.fromkeys(CLOCKS, "number")
_KINDS["date"] = "date"
COLUMNS = [
    Column(name, _KINDS.get(name, "text"), required=name in ("unit", "event"), synonyms=_words(words))
    for name, words in _COLUMN_SYNONYMS.items()
]
"""The usual columns, which are sought first."""


def _with_measures(words: str) -> str:
    """Each word alone, and as in "start time", "km start" and "age at start"."""
    measures = _words("time, age, hours, hrs, days, cycles, km, miles, mileage, odometer, meter, date")
    forms = ("{0}", "{0} {1}", "{1} {0}", "{1} at {0}")
    return ", ".join(form.format(word, each) for word in _words(words) for each in measures for form in forms)


_MACHINES = _words(
    "truck, lorry, bus, car, van, tractor, trailer, loader, excavator, crane, forklift, locomotive, train, "
    "wagon, ship, vessel, pump, compressor, turbine, generator, motor, transformer, device, robot, vehicle, "
    "machine, asset, equipment, engine, aircraft, system, sys, subject, fleet, tag, plate, registration, VIN"
)
_INSTALLED = _with_measures("installed, install, installation, commissioned, commissioning, in service")
_ENTRY = _with_measures("entry, enter, truncation, left truncation") + ", tl"
_FLAG_OF_AN_END = (
    "censored, is censored, right censored, censored flag, suspended, is suspended, suspension, survived, "
    "still running, still in service"
)
_FAILED = "is failure, has failed, is failed, failure flag, observed, event observed, uncensored, delta, dead"
_FAILED_OR_SUSPENDED = "F/S, F or S, state F or S, failure or suspension, failure/suspension"
_LAST_INSPECTION = "last inspected, last inspection, previous inspection, last good, last OK"
_HEADINGS = {
    "start": f"{_with_measures('start, begin, from')}, tstart, t0, time1, {_ENTRY}, {_INSTALLED}",
    "stop": f"{_with_measures('stop, end, exit, to, removed')}, tstop, time2",
    "count": "count, counts, frequency, freq, failures, number of failures, no of failures, n failures, "
    "num failures, failure count, events, number of events, n events, event count, number in state, n event",
    "censored": f"{_FLAG_OF_AN_END}, censor, cens, censoring, censor flag, censoring flag",
    "unit": ", ".join(
        f"{noun} {word}" for noun in _MACHINES for word in ("", "id", "no", "nr", "number", "name", "code")
    ),
    "event": f"{_FAILED}, {_FAILED_OR_SUSPENDED}, fail, state, work type, order type, work order type, "
    "maintenance type, job type",
    "time": "life, lifetime, time to failure, TTF, hours to failure, cycles to failure, survival time, "
    "futime, state end time, time to F or S, weeks, months, years, distance, kilometers, kilometres",
    "lower": f"lower, left, L, xl, lower bound, lower limit, interval start, {_LAST_INSPECTION}",
    "upper": "upper, right, R, U, xr, upper bound, upper limit, interval end, first failed, found failed",
    "last inspection": f"lower, {_LAST_INSPECTION}",
    "date of a failure": "malfunct start, malfunction start, failure start, breakdown start, date of failure",
    "breakdown": "breakdown, breakdown indicator, failure indicator",
    "entry": _ENTRY,
    "installed": _INSTALLED,
    "quantity": "quantity, qty, n, number of units, units",
    "until": _with_measures(
        "observed until, observed to, observation end, end of observation, retired, current"
    ),
    "row number": "id, item",
    "serial": "serial, serial number, serial no, serial num, asset num, S/N, SN, tail, tail number",
    "vague unit": "unit, system, item, engine, id",
    "order status": "status, system status, user status, order status, work order status, WO status",
    "survivors": "suspensions, survivors, n censor, n censored, number censored, number suspended, "
    f"number of suspensions, number of survivors, {_with_measures('suspension, censoring, censored')}",
    "flag of an end": f"{_FLAG_OF_AN_END}, CNSR, running, alive, active, survivor, in service",
    "failed": f"{_FAILED}, failed, failure, fail, event",
    "failed or suspended": _FAILED_OR_SUSPENDED,
}
"""Headings that are tried only once the usual ones are given out, by their column or by what they suggest."""
_KEYS = {
    kind: {"".join(word.casefold().replace("/", "").split()) for word in _words(words)}
    for kind, words in _HEADINGS.items()
}
# These words say too little without a measure, as in "current hours".
_KEYS["until"].remove("current")
_KEYS["survivors"] -= {"suspension", "censoring", "censored"}

LAYOUT_COLUMNS = [
    Column("start", "number", False, ("entry", "tstart")),
    Column("stop", "number", False, ("tstop",)),
    Column("count", "number", False, ("frequency",)),
    Column("censored", "text", False),
    Column("lower", "number", False),
    Column("upper", "number", False),
]
"""The columns that only some layouts have."""
TWO_COLUMNS = [
    Column(
        "failures",
        "number",
        synonyms=_words(f"{_with_measures('failure, failed')}, failure times, failure ages, TTF"),
    ),
    Column(
        "survivors", "number", synonyms=(*_KEYS["survivors"], *_KEYS["flag of an end"], "suspension times")
    ),
]
"""The ages of failures beside those of survivors, with no row that ties one to the other."""


_SURE_WEAR_WORDS = _words("wear, degradation, thickness, depth, crack, increase, iron, ppm")
WEAR_WORDS = (*_SURE_WEAR_WORDS, "reading", "measurement", "value")
"""The usual headings of readings of wear, the surest first."""


def headings_of_wear(headings: Iterable[str]) -> list[str]:
    """Those of the headings that have a word for wear in them, as "Pad thickness (mm)" has."""
    return [each for each in headings if set(re.findall("[a-z]+", each.casefold())) & {*_SURE_WEAR_WORDS}]


def with_every_heading(column: Column) -> Column:
    """The column, with its less usual headings among its synonyms."""
    return replace(column, synonyms=(*column.synonyms, *sorted(_KEYS.get(column.name, ()))))


def headings_like(kind: str, headings: Iterable[str]) -> list[str]:
    """Those of the headings that are of a kind in `_HEADINGS`, with or without a unit after them."""
    return [each for each in headings if {key(each), key(split_unit(each)[0])} & _KEYS[kind]]


# Options: what a user may say about a log, to settle what the file leaves open

Layout = Literal["lifetimes", "one-unit"]
ObservedFrom = Literal["new", "first-row", "first-renewal"]


def _known_event(name: str) -> str:
    if name not in EVENTS:
        raise ValueError(unknown("event", name, EVENTS))
    return name


def _split_at_commas(names: object) -> object:
    return [name.strip() for name in names.split(",")] if isinstance(names, str) else names


def _distinct(names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(names))


def _flag_as_label(value: object) -> object:
    return str(value).lower() if isinstance(value, bool) else value


Covariates = Annotated[
    tuple[Name, ...],
    BeforeValidator(_split_at_commas, json_schema_input_type=str | list[str]),
    AfterValidator(_distinct),
]
"""Headings, as a list or with commas between them."""
Conditions = Map[Annotated[float | Name, BeforeValidator(_flag_as_label)]]
"""A number or a label for each covariate."""


class LogOptions(TableOptions):
    """How to read a failure log."""

    layout: Layout | None = None
    """In place of a unit column: each row is a unit that a failure renews, or all rows are one unit's."""
    observed_from: ObservedFrom | None = None
    """Where each unit's record begins: at age 0 (the default), at its first row, or at its first renewal."""
    events: Map[Annotated[Name, AfterValidator(_known_event)]] | None = None
    """The event that each of the log's own codes stands for. An ignored row counts only as operating time."""
    hours_per_day: Annotated[Positive, Field(le=24)] | None = None
    """For a log by date: the operating hours in a day. Without it, ages are in days."""
    start_date: date | None = None
    """For a log by date: when the units that have no start row were at age 0."""
    end_date: date | None = None
    """For a log by date: when observation ended for the units that have no end row."""

    @model_validator(mode="after")
    def _ends_after_start(self) -> Self:
        if self.start_date and self.end_date and self.end_date <= self.start_date:
            raise PlacedError(f"should be after start_date, {self.start_date}", "end_date")
        return self


class LogFile(LogOptions, TableFile):
    """A failure log's file, with the options for reading it."""
