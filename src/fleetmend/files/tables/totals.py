"""Rows that are not data: totals and notes."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fleetmend.files.cells.numbers import readings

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
