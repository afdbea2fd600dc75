"""Numbers as people write them: with separators, signs, currencies and units."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fleetmend.files.cells import NO_VALUE, STORED, STORED_SHARE, CellError, clean, refuse_error, shown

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


# JOINED: The quick way through a column of numbers that are all written alike: as one text, not cell by cell.


_AFFIXES = re.compile(rf"^({STORED}| *(?:{MONEY}))? *-?[\d.,' ]*\d( *(?:%|{MONEY}|{MEASURE}))?$", re.M)
_FITTING = {
    mark: re.compile(
        rf"(?: *+(?:-?(?:[1-9]\d{{0,2}}+(?:(?:[{other}]\d{{3}})++|(?: \d{{3}})++)|\d++)"
        rf"(?:[{mark}]\d++)?+(?:[eE][-+]?\d{{1,3}})?+ *+)?\n)*+",
        re.A,
    )
    for mark, other in (".,", ",.")
}


@dataclass(frozen=True)
class Uniform:
    """The cells without their common unit, a line each, and a decimal mark that fits them all."""

    text: str
    mark: str
    proof: int | None
    """A row that does not fit the other mark."""
    doubtful: int | None
    """A row with a point or a comma."""

    def fits(self, mark: str) -> bool:
        return mark == self.mark or self.proof is None

    def values(self, mark: str) -> NDArray[np.float64]:
        text = self.text.replace("," if mark == "." else ".", "").replace(" ", "").replace(",", ".")
        text = f"\n{text}"
        while "\n\n" in text:  # Twice at most, because neighbouring empty lines share a line end.
            text = text.replace("\n\n", "\nnan\n")
        return np.fromstring(text, sep="\n")


def uniform(cells: Sequence[str]) -> Uniform | None:
    """The column as one text, unless some cell needs to be parsed by itself."""
    text = "\n".join(["", *cells, ""]).replace("\xa0", " ").replace("\u202f", " ")
    if text.count("\n") != len(cells) + 1 or STORED_SHARE in text:
        return None
    prefix, suffix = first.groups("") if (first := _AFFIXES.search(text[:2000])) else ("", "")
    stored = prefix == STORED
    if (prefix and suffix) or (stored and text.count(STORED) != len(cells) - cells.count("")):
        return None
    text = text.replace(f"\n{prefix}", "\n") if prefix else text
    text = text.replace(f"{suffix}\n", "e-2\n" if "%" in suffix else "\n") if suffix else text
    text = text[1:]
    ends = {mark: _fitting_length(mark, text) for mark in ".,"}
    mark = max(ends, key=ends.__getitem__)
    if ends[mark] < len(text):
        return None
    if stored:
        return Stored(text, ".", None, None)
    misfit, marked = min(ends.values()), max(text.find("."), text.find(","))
    proof = text.count("\n", 0, misfit) if misfit < len(text) else None
    return Uniform(text, mark, proof, text.count("\n", 0, marked) if marked >= 0 else None)


class Stored(Uniform):
    """Numbers from a workbook or an array, which have a point whatever mark the text around them has."""

    def values(self, mark: str) -> NDArray[np.float64]:
        return super().values(".")


def _fitting_length(mark: str, text: str) -> int:
    match = _FITTING[mark].match(text)
    return match.end() if match else 0


# JOINED: A column of numbers: its values, and what it says about its decimal mark.


_NAMES = {".": "point", ",": "comma"}
_SAME_UNIT = {"usd": "$", "us$": "$", "eur": "€", "gbp": "£"} | dict.fromkeys(
    ("hr", "hrs", "hr.", "hrs.", "hour", "hours"), "h"
)


@dataclass(frozen=True)
class Evidence:
    """What a column says about its decimal mark."""

    proofs: dict[str, str]
    """For each mark, a cell that can be read only with it."""
    doubtful: str | None
    """A cell such as 1,234, which has a different value under each."""


class NumberColumn:
    """The cells of a column of numbers. ``percent`` says that its heading calls them percentages."""

    def __init__(self, cells: Sequence[str], percent: bool = False) -> None:
        self.cells, self.percent = cells, percent

    @cached_property
    def _uniform(self) -> Uniform | None:
        return None if self.percent else uniform(self.cells)

    @cached_property
    def _written(self) -> dict[str, Written]:
        return {cell: parse_number(cell, self.percent) for cell in dict.fromkeys(self.cells)}

    @cached_property
    def evidence(self) -> Evidence:
        if alike := self._uniform:
            if alike.proof is not None:
                return Evidence({alike.mark: self.cells[alike.proof]}, None)
            return Evidence({}, None if alike.doubtful is None else self.cells[alike.doubtful])
        proofs: dict[str, str] = {}
        doubtful = None
        for cell, (values, _) in self._written.items():
            if len(values) == 1:
                proofs.setdefault(next(iter(values)), cell)
            elif values and abs(values["."] - values[","]) > 0:
                doubtful = doubtful or cell
        return Evidence(proofs, doubtful)

    def values(self, mark: str) -> NDArray[np.float64]:
        """Every cell's value with the decimal mark ``mark``, and NaN for an empty cell."""
        if self._uniform and self._uniform.fits(mark):
            values = self._uniform.values(mark)
        else:
            self._check_units()
            known = {cell: self._value(cell, mark) for cell in self._written}
            values = np.fromiter(map(known.__getitem__, self.cells), float, len(self.cells))
        if np.isinf(values).any():
            cell = self.cells[int(np.isinf(values).argmax())]
            raise CellError(cell, f"{shown(cell)} is too large a number")
        return values + 0.0  # Without negative zeros.

    def _value(self, cell: str, mark: str) -> float:
        values = self._written[cell].values
        if mark in values:
            return values[mark]
        refuse_error(cell)
        if not values:
            raise CellError(cell, f"should be a number, not {shown(cell)}")
        proof = self.evidence.proofs.get(mark)
        rival = f"{shown(proof)} in the same column" if proof else "the option decimal"
        raise CellError(cell, f"{shown(cell)} does not fit the decimal {_NAMES[mark]} of {rival}")

    def _check_units(self) -> None:
        """Refuse a mix of currencies or of units, and percentages that may be fractions already."""
        first: dict[str, str] = {}
        for cell, (_, unit) in self._written.items():
            first.setdefault(_SAME_UNIT.get(unit.lower(), unit.lower().rstrip("s.")), cell)
        units = [cell for unit, cell in first.items() if unit not in ("", "-")]
        if len(units) > 1:
            raise CellError(units[1], f"{shown(units[1])} is in another unit than {shown(units[0])}")
        if ":" in first and all(w.values["."] <= 24 for w in self._written.values() if w.unit == ":"):
            raise CellError(
                first[":"], f"should be a number, not {shown(first[':'])}, which may be a time of day"
            )
        if self.percent:
            sizes = {
                cell: max(w.values.values(), default=0) for cell, w in self._written.items() if not w.unit
            }
            bare = [cell for cell, size in sizes.items() if size > 0]
            if bare and max(sizes[cell] for cell in bare) <= 0.01:
                raise CellError(
                    bare[0],
                    f"{shown(bare[0])} under a heading with % may be a fraction or a percentage; "
                    "take the % out of the heading, and write it after each percentage",
                )

    def unit(self) -> str:
        """The one unit that the cells state, if any."""
        written = (
            map(parse_number, islice(filter(None, self.cells), 20))
            if self._uniform
            else self._written.values()
        )
        return next((each.unit for each in written if each.unit not in ("", "-")), "")

    def dashes(self) -> NDArray[np.bool_]:
        """Which cells hold only a dash, which may mean nought or nothing."""
        if self._uniform:
            return np.zeros(len(self.cells), bool)
        return np.array([self._written[cell].unit == "-" for cell in self.cells])


# JOINED: Whether 1,234 is about one or about a thousand.


_SAMPLE = 1000


def settle_mark(
    column: NumberColumn, others: Sequence[NumberColumn], delimiter: str | None
) -> tuple[str, bool]:
    """A column's decimal mark, and whether it rests only on custom, so that the user should hear of it."""
    proofs, cell = column.evidence.proofs, column.evidence.doubtful
    if proofs or cell is None:
        return next(iter(proofs), "."), False
    marks = {mark for other in others for mark in other.evidence.proofs}
    settled = None if marks else _by_custom(column.cells, cell, delimiter)
    if settled := (marks.pop(), False) if len(marks) == 1 else settled:
        return _against_neighbours(column.cells, cell, *settled)
    low, high = sorted(readings(cell).values(), key=abs)
    raise CellError(cell, f'{shown(cell)} may be {low:g} or {high:g}; set the option decimal to "." or ","')


def _against_neighbours(cells: Sequence[str], doubtful: str, mark: str, warn: bool) -> tuple[str, bool]:
    """Overrule or question a mark that makes 1.250 a thousandth of the numbers around it."""
    unit = parse_number(doubtful).unit
    if mark not in doubtful or unit == "%":
        return mark, warn
    sample = {doubtful, *cells[:_SAMPLE]}
    marked = {cell for cell in sample if mark in cell and not cell.startswith(STORED)}
    sizes = [abs(readings(cell).get(mark, 0)) for cell in marked]
    # Whoever writes 1e+300 does not group thousands, so such a neighbour casts no doubt.
    neighbours = (cell for cell in sample - marked if not re.search(r"\d[eE][-+]\d", cell))
    plain = max((abs(readings(cell).get(mark, 0)) for cell in neighbours), default=0)
    money = bool(re.fullmatch(MONEY, unit))
    # Money has no third decimal, and a program that writes 640 would not write 1.250 with its last nought.
    padded = any(re.search(r"0\D*$", cell) for cell in marked)
    if max(sizes) < plain < 1000 and (money or (padded and plain > 100 * min(sizes))):
        return ("." if mark == "," else ","), True
    return mark, warn or money or plain > 10 * max(sizes) or (padded and plain > max(sizes))


def _by_custom(cells: Sequence[str], doubtful: str, delimiter: str | None) -> tuple[str, bool] | None:
    """The mark when no cell in the file proves one."""
    unit = parse_number(doubtful).unit
    used, other = ".," if "." in doubtful else ",."
    if unit in ("$", "£") or (delimiter == "," and used == "." and unit != "€"):
        return ".", False
    if unit == "%":
        return used, False
    marked = {cell for cell in cells if used in cell and not cell.startswith(STORED)}
    plain = [abs(value) for cell in set(cells) - marked if (value := readings(cell).get("."))]
    smallest = min(abs(readings(cell).get(used, 1000)) for cell in marked)
    # As in 74, 212, 1,650: the mark appears just where the numbers pass 999.
    grouped = bool(plain) and 10 * smallest < max(plain) < 1000
    if delimiter == "," and used == ",":
        return ".", not grouped
    if used == ("," if delimiter == ";" else "."):
        return None if unit or (plain and delimiter) or grouped else (used, True)
    # A program that writes 74 without decimals would not write 1.650 with its last nought.
    if grouped and any(cell.strip().endswith("0") for cell in marked):
        return other, True
    return None
