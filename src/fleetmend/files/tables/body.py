"""The rows below a header: their wanted cells, without blank rows, totals and notes."""

import csv
from array import array
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice, zip_longest

from fleetmend.errors import InputError, format_list
from fleetmend.files.cells.numbers import readings
from fleetmend.files.cells.text import clean, shown
from fleetmend.files.options import Column
from fleetmend.files.tables import totals
from fleetmend.files.tables.header import Header
from fleetmend.files.tables.split_numbers import SplitNumbers
from fleetmend.findings import Note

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
            totals.NOTE.match(label) if spilt else not complete and totals.is_label(label)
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
            return bool(totals.NOTE.match(texts[0])) or (
                not complete and totals.is_footnote(texts, self.lines)
            )
        names = [text for name, text in last.items() if text and name not in self._measured]
        labelled = any(map(totals.TOTAL.fullmatch, names))
        unlabelled = not names and len(self._measured) < len(last) and len(self.lines) > 2
        if (labelled or unlabelled) and totals.sums_up({name: self.cells[name] for name in self._measured}):
            return True
        if labelled:
            self.warnings.append(f"{self._where}: row {self.lines[-1]}: {totals.UNSUMMED}")
        return False
