"""Numbers such as 1,000 that lack their quotes, and so push the later cells of their row along."""

import re
from collections.abc import Sequence
from operator import itemgetter

from fleetmend.errors import InputError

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
