"""Rows that are not data: totals and notes."""

import math
import re
from collections.abc import Mapping, Sequence

from fleetmend.files.numbers import readings

TOTAL = re.compile(r"(?:grand |sub-? ?)?(?:totals?|totaal|totale|sum|summe|gesamt|average|mean):?", re.I)
NOTE = re.compile(
    r"(?:notes?|sources?|(?:generated|exported|printed|prepared)(?: \w+)?) ?(?::|$|\d{4})"
    r"|(?:generated|exported|printed|prepared) (?:by|on|at|from)\b|page \d|end of (?:report|file|data|table)"
    r"|[#*†]+\s|(?-i:#[A-Z]?[a-z])|//|\(?\d+ (?:rows?|records?)\b|[-=_+*` ]{3,}$",
    re.I,
)
_SUBTOTAL = re.compile(r"^(?:grand |sub-? ?)?totals?\b|\b(?:sub)?total:?$", re.I)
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
