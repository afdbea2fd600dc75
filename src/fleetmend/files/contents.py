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
"""The largest file that is read, since all of it is held in memory."""
STANDARD_INPUT = Path("-")

# The first bytes of each kind of file.
ZIP = b"PK\x03\x04"
OLD_OFFICE = b"\xd0\xcf\x11\xe0"
GZIP = b"\x1f\x8b"

_BYTE_ORDER_MARKS = {
    # UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_SAMPLED_BYTES = 4096
"""So much of a file tells whether it is UTF-16 without a mark."""
_WINDOWS_1252 = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
"""The character for each byte. The five bytes that the code page leaves out stand for themselves."""
_STRAY_BYTES = {0xDC00 + byte: _WINDOWS_1252[byte] for byte in range(128, 256)}
"""The same, for the surrogates by which Python escapes a byte that is not UTF-8."""

_LETTER = "A-Za-zÀ-ÖØ-öø-ÿ"
_SIGN = "\x80-\x9f¡-©¬¯±¶\xb8¹¼-¿ƒ†‡\u02c6‰\u2039\u203a\u02dc„\u201a÷"
_GARBLED = re.compile(
    r"[À-ÿ]{3}"  # Three accented letters in a row.
    rf"|[{_LETTER}][{_SIGN}]+[{_LETTER}]"  # A sign within a word.
    rf"|[À-ÿ][{_SIGN}]|[{_SIGN}]{{2}}"  # A sign after an accented letter, or after another sign.
    r"|[\x80-\x9fƒ]"  # A character that no text uses.
)


# Bytes


def read_bytes(path: Path, most: int = MOST_BYTES) -> bytes:
    """The whole of a file, or of standard input for the path ``-``, unpacked if it is gzipped."""
    data = _read_standard_input(sys.stdin) if path == STANDARD_INPUT else _read_regular_file(path, most)
    if data.startswith(GZIP):
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(most + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{path}: is a damaged gzip file ({error})") from None
    if len(data) > most:
        raise InputError(f"{path}: holds more than the limit of {most / 1e6:,.0f} MB")
    return data


@lru_cache(maxsize=1)  # A pipe can be read only once, and a log may be searched for columns several times.
def _read_standard_input(stream: IO[Any] | None) -> bytes:
    try:
        if stream is None or stream.isatty():
            raise InputError("-: stands for standard input, and nothing is piped into it")
        data = getattr(stream, "buffer", stream).read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"-: standard input cannot be read: {error}") from None
    return data.encode() if isinstance(data, str) else data


def _read_regular_file(path: Path, most: int) -> bytes:
    """A file's bytes. A pipe or a device, which might never end, is not opened."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            what = "a folder" if stat.S_ISDIR(status.st_mode) else "a device or a pipe"
            raise InputError(f"{path}: is {what}, not a file")
        if status.st_size > most:
            raise InputError(f"{path}: has {status.st_size / 1e6:,.0f} MB; the limit is {most / 1e6:,.0f} MB")
        return path.read_bytes()
    except InputError:  # It is a ValueError too.
        raise
    except FileNotFoundError:
        raise InputError(f"{path}: no such file{_missing_file_hint(path)}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None


def _missing_file_hint(path: Path) -> str:
    if not str(path).isprintable():
        return "; a backslash in its name was read as an escape, so write / between folders"
    try:
        match = nearest(path.name, (other.name for other in path.parent.glob(f"*{path.suffix}")))
    except (OSError, ValueError):
        return ""
    return f"; did you mean {match!r}?" if match and match != path.name else ""


# Text


@dataclass(frozen=True)
class Decoded:
    """The text of a file."""

    text: str
    guessed: bool = False
    """Whether the file is not Unicode, and was taken for Windows-1252 for want of anything better."""


def decode(data: bytes, path: Path, encoding: str | None = None) -> Decoded:
    """Text by the file's byte-order mark, else by ``encoding``, else by the look of the bytes."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(data)
    guessed = False
    try:
        text = data.decode(known or "utf-8")
        if encoding:
            text.encode()  # This fails on lone surrogates, which a few codecs let through.
    except UnicodeError as error:
        if known:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(f"{path}: line {line}: is not valid {known}; save the file as UTF-8") from None
        text = _decode_windows_1252(data)
        guessed = True
    # Some programs pad a file with NULs, or close it with the end-of-file mark of DOS.
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}: line {line}: holds a NUL byte, so the file is damaged or is not text")
    return Decoded(text, guessed)


def _unmarked_utf16(data: bytes) -> str | None:
    """The kind of UTF-16 that the bytes look like: there, every second byte of a digit or comma is NUL."""
    sample = data[:_SAMPLED_BYTES].rstrip(b"\0")
    even = sample[::2].count(0)
    odd = sample[1::2].count(0)
    are_many = max(even, odd) > len(sample) / 8
    are_on_one_side = max(even, odd) > 4 * min(even, odd)
    if are_many and are_on_one_side:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode_windows_1252(data: bytes) -> str:
    """Read the whole file as Windows-1252, or only the stray bytes if the file is mostly UTF-8."""
    valid = data.decode("utf-8", "ignore")
    stray_bytes = len(data) - len(valid.encode())
    valid_accents = len(valid) - len(valid.encode("ascii", "ignore"))
    if valid_accents >= 2 * stray_bytes:
        return data.decode("utf-8", "surrogateescape").translate(_STRAY_BYTES)
    return codecs.charmap_decode(data, "strict", _WINDOWS_1252)[0]


def looks_garbled(text: str) -> bool:
    """Whether text read as Windows-1252 is unlike any Western language, and so in another code page."""
    return bool(_GARBLED.search(text))
