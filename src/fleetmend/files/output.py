"""Writes that lose nothing: all of a file or none of it, and never over an input."""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from fleetmend.errors import InputError


def check_target(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse a path that is a folder or a device, or one of ``inputs`` under any name."""
    if os.path.exists(path):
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
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_text(path: Path, text: str, inputs: Iterable[Path] = (), encoding: str = "utf-8") -> None:
    with atomic(path, inputs) as temporary:
        temporary.write_text(text, encoding=encoding, errors="replace", newline="")
