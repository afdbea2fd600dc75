"""Keeps Python's garbage collector out of work that makes many objects and no cycles."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

MANY_OBJECTS = 100_000
"""More new objects than this are worth moving past the young generations."""


@contextmanager
def collector_paused() -> Iterator[None]:
    """Pause the collector. Each collection walks every row of a table, and doubles the time to read it."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            if gc.get_count()[0] > MANY_OBJECTS and not gc.get_freeze_count():
                # This moves the new objects to the oldest generation, without two walks on the way there.
                gc.freeze()
                gc.unfreeze()
            gc.enable()
