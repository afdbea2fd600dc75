"""The rows below a header: their wanted cells, without blank rows, totals and notes."""

import csv
import math
import re
from array import array
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice

from fleetmend.core.errors import InputError, some
from fleetmend.files.cells import TOTAL, clean, shown
from fleetmend.files.header import Header
from fleetmend.files.numbers import readings
from fleetmend.files.options import Column

# So few rows are alive at once that they never set off the garbage collector.
_BATCH = 250
_NOTE = re.compile(
    r"(?:notes?|sources?|generated|exported|printed|prepared|page \d+|end of)\b"
    r"|[#*†]+\s|//|\(?\d+ (?:rows?|records?)\b|[-=_+ ]{3,}$",
    re.I,
)
_PROSE = re.compile(r"^[#*†]|: |\.$|(?:\S+ ){3}")
_SUBTOTAL = re.compile(r"^(?:grand |sub-? ?)?totals?\b|\b(?:sub)?total:?$", re.I)


class Body:
    """Gathers the wanted columns. With ``verbatim``, every complete row is data, whatever it says."""

    def __init__(self, header: Header, columns: Sequence[Column], where: str, verbatim: bool) -> None:
        found = [column for column in columns if column.name in header.matches]
        self.header, self.where, self.verbatim = header, where, verbatim
        self.at = {column.name: header.matches[column.name][0] for column in found}
        self.needed = [self.at[column.name] for column in found if column.required] or [*self.at.values()]
        self.measured = [column.name for column in found if column.kind != "text"]
        self.cells: dict[str, list[str]] = {name: [] for name in self.at}
        self.lines = array("q")
        self.width = len(header.cells)
        self.headings = [clean(cell) for cell in header.cells]
        self.warnings: list[str] = []
        self._unnamed = {at for at, heading in enumerate(self.headings) if not heading}
        self.unheaded: set[int] = set()
        """The positions of columns that have cells and no heading."""
        self._lengths: set[int] = set()
        self._split: dict[int, tuple[int, str]] = {}
        self._passed: list[tuple[int, str]] = []

    def gather(self, most_rows: int) -> None:
        for first, rows in self._batches():
            if first + len(rows) - 1 - self.header.line > most_rows:
                raise InputError(f"{self.where}: has more rows than the limit of {most_rows:,}")
            if not self._take_plain(first, rows):
                for line, row in enumerate(rows, first):
                    self._take(line, row)
        while self.lines and self._last_is_no_data():
            last = [cells.pop() for cells in self.cells.values()]
            self._passed.append((self.lines.pop(), next(filter(clean, last))))
        if not self.lines:
            raise InputError(f"{self.where}: has no rows below its header in row {self.header.line}")
        self._refuse_split_numbers()
        self._warn()

    def _batches(self) -> Iterator[tuple[int, list[list[str]]]]:
        rows = self.header.grid.rows()
        for _ in range(self.header.line):
            with suppress(csv.Error):
                next(rows)
        first = self.header.line + 1
        while True:
            batch: list[list[str]] = []
            try:
                batch.extend(islice(rows, _BATCH))
            except csv.Error:
                cause = 'a quote (") opens a cell and does not close it; write a quote within a cell as ""'
                raise InputError(f"{self.where}: row {first + len(batch)}: {cause}") from None
            if not batch:
                return
            yield first, batch
            first += len(batch)

    def _take_plain(self, first: int, rows: list[list[str]]) -> bool:
        """Take a batch at once, if no row in it needs a closer look."""
        if set(map(len, rows)) != {self.width}:
            return False
        columns = list(zip(*rows, strict=True))
        if any(any(columns[at]) for at in self._unnamed - self.unheaded) or any(
            not all(map(str.strip, columns[at])) or self.header.cells[at] in columns[at] for at in self.needed
        ):
            return False
        if (
            self.header.grid.delimiter == ","
            and self.width not in self._split
            and self._lengths - {self.width}
        ):
            return False
        for name, at in self.at.items():
            self.cells[name] += columns[at]
        self.lines.extend(range(first, first + len(rows)))
        self._lengths.add(self.width)
        return True

    def _take(self, line: int, row: list[str]) -> None:
        if not any(row):
            return
        texts = [clean(cell) for cell in row] + [""] * (self.width - len(row))
        if not any(texts) or (not self.verbatim and texts[: self.width] == self.headings):
            return
        label = next(filter(None, texts))
        complete = all(texts[at] for at in self.needed)
        wanted = any(texts[at] for at in self.at.values())
        aside = not complete and (_SUBTOTAL.search(label) or TOTAL.fullmatch(label) or _NOTE.match(label))
        if aside or not wanted or (any(texts[self.width :]) and _NOTE.match(label) and ":" in label):
            self._passed.append((line, label))
            return
        if any(texts[self.width :]):
            raise InputError(
                f"{self.where}: row {line}: has {len(row)} cells, and the header has {self.width}; "
                f"put quotes around a cell that holds {self.header.grid.delimiter!r}"
            )
        self._note_shape(line, len(row), texts, complete)
        for name, at in self.at.items():
            self.cells[name].append(row[at] if at < len(row) else "")
        self.lines.append(line)

    def _note_shape(self, line: int, length: int, texts: list[str], complete: bool) -> None:
        """Note what may be a number that its own comma has split, pushing the later cells along."""
        self.unheaded.update(at for at in self._unnamed if texts[at])
        if complete:
            self._lengths.add(length)
        if self.header.grid.delimiter != "," or length in self._split:
            return
        for at in (self.at[name] for name in self.measured):
            pair = ",".join(texts[at : at + 2])
            tail = r"\d+" if length > self.width else r"0\d\d"
            if re.fullmatch(rf"\D{{0,4}}\d{{1,3}},{tail}(?:\.\d+)?", pair):
                self._split.setdefault(length, (line, pair))

    def _refuse_split_numbers(self) -> None:
        for length, (line, pair) in self._split.items():
            if length > min(self._lengths, default=length):
                raise InputError(
                    f"{self.where}: row {line}: is longer than other rows, and {pair} may be one number; "
                    "if so put quotes around it, and if not give every row as many cells"
                )

    def _last_is_no_data(self) -> bool:
        """Whether the last row is a footnote, or sums up the rows above it."""
        last = {name: clean(cells[-1]) for name, cells in self.cells.items()}
        names = [text for name, text in last.items() if text and name not in self.measured]
        complete = all(text for name, text in last.items() if self.at[name] in self.needed)
        if not any(last.values()) or (complete and self.verbatim) or len(self.lines) < 2:
            return False
        if not any(readings(last[name]) or last[name][:1].isdigit() for name in self.measured):
            label = next(filter(None, last.values()))
            # The blank row that sets notes apart may lie a few notes up.
            recent = self.lines[-5:]
            apart = recent[-1] - recent[0] >= len(recent) and sum(map(bool, last.values())) == 1
            return bool(_NOTE.match(label) or (not complete and (apart or _PROSE.search(label))))
        labelled = any(map(TOTAL.fullmatch, names))
        unlabelled = not names and len(self.measured) < len(last) and len(self.lines) > 2
        if (labelled or unlabelled) and any(map(self._sums_up, self.measured)):
            return True
        if labelled and not self._passed:
            self.warnings.append(
                f"{self.where}: row {self.lines[-1]} is read as data: it looks like a total, but is no sum"
            )
        return False

    def _sums_up(self, name: str) -> bool:
        *above, last = map(readings, self.cells[name])
        for mark, total in last.items():
            value = sum(cell.get(mark, 0.0) for cell in above)
            if total and any(math.isclose(total, value / n, rel_tol=1e-3) for n in (1, len(above))):
                return True
        return False

    def _warn(self) -> None:
        if self._passed:
            rows = some(f"row {line} ({shown(label)})" for line, label in sorted(self._passed))
            self.warnings.append(f"{self.where}: passed over totals and notes: {rows}")
