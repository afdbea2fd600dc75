"""What calamine does not tell about a sheet: its size beforehand, its error cells and its number formats."""

import re
from collections import defaultdict
from functools import cache

from fleetmend.errors import InputError
from fleetmend.files.cells.text import ERROR, UNCALCULATED
from fleetmend.files.formats.xlsx_archive import Archive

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
                error = ERROR.search(content.decode(errors="replace").rpartition("<v>")[2])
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
