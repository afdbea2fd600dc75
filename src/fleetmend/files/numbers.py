"""Numbers as people write them: with separators, signs, currencies and units.

The hard question is whether 1,234 is about one or about a thousand. So a cell is read under both decimal
marks, a column gathers the evidence of its cells, and `settle_mark` decides.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fleetmend.files.cells import (
    NO_VALUE,
    STORED,
    STORED_SHARE,
    CellError,
    clean,
    refuse_spreadsheet_error,
    shown,
)
from fleetmend.files.options import cure

MONEY = (
    r"(?:US|CA?|AU?|NZ|HK|R|S)?\$|[€£¥₹₩₽₺₪]|Rs\.?|kr\.?|zł|Kč"
    r"|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|BRL|MXN|ZAR|EGP|AED|SAR|SGD"
)
"""A pattern for the currencies that may stand beside a number."""
MEASURE = r"(?i:h|hrs?\.?|hours?|fh|days?|weeks?|months?|years?|min|cycles?|km|mi|miles|kg|lbs?)"
"""A pattern for the other units that may follow a number."""
CLOCK = ":"
"""The unit of a cell such as 12:30, whose value counts hours."""
DASH = "-"
"""The unit of a cell that holds only a dash, which may mean nought or nothing."""

_OTHER_MARK = {".": ",", ",": "."}
"""For each decimal mark, the one that then separates thousands."""


# One cell

_LONGEST_NUMBER = 400
"""In characters. The largest float has 309 digits."""
_NUMBER = re.compile(
    rf"(?P<sign>[-+]?) *+(?P<money>{MONEY})? *+"  # -$5
    rf"(?P<open>\()? *+(?P<inner_sign>[-+]?)(?P<inner_money>{MONEY})? *+"  # $-5, and ($5) for a negative
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?\.?|-+)(?:[eE](?P<power>[-+]?\d{1,4}))?"
    rf" *+(?P<unit>%|{MONEY}|{MEASURE})? *+(?(open)\))"
    rf" *+(?P<last_money>{MONEY})?(?P<last_sign>-?)"  # (5) €, and 5-
)
_HOURS_AND_MINUTES = re.compile(r"(\d{1,9}):([0-5]\d)(?::([0-5]\d))?")
_NO_CENTS = re.compile(r"(?<=\d)([.,])--?+(?!\d)")
"""As in 250,- or 250.--, where the dash is no minus."""
_DIGITS = {
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}([{other}' ])(?:(?:\d{{3}}\1)*|(?:\d\d\1)*)\d{{3}})(?:[{mark}]\d*)?"
    )
    for mark, other in _OTHER_MARK.items()
}
"""The digits that fit each decimal mark. Thousands go in threes, or in the twos and a three of India."""
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_TO_ASCII = str.maketrans("\u2212\u2012\u2013\u2014\u2019", "----'") | _FULL_WIDTH


class Written(NamedTuple):
    """What a cell may mean."""

    values: dict[str, float]
    """The value under each decimal mark that fits. It is empty for a cell that is no number."""
    unit: str = ""


def parse_number(cell: str, percent: bool = False) -> Written:
    """Read a cell under both decimal marks. With ``percent``, a bare number counts hundredths."""
    text = clean(cell).translate(_TO_ASCII).removeprefix("'")
    if text.lower() in NO_VALUE:
        return _under_both_marks(math.nan)
    if clock := _HOURS_AND_MINUTES.fullmatch(text):
        return _under_both_marks(int(clock[1]) + int(clock[2]) / 60 + int(clock[3] or 0) / 3600, CLOCK)
    if len(text) > _LONGEST_NUMBER:
        return Written({})
    match = _NUMBER.fullmatch(_NO_CENTS.sub(r"\g<1>00", text))
    if not match:
        return Written({})

    unit = match["money"] or match["inner_money"] or match["unit"] or match["last_money"] or ""
    if match["digits"].startswith("-"):  # Beside a unit, a dash is the accountant's nought.
        return _under_both_marks(0.0, unit) if unit else _under_both_marks(math.nan, DASH)
    signs = match["sign"] + match["inner_sign"] + match["last_sign"] + (match["open"] or "")
    if len(signs) > 1:
        return Written({})
    sign = "-" if signs in ("-", "(") else ""
    if cell.startswith(STORED_SHARE):
        unit = "%"
        percent = False
    elif match["unit"] == "%":
        unit = "%"
        percent = True
    power = int(match["power"] or 0)
    if percent:
        power -= 2  # This gives the very float that 0.973 gives, which 97.3 / 100 does not.

    values = {}
    for mark in _OTHER_MARK:
        own_mark = "." if cell.startswith(STORED) else mark
        if _DIGITS[own_mark].fullmatch(match["digits"]):
            digits = re.sub(rf"[^\d{own_mark}]", "", match["digits"]).replace(",", ".")
            values[mark] = float(f"{sign}{digits}e{power}")
    return Written(values, unit)


def readings(cell: str) -> dict[str, float]:
    """The finite value of a cell under each decimal mark that fits it."""
    return {mark: value for mark, value in parse_number(cell).values.items() if math.isfinite(value)}


def _under_both_marks(value: float, unit: str = "") -> Written:
    return Written(dict.fromkeys(_OTHER_MARK, value), unit)


# A column

_MARK_NAMES = {".": "point", ",": "comma"}
_SAME_UNIT = {"usd": "$", "us$": "$", "eur": "€", "gbp": "£"}
_SAME_UNIT |= dict.fromkeys(("hr", "hrs", "hr.", "hrs.", "hour", "hours"), "h")
_CELLS_FOR_UNIT = 20
"""In a uniform column, so many cells are looked at for its unit."""


@dataclass(frozen=True)
class Evidence:
    """What a column says about its decimal mark."""

    proofs: dict[str, str]
    """For each mark, a cell that can be read only with it."""
    doubtful: str | None
    """A cell such as 1,234, which has a different value under each."""


class NumberColumn:
    """The cells of a column of numbers. Nothing is parsed until it is asked for."""

    def __init__(self, cells: Sequence[str], percent: bool = False) -> None:
        self.cells = cells
        self.percent = percent
        """Whether the heading calls the numbers percentages."""

    @cached_property
    def evidence(self) -> Evidence:
        if self._uniform:
            return self._uniform.evidence(self.cells)
        proofs: dict[str, str] = {}
        doubtful = None
        for cell, (values, _) in self._written.items():
            if len(values) == 1:
                [mark] = values
                proofs.setdefault(mark, cell)
            elif values and abs(values["."] - values[","]) > 0:  # Unlike !=, this is false for NaN.
                doubtful = doubtful or cell
        return Evidence(proofs, doubtful)

    def values(self, mark: str) -> NDArray[np.float64]:
        """Every cell's value with the decimal mark ``mark``, and NaN for an empty cell."""
        if self._uniform and self._uniform.fits(mark):
            values = self._uniform.values(mark)
        else:
            self._check_units()
            if self.percent:
                self._check_percentages()
            known = {cell: self._value(cell, mark) for cell in self._written}
            values = np.fromiter(map(known.__getitem__, self.cells), float, len(self.cells))
        if np.isinf(values).any():
            cell = self.cells[int(np.isinf(values).argmax())]
            raise CellError(cell, f"{shown(cell)} is too large a number")
        return values + 0.0  # Without negative zeros.

    def unit(self) -> str:
        """The one unit that the cells state, if any."""
        if self._uniform:
            units = (parse_number(cell).unit for cell in islice(filter(None, self.cells), _CELLS_FOR_UNIT))
        else:
            units = (written.unit for written in self._written.values())
        return next((unit for unit in units if unit not in ("", DASH)), "")

    def dashes(self) -> NDArray[np.bool_]:
        """Which cells hold only a dash."""
        if self._uniform:
            return np.zeros(len(self.cells), bool)
        return np.array([self._written[cell].unit == DASH for cell in self.cells])

    @cached_property
    def _uniform(self) -> "_Uniform | None":
        return None if self.percent else _as_uniform(self.cells)

    @cached_property
    def _written(self) -> dict[str, Written]:
        """Each distinct cell, parsed by itself."""
        return {cell: parse_number(cell, self.percent) for cell in dict.fromkeys(self.cells)}

    def _value(self, cell: str, mark: str) -> float:
        values = self._written[cell].values
        if mark in values:
            return values[mark]
        refuse_spreadsheet_error(cell)
        if not values:
            raise CellError(cell, f"should be a number, not {shown(cell)}")
        proof = self.evidence.proofs.get(mark)
        rival = f"{shown(proof)} in the same column" if proof else "the option decimal"
        raise CellError(cell, f"{shown(cell)} does not fit the decimal {_MARK_NAMES[mark]} of {rival}")

    def _check_units(self) -> None:
        """Refuse a mix of currencies or of units, and durations that may be times of day."""
        first_cells: dict[str, str] = {}
        for cell, written in self._written.items():
            unit = written.unit.lower()
            first_cells.setdefault(_SAME_UNIT.get(unit, unit.rstrip("s.")), cell)
        examples = [cell for unit, cell in first_cells.items() if unit not in ("", DASH)]
        if len(examples) > 1:
            raise CellError(examples[1], f"{shown(examples[1])} is in another unit than {shown(examples[0])}")
        if cell := first_cells.get(CLOCK, ""):
            hours = [written.values["."] for written in self._written.values() if written.unit == CLOCK]
            if max(hours) <= 24:
                raise CellError(cell, f"should be a number, not {shown(cell)}, which may be a time of day")

    def _check_percentages(self) -> None:
        """Refuse bare numbers under a heading with % if none is above 1, since they may be fractions."""
        shares = {
            cell: max(written.values.values(), default=0)
            for cell, written in self._written.items()
            if not written.unit
        }
        positive = [cell for cell, share in shares.items() if share > 0]
        if positive and all(shares[cell] <= 0.01 for cell in positive):
            raise CellError(
                positive[0],
                f"{shown(positive[0])} under a heading with % may be a fraction or a percentage; "
                "take the % out of the heading, and write it after each percentage",
            )


# The quick way through a column whose numbers are all written alike: as one text, not cell by cell

_SEARCHED_FOR_AFFIXES = 2000
"""So many characters are searched for the first number, whose unit all the others must share."""
_AFFIXES = re.compile(rf"^({STORED}| *(?:{MONEY}))? *-?[\d.,' ]*\d( *(?:%|{MONEY}|{MEASURE}))?$", re.M)
"""A line with a number. The groups are what stands before it and after it."""
_PLAIN_LINES = {
    mark: re.compile(
        rf"(?: *+(?:-?(?:[1-9]\d{{0,2}}+(?:(?:[{other}]\d{{3}})++|(?: \d{{3}})++)|\d++)"
        rf"(?:[{mark}]\d++)?+(?:[eE][-+]?\d{{1,3}})?+ *+)?\n)*+",
        re.A,
    )
    for mark, other in _OTHER_MARK.items()
}
"""For each decimal mark, any number of lines that are empty or hold a plain number."""


@dataclass(frozen=True)
class _Uniform:
    """A column in which one decimal mark fits every cell."""

    text: str
    """The cells without their common unit, a line each."""
    mark: str
    proof_row: int | None = None
    """A row that does not fit the other mark."""
    marked_row: int | None = None
    """A row with a point or a comma."""
    stored: bool = False
    """Whether the numbers come from a workbook or an array, and so have a point whatever other cells have."""

    def evidence(self, cells: Sequence[str]) -> Evidence:
        if self.proof_row is not None:
            return Evidence({self.mark: cells[self.proof_row]}, None)
        return Evidence({}, None if self.marked_row is None else cells[self.marked_row])

    def fits(self, mark: str) -> bool:
        return mark == self.mark or self.proof_row is None

    def values(self, mark: str) -> NDArray[np.float64]:
        separator = "," if self.stored else _OTHER_MARK[mark]
        text = "\n" + self.text.replace(separator, "").replace(" ", "").replace(",", ".")
        while "\n\n" in text:  # Twice at most, because neighbouring empty lines share a line end.
            text = text.replace("\n\n", "\nnan\n")
        return np.fromstring(text, sep="\n")


def _as_uniform(cells: Sequence[str]) -> _Uniform | None:
    """The column as one text, unless some cell needs to be parsed by itself."""
    text = "\n".join(["", *cells, ""]).replace("\xa0", " ").replace("\u202f", " ")
    if text.count("\n") != len(cells) + 1 or STORED_SHARE in text:
        return None
    first = _AFFIXES.search(text[:_SEARCHED_FOR_AFFIXES])
    prefix, suffix = first.groups("") if first else ("", "")
    stored = prefix == STORED
    if (prefix and suffix) or (stored and text.count(STORED) != len(cells) - cells.count("")):
        return None
    if prefix:
        text = text.replace(f"\n{prefix}", "\n")
    if suffix:
        text = text.replace(f"{suffix}\n", "e-2\n" if "%" in suffix else "\n")
    text = text[1:]

    fitting_lengths = {mark: _fitting_length(text, mark) for mark in _OTHER_MARK}
    mark = max(fitting_lengths, key=fitting_lengths.__getitem__)
    if fitting_lengths[mark] < len(text):
        return None
    if stored:
        return _Uniform(text, ".", stored=True)
    misfit = fitting_lengths[_OTHER_MARK[mark]]
    marked = max(text.find("."), text.find(","))
    proof_row = text.count("\n", 0, misfit) if misfit < len(text) else None
    marked_row = text.count("\n", 0, marked) if marked >= 0 else None
    return _Uniform(text, mark, proof_row, marked_row)


def _fitting_length(text: str, mark: str) -> int:
    """The length of the lines, from the first, that fit a decimal mark."""
    match = _PLAIN_LINES[mark].match(text)
    return match.end() if match else 0


# The decimal mark

_NEIGHBOURS = 1000
"""So many cells of a column show the size of its numbers."""


class Mark(NamedTuple):
    """The decimal mark of a column."""

    character: str
    is_guess: bool = False
    """Whether it rests only on custom, so that the user should hear of it."""


def settle_mark(column: NumberColumn, others: Sequence[NumberColumn], delimiter: str | None) -> Mark:
    """A column's decimal mark: by its own cells, else by the table's other columns, else by custom."""
    evidence = column.evidence
    if evidence.proofs or evidence.doubtful is None:
        return Mark(next(iter(evidence.proofs), "."))
    cell = evidence.doubtful
    proved_elsewhere = {mark for other in others for mark in other.evidence.proofs}
    mark = None
    if len(proved_elsewhere) == 1:
        mark = Mark(proved_elsewhere.pop())
    elif not proved_elsewhere:
        mark = _mark_by_custom(column.cells, cell, delimiter)
    if mark is None:
        low, high = sorted(readings(cell).values(), key=abs)
        advice = cure(
            'set the option decimal to "." or ","', "drop the separator, or add a 0 to the decimals"
        )
        raise CellError(cell, f"{shown(cell)} may be {low:g} or {high:g}; {advice}")
    return _checked_against_neighbours(column.cells, cell, mark)


def _mark_by_custom(cells: Sequence[str], doubtful: str, delimiter: str | None) -> Mark | None:
    """The mark when no cell in the file proves one, or None if custom does not tell either."""
    unit = parse_number(doubtful).unit
    used = "." if "." in doubtful else ","
    if unit in ("$", "£") or (delimiter == "," and used == "." and unit != "€"):
        return Mark(".")
    if unit == "%":
        return Mark(used)
    marked = {cell for cell in cells if used in cell and not cell.startswith(STORED)}
    unmarked_values = (readings(cell).get(".") for cell in set(cells) - marked)
    plain = [abs(value) for value in unmarked_values if value]
    smallest = min(abs(readings(cell).get(used, 1000)) for cell in marked)
    # As in 74, 212, 1,650: the mark appears just where the numbers pass 999.
    groups_thousands = bool(plain) and 10 * smallest < max(plain) < 1000
    if delimiter == "," and used == ",":
        return Mark(".", is_guess=not groups_thousands)
    customary = "," if delimiter == ";" else "."
    if used == customary:
        is_in_doubt = unit or (plain and delimiter) or groups_thousands
        return None if is_in_doubt else Mark(used, is_guess=True)
    # A program that writes 74 without decimals would not write 1.650 with its last nought.
    if groups_thousands and any(cell.strip().endswith("0") for cell in marked):
        return Mark(_OTHER_MARK[used], is_guess=True)
    return None


def _checked_against_neighbours(cells: Sequence[str], doubtful: str, mark: Mark) -> Mark:
    """Overrule or question a mark that makes 1.250 a thousandth of the numbers around it."""
    character = mark.character
    unit = parse_number(doubtful).unit
    if character not in doubtful or unit == "%":
        return mark

    def size(cell: str) -> float:
        return abs(readings(cell).get(character, 0))

    sample = {doubtful, *cells[:_NEIGHBOURS]}
    marked = {cell for cell in sample if character in cell and not cell.startswith(STORED)}
    sizes = [size(cell) for cell in marked]
    # Whoever writes 1e+300 does not group thousands, so such a neighbour casts no doubt.
    plain = [cell for cell in sample - marked if not re.search(r"\d[eE][-+]\d", cell)]
    largest_plain = max(map(size, plain), default=0)
    # Money has no third decimal, and a program that writes 640 would not write 1.250 with its last nought.
    is_money = bool(re.fullmatch(MONEY, unit))
    is_padded = any(re.search(r"0\D*$", cell) for cell in marked)
    looks_grouped = is_money or (is_padded and largest_plain > 100 * min(sizes))
    if looks_grouped and max(sizes) < largest_plain < 1000:
        return Mark(_OTHER_MARK[character], is_guess=True)
    is_suspect = is_money or largest_plain > 10 * max(sizes) or (is_padded and largest_plain > max(sizes))
    return Mark(character, is_guess=mark.is_guess or is_suspect)
