"""Units and scales as headings write them: ``days``, ``per 1000 FH``, ``1e-6/h``, ``FIT``, ``TEUR``."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

from fleetmend.files.numbers import MONEY

LONGEST_UNIT = 80
"""Longer text is no unit, and is not searched."""
LONGEST_HEADING = 200
"""A unit is sought only within so many characters of a heading."""


@dataclass(frozen=True)
class Base:
    """A unit of time or of use, such as the hour or the mile."""

    name: str
    family: str
    """Only units of one family have a fixed ratio. Hours and days have none, as a system may stand idle."""
    size: Fraction = Fraction(1)
    """Its length in the family's own unit."""


@dataclass(frozen=True)
class Unit:
    """A scale, times a base or one over it, or times a currency."""

    scale: Fraction = Fraction(1)
    base: Base | None = None
    power: int = 0
    """1 for a time, -1 for a rate, and 0 without a base."""
    currency: str = ""


_BASE_WORDS = (
    # The family, the size, and the words. The first word is the name.
    ("hours", "1/3600", "second sec s"),
    ("hours", "1/60", "minute min"),
    ("hours", "1", "hour h hr fh oh efh std stunde stunden bh heure hora ore uur"),
    ("days", "1", "day d tag tage tagen jour j día dia giorni dagen"),
    ("days", "7/5", "workday wd arbeitstage werktage"),
    ("days", "7", "week w wk woche wochen semaine semana"),
    ("days", "365/12", "month mo mth mon monat monate monaten mois mes meses"),
    ("days", "365/4", "quarter qtr"),
    ("days", "365", "year y yr a annum jahr jahre jahren an année año anno jaar"),
    ("distance", "1", "km kilometre kilometer"),
    ("distance", "1.609344", "mile mi"),
    ("cycles", "1", "cycle fc cyc"),
)
_BASES = {
    word: Base(words.split()[0], family, Fraction(size))
    for family, size, words in _BASE_WORDS
    for word in words.split()
}
DAY = _BASES["day"]

_SCALE_WORDS = {
    -2: "% percent pct",
    -3: "‰",
    2: "hundred",
    3: "k thousand tsd tausend mille milliers",
    5: "lakh",
    6: "m mm mn mio mln million millionen millones",
    7: "crore",
    9: "bn billion mrd milliarden",
}
_POWERS_OF_TEN = {word: power for power, words in _SCALE_WORDS.items() for word in words.split()}
_SCALE_NUMBER = re.compile(r"10{1,12}|1e-?\d\d?|0\.0{0,12}1")
_PER = ("per", "pro", "je", "par", "por")
_FILLER = re.compile(
    r"in|en|of|x|1|each|ea|unit|piece|failure|removal|fault|order|repair|ausfälle|"
    r"op|operating|operation|running|flight|flying|engine|calendar|cal|aircraft|system|vehicle|"
    r"avg|average|mean|est|estimated|predicted|pc|stk|stück"
)
"""Words that may stand in a unit, and do not change it."""
_RESPELLINGS = {
    r"\bfpmh\b": "per 1e6 h",
    r"\bfits?\b": "per 1e9 h",
    r"\bp\.a\.?|\b(?:annual(?:ly)?|yearly)\b": "per year",
    r"\b(?:working|business|work) days?": "workday",
    r"\b(?:betriebs|flug)(?=stunde)|\bkalender": "",
    r"(?<=\d)[,.' ](?=000)": "",  # 1,000
    r"(?<![\d.])['\u2019]?((?:000)+)(?:'?s)?\b": r" 1\1 ",  # '000s
    r"\b(?:(?:1(?:\.0+)?)?e|10 ?(?:\^|\*\*|e))\+?(-?\d\d?)|\b10(-\d\d?)": r" 1e\1\2 ",  # 10^-6
    r"\b([a-z]+)\^?-1\b": r"per \1",  # h^-1
    r"\b([km])(h|hrs?|fh)\b": r"\1 \2",  # kh
    "/": " per ",
}
"""Applied in this order, these leave only words that are known one by one."""
_SUPERSCRIPT_START = re.compile("(?=[⁰¹²³⁴-⁹⁻])(?<![⁰¹²³⁴-⁹⁻])")
_TO_PLAIN_SIGNS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻\u2212\xd7·_", "0123456789--   ")
_TO_PLAIN_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")
_CURRENCY = re.compile(
    rf"(?<![a-z])(?P<before>[kmt]?)(?P<name>{MONEY}|euros?|dollars?)(?P<after>[km]?)(?![a-z])", re.I
)
"""A currency with any letter for its scale, as in k$, TEUR and $m."""
_CURRENCY_CODES = {"€": "EUR", "EURO": "EUR", "£": "GBP", "US$": "USD", "DOLLAR": "$"}
_WORD = re.compile(r"1e-?\d+|\d+(?:\.\d+)?|[^\W\d]+|[^\s()\[\].,:*-]")
_UNIT_START = re.compile(r"(?<![^\W_])\S|(?<=[a-z])[A-Z]|[(\[/%$€£]")
"""Where a unit may begin in a heading: at a word, at a capital within a word, or at a sign."""


@lru_cache(maxsize=4096)
def parse_unit(text: str) -> Unit | None:
    """The unit, if every word of ``text`` is understood and some word says anything."""
    if len(text) > LONGEST_UNIT:
        return None
    text = _SUPERSCRIPT_START.sub("^", text).translate(_TO_PLAIN_SIGNS).lower()
    text = re.sub(r"\bx(?=\d)", " ", text)  # x1000
    text, currency = _take_currency(text)
    for pattern, spelling in _RESPELLINGS.items():
        text = re.sub(pattern, spelling, text)

    scale = Fraction(1)
    base = None
    power = 0
    exponent = 1  # Of each word: -1 after "per".
    for word in map(_singular, _WORD.findall(text)):
        if word in _PER:
            exponent = -1
        elif word in _BASES and base is None:
            base = _BASES[word]
            power = exponent
        elif word in _POWERS_OF_TEN:
            scale *= Fraction(10) ** (exponent * _POWERS_OF_TEN[word])
        elif _SCALE_NUMBER.fullmatch(word):
            scale *= Fraction(word) ** exponent
        elif not _FILLER.fullmatch(word):
            return None
    unit = Unit(scale, base, power, currency)
    return None if unit == Unit() else unit


def _take_currency(text: str) -> tuple[str, str]:
    """The text without its currency, and that currency's code. Its scale stays, as a word of its own."""
    money = _CURRENCY.search(text)
    if not money:
        return text, ""
    name = re.sub("(?<=EURO)S|(?<=DOLLAR)S", "", money["name"].upper())
    scale_before = money["before"].replace("t", "k")  # The T of TEUR is for a thousand.
    rest = f"{text[: money.start()]} {scale_before} {money['after']} {text[money.end() :]}"
    return rest, _CURRENCY_CODES.get(name, name)


def _singular(word: str) -> str:
    if word in _BASES or word in _POWERS_OF_TEN or word == "ms":  # Milliseconds are not millions.
        return word
    return word.removesuffix("s")


def unit_splits(heading: str) -> Iterator[tuple[str, str]]:
    """Each way to cut a heading into a name and a unit that is understood, the longest unit first."""
    heading = heading.translate(_TO_PLAIN_BRACKETS)
    # What stands in brackets is understood as a whole, or not at all.
    up_to_bracket = re.split(r"(?<=[(\[])", heading[:LONGEST_HEADING])[0]
    for start in _UNIT_START.finditer(up_to_bracket):
        unit = heading[start.start() :]
        if parse_unit(unit):
            yield heading[: start.start()], unit


def unit_ratio(unit: str, other: str) -> float | None:
    """How many of ``other`` make one ``unit`` of time or use: 7 for a week and a day.

    It is None where they have no fixed ratio, as hours and days have not, or are not understood.

    Args:
        unit: A unit as a user writes it, such as "week" or "1000 km".
        other: Another.
    """
    if unit.casefold().removesuffix("s") == other.casefold().removesuffix("s"):
        return 1.0
    first, second = map(parse_unit, (unit, other))
    if not (first and second and first.base and second.base and first.power == second.power == 1):
        return None
    ratio = first.scale * first.base.size / (second.scale * second.base.size)
    return float(ratio) if first.base.family == second.base.family else None
