"""Drawing names in scripts that matplotlib's own font lacks, such as Chinese."""

import io
import unicodedata
import warnings
from functools import cache
from typing import Any

from matplotlib import get_cachedir
from matplotlib.figure import Figure
from matplotlib.font_manager import findfont, fontManager, get_font
from matplotlib.text import Text

from torchseis.errors import warn


class FallbackFigure(Figure):
    """A figure whose texts fall back, when it is saved, on any installed fonts that have their characters."""

    def savefig(self, *args: Any, **options: Any) -> None:
        if all([_add_fallbacks(text) for text in self.findobj(Text) if not text.get_text().isascii()]):  # noqa: C419
            return super().savefig(*args, **options)
        _warn_once()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
            return super().savefig(*args, **options)

    def _repr_png_(self) -> bytes:
        """For a notebook, which otherwise draws a figure only once pyplot has made one."""
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def _add_fallbacks(text: Text) -> bool:
    """Returns whether every character now has a font."""
    drawn = {character for character in text.get_text() if unicodedata.category(character) not in ("Cc", "Cf")}
    missing = _lacking(findfont(text.get_fontproperties()), drawn)
    families = list(text.get_fontfamily())
    plainest_first = sorted(
        fontManager.ttflist if missing else (),
        key=lambda font: (font.style != "normal", font.weight not in (400, "normal"), "Sans" not in font.name),
    )
    for font in plainest_first:
        # The Last Resort font has every character, as a box.
        if missing and not font.name.startswith("Last Resort") and (left := _lacking(font.fname, missing)) != missing:
            families = [*families, font.name]
            missing = left
    text.set_fontfamily(list(dict.fromkeys(families)))
    return not missing


def _lacking(file: str, characters: set[str]) -> set[str]:
    try:
        font = get_font(file)
    except (OSError, RuntimeError):  # matplotlib's list can hold a font that has since been removed.
        return characters
    return {character for character in characters if not font.get_char_index(ord(character))}


@cache
def _warn_once() -> None:
    warn(
        "Some characters of your names are in no installed font, so plots show boxes for them. Install one that has "
        f"them, such as Noto Sans CJK, and delete matplotlib's list of fonts, fontlist-*.json in {get_cachedir()}."
    )
