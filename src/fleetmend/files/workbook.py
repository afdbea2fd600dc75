"""The sheets of an XLSX workbook, as grids of cells."""

import io
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from itertools import chain, repeat
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from zipfile import ZipFile

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from fleetmend.errors import InputError, unknown
from fleetmend.files.cells import SPREADSHEET_ERROR, STORED, STORED_SHARE, UNCALCULATED, Grid, as_cell

# JOINED: The parts of an XLSX file, unpacked within bounds.


MOST_UNPACKED = 500_000_000

_MOST_INDEX_BYTES = 20_000_000
_BLOCK = 1 << 22
_BUILT_IN_FORMATS = {"9": "0%", "10": "0.00%"}


class Archive:
    def __init__(self, data: bytes, path: Path) -> None:
        self.path, self._zip = path, ZipFile(io.BytesIO(data))
        self._parts = {name.lower().replace("\\", "/"): name for name in self._zip.namelist()}
        if "xl/workbook.xml" not in self._parts:
            raise InputError(
                f"{path}: is an archive, but not an XLSX workbook; save the table as XLSX or CSV"
            )
        self._unpacked = 0
        self.count(sum(part.file_size for part in self._zip.infolist()))
        self.formats = self._formats()
        """The styles that display a number as a percentage ("%"), or with leading zeros ("000")."""
        self.text_sizes = self._text_sizes()
        """The size of each shared text."""
        targets = {
            link.get("Id"): link.get("Target", "").lower()
            for link in self._index("xl/_rels/workbook.xml.rels").iterfind("{*}Relationship")
        }
        self.sheets = {
            sheet.get("name"): "xl/" + targets.get(value, "").removeprefix("/").removeprefix("xl/")
            for sheet in self._index("xl/workbook.xml").iterfind("{*}sheets/{*}sheet")
            for name, value in sheet.items()
            if name.endswith("}id")
        }
        """The part that holds each sheet."""

    def count(self, size: int) -> None:
        """Add to the bytes that reading will take, and refuse too many."""
        self._unpacked += size
        if self._unpacked > MOST_UNPACKED:
            raise InputError(f"{self.path}: unpacks to more than {MOST_UNPACKED // 10**6} MB; save it as CSV")

    def blocks(self, part: str, element: bytes) -> Iterator[bytes]:
        """A part's XML without prefixes, in blocks that each close with the end of an ``element``."""
        with self._zip.open(self._parts[part]) as stream:
            rest = b""
            while block := stream.read(_BLOCK):
                xml = rest + block
                if b":%s>" % element in xml:
                    xml = re.sub(rb"(</?)\w+:", rb"\1", xml)
                whole, end, rest = xml.rpartition(b"</%s>" % element)
                yield whole + end
                if len(rest) > 10 * _BLOCK:
                    raise ValueError(f"an element of {part} does not end")
            yield rest

    def _text_sizes(self) -> list[int]:
        if "xl/sharedstrings.xml" not in self._parts:
            return []
        sizes: list[int] = []
        for xml in self.blocks("xl/sharedstrings.xml", b"si"):
            # calamine sets memory aside for as many texts as are announced.
            if (announced := re.search(rb"""uniqueCount=["'](\d+)""", xml)) and int(announced[1]) > 10**8:
                raise ValueError("it announces more texts than it can hold")
            sizes += map(len, re.split(rb"</si>|<si ?/>", xml)[:-1])
        return sizes

    def _formats(self) -> dict[bytes, str]:
        if "xl/styles.xml" not in self._parts:
            return {}
        styles = self._index("xl/styles.xml")
        codes = _BUILT_IN_FORMATS | {
            each.get("numFmtId", ""): each.get("formatCode", "") for each in styles.iterfind("{*}numFmts/*")
        }
        formats = {}
        for position, style in enumerate(styles.iterfind("{*}cellXfs/*")):
            code = codes.get(style.get("numFmtId", ""), "")
            # A sign that is quoted, escaped, or only there as padding (_%) scales nothing.
            if "%" in re.sub(r'"[^"]*"|[\\_*].', "", code):
                formats[b"%d" % position] = "%"
            elif re.fullmatch("0{2,30}", code):
                formats[b"%d" % position] = code
        return formats

    def _index(self, part: str) -> ElementTree.Element:
        with self._zip.open(self._parts[part]) as stream:
            return ElementTree.fromstring(stream.read(_MOST_INDEX_BYTES))


# JOINED: What calamine does not tell about a sheet: its size beforehand, its error cells and its number formats.


MOST_CELLS = 20_000_000
"""From A1 to the last row and column in use, since calamine holds that rectangle in memory."""

_LONG_TEXT = 100
_FILLED = re.compile(rb"""<c\s[^>]*?\br=["']([A-Za-z]+)(\d+)["'][^>]*+(?<!/)>""")
_ERROR = re.compile(rb"""<c(\s[^>]*?\bt=["']e["'][^>]*+)(?<!/)>(.*?)</c>""", re.S)
_NO_VALUE = re.compile(rb"<c(\s[^>]*+)>\s*<f\b[^>]*+(?:(?<=/)>|>[^<]*+</f>)\s*(?:<v ?/>|<v></v>)?\s*</c>")
_SHARED = re.compile(rb"""\bt=["']s["'][^>]*+>\s*<v>(\d+)""")
_ADDRESS = re.compile(rb"""\br=["']([A-Za-z]*)(\d+)""")
_NO_ADDRESS = re.compile(rb"""<c\b(?! r=["'][A-Z])(?![^>]*\br=["'][A-Za-z])""")

Notes = dict[int, dict[int, str]]


class SheetMetadata:
    """The cells of a sheet that need care, by row and column counted from 0.

    ``taken`` counts the cells of the sheets that are in memory already.
    """

    def __init__(self, archive: Archive, sheet: str, taken: int) -> None:
        self.width = self.height = 0
        self.faults: Notes = defaultdict(dict)
        self.styles: Notes = defaultdict(dict)
        self._row = self._column = 0
        sizes = archive.text_sizes
        has_long_texts = max(sizes, default=0) > _LONG_TEXT
        for xml in archive.blocks(archive.sheets[sheet], b"row"):
            if _NO_ADDRESS.search(xml):
                xml = re.sub(rb"<(row|c)\b([^>]*+)", self._addressed, xml)
            self._measure(xml)
            if taken + self.width * self.height > MOST_CELLS:
                raise InputError(
                    f"{archive.path}: sheet {sheet!r} reaches row {self.height:,} and column {self.width:,}, "
                    f"past the limit of {MOST_CELLS:,} cells; clear any stray cells, or save it as CSV"
                )
            if has_long_texts:  # Each cell gets its own copy of a shared text.
                archive.count(sum(max(sizes[int(at)] - _LONG_TEXT, 0) for at in _SHARED.findall(xml)))
            self._note_faults(xml)
            if archive.formats:
                styled = rb"""<c(\s[^>]*?\bs=["'](%s)["'][^>]*+)(?<!/)>""" % b"|".join(archive.formats)
                for attributes, style in re.findall(styled, xml):
                    _note(self.styles, attributes, archive.formats[style])

    def _measure(self, xml: bytes) -> None:
        if filled := _FILLED.findall(xml):
            self.width = max(self.width, *map(_column, {letters for letters, _ in filled}))
            self.height = max(self.height, *map(int, {row for _, row in filled}))

    def _note_faults(self, xml: bytes) -> None:
        if b'"e"' in xml or b"'e'" in xml:
            for attributes, content in _ERROR.findall(xml):
                error = SPREADSHEET_ERROR.search(content.decode(errors="replace").rpartition("<v>")[2])
                _note(self.faults, attributes, error[0] if error else "#VALUE!")
        if b"<f" in xml:
            for attributes in _NO_VALUE.findall(xml):
                if b'"str"' not in attributes:  # There, the value is the empty text.
                    _note(self.faults, attributes, UNCALCULATED)

    def _addressed(self, tag: re.Match[bytes]) -> bytes:
        """A cell with its address, which some programs leave out when it follows the one before."""
        address = _ADDRESS.search(tag[2])
        if tag[1] == b"row":
            self._row, self._column = int(address[2]) if address else self._row + 1, 0
            return tag[0]
        self._column = _column(address[1]) if address else self._column + 1
        return tag[0] if address else b'<c r="%s%d"%s' % (_letters(self._column), self._row, tag[2])


def _note(notes: Notes, attributes: bytes, text: str) -> None:
    if address := _ADDRESS.search(attributes):
        notes[int(address[2]) - 1][_column(address[1]) - 1] = text


@cache
def _column(letters: bytes) -> int:
    """A is 1, and AA is 27."""
    return sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(letters[:8].upper()[::-1]))


def _letters(column: int) -> bytes:
    return _letters((column - 1) // 26) + bytes([ord("A") + (column - 1) % 26]) if column else b""


def sheet_grids(data: bytes, path: Path, wanted: str | None) -> list[Grid]:
    """The sheet called ``wanted``, or else every visible one."""
    with _undamaged(path):
        archive = Archive(data, path)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        names = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
        if wanted is not None:
            names = [_choose(wanted, [sheet.name for sheet in sheets], names, path)]
        if not names:
            raise InputError(f"{path}: has no visible sheet; name a hidden one with the option sheet")
        grids, taken = [], 0
        for name in names:
            read_metadata = SheetMetadata(
                archive, name, taken
            )  # First, since it refuses what would exhaust the memory.
            taken += read_metadata.width * read_metadata.height
            rows = partial(_rows, book.get_sheet_by_name(name), read_metadata, path)
            grids.append(Grid(rows, name if len(sheets) > 1 else None))
        return grids


def _choose(wanted: str, names: list[str], visible: list[str], path: Path) -> str:
    positions = {str(position): name for position, name in enumerate(visible, 1)}
    known = positions | {name.strip().casefold(): name for name in names}
    if wanted.strip().casefold() not in known:
        raise InputError(f"{path}: option sheet: {unknown('sheet', wanted, names)}")
    return known[wanted.strip().casefold()]


@contextmanager
def _undamaged(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # Damage shows as many kinds of error, and a Rust panic is no Exception.
        raise InputError(f"{path}: is damaged, or is not an XLSX workbook ({error})") from None


def _rows(sheet: Any, read_metadata: SheetMetadata, path: Path) -> Iterator[list[str]]:
    """The rows as they are displayed: a merged cell counts in each row that it spans."""
    if sheet.start is None:
        return
    with _undamaged(path):
        merges: dict[int, list[tuple[int, int]]] = {}
        for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
            merges.setdefault(top, []).append((left, bottom))
        spanning: dict[int, tuple[int, str]] = {}
        margin = [""] * sheet.start[1]
        # To calamine, last rows that hold only errors and formulas without values are not there.
        beyond = repeat((), max(read_metadata.faults, default=0) - sheet.end[0])
        for number, values in enumerate(chain(sheet.iter_rows(), beyond)):
            row = margin + [value if type(value) is str else as_cell(value) for value in values]
            row += [""] * (max(read_metadata.width, sheet.end[1] + 1) - len(row))
            for column, fault in read_metadata.faults.get(number, {}).items():
                row[column] = fault
            for column, style in read_metadata.styles.get(number, {}).items():
                row[column] = _styled(row[column], style)
            for column, bottom in merges.get(number, ()):
                if column < len(row):
                    spanning[column] = bottom, row[column]
            for column, (bottom, cell) in spanning.items():
                if number <= bottom:
                    row[column] = cell
            yield row


def _styled(cell: str, style: str) -> str:
    """A number that is displayed as a percentage, or with leading zeros."""
    if not cell.startswith(STORED):
        return cell
    if style == "%":
        return STORED_SHARE + cell[1:]
    return STORED + cell[1:].zfill(len(style)) if cell[1:].isdecimal() else cell
