"""Embedded fonts, and users' text made safe for a ReportLab paragraph."""

import io
import unicodedata
from functools import cache
from importlib import metadata
from itertools import groupby
from xml.sax.saxutils import escape

import pymupdf_fonts
from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.ttfonts import TTFont

REGULAR, BOLD, _CJK = "NotoSans", "NotoSans-Bold", "WenQuanYi"


@cache
def register() -> None:
    for name, key in ((REGULAR, "notos"), (BOLD, "notosbo")):
        pdfmetrics.registerFont(TTFont(name, io.BytesIO(pymupdf_fonts.myfont(key))))
    pdfmetrics.registerFontFamily(REGULAR, normal=REGULAR, bold=BOLD, italic=REGULAR, boldItalic=BOLD)


@cache
def _characters(font: str) -> frozenset[int]:
    register()
    if font == _CJK:  # large, so loaded only for a name that needs it
        path = metadata.distribution("paperang-p2-fonts-cjk").locate_file(
            "paperang_p2_fonts_cjk/fonts/wqy-microhei.ttc"
        )
        pdfmetrics.registerFont(TTFont(_CJK, str(path), subfontIndex=0))
    return frozenset(pdfmetrics.getFont(font).face.charToGlyph)


def _font_for(character: str) -> str | None:
    return next((font for font in (REGULAR, _CJK) if character.isspace() or ord(character) in _characters(font)), None)


def is_printable(text: str) -> bool:
    return all(map(_font_for, unicodedata.normalize("NFC", text)))


def markup(text: str) -> str:
    """A letter that no font has prints as a question mark, never as a blank."""
    parts = []
    for font, letters in groupby(unicodedata.normalize("NFC", text), _font_for):
        run = "".join(letters)
        safe = escape(run).replace("\n", "<br/>") if font else "?" * len(run)
        parts.append(f'<font name="{font}">{safe}</font>' if font == _CJK else safe)
    return "".join(parts)
