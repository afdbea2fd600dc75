"""What an answer says, apart from the medium. The terminal, pages and notebooks render it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Section:
    """A titled table of plain text. Without ``columns``, each row is a label and its value.

    Give every row, the most telling first: a renderer cuts a long table and says so.
    """

    title: str
    rows: Sequence[Sequence[str]]
    columns: Sequence[str] = ()
    note: str = ""
    detail: bool = False
    """Shown on a page, and left out of the terminal."""


@dataclass(frozen=True)
class View:
    """A recommendation in a sentence or two, and the evidence for it."""

    headline: str
    sections: Sequence[Section] = ()


@dataclass(frozen=True)
class Chart:
    """One picture. ``draw`` labels both axes, with units; the renderer adds title, style and legend."""

    title: str
    draw: Callable[["Axes"], None]
    height: float = 3.6
    """In inches, beside a width of 8."""


@dataclass(frozen=True)
class Axis:
    """A coordinate of a curve: its key in each point, and its label with the unit."""

    key: str
    label: str
    log: bool = False


class Presentable(Protocol):
    """An answer, as the renderers in `report` see it."""

    @property
    def warnings(self) -> list[str]: ...

    def _title(self) -> str: ...

    def _view(self) -> View: ...

    def _verdict(self) -> str: ...

    def _charts(self) -> Sequence[Chart]: ...

    def _assumptions(self) -> Sequence[str]: ...

    def _inputs(self) -> Sequence[Section]: ...


def number(value: float | None, digits: int = 5) -> str:
    """A number to read: thousands separated, whole part in full, ``digits`` significant figures."""
    if value is None or math.isnan(value):
        return "-"
    if abs(value) >= 10 ** (digits - 1) and abs(value) < 1e15:
        return f"{value:,.0f}"
    return f"{value:,.{digits}g}"


def probability(value: float | None) -> str:
    """Six decimals, or as many more as it takes to tell the value from 1."""
    if value is None or not 1e-4 < value < 1:
        return number(value)
    decimals = min(16, max(6, 2 - math.floor(math.log10(1 - value))))
    return f"{value:.{decimals}f}".rstrip("0")


def percent(share: float | None) -> str:
    """A share as a percentage that never rounds to 0% or 100% unless it is."""
    if share is None or math.isnan(share):
        return "-"
    if 0 < abs(share) < 1e-6:
        return "about 0%"
    digits = 3 if not 0.99 < share < 1 else min(15, 1 - math.floor(math.log10(1 - share)))
    return f"{number(100 * share, digits)}%"


def money(value: float, currency: str | None, per: str | None = None) -> str:
    """A cost with its labels, such as "74.516 EGP per hour"."""
    exact_cents = 100 <= abs(value) < 1e12 and per is None and round(value, 2) != round(value)
    amount = f"{value:,.2f}" if exact_cents else number(value)
    return " ".join(filter(None, [amount, currency, per and f"per {per}"]))


def time_unit(unit: str | None) -> str:
    """The instance's unit of time, in the singular."""
    return unit or "time unit"


def time_units(unit: str | None) -> str:
    """The instance's unit of time, in the plural. Symbols such as "h" and "km" stay as they are."""
    unit = time_unit(unit)
    takes_s = unit.isascii() and unit[-1].islower() and not unit.endswith("s") and len(unit) > 2
    return f"{unit}s" if takes_s else unit


def duration(value: float | None, unit: str | None) -> str:
    """A time with its unit, such as "6,893 flight hours". None is "never"."""
    if value is None or math.isinf(value):
        return "never"
    return f"{number(value, 4)} {time_unit(unit) if value == 1 else time_units(unit)}"


def labelled(label: str, unit: str | None) -> str:
    """An axis or column label, with its unit if there is one."""
    return f"{label} ({unit})" if unit else label


def counted(count: int, noun: str) -> str:
    """A count with its noun: "1 unit", "1,200 units"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def shortened(text: str, most: int, tail: int | None = None) -> str:
    """A name on one line of ``most`` characters, for a picture.

    It keeps its last ``tail`` characters, by default half, since names often differ only at the end.
    """
    text, tail = " ".join(text.split()), (most - 1) // 2 if tail is None else tail
    return text if len(text) <= most else f"{text[: most - 1 - tail]}…{text[len(text) - tail :]}"


def seconds(value: float) -> str:
    return "under 0.01 s" if value < 0.01 else f"{number(value, 2)} s"


def label(key: str) -> str:
    """A result key as words."""
    return key.upper() if key in ("mtbf", "mtbur") else key.replace("_", " ")


def figure(value: float | None) -> str:
    """A number of unknown kind: one that may be a probability keeps its nines."""
    return probability(value) if value is not None and 0.1 < value < 1 else number(value, 6)
