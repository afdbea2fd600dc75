"""Keeps two benchmarks from writing one table at once."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from fleetmend.errors import InputError
from fleetmend.files.output import transient


@contextmanager
def locked(table: Path) -> Iterator[None]:
    """Hold a lock beside the table. The system frees it when the process ends, however it ends."""
    target = table.resolve()
    lock = FileLock(target.with_name(f".{target.name}.lock"), blocking=False)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"{table}: another benchmark is writing this table") from None
    except NotImplementedError:
        pass  # Some network file systems have no locks.
    except OSError as error:
        raise InputError(f"{table}: cannot be written: {error.strerror}") from None
    with transient(Path(lock.lock_file)):
        try:
            yield
        finally:
            lock.release()
