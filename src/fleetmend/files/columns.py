"""A table's columns as arrays. Each is parsed on demand, so one that is not used is never refused."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from difflib import get_close_matches

import numpy as np
from numpy.typing import NDArray

from fleetmend.errors import InputError, format_list
from fleetmend.files.cells import CellError, clean, clean_all, factorize, refuse_error, shown
from fleetmend.files.contents import looks_garbled
from fleetmend.files.dates import is_date, is_time_of_day, parse_dates
from fleetmend.files.header import Header, key, split_unit
from fleetmend.files.numbers import NumberColumn, settle_mark
from fleetmend.files.options import Column, TableOptions
from fleetmend.files.output import unguard
from fleetmend.files.units import Unit, parse_unit, splits
from fleetmend.findings import ColumnsPassedOver, UnusedColumns

_SHORT_NAME = 5
_PERCENT = re.compile(r"(?:in )?(?:%|pct|per ?cent(?:age)?)", re.I)
_SCALE = re.compile(
    r"000|\b(?:[kKM]|mn?\b(?<=[$€£]m)|[kKM](?:USD|EUR|GBP))\b|(?i:thousand|million|10\^|1e\d)|[%‰]"
)


class Columns:
    """The columns that were found in a file."""

    def __init__(
        self,
        where: str,
        header: Header,
        cells: Mapping[str, list[str]],
        lines: Sequence[int],
        columns: Sequence[Column],
        options: TableOptions,
        *,
        unheaded: Iterable[int] = (),
        guarded: bool = False,
        durations: Iterable[str] = (),
    ) -> None:
        self.where = where
        """The file, and its sheet if it has several."""
        self.lines = np.array(lines)
        """The number of each row in the file, as a spreadsheet shows it."""
        self.headings = {name: header.heading(name) for name in cells}
        """The file's own heading of each column."""
        self.unused = header.unused()
        """The headings that were passed over."""
        self.warnings: list[str] = []
        """These grow as columns are parsed."""
        self.durations = set(durations)
        """The columns of time differences, whose numbers count hours."""
        self._unheaded, self._absent = sorted(unheaded), [c.name for c in columns if c.name not in cells]
        self.warnings += self._about_unused()
        self._cells, self._grid, self._options = cells, header.grid, options
        self._guarded = guarded
        self._columns = {column.name: column for column in columns if column.name in cells}
        self._numbers = {
            name: NumberColumn(cells[name], bool(_PERCENT.fullmatch(self._unit(name)))) for name in cells
        }

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return name in self._cells

    def place(self, row: int, column: str | None = None) -> str:
        """A column that goes by another name in the file is called as it is there."""
        heading = self.headings.get(column or "", "")
        called = heading if heading and key(heading) != key(column or "") else column
        return f"{self.where}: row {self.lines[row]}" + (f", column {called}" if called else "")

    def coded(self, name: str) -> tuple[list[str], NDArray[np.intp]]:
        """The distinct texts in order of first use, and each row's position among them."""
        cells, codes = factorize(self._cells[name])
        texts = clean_all(cells)
        with self._placed(name):
            if "#" in "".join(texts):
                for cell in cells:
                    refuse_error(cell)
            if self._grid.guessed_encoding:
                self._check_encoding(name, cells)
        if texts == cells and not self._guarded:
            return cells, codes
        distinct, merged = factorize(list(map(unguard, texts)) if self._guarded else texts)
        return distinct, merged[codes]

    def text(self, name: str) -> NDArray[np.object_]:
        """Trimmed text, and "" for an empty cell."""
        distinct, codes = self.coded(name)
        return np.array(distinct, dtype=object)[codes]

    def numbers(self, name: str) -> NDArray[np.float64]:
        """Finite numbers, and NaN for an empty cell."""
        column = self._numbers[name]
        others = [self._numbers[other] for other, wanted in self._columns.items() if wanted.kind == "number"]
        mark: str | None = self._options.decimal
        with self._placed(name):
            by_custom = False
            if mark is None:
                mark, by_custom = settle_mark(column, others, self._grid.delimiter)
            values = column.values(mark)
        if by_custom and (cell := column.evidence.doubtful):
            value = values[self._cells[name].index(cell)]
            self._warn(
                name, cell, f"{shown(cell)} is read as {value:g}; if it is not, set the option decimal"
            )
        measure, unit = self._columns[name].measure, self.unit(name)
        if measure and measure.has_unit:
            pass  # Its unit is converted, or warned of, once the instance's own is known.
        elif name in self.durations:
            self._warn(name, None, f"the durations under {self.headings[name]!r} are read as hours")
        elif _SCALE.search(unit) or (parse_unit(unit) or Unit()).scale != 1:
            self._warn(
                name, None, f"the numbers under {self.headings[name]!r} are read as written, not scaled"
            )
        # Accountants write a dash for an amount of nought. Among shares and rates, or in a column that may
        # be left empty, it means that there is no value.
        dashes = column.dashes()
        if dashes.any() and self._columns[name].required and (values > 1).any():
            self._warn(name, self._cells[name][int(dashes.argmax())], "a dash is read as 0")
            return np.where(dashes, 0.0, values)
        return values

    def count_as_used(self, heading: str) -> None:
        """For a column that was passed over by its heading, and whose values then showed its part."""
        self.warnings.remove(*self._about_unused())
        self.unused.remove(heading)
        self.warnings += self._about_unused()

    def leave_empty(self, name: str, texts: frozenset[str]) -> None:
        """Read every cell that is one of these texts as an empty one."""
        if not texts.isdisjoint(cells := self._cells[name]):
            cells[:] = ["" if cell in texts else cell for cell in cells]

    def dates(self, name: str) -> NDArray[np.datetime64]:
        """Moments to the millisecond, and NaT for an empty cell."""
        with self._placed(name):
            return parse_dates(self._cells[name], self._options.date_order)

    def holds_dates(self, name: str) -> bool:
        """Whether a column that may hold numbers or dates holds dates."""
        return any(map(is_date, [cell for cell in self._cells[name][:1000] if cell][:20]))

    def holds_times_of_day(self, name: str) -> bool:
        return all(map(is_time_of_day, filter(None, self._cells[name])))

    def is_percent(self, name: str) -> bool:
        return self._numbers[name].percent

    def unit(self, name: str) -> str:
        """The unit that a column's heading states and its numbers still have, understood or not."""
        heading = self.headings[name]
        if self.is_percent(name) or key(heading) == key(name):
            return ""
        return next((unit for _, unit in splits(heading)), self._unit(name))

    def cell_unit(self, name: str) -> str:
        """The unit of time or of use that a column's cells state."""
        text = "h" if name in self.durations else self._numbers[name].unit().replace(":", "h")
        return text if (parse_unit(text) or Unit()).base else ""

    def _unit(self, name: str) -> str:
        """The unit in a heading, unless it is part of the column's own name, as in ``load_pct``."""
        heading = self.headings[name]
        return (
            ""
            if key(heading) == key(name) and "%" not in heading.replace(name, "")
            else split_unit(heading)[1]
        )

    def _about_unused(self) -> list[str]:
        """A column that may be left out is all too easily lost to a slip in its heading."""
        meant = {
            key(each): name for name in self._absent for each in self.unused if _misspells(key(each), name)
        }
        extra = [
            shown(heading) + (f" (did you mean {meant[key(heading)]}?)" if key(heading) in meant else "")
            for heading in sorted(self.unused, key=lambda heading: key(heading) not in meant)
        ]
        extra += [f"column {at + 1} (no heading)" for at in self._unheaded]
        kind = ColumnsPassedOver if meant else UnusedColumns
        return [kind.of(self.where, self.unused, format_list(extra, 12))] if extra else []

    def _check_encoding(self, name: str, cells: list[str]) -> None:
        foreign = [cell for cell in cells if not clean(cell).isascii()]
        advice = 'set the option encoding, such as "cp1250" or "cp1251", or save the file as UTF-8'
        if garbled := next(filter(looks_garbled, foreign), None):
            raise CellError(
                garbled, f"{shown(garbled)} seems to be in neither UTF-8 nor Windows-1252; {advice}"
            )
        if foreign:
            self._warn(
                name, foreign[0], f"{shown(foreign[0])} is read as Windows-1252; if it is wrong, {advice}"
            )

    def _warn(self, name: str, cell: str | None, text: str) -> None:
        place = self.where if cell is None else self.place(self._cells[name].index(cell), name)
        if (warning := f"{place}: {text}") not in self.warnings:
            self.warnings.append(warning)

    @contextmanager
    def _placed(self, name: str) -> Iterator[None]:
        try:
            yield
        except CellError as error:
            raise InputError(f"{self.place(self._cells[name].index(error.cell), name)}: {error}") from None


def _misspells(heading: str, name: str) -> bool:
    """Many words resemble a short name, as "model" does "mode". So there a slip adds no other letter."""
    letters = re.sub(r"(.)\1", r"\1", heading.removesuffix("s"))
    other_word = len(name) <= _SHORT_NAME and bool(Counter(letters) - Counter(name))
    return not other_word and bool(get_close_matches(name, [heading], 1, 0.8))
