"""Whether 1,234 is about one or about a thousand."""

from collections.abc import Sequence

from fleetmend.files.cells import STORED, CellError, shown
from fleetmend.files.number_column import NumberColumn
from fleetmend.files.numbers import parse_number, readings


def settle_mark(
    column: NumberColumn, others: Sequence[NumberColumn], delimiter: str | None
) -> tuple[str, bool]:
    """A column's decimal mark, and whether it rests only on custom, so that the user should hear of it."""
    proofs, cell = column.evidence.proofs, column.evidence.doubtful
    if proofs or cell is None:
        return next(iter(proofs), "."), False
    marks = {mark for other in others for mark in other.evidence.proofs}
    if len(marks) == 1:
        return marks.pop(), False
    if not marks and (settled := _by_custom(column.cells, cell, delimiter)):
        return settled
    low, high = sorted(readings(cell).values(), key=abs)
    raise CellError(cell, f'{shown(cell)} may be {low:g} or {high:g}; set the option decimal to "." or ","')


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
