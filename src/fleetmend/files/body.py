"""The rows below a header: their wanted cells, without blank rows, repeated headers, totals and notes."""

import csv
import math
import re
from array import array
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice, zip_longest
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from fleetmend.errors import InputError, format_list
from fleetmend.files.cells import clean, shown
from fleetmend.files.header import Header
from fleetmend.files.numbers import readings
from fleetmend.files.options import Column
from fleetmend.findings import Note

_BATCH_ROWS = 250
"""Rows are taken so many at a time. So few lists seldom set off the garbage collector."""


class Body:
    """Gathers the wanted columns. With ``verbatim``, every complete row is data, whatever it says."""

    def __init__(self, header: Header, columns: Sequence[Column], where: str, verbatim: bool) -> None:
        found = [column for column in columns if column.name in header.matches]
        self.cells: dict[str, list[str]] = {column.name: [] for column in found}
        self.lines = array("q")
        """The number of each row in the file."""
        self.unheaded: set[int] = set()
        """The positions of columns that have cells and no heading."""
        self.warnings: list[str] = []

        self._header = header
        self._where = where
        self._verbatim = verbatim
        self._headings = [clean(cell) for cell in header.cells]
        self._spellings = [{cell, cell.lower(), cell.upper(), cell.title()} for cell in header.cells]
        """How each heading may look where the header is repeated."""
        self._positions = {name: header.matches[name][0] for name in self.cells}
        required = [self._positions[column.name] for column in found if column.required]
        self._needed = required or list(self._positions.values())
        """The positions that are filled in a complete row."""
        self._measured = [column.name for column in found if column.kind != "text"]
        """The columns of numbers and dates."""
        at_risk = [self._positions[name] for name in self._measured] if header.grid.delimiter == "," else []
        self._split_numbers = _SplitNumbers(at_risk, len(header.cells))
        self._passed_over: list[tuple[int, str]] = []
        """The line and the first text of each total and note."""

    def gather(self, most_rows: int) -> None:
        """Read every row."""
        for lines, rows in self._batches():
            if lines[-1] - self._header.last_line > most_rows:
                raise InputError(f"{self._where}: has more rows than the limit of {most_rows:,}")
            columns = _transposed(rows)
            if self._is_plain(columns):
                self._take(lines, columns)
                self._split_numbers.watch(lines, rows)
            else:
                self._take_row_by_row(lines, rows)
        while len(self.lines) > 1 and self._ends_in_total_or_note():
            self._pass_over_last_row()
        if not self.lines:
            raise InputError(f"{self._where}: has no rows below its header in row {self._header.line}")
        self._split_numbers.check(self._where)
        if self._passed_over:
            passed = format_list(f"row {line} ({shown(label)})" for line, label in sorted(self._passed_over))
            self.warnings.append(Note(f"{self._where}: passed over totals and notes: {passed}"))

    def _batches(self) -> Iterator[tuple[range, list[list[str]]]]:
        """The rows below the header, a batch at a time, with their lines."""
        rows = self._header.grid.rows()
        for _ in range(self._header.last_line):
            with suppress(csv.Error):
                next(rows)
        first = self._header.last_line + 1
        while True:
            batch: list[list[str]] = []
            try:
                batch.extend(islice(rows, _BATCH_ROWS))  # On an error, this keeps the rows before it.
            except csv.Error:
                cause = 'a quote (") opens a cell and does not close it; write a quote within a cell as ""'
                raise InputError(f"{self._where}: row {first + len(batch)}: {cause}") from None
            if not batch:
                return
            yield range(first, first + len(batch)), batch
            first += len(batch)

    def _is_plain(self, columns: list[tuple[str, ...]]) -> bool:
        """Whether every row of a batch is complete, ends with the header, and does not repeat it."""
        beyond_header = columns[len(self._headings) :]
        if len(columns) <= max(self._needed) or any(map(any, beyond_header)):
            return False
        return all(
            all(map(str.strip, columns[at])) and self._spellings[at].isdisjoint(columns[at])
            for at in self._needed
        )

    def _take(self, lines: Sequence[int], columns: list[tuple[str, ...]]) -> None:
        for name, at in self._positions.items():
            self.cells[name] += columns[at] if at < len(columns) else [""] * len(lines)
        self.lines.extend(lines)
        for at, (heading, column) in enumerate(zip(self._headings, columns, strict=False)):
            if not heading and at not in self.unheaded and any(map(str.strip, column)):
                self.unheaded.add(at)

    def _take_row_by_row(self, lines: Sequence[int], rows: list[list[str]]) -> None:
        data = {line: row for line, row in zip(lines, rows, strict=True) if self._is_data(line, row)}
        self._take(list(data), _transposed(list(data.values())))
        last_needed = max(self._needed)
        whole = {line: row for line, row in data.items() if len(row) > last_needed}
        self._split_numbers.watch(list(whole), list(whole.values()))

    def _is_data(self, line: int, row: list[str]) -> bool:
        """Whether to keep a row. A total or a note is recorded, and a row that is too long is refused."""
        if not any(row):
            return False
        width = len(self._headings)
        texts = [clean(cell) for cell in row] + [""] * (width - len(row))
        if not any(texts) or (not self._verbatim and self._repeats_header(texts)):
            return False
        label = next(filter(None, texts))
        is_too_long = any(texts[width:])
        if not any(texts[at] for at in self._positions.values()):
            is_aside = True
        elif is_too_long:
            is_aside = bool(_NOTE.match(label))
        else:
            is_aside = not all(texts[at] for at in self._needed) and _announces_total_or_note(label)
        if is_aside:
            self._passed_over.append((line, label))
            return False
        if is_too_long:
            raise InputError(
                f"{self._where}: row {line}: has {len(row)} cells, and the header has {width}; "
                f"put quotes around a cell that holds {self._header.grid.delimiter!r}"
            )
        return True

    def _repeats_header(self, texts: list[str]) -> bool:
        return all(texts[at].lower() == self._headings[at].lower() for at in self._positions.values())

    def _ends_in_total_or_note(self) -> bool:
        """Whether the last row is a footnote or a sum. One that is only called a total is warned of."""
        last = {name: clean(cells[-1]) for name, cells in self.cells.items()}
        texts = [text for text in last.values() if text]
        is_complete = all(text for name, text in last.items() if self._positions[name] in self._needed)
        if not texts or (is_complete and self._verbatim):
            return False
        has_number = any(readings(last[name]) or last[name][:1].isdigit() for name in self._measured)
        if not has_number:
            return bool(_NOTE.match(texts[0])) or (not is_complete and _is_footnote(texts, self.lines))

        names = [text for name, text in last.items() if name not in self._measured]
        is_called_total = any(map(_TOTAL.fullmatch, names))
        lacks_its_name = bool(names) and not any(names) and len(self.lines) > 2
        if (is_called_total or lacks_its_name) and any(_sums_up(self.cells[name]) for name in self._measured):
            return True
        if is_called_total:
            self.warnings.append(f"{self._where}: row {self.lines[-1]}: {NOT_A_SUM}")
        return False

    def _pass_over_last_row(self) -> None:
        label = next(cells[-1] for cells in self.cells.values() if clean(cells[-1]))
        self._passed_over.append((self.lines[-1], label))
        del self.lines[-1]
        for cells in self.cells.values():
            del cells[-1]


def _transposed(rows: list[list[str]]) -> list[tuple[str, ...]]:
    return list(zip_longest(*rows, fillvalue=""))


# Numbers such as 1,000 that lack their quotes, and so push the later cells of their row along

_HEAD = re.compile(r"\D{0,4}\d{1,3}")
"""What stands before such a comma."""
_ANY_TAIL = re.compile(r"^\d+(?:\.\d+)?\D{0,4}$", re.M)
_THREE_DIGIT_TAIL = re.compile(r"^\d{3}(?:\.\d+)?\D{0,4}$", re.M)
_LEADING_ZERO_TAIL = re.compile(r"^0\d\d(?:\.\d+)?\D{0,4}$", re.M)


class _SplitNumbers:
    """Watches the number columns, at ``positions``, of a comma-separated file with ``width`` headings.

    A row that spills a value past the header is plainly wrong. This finds the others, in which empty cells
    at the end take up the shift.
    """

    def __init__(self, positions: Sequence[int], width: int) -> None:
        self._positions = positions
        self._width = width
        self._lengths: set[int] = set()
        self._suspects: dict[int, tuple[int, str, str]] = {}
        """For each length of row, the first line with what may be a split number, and its head and tail."""

    def watch(self, lines: Sequence[int], rows: Sequence[list[str]]) -> None:
        lengths = set(map(len, rows))
        self._lengths |= lengths
        for length in lengths - self._suspects.keys():
            same_length = rows if len(lengths) == 1 else [row for row in rows if len(row) == length]
            for at in self._positions:
                if at + 1 >= length:
                    continue
                tail = self._tail_after(at, length)
                # One search through all the next cells clears most batches.
                if not tail.search("\n".join(set(map(itemgetter(at + 1), same_length)))):
                    continue
                for line, row in zip(lines, rows, strict=True):
                    if len(row) == length and _HEAD.fullmatch(row[at]) and tail.fullmatch(row[at + 1]):
                        self._suspects.setdefault(length, (line, row[at], row[at + 1]))

    def _tail_after(self, at: int, length: int) -> re.Pattern[str]:
        """What is suspect in the next cell. In a column of numbers, only a leading zero is."""
        if length > self._width:
            return _ANY_TAIL
        return _LEADING_ZERO_TAIL if at + 1 in self._positions else _THREE_DIGIT_TAIL

    def check(self, where: str) -> None:
        """Refuse a suspect row that is longer than others, or than the header if its tail starts with 0."""
        for length, (line, head, tail) in self._suspects.items():
            if length > min(self._lengths) or (length > self._width and _LEADING_ZERO_TAIL.match(tail)):
                raise InputError(
                    f"{where}: row {line}: has more cells than others, and {head},{tail} may be one number; "
                    "if so put quotes around it, and if not give every row as many cells"
                )


# Totals and notes

NOT_A_SUM = "looks like a total, but is not the sum of the rows above, and is read as data"

_SUM_TOLERANCE = 1e-3
"""A total may differ by this share from the sum of its rows, since each of them is rounded."""
_MOST_SUMS = 20_000_000
"""Rows times labels. Beyond this, the search for subtotals would take too long."""
_SUM_WORD = (
    r"(?:grand |sub[- ]?|sous[- ]|zwischen|gesamt|end|teil|del|tussen)?"
    r"(?:totals?|totaal|total[eit]|totaux|sum|summ[ae]|somm[ae]|s[uo]ma|(?:ins)?gesamt|ergebnis|razem|celkem"
    r"|součet|yhteensä|összesen|toplam|i alt|итого|всего|σύνολο|[合小总總][计計]|합계|소계|Σ"
    r"|المجموع|الإجمالي)"
    r"(?: général| general| generale| geral)?"
)
_TOTAL = re.compile(rf"(?:{_SUM_WORD}|average|mean) ?:?", re.I)
_STARTS_OR_ENDS_IN_SUM = re.compile(rf"^{_SUM_WORD}\b|\b{_SUM_WORD}:?$", re.I)
_HOLDS_SUM = re.compile(rf"\b{_SUM_WORD}\b", re.I)
_NOTE = re.compile(
    r"(?:notes?|sources?|(?:generated|exported|printed|prepared)(?: \w+)?) ?(?::|$|\d{4})"
    r"|(?:generated|exported|printed|prepared) (?:by|on|at|from)\b|page \d|end of (?:report|file|data|table)"
    r"|[#*†]+\s|(?-i:#[A-Z]?[a-z])|//|\(?\d+ (?:rows?|records?)\b|[-=_+*` ]{3,}$",
    re.I,
)
"""How a note, a comment, a count of rows or a ruled line begins."""
_PROSE = re.compile(r"^[#*†]|: |\.$|(?:\S+ ){3}")
_SEARCHED_FOR_PROSE = 200
"""In characters."""
_MOST_FOOTNOTES = 4
"""The blank row that sets the footnotes apart may lie so many rows up."""
_WITHOUT_DIGITS = str.maketrans("", "", "0123456789")


def _announces_total_or_note(text: str) -> bool:
    """Whether the first cell of an incomplete row says that it is no data, wherever the row stands."""
    return bool(_STARTS_OR_ENDS_IN_SUM.search(text) or _TOTAL.fullmatch(text) or _NOTE.match(text))


def _is_footnote(texts: Sequence[str], lines: Sequence[int]) -> bool:
    """Whether the last of ``lines``, which is incomplete and has ``texts`` but no number, is a note."""
    recent = lines[-_MOST_FOOTNOTES - 1 :]
    is_set_apart = recent[-1] - recent[0] >= len(recent)
    return bool(_PROSE.search(texts[0][:_SEARCHED_FOR_PROSE])) or (is_set_apart and len(texts) == 1)


def _sums_up(cells: Sequence[str]) -> bool:
    """Whether the last cell of a column is the sum or the mean of those above it."""
    for mark, total in readings(cells[-1]).items():
        values = {cell: readings(cell).get(mark, 0.0) for cell in set(cells)}
        above = sum(map(values.__getitem__, cells[:-1]))
        mean = above / (len(cells) - 1)
        if total and any(math.isclose(total, each, rel_tol=_SUM_TOLERANCE) for each in (above, mean)):
            return True
    return False


def find_totals(
    texts: Sequence[NDArray[np.object_]], numbers: Sequence[NDArray[np.float64]]
) -> tuple[dict[int, str], list[int]]:
    """The rows that are called totals and add up, with their labels, and those that are only called so.

    A total sums the rows next to it, above or below. A name that merely holds the word, such as "Total air
    temperature probe", has to add up in two columns.
    """
    labels = _labels_with_sum_word(texts)
    if not labels or not numbers:
        return {}, []
    called_total = {row for row, label in labels.items() if _TOTAL.fullmatch(label)}
    if len(labels) * len(numbers[0]) > _MOST_SUMS:
        return {}, sorted(called_total)

    values = np.nan_to_num(np.column_stack(numbers))
    totals: dict[int, str] = {}
    doubtful = set(called_total)
    # Down and up again, since a total adds up only once the subtotals in its range are left out.
    for row in (*sorted(labels), *sorted(labels, reverse=True)):
        if row in totals or not values[row].any():
            continue
        data = np.delete(values, [row, *totals], axis=0)
        position = row - sum(other < row for other in totals)
        columns_needed = 1 if row in called_total else min(2, len(numbers))
        may_sum_one_row = row in called_total or bool(totals)
        for neighbours in (data[:position][::-1], data[position:]):
            agreeing = _agreeing_columns(values[row], neighbours)
            of_one_row = agreeing[:1]
            of_several_rows = agreeing[1:]
            if of_several_rows.any():
                doubtful.add(row)
            repeats_one_row = may_sum_one_row and np.count_nonzero(values[row]) in of_one_row
            if (of_several_rows >= columns_needed).any() or repeats_one_row:
                totals[row] = labels[row]
    return totals, sorted(doubtful - totals.keys())


def _labels_with_sum_word(texts: Sequence[NDArray[np.object_]]) -> dict[int, str]:
    """By row, each text that holds a word for a sum."""
    labels: dict[int, str] = {}
    for column in texts:
        distinct = set(column)
        # Names mostly differ in their numbers alone, and so are first searched only once without them.
        without_digits = set("\n".join(distinct).translate(_WITHOUT_DIGITS).split("\n"))
        if any(map(_HOLDS_SUM.search, without_digits)):
            with_word = set(filter(_HOLDS_SUM.search, distinct))
            labels |= {row: text for row, text in enumerate(column) if text in with_word}
    return labels


def _agreeing_columns(total: NDArray[np.float64], neighbours: NDArray[np.float64]) -> NDArray[np.intp]:
    """For the nearest 1, 2, 3, ... rows, the number of columns in which they add up to ``total``."""
    with np.errstate(all="ignore"):
        agree = np.isclose(neighbours.cumsum(axis=0), total, rtol=_SUM_TOLERANCE, atol=0) & (total != 0)
    return agree.sum(axis=1)
