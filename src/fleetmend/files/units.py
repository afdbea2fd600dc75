"""Units and scales as headings write them: ``days``, ``per 1000 FH``, ``1e-6/h``, ``FIT``, ``TEUR``."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

from fleetmend.files.numbers import MONEY


@dataclass(frozen=True)
class Base:
    """A unit of time or of use. Only units of one ``family`` have a fixed ratio."""

    name: str
    family: str
    size: Fraction = Fraction(1)


@dataclass(frozen=True)
class Unit:
    """``scale`` times ``base`` to the ``power`` 1 (a time) or -1 (a rate), or times a currency."""

    scale: Fraction = Fraction(1)
    base: Base | None = None
    power: int = 0
    currency: str = ""


_BASES = {
    word: Base(words.split()[0], family, Fraction(size))
    for family, size, words in (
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
    for word in words.split()
}
DAY = _BASES["day"]
_POWERS = {
    word: power
    for power, words in {
        -2: "% percent pct",
        -3: "‰",
        2: "hundred",
        3: "k thousand tsd tausend mille milliers",
        5: "lakh",
        6: "m mm mn mio mln million millionen millones",
        7: "crore",
        9: "bn billion mrd milliarden",
    }.items()
    for word in words.split()
}
_FILLER = re.compile(
    r"in|en|of|x|1|each|ea|unit|piece|failure|removal|fault|order|repair|ausfälle|"
    r"op|operating|operation|running|flight|flying|engine|calendar|cal|aircraft|system|vehicle|"
    r"avg|average|mean|est|estimated|predicted|pc|stk|stück"
)
_SPELLINGS = {
    r"\bfpmh\b": "per 1e6 h",
    r"\bfits?\b": "per 1e9 h",
    r"\bp\.a\.?|\b(?:annual(?:ly)?|yearly)\b": "per year",
    r"\b(?:working|business|work) days?": "workday",
    r"\b(?:betriebs|flug)(?=stunde)|\bkalender": "",
    r"(?<=\d)[,.' ](?=000)": "",
    r"(?<![\d.])['\u2019]?((?:000)+)(?:'?s)?\b": r" 1\1 ",
    r"\b(?:(?:1(?:\.0+)?)?e|10 ?(?:\^|\*\*|e))\+?(-?\d\d?)|\b10(-\d\d?)": r" 1e\1\2 ",
    r"\b([a-z]+)\^?-1\b": r"per \1",
    r"\b([km])(h|hrs?|fh)\b": r"\1 \2",
    "/": " per ",
}
_SIGNS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻\u2212\xd7·_", "0123456789--   ")
_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")
_CURRENCY = re.compile(rf"(?<![a-z])([kmt]?)({MONEY}|euros?|dollars?)([km]?)(?![a-z])", re.I)
_CODES = {"€": "EUR", "EURO": "EUR", "£": "GBP", "US$": "USD", "DOLLAR": "$"}
_WORD = re.compile(r"1e-?\d+|\d+(?:\.\d+)?|[^\W\d]+|[^\s()\[\].,:*-]")


@lru_cache(maxsize=4096)
def parse_unit(text: str) -> Unit | None:
    """The unit, if every word of ``text`` is understood and some word says anything."""
    if len(text) > 80:
        return None
    text = re.sub("(?=[⁰¹²³⁴-⁹⁻])(?<![⁰¹²³⁴-⁹⁻])", "^", text).translate(_SIGNS).lower()
    text = re.sub(r"\bx(?=\d)", " ", text)
    currency = ""
    if money := _CURRENCY.search(text):
        code = re.sub("(?<=EURO)S|(?<=DOLLAR)S", "", money[2].upper())
        currency = _CODES.get(code, code)
        text = f"{text[: money.start()]} {money[1].replace('t', 'k')} {money[3]} {text[money.end() :]}"
    for pattern, spelling in _SPELLINGS.items():
        text = re.sub(pattern, spelling, text)
    scale, base, power, side = Fraction(1), None, 0, 1
    for word in _WORD.findall(text):
        word = word if word in _BASES or word in _POWERS or word == "ms" else word.removesuffix("s")
        if word in ("per", "pro", "je", "par", "por"):
            side = -1
        elif word in _BASES and base is None:
            base, power = _BASES[word], side
        elif word in _POWERS:
            scale *= Fraction(10) ** (side * _POWERS[word])
        elif re.fullmatch(r"10{1,12}|1e-?\d\d?|0\.0{0,12}1", word):
            scale *= Fraction(word) ** side
        elif not _FILLER.fullmatch(word):
            return None
    unit = Unit(scale, base, power, currency)
    return None if unit == Unit() else unit


def splits(heading: str) -> Iterator[tuple[str, str]]:
    """Each way to cut a heading into a name and a unit that is understood, the longest unit first."""
    heading = heading.translate(_BRACKETS)
    # What stands in brackets is understood as a whole, or not at all.
    before = re.split(r"(?<=[(\[])", heading[:200])[0]
    for word in re.finditer(r"(?<![^\W_])\S|(?<=[a-z])[A-Z]|[(\[/%$€£]", before):
        if parse_unit(unit := heading[word.start() :]):
            yield heading[: word.start()], unit
