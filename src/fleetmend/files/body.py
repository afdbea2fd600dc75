"""The rows below a header: their wanted cells, without blank rows, totals and notes."""

import csv
import math
import re
from array import array
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice, zip_longest
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fleetmend.errors import InputError, format_list
from fleetmend.files.cells import clean, shown
from fleetmend.files.header import Header
from fleetmend.files.numbers import readings
from fleetmend.files.options import Column
from fleetmend.findings import Note

# JOINED: Rows that are not data: totals and notes.


UNSUMMED = "looks like a total, but is not the sum of the rows above, and is read as data"
_SUM = (
    r"(?:grand |sub[- ]?|sous[- ]|zwischen|gesamt|end|teil|del|tussen)?"
    r"(?:totals?|totaal|total[eit]|totaux|sum|summ[ae]|somm[ae]|s[uo]ma|(?:ins)?gesamt|ergebnis|razem|celkem"
    r"|součet|yhteensä|összesen|toplam|i alt|итого|всего|σύνολο|[合小总總][计計]|합계|소계|Σ"
    r"|المجموع|الإجمالي)"
    r"(?: général| general| generale| geral)?"
)
TOTAL = re.compile(rf"(?:{_SUM}|average|mean) ?:?", re.I)
_WITH_SUM = re.compile(rf"\b{_SUM}\b", re.I)
NOTE = re.compile(
    r"(?:notes?|sources?|(?:generated|exported|printed|prepared)(?: \w+)?) ?(?::|$|\d{4})"
    r"|(?:generated|exported|printed|prepared) (?:by|on|at|from)\b|page \d|end of (?:report|file|data|table)"
    r"|[#*†]+\s|(?-i:#[A-Z]?[a-z])|//|\(?\d+ (?:rows?|records?)\b|[-=_+*` ]{3,}$",
    re.I,
)
_SUBTOTAL = re.compile(rf"^{_SUM}\b|\b{_SUM}:?$", re.I)
_NO_DIGITS = str.maketrans("", "", "0123456789")
_MOST_SUMS = 20_000_000
_PROSE = re.compile(r"^[#*†]|: |\.$|(?:\S+ ){3}")


def is_label(text: str) -> bool:
    """Whether the first cell of an incomplete row announces a total or a note, wherever the row stands."""
    return bool(_SUBTOTAL.search(text) or TOTAL.fullmatch(text) or NOTE.match(text))


def is_footnote(texts: Sequence[str], lines: Sequence[int]) -> bool:
    """Whether the last of ``lines``, which is incomplete and has ``texts`` but no number, is a note."""
    # The blank row that sets the notes apart may lie a few notes up.
    recent = lines[-5:]
    apart = recent[-1] - recent[0] >= len(recent)
    return bool(_PROSE.search(texts[0][:200])) or (apart and len(texts) == 1)


def sums_up(columns: Mapping[str, Sequence[str]]) -> bool:
    """Whether the last cell of any column is the sum or the mean of those above it."""
    for cells in columns.values():
        for mark, total in readings(cells[-1]).items():
            values = {cell: readings(cell).get(mark, 0.0) for cell in set(cells)}
            above = sum(map(values.__getitem__, cells[:-1]))
            if total and any(math.isclose(total, above / n, rel_tol=1e-3) for n in (1, len(cells) - 1)):
                return True
    return False


def find_totals(
    texts: Sequence[NDArray[Any]], numbers: Sequence[NDArray[np.float64]]
) -> tuple[dict[int, str], list[int]]:
    """The rows that are called totals and add up, with their labels, and those that are only called so.

    A total sums the rows next to it, above or below. A name that merely holds the word, such as "Total air
    temperature probe", has to add up in two columns.
    """
    labels: dict[int, str] = {}
    for column in texts:
        distinct = set(column)
        # Names mostly differ in their numbers alone, and so are searched only once without them.
        if not any(map(_WITH_SUM.search, set("\n".join(distinct).translate(_NO_DIGITS).split("\n")))):
            continue
        if called := {text for text in distinct if _WITH_SUM.search(text)}:
            labels |= {row: text for row, text in enumerate(column) if text in called}
    plain = [row for row, label in labels.items() if TOTAL.fullmatch(label)]
    if not labels or not numbers or len(labels) * len(numbers[0]) > _MOST_SUMS:
        return {}, sorted(plain) if numbers else []
    values = np.nan_to_num(np.column_stack(numbers))
    totals: dict[int, str] = {}
    doubtful = set(plain)
    # A total of totals adds up only once those are left out, and so does one that has them in its range.
    for row in (*sorted(labels), *sorted(labels, reverse=True)):
        if row in totals or not values[row].any():
            continue
        data = np.delete(values, [row, *totals], axis=0)
        at, filled = row - sum(other < row for other in totals), np.count_nonzero(values[row])
        for run in (data[:at][::-1], data[at:]):
            with np.errstate(all="ignore"):
                agree = np.isclose(run.cumsum(axis=0), values[row], rtol=1e-3, atol=0) & (values[row] != 0)
            counts = agree.sum(axis=1)
            if counts[1:].any():
                doubtful.add(row)
            if (counts[1:] >= min(1 if row in plain else 2, len(numbers))).any() or (
                filled in counts[:1] and (row in plain or len(totals) > 0)
            ):
                totals[row] = labels[row]
    return totals, sorted(doubtful - totals.keys())


# JOINED: Numbers such as 1,000 that lack their quotes, and so push the later cells of their row along.


_HEAD = re.compile(r"\D{0,4}\d{1,3}")
_ANY_TAIL = re.compile(r"^\d+(?:\.\d+)?\D{0,4}$", re.M)
_THREE_DIGITS = re.compile(r"^\d{3}(?:\.\d+)?\D{0,4}$", re.M)
_LEADING_ZERO = re.compile(r"^0\d\d(?:\.\d+)?\D{0,4}$", re.M)


class SplitNumbers:
    """Watches the number columns, at ``positions``, of a comma-separated file with ``width`` headings.

    A row that spills a value past the header is plainly wrong. This finds the others, in which empty cells
    at the end take up the shift.
    """

    def __init__(self, positions: Sequence[int], width: int) -> None:
        self.positions, self.width = positions, width
        self.lengths: set[int] = set()
        self.suspects: dict[int, tuple[int, str]] = {}
        """For each length of row, the first row with what may be a split number."""

    def watch(self, lines: Sequence[int], rows: Sequence[list[str]]) -> None:
        lengths = set(map(len, rows))
        self.lengths |= lengths
        for length in lengths - self.suspects.keys():
            alike = rows if len(lengths) == 1 else [row for row in rows if len(row) == length]
            for at in (at for at in self.positions if at + 1 < length):
                tail = _LEADING_ZERO if at + 1 in self.positions else _THREE_DIGITS
                tail = _ANY_TAIL if length > self.width else tail
                if not tail.search("\n".join(set(map(itemgetter(at + 1), alike)))):
                    continue
                for line, row in zip(lines, rows, strict=True):
                    if len(row) == length and _HEAD.fullmatch(row[at]) and tail.fullmatch(row[at + 1]):
                        self.suspects.setdefault(length, (line, f"{row[at]},{row[at + 1]}"))

    def refuse(self, where: str) -> None:
        for length, (line, pair) in self.suspects.items():
            overlong = length > self.width and _LEADING_ZERO.match(pair.rpartition(",")[2])
            if overlong or length > min(self.lengths):
                raise InputError(
                    f"{where}: row {line}: has more cells than others, and {pair} may be one number; "
                    "if so put quotes around it, and if not give every row as many cells"
                )


# So few rows are alive at once that they seldom set off the garbage collector.
_BATCH = 250


class Body:
    """Gathers the wanted columns. With ``verbatim``, every complete row is data, whatever it says."""

    def __init__(self, header: Header, columns: Sequence[Column], where: str, verbatim: bool) -> None:
        found = [column for column in columns if column.name in header.matches]
        self.cells: dict[str, list[str]] = {column.name: [] for column in found}
        self.lines = array("q")
        self.unheaded: set[int] = set()
        """The positions of columns that have cells and no heading."""
        self.warnings: list[str] = []
        self._header, self._where, self._verbatim = header, where, verbatim
        self._headings = [clean(cell) for cell in header.cells]
        self._spellings = [{cell, cell.lower(), cell.upper(), cell.title()} for cell in header.cells]
        self._at = {name: header.matches[name][0] for name in self.cells}
        self._needed = [self._at[column.name] for column in found if column.required] or [*self._at.values()]
        self._measured = [column.name for column in found if column.kind != "text"]
        at_risk = [self._at[name] for name in self._measured if header.grid.delimiter == ","]
        self._shifts = SplitNumbers(at_risk, len(header.cells))
        self._passed: list[tuple[int, str]] = []

    def gather(self, most_rows: int) -> None:
        for lines, rows in self._batches():
            if lines[-1] - self._header.last_line > most_rows:
                raise InputError(f"{self._where}: has more rows than the limit of {most_rows:,}")
            columns = list(zip_longest(*rows, fillvalue=""))
            if self._is_plain(columns):
                self._take(lines, columns)
                self._shifts.watch(lines, rows)
            elif kept := [pair for pair in zip(lines, rows, strict=True) if self._is_data(*pair)]:
                self._take(
                    [line for line, _ in kept], list(zip_longest(*(row for _, row in kept), fillvalue=""))
                )
                if whole := [(line, row) for line, row in kept if len(row) > max(self._needed)]:
                    self._shifts.watch(*zip(*whole, strict=True))
        while len(self.lines) > 1 and self._ends_in_aside():
            last = [cells.pop() for cells in self.cells.values()]
            self._passed.append((self.lines.pop(), next(filter(clean, last))))
        if not self.lines:
            raise InputError(f"{self._where}: has no rows below its header in row {self._header.line}")
        self._shifts.refuse(self._where)
        if self._passed:
            passed = format_list(f"row {line} ({shown(label)})" for line, label in sorted(self._passed))
            self.warnings.append(Note(f"{self._where}: passed over totals and notes: {passed}"))

    def _batches(self) -> Iterator[tuple[range, list[list[str]]]]:
        rows = self._header.grid.rows()
        for _ in range(self._header.last_line):
            with suppress(csv.Error):
                next(rows)
        first = self._header.last_line + 1
        while True:
            batch: list[list[str]] = []
            try:
                batch.extend(islice(rows, _BATCH))
            except csv.Error:
                cause = 'a quote (") opens a cell and does not close it; write a quote within a cell as ""'
                raise InputError(f"{self._where}: row {first + len(batch)}: {cause}") from None
            if not batch:
                return
            yield range(first, first + len(batch)), batch
            first += len(batch)

    def _is_plain(self, columns: list[tuple[str, ...]]) -> bool:
        """Whether no row of a batch needs a closer look."""
        if len(columns) <= max(self._needed) or any(map(any, columns[len(self._headings) :])):
            return False
        return all(
            all(map(str.strip, columns[at])) and self._spellings[at].isdisjoint(columns[at])
            for at in self._needed
        )

    def _is_data(self, line: int, row: list[str]) -> bool:
        if not any(row):
            return False
        width = len(self._headings)
        texts = [clean(cell) for cell in row] + [""] * (width - len(row))
        if not any(texts) or (not self._verbatim and self._repeats_header(texts)):
            return False
        label = next(filter(None, texts))
        complete, spilt = all(texts[at] for at in self._needed), any(texts[width:])
        if not any(texts[at] for at in self._at.values()) or (
            NOTE.match(label) if spilt else not complete and is_label(label)
        ):
            self._passed.append((line, label))
            return False
        if spilt:
            raise InputError(
                f"{self._where}: row {line}: has {len(row)} cells, and the header has {width}; "
                f"put quotes around a cell that holds {self._header.grid.delimiter!r}"
            )
        return True

    def _repeats_header(self, texts: list[str]) -> bool:
        return all(texts[at].lower() == self._headings[at].lower() for at in self._at.values())

    def _take(self, lines: Sequence[int], columns: list[tuple[str, ...]]) -> None:
        for name, at in self._at.items():
            self.cells[name] += columns[at] if at < len(columns) else [""] * len(lines)
        self.lines.extend(lines)
        for at, (heading, column) in enumerate(zip(self._headings, columns, strict=False)):
            if not heading and at not in self.unheaded and any(map(str.strip, column)):
                self.unheaded.add(at)

    def _ends_in_aside(self) -> bool:
        """Whether the last row is a footnote, or sums up the rows above it."""
        last = {name: clean(cells[-1]) for name, cells in self.cells.items()}
        texts = [text for text in last.values() if text]
        complete = all(text for name, text in last.items() if self._at[name] in self._needed)
        if not texts or (complete and self._verbatim):
            return False
        if not any(readings(last[name]) or last[name][:1].isdigit() for name in self._measured):
            return bool(NOTE.match(texts[0])) or (not complete and is_footnote(texts, self.lines))
        names = [text for name, text in last.items() if text and name not in self._measured]
        labelled = any(map(TOTAL.fullmatch, names))
        unlabelled = not names and len(self._measured) < len(last) and len(self.lines) > 2
        if (labelled or unlabelled) and sums_up({name: self.cells[name] for name in self._measured}):
            return True
        if labelled:
            self.warnings.append(f"{self._where}: row {self.lines[-1]}: {UNSUMMED}")
        return False
