"""Finds installed fonts for the characters that a picture's own font lacks."""

import unicodedata
from collections.abc import Iterator
from contextlib import suppress

from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font
from matplotlib.text import Text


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
            families += [family] * (left != missing)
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
