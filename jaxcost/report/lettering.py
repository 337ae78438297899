"""Text in any script: its width, its direction, and the fonts that can draw it."""

import re
import textwrap
import unicodedata
from functools import lru_cache
from typing import Any

_RIGHT_TO_LEFT = "[\u0590-\u08ff\ufb1d-\ufdff\ufe70-\ufefc]"
_RUNS_ON = re.compile(
    rf"({_RIGHT_TO_LEFT}[^\w<>\u200e]*[,;:()“”][^\w<>\u200e]*)(?=\d|{_RIGHT_TO_LEFT})"
)


def width(text: str) -> int:
    """Of the longest line, in Latin letters. A Chinese character is as wide as two.

    >>> width("new"), width("新药")
    (3, 4)
    """
    return max(
        sum(1 + (unicodedata.east_asian_width(x) in "WF") for x in line)
        for line in text.split("\n")
    )


def wrapped(text: str, most: int) -> str:
    """The text in even lines of up to `most` Latin letters."""
    if width(text) <= most:
        return text
    limit = max(most * len(text) // width(text), 1)
    lines, word = len(textwrap.wrap(text, limit)), max(map(len, text.split()), default=1)
    even = (textwrap.wrap(text, x) for x in range(min(word, limit), limit + 1))
    return "\n".join(next(x for x in even if len(x) <= lines))


def in_reading_order(text: str) -> str:
    """English with Arabic or Hebrew names, marked so that what follows a name stays after it.

    A browser would otherwise take the next number or name into the right-to-left run.
    """
    return _RUNS_ON.sub("\\1\u200e", text)


def left_to_right(text: str) -> str:
    """A label that mixes directions, marked to be read as English. "b vs a" must not turn round."""
    mixed = re.search(_RIGHT_TO_LEFT, text) and re.search("[A-Za-z]|, \\d", text)
    return f"\u200e{in_reading_order(text)}" if mixed else text


@lru_cache(maxsize=64)
def _families(letters: frozenset[str], default: str) -> tuple[str, ...]:
    """Installed fonts that between them have the letters that the default font lacks."""
    from matplotlib import font_manager

    def lacking(path: str, wanted: set[str]) -> set[str]:
        try:
            font = font_manager.get_font(path)
        except (OSError, RuntimeError):  # Matplotlib's list can outlive a font.
            return wanted
        return {x for x in wanted if not font.get_char_index(ord(x))}

    wanted, found = lacking(default, set(letters)), []
    upright = (x for x in font_manager.fontManager.ttflist if x.style == "normal")
    for font in sorted(upright, key=lambda x: ("Sans" not in x.name, x.name)):
        if not wanted:
            break
        usable = font.weight == 400 and "Last Resort" not in font.name
        if usable and (left := lacking(font.fname, wanted)) != wanted:
            wanted = left
            found.append(font.name)
    return tuple(found)


def find_fonts(ax: Any) -> None:
    """Let the text on these axes fall back on any installed font that has its letters."""
    from matplotlib import font_manager
    from matplotlib.text import Text

    for text in ax.findobj(Text):
        if letters := frozenset(x for x in text.get_text() if not x.isascii()):
            default = font_manager.findfont(text.get_fontproperties())
            if more := _families(letters, default):
                text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *more])))
