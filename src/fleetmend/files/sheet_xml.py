"""What calamine does not tell about a workbook: its true size, its error cells and its number formats."""

import io
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from xml.etree import ElementTree
from zipfile import ZipFile

from fleetmend.core.errors import InputError
from fleetmend.files.cells import ERROR, UNCALCULATED

MOST_UNPACKED = 500_000_000
MOST_CELLS = 20_000_000
"""From A1 to the last row and column in use, since calamine holds that rectangle in memory."""

_MOST_INDEX_BYTES = 20_000_000
_BLOCK = 1 << 22
_BUILT_IN_FORMATS = {"9": "0%", "10": "0.00%"}
_FILLED = re.compile(rb"""<c\s[^>]*?\br=["']([A-Za-z]+)(\d+)["'][^>]*+(?<!/)>""")
_ERROR = re.compile(rb"""<c(\s[^>]*?\bt=["']e["'][^>]*+)(?<!/)>(.*?)</c>""", re.S)
_NO_VALUE = re.compile(rb"<c(\s[^>]*+)><f\b[^>]*+(?:(?<=/)>|>[^<]*+</f>)(?:<v ?/>|<v></v>)?</c>")
_ADDRESS = re.compile(rb"""\br=["']([A-Za-z]+)(\d+)""")


@dataclass
class Survey:
    """Cells that need care, by row and column counted from 0."""

    width: int = 0
    faults: dict[int, dict[int, str]] = field(default_factory=lambda: defaultdict(dict))
    styles: dict[int, dict[int, str]] = field(default_factory=lambda: defaultdict(dict))
    """Either "%", or the zeros of a format such as "000"."""


class Archive:
    def __init__(self, data: bytes, path: Path) -> None:
        self.path, self.zip = path, ZipFile(io.BytesIO(data))
        self.parts = {name.lower().replace("\\", "/"): name for name in self.zip.namelist()}
        if "xl/workbook.xml" not in self.parts:
            raise InputError(
                f"{path}: is an archive, but not an XLSX workbook; save the table as XLSX or CSV"
            )
        if sum(part.file_size for part in self.zip.infolist()) > MOST_UNPACKED:
            raise InputError(
                f"{path}: unpacks to more than {MOST_UNPACKED // 10**6} MB; save the table as CSV"
            )
        self.cells = 0
        self.formats = self._formats()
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

    def survey(self, sheet: str) -> Survey:
        survey, height = Survey(), 0
        for xml in self._blocks(self.sheets[sheet]):
            if filled := _FILLED.findall(xml):
                letters, rows = zip(*filled, strict=True)
                survey.width = max(survey.width, max(map(_column, set(letters))) + 1)
                height = max(height, *map(int, set(rows)))
            if self.cells + survey.width * height > MOST_CELLS:
                raise InputError(
                    f"{self.path}: sheet {sheet!r} reaches row {height:,} and column {survey.width:,}, "
                    f"past the limit of {MOST_CELLS:,} cells; clear any stray cells, or save it as CSV"
                )
            self._note_cells(xml, survey)
        self.cells += survey.width * height
        return survey

    def _note_cells(self, xml: bytes, survey: Survey) -> None:
        def note(notes: dict[int, dict[int, str]], attributes: bytes, text: str) -> None:
            if address := _ADDRESS.search(attributes):
                notes[int(address[2]) - 1][_column(address[1])] = text

        if b'"e"' in xml or b"'e'" in xml:
            for attributes, content in _ERROR.findall(xml):
                error = ERROR.search(content.decode(errors="replace").rpartition("<v>")[2])
                note(survey.faults, attributes, error[0] if error else "#VALUE!")
        if b"<f" in xml:
            for attributes in _NO_VALUE.findall(xml):
                if b'"str"' not in attributes:  # There, the value is the empty text.
                    note(survey.faults, attributes, UNCALCULATED)
        if self.formats:
            styled = rb"""<c(\s[^>]*?\bs=["'](%s)["'][^>]*+)(?<!/)>""" % b"|".join(self.formats)
            for attributes, style in re.findall(styled, xml):
                note(survey.styles, attributes, self.formats[style])

    def _blocks(self, part: str) -> Iterator[bytes]:
        """A sheet's XML without prefixes, cut between rows."""
        with self.zip.open(self.parts[part]) as stream:
            rest = b""
            while block := stream.read(_BLOCK):
                rows, end, rest = (rest + block).rpartition(b"row>")
                yield re.sub(rb"(</?)\w+:", rb"\1", rows + end) if b":c " in rows else rows + end
                if len(rest) > 10 * _BLOCK:
                    raise ValueError("a row does not end")
            yield rest

    def _formats(self) -> dict[bytes, str]:
        """The styles that display a number as a percentage, or with leading zeros."""
        if "xl/styles.xml" not in self.parts:
            return {}
        styles = self._index("xl/styles.xml")
        codes = _BUILT_IN_FORMATS | {
            each.get("numFmtId", ""): each.get("formatCode", "") for each in styles.iterfind("{*}numFmts/*")
        }
        formats = {}
        for position, style in enumerate(styles.iterfind("{*}cellXfs/*")):
            code = codes.get(style.get("numFmtId", ""), "")
            if "%" in re.sub(r'"[^"]*"|\\.', "", code):
                formats[b"%d" % position] = "%"
            elif re.fullmatch("0{2,30}", code):
                formats[b"%d" % position] = code
        return formats

    def _index(self, part: str) -> ElementTree.Element:
        if self.zip.getinfo(self.parts[part]).file_size > _MOST_INDEX_BYTES:
            raise ValueError(f"{part} is too large")
        return ElementTree.fromstring(self.zip.read(self.parts[part]))


@cache
def _column(letters: bytes) -> int:
    number = 0
    for letter in letters[:8].upper():
        number = number * 26 + letter - ord("A") + 1
    return number - 1
