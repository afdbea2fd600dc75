"""A section that knows what its columns hold, so that it can be laid out for a paper."""

from dataclasses import dataclass

from fleetmend.core.view import Section


@dataclass(frozen=True)
class PaperTable(Section):
    keys: int = 1
    """How many of the first columns name a row. Each part of a table that is split repeats them."""
    is_figures: tuple[bool, ...] = ()
    """Which columns hold figures, perhaps with a status in place of some."""
