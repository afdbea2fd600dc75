"""Charts as Matplotlib figures, in one style, with no global state and no need of a screen."""

import io
import logging
import math
import re
import unicodedata
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from decimal import Decimal
from pathlib import Path
from typing import Any

import matplotlib as mpl
from markupsafe import Markup, escape
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font
from matplotlib.rcsetup import cycler
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, LogFormatterSciNotation, ScalarFormatter

from fleetmend.core.formatting import label
from fleetmend.core.problem import Curve, Sample
from fleetmend.core.view import Chart
from fleetmend.errors import InputError, format_list
from fleetmend.files.output import atomic
from fleetmend.report.terminal import printable

PICTURE_SUFFIXES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
WIDTH = 8.0
PAPER_WIDTH = 6.0
PAPER_HEIGHT = 9.0
"""In inches. At the width of an article's text, such a picture has 8-point type, and fits on a page."""
LEGEND_CHARACTERS = 13.2
"""How many characters of a legend go into an inch."""
LEGEND_ROW = 0.2
"""In inches."""
LONGEST_LEGEND = 48
IN_FULL = (1e-6, 1e12)
"""The range in which a tick is written without a power of ten."""
MINOR_TICKS = {5: "123456789", 300: "25"}
"""On a logarithmic axis that spans less than this factor, ticks with these first digits get a label."""
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

# Okabe and Ito's palette, which readers with any common colour vision can tell apart.
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#8C6D31", "#555555"]
_STYLE: Any = {
    "axes.prop_cycle": cycler(color=_COLOURS),
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "axes.titleweight": "bold",
    "font.size": 9.5,
    "grid.color": "#E6E6E6",
    "legend.frameon": False,
    "legend.handlelength": 2.8,  # Long enough to show a pattern of dashes.
    "pdf.fonttype": 42,  # Publishers refuse the default, Type 3.
    "svg.fonttype": "none",  # Text stays text, in whatever script.
    "svg.hashsalt": "fleetmend",
    "text.parse_math": False,  # A dollar sign in a user's name is a dollar sign.
    "text.usetex": False,
}


class MissingGlyphWarning(UserWarning):
    """A picture has text that no installed font can draw."""


class _Figure(Figure):
    """A figure that shows in a notebook without pyplot."""

    def _repr_png_(self) -> bytes:
        return render(self, "png")


def plot(
    charts: Sequence[Chart], path: Path | None = None, inputs: Iterable[Path] = (), for_paper: bool = False
) -> Figure:
    """The charts, one above another. It warns if the picture cannot show some of its text.

    For a paper they are narrower, and a PDF file gives each its own page unless all fit on one.
    """
    if path is not None:
        check_picture(path)
    figure = figure_of(charts, PAPER_WIDTH if for_paper else WIDTH)
    kind = path.suffix.lower()[1:] if path else "png"
    with _styled():
        illegible = add_fallbacks(figure)
    if path is not None:
        with atomic(path, inputs) as temporary:
            is_paged = for_paper and kind == "pdf" and figure.get_figheight() > PAPER_HEIGHT
            temporary.write_bytes(_pages(charts) if is_paged else render(figure, kind))
    if illegible and kind != "svg":
        texts = format_list((f'"{" ".join(text.split())}"' for text in illegible), 3)
        warnings.warn(
            f"{path or 'the picture'} shows boxes for some characters of {texts}, since Matplotlib knows no "
            "font that has them. Write a report or an .svg picture, whose text the browser draws, or install "
            f"a font for that script and delete the font list in {mpl.get_cachedir()}",
            MissingGlyphWarning,
            stacklevel=3,
        )
    return figure


def _pages(charts: Sequence[Chart]) -> bytes:
    buffer = io.BytesIO()
    with _styled(), PdfPages(buffer) as pages:
        for chart in charts:
            figure = figure_of([chart], PAPER_WIDTH)
            add_fallbacks(figure)
            pages.savefig(figure)
    return buffer.getvalue()


def figure_of(charts: Sequence[Chart], width: float = WIDTH) -> Figure:
    if not charts:
        raise InputError("this answer has nothing to plot")
    heights = [chart.height for chart in charts]
    with _styled():
        figure = _Figure(figsize=(width, sum(heights)), layout="constrained")
        panels = figure.subfigures(len(charts), 1, height_ratios=heights, squeeze=False)[:, 0]
        for chart, panel in zip(charts, panels, strict=True):
            axes = panel.subplots()
            chart.draw(axes)
            _title(axes, chart.title)
            _finish(panel, width)
    return figure


def check_picture(path: Path) -> None:
    if path.suffix.lower() not in PICTURE_SUFFIXES:
        raise InputError(f"{path}: a plot is written as {format_list(PICTURE_SUFFIXES)}")


def curve_chart(curve: Curve, steps: str = "steps-post") -> Chart:
    """By default, a discrete curve holds each point's value up to the next point."""

    def draw(axes: Axes) -> None:
        points = [point for point in curve.points if None not in (point[curve.x.key], point[curve.y.key])]
        axes.plot(
            [point[curve.x.key] for point in points],
            [point[curve.y.key] for point in points],
            drawstyle=steps if curve.steps else "default",
            marker="o" if len(points) <= 60 else None,
            markersize=3.5,
        )
        axes.set(xlabel=curve.x.label, xscale="log" if curve.x.log else "linear")
        axes.set(ylabel=curve.y.label, yscale="log" if curve.y.log else "linear")

    return Chart("The trade-off", draw, 4.2)


def estimates_chart(sample: Sample) -> Chart:
    """Each interval as a percentage of its estimate, so that all share one axis."""
    shown = [(name, estimate) for name, estimate in sample.estimates.items() if estimate.mean][:20]

    def draw(axes: Axes) -> None:
        for row, (_, estimate) in enumerate(shown):
            ends = [100 * (value / estimate.mean - 1) for value in (estimate.low, estimate.high)]
            axes.plot(ends, [row, row], color="C0", linewidth=5, alpha=0.5, label="95% interval")
            if estimate.computed is not None:
                axes.plot(
                    100 * (estimate.computed / estimate.mean - 1), row, "D", color="C1", label="computed"
                )
        axes.set_yticks(range(len(shown)), [label(name) for name, _ in shown])
        axes.set(xlabel="Difference from the simulated mean (%)", ylim=(len(shown) - 0.5, -0.5))

    return Chart("Simulated against computed", draw, 1.5 + 0.3 * len(shown))


def legend_height(labels: Sequence[str]) -> float:
    """The inches that a legend takes under a chart for a paper."""
    return LEGEND_ROW * math.ceil(len(labels) / _legend_columns(labels, PAPER_WIDTH))


def _legend_columns(labels: Sequence[str], width: float) -> int:
    longest = max(map(len, labels), default=0)
    return max(1, min(len(labels), int(LEGEND_CHARACTERS * width) // (longest + 10)))


def _finish(panel: Any, width: float) -> None:
    """One legend under the panel, where it hides nothing, and ticks that read as plain numbers."""
    entries: dict[str, Any] = {}
    for axes in panel.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries = dict(zip(labels, handles, strict=True)) | entries
        for axis in (axes.xaxis, axes.yaxis):
            _plain_ticks(axis)
    if entries:
        labels = [
            text if len(text) <= LONGEST_LEGEND else text[: LONGEST_LEGEND - 1] + "…" for text in entries
        ]
        columns = _legend_columns(labels, width)
        panel.legend(entries.values(), labels, loc="outside lower center", ncols=columns)
    for text in panel.findobj(Text):
        # Matplotlib drops a label that starts with "_", so charts put a zero-width space before users' text.
        text.set_text(_printable(text.get_text().removeprefix("\u200b")))


def _plain_ticks(axis: Axis) -> None:
    given: Any = axis.get_major_formatter()
    kind = type(given)
    if kind in (ScalarFormatter, LogFormatterSciNotation):
        axis.set_major_formatter(lambda value, _: _tick(value))
    elif kind is FuncFormatter:  # Ticks that are names get their text anew at each drawing.
        axis.set_major_formatter(lambda value, at: _printable(given(value, at)))
    if axis.get_scale() == "log":
        low, high = sorted(axis.get_view_interval())
        leading = next((digits for span, digits in MINOR_TICKS.items() if high < span * low), "")
        major: Any = axis.get_major_formatter()
        axis.set_minor_formatter(lambda value, at: major(value, at) if f"{value:e}"[0] in leading else "")


def _title(axes: Axes, title: str) -> None:
    """Lines after the first are a remark, in lighter type."""
    title, _, remark = title.partition("\n")
    axes.set_title(title, pad=6 + 12 * len(remark.splitlines()))
    if remark:
        axes.annotate(remark, (0, 1), (0, 4), "axes fraction", "offset points", color="C7", va="bottom")


def _printable(text: object) -> str:
    return "\n".join(map(printable, str(text).split("\n")))


def _tick(value: float) -> str:
    """The number in full, or as a power of ten where its zeros would be too many to count."""
    value = float(f"{value:.12g}") + 0.0
    if value == 0 or IN_FULL[0] <= abs(value) < IN_FULL[1]:
        return f"{Decimal(repr(value)).normalize():,f}"
    digits, exponent = f"{value:.11e}".split("e")
    power = "10" + str(int(exponent)).translate(_SUPERSCRIPTS)
    return power if float(digits) == 1 else f"{float(digits):.12g}\N{MULTIPLICATION SIGN}{power}"


def render(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    with _styled():
        figure.savefig(buffer, format=kind, dpi=130, metadata={"Date": None} if kind == "svg" else None)
    return buffer.getvalue()


@contextmanager
def _styled() -> Iterator[None]:
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        warnings.filterwarnings("ignore", "Matplotlib currently does not support")
        fonts = logging.getLogger("matplotlib.font_manager")  # It complains of a fallback with no bold face.
        level = fonts.level
        fonts.setLevel(logging.ERROR)
        try:
            yield
        finally:
            fonts.setLevel(level)


# A chart as an SVG element of a page. Its text stays text, which the browser draws in any script.


MOST_BYTES = 250_000
"""The marks of a larger chart become one bitmap, under its text."""


def inline_svg(chart: Chart, prefix: str) -> Markup:
    """``prefix`` keeps its ids apart from those of the page's other charts."""
    figure = figure_of([chart])
    marks = [mark for axes in figure.axes for mark in (*axes.lines, *axes.patches, *axes.collections)]
    svg = render(figure, "svg")
    if len(svg) > MOST_BYTES:
        for mark in marks:
            mark.set_rasterized(True)
        svg = min(svg, render(figure, "svg"), key=len)
    # Matplotlib escapes "<" and ">" in text, so these patterns meet only its own tags.
    size, body = re.split(r"<svg [^>]*?(viewBox=\"[^\"]*\")[^>]*>", svg.decode(), maxsplit=1)[1:]
    body = re.sub(r"<(metadata|style)\b.*?</\1>", "", body, flags=re.DOTALL)  # A style would reach the page.
    body = re.sub(r"<[^>]+>", lambda tag: _rewritten(tag.group(), prefix), body)
    body = re.sub(r">\n\s*<", "><", body)
    return Markup(f'<svg class="chart" role="img" aria-label="{escape(chart.title)}" {size}>{body}')


def _rewritten(tag: str, prefix: str) -> str:
    """The tag with ids of its own, the page's fonts, and coordinates to a hundredth of a point."""
    tag = re.sub(r'(?<=^<g) id="[^"]*"', "", tag)
    tag = re.sub(r'( id="|href="#|url\(#)', rf"\g<1>{prefix}-", tag)
    tag = re.sub(r"font-family: [^;\"]*;? ?", "", tag)
    return re.sub(r' [dxy]="[^"]*"', lambda at: re.sub(r"(\.\d\d)\d+|\n", r"\1", at.group()), tag)


# Installed fonts for the characters that a picture's own font lacks


def add_fallbacks(figure: Figure) -> list[str]:
    """Give each text the fonts that it needs. Returns the texts that no installed font can draw."""
    texts = [text for text in figure.findobj(Text) if text.get_visible() and not text.get_text().isascii()]
    lacking = {text: _lacking(text.get_text(), text.get_fontproperties()) for text in texts}
    missing = set[str]().union(*lacking.values())
    families = []
    for family in _installed():
        if not missing:
            break
        with suppress(OSError, RuntimeError, ValueError):  # A font may be broken, or since removed.
            left = _lacking("".join(missing), FontProperties(family=[family]))
            if left != missing:
                families.append(family)
            missing = left
    for text, characters in lacking.items():
        if characters:
            text.set_fontfamily([*text.get_fontfamily(), *families])
    return list(dict.fromkeys(text.get_text() for text, own in lacking.items() if own & missing))


def _installed() -> Iterator[str]:
    """Sans-serif families first. The Last Resort font has only a placeholder for every character."""
    names = {
        font.name for font in fontManager.ttflist if "lastresort" not in font.name.replace(" ", "").lower()
    }
    yield from sorted(names, key=lambda name: ("Sans" not in name, name))


def _lacking(text: str, properties: FontProperties) -> set[str]:
    font = get_font(findfont(properties))
    drawn = (character for character in text if unicodedata.category(character) not in ("Cc", "Cf"))
    return {character for character in drawn if not font.get_char_index(ord(character))}
