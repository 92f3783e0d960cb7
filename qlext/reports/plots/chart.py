"""The figure that charts are drawn on, and fonts for the names in them."""

import functools
import unicodedata
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from qlext.errors import QlextWarning
from qlext.files.ownership import CHART_MARK

# Names come from users' files: "$\frac$" is text, not mathematics.
STYLE: Any = {
    "text.parse_math": False,
    "text.usetex": False,
    "axes.grid": True,
    "grid.alpha": 0.3,
    "legend.fontsize": "small",
}
_MARK_KEYS = {"png": "Software", "svg": "Creator", "pdf": "Creator"}
_SHAPES_TEXT = matplotlib.__version_info__ >= (3, 11)  # earlier ones set each letter alone, from left to right


class Chart(Figure):
    """A figure that marks its files, so that one which the user has retitled and saved is still known as ours."""

    def savefig(self, fname: Any, **options: Any) -> None:
        kind = options.get("format") or Path(str(fname)).suffix[1:].lower()
        if kind in _MARK_KEYS:
            options["metadata"] = {_MARK_KEYS[kind]: CHART_MARK} | (options.get("metadata") or {})
        with matplotlib.rc_context(STYLE), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")  # said once
            super().savefig(fname, **options)


def find_fonts(figure: Figure) -> None:
    """Give each text the installed fonts that its letters need, and warn of the texts that no font can draw."""
    undrawn = []
    for text in figure.findobj(Text):
        if (content := text.get_text()).isascii():
            continue
        own = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
        letters = [letter for letter in content if letter.isprintable() and not own.get_char_index(ord(letter))]
        families = dict.fromkeys(map(_family_with, letters))
        text.set_fontfamily([*text.get_fontfamily(), *filter(None, families)])
        if None in families or (not _SHAPES_TEXT and _needs_shaping(content)):
            undrawn.append(content.strip())
    if undrawn:
        upgrade = "" if _SHAPES_TEXT else " and Matplotlib 3.11"
        warnings.warn(
            f"the chart cannot draw {', '.join(map(repr, dict.fromkeys(undrawn)))}; install a font for that script, "
            f"such as Noto Sans{upgrade}. The report's page leaves names to the browser",
            QlextWarning,
            stacklevel=4,
        )


def _needs_shaping(text: str) -> bool:
    return any(unicodedata.bidirectional(letter) in ("R", "AL") or "\u0900" <= letter <= "\u0dff" for letter in text)


@functools.cache
def _family_with(letter: str) -> str | None:
    for font in _installed_fonts():
        if font.get_char_index(ord(letter)):
            if all(known.fname != font.fname for known in font_manager.fontManager.ttflist):
                font_manager.fontManager.addfont(str(font.fname))  # Matplotlib's list is as old as its first run
            return font.family_name
    return None


@functools.cache
def _installed_fonts() -> list[FT2Font]:
    """Upright sans-serif fonts come first. A last-resort font has every letter, but as a box."""
    fonts = []
    for path in sorted(font_manager.findSystemFonts()):
        with suppress(OSError, RuntimeError):
            font = FT2Font(path)
            if font.scalable and "lastresort" not in font.family_name.lower().replace(" ", ""):
                fonts.append(font)
    return sorted(fonts, key=lambda font: (font.style_name not in ("Regular", "Book"), "Sans" not in font.family_name))
