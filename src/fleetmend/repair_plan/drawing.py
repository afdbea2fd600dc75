"""Draws the block diagram, with what the plan does in each box.

The diagram is first laid out on a grid of cells, with its blocks opened up as far as it stays legible.
Lengths are in cells, and y runs downwards.
"""

import math
import textwrap
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Literal, NamedTuple

from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from fleetmend.core.formatting import counted, money, percent, shortened
from fleetmend.core.result import ResultData
from fleetmend.core.view import Chart
from fleetmend.diagrams.blocks import SYSTEM, Block
from fleetmend.repair_plan.evaluate import Choice, choices_in
from fleetmend.repair_plan.instance import RepairPlan

COLUMNS = 6
ROWS = 15
"""The grid that a diagram must fit."""
OVERHANG = 0.6
"""By how much the wires of nested blocks may overrun the grid's width."""
DEEPEST = 6
"""The most levels of blocks that are opened."""
MOST_TILES = 30
"""The most boxes for a block that is too large to open."""
CAPTION = 0.35
"""The height of a line of text above a group."""
STUB = 0.06
"""How far a wire runs out of a group before it turns."""
CELL_INCHES = 0.62
"""The height of a row of boxes."""
LETTERS = 17
"""What fits across a box."""
FONT_SIZE = 7
WIRE_COLOUR = "#555555"
PAID_COLOUR = "#FBE3D1"
FAILED_COLOUR = "#B2182B"


def block_diagram(instance: RepairPlan, result: ResultData) -> Chart:
    """The chart of the system's blocks under a result's decision."""
    contents = _Contents(instance, result)
    shape = lay_out(instance.blocks, contents.cost_within)

    def draw(axes: Axes) -> None:
        _Painter(axes, contents).draw(shape, 0, 0)
        margin = (max(COLUMNS, shape.width) - shape.width) / 2 + 2 * STUB
        axes.set(xlim=(-margin, shape.width + margin), ylim=(shape.height + 0.05, -0.05))
        axes.set_axis_off()

    cost = money(result.measures["cost"], instance.currency)
    reliability = percent(result.measures["reliability"], instance.target)
    return Chart(f"The plan: cost {cost}, reliability {reliability}", draw, 0.8 + CELL_INCHES * shape.height)


def is_crowded(instance: RepairPlan) -> bool:
    """Whether there are so many components that the diagram may not show each one."""
    return len(instance.names) > MOST_TILES


# The layout


class Shape(NamedTuple):
    """A box, or a group of shapes, with its size."""

    kind: Literal["box", "rest", "series", "stack", "tiles", "lines"]
    """A box is one component or closed block, and a rest is a box for several. The parts of a series stand
    side by side, and those of a stack one above another. Tiles have no wires. Lines are a wrapped series."""
    label: str = ""
    """The name in a box, or of a group."""
    parts: Sequence["Shape"] = ()
    width: float = 1
    height: float = 1
    level: float = 0.5
    """How far below its top the wires meet it."""
    hidden: Sequence[str] = ()
    """The members that a rest stands for."""
    rule: str = ""
    """What a group's caption says after its name, such as "2 of 3"."""


def lay_out(blocks: Mapping[str, Block], weight: Callable[[str], float]) -> Shape:
    """The system's shape. Where members are too many to show, those of most ``weight`` are shown."""

    @cache
    def shape_of(name: str, depth: int) -> Shape:
        if name not in blocks or depth == 0:
            return Shape("box", name)
        block = blocks[name]
        if sum(map(len, block.lists)) <= COLUMNS * ROWS:
            for inner_depth in reversed(range(depth)):
                rows = [[shape_of(member, inner_depth) for member in row] for row in block.lists]
                opened = _opened(name, block, rows)
                if opened.width <= COLUMNS + OVERHANG and opened.height <= ROWS:
                    return opened
        return _tiles(name, block, weight)

    return shape_of(SYSTEM, DEEPEST)


def _opened(name: str, block: Block, rows: list[list[Shape]]) -> Shape:
    """A block with its members wired up. ``rows`` has their shapes, for each of the block's lists."""
    if block.series:
        return _wrapped(rows[0]) if name == SYSTEM else _series(rows[0], name)
    parts = [_series(row) for row in rows] if block.paths else rows[0]
    width = max(part.width for part in parts) + 0.2
    height = sum(part.height for part in parts) + CAPTION
    return Shape("stack", name, parts, width, height, (height + CAPTION) / 2, rule=_rule(block))


def _series(parts: Sequence[Shape], label: str = "") -> Shape:
    level = max(part.level for part in parts)
    if label:
        level += CAPTION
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
    """A block that is too large to wire up, as rows of closed boxes."""
    members = list(block.members)
    rule = _rule(block)
    if len(members) <= MOST_TILES:
        parts = [Shape("box", member) for member in members]
    else:
        members.sort(key=weight, reverse=True)
        rule += ", costliest first"
        hidden = members[MOST_TILES - 1 :]
        parts = [Shape("box", member) for member in members[: MOST_TILES - 1]]
        parts.append(Shape("rest", f"{len(hidden):,} more", hidden=hidden))
    rows = math.ceil(len(parts) / COLUMNS)
    width = min(len(parts), COLUMNS)
    return Shape("tiles", name, parts, width, rows + CAPTION, rows / 2 + CAPTION, rule=rule)


def _rule(block: Block) -> str:
    if block.paths:
        return f"network of {len(block.paths):,} paths"
    if block.series:
        return f"all {len(block.members):,} in series"
    return f"{block.k or 1:,} of {len(block.members):,}"


# The drawing


class _Contents:
    """What the plan does inside each box."""

    def __init__(self, instance: RepairPlan, result: ResultData) -> None:
        self.blocks = instance.blocks
        self.chosen = {choice.component: choice for choice in choices_in(instance, result.decision)}
        self.failed = {life.component for life in instance.components or () if not life.working}
        self.occurrences = Counter(
            name for block in self.blocks.values() for row in block.lists for name in row
        )
        self.paid_label = "paid work" if instance.actions else "copies fitted"
        self.within = cache(lambda name: self.within_any([name]))

    def within_any(self, names: Iterable[str]) -> list[Choice]:
        """The choices for the components that are, or are below, any of these names."""
        found = list(names)
        seen = set(found)
        for name in found:  # The list grows as blocks are opened.
            if name in self.blocks:
                new = [member for member in self.blocks[name].members if member not in seen]
                found += new
                seen.update(new)
        return [self.chosen[name] for name in found if name in self.chosen]

    def cost_within(self, name: str) -> float:
        return sum(choice.cost for choice in self.within(name))


@dataclass(frozen=True)
class _Painter:
    """Each method draws one kind of shape, from its top left corner."""

    axes: Axes
    contents: _Contents

    def draw(self, shape: Shape, left: float, top: float) -> None:
        if shape.kind in ("box", "rest"):
            self._box(shape, left, top)
            return
        if shape.label:
            self._caption(shape, left, top)
        groups = {"series": self._series, "stack": self._stack, "tiles": self._tiles, "lines": self._lines}
        groups[shape.kind](shape, left, top)

    def _series(self, shape: Shape, left: float, top: float) -> None:
        for part in shape.parts:
            self.draw(part, left, top + shape.level - part.level)
            left += part.width

    def _stack(self, shape: Shape, left: float, top: float) -> None:
        middle = top + shape.level
        right = left + shape.width
        top += CAPTION
        for part in shape.parts:
            start = left + (shape.width - part.width) / 2
            level = top + part.level
            self.draw(part, start, top)
            heights = [middle, middle, level, level]
            self._wire([left, left + STUB, left + STUB, start], heights)
            self._wire([right, right - STUB, right - STUB, start + part.width], heights)
            top += part.height

    def _tiles(self, shape: Shape, left: float, top: float) -> None:
        top += CAPTION
        frame = Rectangle((left, top), shape.width, shape.height - CAPTION, fill=False, color=WIRE_COLOUR)
        self.axes.add_patch(frame)
        for index, part in enumerate(shape.parts):
            row, column = divmod(index, COLUMNS)
            self._box(part, left + column, top + row, wired=False)

    def _lines(self, shape: Shape, left: float, top: float) -> None:
        for index, line in enumerate(shape.parts):
            self.draw(line, left, top)
            level = top + line.level
            right = left + line.width
            if index:
                self._wire([left - STUB, left - STUB, left], [top - CAPTION / 2, level, level])
            top += line.height + CAPTION
            if index < len(shape.parts) - 1:
                below = top - CAPTION / 2
                self._wire([right, right + STUB, right + STUB, left - STUB], [level, level, below, below])

    def _caption(self, shape: Shape, left: float, top: float) -> None:
        room = int((LETTERS + 3) * shape.width) - len(shape.rule) - 2
        text = shortened(shape.label, max(6, room))
        if shape.rule:
            text += f": {shape.rule}"
        self.axes.text(left + 0.1, top + CAPTION * 0.9, text, fontsize=FONT_SIZE, style="italic", va="bottom")

    def _box(self, shape: Shape, left: float, top: float, wired: bool = True) -> None:
        contents = self.contents
        inside = contents.within_any(shape.hidden) if shape.hidden else contents.within(shape.label)
        is_paid = any(choice.is_paid for choice in inside)
        is_repeated = wired and contents.occurrences[shape.label] > 1
        self._frame(left, top, is_paid, is_repeated)
        if any(choice.component in contents.failed for choice in inside):
            self._failure_mark(left, top, is_component=shape.label in contents.chosen)
        if wired:
            self._wire([left, left + 1], [top + 0.5, top + 0.5])
        self._centred(left + 0.5, top + 0.26, shortened(shape.label, LETTERS - 1), weight="bold")
        lines = [shortened(line, LETTERS + 2) for line in self._box_lines(shape, inside)]
        self._centred(left + 0.5, top + 0.62, "\n".join(lines))

    def _box_lines(self, shape: Shape, inside: list[Choice]) -> list[str]:
        """The two lines under a box's name: a component's choice, or a summary of all that is inside."""
        if shape.hidden or shape.label not in self.contents.chosen:
            paid = sum(choice.is_paid for choice in inside)
            cost = sum(choice.cost for choice in inside)
            return [counted(paid, "paid part"), f"cost {money(cost, None)}"]
        own = self.contents.chosen[shape.label]
        words = own.words.replace(" x ", "\N{NO-BREAK SPACE}x\N{NO-BREAK SPACE}")
        lines = textwrap.wrap(words, LETTERS + 2, max_lines=2, placeholder="…") or [""]
        if len(lines) == 1:
            lines.append(percent(own.reliability))
        return lines

    def _frame(self, left: float, top: float, is_paid: bool, is_repeated: bool) -> None:
        legend = self.contents.paid_label if is_paid else "no cost"
        if is_repeated:
            legend += ", shown more than once"
        frame = Rectangle(
            (left + 0.05, top + 0.08),
            width=0.9,
            height=0.84,
            facecolor=PAID_COLOUR if is_paid else "white",
            edgecolor="C1" if is_paid else "C7",
            linestyle="--" if is_repeated else "-",
            label=legend,
            zorder=2,
        )
        self.axes.add_patch(frame)

    def _failure_mark(self, left: float, top: float, is_component: bool) -> None:
        self.axes.plot(
            left + 0.92,
            top + 0.1,
            "X",
            label="arrived failed" if is_component else "holds a part that arrived failed",
            clip_on=False,
            color=FAILED_COLOUR,
            markeredgecolor="white",
            markersize=9,
            zorder=3,
        )

    def _centred(self, x: float, y: float, text: str, weight: str = "normal") -> None:
        self.axes.text(x, y, text, ha="center", va="center", fontsize=FONT_SIZE, weight=weight)

    def _wire(self, across: list[float], down: list[float]) -> None:
        self.axes.plot(across, down, color=WIRE_COLOUR, linewidth=0.9, zorder=1)
