"""Whether 1,234 is about one or about a thousand."""

import re
from collections.abc import Sequence

from fleetmend.files.cells.number_column import NumberColumn
from fleetmend.files.cells.numbers import MONEY, parse_number, readings
from fleetmend.files.cells.text import STORED, CellError, shown

_SAMPLE = 1000


def settle_mark(
    column: NumberColumn, others: Sequence[NumberColumn], delimiter: str | None
) -> tuple[str, bool]:
    """A column's decimal mark, and whether it rests only on custom, so that the user should hear of it."""
    proofs, cell = column.evidence.proofs, column.evidence.doubtful
    if proofs or cell is None:
        return next(iter(proofs), "."), False
    marks = {mark for other in others for mark in other.evidence.proofs}
    settled = None if marks else _by_custom(column.cells, cell, delimiter)
    if settled := (marks.pop(), False) if len(marks) == 1 else settled:
        return _against_neighbours(column.cells, cell, *settled)
    low, high = sorted(readings(cell).values(), key=abs)
    raise CellError(cell, f'{shown(cell)} may be {low:g} or {high:g}; set the option decimal to "." or ","')


def _against_neighbours(cells: Sequence[str], doubtful: str, mark: str, warn: bool) -> tuple[str, bool]:
    """Overrule or question a mark that makes 1.250 a thousandth of the numbers around it."""
    unit = parse_number(doubtful).unit
    if mark not in doubtful or unit == "%":
        return mark, warn
    sample = {doubtful, *cells[:_SAMPLE]}
    marked = {cell for cell in sample if mark in cell and not cell.startswith(STORED)}
    sizes = [abs(readings(cell).get(mark, 0)) for cell in marked]
    # Whoever writes 1e+300 does not group thousands, so such a neighbour casts no doubt.
    neighbours = (cell for cell in sample - marked if not re.search(r"\d[eE][-+]\d", cell))
    plain = max((abs(readings(cell).get(mark, 0)) for cell in neighbours), default=0)
    money = bool(re.fullmatch(MONEY, unit))
    # Money has no third decimal, and a program that writes 640 would not write 1.250 with its last nought.
    padded = any(re.search(r"0\D*$", cell) for cell in marked)
    if max(sizes) < plain < 1000 and (money or (padded and plain > 100 * min(sizes))):
        return ("." if mark == "," else ","), True
    return mark, warn or money or plain > 10 * max(sizes) or (padded and plain > max(sizes))


def _by_custom(cells: Sequence[str], doubtful: str, delimiter: str | None) -> tuple[str, bool] | None:
    """The mark when no cell in the file proves one."""
    unit = parse_number(doubtful).unit
    used, other = ".," if "." in doubtful else ",."
    if unit in ("$", "£") or (delimiter == "," and used == "." and unit != "€"):
        return ".", False
    if unit == "%":
        return used, False
    marked = {cell for cell in cells if used in cell and not cell.startswith(STORED)}
    plain = [abs(value) for cell in set(cells) - marked if (value := readings(cell).get("."))]
    smallest = min(abs(readings(cell).get(used, 1000)) for cell in marked)
    # As in 74, 212, 1,650: the mark appears just where the numbers pass 999.
    grouped = bool(plain) and 10 * smallest < max(plain) < 1000
    if delimiter == "," and used == ",":
        return ".", not grouped
    if used == ("," if delimiter == ";" else "."):
        return None if unit or (plain and delimiter) or grouped else (used, True)
    # A program that writes 74 without decimals would not write 1.650 with its last nought.
    if grouped and any(cell.strip().endswith("0") for cell in marked):
        return other, True
    return None
