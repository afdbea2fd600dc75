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
"""The largest document. Its values take many times the memory of its text."""
MOST_DEPTH = 100
"""The deepest nesting, which keeps every later recursion well within Python's limit."""

_SEARCHED_CHARACTERS = 1000
"""So much of a line is searched by the patterns that would be slow on a very long one."""
_TOO_DEEP = f"is nested more than {MOST_DEPTH} levels deep"
_TOO_LARGE = "holds a number that is too large"
_HALF_CHARACTER = "holds half of a Unicode character"
_SURROGATE = re.compile("[\ud800-\udfff]")
_JSON_START = re.compile(r"\s*(?:\{|\[\s*[{\[\d]|//|/\*)")
_COMMENT = re.compile(r"""#[^"']*$""")
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_LONG_KEY = re.compile(rf"(?:^|[{{,])[ \t\[]*+(?:{_KEY_PART}[ \t]*+\.[ \t]*+){{{MOST_DEPTH}}}", re.M)
"""A dotted key of too many parts. tomllib would need memory in the square of their number."""
_HINTS = {
    "[\u201c\u201d\u201e\u2018\u2019]": 'use straight quotes (")',
    "[\u202f\u200b]": "the line holds a narrow or invisible space",
    r'\\[^"]': "write / between folders, not a backslash",
    r"[=:] *\d+,\d|\d%": "write a number plainly, as 0.95 or 250000",
    r"^\s*(?://|/\*)": "a comment starts with # in TOML, and JSON has none",
    r"^\s*[}\]]|,\s*[}\]]": "look for a comma after the last item",
}
"""What a line with a syntax error may hold, and the cure."""


def read_document(path: Path, warnings: list[str] | None = None) -> dict[str, Any]:
    """The keys of a TOML or JSON file, whose kind is told by its content. It adds to ``warnings``."""
    text = _read_text(path, [] if warnings is None else warnings)
    if _JSON_START.match(text):
        return parse_json(text, str(path))
    try:
        return _parse_toml(text, str(path))
    except InputError:
        # The suffix tells what the user meant the file to be, and so which error helps.
        if path.suffix.lower() == ".json":
            return parse_json(text, str(path))
        if path.suffix.lower() in (".csv", ".tsv"):
            raise InputError(f"{path}: is a table; give the TOML or JSON instance that names it") from None
        raise


def _read_text(path: Path, warnings: list[str]) -> str:
    data = read_bytes(path, MOST_BYTES)
    if data.startswith((ZIP, OLD_OFFICE)):
        raise InputError(f"{path}: is a workbook or an archive, not TOML or JSON")
    decoded = decode(data, path)
    text = decoded.text.replace("\r\n", "\n").replace("\r", "\n")
    if not text.strip():
        raise InputError(f"{path}: is empty")
    if decoded.guessed:
        _check_encoding(text, path, warnings)
    # Names are spelt as a table's cells are, so that the two match.
    return unicodedata.normalize("NFC", text).replace("\xa0", " ")


def _check_encoding(text: str, path: Path, warnings: list[str]) -> None:
    """Refuse or warn of text that is not Unicode. A comment may be in any code page, but a name may not."""
    first_foreign = None
    for number, line in enumerate(text.split("\n"), 1):
        content = _COMMENT.sub("", line[:_SEARCHED_CHARACTERS]) + line[_SEARCHED_CHARACTERS:]
        if content.isascii() or content.lstrip().startswith("#"):
            continue
        if looks_garbled(content):
            raise InputError(f"{path}: line {number}: is neither UTF-8 nor Windows-1252; save it as UTF-8")
        first_foreign = first_foreign or number
    if first_foreign:
        warnings.append(
            f"{path}: line {first_foreign}: is read as Windows-1252; if wrongly, save it as UTF-8"
        )


def parse_json(text: str, where: str) -> dict[str, Any]:
    """The keys of a JSON object. ``where`` opens each message."""

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        keys = dict(pairs)
        if len(keys) < len(pairs):
            [(repeated, _)] = Counter(key for key, _ in pairs).most_common(1)
            raise InputError(f"{where}: the key {repeated!r} is given twice in one object")
        return keys

    try:
        data = json.loads(text, object_pairs_hook=without_repeats)
    except InputError:  # It is a ValueError too.
        raise
    except json.JSONDecodeError as error:
        raise InputError(f"{where}: not valid JSON: {error}{_syntax_hint(text, error.lineno)}") from None
    except ValueError:
        raise InputError(f"{where}: {_TOO_LARGE}") from None
    except RecursionError:
        raise InputError(f"{where}: {_TOO_DEEP}") from None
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
        line = re.search(r"at line (\d+)", str(error))  # Before Python 3.14, only the message has it.
        hint = _syntax_hint(text, int(line[1])) if line else ""
        raise InputError(f"{where}: not valid TOML: {error}{hint}") from None
    except ValueError:
        raise InputError(f"{where}: {_TOO_LARGE}") from None
    except RecursionError:
        raise InputError(f"{where}: {_TOO_DEEP}") from None
    check_values(data, where)
    return data


def _syntax_hint(text: str, line: int) -> str:
    """The likely cause of a syntax error, from the look of its line."""
    content = text.split("\n", line)[line - 1][:_SEARCHED_CHARACTERS]
    for pattern, hint in _HINTS.items():
        if re.search(pattern, content):
            return f"; {hint}"
    return ""


def check_values(data: Any, where: str, location: tuple[str | int, ...] = ()) -> None:
    """Refuse what the parsers let through and nothing later could handle, or print."""
    if len(location) > MOST_DEPTH:
        raise InputError(f"{where}: {_TOO_DEEP}")
    if type(data) is list and set(map(type, data)) == {str} and all(map(str.isascii, data)):
        return  # A long list of plain names is passed at once.
    # Testing for dict first spares most values the slower test for a Mapping.
    items = data.items() if isinstance(data, (dict, Mapping)) else enumerate(data)
    for key, value in items:
        if isinstance(key, str) and not key.isascii() and _SURROGATE.search(key):
            raise _bad_value(where, location, ascii(key), _HALF_CHARACTER)
        if isinstance(value, str):
            if not value.isascii() and _SURROGATE.search(value):
                raise _bad_value(where, location, key, _HALF_CHARACTER)
        elif isinstance(value, (float, np.floating)):
            # This refuses NaN too. Infinity may mean "never", and is left to whatever reads the value.
            if not value > -np.inf:
                raise _bad_value(where, location, key, f"should be a finite number, not {value}")
        elif isinstance(value, int):
            if abs(value) > sys.float_info.max:
                raise _bad_value(where, location, key, "is too large a number")
        elif isinstance(value, (dict, list, tuple, Mapping)) or np.ndim(value):
            check_values(value, where, (*location, key))


def _bad_value(where: str, location: tuple[str | int, ...], key: str | int, cause: str) -> InputError:
    return InputError(f"{where}: {dotted([*location, key])}: {cause}")
