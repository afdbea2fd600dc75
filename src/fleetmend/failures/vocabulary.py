"""The events and columns of a log, under the names that people give them."""

import re
import unicodedata
from enum import IntEnum

from fleetmend.files.tables import Column


class Event(IntEnum):
    """In the order in which events at the same age are taken."""

    START = 0
    HOST_REMOVAL = 1
    NO_FAULT_FOUND = 2
    REPAIR = 3
    OVERHAUL = 4
    SCHEDULED_OVERHAUL = 5
    END = 6
    IGNORE = 7


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split(", "))


def fold(code: str) -> str:
    """An event code without its case, spaces, hyphens and underscores. -1 keeps its sign, and 1.0 is 1."""
    plain = unicodedata.normalize("NFKC", code).casefold()
    return re.sub(r"[\s_]|(?<=[^\W\d])[-\u2010-\u2014.]|(?<=\d)[.,]0+$", "", plain)


EVENTS = {"failure": Event.REPAIR} | {event.name.lower().replace("_", "-"): event for event in Event}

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
    "end of observation, retired",
}
CODES = {fold(name): event for name, event in EVENTS.items()} | {
    fold(word): event for event, words in _EVENT_SYNONYMS.items() for word in _words(words)
}

CLOCKS = ("age", "total", "gap", "time", "date")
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
COLUMNS = [
    Column(
        name,
        "date" if name == "date" else "number" if name in CLOCKS else "text",
        required=name in ("unit", "event"),
        synonyms=_words(words),
    )
    for name, words in _COLUMN_SYNONYMS.items()
]
