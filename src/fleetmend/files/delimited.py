"""CSV, TSV and their like, as grids of cells."""

import csv
import io
import re
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path

from fleetmend.errors import InputError
from fleetmend.files.cells import Grid
from fleetmend.files.contents import decode
from fleetmend.files.options import TableOptions

DELIMITERS = ",;\t|"
"""Those that are tried, unless the user or the file names one."""
LONGEST_LINE = 100_000
"""In characters. A file with longer lines is no table."""

_SEARCHED_FOR_MARKUP = 2000
"""So many characters tell whether a file is a web page."""
_DECLARED_DELIMITER = re.compile(r'"?sep=([^\w"\r\n])"?[,;\t]*(?=[\r\n])', re.I)
"""Excel's first line ``sep=;``."""


def text_grids(data: bytes, path: Path, options: TableOptions) -> list[Grid]:
    """The file split at each delimiter that it may have. The header tells which is right."""
    decoded = decode(data, path, options.encoding)
    text = decoded.text
    _check_is_table(text, path)
    declared = _DECLARED_DELIMITER.match(text)
    delimiters = options.delimiter or (declared[1] if declared else DELIMITERS)
    # Lines are drawn from bytes, because StringIO would take four bytes for each character.
    encoded = text.replace("\r\r\n", "\r\n").encode()
    requoted = cache(partial(_requoted, encoded))

    def rows(delimiter: str) -> Iterator[list[str]]:
        return _strict_reader(requoted(delimiter), delimiter)

    return [
        Grid(partial(rows, each), delimiter=each, guessed_encoding=decoded.guessed) for each in delimiters
    ]


def _check_is_table(text: str, path: Path) -> None:
    if not text or text.isspace():
        raise InputError(f"{path}: is empty")
    if text.lstrip().startswith("<") and re.search(
        r"<(?:html|table|\?xml)", text[:_SEARCHED_FOR_MARKUP], re.I
    ):
        raise InputError(f"{path}: is a web page or XML; save the table as CSV or XLSX")
    # Looking block by block is quick, and finds every line of twice the limit.
    for start in range(0, len(text) - LONGEST_LINE, LONGEST_LINE):
        if all(text.find(end, start, start + LONGEST_LINE) < 0 for end in "\n\r"):
            line = text.count("\n", 0, start) + 1
            raise InputError(f"{path}: line {line}: is longer than the limit of {LONGEST_LINE:,} characters")


def _strict_reader(encoded: bytes, delimiter: str) -> Iterator[list[str]]:
    """The rows. Without strictness, a quote that is never closed would swallow the rows after it."""
    lines = io.TextIOWrapper(io.BytesIO(encoded), "utf-8", newline="")
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)


def _requoted(encoded: bytes, delimiter: str) -> bytes:
    """The file with its quotes as a strict reader expects them."""
    encoded = _without_spaces_after_quotes(encoded, delimiter)
    # Databases escape a quote with a backslash. In a well-formed file, that ends a path such as "C:\".
    if b'\\"' in encoded and not _is_well_formed(encoded, delimiter):
        doubled = re.sub(rb'\\(["\\])', lambda escape: b'""' if escape[1] == b'"' else b"\\", encoded)
        if _is_well_formed(doubled, delimiter):
            return doubled
    return encoded


def _without_spaces_after_quotes(encoded: bytes, delimiter: str) -> bytes:
    """Drop the spaces after closing quotes, which a strict reader takes for damage."""
    if b'"' not in encoded or delimiter == " " or not delimiter.isascii():
        return encoded
    edges = re.escape(delimiter.encode()) + rb"\r\n"
    space = rb"[ ]" if delimiter == "\t" else rb"[ \t]"
    spaces_before_edge = rb'"%s++(?![^%s])' % (space, edges)
    if not re.search(spaces_before_edge, encoded):
        return encoded
    padded_quoted_cell = rb'(?<![^%s]) *+("(?:[^"]++|"")*+")%s*+' % (edges, space)
    return re.sub(padded_quoted_cell, rb"\1", encoded)


def _is_well_formed(encoded: bytes, delimiter: str) -> bool:
    try:
        for _ in _strict_reader(encoded, delimiter):
            pass
    except csv.Error:
        return False
    return True
