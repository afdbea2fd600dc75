"""Dates in their usual spellings, and the evidence for the order of day and month."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from functools import cache

import numpy as np
from numpy.typing import NDArray

from fleetmend.files.cells import NO_VALUE, CellError, clean, clean_all, factorize, refuse_error, shown

_DAY = 86_400_000
_EPOCH = date(1970, 1, 1).toordinal()
_SPREADSHEET_EPOCH = date(1899, 12, 30).toordinal()
_NOT_A_TIME = np.iinfo(np.int64).min

# English, German, French, Spanish, Italian, Portuguese and Dutch. Any start of three letters will do.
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
_FILLER = re.compile(
    r"(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?|st|nd|rd|th|of|de|at|[年月日]"
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?)?", re.A)
_CLOCK = re.compile(
    r"(\d\d?)(?::(\d\d)(?::(\d\d(?:[.,]\d+)?))?)? ?(?:([ap])\.?m\.?)? ?"
    r"(?:(z|utc|gmt)? ?(?:([-+])(\d\d?):?(\d\d)?)?)",
    re.I | re.A,
)
_CLOCK_START = re.compile(r"[ T_](?=\d\d?(?::\d\d| ?[ap]m$))", re.I)
_COMPACT = re.compile(r"(\d{8})[T ]?(\d\d)(\d\d)(\d\d)(Z?)")
_NUMERIC_DAY = re.compile(r"\d\d?[-/.]\d\d?[-/.]\d\d")
_STORED_DAY = re.compile(rf"{_ISO.pattern}|\0?\d{{5}}(?:\.\d+)?", re.A)
_PLACEHOLDERS = np.array(
    [f"{year:04}-01-01" for year in (1, 1753, 1800, 1900, 1901, 1904, 1970, 2050, 2099, 2100)]
    + [f"{year}-12-31" for year in (1899, 2049, 2050, 2099, 2999)]
    + ["1899-12-30", "2038-01-19", "2079-06-06"],
    "datetime64[D]",
)


def is_date(cell: str) -> bool:
    """Whether a cell is written as a date, which a bare number is not."""
    day = _split(clean(cell))[0]
    return not re.fullmatch(r"\d+(?:[.,]\d+)?", day) and bool(_readings(day))


def is_time_of_day(cell: str) -> bool:
    match = _CLOCK.fullmatch(clean(cell))
    return bool(match and (match[2] or match[4]) and int(match[1]) < 24)


def parse_dates(cells: Sequence[str], order: str | None) -> NDArray[np.datetime64]:
    """The moment of each cell, or NaT for an empty one. Times with a zone are given in UTC."""
    if all(map(_ISO.fullmatch, filter(None, cells))):
        with suppress(ValueError):
            return np.array(cells, dtype="datetime64[ms]")
    distinct, codes = factorize(cells)
    halves = list(map(_split, clean_all(distinct)))
    days, day_codes = factorize([day for day, _ in halves])
    clocks, clock_codes = factorize([clock for _, clock in halves])

    def examples(codes: NDArray[np.intp]) -> list[str]:
        return [distinct[at] for at in np.unique(codes, return_index=True)[1]]

    midnights = np.array(_midnights(days, examples(day_codes), order), np.int64)[day_codes]
    times = np.array(_times(clocks, examples(clock_codes)), np.int64)[clock_codes]
    return (midnights + times).view("datetime64[ms]")[codes]


def placeholders(moments: NDArray[np.datetime64]) -> NDArray[np.bool_]:
    """Which moments stand for "not yet" or "unknown", as 9999-12-31 and 1900-01-01 do in databases."""
    ordinary = (moments >= np.datetime64("1970-01-02")) & (moments < np.datetime64("2038"))
    odd = ~ordinary & ~np.isnat(moments)
    if not odd.any():
        return odd
    days = moments.astype("datetime64[D]")
    found = np.isin(days, _PLACEHOLDERS) | (days >= np.datetime64("9000"))
    others = days[~found & ~np.isnat(days)]
    decade = np.timedelta64(3653, "D")
    if not len(others):
        return found
    # A log that really reaches such a date has other dates near it.
    found &= (days > others.max() + decade) | (days < others.min() - decade)
    if ordinary.any():
        far = days > max(days[ordinary].max() + 5 * decade, np.datetime64("2038"))
        found |= far & (len(np.unique(days[odd & (days > days[ordinary].max())])) <= 2)
    return found


def half_swapped(cells: Sequence[str], moments: NDArray[np.datetime64]) -> NDArray[np.bool_] | None:
    """The cells in which a spreadsheet seems to have swapped day and month, if there are any.

    One that expects the other order converts each date whose day could be a month, and leaves the rest as
    text. A stored date is a cell in ISO form.
    """
    if any(_ISO.fullmatch(cell) and cell[8:10] > "12" for cell in cells[:1000]):
        return None
    known = ~np.isnat(moments)
    days, months = _days_and_months(moments)
    could = known & (days <= 12)
    if not (could & (days != months)).any() or not (known & ~could).any():
        return None
    texts = all(_NUMERIC_DAY.match(clean(cells[int(at)])) for at in np.flatnonzero(known & ~could))
    stored = texts and all(_STORED_DAY.fullmatch(cells[int(at)]) for at in np.flatnonzero(could))
    return could if stored else None


def swap_day_and_month(moments: NDArray[np.datetime64]) -> NDArray[np.datetime64]:
    """For days up to the 12th. The time of day stays."""
    days, months = _days_and_months(moments)
    month = moments.astype("datetime64[Y]") + (days - 1).astype("timedelta64[M]")
    return month + (months - 1).astype("timedelta64[D]") + (moments - moments.astype("datetime64[D]"))


def _days_and_months(moments: NDArray[np.datetime64]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    months = moments.astype("datetime64[M]")
    return (moments.astype("datetime64[D]") - months).astype(np.int64) + 1, months.astype(np.int64) % 12 + 1


def _split(text: str) -> tuple[str, str]:
    """The day and the time of day."""
    if start := _CLOCK_START.search(text):
        return text[: start.start()], text[start.end() :]
    if match := _COMPACT.fullmatch(text):
        return match[1], f"{match[2]}:{match[3]}:{match[4]}{match[5]}"
    return text, ""


def _midnights(days: list[str], cells: list[str], order: str | None) -> list[int]:
    """Read every day in the one order that fits them all."""
    options = [_readings(day) for day in days]
    fitting = [order] if order else ["dmy", "mdy", "ymd"]
    witness = "the option date_order"
    for cell, option in zip(cells, options, strict=True):
        if not option and clean(cell).lower().strip("-") not in NO_VALUE:
            refuse_error(cell)
            raise CellError(cell, f"should be a date such as 2024-01-31, not {shown(cell)}")
        still = [each for each in fitting if each in option or not option]
        if not still:
            raise CellError(cell, f"{shown(cell)} does not have day and month in the order of {witness}")
        if still != fitting:
            fitting, witness = still, shown(cell)
    values = {each: [option.get(each, _NOT_A_TIME) for option in options] for each in fitting}
    spans = {each: np.ptp([v for v in values[each] if v != _NOT_A_TIME] or [0]) for each in fitting}
    # 13/02/24 could be in 2013, but a year comes first in earnest only if that draws the dates together.
    if len(fitting) > 1 and "ymd" in fitting and spans["ymd"] >= min(spans[each] for each in fitting[:-1]):
        fitting.remove("ymd")
    for at, cell in enumerate(cells):
        meanings = {values[each][at] for each in fitting}
        # Where dates are written with points, the day comes first.
        if len(meanings) > 1 and not (fitting == ["dmy", "mdy"] and days[at].count(".") >= 2):
            first, second, *_ = (np.datetime64(value // _DAY, "D") for value in sorted(meanings))
            choices = " or ".join(f'"{each}"' for each in fitting)
            raise CellError(
                cell, f"{shown(cell)} may be {first} or {second}; set the option date_order to {choices}"
            )
    return values[fitting[0]]


def _readings(day: str) -> dict[str, int]:
    """The milliseconds since 1970 that a day stands for, in each order that fits it."""
    if len(day) > 60 or ":" in day:  # 10:11:12 is a time.
        return {}
    if re.fullmatch(r"[1-7]\d{4}(?:[.,]\d+)?", day):  # A spreadsheet's count of days, 1927 to 2119.
        moment = round((float(day.replace(",", ".")) + _SPREADSHEET_EPOCH - _EPOCH) * 86_400) * 1000
        return dict.fromkeys(("dmy", "mdy", "ymd"), moment)
    if re.fullmatch(r"1\d{9}(?:\.\d+|\d{3})?", day):  # Unix time, in seconds or milliseconds.
        moment = round(float(day) * (1000 if float(day) < 1e10 else 1))
        return dict.fromkeys(("dmy", "mdy", "ymd"), moment)
    if re.fullmatch(r"(?:19|20)\d{6}", day):
        day = f"{day[:4]}-{day[4:6]}-{day[6:]}"
    parts = [part for part in re.findall(r"\d+|[^\W\d_]+", day.lower()) if not _FILLER.fullmatch(part)]
    if len(parts) != 3:
        return {}
    found = {order: _moment(dict(zip(order, parts, strict=True))) for order in ("dmy", "mdy", "ymd")}
    moments = {order: moment for order, moment in found.items() if moment is not None}
    # A year that leads in full, or a month in words, leaves no doubt whatever order the others have.
    if len(moments) == 1 and (len(parts[0]) == 4 or not "".join(parts).isdecimal()):
        return dict.fromkeys(found, *moments.values())
    return moments


def _moment(parts: dict[str, str]) -> int | None:
    if len(parts["y"]) not in (2, 4) or len(parts["d"]) > 2:
        return None
    try:
        year = int(parts["y"])
        if len(parts["y"]) == 2:
            year += 1900 if year >= 69 else 2000
        month = int(parts["m"][:3]) if parts["m"].isdecimal() and len(parts["m"]) < 3 else _month(parts["m"])
        return (date(year, month, int(parts["d"])).toordinal() - _EPOCH) * _DAY
    except ValueError:
        return None


@cache
def _month(word: str) -> int:
    """The month that a word names, or 0."""
    months = [number for number, names in enumerate(_MONTHS, 1) if f" {word}" in f" {names}"]
    return months[0] if len(months) == 1 and len(word) >= 3 else 0


def _times(clocks: list[str], cells: list[str]) -> list[int]:
    """The milliseconds from midnight to each time of day."""
    times = []
    for clock, cell in zip(clocks, cells, strict=True):
        match = _CLOCK.fullmatch(clock or "0")
        if not match or (clock and not _split(clean(cell))[0]):
            raise CellError(cell, f"{shown(cell)} should end in a time such as 14:30, 2:30 PM or 14:30+01:00")
        hour, minute, second = int(match[1]), int(match[2] or 0), float((match[3] or "0").replace(",", "."))
        if hour > (12 if match[4] else 24) or minute > 59 or second >= 61:
            raise CellError(cell, f"{shown(cell)} has no such time of day")
        if match[4]:
            hour = hour % 12 + 12 * (match[4].lower() == "p")
        zone = (int(match[7] or 0) * 60 + int(match[8] or 0)) * (-1 if match[6] == "-" else 1)
        times.append(round(((hour * 60 + minute - zone) * 60 + second) * 1000))
    return times
