"""Dates in their usual spellings, and the evidence for the order of day and month.

A moment is counted in milliseconds since 1970. An order is "dmy", "mdy" or "ymd".
"""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date
from functools import cache

import numpy as np
from numpy.typing import NDArray

from fleetmend.files.cells import (
    NO_VALUE,
    CellError,
    clean,
    clean_all,
    factorize,
    refuse_spreadsheet_error,
    shown,
)

Moments = NDArray[np.datetime64]

_ORDERS = ("dmy", "mdy", "ymd")
_SECONDS_IN_DAY = 86_400
_MILLISECONDS_IN_DAY = 1000 * _SECONDS_IN_DAY
_EPOCH = date(1970, 1, 1).toordinal()
_SPREADSHEET_EPOCH = date(1899, 12, 30).toordinal()
_NOT_A_TIME = np.iinfo(np.int64).min
"""The integer that NumPy reads as NaT."""
_FIRST_SHORT_YEAR = 69
"""A year of two digits is in the 1900s from this one on, as in POSIX."""
_LONGEST_DAY = 60
"""In characters. Longer text is no date."""
_LEAST_UNIX_MILLISECONDS = 1e10
"""A smaller Unix time counts seconds."""

_MONTHS = (
    "january januar jänner janvier enero gennaio janeiro januari",
    "february februar février fevrier febrero febbraio fevereiro februari",
    "march märz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dicembre dezembro",
)
"""In English, German, French, Spanish, Italian, Portuguese and Dutch."""
_FILLER = re.compile(
    r"(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?|st|nd|rd|th|of|de|at|[年月日]"
)
"""Words in a date that are neither its day, its month nor its year."""
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?)?", re.A)
_CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?::(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?)? ?(?:(?P<half>[ap])\.?m\.?)? ?"
    r"(?:z|utc|gmt)? ?(?:(?P<zone_sign>[-+])(?P<zone_hours>\d\d?):?(?P<zone_minutes>\d\d)?)?",
    re.I | re.A,
)
_BEFORE_CLOCK = re.compile(r"[ T_](?=\d\d?(?::\d\d| ?[ap]m$))", re.I)
_COMPACT = re.compile(r"(\d{8})[T ]?(\d\d)(\d\d)(\d\d)(Z?)")
"""As in 20240131T143000Z."""
_SPREADSHEET_DAY = re.compile(r"[1-7]\d{4}(?:[.,]\d+)?")
"""A spreadsheet's count of days, from 1927 to 2119."""
_UNIX_TIME = re.compile(r"1\d{9}(?:\.\d+|\d{3})?")


# Reading a column


def parse_dates(cells: Sequence[str], order: str | None) -> Moments:
    """The moment of each cell, or NaT for an empty one. Times with a zone are given in UTC."""
    if all(map(_ISO.fullmatch, filter(None, cells))):
        with suppress(ValueError):
            return np.array(cells, dtype="datetime64[ms]")
    # Days and times of day repeat far more than whole cells do, so each is parsed only once.
    distinct, codes = factorize(cells)
    halves = list(map(_split_off_clock, clean_all(distinct)))
    days, day_codes = factorize([day for day, _ in halves])
    clocks, clock_codes = factorize([clock for _, clock in halves])

    def first_cells(codes: NDArray[np.intp]) -> list[str]:
        """For messages: the first cell with each code."""
        _, firsts = np.unique(codes, return_index=True)
        return [distinct[at] for at in firsts]

    midnights = np.array(_midnights(days, first_cells(day_codes), order), np.int64)
    times = np.array(list(map(_time_of_day, clocks, first_cells(clock_codes))), np.int64)
    return (midnights[day_codes] + times[clock_codes]).view("datetime64[ms]")[codes]


def _midnights(days: list[str], cells: list[str], order: str | None) -> list[int]:
    """Read every day in the one order that fits them all. ``cells`` has a cell with each day."""
    readings = [_day_readings(day) for day in days]
    orders = _fitting_orders(readings, cells, order)
    moments = {each: [reading.get(each, _NOT_A_TIME) for reading in readings] for each in orders}
    if len(orders) > 1 and "ymd" in orders:
        # 13/02/24 could be in 2013, but the year is taken to lead only if that draws the dates together.
        others = [each for each in orders if each != "ymd"]
        if _span(moments["ymd"]) >= min(_span(moments[each]) for each in others):
            orders = others
    for at, cell in enumerate(cells):
        meanings = {moments[each][at] for each in orders}
        # Where dates are written with points, the day comes first.
        if len(meanings) > 1 and not (orders == ["dmy", "mdy"] and days[at].count(".") >= 2):
            first, second, *_ = (
                np.datetime64(each // _MILLISECONDS_IN_DAY, "D") for each in sorted(meanings)
            )
            choices = " or ".join(f'"{each}"' for each in orders)
            advice = f"set the option date_order to {choices}"
            raise CellError(cell, f"{shown(cell)} may be {first} or {second}; {advice}")
    return moments[orders[0]]


def _fitting_orders(readings: Sequence[Mapping[str, int]], cells: list[str], order: str | None) -> list[str]:
    """The orders that fit every day. A cell that is no date, or that leaves no order, is refused."""
    orders = [order] if order else list(_ORDERS)
    witness = "the option date_order"  # What last narrowed the orders.
    for cell, reading in zip(cells, readings, strict=True):
        if not reading:
            if clean(cell).lower().strip("-") in NO_VALUE:
                continue
            refuse_spreadsheet_error(cell)
            raise CellError(cell, f"should be a date such as 2024-01-31, not {shown(cell)}")
        remaining = [each for each in orders if each in reading]
        if not remaining:
            raise CellError(cell, f"{shown(cell)} does not have day and month in the order of {witness}")
        if remaining != orders:
            orders = remaining
            witness = shown(cell)
    return orders


def _span(moments: Sequence[int]) -> int:
    known = [moment for moment in moments if moment != _NOT_A_TIME]
    return max(known) - min(known) if known else 0


# Reading one cell


def is_date(cell: str) -> bool:
    """Whether a cell is written as a date, which a bare number is not."""
    day, _ = _split_off_clock(clean(cell))
    return not re.fullmatch(r"\d+(?:[.,]\d+)?", day) and bool(_day_readings(day))


def is_time_of_day(cell: str) -> bool:
    """Whether a cell is written as 14:30 or 2 pm."""
    clock = _CLOCK.fullmatch(clean(cell))
    return bool(clock and (clock["minute"] or clock["half"]) and int(clock["hour"]) < 24)


def _split_off_clock(text: str) -> tuple[str, str]:
    """The day and the time of day."""
    if gap := _BEFORE_CLOCK.search(text):
        return text[: gap.start()], text[gap.end() :]
    if compact := _COMPACT.fullmatch(text):
        day, hour, minute, second, zone = compact.groups()
        return day, f"{hour}:{minute}:{second}{zone}"
    return text, ""


def _day_readings(day: str) -> dict[str, int]:
    """The moment that a day stands for, in each order that fits it."""
    if len(day) > _LONGEST_DAY or ":" in day:  # 10:11:12 is a time.
        return {}
    if _SPREADSHEET_DAY.fullmatch(day):
        days = float(day.replace(",", ".")) + _SPREADSHEET_EPOCH - _EPOCH
        return dict.fromkeys(_ORDERS, round(days * _SECONDS_IN_DAY) * 1000)
    if _UNIX_TIME.fullmatch(day):
        count = float(day)
        return dict.fromkeys(_ORDERS, round(count * 1000 if count < _LEAST_UNIX_MILLISECONDS else count))
    if re.fullmatch(r"(?:19|20)\d{6}", day):
        day = f"{day[:4]}-{day[4:6]}-{day[6:]}"
    parts = [part for part in re.findall(r"\d+|[^\W\d_]+", day.lower()) if not _FILLER.fullmatch(part)]
    if len(parts) != 3:
        return {}
    readings = {}
    for order in _ORDERS:
        named = dict(zip(order, parts, strict=True))
        moment = _midnight(named["y"], named["m"], named["d"])
        if moment is not None:
            readings[order] = moment
    # A year that leads in full, or a month in words, leaves no doubt whatever order the other cells have.
    if len(readings) == 1 and (len(parts[0]) == 4 or not "".join(parts).isdecimal()):
        [moment] = readings.values()
        return dict.fromkeys(_ORDERS, moment)
    return readings


def _midnight(year: str, month: str, day: str) -> int | None:
    """The moment at which a day begins, or None if there is no such day."""
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    try:
        full_year = int(year)
        if len(year) == 2:
            full_year += 1900 if full_year >= _FIRST_SHORT_YEAR else 2000
        month_number = int(month) if month.isdecimal() and len(month) <= 2 else _month_named(month)
        return (date(full_year, month_number, int(day)).toordinal() - _EPOCH) * _MILLISECONDS_IN_DAY
    except ValueError:
        return None


@cache
def _month_named(word: str) -> int:
    """The one month whose name starts with a word of three letters or more, or else 0."""
    months = [number for number, names in enumerate(_MONTHS, 1) if f" {word}" in f" {names}"]
    return months[0] if len(months) == 1 and len(word) >= 3 else 0


def _time_of_day(clock: str, cell: str) -> int:
    """The milliseconds from midnight in UTC to the ``clock`` of a cell."""
    if not clock:
        return 0
    match = _CLOCK.fullmatch(clock)
    day, _ = _split_off_clock(clean(cell))
    if not match or not day:
        raise CellError(cell, f"{shown(cell)} should end in a time such as 14:30, 2:30 PM or 14:30+01:00")
    hour = int(match["hour"])
    minute = int(match["minute"] or 0)
    second = float((match["second"] or "0").replace(",", "."))
    half = (match["half"] or "").lower()
    last_hour = 12 if half else 24
    if hour > last_hour or minute > 59 or second >= 61:  # A minute may have a leap second.
        raise CellError(cell, f"{shown(cell)} has no such time of day")
    if half:
        hour = hour % 12 + (12 if half == "p" else 0)
    zone_minutes = int(match["zone_hours"] or 0) * 60 + int(match["zone_minutes"] or 0)
    if match["zone_sign"] == "-":
        zone_minutes = -zone_minutes
    return round(((hour * 60 + minute - zone_minutes) * 60 + second) * 1000)


# Dates that were read rightly, and are still not what was meant

_PLACEHOLDERS = np.array(
    [f"{year:04}-01-01" for year in (1, 1753, 1800, 1900, 1901, 1904, 1970, 2050, 2099, 2100)]
    + [f"{year}-12-31" for year in (1899, 2049, 2050, 2099, 2999)]
    + ["1899-12-30", "2038-01-19", "2079-06-06"],
    "datetime64[D]",
)
"""The first and last days that databases and spreadsheets can hold, and other customary stand-ins."""
_FIRST_ORDINARY = np.datetime64("1970-01-02")
_END_OF_ORDINARY = np.datetime64("2038")
"""No placeholder lies between these two."""
_END_OF_TIME = np.datetime64("9000")
_DECADE = np.timedelta64(3653, "D")
_SAMPLED_CELLS = 1000
"""So many cells are searched for a quick proof that a spreadsheet swapped nothing."""
_NUMERIC_DAY = re.compile(r"\d\d?[-/.]\d\d?[-/.]\d\d")
_STORED_DAY = re.compile(rf"{_ISO.pattern}|\0?\d{{5}}(?:\.\d+)?", re.A)


def placeholders(moments: Moments) -> NDArray[np.bool_]:
    """Which moments stand for "not yet" or "unknown", as 9999-12-31 and 1900-01-01 do in databases."""
    ordinary = (moments >= _FIRST_ORDINARY) & (moments < _END_OF_ORDINARY)
    unusual = ~ordinary & ~np.isnat(moments)
    if not unusual.any():
        return unusual
    days = moments.astype("datetime64[D]")
    found = np.isin(days, _PLACEHOLDERS) | (days >= _END_OF_TIME)
    others = days[~found & ~np.isnat(days)]
    if not len(others):
        return found
    # A log that really reaches such a date has other dates near it.
    found &= (days > others.max() + _DECADE) | (days < others.min() - _DECADE)
    if ordinary.any():
        # One or two days far in the future are stand-ins of the user's own.
        last_ordinary = days[ordinary].max()
        if len(np.unique(days[unusual & (days > last_ordinary)])) <= 2:
            found |= days > max(last_ordinary + 5 * _DECADE, _END_OF_ORDINARY)
    return found


def half_swapped(cells: Sequence[str], moments: Moments) -> NDArray[np.bool_] | None:
    """The cells in which a spreadsheet seems to have swapped day and month, if there are any.

    A spreadsheet that expects the other order converts each date whose day could be a month, and leaves the
    rest as text. A converted date is a cell in ISO form, or a count of days.
    """
    if any(_ISO.fullmatch(cell) and cell[8:10] > "12" for cell in cells[:_SAMPLED_CELLS]):
        return None
    known = ~np.isnat(moments)
    days, months = _days_and_months(moments)
    swappable = known & (days <= 12)
    unswappable = known & ~swappable
    if not (swappable & (days != months)).any() or not unswappable.any():
        return None
    if not all(_NUMERIC_DAY.match(clean(cells[int(at)])) for at in np.flatnonzero(unswappable)):
        return None
    if not all(_STORED_DAY.fullmatch(cells[int(at)]) for at in np.flatnonzero(swappable)):
        return None
    return swappable


def swap_day_and_month(moments: Moments) -> Moments:
    """Moments up to the 12th of a month, with day and month swapped. The time of day stays."""
    days, months = _days_and_months(moments)
    new_month = moments.astype("datetime64[Y]") + (days - 1).astype("timedelta64[M]")
    time_of_day = moments - moments.astype("datetime64[D]")
    return new_month + (months - 1).astype("timedelta64[D]") + time_of_day


def _days_and_months(moments: Moments) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The day of the month and the month of the year, each counted from 1."""
    months = moments.astype("datetime64[M]")
    days_into_month = (moments.astype("datetime64[D]") - months).astype(np.int64)
    return days_into_month + 1, months.astype(np.int64) % 12 + 1
