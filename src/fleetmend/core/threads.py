"""Keeps NumPy's matrix products on one thread, where many small ones follow each other."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from fleetmend.core.run import untimed

_lock = threading.Lock()
_users = 0
_before: list[int] = []


@contextmanager
def one_thread() -> Iterator[None]:
    """Run matrix products on one thread, within a block or a decorated function.

    The threads of BLAS wait for each other at every product, which on a busy computer takes ten times as
    long as the product. The setting is the process's own, so the last block to end restores it.
    """
    global _users
    libraries = _libraries()
    with _lock:
        if not _users:
            _before[:] = [library.num_threads for library in libraries]
            for library in libraries:
                library.set_num_threads(1)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                for library, threads in zip(libraries, _before, strict=True):
                    library.set_num_threads(threads)


@cache
def _libraries() -> list[Any]:
    with untimed():
        import numpy  # noqa: F401  # Only a library that is loaded can be found.
        from threadpoolctl import ThreadpoolController

        return ThreadpoolController().select(user_api="blas").lib_controllers
