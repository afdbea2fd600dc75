"""Finding the header of a table, and the wanted columns in it."""

import csv
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import islice

from fleetmend.errors import InputError, MissingColumnError, format_list, nearest, unknown
from fleetmend.files.cells import Grid, clean, shown
from fleetmend.files.numbers import MEASURE, MONEY
from fleetmend.files.options import Column, cure
from fleetmend.files.units import LONGEST_HEADING, parse_unit, unit_splits

SEARCHED_ROWS = 200
"""The header is sought in so many rows, below any title and notes."""
SEARCHED_CELLS = 100_000
"""In a very wide file, the search ends sooner."""

_ROWS_TO_COMPARE = 50
"""So many rows of another sheet show whether it holds more of the same table."""
_NAMING_WORDS = ("name", "id", "no", "number")
"""A column of text may have one of these after its name, as in "Part no"."""
_NAME_AND_UNIT = re.compile(r"(.+?)\s*(?:[(\[](.*)[)\]]|(?:,|/|\bin\b)?\s*([%$€£¥]))[\s*:]*", re.S)
"""As in "Cost (USD)" and "Cost in $"."""
_NAME_AND_UNIT_WORD = re.compile(
    r"(.+?)(?:[\s_,/]+in)?[\s_,/]+(usd|eur|gbp|pct|percent|h|hrs|hours|days)", re.I
)
"""As in "cost_usd" and "Age in hours"."""
_UNIT_CELL = re.compile(
    rf"[(\[](?:1/)?[^\d\s].*[)\]]|(?:1?/|per )?(?:{MEASURE}|{MONEY})(?:/{MEASURE})?|[-%]",
)
"""A cell in a row of units, such as "[kg]", "1/h" or "-"."""
_PIECES = re.compile(r"[(\[](?:ea|each|pcs?|units|-)\.?[)\]]", re.I)
"""The only unit that a count may have."""


@dataclass(frozen=True)
class Header:
    """A row of a grid, taken as its header."""

    grid: Grid
    line: int
    """Counted from 1. It is 0 for a table in memory, and for a grid without rows."""
    cells: list[str]
    matches: Mapping[str, list[int]]
    """For each column that was found, the positions of the headings that fit it best."""
    units: Sequence[str] = ()
    """The row of units under the headings, if there is one."""

    @property
    def last_line(self) -> int:
        return self.line + 1 if self.units else self.line

    @property
    def merit(self) -> tuple[int, int]:
        """The better header has more of the wanted columns, and then more headings."""
        return len(self.matches), sum(map(bool, self.cells))

    def heading(self, name: str) -> str:
        """A column's heading in the file, with its unit if there is a row of units."""
        at = self.matches[name][0]
        heading = clean(self.cells[at])
        unit = self.units[at].strip("()[]") if at < len(self.units) else ""
        return f"{heading} ({unit})" if unit else heading

    def unused(self) -> list[str]:
        """The headings of the columns that are not read."""
        used = {positions[0] for positions in self.matches.values()}
        return [clean(cell) for at, cell in enumerate(self.cells) if clean(cell) and at not in used]

    def needed(self, columns: Sequence[Column]) -> list[Column]:
        """The columns, with each that stands in for an absent one required in its place."""
        absent = {column.name for column in columns if column.required and column.name not in self.matches}
        swapped = set()
        for column in columns:
            if column.instead_of in absent and column.name in self.matches:
                swapped |= {column.name, column.instead_of}
        return [
            replace(column, required=column.name not in absent) if column.name in swapped else column
            for column in columns
        ]

    def missing(self, columns: Sequence[Column]) -> list[str]:
        """The names of the required columns that were not found."""
        required = [column.name for column in self.needed(columns) if column.required]
        return [name for name in required if name not in self.matches]


# Finding the row


def find_header(grid: Grid, columns: Sequence[Column], mapping: Mapping[str, str]) -> Header:
    """The first row that names every required column or, failing that, the row that comes nearest."""
    best = Header(grid, 0, [], {})
    rows = _first_rows(grid)
    for line, cells in rows:
        header = Header(grid, line, cells, match_headings(cells, columns, mapping))
        if len(header.matches) >= min(2, len(columns)) and not header.missing(columns):
            next_line, next_cells = next(rows, (0, []))
            return _with_units(header, columns, next_cells) if next_line == line + 1 else header
        if header.merit > best.merit:
            best = header
    return best


def _first_rows(grid: Grid) -> Iterator[tuple[int, list[str]]]:
    """The line and the cells of each row that is searched, without the empty ones."""
    rows = grid.rows()
    cells_seen = 0
    for line in range(1, SEARCHED_ROWS + 1):
        if cells_seen >= SEARCHED_CELLS:
            return
        try:
            cells = next(rows, [])
        except csv.Error:  # A title may hold quotes, and the delimiter may be the wrong one.
            continue
        if any(cells):
            cells_seen += len(cells)
            yield line, cells


def _with_units(header: Header, columns: Sequence[Column], next_row: list[str]) -> Header:
    """The header with the next row, if that holds nothing but units and gives one to a wanted column."""
    # A heading that is merged down over the row of units shows in both.
    units = ["" if cell in header.cells else clean(cell) for cell in next_row]
    measured = [column.name for column in columns if column.kind != "text"]
    positions = [header.matches[name][0] for name in measured if name in header.matches]
    gives_unit = any(units[at] for at in positions if at < len(units))
    if gives_unit and all(_is_unit(unit) for unit in units if unit):
        return replace(header, units=units)
    return header


def _is_unit(cell: str) -> bool:
    if _UNIT_CELL.fullmatch(cell):
        return True
    unit = parse_unit(cell)
    if unit is None:
        return False
    # A cell such as "100 h" is a value and a single letter may be a name, but "per 100 h" is a unit.
    return unit.power < 0 or (len(cell) > 1 and not re.search(r"\d", cell))


def splits_lone_column(header: Header) -> bool:
    """Whether the delimiter cuts into a table of one column, as a comma does with decimal commas."""
    if len(header.cells) != 1:
        return False
    return any(len(cells) > 1 for line, cells in _first_rows(header.grid) if line > header.line)


def holds_like_rows(other: Header, header: Header) -> bool:
    """Whether another sheet has rows under most of the same columns, or goes on without a header."""
    other_rows = list(islice(_first_rows(other.grid), _ROWS_TO_COMPARE))
    wanted = len(header.matches)
    enough = wanted - 1 if wanted > 3 else max(2, wanted)
    if len(other.matches.keys() & header.matches.keys()) >= enough:
        return other.line > _ROWS_TO_COMPARE or any(line > other.line for line, _ in other_rows)
    own_first = next((cells for line, cells in _first_rows(header.grid) if line > header.last_line), [])
    other_first = other_rows[0][1] if other_rows else []
    own_shape = _shape(own_first)
    return any(is_numeric for _, is_numeric in own_shape) and _shape(other_first) == own_shape


def _shape(cells: list[str]) -> list[tuple[bool, bool]]:
    """For each cell, whether it is filled and whether it starts with a digit."""
    return [(bool(cell), clean(cell)[:1].isdigit()) for cell in cells]


# Matching headings to columns


@lru_cache(maxsize=4096)
def key(heading: str) -> str:
    """What is left of a heading without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", heading.casefold()) or heading


def split_unit(heading: str) -> tuple[str, str]:
    """A heading's name and its unit, understood or not: ``Cost ($)`` as ``Cost`` and ``$``."""
    if len(heading) >= LONGEST_HEADING:
        return heading, ""
    match = _NAME_AND_UNIT.fullmatch(heading) or _NAME_AND_UNIT_WORD.fullmatch(heading)
    if not match:
        return heading, ""
    return match[1], match[match.lastindex or 2].strip()


@lru_cache(maxsize=4096)
def stems(heading: str) -> frozenset[str]:
    """The keys of a heading with and without its unit."""
    spelt_out = heading.replace("/", " per ")
    names = [heading, spelt_out, split_unit(heading)[0]]
    names += [name for name, _ in unit_splits(spelt_out)]
    return frozenset(map(key, names))


def match_headings(
    cells: list[str], columns: Sequence[Column], mapping: Mapping[str, str]
) -> dict[str, list[int]]:
    """The positions of the headings that fit each column best. ``mapping`` is the option ``columns``.

    The headings are given out from the surest kind of match to the loosest, and each serves one column.
    """
    matcher = _Matcher([clean(cell) for cell in cells])
    unmapped = [column for column in columns if column.name not in mapping]
    # Quantity (on hand) and Qty per year are other things than a quantity, so a count has no unit to drop.
    with_units = [column for column in unmapped if not _is_count(column)]

    # First by the user's headings, and then by the columns' own names. Case may tell two columns apart
    # only where the user chose the heading, or where two of the names differ in nothing else.
    matcher.by_heading({name: clean(heading) for name, heading in mapping.items()}, exact_first=True)
    names = {column.name: column.name for column in with_units}
    matcher.by_heading(names, exact_first=len(set(map(key, names))) < len(names))

    synonyms = {column.name: set(map(key, column.synonyms)) for column in with_units}
    matcher.give_out(matcher.keys, synonyms)
    matcher.give_out(matcher.keys_without_units, synonyms)

    texts = [column.name for column in with_units if column.kind == "text"]
    with_naming_word = {name: {key(name + word) for word in _NAMING_WORDS} for name in texts}
    matcher.give_out(matcher.keys_without_units, with_naming_word)

    for column in unmapped:
        matcher.by_usual_heading(column)
    return matcher.matches


def _is_count(column: Column) -> bool:
    return column.measure is not None and column.measure.kind == "count"


class _Matcher:
    """Gives out the headings of one row."""

    def __init__(self, headings: list[str]) -> None:
        self.headings = headings
        self.keys = [key(heading) for heading in headings]
        self.keys_without_units = [key(split_unit(heading)[0]) for heading in headings]
        self.matches: dict[str, list[int]] = {}
        self._taken: set[int] = set()

    def give_out(self, spellings: list[str], accepted: Mapping[str, set[str]]) -> None:
        """Give each column that has no heading yet all the free ones whose spelling it accepts."""
        for name, wanted in accepted.items():
            if name not in self.matches and not wanted.isdisjoint(spellings):
                self._take(name, [at for at, spelling in enumerate(spellings) if spelling in wanted])

    def by_heading(self, wanted: Mapping[str, str], exact_first: bool) -> None:
        """Find one heading for each column: as written, then by its key, and then without a unit."""
        if exact_first:
            self.give_out(self.headings, {name: {heading} for name, heading in wanted.items()})
        keys = {name: {key(heading)} for name, heading in wanted.items()}
        self.give_out(self.keys, keys)
        self.give_out(self.keys_without_units, keys)

    def by_usual_heading(self, column: Column) -> None:
        """Take the first of a measure's usual headings that is there. Any other is then passed over."""
        if not column.measure or column.name in self.matches:
            return
        spell = _count_keys if _is_count(column) else stems
        free = {at: spell(text) for at, text in enumerate(self.headings) if text and at not in self._taken}
        for usual in map(key, (column.name, *column.measure.headings)):
            for at, spellings in free.items():
                if usual in spellings:
                    self._take(column.name, [at])
                    return

    def _take(self, name: str, positions: list[int]) -> None:
        free = [at for at in positions if at not in self._taken]
        if free:
            self.matches[name] = free
            self._taken.update(free)


def _count_keys(heading: str) -> frozenset[str]:
    return frozenset({key(_PIECES.sub("", heading).replace("/", "per"))})


# Refusing a header


def check_mapping(mapping: Mapping[str, str], columns: Sequence[Column], where: str) -> None:
    """Refuse an option ``columns`` that names a column which is not sought."""
    names = [column.name for column in columns]
    for name in mapping:
        if name not in names:
            raise InputError(f"{where}: option columns: {unknown('column', name, names)}")


def check_header(header: Header, columns: Sequence[Column], mapping: Mapping[str, str], where: str) -> None:
    """Refuse a header that lacks a column, or that offers two for one."""
    headings = [clean(cell) for cell in header.cells if clean(cell)]
    row = f"row {header.line}" if header.line else "the header"
    listed = f"{row} has {format_list(map(shown, headings), 12)}" if headings else "no header was found"
    for name, heading in mapping.items():
        if name not in header.matches:
            raise InputError(f"{where}: has no column {heading!r}, which is to give {name}; {listed}")

    missing = header.missing(columns)
    if not missing and not header.matches:
        missing = [columns[0].name]
    if missing:
        cause = f"{where}: has no column {format_list(missing)}; {listed}"
        if hint := _unsplit_hint(headings, header.grid.delimiter):
            raise MissingColumnError(f"{cause}. {hint}", missing)
        raise MissingColumnError(cause, missing, _naming_advice(missing[0], columns, header.unused()))

    for name, positions in header.matches.items():
        if len(positions) > 1:
            rivals = " and ".join(f"{shown(header.cells[at])} (column {at + 1})" for at in positions[:2])
            are_same = len({clean(header.cells[at]) for at in positions}) < len(positions)
            advice = "rename or remove one"
            if not are_same:
                advice = cure("choose one with the option columns", advice)
            raise InputError(f"{where}: {row}: {rivals} could each be {name}; {advice}")


def _unsplit_hint(headings: Sequence[str], delimiter: str | None) -> str:
    """What to do about a lone heading, which is likely to be a whole row that was not split."""
    if len(headings) != 1:
        return ""
    if (delimiter or ",") in headings[0]:
        return "If each row stands whole in one cell, split it into columns"
    advice = cure("set the option delimiter", "separate the cells by commas")
    return f"If that is several headings, {advice}" if delimiter else ""


def _naming_advice(name: str, columns: Sequence[Column], unused: Sequence[str]) -> str:
    """How to name a missing column. Where a wrong guess would give a wrong answer, none is made."""
    opening = "Name the right one with the option columns"
    for column in columns:
        if column.instead_of == name:
            return f'{opening}: {name} = "its heading" or, for one over that, {column.name} = "its heading"'
    guess = nearest(name, unused) or "its heading"
    # Unreliability is close to reliability only in its spelling, as a total price is to a price.
    if re.search("^(?:total|extended|un)|fail", guess, re.I) and not re.search("total|^un|fail", name):
        guess = "its heading"
    right = (
        "the right heading" if guess == "its heading" else f"the heading {guess!r}, if it is the right one,"
    )
    return cure(f'{opening}: {name} = "{guess}"', f"Rename {right} to {name}")
