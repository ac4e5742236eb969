"""Fonts, and users' text made safe for a ReportLab paragraph.

Noto Sans comes with the product. Chinese, Japanese and Korean letters are embedded from the system's fonts.
"""

import io
import os
import unicodedata
from contextlib import suppress
from functools import cache
from itertools import groupby
from pathlib import Path
from xml.sax.saxutils import escape

import pymupdf_fonts
from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.cidfonts import UnicodeCIDFont
from reportlab.pdfbase.ttfonts import TTFError, TTFont

REGULAR, BOLD = "NotoSans", "NotoSans-Bold"
# ReportLab needs TrueType outlines, which Noto Sans CJK lacks.
_SYSTEM_FILES = ("wqy-microhei.ttc", "wqy-zenhei.ttc", "Arial Unicode.ttf", "msyh.ttc", "malgun.ttf")
_SYSTEM_FOLDERS = ("/usr/share/fonts", "/System/Library/Fonts", f"{os.environ.get('WINDIR', 'C:/Windows')}/Fonts")
# Fonts that a PDF may name and leave to its reader, each with the encoding that lists its letters.
_READERS_FONTS = {"STSong-Light": "gbk", "HYSMyeongJo-Medium": "euc_kr", "HeiseiMin-W3": "shift_jis"}


@cache
def register() -> None:
    for name, key in ((REGULAR, "notos"), (BOLD, "notosbo")):
        pdfmetrics.registerFont(TTFont(name, io.BytesIO(pymupdf_fonts.myfont(key))))
    pdfmetrics.registerFontFamily(REGULAR, normal=REGULAR, bold=BOLD, italic=REGULAR, boldItalic=BOLD)


@cache
def _system_fonts() -> list[str]:
    """They are large, so they are loaded only for a letter that needs them."""
    found = {path.name: path for folder in _SYSTEM_FOLDERS for path in Path(folder).rglob("*.tt[cf]")}
    names = []
    for path in (found[name] for name in _SYSTEM_FILES if name in found):
        with suppress(TTFError, OSError):  # such as one whose licence forbids embedding
            pdfmetrics.registerFont(TTFont(path.name, str(path)))
            names.append(path.name)
    return names


def _embedded_font(character: str) -> str | None:
    register()
    if character.isspace() or ord(character) in pdfmetrics.getFont(REGULAR).face.charToGlyph:
        return REGULAR
    return next((font for font in _system_fonts() if ord(character) in pdfmetrics.getFont(font).face.charToGlyph), None)


def _font_for(character: str) -> str | None:
    if font := _embedded_font(character):
        return font
    for font, encoding in _READERS_FONTS.items():
        if len(character.encode(encoding, "ignore")) == 2:
            if font not in pdfmetrics.getRegisteredFontNames():
                pdfmetrics.registerFont(UnicodeCIDFont(font))
            return font
    return None


def is_printable(text: str) -> bool:
    """Whether every reader of the PDF is sure to show every letter."""
    return all(map(_embedded_font, unicodedata.normalize("NFC", text)))


def markup(text: str) -> str:
    """A letter that no font has prints as a question mark, never as a blank."""
    parts = []
    for font, letters in groupby(unicodedata.normalize("NFC", text), _font_for):
        run = "".join(letters)
        safe = escape(run).replace("\n", "<br/>") if font else "?" * len(run)
        parts.append(safe if font in (REGULAR, None) else f'<font name="{font}">{safe}</font>')
    return "".join(parts)
