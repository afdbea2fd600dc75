"""How each method's curve is drawn: colour marks the solver and the dash the formulation."""

import colorsys
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any
from unicodedata import east_asian_width

from matplotlib.colors import to_hex

from fleetmend.core.formatting import shortened
from fleetmend.harness.ranking import Scored, by_method
from fleetmend.report.terminal import printable

Styles = dict[str, dict[str, Any]]
"""By a method's label, the keywords of its curve."""

LONGEST_LABEL = 29
"""In ordinary characters. A longer one would squeeze the plot, and leave the legend only one column."""
WIDE = 1.7
"""What one of the widest characters counts for."""
PALETTE = 8
"""The colours of the house style, which come first."""
GOLDEN_SECTION = 0.618034
"""Hues that are this share of the circle apart never repeat, and neighbours differ widely."""

_DASHES = ("-", "--", ":", "-.", (0, (8, 2)), (0, (5, 1.5, 1, 1.5, 1, 1.5)))
_MARKERS = ("", "o", "s", "^", "D", "v", "P", "X", "*", "<", ">")


def styles_of(runs: Sequence[Scored], solvers: Sequence[str]) -> Styles:
    """The styles of one problem's methods. Each of the ``solvers`` has the same colour on every problem.

    A method without a named solver has a colour of its own. Beyond six formulations, markers come in too.
    """
    rows = {label: group[0].row for label, group in by_method(runs).items()}
    # Those that run on the solvers get the plainest dashes, since nothing else tells them apart.
    in_order = sorted(rows.values(), key=lambda row: row.solver is None)
    formulations = list(dict.fromkeys(row.formulation for row in in_order))
    colours = [*(("solver", solver) for solver in solvers)]
    colours += [("method", label) for label, row in rows.items() if row.solver is None]
    legends = short_labels(rows)
    styles: Styles = {}
    for label, row in rows.items():
        marker, dash = divmod(formulations.index(row.formulation), len(_DASHES))
        styles[label] = {
            "label": "\N{ZERO WIDTH SPACE}" + legends[label],  # Or one that starts with "_" is left out.
            "color": _colour(colours.index(("solver", row.solver) if row.solver else ("method", label))),
            "linestyle": _DASHES[dash],
            "marker": _MARKERS[marker] if marker < len(_MARKERS) else (marker - 6, 2, 0),
            "markersize": 4,
        }
    return styles


def short_labels(labels: Iterable[str]) -> dict[str, str]:
    """Each label, short enough for a picture. Those that would then read the same are numbered."""
    short = {label: fitted(label, LONGEST_LABEL) for label in labels}
    counts = Counter(short.values())
    return {
        label: text if counts[text] == 1 else f"{fitted(label, LONGEST_LABEL - 5)} #{position}"
        for position, (label, text) in enumerate(short.items(), 1)
    }


def fitted(name: str, characters: int) -> str:
    """A name, cut in the middle to about the width of so many ordinary characters."""
    name = printable(name)
    wide = sum(character in "MWmw%@" or east_asian_width(character) == "W" for character in name)
    is_wide = 3 * wide > len(name)
    return shortened(name, int(characters / WIDE) if is_wide else characters)


def _colour(position: int) -> str:
    if position < PALETTE:
        return f"C{position}"
    lightness = (0.3, 0.45, 0.6)[position % 3]
    return to_hex(colorsys.hls_to_rgb(position * GOLDEN_SECTION % 1, lightness, 0.75))
