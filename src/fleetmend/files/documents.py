"""TOML and JSON documents, however they were saved."""

import json
import re
import sys
import tomllib
import unicodedata
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fleetmend.errors import InputError, dotted
from fleetmend.files.contents import OLD_OFFICE, ZIP, decode, looks_garbled, read_bytes

MOST_BYTES = 100_000_000
MOST_DEPTH = 100

_TOO_DEEP = f"is nested more than {MOST_DEPTH} levels deep"
_TOO_LARGE = "holds a number that is too large"
_SURROGATE = re.compile("[\ud800-\udfff]")
_JSON_START = re.compile(r"\s*(?:\{|\[\s*[{\[\d]|//|/\*)")
# tomllib needs memory in the square of the number of parts of a key.
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_LONG_KEY = re.compile(rf"(?:^|[{{,])[ \t\[]*+(?:{_KEY_PART}[ \t]*+\.[ \t]*+){{{MOST_DEPTH}}}", re.M)
_HINTS = {
    "[\u201c\u201d\u201e\u2018\u2019]": 'use straight quotes (")',
    "[\u202f\u200b]": "the line holds a narrow or invisible space",
    r'\\[^"]': "write / between folders, not a backslash",
    r"[=:] *\d+,\d|\d%": "write a number plainly, as 0.95 or 250000",
    r"^\s*(?://|/\*)": "a comment starts with # in TOML, and JSON has none",
    r"^\s*[}\]]|,\s*[}\]]": "look for a comma after the last item",
}


def read_document(path: Path, warnings: list[str] | None = None) -> dict[str, Any]:
    """The keys of a TOML or JSON file, whose kind is told by its content."""
    data = read_bytes(path, MOST_BYTES)
    if data.startswith((ZIP, OLD_OFFICE)):
        raise InputError(f"{path}: is a workbook or an archive, not TOML or JSON")
    decoded = decode(data, path)
    text = decoded.text.replace("\r\n", "\n").replace("\r", "\n")
    if not text.strip():
        raise InputError(f"{path}: is empty")
    if decoded.guessed:
        _check_encoding(text, path, [] if warnings is None else warnings)
    # Names are spelt as a table's cells are, so that the two match.
    text = unicodedata.normalize("NFC", text).replace("\xa0", " ")
    if _JSON_START.match(text):
        return parse_json(text, str(path))
    try:
        return _parse_toml(text, str(path))
    except InputError:
        if path.suffix.lower() == ".json":
            return parse_json(text, str(path))
        if path.suffix.lower() in (".csv", ".tsv"):
            raise InputError(f"{path}: is a table; give the TOML or JSON instance that names it") from None
        raise


def parse_json(text: str, where: str) -> dict[str, Any]:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        keys = dict(pairs)
        if len(keys) < len(pairs):
            [(repeated, _)] = Counter(key for key, _ in pairs).most_common(1)
            raise InputError(f"{where}: the key {repeated!r} is given twice in one object")
        return keys

    try:
        data = json.loads(text, object_pairs_hook=unique)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(f"{where}: not valid JSON: {error}{_hint(text, error.lineno)}") from None
    except (RecursionError, ValueError) as error:
        raise InputError(f"{where}: {_TOO_LARGE if isinstance(error, ValueError) else _TOO_DEEP}") from None
    if not isinstance(data, dict):
        raise InputError(f"{where}: should be a JSON object")
    check_values(data, where)
    return data


def _parse_toml(text: str, where: str) -> dict[str, Any]:
    if _LONG_KEY.search(text):
        raise InputError(f"{where}: {_TOO_DEEP}")
    try:
        data = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        line = re.search(r"at line (\d+)", str(error))
        raise InputError(
            f"{where}: not valid TOML: {error}{_hint(text, int(line[1]) if line else 0)}"
        ) from None
    except (RecursionError, ValueError) as error:
        raise InputError(f"{where}: {_TOO_LARGE if isinstance(error, ValueError) else _TOO_DEEP}") from None
    check_values(data, where)
    return data


def check_values(data: Any, where: str, location: tuple[str | int, ...] = ()) -> None:
    """Refuse what the parsers let through and nothing later could handle, or print."""
    if len(location) > MOST_DEPTH:
        raise InputError(f"{where}: {_TOO_DEEP}")
    if type(data) is list and set(map(type, data)) == {str} and all(map(str.isascii, data)):
        return
    for key, value in data.items() if isinstance(data, (dict, Mapping)) else enumerate(data):
        cause: str | bool | None = None
        if isinstance(key, str) and not key.isascii() and _SURROGATE.search(key):
            key, cause = ascii(key), "holds half of a Unicode character"
        elif isinstance(value, str):
            cause = not value.isascii() and _SURROGATE.search(value) and "holds half of a Unicode character"
        elif isinstance(value, (float, np.floating)):
            # Infinity may mean "never", and is left to whatever reads the value.
            cause = not value > -np.inf and f"should be a finite number, not {value}"
        elif isinstance(value, int):
            cause = abs(value) > sys.float_info.max and "is too large a number"
        elif isinstance(value, (dict, list, tuple, Mapping)) or np.ndim(value):
            check_values(value, where, (*location, key))
        if cause:
            raise InputError(f"{where}: {dotted([*location, key])}: {cause}")


def _hint(text: str, line: int) -> str:
    """The likely cause of a syntax error, from the look of its line."""
    content = text.split("\n", line)[line - 1][:1000] if line else ""
    return next((f"; {hint}" for sign, hint in _HINTS.items() if re.search(sign, content)), "")


def _check_encoding(text: str, path: Path, warnings: list[str]) -> None:
    """A comment may be in any code page, but a name has to be read rightly."""
    lines = enumerate(
        (re.sub(r"""#[^"']*$""", "", line[:1000]) + line[1000:] for line in text.split("\n")), 1
    )
    foreign = [(number, line) for number, line in lines if not line.isascii() and line.lstrip()[:1] != "#"]
    for number, line in foreign:
        if looks_garbled(line):
            raise InputError(f"{path}: line {number}: is neither UTF-8 nor Windows-1252; save it as UTF-8")
    if foreign:
        warnings.append(
            f"{path}: line {foreign[0][0]}: is read as Windows-1252; if wrongly, save it as UTF-8"
        )
