"""Keeps two benchmarks from writing one table at once."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from fleetmend.errors import InputError


@contextmanager
def locked(table: Path) -> Iterator[None]:
    """Hold a lock beside the table. The system frees it when the process ends, however it ends."""
    target = table.resolve()
    path = target.with_name(f".{target.name}.lock")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("ab")
    except OSError as error:
        raise InputError(f"{table}: cannot be written: {error.strerror}") from None
    try:
        _lock(file)
    except (BlockingIOError, PermissionError):
        file.close()
        raise InputError(f"{table}: another benchmark is writing this table") from None
    except OSError:
        pass  # Some network file systems have no locks.
    try:
        yield
    finally:
        file.close()
        with suppress(OSError):
            path.unlink()


def _lock(file: IO[bytes]) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
