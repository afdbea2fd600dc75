"""Finding the header of a table, and the wanted columns in it."""

import csv
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import islice

from fleetmend.errors import InputError, MissingColumnError, format_list, nearest, unknown
from fleetmend.files.cells import Grid, clean, shown
from fleetmend.files.numbers import MEASURE, MONEY
from fleetmend.files.options import Column
from fleetmend.files.units import parse_unit, splits

SEARCHED_ROWS = 200

_SEARCHED_CELLS = 100_000
_NAMING_WORDS = ("name", "id", "no", "number")
_WITH_UNIT = re.compile(r"(.+?)\s*(?:[(\[](.*)[)\]]|(?:,|/|\bin\b)?\s*([%$€£¥]))[\s*:]*", re.S)
_UNIT = re.compile(rf"[(\[](?:1/)?[^\d\s].*[)\]]|(?:1?/|per )?(?:{MEASURE}|{MONEY})(?:/{MEASURE})?|[-%]")
_PIECES = re.compile(r"[(\[](?:ea|each|pcs?|units|-)\.?[)\]]", re.I)
_WITH_WORD = re.compile(r"(.+?)(?:[\s_,/]+in)?[\s_,/]+(usd|eur|gbp|pct|percent|h|hrs|hours|days)", re.I)


@dataclass(frozen=True)
class Header:
    grid: Grid
    line: int
    cells: list[str]
    matches: Mapping[str, list[int]]
    """For each column that was found, the positions of the headings that fit it best."""
    units: Sequence[str] = ()
    """The row of units under the headings, if there is one."""

    @property
    def last_line(self) -> int:
        return self.line + bool(self.units)

    def heading(self, name: str) -> str:
        at = self.matches[name][0]
        unit = self.units[at].strip("()[]") if at < len(self.units) else ""
        return clean(self.cells[at]) + (f" ({unit})" if unit else "")

    def unused(self) -> list[str]:
        used = {positions[0] for positions in self.matches.values()}
        return [clean(cell) for at, cell in enumerate(self.cells) if clean(cell) and at not in used]

    def needed(self, columns: Sequence[Column]) -> list[Column]:
        """The columns, with each that stands in for an absent one required in its place."""
        absent = {column.name for column in columns if column.required and column.name not in self.matches}
        swapped = {
            name
            for column in columns
            if column.instead_of in absent and column.name in self.matches
            for name in (column.name, column.instead_of)
        }
        return [replace(c, required=c.name not in absent) if c.name in swapped else c for c in columns]

    def missing(self, columns: Sequence[Column]) -> list[str]:
        return [c.name for c in self.needed(columns) if c.required and c.name not in self.matches]


@lru_cache(maxsize=4096)
def key(heading: str) -> str:
    """What is left of a heading without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", heading.casefold()) or heading


def split_unit(heading: str) -> tuple[str, str]:
    """``Cost ($)`` as ``Cost`` and ``$``."""
    if len(heading) < 200 and (match := _WITH_UNIT.fullmatch(heading) or _WITH_WORD.fullmatch(heading)):
        return match[1], match[match.lastindex or 2].strip()
    return heading, ""


@lru_cache(maxsize=4096)
def stems(heading: str) -> frozenset[str]:
    """The keys of a heading with and without its unit."""
    spelt = heading.replace("/", " per ")
    names = (heading, spelt, split_unit(heading)[0], *(name for name, _ in splits(spelt)))
    return frozenset(map(key, names))


def find_header(grid: Grid, columns: Sequence[Column], mapping: Mapping[str, str]) -> Header:
    """The first row that names every required column or, failing that, the row that comes nearest."""
    best = Header(grid, 0, [], {})
    rows = _first_rows(grid)
    for line, cells in rows:
        header = Header(grid, line, cells, match_headings(cells, columns, mapping))
        if len(header.matches) >= min(2, len(columns)) and not header.missing(columns):
            return _with_units(header, columns, *next(rows, (0, [])))
        best = max(best, header, key=merit)
    return best


def _with_units(header: Header, columns: Sequence[Column], line: int, cells: list[str]) -> Header:
    """The header with the next row, if that holds nothing but units."""
    # A heading that is merged down over the row of units shows in both.
    units = ["" if cell in header.cells else clean(cell) for cell in cells]
    numbers = [header.matches[c.name][0] for c in columns if c.kind != "text" and c.name in header.matches]
    stated = any(units[at] for at in numbers if at < len(units))
    if stated and line == header.line + 1 and all(_is_unit(unit) for unit in units if unit):
        return replace(header, units=units)
    return header


def _is_unit(cell: str) -> bool:
    unit = parse_unit(cell)
    # A cell such as 100 h is a value.
    named = unit and (unit.power < 0 or (not re.search(r"\d", cell) and len(cell) > 1))
    return bool(_UNIT.fullmatch(cell) or named)


def merit(header: Header) -> tuple[int, int]:
    return len(header.matches), sum(map(bool, header.cells))


def is_like(other: Header, header: Header) -> bool:
    """Whether another sheet has rows under most of the same columns, or goes on without a header."""
    rows = [cells for line, cells in islice(_first_rows(other.grid), 50) if line > other.line]
    if other.matches:
        shared = len(other.matches.keys() & header.matches.keys())
        if shared >= max(2, len(header.matches) - (len(header.matches) > 3)):
            return bool(rows) or other.line > 50
    own = next((cells for line, cells in _first_rows(header.grid) if line > header.last_line), [])

    def kinds(cells: list[str]) -> list[tuple[bool, bool]]:
        return [(bool(cell), clean(cell)[:1].isdigit()) for cell in cells]

    first = next(_first_rows(other.grid), (0, []))[1]
    return any(numeric for _, numeric in kinds(own)) and kinds(first) == kinds(own)


def splits_lone_column(header: Header) -> bool:
    """Whether the delimiter cuts into a table of one column, as a comma does with decimal commas."""
    return len(header.cells) == 1 and any(
        len(cells) > 1 for line, cells in _first_rows(header.grid) if line > header.line
    )


def _first_rows(grid: Grid) -> Iterator[tuple[int, list[str]]]:
    rows, seen = grid.rows(), 0
    for line in range(1, SEARCHED_ROWS + 1):
        with suppress(csv.Error):  # A title may hold quotes, and the delimiter may be the wrong one.
            if seen < _SEARCHED_CELLS and any(cells := next(rows, [])):
                seen += len(cells)
                yield line, cells


def match_headings(
    cells: list[str], columns: Sequence[Column], mapping: Mapping[str, str]
) -> dict[str, list[int]]:
    """Give out the headings, from the surest kind of match to the loosest. Each serves one column."""
    exact = [clean(cell) for cell in cells]
    whole = [key(heading) for heading in exact]
    bare = [key(split_unit(heading)[0]) for heading in exact]
    mapped = {name: clean(heading) for name, heading in mapping.items()}
    # Quantity (on hand) and Qty per year are other things than a quantity, so a count has no unit to drop.
    counts = {column.name for column in columns if column.measure and column.measure.kind == "count"}
    own = {column.name: column.name for column in columns if column.name not in {*mapped, *counts}}
    synonyms = {column.name: set(map(key, column.synonyms)) for column in columns if column.name in own}
    rounds: list[tuple[list[str], Mapping[str, set[str]]]] = []
    for names in (mapped, own):
        keys = {name: {key(heading)} for name, heading in names.items()}
        # Case may tell two columns apart only where the user chose the heading, or wants both.
        if names is mapped or len(set(map(key, names))) < len(names):
            rounds.append((exact, {name: {heading} for name, heading in names.items()}))
        rounds += [(whole, keys), (bare, keys)]
    named = {
        column.name: {key(column.name + word) for word in _NAMING_WORDS}
        for column in columns
        if column.kind == "text" and column.name in own
    }
    rounds += [(whole, synonyms), (bare, synonyms), (bare, named)]
    matches: dict[str, list[int]] = {}
    taken: set[int] = set()
    for spellings, wanted in rounds:
        for name, accepted in wanted.items():
            found = [at for at, spelling in enumerate(spellings) if spelling in accepted and at not in taken]
            if found and name not in matches:
                matches[name] = found
                taken.update(found)
    # The first of the usual headings that fits is taken, and any other is reported as passed over.
    for column in columns:
        if column.measure and column.name not in {*mapped, *matches}:
            free = {
                at: {key(_PIECES.sub("", heading).replace("/", "per"))}
                if column.name in counts
                else stems(heading)
                for at, heading in enumerate(exact)
                if heading and at not in taken
            }
            usual = map(key, (column.name, *column.measure.headings))
            if found := [at for name in usual for at, spellings in free.items() if name in spellings][:1]:
                matches[column.name] = found
                taken.update(found)
    return matches


def check_mapping(mapping: Mapping[str, str], columns: Sequence[Column], where: str) -> None:
    names = [column.name for column in columns]
    for name in mapping:
        if name not in names:
            raise InputError(f"{where}: option columns: {unknown('column', name, names)}")


def _advice(name: str, columns: Sequence[Column], unused: Sequence[str]) -> str:
    """How to name a missing column. Where a wrong guess would give a wrong answer, none is made."""
    if others := [column.name for column in columns if column.instead_of == name]:
        return (
            f'Name the right one with the option columns: {name} = "its heading" or, for one over that, '
            f'{others[0]} = "its heading"'
        )
    guess = nearest(name, unused) or "its heading"
    if re.search("^(?:total|extended|un)|fail", guess, re.I) and not re.search("total|^un|fail", name):
        guess = "its heading"  # Unreliability is close to reliability only in its spelling.
    return f'Name the right one with the option columns: {name} = "{guess}"'


def check_header(header: Header, columns: Sequence[Column], mapping: Mapping[str, str], where: str) -> None:
    """Refuse a header that lacks a column, or that offers two for one."""
    headings = [clean(cell) for cell in header.cells if clean(cell)]
    row = f"row {header.line}" if header.line else "the header"
    listed = f"{row} has {format_list(map(shown, headings), 12)}" if headings else "no header was found"
    for name, heading in mapping.items():
        if name not in header.matches:
            raise InputError(f"{where}: has no column {heading!r}, which is to give {name}; {listed}")
    if missing := header.missing(columns) or ([] if header.matches else [columns[0].name]):
        cause = f"{where}: has no column {format_list(missing)}; {listed}"
        if len(headings) == 1 and (header.grid.delimiter or ",") in headings[0]:
            raise MissingColumnError(
                f"{cause}. If each row stands whole in one cell, split it into columns", missing
            )
        if len(headings) == 1 and header.grid.delimiter:
            raise MissingColumnError(
                f"{cause}. If that is several headings, set the option delimiter", missing
            )
        raise MissingColumnError(cause, missing, _advice(missing[0], columns, header.unused()))
    for name, positions in header.matches.items():
        if len(positions) > 1:
            rivals = " and ".join(f"{shown(header.cells[at])} (column {at + 1})" for at in positions[:2])
            alike = len({clean(header.cells[at]) for at in positions}) < len(positions)
            advice = "rename or remove one" if alike else "choose one with the option columns"
            raise InputError(f"{where}: {row}: {rivals} could each be {name}; {advice}")
