"""A chart as an SVG element of a page. Its text stays text, which the browser draws in any script."""

import re

from markupsafe import Markup, escape

from fleetmend.core.view import Chart
from fleetmend.report.plots import figure_of, render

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
