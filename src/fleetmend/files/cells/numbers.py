"""Numbers as people write them: with separators, signs, currencies and units."""

import math
import re
from typing import NamedTuple

from fleetmend.files.cells.text import NO_VALUE, STORED, STORED_SHARE, clean

MONEY = (
    r"(?:US|CA?|AU?|NZ|HK|R|S)?\$|[€£¥₹₩₽₺₪]|Rs\.?|kr\.?|zł|Kč"
    r"|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|BRL|MXN|ZAR|EGP|AED|SAR|SGD"
)
MEASURE = r"(?i:h|hrs?\.?|hours?|fh|days?|weeks?|months?|years?|min|cycles?|km|mi|miles|kg|lbs?)"
_WRITTEN = re.compile(
    rf"(?P<sign>[-+]?) *+(?P<money>{MONEY})? *+(?P<open>\()? *+(?P<inner>[-+]?)(?P<late>{MONEY})? *+"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?\.?|-+)(?:[eE](?P<power>[-+]?\d{1,4}))?"
    rf" *+(?P<unit>%|{MONEY}|{MEASURE})? *+(?(open)\)) *+(?P<after>{MONEY})?(?P<minus>-?)"
)
_HOURS_AND_MINUTES = re.compile(r"(\d{1,9}):([0-5]\d)(?::([0-5]\d))?")
_NO_CENTS = re.compile(r"(?<=\d)([.,])--?+(?!\d)")
"""As in 250,- or 250.--, where the dash is no minus."""
_DIGITS = {
    mark: re.compile(
        # Thousands go in threes, or in the twos and a three of India.
        rf"(?:\d*|[1-9]\d{{0,2}}([{other}' ])(?:(?:\d{{3}}\1)*|(?:\d\d\1)*)\d{{3}})(?:[{mark}]\d*)?"
    )
    for mark, other in (".,", ",.")
}
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_SIGNS = str.maketrans("\u2212\u2012\u2013\u2014\u2019", "----'") | _FULL_WIDTH


class Written(NamedTuple):
    values: dict[str, float]
    """The value under each decimal mark that fits."""
    unit: str = ""


def parse_number(cell: str, percent: bool = False) -> Written:
    """With ``percent``, a bare number counts hundredths."""
    text = clean(cell).translate(_SIGNS).removeprefix("'")
    if text.lower() in NO_VALUE:
        return Written(dict.fromkeys(".,", math.nan))
    if clock := _HOURS_AND_MINUTES.fullmatch(text):
        hours = int(clock[1]) + int(clock[2]) / 60 + int(clock[3] or 0) / 3600
        return Written(dict.fromkeys(".,", hours), ":")
    if len(text) > 400 or not (match := _WRITTEN.fullmatch(_NO_CENTS.sub(r"\g<1>00", text))):
        return Written({})
    unit = match["money"] or match["late"] or match["unit"] or match["after"] or ""
    signs = match["sign"] + match["inner"] + match["minus"] + (match["open"] or "")
    if match["digits"].startswith("-"):  # The accountant's nought.
        return Written(dict.fromkeys(".,", 0.0 if unit else math.nan), unit or "-")
    if len(signs) > 1:
        return Written({})
    if cell.startswith(STORED_SHARE):
        unit, percent = "%", False
    elif match["unit"] == "%":
        unit, percent = "%", True
    # Moving the exponent gives the very float that 0.973 gives, which 97.3 / 100 does not.
    power = int(match["power"] or 0) - 2 * percent
    values = {}
    for mark, pattern in _DIGITS.items():
        own = "." if cell.startswith(STORED) else mark
        if (_DIGITS[own] if own != mark else pattern).fullmatch(match["digits"]):
            digits = re.sub(rf"[^\d{own}]", "", match["digits"]).replace(",", ".")
            values[mark] = float(f"{'-' if signs in ('-', '(') else ''}{digits}e{power}")
    return Written(values, unit)


def readings(cell: str) -> dict[str, float]:
    """The finite value of a cell under each decimal mark that fits it."""
    return {mark: value for mark, value in parse_number(cell).values.items() if math.isfinite(value)}
