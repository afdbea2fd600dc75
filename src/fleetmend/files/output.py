"""Writes that lose nothing: all of a file or none of it, and never over an input.

In a CSV file, text also stays text in a spreadsheet, and reads back exactly.
"""

import csv
import io
import json
import os
import shutil
import signal
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from fleetmend.errors import InputError
from fleetmend.files.cells import SPREADSHEET_ERROR, clean

_ENDING_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
"""The signals that ask a process to end, and by default do so without running any ``finally``."""
_FORMULA_STARTS = ("=", "+", "-", "@", "'")
"""What a spreadsheet takes for the start of a formula, and the apostrophe that guards against that."""

_transient: set[Path] = set()
"""The files to remove if a signal ends this process. A forked child does not own them."""
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_transient.clear)


# Whole files


def write_text(path: Path, text: str, inputs: Iterable[Path] = (), encoding: str = "utf-8") -> None:
    """Write a whole file, unless it is one of ``inputs``."""
    with atomic(path, inputs) as temporary:
        temporary.write_text(text, encoding=encoding, errors="replace", newline="")


def check_target(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse a path that is a folder or a device, or one of ``inputs`` under any name."""
    if not os.path.exists(path):
        return
    if not path.is_file():
        raise InputError(f"{path}: is not a file that can be written; name a file")
    if any(source.exists() and path.samefile(source) for source in inputs):
        raise InputError(f"{path}: is an input, and is not overwritten; choose another name")


@contextmanager
def atomic(path: Path, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """A temporary file that takes the place of ``path`` once it is whole."""
    check_target(path, inputs)
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".{uuid4().hex[:12]}.partial{path.suffix.lower()}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with transient(temporary):
            yield temporary
            with temporary.open("rb+") as written:
                os.fsync(written.fileno())
            if target.exists():
                shutil.copymode(target, temporary)
            os.replace(temporary, target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None


@contextmanager
def transient(path: Path) -> Iterator[None]:
    """Remove this file at the end, also if a signal ends the process. A program's own handlers stay."""
    unhandled = []
    if threading.current_thread() is threading.main_thread():  # No other thread may set a handler.
        unhandled = [number for number in _ENDING_SIGNALS if signal.getsignal(number) is signal.SIG_DFL]
    _transient.add(path)
    try:
        for number in unhandled:
            signal.signal(number, _remove_and_end)
        yield
    finally:
        with suppress(OSError):
            path.unlink()
        _transient.discard(path)
        for number in unhandled:
            signal.signal(number, signal.SIG_DFL)


def _remove_and_end(number: int, frame: object) -> None:
    for path in list(_transient):
        with suppress(OSError):
            path.unlink()
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
    raise SystemExit(128 + number)  # The first process of a container is not ended by a default action.


# CSV


def write_csv(path: Path, rows: Sequence[Mapping[str, object]], inputs: Iterable[Path] = ()) -> None:
    """Write rows under a header of all their keys."""
    text = csv_table(rows)
    write_text(path, text, inputs, encoding_for_excel(text))


def csv_table(rows: Sequence[Mapping[str, object]]) -> str:
    """The text of rows under a header of all their keys."""
    columns = all_keys(rows)
    return csv_text([columns]) + csv_text([row.get(column) for column in columns] for row in rows)


def all_keys(rows: Iterable[Mapping[str, object]]) -> list[str]:
    """Each key that some row has, in the order in which they first come."""
    return list(dict.fromkeys(key for row in rows for key in row))


def csv_text(records: Iterable[Iterable[object]]) -> str:
    """A line for each record, with its text guarded."""
    text = io.StringIO()
    csv.writer(text).writerows(map(guard, cells) for cells in records)
    return text.getvalue()


def encoding_for_excel(text: str) -> str:
    """UTF-8, which Excel reads as such only behind a byte-order mark. Plain ASCII needs none."""
    return "utf-8" if text.isascii() else "utf-8-sig"


def guard(cell: object) -> object:
    """Guard a text's spelling, and put an apostrophe before one that a spreadsheet would run as a formula."""
    if not isinstance(cell, str):
        return cell
    text = guard_spelling(cell)
    return f"'{cell}" if text == cell and cell.startswith(_FORMULA_STARTS) else text


def guard_spelling(text: str) -> str:
    """Guard only what `unguard` would not give back, for a cell that is known to be text.

    Text that reading would tidy or refuse, such as a name that ends in a space, goes behind an apostrophe
    as a JSON string.
    """
    if clean(text) != text or SPREADSHEET_ERROR.fullmatch(text) or not text.replace("\n", "").isprintable():
        return f"'{json.dumps(text)}"
    return f"'{text}" if text.startswith("'") and unguard(text) != text else text


def unguard(cell: str) -> str:
    """The text that `guard` was given."""
    if cell.startswith("'\""):
        with suppress(ValueError):
            return json.loads(cell[1:])
    is_guarded = cell.startswith("'") and cell[1:].startswith(_FORMULA_STARTS)
    return cell[1:] if is_guarded else cell
