"""What an answer says, apart from the medium. The terminal, pages and notebooks render it."""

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
    """The heading above the table."""
    rows: Sequence[Sequence[str]]
    """The cells, as text."""
    columns: Sequence[str] = ()
    """The headings of the columns."""
    note: str = ""
    """A remark under the table."""
    detail: bool = False
    """Shown on a page, and left out of the terminal."""


class ReadingSection(Section):
    """A section on how an input table was understood, which a page puts with the inputs."""


class Verdict(str):
    """How far an answer can be trusted. A page opens with the ``claim``, and gives the rest further down."""

    claim: str
    """The verdict without the method, seed and time."""

    @classmethod
    def of(cls, claim: str, how: str, remark: str = "", details: str = "") -> "Verdict":
        """``how`` names the method, ``remark`` belongs to the claim, and ``details`` to the method."""
        verdict = cls(f"{claim} {how}.{remark}{details}")
        verdict.claim = f"{claim}.{remark}"
        return verdict

    def after(self, opening: str) -> "Verdict":
        verdict = Verdict(f"{opening} {self}")
        verdict.claim = f"{opening} {self.claim}"
        return verdict


@dataclass(frozen=True)
class View:
    """A recommendation in a sentence or two, and the evidence for it."""

    headline: str
    """The recommendation."""
    sections: Sequence[Section] = ()
    """The evidence, with the decision first."""


@dataclass(frozen=True)
class Chart:
    """One picture. ``draw`` labels both axes, with units; the renderer adds title, style and legend."""

    title: str
    """Any lines after the first are a remark."""
    draw: Callable[["Axes"], None]
    """Draws on the Matplotlib axes that it is given."""
    height: float = 3.6
    """In inches, beside a width of 8."""


@dataclass(frozen=True)
class Axis:
    """A coordinate of a curve."""

    key: str
    """The coordinate's key in each point."""
    label: str
    """The axis label, with its unit."""
    log: bool = False
    """Whether the scale is logarithmic."""


class Presentable(Protocol):
    """An answer, as the renderers in `report` see it."""

    @property
    def doubts(self) -> list[str]: ...

    def _further_warnings(self) -> Sequence[str]: ...

    def _title(self) -> str: ...

    def _view(self) -> View: ...

    def _verdict(self) -> str: ...

    def _charts(self) -> Sequence[Chart]: ...

    def _assumptions(self) -> Sequence[str]: ...

    def _inputs(self) -> Sequence[Section]: ...


def charts_of(answer: Presentable) -> list[Chart]:
    """The charts of another answer, such as a fit that an instance rests on.

    Args:
        answer: What a verb returned.
    """
    return list(answer._charts())
