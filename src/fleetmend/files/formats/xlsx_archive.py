"""The parts of an XLSX file, unpacked within bounds."""

import io
import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from zipfile import ZipFile

from fleetmend.errors import InputError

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
