"""The sheets of an XLSX workbook, as grids of cells.

The library calamine reads the values. It does not tell a sheet's size beforehand, its error cells or its
number formats, so those are read here from the XML. That comes first, to refuse what would fill the memory.
"""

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

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from fleetmend.errors import InputError, unknown
from fleetmend.files.cells import SPREADSHEET_ERROR, STORED, STORED_SHARE, UNCALCULATED, Grid, as_cell
from fleetmend.files.options import cure

MOST_UNPACKED = 500_000_000
"""The most bytes that a workbook may unpack to."""
MOST_CELLS = 20_000_000
"""From A1 to the last row and column in use, since calamine holds that rectangle in memory."""


def sheet_grids(data: bytes, path: Path, wanted: str | None, preferred: str = "") -> list[Grid]:
    """The sheet called ``wanted``, or else the one called ``preferred``, or else every visible one."""
    with _refusing_damage(path):
        archive = _Archive(data, path)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        names = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
        if wanted is not None:
            names = [_choose_sheet(wanted, [sheet.name for sheet in sheets], names, path)]
        else:
            names = [name for name in names if name.casefold() == preferred] or names
        if not names:
            advice = cure("name a hidden one with the option sheet", "unhide one")
            raise InputError(f"{path}: has no visible sheet; {advice}")
        grids = []
        cells_in_memory = 0
        for name in names:
            metadata = _SheetMetadata(archive, name, cells_in_memory)
            cells_in_memory += metadata.width * metadata.height
            rows = partial(_rows, _with_merged_cells(book, name), metadata, path)
            grids.append(Grid(rows, sheet=name if len(sheets) > 1 else None))
        return grids


def _with_merged_cells(book: Any, name: str) -> CalamineSheet:
    try:
        return book.get_sheet_by_name(name, load_merged_cells=True)
    except TypeError:  # Older versions of calamine always load them, and have no such argument.
        return book.get_sheet_by_name(name)


def _choose_sheet(wanted: str, names: list[str], visible: list[str], path: Path) -> str:
    """The sheet with this name, or else at this position among the visible ones."""
    by_position = {str(position): name for position, name in enumerate(visible, 1)}
    known = by_position | {name.strip().casefold(): name for name in names}
    key = wanted.strip().casefold()
    if key not in known:
        raise InputError(f"{path}: option sheet: {unknown('sheet', wanted, names)}")
    return known[key]


@contextmanager
def _refusing_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # Damage shows as many kinds of error, and a Rust panic is no Exception.
        raise InputError(f"{path}: is damaged, or is not an XLSX workbook ({error})") from None


def _rows(sheet: CalamineSheet, metadata: "_SheetMetadata", path: Path) -> Iterator[list[str]]:
    """The rows as they are displayed: a merged cell counts in each row that it spans."""
    if sheet.start is None or sheet.end is None:
        return
    _, first_column = sheet.start
    last_row, last_column = sheet.end
    margin = [""] * first_column
    width = max(metadata.width, last_column + 1)
    with _refusing_damage(path):
        merges_from: dict[int, list[tuple[int, int]]] = {}  # By top row: the column and the bottom row.
        for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
            merges_from.setdefault(top, []).append((left, bottom))
        merged: dict[int, tuple[int, str]] = {}  # By column: the bottom row and the cell of its last merge.
        # To calamine, last rows that hold only errors and formulas without values are not there.
        unseen_rows = repeat((), max(metadata.faults, default=0) - last_row)
        for number, values in enumerate(chain(sheet.iter_rows(), unseen_rows)):
            row = margin + [value if type(value) is str else as_cell(value) for value in values]
            row += [""] * (width - len(row))
            for column, fault in metadata.faults.get(number, {}).items():
                row[column] = fault
            for column, style in metadata.styles.get(number, {}).items():
                row[column] = _styled(row[column], style)
            for column, bottom in merges_from.get(number, ()):
                if column < len(row):
                    merged[column] = (bottom, row[column])
            for column, (bottom, cell) in merged.items():
                if number <= bottom:
                    row[column] = cell
            yield row


def _styled(cell: str, style: str) -> str:
    """The cell of a number that is displayed as a percentage, or with leading zeros."""
    if not cell.startswith(STORED):
        return cell
    number = cell.removeprefix(STORED)
    if style == "%":
        return STORED_SHARE + number
    return STORED + number.zfill(len(style)) if number.isdecimal() else cell


# The parts of the file, unpacked within bounds

_BLOCK_BYTES = 1 << 22
"""So much XML is unpacked at a time."""
_LONGEST_ELEMENT = 10 * _BLOCK_BYTES
_MOST_INDEX_BYTES = 20_000_000
"""So much is read of a part that lists sheets or styles, since it is parsed whole."""
_MOST_SHARED_TEXTS = 10**8
"""calamine sets memory aside for as many texts as a file announces."""
_BUILT_IN_FORMATS = {"9": "0%", "10": "0.00%"}


class _Archive:
    """The ZIP file of a workbook."""

    def __init__(self, data: bytes, path: Path) -> None:
        self.path = path
        self._zip = ZipFile(io.BytesIO(data))
        self._parts = {name.lower().replace("\\", "/"): name for name in self._zip.namelist()}
        if "xl/workbook.xml" not in self._parts:
            raise InputError(
                f"{path}: is an archive, but not an XLSX workbook; save the table as XLSX or CSV"
            )
        self._unpacked = 0
        self.add_unpacked(sum(part.file_size for part in self._zip.infolist()))
        self.formats = self._read_formats()
        """The styles that display a number as a percentage ("%"), or with leading zeros ("000")."""
        self.text_sizes = self._read_text_sizes()
        """The size of each shared text."""
        self.sheets = self._read_sheet_parts()
        """The part that holds each sheet."""

    def add_unpacked(self, size: int) -> None:
        """Add to the bytes that reading will take, and refuse too many."""
        self._unpacked += size
        if self._unpacked > MOST_UNPACKED:
            raise InputError(f"{self.path}: unpacks to more than {MOST_UNPACKED // 10**6} MB; save it as CSV")

    def blocks(self, part: str, element: bytes) -> Iterator[bytes]:
        """A part's XML without prefixes, in blocks that each close with the end of an ``element``."""
        with self._zip.open(self._parts[part]) as stream:
            rest = b""
            while block := stream.read(_BLOCK_BYTES):
                xml = rest + block
                if b":%s>" % element in xml:
                    xml = re.sub(rb"(</?)\w+:", rb"\1", xml)
                whole, end, rest = xml.rpartition(b"</%s>" % element)
                yield whole + end
                if len(rest) > _LONGEST_ELEMENT:
                    raise ValueError(f"an element of {part} does not end")
            yield rest

    def _read_formats(self) -> dict[bytes, str]:
        if "xl/styles.xml" not in self._parts:
            return {}
        styles = self._parse("xl/styles.xml")
        codes = dict(_BUILT_IN_FORMATS)
        for number_format in styles.iterfind("{*}numFmts/*"):
            codes[number_format.get("numFmtId", "")] = number_format.get("formatCode", "")
        formats = {}
        for position, style in enumerate(styles.iterfind("{*}cellXfs/*")):
            code = codes.get(style.get("numFmtId", ""), "")
            # A sign that is quoted, escaped, or only there as padding (_%) scales nothing.
            if "%" in re.sub(r'"[^"]*"|[\\_*].', "", code):
                formats[b"%d" % position] = "%"
            elif re.fullmatch("0{2,30}", code):
                formats[b"%d" % position] = code
        return formats

    def _read_text_sizes(self) -> list[int]:
        if "xl/sharedstrings.xml" not in self._parts:
            return []
        sizes: list[int] = []
        for xml in self.blocks("xl/sharedstrings.xml", b"si"):
            announced = re.search(rb"""uniqueCount=["'](\d+)""", xml)
            if announced and int(announced[1]) > _MOST_SHARED_TEXTS:
                raise ValueError("it announces more texts than it can hold")
            sizes += map(len, re.split(rb"</si>|<si ?/>", xml)[:-1])
        return sizes

    def _read_sheet_parts(self) -> dict[str | None, str]:
        links = self._parse("xl/_rels/workbook.xml.rels").iterfind("{*}Relationship")
        targets = {link.get("Id"): link.get("Target", "").lower() for link in links}
        parts = {}
        for sheet in self._parse("xl/workbook.xml").iterfind("{*}sheets/{*}sheet"):
            for attribute, link in sheet.items():
                if attribute.endswith("}id"):
                    target = targets.get(link, "").removeprefix("/").removeprefix("xl/")
                    parts[sheet.get("name")] = f"xl/{target}"
        return parts

    def _parse(self, part: str) -> ElementTree.Element:
        with self._zip.open(self._parts[part]) as stream:
            return ElementTree.fromstring(stream.read(_MOST_INDEX_BYTES))


# What calamine does not tell about a sheet. Patterns find it many times faster than an XML parser would.

_LONG_TEXT = 100
"""Each cell gets its own copy of a shared text. Its bytes beyond these count towards `MOST_UNPACKED`."""
_FILLED_CELL = re.compile(rb"""<c\s[^>]*?\br=["']([A-Za-z]+)(\d+)["'][^>]*+(?<!/)>""")
_ERROR_CELL = re.compile(rb"""<c(\s[^>]*?\bt=["']e["'][^>]*+)(?<!/)>(.*?)</c>""", re.S)
_FORMULA_WITHOUT_VALUE = re.compile(
    rb"<c(\s[^>]*+)>\s*<f\b[^>]*+(?:(?<=/)>|>[^<]*+</f>)\s*(?:<v ?/>|<v></v>)?\s*</c>"
)
_SHARED_TEXT_CELL = re.compile(rb"""\bt=["']s["'][^>]*+>\s*<v>(\d+)""")
_CELL_WITHOUT_ADDRESS = re.compile(rb"""<c\b(?! r=["'][A-Z])(?![^>]*\br=["'][A-Za-z])""")
_ADDRESS = re.compile(rb"""\br=["'](?P<column>[A-Za-z]*)(?P<row>\d+)""")

_ByCell = dict[int, dict[int, str]]
"""A text for some cells, by row and then by column, each counted from 0."""


class _SheetMetadata:
    """A sheet's size, and its cells that need care. ``cells_in_memory`` are those of other sheets."""

    def __init__(self, archive: _Archive, sheet: str, cells_in_memory: int) -> None:
        self.width = 0
        self.height = 0
        self.faults: _ByCell = defaultdict(dict)
        """What an error cell shows, or `UNCALCULATED`."""
        self.styles: _ByCell = defaultdict(dict)
        """One of the archive's ``formats``."""
        self._last_row = 0
        self._last_column = 0
        sizes = archive.text_sizes
        has_long_texts = max(sizes, default=0) > _LONG_TEXT
        for xml in archive.blocks(archive.sheets[sheet], b"row"):
            if _CELL_WITHOUT_ADDRESS.search(xml):
                xml = re.sub(rb"<(row|c)\b([^>]*+)", self._with_address, xml)
            self._note_size(xml)
            if cells_in_memory + self.width * self.height > MOST_CELLS:
                raise InputError(
                    f"{archive.path}: sheet {sheet!r} reaches row {self.height:,} and column {self.width:,}, "
                    f"past the limit of {MOST_CELLS:,} cells; clear any stray cells, or save it as CSV"
                )
            if has_long_texts:
                copies = (sizes[int(position)] for position in _SHARED_TEXT_CELL.findall(xml))
                archive.add_unpacked(sum(max(size - _LONG_TEXT, 0) for size in copies))
            self._note_faults(xml)
            if archive.formats:
                self._note_styles(xml, archive.formats)

    def _with_address(self, tag: re.Match[bytes]) -> bytes:
        """A cell's tag with its address, which some programs leave out when it follows the one before."""
        element, attributes = tag.groups()
        address = _ADDRESS.search(attributes)
        if element == b"row":
            self._last_row = int(address["row"]) if address else self._last_row + 1
            self._last_column = 0
            return tag[0]
        if address:
            self._last_column = _column_number(address["column"])
            return tag[0]
        self._last_column += 1
        return b'<c r="%s%d"%s' % (_column_letters(self._last_column), self._last_row, attributes)

    def _note_size(self, xml: bytes) -> None:
        if filled := _FILLED_CELL.findall(xml):
            self.width = max(self.width, *map(_column_number, {letters for letters, _ in filled}))
            self.height = max(self.height, *map(int, {row for _, row in filled}))

    def _note_faults(self, xml: bytes) -> None:
        if b'"e"' in xml or b"'e'" in xml:
            for attributes, content in _ERROR_CELL.findall(xml):
                value = content.decode(errors="replace").rpartition("<v>")[2]
                error = SPREADSHEET_ERROR.search(value)
                _set_cell(self.faults, attributes, error[0] if error else "#VALUE!")
        if b"<f" in xml:
            for attributes in _FORMULA_WITHOUT_VALUE.findall(xml):
                if b'"str"' not in attributes:  # There, the value is the empty text.
                    _set_cell(self.faults, attributes, UNCALCULATED)

    def _note_styles(self, xml: bytes, formats: dict[bytes, str]) -> None:
        styled_cell = rb"""<c(\s[^>]*?\bs=["'](%s)["'][^>]*+)(?<!/)>""" % b"|".join(formats)
        for attributes, style in re.findall(styled_cell, xml):
            _set_cell(self.styles, attributes, formats[style])


def _set_cell(cells: _ByCell, attributes: bytes, text: str) -> None:
    """Keep a text for the cell whose tag has these attributes."""
    if address := _ADDRESS.search(attributes):
        cells[int(address["row"]) - 1][_column_number(address["column"]) - 1] = text


@cache
def _column_number(letters: bytes) -> int:
    """A is 1, and AA is 27."""
    number = 0
    for letter in letters[:8].upper():  # Eight letters are far past any limit.
        number = 26 * number + letter - ord("A") + 1
    return number


def _column_letters(number: int) -> bytes:
    """1 is A, and 27 is AA."""
    if not number:
        return b""
    leading, last = divmod(number - 1, 26)
    return _column_letters(leading) + bytes([ord("A") + last])
