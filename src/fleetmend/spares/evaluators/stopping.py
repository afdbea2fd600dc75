"""Which steps a time limit or Ctrl-C may stop half-way."""

from contextlib import AbstractContextManager, nullcontext

from fleetmend.core.run import checkpoints


def stoppable(long: bool) -> AbstractContextManager[None]:
    """A step of a few milliseconds always ends, so that a small instance has an answer at any time limit."""
    return nullcontext() if long else checkpoints(None)
