"""Users' text as reportlab's markup, in fonts that have its letters."""

import unicodedata
from functools import cache
from io import BytesIO
from itertools import groupby
from xml.sax.saxutils import escape

import pymupdf_fonts
from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.cidfonts import UnicodeCIDFont
from reportlab.pdfbase.ttfonts import TTFont

REGULAR, BOLD = "FiraGO", "FiraGO-Bold"
# FiraGO has Latin, Greek, Cyrillic and more. These two are not embedded: the viewer brings them.
_CHINESE, _KOREAN = "STSong-Light", "HYSMyeongJo-Medium"


@cache
def load() -> frozenset[int]:
    """Registers the fonts, and gives the letters that the main one has."""
    regular = TTFont(REGULAR, BytesIO(pymupdf_fonts.myfont("figo")))
    for font in (
        regular,
        TTFont(BOLD, BytesIO(pymupdf_fonts.myfont("figbo"))),
        *map(UnicodeCIDFont, (_CHINESE, _KOREAN)),
    ):
        pdfmetrics.registerFont(font)
    pdfmetrics.registerFontFamily(REGULAR, normal=REGULAR, bold=BOLD)
    return frozenset(regular.face.charToGlyph)


def _other_font(letter: str) -> str | None:
    if ord(letter) in load() or ord(letter) > 0xFFFF or unicodedata.east_asian_width(letter) not in "WF":
        return None
    return _KOREAN if unicodedata.name(letter, "").startswith("HANGUL") else _CHINESE


def markup(text: str) -> str:
    """Line breaks stay. A letter that no font has becomes a question mark."""
    parts = []
    for font, run in groupby(unicodedata.normalize("NFC", text), _other_font):
        if font:
            parts.append(f'<font name="{font}">{"".join(run)}</font>')
        else:
            parts.append(escape("".join(one if ord(one) in load() or one == "\n" else "?" for one in run)))
    return "".join(parts).replace("\n", "<br/>")
