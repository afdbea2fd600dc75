"""The bytes of a file, and the text that they stand for."""

import codecs
import gzip
import io
import re
import stat
import sys
import zlib
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import IO, Any

from fleetmend.errors import InputError, nearest

MOST_BYTES = 250_000_000
ZIP, OLD_OFFICE, GZIP = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b"
STANDARD_INPUT = Path("-")

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_WESTERN = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
_STRAY_BYTES = {0xDC00 + byte: _WESTERN[byte] for byte in range(128, 256)}
_LETTER = "A-Za-zÀ-ÖØ-öø-ÿ"
_SIGN = "\x80-\x9f¡-©¬¯±¶\xb8¹¼-¿ƒ†‡\u02c6‰\u2039\u203a\u02dc„\u201a÷"
_GARBLED = re.compile(
    rf"[À-ÿ]{{3}}|[{_LETTER}][{_SIGN}]+[{_LETTER}]|[À-ÿ][{_SIGN}]|[{_SIGN}]{{2}}|[\x80-\x9fƒ]"
)


@dataclass(frozen=True)
class Decoded:
    text: str
    guessed: bool = False
    """Whether the file is not Unicode, and was taken for Windows-1252 for want of anything better."""


def read_bytes(path: Path, most: int = MOST_BYTES) -> bytes:
    """The whole of a file, or of standard input for the path ``-``, unpacked if it is gzipped."""
    data = _standard_input(sys.stdin) if path == STANDARD_INPUT else _regular_file(path, most)
    if data.startswith(GZIP):
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(most + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{path}: is a damaged gzip file ({error})") from None
    if len(data) > most:
        raise InputError(f"{path}: holds more than the limit of {most / 1e6:,.0f} MB")
    return data


@lru_cache(maxsize=1)
def _standard_input(stream: IO[Any] | None) -> bytes:
    """Kept, because a pipe can be read only once, and a log may be searched for columns several times."""
    try:
        if stream is None or stream.isatty():
            raise InputError("-: stands for standard input, and nothing is piped into it")
        data = getattr(stream, "buffer", stream).read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"-: standard input cannot be read: {error}") from None
    return data.encode() if isinstance(data, str) else data


def _regular_file(path: Path, most: int) -> bytes:
    """A pipe or a device, which might never end, is not opened."""
    try:
        mode = path.stat()
        if not stat.S_ISREG(mode.st_mode):
            what = "a folder" if stat.S_ISDIR(mode.st_mode) else "a device or a pipe"
            raise InputError(f"{path}: is {what}, not a file")
        if mode.st_size > most:
            raise InputError(f"{path}: has {mode.st_size / 1e6:,.0f} MB; the limit is {most / 1e6:,.0f} MB")
        return path.read_bytes()
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path}: no such file{_hint(path)}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None


def _hint(path: Path) -> str:
    if not str(path).isprintable():
        return "; a backslash in its name was read as an escape, so write / between folders"
    try:
        match = nearest(path.name, (other.name for other in path.parent.glob(f"*{path.suffix}")))
    except (OSError, ValueError):
        return ""
    return f"; did you mean {match!r}?" if match and match != path.name else ""


def decode(data: bytes, path: Path, encoding: str | None = None) -> Decoded:
    """Text by the file's byte-order mark, else by ``encoding``, else by the look of the bytes."""
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(data)
    guessed = False
    try:
        text = data.decode(known or "utf-8")
        if encoding:
            text.encode()  # A few codecs let lone surrogates through.
    except UnicodeError as error:
        if known:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(f"{path}: line {line}: is not valid {known}; save the file as UTF-8") from None
        text, guessed = _as_western(data), True
    # Some programs pad a file with NULs, or close it with the end-of-file mark of DOS.
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}: line {line}: holds a NUL byte, so the file is damaged or is not text")
    return Decoded(text, guessed)


def _as_western(data: bytes) -> str:
    """Windows-1252: for the whole file, or only for the stray bytes in a file that is mostly UTF-8."""
    valid = data.decode("utf-8", "ignore")
    stray = len(data) - len(valid.encode())
    if len(valid) - len(valid.encode("ascii", "ignore")) >= 2 * stray:
        return data.decode("utf-8", "surrogateescape").translate(_STRAY_BYTES)
    return codecs.charmap_decode(data, "strict", _WESTERN)[0]


def _unmarked_utf16(data: bytes) -> str | None:
    """In UTF-16, digits and punctuation have a NUL for every second byte."""
    start = data[:4096].rstrip(b"\0")
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > max(len(start) / 8, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def looks_garbled(text: str) -> bool:
    """Whether text read as Windows-1252 is unlike any Western language, and so in another code page."""
    return bool(_GARBLED.search(text))
