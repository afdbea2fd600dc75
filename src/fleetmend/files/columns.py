"""A table's columns as arrays. Each is parsed on demand, so one that is not used is never refused."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from fleetmend.errors import InputError, format_list
from fleetmend.files.cells import CellError, clean, clean_all, factorize, refuse_spreadsheet_error, shown
from fleetmend.files.contents import looks_garbled
from fleetmend.files.dates import Moments, is_date, is_time_of_day, parse_dates
from fleetmend.files.header import Header, key, split_unit
from fleetmend.files.numbers import CLOCK, Mark, NumberColumn, settle_mark
from fleetmend.files.options import Column, TableOptions, cure
from fleetmend.files.output import unguard
from fleetmend.files.units import parse_unit, unit_splits
from fleetmend.findings import ColumnsPassedOver, UnusedColumns

_ROWS_FOR_KIND = 1000
_CELLS_FOR_KIND = 20
"""So many filled cells, within so many rows, tell whether a column holds dates."""
_MISSPELLING_LIKENESS = 0.8
"""The least likeness, as difflib measures it, of a heading to the name that it misspells."""
_SHORT_NAME = 5
"""In letters. Many other words resemble a name this short, as "model" does "mode"."""
_PERCENT = re.compile(r"(?:in )?(?:%|pct|per ?cent(?:age)?)", re.I)
_SCALE = re.compile(
    r"000|\b(?:[kKM]|mn?\b(?<=[$€£]m)|[kKM](?:USD|EUR|GBP))\b|(?i:thousand|million|10\^|1e\d)|[%‰]"
)
"""A sign of a scale, also in a unit that is not understood as a whole."""


class Columns:
    """The columns that were found in a table, by the names under which they were sought.

    Args:
        where: The table's name in messages.
        header: The table's header.
        cells: The cells of each column that was found.
        lines: The number of each row.
        columns: All the columns that were sought.
        options: The user's options.
        unheaded: The positions of columns that have cells and no heading.
        guarded: Whether to undo the apostrophes of a CSV file that fleetmend wrote.
        durations: The columns of time differences.
    """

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
        self.durations = set(durations)
        """The columns of time differences, whose numbers count hours."""
        self.warnings: list[str] = []
        """These grow as columns are parsed."""

        self._cells = cells
        self._grid = header.grid
        self._options = options
        self._guarded = guarded
        self._unheaded = sorted(unheaded)
        self._columns = {column.name: column for column in columns if column.name in cells}
        self._absent = [column.name for column in columns if column.name not in cells]
        self._numbers = {
            name: NumberColumn(cells[name], percent=bool(_PERCENT.fullmatch(self._written_unit(name))))
            for name in cells
        }
        self._warn_of_unused()

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return name in self._cells

    def place(self, row: int, column: str | None = None) -> str:
        """A row or a cell, for a message. A column with another name in the file goes by that."""
        place = f"{self.where}: row {self.lines[row]}"
        if not column:
            return place
        heading = self.headings.get(column, "")
        return f"{place}, column {heading if heading and key(heading) != key(column) else column}"

    def cells(self, name: str) -> Sequence[str]:
        """A column's cells as they stand in the file."""
        return self._cells[name]

    def leave_empty(self, name: str, texts: frozenset[str]) -> None:
        """Read every cell that is one of these texts as an empty one."""
        cells = self._cells[name]
        if not texts.isdisjoint(cells):
            cells[:] = ["" if cell in texts else cell for cell in cells]

    # Text

    def coded(self, name: str) -> tuple[list[str], NDArray[np.intp]]:
        """The distinct texts in order of first use, and each row's position among them."""
        cells, codes = factorize(self._cells[name])
        texts = clean_all(cells)
        with self._placing_errors(name):
            if "#" in "".join(texts):
                for cell in cells:
                    refuse_spreadsheet_error(cell)
            if self._grid.guessed_encoding:
                self._check_encoding(name, cells)
        if self._guarded:
            texts = list(map(unguard, texts))
        if texts == cells:
            return cells, codes
        distinct, merged = factorize(texts)  # Cells that differed may have become one text.
        return distinct, merged[codes]

    def text(self, name: str) -> NDArray[np.object_]:
        """Trimmed text, and "" for an empty cell."""
        distinct, codes = self.coded(name)
        return np.array(distinct, dtype=object)[codes]

    def _check_encoding(self, name: str, cells: list[str]) -> None:
        """Refuse or warn of text that was read as Windows-1252 for want of anything better."""
        foreign = [cell for cell in cells if not clean(cell).isascii()]
        advice = (
            cure('set the option encoding, such as "cp1250" or "cp1251", or ', "") + "save the file as UTF-8"
        )
        for cell in foreign:
            if looks_garbled(cell):
                raise CellError(
                    cell, f"{shown(cell)} seems to be in neither UTF-8 nor Windows-1252; {advice}"
                )
        if foreign:
            cell = foreign[0]
            self._warn(name, cell, f"{shown(cell)} is read as Windows-1252; if it is wrong, {advice}")

    # Numbers

    def numbers(self, name: str) -> NDArray[np.float64]:
        """Finite numbers, and NaN for an empty cell."""
        column = self._numbers[name]
        with self._placing_errors(name):
            mark = self._decimal_mark(column)
            values = column.values(mark.character)
        if mark.is_guess and (cell := column.evidence.doubtful):
            value = values[self._cells[name].index(cell)]
            advice = cure("set the option decimal", "drop the separator, or add a 0 to the decimals")
            self._warn(name, cell, f"{shown(cell)} is read as {value:g}; if it is not, {advice}")
        self._warn_of_unit(name)
        # Accountants write a dash for an amount of nought. Among shares and rates, or in a column that may
        # be left empty, it means that there is no value.
        dashes = column.dashes()
        if dashes.any() and self._columns[name].required and (values > 1).any():
            self._warn(name, self._cells[name][int(dashes.argmax())], "a dash is read as 0")
            return np.where(dashes, 0.0, values)
        return values

    def _decimal_mark(self, column: NumberColumn) -> Mark:
        if self._options.decimal:
            return Mark(self._options.decimal)
        others = [self._numbers[name] for name, sought in self._columns.items() if sought.kind == "number"]
        return settle_mark(column, others, self._grid.delimiter)

    def _warn_of_unit(self, name: str) -> None:
        measure = self._columns[name].measure
        if measure and measure.has_unit:
            return  # Its unit is converted, or warned of, once the instance's own is known.
        heading = self.headings[name]
        text = self.unit(name)
        unit = parse_unit(text)
        if name in self.durations:
            self._warn(name, None, f"the durations under {heading!r} are read as hours")
        elif _SCALE.search(text) or (unit and unit.scale != 1):
            self._warn(name, None, f"the numbers under {heading!r} are read as written, not scaled")

    def is_percent(self, name: str) -> bool:
        """Whether a column's heading makes 95 into 0.95."""
        return self._numbers[name].percent

    def unit(self, name: str) -> str:
        """The unit that a column's heading states and its numbers still have, understood or not."""
        heading = self.headings[name]
        if self.is_percent(name) or key(heading) == key(name):
            return ""
        return next((unit for _, unit in unit_splits(heading)), self._written_unit(name))

    def cell_unit(self, name: str) -> str:
        """The unit of time or of use that a column's cells state."""
        text = CLOCK if name in self.durations else self._numbers[name].unit()
        if text == CLOCK:
            return "h"
        unit = parse_unit(text)
        return text if unit and unit.base else ""

    def _written_unit(self, name: str) -> str:
        """The unit in a heading, unless it is part of the column's own name, as in ``load_pct``."""
        heading = self.headings[name]
        if key(heading) == key(name) and "%" not in heading.replace(name, ""):
            return ""
        return split_unit(heading)[1]

    # Dates

    def dates(self, name: str) -> Moments:
        """Moments to the millisecond, and NaT for an empty cell."""
        with self._placing_errors(name):
            return parse_dates(self._cells[name], self._options.date_order)

    def holds_dates(self, name: str) -> bool:
        """Whether a column that may hold numbers or dates holds dates."""
        filled = filter(None, self._cells[name][:_ROWS_FOR_KIND])
        return any(map(is_date, islice(filled, _CELLS_FOR_KIND)))

    def holds_times_of_day(self, name: str) -> bool:
        """Whether every filled cell is a time such as 14:30."""
        return all(map(is_time_of_day, filter(None, self._cells[name])))

    # Warnings and errors

    def count_as_used(self, heading: str) -> None:
        """Take a heading out of the unused ones, because its values showed what part it plays."""
        self.unused.remove(heading)
        self.warnings[:] = [
            warning for warning in self.warnings if not isinstance(warning, ColumnsPassedOver)
        ]
        self._warn_of_unused()

    def _warn_of_unused(self) -> None:
        """List the unused columns, first any that may misspell an optional one, which is easily lost so."""
        meant: dict[str, str] = {}
        for name in self._absent:
            meant |= {heading: name for heading in self.unused if _misspells(key(heading), name)}
        listed = [f"{shown(each)} (did you mean {meant[each]}?)" for each in self.unused if each in meant]
        listed += [shown(heading) for heading in self.unused if heading not in meant]
        listed += [f"column {at + 1} (no heading)" for at in self._unheaded]
        if listed:
            kind = ColumnsPassedOver if meant else UnusedColumns
            self.warnings.append(kind.of(self.where, self.unused, format_list(listed, 12)))

    def _warn(self, name: str, cell: str | None, text: str) -> None:
        """Warn once of a column, at the first place of ``cell`` if one is given."""
        place = self.where if cell is None else self._place_of(name, cell)
        warning = f"{place}: {text}"
        if warning not in self.warnings:
            self.warnings.append(warning)

    @contextmanager
    def _placing_errors(self, name: str) -> Iterator[None]:
        try:
            yield
        except CellError as error:
            raise InputError(f"{self._place_of(name, error.cell)}: {error}") from None

    def _place_of(self, name: str, cell: str) -> str:
        return self.place(self._cells[name].index(cell), name)


def _misspells(heading: str, name: str) -> bool:
    """Whether a heading is a slip for a name. For a short name, a slip adds no letter of its own."""
    letters = re.sub(r"(.)\1", r"\1", heading.removesuffix("s"))  # Doubled letters and plurals are slips.
    is_another_word = len(name) <= _SHORT_NAME and bool(Counter(letters) - Counter(name))
    return not is_another_word and bool(get_close_matches(name, [heading], 1, _MISSPELLING_LIKENESS))
