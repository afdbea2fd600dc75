"""A column of numbers: its values, and what it says about its decimal mark."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from fleetmend.files.cells.numbers import Written, parse_number
from fleetmend.files.cells.text import CellError, refuse_error, shown
from fleetmend.files.cells.uniform_column import Uniform, uniform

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
