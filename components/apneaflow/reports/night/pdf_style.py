"""The PDF's fonts and colours. No font of the system is used."""

import re
import unicodedata
from functools import cache
from html import escape
from itertools import groupby

from anyascii import anyascii
from font_roboto import font_files
from reportlab.lib.colors import Color, HexColor
from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.cidfonts import UnicodeCIDFont
from reportlab.pdfbase.ttfonts import TTFont

from apneaflow.reports.page import COLOURS_CSS

FONT, BOLD = "Roboto", "RobotoBold"
# PDF readers bring these themselves. Each is taken for the characters of its encoding.
_EAST_ASIAN = {
    "STSong-Light": "gb2312",
    "HeiseiKakuGo-W5": "shift_jis",
    "HYGothic-Medium": "euc_kr",
}


@cache
def register_fonts() -> frozenset[str]:
    """Gives the characters that the embedded font has."""
    for name in (FONT, BOLD):
        pdfmetrics.registerFont(TTFont(name, font_files[name]))
    for name in _EAST_ASIAN:
        pdfmetrics.registerFont(UnicodeCIDFont(name))
    pdfmetrics.registerFontFamily(FONT, FONT, BOLD)
    return frozenset(map(chr, pdfmetrics.getFont(FONT).face.charToGlyph))


def _font_of(character: str) -> str | None:
    if character in register_fonts():
        return FONT
    return next((f for f, code in _EAST_ASIAN.items() if character.encode(code, "ignore")), None)


def _tidied(text: str) -> str:
    composed = unicodedata.normalize("NFC", " ".join(text.split()))
    return "".join(each for each in composed if not unicodedata.category(each).startswith("C"))


def plain(text: str) -> str:
    """In the embedded font alone: other scripts are transliterated."""
    return _transliterated(_tidied(text))


def _transliterated(text: str) -> str:
    known = register_fonts()
    return "".join(each if each in known else anyascii(each) for each in text)


def markup(text: str) -> str:
    """For a paragraph. Chinese, Japanese and Korean stay as they are."""
    runs = ((font, "".join(run)) for font, run in groupby(_tidied(text).replace("`", ""), _font_of))
    return "".join(
        f'<font name="{font}">{run}</font>' if font in _EAST_ASIAN else escape(_transliterated(run))
        for font, run in runs
    )


def name_markup(name: str) -> str:
    """Followed by its transliteration, as a reader may lack the East Asian fonts."""
    needs_fonts = any(_font_of(each) in _EAST_ASIAN for each in _tidied(name))
    return markup(name) + (f" ({escape(plain(name))})" if needs_fonts else "")


@cache
def colour(variable: str) -> Color:
    """The pages' light colour of this name, given as `ink` or as `var(--ink)`."""
    name = variable.removeprefix("var(--").removesuffix(")")
    css = COLOURS_CSS.read_text(encoding="utf-8")
    return HexColor(re.findall(rf"--{name}: light-dark\((#\w+)", css)[0])
