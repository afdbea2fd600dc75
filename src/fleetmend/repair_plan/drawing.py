"""Draws a block diagram, with what the plan does in each box."""

import textwrap
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from typing import Any, Literal, NamedTuple

from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from fleetmend.core.result import ResultData
from fleetmend.core.view import Chart, counted, money, percent, shortened
from fleetmend.diagrams.blocks import SYSTEM, Block
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.repair_plan.present import Choice, choices

# JOINED: A block diagram on a grid of cells, opened up as far as it stays legible.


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


CELL = 0.62
"""The height of a row of boxes, in inches."""
LETTERS = 17
"""What fits across a box."""
WIRE = "#555555"
FAILED = "#B2182B"


def block_diagram(instance: RepairPlan, result: ResultData) -> Chart:
    drawing = _Drawing(instance, result)
    shape = lay_out(instance.blocks, lambda name: sum(choice.use[0] for choice in drawing.within(name)))

    def draw(axes: Axes) -> None:
        drawing.axes = axes
        drawing.draw(shape, 0, 0)
        margin = (max(COLUMNS, shape.width) - shape.width) / 2 + 0.12
        axes.set(xlim=(-margin, shape.width + margin), ylim=(shape.height + 0.05, -0.05))
        axes.set_axis_off()

    title = f"The plan: cost {money(result.measures['cost'], instance.currency)}, reliability "
    return Chart(
        title + percent(result.measures["reliability"], instance.target), draw, 0.8 + CELL * shape.height
    )


class _Drawing:
    axes: Axes

    def __init__(self, instance: RepairPlan, result: ResultData) -> None:
        self.instance = instance
        self.chosen = {choice.component: choice for choice in choices(instance, result)}
        self.failed = {part.component for part in instance.components or () if not part.working}
        self.uses = Counter(name for block in instance.blocks.values() for row in block.lists for name in row)
        self.within = cache(lambda name: self._within([name]))

    def _within(self, names: Iterable[str]) -> list[Choice]:
        found, blocks = list(names), self.instance.blocks
        seen = set(found)
        for name in found:
            found += (new := [m for m in blocks[name].members if m not in seen] if name in blocks else [])
            seen.update(new)
        return [self.chosen[name] for name in found if name in self.chosen]

    def draw(self, shape: Shape, left: float, top: float) -> None:
        """Draw a shape from its top left corner."""
        if shape.kind in ("box", "rest"):
            return self._box(shape, left, top)
        if shape.label:
            self._caption(shape, left, top)
        kinds = {"series": self._series, "stack": self._stack, "tiles": self._tiles, "lines": self._lines}
        kinds[shape.kind](shape, left, top)

    def _series(self, shape: Shape, left: float, top: float) -> None:
        for part in shape.parts:
            self.draw(part, left, top + shape.level - part.level)
            left += part.width

    def _stack(self, shape: Shape, left: float, top: float) -> None:
        middle, right, top = top + shape.level, left + shape.width, top + CAPTION
        for part in shape.parts:
            start, level = left + (shape.width - part.width) / 2, top + part.level
            self.draw(part, start, top)
            self._wire([left, left + 0.06, left + 0.06, start], [middle, middle, level, level])
            self._wire(
                [right, right - 0.06, right - 0.06, start + part.width], [middle, middle, level, level]
            )
            top += part.height

    def _tiles(self, shape: Shape, left: float, top: float) -> None:
        frame = Rectangle((left, top + CAPTION), shape.width, shape.height - CAPTION, fill=False, color=WIRE)
        self.axes.add_patch(frame)
        for index, part in enumerate(shape.parts):
            self._box(part, left + index % COLUMNS, top + CAPTION + index // COLUMNS, wired=False)

    def _lines(self, shape: Shape, left: float, top: float) -> None:
        for index, line in enumerate(shape.parts):
            self.draw(line, left, top)
            level, right = top + line.level, left + line.width
            if index:
                self._wire([left - 0.06, left - 0.06, left], [top - CAPTION / 2, level, level])
            top += line.height + CAPTION
            if index < len(shape.parts) - 1:
                below = top - CAPTION / 2
                self._wire([right, right + 0.06, right + 0.06, left - 0.06], [level, level, below, below])

    def _caption(self, shape: Shape, left: float, top: float) -> None:
        name, _, rule = shape.label.rpartition("\n") if shape.kind != "series" else (shape.label, "", "")
        room = int((LETTERS + 3) * shape.width) - len(rule) - 2
        text = ": ".join(filter(None, [shortened(name, max(6, room)), rule]))
        self.axes.text(left + 0.1, top + CAPTION * 0.9, text, fontsize=7, style="italic", va="bottom")

    def _box(self, shape: Shape, left: float, top: float, wired: bool = True) -> None:
        inside = self._within(shape.hidden) if shape.hidden else self.within(shape.label)
        paid, cost = sum(choice.paid for choice in inside), sum(choice.use[0] for choice in inside)
        if not shape.hidden and (own := self.chosen.get(shape.label)):
            words = own.words.replace(" x ", "\N{NO-BREAK SPACE}x\N{NO-BREAK SPACE}")
            lines = textwrap.wrap(words, LETTERS + 2, max_lines=2, placeholder="…") or [""]
            lines += [percent(own.reliability)][: 2 - len(lines)]
        else:
            lines = [counted(paid, "paid part"), f"cost {money(cost, None)}"]
        shared = self.uses[shape.label] > 1 and wired
        label = ("paid work" if self.instance.actions else "copies fitted") if paid else "no cost"
        face, edge = ("#FBE3D1", "C1") if paid else ("white", "C7")
        box = Rectangle((left + 0.05, top + 0.08), 0.9, 0.84, facecolor=face, edgecolor=edge, zorder=2)
        box.set(linestyle="--" if shared else "-", label=label + (", shown more than once" if shared else ""))
        self.axes.add_patch(box)
        if any(choice.component in self.failed for choice in inside):
            words = "arrived failed" if shape.label in self.chosen else "holds a part that arrived failed"
            mark: dict[str, Any] = {"color": FAILED, "markeredgecolor": "white", "markersize": 9, "zorder": 3}
            self.axes.plot(left + 0.92, top + 0.1, "X", label=words, clip_on=False, **mark)
        if wired:
            self._wire([left, left + 1], [top + 0.5] * 2)
        style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": 7}
        self.axes.text(left + 0.5, top + 0.26, shortened(shape.label, LETTERS - 1), weight="bold", **style)
        self.axes.text(left + 0.5, top + 0.62, "\n".join(shortened(x, LETTERS + 2) for x in lines), **style)

    def _wire(self, across: list[float], down: list[float]) -> None:
        self.axes.plot(across, down, color=WIRE, linewidth=0.9, zorder=1)
