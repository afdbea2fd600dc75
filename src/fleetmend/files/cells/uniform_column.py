"""The quick way through a column of numbers that are all written alike: as one text, not cell by cell."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fleetmend.files.cells.numbers import MEASURE, MONEY
from fleetmend.files.cells.text import STORED, STORED_SHARE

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
