"""A block diagram on a grid of cells, opened up as far as it stays legible."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Literal, NamedTuple

from fleetmend.diagrams.blocks import SYSTEM, Block

COLUMNS, ROWS, DEEPEST = 6, 15, 6
MOST_TILES = 30
CAPTION = 0.35
"""The height of a line of text above a group."""


class Shape(NamedTuple):
    kind: Literal["box", "rest", "series", "stack", "tiles", "lines"]
    label: str = ""
    """The name in a box, or the caption of a group."""
    parts: Sequence["Shape"] = ()
    width: float = 1
    height: float = 1
    level: float = 0.5
    """How far below its top the wires meet it."""
    hidden: Sequence[str] = ()
    """The members that one last box stands for."""


def lay_out(blocks: Mapping[str, Block], weight: Callable[[str], float]) -> Shape:
    """The system's shape. Where members are too many to show, those of most ``weight`` are shown."""

    @cache
    def shape(name: str, depth: int) -> Shape:
        if name not in blocks or depth == 0:
            return Shape("box", name)
        block = blocks[name]
        for inner in reversed(range(depth if sum(map(len, block.lists)) <= COLUMNS * ROWS else 0)):
            opened = _opened(name, block, [[shape(member, inner) for member in row] for row in block.lists])
            if opened.width <= COLUMNS + 0.6 and opened.height <= ROWS:
                return opened
        return _tiles(name, block, weight)

    return shape(SYSTEM, DEEPEST)


def _opened(name: str, block: Block, rows: list[list[Shape]]) -> Shape:
    if block.series:
        return _wrapped(rows[0]) if name == SYSTEM else _series(rows[0], name)
    parts = [_series(row) for row in rows] if block.paths else rows[0]
    width, height = max(part.width for part in parts) + 0.2, sum(part.height for part in parts) + CAPTION
    return Shape("stack", _caption(name, block), parts, width, height, (height + CAPTION) / 2)


def _series(parts: Sequence[Shape], label: str = "") -> Shape:
    level = max(part.level for part in parts) + (CAPTION if label else 0)
    height = level + max(part.height - part.level for part in parts)
    return Shape("series", label, parts, sum(part.width for part in parts), height, level)


def _wrapped(parts: Sequence[Shape]) -> Shape:
    """A series that goes on over several lines, like text."""
    lines: list[list[Shape]] = [[]]
    for part in parts:
        if lines[-1] and sum(other.width for other in lines[-1]) + part.width > COLUMNS + 0.05:
            lines.append([])
        lines[-1].append(part)
    rows = [_series(line) for line in lines]
    height = sum(row.height + CAPTION for row in rows) - CAPTION
    return Shape("lines", "", rows, max(row.width for row in rows), height)


def _tiles(name: str, block: Block, weight: Callable[[str], float]) -> Shape:
    members, caption = list(block.members), _caption(name, block)
    if len(members) > MOST_TILES:
        members.sort(key=weight, reverse=True)
        caption += ", costliest first"
    shown = len(members) if len(members) <= MOST_TILES else MOST_TILES - 1
    parts = [Shape("box", member) for member in members[:shown]]
    if shown < len(members):
        parts.append(Shape("rest", f"{len(members) - shown:,} more", hidden=members[shown:]))
    rows = -(-len(parts) // COLUMNS)
    return Shape("tiles", caption, parts, min(len(parts), COLUMNS), rows + CAPTION, rows / 2 + CAPTION)


def _caption(name: str, block: Block) -> str:
    count = len(block.members)
    if block.paths:
        return f"{name}\nnetwork of {len(block.paths):,} paths"
    return f"{name}\nall {count:,} in series" if block.series else f"{name}\n{block.k or 1:,} of {count:,}"
