"""CSV, TSV and their like, as grids of cells."""

import csv
import io
import re
from collections import deque
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path

from fleetmend.errors import InputError
from fleetmend.files.cells import Grid
from fleetmend.files.contents import decode
from fleetmend.files.options import TableOptions

DELIMITERS = ",;\t|"
LONGEST_LINE = 100_000

_DECLARED = re.compile(r'"?sep=([^\w"\r\n])"?[,;\t]*(?=[\r\n])', re.I)


def text_grids(data: bytes, path: Path, options: TableOptions) -> list[Grid]:
    """The file split at each delimiter that it may have. The header tells which is right."""
    decoded = decode(data, path, options.encoding)
    text = decoded.text
    if not text or text.isspace():
        raise InputError(f"{path}: is empty")
    if text.lstrip()[:1] == "<" and re.search(r"<(?:html|table|\?xml)", text[:2000], re.I):
        raise InputError(f"{path}: is a web page or XML; save the table as CSV or XLSX")
    # Looking block by block is quick, and finds every line of twice the limit.
    for start in range(0, len(text) - LONGEST_LINE, LONGEST_LINE):
        if all(text.find(end, start, start + LONGEST_LINE) < 0 for end in "\n\r"):
            line = text.count("\n", 0, start) + 1
            raise InputError(f"{path}: line {line}: is longer than the limit of {LONGEST_LINE:,} characters")
    declared = _DECLARED.match(text)
    delimiters = options.delimiter or (declared[1] if declared else DELIMITERS)
    # Lines are drawn from bytes, because StringIO would take four bytes for each character.
    encoded = text.replace("\r\r\n", "\r\n").encode()
    requoted = cache(partial(_requoted, encoded))

    def rows(mark: str) -> Iterator[list[str]]:
        return _reader(requoted(mark), mark)

    return [Grid(partial(rows, mark), None, mark, decoded.guessed) for mark in delimiters]


def _requoted(encoded: bytes, delimiter: str) -> bytes:
    """With its quotes as a strict reader expects them."""
    encoded = _trim_quoted(encoded, delimiter)
    if b'\\"' in encoded and not _is_well_formed(encoded, delimiter):
        # Databases escape a quote with a backslash. In a well-formed file, that ends a path such as "C:\".
        doubled = re.sub(rb'\\(["\\])', lambda found: b'""' if found[1] == b'"' else b"\\", encoded)
        encoded = doubled if _is_well_formed(doubled, delimiter) else encoded
    return encoded


def _is_well_formed(encoded: bytes, delimiter: str) -> bool:
    try:
        deque(_reader(encoded, delimiter), 0)
    except csv.Error:
        return False
    return True


def _reader(encoded: bytes, delimiter: str) -> Iterator[list[str]]:
    lines = io.TextIOWrapper(io.BytesIO(encoded), "utf-8", newline="")
    # Without strictness, a quote that is never closed would swallow the rows after it.
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)


def _trim_quoted(encoded: bytes, delimiter: str) -> bytes:
    """Drop the spaces after closing quotes, which a strict reader takes for damage."""
    if b'"' not in encoded or delimiter == " " or not delimiter.isascii():
        return encoded
    edge, space = re.escape(delimiter.encode()) + rb"\r\n", rb"[ ]" if delimiter == "\t" else rb"[ \t]"
    if not re.search(rb'"%s++(?![^%s])' % (space, edge), encoded):
        return encoded
    return re.sub(rb'(?<![^%s]) *+("(?:[^"]++|"")*+")%s*+' % (edge, space), rb"\1", encoded)
